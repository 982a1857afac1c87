# The response, read as glm() reads it.

is_whole <- function(values) all(abs(values - round(values)) <= 1e-7 * (1 + abs(values)))

# The response as numbers, with the prior weights and binomial trials that glm() would use.
read_response <- function(response, weights, family, name) {
  if (inherits(response, "Surv")) {
    abort_input(
      "The response ", named(name), " holds survival times, which the ", family$family, " family cannot fit. ",
      "Use hglm_step() on a model from coxph() or survreg()."
    )
  }
  if (is.matrix(response) && ncol(response) == 1L) response <- response[, 1L]
  distribution_of(family)$read(response, weights, family, name)
}

read_numeric_response <- function(response, weights, family, name) {
  if (!(is.numeric(response) || is.logical(response)) || is.matrix(response)) {
    abort_input(
      "The response ", named(name), " must be one numeric column for the ", family$family,
      " family, but it is of class ", class(response)[[1L]], ". Convert it, or change `family`."
    )
  }
  response <- as.double(response)
  distribution_of(family)$check_response(response, family, name)
  list(y = response, weights = weights, trials = weights)
}

check_counts <- function(counts, name) {
  if (any(counts < 0)) {
    abort_input(
      "The response ", named(name), " has negative values, such as ", format(min(counts)),
      ", which cannot be counts. Correct them, or change `family`."
    )
  }
}

# `with_zero` says whether the family allows that too. Beyond these sizes its variance overflows.
check_positive <- function(y, family, name, with_zero = FALSE) {
  is_outside <- (y < 1e-100 | y > 1e100) & !(with_zero & y == 0)
  if (any(is_outside)) {
    value <- y[is_outside][[which.min(y[is_outside])]]
    abort_input(
      "The response ", named(name), " has the value ", format(value), ", but the ", family$family, " family needs ",
      if (value > 0) "values from 1e-100 to 1e100" else "positive values", if (with_zero) " or 0", ". ",
      if (value == 0) "With zeros, use statmod::tweedie(1.5, 0)." else "Correct it, or change `family`."
    )
  }
}

check_not_constant <- function(problem) {
  y <- problem$y[problem$weights > 0]
  offset <- problem$offset[problem$weights > 0]
  if (all(y == y[[1L]]) && (all(offset == offset[1L]) || y[[1L]] %in% distribution_of(problem$family)$range)) {
    abort_input(
      "The response ", named(names(problem$frame)[[1L]]), " is constant in the ",
      counted(length(y), "row"), " used, so there is nothing to explain. Check the data and `subset`."
    )
  }
}
