#' Check whether a model's estimate is finite
#'
#' Data are *separated* if some change to the coefficients improves the fit of some rows for ever,
#' and harms none. Then there is no finite maximum likelihood estimate. That happens to a binomial
#' model whose covariates split the successes from the failures, and to a Poisson model with, say,
#' a level whose counts are all zero. Konis's linear program decides it, on the rows that a
#' converged fit does not already prove to overlap.
#'
#' Every fit makes this check first. If the full model is separated, `separation = "error"` stops
#' there. By default the search goes on, and judges each model by the limit of its likelihood. A
#' winner with a finite estimate is returned with a message. Any other is returned with a warning:
#' its divergent coefficients are `Inf` or `-Inf` and have no standard error, and its predictions
#' are their limits. All three conditions have the class `hglmfss_separation`.
#'
#' A coefficient diverges if the overlapping rows do not identify it. Where it could go either way,
#' the sign is that of one direction that separates every row that can be separated.
#'
#' @inheritParams hglm_fss
#' @return A list of class `hglm_separation`, with `status` (`"overlap"`, `"quasi-complete"` or
#'   `"complete"`), `separated` (a logical), `divergence` (0, `Inf` or `-Inf` for each coefficient)
#'   and `rows` (the names of the rows that are fitted perfectly in the limit).
#' @references Konis, K. (2007). *Linear programming algorithms for detecting separated data in
#'   binary logistic regression models*. DPhil thesis, University of Oxford.
#' @export
#' @examples
#' check_separation(am ~ wt, binomial(), mtcars)
#' check_separation(am ~ wt + factor(gear), binomial(), mtcars)
check_separation <- function(formula, family = binomial(), data, weights, subset, na.action,
                             offset, contrasts = NULL) {
  call <- match.call()
  given <- mget(given_among(call, c("formula", "family", "data", "na.action", "contrasts")))
  if (!is_fitted_model(given$formula)) given$family <- family
  source <- read_source(given, call, parent.frame())
  settings <- check_settings(source$family)
  problem <- new_problem(source$frame, source$family, source$contrasts, settings, list())
  spec <- unpenalised_spec(data_spec(problem))
  found <- refit_models(spec, NULL)$design$separation
  if (identical(found, NA)) abort("numerical", "Rounding error left the question of separation open.")
  summary <- describe_separation(found, colnames(problem$x), length(spec$y))
  divergence <- setNames(double(ncol(problem$x)), colnames(problem$x))
  divergence[summary$divergent] <- summary$limits
  rows <- row.names(source$frame)[problem$weights > 0][found$rows]
  structure(
    list(status = summary$status, separated = !is.null(found), divergence = divergence, rows = rows),
    class = "hglm_separation"
  )
}

#' @export
print.hglm_separation <- function(x, ...) {
  warn_unused()
  if (x$separated) {
    cat("The data have ", x$status, " separation, of ", counted(length(x$rows), "row"), ".\n", sep = "")
    cat("These coefficients diverge:\n")
    print(x$divergence[x$divergence != 0])
  } else {
    cat("The data overlap: the estimate is finite.\n")
  }
  invisible(x)
}

# `found` is the solver's: NULL for overlap, NA if unknown, or rows, direction and divergent.
describe_separation <- function(found, names, rows) {
  if (!is.list(found)) {
    return(list(status = if (is.null(found)) "overlap" else "unknown"))
  }
  # Only a GLM has a side to which a row goes.
  is_monotone <- all(found$sides == 0)
  list(
    status = if (is_monotone) "monotone" else if (length(found$rows) == rows) "complete" else "quasi-complete",
    divergent = names[found$divergent],
    limits = ifelse(found$direction[found$divergent] < 0, -Inf, Inf)
  )
}

# Takes an estimate to its limit. `beta` stays finite, because predictions need it. `x` has the rows
# that were `used`, and is needed only for predictions.
with_limits <- function(estimate, found, used, x = NULL) {
  separation <- describe_separation(found, names(estimate$beta), length(used))
  estimate$reported <- estimate$beta
  if (is.list(found)) {
    separation <- c(separation, list(finite = estimate$beta), way_to_limit(found, x))
    estimate$reported[found$divergent] <- separation$limits
    estimate$eta[used[found$rows]] <- found$sides * Inf
  }
  estimate$separation <- separation
  estimate
}

# The `direction` of a separation, and the most that it moves a row of `x` that is not separated, if
# it does. Such a `leak` comes from rounding, as when a column has 1e-17 for zero.
way_to_limit <- function(found, x) {
  way <- list(direction = found$direction * found$divergent)
  leak <- if (!is.null(x)) max(abs(drift_of(x, way$direction)[-found$rows]), 0)
  if (isTRUE(leak > 0)) way$leak <- leak
  way
}

# `x %*% direction`, with zero where its terms cancel.
drift_of <- function(x, direction) {
  drift <- row_products(x, direction)
  drift * (abs(drift) > 1e-9 * row_products(x, abs(direction), abs))
}

# `x %*% beta`, or its limit. `x` may have only the `columns` of the design that matter.
predictor_at <- function(x, beta, separation, columns = seq_along(beta)) {
  eta <- row_products(x, (separation$finite %||% beta)[columns])
  if (!is.null(separation$direction)) {
    drift <- drift_of(x, separation$direction[columns])
    diverges <- which(abs(drift) > 100 * (separation$leak %||% 0))
    eta[diverges] <- sign(drift[diverges]) * Inf
  }
  eta
}

divergent_text <- function(separation) {
  listed(paste0("`", unquoted(separation$divergent), "` (", separation$limits, ")"))
}

describe_divergence <- function(separation) {
  if (separation$status == "monotone") "a monotone likelihood" else paste(separation$status, "separation")
}

ways_out <- function(family) {
  c("Remove or merge the variables, ", if (is_glm(family)) "bound them with lower() and upper(), ", "or add data.")
}

refuse_separation <- function(result, problem) {
  found <- result$design$separation
  if (length(result$searches) == 0L) {
    separation <- describe_separation(found, colnames(problem$x), sum(problem$weights > 0))
    abort(
      "separation", "The full model has ", describe_divergence(separation), ", and no finite ",
      "estimate for ", divergent_text(separation), ". ", ways_out(problem$family),
      " With `separation = \"warn\"` the search goes on."
    )
  }
}

announce_separation <- function(fit) {
  own <- fit$separation
  if (own$status == "unknown") {
    warn("numerical", "Rounding error left it open whether the selected model's estimate is finite.")
  } else if (own$status != "overlap") {
    warn(
      "separation", "The selected model has ", describe_divergence(own), ", and no finite estimate for ",
      divergent_text(own),
      if (!is_glm(fit$family)) ". It is judged by its limit. " else ". Its predictions are their limits. ",
      ways_out(fit$family)
    )
  } else if (!is.null(fit$design_separation$divergent)) {
    inform(
      "separation", "The full model has ", describe_divergence(fit$design_separation), ", in ",
      divergent_text(fit$design_separation), ", but the selected model's estimate is finite. ",
      "To avoid it: ", ways_out(fit$family)
    )
  }
}
