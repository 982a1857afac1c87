# Models from glm().

#' @export
fitter_of.glm <- function(model) fitter_if(model, c("stats", "glm"), c("glm", "lm"))

#' @export
retries.glm <- function(model, fit) {
  by_row <- as.list(model$call)[given_among(model$call, c("mustart", "etastart"))]
  # glm() ends on a change that is small beside the deviance plus 0.1, which is too early if that is tiny.
  epsilon <- signif(1e-10 * min(1, max(fit$deviance, 1e-100)), 1L)
  patient <- list(control = call("glm.control", epsilon = epsilon, maxit = 100))
  eta <- fit$linear.predictors
  eta[is.infinite(eta)] <- 20 * sign(eta[is.infinite(eta)])
  start <- list(start = in_refit_columns(fit, eta - (fit$offset %||% 0)))
  c(list(patient), if (length(by_row) > 0L) list(by_row, c(by_row, patient)), list(start))
}

#' @export
own_start.glm <- function(model) list(start = unname(replace(coef(model), is.na(coef(model)), 0)))
