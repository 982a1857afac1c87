# Models from survival::coxph() and clogit().

penalised_functions <- c(
  frailty = "is a random effect, with a penalised likelihood. Use strata() or `cluster`",
  pspline = "is fitted with a penalty. Use splines::ns()",
  ridge = "is fitted with a penalty. Enter its variables as they are",
  tt = "has a value for each pair of a row and an event. Split the rows with survSplit(), and compute it there"
)

#' @export
check_model.coxph <- function(model) {
  check_installed("survival", "A Cox model")
  if (inherits(model, "coxphms")) {
    abort("unsupported", "A multi-state response cannot be searched. Fit a model for each transition.")
  }
  if (!inherits(model$terms, "terms")) abort_input("coxph() failed to fit this model: ", model$fail, ".")
  refuse_functions(model$terms, penalised_functions)
  if (inherits(model, "coxph.penal")) abort("unsupported", "A Cox model with a penalty cannot be searched.")
  if (is.null(fitter_of(model))) refuse_model(model, "is not from coxph() itself")
  if (called_functions(model$terms)[[1L]] == "Surv2") {
    abort("unsupported", "A Surv2() response cannot be searched. Give each row its interval, with Surv().")
  }
}

# With the exact method for ties and times in intervals, coxph() gives a bare list.
check_not_bare_cox <- function(object) {
  if (is.vector(object, "list") && identical(object[["method"]], "coxph")) {
    abort(
      "unsupported", "The exact method for ties cannot be searched with times in intervals. Fit the model with ",
      "`ties = \"efron\"`."
    )
  }
}

# Whether `frame` gives the model's own events, weights and linear predictors.
#' @export
is_own_frame.coxph <- function(model, frame) {
  if (NROW(frame) != model$n) {
    return(FALSE)
  }
  response <- frame[[1L]]
  if (!is.null(model[["y"]]) && !identical(c(unclass(response)), c(unclass(model$y)))) {
    if (!isTRUE(all.equal(c(unclass(survival::aeqSurv(response))), c(unclass(model$y)), 1e-12))) {
      return(FALSE)
    }
  }
  # With the exact method and no terms, coxph() leaves the offset out of its predictors.
  has_predictor <- model$method != "exact" || length(model$coefficients) > 0L
  (!has_predictor || gives_predictor(model, frame, model$linear.predictors, columns_of_cox(frame, model))) &&
    sum(response[, ncol(response)]) == model$nevent && all((model.weights(frame) %||% 1) == (model[["weights"]] %||% 1))
}

columns_of_cox <- function(frame, model) {
  terms <- model$terms
  strata <- match(strata_labels(terms), attr(terms, "term.labels"), 0L)
  # Thousands of matched sets must not become columns.
  is_apart <- sum(rbind(attr(terms, "factors"))[attr(terms, "specials")$strata, ] > 0L) == sum(strata > 0L)
  kept <- subset_terms(terms, setdiff(seq_along(attr(terms, "term.labels")), if (is_apart) strata))
  model_columns(kept, frame, model)
}

strata_labels <- function(terms) variable_texts(terms)[attr(terms, "specials")$strata]

#' @export
model_rows.coxph <- function(model, frame, data) {
  strata <- strata_labels(model$terms)
  if (length(strata) > 0L) {
    columns <- .subset(frame, attr(model$terms, "specials")$strata)
    check_strata(columns, strata, data, frame, model$call$subset)
    frame[c(held_name(strata), "(strata)")] <- c(columns, list(Reduce(crossed, lapply(columns, as.integer))))
  }
  family <- cox_family(model$method, !isFALSE(model$timefix), strata, inherits(model, "clogit"))
  family$bare_strata <- setdiff(strata, attr(model$terms, "term.labels"))
  list(frame = frame, family = family)
}

# strata() says that categories are meant, but not that misspelt or missing ones are.
check_strata <- function(columns, labels, data, frame, subset) {
  rows <- rows_in_data(frame, data, subset)
  for (index in seq_along(labels)) {
    arguments <- if (!is.null(rows)) as.list(str2lang(labels[[index]]))[-1L]
    sources <- lapply(arguments, value_in, data, environment(attr(frame, "terms")))
    if (is.null(rows)) check_spelling(levels(droplevels(columns[[index]])), labels[[index]])
    for (own in which(vapply(sources, inherits, NA, c("character", "factor")) & lengths(sources) > 1L)) {
      check_spelling(unique(as.character(sources[[own]][rows])), deparse1(arguments[[own]]))
    }
  }
}

# A scope cannot add strata, as each model must have the same likelihood.
#' @export
check_scope.coxph <- function(model, terms, family) {
  refuse_functions(terms, penalised_functions)
  texts <- variable_texts(terms)
  added <- texts[called_functions(terms) %in% c("strata", "cluster") & !texts %in% family[["strata"]]]
  if (length(added) > 0L) {
    abort_input(
      named(added), " is never a candidate. Write it in the model itself, without `survival::`, to have it in ",
      "every model."
    )
  }
}

#' @export
fitter_of.coxph <- function(model) if (all(class(model) %in% c("clogit", "coxph.null", "coxph"))) c("survival", "coxph")

#' @export
refit_model.coxph <- function(model, call, changes, caller) {
  call <- as_fitted(call, ties = model$method, method = model$method)
  refit <- refit_survival(model, call, changes, caller, names(formals(survival::coxph.control)))
  if (!inherits(model, "clogit")) {
    return(refit)
  }
  formula <- formula(refit$terms)
  formula[[2L]] <- formula[[2L]][[3L]]
  typed <- match.call(survival::clogit, model$userCall)
  refit$userCall <- with_arguments(typed, c(formula = formula, source_part(refit$call)), c("formula", source_arguments))
  structure(refit, class = c("clogit", class(refit)))
}

# For the fitters of survival. A new `control` takes the place of its `loose` arguments in the call.
refit_survival <- function(model, call, changes, caller, loose) {
  if (!is.null(changes$control)) call <- call[is.na(pmatch(names(call), loose, duplicates.ok = TRUE))]
  # Terms stand in for a formula whose variables are gone. coxph() misreads them in a check that changes no fit.
  is_from_columns <- inherits(call$formula, "terms")
  if (is_from_columns) call$model <- TRUE
  withCallingHandlers(
    refit_model.default(model, call[names(call) != "contrasts"], changes, caller),
    warning = function(warning) {
      if (is_from_columns && grepl("both the left and right", conditionMessage(warning))) invokeRestart("muffleWarning")
    }
  )
}

# coxph() would test against any `init`, and no longer against the null model.
#' @export
retries.coxph <- function(model, fit) {
  control <- quote(survival::coxph.control(iter.max = 200, eps = 1e-11, toler.chol = 1e-14))
  if (isFALSE(model$timefix)) control$timefix <- FALSE
  list(list(control = control))
}

#' @export
own_start.coxph <- function(model) list(init = own_start.glm(model)$start)
