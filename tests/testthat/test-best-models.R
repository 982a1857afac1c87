test_that("the best models are the head of the brute force", {
  for (seed in 1:9) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- correlated_data(family, 6L, effect = 0.3)
    all <- brute_force(y ~ ., family, data)
    expect_equal(best_models(hglm_fss(y ~ ., family, data, n_best = 10))$ic, all[1:10])
    expect_equal(best_models(hglm_fss(y ~ ., family, data, delta = 4))$ic, all[all <= all[[1L]] + 4])
  }
})

test_that("rows, weights and averages are those of the refitted models", {
  fit <- hglm_fss(case ~ age + parity + induced + spontaneous, binomial(), infert, n_best = 100)
  table <- best_models(fit)
  expect_named(table, c("ic", "delta", "weight", "size", "terms"))
  expect_identical(nrow(table), 16L)
  refits <- lapply(table$terms, function(terms) glm(reformulate(terms, "case"), binomial(), infert))
  weights <- proportions(exp(-vapply(refits, AIC, 0) / 2))
  expect_equal(table$weight, weights)
  expect_equal(term_weights(fit)[["age"]], sum(weights[grepl("age", table$terms)]))
  predictions <- vapply(refits, predict, double(3L), infert[1:3, ], "response")
  expect_equal(predict(fit, infert[1:3, ], "response", average = TRUE), drop(predictions %*% weights), tolerance = 1e-6)
  third <- nth_model(fit, 3)
  expect_equal(coef(third)[acoef(third)], coef(refits[[3L]]), tolerance = 1e-6)
  expect_output(print(third), "model 3 of its search")
  expect_input_error(nth_model(fit, 17), "`rank` must be one whole number from 1 to 16")
  expect_error(predict(fit, average = TRUE, se.fit = TRUE), class = "hglmfss_unsupported")
})

test_that("a cap that cuts the list short is reported", {
  expect_warning(
    fit <- hglm_fss(mpg ~ ., data = mtcars, delta = 5, n_best = 3), "More than 3",
    class = "hglmfss_truncated"
  )
  expect_identical(nrow(best_models(fit)), 3L)
})

test_that("selections with one span count once", {
  for (formula in list(mpg ~ wt + hp + I(2 * wt), mpg ~ wt + poly(hp, 2) + I(2 * wt))) {
    expect_identical(nrow(best_models(hglm_fss(formula, data = mtcars, n_best = 10))), 4L)
  }
})

test_that("the sequence has the best model of every size, and size 0", {
  set.seed(1)
  data <- correlated_data(binomial(), 6L)
  fits <- hglm_seq(formula = y ~ ., family = binomial(), data = data)
  expect_named(fits, as.character(c(1:6, 0L)))
  for (size in 0:6) {
    of_size <- function(fit) if (fit$rank == size + 1L) fit$deviance else Inf
    expect_equal(deviance(fits[[as.character(size)]]), brute_force(y ~ ., binomial(), data, of_size)[[1L]])
  }
  expect_output(table <- print(fits), "each proven.*AIC.*BIC")
  expect_equal(min(table$BIC), BIC(hglm_fss(y ~ ., binomial(), data, ic = "BIC")))
  expect_named(hglm_seq(formula = y ~ ., data = data, constraints = include(1:5)), c("5", "6"))
  expect_input_error(hglm_seq(7, y ~ ., data = data), "from 0 to 6")
  expect_input_error(hglm_seq(y ~ ., data = data), "first argument is `k_seq`")
  limited <- hglm_control(node_limit = 0)
  expect_warning(hglm_seq(2:3, y ~ ., data = data, control = limited), "At size 2 and 3", class = "hglmfss_not_optimal")
})

test_that("a long list, which local search does not find alone, is that of leaps", {
  skip_if_not_installed("leaps")
  for (seed in 1:3) {
    set.seed(seed)
    data <- correlated_data(gaussian(), 26L, n = 150L, effect = 0.15, rho = 0.9)
    all <- summary(leaps::regsubsets(y ~ ., data, nvmax = 26L, nbest = 300L, really.big = TRUE))
    null <- sum((data$y - mean(data$y))^2) / sigma(lm(y ~ ., data))^2 - 150
    expect_equal(
      best_models(hglm_fss(y ~ ., data = data, ic = "Cp", n_best = 300))$ic,
      sort(c(null, all$cp - 2))[1:300]
    )
  }
})

test_that("the proven share of the weight is never above the true one", {
  for (seed in 1:12) {
    set.seed(seed)
    family <- list(gaussian(), binomial(), poisson())[[seed %% 3L + 1L]]
    data <- correlated_data(family, 7L, effect = 0.4)
    data$f <- gl(3L, 1L, nrow(data))
    if (seed %% 4L == 0L) data$copy <- data[[2L]] - data[[3L]]
    constraints <- if (seed %% 5L == 0L) k_max(3)
    ic <- list("AIC", "BIC", "EBIC", "AICc")[[seed %/% 3L %% 4L + 1L]]
    all <- hglm_fss(y ~ ., family, data, constraints = constraints, ic = ic, n_best = 1000)
    expect_equal(listed_share(all), 1)
    limited <- hglm_control(node_limit = 3)
    for (change in list(list(n_best = 1), list(n_best = 20), list(delta = 6), list(n_best = 20, control = limited))) {
      fit <- quietly(do.call(update, c(list(all), change)))
      true <- sum(exp(-(best_models(fit)$ic - best_models(all)$ic[[1L]]) / 2)) * best_models(all)$weight[[1L]]
      for (enough in c(0, 1)) expect_lte(listed_share(fit, enough), true + 1e-6)
      best <- best_models(all)$ic[[1L]]
      expect_gte(whole_weight(fit, best), 1 / best_models(all)$weight[[1L]] - 1e-6)
    }
  }
})

test_that("term_weights() warns unless its models are proven to hold most of the weight", {
  one <- hglm_fss(mpg ~ ., data = mtcars)
  expect_warning(weights <- term_weights(one), "the 1 model kept", class = "hglmfss_partial_weights")
  expect_equal(unname(weights), rep(1:0, c(3L, 7L)))
  expect_silent(term_weights(update(one, n_best = 1024)))
  expect_silent(term_weights(update(one, delta = 10)))
  expect_silent(term_weights(hglm_fss(mpg ~ wt + hp, data = mtcars, n_best = 4)))
  # One model can hold nearly all of it.
  expect_silent(term_weights(hglm_fss(mpg ~ wt + hp, data = mtcars)))
  expect_silent(term_weights(hglm_fss(mpg ~ 1, data = mtcars)))
  # Counting alone cannot show this: there are a million subsets, but the large ones cost too much.
  set.seed(1)
  noise <- data.frame(y = rnorm(500L), matrix(rnorm(1e4), 500L))
  expect_silent(term_weights(hglm_fss(y ~ ., data = noise, ic = 15, delta = 20)))
  withr::local_pdf(NULL)
  expect_silent(plot(one, "models"))
  new <- data.frame(wt = 3, qsec = 18, am = 1)
  expect_input_error(predict(update(one, n_best = 2), new, average = TRUE), "the average of the best models needs")
})
