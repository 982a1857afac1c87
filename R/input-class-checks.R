# Conditions for what a column's class says and a model cannot honour: labels, years and units.

# Returns the frame as it is meant. `extras` has the expressions of the weights and the offset.
read_classes <- function(frame, data, extras = NULL) {
  terms <- attr(frame, "terms")
  variables <- variable_list(terms)
  for (index in c(seq_along(variables), which(names(frame) %in% c("(weights)", "(offset)")))) {
    name <- names(frame)[[index]]
    expression <- if (index <= length(variables)) variables[[index]] else extras[[gsub("[()]", "", name)]]
    check_classes(.subset2(frame, index), name, expression, data, environment(terms))
  }
  frame <- with_meant_columns(frame)
  times <- Filter(function(values) inherits(values, c("Date", "POSIXct", "difftime")), as.list(frame))
  # The earliest value of each shows `newdata` what was fitted.
  if (length(times) > 0L) attr(attr(frame, "terms"), "times") <- lapply(times, function(time) time[which.min(time)])
  frame
}

# R takes any dates, date-times and time differences for one another, though their units differ.
in_fitted_units <- function(frame, terms) {
  times <- attr(terms, "times")
  for (name in intersect(names(times), names(frame))) {
    fitted <- times[[name]]
    kind <- intersect(class(fitted), c("Date", "POSIXct", "difftime"))[[1L]]
    if (!inherits(frame[[name]], kind)) {
      abort_input(named(name), " was fitted as ", kind, ", but is now ", class(frame[[name]])[[1L]], ". Convert it.")
    }
    if (kind == "difftime") frame[[name]] <- as.double(frame[[name]], units = attr(fitted, "units"))
    if (!has_early_years(fitted)) check_years(frame[[name]], name)
  }
  frame
}

# `expression` made the frame's `values`, out of variables whose classes it may have dropped.
check_classes <- function(values, name, expression, data, env) {
  if (is.factor(values)) {
    return(invisible())
  }
  sources <- lapply(setNames(nm = all.vars(expression)), find_variable, data, env)
  sources_with <- function(property) if (is.call(expression)) Filter(property, sources)
  # A warning names the variable to correct, or failing that the frame's column.
  check_at_source <- function(property, check) {
    suspects <- sources_with(property)
    if (length(suspects) == 0L) suspects <- setNames(list(values), name)
    for (suspect in names(suspects)) check(suspects[[suspect]], suspect)
  }
  check_at_source(has_early_years, check_years)
  if (!is.numeric(values)) {
    return(invisible())
  }
  if (is_integer64(values)) check_not_merged(values, name)
  if (length(sources_with(is_integer64)) > 0L) check_integer64_call(expression, sources, env)
  # Taking a subset of the rows can drop the labels.
  if (is.name(expression)) attr(values, "labels") <- value_labels(values) %||% value_labels(sources[[1L]])
  if (!any(c("as.numeric", "as.double", "as.integer", "zap_labels") %in% all.names(expression))) {
    check_at_source(function(source) !is.null(value_labels(source)), check_labels)
  }
}

check_not_merged <- function(values, name) {
  if (merges_values(values, integer64_as_double(values))) {
    warn(
      "input", named(name), " has integer64 values too large to tell apart as numbers. For codes, ",
      "write factor(", name, "). Otherwise subtract their smallest."
    )
  }
}

# bit64 rounds products to whole numbers, and functions such as poly() read its bits.
check_integer64_call <- function(expression, sources, env) {
  evaluate <- function(variables) {
    tryCatch(as.double(as_meant(suppressWarnings(eval(expression, variables, env)))), error = function(error) NULL)
  }
  sources <- Filter(Negate(is.null), sources)
  converted <- lapply(Filter(is_integer64, sources), integer64_as_double)
  meant <- evaluate(replace(sources, names(converted), converted))
  if (!is.null(meant) && !isTRUE(all.equal(meant, evaluate(sources), tolerance = 1e-6))) {
    abort_input(
      named(deparse1(expression)), " is not what it would be for ordinary numbers, because ",
      named(names(converted)), " is of class integer64. Convert it with as.numeric() first."
    )
  }
}

# haven and sjlabelled use the first attribute, and foreign the second.
value_labels <- function(values) {
  labels <- attr(values, "labels", exact = TRUE) %||% attr(values, "value.labels", exact = TRUE)
  if (is.numeric(labels) && !is.null(names(labels)) && !is.factor(values)) labels
}

# With two values that both have labels, numbers and categories give the same model.
check_labels <- function(values, name) {
  labels <- value_labels(values)
  codes <- if (!is.null(labels)) unique(as.vector(unclass(values)))
  codes <- codes[!is.na(codes)]
  used <- labels[labels %in% codes]
  if (length(used) > 0L && (length(codes) > 2L || length(used) < length(codes))) {
    examples <- paste0(used, " = \"", legible(names(used)), "\"")
    warn(
      "input", named(name), " has value labels, such as ", listed(examples, 3L),
      ", but its codes are fitted as numbers. For categories, use haven::as_factor(). Set codes ",
      "for missing answers to NA. If numbers are meant, use as.numeric()."
    )
  }
}

has_early_years <- function(values) {
  if (!inherits(values, c("Date", "POSIXt"))) {
    return(FALSE)
  }
  years <- 1970 + as.double(values) / (365.2425 * if (inherits(values, "Date")) 1 else 86400)
  any(years > 0 & years < 100, na.rm = TRUE)
}

check_years <- function(values, name) {
  if (has_early_years(values)) {
    warn(
      "input", named(name), " has dates as early as the year ", as.POSIXlt(min(values, na.rm = TRUE))$year + 1900L,
      ". The day, or a year of two digits, was probably read as the year. Give as.Date() a `format`."
    )
  }
}
