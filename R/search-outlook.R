# What a search's trace says of its best model and of the time that a proof would take.
#
# Count the gap in terms, at the criterion's price for one of the mean width. It then narrows by
# about the same amount each time that the seconds are multiplied. The lowest bound lags behind the
# rest of the tree, so a search ends before the gap has closed.

# The pace is the terms by which the gap narrows while the seconds grow by a factor of e. It is
# measured since they were smaller by this factor, and has a floor, as the bound moves by jumps.
outlook_window <- 4
outlook_least_pace <- 1

# Some searches end with about this many terms left, and others with this share of their first gap.
# The outlook takes the geometric mean of the two distances, the second at least a share of the first.
outlook_last_gap <- 5
outlook_last_share <- 0.65
outlook_least_share <- 0.15

# The most seconds that are called minutes and hours.
outlook_limits <- c(minutes = 3600, hours = 3 * 86400)

# The seconds and the nodes before which each is not said. A bound often stands still at first.
outlook_first_seconds <- c(minutes = 1, hours = 5, "out of reach" = 10)
outlook_first_nodes <- c(minutes = 0, hours = 100, "out of reach" = 250)

# Under a limit on the size the bound stands still, and the search can end at any time unless it
# has more models than this.
outlook_most_models <- 1e15

# What the outlook needs besides the trace.
outlook_scale <- function(settings, rows, assign) {
  columns <- length(assign)
  width <- if (identical(settings$select, "terms")) columns / length(unique(assign)) else 1
  price <- diff(penalty_of(settings$ic, 1:2, rows, max(columns, 2), TRUE, gaussian()))
  limits <- unlist(lapply(settings$constraints, function(constraint) if (constraint$kind == "k_max") constraint$k))
  list(
    price = width * if (is.finite(price)) max(price, 2) else 2,
    is_capped = length(limits) > 0L && choose(columns, min(limits, columns %/% 2)) <= outlook_most_models
  )
}

scale_of_fit <- function(fit) outlook_scale(fit$settings, fit[["nevent"]] %||% sum(fit$prior.weights > 0), fit$assign)

# "minutes", "hours", "out of reach", or NA if the trace does not tell.
outlook_of <- function(trace, scale) {
  seconds <- trace[, "seconds"]
  latest <- max(seconds, 0)
  bound_at <- function(time) max(trace[seconds <= time, "bound"], -Inf)
  gap_at <- function(time) (min(trace[, "objective"], Inf) - bound_at(time)) / scale$price
  # The first bound, which the first node raises at once, says nothing of the pace.
  first <- min(seconds[trace[, "nodes"] > 0], Inf)
  since <- max(latest / outlook_window, first)
  gap <- gap_at(latest)
  if (since >= latest || !isTRUE(gap > 0 && gap_at(first) < Inf)) {
    return(NA_character_)
  }
  pace <- max((gap_at(since) - gap) / log(latest / since), outlook_least_pace)
  far <- max(gap - outlook_last_gap, 0)
  near <- min(max(gap - outlook_last_share * gap_at(first), outlook_least_share * far), far)
  # However small the gap, a search that has run long is not about to end.
  left <- latest * max(expm1(sqrt(far * near) / pace), 1)
  outlook <- c(names(outlook_limits)[left <= outlook_limits], "out of reach")[[1L]]
  is_early <- latest < outlook_first_seconds[[outlook]] || max(trace[, "nodes"]) < outlook_first_nodes[[outlook]]
  if (is_early || scale$is_capped && outlook != "minutes") NA_character_ else outlook
}

# The seconds after which the best model was found, or NA.
last_improvement <- function(trace) {
  objective <- trace[, "objective"]
  unname(trace[is.finite(objective) & objective <= min(objective, Inf) + 1e-6, "seconds"][1L])
}

# The line of progress for the end of `trace`. On a console it covers the one before it, and gives
# up the count of nodes if it would wrap.
progress_text <- function(trace, scale, width = if (interactive()) getOption("width") - 1L) {
  last <- as.list(trace[nrow(trace), ])
  found <- last_improvement(trace)
  outlook <- if (is.null(scale)) NA else outlook_of(trace, scale)
  parts <- c(
    sprintf("%.0f s", last$seconds), counted(last$nodes, "node"), sprintf("best %.4f", last$objective),
    sprintf("gap %.4f", last$objective - last$bound), if (!is.na(found)) sprintf("improved at %.0f s", found),
    if (!is.na(outlook)) paste("proof:", outlook)
  )
  if (is.null(width)) {
    return(toString(parts))
  }
  formatC(substr(toString(if (nchar(toString(parts)) > width) parts[-2L] else parts), 1L, width), width = -width)
}

# The sentences with which a stopped fit goes on.
describe_outlook <- function(fit) {
  trace <- fit$search$trace
  found <- last_improvement(trace)
  outlook <- outlook_of(trace, scale_of_fit(fit))
  future <- switch(if (is.na(outlook)) "unknown" else outlook,
    unknown = " hglm_resume() continues the search.",
    minutes = " At a rough guess a proof is minutes away at most. hglm_resume() continues the search.",
    hours = " At a rough guess a proof is hours away. hglm_resume() continues the search.",
    c(
      " A proof looks out of reach, though hglm_resume() may still find a better model.",
      if (identical(fit$design_separation$status, "complete")) {
        " The full model separates the rows, which leaves the bound little to go by."
      },
      " What would help is fewer models to choose from: leave terms out of the formula, include() those that",
      " you would keep anyway, or set a small k_max()."
    )
  )
  paste(c(if (!is.na(found)) sprintf(" The best model last improved at %.2f s.", found), future), collapse = "")
}
