# The Poisson family and its quasi form.

poisson_constant <- function(y, weights, ...) -2 * sum(weights * dgamma(y, y + 1, log = TRUE))

poisson_distribution <- list(
  label = "poisson and quasipoisson (log, identity, sqrt)",
  matches = function(name) name %in% c("poisson", "quasipoisson"),
  links = c(log = "poisson", identity = "poisson_identity", sqrt = "poisson_sqrt"),
  has_unit_dispersion = TRUE,
  check_response = function(y, family, name) {
    check_counts(y, name)
    if (!is_quasi(family) && !is_whole(y)) {
      abort_input(
        "The response ", named(name), " has fractional values, such as ", format(y[[which.max(abs(y - round(y)))]]),
        ", which have no Poisson likelihood. Use counts with an offset for rates, or quasipoisson() with ",
        "`ic = \"QAIC\"`."
      )
    }
  },
  constant = poisson_constant,
  variance_power = function(family) 1,
  # Only the square root has faint rows and no power form.
  tail_weight = function(eta, family) 4,
  cones = function(family) if (family$link == "log") 1 else 2.5
)
