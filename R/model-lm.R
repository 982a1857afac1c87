# Models from lm() and aov(). A glm has the same methods, but for those in `model-glm.R`.

#' @export
check_model.lm <- function(model) NULL

# Whether glm.fit() gives the model's own fitted values from `frame`.
#' @export
is_own_frame.lm <- function(model, frame) {
  frame <- droplevels(frame)
  refit <- value_in(quote(glm.fit(
    model.matrix(attr(frame, "terms"), frame, model[["contrasts"]]), model.response(frame, "any"), model.weights(frame),
    mustart = model$fitted.values, offset = model.offset(frame), family = family(model)
  )), environment())
  scale <- sd(model$fitted.values) + 1e-6 * mean(abs(model$fitted.values))
  !is.null(refit) && max(abs(refit$fitted.values - model$fitted.values)) <= 1e-4 * scale
}

#' @export
model_rows.lm <- function(model, frame, data) {
  method <- model[["method"]]
  is_known <- !is.null(fitter_of(model)) || inherits(model, "hglm_fit")
  is_usual <- is.null(method) || identical(method, "glm.fit") || identical(method, glm.fit)
  # A class or a method that is not known here is judged by its numbers.
  if (!(is_known && is_usual) && !is_own_frame(model, frame)) {
    refuse_model(model, "has other fitted values than maximum likelihood gives, by its class or its `method`")
  }
  list(frame = frame, family = check_family(family_of(model), baseenv()))
}

#' @export
fitter_of.lm <- function(model) {
  fitter_if(model, c("stats", "lm"), "lm") %||% fitter_if(model, c("stats", "aov"), c("aov", "lm"))
}

#' @export
refit_model.lm <- function(model, call, changes, caller) {
  # Starting values are for the terms of `model`, and any other `method` gives the same fit.
  refit <- refit_model.default(model, call[!names(call) %in% c("etastart", "mustart", "method")], changes, caller)
  if (is.list(refit[["data"]]) && !is_pinned(call$data)) refit$data <- own_copy(refit$data)
  refit
}

#' @export
compare_model.lm <- function(model, fit) {
  # A family with its own dispersion has a deviance in any units.
  floor <- if (distribution_of(fit$family)$has_own_dispersion) min(1, 1e-6 * fit$null.deviance, na.rm = TRUE) else 1
  list(
    name = "deviance", own = model[["deviance"]] %||% deviance(model), proven = fit$deviance,
    slack = refit_tolerance(fit) * (fit$deviance + floor), sizes = c(model$rank, fit$size)
  )
}

#' @export
measure_model.lm <- function(model, fit, k) {
  c(model$df.residual, deviance(model), extractAIC(model, fit$settings[["scale"]] %||% 0, k)[[2L]], -2 * logLik(model))
}

# Whether step() calls the criterion Cp.
shows_cp <- function(model, fit) !is.null(fit$settings[["scale"]]) && !inherits(model, "glm")

# Under separation a fitter stops short of the limit.
refit_tolerance <- function(fit) if (is.null(fit$separation$divergent)) 1e-6 else 1e-4
