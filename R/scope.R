# The `scope`, `direction` and `steps` of step(), as candidate terms and constraints.

# One key for each term, whatever the order of an interaction's variables.
term_keys <- function(terms) {
  is_in <- attr(terms, "factors") > 0L
  key <- function(label) paste(sort(rownames(is_in)[is_in[, label]], method = "radix"), collapse = ":")
  vapply(attr(terms, "term.labels"), key, "")
}

# The `lower` and `upper` that `scope` gives, each of which may be NULL.
scope_limits <- function(scope) {
  if (!is.list(scope) || inherits(scope, "lm")) {
    return(list(upper = scope))
  }
  names <- substr(names(scope) %||% character(length(scope)), 1L, 5L)
  if (!all(names %in% c("lower", "upper")) || anyDuplicated(names)) {
    abort_input("`scope` must be a formula, or a list with the elements `lower` and `upper`.")
  }
  setNames(scope, names)
}

# The keys of a limit's terms, named by their labels. `.` stands for the model's own terms.
limit_keys <- function(limit, start) {
  if (is.null(limit)) {
    return(character())
  }
  unreadable <- "`scope` must be a formula, or a list of the formulas `lower` and `upper`: "
  limit <- with_input_errors(as.formula(limit), unreadable)
  if (!is.call(limit)) abort_input(unreadable, "it has no terms.")
  most <- most_terms(limit[[length(limit)]], length(attr(start, "term.labels")))
  if (most > 4 * max_design_columns) abort_too_wide(c("up to ", format(most, big.mark = ",")))
  terms <- with_input_errors(terms(update(formula(start), limit)), unreadable)
  keys <- term_keys(terms)
  response <- variable_texts(start)[[1L]]
  ignored <- c(
    setdiff(variable_texts(terms)[[1L]], response), setdiff(offset_labels(terms), offset_labels(start)),
    intersect(keys, response)
  )
  if (length(ignored) > 0L) {
    warn("input", "`scope` has ", named(ignored), ", which is not used: the response and the offsets are the model's.")
  }
  keys[keys != response]
}

# The `terms` to search, and the labels of those that are `forced` in and in the model at the `start`.
# The terms `fixed` are in every model, and are no part of these.
read_scope <- function(scope, direction, start, fixed = NULL) {
  limits <- scope_limits(scope)
  own <- term_keys(start)
  lower <- limit_keys(limits$lower, start)
  upper <- limit_keys(limits$upper, start)
  lower <- lower[!lower %in% fixed]
  upper <- upper[!upper %in% fixed]
  if (length(upper) == 0L) upper <- own
  if (!all(own %in% upper)) {
    abort_input(
      "The upper `scope` lacks the model's ", named(names(own)[!own %in% upper]), ". Write it as `~ . + more`."
    )
  }
  if (direction == "backward") upper <- own
  if (direction == "forward") lower <- c(lower, own)
  if (!all(lower %in% upper)) {
    abort_input(
      "The lower `scope` has ", named(names(lower)[!lower %in% upper]), ", which is not in the ",
      if (direction == "backward") "model." else "model or the upper `scope`."
    )
  }
  labels <- c(names(own), names(upper)[!upper %in% own], offset_labels(start))
  formula <- formula_from(labels, start[[2L]], attr(start, "intercept") == 1L, environment(start))
  terms <- candidate_terms(formula, list(), NULL)
  keys <- term_keys(terms)
  list(terms = terms, forced = names(keys)[keys %in% lower], start = names(keys)[keys %in% own])
}

# `assign` has the term of each column.
scope_constraints <- function(scope, steps, assign) {
  labels <- attr(scope$terms, "term.labels")
  constraints <- if (length(scope$forced) > 0L) list(call("include", scope$forced))
  if (steps < length(setdiff(labels, intersect(scope$forced, scope$start)))) {
    # Each term that enters or leaves is one step, which its columns share. The slack is for rounding.
    shares <- setNames(ifelse(labels %in% scope$start, -1, 1) / tabulate(assign, length(labels)), labels)
    limit <- steps - length(scope$start) + 0.5
    constraints <- c(constraints, call("linear", shares, "<=", limit, on_big_m = TRUE))
  }
  constraints
}
