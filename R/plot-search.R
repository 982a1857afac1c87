# Plots of a search: the best model of each size, and the progress of the proof.

best_by_size <- function(fit, control) {
  problem <- problem_of(fit)
  spec <- solver_spec(problem)
  largest <- min(spec$max_columns, sum(fit$assign > 0L), length(spec$y) - 2L)
  unpenalised <- spec
  unpenalised$penalty[] <- 0
  problem$settings[c("n_best", "delta", "separation")] <- list(1, Inf, "warn")
  searches <- search_sizes(problem, unpenalised, 0:max(largest, 0L), control, now())
  searches <- Filter(function(found) !is.null(found$best), searches)
  each <- function(read, type = 0) vapply(searches, read, type)
  drawn <- data.frame(
    columns = each(function(found) sum(found$models$selected & fit$assign > 0L)),
    ic = each(function(found) found$models$value + spec$penalty[[found$models$size + 1L]]),
    proven = each(function(found) found$status == "optimal", NA)
  )
  drawn[!duplicated(drawn$columns) & is.finite(drawn$ic), ]
}

plot_sizes <- function(fit, control, ...) {
  drawn <- best_by_size(fit, control)
  chosen <- list(size = sum(acoef(fit) & fit$assign > 0L), value = fit$search$objective, label = "selected")
  defaults <- list(ylim = near_minimum(drawn$ic, chosen$value), ylab = criterion_label(fit))
  draw_sizes(drawn$columns, drawn$ic, drawn$proven, chosen, defaults, ...)
  drawn
}

# The limits of a scale for `values` by rising size. The smallest models are often so much worse
# that with them the minimum could not be seen.
near_minimum <- function(values, chosen) {
  lowest <- min(values, chosen)
  after <- utils::head(values[seq_along(values) >= which.min(values)], 9L)
  runner_up <- sort(values)[[min(2L, length(values))]]
  c(lowest, max(values[values <= lowest + 20], after, runner_up, chosen))
}

# `chosen` has the `size`, the `value` and the `label` of the model to ring.
draw_sizes <- function(sizes, values, is_proven, chosen, defaults, ...) {
  in_scale <- range(sizes[values <= max(list(...)$ylim %||% defaults$ylim)], chosen$size)
  limits <- range(sizes[sizes >= in_scale[[1L]] - 10 & sizes <= in_scale[[2L]] + 10], chosen$size)
  open_plot(c(defaults, list(
    xlim = limits, xaxp = whole_ticks(list(...)$xlim %||% limits), xlab = "Columns",
    main = "The best model of each size"
  )), ...)
  top <- graphics::grconvertY(1, "npc")
  is_above <- values > top
  graphics::lines(sizes, values, col = accent)
  graphics::points(sizes, values, pch = 21L, col = accent, bg = ifelse(is_proven, accent, "white"), cex = 0.8)
  edge <- rep(graphics::grconvertY(0.988, "npc"), sum(is_above))
  graphics::points(sizes[is_above], edge, pch = 17L, col = "grey50", cex = 0.7)
  graphics::points(chosen$size, chosen$value, col = second_accent, cex = 2, lwd = 2)
  draw_legend(
    if (any(is_proven & !is_above)) mark("proven", accent, 21L),
    if (any(!is_proven & !is_above)) mark("not proven", accent, 21L, fill = "white"),
    if (any(is_above)) mark("above the scale", "grey50", 17L),
    mark(chosen$label, second_accent, 1L, lwd = 2, size = 1.7)
  )
  across <- graphics::grconvertX(sizes, to = "npc")
  draw_note(hidden_note(across >= 0 & across <= 1 | !is_above, "size", "all above the scale"))
}

# The `xaxp` of an axis of counts. NULL leaves the ticks to R, whose own are whole on a longer one.
whole_ticks <- function(limits) {
  first <- floor(min(limits))
  steps <- max(ceiling(max(limits)) - first, 1)
  if (steps < 5) c(first, first + steps, steps)
}

#' Plot the best model of every size
#'
#' Draws a criterion against the limit on the size, on a scale that shows its minimum. An open
#' circle is a model that was not proven in time, and a triangle is one above the scale.
#'
#' @param x A result of [hglm_seq()].
#' @param ic A string: the column of `as.data.frame(x)` to draw. For a family with no
#'   likelihood, it is `"deviance"`.
#' @param ... Graphical parameters, such as `main`, or `ylim` for another scale.
#' @return `as.data.frame(x)`, invisibly.
#' @export
#' @examples
#' fits <- hglm_seq(formula = mpg ~ ., data = mtcars)
#' plot(fits)
#' plot(fits, "BIC")
plot.hglmfss_seq <- function(x, ic = c("AIC", "AICc", "BIC", "HQC", "EBIC", "deviance"), ...) {
  if (missing(ic) && !has_likelihood(x[[1L]]$family)) ic <- "deviance"
  ic <- check_choice(ic, "ic", eval(formals()$ic))
  table <- as.data.frame(x)
  drawn <- table[is.finite(table[[ic]]), ]
  if (nrow(drawn) == 0L) abort("unsupported", ic, " is not defined for these models. Use `ic = \"deviance\"`.")
  values <- drawn[[ic]]
  chosen <- list(size = drawn$k_max[[which.min(values)]], value = min(values), label = "lowest")
  limits <- if (ic == "deviance") range(values) else near_minimum(values, chosen$value)
  old <- widen_margins()
  on.exit(graphics::par(old))
  draw_sizes(drawn$k_max, values, drawn$status == "optimal", chosen, list(ylim = limits, ylab = ic), ...)
  invisible(table)
}

plot_progress <- function(fit, ...) {
  trace <- as.data.frame(fit$search$trace)
  if (nrow(trace) == 0L) abort("unsupported", "This fit has no record of its search.")
  trace$bound <- cummax(trace$bound)
  # The first node closes most of the gap, which would flatten the rest.
  is_later <- trace$nodes > 0 & any(trace$nodes > 0 & trace$objective - trace$bound > 1e-3)
  values <- unlist(trace[is_later | !any(is_later), c("objective", "bound")])
  limits <- c(0, max(trace$nodes, 1))
  open_plot(list(
    xlim = limits, xaxp = whole_ticks(list(...)$xlim %||% limits), ylim = range(values[is.finite(values)]),
    xlab = "Nodes searched", ylab = criterion_label(fit), main = "The bound and the best model found"
  ), ...)
  graphics::lines(trace$nodes, trace$objective, type = "s", col = second_accent, lwd = 2)
  graphics::lines(trace$nodes, trace$bound, type = "s", col = accent, lwd = 2)
  # The two end at one value, where one line would hide the other.
  last <- trace[nrow(trace), ]
  graphics::points(last$nodes, last$objective, col = second_accent, cex = 1.7, lwd = 2)
  graphics::points(last$nodes, last$bound, pch = 19L, col = accent)
  draw_legend(
    mark("best found", second_accent, 1L, lty = 1L, lwd = 2, size = 1.5),
    mark("lower bound", accent, 19L, lty = 1L, lwd = 2)
  )
  trace
}
