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
    own <- setNames(list(unname(replace(coef(object), is.na(coef(object)), 0))), if (is_cox(fit$family)) "init" else "start")
    first <- or_null(refit_like(object, fit, columns, caller)) %||% with_input_errors(
      suppressWarnings(do.call(refit_like, c(list(object, fit, columns, caller), own))),
      "The first model could not be fitted on the rows of the scope: "
    )
  }
  best <- with_search(object, fit, list(terms = start, summary = step_summary(first, fit)), caller)
  if (!is.null(keep)) {
    models <- list(first, best)[seq_len(nrow(best$anova))]
    kept <- unname(Map(keep, models, best$anova[[ncol(best$anova)]]))
    best$keep <- array(unlist(kept, FALSE), c(length(kept[[1L]]), length(kept)), list(names(kept[[1L]]), NULL))
  }
  best
}

# What hglm_step() would return for `fit`, which comes from the search of the earlier `result`.
step_result_like <- function(result, fit, caller) with_search(result, fit, result$hglm_step$start, caller)

with_search <- function(object, fit, start, caller) {
  best <- refit_selected(object, fit, caller)
  best$anova <- step_table(start, best, fit)
  best$hglm_step <- list(fit = packed_search(fit, best), start = start)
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
refit_like <- function(object, fit, selected, caller, ..., changes = NULL) {
  frame <- refit_frame(fit, selected)
  terms <- attr(frame, "terms")
  source <- list(frame = frame, family = fit$family, contrasts = fit$contrasts, origin = origin_of(fit))
  call <- if (is_cox(fit$family)) cox_call(object, caller, changes) else fitter_call(object, caller)
  call <- with_arguments(call, source_part(source_call(fit)), source_arguments)
  # A glm holds all its data, as step()'s does.
  carried <- c(all.vars(fit$terms), all.vars(call), if (is.list(object[["data"]])) names(fit$data))
  call <- faithful_call(call, source, list(caller, environment(terms), globalenv()), carried)
  call <- with_arguments(call, list(...))
  if (inherits(object, "negbin")) call <- negbin_call(call)
  is_from_columns <- inherits(call$formula, "terms")
  if (is_cox(fit$family)) call <- with_arguments(call, c(list(contrasts = NULL), if (is_from_columns) list(model = TRUE)))
  # coxph() misreads terms that stand in for a formula, in a check that changes no fit.
  is_spurious <- function(warning) is_from_columns && grepl("both the left and right", conditionMessage(warning))
  model <- withCallingHandlers(eval(call, caller), warning = function(w) if (is_spurious(w)) invokeRestart("muffleWarning"))
  model$call <- call
  if (is.list(model[["data"]]) && !is_pinned(call$data)) model$data <- own_copy(model$data)
  if (is_from_columns) {
    # The call reads some variables from stored columns. New data need their expressions.
    attr(model$terms, "predvars") <- attr(terms, "predvars")
    if (!is.null(model[["model"]])) attr(model$model, "terms") <- model$terms
  }
  if (inherits(object, "clogit")) as_clogit(model, object) else model
}

# The model frame of the `selected` columns' terms and the held ones, as their fitter would make it.
refit_frame <- function(fit, selected) {
  terms <- selected_terms(fit$terms, fit$assign, selected)
  frame <- frame_for(terms, fit$model)
  held <- fit$family[["strata"]]
  if (is_cox(fit$family)) environment(terms) <- with_survival(environment(terms))
  if (length(held) > 0L) {
    labels <- c(attr(terms, "term.labels"), held, offset_labels(terms))
    whole <- terms(formula_from(labels, terms[[2L]], TRUE, environment(terms)))
    positions <- variable_positions(whole, terms)
    texts <- variable_texts(whole)
    predvars <- as.list(attr(terms, "predvars"))[positions + 1L]
    predvars[is.na(positions)] <- variable_list(whole)[is.na(positions)]
    columns <- ifelse(is.na(positions), match(held_name(texts), names(frame)), positions)
    frame <- frame[union(columns, which(is_extra(names(frame))))]
    names(frame)[which(is.na(positions))] <- texts[is.na(positions)]
    terms <- structure(whole, predvars = as.call(c(quote(list), predvars)))
  }
  frame <- frame[!names(frame) %in% c("(strata)", held_name(held))]
  structure(frame, terms = terms, na.action = fit$na.action)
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

# The residual degrees of freedom, the deviance, the AIC as step() would show it, and -2 log L.
step_summary <- function(model, fit) {
  ic <- fit$settings$ic
  k <- if (is.numeric(ic)) ic else if (ic == "BIC") log(fit[["nevent"]] %||% nobs(fit)) else 2
  if (is_cox(fit$family)) {
    own <- cox_measures(model)
    return(c(fit$nevent - own$rank, own$deviance, own$deviance + k * own$rank, own$deviance))
  }
  shown <- extractAIC(model, fit$settings[["scale"]] %||% 0, k)[[2L]]
  c(model$df.residual, deviance(model), shown, -2 * logLik(model))
}

# step()'s table of its path, which here has one move.
step_table <- function(start, best, fit) {
  labels <- selected_labels(fit, acoef(fit))
  changes <- c(sprintf("- %s", setdiff(start$terms, labels)), sprintf("+ %s", setdiff(labels, start$terms)))
  move <- paste(changes, collapse = " ")
  rows <- rbind(start$summary[1:4], if (nzchar(move)) step_summary(best, fit))
  table <- data.frame(
    c("", move[nzchar(move)]), c(NA, diff(rows[, 1L])), c(NA, abs(diff(rows[, 2L]))), rows[, 1L], rows[, 2L], rows[, 3L]
  )
  is_cp <- !is.null(fit$settings[["scale"]]) && !inherits(best, "glm")
  table <- setNames(table, c("Step", "Df", "Deviance", "Resid. Df", "Resid. Dev", if (is_cp) "Cp" else "AIC"))
  ic <- fit$settings$ic
  is_scaled <- !is.null(fit$settings[["scale"]]) || uses_full_dispersion(ic, family_of(fit))
  is_shown <- if (is.numeric(ic)) is_cp || !is_scaled else ic == "AIC" && (is_cp || !is_scaled)
  if (!is_shown) {
    # The search knows the last row's value, and the first differs by its fit and its penalty.
    last <- rows[nrow(rows), ]
    sizes <- fit$size + last[[1L]] - rows[, 1L]
    intercept <- any(fit$assign == 0L)
    candidates <- count_candidates(ic, sum(fit$assign > 0L))
    penalty <- penalty_of(ic, sizes, fit[["nevent"]] %||% nobs(fit), candidates, intercept, family_of(fit))
    values <- penalty + if (is_scaled) rows[, 2L] / (fit$search$dispersion %||% 1) else rows[, 4L]
    table <- cbind(table, fit$search$objective + values - values[[nrow(rows)]])
    names(table)[[7L]] <- criterion_label(fit)
  }
  table
}
