positive_families <- list(Gamma("log"), Gamma(), inverse.gaussian())

# Mild effects, so that glm() finds the estimate under the inverse links.
positive_data <- function(seed, family) {
  set.seed(seed)
  data <- correlated_data(family, 5L, n = sample(60:140, 1L), effect = 0.1)
  data$y <- data$y * 10^sample(-4:6, 1L)
  data$f <- sample(letters[1:3], nrow(data), TRUE)
  if (seed %% 2L == 0L) data$w <- runif(nrow(data), 0.2, 3)
  if (seed %% 5L == 0L) data$o <- family$linkfun(mean(data$y)) * runif(nrow(data), 0, 0.1)
  data
}

test_that("Gamma and inverse Gaussian lists equal brute force over glm()", {
  for (seed in seq_len(30L * rounds)) {
    family <- positive_families[[seed %% 3L + 1L]]
    data <- positive_data(seed, family)
    ic <- list("AIC", "BIC", 0.7)[[seed %/% 3L %% 3L + 1L]]
    formula <- y ~ x1 + x2 + x3 + x4 + I(x1 - x2) + f
    if (seed %% 4L > 0L) formula <- y ~ x1 + x2 + x3 + x4 + x5 + f
    fit <- suppressWarnings(
      hglm_fss(formula, family, data, ic = ic, weights = data[["w"]], offset = data[["o"]], n_best = 5),
      classes = "hglmfss_weights"
    )
    all <- brute_force(formula, family, data, ic)
    expect_identical(fit$search$status, "optimal")
    expect_lt(max(abs(best_models(fit)$ic - all[c(TRUE, diff(all) > 1e-8)][1:5])), 1e-6, label = seed)
    refit <- as_glm(fit)
    expect_equal(logLik(fit), logLik(refit), tolerance = 1e-9)
    expect_equal(summary(fit)$coefficients, summary(refit)$coefficients, tolerance = 1e-3)
    expect_equal(predict(fit, NULL, "response", TRUE), predict(refit, NULL, "response", TRUE), tolerance = 1e-2)
    expect_equal(fit$null.deviance, suppressWarnings(update(refit, . ~ 1, start = NULL))$deviance, tolerance = 1e-6)
  }
})

test_that("they keep constraints, resume, and go through hglm_step()", {
  for (family in positive_families) {
    fit <- hglm_fss(mpg ~ ., family, mtcars, ic = "BIC")
    stepped <- hglm_step(glm(mpg ~ ., family, mtcars), k = log(32), trace = 0)
    expect_s3_class(stepped, c("glm", "lm"), exact = TRUE)
    expect_equal(BIC(stepped), fit$search$objective)
    stopped <- quietly(update(fit, control = hglm_control(node_limit = 0)))
    expect_identical(stopped$search$status, "node_limit")
    expect_equal(coef(hglm_resume(unserialize(serialize(stopped, NULL)))), coef(fit))
    level <- 0.5 * coef(glm(mpg ~ wt, family, mtcars))[["wt"]]
    bound <- if (level > 0) upper(c(wt = level)) else lower(c(wt = level))
    held <- glm(mpg ~ offset(level * wt), family, mtcars, control = list(epsilon = 1e-12))
    expect_equal(hglm_fss(mpg ~ wt, family, mtcars, bound)$search$objective, AIC(held) + 2)
    ranges <- coef_bounds(fit)
    expect_true(all(is.finite(ranges) & ranges[, "lower"] <= coef(fit) & coef(fit) <= ranges[, "upper"]))
    expect_identical(unique(hglm_stability(fit, 5, "subsample", seed = 1)$resamples$status), "optimal")
  }
})

test_that("a perfect fit leaves the Gamma's AIC no minimum", {
  data <- transform(mtcars[c("wt", "hp", "qsec")], y = exp(0.3 * wt))
  expect_input_error(hglm_fss(y ~ ., Gamma("log"), data), "fitted perfectly by `wt`")
  data$y <- 1 / data$wt
  expect_input_error(hglm_fss(y ~ ., Gamma(), data), "fitted perfectly by `wt`")
})

test_that("a link that cannot be proven is refused, with the nearest that can", {
  refuses <- function(family, pattern) expect_input_error(hglm_fss(mpg ~ wt, family, mtcars), pattern)
  for (family in list(Gamma("identity"), Gamma("sqrt"), MASS::negative.binomial(2, "identity"))) {
    refuses(family, "not convex.*nearest that works is the log link")
  }
  refuses(gaussian("log"), "not convex.*Gamma")
  refuses(inverse.gaussian("log"), "not convex.*its own link")
  refuses(binomial("cauchit"), "not convex.*logit")
  refuses(inverse.gaussian("inverse"), "link is not supported")
  refuses(modifyList(Gamma(), Gamma("log")["linkinv"]), "`linkinv` is not")
})

test_that("a response outside the family's range is named with its value", {
  for (family in positive_families) {
    expect_input_error(hglm_fss(I(mpg - 12) ~ wt, family, mtcars), "has the value -1.6")
    expect_input_error(hglm_fss(am ~ wt, family, mtcars), "has the value 0.*tweedie")
  }
  expect_input_error(hglm_fss(I(carb - 3) ~ wt, "negbin", mtcars), "such as -2")
  expect_input_error(hglm_fss(I(2 * am) ~ wt, binomial(), mtcars), "the value 2")
  expect_input_error(hglm_fss(I(am + 0.5) ~ wt, poisson(), mtcars), "such as 1.5")
})

test_that("the dual bound makes free variables pay under every link", {
  set.seed(1)
  x <- matrix(runif(600 * 24, -1, 1), 600)
  share <- 0.3 + 0.1 * (x[, 1L] + x[, 2L])
  families <- c(lapply(c("probit", "cloglog", "log"), binomial), lapply(c("identity", "sqrt"), poisson))
  for (family in c(families, positive_families)) {
    y <- switch(family$family,
      binomial = rbinom(600, 1, share),
      poisson = rpois(600, 8 * share),
      rgamma(600, 9, 1 / share)
    )
    # The plain bound alone takes thousands of nodes.
    expect_lt(hglm_fss(x = x, y = y, family = family, control = hglm_control(1))$search$nodes, 100, label = family$link)
  }
})

test_that("hglm_step() keeps a model that needed starting values", {
  set.seed(8)
  data <- data.frame(x = c(runif(60), 3), z = c(NA, rnorm(60)))
  data$y <- c(rgamma(60, 1, exp(-3 * data$x[1:60])), 5)
  expect_error(quietly(glm(y ~ x, Gamma(), data)), "starting values")
  started <- quietly(glm(y ~ x, Gamma(), data, start = c(0.2, 0)))
  best <- quietly(hglm_step(started, ~ x + z))
  expect_equal(AIC(best), hglm_search(best)$search$objective)
  expect_output(print(hglm_search(quietly(hglm_step(started, scale = 1)))), "Deviance / 1 . 2 df: ")
})

test_that("mgcv's own families are refused with their cure", {
  skip_if_not_installed("mgcv")
  for (family in list(mgcv::tw(), mgcv::Tweedie(1.5))) {
    expect_input_error(hglm_fss(mpg ~ wt, family, mtcars), "of mgcv is not supported.*statmod::tweedie\\(1.5")
  }
  expect_input_error(hglm_fss(carb ~ wt, mgcv::nb(), mtcars), "of mgcv is not supported.*\"negbin\"")
})
