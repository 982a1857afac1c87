# Inputs that doubles find hard. The crate's `hard` tests draw many more, against double-double.
# Here the reference is glm() on a well-conditioned design with the same spans.

aic_of <- function(x, y, family, ...) tight_fit(cbind(1, x), y, family, ...)$aic

test_that("a chain of near copies keeps the optimum, though no pivot is small", {
  for (seed in 1:9) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    latent <- matrix(rnorm(200 * 6), 200)
    x <- latent
    x[, 2:4] <- latent[, 1:3] + 1e-3 * latent[, 2:4]
    y <- draw_y(family, 0.8 * latent[, 4] + 0.5 * latent[, 6])
    orthonormal <- function(kept) qr.Q(qr(x[, kept, drop = FALSE], tol = 0))
    best <- min(vapply(all_subsets(6L), function(kept) aic_of(orthonormal(kept), y, family), 0))
    fit <- hglm_fss(x = x, y = y, family = family)
    expect_identical(fit$search$status, "optimal")
    expect_equal(AIC(fit), best, tolerance = 1e-7)
    expect_equal(fit$linear.predictors, drop(cbind(1, x) %*% coef(fit)), tolerance = 1e-5, ignore_attr = TRUE)
  }
})

test_that("bounds hold on one variable stored in two units", {
  for (digits in c(6L, 8L, 10L, 12L, 15L)) {
    for (family in three_families) {
      set.seed(digits)
      data <- data.frame(inch = rnorm(400), z = rnorm(400))
      data$cm <- signif(2.54 * data$inch, digits)
      data$y <- draw_y(family, 0.7 * data$z - data$inch)
      fit <- hglm_fss(y ~ ., family, data, lower(c(inch = 0, cm = 0, z = 0)))
      expect_identical(fit$search$status, "optimal")
      expect_equal(coef(fit), c(coef(glm(y ~ z, family, data)), inch = 0, cm = 0)[names(coef(fit))], tolerance = 1e-6)
    }
  }
})

test_that("a row that one extreme value fits perfectly leaves the fit of the others", {
  families <- list(binomial(), binomial("probit"), binomial("cloglog"), poisson(), MASS::negative.binomial(3))
  for (family in families) {
    for (extreme in -10^c(5, 9, 12, 14)) {
      set.seed(1)
      data <- data.frame(a = rnorm(100), b = rnorm(100))
      data$y <- draw_y(family, data$a + 0.7 * data$b)
      data[1L, c("a", "y")] <- c(extreme, 0)
      fit <- hglm_fss(y ~ ., family, data)
      rest <- glm(y ~ ., family, data[-1L, ], control = list(epsilon = 1e-14, maxit = 100L))
      expect_identical(c(fit$search$status, fit$separation$status), c("optimal", "overlap"))
      expect_equal(AIC(fit), AIC(rest), tolerance = 1e-9)
      expect_equal(coef(fit), coef(rest), tolerance = 1e-6)
      expect_equal(fit$cov.unscaled, summary(rest)$cov.unscaled, tolerance = 1e-5)
    }
  }
})

test_that("a code in one row of two columns does not make them aliases", {
  set.seed(1)
  data <- data.frame(a = rnorm(80), b = rnorm(80))
  data$y <- data$a - data$b + rnorm(80)
  data[1L, c("a", "b")] <- 1e13
  fit <- hglm_fss(y ~ ., data = data)
  expect_identical(fit$aliased, character())
  expect_equal(AIC(fit), AIC(lm(y ~ a + I(b - a), data)))
})

test_that("a near copy that differs in one separated row is used", {
  set.seed(1)
  data <- data.frame(a = rnorm(150), hidden = rnorm(150))
  data$y <- replace(draw_y(binomial(), data$a + 2 * data$hidden), 1L, 1)
  data$b <- data$a + replace(1e-10 * data$hidden, 1L, 1)
  fit <- hglm_fss(y ~ a + b, binomial(), data)
  expect_equal(AIC(fit), AIC(glm(y ~ a + I(1e10 * (b - a)), binomial(), data[-1L, ])))
})

test_that("large counts keep the negative binomial's digits", {
  set.seed(1)
  data <- data.frame(x = rnorm(60))
  data$y <- round(1e13 * exp(data$x) * rgamma(60, 3, 3))
  fit <- hglm_fss(y ~ x, MASS::negative.binomial(3), data)
  expect_identical(fit$search$status, "optimal")
  # At such counts the family is the Gamma.
  expect_equal(coef(fit), coef(glm(y ~ x, Gamma("log"), data, control = list(epsilon = 1e-14))), tolerance = 1e-7)
})

test_that("an optimum that no doubles attain is not called optimal, and its cause is named", {
  set.seed(1)
  latent <- matrix(rnorm(300), 100)
  data <- data.frame(a = latent[, 1], latent[, 1:2] + 3e-8 * latent[, 2:3], y = 2 * latent[, 3] + rnorm(100))
  expect_warning(
    fit <- hglm_fss(y ~ ., data = data), "Too few digits tell apart `a`.*`X1`.*near copies",
    class = "hglmfss_not_optimal"
  )
  expect_identical(fit$search$status, "numerical")
  expect_gt(fit$search$gap, 1e-6)
  expect_output(print(nth_model(fit, 1)), "`X1`")
  coded <- data.frame(a = c(1e18, latent[-1, 1]), b = c(1e18, latent[-1, 2]), y = drop(latent %*% c(1, -1, 1)))
  expect_warning(hglm_fss(y ~ ., data = coded), "extreme values in `a` and `b`.*NA", class = "hglmfss_not_optimal")
})

test_that("a family whose functions are not those of its names is refused", {
  link <- make.link("logit")
  link$linkinv <- function(eta) 0.5 + 0.5 * plogis(eta)
  expect_input_error(hglm_fss(am ~ wt, binomial(link), mtcars), "its `linkinv` is not")
  edited <- modifyList(poisson(), list(variance = function(mu) mu^2))
  expect_input_error(hglm(carb ~ wt, edited, mtcars), "its `variance` is not")
  mixed <- modifyList(MASS::negative.binomial(2), MASS::negative.binomial(5)["dev.resids"])
  expect_input_error(hglm_fss(carb ~ wt, mixed, mtcars), "its `dev.resids` is not")
  rewritten <- modifyList(binomial(), list(linkinv = function(eta) 1 / (1 + exp(-eta))))
  expect_equal(coef(hglm_fss(am ~ wt, rewritten, mtcars)), coef(glm(am ~ wt, binomial(), mtcars)), tolerance = 1e-6)
  lent <- modifyList(quasipoisson(), poisson()["aic"])
  expect_identical(hglm_fss(carb ~ wt, lent, mtcars, ic = "QAIC")$search$status, "optimal")
})

test_that("a code in any column hides no separation, and invents none", {
  families <- list(binomial(), binomial("probit"), poisson())
  for (seed in seq_len(36L * rounds)) {
    set.seed(seed)
    family <- families[[seed %% 3L + 1L]]
    data <- data.frame(a = rnorm(90), b = rnorm(90), level = rep(0:1, c(80L, 10L)))
    data$y <- draw_y(family, 0.5 * data$b)
    data$a[runif(90) < c(0.05, 0.6)[[seed %% 2L + 1L]]] <- 10^sample(c(5, 9, 13), 1L) - 1
    expect_false(check_separation(y ~ a + b, family, data)$separated, label = seed)
    data$y[data$level == 1L] <- 0
    found <- check_separation(y ~ ., family, data)
    expect_identical(found$rows, as.character(81:90), label = seed)
    expect_identical(unname(found$divergence), c(0, 0, 0, -Inf), label = seed)
    fit <- quietly(hglm_fss(y ~ ., family, data, include("level")))
    expect_identical(fit$separation$divergent, "level", label = seed)
    if (family$family == "binomial") {
      data$y <- data$b > 0.2
      expect_identical(check_separation(y ~ ., family, data)$status, "complete", label = seed)
      expect_identical(coef(quietly(hglm_fss(y ~ ., family, data)))[-1L], c(a = 0, b = Inf, level = 0), label = seed)
    }
  }
})

test_that("a row of tiny weight may end far on the wrong side", {
  data <- data.frame(
    x = c(0, 0, 0, 0, 15, 3e-3, 1.4, 0.09), z = c(1, 0, 1, 0, 0, 0, 1, 1), y = c(1, 0, 0, 1, 1, 1, 0, 1),
    w = c(6e4, 6e2, 4, 0.5, 0.5, 26, 2e-4, 17)
  )
  for (link in c("logit", "probit")) {
    fit <- quietly(hglm_fss(y ~ x + z, binomial(link), data, weights = w))
    cdf <- if (link == "logit") plogis else pnorm
    signed <- (2 * data$y - 1) * cbind(1, 1e3 * data$x, data$z)
    loss <- function(beta) -2 * sum(data$w * cdf(signed %*% beta, log.p = TRUE))
    attained <- optim(c(-3, 1, 6), loss, method = "BFGS", control = list(reltol = 1e-15, maxit = 1e4))$value + 6
    expect_equal(fit$search$objective, attained, tolerance = 1e-6)
  }
})

test_that("Cp keeps its digits under a large mean", {
  set.seed(1)
  data <- data.frame(x = rnorm(50), z = rnorm(50))
  data$y <- 1e11 + 3 * (data$x + data$z) + rnorm(50)
  # The full model has RSS / s2 = n - 3, and two covariates.
  expect_equal(hglm_fss(y ~ ., data = data, ic = "Cp")$search$objective, 1, tolerance = 1e-9)
})

test_that("ten billion trials or counts keep the criterion's digits", {
  set.seed(1)
  data <- data.frame(x = rnorm(60), z = rnorm(60))
  for (link in c("logit", "probit", "cloglog", "log")) {
    family <- binomial(link)
    share <- family$linkinv(-1 + 0.1 * data$x)
    data$y <- round(rnorm(60, 1e10 * share, 4e4))
    fit <- hglm_fss(cbind(y, 1e10 - y) ~ x + z, family, data)
    expect_identical(fit$search$status, "optimal")
    expect_lt(abs(AIC(fit, k = 0) + 2 * sum(dbinom(data$y, 1e10, fitted(fit), log = TRUE))), 1e-6, label = link)
  }
  data$y <- round(1e10 * exp(0.1 * data$x + rnorm(60, sd = 2e-5)))
  for (family in list("negbin", MASS::negative.binomial(3e9))) {
    fit <- hglm_fss(y ~ x + z, family, data)
    theta <- if (is.character(family)) fit$theta else 3e9
    attained <- -2 * sum(dnbinom(data$y, theta, mu = fitted(fit), log = TRUE)) + 2 * attr(logLik(fit), "df")
    expect_lt(max(abs(c(AIC(fit), fit$search$objective) - attained)), 1e-6)
  }
})
