# From a search to an ordinary coxph or clogit.

# A refit by coxph() as clogit() would return it.
as_clogit <- function(model, object) {
  formula <- formula(model$terms)
  formula[[2L]] <- formula[[2L]][[3L]]
  typed <- match.call(survival::clogit, object$userCall)
  model$userCall <- with_arguments(typed, c(formula = formula, source_part(model$call)), c("formula", source_arguments))
  structure(model, class = c("clogit", class(model)))
}

# A search can be resumed where survival is not attached.
with_survival <- function(env) {
  absent <- Filter(function(name) !exists(name, env, mode = "function"), c("Surv", "strata"))
  if (length(absent) > 0L) list2env(mget(absent, asNamespace("survival")), parent = env) else env
}

# As fitter_call(). `changes` are to the arguments of coxph.control().
cox_call <- function(object, caller, changes) {
  call <- object$call[!names(object$call) %in% "init"]
  is_named <- is_found_in(quote(coxph), survival::coxph, list(caller, globalenv()))
  call[[1L]] <- if (is_named) quote(coxph) else quote(survival::coxph)
  call <- with_option_values(call, object, caller, "istate")
  if (length(changes) == 0L) {
    return(call)
  }
  known <- names(formals(survival::coxph.control))
  is_loose <- !is.na(pmatch(names(call), known, duplicates.ok = TRUE))
  control <- as.call(c(quote(survival::coxph.control), changes, if (isFALSE(object$timefix)) list(timefix = FALSE)))
  with_arguments(call[!is_loose], list(control = control))
}

# The rank and the -2 log L of a refit.
cox_measures <- function(model) {
  list(rank = sum(!is.na(model$coefficients)), deviance = -2 * model$loglik[[length(model$loglik)]])
}
