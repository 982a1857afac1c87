# The one way from a fitted model of any class to checked rows.

# The source of a model whose class has been checked, for its own terms or those of a `scope`. That is a
# function of its terms and its family, which gives others.
read_model <- function(model, caller, scope = NULL) {
  whole <- frame_of_model(model, caller)
  # With the classes that the model's calls saw.
  seen <- model[["data"]] %||% Find(Negate(is.null), data_in_reach(model, caller))
  source <- model_rows(model, whole, seen)
  terms <- attr(source$frame, "terms")
  terms <- subset_terms(terms, which(!attr(terms, "term.labels") %in% source$family[["strata"]]))
  frame <- frame_for(structure(terms, specials = NULL), source$frame)
  data <- model[["data"]] %||% data_in_reach_for(model, whole, caller)
  if (!is.null(data)) data <- safe_from_changes(check_data(data))
  contrasts <- model$contrasts
  if (!is.null(scope)) {
    check_term_order(frame, model)
    terms <- scope(attr(frame, "terms"), source$family)
    if (anyNA(variable_positions(terms, attr(frame, "terms"))) && is.list(model[["data"]])) {
      data <- data_for_scope(model, frame, all.vars(terms), caller)
    }
    frame <- complete_frame(extended_frame(frame, terms, data, model$call$subset), na_action_of(model$call, frame))
    asked <- value_in(model$call$contrasts, environment(terms)) %||% value_in(model$call$contrasts, caller)
    contrasts <- c(contrasts, if (is.list(asked)) asked[setdiff(names(asked), names(contrasts))])
  }
  clean <- check_variables(frame, seen)
  # A likelihood that counts every column counts that of an unused level too.
  for (index in if (distribution_of(source$family)$counts_columns) which(vapply(frame, is.factor, NA))) {
    clean[[index]] <- frame[[index]]
  }
  for (name in intersect(grouping_columns, names(frame))) clean[[name]] <- as_codes(frame[[name]])
  frame <- if (inherits(data, "data.table")) own_copy(clean) else clean
  list(
    frame = frame, family = source$family, origin = list(data = data),
    contrasts = contrasts_for(attr(frame, "terms"), contrasts, frame), is_on_own_rows = nrow(frame) == nrow(whole)
  )
}

# A glm keeps a copy of its data. step() would read them anew, and see columns added since.
data_for_scope <- function(object, frame, variables, caller) {
  stored <- object[["data"]]
  current <- data_in_reach_for(object, frame, caller)
  if (!is.list(current) || identical(current, stored)) {
    return(stored)
  }
  shared <- intersect(variables, intersect(names(stored), names(current)))
  changed <- Filter(function(name) !identical(stored[[name]], current[[name]]), shared)
  if (length(changed) > 0L) {
    warn(
      "input", named(changed), " has changed in the data since the model was fitted. The model's own copy ",
      "is used. To use the new values, fit the model again."
    )
    return(stored)
  }
  if (any(variables %in% setdiff(names(stored), names(current)))) stored else current
}

# What the call's `data` stands for now, as the model saw it. The more local of the two places comes first.
data_in_reach <- function(model, caller) {
  home <- environment(model$terms)
  if (is.null(model$call$data)) {
    return(list(home))
  }
  places <- if (identical(topenv(home), home)) c(caller, home) else c(home, caller)
  found <- lapply(unique(places), value_in, expression = model$call$data)
  found <- lapply(found, function(data) if (is.array(data)) as.data.frame(data) else data)
  Filter(function(data) is.list(data) || is.environment(data), found)
}

# A model that keeps no frame has it made again, from data that may have changed since.
frame_of_model <- function(model, caller) {
  if (is.data.frame(model[["model"]])) {
    return(model[["model"]])
  }
  for (data in c(list(model[["data"]]), data_in_reach(model, caller))) {
    whole <- whole_frame(model$terms, data, row_part(model$call))
    if (is.null(whole)) next
    whole <- structure(whole[names(whole) != "(row)"], terms = attr(whole, "terms"))
    omitted <- model$na.action
    is_kept <- complete.cases(whole) & !seq_len(nrow(whole)) %in% if (is.atomic(omitted)) omitted
    frame <- omit_rows(whole, is_kept, if (inherits(omitted, "exclude")) "exclude" else "omit")
    if (isTRUE(is_own_frame(model, frame))) {
      return(frame)
    }
  }
  abort_input(
    "The model keeps no model frame, and its data are gone or have changed. Fit it again, with `model = TRUE`."
  )
}

# The model matrix of `terms` as `model` codes them, or NULL if the `frame` does not suit that.
model_columns <- function(terms, frame, model) {
  value_in(quote(model.matrix(terms, frame, contrasts_for(terms, model$contrasts))), environment())
}

# The data that `frame` came from, or NULL if they are gone or have changed.
data_in_reach_for <- function(model, frame, caller) {
  gives_frame <- function(data) {
    is.data.frame(data) && identical(.subset(data, names(frame)), .subset(frame, names(frame))) ||
      !is.null(rows_in_data(frame, data, model$call$subset))
  }
  frame <- with_meant_columns(frame)
  Find(gives_frame, lapply(data_in_reach(model, caller), as_computable))
}

# Whether the coefficients of `model` give its linear `predictor` from the columns `x` of `frame`, but for a constant.
gives_predictor <- function(model, frame, predictor, x = model_columns(attr(frame, "terms"), frame, model)) {
  beta <- model$coefficients
  # coxph() can write an interaction in another order than its terms do.
  keys <- function(names) {
    parts <- strsplit(legible(as.character(names)), ":", fixed = TRUE)
    make.unique(vapply(parts, function(part) paste(sort(enc2utf8(part), method = "radix"), collapse = ":"), ""))
  }
  columns <- if (identical(names(beta), utils::tail(colnames(x), length(beta)))) {
    utils::tail(seq_len(NCOL(x)), length(beta))
  } else {
    match(keys(names(beta)), keys(colnames(x)))
  }
  if (NROW(x) != length(predictor) || anyNA(columns)) {
    return(FALSE)
  }
  x <- unname(x)[, columns, drop = FALSE]
  known <- as.double(replace(beta, is.na(beta), 0))
  unexplained <- predictor - (model.offset(frame) %||% 0) - drop(x %*% known)
  # A coefficient that diverges can become NA, and yet be in the predictors.
  if (anyNA(beta)) {
    unexplained <- .lm.fit(cbind(1, scale(x[, is.na(beta), drop = FALSE], scale = FALSE)), unexplained)$residuals
  }
  # Columns far from zero give large terms, which cancel.
  diff(range(unexplained)) <= 1e-8 * (1 + max(abs(predictor))) + 1e-14 * max(abs(x) %*% abs(known))
}

# Every model of a scope has its terms in R's usual order, which can code them otherwise than `keep.order` did.
check_term_order <- function(frame, model) {
  terms <- attr(frame, "terms")
  if (is.unsorted(attr(terms, "order"))) {
    sorted <- structure(terms(formula(terms)), dataClasses = attr(terms, "dataClasses"))
    both <- lapply(list(terms, sorted), model_columns, frame, model)
    ranks <- vapply(c(both, list(do.call(cbind, both))), function(x) qr(x)$rank, 0L)
    if (any(ranks != ranks[[1L]])) {
      abort("unsupported", "Without `keep.order` these terms are another model, so this one is in no scope. Refit it.")
    }
  }
}
