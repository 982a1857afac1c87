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
  check_unedited(family)
  family
}

# The family that R makes under the same names.
stock_family <- function(family) {
  link <- family$link
  if (distribution_of(family) == "negative_binomial") {
    return(MASS::negative.binomial(theta_of(family)))
  }
  key <- paste(family$family, link)
  if (is.null(remembered[[key]])) remembered[[key]] <- getExportedValue("stats", family$family)(link)
  remembered[[key]]
}

# The solver goes by a family's names, where glm() calls its functions, so the two must agree.
check_unedited <- function(family) {
  stock <- stock_family(family)
  parts <- c("linkfun", "linkinv", "mu.eta", "variance", "dev.resids", "validmu", "valideta")
  # A quasi family has no `aic`, and is often lent one.
  if (!is_quasi(family)) parts <- c(parts, "aic")
  is_same_code <- identical(
    .subset(family, parts), .subset(stock, parts),
    ignore.environment = TRUE, ignore.bytecode = FALSE, ignore.srcref = FALSE
  )
  # The negative binomial's functions find theta in their environments.
  if (is_same_code && !startsWith(family$family, "Negative")) {
    return(invisible())
  }
  mu <- c(1e-9, 1e-4, 0.03, 0.3, 0.5, 0.8, 0.9999, if (distribution_of(family) != "binomial") c(3, 40, 1e4, 1e9))
  eta <- stock$linkfun(mu)
  y <- if (distribution_of(family) == "binomial") rep_len(c(0, 1, 0.5), length(mu)) else round(rev(mu))
  weights <- rep_len(c(2, 4), length(mu))
  edges <- c(-1e3, -1, 0.5, 1.5, 1e3)
  probe <- function(part, of) {
    switch(part,
      linkfun = ,
      variance = of[[part]](mu),
      linkinv = ,
      mu.eta = of[[part]](eta),
      dev.resids = of[[part]](y, mu, weights),
      aic = of[[part]](y, weights, mu, weights, 3),
      vapply(c(edges, mu), of[[part]] %||% function(value) TRUE, NA)
    )
  }
  agrees <- function(part) {
    found <- tryCatch(as.double(probe(part, family)), error = function(error) NULL)
    expected <- as.double(probe(part, stock))
    length(found) == length(expected) && identical(is.na(found), is.na(expected)) &&
      all(abs(found - expected) <= 1e-6 * abs(expected), na.rm = TRUE)
  }
  edited <- parts[!vapply(parts, agrees, NA)]
  if (length(edited) > 0L) {
    abort_input(
      "`family` is called ", family$family, " with the ", family$link, " link, but its ", named(edited),
      " is not that family's. Only R's own functions can be proven. Use them, or use step()."
    )
  }
}

# The weight of a row that is fitted almost perfectly. R's links round its slope up, which under
# an extreme covariate would make a standard error far too small.
tail_weight <- function(eta, family) {
  switch(family$link,
    probit = abs(eta) * dnorm(eta),
    cloglog = exp(ifelse(eta > 0, 2 * eta - exp(eta), eta)),
    logit = ,
    log = exp(-abs(eta)),
    sqrt = 4
  )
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
