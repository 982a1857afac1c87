skip_if_not_installed("ordinal")

ordinal_step <- function(...) hglm_step(..., trace = 0)
candidates <- c("x1", "x3", "f", "x1:x3")

test_that("every link, structure of thresholds and nominal effect has clm()'s own values", {
  for (seed in seq_len(12L * rounds)) {
    set.seed(seed)
    data <- na.omit(class_data())
    data$grade <- cut(data$y, sample(3:6, 1L))
    data$w[1:8] <- 0
    call <- bquote(ordinal::clm(
      grade ~ 1, data = data, weights = w, link = .(c("logit", "probit", "cloglog", "loglog")[[seed %% 4L + 1L]]),
      threshold = .(c("flexible", "symmetric", "equidistant")[[seed %% 3L + 1L]])
    ))
    if (seed %% 5L == 0L) data$grade <- cut(data$y, quantile(data$y, 0:3 / 3), include.lowest = TRUE)
    if (seed %% 5L == 0L) call$nominal <- ~o
    best <- ordinal_step(eval(with_terms(call, candidates)), n_best = 3)
    expect_near(c(AIC(best), best_models(best)$ic), class_brute_force(call, candidates)[c(1L, 1:3)])
    expect_equal(coef(hglm_search(best))[names(best$beta)], best$beta, tolerance = 1e-5)
    bounds <- coef_bounds(best)[names(best$beta), , drop = FALSE]
    expect_true(all(bounds[, "lower"] <= best$beta & best$beta <= bounds[, "upper"] & is.finite(bounds)))
  }
})

test_that("polr() gives the published table's optimum under each link, and BIC counts the weights", {
  labels <- c("Infl", "Type", "Cont", "Infl:Type", "Infl:Cont", "Type:Cont")
  for (method in c("logistic", "probit", "cloglog", "loglog")) {
    call <- quote(MASS::polr(Sat ~ 1, MASS::housing, Freq, method = method, control = list(reltol = 1e-14)))
    model <- MASS::polr(Sat ~ (Infl + Type + Cont)^2, MASS::housing, Freq, method = method)
    expect_near(AIC(ordinal_step(model)), class_brute_force(call, labels)[[1L]])
  }
  expect_near(best_models(ordinal_step(model, ic = "BIC"))$ic, class_brute_force(call, labels, k = log(1681))[[1L]])
  expected <- AIC(ordinal_step(model))
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  expect_near(AIC(ordinal_step(update(model, model = FALSE))), expected)
})

test_that("separation and an empty category are judged by their limits, and said to be", {
  set.seed(1)
  data <- na.omit(class_data())
  data$is_top <- data$grade == levels(data$grade)[[4L]] & data$f == "a"
  call <- quote(ordinal::clm(grade ~ 1, data = data))
  model <- quietly(eval(with_terms(call, c("x1", "x3", "is_top"))))
  expect_match(capture_warnings(best <- ordinal_step(model)), "no finite estimate for `is_topTRUE` .Inf", all = FALSE)
  expect_near(best_models(best)$ic, class_brute_force(call, c("x1", "x3", "is_top"))[[1L]], 1e-4)

  expected <- class_brute_force(call, candidates)[[1L]]
  data$grade <- factor(data$grade, c(levels(data$grade), "none"))
  expect_near(AIC(expect_silent(ordinal_step(eval(with_terms(call, candidates))))), expected)
  model <- quietly(MASS::polr(grade ~ x1 * x3 + f, data))
  expect_warning(best <- ordinal_step(model), "log P.none", class = "hglmfss_separation")
  expect_near(c(best_models(best)$ic, AIC(best)), rep(expected + 2, 2L), 1e-2)
})

test_that("the last retry of polr() starts at the proven values, even beside empty categories", {
  set.seed(4)
  data <- transform(na.omit(class_data()), grade = cut(y, c(-Inf, -9, -1, 0, 1e-9, 1, 9, Inf)))
  best <- quietly(ordinal_step(MASS::polr(grade ~ x1 + x3 + f, data)))
  start <- retries(best, hglm_search(best))[[2L]]$start
  unmoved <- MASS::polr(formula(best), data, start = start, control = list(maxit = 0))
  expect_near(AIC(unmoved), best_models(best)$ic, 1e-4)
})

test_that("a resample draws the individuals that the weights count", {
  people <- MASS::housing[rep(1:72, MASS::housing$Freq), ]
  models <- list(MASS::polr(Sat ~ Infl * Cont, MASS::housing, Freq), MASS::polr(Sat ~ Infl * Cont, people))
  drawn <- lapply(models, function(model) hglm_stability(ordinal_step(model), 5, seed = 1))
  expect_equal(drawn[[1L]][c("coefficients", "resamples")], drawn[[2L]][c("coefficients", "resamples")])
})

test_that("an ordinal model that is not convex is refused, with the reason", {
  refused <- function(model, ...) expect_error(hglm_step(model, ...), "not convex", class = "hglmfss_unsupported")
  refused(MASS::polr(rating ~ temp, ordinal::wine, method = "cauchit"))
  refused(ordinal::clm(rating ~ temp, data = ordinal::wine, link = "cauchit"))
  refused(ordinal::clm(rating ~ temp, ~contact, data = ordinal::wine))
  model <- ordinal::clm(rating ~ temp, data = ordinal::wine)
  expect_error(hglm_step(model, constraints = lower(c(temp = 0))), "only a GLM", class = "hglmfss_unsupported")
  expect_input_error(hglm_fss(model), "use hglm_step")
})
