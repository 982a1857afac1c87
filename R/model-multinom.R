# Models from nnet::multinom().

#' @export
check_model.multinom <- function(model) {
  check_installed("nnet", "A model from multinom()")
  if (any(model$decay != 0)) abort("unsupported", "A multinom with `decay` has a penalty, and cannot be searched.")
  if (isTRUE(model$censored)) {
    abort("unsupported", "With `censored = TRUE` the loss is not convex, so no best model can be proven.")
  }
}

#' @export
is_own_frame.multinom <- function(model, frame) {
  x <- model_columns(attr(frame, "terms"), frame, model)
  beta <- rbind(coef(model))
  rows <- read_shares(frame, check_weights(frame), multinomial_family)
  if (!identical(colnames(x), colnames(beta)) || ncol(rows$times$shares) != nrow(beta) + 1L) {
    return(FALSE)
  }
  eta <- cbind(0, tcrossprod(x, beta)) + rows$times$offsets
  # `summ` merges the rows, and leaves only the deviance to compare. nnet's own clamps the far ones.
  if (NROW(model$fitted.values) != nrow(frame) || isTRUE(model$call$summ != 0)) {
    return(isTRUE(all.equal(softmax_deviance(eta, rows$times$shares, rows$weights), model$deviance, 1e-6)))
  }
  classes <- utils::tail(seq_len(ncol(eta)), ncol(model$fitted.values))
  own <- cbind(exp(log_softmax(eta))[, classes], rows$times$shares[, classes], rows$weights)
  all(abs(own - cbind(model$fitted.values, model$fitted.values + model$residuals, model$weights)) <= 1e-6 * (1 + own))
}

#' @export
model_rows.multinom <- function(model, frame, data) list(frame = frame, family = multinomial_family)

#' @export
fitter_of.multinom <- function(model) fitter_if(model, c("nnet", "multinom"), c("multinom", "nnet"))

#' @export
refit_model.multinom <- function(model, call, changes, caller) {
  utils::capture.output(refit <- refit_model.default(model, call[names(call) != "Wts"], changes, caller))
  # Unlike the other fitters, this never needs a start to give a fit. Left in, it would spoil drop1() and anova().
  refit$call$Wts <- NULL
  refit
}

#' @export
retries.multinom <- function(model, fit) {
  beta <- matrix(fit$own, ncol = length(fit$assign), byrow = TRUE)
  patient <- list(maxit = 10000, reltol = 1e-14, MaxNWts = if (length(beta) > 400) 2 * length(beta) + 1000)
  if (!is.null(model.offset(fit$model)) || length(fit$family$empty) > 0L) {
    return(list(patient))
  }
  # Each class's weights follow a bias that stays 0. Only two classes of a factor leave out the first class's.
  weights <- rbind(0, in_refit_columns(fit, tcrossprod(problem_of(fit)$x, beta)))
  if (isTRUE(model$softmax)) weights <- cbind(0, weights)
  list(patient, c(patient, list(Wts = c(weights))))
}
