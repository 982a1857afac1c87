#' How large each coefficient can be in a good model
#'
#' Gives a range for each candidate column. In every model that is as good as the fit, or worse by
#' at most `delta`, that column's coefficient lies in the range. A column that is left out has the
#' coefficient 0, so a range that excludes 0 proves that every such model needs the column.
#'
#' No models are listed to find this. A good criterion needs a small deviance, and a coefficient
#' that is far from its estimate makes the deviance large, whatever the others are. Each end of a
#' range is where it becomes too large even for a model with the smallest penalty. The fit's
#' [lower()], [upper()] and [linear()] constraints narrow the ranges too.
#'
#' So the ranges are safe but wide: a range that includes 0 does not show that the column can be
#' spared. [best_models()] answers that. Nor are they confidence intervals, as they say nothing
#' about other samples. Their main use is in [as.OP()] and `solver = "conic"`, which need a limit on
#' each coefficient, the "big M", that cuts off no good model.
#'
#' @param fit A fit from [hglm_fss()] or [hglm()], or a result of [hglm_step()] but for a multinomial or parametric
#'   survival model.
#' @param delta A number: how much higher than the fit's a model's criterion may be.
#' @param control A list from [hglm_control()], for its `threads` and `time_limit`.
#' @return A matrix with a row for each column of the model matrix, and the columns `lower` and
#'   `upper`, on the data's scale. Its attribute `deviance` is the largest that such a model can
#'   have, or `NA` if theta is estimated. An end is infinite if the column depends on others, if the
#'   data are separated, or if no limit could be proven.
#' @export
#' @examples
#' fit <- hglm_fss(Fertility ~ ., data = swiss)
#' bounds <- coef_bounds(fit, delta = 2)
#' cbind(bounds, estimate = coef(fit))
#'
#' # The columns that no model within 2 of the best AIC can do without
#' rownames(bounds)[bounds[, "lower"] > 0 | bounds[, "upper"] < 0]
coef_bounds <- function(fit, delta = 0, control = hglm_control()) {
  fit <- check_search(fit)
  if (!distribution_of(fit$family)$has_ranges) {
    abort("unsupported", "coef_bounds() has no ranges for a ", fit$family$family, " model. Use best_models().")
  }
  settings <- level_settings(fit, as_control(control), check_number(delta, "delta", 0, 1e6))
  spec <- solver_spec(problem_of(fit))
  ranges <- checked(native_ranges(spec, settings))
  if (!is_glm(fit$family)) ranges$deviance <- ranges$deviance + spec$likelihood_constant
  bounds <- cbind(lower = ranges$lower, upper = ranges$upper)
  rownames(bounds) <- names(fit$coefficients)
  structure(bounds, deviance = if (has_theta(fit)) NA_real_ else ranges$deviance)
}

level_settings <- function(fit, control, delta) {
  # The tolerance keeps the fit itself inside, whatever the rounding.
  list(value = fit$search$objective + delta + 1e-6, threads = control$threads, seconds = control$time_limit)
}
