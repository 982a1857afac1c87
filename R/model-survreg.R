# Models from survival::survreg() and AER::tobit().

#' @export
check_model.survreg <- function(model) {
  check_installed("survival", "A model from survreg()")
  if (is.character(model[["fail"]])) abort_input("survreg() failed to fit this model: ", model$fail, ".")
  check_scope(model, model$terms, NULL)
  if (is.null(fitter_of(model))) refuse_model(model, "is not from survreg() itself")
  if (!is_string(model$dist) || !error_of(model$dist) %in% names(survival_distribution$links)) {
    abort(
      "unsupported", "The loss of the t distribution is not convex, and that of one given as a list need not be, so ",
      "no best model can be proven. Give `dist` as a name, such as \"loglogistic\" or \"logistic\" for heavy tails."
    )
  }
}

error_of <- function(dist) survival::survreg.distributions[[dist]]$dist %||% dist

#' @export
is_own_frame.survreg <- function(model, frame) {
  response <- unclass(frame[[1L]])
  # survreg() reads an interval from 0 as left censoring, in the response that it keeps too.
  is_kept <- function(own) identical(dim(own), dim(response)) && all(own == response | response[, 1L] == 0)
  gives_predictor(model, frame, model$linear.predictors) && (is.null(model[["y"]]) || is_kept(unclass(model$y))) &&
    all((model.weights(frame) %||% 1) == (model[["weights"]] %||% 1))
}

#' @export
model_rows.survreg <- function(model, frame, data) {
  is_logged <- !is.null(survival::survreg.distributions[[model$dist]]$trans)
  list(frame = frame, family = survival_family(error_of(model$dist), is_logged, fixed_scale(model)))
}

fixed_scale <- function(model) if (model$idf == 1) model$scale else 0

#' @export
check_scope.survreg <- function(model, terms, family) {
  reason <- "gives each stratum its own scale, and the likelihood can then have several maxima. Use factor()"
  refuse_functions(terms, c(strata = reason))
  check_scope.coxph(model, terms, family)
}

#' @export
fitter_of.survreg <- function(model) fitter_if(model, c("survival", "survreg"), "survreg", c("tobit", "survreg"))

#' @export
refit_model.survreg <- function(model, call, changes, caller) {
  call <- as_fitted(call, dist = model$dist, scale = fixed_scale(model))
  refit_survival(model, call, changes, caller, names(formals(survival::survreg.control)))
}

# A refit by survreg() as tobit() would return it. The limits are in the response already.
#' @export
refit_model.tobit <- function(model, call, changes, caller) {
  limits <- as.list(model$call)[given_among(model$call, c("left", "right"))]
  values <- lapply(setNames(nm = unlist(lapply(limits, all.vars))), find_variable, NULL, environment(call$formula))
  # A variable that holds a limit may change, as that of a loop does.
  with_values <- function(expression) do.call(substitute, list(expression, Filter(is_number, values)))
  if (!inherits(call$formula, "terms")) call$formula[[2L]] <- with_values(call$formula[[2L]])
  call <- with_arguments(call, list(dist = model$dist), c("dist", "left", "right"))
  refit <- refit_model.survreg(model, call, changes, caller)
  refit$formula <- formula <- formula(refit$terms)
  formula[[2L]] <- model$call$formula[[2L]]
  if (is.null(model$call$dist)) refit$call$dist <- NULL
  refit$call <- with_arguments(refit$call, c(list(formula = formula), lapply(limits, with_values)))
  refit$call[[1L]] <- fitter_name("AER", "tobit", caller)
  structure(refit, class = class(model))
}

#' @export
retries.survreg <- function(model, fit) {
  patient <- list(control = quote(survival::survreg.control(maxiter = 500, rel.tolerance = 1e-12, toler.chol = 1e-14)))
  scale <- if (fit$family$scale == 0) log(fit$family$unit / fit$own)
  list(patient, c(patient, list(init = c(in_refit_columns(fit, search_predictor(fit)), scale))))
}

#' @export
own_start.survreg <- function(model) list(init = own_start.glm(model)$start)
