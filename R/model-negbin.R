# Models from MASS::glm.nb(), and the fits that take its class.

#' @export
fitter_of.negbin <- function(model) fitter_if(model, c("MASS", "glm.nb"), c("negbin", "glm", "lm"))

#' @export
refit_model.negbin <- function(model, call, changes, caller) {
  refit_model.lm(model, negbin_call(call), changes, caller)
}

#' @export
retries.negbin <- function(model, fit) {
  ways <- retries.glm(model, fit)
  if (is.finite(fit$theta)) ways[[length(ways)]]$init.theta <- fit$theta
  ways
}

# glm.nb() stops short of an infinite theta, and its deviance moves with theta.
#' @export
compare_model.negbin <- function(model, fit) {
  slack <- if (is.finite(fit$theta)) refit_tolerance(fit) * (fit$deviance + 1) else 0.1
  list(name = "AIC", own = model$aic, proven = fit$aic, slack = slack, sizes = c(model$rank, fit$size))
}

# The family that a search or a fitted GLM has searched, or would search.
family_of <- function(model) {
  if (inherits(model, "negbin") && model$family$link == "log") negbin_family else model[["family"]] %||% family(model)
}

# From a call of glm(). glm.nb() passes `offset` on to glm.control() unless it is given a `control`.
negbin_call <- function(call) {
  if (!is.null(call$offset) && is.null(call$control)) call$control <- quote(glm.control())
  call[names(call) != "family"]
}

# A `glm` at the estimated theta of `fit`, as glm.nb() would return it.
as_negbin <- function(model, fit) {
  start <- if (is.finite(fit$theta)) signif(fit$theta, 10L)
  model$call <- with_arguments(negbin_call(model$call), list(init.theta = start, link = quote(log)))
  model$call[[1L]] <- quote(MASS::glm.nb)
  parts <- c("theta", "SE.theta", "twologlik", "aic")
  model[parts] <- fit[parts]
  structure(model, class = c("negbin", class(model)))
}
