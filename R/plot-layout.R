# What the plots share: margins, rows that stay legible, a legend above and a note below.

accent <- "#0072B2"
second_accent <- "#D55E00"

label_size <- 0.9
smallest_label <- 0.7

# Leaves room for the legend and the note. Returns the margins to restore.
widen_margins <- function() graphics::par(mar = pmax(graphics::par("mar"), c(5.1, 0, 4.1, 0)))

# An empty plot. The caller's parameters override the `defaults`. Those for points and lines would do
# nothing, as these are drawn later.
open_plot <- function(defaults, ...) {
  given <- list(...)
  known <- c(names(formals(graphics::plot.default)), names(graphics::par()), "line", "outer")
  is_unused <- !names(given) %in% setdiff(known, c("type", "col", "bg", "pch", "cex", "lty", "lwd"))
  warn_no_use("This plot", names(given)[is_unused] %||% character(length(given)))
  do.call(plot, utils::modifyList(c(list(x = NA, y = NA), defaults), given[!is_unused]))
}

check_has_rows <- function(count, what) {
  if (count == 0L) abort("unsupported", "There is nothing to plot: the model has no ", what, ".")
}

check_max_terms <- function(max_terms) if (!is.null(max_terms)) check_number(max_terms, "max_terms", 1, whole = TRUE)

# How many labels of full size the plot is high.
lines_of_room <- function() {
  height <- graphics::par("fin")[[2L]] - sum(graphics::par("mai")[c(1L, 3L)])
  height / (graphics::par("cin")[[2L]] * graphics::par("cex"))
}

# Which rows to draw, as many as are legible or `max_terms`: in turn the highest of each priority.
shown_rows <- function(max_terms, ...) {
  places <- lapply(list(...), function(priority) rank(-priority, ties.method = "first"))
  legible_rows <- lines_of_room() / min(label_size, smallest_label / graphics::par("cex"))
  rank(do.call(pmin, places), ties.method = "first") <= (max_terms %||% max(legible_rows, 1))
}

# An empty plot with a row for each label, first at the top. It sets the left margin.
open_rows <- function(labels, defaults, ...) {
  labels <- unquoted(legible(labels))
  count <- length(labels)
  most <- 0.4 * graphics::par("fin")[[1L]]
  size <- min(label_size, lines_of_room() / count)
  widths <- function(labels) graphics::strwidth(labels, "inches", cex = size)
  # Long names often differ only at one end, so the middle goes.
  kept <- floor(nchar(labels) * most / pmax(widths(labels), 1e-6) / 2) - 1L
  ends <- paste0(substr(labels, 1L, kept), "...", substring(labels, nchar(labels) - kept + 1L))
  labels <- ifelse(widths(labels) > most, ends, labels)
  graphics::par(mai = replace(graphics::par("mai"), 2L, max(widths(labels)) + 0.3))
  open_plot(c(defaults, list(ylim = c(count + 0.5, 0.5), yaxs = "i", yaxt = "n", ylab = "")), ...)
  graphics::mtext(labels, 2L, 0.4, at = seq_len(count), las = 1L, cex = size * graphics::par("cex"))
  graphics::abline(h = seq_len(count), col = "grey92")
}

# One entry of a legend.
mark <- function(label, col, pch = NA, lty = 0L, lwd = 1, size = 1, fill = col) {
  data.frame(legend = label, col, pch = as.integer(pch), lty, lwd, pt.cex = size, pt.bg = fill)
}

# The legend goes between the title and the plot, where it can cover nothing.
draw_legend <- function(...) {
  marks <- as.list(rbind(...))
  if (all(marks$lty == 0L)) marks <- utils::modifyList(marks, list(lty = NULL, lwd = NULL, pt.lwd = marks$lwd))
  marks$legend <- paste0(marks$legend, "  ")
  from_inches <- function(x) graphics::grconvertX(x, "inches")
  edges <- graphics::grconvertX(0:1, "nfc", "inches")
  centre <- graphics::grconvertX(0.5, "npc", "inches")
  draw <- function(centre, cex, plot) {
    place <- list(x = from_inches(centre), y = graphics::grconvertY(1, "npc"), xjust = 0.5, yjust = 0.1)
    style <- list(horiz = TRUE, text.width = NA, seg.len = 1.5, bty = "n", xpd = NA, cex = cex, plot = plot)
    do.call(graphics::legend, c(place, marks, style))
  }
  width <- abs(draw(centre, 1, FALSE)$rect$w / diff(graphics::par("usr")[1:2])) * graphics::par("pin")[[1L]]
  cex <- min(0.85, diff(edges) / width)
  draw(min(centre, edges[[2L]] - cex * width / 2), cex, TRUE)
}

draw_note <- function(...) {
  note <- paste(c(...), collapse = "")
  if (nzchar(note)) {
    size <- min(0.8, 0.95 * graphics::par("fin")[[1L]] / graphics::strwidth(note, "inches"))
    graphics::mtext(note, 1L, 4, at = graphics::grconvertX(0.5, "nfc"), cex = size * graphics::par("cex"))
  }
}

hidden_note <- function(is_shown, what, which) {
  if (!all(is_shown)) c(sum(!is_shown), " of ", counted(length(is_shown), what), " hidden: ", which, ". ")
}

# A row for each label, with a point at `middle` and a line from `lower` to `upper`. An arrow stands
# for an infinite value. `names` has those of the point and the line, and it returns their marks.
draw_intervals <- function(labels, middle, lower, upper, names, defaults, ...) {
  values <- c(0, middle, lower, upper, defaults$xlim)
  defaults$xlim <- grDevices::extendrange(values[is.finite(values)], f = 0.08)
  open_rows(labels, defaults, ...)
  rows <- seq_along(labels)
  edges <- range(graphics::grconvertX(0:1, "npc"))
  clipped <- function(x) pmin(pmax(x, edges[[1L]]), edges[[2L]])
  graphics::abline(v = 0, lty = 2L, col = "grey50")
  graphics::segments(clipped(lower), rows, clipped(upper), col = accent, lwd = 2)
  graphics::points(middle, rows, pch = 19L, col = accent, cex = min(1, 25 / length(rows)))
  tips <- cbind(middle, lower, upper)
  infinite <- which(is.infinite(tips))
  for (index in infinite) {
    tip <- clipped(tips[[index]])
    tail <- tip - sign(tips[[index]]) * 0.06 * diff(edges)
    graphics::arrows(tail, row(tips)[[index]], tip, length = 0.08, col = second_accent, lwd = 2)
  }
  rbind(
    mark(names[[1L]], accent, 19L), mark(names[[2L]], accent, lty = 1L, lwd = 2),
    mark("zero", "grey50", lty = 2L), if (length(infinite) > 0L) mark("infinite", second_accent, lty = 1L, lwd = 2)
  )
}
