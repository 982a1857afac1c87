expect_refused <- function(model, reason) {
  for (entry in c(hglm_fss, hglm_step, hglm, check_separation)) {
    testthat::expect_error(entry(model), reason, class = "hglmfss_input")
  }
}

test_that("a model that is not plain maximum likelihood is refused with the reason", {
  expect_refused(MASS::rlm(mpg ~ wt + hp, mtcars), "\"rlm\".*robust")
  expect_refused(lm(cbind(mpg, qsec) ~ wt, mtcars), "several responses")
  expect_refused(aov(yield ~ N + Error(block), npk), "random effects")
  expect_refused(nls(mpg ~ a + b / wt, mtcars, list(a = 1, b = 10)), "\"nls\".*not a linear")
  for (package in c("mgcv", "nlme", "survey")) skip_if_not_installed(package)
  expect_refused(mgcv::gam(mpg ~ s(wt) + hp, data = mtcars), "\"gam\".*smooth")
  expect_refused(nlme::lme(mpg ~ wt, mtcars, ~ 1 | cyl), "mixed model")
  expect_refused(nlme::gls(mpg ~ wt, mtcars), "correlated")
  expect_refused(survey::svyglm(mpg ~ wt, survey::svydesign(~1, weights = ~carb, data = mtcars)), "survey design")
})

test_that("an unknown class or method is judged by its numbers", {
  shrunk <- function(x, y, ...) glm.fit(x, 0.9 * y + 0.05, ...)
  expect_refused(quietly(glm(am ~ wt + qsec, binomial(), mtcars, method = shrunk)), "`method`")
  plain <- glm(case ~ age + induced + spontaneous, binomial(), infert)
  wrapped <- update(plain, method = function(...) glm.fit(...))
  expect_equal(coef(hglm_step(wrapped, trace = 0)), coef(step(plain, trace = 0)))
  tagged <- structure(plain, class = c("tagged", class(plain)))
  expect_equal(coef(hglm_fss(tagged)), coef(hglm_fss(plain)))
  expect_input_error(hglm_step(tagged), "cannot return a model of class \"tagged\"")
  tagged$fitted.values <- 0.9 * tagged$fitted.values
  expect_input_error(hglm_fss(tagged), "other fitted values")
})

test_that("a model without its frame is read only from the data that it was fitted to", {
  cars <- mtcars
  linear <- lm(mpg ~ wt + qsec + disp, cars, model = FALSE)
  generalized <- glm(mpg ~ wt + qsec + disp, data = cars, model = FALSE)
  expected <- coef(lm(mpg ~ wt + qsec, mtcars))
  expect_equal(coef(hglm_step(linear, trace = 0)), expected)
  cars$qsec <- rev(cars$qsec)
  expect_equal(coef(hglm_step(generalized, trace = 0)), expected)
  for (entry in c(hglm_fss, hglm_step)) expect_input_error(entry(linear), "gone or have changed")
})

test_that("a model from rms is searched if its numbers are an lm's, and otherwise refused", {
  skip_if_not_installed("rms")
  cars <- transform(mtcars, wt = replace(wt, 3L, NA))
  expect_equal(AIC(hglm_fss(rms::ols(mpg ~ wt + hp + drat, cars))), AIC(lm(mpg ~ wt + hp, cars)))
  expect_refused(rms::lrm(am ~ wt + hp, mtcars), "\"lrm\".*from rms")
})
