# The inverse Gaussian family.

inverse_gaussian_distribution <- list(
  label = "inverse.gaussian (1/mu^2)",
  matches = function(name) name == "inverse.gaussian",
  links = c("1/mu^2" = "inverse_gaussian"),
  nearest = "inverse.gaussian() with its own link, or Gamma(\"log\")",
  has_own_dispersion = TRUE,
  check_response = function(y, family, name) check_positive(y, family, name),
  constant = function(y, weights, ...) sum(weights * (log(2 * pi / sum(weights)) + 1 + 3 * log(y))),
  cones = function(family) 1
)
