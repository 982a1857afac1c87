# The `scope`, `direction` and `steps` of step(), as candidate terms and constraints.

# One key for each term, whatever the order of an interaction's variables.
term_keys <- function(terms) {
  is_in <- attr(terms, "factors") > 0L
  names <- enc2utf8(as.character(rownames(is_in)))
  key <- function(label) paste(sort(names[is_in[, label]], method = "radix"), collapse = ":")
  vapply(attr(terms, "term.labels"), key, "")
}

# The `lower` and `upper` that `scope` gives, each of which may be NULL.
scope_limits <- function(scope) {
  if (!is.list(scope) || is_fitted_model(scope)) {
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
  if (is_fitted_model(limit)) limit <- formula(limit$terms %||% limit)
  unreadable <- "`scope` must be a formula, or a list of the formulas `lower` and `upper`: "
  terms <- changed_terms(formula(start), limit, unreadable)
  keys <- term_keys(terms)
  response <- variable_texts(start)[[1L]]
  # clogit() and tobit() wrap their response in Surv().
  is_wrapped <- called_functions(start)[[1L]] == "Surv" && called_functions(terms)[[1L]] != "Surv" &&
    all(all.vars(terms[[2L]]) %in% all.vars(start[[2L]]))
  ignored <- c(
    if (!is_wrapped) setdiff(variable_texts(terms)[[1L]], response),
    setdiff(offset_labels(terms), offset_labels(start)), intersect(keys, response)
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
  is_cluster <- function(keys) called_functions(start)[[1L]] == "Surv" & grepl("^(survival::)?cluster[(][^:]*$", keys)
  is_fixed <- function(keys) sub("^survival::", "", keys) %in% fixed | is_cluster(keys)
  added <- setdiff(sub("^survival::", "", Filter(is_cluster, c(lower, upper))), fixed)
  if (length(added) > 0L) {
    warn("input", "`scope` has ", named(added), ", which is not used: it changes no criterion. Write it in the model.")
  }
  lower <- lower[!is_fixed(lower)]
  upper <- upper[!is_fixed(upper)]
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

# The calls of the constraints that the scope in the settings of a `problem` stands for.
scope_constraints <- function(problem) {
  scope <- problem$settings[["scope"]]
  labels <- attr(problem$terms, "term.labels")
  forced <- intersect(scope$forced, labels)
  start <- intersect(scope$start, labels)
  constraints <- if (length(forced) > 0L) list(call("include", forced))
  if (isTRUE(scope$steps < length(setdiff(labels, intersect(forced, start))))) {
    # Each term that enters or leaves is one step, which its columns share. The slack is for rounding.
    shares <- ifelse(labels %in% start, -1, 1) / tabulate(problem$assign[is_core(problem)], length(labels))
    limit <- scope$steps - length(start) + 0.5
    constraints <- c(constraints, call("linear", setNames(shares, labels), "<=", limit, on_big_m = TRUE))
  }
  constraints
}

# The `problem` with those constraints after the user's, in place of any earlier ones.
within_scope <- function(problem) {
  own <- Filter(function(constraint) is.null(attr(constraint, "of_scope")), unclass(problem$settings$constraints))
  implied <- lapply(scope_constraints(problem), function(call) structure(eval(call, topenv())[[1L]], of_scope = TRUE))
  problem$settings$constraints <- as_constraints(c(own, implied))
  problem
}

# The `constraints` and `hierarchy` with which hglm_fss() searches the scope, given the user's `constraints`.
scope_arguments <- function(problem, constraints) {
  labels <- attr(problem$terms, "term.labels")
  margins <- kept_margins(problem$terms, problem$settings)
  is_waived <- problem$settings$hierarchy && NROW(margins) < NROW(term_margins(problem$terms))
  needs <- if (is_waived) split(labels[margins[, "margin"]], labels[margins[, "term"]])
  needs <- lapply(names(needs), function(label) call("requires", label, needs[[label]]))
  all <- c(if (!is.null(constraints)) list(constraints), scope_constraints(problem), needs)
  list(
    constraints = if (length(all) > 1L) as.call(c(quote(c), all)) else if (length(all) == 1L) all[[1L]],
    hierarchy = if (is_waived) FALSE
  )
}

# The `scope` of some settings, with its labels as other `terms` write them.
scope_for <- function(scope, terms) {
  labels <- attr(terms, "term.labels")
  own <- function(old) labels[spelling_key(labels) %in% spelling_key(old)]
  if (!is.null(scope)) replace(scope, c("forced", "start"), lapply(scope[c("forced", "start")], own))
}
