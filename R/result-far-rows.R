# Rows whose means are so near the end of their range that R's links round or clamp them. The search
# has their true likelihood, so their residuals are computed from the predictor, in logarithms.

far_rows <- function(eta, mu, family) {
  if (family$link %in% c("log", "mu^0")) {
    which(mu < 1e-9 & is.finite(eta))
  } else if (!is.null(distribution_of(family)$log_tails)) {
    which((mu < 1e-9 | mu > 1 - 1e-9) & is.finite(eta))
  }
}

# For rows of weight 1: the `deviance`, the `sign` of the response's distance from the mean, and the
# logarithms of that `distance`, of the `variance` and of the mean's `slope`.
far_parts <- function(y, eta, family) {
  distribution <- distribution_of(family)
  if (!is.null(distribution$log_tails)) {
    logs <- distribution$log_tails(eta, family)
    part <- function(share, log_mean) ifelse(share > 0, share * (log(share) - log_mean), 0)
    gap <- y - exp(logs$mean)
    return(list(
      deviance = 2 * (part(y, logs$mean) + part(1 - y, logs$rest)), sign = ifelse(y == 1 | gap > 0, 1, -1),
      distance = ifelse(y == 0, logs$mean, ifelse(y == 1, logs$rest, log(abs(gap)))),
      variance = logs$mean + logs$rest, slope = logs$slope
    ))
  }
  # Below a mean that a double can hold, a count's variance and deviance go on in straight lines.
  power <- distribution$variance_power(family)
  held <- if (is.null(power) || power == 1) pmax(eta, -600) else eta
  list(
    deviance = family$dev.resids(y, exp(held), 1) + 2 * y * (held - eta), sign = ifelse(y > exp(eta), 1, -1),
    distance = ifelse(y == 0, eta, log(abs(y - exp(eta)))), slope = eta,
    variance = if (is.null(power)) log(family$variance(exp(held))) + eta - held else power * eta
  )
}

# The `rows` of a fit that are far, with their residuals of a `type`.
far_residuals <- function(fit, type) {
  rows <- far_rows(fit$linear.predictors, fit$fitted.values, fit$family)
  if (length(rows) == 0L || type == "response") {
    return(NULL)
  }
  far <- far_parts(fit$y[rows], fit$linear.predictors[rows], fit$family)
  weights <- fit$prior.weights[rows]
  list(rows = rows, residuals = far$sign * switch(type,
    deviance = sqrt(pmax(weights * far$deviance, 0)),
    pearson = exp(far$distance + (log(weights) - far$variance) / 2),
    working = exp(far$distance - far$slope)
  ))
}

deviance_at <- function(y, eta, weights, family) {
  mu <- mean_of(eta, family)
  deviances <- family$dev.resids(y, mu, weights)
  rows <- far_rows(eta, mu, family)
  if (length(rows) > 0L) deviances[rows] <- weights[rows] * far_parts(y[rows], eta[rows], family)$deviance
  sum(deviances)
}

# The names of the rows to which R's own link gives another deviance, by enough to matter.
clamped_rows <- function(fit) {
  family <- fit$family
  rows <- if (is_glm(family)) far_rows(fit$linear.predictors, fit$fitted.values, family)
  if (length(rows) == 0L) {
    return(character())
  }
  eta <- fit$linear.predictors[rows]
  y <- fit$y[rows]
  by_glm <- family$dev.resids(y, family$linkinv(eta), 1)
  errors <- fit$prior.weights[rows] * (far_parts(y, eta, family)$deviance - by_glm)
  names(eta)[which(abs(errors) > min(1e-3, 1e-6 * (fit$deviance + 1)))]
}

announce_clamping <- function(fit) {
  rows <- clamped_rows(fit)
  if (length(rows) > 0L) {
    warn(
      "clamped", "The mean of row ", listed(rows), " is so near the end of its range that R's ", fit$family$link,
      " link clamps it. The search and its fit use the true likelihood, so glm() will give another deviance, ",
      "AIC and coefficients, and may rank the models otherwise. Check the row for an error, and the units."
    )
  }
}
