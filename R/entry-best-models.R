#' The best few models
#'
#' `hglm_fss(n_best = )` proves the best few models, and `hglm_fss(delta = )` all those near the
#' best. The models are distinct fits: selections with the same span or the same coefficients count
#' once, and none has a column held at zero unless a constraint requires it.
#'
#' A model's weight is `exp(-delta / 2)`, scaled so that the models *found* sum to 1. So choose
#' `delta` large enough for the rest not to matter. `term_weights()` warns, with the class
#' `hglmfss_partial_weights`, unless the models found are proven to hold more than half of the weight
#' of all models. The proof counts the subsets that are not listed, and gives each the best value that
#' the search and its size allow. If that does not settle it, a longer list is searched for, in about
#' the time of the first search or a second.
#'
#' `predict(hglm_search(fit), average = TRUE)` averages a linear model or a GLM by these weights. A fit
#' from [hglm_fss()] needs no `hglm_search()`. A result of [hglm_step()] does: it is an ordinary model, whose own
#' `predict()` uses the best model alone, whatever other arguments it is given.
#'
#' @param fit A fit from [hglm_fss()], or a result of [hglm_step()].
#' @param rank A whole number: a row of `best_models(fit)`.
#' @return `best_models()` returns a data frame, best first, with the criterion `ic`, its distance
#'   `delta` from the best, the `weight`, the `size` (parameters other than the intercept) and the
#'   `terms`. `nth_model()` returns one of its rows as a fit of the class of `fit`. `term_weights()`
#'   returns, for each term, the summed weight of the models that have it.
#' @export
#' @examples
#' fit <- hglm_fss(mpg ~ ., data = mtcars, delta = 2)
#' best_models(fit)
#' nth_model(fit, 2)
#' term_weights(update(fit, delta = 12))
best_models <- function(fit) {
  fit <- check_search(if (is_step_result(fit)) fit$hglm_step$fit else fit)
  models <- kept_models(fit)
  data.frame(
    ic = models$value, delta = models$value - models$value[[1L]], weight = model_weights(models),
    size = (models$size - sum(fit$assign == 0L)) * as.integer(per_column(fit$family)),
    terms = vapply(seq_along(models$value), function(rank) model_label(fit, models$selected[, rank]), "")
  )
}

kept_models <- function(fit) {
  take_each(fit$models, seq_len(min(length(fit$models$value), fit$settings$n_best)))
}

model_weights <- function(models) proportions(exp((models$value[[1L]] - models$value) / 2))

# One row for each term, or each column under `select = "columns"`, from one for each column.
by_label <- function(fit, selected) {
  is_covariate <- fit$assign > 0L
  groups <- if (fit$settings$select == "terms") fit$assign else seq_along(fit$assign)
  is_in <- rowsum(selected[is_covariate, , drop = FALSE] + 0, groups[is_covariate]) > 0
  rownames(is_in) <- selected_labels(fit, TRUE)
  is_in
}

#' @rdname best_models
#' @export
term_weights <- function(fit) {
  fit <- check_search(fit)
  announce_unlisted_weight(fit)
  listed_term_weights(fit)
}

listed_term_weights <- function(fit) {
  models <- kept_models(fit)
  is_in <- by_label(fit, models$selected)
  sort(setNames(drop(is_in %*% model_weights(models)), rownames(is_in)), decreasing = TRUE)
}

#' @rdname best_models
#' @export
nth_model <- function(fit, rank) {
  given <- fit
  fit <- check_search(fit)
  rank <- as.integer(check_number(rank, "rank", 1, length(kept_models(fit)$value), whole = TRUE))
  problem <- problem_of(fit)
  spec <- solver_spec(problem)
  found <- search_of(fit)
  found[c("design", "best")] <- refit_models(spec, take_each(fit$models, rank))[c("design", "best")]
  other <- fit_from_search(problem, spec, found, fit$control, rank)
  announce_separation(other)
  announce_clamping(other)
  if (is_step_result(given)) step_result_like(given, other, parent.frame()) else other
}

average_prediction <- function(fit, newdata, type, na_action) {
  models <- kept_models(fit)
  is_needed <- rowSums(models$selected) > 0
  rows <- prediction_rows(fit, newdata, is_needed, na_action, "the average of the best models")
  if (!is.null(newdata)) check_estimable(fit, rows, models$selected, models$coefficients != 0)
  spec <- if (fit$design_separation$status != "overlap") solver_spec(problem_of(fit))
  weights <- model_weights(models)
  average <- 0
  for (rank in which(weights > 0)) {
    found <- if (!is.null(spec)) refit_models(spec, take_each(models, rank))$best$separation
    separation <- if (is.list(found)) way_to_limit(found, spec$x)
    eta <- predict_rows(rows, models$coefficients[, rank], separation)
    average <- average + weights[[rank]] * on_scale(eta, type, fit$family)
  }
  if (is.null(newdata)) napredict(fit$na.action, average) else average
}
