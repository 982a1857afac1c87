# coef() has every candidate, and vcov() and confint() the selected ones. This keeps a fit's parts
# in line for the functions that are not generic, where no method can put the glm in its place.

# These have functions that are not generic, such as dose.p(), and pair the two by position.
# The list is frozen, as is what is_running() is asked: an answer that depends on the caller surprises.
# Serve any other package through its own generics, in methods-packages.R, or name as_glm() in the help.
pairing_packages <- c("car", "insight", "lmtest", "MASS", "multcomp", "MuMIn", "parameters", "performance", "survey")

# Whether the function that is running in `frame` is such a one.
pairs_by_position <- function(frame) {
  environmentName(topenv(frame)) %in% pairing_packages || is_running(lm.influence, frame)
}

is_running <- function(stats_function, frame) {
  if (!identical(topenv(frame), environment(stats_function))) {
    return(FALSE)
  }
  position <- Position(function(other) identical(other, frame), sys.frames())
  !is.na(position) && identical(sys.function(position), stats_function)
}

# predict.lm() takes the columns of terms() by their places among all the candidates.
check_direct_prediction <- function(fit, frame) {
  if (is_running(predict.lm, frame)) {
    is_in_place <- !is.null(fit$qr) && has_whole_terms(fit) && !is.unsorted(!fit$coefficients.selected)
    if (!is_in_place) {
      abort(
        "unsupported", "predict.glm() and predict.lm(), which ggpredict() calls, cannot read this fit. ",
        "Use predict(), or as_glm() on the fit first."
      )
    }
  }
}

# expand.model.frame(), and so sandwich's `cluster`, looks for the call's data in the formula's
# environment. It must find the rows that were fitted.
with_fitted_data <- function(formula, fit) {
  if (is.name(fit$call$data) && is.data.frame(fit$data)) {
    recipe <- recipe_for(selected_frame(fit), fit$data, fit$call, is_strict = FALSE)
    data <- if (identical(recipe$extras$subset, fit$call$subset)) recipe$data else fit$data
    environment(formula) <- list2env(setNames(list(data), as.character(fit$call$data)), parent = environment(formula))
  }
  formula
}

# The class comes last, so that whatever has a method for matrices still takes it for one.
as_limits <- function(limits, fit) {
  if (!is.matrix(limits) || nrow(fit$cov.unscaled) == length(fit$coefficients)) {
    return(limits)
  }
  structure(limits, class = c("matrix", "array", "hglmfss_limits"))
}

#' @export
print.hglmfss_limits <- function(x, ...) {
  warn_unused(printing_arguments)
  print(unclass(x), ...)
  invisible(x)
}

#' @export
cbind.hglmfss_limits <- function(..., deparse.level = 1) {
  parts <- list(...)
  # Passed on as values, the arguments would lose the names that cbind() takes from symbols.
  symbols <- vapply(substitute(list(...))[-1L], function(part) if (is.name(part)) as.character(part) else "", "")
  given <- names(parts) %||% character(length(parts))
  names(parts) <- ifelse(nzchar(given) | deparse.level == 0, given, symbols)
  rows <- rownames(Find(function(part) inherits(part, "hglmfss_limits"), parts))
  in_line <- function(part) {
    if (inherits(part, "hglmfss_limits")) part <- unclass(part)
    names <- if (is.null(dim(part))) names(part) else rownames(part)
    if (all(rows %in% names)) {
      return(take_rows(part, rows))
    }
    if (NROW(part) > length(rows)) {
      abort(
        "unsupported", "confint() of a fit has the selected coefficients only, and cannot be lined up ",
        "with ", NROW(part), " rows that lack their names. Use as_glm() on the fit first."
      )
    }
    part
  }
  do.call(cbind, lapply(parts, in_line))
}
