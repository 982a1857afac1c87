# Two candidates are left out, and one of them costs rows.
air <- transform(airquality, high = as.integer(Ozone > 40))
families <- list(gaussian(), binomial(), poisson())
pairs <- Map(c("Ozone", "high", "Ozone"), families, f = function(response, family) {
  formula <- reformulate(c("Solar.R", "Day", "Wind", "Temp"), response)
  fit <- quietly(hglm_fss(formula, family, air, constraints = c(include(c("Wind", "Temp")), k_max(2))))
  # Some packages look for the data of a call in the workspace alone.
  list(fit, do.call(glm, list(reformulate(c("Wind", "Temp"), response), call(family$family), na.omit(air))))
})

numbers_in <- function(value) {
  if (is.list(value)) unlist(lapply(unclass(value), numbers_in), use.names = FALSE) else if (is.numeric(value)) c(value)
}

expect_glm_numbers <- function(..., among = pairs) {
  is_ours <- function(warning) if (inherits(warning, "hglmfss_warning")) stop(warning)
  for (use in list(...)) {
    for (pair in among) {
      run <- function(model) {
        withr::with_seed(1, quietly(withCallingHandlers(numbers_in(use(model)), warning = is_ours)))
      }
      right <- run(pair[[2L]])
      testthat::expect_gt(length(right), 0L)
      label <- paste(pair[[1L]]$family$family, substr(deparse1(use), 1L, 100L))
      testthat::expect_equal(run(pair[[1L]]), right, tolerance = 1e-3, ignore_attr = TRUE, label = label)
    }
  }
}

test_that("the list of callers that see the selected model is frozen", {
  expect_identical(
    pairing_packages,
    c("car", "insight", "lmtest", "MASS", "multcomp", "MuMIn", "parameters", "performance", "survey")
  )
  functions <- Filter(is.function, as.list(asNamespace("hglmfss")))
  asks <- function(f) any(c("pairs_by_position", "is_running") %in% all.names(body(f)))
  expect_setequal(names(Filter(asks, functions)), c(
    "coef.hglm_fit", "vcov.hglm_fit", "model.frame.hglm_fit", "formula.hglm_fit", "pairs_by_position",
    "check_direct_prediction"
  ))
})

test_that("a fit that stands for a formula is the selected model", {
  expect_glm_numbers(function(model) coef(aov(model)), function(model) coef(lm(model)))
})

test_that("marginaleffects gives the glm's numbers", {
  skip_if_not_installed("marginaleffects")
  limits <- function(table) as.data.frame(table)[c("estimate", "conf.low", "conf.high")]
  expect_glm_numbers(
    function(model) limits(marginaleffects::predictions(model, newdata = data.frame(Wind = c(2, 20), Temp = 90))),
    function(model) limits(marginaleffects::avg_predictions(model)),
    function(model) limits(marginaleffects::avg_slopes(model, vcov = "HC3")),
    function(model) limits(marginaleffects::avg_comparisons(model)),
    function(model) limits(marginaleffects::hypotheses(model, "b2 = b3"))
  )
})

test_that("MuMIn gives the glm's numbers", {
  skip_if_not_installed("MuMIn")
  expect_glm_numbers(
    MuMIn::coefTable, MuMIn::AICc, MuMIn::r.squaredGLMM,
    function(model) MuMIn::r.squaredLR(if (inherits(model, "hglm_fit")) as_glm(model) else model)
  )
})

test_that("easystats gives the glm's numbers", {
  for (package in c("bayestestR", "datawizard", "effectsize", "parameters", "performance")) {
    skip_if_not_installed(package)
  }
  expect_glm_numbers(
    performance::model_performance, performance::r2, insight::get_sigma, parameters::standardize_parameters,
    function(model) insight::get_df(model, type = "wald"), bayestestR::equivalence_test,
    function(model) coef(datawizard::standardize(model)),
    function(model) parameters::bootstrap_model(model, iterations = 5L)
  )
  # Earlier versions fail on the glm itself.
  if (utils::packageVersion("effectsize") >= "1.0.0") expect_glm_numbers(effectsize::eta_squared, among = pairs[1L])
})

test_that("boot's diagnostics are the glm's", {
  skip_if_not_installed("boot")
  expect_glm_numbers(boot::glm.diag)
})

test_that("ggeffects points to as_glm()", {
  skip_if_not_installed("ggeffects")
  expect_error(quietly(ggeffects::ggpredict(pairs[[1L]][[1L]], "Wind")), "as_glm()", fixed = TRUE)
})
