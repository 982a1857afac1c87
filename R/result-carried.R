# The data that a result of hglm_step() carries: a real copy, of no more than the scope, held once.

# data.table changes columns in place, even those that another object shares.
own_copy <- function(values) {
  if (!is.list(values) && !is.atomic(values) || is.null(values) || isS4(values)) {
    return(values)
  }
  copy <- if (is.list(values)) lapply(unclass(values), own_copy) else .subset(values, seq_along(unclass(values)))
  kept <- attributes(values)
  if (!is.null(kept$names)) kept$names <- kept$names[seq_along(kept$names)]
  if (!is.null(kept$row.names)) kept$row.names <- .row_names_info(values, 0L)
  `attributes<-`(copy, kept)
}

safe_from_changes <- function(data) if (inherits(data, "data.table")) own_copy(data) else data

only_columns <- function(data, names) {
  if (!is.list(data)) {
    return(data)
  }
  columns <- .subset(data, names(data) %in% names)
  if (!is.data.frame(data)) {
    return(own_copy(columns))
  }
  own_copy(structure(columns, row.names = .row_names_info(data, 0L), class = "data.frame"))
}

# A recipe that has been made self-contained, with only the variables `names` and those that it needs for `frame`.
trimmed_recipe <- function(recipe, names, frame) {
  named_in <- function(parts) unlist(lapply(Filter(Negate(is_pinned), parts), names_and_strings))
  is_grouping <- names(recipe$extras) %in% c("cluster", "id")
  is_subset <- names(recipe$extras) == "subset"
  needed <- c(names, names(frame), named_in(c(recipe$formula, recipe$extras[!is_grouping & !is_subset])))
  settled <- with_settled_subset(recipe, c(needed, named_in(recipe$extras[is_grouping])))
  recipe <- settled %||% recipe
  needed <- c(needed, if (is.null(settled)) named_in(recipe$extras[is_subset]) else "(subset)")
  grouping <- setdiff(named_in(recipe$extras[is_grouping]), needed)
  trim <- function(data, is_coded) {
    data <- only_columns(data, c(needed, grouping))
    coded <- if (is_coded && is.list(data)) intersect(grouping, names(data))
    if (length(coded) > 0L) data[coded] <- lapply(data[coded], as_codes)
    data
  }
  copies <- environment(recipe$formula)
  wholes <- mget(as.character(recipe$copied), copies)
  for (is_coded in c(TRUE, FALSE)) {
    trimmed <- replace(recipe, "data", list(trim(recipe$data, is_coded)))
    # A formula such as d$y ~ d$x has brought a whole data frame.
    list2env(lapply(wholes, function(own) if (is.data.frame(own)) trim(own, is_coded) else own_copy(own)), copies)
    if (length(c(grouping, Filter(is.data.frame, wholes))) == 0L || gives_frame(trimmed, frame, FALSE)) {
      return(trimmed)
    }
  }
  # Its columns are taken by position.
  list2env(lapply(wholes, own_copy), copies)
  trimmed
}

# The recipe with the value of its subset in place of the variables that it reads, or NULL if all are `needed` anyway.
with_settled_subset <- function(recipe, needed) {
  typed <- recipe$extras[["subset"]]
  if (!is.call(typed) || is_pinned(typed) || !is.data.frame(recipe$data)) {
    return(NULL)
  }
  copies <- environment(recipe$formula)
  unwanted <- setdiff(names_and_strings(typed), needed)
  is_by_row <- function(name) NROW(recipe$data[[name]] %||% if (name %in% recipe$copied) copies[[name]]) > 1L
  rows <- if (any(vapply(unwanted, is_by_row, NA))) value_in(typed, recipe$data, copies)
  if (is.null(rows)) {
    return(NULL)
  }
  if (is.logical(rows) && length(rows) == nrow(recipe$data)) {
    # Other data lack this column, and get the subset as it was typed.
    recipe$data[["(subset)"]] <- as.vector(rows)
    if (!"(subset)" %in% unwanted) recipe$extras$subset <- from_column("(subset)", typed)
  } else {
    recipe$extras$subset <- pinned(unname(rows), "rows")
  }
  rm(list = intersect(unwanted, recipe$copied), envir = copies)
  recipe$copied <- setdiff(recipe$copied, unwanted)
  recipe
}

# Whatever in an `expression` can name a column.
names_and_strings <- function(expression) {
  strings <- function(part) if (is.call(part)) unlist(lapply(as.list(part), strings)) else if (is.character(part)) part
  c(all.vars(expression), if (any(c("[", "[[") %in% all.names(expression))) strings(expression))
}

# An expression for the data of a `recipe`. If they lack columns of the `whole` data, which were `typed`, it takes
# those from the formula's environment for as long as the others are the same there.
pinned_data <- function(recipe, typed, whole) {
  name <- data_name(typed)
  own <- recipe$data
  home <- environment(recipe$formula)
  unchanged <- Filter(function(column) identical(own[[column]], whole[[column]]), names(own))
  is_partial <- is.data.frame(own) && is.data.frame(whole) && !all(names(whole) %in% names(own))
  if (!is_partial || length(unchanged) == 0L || !is.language(typed) || !is.data.frame(value_in(typed, home))) {
    return(pinned(own, name))
  }
  holder <- list2env(list(.own = own, .typed = typed, .home = home, .unchanged = unchanged), parent = baseenv())
  # It uses base R alone, as a saved model must work without this package.
  read <- function() NULL
  body(read, holder) <- quote({
    .whole <- tryCatch(eval(.typed, .home), error = function(error) NULL)
    if (is.data.frame(.whole) && identical(.subset(.whole, .unchanged), .subset(.own, .unchanged))) {
      .others <- setdiff(names(.whole), names(.own))
      .own[.others] <- .subset(.whole, .others)
    }
    .own
  })
  makeActiveBinding(name, read, holder)
  call("$", holder, as.name(name))
}

# The data that an ordinary model holds, in the `expression` of its call or as an element, or NULL.
data_held_by <- function(model, expression) {
  if (is_pinned(expression)) expression[[2L]][[".own"]] %||% eval(expression) else model[["data"]]
}

# What a fit of a GLM has for each row, and can work out again from its linear predictor.
derived_parts <- c("residuals", "fitted.values", "weights", "prior.weights", "y", "offset", "qr", "effects")

# The search `fit` without what the `model` that will hold it has already. Its frame has a NULL for each such
# column. It keeps the variables that its frame was made from, unless the fitter can do with the frame alone.
packed_search <- function(fit, model) {
  frame <- fit$model
  # An environment is saved once, however often it is named. So the call can be edited.
  fit$pinned <- if (is_pinned(model$call$data)) model$call$data
  data <- data_held_by(model, fit[["pinned"]])
  variables <- scope_variables(fit, model$call)
  if (!is.null(model[["model"]])) variables <- if (!is_glm(fit$family)) setdiff(variables, names(frame))
  is_needed <- !is.list(data) && is.list(fit$data) && any(variables %in% names(fit$data))
  own <- if (is_needed) only_columns(fit$data, variables)
  fit["data"] <- list(own)
  # The model itself needs no method of this package.
  attr(fit, "methods_from") <- NULL
  is_held <- mapply(identical, frame, columns_held(frame, model, own %||% data))
  columns <- unclass(frame)
  columns[is_held] <- list(NULL)
  columns[!is_held] <- lapply(columns[!is_held], own_copy)
  fit$model <- columns
  if (!is.null(fit[["linear.predictors"]])) {
    fit$packed <- list(qr = .subset2(fit, "qr")$pivot[seq_len(fit$rank)])
    fit[derived_parts[derived_parts %in% names(fit)]] <- list(NULL)
    names(fit$linear.predictors) <- NULL
  }
  fit
}

# For each column of `frame`, the one of that name in the frame of `model`, or else in its `data`, or NULL.
columns_held <- function(frame, model, data) {
  rows <- if (is.data.frame(data)) match(attr(frame, "row.names"), attr(data, "row.names"))
  is_whole <- identical(rows, seq_len(NROW(data)))
  lapply(names(frame), function(name) {
    stored <- .subset2(model[["model"]], name)
    # A model of survival times keeps those even without its frame.
    if (is.null(stored) && name == names(frame)[[1L]] && inherits(model[["y"]], "Surv")) {
      stored <- structure(model$y, dimnames = list(NULL, colnames(model$y)))
    }
    values <- if (is.null(stored) && !anyNA(rows) && length(rows) > 0L) .subset2(data, name)
    stored %||% if (is_whole || is.null(values)) values else take_rows(values, rows)
  })
}

# The search that the result `model` of hglm_step() holds, whole again.
unpacked_search <- function(model) {
  fit <- structure(upgrade_fit(model$hglm_step$fit), methods_from = topenv())
  if (is.data.frame(fit$model)) {
    return(fit)
  }
  frame <- fit$model
  data <- fit[["data"]] %||% data_held_by(model, fit[["pinned"]])
  fit$pinned <- NULL
  is_held <- vapply(frame, is.null, NA)
  frame[is_held] <- columns_held(frame, model, data)[is_held]
  if (any(vapply(frame, NROW, 0L) != length(attr(frame, "row.names")))) {
    abort_damaged("the model has lost its frame or its data, which the search shares")
  }
  fit$model <- `class<-`(frame, "data.frame")
  typed <- list(terms = fit$terms, call = source_call(fit))
  fit["data"] <- list(model[["data"]] %||% data_in_reach_for(typed, fit$model, globalenv()) %||% data)
  if (is.null(fit[["packed"]])) fit else with_derived_parts(fit)
}

with_derived_parts <- function(fit) {
  problem <- problem_of(fit)
  problem$family <- fit$family
  by_row <- c(row_parts(problem, fit$linear.predictors), list(offset = problem$offset))
  fit[names(by_row)] <- by_row
  if (!is.null(fit$packed$qr)) fit[c("qr", "effects")] <- deferred_parts(fit, fit$packed$qr, problem)
  fit$packed <- NULL
  fit
}

# The call with the arguments that gave the rows of a search.
source_call <- function(fit) if (!is_glm(fit$family)) fit$call$object else fit$call

# The variables of every model that a search can give, from the `call` of one of them.
scope_variables <- function(fit, call) {
  strata <- unlist(lapply(fit$family[["strata"]], function(label) all.vars(str2lang(label))))
  others <- call[!names(call) %in% c("formula", setdiff(source_arguments, "offset"))]
  c(all.vars(fit$terms), strata, all.vars(others))
}
