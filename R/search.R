# Running a search to its end or its limit, and saying how it ended.
#
# A search so far is a list of `status`, `bound`, `nodes`, `seconds`, `trace`, `models`, `open`,
# `design` and `best`. `open` is NULL if the whole tree is still to be searched.

search_settings <- function(settings, control) {
  list(
    solver = settings$solver,
    # One more than the cap shows whether the cap cut anything off.
    n_best = settings$n_best + (settings$delta < Inf),
    delta = settings$delta,
    threads = control$threads,
    gap = if (control$gap > 1e-6) control$gap,
    refuses_separation = settings$separation == "error",
    describes = TRUE,
    carries_models = TRUE
  )
}

# A function that shows one line of progress, or NULL. It adds what it is told to the `trace` so
# far, and has an outlook if it is given the `problem`.
progress_line <- function(control, seconds_before = 0, problem = NULL, trace = NULL) {
  if (control$progress) {
    scale <- if (!is.null(problem)) {
      outlook_scale(problem$settings, sample_size(problem, problem$family), problem$assign)
    }
    function(seconds, nodes, objective, bound) {
      show_progress({
        seconds <- seconds_before + seconds
        # Without a problem this is a sequence, in which each size begins anew.
        if (is.null(problem) && isTRUE(nodes < trace[nrow(trace), "nodes"])) trace <<- NULL
        trace <<- rbind(trace, cbind(seconds, nodes, objective, bound))
        progress_text(trace, scale)
      })
    }
  }
}

# An error of setTimeLimit() must wait for the solver's own check, which can pass it on. So `text` is
# evaluated here.
show_progress <- function(text) {
  suspendInterrupts({
    cat("\r", text, if (!interactive()) "\n", sep = "", file = stderr())
    remembered$has_open_line <- interactive()
  })
}

end_progress_line <- function() {
  if (isTRUE(remembered$has_open_line)) cat("\n", file = stderr())
  remembered$has_open_line <- FALSE
}

solve_problem <- function(problem, control, started, earlier = NULL) {
  on.exit(end_progress_line())
  spec <- solver_spec(problem, started + control$time_limit)
  # Ending a search takes about as many passes over the data and the rules as preparing it did.
  kept_back <- min(now() - started, control$time_limit / 5)
  run <- list(
    problem = problem, control = control, spec = spec, settings = search_settings(problem$settings, control),
    started = started, deadline = started + control$time_limit - kept_back, origin = started - (earlier$seconds %||% 0)
  )
  check_search_memory(problem, control, run$spec)
  run$refusal <- refusal_of_precision(problem, control, run$spec)
  run$settings$refuses_precision <- !is.null(run$refusal)
  run$settings$node_limit <- (earlier$nodes %||% 0) + control$node_limit
  if (!is.null(earlier)) earlier <- vetted_search(earlier, run)
  found <- if (control$distribute) search_on_workers(run, earlier) else search_in_slices(run, earlier)
  if (!found$status %in% c("optimal", "infeasible", "perfect_fit", "interrupted")) found <- with_first_model(run, found)
  if (found$status == "interrupted") {
    fit <- if (!is.null(found$best)) checkpointed_fit(run, found)
    signal_interrupt(fit)
  }
  check_has_model(found, problem)
  if (distribution_of(problem$family)$counts_columns) found <- priced_by_columns(run, found)
  distribution_of(problem$family)$check_found(problem, run$spec, found)
  announce(checkpointed_fit(run, found))
}

# Without a checkpoint there is one slice.
search_in_slices <- function(run, found) {
  if (is.null(run$control$checkpoint)) {
    return(search_slice(run, found, run$deadline - now()))
  }
  interval <- run$control$checkpoint_interval
  last_node <- run$settings$node_limit
  # A search that must be repeatable is cut by its nodes, since each cut changes its course.
  is_counted <- run$control$threads == 1 && last_node < Inf
  slice <- if (is_counted) Inf else interval
  next_slice <- function(found) {
    if (is_counted) run$settings$node_limit <- min(last_node, (found$nodes %||% 0) + nodes_in(interval, run$problem))
    search_slice(run, found, min(slice, run$deadline - now()))
  }
  is_cut <- function(found) found$status == "time_limit" || found$status == "node_limit" && found$nodes < last_node
  nodes_before <- found$nodes %||% 0
  saved <- now()
  found <- next_slice(found)
  while (is_cut(found) && now() < run$deadline) {
    # A slice must outlast the preparation, and one node.
    if (found$nodes == nodes_before) slice <- 2 * slice
    nodes_before <- found$nodes
    # Ctrl-C between two slices leaves the fit so far, as it does within one.
    found <- tryCatch(
      {
        if (!is.null(found$best) && now() - saved >= interval / 2) {
          before <- now()
          checkpointed_fit(run, found)
          saved <- now()
          # The last checkpoint will take as long to write.
          run$deadline <- min(run$deadline, run$started + run$control$time_limit - (saved - before))
        }
        if (now() < run$deadline) next_slice(found) else found
      },
      interrupt = function(interrupt) replace(found, "status", "interrupted")
    )
  }
  if (is_cut(found)) found$status <- "time_limit"
  found
}

# About the nodes that take so many `seconds`, from the size of the problem alone.
nodes_in <- function(seconds, problem) {
  rows <- if (is_least_squares(problem$family)) ncol(problem$x) else nrow(problem$x)
  max(ceiling(seconds / (5e-5 + 1e-10 * rows * (ncol(problem$x) + 20)^2)), 16)
}

search_slice <- function(run, earlier, seconds) {
  before <- now() - run$origin
  settings <- c(run$settings, list(
    seconds = seconds, nodes = earlier$nodes,
    progress = progress_line(run$control, before, run$problem, earlier$trace)
  ))
  # The solver would read all the rules before it looked at the clock.
  is_too_late <- seconds <= 0 && length(run$spec$indicator_rows$limit) + length(run$spec$sign_groups$limit) > 1e5
  start <- earlier[c("models", "open")]
  result <- if (is_too_late) list(failure = "time_limit") else native_search(run$spec, settings, start)
  if (identical(result$failure, "precision")) stop(run$refusal)
  result <- checked(result, c("time_limit", "interrupted"))
  found <- if (is.null(result$failure)) {
    refuse_separation(result, run$problem)
    read_search(result, run$spec)
  } else {
    stopped_before_search(run, earlier, result$failure)
  }
  # A search that stopped before the full model was fitted starts afresh, but for its models.
  if (found$nodes == 0 && found$status != "optimal" && identical(found$design$separation, NA)) {
    found["open"] <- list(earlier$open)
  }
  found$seconds <- now() - run$origin
  found$trace[, "seconds"] <- found$trace[, "seconds"] + before
  last <- c(found$seconds, found$nodes, c(found$models$value, Inf)[[1L]], found$bound)
  found$trace <- rbind(earlier$trace, found$trace, last, deparse.level = 0L)
  found
}

check_has_model <- function(found, problem) {
  if (found$status == "perfect_fit") abort_perfect_fit(found, problem)
  if (found$status == "infeasible") {
    constraints <- format(problem$settings$constraints)
    if (is.numeric(problem$settings$big_m)) constraints <- c(constraints, "`big_m`")
    if (length(constraints) == 0L) constraints <- "the range of means that the link allows"
    abort("infeasible", "No model satisfies ", listed(constraints), ". Remove or loosen a constraint.")
  }
  if (is.null(found$best) && found$status == "numerical") {
    abort(
      c("no_model", "numerical"), "Rounding error kept every model that satisfies the constraints from being fitted.",
      describe_suspects(name_suspects(found$suspects, colnames(problem$x)))
    )
  }
  if (is.null(found$best)) {
    abort(
      "no_model", "The search ended with the status \"", found$status, "\" before it found a ",
      "model that satisfies the constraints. Raise the limit in hglm_control(), or loosen them."
    )
  }
}

abort_perfect_fit <- function(found, problem) {
  columns <- colnames(problem$x)[found$models$selected[, 1L] & problem$assign > 0L]
  rows <- sum(problem$weights > 0)
  cause <- if (found$models$size[[1L]] >= rows) {
    c(
      "With ", counted(ncol(problem$x), "column"), " for ", counted(rows, "row"), ", some models ",
      "fit ", named(names(problem$frame)[[1L]]), " perfectly"
    )
  } else {
    c(named(names(problem$frame)[[1L]]), " is fitted perfectly by ", named(columns) %||% "its offset")
  }
  abort_input(
    cause, ", so ", criterion_label(problem), " has no minimum. Limit the size with ",
    "k_max(), remove covariates, or with few rows use `ic = \"AICc\"`."
  )
}

# Raises the warnings and notes that a finished call owes.
announce <- function(fit) {
  if (fit$search$status != "optimal") warn("not_optimal", describe_proof(fit))
  if (fit$search$is_truncated) {
    warn(
      "truncated", "More than ", counted(fit$settings$n_best, "model"), " are within `delta`. ",
      "Only the best are kept. Raise `n_best`, or lower `delta`."
    )
  }
  at_big_m <- fit$binding$column[fit$binding$constraint == "big_m"]
  if (length(at_big_m) > 0L) {
    warn(
      "big_m", "`big_m` binds for ", named(unique(at_big_m)), ", so it may cut off the best ",
      "model. Raise it, or use `big_m = \"auto\"`."
    )
  }
  if (length(fit$barred) > 0L) inform("note", describe_barred(fit))
  if (identical(fit[["theta"]], Inf)) inform("note", describe_theta(fit))
  announce_separation(fit)
  announce_clamping(fit)
  warn_of_counted_weights(fit)
  fit
}
