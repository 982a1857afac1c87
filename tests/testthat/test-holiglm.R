test_that("without constraints, hglm() is glm()", {
  expect_equal(coef(holiglm(mpg ~ ., data = mtcars)), coef(glm(mpg ~ ., data = mtcars)))
  own_weights <- mtcars$carb
  expect_equal(
    coef(hglm(gear ~ 0 + wt + hp, poisson("sqrt"), mtcars, NULL, own_weights)),
    coef(glm(gear ~ 0 + wt + hp, poisson("sqrt"), mtcars, own_weights)),
    tolerance = 1e-4
  )
})

test_that("a dry run or a model matrix can be fitted later", {
  direct <- hglm(breaks ~ ., data = warpbreaks, constraints = c(include("wool"), k_max(2)))
  model <- hglm(breaks ~ ., data = warpbreaks, constraints = include("wool"), dry_run = TRUE)
  expect_output(print(model), "54 rows and 4 columns\ninclude")
  expect_equal(coef(hglm_fit(model, k_max(2))), coef(direct))
  frame <- model.frame(breaks ~ ., warpbreaks)
  model <- hglm_model(model.matrix(breaks ~ ., frame), frame$breaks, frame = frame)
  fit <- hglm_fit(model, list(include("wool"), k_max(2)), object_size = "big")
  expect_equal(coef(fit), coef(direct))
  expect_equal(fitted(as_glm(fit)), fitted(direct))
  expect_s3_class(fit$hglm_model, "hglmfss_model")
  expect_input_error(hglm_fit(direct), "`model` must come from")
  expect_input_error(hglm_model(cbind(a = 1:3, "(Intercept)" = 1), 1:3), "must be first")
})

test_that("scaled coefficients are those of the scaled data", {
  fit <- hglm(mpg ~ wt + hp, data = mtcars, scaler = "center_standardization")
  expect_equal(coef(fit, type = "scaled"), coef(lm(mpg ~ wt + hp, as.data.frame(scale(mtcars)))))
  fit <- hglm(mpg ~ wt, data = mtcars, scale_response = FALSE)
  expect_equal(unname(coef(fit, type = "scaled")), unname(coef(lm(mpg ~ I((wt - min(wt)) / diff(range(wt))), mtcars))))
  expect_identical(coef(fit, type = "selected"), acoef(fit))
  expect_equal(scale_constraint_matrix(rbind(c(1, -1)), c(2, 10), 4), rbind(c(2, -0.4)))
})

test_that("arguments that change nothing here say so", {
  run <- function(...) hglm(carb ~ wt, poisson(), mtcars, ...)
  expect_message(run(solver = "ecos"), "in place of \"ecos\"", class = "hglmfss_note")
  expect_message(run(approx = TRUE, tangent_points = 1:3), "exact likelihood", class = "hglmfss_note")
  expect_message(run(scale_response = TRUE), "no effect on the poisson", class = "hglmfss_note")
  expect_warning(
    run(control = list(verbose = 0L, feastol = 1e-8)), "no use here for `feastol`",
    class = "hglmfss_input"
  )
  expect_warning(
    hglm(mpg ~ 0 + wt, data = mtcars, scaler = "center_minmax"), "does not centre",
    class = "hglmfss_input"
  )
  expect_input_error(run(constrains = k_max(1)), "Unknown argument: `constrains`")
})

test_that("what the help offers in place of holiglm's parts is glm()'s", {
  fit <- hglm(mpg ~ drat + wt + qsec, data = mtcars, constraints = k_max(2))
  reference <- glm(mpg ~ wt + qsec, data = mtcars)
  expect_equal(drop(model.matrix(fit) %*% coef(fit, complete = FALSE)), fitted(reference))
  expect_equal(cov2cor(vcov(fit)), summary(reference, correlation = TRUE)$correlation)
  expect_equal(as_glm(fit)$R, reference$R)
  expect_identical(format(fit$settings$constraints), "k_max(2)")
})

test_that("solution() reads a fit", {
  fit <- hglm(mpg ~ wt + drat, data = mtcars, constraints = k_max(1))
  expect_equal(solution(fit), c(coef(fit), z_wt = 1, z_drat = 0))
  expect_equal(solution(fit, "objval"), -2 * c(logLik(lm(mpg ~ wt, mtcars))))
  expect_identical(solution(fit, "status_code"), 0L)
})

test_that("the data helpers give what they describe", {
  set.seed(1)
  data <- rhglm(4000, c(1, 2, -3), cov_matrix(2, 1, 2, 0.6), sd = 0.1)
  expect_equal(cor(data$x1, data$x2), 0.6, tolerance = 0.05)
  expect_equal(unname(c(coef(lm(y ~ ., data)), sigma(lm(y ~ ., data)))), c(1, 2, -3, 0.1), tolerance = 0.01)
  expect_gt(min(attr(rhglm(50, 0:1, family = poisson("identity"), truncate_mu = TRUE), "mu")), 0)
  expect_input_error(rhglm(50, 0:1, family = poisson("identity")), "truncate_mu")
  expect_input_error(rhglm(5, 1:3, diag(3)), "`sigma` a row and a column")
  expect_input_error(cov_matrix(2, 3, 1, 0.5), "from 1 to `k`")
  counts <- agg_binomial(am ~ factor(cyl), mtcars)
  expect_equal(
    unname(glm.fit(counts$x, counts$y, family = binomial())$coefficients),
    unname(coef(glm(am ~ factor(cyl), binomial(), mtcars)))
  )
  expect_named(agg_binomial(am ~ vs, mtcars, as_list = FALSE), c("failure", "success", "vs"))
})

test_that("the paper's generators have the stated designs", {
  set.seed(1)
  data <- simulate_selection("gaussian", p = 5, n = 2000, sd = 0.1)
  expect_equal(unname(coef(lm(y ~ ., data))), c(0, 1, 1, 1, 0, 0), tolerance = 0.02)
  expect_equal(selection_accuracy(c(2, 0, 1, 1, 0), attr(data, "beta")), 0.6)
  expect_input_error(selection_accuracy(1:2, 1:3), "one covariate for each")
  data <- simulate_collinear("poisson", alpha = 0.8, n = 5000)
  expect_equal(cor(data$x1, data$x3), 0.64, tolerance = 0.03)
  expect_equal(attr(data, "beta"), rep(sqrt(1 / 3), 3L), tolerance = 0.02)
})
