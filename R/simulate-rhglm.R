#' Simulate and reshape data, as holiglm does
#'
#' `rhglm()` draws normal covariates and a response. `cov_matrix()` builds a covariance matrix for
#' it. `agg_binomial()` counts the successes and failures of each distinct row of a model matrix.
#'
#' @param n A whole number: the rows.
#' @param beta A numeric vector: the intercept, then one coefficient for each covariate.
#' @param sigma A numeric matrix: the covariates' covariance.
#' @param family A gaussian, binomial, poisson or Gamma family, its function or its name.
#' @param truncate_mu A logical: move means outside the family's range just inside it.
#' @param as_list A logical: return a list of the matrix `x` and the response `y`, not a data frame.
#' @param ... `sd` for a Gaussian response, or `scale` for a Gamma one.
#' @return `rhglm()` returns `y` and the covariates, with the attributes `mu` and `true_beta`, and
#'   after `truncate_mu`, `trunc_beta`: the coefficients nearest to the truncated means.
#'   `cov_matrix()` returns a matrix. `agg_binomial()` returns the counts `success` and `failure`
#'   with the columns of the model matrix.
#' @export
#' @examples
#' data <- rhglm(50, c(0, 1, -1), cov_matrix(2, 1, 2, 0.8), family = binomial())
#' head(data)
#' agg_binomial(am ~ factor(cyl), mtcars, as_list = FALSE)
rhglm <- function(n, beta, sigma = diag(length(beta) - 1L), family = gaussian(), truncate_mu = FALSE,
                  as_list = FALSE, ...) {
  n <- check_count(n, "n")
  count <- length(check_finite(beta, "beta")) - 1L
  if (count < 1L || !identical(dim(as.matrix(check_finite(sigma, "sigma"))), c(count, count))) {
    abort_input("`beta` needs an intercept and coefficients, and `sigma` a row and a column for each.")
  }
  family <- as_family(family, parent.frame())
  x <- with_input_errors(MASS::mvrnorm(n, double(count), sigma), "`sigma` is no covariance matrix: ")
  x <- matrix(x, n, dimnames = list(NULL, paste0("x", seq_len(count))))
  mu <- family$linkinv(drop(cbind(1, x) %*% beta))
  nearest <- NULL
  if (check_flag(truncate_mu, "truncate_mu")) {
    tiny <- .Machine$double.eps
    if (family$family != "gaussian") mu <- pmin(pmax(mu, tiny), if (family$family == "binomial") 1 - tiny else Inf)
    nearest <- drop(MASS::ginv(cbind(1, x)) %*% family$linkfun(mu))
  }
  y <- draw_response(family$family, mu, ...)
  data <- if (check_flag(as_list, "as_list")) list(y = y, x = cbind(intercept = 1, x)) else data.frame(y = y, x)
  structure(data, mu = mu, true_beta = beta, trunc_beta = nearest)
}

draw_response <- function(family, mu, sd = 1, scale = 1, ...) {
  check_no_dots(...)
  family <- check_choice(family, "family", c("gaussian", "binomial", "poisson", "Gamma"))
  if (family != "gaussian" && any(mu < 0 | family == "binomial" & mu > 1)) {
    abort_input("`beta` gives means outside the range of the ", family, " family. Use `truncate_mu = TRUE`.")
  }
  switch(family,
    gaussian = rnorm(length(mu), mu, check_number(sd, "sd", 0)),
    binomial = rbinom(length(mu), 1L, mu),
    poisson = rpois(length(mu), mu),
    Gamma = rgamma(length(mu), mu / check_number(scale, "scale", 0), scale = scale)
  )
}

#' @rdname rhglm
#' @param k A whole number: the rows and columns.
#' @param i,j,v Numeric vectors of one length: the row, column and value of each entry that differs
#'   from the identity matrix. The mirrored entry is set too.
#' @export
cov_matrix <- function(k, i, j, v) {
  covariance <- diag(check_count(k, "k"))
  if (!is.numeric(v) || length(i) != length(v) || length(j) != length(v) || !all(c(i, j) %in% seq_len(k))) {
    abort_input("`i`, `j` and `v` must be numbers of one length, with `i` and `j` from 1 to `k`.")
  }
  covariance[cbind(i, j)] <- covariance[cbind(j, i)] <- v
  covariance
}

#' @rdname rhglm
#' @param formula A formula with a binary response.
#' @param data A data frame.
#' @export
agg_binomial <- function(formula, data, as_list = TRUE) {
  source <- read_source(list(formula = formula, data = data), call("agg_binomial"), parent.frame())
  frame <- source$frame
  y <- read_response(frame[[1L]], rep(1, nrow(frame)), quasibinomial(), names(frame)[[1L]])
  if (!all(y$y %in% 0:1 & y$weights == 1)) abort_input("The response ", named(names(frame)[[1L]]), " must be binary.")
  x <- model.matrix(attr(frame, "terms"), frame)
  sorted <- do.call(order, unname(asplit(x, 2L)))
  is_first <- !duplicated(x[sorted, , drop = FALSE])
  counts <- rowsum(
    cbind(success = as.integer(y$y), failure = as.integer(1 - y$y))[sorted, , drop = FALSE],
    cumsum(is_first)
  )
  x <- x[sorted[is_first], , drop = FALSE]
  rownames(x) <- rownames(counts) <- NULL
  if (check_flag(as_list, "as_list")) {
    return(list(x = x, y = counts))
  }
  data.frame(counts[, 2:1, drop = FALSE], x[, colnames(x) != "(Intercept)", drop = FALSE], check.names = FALSE)
}
