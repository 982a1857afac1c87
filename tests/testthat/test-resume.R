whole <- medium_fit(control = hglm_control(threads = 1))
stopped <- function(...) quietly(medium_fit(control = hglm_control(threads = 1, ...)))

test_that("each limit warns, and leaves a model and a valid bound", {
  limits <- list(node_limit = 20, gap_limit = 3)
  for (status in names(limits)) {
    control <- do.call(hglm_control, setNames(limits[status], sub("gap_limit", "gap", status)))
    expect_warning(fit <- medium_fit(control = control), "not proven best", class = "hglmfss_not_optimal")
    expect_identical(fit$search$status, status)
    expect_lte(fit$search$bound, AIC(whole))
    expect_equal(fit$search$gap, AIC(fit) - fit$search$bound)
  }
  expect_lte(fit$search$gap, 3)
  expect_identical(quietly(medium_fit(control = hglm_control(2, node_limit = 300)))$search$nodes, 300)
  expect_warning(fit <- hard_fit(control = hglm_control(time_limit = 0.2)), "time limit", class = "hglmfss_not_optimal")
  expect_output(print(fit), "not\\s+proven\\s+best")
  expect_true(all(is.na(solution(fit))))
})

test_that("a time limit before the search still gives a model, which can be resumed", {
  set.seed(1)
  data <- simulate_selection("binomial", p = 6, n = 1e5)
  run <- function(...) hglm_fss(y ~ ., binomial(), data, include("x6"), ...)
  fit <- quietly(run(control = hglm_control(time_limit = 0)))
  expect_identical(fit$search$status, "time_limit")
  expect_equal(AIC(fit), AIC(as_glm(fit)))
  expect_equal(coef(hglm_resume(quietly(hglm_resume(fit, hglm_control(time_limit = 0))))), coef(run()))
})

test_that("a search in slices ends where an unbroken one does, with little more work", {
  expect_gt(whole$search$nodes, 1000)
  fit <- stopped(node_limit = 100)
  bounds <- fit$search$bound
  while (fit$search$status != "optimal") {
    fit <- quietly(
      hglm_resume(unserialize(serialize(fit, NULL)), hglm_control(1, node_limit = whole$search$nodes %/% 5))
    )
    bounds <- c(bounds, fit$search$bound)
  }
  expect_equal(coef(fit), coef(whole))
  expect_true(all(diff(bounds) > 0))
  expect_lt(fit$search$nodes, 1.5 * whole$search$nodes)
  expect_identical(hglm_resume(fit), fit)
})

test_that("constraints and the best few survive a resume", {
  run <- function(...) hglm_fss(mpg ~ ., data = mtcars, constraints = combined_constraint(0.5, 0.88), n_best = 5, ...)
  expect_equal(best_models(hglm_resume(quietly(run(control = hglm_control(node_limit = 4))))), best_models(run()))
})

test_that("a damaged or newer state is refused", {
  fit <- stopped(node_limit = 50)
  refuses <- function(fit, pattern) expect_error(hglm_resume(fit), pattern, class = "hglmfss_state")
  refuses(modifyList(fit, list(format_version = 99L)), "format 99.*Update the package")
  refuses(modifyList(fit, list(format_version = NULL)), "no format version")
  refuses(
    modifyList(fit, list(search = list(state = list(open = list(bounds = 1))))),
    "open nodes are missing or damaged"
  )
  refuses(modifyList(fit, list(settings = list(ic = "BIC"))), "not those that were searched")
  path <- withr::local_tempfile()
  refuses(path, "no checkpoint")
  saveRDS(1, path)
  refuses(path, "does not hold a fit")
  saveRDS(fit, path)
  writeBin(readBin(path, "raw", file.size(path) %/% 2), path)
  refuses(path, "is damaged")
})

test_that("fits stored in format 1 open and resume", {
  stored <- readRDS(test_path("stored", "format-1.rds"))
  expect_equal(coef(as_glm(stored$finished)), coef(glm(breaks ~ wool * tension, poisson(), warpbreaks)))
  expect_equal(predict(stored$finished, warpbreaks), predict(as_glm(stored$finished)), tolerance = 1e-7)
  expect_output(print(summary(stored$stopped)), "node limit")
  expect_equal(best_models(hglm_resume(stored$stopped)), best_models(update(stored$stopped, control = hglm_control())))
  expect_output(print(stored$stability), "5 bootstrap samples")
})

test_that("a search of format 1 that pruned wrongly resumes to the right model", {
  stored <- readRDS(test_path("stored", "format-1-faulty.rds"))
  expect_false(stored$without_intercept$models$selected[1L, 1L])
  for (fit in stored) {
    expect_equal(coef(hglm_resume(fit)), coef(update(fit, control = hglm_control())))
  }
})

test_that("fits stored in format 2 open and resume", {
  stored <- readRDS(test_path("stored", "format-2.rds"))
  expect_equal(coef(as_glm(stored$finished)), coef(glm(breaks ~ wool * tension, poisson(), warpbreaks)))
  expect_output(print(stored$tied), "Ties chain 7 columns")
  expect_output(print(stored$numerical), "extreme values in")
  expect_equal(best_models(hglm_resume(stored$stopped)), best_models(update(stored$stopped, control = hglm_control())))
  expect_equal(AIC(quietly(hglm_resume(stored$stepped))), AIC(hglm_fss(mpg ~ ., data = mtcars)))
  for (stopped in readRDS(test_path("stored", "format-2-families.rds"))) {
    expect_identical(stopped$search$status, "node_limit")
    expect_equal(best_models(hglm_resume(stopped)), best_models(update(stopped, control = hglm_control())))
  }
})

test_that("a stop at any count of nodes keeps the intercept", {
  set.seed(3)
  data <- data.frame(matrix(rnorm(100 * 60), 100), y = 50 + rnorm(100))
  for (nodes in c(63:65, 191:193)) {
    fit <- quietly(hglm_fss(y ~ ., data = data, ic = "BIC", control = hglm_control(1, node_limit = nodes)))
    expect_identical(fit$search$status, "node_limit")
    expect_equal(fit$search$objective, BIC(lm(formula(fit), data)))
  }
})

test_that("a stop before the search keeps the constraints", {
  set.seed(1)
  data <- simulate_selection("binomial", p = 6, n = 1e5)
  rules <- c(include("x1:x2"), group_inout(c("x1", "x5")))
  fit <- quietly(hglm_fss(y ~ . + x1:x2, binomial(), data, rules, control = hglm_control(time_limit = 0)))
  expect_true(all(coef(fit)[c("x1", "x2", "x5", "x1:x2")] != 0))
  expect_equal(AIC(fit), AIC(as_glm(fit)))
})

test_that("a stop before the search describes only the signs and ties that its model has", {
  set.seed(1)
  data <- data.frame(matrix(rnorm(1e5 * 8), ncol = 8))
  data$y <- rbinom(1e5, 1, plogis(data$X3 - data$X4 + data$X7))
  rules <- c(
    sign_coherence(c("X1", "X2")), sign_coherence(c("X2", "X3", "X4")), include(c("X3", "X4", "X7")),
    group_equal(c("X5", "X6")), group_equal(c("X7", "X8"))
  )
  run <- function(...) quietly(hglm_fss(y ~ ., binomial(), data, rules, ...))
  fit <- run(control = hglm_control(time_limit = 0))
  expect_identical(fit$search$status, "time_limit")
  expect_identical(fit$barred, character())
  expect_identical(fit$tied, list(c("X7", "X8")))
  expect_identical(fit$binding$column, names(which(coef(fit)[c("X3", "X4")] == 0)))
  expect_length(fit$binding$column, 1L)
  expect_equal(AIC(quietly(hglm_resume(fit))), AIC(run()))
})

test_that("setTimeLimit() raises its own error, and leaves the fit so far", {
  withr::defer(setTimeLimit())
  limited <- function(...) {
    setTimeLimit(elapsed = 1, transient = TRUE)
    on.exit(setTimeLimit())
    hard_fit(control = hglm_control(time_limit = 30, ...))
  }
  expect_error(limited(), gettext("reached elapsed time limit", domain = "R"))
  expect_identical(hglm_last_fit()$search$status, "interrupted")
  skip_if_not_installed("future")
  expect_error(limited(distribute = TRUE), gettext("reached elapsed time limit", domain = "R"))
})

# Starts a hard search in another R process, and waits until it has written a checkpoint.
search_in_background <- function(path, distribute = FALSE, env = parent.frame()) {
  search <- function(data, path, distribute) {
    control <- hglmfss::hglm_control(checkpoint = path, checkpoint_interval = 0.2, time_limit = 60)
    control$distribute <- distribute
    fit <- tryCatch(
      hglmfss::hglm_fss(y ~ .^2, data = data, select = "columns", control = control),
      interrupt = function(interrupt) "interrupt"
    )
    list(fit, hglmfss::hglm_last_fit())
  }
  process <- callr::r_bg(search, list(hard_data(), path, distribute))
  withr::defer(process$kill(), env)
  while (process$is_alive() && !file.exists(path)) Sys.sleep(0.02)
  process
}

test_that("a killed search goes on from its checkpoint", {
  skip_if_not_installed("callr")
  path <- withr::local_tempfile()
  search_in_background(path)$kill()
  saved <- readRDS(path)$search
  resumed <- quietly(hglm_resume(path, hglm_control(node_limit = 500)))$search
  expect_gte(resumed$nodes, saved$nodes + 500)
  expect_gte(resumed$bound, saved$bound)
})

test_that("Ctrl-C is an R interrupt, and leaves the fit so far", {
  skip_if_not_installed("callr")
  skip_on_os("windows")
  for (distribute in c(FALSE, if (requireNamespace("future", quietly = TRUE)) TRUE)) {
    process <- search_in_background(withr::local_tempfile(), distribute)
    Sys.sleep(0.1)
    process$interrupt()
    process$wait()
    result <- process$get_result()
    expect_identical(result[[1L]], "interrupt")
    expect_identical(result[[2L]]$search$status, "interrupted")
    expect_gt(quietly(hglm_resume(result[[2L]], hglm_control(node_limit = 9)))$search$nodes, result[[2L]]$search$nodes)
  }
})

test_that("a long search shows its progress", {
  shown <- capture.output(
    fit <- quietly(hard_fit(control = hglm_control(time_limit = 1.5, progress = TRUE))),
    type = "message"
  )
  expect_match(shown[[1L]], "\\d s, [0-9,]+ nodes, best [0-9.]+, gap [0-9.]+")
})
