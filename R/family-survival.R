# Parametric survival and tobit models: a time, or its logarithm, is the predictor plus a scale times an
# error. The family is made only from a fitted model, and has the error's distribution as its link.
#
# The loss is convex in the coefficients over the scale and in the scale's reciprocal, so the solver has those.

# `scale` is 0 if each model estimates it.
survival_family <- function(error, is_logged, scale) {
  list(family = "survival", link = error, is_logged = is_logged, scale = scale, own_parameters = as.double(scale == 0))
}

# The `lower` and `upper` limit of each time, less the offset and in standard units, as `times`.
read_limits <- function(frame, weights, family) {
  response <- unname(unclass(frame[[1L]]))
  status <- response[, ncol(response)]
  # The codes of an interval: 0 for right censoring, 1 for an exact time, 2 for left censoring and 3 for both.
  if (attr(response, "type") == "left") status <- 2 - status
  time <- if (family$is_logged) log(response[, -ncol(response), drop = FALSE]) else response
  lower <- ifelse(status == 2, -Inf, time[, 1L])
  upper <- ifelse(status == 0, Inf, ifelse(status == 3, time[, min(2L, ncol(time))], time[, 1L]))
  is_void <- status != 1 & !(lower < upper) | !is.finite(lower) & !is.finite(upper)
  if (any(is_void)) {
    abort_input(
      "The response ", named(names(frame)[[1L]]), " has an interval that is empty or has no end, first in row ",
      row.names(frame)[[which.max(is_void)]], ". Correct it, or give it as an exact time."
    )
  }
  offset <- check_offset(frame) %||% 0
  ends <- c(lower - offset, upper - offset)
  ends <- ends[is.finite(ends)]
  family$location <- if (attr(attr(frame, "terms"), "intercept") == 1L) median(ends) else 0
  family$unit <- if (family$scale > 0) family$scale else max(mean(abs(ends - family$location)), 1e-300)
  standard <- function(limit) (limit - offset - family$location) / family$unit
  stretch <- ifelse(status == 1, log(family$unit) + family$is_logged * lower, 0)
  times <- list(lower = standard(lower), upper = standard(upper), stretch = stretch)
  list(y = as.double(status), weights = weights, trials = weights, times = times, family = family)
}

limit_ends <- function(times, family) {
  is_estimated <- family$scale == 0
  column <- function(limit) matrix(ifelse(is.finite(limit), limit, 0), length(limit))[, is_estimated, drop = FALSE]
  fixed <- function(limit) ifelse(is.finite(limit) & is_estimated, 0, limit)
  list(
    lower = column(times$lower), upper = column(times$upper), lower_offset = fixed(times$lower),
    upper_offset = fixed(times$upper), is_exact = times$lower == times$upper, start = rep(1, is_estimated)
  )
}

# -2 log L of rows with such `ends` and the predictor `eta`, under the own parameters of the best model `found`.
interval_deviance <- function(ends, found, eta, weights, spec) {
  own <- as.double(found$best$own)
  upper <- drop(ends$upper %*% own) + ends$upper_offset - eta
  lower <- drop(ends$lower %*% own) + ends$lower_offset - eta
  law <- switch(spec$family,
    interval_logistic = list(below = plogis, above = function(z) plogis(-z), density = dlogis),
    interval_normal = list(below = pnorm, above = function(z) pnorm(-z), density = dnorm),
    interval_minimum = list(
      below = function(z) -expm1(-exp(z)), above = function(z) exp(-exp(z)), density = function(z) exp(z - exp(z))
    ),
    interval_maximum = list(below = function(z) exp(-exp(-z)), above = function(z) -expm1(-exp(-z)))
  )
  likelihood <- ifelse(lower > 0, law$above(lower) - law$above(upper), law$below(upper) - law$below(lower))
  if (any(ends$is_exact)) likelihood[ends$is_exact] <- c(own, 1)[[1L]] * law$density(upper[ends$is_exact])
  -2 * sum(weights * log(pmax(likelihood, 0)))
}

# Only a time with two limits keeps the solver's 1/scale positive. Without any, it can rank a model by a
# likelihood that is none. The others' ranks stand.
check_scales <- function(problem, spec, found) {
  is_held <- problem$family$scale > 0 || any(is.finite(spec$ends$lower_offset + spec$ends$upper_offset))
  for (rank in if (!is_held) seq_along(found$models$value)) {
    if (!isTRUE(refit_models(spec, take_each(found$models, rank))$best$own > 0)) {
      abort(
        "unsupported", "Every time in ", named(names(problem$frame)[[1L]]), " is censored on one side, and in model ",
        rank, " of the search no finite scale fits them best. Give survreg() a fixed `scale`."
      )
    }
  }
}

survival_distribution <- list(
  matches = function(name) name == "survival",
  links = c(extreme = "interval_minimum", gaussian = "interval_normal", logistic = "interval_logistic"),
  has_unit_dispersion = TRUE,
  is_glm = FALSE,
  read_frame = read_limits,
  check_varies = function(problem) {
    if (all(problem$y == 0) || all(problem$y == 2)) check_events(replace(problem, "y", list(0 * problem$y)))
  },
  for_solver = function(rows, family) list(ends = limit_ends(rows$times, family), offset = double(length(rows$y))),
  constant = function(y, weights, trials, family, times) 2 * sum(weights * times$stretch),
  row_deviance = function(y, weights, family) max(weights),
  own_names = function(spec, problem) "1/scale",
  check_found = check_scales,
  counts_columns = TRUE,
  has_ranges = FALSE,
  coefficients = function(beta, own, problem) {
    beta * problem$family$unit / c(own, 1)[[1L]] + problem$family$location * (problem$assign == 0L)
  },
  held_out_deviance = function(problem, rows, estimate, found, spec) {
    part <- problem_rows(problem, rows)
    eta <- row_products(part$x, found$models$coefficients[, 1L])
    interval_deviance(limit_ends(part$times, problem$family), found, eta, part$weights, spec) +
      2 * sum(part$weights * part$times$stretch)
  },
  stacked_rows = function(problem) 5 * length(problem$y)
)
