skip_if_not_installed("survival")
withr::local_package("survival")

# Runs `code` as at the top level, where a model's formula carries no variables with it.
at_top_level <- function(code, data, scope = parent.frame()) {
  assign("patients", data, globalenv())
  withr::defer(suppressWarnings(rm("patients", envir = globalenv())), scope)
  suppressMessages(eval(substitute(code), globalenv()))
}

holds_text <- function(object, text) length(grepRaw(text, serialize(object, NULL))) > 0L

test_that("a saved result has no variable outside the scope", {
  data <- transform(pbc, name = paste0("Patient_", id))
  results <- at_top_level(data = data, lapply(
    list(
      coxph(Surv(time, status == 2) ~ age + sex + log(bili) + strata(edema), patients),
      coxph(Surv(time, status == 2) ~ age + log(bili) + trig, patients, subset = age > 35, cluster = stage),
      lm(albumin ~ age + sex + bili, patients), lm(albumin ~ age + log(bili) + trig, patients),
      lm(patients$albumin ~ patients$bili + patients$trig), glm(patients$albumin ~ patients$bili + patients$trig),
      lm(albumin ~ bili + trig, patients, weights = patients$age), lm(patients[, "albumin"] ~ patients[, "trig"]),
      coxph(Surv(time, status == 2) ~ age + bili, patients, id = name, subset = name != "Patient_1"),
      coxph(Surv(time, status == 2) ~ age + bili + trig, patients, cluster = name),
      coxph(Surv(time, status == 2) ~ age + bili + trig, patients, subset = name != "Patient_1"),
      lm(albumin ~ age + bili + trig, patients, subset = patients$name != "Patient_1"),
      lm(albumin ~ age + bili + trig, patients, subset = which(name != "Patient_1"))
    ),
    hglm_step, k = 10, n_best = 2, trace = 0
  ))
  for (best in results) expect_false(holds_text(best, "Patient_17"))
  expect_true(all(vapply(results[c(2L, 4L)], function(best) is_pinned(best$call$data), NA)))
  rows <- data[!is.na(data$trig), ]
  expect_equal(coef(update(results[[4L]], . ~ . + edema)), coef(lm(albumin ~ age + log(bili) + edema, rows)))
  expect_true(acoef(update(hglm_search(results[[3L]]), . ~ . + edema))[["edema"]])

  rm("patients", envir = globalenv())
  results[[4L]]$call$data <- quote(patients)
  for (best in unserialize(serialize(results, NULL))) {
    second <- nth_model(best, 2)
    expect_equal(AIC(second, k = 10), best_models(best)$ic[[2L]])
    expect_equal(coef(update(second)), coef(second))
  }
})

test_that("a subset whose variables are not carried still applies to other data", {
  data <- transform(pbc, name = paste0("Patient_", id))
  best <- at_top_level(
    data = data, hglm_step(lm(albumin ~ bili + trig, patients, subset = name > "Patient_2"), k = 20, trace = 0)
  )
  expect_true(is_pinned(best$call$data))
  other <- data[300:1, ]
  expect_equal(coef(update(best, data = other)), coef(lm(formula(best), other, subset = name > "Patient_2")))
  again <- suppressMessages(hglm_step(best, scope = ~ . + age, k = 20, trace = 0))
  expect_false(holds_text(again, "Patient_17"))
  expect_identical(nobs(update(again)), nobs(best))
})

test_that("the search that a result holds is whole, and takes little room", {
  set.seed(1)
  data <- data.frame(matrix(rnorm(4e4), 4000L), f = gl(4L, 1L, 4000L))
  data <- transform(data, y = rowSums(data[1:10]) + as.integer(f) + rnorm(4000L))
  models <- at_top_level(data = data, list(lm(y ~ ., patients), glm(y > 2 ~ ., binomial, patients)))
  for (model in models) {
    best <- hglm_step(model, trace = 0)
    expect_lt(length(serialize(best, NULL)) / length(serialize(model, NULL)), 1.2)
    expect_lt(object.size(best) / object.size(model), 1.2)
    direct <- hglm_fss(model)
    parts <- setdiff(names(direct), c("call", "settings", "search", "terms", "formula", "model"))
    expect_equal(unclass(hglm_search(best))[parts], unclass(direct)[parts])
    expect_equal(hglm_search(best)$model, direct$model, ignore_attr = TRUE)
  }
  best$model <- best$data <- NULL
  expect_error(hglm_search(best), "lost its frame", class = "hglmfss_state")
})

test_that("changing a data.table in place changes no result", {
  skip_if_not_installed("data.table")
  for (is_table in c(TRUE, FALSE)) {
    table <- data.table::copy(transform(veteran, noise = replace(sin(time), 5:30, NA)))
    if (is_table) data.table::setDT(table)
    results <- quietly(lapply(hglm_step, k = 6, n_best = 2, X = list(
      coxph(Surv(time, status) ~ karno + age + noise, table), lm(log(time) ~ karno + age + noise, table),
      glm(time ~ karno + age, Gamma("log"), table, na.action = na.fail), coxph(Surv(time, status) ~ karno + age, table)
    )))
    if (is_table) results$search <- hglm_fss(time ~ karno + age, data = table)
    before <- serialize(lapply(results, function(result) hglm_search(result)$model[-1L]), NULL)
    data.table::setorderv(data.table::setDT(table), "age")
    data.table::set(table, 1:50, "karno", 0)
    expect_identical(serialize(lapply(results, function(result) hglm_search(result)$model[-1L]), NULL), before)
    for (result in results) expect_equal(coef(update(result)), coef(result))
  }
})
