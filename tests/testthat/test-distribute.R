skip_if_not_installed("future")

# A search of a second or so, which the first slice does not finish.
long_fit <- function(...) hglm_fss(y ~ .^2, data = hard_data(10), select = "columns", n_best = 300, ...)
on_workers <- function(...) hglm_control(threads = 1, distribute = TRUE, ...)

local_workers <- function(env = parent.frame()) {
  withr::local_options(hglmfss.slice = 0.3, .local_envir = env)
  old <- future::plan(future::multisession, workers = 2L)
  withr::defer(try(future::plan(old), silent = TRUE), env)
}

expected <- best_models(long_fit())

test_that("workers reach the same models, and a limit leaves their nodes open", {
  local_workers()
  expect_equal(best_models(long_fit(control = on_workers())), expected)
  partial <- quietly(long_fit(control = on_workers(time_limit = 0.4)))
  expect_lte(partial$search$bound, expected$ic[[1L]] + 1e-6)
  expect_equal(best_models(hglm_resume(partial)), expected)
})

test_that("the batch of a killed worker is searched again", {
  skip_on_os("windows")
  local_workers()
  worker <- future::value(future::future(Sys.getpid()))
  # The worker dies as it starts a batch.
  future::value(future::future({
    die <- bquote(tools::pskill(.(worker), tools::SIGKILL))
    suppressMessages(trace("search_batch", die, where = asNamespace("hglmfss"), print = FALSE))
  }))
  expect_warning(fit <- long_fit(control = on_workers()), "failed", class = "hglmfss_worker")
  expect_identical(fit$search$status, "optimal")
  expect_equal(best_models(fit), expected)
})

test_that("stability is the same for a seed however it is run", {
  fit <- hglm_fss(mpg ~ ., data = mtcars, constraints = combined_constraint(0.7, 0.85))
  here <- hglm_stability(fit, 12, seed = 1)
  local_workers()
  expect_equal(hglm_stability(fit, 12, seed = 1, control = on_workers()), here)
})
