# The Tweedie family of statmod, with a fixed power. It has no likelihood in closed form.

tweedie_power <- function(family) if (is.function(family$variance)) log2(family$variance(2))

tweedie_distribution <- list(
  label = "statmod::tweedie(power, 0), for a power from 1 to 2 (log)",
  matches = function(name) name == "Tweedie",
  links = c("mu^0" = "tweedie"),
  nearest = "statmod::tweedie() with `link.power = 0`",
  is_scaled = TRUE,
  # The logarithm can miss the power that was typed by a last digit.
  parameter = function(family) signif(tweedie_power(family), 14L),
  check_parameter = function(family) check_number(tweedie_power(family), "var.power", 1, 2),
  stock = function(family) {
    check_installed("statmod", "The Tweedie family")
    statmod::tweedie(tweedie_distribution$parameter(family), 0)
  },
  call = function(family) {
    as.call(list(quote(statmod::tweedie), var.power = tweedie_distribution$parameter(family), link.power = 0))
  },
  check_response = function(y, family, name) check_positive(y, family, name, with_zero = tweedie_power(family) < 2),
  constant = function(...) 0,
  row_deviance = function(y, weights, family) max(weights * y^(2 - tweedie_power(family))),
  variance_power = tweedie_power,
  cones = function(family) 2
)
