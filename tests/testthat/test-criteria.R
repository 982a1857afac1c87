severities <- function() {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(300L), matrix(rnorm(1500L), 300L), claims = 1 + rpois(300L, 20))
  transform(data, y = rgamma(300L, 1.5 * data$claims, 1.5 * data$claims / exp(7 + 0.1 * data$x)))
}

test_that("QAIC and QBIC take the weights of a Gamma or inverse Gaussian model as precisions", {
  data <- severities()
  formula <- y ~ . - claims
  for (family in list(Gamma("log"), inverse.gaussian())) {
    full <- glm(formula, family, data, claims, control = list(epsilon = 1e-12))
    x <- model.matrix(full)
    sizes <- vapply(all_subsets(6L), sum, 0L) + 2
    deviance_of <- function(kept) tight_fit(x[, c(TRUE, kept), drop = FALSE], data$y, family, data$claims)$deviance
    scaled <- vapply(all_subsets(6L), deviance_of, 0) / summary(full)$dispersion
    expect_equal(expect_silent(hglm_fss(full, ic = "QAIC"))$search$objective, min(scaled + 2 * sizes), tolerance = 1e-6)
    best <- expect_silent(hglm_step(full, ic = "QBIC", trace = 0))
    expect_equal(best_models(best)$ic, min(scaled + log(300) * sizes), tolerance = 1e-6)
    expect_identical(labels(terms(best)), "x")
  }
})

test_that("R's own value for those stays, with a warning", {
  data <- severities()
  expect_warning(fit <- hglm_fss(y ~ . - claims, Gamma("log"), data, weights = claims), class = "hglmfss_weights")
  expect_equal(fit$search$objective, AIC(glm(formula(fit), Gamma("log"), data, claims)))
  expect_silent(hglm_fss(y ~ x + X1, Gamma("log"), data, weights = as.numeric(claims > 15)))
})
