# The binomial family and its quasi form.

binomial_distribution <- list(
  label = "binomial and quasibinomial (logit, probit, cloglog, log)",
  matches = function(name) name %in% c("binomial", "quasibinomial"),
  links = c(logit = "logit", probit = "probit", cloglog = "cloglog", log = "log_binomial"),
  nearest = "the logit link",
  not_conic = c("probit", "cloglog"),
  range = c(0, 1),
  has_unit_dispersion = TRUE,
  read = function(...) read_binomial_response(...),
  constant = function(y, weights, trials, ...) {
    mixed <- y > 0 & y < 1
    share <- y[mixed]
    size <- trials[mixed]
    density <- dbeta(share, size * share + 1, size * (1 - share) + 1, log = TRUE) - log(size + 1)
    -2 * sum(weights[mixed] / size * density)
  },
  # The logarithms of the mean, of the rest up to 1, and of the mean's slope.
  log_tails = function(eta, family) {
    symmetric <- function(p, d) {
      list(mean = p(eta, log.p = TRUE), rest = p(-eta, log.p = TRUE), slope = d(eta, log = TRUE))
    }
    rate <- exp(pmin(eta, 700))
    switch(family$link,
      logit = symmetric(plogis, dlogis),
      probit = symmetric(pnorm, dnorm),
      cloglog = list(mean = ifelse(eta < -40, eta, log(-expm1(-rate))), rest = -rate, slope = eta - rate),
      log = list(mean = eta, rest = log1p(-rate), slope = eta)
    )
  }
)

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
    check_counts(response, name)
    totals <- as.double(rowSums(response))
    response <- ifelse(totals > 0, response[, 1L] / totals, 0)
    weights <- weights * totals
    trials <- if (any(totals > 1)) totals else weights
  }
  is_share <- (is.numeric(response) || is.logical(response)) && !is.matrix(response)
  if (!is_share || any(response < 0 | response > 1)) {
    abort_input(
      "The binomial response ", named(name), " must be a factor, a logical, proportions ",
      "from 0 to 1, or cbind(successes, failures).",
      if (is_share) c(" It has the value ", format(response[response < 0 | response > 1][[1L]]), ".")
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
