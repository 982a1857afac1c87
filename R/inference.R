#' Intervals and p-values that are valid after the selection
#'
#' The usual intervals assume that the model was fixed in advance. These allow for its having been
#' the best. Among all the data sets that would select this same model, they cover its coefficients
#' at the stated `level`. `vignette("inference")` explains them, and has their measured coverage.
#'
#' **What is covered** is each coefficient of the selected model: what that model would estimate from
#' endless data at these covariates. The model need not be true. Nothing is said of the terms that were
#' left out, nor of a coefficient in the full model, nor of a cause. Choices made by eye, such as
#' trying several criteria or formulas, are not allowed for.
#'
#' For a linear model with normal errors the intervals are exact, given the variance. For logistic and
#' Poisson models they are asymptotic. No other family is offered.
#'
#' A coefficient whose term only just got in has little information left, and its interval can be very
#' long or infinite. A message names such intervals. With many rows, it is often better to select on
#' some and to fit on the others. That also allows for every choice that was made on the first part.
#'
#' These are errors: a search that is not proven, a model other than the best, separation, tied or
#' constrained coefficients, and a linear model with no `sigma` and no residual in its full model.
#'
#' @param fit A proven fit from [hglm_fss()], or a result of [hglm_step()].
#' @param level A number between 0 and 1: the confidence level.
#' @param sigma For a linear model, a number: the standard deviation of an error of weight 1. The default
#'   is the estimate from the model with every candidate, or the root of a `scale` given to `hglm_step()`,
#'   or of the family's fixed `dispersion`.
#' @param control A list from [hglm_control()], for its `threads`, `time_limit` and `progress`. Each
#'   coefficient needs a search. One that is not finished in time gives `NA`, with a warning.
#' @param x A result of `hglm_inference()`.
#' @param digits A whole number: the digits to print.
#' @param max_terms As in [plot.hglm_fit()].
#' @param ... For `plot()`, graphical parameters.
#' @return A data frame of class `hglm_inference`, with a row for each coefficient: its `term`, `estimate`,
#'   `conf.low`, `conf.high` and two-sided `p.value`, and then the `usual.low`, `usual.high` and
#'   `usual.p.value` that ignore the selection. Those are Wald's, as in `summary()`. Its attribute
#'   `truncation` has, for each coefficient, the intervals in which its estimate would have selected this
#'   model, all else being as it is. A rival whose criterion ties with it, to 2.5e-7, must win by that much.
#'
#'   `confint(fit, method = "selective")` gives the same limits, and `tidy(fit, method = "selective")` the
#'   p-values too. A result of `hglm_step()` is an ordinary model, whose `confint()` and `tidy()` ignore
#'   `method`, so give them `hglm_search()` of that result. broom's `tidy()` of the table takes `exponentiate`.
#' @references Charkhi, A. and Claeskens, G. (2018). Asymptotic post-selection inference for the Akaike information
#'   criterion. *Biometrika* 105, 645-664.
#' @export
#' @examples
#' inference <- hglm_inference(hglm_fss(Fertility ~ ., data = swiss))
#' inference
#' plot(inference)
#' attr(inference, "truncation")$Agriculture
hglm_inference <- function(fit, level = 0.95, sigma = NULL, control = hglm_control()) {
  selective_table(fit, NULL, level, sigma, control)
}

# For the coefficients `parm`, or all.
selective_table <- function(given, parm, level, sigma = NULL, control = hglm_control()) {
  started <- now()
  fit <- check_inferable(check_fit(given))
  if (!is_number(level) || level <= 0 || level >= 1) abort_input("`level` must be a number between 0 and 1.")
  control <- as_control(control)
  if (!is.null(control$checkpoint) || control$distribute || control$node_limit < Inf || control$gap > 1e-6) {
    abort_input("Of `control`, only `threads`, `time_limit` and `progress` apply to inference.")
  }
  deadline <- started + control$time_limit
  problem <- problem_of(fit)
  spec <- solver_spec(problem, deadline)
  check_free_coefficients(spec, fit)
  sigma <- error_deviation(sigma, fit, spec, deadline)
  targets <- inference_targets(given, fit, problem)
  if (!is.null(parm)) targets <- take_each(targets, match(parm, targets$term))
  sets <- truncation_sets(fit, problem, spec, targets, control, deadline)
  error <- sigma * sqrt(targets$variance)
  selective <- vapply(seq_along(sets), function(j) {
    if (is.null(sets[[j]])) {
      return(rep(NA_real_, 3L))
    }
    own <- truncated_inference(sets[[j]] / error[[j]], -targets$estimate[[j]] / error[[j]], level)
    unname(c(targets$estimate[[j]] + error[[j]] * own[1:2], own[[3L]]))
  }, double(3L))
  table <- data.frame(
    term = targets$term, estimate = targets$estimate, conf.low = selective[1L, ], conf.high = selective[2L, ],
    p.value = selective[3L, ], usual_inference(fit, targets, level)
  )
  truncation <- Map(function(set, estimate) if (!is.null(set)) set + estimate, sets, targets$estimate)
  announce_inference(structure(
    table,
    class = c("hglm_inference", "data.frame"), level = level, sigma = if (is_least_squares(fit$family)) sigma,
    truncation = setNames(truncation, targets$term)
  ))
}

# For each coefficient, its `term`, `estimate` and unscaled `variance`. Moving the response along the
# predictor of its `direction`, which is by the problem's columns, raises it by that variance. It
# changes no residual, and nothing that is independent of the estimate.
inference_targets <- function(given, fit, problem) {
  covariance <- fit$cov.unscaled
  estimate <- fit$coefficients[rownames(covariance)]
  recoding <- diag(1, length(estimate))
  own <- if (is_step_result(given)) na.omit(given$coefficients) else estimate
  if (is_step_result(given) && length(own) > 0L && !isTRUE(all.equal(c(own), estimate, 1e-4))) {
    # A refit can code the same span by other columns.
    columns <- model.matrix(given)[, !is.na(given$coefficients), drop = FALSE]
    if (ncol(columns) != length(estimate)) abort("numerical", "The refit has another rank. Use hglm_search() of it.")
    rows <- problem$weights > 0
    recoding <- qr.coef(qr(columns[rows, , drop = FALSE], tol = 1e-11), problem$x[rows, names(estimate), drop = FALSE])
  }
  direction <- matrix(0, ncol(problem$x), length(estimate))
  direction[match(names(estimate), colnames(problem$x)), ] <- moves <- tcrossprod(covariance, recoding)
  list(
    term = as.character(names(own)), estimate = unname(drop(recoding %*% estimate)),
    variance = unname(colSums(t(recoding) * moves)), direction = direction
  )
}

# A matrix for each target, with the moves of its estimate that keep the selection. NULL if time ran out.
truncation_sets <- function(fit, problem, spec, targets, control, deadline) {
  if (length(targets$term) == 0L) {
    return(list())
  }
  check_search_memory(problem, control)
  quadratic <- spec
  if (!is_least_squares(fit$family)) {
    used <- problem$weights > 0
    quadratic[c("family", "y", "weights")] <- list(
      "gaussian", unname(fit$linear.predictors + fit$residuals)[used], pmax(unname(fit$weights[used]), 1e-100)
    )
  }
  settings <- list(
    selected = unname(acoef(fit)), directions = c(targets$direction), threads = control$threads,
    seconds = deadline - now(), progress = if (control$progress) inference_progress(length(targets$term))
  )
  on.exit(end_progress_line())
  found <- checked(native_truncations(quadratic, if (!is_least_squares(fit$family)) spec, settings), "numerical")
  if (!is.null(found$failure)) {
    abort(
      "numerical", "Too few digits tell some candidates apart for selective inference. Remove one of any near ",
      "copies, use poly() for raw powers, and select again."
    )
  }
  as_moves <- function(ends, variance) {
    if (!is.null(ends)) matrix(ends * variance, ncol = 2L, byrow = TRUE, dimnames = list(NULL, c("from", "to")))
  }
  Map(as_moves, found$sets, targets$variance)
}

inference_progress <- function(count) {
  function(seconds, nodes, left, bound) {
    done <- paste(count - min(left, count), "of", counted(count, "coefficient"))
    show_progress(sprintf("%.0f s, %s, %s done", seconds, counted(nodes, "node"), done))
  }
}

usual_inference <- function(fit, targets, level) {
  error <- sqrt(dispersion_of(fit) * targets$variance)
  df <- if (has_fixed_dispersion(fit)) Inf else max(fit$df.residual, 1)
  half <- qt((1 + level) / 2, df) * error
  list(
    usual.low = targets$estimate - half, usual.high = targets$estimate + half,
    usual.p.value = 2 * pt(-abs(targets$estimate / error), df)
  )
}
