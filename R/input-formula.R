# Formulas and terms: the meaning of `.`, their number, and the terms of a submodel.

check_formula <- function(formula, env) {
  if (is_string(formula)) {
    formula <- with_input_errors(as.formula(formula, env), "`formula` could not be read: ")
  }
  if (!inherits(formula, "formula") || length(formula) != 3L) {
    abort_input(
      "`formula` must be a formula with a response, such as y ~ ., or a fitted glm. ",
      "For a matrix, name the arguments: hglm_fss(x = , y = )."
    )
  }
  formula
}

# glm() would read the bar of a mixed model as "or", which is meant only between two logicals.
check_no_random_effects <- function(variables, data, env) {
  is_bar <- function(variable) is.call(variable) && operator_of(variable) %in% c("|", "||")
  is_logical <- function(side) tryCatch(is.logical(suppressWarnings(eval(side, data, env))), error = function(error) NA)
  for (bar in Filter(is_bar, variables[-1L])) {
    if (!all(vapply(as.list(bar)[-1L], is_logical, NA), na.rm = TRUE)) {
      abort_input(
        "`(", deparse1(bar), ")` is a random effect, and mixed models are not supported. For a fixed ",
        "effect of each group, write factor(", deparse1(bar[[3L]]), "). For a logical \"or\", wrap it in I()."
      )
    }
  }
}

# The variables that `.` stands for when there is no data frame.
variables_for_dot <- function(formula, env, reserved) {
  response <- with_input_errors(eval(formula[[2L]], env), "The response could not be found: ")
  reserved <- c(reserved, all.vars(formula[[2L]]), offset_variables(formula[[3L]]))
  fits <- function(name) {
    value <- tryCatch(get(name, env, inherits = FALSE), error = function(error) NULL)
    !is.null(value) && is.atomic(value) && is.null(dim(value)) && length(value) == NROW(response)
  }
  names <- Filter(fits, setdiff(ls(env), reserved))
  if (length(names) == 0L) {
    abort_input(
      "There is no `data`, and no vector as long as ", named(deparse1(formula[[2L]])),
      " in the formula's environment for `.` to stand for. Give `data`."
    )
  }
  inform("note", "Without `data`, `.` stands for ", named(names, most = Inf), ".")
  names
}

offset_variables <- function(expression) {
  if (!is.call(expression)) {
    return(NULL)
  }
  if (identical(expression[[1L]], quote(offset))) {
    return(all.vars(expression))
  }
  if ("offset" %in% all.names(expression)) unlist(lapply(expression[-1L], offset_variables))
}

operator_of <- function(call) as.character(call[[1L]])[[1L]]

# At least the number of terms at each stage of their expansion, which for `.^4` can take R hours.
most_terms <- function(expression, dot) {
  total <- removed <- 0
  # A loop, because a long sum nests too deeply for recursion.
  while (is.call(expression) && length(expression) == 3L && operator_of(expression) %in% c("+", "-")) {
    own <- most_terms(expression[[3L]], dot)
    if (identical(expression[[1L]], quote(`+`))) total <- total + own else removed <- max(removed, own)
    expression <- expression[[2L]]
  }
  operand <- function(index) most_terms(expression[[index]], dot)
  first <- if (!is.call(expression)) {
    if (identical(expression, quote(.))) dot else is.name(expression)
  } else {
    switch(operator_of(expression),
      "(" = ,
      "+" = ,
      "-" = operand(2L),
      ":" = max(operand(2L), 1) * max(operand(3L), 1),
      "*" = (operand(2L) + 1) * (operand(3L) + 1) - 1,
      "/" = operand(2L) + operand(3L),
      "%in%" = max(operand(2L), operand(3L)),
      "^" = sum(choose(operand(2L), which(1:99 <= if (is_number(expression[[3L]])) expression[[3L]] else 1))),
      1
    )
  }
  max(total + first, removed)
}

# `dot` is the number of terms that `.` stands for. Repeated terms count twice here, hence the allowance.
check_term_count <- function(formula, dot) {
  right <- formula[[length(formula)]]
  most <- most_terms(right, dot)
  if (most > 4 * max_design_columns) abort_too_wide(c("up to ", format(most, big.mark = ",")))
  # R is slow to expand thousands of variables, too. Beside `.`, each name can take one away.
  variables <- if ("." %in% all.vars(right)) dot - length(all.vars(formula)) else length(all.vars(right))
  if (min(most, variables) > max_design_columns + 1) abort_too_wide(c("at least ", format(variables, big.mark = ",")))
}

# The terms of `formula` after a `change` such as `. ~ . + x`.
changed_terms <- function(formula, change, ...) {
  change <- with_input_errors(as.formula(change), ...)
  if (!is.call(change)) abort_input(..., "it has no terms.")
  check_term_count(change, length(labels(terms(formula))))
  with_input_errors(terms(update(formula, change)), ...)
}

abort_too_wide <- function(count) {
  abort_input(
    "The model matrix would have ", count, " columns, and the limit is ",
    format(max_design_columns, big.mark = ","), ". Screen the covariates, or ask for fewer terms."
  )
}

# The candidate terms, without the variables that the formula only removes.
candidate_terms <- function(formula, data, reserved) {
  if (!is.list(data) && "." %in% all.vars(formula[[3L]])) {
    names <- variables_for_dot(formula, data, reserved)
    data <- structure(vector("list", length(names)), names = names, class = "data.frame")
  }
  check_term_count(formula, if (is.list(data)) length(data) - 1 else 0)
  terms <- with_input_errors(
    terms(formula, data = if (is.list(data)) data),
    "The formula could not be expanded: "
  )
  count <- length(attr(terms, "term.labels"))
  if (count > max_design_columns) abort_too_wide(c("at least ", format(count, big.mark = ",")))
  if ("-" %in% all.names(formula[[3L]])) subset_terms(terms, seq_len(count)) else terms
}

formula_from <- function(labels, response, intercept, env) {
  parts <- c(if (!intercept) list(0), lapply(labels, str2lang))
  sum <- if (length(parts) == 0L) 1 else Reduce(function(left, right) call("+", left, right), parts)
  structure(call("~", response, sum), class = "formula", .Environment = env)
}

variable_list <- function(terms) as.list(attr(terms, "variables"))[-1L]

offset_labels <- function(terms) {
  vapply(variable_list(terms)[attr(terms, "offset")], deparse1, "")
}

# The terms at `kept`, coded as they are in the whole, with the response and the offsets.
subset_terms <- function(terms, kept) {
  old <- attributes(terms)
  is_used <- seq_along(variable_list(terms)) %in% c(1L, old$offset)
  if (length(kept) > 0L) is_used <- is_used | rowSums(old$factors[, kept, drop = FALSE]) > 0
  labels <- c(old$term.labels[kept], offset_labels(terms))
  subset <- formula_from(labels, terms[[2L]], old$intercept == 1L, environment(terms))
  new <- old
  new$variables <- old$variables[c(TRUE, is_used)]
  new$predvars <- old$predvars[c(TRUE, is_used)]
  new$dataClasses <- old$dataClasses[which(is_used)]
  new$factors <- if (length(kept) > 0L) old$factors[is_used, kept, drop = FALSE] else integer()
  new$term.labels <- old$term.labels[kept]
  new$order <- old$order[kept]
  if (!is.null(old$offset)) new$offset <- match(old$offset, which(is_used))
  attributes(subset) <- new
  subset
}
