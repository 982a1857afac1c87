# What the package needs to know of a family. Each has a file `family-*.R` with one such list.

# Besides these defaults, each list has:
# * `label`: how the refusal of another family names it, if a user can give it.
# * `matches(name)`: whether a family of that name is of this kind.
# * `links`: for each link, the name of its family in the solver.
# * `constant(y, weights, trials, family, times)`: the part of -2 log L that no model changes.
distribution_defaults <- list(
  # What to use in place of a link that is refused, and the links that have no conic form.
  nearest = "the log link",
  not_conic = character(),
  # The means that it can have.
  range = c(0, Inf),
  is_least_squares = FALSE,
  # Only a GLM takes constraints on its coefficients, and has a fit with the methods of a model. The search
  # of any other is of the class `search_class`, and its `deviance` is -2 log L.
  is_glm = TRUE,
  search_class = "hglm_search",
  # Whether the intercept is a column. Otherwise parameters of its own take that place.
  has_intercept = TRUE,
  # Whether standard errors take the dispersion as 1, and whether each model's likelihood has its own.
  has_unit_dispersion = FALSE,
  has_own_dispersion = FALSE,
  # Whether each model estimates a theta.
  has_theta = FALSE,
  # Whether it has no likelihood, so that the full model's dispersion scales its deviance.
  is_scaled = FALSE,
  # The one number that the solver's family takes, if any.
  parameter = function(family) NULL,
  check_parameter = function(family) NULL,
  # The family that its maker gives under the same names, and a call that makes it.
  stock = function(family) stats_family(family),
  call = function(family) {
    is_default <- identical(family$link, getExportedValue("stats", family$family)()$link)
    as.call(c(as.name(family$family), if (!is_default) list(link = family$link)))
  },
  # The response as numbers, with the prior weights and trials that glm() would use.
  read = function(...) read_numeric_response(...),
  # The same from the whole frame. It can add `times`, a list of further vectors or matrices by row, and a
  # `family` with what the rows decide: its `own_parameters`, its parameters `per_column`, and `empty` categories.
  read_frame = function(frame, weights, family) read_response(frame[[1L]], weights, family, names(frame)[[1L]]),
  # What the solver's spec needs besides, from the `rows` with weight.
  for_solver = function(rows, family) rows$times,
  # For the solver's `own` parameters: their names, and with them, the model's coefficients and those by class.
  own_names = function(spec, problem) NULL,
  coefficients = function(beta, own, problem) beta,
  by_class = function(best, problem) NULL,
  # Whether the solver's coefficients are the model's, one for each column, so that their ranges are too.
  has_ranges = TRUE,
  check_response = function(y, family, name) NULL,
  # Refuses models that the solver has `found` outside the likelihood's domain.
  check_found = function(problem, spec, found) NULL,
  # Whether its fitter's AIC() counts the columns, and not their rank.
  counts_columns = FALSE,
  check_varies = function(problem) check_not_constant(problem),
  # The deviance of some `rows` of a problem under the `estimate` that was `found` in the `spec` of others.
  held_out_deviance = function(...) glm_deviance_on(...),
  # The `n` of a criterion such as BIC, and what that counts.
  counted = "row",
  # Whether a row of weight 3 is three individuals, which a resample draws apart.
  has_frequencies = FALSE,
  sample_size = function(y, weights) sum(weights > 0),
  # With its own dispersion, -2 log L grows as `count(weights) * log(deviance)`.
  count = sum,
  # -2 log L less the constant, for the `fitted` family. NULL stands for that, or for the deviance.
  fit_term = NULL,
  # About the largest deviance of a row.
  row_deviance = function(y, weights, family) max(weights * y),
  # If its variance is a power of the mean, that power.
  variance_power = function(family) NULL,
  # The weight of a row that is fitted almost perfectly. R's links round its slope up, which under
  # an extreme covariate would make a standard error far too small.
  tail_weight = function(eta, family) exp(-abs(eta)),
  # If its mean is a probability, a function of `eta` and `family` for far_parts().
  log_tails = NULL,
  # The most linear predictors that a fit of `problem` has besides those of its rows.
  stacked_rows = function(problem) 0,
  # The memory of a row's cones, as a multiple of that of one exponential cone.
  cones = function(family) 2.5
)

# R reads the files `family-*.R` before this one.
distributions <- lapply(
  list(
    gaussian_distribution, binomial_distribution, poisson_distribution, gamma_distribution,
    inverse_gaussian_distribution, known_theta_distribution, estimated_theta_distribution, tweedie_distribution,
    cox_distribution, ordinal_distribution, survival_distribution, multinomial_distribution
  ),
  function(own) c(own, distribution_defaults[setdiff(names(distribution_defaults), names(own))])
)

# NULL for a family that is not supported. A small fit asks often enough for the last answer to be kept.
distribution_of <- function(family) {
  name <- .subset2(family, "family")
  last <- remembered$distribution
  if (is.null(last) || last$name != name) {
    last <- remembered$distribution <- list(name = name, found = Find(function(own) own$matches(name), distributions))
  }
  last$found
}

# Of a problem or its spec.
sample_size <- function(data, family) distribution_of(family)$sample_size(data$y, data$weights)

# The same of a search.
rows_counted <- function(fit) fit[["nevent"]] %||% fit[["n"]] %||% nobs(fit)

is_glm <- function(family) distribution_of(family)$is_glm

is_quasi <- function(family) startsWith(.subset2(family, "family"), "quasi")

is_least_squares <- function(family) distribution_of(family)$is_least_squares

has_likelihood <- function(family) !is_quasi(family) && !distribution_of(family)$is_scaled

# The parameters that logLik() counts besides the coefficients.
other_parameters <- function(family) {
  distribution <- distribution_of(family)
  distribution$has_own_dispersion + distribution$has_theta
}

# All that a criterion counts in a model of `size` independent columns.
parameters_of <- function(size, family) {
  own <- family[["own_parameters"]] %||% (other_parameters(family) > 0L || !has_likelihood(family))
  size * per_column(family) + own
}

per_column <- function(family) .subset2(family, "per_column") %||% 1L

# Of a model with this `deviance` in `spec`, which has the family `family` and was `fitted` with another.
minus_twice_log_likelihood <- function(deviance, spec, family, fitted) {
  distribution <- distribution_of(family)
  spec$likelihood_constant + if (!is.null(distribution$fit_term)) {
    distribution$fit_term(deviance, spec, fitted)
  } else if (distribution$has_own_dispersion) {
    distribution$count(spec$weights) * log(deviance)
  } else {
    deviance
  }
}

# The power of the variance under a log link, or NULL. R's own link rounds means up to 2e-16.
log_link_power <- function(family) {
  link <- .subset2(family, "link")
  if (link == "log" || link == "mu^0") distribution_of(family)$variance_power(family)
}

# The mean, which is exactly at its limit where the predictor is infinite, or rounded beyond it.
mean_of <- function(eta, family) {
  if (!is.null(log_link_power(family))) {
    return(exp(eta))
  }
  mu <- if (family$link == "log") exp(eta) else family$linkinv(eta)
  range <- distribution_of(family)$range
  if (is.finite(range[[1L]]) && !isTRUE(all(mu > range[[1L]] & mu < range[[2L]] & is.finite(eta)))) {
    mu[eta == -Inf | mu < range[[1L]] & mu > range[[1L]] - 1e-8] <- range[[1L]]
    mu[eta == Inf & family$link != "log" | mu > range[[2L]] & mu < range[[2L]] + 1e-8] <- range[[2L]]
  }
  mu
}

# The derivative of the mean.
slope_of <- function(eta, family) if (family$link %in% c("log", "mu^0")) exp(eta) else family$mu.eta(eta)
