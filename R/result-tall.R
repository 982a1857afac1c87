# A fit whose `qr` and `effects` would take far more memory than its sparse model matrix, or than
# the one that a sequence shares, makes them when they are asked for.

is_deferred <- function(name) identical(name, "qr") || identical(name, "effects")

# The triangle of one size's `columns`, or NULL if they are none or it has lost one to rounding error.
triangle_in_sequence <- function(problem, spec, weights, columns) {
  if (length(columns) == 0L) {
    return(NULL)
  }
  if (is_least_squares(problem$family)) {
    # Every size has the same weights, so one pass over the rows serves them all.
    whole <- shared(spec, "triangle", TRUE, triangle_of(problem$x, weights))
    triangle <- triangle_of(whole, rep(1, nrow(whole)), columns = columns)
  } else {
    triangle <- triangle_of(problem$x, weights, columns = columns)
  }
  if (nrow(triangle) == length(columns)) triangle
}

deferred_parts <- function(fit, columns = fit$deferred_columns, problem = problem_of(fit)) {
  used <- which(fit$prior.weights > 0)
  working <- fit$linear.predictors - (fit$offset %||% 0) + fit$residuals
  qr <- checked(native_qr(list(
    x = matrix_rows(problem$x, used), columns = columns, root_weights = sqrt(fit$weights[used]),
    response = working[used], tolerance = 0
  )))
  qr_parts(qr, columns, ncol(problem$x))
}

#' @export
`$.hglmfss_tall` <- function(x, name) if (is_deferred(name)) deferred_parts(x)[[name]] else NextMethod()

#' @export
`[[.hglmfss_tall` <- function(x, i, ...) if (is_deferred(i)) deferred_parts(x)[[i]] else NextMethod()
