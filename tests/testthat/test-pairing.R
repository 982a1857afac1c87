# The first candidate is left out, so that any pairing by position is off by one.
trial <- withr::with_seed(1, {
  data <- data.frame(out = rnorm(200L), u = rnorm(200L), also = rnorm(200L), v = rnorm(200L), f = gl(3L, 1L, 200L))
  transform(data, y = rbinom(200L, 1L, plogis(0.5 + u - v + 2 * (f == 2))))
})
fit <- hglm_fss(y ~ ., binomial(), trial, ic = 9)
# Some packages look for the data of a call in the workspace alone.
reference <- do.call(glm, list(y ~ u + v + f, quote(binomial()), trial))

expect_same_use <- function(use) {
  results <- suppressMessages(lapply(list(fit, reference), use))
  testthat::expect_equal(results[[1L]], results[[2L]], tolerance = 1e-4, ignore_attr = TRUE, label = deparse1(use))
}

test_that("`complete` gives coef() and vcov() the same rows", {
  expect_equal(coef(fit, complete = FALSE), coef(reference), tolerance = 1e-6)
  expect_equal(vcov(fit, complete = FALSE), vcov(reference), tolerance = 1e-4)
  expect_identical(vcov(fit), vcov(fit, complete = FALSE))
  expect_named(coef(fit), colnames(model.matrix(y ~ ., trial)))
  x <- model.matrix(y ~ ., trial)
  expect_equal(
    sqrt(rowSums(x %*% vcov(fit, complete = TRUE) * x)), predict(reference, se.fit = TRUE)$se.fit,
    tolerance = 1e-4
  )
  expect_named(coef(fit, "scaled", complete = FALSE), names(coef(reference)))
  expect_input_error(coef(fit, complete = NA), "`complete` must be")
  expect_input_error(vcov(fit, dispersion = "1"), "`dispersion` must be")
})

test_that("cbind() lines the coefficients up with their limits", {
  tables <- list(
    function(model) exp(cbind(OR = coef(model), confint(model))),
    function(model) cbind(exp(confint(model, c("v", "u"))), exp(coef(model))[c("v", "u")], 1),
    function(model) {
      estimate <- coef(model)
      limits <- confint(model, level = 0.9)
      cbind(estimate, limits)
    }
  )
  for (table in tables) expect_equal(quietly(table(fit)), quietly(table(reference)), tolerance = 1e-4)
  limits <- confint(fit, method = "wald")
  expect_equal(cbind(coef(fit), limits), cbind(coef(reference), confint.default(reference)), tolerance = 1e-4)
  expect_error(cbind(unname(coef(fit)), limits), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  expect_identical(capture.output(limits), capture.output(limits[, ]))
  expect_identical(as.data.frame(limits), as.data.frame(limits[, ]))
  columns <- hglm(breaks ~ wool + log(as.double(tension)) + tension, poisson(), warpbreaks, k_max(2))
  expect_equal(quietly(cbind(coef(columns), confint(columns)))[, 1L], coef(columns, complete = FALSE))
})

test_that("functions that are not generic see the selected model", {
  expect_same_use(MASS::dose.p)
  expect_same_use(lm.influence)
  expect_same_use(function(model) influence.measures(model)$infmat)
  skip_if_not_installed("lmtest")
  expect_same_use(function(model) lmtest::waldtest(update(reference, . ~ . - v), model))
  skip_if_not_installed("survey")
  expect_same_use(function(model) survey::regTermTest(model, ~f)$Ftest)
})

test_that("car, effects, multcomp and easystats see the selected model", {
  for (package in c("car", "effects", "insight", "multcomp", "parameters")) skip_if_not_installed(package)
  withr::local_pdf(NULL)
  uses <- list(
    car::Confint, car::avPlots, car::crPlots, car::outlierTest, function(model) coef(car::S(model)),
    function(model) car::confidenceEllipse(model, draw = FALSE), function(model) car::deltaMethod(model, "u / v"),
    function(model) capture.output(car::brief(model)), function(model) capture.output(car::residualPlots(model)),
    function(model) vcov(multcomp::glht(model, multcomp::mcp(f = "Tukey"))),
    function(model) effects::Effect("v", model)[c("fit", "se")],
    insight::n_parameters, insight::get_parameters, insight::get_loglikelihood, insight::get_varcov,
    function(model) as.data.frame(insight::get_predicted(model, ci = 0.95)),
    parameters::p_value, parameters::ci, function(model) as.data.frame(parameters::model_parameters(model))
  )
  for (use in uses) expect_same_use(use)
})

test_that("what cannot be answered points to as_glm()", {
  expect_error(predict.glm(fit, trial), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  in_place <- update(fit, y ~ u + v + f + out)
  expect_equal(predict.glm(in_place, trial), predict(reference), tolerance = 1e-6)
  for (package in c("car", "effects")) skip_if_not_installed(package)
  tied <- hglm(y ~ out + u + also + v, binomial(), trial, c(group_equal(c("u", "also")), k_max(3)))
  expect_error(car::avPlots(tied), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  expect_error(effects::Effect("v", tied), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  merged <- glm(y ~ I(u + also) + v, binomial(), trial)
  expect_equal(car::deltaMethod(tied, "2 * v")$SE, car::deltaMethod(merged, "2 * v")$SE, tolerance = 1e-4)
})

test_that("insight sees the fitted rows, though only a candidate lacks the others", {
  skip_if_not_installed("insight")
  fit <- quietly(hglm_fss(mpg ~ wt + noise, data = transform(mtcars, noise = c(NA, NA, cos(1:30)))))
  expect_false(acoef(fit)[["noise"]])
  expect_equal(insight::get_response(fit), mtcars$mpg[-(1:2)], ignore_attr = TRUE)
})
