# A search shared among the workers of a future plan.
#
# A node is always either in `found$open` or in a running batch, and a batch leaves `running` only
# in the same step that takes in its result or puts its nodes back. So none is ever lost.

search_on_workers <- function(run, earlier) {
  # Most searches end before a worker could start. The others need enough nodes to share.
  found <- earlier
  slice <- 0.25
  repeat {
    found <- search_slice(run, found, min(slice, run$deadline - now()))
    if (found$status != "time_limit" || now() >= run$deadline) {
      return(found)
    }
    if (found$nodes > 0) break
    slice <- 2 * slice
  }
  pool <- list2env(list(found = found, running = list(), failures = 0L, saved = now()))
  status <- tryCatch(share_out(run, pool), interrupt = function(interrupt) "interrupted")
  found <- with_running_batches(pool)
  if (pool$failures > 0L) {
    warn(
      "worker", counted(pool$failures, "future"),
      " failed, and their nodes were searched again or left open: ", pool$reason
    )
  }
  if (status != "interrupted") {
    return(search_in_slices(run, found))
  }
  found[c("status", "best")] <- list(status, refit_models(run$spec, found$models, list(carries_models = TRUE))$best)
  found
}

# Keeps the workers busy until the nodes or a limit run out, or too many futures have failed.
share_out <- function(run, pool) {
  workers <- min(future::nbrOfWorkers(), getOption("hglmfss.batches", 100L))
  show <- progress_line(run$control, 0, run$problem, pool$found$trace)
  shown <- now()
  repeat {
    while (length(pool$running) < workers && can_send(run, pool)) send_batch(run, pool, workers)
    if (length(pool$running) == 0L) {
      return("done")
    }
    if (!receive_batch(run, pool)) Sys.sleep(0.02)
    if (isTRUE(pool$was_interrupted)) {
      return("interrupted")
    }
    if (now() > run$deadline + min(2, run$control$time_limit / 10)) {
      return("late")
    }
    if (now() - shown >= 1) {
      shown <- now()
      report_progress(run, pool, show)
    }
  }
}

# The nodes that are worth a search, lowest bound first.
sendable <- function(run, found) {
  values <- found$models$value
  worst <- min(
    c(values, rep(Inf, run$settings$n_best))[[run$settings$n_best]],
    values[1L] + run$settings$delta, na.rm = TRUE
  )
  bounds <- found$open$bounds
  order(bounds)[seq_len(sum(bounds <= worst - (run$settings$gap %||% -1e-3)))]
}

can_send <- function(run, pool) {
  pool$failures < 3L && !isTRUE(pool$is_stuck) && now() < run$deadline &&
    pool$found$nodes < run$settings$node_limit && length(sendable(run, pool$found)) > 0L
}

send_batch <- function(run, pool, workers) {
  found <- pool$found
  waiting <- sendable(run, found)
  idle <- workers - length(pool$running)
  # Under a long backlog the worst nodes go first, since they finish and so shorten it.
  if (length(waiting) > 2e5) waiting <- rev(waiting)
  # Every other node, so that some are left for the next worker that runs dry.
  taken <- utils::head(waiting[seq(1L, length(waiting), by = idle + (workers > 1L))], 2000L)
  settings <- run$settings
  settings[c("describes", "refuses_separation")] <- FALSE
  settings$nodes <- found$nodes
  settings$node_limit <- found$nodes + ceiling((run$settings$node_limit - found$nodes) / workers)
  is_scarce <- length(waiting) < 4L * workers
  longest <- if (is_scarce) 0.1 * getOption("hglmfss.slice", 5) else getOption("hglmfss.slice", 5)
  settings$seconds <- min(longest * (pool$stretch %||% 1), run$deadline - now())
  batch <- list(open = take_each(found$open, taken), nodes = found$nodes)
  job <- list(spec = run$spec, settings = settings, start = list(models = found$models, open = batch$open))
  batch$future <- ask_future(start_future(quote(search_batch), job), pool)
  if (!is.null(batch$future)) {
    suspendInterrupts({
      pool$running <- c(pool$running, list(batch))
      pool$found$open <- take_each(found$open, -taken)
    })
  }
}

# A future for one of the package's functions, which the worker takes from its own installation.
start_future <- function(name, job) {
  old <- options(future.globals.maxSize = Inf)
  on.exit(options(old))
  expression <- bquote(do.call(get(.(as.character(name)), asNamespace("hglmfss")), job, quote = TRUE))
  future::future(expression, substitute = FALSE, globals = list(job = job), seed = NULL)
}

search_batch <- function(spec, settings, start) {
  result <- checked(allowInterrupts(native_search(spec, settings, start)), c("time_limit", "interrupted"))
  if (is.null(result$failure)) {
    read_search(result, spec)[c("status", "models", "open", "nodes")]
  } else {
    list(status = result$failure)
  }
}

# The value of `code`, or NULL if it fails. The package future would swallow Ctrl-C and R's time limit, so they wait.
ask_future <- function(code, pool) {
  tryCatch(suspendInterrupts(code), error = function(error) {
    if (is_time_limit(error)) stop(error)
    if (inherits(error, "FutureInterruptError") && inherits(future::plan(), "sequential")) pool$was_interrupted <- TRUE
    pool$failures <- pool$failures + 1L
    pool$reason <- conditionMessage(error)
    NULL
  })
}

# Takes in one finished batch, if there is one.
receive_batch <- function(run, pool) {
  for (index in seq_along(pool$running)) {
    batch <- pool$running[[index]]
    result <- ask_future(if (future::resolved(batch$future, timeout = 0.001)) future::value(batch$future) else NA, pool)
    if (!identical(result, NA)) {
      found <- absorb_batch(run, pool, batch, result)
      suspendInterrupts({
        pool$found <- found
        pool$running[[index]] <- NULL
      })
      return(TRUE)
    }
  }
  FALSE
}

# `result` has no `models` if the batch was not searched.
absorb_batch <- function(run, pool, batch, result) {
  found <- pool$found
  found$open <- bind_each(found$open, result$open %||% batch$open)
  searched <- (result$nodes %||% batch$nodes) - batch$nodes
  found$nodes <- found$nodes + searched
  if (searched == 0 && length(result$open$bounds %||% 1) > 0L) pool$stretch <- 2 * (pool$stretch %||% 1)
  # Nodes that no worker will search, or a perfect fit, are for this process to report.
  is_parked <- identical(result$status, "gap_limit") && searched == 0
  if (is_parked || isTRUE(result$status %in% c("numerical", "perfect_fit"))) pool$is_stuck <- TRUE
  # Under the sequential plan the batch runs in this process, and is what sees Ctrl-C.
  if (identical(result$status, "interrupted")) pool$was_interrupted <- TRUE
  same <- c("selected", "value")
  if (!is.null(result$models) && !identical(result$models[same], found$models[same])) {
    wanted <- run$settings[c("n_best", "delta", "carries_models")]
    found[c("models", "best")] <- refit_models(
      run$spec, bind_each(found$models, result$models), wanted
    )[c("models", "best")]
  }
  found
}

# The search so far, with the nodes of the running batches open.
with_running_batches <- function(pool) {
  found <- pool$found
  for (batch in pool$running) found$open <- bind_each(found$open, batch$open)
  found$bound <- min(found$open$bounds, found$models$value, Inf)
  found
}

report_progress <- function(run, pool, show) {
  found <- with_running_batches(pool)
  found$seconds <- pool$found$seconds <- now() - run$origin
  point <- c(found$seconds, found$nodes, c(found$models$value, Inf)[[1L]], found$bound)
  pool$found$trace <- rbind(found$trace, point, deparse.level = 0L)
  if (!is.null(show)) do.call(show, as.list(point))
  is_due <- now() - pool$saved >= run$control$checkpoint_interval
  if (is_due && !is.null(run$control$checkpoint) && !is.null(found$best)) {
    checkpointed_fit(run, found)
    pool$saved <- now()
  }
}
