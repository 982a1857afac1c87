# The one way back from a search to an ordinary model, by the function that fitted `object`.

# The selected model, with the fitter's own start and tolerance if those reach it.
refit_selected <- function(object, fit, caller) {
  ways <- function() {
    if (length(fit$tied) > 0L || length(fit$binding$column) > 0L) abort_cannot_hold(object, fit, why_no_glm(fit))
    retries(object, fit)
  }
  tried <- first_reaching(fit, function(changes) refit_like(object, fit, acoef(fit), changes, caller), ways())
  fitter <- fitter_of(object)[[2L]]
  if (inherits(tried$model, "error")) {
    abort_cannot_hold(object, fit, c(fitter, "() fails on it (", trimws(conditionMessage(tried$model)), ")"))
  }
  for (held in tried$warnings) warning(held)
  if (!isTRUE(tried$error <= (tried[["tolerated"]] %||% 1))) {
    warn(
      "numerical", fitter, "() fits the selected terms with the ", tried$name, " ", format(tried$own), " and ",
      counted(tried$sizes[[1L]], "parameter"), ", where the search has ", format(tried$proven), " and ",
      tried$sizes[[2L]], ". hglm_search() has the search's own fit."
    )
  }
  tried$model
}

# The first attempt that `agrees` with `fit`: the `model` of `fit_by()`, with no `changes` or with one of the
# `ways`, and its `warnings`. Failing that, one of the nearest.
first_reaching <- function(fit, fit_by, ways) {
  attempt <- function(changes) {
    warnings <- list()
    hold <- function(warning) {
      warnings <<- c(warnings, list(warning))
      invokeRestart("muffleWarning")
    }
    # Another package's fitter can fail in any way.
    model <- tryCatch(withCallingHandlers(fit_by(changes), warning = hold), error = identity)
    compared <- if (!inherits(model, "error")) compare_model(model, fit)
    error <- if (isTRUE(diff(compared$sizes) == 0)) abs(compared$own - compared$proven) / compared$slack else Inf
    c(list(model = model, changes = changes, warnings = warnings, error = error, agrees = isTRUE(error <= 1)), compared)
  }
  tried <- attempt(list())
  for (changes in if (!tried$agrees) ways) {
    again <- attempt(changes)
    if (again$agrees || inherits(tried$model, "error") || isTRUE(again$error < tried$error / 2)) tried <- again
    if (tried$agrees) break
  }
  tried
}

abort_cannot_hold <- function(object, fit, reason) {
  error <- new_condition("unsupported", "error", c(
    "The best model cannot be returned in the class ", quoted(class(object)[[1L]]), ", because ", reason,
    if (is_glm(fit$family)) {
      ". Use hglm_fss(), whose fits can hold it."
    } else {
      c(". Its formula is ", deparse1(formula(fit)), ", and this error's element `fit` has the search.")
    }
  ))
  error$fit <- fit
  stop(error)
}

# The coefficients, in the fitter's own coding of the selected terms, that give a `predictor`.
in_refit_columns <- function(fit, predictor) {
  frame <- selected_frame(fit)
  terms <- attr(frame, "terms")
  x <- model.matrix(terms, frame, contrasts_for(terms, fit$contrasts))
  coefficients <- unname(qr.coef(qr(x, tol = 1e-11), predictor))
  replace(coefficients, is.na(coefficients), 0)
}

# The model with the terms of the `selected` columns.
refit_like <- function(object, fit, selected, changes, caller) {
  frame <- refit_frame(fit, selected)
  terms <- attr(frame, "terms")
  source <- list(frame = frame, family = fit$family, contrasts = fit$contrasts, origin = origin_of(fit))
  call <- with_arguments(fitter_call(object, caller), source_part(source_call(fit)), source_arguments)
  # A glm holds all its data, as step()'s does.
  carried <- c(scope_variables(fit, call), if (is.list(object[["data"]])) names(fit$data))
  call <- faithful_call(call, source, list(caller, environment(terms), globalenv()), carried)
  model <- refit_model(object, call, changes, caller)
  # Under na.fail() a frame shares its columns with the data.
  if (is.data.frame(model[["model"]])) model$model <- own_copy(model$model)
  if (inherits(call$formula, "terms")) {
    # The call reads some variables from stored columns. New data need their expressions.
    attr(model$terms, "predvars") <- attr(terms, "predvars")
    if (!is.null(model[["model"]])) attr(model$model, "terms") <- model$terms
  }
  model
}

# The model frame of the `selected` columns' terms and the held ones, as their fitter would make it.
refit_frame <- function(fit, selected) {
  terms <- selected_terms(fit$terms, fit$assign, selected)
  frame <- frame_for(terms, fit$model)
  held <- fit$family[["strata"]]
  # A term for strata that the model had only in interactions would code those otherwise.
  is_implied <- held %in% intersect(fit$family[["bare_strata"]], variable_texts(terms))
  if (inherits(frame[[1L]], "Surv")) environment(terms) <- with_survival(environment(terms))
  if (length(held) > 0L) {
    labels <- c(attr(terms, "term.labels"), held[!is_implied], offset_labels(terms))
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
  frame <- frame[!names(frame) %in% c("(strata)", "(nominal)", held_name(held))]
  structure(frame, terms = terms, na.action = fit$na.action)
}

# A search can be resumed where survival is not attached.
with_survival <- function(env) {
  absent <- Filter(function(name) !exists(name, env, mode = "function"), c("Surv", "strata"))
  if (length(absent) > 0L) list2env(mget(absent, asNamespace("survival")), parent = env) else env
}

# The call of `object`, with the values of its options in place of variables that may be gone.
fitter_call <- function(object, caller) {
  call <- object$call[!names(object$call) %in% c("start", "init")]
  call[[1L]] <- fitter_name(fitter_of(object)[[1L]], fitter_of(object)[[2L]], caller)
  # glm.nb() reads its `link` as a name, and the last three are read in the data.
  is_option <- !names(call) %in% c("", "formula", source_arguments, "link", "istate", "etastart", "mustart")
  options <- Filter(function(expression) length(all.vars(expression)) > 0L, as.list(call)[is_option])
  value_of <- function(expression, name) {
    stored <- if (name == "control") object[["control"]] else object[["control"]][[name]]
    stored %||% value_in(expression, environment(object$terms)) %||% value_in(expression, caller)
  }
  with_arguments(call, Map(value_of, options, names(options)))
}

fitter_name <- function(package, name, caller) {
  is_in_reach <- is_found_in(as.name(name), getExportedValue(package, name), list(caller, globalenv()))
  if (is_in_reach) as.name(name) else call("::", as.name(package), as.name(name))
}

# `call` with the values that the model was fitted with, for those of these arguments that it has.
as_fitted <- function(call, ...) with_arguments(call, list(...)[given_among(call, ...names())])

# The linear predictor of a search that is no GLM's, without the offset, and finite even in a limit.
search_predictor <- function(fit) row_products(problem_of(fit)$x, fit$separation$finite %||% fit$coefficients)
