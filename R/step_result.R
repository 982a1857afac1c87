# From a search to an ordinary model of the class that hglm_step() was given.

is_step_result <- function(value) {
  is.list(value) && is.list(value[["hglm_step"]]) && inherits(value[["hglm_step"]][["fit"]], search_classes)
}

# `start` has the labels of the terms of `object`.
step_result <- function(object, fit, start, keep, caller) {
  first <- object
  if (length(object$residuals) != nrow(fit$model)) {
    columns <- fit$assign %in% c(0L, match(start, attr(fit$terms, "term.labels")))
    # The model may have needed starting values.
    own <- unname(replace(coef(object), is.na(coef(object)), 0))
    first <- or_null(refit_like(object, fit, columns, caller)) %||% with_input_errors(
      suppressWarnings(refit_like(object, fit, columns, caller, start = own)),
      "The first model could not be fitted on the rows of the scope: "
    )
  }
  best <- with_search(object, fit, list(terms = start, summary = step_summary(first, fit)), caller)
  if (!is.null(keep)) {
    models <- list(first, best)[seq_len(nrow(best$anova))]
    kept <- unname(Map(keep, models, best$anova[[6L]]))
    best$keep <- array(unlist(kept, FALSE), c(length(kept[[1L]]), length(kept)), list(names(kept[[1L]]), NULL))
  }
  best
}

# What hglm_step() would return for `fit`, which comes from the search of the earlier `result`.
step_result_like <- function(result, fit, caller) with_search(result, fit, result$hglm_step$start, caller)

with_search <- function(object, fit, start, caller) {
  best <- refit_selected(object, fit, caller)
  best$anova <- step_table(start, best, fit)
  best$hglm_step <- list(fit = fit, start = start)
  best
}

# The selected model, with the fitter's own start and tolerance if those reach it.
refit_selected <- function(object, fit, caller) {
  attempt <- function(...) {
    warnings <- list()
    hold <- function(warning) {
      warnings <<- c(warnings, list(warning))
      invokeRestart("muffleWarning")
    }
    model <- tryCatch(
      withCallingHandlers(refit_like(object, fit, acoef(fit), caller, ...), warning = hold),
      error = identity
    )
    list(model = model, warnings = warnings, agrees = !inherits(model, "error") && is_same_fit(model, fit))
  }
  tried <- attempt()
  if (!tried$agrees) check_can_hold(object, fit)
  for (arguments in if (!tried$agrees) ways_to_converge(object, fit)) {
    again <- do.call(attempt, arguments, quote = TRUE)
    if (again$agrees || inherits(tried$model, "error")) tried <- again
    if (tried$agrees) break
  }
  if (inherits(tried$model, "error")) {
    cause <- trimws(conditionMessage(tried$model))
    abort_cannot_hold(object, fit, c(fitter_of(object), "() fails on it (", cause, ")"))
  }
  for (held in tried$warnings) warning(held)
  if (!tried$agrees) {
    measure <- if (inherits(object, "negbin")) c(aic = "AIC") else c(deviance = "deviance")
    refit <- if (is_cox(fit$family)) cox_measures(tried$model) else tried$model
    own <- refit[[names(measure)]] %||% deviance(refit)
    warn(
      "numerical", fitter_of(object), "() fits the selected terms with the ", measure, " ", format(own),
      " and the rank ", refit$rank, ", where the search has ", format(fit[[names(measure)]]), " and ", fit$size,
      ". hglm_search() has the search's own fit."
    )
  }
  tried$model
}

# Lists of arguments to try in turn. `start` is last, as it fits only these terms and so spoils update().
ways_to_converge <- function(object, fit) {
  if (!inherits(object, "glm")) {
    # coxph() would test against any `init`, and no longer against the null model.
    return(if (is_cox(fit$family)) list(list(changes = list(iter.max = 200, eps = 1e-11, toler.chol = 1e-14))))
  }
  by_row <- as.list(object$call)[given_among(object$call, c("mustart", "etastart"))]
  patient <- list(control = patient_control(fit))
  theta <- if (isTRUE(is.finite(fit[["theta"]]))) fit$theta
  c(
    list(patient), if (length(by_row) > 0L) list(by_row, c(by_row, patient)),
    list(list(start = start_at(fit), init.theta = theta))
  )
}

check_can_hold <- function(object, fit) {
  if (length(fit$tied) > 0L || length(fit$binding$column) > 0L) abort_cannot_hold(object, fit, why_no_glm(fit))
}

abort_cannot_hold <- function(object, fit, reason) {
  error <- new_condition("unsupported", "error", c(
    "The best model cannot be returned in the class ", quoted(class(object)[[1L]]), ", because ", reason,
    if (is_cox(fit$family)) {
      c(". Its formula is ", deparse1(formula(fit)), ", and this error's element `fit` has the search.")
    } else {
      ". Use hglm_fss(), whose fits can hold it."
    }
  ))
  error$fit <- fit
  stop(error)
}

# Coefficients in glm()'s own coding that give the fit's predictor, or come near its limit.
start_at <- function(fit) {
  frame <- selected_frame(fit)
  terms <- attr(frame, "terms")
  eta <- fit$linear.predictors
  eta[is.infinite(eta)] <- 20 * sign(eta[is.infinite(eta)])
  coefficients_for(model.matrix(terms, frame, contrasts_for(terms, fit$contrasts)), eta - (fit$offset %||% 0))
}

# The model with the terms of the `selected` columns, by the function that fitted `object`.
refit_like <- function(object, fit, selected, caller, ...) {
  terms <- selected_terms(fit$terms, fit$assign, selected)
  source <- list(
    frame = frame_for(terms, fit$model), family = fit$family, contrasts = fit$contrasts, origin = origin_of(fit)
  )
  if (is_cox(fit$family)) {
    return(refit_cox(object, fit, source, caller, ...))
  }
  call <- with_arguments(fitter_call(object, caller), source_part(fit$call), source_arguments)
  call <- faithful_call(call, source, list(caller, environment(terms), globalenv()))
  call <- with_arguments(call, list(...))
  if (inherits(object, "negbin")) call <- negbin_call(call)
  model <- eval(call, caller)
  model$call <- call
  if (inherits(call$formula, "terms")) {
    # The call reads some variables from stored columns. New data need their expressions.
    attr(model$terms, "predvars") <- attr(terms, "predvars")
    if (!is.null(model[["model"]])) attr(model$model, "terms") <- model$terms
  }
  model
}

# The call of `object`, with the values of its options in place of variables that may be gone.
fitter_call <- function(object, caller) {
  fitter <- fitter_of(object)
  call <- object$call
  # Starting values are for the terms of `object`, and any other `method` gives the same fit.
  call <- call[!names(call) %in% c("start", "etastart", "mustart", "method")]
  package <- if (inherits(object, "negbin")) "MASS" else "stats"
  is_named <- is_found_in(as.name(fitter), getExportedValue(package, fitter), list(caller, globalenv()))
  call[[1L]] <- if (is_named) as.name(fitter) else call("::", as.name(package), as.name(fitter))
  with_option_values(call, object, caller, "link")
}

# The arguments that are `kept` stay as they were typed.
with_option_values <- function(call, object, caller, kept) {
  options <- as.list(call)[setdiff(names(call), c("", "formula", kept, source_arguments))]
  options <- Filter(function(expression) length(all.vars(expression)) > 0L, options)
  value_of <- function(expression, name) {
    stored <- if (name == "control") object[["control"]] else object[["control"]][[name]]
    stored %||% or_null(eval(expression, environment(object$terms))) %||% or_null(eval(expression, caller))
  }
  with_arguments(call, Map(value_of, options, names(options)))
}

# The residual degrees of freedom, the deviance, and the AIC as step() would show it.
step_summary <- function(model, fit) {
  ic <- fit$settings$ic
  k <- if (is.numeric(ic)) ic else if (ic == "BIC") log(fit[["nevent"]] %||% nobs(fit)) else 2
  if (is_cox(fit$family)) {
    own <- cox_measures(model)
    return(c(fit$nevent - own$rank, own$deviance, own$deviance + k * own$rank))
  }
  c(model$df.residual, deviance(model), extractAIC(model, fit$settings[["scale"]] %||% 0, k)[[2L]])
}

# step()'s table of its path, which here has one move.
step_table <- function(start, best, fit) {
  labels <- selected_labels(fit, acoef(fit))
  changes <- c(sprintf("- %s", setdiff(start$terms, labels)), sprintf("+ %s", setdiff(labels, start$terms)))
  move <- paste(changes, collapse = " ")
  rows <- rbind(start$summary, if (nzchar(move)) step_summary(best, fit))
  table <- data.frame(
    c("", move[nzchar(move)]), c(NA, diff(rows[, 1L])), c(NA, abs(diff(rows[, 2L]))), rows[, 1L], rows[, 2L], rows[, 3L]
  )
  is_cp <- !is.null(fit$settings[["scale"]]) && !inherits(best, "glm")
  setNames(table, c("Step", "Df", "Deviance", "Resid. Df", "Resid. Dev", if (is_cp) "Cp" else "AIC"))
}
