# Models from coxph() and clogit(): which can be searched, and their frames.

cox_classes <- c("clogit", "coxph.null", "coxph")

# The function that each variable of `terms` calls, or "".
called_functions <- function(terms) {
  called <- function(variable) if (is.call(variable)) utils::tail(as.character(variable[[1L]]), 1L) else ""
  vapply(variable_list(terms), called, "")
}

check_provable_terms <- function(terms) {
  called <- sub("^frailty[.].*", "frailty", called_functions(terms))
  reasons <- c(
    frailty = "is a random effect, with a penalised likelihood. Use strata() or `cluster`",
    pspline = "is fitted with a penalty. Use splines::ns()",
    ridge = "is fitted with a penalty. Enter its variables as they are",
    tt = "has a value for each pair of a row and an event. Split the rows with survSplit(), and compute it there"
  )
  for (index in which(called %in% names(reasons))) {
    abort(
      "unsupported", "No best model can be proven with ", named(variable_texts(terms)[[index]]), ", as ",
      called[[index]], "() ", reasons[[called[[index]]]], "."
    )
  }
}

check_cox_model <- function(model) {
  check_installed("survival", "A Cox model")
  if (inherits(model, "coxphms")) {
    abort("unsupported", "A multi-state response cannot be searched. Fit a model for each transition.")
  }
  if (!inherits(model$terms, "terms")) abort_input("coxph() failed to fit this model: ", model$fail, ".")
  check_provable_terms(model$terms)
  if (inherits(model, "coxph.penal")) abort("unsupported", "A Cox model with a penalty cannot be searched.")
  if (!all(class(model) %in% cox_classes)) {
    abort_input(
      "This model of class ", quoted(class(model)[[1L]]), " cannot be searched. ",
      "If the plain partial likelihood will do, fit it with coxph()."
    )
  }
  if (called_functions(model$terms)[[1L]] == "Surv2") {
    abort("unsupported", "A Surv2() response cannot be searched. Give each row its interval, with Surv().")
  }
}

# Whether `frame` gives the model's own events, weights and linear predictors.
is_frame_of_cox <- function(frame, model) {
  if (NROW(frame) != model$n) {
    return(FALSE)
  }
  response <- frame[[1L]]
  if (!is.null(model[["y"]]) && !identical(c(unclass(response)), c(unclass(model$y)))) {
    if (!isTRUE(all.equal(c(unclass(survival::aeqSurv(response))), c(unclass(model$y)), 1e-12))) {
      return(FALSE)
    }
  }
  beta <- model$coefficients
  unexplained <- model$linear.predictors - (model.offset(frame) %||% 0)
  tolerance <- 1e-8 * (1 + max(abs(model$linear.predictors)))
  if (length(beta) > 0L) {
    x <- columns_of_cox(frame, model)
    known <- replace(beta, is.na(beta), 0)
    unexplained <- unexplained - drop(x %*% known)
    # Columns far from zero give large terms, which cancel.
    tolerance <- tolerance + 1e-14 * max(abs(x) %*% abs(known))
    if (anyNA(beta)) {
      # A coefficient that diverges can become NA, and yet be in the predictors.
      centred <- scale(cbind(unexplained, x[, is.na(beta), drop = FALSE]), scale = FALSE)
      unexplained <- .lm.fit(centred[, -1L, drop = FALSE], centred[, 1L])$residuals
    }
  }
  diff(range(unexplained)) <= tolerance &&
    sum(response[, ncol(response)]) == model$nevent && all((model.weights(frame) %||% 1) == (model[["weights"]] %||% 1))
}

columns_of_cox <- function(frame, model) {
  terms <- model$terms
  strata <- match(strata_labels(terms), attr(terms, "term.labels"), 0L)
  # Thousands of matched sets must not become columns.
  is_apart <- sum(attr(terms, "factors")[attr(terms, "specials")$strata, ] > 0L) == sum(strata > 0L)
  kept <- subset_terms(terms, setdiff(seq_along(attr(terms, "term.labels")), if (is_apart) strata))
  x <- model.matrix(kept, frame, contrasts_for(kept, model$contrasts))
  unname(x)[, !attr(x, "assign") %in% c(0L, if (!is_apart) strata), drop = FALSE]
}

strata_labels <- function(terms) variable_texts(terms)[attr(terms, "specials")$strata]

# As read_model().
read_cox_model <- function(model, caller) {
  whole <- frame_of_model(model, caller, is_frame_of_cox)
  terms <- attr(whole, "terms")
  strata <- strata_labels(terms)
  kept <- subset_terms(terms, which(!attr(terms, "term.labels") %in% strata))
  attr(kept, "specials") <- NULL
  data <- data_in_reach_for(model, whole, caller)
  if (length(strata) > 0L) {
    columns <- .subset(whole, attr(terms, "specials")$strata)
    check_strata(columns, strata, unconverted_data(model, caller), whole, model$call$subset)
    whole[c(held_name(strata), "(strata)")] <- c(columns, list(Reduce(crossed, lapply(columns, as.integer))))
  }
  family <- cox_family(model$method, !isFALSE(model$timefix), strata, inherits(model, "clogit"))
  list(
    frame = frame_for(kept, whole), family = family, contrasts = contrasts_for(kept, model$contrasts),
    origin = list(data = safe_from_changes(data))
  )
}

# strata() says that categories are meant, but not that misspelt or missing ones are.
check_strata <- function(columns, labels, data, frame, subset) {
  rows <- rows_in_data(frame, data, subset)
  for (index in seq_along(labels)) {
    arguments <- if (!is.null(rows)) Filter(is.name, as.list(str2lang(labels[[index]]))[-1L])
    sources <- lapply(arguments, value_in, data, environment(attr(frame, "terms")))
    if (is.null(rows)) check_spelling(levels(droplevels(columns[[index]])), labels[[index]])
    for (own in which(vapply(sources, inherits, NA, c("character", "factor")))) {
      check_spelling(unique(as.character(sources[[own]][rows])), as.character(arguments[[own]]))
    }
  }
}

# A number for each pair of values.
crossed <- function(first, second) {
  keys <- complex(real = first, imaginary = second)
  match(keys, keys)
}

# A scope can neither add strata nor clusters, as each model must have the same likelihood.
check_cox_scope <- function(terms, family) {
  check_provable_terms(terms)
  texts <- variable_texts(terms)
  added <- texts[called_functions(terms) %in% c("strata", "cluster") & !texts %in% family$strata]
  if (length(added) > 0L) {
    abort_input(
      named(added), " is never a candidate. Write it in the model itself, without `survival::`, to have it in ",
      "every model."
    )
  }
}
