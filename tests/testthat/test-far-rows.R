# An offset puts the first row at `far`, whatever the coefficients are.
far_data <- function(family, far, y) {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(4000L), shift = c(far, double(3999L)), w = rep(c(2, 1), 2000L))
  mu <- family$linkinv(-1.5 + 0.2 * data$x)
  data$y <- replace(if (family$family == "binomial") rbinom(4000L, 1L, mu) else rpois(4000L, mu), 1L, y)
  data
}

test_that("the residuals of a far row are those of the true likelihood, with a warning", {
  # Each has the row's log-likelihood less its greatest, its variance and its slope.
  cases <- list(
    list(binomial(), -45, 1, function(eta) c(eta, exp(eta), exp(eta))),
    list(binomial(), 45, 0, function(eta) c(-eta, exp(-eta), exp(-eta))),
    list(binomial("probit"), 12, 0, function(eta) c(log(pnorm(-eta)), pnorm(-eta), dnorm(eta))),
    list(binomial("probit"), -9, 1, function(eta) c(log(pnorm(eta)), pnorm(eta), dnorm(eta))),
    list(binomial("cloglog"), 6, 0, function(eta) c(-exp(eta), exp(-exp(eta)), exp(eta - exp(eta)))),
    list(binomial("cloglog"), -45, 1, function(eta) c(eta, exp(eta), exp(eta))),
    list(binomial("log"), -45, 1, function(eta) c(eta, exp(eta), exp(eta))),
    list(poisson(), -45, 1, function(eta) c(eta + 1, exp(eta), exp(eta))),
    list(MASS::negative.binomial(2), -45, 1, function(eta) c(eta + 3 * log(1.5), exp(eta), exp(eta)))
  )
  for (case in cases) {
    data <- do.call(far_data, case[1:3])
    expect_warning(
      fit <- hglm_fss(y ~ x + offset(shift), case[[1L]], data, weights = w), "row 1 .*glm\\(\\)",
      class = "hglmfss_clamped"
    )
    right <- case[[4L]](fit$linear.predictors[[1L]])
    sign <- 2 * case[[3L]] - 1
    expect_equal(sum(residuals(fit)^2), deviance(fit))
    expect_equal(residuals(fit)[[1L]], sign * sqrt(-4 * right[[1L]]))
    expect_equal(residuals(fit, "pearson")[[1L]], sign * sqrt(2 / right[[2L]]))
    expect_equal(residuals(fit, "working")[[1L]], sign / right[[3L]])
    expect_equal(sum(fit$weights * fit$residuals^2), sum(residuals(fit, "pearson")^2))
    expect_equal(confint(fit), confint(fit, method = "wald"))
  }
})

test_that("a mean that underflows, or tiny units, leave the deviance residuals right", {
  for (family in list(binomial(), poisson(), MASS::negative.binomial(2), "negbin")) {
    data <- far_data(binomial(), -2000, 1)
    data$x[[2L]] <- NA
    fit <- quietly(hglm_fss(y ~ x + offset(shift), family, data, na.action = na.exclude))
    expect_equal(sum(residuals(fit)^2, na.rm = TRUE), deviance(fit))
    expect_true(is.na(residuals(fit)[[2L]]) && all(is.finite(vcov(fit))))
  }
  expect_warning(tiny <- hglm_fss(I(mpg / 1e20) ~ wt, Gamma("log"), mtcars), class = "hglmfss_clamped")
  usual <- glm(mpg ~ wt, Gamma("log"), mtcars, epsilon = 1e-12)
  for (type in c("deviance", "pearson", "working")) {
    expect_equal(residuals(tiny, type), residuals(usual, type), tolerance = 1e-5)
  }
})

test_that("a far row that is fitted well, or has no weight, gets no warning", {
  for (link in c("logit", "probit", "cloglog")) {
    expect_silent(hglm_fss(y ~ x + offset(shift), binomial(link), far_data(binomial(link), 45, 1)))
    data <- transform(far_data(binomial(link), 45, 0), w = as.double(shift == 0))
    fit <- expect_silent(hglm_fss(y ~ x + offset(shift), binomial(link), data, weights = w))
    expect_equal(residuals(fit)[[1L]], 0)
  }
})
