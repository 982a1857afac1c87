# What a list of models holds, and what the proof's words claim.

printed <- function(fit) paste(trimws(capture.output(print(fit))), collapse = " ")

idle_columns <- function(fit) names(which(acoef(fit) & coef(fit) == 0))

test_that("a list under signs is that of the coherent unconstrained fits", {
  for (seed in 1:6) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- correlated_data(family, 6L, rho = 0.8)
    x <- as.matrix(data[-1L])
    value <- function(kept) {
      fit <- tight_fit(cbind(1, x[, kept]), data$y, family)
      if (coherent(pairs_from(x, 0.5))(replace(double(6L), kept, fit$coefficients[-1L]))) fit$aic else Inf
    }
    all <- sort(vapply(all_subsets(6L), value, 0))
    fit <- hglm_fss(y ~ ., family, data, pairwise_sign_coherence(0.5), delta = 10)
    expect_equal(best_models(fit)$ic, all[all <= all[[1L]] + 10])
  }
})

test_that("a bound on another column does not bring back repeated spans", {
  set.seed(1)
  data <- data.frame(a = gl(2, 50), b = gl(2, 1, 100), z = rnorm(100))
  data$y <- 2 * (data$a == 1 & data$b == 1) + data$z + rnorm(100)
  list_of <- function(...) best_models(hglm_fss(y ~ a * b + z, data = data, hierarchy = FALSE, n_best = 6, ...))
  expect_equal(list_of(constraints = lower(c(z = -100))), list_of())
})

test_that("no model pays for a column at zero, unless a constraint requires it", {
  run <- function(...) quietly(hglm_fss(medv ~ ., data = MASS::Boston, constraints = pairwise_sign_coherence(0.5), ...))
  expect_identical(idle_columns(run(control = hglm_control(node_limit = 20))), character())
  expect_identical(idle_columns(run(ic = 0)), character())
  fits <- hglm_seq(formula = medv ~ ., data = MASS::Boston, constraints = pairwise_sign_coherence(0.5))
  expect_identical(unlist(lapply(fits, idle_columns), use.names = FALSE), character())
  expect_equal(AIC(fits[["12"]]), AIC(fits[["7"]]))
  expect_output(print(fits), "changes nothing: k_max 8, .*13")
  held <- function(...) idle_columns(hglm(mpg ~ wt + hp, data = mtcars, constraints = c(lower(c(hp = 0)), ...)))
  expect_identical(held(), character())
  expect_identical(held(include("hp")), "hp")
  expect_identical(held(group_inout(c("wt", "hp"))), "hp")
})

test_that("the proof says among which models it holds", {
  run <- function(formula = mpg ~ wt + hp, ...) printed(quietly(hglm_fss(formula, data = mtcars, ...)))
  expect_match(run(), "no other has a lower AIC")
  expect_match(run(big_m = 1, constraints = k_max(1)), "no other that satisfies k_max\\(1\\) and big_m = 1 has")
  expect_match(run(mpg ~ wt * hp), "no other that respects the hierarchy of terms has")
  expect_match(run(mpg ~ wt * hp, hierarchy = FALSE), "no other has")
  expect_match(run(mpg ~ wt + factor(cyl)), "no other that takes terms whole has")
})

test_that("columns that ties bar or chain are named", {
  set.seed(1)
  angle <- 0:3 * pi / 4
  x <- matrix(rnorm(1000), 500) %*% rbind(cos(angle), sin(angle)) + rnorm(2000, sd = 0.3)
  data <- data.frame(x, free = rnorm(500), y = 3 * x[, 1L] + rnorm(500))
  expect_message(
    fit <- hglm_fss(y ~ ., data = data, constraints = equal_magnitude(0.5)), "X1, X2, X3, X4.*contradict",
    class = "hglmfss_note"
  )
  expect_identical(fit$barred, paste0("X", 1:4))
  expect_match(printed(fit), "Barred from every model: X1, X2, X3, X4")
  chain <- correlated_data(gaussian(), 7L, n = 500L, rho = 0.8)
  expect_match(printed(hglm_fss(y ~ ., data = chain, constraints = equal_magnitude(0.7))), "Ties chain 7 columns")
  expect_length(hglm_fss(y ~ ., data = chain, constraints = group_equal(1:7))$chained, 0L)
})
