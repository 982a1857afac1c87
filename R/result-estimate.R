# A model's coefficients, from the solver's.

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
  estimate <- with_limits(estimate, found$best$separation, which(is_used), spec$x)
  if (!all(is_used)) {
    unused <- predictor_at(matrix_rows(problem$x, which(!is_used)), estimate$beta, estimate$separation)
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
  own <- colnames(model.matrix(terms, frame_rows(problem$frame, 1L), contrasts_for(terms, problem$contrasts)))
  columns <- match(own, colnames(problem$x))
  # A column of that name can be in a block that is out.
  if (anyNA(columns) || !all(selected[columns])) {
    return(estimate)
  }
  is_used <- problem$weights > 0
  x <- matrix_rows(matrix_columns(problem$x, columns), which(is_used))
  target <- (estimate$eta - (problem$offset %||% 0))[is_used]
  both <- if (is_too_tall(x)) triangle_of(x, rep(1, nrow(x)), target) else cbind(as_dense(x), target)
  qr <- qr(both[, -ncol(both), drop = FALSE], tol = 1e-11)
  beta <- qr.coef(qr, both[, ncol(both)])
  # The solver's coefficients have been checked, so these must reproduce their predictor.
  error <- row_products(x, ifelse(is.na(beta), 0, beta)) - target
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
  sizes <- sqrt(colSums((condensed(matrix_columns(x, estimated)) %*% free)^2))
  free <- free / rep(sizes + (sizes == 0), each = nrow(free))
  rows <- matrix(0, length(binding$limit), ncol(x))
  rows[cbind(binding$row, binding$column)] <- binding$factor
  qr <- qr(t(rows[, estimated, drop = FALSE] %*% free))
  null <- qr.Q(qr, complete = TRUE)[, seq_len(ncol(free)) > qr$rank, drop = FALSE]
  free %*% (null * (abs(null) > 1e-12))
}
