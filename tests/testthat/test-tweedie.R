skip_if_not_installed("statmod")

# Sums of a Poisson number of Gamma claims.
claims <- function(eta) {
  counts <- rpois(length(eta), exp(eta))
  ifelse(counts > 0, rgamma(length(eta), 2 * counts, 2), 0)
}

test_that("the best models equal brute force over glm(), scaled by the full model's dispersion", {
  for (seed in seq_len(20L * rounds)) {
    set.seed(seed)
    # Nearer to 2, zeros can make glm() diverge. The Rust tests go there.
    power <- c(1, 1.05, 1.4, 1.7, 2)[[seed %% 5L + 1L]]
    family <- statmod::tweedie(power, 0)
    data <- correlated_data(gaussian(), 4L, n = sample(60:140, 1L))
    n <- nrow(data)
    data <- transform(data, f = sample(letters[1:3], n, TRUE), w = runif(n, 0.2, 3), o = rnorm(n, sd = 0.2))
    data$y <- (claims(0.5 * data$x1 + 0.3 * (data$f == "b")) + (power == 2)) * 10^sample(-3:6, 1L)
    formula <- y ~ x1 + x2 + x3 + x4 + f
    # The dispersion moves with the coefficients to first order, so they need more steps than the deviance.
    near <- fitted(glm(y ~ offset(o), family, data, w))
    full <- quietly(glm(formula, family, data, w, mustart = near, offset = o, epsilon = 1e-16, maxit = 200L))
    dispersion <- sum(data$w * (data$y - fitted(full))^2 / fitted(full)^power) / full$df.residual
    ic <- c("AIC", "BIC", "QAIC")[[seed %% 3L + 1L]]
    scaled <- function(fit) fit$deviance / dispersion + (if (ic == "BIC") log(nrow(data)) else 2) * (fit$rank + 1)
    fit <- hglm_fss(formula, family, data, ic = ic, weights = w, offset = o, n_best = 4)
    expect_equal(best_models(fit)$ic, brute_force(formula, family, data, scaled)[1:4], tolerance = 1e-6, label = seed)
    expect_equal(summary(fit)$coefficients, summary(as_glm(fit))$coefficients, tolerance = 1e-2)
    expect_output(print(fit), paste0("Q", sub("Q", "", ic), ": "))
  }
})

test_that("it goes through hglm_step(), its calls, the conic solver and separation", {
  set.seed(1)
  data <- data.frame(x = rnorm(90), z = rnorm(90), g = rep(c("a", "b", "c"), 30L))
  data$y <- 100 * claims(0.7 * data$x)
  family <- statmod::tweedie(1.3, 0)
  fit <- hglm_fss(y ~ ., family, data)
  expect_identical(AIC(fit), NA_real_)
  best <- hglm_step(glm(y ~ ., family, data), trace = 0)
  expect_equal(coef(best), coef(fit, complete = FALSE), tolerance = 1e-4)
  rm(family)
  expect_equal(coef(update(best)), coef(update(as_glm(fit))))
  expect_equal(coef(update(fit, solver = "conic")), coef(fit))
  expect_equal(coef(hglm_resume(quietly(update(fit, control = hglm_control(node_limit = 0))))), coef(fit))
  expect_identical(coef(update(fit, constraints = upper(c(x = 0.3))))[["x"]], 0.3)
  data$y[data$g == "c"] <- 0
  expect_identical(coef(quietly(update(fit, data = data)))[["gc"]], -Inf)
})

test_that("other powers, links and responses are refused", {
  refuses <- function(family, pattern, y = mtcars$am) expect_input_error(hglm_fss(y ~ mtcars$wt, family), pattern)
  refuses(statmod::tweedie(2.5, 0), "`var.power`")
  refuses(statmod::tweedie(1.5), "not supported.*link.power = 0")
  refuses(statmod::tweedie(1.5, 1), "not convex")
  refuses(statmod::tweedie(2, 0), "has the value 0")
  refuses(statmod::tweedie(1.5, 0), "has the value -1", -mtcars$am)
  refuses(modifyList(statmod::tweedie(1.5, 0), statmod::tweedie(1.6, 0)["dev.resids"]), "`dev.resids` is not")
})

test_that("the dispersion is right in any units, and beside a mean that overflows", {
  set.seed(2)
  data <- data.frame(x = rnorm(3000), z = rnorm(3000))
  data$y <- rgamma(3000, 2, exp(-data$x))
  for (family in list(statmod::tweedie(1.6, 0), quasipoisson())) {
    fits <- lapply(c(1, 1e-30), function(unit) quietly(hglm_fss(I(unit * y) ~ x + z, family, data, ic = "QAIC")))
    expect_equal(summary(fits[[2L]])$coefficients[-1L, ], summary(fits[[1L]])$coefficients[-1L, ])
    expect_equal(1e30 * fitted(fits[[2L]]), fitted(fits[[1L]]))
  }
  data$x[[1L]] <- 999
  fit <- hglm_fss(y ~ x + z, statmod::tweedie(2, 0), data, include(c("x", "z")))
  expect_equal(fit$search$dispersion, sum((data$y * exp(-predict(fit)) - 1)^2) / 2997)
})
