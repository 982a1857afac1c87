# One model of each class that hglm_step() takes, and enumeration by the class's own fitter.

# The covariates have odd names, `x3` has missing values, and there is a response for every class.
class_data <- function(n = 160L) {
  data <- data.frame(x1 = rnorm(n), z = rnorm(n), x3 = rnorm(n), f = factor(sample(letters[1:3], n, TRUE)))
  eta <- with(data, 0.7 * x1 + 0.25 * z + 0.4 * (f == "b"))
  life <- exp(1 + eta + 0.8 * log(rexp(n)))
  end <- rexp(n, 0.1)
  data <- cbind(data, data.frame(
    y = eta + rnorm(n), count = rnbinom(n, size = 2, mu = exp(1 + eta)), time = pmin(life, end), status = life <= end,
    grade = cut(eta + rlogis(n), c(-Inf, -1, 0.2, 1.5, Inf), ordered_result = TRUE),
    kind = factor(max.col(cbind(0, eta, -data$z / 2) - log(matrix(rexp(3L * n), n))), labels = c("p", "q", "r")),
    set = rep(seq_len(n / 4L), each = 4L), w = sample(3L, n, TRUE), o = rnorm(n, sd = 0.2), is_kept = runif(n) < 0.9
  ))
  data$case <- as.integer(ave(data$y, data$set, FUN = rank) >= 3)
  data$x3[1:5] <- NA
  setNames(data, replace(names(data), 2L, "dose (mg)"))
}

# `tight` has the arguments with which the fitter converges, and `fixed` the terms of every model.
class_cases <- list(
  lm = list(call = quote(lm(y ~ 1, weights = w))),
  aov = list(call = quote(aov(y ~ 1, weights = w))),
  glm = list(call = quote(glm(count ~ 1, poisson(), weights = w))),
  negbin = list(call = quote(MASS::glm.nb(count ~ 1, weights = w))),
  coxph = list(call = quote(coxph(Surv(time, status) ~ 1, weights = w)), fixed = "strata(set %% 2)"),
  clogit = list(call = quote(clogit(case ~ 1)), fixed = "strata(set)"),
  polr = list(
    call = quote(MASS::polr(grade ~ 1, weights = w, method = "probit")),
    tight = list(control = list(reltol = 1e-14, maxit = 1000))
  ),
  clm = list(call = quote(ordinal::clm(grade ~ 1, weights = w, link = "cloglog"))),
  multinom = list(
    call = quote(nnet::multinom(kind ~ 1, weights = w, trace = FALSE)), offset = "offset(cbind(0, o, -o))",
    tight = list(reltol = 1e-14, maxit = 1000)
  ),
  survreg = list(call = quote(survreg(Surv(time, status) ~ 1, weights = w))),
  tobit = list(call = quote(AER::tobit(y ~ 1, left = -0.5, right = 2, weights = w)))
)

# `call` with these terms, and further arguments.
with_terms <- function(call, labels, ..., env = parent.frame()) {
  call <- match.call(eval(call[[1L]], env), call)
  call$formula <- reformulate(c("1", labels), call$formula[[2L]], env = env)
  as.call(utils::modifyList(as.list(call), list(...)))
}

# The criterion of each model of `labels` that keeps its margins and that `allows()`, best first.
class_brute_force <- function(call, labels, fixed = NULL, k = 2, allows = function(labels) TRUE, env = parent.frame()) {
  is_model <- function(kept) (all(kept) || !any(kept) || keeps_margins(labels, kept)) && allows(labels[kept])
  value <- function(kept) {
    fit <- suppressWarnings(eval(with_terms(call, c(labels[kept], fixed), env = env), env))
    # AIC() of a clogit with no terms is NA.
    if (inherits(fit, "clogit") && !any(kept)) -2 * fit$loglik else AIC(fit, k = k)
  }
  sort(vapply(Filter(is_model, all_subsets(length(labels))), value, 0), na.last = FALSE)
}

expect_near <- function(actual, expected, within = 2e-6) {
  testthat::expect_length(actual, length(expected))
  testthat::expect_lt(max(abs(actual - expected)), within)
}
