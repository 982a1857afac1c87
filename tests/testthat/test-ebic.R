test_that("ebic() agrees with brute force for each gamma and number of candidates", {
  for (seed in seq_len(9L * rounds)) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- correlated_data(family, 6L)
    gamma <- runif(1L)
    candidates <- sample(c(6, 40, 1e6), 1L)
    by_hand <- function(fit) BIC(fit) + 2 * gamma * log(choose(candidates, fit$rank - 1L))
    fit <- hglm_fss(y ~ ., family, data, ic = ebic(gamma, candidates), n_best = 3)
    expect_equal(best_models(fit)$ic, brute_force(y ~ ., family, data, by_hand)[1:3])
    expect_equal(nth_model(fit, 2)$search$objective, by_hand(as_glm(nth_model(fit, 2))))
  }
})

test_that("ebic() runs from BIC to EBIC, and a stopped search keeps it", {
  objective <- function(ic) hglm_fss(mpg ~ ., data = mtcars, ic = ic)$search$objective
  expect_equal(c(objective(ebic(0)), objective(ebic())), c(objective("BIC"), objective("EBIC")))
  search <- function(...) hglm_fss(mpg ~ .^2, data = mtcars[1:7], ic = ebic(0.3, 500), ...)
  expect_warning(stopped <- search(control = hglm_control(node_limit = 1)), class = "hglmfss_not_optimal")
  expect_equal(hglm_resume(stopped)$search$objective, search()$search$objective)
})

test_that("update() keeps ebic(), or replaces it whole", {
  search <- function(...) hglm_fss(lm(mpg ~ ., mtcars), ...)$search$objective
  fit <- hglm_fss(lm(mpg ~ ., mtcars), ic = ebic(0.3, 500))
  limited <- update(fit, constraints = k_max(1))
  expect_equal(limited$search$objective, search(ic = ebic(0.3, 500), constraints = k_max(1)))
  expect_equal(update(fit, ic = "EBIC")$search$objective, search(ic = "EBIC"))
})

test_that("ebic() checks its arguments", {
  expect_input_error(ebic(2), "`gamma` must be one number from 0 to 1")
  expect_input_error(ebic(candidates = 2.5), "`candidates` must be one whole number")
  expect_input_error(hglm_fss(mpg ~ ., data = mtcars, ic = ebic(candidates = 5)), "`candidates` is 5.*10 columns")
  expect_input_error(hglm_fss(carb ~ wt, quasipoisson(), mtcars, ic = ebic()), "does not suit")
})
