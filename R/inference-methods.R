# Showing the result of hglm_inference().

# An interval of this many times the usual length gets a note.
long_interval <- 3

inference_columns <- c("term", "estimate", "conf.low", "conf.high", "usual.low", "usual.high")

# NULL if none is long.
describe_long <- function(table) {
  long <- which(table$conf.high - table$conf.low > long_interval * (table$usual.high - table$usual.low))
  if (length(long) > 0L) {
    c(
      "The interval for ", named(table$term[long]), " is more than ", long_interval, " times the usual length. ",
      "A slightly different estimate would have selected another model, so little is left to learn from it."
    )
  }
}

describe_unfinished <- function(table) {
  if (anyNA(table$conf.low)) {
    c(
      "The time limit ran out before every rival was found for ", named(table$term[is.na(table$conf.low)]),
      ", so there is no interval. Raise `time_limit` in hglm_control()."
    )
  }
}

announce_inference <- function(table) {
  if (!is.null(describe_unfinished(table))) warn("not_optimal", describe_unfinished(table))
  if (!is.null(describe_long(table))) inform("note", describe_long(table))
  table
}

# Taking columns drops the attributes, and leaves a plain table.
is_whole_inference <- function(table) !is.null(attr(table, "level")) && all(inference_columns %in% names(table))

#' @rdname hglm_inference
#' @export
print.hglm_inference <- function(x, digits = max(3L, getOption("digits") - 4L), ...) {
  warn_unused(printing_arguments)
  if (!is_whole_inference(x)) {
    return(NextMethod())
  }
  sigma <- attr(x, "sigma")
  paragraph(
    format(100 * attr(x, "level")), "% intervals, given that this model was selected. They are ",
    if (is.null(sigma)) "asymptotic." else c("exact if sigma is ", format(sigma, digits = digits), ".")
  )
  cat("\n")
  print(setNames(as.data.frame(x), sub("usual.p.value", "usual.p", names(x))), digits = digits, row.names = FALSE, ...)
  for (note in Filter(length, list(describe_long(x), describe_unfinished(x)))) {
    cat("\n")
    paragraph(note)
  }
  invisible(x)
}

#' @rdname hglm_inference
#' @export
plot.hglm_inference <- function(x, ..., max_terms = NULL) {
  if (!is_whole_inference(x)) abort_input("`x` has lost some columns of hglm_inference().")
  max_terms <- check_max_terms(max_terms)
  table <- x[x$term != "(Intercept)" | nrow(x) == 1L, ]
  check_has_rows(nrow(table), "coefficients")
  old <- widen_margins()
  on.exit(graphics::par(old))
  error <- (table$usual.high - table$usual.low) / (2 * qnorm((1 + attr(x, "level")) / 2))
  drawn <- `rownames<-`(as.matrix(as.data.frame(table)[inference_columns[-1L]]) / error, table$term)
  is_shown <- shown_rows(max_terms, abs(drawn[, 1L]))
  shown <- drawn[is_shown, , drop = FALSE]
  # One long interval would flatten the others.
  reach <- range(0, shown[, 4:5]) + c(-10, 10)
  limits <- ifelse(shown[, 2:3] < reach[[1L]], -Inf, ifelse(shown[, 2:3] > reach[[2L]], Inf, shown[, 2:3]))
  dim(limits) <- c(nrow(shown), 2L)
  marks <- draw_intervals(
    rownames(shown), shown[, 1L], limits[, 1L], limits[, 2L], c("estimate", "selective"),
    list(
      main = paste0(format(100 * attr(x, "level")), "% intervals after the selection"),
      xlab = "Coefficient over its usual standard error", xlim = range(shown[, 4:5])
    ), ...
  )
  graphics::segments(shown[, 4L], seq_len(nrow(shown)) + 0.2, shown[, 5L], col = "grey40", lwd = 2)
  marks$legend[marks$legend == "infinite"] <- "off the scale"
  draw_legend(marks[1:2, ], mark("usual", "grey40", lty = 1L, lwd = 2), marks[-(1:2), ])
  draw_note(hidden_note(is_shown, "coefficient", "the smallest"))
  invisible(drawn)
}
