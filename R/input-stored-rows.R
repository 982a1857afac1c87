# A stored model frame and the data that it came from: finding its rows there, and adding to it.

variable_texts <- function(terms) vapply(variable_list(terms), deparse1, "", backtick = TRUE)

variable_positions <- function(terms, within) match(variable_texts(terms), variable_texts(within))

# A frame has these columns after its variables. One that is *held* is a variable of the model that no
# search sees as one, such as strata(g).
held_name <- function(text) paste0("(held) ", text, recycle0 = TRUE)

is_extra <- function(names) {
  known <- c("(weights)", "(offset)", "(strata)", "(nominal)", "(cluster)", "(id)")
  names %in% known | startsWith(names, held_name(""))
}

# The columns of a model frame that `terms` need, with its extra ones.
frame_for <- function(terms, frame) {
  columns <- c(variable_positions(terms, attr(frame, "terms")), which(is_extra(names(frame))))
  structure(frame[columns], terms = terms, na.action = attr(frame, "na.action"))
}

take_rows <- function(values, rows) if (is.null(dim(values))) values[rows] else values[rows, , drop = FALSE]

# Text counts as the factor that a model makes of it, and unused levels do not count.
is_same_variable <- function(values, stored) {
  if (identical(values, stored)) {
    return(TRUE)
  }
  if (is.factor(stored) || is.character(stored)) {
    values <- if (is.atomic(values)) factor(values)
    stored <- factor(stored)
    return(identical(levels(values), levels(stored)) && identical(as.integer(values), as.integer(stored)))
  }
  if (!is.atomic(values) || is.factor(values) || is.character(values) || length(values) != length(stored)) {
    return(FALSE)
  }
  stored <- unclass(stored)
  values <- unclass(values)
  isTRUE(all(values == stored | abs(values - stored) <= 1e-12 * max(abs(stored[is.finite(stored)]), 0)))
}

# Of a cluster or an id, only the grouping counts. Its values may be people's names, so none is kept.
grouping_columns <- c("(cluster)", "(id)")

as_codes <- function(values) replace(match(values, values), is.na(values), NA)

is_same_column <- function(values, frame, name) {
  read <- if (name %in% grouping_columns) as_codes else identity
  is_same_variable(read(values), read(frame[[name]]))
}

# Whether the `columns` of `frame` are the `rows` of those of `whole`.
has_same_columns <- function(whole, rows, frame, columns = names(frame)) {
  taken <- function(values) if (is.logical(rows) && all(rows)) values else take_rows(values, rows)
  is_same <- function(name) is_same_column(taken(whole[[name]]), frame, name)
  !is.null(whole) && all(vapply(columns, is_same, NA))
}

# The model frame before any row is omitted, with each row's place in the data as `(row)`. NULL
# if it cannot be made. `extras` has the expressions of `weights`, `subset` and `offset`.
whole_frame <- function(formula, data, extras) {
  row <- bquote(seq_len(NROW(.(formula[[2L]]))))
  arguments <- c(list(formula, data, na.action = na.pass, row = row), Filter(Negate(is.null), extras))
  if (!is.null(data)) value_in(as.call(c(model.frame, arguments)), topenv())
}

# For each row that `frame` had before any was omitted, its position now, or NA.
padded_rows <- function(frame) {
  omitted <- attr(frame, "na.action")
  is_kept <- !seq_len(nrow(frame) + length(omitted)) %in% omitted
  ifelse(is_kept, cumsum(is_kept), NA)
}

# The rows of `data` that give the variables of `frame`, or NULL if none do.
rows_in_data <- function(frame, data, subset) {
  formula <- formula(attr(frame, "terms"))
  variables <- names(frame)[!is_extra(names(frame))]
  is_kept <- !is.na(padded_rows(frame))
  whole <- whole_frame(formula, data, list(subset = subset))
  if (NROW(whole) == length(is_kept) && has_same_columns(whole, is_kept, frame, variables)) {
    return(whole[["(row)"]][is_kept])
  }
  # `subset` may be random, or rest on a variable that has changed.
  whole <- whole_frame(formula, data, list())
  rows <- match(row.names(frame), row.names(whole))
  if (has_same_columns(whole, rows, frame, variables)) rows
}

# `frame` without the rows that are not `is_kept`, which join those that it has omitted.
omit_rows <- function(frame, is_kept, class) {
  if (all(is_kept)) {
    return(frame)
  }
  earlier <- attr(frame, "na.action")
  omitted <- setNames(which(!is.na(padded_rows(frame))), row.names(frame))[!is_kept]
  omitted <- structure(sort(c(unclass(earlier), omitted)), class = oldClass(earlier) %||% class)
  structure(frame[is_kept, , drop = FALSE], terms = attr(frame, "terms"), na.action = omitted)
}

# The frame of `terms` on the rows of `frame`, with its weights and offset. Variables that `frame`
# lacks are read from `data`, and may have missing values.
extended_frame <- function(frame, terms, data, subset) {
  stored <- attr(frame, "terms")
  positions <- variable_positions(terms, stored)
  columns <- .subset(frame, positions)
  predvars <- as.list(attr(stored, "predvars") %||% attr(stored, "variables"))[positions + 1L]
  is_new <- is.na(positions)
  if (any(is_new)) {
    added <- added_variables(variable_list(terms)[is_new], frame, data, subset)
    columns[is_new] <- added
    names(columns)[is_new] <- names(added)
    predvars[is_new] <- as.list(attr(attr(added, "terms"), "predvars"))[-1L]
  }
  columns <- c(columns, .subset(frame, is_extra(names(frame))))
  terms <- structure(terms, predvars = as.call(c(quote(list), predvars)), dataClasses = vapply(columns, .MFclass, ""))
  structure(
    columns,
    terms = terms, row.names = .row_names_info(frame, 0L), class = "data.frame", na.action = attr(frame, "na.action")
  )
}

added_variables <- function(variables, frame, data, subset) {
  home <- environment(attr(frame, "terms"))
  formula <- as.formula(call("~", Reduce(function(left, right) call("+", left, right), variables)), home)
  rows <- rows_in_data(frame, data, subset)
  if (is.null(rows)) {
    # A variable of the same name in the workspace need not be the one that the data had.
    lost <- setdiff(all.vars(formula), names(frame))
    if (length(lost) > 0L) abort_lost_data(lost)
    data <- structure(frame, terms = NULL)
    rows <- seq_len(nrow(frame))
  }
  check_column_names(data, formula)
  added <- with_input_errors(
    model.frame(formula, data, na.action = na.pass),
    unreadable_variable(terms(formula), data), "The new variables could not be read: "
  )
  if (nrow(added) != NROW(value_in(attr(frame, "terms")[[2L]], data, home) %||% frame)) {
    abort_input(named(names(added)), " must have one value for each row of the data.")
  }
  added[rows, , drop = FALSE]
}

abort_lost_data <- function(names) {
  abort_input(
    named(names), " cannot be read, because the data that the model was fitted to are gone or have ",
    "changed. Fit the model again."
  )
}

# `frame` without its incomplete rows, which `na_action` must be willing to omit.
complete_frame <- function(frame, na_action) {
  complete <- drop_missing_rows(structure(frame, na.action = NULL), na_action)
  if (nrow(complete) == nrow(frame)) {
    return(structure(complete, na.action = attr(frame, "na.action")))
  }
  omit_rows(frame, row.names(frame) %in% row.names(complete), oldClass(attr(complete, "na.action")) %||% "omit")
}
