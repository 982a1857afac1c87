# The moves of coefficient `name` under which some model of `designs` has a lower criterion than the
# first, as intervals. `limit(size, rss)` is the sum of squares below which a model of that size wins.
rival_intervals <- function(designs, y, name, limit) {
  own <- designs[[1L]]
  covariance <- solve(crossprod(own))
  line <- drop(own %*% covariance[, name]) / covariance[name, name]
  rss <- sum(lm.fit(own, y)$residuals^2)
  roots <- function(x) {
    qr <- qr(x, tol = 1e-9)
    left <- if (ncol(x) > 0L) qr.resid(qr, cbind(y, line)) else cbind(y, line)
    form <- crossprod(left)
    discriminant <- form[1L, 2L]^2 - form[2L, 2L] * (form[1L, 1L] - limit(qr$rank, rss))
    wins <- form[2L, 2L] > 1e-18 * sum(line^2) && discriminant > 0
    if (wins) (-form[1L, 2L] + c(-1, 1) * sqrt(discriminant)) / form[2L, 2L]
  }
  do.call(rbind, lapply(designs, roots))
}

complement <- function(intervals) {
  if (is.null(intervals)) {
    return(cbind(-Inf, Inf))
  }
  intervals <- intervals[order(intervals[, 1L]), , drop = FALSE]
  gaps <- cbind(c(-Inf, cummax(intervals[, 2L])), c(intervals[, 1L], Inf))
  gaps[gaps[, 1L] < gaps[, 2L], , drop = FALSE]
}

test_that("the truncation sets are those of enumerating every model", {
  pieces <- 0
  for (seed in seq_len(36L * rounds)) {
    set.seed(seed)
    n <- sample(c(25, 60), 1L)
    kind <- seed %% 4L
    data <- correlated_data(gaussian(), if (kind == 0L) 10L else 4L, n)
    data$f <- factor(sample(letters[1:3], n, TRUE))
    data$sum <- data$x1 + data$x2
    w <- if (seed %% 3L == 0L) runif(n, 0.2, 2) else rep(1, n)
    labels <- c(paste0("x", 1:4), list(paste0("x", 5:10), c("f", "x1:f", "x2:x3"), c("sum", "f"), "x5")[[kind + 1L]])
    if (kind == 3L) data$x5 <- data$x4 + 1e-4 * rnorm(n)
    ic <- list("AIC", "BIC", "AICc", "Cp", 0.5)[[seed %% 5L + 1L]]
    is_constrained <- seed %% 7L < 2L
    constraints <- if (is_constrained) c(include("x3"), k_max(3), requires("x1", "x2"))
    fit <- hglm_fss(reformulate(labels, "y"), data = data, weights = w, ic = ic, constraints = constraints)
    design <- function(kept) sqrt(w) * model.matrix(reformulate(c("1", labels[kept])), data)
    is_allowed <- function(kept) {
      (all(kept) || !any(kept) || keeps_margins(labels, kept)) &&
        (!is_constrained || kept[[3L]] && ncol(design(kept)) <= 4L && kept[[1L]] <= kept[[2L]])
    }
    designs <- c(list(sqrt(w) * model.matrix(fit)), lapply(Filter(is_allowed, all_subsets(length(labels))), design))
    penalty <- switch(as.character(ic), BIC = function(df) log(n) * df, "0.5" = function(df) 0.5 * df,
      AICc = function(df) 2 * df * n / (n - df - 1), function(df) 2 * df
    )
    variance <- sigma(lm(reformulate(labels, "y"), data, weights = w))^2
    limit <- function(size, rss) {
      saved <- penalty(fit$rank + 1) - penalty(size + 1)
      if (ic == "Cp") rss + variance * saved else rss * exp(saved / n)
    }
    inference <- suppressMessages(hglm_inference(fit))
    expect_equal(attr(inference, "sigma"), sqrt(variance))
    for (j in seq_len(nrow(inference))) {
      expected <- complement(rival_intervals(designs, sqrt(w) * data$y, inference$term[[j]], limit))
      found <- unname(attr(inference, "truncation")[[j]]) - inference$estimate[[j]]
      expect_equal(asinh(found), asinh(unname(expected)), tolerance = 1e-6, info = paste(seed, j))
      pieces <- pieces + nrow(found)
    }
  }
  expect_gt(pieces, 250)
})

test_that("searching again along the line selects the model inside the set, and not outside", {
  set.seed(1)
  data <- correlated_data(gaussian(), 24L, n = 120, effect = 0.25, rho = 0.6)
  fit <- hglm_fss(y ~ ., data = data)
  inference <- suppressMessages(hglm_inference(fit))
  for (j in 2:4) {
    line <- drop(model.matrix(fit) %*% fit$cov.unscaled[, j]) / fit$cov.unscaled[j, j]
    set <- attr(inference, "truncation")[[j]]
    ends <- set[is.finite(set) & abs(set) < 100]
    for (value in c(ends - 1e-3, ends + 1e-3, seq(-3, 3, 0.37))) {
      moved <- transform(data, y = y + (value - inference$estimate[[j]]) * line)
      is_same <- identical(acoef(hglm_fss(y ~ ., data = moved)), acoef(fit))
      expect_identical(is_same, any(set[, 1L] < value & value < set[, 2L]))
    }
  }
})

test_that("the limits and the p-value are those of the truncated normal", {
  inference <- suppressMessages(hglm_inference(hglm_fss(Fertility ~ ., data = swiss), level = 0.9, sigma = 7))
  errors <- 7 * sqrt(diag(summary(lm(Fertility ~ . - Examination, swiss))$cov.unscaled))
  for (j in seq_len(nrow(inference))) {
    set <- attr(inference, "truncation")[[j]]
    below <- function(mean) {
      mass <- function(ends) sum(pnorm(ends[, 2L], mean, errors[[j]]) - pnorm(ends[, 1L], mean, errors[[j]]))
      mass(pmin(set, inference$estimate[[j]])) / mass(set)
    }
    expect_equal(c(below(inference$conf.low[[j]]), below(inference$conf.high[[j]])), c(0.95, 0.05), tolerance = 1e-7)
    expect_equal(inference$p.value[[j]], 2 * min(below(0), 1 - below(0)), tolerance = 1e-5)
  }
})

test_that("tail probabilities keep their digits far from the mean", {
  whole <- truncated_inference(cbind(-Inf, Inf), -37, 0.95)
  expect_equal(unname(whole[1:2]), qnorm(c(0.025, 0.975)), tolerance = 1e-10)
  expect_equal(whole[["p"]] / (2 * pnorm(-37)), 1, tolerance = 1e-10)
  far <- truncated_inference(cbind(-0.5, Inf), -60, 0.95)[["p"]]
  expect_equal(log(far / 2), pnorm(-60, log.p = TRUE) - pnorm(-59.5, log.p = TRUE), tolerance = 1e-10)
  # So near an edge, the distance from it is exponential, with the distance of the mean as its rate.
  for (gap in c(1e-5, 1e-9, 1e-14)) {
    limits <- truncated_inference(cbind(-gap, Inf), 0, 0.95)[1:2]
    expect_equal(unname(limits) * gap, log(c(0.025, 0.975)), tolerance = 1e-6)
    expect_equal(unname(truncated_inference(cbind(-Inf, gap), 0, 0.95)[2:1]), -unname(limits))
  }
  expect_identical(truncated_inference(cbind(0, Inf), 1, 0.95), c(low = -Inf, high = Inf, p = 1))
})

test_that("with nothing to select, the intervals are the usual ones", {
  fit <- hglm_fss(mpg ~ wt + qsec, data = mtcars, constraints = include(c("wt", "qsec")))
  model <- lm(mpg ~ wt + qsec, mtcars)
  inference <- hglm_inference(fit)
  expect_equal(cbind(inference$conf.low, inference$conf.high), unname(confint.default(model)))
  expect_equal(cbind(inference$usual.low, inference$usual.high), unname(confint(model)))
  expect_equal(inference$usual.p.value, unname(coef(summary(model))[, 4L]))
  expect_identical(nrow(hglm_inference(hglm_fss(mpg ~ 0 + wt, data = mtcars, ic = 1000))), 0L)
})

test_that("a GLM's set ends about where its own selection does", {
  for (family in list(binomial(), poisson())) {
    set.seed(3)
    data <- correlated_data(family, 6L, n = 2000, effect = 0.08, rho = 0.4)
    fit <- hglm_fss(y ~ ., family, data)
    inference <- suppressMessages(hglm_inference(fit))
    expect_equal(cbind(inference$usual.low, inference$usual.high), unname(unclass(confint(fit, method = "wald"))))
    for (j in seq_len(nrow(inference))[-1L]) {
      set <- attr(inference, "truncation")[[j]]
      own <- set[set[, 1L] < inference$estimate[[j]] & inference$estimate[[j]] < set[, 2L], ]
      end <- own[[which.min(abs(own - inference$estimate[[j]]))]]
      line <- fit$weights * drop(model.matrix(fit) %*% fit$cov.unscaled[, j]) / fit$cov.unscaled[j, j]
      # The likelihood needs only X'y, so the moved response need be no count.
      best_at <- function(value) {
        products <- crossprod(cbind(1, as.matrix(data[-1L])), data$y + (value - inference$estimate[[j]]) * line)
        criterion <- function(kept) {
          x <- cbind(1, as.matrix(data[-1L]))[, c(TRUE, kept), drop = FALSE]
          beta <- double(ncol(x))
          for (step in 1:7) {
            mu <- family$linkinv(drop(x %*% beta))
            beta <- beta + solve(crossprod(x, family$variance(mu) * x), products[c(TRUE, kept)] - crossprod(x, mu))
          }
          eta <- drop(x %*% beta)
          sum(if (family$link == "log") exp(eta) else log1p(exp(eta))) - sum(products[c(TRUE, kept)] * beta) + sum(kept)
        }
        all_subsets(6L)[[which.min(vapply(all_subsets(6L), criterion, 0))]]
      }
      step <- 0.1 * sqrt(fit$cov.unscaled[j, j]) * sign(end - inference$estimate[[j]])
      expect_identical(best_at(end - step), unname(acoef(fit)[-1L]))
      expect_false(identical(best_at(end + step), unname(acoef(fit)[-1L])))
    }
  }
})

test_that("confint(), hglm_step() and the methods agree", {
  fit <- hglm_fss(mpg ~ ., data = mtcars)
  inference <- hglm_inference(fit, 0.9)
  limits <- suppressMessages(confint(fit, c("am", "wt"), 0.9, method = "selective"))
  expect_equal(unname(limits[, 1L]), inference$conf.low[match(c("am", "wt"), inference$term)])
  expect_identical(colnames(limits), c("5 %", "95 %"))
  expect_equal(suppressMessages(hglm_inference(hglm_step(lm(mpg ~ ., mtcars), trace = 0), 0.9)), inference)
  expect_output(print(summary(fit)), "hglm_inference\\(\\)")
  expect_output(print(inference), "90% intervals.*exact if.*sigma is 2.65")
  expect_output(print(inference[c("term", "p.value")]), "term +p.value")
  withr::local_pdf(NULL)
  expect_identical(rownames(plot(inference)), inference$term[-1L])

  # The search gives `tension` an indicator for each level here, and lm() does not.
  best <- hglm_step(lm(breaks ~ 0 + wool + tension, warpbreaks), list(lower = ~wool), trace = 0)
  recoded <- suppressMessages(hglm_inference(best))
  expect_equal(setNames(recoded$estimate, recoded$term), coef(best))
  expect_equal(cbind(recoded$usual.low, recoded$usual.high), unname(confint(best)))
})

test_that("a near copy of one covariate leaves the interval of another as it is", {
  for (seed in 1:12) {
    set.seed(seed)
    data <- data.frame(x1 = rnorm(100), x2 = rnorm(100), x3 = rnorm(100))
    data$y <- data$x1 + data$x2 + rnorm(100)
    limits <- function() c(confint(hglm_fss(y ~ ., data = data, ic = "BIC"), "x2", method = "selective", sigma = 1))
    plain <- limits()
    data$single <- readBin(writeBin(data$x1, raw(), size = 4L), "double", 100L, size = 4L)
    expect_equal(limits(), plain, tolerance = 1e-3)
  }
})

test_that("coefficients that share a name have their own intervals", {
  set.seed(1)
  data <- data.frame(f = gl(3, 20), f2 = rnorm(60))
  data$y <- data$f2 + as.integer(data$f) + rnorm(60)
  best <- hglm_step(lm(y ~ f + f2, data), trace = 0)
  expect_equal(hglm_inference(best)$estimate, unname(coef(best)))
  expect_equal(hglm_inference(best)$conf.low, hglm_inference(hglm_search(best))$conf.low)
})

test_that("a term that only just gets in has a long interval, and a note", {
  set.seed(1)
  data <- data.frame(x = rnorm(30))
  data$y <- 10 * data$x + rnorm(30)
  rss <- vapply(c(y ~ 1, y ~ x), function(formula) deviance(lm(formula, data)), 0)
  fit <- hglm_fss(y ~ x, data = data, ic = 0.9995 * 30 * log(rss[[1L]] / rss[[2L]]))
  expect_message(inference <- hglm_inference(fit), "`x` is more than 3 times", class = "hglmfss_note")
  expect_output(print(inference), "`x` is more than")
  expect_lt(inference$conf.low[[2L]], inference$usual.low[[2L]] - 1)
})

test_that("what would not be valid is refused, with a way out", {
  stopped <- suppressWarnings(medium_fit(control = hglm_control(node_limit = 3)))
  expect_error(hglm_inference(stopped), "hglm_resume", class = "hglmfss_not_optimal")
  expect_input_error(hglm_inference(nth_model(hglm_fss(mpg ~ ., data = mtcars, n_best = 2), 2)), "model 2")
  separated <- quietly(hglm_fss(am ~ wt + factor(gear), binomial(), mtcars))
  expect_error(hglm_inference(separated), "factor\\(gear\\)", class = "hglmfss_separation")
  for (constraint in list(lower(c(wt = -100)), group_equal(c("wt", "hp")), sign_coherence(c("wt", "hp")))) {
    fit <- hglm_fss(mpg ~ wt + hp, data = mtcars, constraints = constraint)
    expect_error(hglm_inference(fit), "tied or constrained", class = "hglmfss_unsupported")
  }
  expect_error(hglm_inference(hglm_fss(mpg ~ wt, Gamma(), mtcars)), "Gamma", class = "hglmfss_unsupported")
  expect_error(hglm_inference(hglm_fss(am ~ wt, binomial("probit"), mtcars)), "probit", class = "hglmfss_unsupported")
  wide <- hglm_fss(mpg ~ ., data = mtcars[c(1:5, 18:20), ], constraints = k_max(2))
  expect_input_error(hglm_inference(wide), "Give `sigma`")
  expect_identical(nrow(suppressMessages(hglm_inference(wide, sigma = 2))), 3L)
  expect_input_error(hglm_inference(hglm_fss(am ~ wt, binomial(), mtcars), sigma = 1), "no variance")
  expect_input_error(hglm_inference(wide, level = 1), "`level`")
  expect_input_error(hglm_inference(wide, sigma = 1, control = hglm_control(node_limit = 1)), "`control`")
})

test_that("a search that runs out of time gives no interval", {
  fit <- suppressWarnings(hard_fit(control = hglm_control(node_limit = 0)))
  # A proof would take minutes, and so would each search along a line.
  fit$search$status <- "optimal"
  control <- hglm_control(time_limit = 1.5, progress = TRUE)
  shown <- capture.output(type = "message", {
    expect_warning(inference <- suppressMessages(hglm_inference(fit, control = control)), class = "hglmfss_not_optimal")
  })
  expect_match(shown, "of [0-9]+ coefficients done", all = FALSE)
  is_unfinished <- vapply(attr(inference, "truncation"), is.null, NA, USE.NAMES = FALSE)
  expect_true(any(is_unfinished))
  expect_identical(is.na(inference$conf.low) & is.na(inference$p.value), is_unfinished)
})
