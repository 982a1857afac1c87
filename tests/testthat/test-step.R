exact_step <- function(...) hglm_step(..., trace = 0)

term_set <- function(model) sort(labels(terms(model)))

# nolint start: object_usage_linter. lintr cannot see the helpers.
# The lowest extractAIC() among the models of `labels` that keep their margins and `is_allowed`.
lowest_by_update <- function(model, labels, k = 2, scale = 0, is_allowed = function(kept) TRUE) {
  is_model <- function(kept) (all(kept) || !any(kept) || keeps_margins(labels, kept)) && is_allowed(labels[kept])
  fixed <- c(attr(terms(model), "intercept"), rownames(attr(terms(model), "factors"))[attr(terms(model), "offset")])
  value <- function(kept) {
    call <- update(model, reformulate(c(fixed, labels[kept]), "."), evaluate = FALSE)
    extractAIC(quietly(eval(call, environment(terms(model)))), scale, k)[[2L]]
  }
  min(vapply(Filter(is_model, all_subsets(length(labels))), value, 0))
}
# nolint end

test_that("the result is the model that step() returns, where that is the best", {
  insurance <- transform(MASS::Insurance, noise = sin(seq_along(Claims)))
  models <- list(
    lm(mpg ~ ., mtcars), lm(mpg ~ wt + qsec + drat, mtcars, subset = cyl > 4, weights = carb, x = TRUE),
    aov(yield ~ block + N + P + K, npk), lm(mpg ~ 0 + factor(cyl) + poly(wt, 2) + drat, mtcars),
    glm(cbind(ncases, ncontrols) ~ agegp + tobgp * alcgp, binomial, esoph),
    glm(Claims ~ noise + District + Age + offset(log(Holders)), "poisson", insurance),
    glm(Claims ~ noise + District + Age, poisson(), insurance, offset = log(Holders), maxit = 50),
    glm(breaks ~ wool + tension, data = warpbreaks, contrasts = list(tension = "contr.sum"))
  )
  for (model in models) {
    best <- exact_step(model)
    expected <- step(model, trace = 0)
    expect_identical(class(best), class(model))
    expect_identical(setdiff(names(best), names(expected)), "hglm_step")
    parts <- setdiff(names(expected), c("anova", "call", "formula", "terms", "model"))
    expect_equal(unclass(best)[parts], unclass(expected)[parts])
    ends <- function(table) unname(as.matrix(table[c(1L, nrow(table)), 4:6]))
    expect_equal(ends(best$anova), ends(expected$anova))
    expect_equal(coef(eval(best$call, globalenv())), coef(best))
  }
  expect_identical(deparse(exact_step(models[[1L]])$call), "lm(formula = mpg ~ wt + qsec + am, data = mtcars)")
})

test_that("each scope, direction, limit and penalty gives the lowest criterion that it allows", {
  set.seed(11)
  labels <- c("x1", "x2", "x3", "f", "x1:x2", "x1:f")
  for (round in seq_len(9L * rounds)) {
    family <- three_families[[round %% 3L + 1L]]
    data <- transform(correlated_data(family, 3L, n = 120L), f = gl(3L, 1L, 120L), w = sample(3L, 120L, TRUE))
    start <- sample(labels[1:4], sample(0:3, 1L))
    lower <- start[runif(length(start)) < 0.4]
    direction <- c("both", "backward", "forward")[[(round - 1L) %/% 3L %% 3L + 1L]]
    steps <- sample(c(1, 2, 1000), 1L)
    k <- sample(c(0.3, 2, log(120)), 1L)
    model <- glm(reformulate(c("1", start), "y"), family, data, w)
    scope <- list(lower = reformulate(c("1", lower)), upper = ~ f * x1 + x2:x1 + x2 + x3)
    is_allowed <- function(kept) {
      all(c(lower, if (direction == "forward") start) %in% kept) && (direction != "backward" || all(kept %in% start)) &&
        length(c(setdiff(kept, start), setdiff(start, kept))) <= steps
    }
    best <- exact_step(model, scope, k, direction = direction, steps = steps)
    value <- extractAIC(best, k = k)[[2L]]
    expect_equal(value, lowest_by_update(model, labels, k, 0, is_allowed))
    expect_lte(value, extractAIC(step(model, scope, 0, direction, 0, steps = steps, k = k), k = k)[[2L]] + 1e-6)
    expect_equal(AIC(eval(hglm_search(best)$call)), AIC(best))
  }
})

test_that("`scope` takes every form that step() takes", {
  null <- lm(Fertility ~ 1, swiss)
  full <- lm(Fertility ~ ., swiss)
  text <- "~ Agriculture + Examination + Education + Catholic + Infant.Mortality"
  scopes <- list(
    formula(full), terms(full), text, full, as.formula(text), list(upper = full), list(lower = null, upper = full),
    list(upper = text, lower = "~ 1")
  )
  for (scope in scopes) expect_identical(term_set(exact_step(null, scope)), term_set(step(full, trace = 0)))
  for (scope in list(NULL, ~1, ~., list(), list(lower = ~Examination), list(lower = ~., upper = ~.))) {
    expect_identical(term_set(exact_step(full, scope)), term_set(step(full, scope, trace = 0)))
  }
  small <- lm(mpg ~ wt + hp, mtcars)
  expect_identical(term_set(exact_step(small, ~ .^2)), c("hp", "wt", "wt:hp"))
  crossed <- lm(mpg ~ wt * drat, mtcars)
  expect_identical(term_set(exact_step(crossed, list(lower = ~ drat:wt), k = 50)), term_set(crossed))
  expect_identical(term_set(exact_step(full, dir = "forward")), term_set(full))
  expect_equal(coef(exact_step(null)), coef(null))
  expect_input_error(exact_step(small, ~ wt + qsec), "lacks the model's `hp`")
  expect_input_error(exact_step(small, list(lower = ~qsec)), "lower `scope` has `qsec`")
  expect_input_error(exact_step(small, list(~1, ~ wt + hp)), "`lower` and `upper`")
  expect_input_error(exact_step(small, 3), "`scope` must be a formula")
  expect_input_error(exact_step(small, ~ . + absent), "`absent` is not among the columns")
  expect_warning(every <- exact_step(null, reformulate(names(swiss))), "`Fertility`, which is not used")
  expect_identical(term_set(every), term_set(step(full, trace = 0)))
  expect_warning(exact_step(small, ~ . + offset(qsec)), "`offset\\(qsec\\)`, which is not", class = "hglmfss_input")
})

test_that("`scale` is the known dispersion", {
  full <- lm(Fertility ~ ., swiss)
  for (scale in c(5, 200, 600)) {
    best <- exact_step(full, k = 3, scale = scale)
    lowest <- lowest_by_update(full, labels(terms(full)), 3, scale)
    expect_equal(c(extractAIC(best, scale, 3)[[2L]], best$anova$Cp[[nrow(best$anova)]]), c(lowest, lowest))
    expect_equal(best_models(best)$ic, lowest)
  }
  counts <- glm(breaks ~ wool * tension, poisson(), warpbreaks)
  expect_identical(term_set(exact_step(counts, scale = 20)), term_set(step(counts, k = 40, trace = 0)))
})

test_that("the other arguments are honoured or refused", {
  full <- lm(mpg ~ wt + qsec + drat, mtcars)
  keep <- function(model, aic) list(rank = model$rank, aic = aic)
  wider <- lm(mpg ~ wt + qsec + disp, mtcars)
  kept <- exact_step(wider, keep = keep, test = "F", use.start = FALSE)$keep
  expect_equal(kept, step(wider, keep = keep, trace = 0)$keep)
  expect_equal(BIC(exact_step(full, ic = "BIC")), brute_force(formula(full), gaussian(), mtcars, "BIC")[[1L]])
  quasi <- glm(breaks ~ wool * tension, quasipoisson(), warpbreaks)
  expect_equal(best_models(exact_step(quasi)), best_models(hglm_fss(quasi, ic = "QAIC")))
  expect_input_error(exact_step(full, k = 3, ic = "BIC"), "either `k` or `ic`")
  expect_input_error(exact_step(full, k = -1), "`k` must be")
  expect_input_error(exact_step(full, direction = "up"), "`direction` must be")
  expect_input_error(exact_step(full, steps = -1), "`steps` must be")
  expect_input_error(exact_step(full, keep = 1), "`keep` must be")
  expect_input_warning(exact_step(full, nbest = 2), "`nbest` has no effect")
  expect_input_warning(best <- exact_step(full, data = mtcars[1:9, ]), "`data` has no effect.*the model's")
  expect_equal(coef(best), coef(step(full, data = mtcars[1:9, ], trace = 0)))
  expect_input_warning(exact_step(full, delta = Inf), "give `n_best`")
  expect_input_warning(hglm_fss(full, delta = Inf), "give `n_best`")
  expect_equal(coef(hglm_step(full, ~., 0, "backward", 0, NULL, 9, 20)), coef(lm(mpg ~ wt, mtcars)))
  expect_equal(coef(hglm_step(full, ~., k = 20, 0, "forward", 0)), coef(full))
  expect_equal(coef(exact_step(full, ~., 20, direction = NULL)), coef(lm(mpg ~ wt, mtcars)))
  expect_input_error(hglm_step(mpg ~ wt), "For a formula, use hglm_fss")
  expect_input_error(hglm_step(hglm_fss(full)), "as_glm")
})

test_that("one message says whether the model is proven, and the search can be taken up", {
  full <- lm(y ~ .^2, hard_data(6L))
  messages <- capture_messages(best <- hglm_step(full, n_best = 4))
  expect_length(messages, 1L)
  expect_match(messages, "proven best: no other that respects the hierarchy of terms has a lower AIC")
  expect_silent(exact_step(full))
  search <- hglm_fss(full, n_best = 4)
  expect_equal(best_models(best), best_models(search))
  expect_equal(quietly(term_weights(best)), quietly(term_weights(search)))
  expect_equal(hglm_stability(best, 3, seed = 1), hglm_stability(search, 3, seed = 1))
  expect_identical(class(nth_model(best, 3)), "lm")
  expect_equal(AIC(nth_model(best, 3)), best_models(best)$ic[[3L]])
  expect_identical(hglm_resume(best), best)
  withr::local_pdf(NULL)
  expect_equal(plot(hglm_search(best), "models"), plot(search, "models"))
  expect_input_error(hglm_search(update(best)), "no longer has the search")

  expect_warning(stopped <- exact_step(full, control = hglm_control(node_limit = 1)), class = "hglmfss_not_optimal")
  resumed <- hglm_resume(unserialize(serialize(stopped, NULL)))
  expect_identical(class(resumed), "lm")
  expect_equal(resumed[c("coefficients", "anova")], best[c("coefficients", "anova")])
  expect_identical(hglm_search(resumed)$search$status, "optimal")
})

test_that("constraints apply, and a winner that the class cannot hold is an error", {
  full <- lm(mpg ~ wt + qsec + drat + hp, mtcars)
  best <- exact_step(full, list(lower = ~drat), constraints = k_max(2))
  expect_equal(coef(best), coef(lm(mpg ~ wt + drat, mtcars)))
  bounded <- exact_step(full, constraints = lower(c(hp = 0, wt = -9)))
  expect_equal(coef(bounded), coef(step(update(full, . ~ . - hp), trace = 0)))
  for (rule in list(lower(c(wt = -3)), c(group_equal(c("qsec", "drat")), include("qsec")))) {
    error <- expect_error(exact_step(full, constraints = rule), "Use hglm_fss", class = "hglmfss_unsupported")
    expect_equal(coef(error$fit), coef(hglm_fss(full, constraints = rule)))
  }
})

test_that("separation and hard starts give what glm() can", {
  full <- quietly(glm(am ~ wt + factor(gear) + drat, binomial(), mtcars))
  warnings <- capture_warnings(best <- exact_step(full))
  expect_match(warnings, "no finite estimate", all = FALSE)
  expect_equal(AIC(best), lowest_by_update(full, labels(terms(full))), tolerance = 1e-5)
  risks <- glm(low ~ smoke + ht + age + ftv, binomial("log"), MASS::birthwt, start = c(-1, 0, 0, 0, 0))
  best <- exact_step(risks)
  x <- model.matrix(risks)
  value <- function(kept) {
    start <- c(-1, double(sum(kept)))
    quietly(glm.fit(x[, c(TRUE, kept), drop = FALSE], risks$y, start = start, family = family(risks)))$aic
  }
  expect_equal(AIC(best), min(vapply(all_subsets(4L), value, 0)), tolerance = 1e-6)
  expect_equal(coef(update(best)), coef(best))
})

test_that("a first model that lacks margins is a candidate, and so is all that step() can reach from it", {
  for (seed in seq_len(6L * rounds)) {
    set.seed(seed)
    data <- data.frame(f = gl(3L, 30L), g = gl(2L, 1L, 90L), x = rnorm(90L), z = rnorm(90L))
    data$y <- as.integer(data$f) + data$x * data$z + (data$g == 1L) * data$z + rnorm(90L)
    first <- lm(list(y ~ f + x:z, y ~ x:z + z:g, y ~ f:g + x:z)[[seed %% 3L + 1L]], data)
    scope <- ~ . + f + g + x + z + x:f
    best <- exact_step(first, scope)
    expect_lte(AIC(best), min(AIC(first), AIC(step(first, scope, trace = 0))) + 1e-6)
    expect_equal(best_models(best)$ic, AIC(best))
    expect_equal(AIC(eval(hglm_search(best)$call)), AIC(best))
    expect_equal(AIC(exact_step(first, scope, steps = 0)), AIC(first))
  }
})

test_that("terms that were kept in their order are refused if that made another model", {
  data <- transform(mtcars, f = factor(cyl), g = factor(am))
  in_order <- function(formula) lm(terms(formula, keep.order = TRUE), data)
  expect_error(exact_step(in_order(mpg ~ wt:hp:f + wt:g)), "keep.order", class = "hglmfss_unsupported")
  expect_equal(AIC(exact_step(in_order(mpg ~ wt:f + f + wt))), AIC(exact_step(lm(mpg ~ wt * f, data))))
})

test_that("a search that stops at once is no worse than its first model, and resumes from there", {
  full <- lm(y ~ .^2, hard_data(8L))
  good <- lm(formula(exact_step(full)), full$model)
  for (control in list(hglm_control(time_limit = 0), hglm_control(node_limit = 0))) {
    stopped <- quietly(exact_step(good, formula(full), n_best = 3, control = control))
    expect_equal(AIC(stopped), AIC(good))
    expect_equal(best_models(hglm_resume(stopped)), best_models(exact_step(good, formula(full), n_best = 3)))
  }
  limited <- quietly(exact_step(good, formula(full), constraints = k_max(1), control = hglm_control(time_limit = 0)))
  expect_lte(limited$rank, 2L)
})

test_that("the table, `keep` and the print have the criterion that was minimised", {
  births <- glm(low ~ age + lwt + factor(race) + smoke + ht + ftv, binomial, MASS::birthwt)
  claims <- glm(Claims ~ (District + Group + Age)^2 + offset(log(Holders)), quasipoisson, MASS::Insurance)
  cars <- lm(mpg ~ ., mtcars)
  cases <- list(
    AICc = list(births, ic = "AICc"), HQC = list(cars, ic = "HQC"), EBIC = list(births, ic = "EBIC"),
    BIC = list(cars, ic = "BIC"), Cp = list(cars, ic = "Cp"), QAIC = list(claims), QBIC = list(claims, ic = "QBIC"),
    "-2 log L / dispersion + 3 df" = list(claims, k = 3),
    "-2 log L / 60 + 2 df" = list(glm(breaks ~ wool * tension, poisson, warpbreaks), scale = 60)
  )
  for (label in names(cases)) {
    best <- do.call(exact_step, c(cases[[label]], keep = function(model, value) list(value = value)))
    first <- do.call(exact_step, c(cases[[label]], steps = 0))
    values <- c(best_models(first)$ic, best_models(best)$ic)
    expect_identical(names(best$anova)[6:7], c("AIC", label))
    expect_equal(best$anova[[7L]], values, tolerance = 1e-6)
    expect_equal(unlist(best$keep), values, tolerance = 1e-6)
    expect_output(print(hglm_search(best)), paste0("\n", label, ": "), fixed = TRUE)
  }
  expect_equal(best_models(best)$ic, -2 * c(logLik(best)) / 60 + 2 * best$rank)
})

test_that("update() of a search keeps the scope beside new constraints", {
  full <- lm(mpg ~ wt + qsec + drat + hp + gear, mtcars)
  search <- hglm_search(exact_step(full, list(lower = ~gear), constraints = k_max(4)))
  expected <- coef(lm(mpg ~ wt + gear, mtcars))
  expect_equal(coef(update(search, constraints = k_max(2)), complete = FALSE), expected)
  expect_equal(coef(eval(update(search, constraints = k_max(2), evaluate = FALSE)), complete = FALSE), expected)
  expect_true(acoef(update(search, . ~ . + am, constraints = NULL))[["gear"]])
  expect_false("gear" %in% names(coef(update(search, . ~ . - gear))))
  crossed <- hglm_search(exact_step(lm(mpg ~ wt + drat * gear, mtcars), list(lower = ~ drat * gear), k = 30))
  expect_true(acoef(update(crossed, . ~ gear + .))[["gear:drat"]])
  near <- hglm_search(exact_step(full, steps = 1))
  expect_identical(sum(acoef(update(near, constraints = include("drat"), ic = 50))), 5L)
})

test_that("names need not be ASCII, whatever their declared encoding", {
  skip_if_not(l10n_info()[["UTF-8"]])
  data <- setNames(mtcars[c("mpg", "wt", "qsec", "drat")], c("mpg", "\u00e2ge", "\u8eab\u9ad8", "drat"))
  Encoding(names(data)) <- "unknown"
  full <- lm(mpg ~ .^2, data)
  expected <- AIC(exact_step(lm(mpg ~ (wt + qsec + drat)^2, mtcars), constraints = include("qsec:wt")))
  expect_equal(AIC(exact_step(full, constraints = include(paste(names(data)[3:2], collapse = ":")))), expected)
})

test_that("`trace = 0` leaves no message of the search", {
  births <- transform(MASS::birthwt, rare = seq_along(low) == 1L)
  expect_silent(exact_step(glm(low ~ lwt + smoke + rare, binomial, births)))
})

test_that("missing values in the scope cost every model the same rows", {
  complete <- na.omit(airquality)
  expected <- lm(Ozone ~ Wind + Temp, complete)
  expect_message(
    best <- exact_step(lm(Ozone ~ 1, airquality, na.action = na.exclude), ~ Solar.R + Wind + Temp, 12),
    "Dropped 5 rows of 116 with missing values in `Solar.R`", class = "hglmfss_note"
  )
  expect_equal(best$anova$AIC[[1L]], extractAIC(lm(Ozone ~ 1, complete), k = 12)[[2L]])
  expect_identical(unname(is.na(residuals(best))), !complete.cases(airquality))
  for (model in list(best, update(best), exact_step(lm(Ozone ~ ., airquality), k = 12))) {
    expect_equal(coef(model), coef(expected))
    expect_equal(add1(model, ~ . + Month), add1(expected, ~ . + Month))
  }
  expect_equal(coef(exact_step(lm(Ozone ~ Wind + Temp - Solar.R, airquality))), coef(expected))
  expect_input_error(exact_step(lm(Temp ~ 1, airquality, na.action = na.fail), ~Solar.R), "missing values in `Solar.R`")
})

test_that("the call reproduces the model, wherever it was made", {
  select <- function(cars, penalty) {
    w <- cars$carb
    kind <- gaussian()
    rounds <- 40
    null <- glm(mpg ~ 1, kind, cars, w, subset = hp < 300, control = list(maxit = rounds))
    hglm_step(null, ~ log(wt) + poly(hp, 2) + qsec + factor(gear), k = penalty, trace = 0)
  }
  groups <- split(mtcars, mtcars$am)
  made <- c(
    lapply(groups, select, 3), lapply(lapply(groups, lm, formula = mpg ~ log(wt) + qsec + drat), exact_step),
    list(exact_step(do.call(lm, list(mpg ~ wt + drat, mtcars))), with(mtcars, exact_step(lm(mpg ~ wt + drat))))
  )
  expect_equal(coef(made[[4L]]), coef(step(lm(mpg ~ log(wt) + qsec + drat, groups[[2L]]), trace = 0)))
  expect_equal(predict(made[[4L]], groups[[2L]]), fitted(made[[4L]]))
  cars <- w <- NULL
  for (model in made) expect_equal(coef(update(model)), coef(model))
  expect_lt(max(nchar(vapply(made, function(model) deparse1(model$call), ""))), 250L)
  skip_if_not_installed("callr")
  refit <- function(models) lapply(models, function(model) stats::coef(stats::update(model)))
  expect_equal(callr::r(`environment<-`(refit, globalenv()), list(made)), lapply(made, coef))
})

test_that("data that are gone or have changed are not mistaken for the model's", {
  cars <- mtcars
  linear <- lm(mpg ~ wt + gear, cars)
  generalized <- glm(mpg ~ wt + gear, data = cars)
  expected <- coef(lm(mpg ~ wt + qsec, mtcars))
  cars$added <- mtcars$qsec
  for (model in list(linear, generalized)) expect_equal(unname(coef(exact_step(model, ~ . + added))), unname(expected))
  cars$qsec <- rev(cars$qsec)
  expect_warning(best <- exact_step(generalized, ~ . + qsec), "`qsec` has changed", class = "hglmfss_input")
  expect_equal(coef(best), expected)
  shifted <- lm(mpg ~ wt + gear, cars, offset = log(hp))
  qsec <- rev(mtcars$qsec)
  for (cars in list(transform(mtcars, wt = rev(wt)), NULL)) {
    expect_equal(coef(update(exact_step(linear))), coef(lm(mpg ~ wt, mtcars)))
    expect_equal(coef(update(exact_step(generalized, ~ . + qsec))), expected)
    expect_equal(predict(exact_step(shifted), mtcars), fitted(lm(mpg ~ wt, mtcars, offset = log(hp))))
    expect_input_error(exact_step(linear, ~ . + qsec), "`qsec` cannot be read")
  }
})
