# Calls that mean the same rows, data, weights and family wherever and whenever they are evaluated.
#
# A recipe is a list of `formula`, `data` and `extras` from which model.frame() makes a stored frame
# again. `is_changed` says that the call's own arguments would not do, and `is_rebuilt` that the
# data were made from the frame.

# An expression for `value` that needs no workspace, and prints as `<environment>$name`.
pinned <- function(value, name) call("$", list2env(setNames(list(value), name), parent = emptyenv()), as.name(name))

is_pinned <- function(expression) is.call(expression) && length(expression) == 3L && is.environment(expression[[2L]])

is_found_in <- function(expression, value, places) {
  gives_value <- function(place) identical(value_in(expression, place), value)
  length(places) > 0L && all(vapply(unique(places), gives_value, NA))
}

# `call` with the arguments that give `source` again. Its `data` stay as they were typed if they
# still do in each of the environments `places`. With no `places`, nothing is left to a workspace,
# and the omitted rows stay out even of a model without the variables that they lack. A copy of the data
# has only the variables that are `carried`, if those are given.
faithful_call <- function(call, source, places = list(), carried = NULL) {
  recipe <- recipe_for(source$frame, source$origin$data, call, is_strict = length(places) == 0L)
  is_typed <- !recipe$is_changed && length(places) > 0L && if (is.null(call$data)) {
    identical(recipe$data, environment(recipe$formula))
  } else {
    is.language(call$data) && is_found_in(call$data, recipe$data, places)
  }
  data <- call$data
  if (!is_typed) {
    recipe <- self_contained(recipe)
    if (!is.null(carried)) recipe <- trimmed_recipe(recipe, carried, source$frame)
    data <- if (is.list(recipe$data)) pinned_data(recipe, call$data, source$origin$data)
  }
  arguments <- c(recipe$extras, list(
    formula = recipe$formula, data = data, family = faithful_family(call$family, source$family),
    na.action = faithful_na_action(call$na.action, source$frame),
    contrasts = unusual_contrasts(source$contrasts, source$frame)
  ))
  with_arguments(call, arguments, c("formula", source_arguments))
}

# `call` with `arguments` in place of those called `replaced`. NULL stands for no argument.
with_arguments <- function(call, arguments, replaced = names(arguments)) {
  old <- as.list(call)[-1L]
  arguments <- c(old[!names(old) %in% replaced], Filter(Negate(is.null), arguments))
  as.call(c(call[[1L]], arguments[order(match(names(arguments), c("formula", "family", "data", names(old))))]))
}

data_name <- function(expression) {
  if (is.call(expression) && identical(expression[[1L]], quote(`$`))) expression <- expression[[3L]]
  if (is.name(expression) && !startsWith(as.character(expression), "..")) as.character(expression) else "data"
}

family_call <- function(family) {
  call <- distribution_of(family)$call(family)
  if (is.null(own_dispersion(family))) call else bquote(replace(.(call), "dispersion", .(own_dispersion(family))))
}

# The `dispersion` that the user has given a family, if any. One stored under R 4.3 or later has R's own.
own_dispersion <- function(family) {
  fixed <- family[["dispersion"]]
  is_unit <- !is_quasi(family) && distribution_of(family)$has_unit_dispersion
  if (!is.null(fixed) && !identical(as.double(fixed), if (is_unit) 1 else NA_real_)) fixed
}

# What was typed, if it names the family and no variable.
faithful_family <- function(expression, family) {
  if (!is_glm(family)) {
    return(NULL)
  }
  typed <- if (all(all.names(expression) %in% c(family$family, family$link, "stats", "::"))) {
    value_in(call("as_family", expression %||% quote(gaussian), asNamespace("stats")), topenv())
  }
  is_named <- identical(typed[1:2], family[1:2]) && is.null(own_dispersion(family))
  if (is_named && !is.list(expression) && !is.function(expression)) expression else family_call(family)
}

# The name of the function of stats that omits rows as `frame` has, or as `expression` says.
na_action_name <- function(expression, frame) {
  typed <- if (is.call(expression) && identical(expression[[1L]], quote(`::`))) expression[[3L]] else expression
  omitted <- attr(frame, "na.action")
  if (!is.null(omitted)) {
    if (inherits(omitted, "exclude")) "na.exclude" else "na.omit"
  } else if (is.name(typed) || is_string(typed)) {
    Find(function(name) name == as.character(typed), c("na.omit", "na.exclude", "na.fail", "na.pass"))
  }
}

faithful_na_action <- function(expression, frame) {
  name <- na_action_name(expression, frame)
  is_default <- is.null(expression) && identical(name, "na.omit") && identical(getOption("na.action"), name)
  if (!is.null(name) && !is_default) as.name(name)
}

# The contrasts that model.matrix() would not choose for itself.
unusual_contrasts <- function(contrasts, frame) {
  is_unusual <- function(name) {
    kind <- 1L + is.ordered(frame[[name]])
    defaults <- c(getOption("contrasts")[[kind]], c("contr.treatment", "contr.poly")[[kind]])
    own <- attr(frame[[name]], "contrasts")
    !all(vapply(if (is.null(own)) defaults else list(own), identical, NA, contrasts[[name]]))
  }
  names <- Filter(is_unusual, intersect(names(contrasts), names(frame)))
  if (length(names) > 0L) contrasts[names]
}

recipe_for <- function(frame, data, call, is_strict) {
  extras <- row_part(call)
  recipe <- list(formula = formula(attr(frame, "terms")), data = data, extras = extras, is_changed = FALSE)
  if (gives_frame(recipe, frame, is_strict)) {
    return(recipe)
  }
  recipe$is_changed <- TRUE
  rows <- rows_in_data(frame, data, extras$subset)
  if (!is.null(rows)) {
    # Rows without a response are omitted as `na.action` says, and other data can still be put in.
    blanked <- without_response(recipe, rows)
    if (gives_frame(blanked, frame, is_strict)) {
      return(blanked)
    }
    recipe$extras$subset <- pinned(rows[padded_rows(frame)], "rows")
    if (gives_frame(recipe, frame, is_strict)) {
      return(recipe)
    }
  }
  recipe_from_frame(frame, data, extras)
}

gives_frame <- function(recipe, frame, is_strict) {
  whole <- whole_frame(recipe$formula, recipe$data, recipe$extras)
  is_kept <- !is.na(padded_rows(frame))
  NROW(whole) == length(is_kept) && setequal(names(whole), c(names(frame), "(row)")) &&
    !any(complete.cases(if (is_strict) whole[[1L]] else whole) & !is_kept) && has_same_columns(whole, is_kept, frame)
}

# The recipe with the response missing wherever its subset has more than the `rows` of its data.
without_response <- function(recipe, rows) {
  spare <- setdiff(whole_frame(recipe$formula, recipe$data, recipe$extras["subset"])[["(row)"]], rows)
  recipe <- self_contained(recipe)
  name <- all.vars(recipe$formula[[2L]])[1L]
  holder <- if (name %in% names(recipe$data)) recipe$data else environment(recipe$formula)
  values <- if (!is.na(name)) holder[[name]]
  if (is.atomic(values) && length(values) > 0L) {
    values[seq_len(NROW(values)) %in% spare] <- NA
    holder[[name]] <- values
    if (is.list(holder)) recipe$data <- holder
  }
  recipe
}

# The recipe with a copy of each variable that is not in its data, in the formula's environment.
self_contained <- function(recipe) {
  if (!is.null(recipe$copied)) {
    return(recipe)
  }
  is_table <- is.list(recipe$data)
  parent <- if (is_table) environment(recipe$formula) else recipe$data
  columns <- if (is_table) names(recipe$data)
  # A copy of `w` there would hide the new `w` of update(model, weights = w).
  for (name in setdiff(names(recipe$extras), "offset")) {
    typed <- recipe$extras[[name]]
    is_outside <- length(all.vars(typed)) > 0L && !any(all.vars(typed) %in% columns) && !is_pinned(typed)
    value <- if (is_outside) value_in(typed, parent)
    if (name %in% c("cluster", "id") && !is.null(value)) value <- as_codes(value)
    if (!is.null(value)) recipe$extras[[name]] <- pinned(value, if (is.name(typed)) as.character(typed) else name)
  }
  used <- unlist(lapply(Filter(Negate(is_pinned), c(recipe$formula, recipe$extras)), all.vars))
  outside <- setdiff(used, c(columns, recipe$lost))
  copies <- Filter(Negate(is.null), lapply(setNames(nm = outside), find_variable, NULL, parent))
  if (length(copies) > 0L) {
    environment(recipe$formula) <- list2env(copies, parent = parent)
    recipe$copied <- names(copies)
    if (!is_table) recipe$data <- environment(recipe$formula)
  }
  recipe
}

# For data that are gone or have changed, and for variables that only the frame has.
recipe_from_frame <- function(frame, data, extras) {
  terms <- attr(frame, "terms")
  table <- structure(frame, terms = NULL, na.action = NULL)
  rows <- if (is.data.frame(data)) match(row.names(frame), row.names(data)) else NA
  for (name in setdiff(if (!anyNA(rows)) names(data), names(table))) table[[name]] <- take_rows(data[[name]], rows)
  padding <- padded_rows(frame)
  table <- table[padding, , drop = FALSE]
  omitted <- attr(frame, "na.action")
  if (!is.null(names(omitted))) row.names(table) <- make.unique(replace(row.names(table), omitted, names(omitted)))
  is_given <- function(expression, name) {
    values <- value_in(expression, table, environment(terms))
    NROW(values) == nrow(table) && is_same_column(take_rows(values, !is.na(padding)), frame, name)
  }
  own_extras <- list()
  for (name in gsub("[()]", "", names(frame)[is_extra(names(frame))])) {
    column <- paste0("(", name, ")")
    typed <- extras[[name]]
    is_absent <- name == "offset" && is.name(typed) && !as.character(typed) %in% names(table)
    if (is_absent) table[[as.character(typed)]] <- table[[column]]
    own_extras[[name]] <- if (is_given(typed, column)) typed else from_column(column, typed)
  }
  variables <- variable_list(terms)
  is_lost <- !unlist(Map(is_given, variables, names(frame)[seq_along(variables)]))
  recipe <- list(formula = formula(terms), data = table, extras = own_extras, is_changed = TRUE, is_rebuilt = TRUE)
  if (any(is_lost)) reading_columns(recipe, is_lost) else recipe
}

# predict() evaluates the call's `offset` in the new data, which have no such column.
from_column <- function(column, typed) {
  if (is.call(typed)) bquote(if (exists(.(column))) .(as.name(column)) else .(typed)) else as.name(column)
}

# A variable such as log(x), whose x is gone, is read from the column of that name. A new formula
# would evaluate it again, and must then find an error and not the workspace's x.
reading_columns <- function(recipe, is_lost) {
  home <- environment(recipe$formula)
  terms <- terms(recipe$formula, specials = "strata")
  variables <- variable_list(terms)
  is_constant <- function(name) NROW(value_in(as.name(name), home)) %in% seq_len(nrow(recipe$data) - 1L)
  recipe$lost <- Filter(Negate(is_constant), setdiff(unlist(lapply(variables[is_lost], all.vars)), names(recipe$data)))
  guarded <- new.env(parent = home)
  for (name in recipe$lost) makeActiveBinding(name, lost_variable(name), guarded)
  variables[is_lost] <- lapply(names(recipe$data)[which(is_lost)], as.name)
  recipe$formula <- structure(terms, predvars = as.call(c(quote(list), variables)), .Environment = guarded)
  recipe
}

lost_variable <- function(name) {
  force(name)
  function() abort_lost_data(name)
}
