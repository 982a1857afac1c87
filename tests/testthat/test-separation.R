zero_level <- data.frame(
  y = c(3, 1, 4, 2, 5, 7, 2, 6, 0, 0, 0, 0), x = c(1, 0, 2, 1, 2, 3, 0, 2, 1, 2, 3, 0),
  g = rep(c("a", "b", "c"), each = 4L)
)

test_that("the three kinds of data are told apart", {
  kind <- function(x) check_separation(y ~ x, binomial(), data.frame(x, y = rep(0:1, each = 3L)))
  expect_identical(kind(c(1, 2, 4, 3, 5, 6))$status, "overlap")
  expect_identical(kind(c(1, 2, 3, 3, 5, 6))$status, "quasi-complete")
  expect_identical(kind(c(1, 2, 3, 3, 5, 6))$rows, c("1", "2", "5", "6"))
  expect_identical(kind(1:6)$status, "complete")
  expect_identical(kind(1:6)$divergence, c("(Intercept)" = -Inf, x = Inf))
  expect_identical(kind(c(1, 2, 3 + 1e-5, 3, 5, 6))$status, "overlap")
  expect_identical(kind(c(1, 2, 3 - 1e-5, 3, 5, 6))$status, "complete")
  expect_output(print(kind(1:6)), "complete separation, of 6 rows")
  expect_output(print(kind(c(1, 2, 4, 3, 5, 6))), "overlap")
})

test_that("dependent columns and far outliers are no separation", {
  expect_false(check_separation(am ~ wt + I(2 * wt), binomial(), mtcars)$separated)
  far <- rbind(mtcars[c("am", "wt")], data.frame(am = 0, wt = 1e4))
  expect_false(check_separation(am ~ wt, binomial(), far)$separated)
})

test_that("the verdict is that of the linear program in ECOS", {
  skip_if_not_installed("ECOSolveR")
  verdicts <- vapply(seq_len(150L * rounds), function(seed) {
    set.seed(seed)
    data <- correlated_data(binomial(), 3L, n = sample(12:40, 1L), effect = 2)
    data$y[1:2] <- 0:1
    data[-1L] <- round(data[-1L], seed %% 2L)
    signed <- cbind(1, as.matrix(data[-1L])) * (2 * data$y - 1)
    limits <- c(double(nrow(data)), rep(1, 8L))
    rows <- rbind(-signed, diag(4L), -diag(4L))
    best <- ECOSolveR::ECOS_csolve(-colSums(signed), rows, limits, list(l = length(limits)))
    c(check_separation(y ~ ., binomial(), data)$separated, -best$summary[["pcost"]] > 1e-4)
  }, logical(2L))
  expect_identical(verdicts[1L, ], verdicts[2L, ])
  expect_gt(min(table(verdicts[2L, ])), 10L)
})

test_that("a level with only zero counts diverges, and the rest are estimated without it", {
  expect_identical(
    check_separation(y ~ x + g, poisson(), zero_level)$divergence,
    c("(Intercept)" = 0, x = 0, gb = 0, gc = -Inf)
  )
  expect_warning(
    fit <- hglm_fss(y ~ x + g, poisson(), zero_level), "`gc` \\(-Inf\\).*lower\\(\\)",
    class = "hglmfss_separation"
  )
  rest <- glm(y ~ x + g, poisson(), zero_level[1:8, ], control = list(epsilon = 1e-14))
  expect_equal(coef(fit), c(coef(rest), gc = -Inf))
  expect_equal(summary(fit)$coefficients[1:3, ], summary(rest)$coefficients, tolerance = 1e-6)
  expect_identical(summary(fit)$coefficients[["gc", "Std. Error"]], NA_real_)
  expect_equal(AIC(fit), AIC(rest) + 2)
  predicted <- predict(fit, zero_level, "response", se.fit = TRUE)
  expect_identical(unname(predicted$fit[9:12]), double(4L))
  expect_equal(predicted$fit, fitted(fit))
  expect_equal(predicted$se.fit[1:8], predict(rest, type = "response", se.fit = TRUE)$se.fit, tolerance = 1e-6)
  expect_identical(unname(residuals(fit, "pearson")[9:12]), double(4L))
  expect_output(print(summary(fit)), "no finite estimate for gc")
  expect_error(as_glm(fit), "no finite estimate for `gc`", class = "hglmfss_unsupported")
})

test_that("a separated baseline level leaves the other levels' predictions finite", {
  data <- transform(zero_level, g = relevel(factor(g), "c"))
  fit <- quietly(hglm(y ~ g, poisson(), data))
  expect_identical(unname(coef(fit)), c(-Inf, Inf, Inf))
  expect_equal(unname(predict(fit, data.frame(g = c("a", "b", "c")), "response")), c(2.5, 5, 0))
})

test_that("complete separation has deviance 0 and no finite number", {
  data <- data.frame(y = rep(0:1, each = 10L), x = c(-10:-1, 1:10), noise = sin(1:20))
  expect_warning(fit <- hglm_fss(y ~ ., binomial(), data), "complete", class = "hglmfss_separation")
  expect_equal(AIC(fit), 4, tolerance = 1e-7)
  expect_identical(coef(fit)[c("x", "noise")], c(x = Inf, noise = 0))
  expect_identical(unname(fitted(fit)), as.double(data$y))
  expect_output(print(summary(fit)), "Separation is complete")
})

test_that("a finite winner gets a note, and separation = 'error' refuses", {
  data <- transform(mtcars, rare = as.numeric(seq_len(32L) == 28L))
  expect_message(
    fit <- hglm_fss(am ~ wt + rare, binomial(), data), "`rare` \\(Inf\\).*is finite",
    class = "hglmfss_separation"
  )
  expect_equal(coef(fit)[1:2], coef(glm(am ~ wt, binomial(), data)), tolerance = 1e-6)
  expect_error(hglm_fss(am ~ wt + rare, binomial(), data, separation = "error"), "`rare`", class = "hglmfss_separation")
})

test_that("a bound is a way out", {
  fit <- quietly(hglm(y ~ x + g, poisson(), zero_level, lower(c(gc = -5))))
  expect_identical(coef(fit)[["gc"]], -5)
  expect_identical(coef(quietly(hglm(y ~ x + g, poisson(), zero_level, upper(c(gc = -5)))))[["gc"]], -Inf)
})

test_that("rows that barely overlap do so beside a near copy too", {
  for (distance in 2^-c(2, 14, 22, 25)) {
    set.seed(3)
    data <- data.frame(a = rnorm(40L), slight = c(rep(1:0, c(10L, 28L)), 1e-7, -1e-7))
    data$y <- c(double(10L), rpois(30L, 2) + 1)
    data$b <- data$a + distance * rnorm(40L)
    # No direction with `slight` in it leaves both of these twins be.
    data[40L, c("a", "b", "y")] <- data[39L, c("a", "b", "y")]
    expect_identical(check_separation(y ~ a + b + slight, poisson(), data)$status, "overlap")
  }
})

test_that("a separation does not take in rows that the others barely pin down", {
  for (seed in 1:40) {
    set.seed(seed)
    data <- data.frame(a = rnorm(40L), level = rep(1:0, c(4L, 36L)), y = c(double(10L), rpois(30L, 2) + 1))
    data$b <- data$a + 2^-sample(c(2, 14, 22), 1L) * rnorm(40L)
    data$slight <- rep(1:0, c(10L, 30L)) + 10^-sample(6:7, 1L) * rnorm(40L)
    found <- check_separation(y ~ a + b + slight + level, poisson(), data)
    expect_identical(found$rows, as.character(1:4))
    expect_identical(names(which(found$divergence != 0)), "level")
  }
})

test_that("rounding in place of a zero sends no prediction to a limit", {
  data <- transform(zero_level, level = (g == "c") + c(1, -1, 0) * (0.1 + 0.2 - 0.3))
  rest <- glm(y ~ 1, poisson(), data, subset = g != "c")
  expected <- ifelse(data$g == "c", 0, exp(coef(rest)))
  fit <- quietly(hglm(y ~ level, poisson(), data))
  expect_identical(coef(fit)[["level"]], -Inf)
  expect_equal(unname(predict(fit, data, "response")), expected, tolerance = 1e-7)
  both <- quietly(hglm_fss(y ~ level, poisson(), data, n_best = 2))
  expect_equal(unname(predict(both, data, "response", average = TRUE)), expected, tolerance = 1e-4)
})
