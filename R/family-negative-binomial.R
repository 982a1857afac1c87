# The negative binomial family, with a theta that is known or that each model estimates.

theta_of <- function(family) get0(".Theta", environment(family$variance), inherits = FALSE)

negative_binomial_constant <- function(y, weights, trials, family, ...) {
  theta <- theta_of(family)
  # As a Beta density, it does not cancel where both are large.
  fewer <- pmin(y, theta)
  density <- dbeta(fewer / (y + theta), fewer + 1, pmax(y, theta) + 1, log = TRUE)
  -2 * sum(weights * (density - log1p(y / theta) - log1p(y + theta)))
}

known_theta_distribution <- list(
  label = "MASS::negative.binomial(theta) (log)",
  matches = function(name) startsWith(name, "Negative Binomial("),
  links = c(log = "negative_binomial"),
  parameter = function(family) as.double(theta_of(family)),
  check_parameter = function(family) check_number(theta_of(family), "theta", 1e-8, 1e10),
  stock = function(family) MASS::negative.binomial(theta_of(family)),
  call = function(family) as.call(list(quote(MASS::negative.binomial), theta = as.double(theta_of(family)))),
  check_response = function(y, family, name) check_counts(y, name),
  constant = negative_binomial_constant
)

# What `family = "negbin"` stands for. It has no functions, as only a fitted model has a theta.
negbin_family <- structure(list(family = "negbin", link = "log"), class = "family")

# The solver's loss is measured from the saturated Poisson model.
estimated_theta_distribution <- list(
  label = "\"negbin\" (log)",
  matches = function(name) name == "negbin",
  links = c(log = "negative_binomial"),
  has_unit_dispersion = TRUE,
  has_theta = TRUE,
  stock = function(family) negbin_family,
  call = function(family) "negbin",
  check_response = function(y, family, name) check_counts(y, name),
  constant = function(...) poisson_constant(...),
  fit_term = function(deviance, spec, fitted) {
    deviance + distribution_of(fitted)$constant(spec$y, spec$weights, NULL, fitted) - spec$likelihood_constant
  }
)

# The family of a model that has been fitted. `theta` is NULL unless it was estimated.
family_at <- function(family, theta) {
  if (is.null(theta)) family else if (is.finite(theta)) MASS::negative.binomial(theta) else poisson()
}

has_theta <- function(fit) !is.null(.subset2(fit, "theta"))

# What a fit of glm.nb() has besides. The error of theta is from its observed information.
theta_parts <- function(theta, by_row, minus_twice) {
  if (is.null(theta)) {
    return(NULL)
  }
  y <- by_row$y
  mu <- by_row$fitted.values
  information <- trigamma(theta) - trigamma(theta + y) - mu / (theta * (theta + mu)) - (y - mu) / (theta + mu)^2
  information <- sum((by_row$prior.weights * information)[is.finite(mu)])
  list(theta = theta, SE.theta = if (isTRUE(information > 0)) information^-0.5 else Inf, twologlik = -minus_twice)
}

describe_theta <- function(fit) {
  if (is.finite(fit$theta)) {
    return(sprintf("Theta: %.4g, with the standard error %.3g.", fit$theta, fit$SE.theta))
  }
  "Theta is infinite: the selected model is not overdispersed. The Poisson has the same fit with one parameter fewer."
}

# MASS cannot draw from an infinite theta.
#' @export
simulate.hglm_fit <- function(object, nsim = 1, seed = NULL, ...) {
  warn_unused()
  class(object) <- setdiff(class(object), c("hglm_fit", if (identical(object[["theta"]], Inf)) "negbin"))
  simulate(object, nsim, seed)
}
