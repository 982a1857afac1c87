#' Constraints on correlated covariates
#'
#' Each acts on the pairs of columns of the model matrix whose absolute correlation is at or above
#' a threshold. Under `select = "terms"`, pairs inside one term are left alone. Correlations and
#' standard deviations are unweighted, over the rows with positive weight.
#'
#' * `rho_max()` allows at most one column of each pair.
#' * `pairwise_sign_coherence()` gives a positively correlated pair the same sign, and a negatively
#'   correlated pair opposite signs. Zero is coherent with either.
#' * `equal_magnitude()` also ties their sizes: coefficient times standard deviation is equal. Tied
#'   columns enter and leave together.
#' * `combined_constraint()` asks for coherent signs from `tau` up to `nu`, and equal magnitudes
#'   from `nu` up. It is the proposal of Schwendinger, Schwendinger and Vana-Gür.
#'
#' @section Chains and cycles of ties:
#' Ties are transitive. If `a` is tied to `b` and `b` to `c`, all three share one coefficient, however
#' weakly `a` and `c` are correlated. With many correlated columns, dozens can chain into one set,
#' which can cost hundreds in AIC. `print()` reports each such set of five columns or more. Compare
#' with the fit without ties, and raise `nu` to break a chain.
#'
#' If the signs around a cycle of ties contradict each other, only zero satisfies them. Its columns
#' are then barred from every model, and a message and `print()` name them.
#'
#' @param rho,tau,nu Numbers from 0 to 1, with `tau` at most `nu`. As in holiglm, `rho = 1`
#'   switches the constraint off.
#' @param exclude A character vector of terms or columns to leave alone.
#' @param use A string, as in [cor()]. The model matrix has no missing values, so all agree.
#' @param method A string: the correlation to use, as in [cor()].
#' @param count A string: `"covariates"` charges the penalty for each tied column, as the paper
#'   does, and `"parameters"` once for each tied set. `AIC()` of the fit counts the same way.
#' @inheritParams constraints
#' @return A list of [constraints].
#' @name collinearity
#' @examples
#' hglm_fss(mpg ~ ., data = mtcars, constraints = rho_max(0.6))
#' hglm(Employed ~ ., data = longley, constraints = pairwise_sign_coherence(0.9))
#' hglm_fss(Employed ~ ., data = longley, constraints = equal_magnitude(0.9, count = "parameters"))
#' summary(hglm_fss(mpg ~ ., data = mtcars, constraints = combined_constraint(0.7, 0.85)))
NULL

correlation_methods <- c("pearson", "kendall", "spearman")

new_pair_constraint <- function(kind, exclude, method, ...) {
  if (!is.null(exclude) && (!is.character(exclude) || anyNA(exclude))) {
    abort_input("`exclude` must be names of terms or columns.")
  }
  new_constraint(kind, ..., exclude = exclude, method = check_choice(method, "method", correlation_methods))
}

check_use <- function(use) check_choice(use, "use", eval(formals(rho_max)$use))

check_count_rule <- function(count) check_choice(count, "count", c("covariates", "parameters"))

#' @rdname collinearity
#' @export
rho_max <- function(rho = 0.8, exclude = "(Intercept)",
                    use = c("everything", "all.obs", "complete.obs", "na.or.complete", "pairwise.complete.obs"),
                    method = c("pearson", "kendall", "spearman")) {
  check_use(use)
  new_pair_constraint("rho_max", exclude, method, rho = check_number(rho, "rho", 0, 1))
}

#' @rdname collinearity
#' @export
pairwise_sign_coherence <- function(rho = 0.8, exclude = "(Intercept)", big_m = NULL, eps = 0,
                                    use = "everything",
                                    method = c("pearson", "kendall", "spearman")) {
  check_use(use)
  check_sign_limits(big_m, eps)
  rho <- check_number(rho, "rho", 0, 1)
  new_pair_constraint("pairwise_sign_coherence", exclude, method, rho = rho, big_m = big_m, eps = eps)
}

#' @rdname collinearity
#' @export
equal_magnitude <- function(nu = 0.7, exclude = "(Intercept)",
                            method = c("pearson", "kendall", "spearman"),
                            count = c("covariates", "parameters")) {
  nu <- check_number(nu, "nu", 0, 1)
  new_pair_constraint("equal_magnitude", exclude, method, nu = nu, count = check_count_rule(count))
}

#' @rdname collinearity
#' @export
combined_constraint <- function(tau = 0.5, nu = 0.7, exclude = "(Intercept)",
                                method = c("pearson", "kendall", "spearman"),
                                count = c("covariates", "parameters")) {
  nu <- check_number(nu, "nu", 0, 1)
  tau <- check_number(tau, "tau", 0, nu)
  count <- check_count_rule(count)
  new_pair_constraint("combined_constraint", exclude, method, tau = tau, nu = nu, count = count)
}

# The columns `first` and `second`, and the `correlation`, of each pair that reaches `threshold`.
correlated_pairs <- function(constraint, threshold, design) {
  is_paired <- design$assign > 0L
  is_paired[find_columns(constraint$exclude[constraint$exclude != "(Intercept)"], design, constraint)] <- FALSE
  columns <- which(is_paired)
  check_pairs_memory(nrow(design$x), length(columns), constraint$method)
  deadline <- now() + seconds_to_prepare(design$deadline)
  x <- if (constraint$method == "spearman") with_ranks(design$x, columns, deadline) else design$x
  pairs <- checked(native_pairs(list(
    x = x, columns = columns, threshold = threshold, method = constraint$method,
    seconds = deadline - now()
  )))
  pairs$first <- columns[pairs$first]
  pairs$second <- columns[pairs$second]
  take_each(pairs, !design$by_terms | design$assign[pairs$first] != design$assign[pairs$second])
}

resolve_rho_max <- function(constraint, design) {
  if (constraint$rho < 1) {
    pairs <- correlated_pairs(constraint, constraint$rho, design)
    list(indicator_rows = pair_rows(pairs$first, pairs$second, 1, 1, limit = 1))
  }
}

coherent_pairs <- function(pairs, constraint, design) {
  pairs <- take_each(pairs, pairs$correlation != 0)
  if (length(pairs$first) == 0L) {
    return(NULL)
  }
  rows <- pair_rows(pairs$first, pairs$second, 1, sign(pairs$correlation), constraint$eps %||% 0)
  sign_parts(rows, constraint, design)
}

tied_pairs <- function(pairs, constraint, design) {
  pairs <- take_each(pairs, pairs$correlation != 0)
  count <- length(pairs$first)
  spread <- column_spread(design$x, c(pairs$first, pairs$second))
  list(ties = list(
    first = pairs$first, second = pairs$second,
    ratio = sign(pairs$correlation) * spread[seq_len(count)] / spread[count + seq_len(count)],
    counts_once = rep(constraint$count == "parameters", count)
  ))
}

resolve_sign_pairs <- function(constraint, design) {
  if (constraint$rho < 1) {
    coherent_pairs(correlated_pairs(constraint, constraint$rho, design), constraint, design)
  }
}

resolve_equal_magnitude <- function(constraint, design) {
  tied_pairs(correlated_pairs(constraint, constraint$nu, design), constraint, design)
}

resolve_combined <- function(constraint, design) {
  pairs <- correlated_pairs(constraint, constraint$tau, design)
  is_tied <- abs(pairs$correlation) >= constraint$nu - 1e-12
  c(
    coherent_pairs(take_each(pairs, !is_tied), constraint, design),
    tied_pairs(take_each(pairs, is_tied), constraint, design)
  )
}
