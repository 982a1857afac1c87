#' Plot a selected model and its search
#'
#' * `"coefficients"`: the selected coefficients with 95% Wald intervals, times the standard
#'   deviations of their columns so that they compare. An arrow marks one that diverges.
#' * `"models"`: which terms are in each of the first 50 [best_models()].
#' * `"size"`: the criterion of the most likely model with at most each number of columns, on a
#'   scale that shows the minimum. This runs a search for each size. An open circle is a model that
#'   was not proven in time, and a triangle is one above the scale. `ylim` sets another scale.
#' * `"progress"`: the lower bound closing on the best value found, on a scale that leaves out the
#'   loose bound from before the first node.
#' * `"diagnostics"`: the usual plots of a `glm`, through [as_glm()].
#'
#' If not all rows can be legible, the plot keeps the largest coefficients, or the most frequent
#' terms and those in which the models differ. It says how many it hides, and a taller device shows
#' more.
#'
#' @param x A fit from [hglm_fss()] or [hglm()].
#' @param which A string that names the plot, or numbers that choose among those of [plot.lm()].
#' @param control A list from [hglm_control()], for the searches of `"size"`.
#' @param ... Graphical parameters, such as `main`.
#' @param max_terms `NULL` for as many rows as are legible, or a whole number. `Inf` shows all.
#' @return What was drawn, hidden rows included, invisibly.
#' @export
#' @examples
#' fit <- hglm_fss(mpg ~ ., data = mtcars, n_best = 15)
#' plot(fit)
#' plot(fit, "models")
#' plot(fit, "size")
#' plot(fit, "progress")
#' plot(fit, which = 1)
plot.hglm_fit <- function(x, which = c("coefficients", "models", "size", "progress", "diagnostics"),
                          control = hglm_control(time_limit = 10), ..., max_terms = NULL) {
  fit <- check_fit(x, "x")
  max_terms <- check_max_terms(max_terms)
  if (!is.numeric(which)) which <- check_choice(which, "which", eval(formals()$which))
  warn_no_use("This plot", c(
    if (!missing(control) && !identical(which, "size")) "control",
    if (!is.null(max_terms) && !any(which %in% c("coefficients", "models"))) "max_terms"
  ))
  if (is.numeric(which)) {
    return(plot(as_glm(fit), which = which, ...))
  }
  if (which == "diagnostics") {
    return(invisible(plot(as_glm(fit), ...)))
  }
  old <- widen_margins()
  on.exit(graphics::par(old))
  invisible(switch(which,
    coefficients = plot_coefficients(fit, max_terms, ...),
    models = plot_models(fit, max_terms, ...),
    size = plot_sizes(fit, as_control(control), ...),
    progress = plot_progress(fit, ...)
  ))
}

plot_coefficients <- function(fit, max_terms, ...) {
  x <- model.matrix(fit)
  spread <- apply(x, 2L, sd)
  names <- colnames(x)[spread > 0 | all(spread == 0)]
  check_has_rows(length(names), "coefficients")
  drawn <- cbind(estimate = coef(fit)[names], confint(fit, names, method = "wald")) * (spread + (spread == 0))[names]
  is_shown <- shown_rows(max_terms, abs(drawn[, 1L]))
  draw_legend(draw_intervals(
    names[is_shown], drawn[is_shown, 1L], drawn[is_shown, 2L], drawn[is_shown, 3L], c("estimate", "95% interval"),
    list(main = "Selected coefficients", xlab = "Coefficient times its column's sd"), ...
  ))
  draw_note(hidden_note(is_shown, "coefficient", "the smallest"))
  drawn
}

plot_models <- function(fit, max_terms, ...) {
  check_has_rows(sum(fit$assign > 0L), "candidate terms")
  models <- kept_models(fit)
  count <- min(50L, length(models$value))
  is_in <- by_label(fit, models$selected)[names(listed_term_weights(fit)), seq_len(count), drop = FALSE]
  share <- rowMeans(is_in)
  is_shown <- shown_rows(max_terms, share, share * (1 - share))
  open_rows(rownames(is_in)[is_shown], list(
    xlim = c(0.5, count + 0.5), xaxs = "i", xaxt = "n", main = "Terms in the best models",
    xlab = paste("Models, by their", criterion_label(fit), "above the best")
  ), ...)
  cells <- which(is_in[is_shown, , drop = FALSE], arr.ind = TRUE)
  graphics::rect(
    cells[, 2L] - 0.45, cells[, 1L] - 0.42, cells[, 2L] + 0.45, cells[, 1L] + 0.42, col = accent,
    border = NA
  )
  graphics::axis(1L, seq_len(count), sprintf("%.1f", models$value[seq_len(count)] - models$value[[1L]]), cex.axis = 0.8)
  draw_legend(mark("the term is in the model", accent, 15L, size = 1.5))
  hidden <- share[!is_shown]
  kinds <- c("every model" = sum(hidden == 1), some = sum(hidden > 0 & hidden < 1), none = sum(hidden == 0))
  draw_note(
    hidden_note(is_shown, "term", listed(paste(kinds, "in", names(kinds))[kinds > 0L])),
    if (count < length(models$value)) c("The first ", count, " of ", counted(length(models$value), "model"), ".")
  )
  is_in
}
