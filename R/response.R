# The response of each family, read as glm() reads it.

is_whole <- function(values) all(abs(values - round(values)) <= 1e-7 * (1 + abs(values)))

# The response as numbers, with the prior weights and binomial trials that glm() would use.
read_response <- function(response, weights, family, name) {
  if (inherits(response, "Surv")) {
    abort_input("The response ", named(name), " holds survival times, which the ", family$family, " family cannot fit.")
  }
  if (is.matrix(response) && ncol(response) == 1L) response <- response[, 1L]
  if (distribution_of(family) == "binomial") {
    return(read_binomial_response(response, weights, family, name))
  }
  if (!(is.numeric(response) || is.logical(response)) || is.matrix(response)) {
    abort_input(
      "The response ", named(name), " must be one numeric column for the ", family$family,
      " family, but it is of class ", class(response)[[1L]], ". Convert it, or change `family`."
    )
  }
  if (family$family != "gaussian") check_counts(response, family, name)
  list(y = as.double(response), weights = weights, trials = weights)
}

check_counts <- function(counts, family, name) {
  if (any(counts < 0)) {
    abort_input(
      "The response ", named(name), " has negative values, such as ", min(counts),
      ", which cannot be counts. Correct them, or change `family`."
    )
  }
  if (family$family == "poisson" && !is_whole(counts)) {
    abort_input(
      "The response ", named(name), " has fractional values, which have no Poisson likelihood. ",
      "Use counts with an offset for rates, or quasipoisson() with `ic = \"QAIC\"`."
    )
  }
}

as_successes <- function(response, name) {
  levels <- levels(response)
  if (length(levels) > 2L) {
    warn(
      "input", "The binomial response ", named(name), " has ", length(levels), " levels. As in glm(), ",
      quoted_text(levels[[1L]]), " counts as failure, and ", quoted_text(levels[-1L]), " as success. ",
      "Merge or drop levels, or write the success as a comparison with `==`."
    )
  }
  as.integer(response) > 1L
}

read_binomial_response <- function(response, weights, family, name) {
  if (is.factor(response)) response <- as_successes(response, name)
  trials <- weights
  if (is.numeric(response) && NCOL(response) == 2L) {
    check_counts(response, family, name)
    totals <- as.double(rowSums(response))
    response <- ifelse(totals > 0, response[, 1L] / totals, 0)
    weights <- weights * totals
    trials <- if (any(totals > 1)) totals else weights
  }
  is_share <- (is.numeric(response) || is.logical(response)) && !is.matrix(response)
  if (!is_share || any(response < 0 | response > 1)) {
    abort_input(
      "The binomial response ", named(name), " must be a factor, a logical, proportions ",
      "from 0 to 1, or cbind(successes, failures)."
    )
  }
  if (family$family == "binomial" && !(is_whole(trials) && is_whole(trials * response))) {
    warn(
      "input", "With these weights, ", named(name), " has fractional numbers of successes or ",
      "trials. The weighted likelihood is used as it is, whereas glm() rounds them for its AIC."
    )
  }
  list(y = as.double(response), weights = weights, trials = trials)
}
