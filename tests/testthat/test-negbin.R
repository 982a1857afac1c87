# The AIC of each submodel by glm.nb(), or in the Poisson limit if that is lower. Best first.
by_glm_nb <- function(labels, data) {
  value <- function(kept) {
    formula <- reformulate(c("offset(o)", labels[kept]), "y")
    limit <- AIC(glm(formula, poisson(), data, weights = data$w)) + 2
    fit <- quietly(try(MASS::glm.nb(formula, data, weights = data$w, control = glm.control(1e-10, 30L)), silent = TRUE))
    # Far out, its log-likelihood has lost its digits.
    if (inherits(fit, "negbin") && fit$theta < 1e5) min(AIC(fit), limit) else limit
  }
  sort(vapply(all_subsets(length(labels)), value, 0))
}

test_that("the best models equal brute force over glm.nb()", {
  limits <- 0
  for (seed in seq_len(18L * rounds)) {
    set.seed(seed)
    data <- correlated_data(gaussian(), 3L, n = sample(30:90, 1L))
    n <- nrow(data)
    data <- transform(data, f = sample(letters[1:3], n, TRUE), w = 1, o = 0)
    if (seed %% 2L == 0L) data[c("w", "o")] <- list(sample(3L, n, TRUE), rnorm(n, sd = 0.3))
    mean <- exp(sample(0:4, 1L) + 0.4 * data$x1 + 0.2 * (data$f == "b") + data$o)
    data$y <- rnbinom(n, size = c(0.7, 4, Inf)[[seed %% 3L + 1L]], mu = mean)
    fit <- quietly(hglm_fss(y ~ x1 + x2 + x3 + f + offset(o), "negbin", data, weights = w, n_best = 4))
    expect_identical(fit$search$status, "optimal")
    expect_lt(max(abs(best_models(fit)$ic - by_glm_nb(c("x1", "x2", "x3", "f"), data)[1:4])), 1e-5, label = seed)
    expect_equal(AIC(fit), fit$search$objective, tolerance = 1e-10)
    limits <- limits + is.infinite(fit$theta)
  }
  expect_gt(limits, 0)
})

test_that("of two local minima in theta, the better one is taken", {
  # The large counts look Poisson, and the small ones do not.
  data <- data.frame(g = rep(c("a", "b"), c(12L, 14L)), y = c(2000 + rep(c(-30, 30), 6L), rep(0, 9L), 1, 4, 9, 11, 15))
  profile <- function(log_theta) -2 * sum(dnbinom(data$y, exp(log_theta), mu = ave(data$y, data$g), log = TRUE))
  values <- vapply(seq(-3, 20, 0.05), profile, 0)
  expect_identical(sum(diff(sign(diff(c(values, Inf)))) > 0) >= 2L, TRUE)
  for (extra in c(0, 40)) {
    data$y[[26L]] <- 15 + extra
    best <- min(optimize(profile, c(-3, 3), tol = 1e-9)$objective, profile(Inf))
    expect_equal(AIC(quietly(hglm_fss(y ~ g, "negbin", data))), best + 6, tolerance = 1e-9)
  }
})

quine <- MASS::quine

test_that("a fit has the numbers and the calls of glm.nb()", {
  full <- MASS::glm.nb(Days ~ Eth + Sex + Age + Lrn, quine)
  right <- MASS::stepAIC(full, trace = 0)
  for (fit in list(expect_silent(hglm_fss(full)), hglm_fss(Days ~ ., "negbin", quine))) {
    parts <- c("theta", "SE.theta", "twologlik", "deviance", "null.deviance", "aic")
    expect_equal(unclass(fit)[parts], unclass(right)[parts], tolerance = 1e-4)
    expect_equal(c(BIC(fit), extractAIC(fit)), c(BIC(right), extractAIC(right)))
    expect_equal(summary(fit)$coefficients, summary(right)$coefficients, tolerance = 1e-4)
    expect_equal(predict(fit, quine, se.fit = TRUE), predict(right, quine, se.fit = TRUE), tolerance = 1e-4)
    expect_output(print(fit), "Theta: 1.27")
    expect_equal(AIC(eval(fit$call)), AIC(right))
    refit <- expect_s3_class(as_glm(fit), "negbin")
    expect_equal(anova(update(refit, . ~ Eth), refit), anova(update(right, . ~ Eth), right), tolerance = 1e-6)
    expect_equal(AIC(update(fit, . ~ Eth)), AIC(update(right, . ~ Eth)))
    expect_equal(AIC(update(fit, subset = Days < 40)), AIC(hglm_fss(Days ~ ., "negbin", quine[quine$Days < 40, ])))
  }
  # The fitted family has a known theta.
  expect_null(hglm_fss(Days ~ ., family(fit), quine)[["theta"]])
  second <- nth_model(update(fit, n_best = 2), 2)
  expect_equal(second$theta, MASS::glm.nb(formula(second), quine)$theta, tolerance = 1e-5)
})

test_that("an offset given as an argument stays in the refit's call", {
  insurance <- MASS::Insurance
  insurance$Claims[1:8] <- 3 * insurance$Claims[1:8]
  fit <- hglm_fss(Claims ~ Group + Age, "negbin", insurance, offset = log(Holders))
  right <- MASS::glm.nb(update(formula(fit), . ~ . + offset(log(Holders))), insurance)
  expect_equal(c(AIC(fit), fit$null.deviance), c(AIC(right), right$null.deviance), tolerance = 1e-6)
  expect_equal(AIC(update(as_glm(fit))), AIC(right))
})

test_that("hglm_step() returns a negbin", {
  null <- MASS::glm.nb(Days ~ 1, quine)
  best <- hglm_step(null, ~ (Eth + Sex + Age + Lrn)^3, trace = 0, n_best = 2)
  expect_s3_class(best, class(null), exact = TRUE)
  expect_equal(AIC(best), best_models(best)$ic[[1L]])
  expect_lte(AIC(best), AIC(MASS::stepAIC(null, ~ (Eth + Sex + Age + Lrn)^3, trace = 0)) + 1e-6)
  expect_equal(coef(eval(best$call)), coef(best))
  expect_equal(AIC(nth_model(best, 2)), best_models(best)$ic[[2L]])
  expect_equal(AIC(eval(hglm_search(best)$call)), AIC(best))
  expect_input_error(hglm_step(null, ~Eth, scale = 2), "glm.nb\\(\\) does not have")
  fixed <- glm(Days ~ ., family(best), quine)
  expect_equal(AIC(hglm_step(fixed, trace = 0)), AIC(step(fixed, trace = 0)))
})

test_that("the Poisson limit is an answer, and is announced", {
  data <- data.frame(x = 1:30, z = cos(1:30), y = round(exp(0.1 * 1:30)))
  expect_message(fit <- hglm_fss(y ~ ., "negbin", data), "Theta is infinite", class = "hglmfss_note")
  limit <- glm(y ~ x, poisson(), data)
  expect_equal(c(fit$theta, AIC(fit), vcov(fit)), c(Inf, AIC(limit) + 2, vcov(limit)), tolerance = 1e-5)
  expect_equal(coef(as_glm(fit)), coef(limit))
  expect_identical(quietly(update(fit, ic = "BIC"))$theta, Inf)
  expect_s3_class(quietly(hglm_step(MASS::glm.nb(y ~ ., data))), "negbin")
})

test_that("constraints, sizes, ranges, resamples and stopped searches estimate theta too", {
  formula <- Days ~ (Eth + Sex + Age + Lrn)^2
  fit <- hglm_fss(formula, "negbin", quine, select = "columns", n_best = 3)
  for (nodes in c(0, 1, 7)) {
    stopped <- quietly(update(fit, control = hglm_control(node_limit = nodes)))
    expect_lte(stopped$search$bound, AIC(fit))
    expect_equal(best_models(hglm_resume(unserialize(serialize(stopped, NULL)))), best_models(fit))
  }
  expect_equal(best_models(hglm_resume(quietly(update(fit, control = hglm_control(time_limit = 0))))), best_models(fit))
  held <- MASS::glm.nb(Days ~ offset(-0.3 * (Eth == "N")), quine)
  expect_equal(AIC(hglm_fss(Days ~ Eth, "negbin", quine, lower(c(EthN = -0.3)))), AIC(held) + 2)
  sizes <- as.data.frame(hglm_seq(formula = formula, family = "negbin", data = quine))
  expect_equal(min(sizes$AIC), AIC(fit))
  small <- hglm_fss(Days ~ Eth, "negbin", quine)
  expect_equal(coef(update(small, solver = "conic")), coef(small))
  # Each end is at the level, less what the knots give away.
  at_end <- function(end) AIC(MASS::glm.nb(Days ~ offset(end * (Eth == "N")), quine)) - AIC(small)
  expect_true(all(findInterval(vapply(coef_bounds(small)["EthN", ], at_end, 0), c(-1e-6, 1)) == 1L))
  expect_true(all(is.finite(hglm_stability(small, 5, seed = 1)$resamples$oob_deviance)))
})

test_that("a level with no counts is judged by its limit", {
  data <- rbind(quine[c("Days", "Eth")], data.frame(Days = 0, Eth = rep("none", 9L)))
  fit <- quietly(hglm_fss(Days ~ Eth, "negbin", data))
  rest <- MASS::glm.nb(Days ~ Eth, quine)
  expect_identical(coef(fit)[["Ethnone"]], -Inf)
  expect_equal(c(fit$theta, fit$SE.theta, AIC(fit)), c(rest$theta, rest$SE.theta, AIC(rest) + 2), tolerance = 1e-4)
})

test_that("a model in the Poisson limit is compared with others as a negative binomial", {
  data <- data.frame(x = 1:30, y = round(exp(0.1 * 1:30)))
  limit <- quietly(hglm_fss(y ~ x, "negbin", data))
  null <- hglm_fss(y ~ 1, "negbin", data)
  ratio <- AIC(MASS::glm.nb(y ~ 1, data)) - AIC(glm(y ~ x, poisson(), data))
  expect_equal(anova(limit, null)[2L, "LR stat."], ratio)
  expect_equal(MASS::dropterm(limit, test = "Chisq")["x", "LRT"], ratio)
  expect_output(print(summary(as_glm(limit))), "Theta: +Inf")
  expect_equal(simulate(limit, 2, 1), simulate(glm(y ~ x, poisson(), data), 2, 1))
  expect_equal(simulate(null, 2, 1), simulate(MASS::glm.nb(y ~ 1, data), 2, 1))
  expect_identical(summary(null)$theta, null$theta)
})
