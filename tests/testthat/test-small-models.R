# A few columns among many, where the search works upward from the forced ones.

test_that("with more columns than rows, the best models of each small size are those of leaps", {
  skip_if_not_installed("leaps")
  for (seed in seq_len(2L * rounds)) {
    set.seed(seed)
    x <- matrix(rnorm(40L * 110L), 40L) + rnorm(40L)
    data <- data.frame(y = x[, 7L] - x[, 90L] + rnorm(40L, sd = seed), x)
    capture.output(reference <- quietly(leaps::regsubsets(x, data$y, nvmax = 3L, really.big = TRUE)))
    fits <- quietly(hglm_seq(1:3, y ~ ., data = data))
    expect_equal(unname(vapply(fits, deviance, 0)), reference$ress[2:4, 1L])
    expect_identical(unique(as.data.frame(fits)$status), "optimal")
  }
})

test_that("the best three of many skewed columns are those of glm()", {
  families <- list(binomial(), poisson(), binomial("probit"))
  for (seed in seq_len(3L * rounds)) {
    set.seed(seed)
    family <- families[[1L + seed %% 3L]]
    x <- matrix(rexp(150L * 14L)^2 * rbinom(150L * 14L, 1L, 0.4), 150L)
    data <- data.frame(y = draw_y(family, drop(log1p(x) %*% rnorm(14L, sd = 0.5))), x)
    subsets <- unlist(lapply(0:3, combn, x = 14L, simplify = FALSE), recursive = FALSE)
    value <- function(kept) criterion_of(tight_fit(cbind(1, x[, kept]), data$y, family), "AIC")
    fit <- quietly(hglm_fss(y ~ ., family, data, k_max(3)))
    expect_identical(fit$search$status, "optimal")
    expect_equal(AIC(fit), min(vapply(subsets, value, 0)), tolerance = 1e-7)
  }
})
