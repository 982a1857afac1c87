# Checks of the variables in a model frame, for what R reads wrongly without complaint.

# For a frame that was made elsewhere, as a fitted model's was, from `data` if that is known.
check_variables <- function(frame, data = NULL) {
  terms <- attr(frame, "terms")
  check_no_random_effects(variable_list(terms), data, environment(terms))
  check_values(read_classes(frame, data))
}

# Returns the frame with text as factors, and no unused level.
check_values <- function(frame) {
  for (index in which(!vapply(unclass(frame), is_ordinary, NA))) {
    variables <- attr(attr(frame, "terms"), "variables")[-1L]
    values <- frame[[index]]
    name <- names(frame)[[index]]
    check_numbers(values, name, frame)
    if (index <= length(variables) && (is.character(values) || is.factor(values))) {
      frame[[index]] <- check_categories(values, name, index == 1L, is.call(variables[[index]]))
    }
  }
  frame
}

is_ordinary <- function(values) {
  if (!is.null(attributes(values)) || !is.double(values)) {
    return(is.integer(values) && !is.object(values))
  }
  size <- abs(sum(values))
  is.finite(size) && size > 1e-290
}

check_numbers <- function(values, name, frame) {
  if (is.complex(values) || is.raw(values)) {
    abort_input(named(name), " is of type ", typeof(values), ". Convert it to numbers.")
  }
  if (!is.double(values)) {
    return(invisible())
  }
  sizes <- abs(as.vector(unclass(values)))
  if (anyNA(sizes)) abort_input(named(name), " has missing values that the fitted model took for numbers.")
  # A time can be censored at infinity.
  if (any(sizes == Inf) && !inherits(values, "Surv")) {
    row <- rownames(frame)[(which(sizes == Inf)[[1L]] - 1L) %% nrow(frame) + 1L]
    abort_input(
      named(name), " has infinite values, first in row ", row, ". ",
      "Correct them, set them to NA, or use another transformation."
    )
  }
  totals <- colSums(matrix(sizes, nrow(frame)))
  if (any(totals > 0 & totals < 1e-295)) {
    abort_input(
      named(name), " has only values below 1e-295, like an integer64 that lost its class in ",
      "as.matrix() or cbind(). Convert it with as.numeric() before that step."
    )
  }
}
