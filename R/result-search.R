#' The search for a Cox model
#'
#' What [hglm_search()] returns for a Cox or conditional logistic model, and what a checkpoint or
#' [hglm_last_fit()] holds. It is no model: to get one, use `update(model, formula(search))` on the
#' same rows. [best_models()], [term_weights()], [nth_model()], [hglm_resume()], [hglm_stability()]
#' and [coef_bounds()] take it.
#'
#' @param x,object A list of class `hglm_cox_search`. It has the `search` of a fit from [hglm_fss()],
#'   the `coefficients` of every candidate column, minus twice the log partial likelihood as its
#'   `deviance`, and the number of events as `nevent`.
#' @param which A string that names a plot of [plot.hglm_fit()].
#' @param max_terms As in [plot.hglm_fit()].
#' @param digits A whole number: the digits of the coefficients.
#' @param ... For `plot()`, graphical parameters. For `update()`, new values of `constraints`, `ic`,
#'   `n_best`, `delta` and `control`. The `scope` stays.
#' @return `update()` returns a new search, `formula()` the selected model's formula, and `plot()` what
#'   it drew, invisibly.
#' @name hglm_cox_search
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' library(survival)
#' best <- hglm_step(coxph(Surv(time, status) ~ . - trt + strata(trt), veteran))
#' search <- update(hglm_search(best), n_best = 10)
#' search
#' formula(search)
#' plot(search)
NULL

# In place of read_estimate() and glm_parts().
cox_parts <- function(problem, spec, found, model) {
  beta <- setNames(model$coefficients, colnames(problem$x))
  estimate <- with_limits(list(beta = beta, eta = found$best$eta), found$best$separation, seq_along(spec$y))
  list(
    coefficients = estimate$reported, separation = estimate$separation, family = problem$family,
    deviance = model$deviance + spec$likelihood_constant, nevent = sum(spec$y > 0)
  )
}

#' @rdname hglm_cox_search
#' @export
print.hglm_cox_search <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  warn_unused()
  fit <- check_search(x)
  value <- sprintf(
    "%s: %.4f, from %s.", criterion_label(fit), fit$search$objective, counted(fit$nevent, "event")
  )
  print_selection(fit, value, digits)
  invisible(x)
}

#' @rdname hglm_cox_search
#' @export
plot.hglm_cox_search <- function(x, which = c("models", "progress"), ..., max_terms = NULL) {
  fit <- check_search(x, "x")
  max_terms <- check_max_terms(max_terms)
  which <- check_choice(which, "which", eval(formals()$which))
  old <- widen_margins()
  on.exit(graphics::par(old))
  invisible(if (which == "models") plot_models(fit, max_terms, ...) else plot_progress(fit, ...))
}

#' @rdname hglm_cox_search
#' @export
formula.hglm_cox_search <- function(x, ...) {
  warn_unused("env")
  fit <- check_search(x, "x")
  labels <- c(selected_labels(fit, acoef(fit)), fit$family$strata, offset_labels(fit$terms))
  formula_from(labels, fit$terms[[2L]], TRUE, environment(fit$terms))
}

#' @rdname hglm_cox_search
#' @export
update.hglm_cox_search <- function(object, ...) {
  started <- now()
  fit <- check_search(object, "object")
  known <- c("constraints", "ic", "n_best", "delta", "control")
  if (sum(...names() %in% known) < ...length()) {
    abort_input("This search can change only ", named(known), ". For the rest, use hglm_step() again.")
  }
  call <- with_changes(fit$call, match.call(expand.dots = FALSE)$...)
  if ("ic" %in% ...names()) call$k <- NULL
  search_again(fit, NULL, call, list(...), started)
}
