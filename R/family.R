# Families: which are supported, and their likelihoods.

solver_families <- list(
  gaussian = c(identity = "gaussian"),
  binomial = c(logit = "logit", probit = "probit", cloglog = "cloglog", log = "log_binomial"),
  poisson = c(log = "poisson", identity = "poisson_identity", sqrt = "poisson_sqrt"),
  negative_binomial = c(log = "negative_binomial")
)

# The distribution whose deviance the family has.
distribution_of <- function(family) {
  switch(family$family,
    gaussian = "gaussian",
    binomial = ,
    quasibinomial = "binomial",
    poisson = ,
    quasipoisson = "poisson",
    if (startsWith(family$family, "Negative Binomial")) "negative_binomial" else "other"
  )
}

is_quasi <- function(family) startsWith(family$family, "quasi")

solver_family <- function(family) {
  links <- solver_families[[distribution_of(family)]]
  if (family$link %in% names(links)) links[[family$link]]
}

theta_of <- function(family) get0(".Theta", environment(family$variance), inherits = FALSE)

as_family <- function(family, env) {
  if (is_string(family)) family <- get0(family, env, mode = "function") %||% family
  if (is.function(family)) family <- with_input_errors(family(), "`family` could not be called: ")
  if (!inherits(family, "family")) {
    abort_input("`family` must be a family, such as poisson(), its function or its name.")
  }
  family
}

check_family <- function(family, env) {
  family <- as_family(family, env)
  if (is.null(solver_family(family))) {
    abort_input(
      "The family ", family$family, " with the ", family$link, " link is not supported. ",
      "These are: gaussian (identity); binomial and quasibinomial (logit, probit, cloglog, log); ",
      "poisson and quasipoisson (log, identity, sqrt); MASS::negative.binomial(theta) (log)."
    )
  }
  if (distribution_of(family) == "negative_binomial") {
    check_number(theta_of(family), "theta", 1e-8, 1e10)
  }
  family
}

# -2 log L is this plus the deviance, or for the Gaussian family, plus n log(deviance).
likelihood_constant <- function(y, weights, trials, family) {
  n <- length(y)
  x_log_x <- function(x, of = x) x * log(of + (x == 0))
  switch(distribution_of(family),
    gaussian = n * (log(2 * pi / n) + 1) - sum(log(weights)),
    poisson = -2 * sum(weights * dgamma(y, y + 1, log = TRUE)),
    binomial = {
      mixed <- y > 0 & y < 1
      share <- y[mixed]
      size <- trials[mixed]
      density <- dbeta(share, size * share + 1, size * (1 - share) + 1, log = TRUE) - log(size + 1)
      -2 * sum(weights[mixed] / size * density)
    },
    negative_binomial = {
      theta <- theta_of(family)
      ways <- -lbeta(theta, y + 1) - log(theta + y)
      -2 * sum(weights * (ways - theta * log1p(y / theta) + x_log_x(y, y / (y + theta))))
    }
  )
}

# The mean, which is exactly at its limit where the predictor is infinite.
mean_of <- function(eta, family) {
  mu <- family$linkinv(eta)
  mu[eta == -Inf] <- 0
  if (distribution_of(family) == "binomial" && family$link != "log") mu[eta == Inf] <- 1
  mu
}
