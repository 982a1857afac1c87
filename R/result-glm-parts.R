# The parts that a fit shares with a glm, computed from its estimate.

# `model` is one of the solver's, with its `deviance`, its `size` and any `theta`.
glm_parts <- function(problem, spec, estimate, model) {
  searched <- problem$family
  problem$family <- family_at(searched, model$theta)
  minus_twice <- minus_twice_log_likelihood(model$deviance, spec, searched, problem$family)
  key <- list(estimate, model$theta)
  by_row <- shared(spec, "rows", key, row_parts(problem, estimate$eta))
  information <- shared(spec, "information", key, information_parts(problem, spec, estimate, by_row))
  rows <- length(spec$y)
  c(
    list(coefficients = estimate$reported), by_row, information,
    list(
      family = problem$family, deviance = model$deviance,
      aic = if (has_likelihood(searched)) minus_twice + 2 * (model$size + other_parameters(searched)) else NA_real_,
      null.deviance = shared(spec, "null", list(model$theta), null_deviance(spec, problem)),
      df.null = rows - problem$intercept, df.residual = rows - information$rank, iter = NA_integer_, converged = TRUE
    ),
    theta_parts(model$theta, by_row, minus_twice)
  )
}

# The fits of a sequence have the environment `spec$shared`. There the `value` of a part is computed
# only if its `key` is not that of the fit before.
shared <- function(spec, part, key, value) {
  store <- spec[["shared"]]
  if (is.null(store)) {
    return(value)
  }
  if (!identical(store[[part]]$key, key)) store[[part]] <- list(key = key, value = value)
  store[[part]]$value
}

# The `mu`, `residuals` and `weights` of glm()'s last iteration, for rows of prior weight 1.
working_parts <- function(y, eta, family) {
  distribution <- distribution_of(family)
  mu <- mean_of(eta, family)
  if (distribution$is_least_squares) {
    return(list(mu = mu, residuals = y - mu, weights = 1))
  }
  power <- log_link_power(family)
  if (is.null(power)) {
    # A mean on the edge of its range may lie a rounding error beyond it.
    mu[mu < distribution$range[[1L]]] <- distribution$range[[1L]]
    mu[mu > distribution$range[[2L]]] <- distribution$range[[2L]]
    slope <- family$mu.eta(eta)
    variance <- family$variance(mu)
    variance[variance <= 0] <- 1e-12
    residuals <- (y - mu) / slope
    residuals[slope == 0] <- 0
    weights <- slope^2 / variance
    faint <- which(abs(slope) <= .Machine$double.eps)
    if (length(faint) > 0L) {
      faint <- faint[abs(y - mu)[faint] < 1e-10 & y[faint] %in% distribution$range]
      weights[faint] <- distribution$tail_weight(eta[faint], family)
    }
    rows <- far_rows(eta, mu, family)
    if (length(rows) > 0L) {
      # A residual that would overflow is cut, and its weight raised so that Pearson's sum stays huge.
      far <- far_parts(y[rows], eta[rows], family)
      size <- far$distance - far$slope
      residuals[rows] <- far$sign * exp(pmin.int(size, 300))
      weights[rows] <- exp(ifelse(size > 300, -300, pmax.int(2 * far$slope - far$variance, -600)))
    }
  } else {
    # These limits only keep a forced or an extreme row from overflowing.
    residuals <- y * exp(pmin.int(-eta, 300)) - 1
    weights <- exp(pmin.int(pmax.int((2 - power) * eta, -600), 600))
  }
  if (any(is.infinite(eta))) weights[is.infinite(eta)] <- residuals[is.infinite(eta)] <- 0
  list(mu = mu, residuals = residuals, weights = weights)
}

row_parts <- function(problem, eta) {
  working <- working_parts(problem$y, eta, problem$family)
  names(eta) <- row.names(problem$frame)
  with_names <- function(values) `names<-`(values, names(eta))
  list(
    residuals = with_names(working$residuals), fitted.values = with_names(working$mu), linear.predictors = eta,
    weights = with_names(problem$weights * working$weights), prior.weights = with_names(problem$weights),
    y = with_names(problem$y)
  )
}

# The rank, the unscaled covariance, the separation, and for a fit without restrictions, glm()'s `qr`.
# If that would be too tall, only its columns are noted.
information_parts <- function(problem, spec, estimate, by_row) {
  x <- problem$x
  columns <- estimate$columns
  names <- colnames(x)[columns]
  is_restricted <- !is.null(estimate$free)
  is_plain <- !is_restricted && is.null(estimate$separation$divergent)
  triangle <- if (is_sparse(x) && is_too_tall(matrix_columns(x, columns))) {
    triangle_of(x, by_row$weights, columns = columns)
  } else if (is_plain && isTRUE(spec[["shared"]]$defers)) {
    triangle_in_sequence(problem, spec, by_row$weights, columns)
  }
  is_tall <- !is.null(triangle)
  working <- estimate$eta - (problem$offset %||% 0) + by_row$residuals
  parts <- list(x = x, columns = columns, root_weights = sqrt(by_row$weights), response = working)
  if (is_tall) {
    ones <- rep(1, nrow(triangle))
    parts <- list(x = triangle, columns = seq_along(columns), root_weights = ones, response = ones)
  } else if (is_plain && any(problem$weights == 0)) {
    used <- which(problem$weights > 0)
    parts <- c(list(x = matrix_rows(x, used), columns = columns), take_each(parts[3:4], used))
  }
  if (is_restricted) {
    parts$x <- parts$x[, parts$columns, drop = FALSE] %*% estimate$free
    parts$columns <- seq_len(ncol(parts$x))
  }
  taken <- parts$columns
  qr <- checked(native_qr(c(parts, tolerance = if (is_plain) 0 else 1e-10)))
  rank <- length(qr$kept)
  covariance <- matrix(0, length(taken), length(taken))
  if (rank > 0L) covariance[qr$kept, qr$kept] <- chol2inv(qr$qr, rank)
  if (is_restricted) covariance <- estimate$free %*% tcrossprod(covariance, estimate$free)
  dimnames(covariance) <- list(names, names)
  parts <- list(rank = rank, cov.unscaled = covariance, separation = estimate$separation)
  is_divergent <- names %in% estimate$separation$divergent
  if (any(is_divergent)) {
    # A generalised inverse is right for the predictions that stay finite.
    parts$separation$covariance <- covariance
    parts$cov.unscaled[is_divergent, ] <- parts$cov.unscaled[, is_divergent] <- NA
    parts$rank <- length(taken)
  }
  if (is_plain) parts <- c(parts, if (is_tall) list(deferred_columns = columns) else qr_parts(qr, columns, ncol(x)))
  parts
}

# glm()'s `qr` and `effects`, from a factorisation of some `columns` of a matrix with `count` in all.
qr_parts <- function(qr, columns, count) {
  pivot <- c(columns[qr$kept], which(tabulate(columns[qr$kept], count) == 0L))
  factors <- list(qr = qr$qr, rank = length(qr$kept), qraux = qr$qraux, pivot = pivot, tol = 1e-11)
  class(factors) <- "qr"
  list(qr = factors, effects = qr$effects)
}

null_deviance <- function(spec, problem) {
  family <- problem$family
  if (spec$intercept && !is.null(problem$offset)) {
    spec$x <- matrix_columns(spec$x, 1L)
    spec[c("family", "parameter")] <- family_spec(family)
    return(tryCatch(fit_all_columns(spec)$models$deviance, hglmfss_numerical = function(error) NA_real_))
  }
  if (spec$intercept) {
    mu <- sum(spec$weights * spec$y) / sum(spec$weights)
    return(sum(family$dev.resids(spec$y, rep_len(mu, length(spec$y)), spec$weights)))
  }
  # A predictor of 0 may be outside the link's domain.
  suppressWarnings(deviance_at(spec$y, spec$offset, spec$weights, family))
}
