# Models from MASS::polr().

#' @export
check_model.polr <- function(model) check_ordinal_link(model$method)

check_ordinal_link <- function(link) {
  if (!link %in% c("logistic", names(ordinal_distribution$links))) {
    abort(
      "unsupported", "The ", link, " link has a loss that is not convex, so no best model can be proven. Use the ",
      "logit, probit, cloglog or loglog link."
    )
  }
}

#' @export
is_own_frame.polr <- function(model, frame) {
  if (!gives_predictor(model, frame, model$lp) || !identical(levels(frame[[1L]]), model$lev)) {
    return(FALSE)
  }
  observed <- model$fitted.values[cbind(seq_len(nrow(frame)), as.integer(frame[[1L]]))]
  isTRUE(all.equal(-2 * sum((model.weights(frame) %||% 1) * log(observed)), model$deviance, tolerance = 1e-6))
}

#' @export
model_rows.polr <- function(model, frame, data) {
  list(frame = frame, family = ordinal_family(sub("logistic", "logit", model$method), levels = model$lev))
}

#' @export
fitter_of.polr <- function(model) fitter_if(model, c("MASS", "polr"), "polr")

#' @export
refit_model.polr <- function(model, call, changes, caller) {
  # polr() passes its `contrasts` on to model.frame(), which fails.
  refit_model.default(model, as_fitted(call[names(call) != "contrasts"], method = model$method), changes, caller)
}

#' @export
retries.polr <- function(model, fit) {
  patient <- list(control = quote(list(reltol = 1e-14, maxit = 10000)))
  beta <- in_refit_columns(fit, search_predictor(fit))
  # An empty category lies far out at either end, and is very narrow elsewhere.
  below <- utils::head(cumsum(!fit$family$levels %in% fit$family$empty), -1L)
  thresholds <- c(fit$own[[1L]] - 25, fit$own, fit$own[[length(fit$own)]] + 25)[below + 1L]
  thresholds <- thresholds + 1e-9 * (seq_along(below) - match(below, below))
  list(patient, c(patient, list(start = c(beta[-1L], thresholds - beta[[1L]]))))
}

#' @export
own_start.polr <- function(model) list(start = unname(c(model$coefficients, model$zeta)))
