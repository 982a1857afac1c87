# References that share no code with the package: enumeration over stats::glm() and survival::coxph().

quietly <- function(code) suppressMessages(suppressWarnings(code))

# The property tests run this many times as long.
rounds <- as.integer(Sys.getenv("HGLMFSS_TEST_ROUNDS", "1"))

all_subsets <- function(count) {
  lapply(seq_len(2^count) - 1L, function(mask) bitwAnd(mask, 2^(seq_len(count) - 1L)) > 0L)
}

# glm.fit() on the independent columns, since at this tolerance it can diverge on the others.
tight_fit <- function(x, y, family, weights = NULL, offset = NULL) {
  sizes <- sqrt(colSums(x^2))
  x <- sweep(x, 2L, sizes + (sizes == 0), `/`)
  qr <- qr(x, tol = 1e-9)
  x <- x[, qr$pivot[seq_len(qr$rank)], drop = FALSE]
  # In these families its own start can leave the link's domain, or overflow.
  is_delicate <- family$link %in% c("inverse", "1/mu^2", "mu^0") || family$link == "log" && family$family == "binomial"
  start <- if (is_delicate) qr.coef(qr(x), rep(family$linkfun(mean(y)), length(y)))
  control <- list(epsilon = 1e-12, maxit = 100L)
  suppressWarnings(glm.fit(x, y, weights, start, offset = offset, family = family, control = control))
}

criterion_of <- function(fit, ic) {
  class(fit) <- c("glm", "lm")
  if (is.function(ic)) ic(fit) else switch(as.character(ic), AIC = AIC(fit), BIC = BIC(fit), AIC(fit, k = ic))
}

keeps_margins <- function(labels, kept) {
  parts <- strsplit(labels, ":", fixed = TRUE)
  is_within <- function(margin, term) all(parts[[margin]] %in% parts[[term]])
  !any(outer(which(!kept), which(kept), Vectorize(is_within)))
}

# The criterion of every submodel, best first. `data` may have the columns `w` and `o`.
brute_force <- function(formula, family, data, ic = "AIC", select = "terms", hierarchy = TRUE) {
  terms <- terms(formula, data = data)
  labels <- attr(terms, "term.labels")
  intercept <- attr(terms, "intercept") == 1L
  y <- model.response(model.frame(terms, data))
  x <- model.matrix(terms, data)
  design <- function(kept) {
    if (select == "columns") {
      return(x[, c(if (intercept) TRUE, kept), drop = FALSE])
    }
    model.matrix(reformulate(c(as.character(as.integer(intercept)), labels[kept])), data)
  }
  subsets <- all_subsets(if (select == "terms") length(labels) else ncol(x) - intercept)
  if (select == "terms" && hierarchy && any(grepl(":", labels))) {
    subsets <- Filter(function(kept) all(kept) || !any(kept) || keeps_margins(labels, kept), subsets)
  }
  value <- function(kept) criterion_of(tight_fit(design(kept), y, family, data[["w"]], data[["o"]]), ic)
  sort(vapply(subsets, value, 0))
}

draw_y <- function(family, eta, trials = 1) {
  n <- length(eta)
  switch(family$family,
    gaussian = rnorm(n, eta),
    binomial = rbinom(n, trials, plogis(eta)) / trials,
    Gamma = ,
    inverse.gaussian = rgamma(n, 3, 3 / exp(eta)),
    negbin = rnbinom(n, size = 2, mu = exp(1 + eta)),
    rpois(n, exp(eta))
  )
}

# Correlated covariates x1, x2, ... and a response that depends on some of them.
correlated_data <- function(family, p, n = 80, effect = 0.5, rho = runif(1, 0, 0.95)) {
  x <- matrix(rnorm(n * p), n) %*% chol(rho^abs(outer(seq_len(p), seq_len(p), "-")))
  x <- sweep(x, 2L, sample(c(-1, 1), p, TRUE), `*`)
  colnames(x) <- paste0("x", seq_len(p))
  data.frame(y = draw_y(family, drop(x %*% (rnorm(p, sd = effect) * rbinom(p, 1, 0.6)))), x)
}

# Censored times, of which at most `ties` are distinct, with late entry, a factor, strata and weights.
survival_data <- function(n = 70, p = 4, ties = Inf, effect = 0.5) {
  data <- correlated_data(gaussian(), p, n)[-1L]
  life <- rexp(n, exp(drop(as.matrix(data) %*% (rnorm(p, sd = effect) * rbinom(p, 1, 0.6)))))
  end <- rexp(n, 0.4)
  time <- pmin(life, end)
  if (ties < Inf) time <- ceiling(ties * rank(time) / n)
  cbind(data, data.frame(
    time, status = as.integer(life <= end), entry = ifelse(runif(n) < 0.6, time * runif(n, 0, 0.9), 0),
    f = factor(sample(letters[1:3], n, TRUE)), g = sample(3L, n, TRUE), w = runif(n, 0.3, 3), o = rnorm(n, sd = 0.3)
  ))
}

# The criterion of each submodel that `allows()` its labels, best first. Strata and offsets are in all.
# coxph() can lose a coefficient that diverges, which still counts if every column `is_independent`.
cox_brute_force <- function(model, k = 2, allows = function(labels) TRUE, is_independent = FALSE) {
  labels <- attr(terms(model), "term.labels")
  is_fixed <- startsWith(labels, "strata(") & !grepl(":", labels)
  fixed <- c("1", labels[is_fixed], grep("^offset", rownames(attr(terms(model), "factors")), value = TRUE))
  labels <- labels[!is_fixed]
  is_allowed <- function(kept) (all(kept) || !any(kept) || keeps_margins(labels, kept)) && allows(labels[kept])
  value <- function(kept) {
    call <- model$call
    call$formula <- reformulate(c(labels[kept], fixed), formula(model)[[2L]], env = environment(formula(model)))
    call$control <- survival::coxph.control(eps = 1e-11, iter.max = 100, timefix = model$timefix)
    call$timefix <- NULL
    fit <- suppressWarnings(eval(call, environment(formula(model))))
    extractAIC(fit, k = k)[[2L]] + k * is_independent * sum(is.na(coef(fit)))
  }
  sort(vapply(Filter(is_allowed, all_subsets(length(labels))), value, 0))
}

three_families <- list(gaussian(), binomial(), poisson())

# A linear problem that takes minutes to prove, for the tests of limits.
hard_data <- function(p = 16) {
  withr::local_seed(1)
  correlated_data(gaussian(), p, n = 400, effect = 0.1, rho = 0.9)
}

# The same kind, proven in some thousands of nodes.
medium_fit <- function(...) hglm_fss(y ~ .^2, data = hard_data(9), select = "columns", ...)

hard_fit <- function(...) hglm_fss(y ~ .^2, data = hard_data(), select = "columns", ...)

expect_input_error <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "hglmfss_input")
}
