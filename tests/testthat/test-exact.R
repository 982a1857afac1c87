random_problem <- function(seed) {
  set.seed(seed)
  family <- three_families[[seed %% 3L + 1L]]
  kind <- seed %/% 3L %% 7L
  data <- correlated_data(
    family, p = if (kind == 0L) sample(5:10, 1L, prob = 1 / 2^(1:6)) else 4L, n = sample(70:150, 1L)
  )
  n <- nrow(data)
  data$f <- sample(letters[1:3], n, TRUE)
  data$g <- factor(sample(2L, n, TRUE))
  eta <- 0.4 * data$x1 + 0.5 * (data$f == "b") * (1 + data$x2 * runif(1)) + 0.3 * (data$g == "2")
  if (runif(1) < 0.4) data$w <- sample(3L, n, TRUE)
  if (runif(1) < 0.4) data$o <- rnorm(n, sd = 0.3)
  if (kind > 2L) data$y <- draw_y(family, eta, if (is.null(data$w)) 1 else data$w)
  if (kind == 1L) data[2:5] <- Map(function(x, power) 10^power * (x + 50), data[2:5], sample(-8:8, 4L))
  formula <- switch(kind + 1L,
    reformulate(grep("^x", names(data), value = TRUE), "y"),
    y ~ x1 + x2 + x3 + x4 + f,
    y ~ x1 + x2 + x3 + I(x1 - 2 * x2) + I(-x3) + I(0 * x4 + 3),
    y ~ x1 + x2 * f + f * g,
    y ~ poly(x1, 2) + x2 + f + I(f == "a") + g,
    y ~ 0 + x1 + x2 + f + g,
    y ~ x1 + f * g + x2
  )
  list(
    formula = formula, family = family, data = data, ic = sample(list("AIC", "BIC", 0.7), 1L)[[1L]],
    select = if (kind %in% c(1L, 4L, 5L) && runif(1) < 0.4) "columns" else "terms", hierarchy = kind != 6L
  )
}

test_that("the criterion equals brute force over glm()", {
  for (seed in seq_len(315L * rounds)) {
    problem <- random_problem(seed)
    extras <- list(weights = problem$data[["w"]], offset = problem$data[["o"]])
    fit <- quietly(do.call(hglm_fss, c(problem, extras)))
    best <- do.call(brute_force, problem)[[1L]]
    expect_identical(fit$search$status, "optimal")
    expect_lt(abs(fit$search$objective - best), 1e-6, label = paste("the error at seed", seed))
    penalty <- switch(as.character(problem$ic), AIC = 2, BIC = log(nobs(fit)), problem$ic)
    expect_equal(AIC(fit, k = penalty), best, tolerance = 1e-8)
    if (fit$separation$status == "overlap") {
      expect_equal(AIC(as_glm(fit), k = penalty), best, tolerance = 1e-7)
      expect_equal(predict(fit), predict(as_glm(fit)), tolerance = 1e-4)
    }
  }
})

test_that("the best model of each size is that of leaps", {
  skip_if_not_installed("leaps")
  for (seed in 1:4) {
    set.seed(seed)
    data <- correlated_data(gaussian(), 24L, n = 120L, effect = 0.2)
    reference <- summary(leaps::regsubsets(y ~ ., data, nvmax = 24L))
    fits <- hglm_seq(1:24, y ~ ., data = data)
    expect_equal(vapply(fits, deviance, 0), reference$rss, ignore_attr = TRUE)
    # leaps counts the intercept twice in Cp, and once in the variance's degrees of freedom.
    expect_equal(hglm_fss(y ~ ., data = data, ic = "cp")$search$objective, min(reference$cp) - 2)
  }
})

test_that("a published optimum is found", {
  # Kimura and Waki's 776.21 for the Boston data leaves out the variance, and rescales the response.
  boston <- as.data.frame(scale(MASS::Boston))
  expect_equal(AIC(hglm_fss(medv ~ ., data = boston)), 778.2111, tolerance = 1e-7)
})

test_that("criteria that depend on the size are exact", {
  df <- function(fit) attr(logLik(fit), "df")
  criteria <- list(
    AICc = function(fit) AIC(fit) + 2 * df(fit) * (df(fit) + 1) / (30 - df(fit) - 1),
    HQC = function(fit) AIC(fit, k = 2 * log(log(30))),
    EBIC = function(fit) BIC(fit) + 2 * lchoose(6, fit$rank - 1)
  )
  for (seed in 1:6) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- correlated_data(family, 6L, n = 30L, effect = 0.7)
    for (ic in names(criteria)) {
      expected <- brute_force(y ~ ., family, data, criteria[[ic]])[[1L]]
      expect_equal(quietly(hglm_fss(y ~ ., family, data, ic = tolower(ic)))$search$objective, expected)
    }
  }
})

test_that("Cp2 and QAIC use the full model's dispersion", {
  variance <- sigma(lm(Fertility ~ ., swiss))^2
  cp2 <- function(fit) fit$deviance / variance - 47 + log(47) * (fit$rank - 1)
  expect_equal(
    hglm_fss(Fertility ~ ., data = swiss, ic = "Cp2")$search$objective,
    brute_force(Fertility ~ ., gaussian(), swiss, cp2)[[1L]]
  )
  cases <- list(
    list(Days ~ Eth + Sex + Age + Lrn, MASS::quine, poisson(), quasipoisson()),
    list(cbind(ncases, ncontrols) ~ ., esoph, binomial(), quasibinomial())
  )
  for (case in cases) {
    full <- glm(case[[1L]], case[[4L]], case[[2L]], control = list(epsilon = 1e-14))
    qaic <- function(fit) -2 * c(logLik(fit)) / summary(full)$dispersion + 2 * (fit$rank + 1)
    fit <- hglm_fss(case[[1L]], case[[4L]], case[[2L]], ic = "QAIC")
    expect_equal(fit$search$objective, brute_force(case[[1L]], case[[3L]], case[[2L]], qaic)[[1L]], tolerance = 1e-7)
    expect_equal(vcov(fit), vcov(as_glm(fit)), tolerance = 1e-3)
  }
})

test_that("every other link and the negative binomial are exact", {
  families <- list(
    binomial("probit"), binomial("cloglog"), binomial("log"), poisson("identity"), poisson("sqrt"),
    MASS::negative.binomial(2)
  )
  for (seed in 1:12) {
    set.seed(seed)
    family <- families[[seed %% 6L + 1L]]
    data <- data.frame(x1 = runif(300), x2 = runif(300), x3 = runif(300), x4 = runif(300))
    mean <- 0.15 + 0.2 * data$x1 + 0.05 * data$x2
    data$y <- if (family$family == "binomial") rbinom(300, 1, mean) else rpois(300, 30 * mean)
    fit <- hglm_fss(y ~ ., family, data)
    expect_equal(AIC(fit), brute_force(y ~ ., family, data)[[1L]], tolerance = 1e-9)
    expect_equal(fit$search$objective, AIC(fit))
    expect_equal(summary(fit)$coefficients, summary(as_glm(fit))$coefficients, tolerance = 1e-2)
  }
})

test_that("an estimate on the edge of the link's range is found", {
  data <- data.frame(x = 0:9, y = c(0, 0, 0, 1, 3, 5, 6, 9, 11, 14))
  fit <- hglm(y ~ x, poisson("identity"), data)
  # With the mean 0 at x = 0, the slope's estimate is sum(y) / sum(x).
  expect_equal(unname(coef(fit)), c(0, 49 / 45))
  expect_identical(unname(predict(fit, data.frame(x = -1e-12), "response")), 0)
})

test_that("aliased columns are named, and the earliest of equal models wins", {
  data <- transform(mtcars[c("mpg", "wt", "hp")], copy = wt, constant = 7, twice = 2 * hp)
  for (select in c("terms", "columns")) {
    fit <- hglm_fss(mpg ~ ., data = data, select = select)
    expect_identical(fit$aliased, c("copy", "constant", "twice"))
    expect_equal(coef(fit), c(coef(lm(mpg ~ wt + hp, data)), copy = 0, constant = 0, twice = 0))
  }
  expect_output(print(fit), "Aliased with earlier columns: copy, constant, twice")
})

test_that("the model is the same on every number of threads, and in a forked process", {
  set.seed(2)
  data <- correlated_data(gaussian(), 8L, n = 300L, effect = 0.1)
  data <- cbind(data, model.matrix(~ 0 + factor(sample(6L, 300L, TRUE))), copy = data$x1)
  run <- function(threads) acoef(hglm_fss(y ~ ., data = data, ic = 0.3, control = hglm_control(threads)))
  expect_identical(run(2), run(1))
  single <- acoef(medium_fit(control = hglm_control(1)))
  expect_identical(acoef(medium_fit(control = hglm_control(2))), single)
  skip_on_os("windows")
  expect_identical(parallel::mclapply(1:2, function(i) acoef(medium_fit()), mc.cores = 2L), list(single, single))
})

test_that("extreme penalties and scales keep the answer", {
  expect_equal(hglm_fss(mpg ~ ., data = mtcars, ic = 1e6)$search$objective, AIC(lm(mpg ~ 1, mtcars), k = 1e6))
  expect_input_error(hglm_fss(mpg ~ ., data = mtcars, ic = 1e6, n_best = 2), "`ic` is too large")
  slopes <- function(scale) coef(hglm_fss(I(scale * carb) ~ wt + hp, quasipoisson(), mtcars, ic = "QAIC"))[-1L]
  expect_equal(slopes(1e-9), slopes(1))
  expect_equal(slopes(1e9), slopes(1))
})
