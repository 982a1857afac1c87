# The Gamma family. As in AIC(), its shape is the total weight over the deviance.

gamma_distribution <- list(
  label = "Gamma (log, inverse)",
  matches = function(name) name == "Gamma",
  links = c(log = "gamma_log", inverse = "gamma_inverse"),
  has_own_dispersion = TRUE,
  check_response = function(y, family, name) check_positive(y, family, name),
  constant = function(y, weights, ...) sum(weights * (log(2 * pi / sum(weights)) + 1 + 2 * log(y))),
  fit_term = function(deviance, spec, ...) {
    total <- sum(spec$weights)
    shape <- total / deviance
    -total * (2 * (dgamma(shape, shape, log = TRUE) + log(shape)) + log(2 * pi / total))
  },
  variance_power = function(family) 2,
  cones = function(family) 1
)
