# Variables that a call must not pick up.
decoys <- list2env(lapply(c(mtcars, airquality, list(y = 1:47, w = 1:32, cars = mtcars[1:9, ], data = 1)), rev))

expect_reproduced <- function(model) {
  again <- eval(model$call, decoys)
  numbers <- function(model) lapply(list(coef, logLik, nobs, residuals), function(part) as.vector(part(model)))
  testthat::expect_equal(numbers(again), numbers(model), tolerance = 1e-5)
}

test_that("as_glm()'s call gives the same model from anywhere", {
  cars <- transform(mtcars, cyl = factor(cyl), some = rep(0:1, c(4L, 28L)))
  w <- mtcars$carb
  air <- airquality
  kind <- binomial("probit")
  set.seed(1)
  fits <- quietly(list(
    hglm_fss(mpg ~ cyl + poly(hp, 2) + log(wt) + drat, data = cars, weights = w, subset = gear < 5),
    hglm_fss(mpg ~ wt + hp, data = cars, weights = some, na.action = na.fail),
    hglm_fss(mpg ~ wt + hp + drat, data = cars, subset = sample(32L, 20L)),
    hglm_fss(mpg ~ wt + hp + drat, data = cars, subset = c(1:32, 1:5)),
    hglm_fss(carb ~ cyl + drat, poisson, cars, offset = log(wt), contrasts = list(cyl = "contr.sum"), ic = 0),
    hglm_fss(vs ~ mpg + drat, kind, cars),
    hglm_fss(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial(), esoph, select = "columns"),
    hglm_fss(Ozone ~ ., data = air, ic = 12, na.action = na.exclude),
    hglm_fss(Ozone ~ ., data = air, ic = 12, subset = Solar.R > 50),
    hglm_fss(scale(Temp) ~ Solar.R + Wind, data = air, ic = 20, na.action = na.exclude),
    hglm_fss(air$Temp ~ air$Solar.R + air$Wind, ic = 20),
    with(air, hglm_fss(Ozone ~ Solar.R + Wind + Temp, ic = 12)),
    hglm_fss(x = as.matrix(swiss[-1L]), y = swiss$Fertility),
    hglm_fit(hglm_model(model.matrix(mpg ~ ., cars), cars$mpg, weights = w), k_max(2)),
    hglm_seq(2, mpg ~ ., data = cars)[[1L]],
    hglm_fss(lm(mpg ~ log(wt) + qsec + drat, cars, weights = w))
  ))
  seed <- .Random.seed
  before <- lapply(fits, as_glm)
  expect_identical(.Random.seed, seed)
  w <- rev(w)
  cars <- air <- kind <- NULL
  withr::local_options(contrasts = c("contr.helmert", "contr.poly"))
  for (fit in fits) expect_reproduced(as_glm(fit))
  withr::local_options(contrasts = c("contr.treatment", "contr.poly"))
  for (refit in before) expect_reproduced(refit)
  expect_lt(max(nchar(vapply(before, function(refit) deparse1(refit$call), ""))), 300L)
})

test_that("what evaluates that call keeps the search's rows", {
  fit <- quietly(hglm_fss(Ozone ~ ., data = airquality, ic = 12))
  reference <- glm(Ozone ~ Wind + Temp, data = na.omit(airquality))
  expect_equal(add1(fit, ~ . + Month + Solar.R), add1(reference, ~ . + Month + Solar.R))
  expect_equal(MASS::addterm(fit, ~ . + Month), MASS::addterm(reference, ~ . + Month))
  expect_equal(coef(update(as_glm(update(fit, ic = 2)), . ~ Wind + Temp)), coef(reference))
  expect_equal(coef(update(as_glm(fit), data = airquality[1:50, ])), coef(update(reference, data = airquality[1:50, ])))
  skip_if_not_installed("lmtest")
  expect_equal(lmtest::lrtest(fit)$Chisq, c(NA, 2 * c(logLik(reference) - logLik(update(reference, . ~ 1)))))
})

test_that("update() keeps the rows, data, weights, family and settings", {
  make <- function(cars, w, kind, limit) {
    list(
      hglm_fss(carb ~ log(wt) + hp + qsec + drat, kind, cars, k_max(limit), "bic", w),
      hglm_fss(glm(carb ~ log(wt) + hp + qsec + drat, kind, cars, w), constraints = k_max(limit), ic = "BIC")
    )
  }
  direct <- function(formula, data = mtcars) coef(hglm_fss(formula, poisson(), data, k_max(1), "BIC", gear))
  for (fit in make(mtcars, mtcars$gear, poisson(), 1)) {
    decoys$fit <- fit
    expect_equal(coef(evalq(update(fit, . ~ . - hp + cyl), decoys)), direct(carb ~ log(wt) + qsec + drat + cyl))
    call <- update(fit, . ~ . - hp, evaluate = FALSE)
    expect_equal(coef(eval(call, decoys)), direct(carb ~ log(wt) + qsec + drat))
    expect_equal(coef(update(fit, subset = am == 0)), direct(formula(fit$terms), subset(mtcars, am == 0)))
    expect_identical(family(update(fit, family = gaussian))$family, "gaussian")
    expect_identical(unname(weights(update(fit, weights = NULL))), rep(1, 32L))
  }
  expect_input_error(update(fit, wieghts = gear), "argument: `wieghts`")
  expect_input_error(update(fit, . ~ . + absent), "`absent` is not among the columns")
})

test_that("a variable that is given anew is read anew", {
  w <- mtcars$carb
  keep <- mtcars$cyl > 4
  fit <- hglm_fss(mpg ~ wt + hp, data = mtcars, weights = w, subset = keep, ic = 0)
  refit <- as_glm(fit)
  keep <- mtcars$cyl < 8
  expected <- coef(lm(mpg ~ wt + hp, mtcars, keep, w))
  for (model in list(fit, refit)) expect_equal(coef(update(model, subset = keep)), expected)
  w <- mtcars$gear
  expected <- coef(lm(mpg ~ wt + hp, mtcars, cyl > 4, w))
  for (model in list(fit, refit)) expect_equal(coef(update(model, weights = w)), expected)
  expect_input_error(update(fit, subset = keep), "`subset` cannot be read")
  late <- as_glm(quietly(hglm_fss(Ozone ~ Solar.R + Temp, data = airquality, subset = Month > 6, ic = 12)))
  expect_identical(nobs(update(late, subset = Month == 6)), sum(!is.na(airquality$Ozone[airquality$Month == 6])))
})

test_that("update() takes more rows only from new data", {
  fit <- quietly(hglm_fss(Ozone ~ ., data = airquality, na.action = na.exclude))
  expected <- coef(hglm_fss(Ozone ~ Wind + Temp + Month + Day, data = na.omit(airquality)))
  fewer <- update(fit, . ~ . - Solar.R)
  expect_length(fitted(fewer), 153L)
  calls <- list(fewer$call, update(fit, . ~ . - Solar.R, evaluate = FALSE))
  for (other in c(list(fewer), quietly(lapply(calls, eval)))) expect_equal(coef(other), expected)
  expect_identical(nobs(quietly(update(fit, . ~ . - Solar.R, data = airquality))), 116L)
  narrow <- quietly(hglm_fss(Ozone ~ Wind, data = airquality, na.action = na.exclude))
  expect_message(wider <- update(narrow, . ~ . + Solar.R), "Dropped 5 rows", class = "hglmfss_note")
  expect_equal(fitted(wider), fitted(glm(Ozone ~ Wind + Solar.R, data = airquality, na.action = na.exclude)))
})

test_that("update() of a model whose data are gone uses the frame, or says what it lacks", {
  cars <- mtcars
  full <- lm(mpg ~ log(wt) + hp + qsec, cars)
  rm(cars)
  list2env(lapply(mtcars, rev), environment())
  fit <- hglm_fss(full)
  expect_equal(coef(update(fit, . ~ . - hp)), coef(lm(mpg ~ log(wt) + qsec, mtcars)))
  expect_equal(AIC(update(fit, . ~ hp + I(hp^2))), AIC(lm(mpg ~ hp + I(hp^2), mtcars)))
  expect_input_error(update(fit, . ~ . + drat), "`drat` cannot be read")
  expect_reproduced(as_glm(fit))
  expect_input_error(update(as_glm(fit), . ~ . - qsec), "`wt` cannot be read")
})

test_that("update() serves every entry point", {
  from_matrix <- hglm_fss(x = as.matrix(swiss[-1L]), y = swiss$Fertility)
  expect_equal(AIC(update(from_matrix, . ~ . - Catholic)), AIC(step(lm(Fertility ~ . - Catholic, swiss), trace = 0)))
  expect_equal(AIC(update(from_matrix, y = log(swiss$Fertility))), AIC(step(lm(log(Fertility) ~ ., swiss), trace = 0)))
  expected <- coef(lm(mpg ~ cyl, mtcars))
  fits <- list(
    hglm(mpg ~ ., data = mtcars, constraints = k_max(1)),
    hglm(lm(mpg ~ ., mtcars, subset = 1:32), constraints = k_max(1)),
    hglm_fit(hglm_model(model.matrix(mpg ~ ., mtcars), mtcars$mpg), k_max(1)), hglm_seq(1, mpg ~ ., data = mtcars)[[1L]]
  )
  for (fit in fits) {
    other <- update(fit, . ~ . - wt)
    expect_identical(class(other), class(fit))
    expect_equal(coef(other, complete = FALSE), expected)
    expect_equal(coef(eval(update(fit, . ~ . - wt, evaluate = FALSE)), complete = FALSE), expected)
  }
  expect_s3_class(update(fits[[1L]], dry_run = TRUE), "hglmfss_model")
  expect_equal(
    coef(update(fits[[1L]], scaler = "center_standardization"), "scaled")[["wt"]], cor(mtcars$mpg, mtcars$wt)
  )
})

test_that("a refit keeps a dispersion that the user has fixed", {
  exponential <- replace(Gamma("log"), "dispersion", 1)
  air <- na.omit(airquality)
  best <- hglm_step(glm(Ozone ~ ., exponential, air), trace = 0)
  expected <- vcov(glm(formula(best), exponential, air))
  for (model in list(best, update(best), as_glm(hglm_search(best)))) expect_equal(vcov(model), expected)
  expect_identical(family(update(best))$dispersion, 1)
})
