#' The search for a model that is no GLM
#'
#' What [hglm_search()] returns for a Cox, conditional logistic, ordinal, multinomial or parametric survival
#' model, and what a checkpoint or [hglm_last_fit()] holds. It is no model: to get one, use
#' `update(model, formula(search))` on the same rows. [best_models()], [term_weights()], [nth_model()],
#' [hglm_resume()] and [hglm_stability()] take it. So does [coef_bounds()], for the first three.
#'
#' @param x,object A list of class `hglm_cox_search` for the first two, and otherwise `hglm_search`. It has
#'   the `search` of a fit from [hglm_fss()], the `coefficients` of every candidate column, and `-2 log L`
#'   as its `deviance`. The `n` of BIC is its element `n`, or for a Cox model `nevent`. The `coefficients` of
#'   a multinomial model are the second class's, here and in [hglm_stability()], and `by_class` has all.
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
search_parts <- function(problem, spec, found, model) {
  family <- problem$family
  distribution <- distribution_of(family)
  estimate <- limit_of(problem, found, model$coefficients)
  separation <- estimate$separation
  names <- distribution$own_names(spec, problem)
  direction <- if (is.list(found$best$separation) && !is.null(names)) found$best$separation$own_direction
  # The own parameters of a multinomial model are all its coefficients.
  if (!is.null(estimate$by_class)) separation[c("divergent", "limits")] <- NULL
  divergent <- c(names[direction != 0], sprintf("log P(%s)", family[["empty"]]))
  if (length(divergent) > 0L) {
    if (separation$status == "overlap") separation$status <- "monotone"
    separation$divergent <- c(separation$divergent, divergent)
    separation$limits <- c(separation$limits, Inf * direction[direction != 0], rep(-Inf, length(family[["empty"]])))
  }
  parts <- list(
    coefficients = estimate$reported, separation = separation, family = family,
    deviance = model$deviance + spec$likelihood_constant
  )
  parts[[if (distribution$counted == "event") "nevent" else "n"]] <- sample_size(spec, family)
  parts$own <- found$best$own
  parts$by_class <- estimate$by_class
  parts
}

# The estimate of the best model `found`, from the solver's `coefficients`.
limit_of <- function(problem, found, coefficients, x = NULL) {
  distribution <- distribution_of(problem$family)
  beta <- distribution$coefficients(coefficients, found$best$own, problem)
  estimate <- list(beta = setNames(beta, colnames(problem$x)), eta = found$best$eta)
  estimate <- with_limits(estimate, found$best$separation, seq_along(found$best$eta), x)
  estimate$by_class <- distribution$by_class(found$best, problem)
  if (!is.null(estimate$by_class)) estimate$reported[] <- estimate$by_class[1L, ]
  estimate
}

#' @rdname hglm_cox_search
#' @export
print.hglm_search <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  warn_unused()
  fit <- check_search(x)
  value <- sprintf(
    "%s: %.4f, from %s.", criterion_label(fit), fit$search$objective,
    counted(rows_counted(fit), distribution_of(fit$family)$counted)
  )
  print_selection(fit, value, digits)
  invisible(x)
}

#' @export
print.hglm_cox_search <- print.hglm_search

#' @rdname hglm_cox_search
#' @export
plot.hglm_search <- function(x, which = c("models", "progress"), ..., max_terms = NULL) {
  fit <- check_search(x, "x")
  max_terms <- check_max_terms(max_terms)
  which <- check_choice(which, "which", eval(formals()$which))
  old <- widen_margins()
  on.exit(graphics::par(old))
  invisible(if (which == "models") plot_models(fit, max_terms, ...) else plot_progress(fit, ...))
}

#' @export
plot.hglm_cox_search <- plot.hglm_search

#' @rdname hglm_cox_search
#' @export
formula.hglm_search <- function(x, ...) {
  warn_unused("env")
  fit <- check_search(x, "x")
  labels <- c(selected_labels(fit, acoef(fit)), fit$family[["strata"]], offset_labels(fit$terms))
  formula_from(labels, fit$terms[[2L]], attr(fit$terms, "intercept") == 1L, environment(fit$terms))
}

#' @export
formula.hglm_cox_search <- formula.hglm_search

#' @rdname hglm_cox_search
#' @export
update.hglm_search <- function(object, ...) {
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

#' @export
update.hglm_cox_search <- update.hglm_search
