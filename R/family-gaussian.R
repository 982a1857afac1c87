# The Gaussian family.

gaussian_distribution <- list(
  label = "gaussian (identity)",
  matches = function(name) name == "gaussian",
  links = c(identity = "gaussian"),
  nearest = "Gamma(\"log\") for a positive response, or gaussian() on a transformed one",
  range = c(-Inf, Inf),
  is_least_squares = TRUE,
  has_own_dispersion = TRUE,
  count = length,
  constant = function(y, weights, ...) length(y) * (log(2 * pi / length(y)) + 1) - sum(log(weights)),
  cones = function(family) 1
)
