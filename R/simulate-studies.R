#' The paper's simulations
#'
#' `simulate_selection()` draws the first study's data: independent standard normal covariates,
#' of which the first half have the coefficient 1 and the rest 0.
#'
#' `simulate_collinear()` draws the second's: covariates with the correlation `alpha^2`, scaled to
#' standard deviation 1. Their coefficients are the leading eigenvector of `X'X`, signed positive.
#'
#' Neither has an intercept, and both use the family's default link. `selection_accuracy()` is the
#' share of covariates that are rightly in or rightly out.
#'
#' @param family A string: `"gaussian"`, `"binomial"` or `"poisson"`.
#' @param p,n Whole numbers: the covariates and the rows.
#' @param sd A number: the standard deviation of a Gaussian response's errors.
#' @param alpha A number from 0 to 1.
#' @return The generators return a data frame of `y` and the covariates, with their true
#'   coefficients as the attribute `beta`. `selection_accuracy()` returns a number from 0 to 1.
#' @seealso `vignette("selection-study")` and `vignette("collinearity-study")`.
#' @export
#' @examples
#' set.seed(1)
#' data <- simulate_selection("poisson", p = 10)
#' selection_accuracy(hglm_fss(y ~ ., poisson(), data, ic = "BIC"), attr(data, "beta"))
#'
#' data <- simulate_collinear("gaussian", alpha = 0.95)
#' coef(hglm_fss(y ~ ., data = data, constraints = combined_constraint()))
simulate_selection <- function(family = "gaussian", p = 20, n = 1000, sd = 1) {
  x <- matrix(rnorm(check_count(n, "n") * check_count(p, "p")), n, p)
  with_response(x, as.double(seq_len(p) <= ceiling(p / 2)), family, sd)
}

#' @rdname simulate_selection
#' @export
simulate_collinear <- function(family = "gaussian", alpha = 0.9, p = 3, n = 100, sd = 1) {
  alpha <- check_number(alpha, "alpha", 0, 1)
  z <- matrix(rnorm(check_count(n, "n", 2) * (check_count(p, "p") + 1)), n)
  x <- scale(sqrt(1 - alpha^2) * z[, seq_len(p), drop = FALSE] + alpha * z[, p + 1])
  beta <- eigen(crossprod(x), symmetric = TRUE)$vectors[, 1L]
  with_response(x, if (sum(beta) < 0) -beta else beta, family, sd)
}

with_response <- function(x, beta, family, sd) {
  family <- check_choice(family, "family", c("gaussian", "binomial", "poisson"))
  eta <- drop(x %*% beta)
  mu <- switch(family, gaussian = eta, binomial = plogis(eta), poisson = exp(eta))
  colnames(x) <- paste0("x", seq_along(beta))
  structure(data.frame(y = draw_response(family, mu, sd), x), beta = beta)
}

#' @rdname simulate_selection
#' @param estimate A fit, or a numeric or logical vector with one value for each covariate.
#' @param beta A numeric vector of the true coefficients, without the intercept.
#' @export
selection_accuracy <- function(estimate, beta) {
  if (inherits(estimate, "hglm_fit")) estimate <- acoef(estimate)[estimate$assign > 0L]
  is_vector <- (is.numeric(estimate) || is.logical(estimate)) && !anyNA(estimate)
  if (!is_vector || length(estimate) != length(check_finite(beta, "beta"))) {
    abort_input("`estimate` must be a fit or a vector, with one covariate for each value of `beta`.")
  }
  mean((estimate != 0) == (beta != 0))
}
