# From a search to an ordinary coxph or clogit.

# As refit_like(), whose `source` it takes. `changes` are to the arguments of coxph.control().
refit_cox <- function(object, fit, source, caller, start = NULL, changes = NULL) {
  source$frame[c("(strata)", "(cluster)")] <- NULL
  terms <- attr(source$frame, "terms")
  environment(attr(source$frame, "terms")) <- with_survival(environment(terms))
  call <- with_arguments(cox_call(object, caller, changes), source_part(fit$call$object), source_arguments)
  call <- faithful_call(call, source, list(caller, environment(terms), globalenv()))
  if (inherits(call$formula, "terms")) abort_lost_data(all.vars(terms))
  labels <- c(attr(terms, "term.labels"), fit$family$strata, offset_labels(terms))
  call <- with_arguments(call, list(
    formula = formula_from(labels, terms[[2L]], TRUE, environment(call$formula)), contrasts = NULL, init = start
  ))
  model <- eval(call, caller)
  model$call <- call
  if (inherits(object, "clogit")) {
    formula <- formula_from(labels, terms[[2L]][[3L]], TRUE, environment(call$formula))
    typed <- match.call(survival::clogit, object$userCall)
    model$userCall <- with_arguments(typed, c(formula = formula, source_part(call)), c("formula", source_arguments))
    class(model) <- c("clogit", class(model))
  }
  model
}

# A search can be resumed where survival is not attached.
with_survival <- function(env) {
  absent <- Filter(function(name) !exists(name, env, mode = "function"), c("Surv", "strata"))
  if (length(absent) > 0L) list2env(mget(absent, asNamespace("survival")), parent = env) else env
}

# As fitter_call().
cox_call <- function(object, caller, changes) {
  call <- object$call[!names(object$call) %in% "init"]
  is_named <- is_found_in(quote(coxph), survival::coxph, list(caller, globalenv()))
  call[[1L]] <- if (is_named) quote(coxph) else quote(survival::coxph)
  call <- with_option_values(call, object, caller, c("cluster", "id", "istate"))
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
