#' @rdname hglm_stability
#' @param x A result of `hglm_stability()`.
#' @param which A string: plot how often each term was chosen, or the coefficients' medians and
#'   95% ranges, times the standard deviations of their columns so that they compare.
#' @param ... Graphical parameters, such as `main`.
#' @param max_terms `NULL` for as many rows as are legible, or a whole number. `Inf` shows all. The
#'   plot says how many it hides.
#' @export
plot.hglm_stability <- function(x, which = c("terms", "coefficients"), ..., max_terms = NULL) {
  check_has_rows(nrow(x$terms), "candidate terms")
  which <- check_choice(which, "which", c("terms", "coefficients"))
  max_terms <- check_max_terms(max_terms)
  old <- widen_margins()
  on.exit(graphics::par(old))
  if (which == "terms") plot_frequencies(x$terms, max_terms, ...) else plot_resampled_effects(x, max_terms, ...)
  invisible(x)
}

plot_frequencies <- function(terms, max_terms, ...) {
  # The most frequent terms, and those on which the resamples contradict the fit.
  is_shown <- shown_rows(max_terms, terms$frequency, abs(terms$frequency - terms$in_fit))
  hidden <- terms[!is_shown, ]
  terms <- terms[is_shown, ]
  open_rows(terms$term, list(main = "How often each term is chosen", xlab = "Share of resamples", xlim = c(0, 1)), ...)
  rows <- seq_len(nrow(terms))
  colours <- ifelse(terms$in_fit, accent, "grey70")
  graphics::rect(0, rows - 0.35, terms$frequency, rows + 0.35, col = colours, border = colours)
  draw_legend(mark("in the fit", accent, 15L, size = 1.5), mark("not in the fit", "grey70", 15L, size = 1.5))
  describe <- function(shares, what, extreme, words) {
    if (length(shares) > 0L) sprintf("%d %s (%s %.2f)", length(shares), what, words, extreme(shares))
  }
  draw_note(hidden_note(is_shown, "term", listed(c(
    describe(hidden$frequency[hidden$in_fit], "in the fit", min, "from"),
    describe(hidden$frequency[!hidden$in_fit], "left out", max, "up to")
  ))))
}

plot_resampled_effects <- function(stability, max_terms, ...) {
  # A stored result may lack the standard deviations, and is then drawn in the data's units.
  spread <- stability[["column_sd"]]
  effects <- cbind(coefficient_spread(stability), fit = stability$estimate)
  if (!is.null(spread)) effects <- effects * (spread + (spread == 0))
  effects <- effects[rownames(effects) != "(Intercept)", , drop = FALSE]
  size <- rowMeans(abs(effects))
  is_shown <- shown_rows(max_terms, size)
  effects <- effects[is_shown, , drop = FALSE][order(-size[is_shown]), , drop = FALSE]
  defaults <- list(
    main = "Coefficients over the resamples", xlim = effects[, "fit"],
    xlab = if (is.null(spread)) "Coefficient, in the data's units" else "Coefficient times its column's sd"
  )
  marks <- draw_intervals(
    rownames(effects), effects[, 2L], effects[, 1L], effects[, 3L], c("median", "95% range"), defaults, ...
  )
  graphics::points(effects[, "fit"], seq_len(nrow(effects)), pch = 4L, cex = min(1, 25 / nrow(effects)))
  draw_legend(mark("the fit", "black", 4L), marks)
  draw_note(hidden_note(is_shown, "coefficient", "the smallest"))
}
