test_that("each resample is the selection on its rows, constraints included", {
  rules <- c(equal_magnitude(0.68), k_max(4))
  fit <- hglm_fss(Fertility ~ ., data = swiss, constraints = rules, ic = "Cp")
  for (method in c("bootstrap", "subsample")) {
    stability <- hglm_stability(fit, 8, method, seed = 3)
    for (index in 1:8) {
      set.seed(withr::with_seed(3, sample.int(.Machine$integer.max, 8L))[[index]])
      rows <- if (method == "bootstrap") sample.int(47L, replace = TRUE) else sample.int(47L, 30L)
      again <- hglm_fss(Fertility ~ ., data = swiss[rows, ], constraints = rules, ic = "Cp")
      expect_equal(stability$coefficients[index, ], coef(again))
      errors <- swiss$Fertility[-rows] - predict(again, swiss[-rows, ])
      expect_equal(stability$resamples$oob_deviance[[index]], mean(errors^2))
    }
    expect_equal(stability$terms$frequency, unname(colMeans(stability$coefficients != 0)[stability$terms$term]))
    expect_equal(stability$models$frequency, as.vector(sort(table(stability$resamples$terms), decreasing = TRUE)) / 8)
  }
  expect_output(print(stability), "8 subsamples.*Out-of-bag.*Every search was proven")
  withr::local_pdf(NULL)
  expect_silent(plot(stability))
  expect_silent(plot(stability, "coefficients"))
})

test_that("a seed leaves R's stream alone, and set.seed() serves as well", {
  fit <- hglm_fss(mpg ~ wt + qsec, data = mtcars)
  set.seed(5)
  before <- .Random.seed
  seeded <- hglm_stability(fit, 3, seed = 5)
  expect_identical(.Random.seed, before)
  expect_equal(hglm_stability(fit, 3), seeded)
  expect_match(
    capture.output(result <- hglm_stability(fit, 3, control = hglm_control(progress = TRUE)), type = "message"),
    "100%"
  )
  expect_input_error(hglm_stability(fit, 0), "`times` must be")
})

test_that("troubled resamples are counted and reported", {
  fit <- quietly(hglm_fss(am ~ wt + factor(carb), binomial(), mtcars))
  expect_warning(
    stability <- hglm_stability(fit, 20, seed = 1), "were separated and \\d+ lost a level",
    class = "hglmfss_resample"
  )
  expect_identical(stability$resamples$separated, apply(is.infinite(stability$coefficients), 1L, any))
  limited <- hglm_control(node_limit = 0)
  expect_warning(hglm_stability(hglm_fss(mpg ~ ., data = mtcars), 3, control = limited), "3 stopped at a limit")
  rare <- hglm_fss(y ~ x, poisson(), data.frame(y = c(2, double(9L)), x = c(5, 1:9)))
  stability <- quietly(hglm_stability(rare, 20, seed = 1))
  expect_match(na.omit(stability$resamples$error), "is constant")
  expect_output(print(stability), "failed and\\s+are\\s+left")
})
