skip_if_not_installed("survival")
withr::local_package("survival")

step_quietly <- function(...) hglm_step(..., trace = 0)

test_that("the best few are those of enumeration, with ties, strata, weights, late entry and dependent columns", {
  for (seed in seq_len(24L * rounds)) {
    set.seed(seed)
    data <- survival_data(ties = sample(c(4, 15, Inf), 1L), p = 3L)
    data$sum <- data$x1 - 2 * data$x2
    data$by_stratum <- sqrt(data$g)
    labels <- c(
      "x1", "x2", "x3", "f", sample(c("sum", "by_stratum", "x1:f", "x2:x3"), 1L),
      if (seed %% 2L == 0L) "strata(g)", if (seed %% 5L == 0L) "offset(o)"
    )
    response <- if (seed %% 3L == 0L) quote(Surv(time, status)) else quote(Surv(entry, time, status))
    formula <- reformulate(labels, response)
    if (seed %% 4L < 2L) data$w <- 1
    model <- suppressWarnings(coxph(formula, data, weights = w, ties = sample(c("efron", "breslow"), 1L)))
    model$call$ties <- model$method
    k <- sample(c(0.5, 2, 4), 1L)
    best <- quietly(step_quietly(model, k = k, n_best = 4))
    values <- cox_brute_force(model, k)
    expect_s3_class(best, "coxph")
    expect_equal(extractAIC(best, k = k)[[2L]], values[[1L]], tolerance = 1e-8, info = seed)
    # Selections with one span count once.
    expect_equal(best_models(best)$ic, values[c(TRUE, diff(values) > 1e-7)][1:4], tolerance = 1e-8, info = seed)
    expect_identical(hglm_search(best)$search$status, "optimal")
  }
})

test_that("a monotone likelihood is judged by its limit, and said to be one", {
  for (seed in seq_len(10L * rounds)) {
    set.seed(seed)
    data <- survival_data(n = 50, p = 3L, ties = sample(c(10, Inf), 1L))
    data$status[data$f == "b"] <- 0L
    data$early <- data$time <= sort(data$time[data$status == 1L])[[3L]] & data$status == 1L & data$f == "a"
    model <- suppressWarnings(coxph(Surv(time, status) ~ x1 + x2 + x3 + f + early, data))
    best <- quietly(step_quietly(model))
    least <- cox_brute_force(model, is_independent = any(data$early))[[1L]]
    expect_equal(hglm_search(best)$search$objective, least, tolerance = 1e-7, info = seed)
    expect_identical(hglm_search(best)$coefficients[["fb"]], -Inf)
  }
  data$early <- NULL
  model <- suppressWarnings(coxph(Surv(time, status) ~ x1 + f, data))
  expect_warning(
    withCallingHandlers(step_quietly(model), simpleWarning = function(warning) invokeRestart("muffleWarning")),
    "monotone likelihood, and no finite estimate for `fb` \\(-Inf\\)", class = "hglmfss_separation"
  )
  expect_match(capture_messages(hglm_step(model, k = 1000)), "full model has a monotone likelihood", all = FALSE)
})

test_that("a covariate that gives the order of the events has a likelihood of 1 in the limit", {
  set.seed(1)
  data <- survival_data()
  data$leak <- data$time
  model <- suppressWarnings(coxph(Surv(time, status) ~ x1 + x2 + leak, data))
  search <- hglm_search(quietly(step_quietly(model)))
  expect_identical(search$search$status, "optimal")
  expect_equal(search$search$objective, 2, tolerance = 1e-6)
  expect_identical(search$coefficients, c(x1 = 0, x2 = 0, leak = -Inf))
})

test_that("an extreme value or a near copy leaves the optimum right", {
  set.seed(2)
  data <- survival_data()
  plain <- coxph(Surv(time, status) ~ x1 + x2 + x3 + x4, data)
  data$copy <- data$x1 + 1e-9 * data$x4
  close <- update(plain, . ~ x1 + copy + x2 + x3)
  search <- hglm_search(quietly(step_quietly(close, k = 0)))
  expect_equal(search$search$objective, -2 * plain$loglik[[2L]], tolerance = 1e-7)
  # A censored row that is far out on the safe side is as good as absent.
  row <- which(data$status == 0L)[[1L]]
  without <- coxph(Surv(time, status) ~ x1, data[-row, ])
  data$x1[[row]] <- -1e12 * sign(coef(without))
  search <- hglm_search(quietly(step_quietly(suppressWarnings(coxph(Surv(time, status) ~ x1, data)), k = 0)))
  expect_equal(search$search$objective, -2 * without$loglik[[2L]], tolerance = 1e-8)
})

test_that("conditional logistic models keep their class, with one case in a set or several", {
  set.seed(3)
  data <- survival_data(n = 120)
  data$set <- rep(1:30, each = 4L)
  data$case <- as.integer(ave(data$x1 + rlogis(120), data$set, FUN = rank) == 4)
  data$matched <- poly(data$set, 2L)
  model <- clogit(case ~ x1 + x2 + x3 + f + matched + strata(set), data)
  best <- step_quietly(model)
  expect_s3_class(best, c("clogit", "coxph"), exact = TRUE)
  expect_equal(AIC(best), cox_brute_force(update(model, . ~ . - matched))[[1L]])
  expect_equal(coef(eval(best$userCall)), coef(best))
  expect_output(print(best), "clogit\\(")
  expect_output(print(step_quietly(model, k = 1000)), "Null model")

  data$case[data$x2 > 1] <- 1L
  for (method in c("efron", "approximate", "exact")) {
    model <- clogit(case ~ x1 + x2 + x3 + f + strata(set), data, method = method)
    expect_equal(AIC(step_quietly(model)), cox_brute_force(model)[[1L]])
  }
  data$time <- ceiling(4 * data$time)
  model <- coxph(Surv(time, status) ~ x1 + x2 + x3 + f + strata(g), data, ties = "exact")
  expect_equal(best_models(step_quietly(model, n_best = 3))$ic, cox_brute_force(model)[1:3])
  model <- update(model, . ~ . + offset(o))
  expect_equal(AIC(step_quietly(update(model, . ~ strata(g) + offset(o)), formula(model))), AIC(step_quietly(model)))
})

test_that("BIC counts events, and the null model is a candidate", {
  model <- coxph(Surv(time, status) ~ age + sex + ph.ecog + wt.loss + meal.cal, lung)
  best <- step_quietly(model, ic = "BIC")
  expect_equal(hglm_search(best)$search$objective, BIC(best))
  expect_equal(best$anova$AIC, c(BIC(model), BIC(best)))
  expect_identical(best$n, model$n)
  expect_identical(hglm_search(step_quietly(model, k = log(model$nevent)))$settings$ic, "BIC")
  null <- step_quietly(model, k = 100)
  expect_s3_class(null, "coxph.null")
  expect_equal(extractAIC(null)[[2L]], -2 * model$loglik[[1L]])
  expect_identical(best_models(null)$terms, "1")
})

test_that("scope, splines, interactions with strata and constraints on the selection work", {
  set.seed(4)
  data <- survival_data(n = 150, ties = 40)
  full <- coxph(Surv(time, status) ~ splines::ns(x1, 3) + x2 + x3 + f + strata(g) + x2:strata(g) + x3:f, data)
  null <- coxph(Surv(time, status) ~ strata(g), data)
  for (k in c(0.3, 2)) {
    best <- step_quietly(null, formula(full), k = k)
    expect_equal(extractAIC(best, k = k)[[2L]], cox_brute_force(full, k)[[1L]])
    expect_equal(extractAIC(step_quietly(full, k = k), k = k), extractAIC(best, k = k))
  }
  expect_true("strata(g)" %in% attr(terms(step_quietly(null, ~ x3 + x4)), "term.labels"))
  model <- coxph(Surv(time, status) ~ x1 + x2 + x3 + x4, data)
  best <- step_quietly(model, list(lower = ~x4), k = 0.1, constraints = c(k_max(3), requires("x1", "x2")))
  allows <- function(labels) "x4" %in% labels && length(labels) <= 3L && ("x2" %in% labels || !"x1" %in% labels)
  expect_equal(extractAIC(best, k = 0.1)[[2L]], cox_brute_force(model, 0.1, allows)[[1L]])
  expect_error(step_quietly(model, constraints = lower(c(x1 = 0))), "lower\\(\\)", class = "hglmfss_unsupported")
  expect_input_error(step_quietly(model, ~ . + strata(g)), "`strata\\(g\\)` is never a candidate")
  expect_input_warning(step_quietly(model, ~ . + cluster(g)), "`cluster\\(g\\)`, which is not used")
})

test_that("a limit on the size is kept among many columns", {
  set.seed(5)
  data <- survival_data(n = 30, p = 32L)
  model <- coxph(Surv(time, status) ~ 1, data)
  labels <- paste0("x", 1:32)
  best <- quietly(step_quietly(model, reformulate(labels), k = 0, constraints = k_max(2)))
  fit <- function(pair) {
    coxph.fit(as.matrix(data[pair]), model$y, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL)
  }
  expect_equal(best$loglik[[2L]], max(combn(labels, 2L, function(pair) fit(pair)$loglik[[2L]])))
})

test_that("the refit has the model's clusters, rows and treatment of nearly tied times", {
  model <- coxph(Surv(time, status) ~ age + sex + ph.ecog + meal.cal + cluster(inst), lung, subset = age > 45)
  best <- step_quietly(model)
  rows <- na.omit(lung[lung$age > 45, c("time", "status", "age", "sex", "ph.ecog", "meal.cal", "inst")])
  expect_equal(vcov(best), vcov(coxph(formula(best), rows, cluster = inst)))
  expect_equal(coef(update(best)), coef(best))
  expect_length(predict(best, lung[1:3, ]), 3L)
  expect_s3_class(survfit(best), "survfit")

  set.seed(6)
  data <- survival_data(ties = 5)
  data$time <- data$time + 1e-11 * seq_len(70)
  values <- vapply(c(TRUE, FALSE), function(timefix) {
    model <- coxph(Surv(time, status) ~ x1 + x2 + x3, data, timefix = timefix)
    value <- hglm_search(step_quietly(model))$search$objective
    expect_equal(value, cox_brute_force(model)[[1L]])
    value
  }, 0)
  expect_gt(abs(diff(values)), 0.1)
})

test_that("a search resumes, lists its runners-up and is resampled", {
  set.seed(7)
  data <- survival_data(n = 200, p = 25L, effect = 0.15)
  model <- coxph(reformulate(c(paste0("x", 1:25), "strata(g)"), quote(Surv(entry, time, status))), data)
  whole <- step_quietly(model, n_best = 5)
  expect_warning(
    stopped <- step_quietly(model, n_best = 5, control = hglm_control(node_limit = 2)), class = "hglmfss_not_optimal"
  )
  resumed <- hglm_resume(unserialize(serialize(stopped, NULL)))
  expect_equal(coef(resumed), coef(whole))
  expect_equal(best_models(resumed), best_models(whole))
  expect_equal(AIC(nth_model(whole, 3)), best_models(whole)$ic[[3L]])
  expect_equal(sum(best_models(whole)$weight), 1)
  expect_equal(max(quietly(term_weights(whole))), 1)

  search <- hglm_search(whole)
  expect_output(print(search), "AIC: .* events.*proven best")
  expect_equal(AIC(update(model, formula(search))), AIC(whole))
  expect_equal(update(search, ic = "BIC")$search$objective, BIC(step_quietly(model, ic = "BIC")))
  expect_input_error(update(search, data = data), "can change only")
  withr::local_pdf(NULL)
  expect_identical(ncol(plot(search)), 5L)
  expect_error(as_glm(whole), "not from a generalized", class = "hglmfss_unsupported")
  bounds <- coef_bounds(whole)
  expect_true(all(is.finite(bounds) & bounds[, 1L] <= coef(search) & coef(search) <= bounds[, 2L]))
})

test_that("Cox searches stored in format 2 open and resume", {
  stored <- readRDS(test_path("stored", "format-2-cox.rds"))
  for (stopped in stored) {
    search <- hglm_search(stopped)
    expect_identical(search$search$status, "node_limit")
    expect_equal(best_models(quietly(hglm_resume(stopped))), best_models(update(search, control = hglm_control())))
  }
  expect_s3_class(quietly(hglm_resume(stored$matched)), "clogit")
})

test_that("a resample is the selection on its rows, and matched sets are drawn whole", {
  draw <- function(count) {
    seed <- withr::with_seed(1, sample.int(.Machine$integer.max, 1L))
    withr::with_seed(seed, sample.int(count, count, replace = TRUE))
  }
  model <- coxph(Surv(time, status) ~ karno + age + diagtime + celltype + strata(trt), veteran)
  stability <- hglm_stability(step_quietly(model), times = 1, seed = 1)
  rows <- draw(nrow(veteran))
  own <- step_quietly(update(model, data = veteran[rows, ]))
  expect_equal(stability$coefficients[1L, names(coef(own))], coef(own), tolerance = 1e-6)
  others <- update(own, data = veteran[-rows, ], init = coef(own), iter.max = 0)
  expect_equal(stability$resamples$oob_deviance, -2 * others$loglik[[2L]] / others$n, tolerance = 1e-6)

  model <- clogit(case ~ spontaneous + induced + strata(stratum), infert)
  stability <- hglm_stability(step_quietly(model), times = 1, seed = 1)
  sets <- split(infert, infert$stratum)[draw(83L)]
  drawn <- do.call(rbind, Map(function(set, index) transform(set, stratum = index), sets, seq_along(sets)))
  own <- clogit(case ~ spontaneous + induced + strata(stratum), drawn)
  expect_equal(stability$coefficients[1L, ], coef(own), tolerance = 1e-6)
})

test_that("data far from zero are recognised as the model's own, and a change to them is not", {
  data <- transform(veteran, z = karno / 10 + 20000, enrolled = as.POSIXct("2024-01-01", "UTC") + karno)
  for (formula in c(Surv(time, status) ~ z + I(z^2) + I(z^3) + age, Surv(time, status) ~ karno + enrolled + age)) {
    model <- coxph(formula, data)
    search <- hglm_search(quietly(step_quietly(model)))$search
    expect_lte(search$objective, AIC(coxph(Surv(time, status) ~ karno, data)) + 1e-4)
    data$age[[1L]] <- data$age[[1L]] + 1
    expect_input_error(hglm_step(model), "gone or have changed")
  }
})

test_that("if coxph() fails on the best model, the error has the search", {
  set.seed(1)
  data <- data.frame(time = rexp(30), status = rbinom(30, 1, 0.7), x = rnorm(30))
  data <- transform(data, entry = time - 0.3, leak = time)
  direct <- try(suppressWarnings(coxph(Surv(entry, time, status) ~ leak, data)), silent = TRUE)
  skip_if_not(inherits(direct, "try-error"), "this coxph() does not overflow")
  model <- coxph(Surv(entry, time, status) ~ x, data)
  error <- expect_error(quietly(hglm_step(model, ~ x + leak)), "~ leak,.*`fit`", class = "hglmfss_unsupported")
  # The times order the events perfectly, so only the penalty is left.
  expect_equal(error$fit$search$objective, 2, tolerance = 1e-6)
})

test_that("what cannot be proven is refused by name", {
  refused <- function(model, pattern, ...) expect_error(hglm_step(model, ...), pattern, class = "hglmfss_unsupported")
  refused(coxph(Surv(time, status) ~ age + frailty(inst), lung), "frailty\\(inst\\)")
  refused(coxph(Surv(time, status) ~ pspline(age), lung), "pspline\\(age\\)")
  refused(coxph(Surv(time, status) ~ ridge(age, sex, theta = 1), lung), "ridge\\(")
  refused(coxph(Surv(time, status) ~ tt(age), lung, tt = function(x, t, ...) x * t), "tt\\(age\\)")
  refused(coxph(Surv(time, status) ~ sex, lung), "pspline\\(age\\)", ~ . + pspline(age))
  refused(coxph(Surv(time / 2, time, status) ~ age, lung[1:40, ], ties = "exact"), "exact method")
  states <- transform(veteran, state = factor(status * trt), id = seq_along(time))
  refused(coxph(Surv(time, state) ~ age, states, id = id), "multi-state")
  expect_input_error(hglm_step(coxph(Surv(time, 0 * status) ~ age, veteran)), "no events")
  model <- coxph(Surv(time, status) ~ age + karno, states)
  expect_input_error(hglm_step(model, scale = 2), "`scale`")
  expect_input_error(hglm_fss(model), "use hglm_step")
  states$age <- rev(states$age)
  expect_input_error(hglm_step(model), "gone or have changed")
})

test_that("the frame is the model's own, whatever its data are called or lack", {
  near <- transform(veteran, time = ceiling(time / 30) + seq_along(time) %% 3 * 1e-10)
  shared <- Surv(time, status) ~ age + log(karno) + prior + strata(trt)
  models <- c(
    list(coxph(Surv(time, status) ~ age + sex + wt.loss, lung), coxph(shared, near)),
    lapply(split(veteran, veteran$diagtime > 5), function(part) coxph(shared, part, cluster = celltype, model = TRUE))
  )
  plain <- list(na.omit(lung[c("time", "status", "age", "sex", "wt.loss")]), near, subset(veteran, diagtime <= 5))
  for (index in 1:3) {
    best <- step_quietly(models[[index]], n_best = 2)
    reference <- update(models[[index]], data = plain[[index]])
    expect_equal(AIC(best), cox_brute_force(reference)[[1L]])
    reference <- update(reference, formula(best))
    expect_equal(vcov(best), vcov(reference))
    expect_equal(predict(best, plain[[index]]), predict(reference, plain[[index]]))
    expect_equal(survfit(best)$surv, survfit(reference)$surv)
    expect_equal(AIC(nth_model(best, 2)), best_models(best)$ic[[2L]])
  }
})

test_that("a scope may repeat the model's cluster, or be a model", {
  first <- coxph(Surv(time, status) ~ age + cluster(celltype) + strata(trt), veteran)
  upper <- Surv(time, status) ~ age + karno + diagtime + cluster(celltype) + strata(trt)
  full <- coxph(upper, veteran)
  for (scope in list(upper, full, list(lower = ~ cluster(celltype), upper = full))) {
    expect_equal(vcov(expect_silent(step_quietly(first, scope))), vcov(step_quietly(full)))
  }
  matched <- clogit(case ~ strata(stratum), infert)
  expect_length(coef(expect_silent(step_quietly(matched, case ~ induced + spontaneous + strata(stratum)))), 2L)
  search <- hglm_search(step_quietly(full, list(lower = ~diagtime)))
  expect_identical(names(which(acoef(update(search, constraints = k_max(1))))), "diagtime")
})

test_that("interactions with strata have R's value under any contrasts", {
  set.seed(8)
  data <- transform(survival_data(n = 150), g = factor(g))
  for (kept in 2:1) {
    contrasts(data$f, kept) <- contr.poly(3L)
    model <- coxph(Surv(time, status) ~ (x1 + f) * strata(g) + x2, data)
    best <- expect_silent(step_quietly(model, k = 0.2, n_best = 3))
    expect_equal(best_models(best)$ic, cox_brute_force(model, 0.2)[1:3])
  }
})

test_that("the checks of the data apply to Cox models and to their strata", {
  data <- transform(veteran, text = replace(as.character(karno + 0.5), 2L, "n/a"), site = c("North", "north ")[trt])
  expect_input_error(step_quietly(quietly(coxph(Surv(time, status) ~ age + text, data))), "`text` looks like numbers")
  for (keeps in c(FALSE, TRUE)) {
    model <- coxph(Surv(time, status) ~ age + strata(site, prior), data, model = keeps)
    expect_input_warning(step_quietly(model), "`site` has levels that differ only")
  }
  data$site <- c("North", "n/a")[data$trt]
  expect_input_warning(step_quietly(coxph(Surv(time, status) ~ age + strata(site), data)), "`site` has the level")
  attr(data$karno, "labels") <- c(unknown = 99)
  expect_input_warning(step_quietly(coxph(Surv(time, status) ~ age + karno, data)), "`karno` has value labels")
})

test_that("terms in any order, strata only in an interaction and lost levels leave the model no worse", {
  set.seed(9)
  data <- transform(survival_data(n = 200), g = factor(g), trend = f, summed = f)
  contrasts(data$trend, 1L) <- contr.poly(3L)
  contrasts(data$summed) <- contr.sum(3L)
  data$time <- data$time / exp(2 * (data$f == "b") * (data$g == 1L))
  models <- list(
    coxph(Surv(time, status) ~ x1:x2 + x2 + x1 + strata(g), data),
    coxph(Surv(time, status) ~ x1 + trend:strata(g), data),
    coxph(Surv(time, status) ~ x1 + summed, data, subset = f != "c")
  )
  for (model in models) {
    best <- quietly(step_quietly(model))
    expect_lte(AIC(best), AIC(model) + 1e-6)
    expect_equal(best_models(best)$ic, AIC(best))
  }
})

test_that("a stratified search of format 2 is refitted where survival is not attached", {
  skip_if_not_installed("callr")
  again <- function(path) lapply(readRDS(path), function(own) suppressWarnings(hglmfss::hglm_resume(own))$coefficients)
  path <- normalizePath(test_path("stored", "format-2-cox.rds"))
  expect_equal(callr::r(`environment<-`(again, globalenv()), list(path)), again(path))
})
