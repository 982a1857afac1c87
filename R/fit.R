# From the solver's best model to an object with the parts of a glm.

new_fit <- function(problem, spec, found, control, position = 1L) {
  models <- found$models
  names <- as.character(colnames(problem$x))
  dimnames(models$selected) <- dimnames(models$coefficients) <- list(names, NULL)
  binding <- binding_rows(spec, found$best)
  estimate <- read_estimate(problem, spec, found, models, position, binding)
  deviance <- models$deviance[[position]]
  size <- models$size[[position]]
  is_gaussian <- problem$family$family == "gaussian"
  rows <- length(spec$y)
  minus_twice <- spec$likelihood_constant + if (is_gaussian) rows * log(deviance) else deviance
  by_row <- row_parts(problem, estimate$eta)
  fit <- c(
    list(coefficients = estimate$reported),
    by_row,
    information_parts(problem, estimate, by_row),
    list(
      family = problem$family, deviance = deviance,
      aic = if (is_quasi(problem$family)) NA_real_ else minus_twice + 2 * (size + is_gaussian),
      null.deviance = null_deviance(spec, problem), df.null = rows - problem$intercept,
      iter = NA_integer_, converged = TRUE, boundary = length(binding$limit) > 0L,
      model = problem$frame, na.action = attr(problem$frame, "na.action"),
      call = problem$origin$call, formula = formula(problem$terms), terms = problem$terms,
      data = problem$origin$data,
      offset = problem$offset, contrasts = problem$contrasts, xlevels = problem$xlevels,
      coefficients.selected = models$selected[, position], size = size,
      aliased = names[found$design$aliased], tied = estimate$tied,
      binding = describe_binding(binding, names, problem$settings$constraints),
      limiting = describe_limiting(spec, models$selected[, position], problem),
      design_separation = describe_separation(found$design$separation, names, rows),
      assign = problem$assign, coding = problem$coding, settings = problem$settings,
      naming = problem$origin[c("column_names", "aliases")], models = models,
      control = control[c("threads", "time_limit", "node_limit", "gap")],
      search = search_summary(found, spec, problem$settings, position), format_version = format_version
    ),
    tie_effects(spec, found$design$merged, names, problem$settings$constraints)
  )
  fit$df.residual <- rows - fit$rank
  class(fit) <- c(if (is.null(problem$settings$scaler)) "hglm_fss", "hglm_fit", "glm", "lm")
  fit
}

search_summary <- function(found, spec, settings, position) {
  objective <- found$models$value[[position]]
  list(
    status = found$status, objective = objective, bound = found$bound, gap = objective - found$bound,
    nodes = found$nodes, seconds = found$seconds, position = position, trace = found$trace,
    dispersion = spec$dispersion, is_truncated = length(found$models$value) > settings$n_best,
    state = if (found$status != "optimal") new_state(found, spec),
    suspects = if (found$status == "numerical") name_suspects(found$suspects, colnames(spec$x))
  )
}

# The rows of the constraints that hold with equality, and the members of sign groups at their limit.
binding_rows <- function(spec, best) {
  rows <- spec$coefficient_rows
  tight <- which(best$tight_rows)
  is_entry <- rows$row %in% tight
  binding <- sparse_rows(
    match(rows$row[is_entry], tight), rows$column[is_entry], rows$factor[is_entry],
    rows$limit[tight]
  )
  binding$source <- as.integer(rows$source[tight])
  if (!any(best$tight_signs)) {
    return(binding)
  }
  groups <- spec$sign_groups
  members <- order(groups$row)[best$tight_signs]
  members <- members[!duplicated(groups$source[groups$row[members]] * ncol(spec$x) + groups$column[members])]
  # The side of a margin is not known here, so only a limit of zero is given.
  at_limit <- single_rows(groups$column[members], 1, ifelse(groups$limit[groups$row[members]] == 0, 0, NA))
  join_parts(binding, c(at_limit, list(source = groups$source[groups$row[members]])))
}

describe_binding <- function(binding, names, constraints) {
  if (length(binding$row) == 0L) {
    return(list(constraint = character(), column = character()))
  }
  source <- binding$source[binding$row]
  is_new <- !duplicated(source * length(names) + binding$column)
  labels <- c("big_m", if (any(source > 0L)) format(constraints))
  list(constraint = labels[source[is_new] + 1L], column = names[binding$column[is_new]])
}

# The constraints on the indicators that hold with equality, and the columns that they hold back.
describe_limiting <- function(spec, selected, problem) {
  constraints <- problem$settings$constraints
  rows <- spec$indicator_rows
  held <- list(row = integer(), column = integer(), source = rows$source)
  if (any(rows$source > 0L)) {
    activity <- tapply(rows$factor * selected[rows$column], factor(rows$row, seq_along(rows$limit)), sum, default = 0)
    is_tight <- activity > rows$limit - 1e-9 & rows$source > 0L
    is_held <- is_tight[rows$row] & (rows$factor < 0) == selected[rows$column]
    held[c("row", "column")] <- take_each(rows[c("row", "column")], is_held)
  }
  limiting <- describe_binding(held, names(selected), constraints)
  left <- names(selected)[!selected]
  if (length(left) > 0L && sum(selected) - problem$intercept == spec$max_columns) {
    limiting <- bind_each(limiting, list(rep(paste0("k_max(", spec$max_columns, ")"), length(left)), left))
  }
  limiting
}

# The coefficients, the linear predictor, and the directions in which the coefficients are free.
read_estimate <- function(problem, spec, found, models, position, binding) {
  beta <- setNames(models$coefficients[, position], colnames(problem$x))
  # A coefficient on a bound is exactly on it.
  is_bound <- tabulate(binding$row)[binding$row] == 1L & !is.na(binding$limit[binding$row])
  beta[binding$column[is_bound]] <- (binding$limit[binding$row] / binding$factor + 0)[is_bound]
  is_used <- problem$weights > 0
  eta <- double(length(is_used))
  eta[is_used] <- found$best$eta
  merged <- found$design$merged
  estimated <- which(merged %in% c(found$best$basis, merged[beta != 0]) & merged > 0L)
  estimate <- list(beta = beta, eta = eta, columns = estimated)
  if (anyDuplicated(merged[estimated]) || length(binding$limit) > 0L) {
    estimate$free <- free_directions(spec$x, estimated, found$design, binding)
    estimate$tied <- lapply(which(tabulate(merged[estimated]) > 1L), function(set) names(beta)[merged == set])
  } else if (is.null(found$best$separation) && is_recoded(problem)) {
    estimate <- in_own_coding(estimate, problem, models$selected[, position])
  }
  estimate <- with_limits(estimate, found$best$separation, which(is_used))
  if (!all(is_used)) {
    unused <- predictor_at(problem$x[!is_used, , drop = FALSE], estimate$beta, estimate$separation)
    estimate$eta[!is_used] <- unused + (problem$offset[!is_used] %||% 0)
  }
  estimate
}

is_recoded <- function(problem) {
  problem$settings$select == "terms" && !identical(problem$coding, attr(problem$terms, "factors")) &&
    length(problem$settings$constraints) == 0L
}

# Of factors with an indicator for each level, leaves out the levels that glm() would.
in_own_coding <- function(estimate, problem, selected) {
  terms <- selected_terms(problem$terms, problem$assign, selected)
  own <- colnames(model.matrix(terms, problem$frame, contrasts_for(terms, problem$contrasts)))
  columns <- match(own, colnames(problem$x))
  if (anyNA(columns)) {
    return(estimate)
  }
  is_used <- problem$weights > 0
  qr <- qr(problem$x[is_used, columns, drop = FALSE], tol = 1e-11)
  target <- (estimate$eta - (problem$offset %||% 0))[is_used]
  beta <- qr.coef(qr, target)
  # The solver's coefficients have been checked, so these must reproduce their predictor.
  error <- problem$x[is_used, columns, drop = FALSE] %*% ifelse(is.na(beta), 0, beta) - target
  if (qr$rank == length(estimate$columns) && all(abs(error) <= 1e-9 * (abs(target) + median(abs(target))))) {
    estimate$columns <- sort(columns[!is.na(beta)])
    estimate$beta[] <- 0
    estimate$beta[columns[!is.na(beta)]] <- beta[!is.na(beta)]
  }
  estimate
}

# A basis of the changes to the `estimated` coefficients that keep the ties and the binding rows.
free_directions <- function(x, estimated, design, binding) {
  merged <- design$merged[estimated]
  free <- diag(1, max(merged, 0L))[merged, unique.default(merged), drop = FALSE] * design$multiple[estimated]
  if (length(binding$limit) == 0L || length(estimated) == 0L) {
    return(free)
  }
  # On a common scale, the rank of the rows does not depend on the units of the columns.
  sizes <- sqrt(colSums((x[, estimated, drop = FALSE] %*% free)^2))
  free <- free / rep(sizes + (sizes == 0), each = nrow(free))
  rows <- matrix(0, length(binding$limit), ncol(x))
  rows[cbind(binding$row, binding$column)] <- binding$factor
  qr <- qr(t(rows[, estimated, drop = FALSE] %*% free))
  null <- qr.Q(qr, complete = TRUE)[, seq_len(ncol(free)) > qr$rank, drop = FALSE]
  free %*% (null * (abs(null) > 1e-12))
}

row_parts <- function(problem, eta) {
  family <- problem$family
  names(eta) <- row.names(problem$frame)
  mu <- mean_of(eta, family)
  residuals <- problem$y - mu
  weights <- problem$weights
  if (family$family != "gaussian") {
    # A mean on the edge of its range may lie a rounding error beyond it.
    if (family$link %in% c("identity", "log")) mu[mu < 0] <- 0
    if (distribution_of(family) == "binomial") mu[mu > 1] <- 1
    slope <- family$mu.eta(eta)
    variance <- family$variance(mu)
    variance[variance <= 0] <- 1e-12
    residuals <- residuals / slope
    weights <- weights * slope^2 / variance
    is_faint <- slope <= .Machine$double.eps & abs(problem$y - mu) < 1e-10
    if (any(is_faint)) weights[is_faint] <- problem$weights[is_faint] * tail_weight(eta[is_faint], family)
    weights[is.infinite(eta)] <- 0
    residuals[is.infinite(eta) | slope == 0] <- 0
  }
  with_names <- function(values) `names<-`(values, names(eta))
  list(
    residuals = with_names(residuals), fitted.values = mu, linear.predictors = eta,
    weights = with_names(weights), prior.weights = with_names(problem$weights), y = with_names(problem$y)
  )
}

# The rank, the unscaled covariance, the separation, and for a fit without restrictions, glm()'s `qr`.
information_parts <- function(problem, estimate, by_row) {
  x <- problem$x
  columns <- estimate$columns
  names <- colnames(x)[columns]
  is_restricted <- !is.null(estimate$free)
  is_plain <- !is_restricted && is.null(estimate$separation$divergent)
  if (is_restricted) x <- x[, columns, drop = FALSE] %*% estimate$free
  taken <- if (is_restricted) seq_len(ncol(x)) else columns
  working <- estimate$eta - (problem$offset %||% 0) + by_row$residuals
  parts <- list(x = x, columns = taken, root_weights = sqrt(by_row$weights), response = working)
  if (is_plain && any(problem$weights == 0)) {
    is_used <- problem$weights > 0
    parts <- c(list(x = x[is_used, , drop = FALSE], columns = taken), take_each(parts[3:4], is_used))
  }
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
  if (is_plain) {
    pivot <- c(columns[qr$kept], which(tabulate(columns[qr$kept], ncol(x)) == 0L))
    parts$qr <- list(qr = qr$qr, rank = rank, qraux = qr$qraux, pivot = pivot, tol = 1e-11)
    class(parts$qr) <- "qr"
    parts$effects <- qr$effects
  }
  parts
}

null_deviance <- function(spec, problem) {
  family <- problem$family
  if (spec$intercept && !is.null(problem$offset)) {
    spec$x <- spec$x[, 1L, drop = FALSE]
    return(fit_all_columns(spec)$models$deviance)
  }
  mu <- if (spec$intercept) sum(spec$weights * spec$y) / sum(spec$weights) else family$linkinv(spec$offset)
  sum(family$dev.resids(spec$y, rep_len(mu, length(spec$y)), spec$weights))
}
