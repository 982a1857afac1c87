skip_if_not_installed("survival")
withr::local_package("survival")

candidates <- c("x1", "x3", "f", "x1:x3")

test_that("every distribution, kind of censoring and fixed scale has survreg()'s own values", {
  dists <- c("weibull", "exponential", "lognormal", "loglogistic", "gaussian", "logistic", "extreme", "rayleigh")
  responses <- expression(
    Surv(time, status), Surv(time, status, type = "left"), Surv(from, to, type = "interval2")
  )
  for (seed in seq_len(24L * rounds)) {
    set.seed(seed)
    data <- na.omit(class_data())
    kind <- sample(4L, nrow(data), TRUE)
    data$from <- ifelse(kind == 1L, NA, data$time * ifelse(kind == 3L, 0.7, 1))
    data$to <- ifelse(kind == 2L, NA, data$time)
    call <- bquote(survreg(.(responses[[seed %% 3L + 1L]]) ~ 1, data, w, dist = .(dists[[seed %% 8L + 1L]])))
    # Under a scale that is far too small, survreg() itself stops short.
    scale <- if (call$dist %in% c("gaussian", "logistic", "extreme")) 12 else 1.7
    if (seed %% 5L == 0L && !call$dist %in% c("exponential", "rayleigh")) call$scale <- scale
    best <- hglm_step(eval(with_terms(call, candidates)), n_best = 3, trace = 0)
    expect_near(c(AIC(best), best_models(best)$ic), class_brute_force(call, candidates)[c(1L, 1:3)], 1e-5)
    expect_equal(coef(hglm_search(best))[names(coef(best))], coef(best), tolerance = 1e-4)
  }
})

test_that("an aliased column is paid for, as it is in AIC()", {
  labels <- c("x1", "f", "nested", "spare", "f:nested", "x1:spare")
  for (seed in seq_len(4L * rounds)) {
    set.seed(seed)
    data <- transform(na.omit(class_data()), nested = interaction(f, case), spare = factor(w, 0:3))
    call <- quote(survreg(Surv(time) ~ 1, data))
    k <- c(0.3, 2)[[seed %% 2L + 1L]]
    best <- expect_silent(hglm_step(eval(with_terms(call, labels)), k = k, n_best = 2, trace = 0))
    expect_near(c(best_models(best)$ic[[1L]], AIC(best, k = k)), rep(class_brute_force(call, labels, k = k)[[1L]], 2L))
    expect_near(AIC(nth_model(best, 2), k = k), best_models(best)$ic[[2L]])
  }
})

test_that("a level with no events diverges, and a scale that goes to 0 has no minimum", {
  set.seed(1)
  data <- na.omit(class_data())
  data$status[data$f == "b"] <- FALSE
  call <- quote(survreg(Surv(time, status) ~ 1, data, control = list(maxiter = 200, rel.tolerance = 1e-12)))
  model <- eval(with_terms(call, candidates))
  expect_warning(best <- hglm_step(model, trace = 0), "`fb` .Inf", class = "hglmfss_separation")
  expect_near(best_models(best)$ic, class_brute_force(call, candidates)[[1L]], 1e-4)
  first <- survreg(Surv(time, status) ~ x1, data)
  expect_input_error(hglm_step(first, ~ . + I(log(data$time))), "fitted perfectly")
  # With every time in an interval the likelihood is bounded, and its limit is 1.
  first <- survreg(Surv(time * 0.9, time * 1.1, type = "interval2") ~ x1, data)
  search <- tryCatch(hglm_search(quietly(hglm_step(first, ~ . + log(time)))), hglmfss_unsupported = function(e) e$fit)
  expect_near(search$search$objective, 2 * 3, 1e-5)
  expect_true("1/scale" %in% search$separation$divergent)
})

test_that("current status data have a positive scale, or are refused", {
  set.seed(2)
  data <- transform(na.omit(class_data()), visit = exp(rnorm(155L, 1)))
  call <- quote(survreg(Surv(ifelse(has, NA, visit), ifelse(has, visit, NA), type = "interval2") ~ 1, data))
  data$has <- data$time < data$visit
  best <- hglm_step(eval(with_terms(call, candidates)), trace = 0)
  expect_near(best_models(best)$ic, class_brute_force(call, candidates)[[1L]], 1e-5)
  data$has <- !data$has
  expect_error(hglm_step(quietly(eval(with_terms(call, "x1")))), "no finite scale", class = "hglmfss_unsupported")
})

test_that("a tobit keeps the limits and the distribution that a loop gave it", {
  skip_if_not_installed("AER")
  set.seed(3)
  data <- na.omit(class_data())
  results <- list()
  for (cap in c(1, 3)) {
    kind <- if (cap == 1) "logistic" else "gaussian"
    model <- AER::tobit(y ~ x1 + x3, right = cap, dist = kind, data = data)
    results[[kind]] <- expect_silent(hglm_step(model, y ~ x1 + x3 + f, trace = 0))
  }
  expected <- AER::tobit(reformulate(labels(terms(results$logistic)), "y"), right = 1, dist = "logistic", data = data)
  expect_equal(AIC(update(results$logistic)), AIC(expected))
  expect_equal(anova(results$logistic)$Deviance, anova(expected)$Deviance)
})

test_that("a parametric survival model that is not convex is refused, with the reason", {
  refused <- function(model, reason, ...) expect_error(hglm_step(model, ...), reason, class = "hglmfss_unsupported")
  refused(survreg(Surv(time, status) ~ age, lung, dist = "t"), "not convex")
  refused(survreg(Surv(time, status) ~ age + strata(sex), lung), "several maxima")
  refused(survreg(Surv(time, status) ~ age, lung), "several maxima", ~ . + strata(sex))
  refused(survreg(Surv(time, status) ~ pspline(age), lung), "penalty")
})
