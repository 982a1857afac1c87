# Formulas and terms: the meaning of `.`, the coding of factors, and the terms of a submodel.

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
  is_bar <- function(variable) is.call(variable) && as.character(variable[[1L]])[[1L]] %in% c("|", "||")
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

# At least the number of terms, without expanding them: `.^4` can take R hours.
most_terms <- function(expression, dot) {
  total <- 0
  # A loop, because a long sum nests too deeply for recursion.
  while (is.call(expression) && identical(expression[[1L]], quote(`+`)) && length(expression) == 3L) {
    total <- total + most_terms(expression[[3L]], dot)
    expression <- expression[[2L]]
  }
  if (!is.call(expression)) {
    return(total + if (identical(expression, quote(.))) dot else is.name(expression))
  }
  operand <- function(index) most_terms(expression[[min(index, length(expression))]], dot)
  total + switch(as.character(expression[[1L]])[[1L]],
    "(" = ,
    "-" = operand(2L),
    ":" = operand(2L) * operand(3L),
    "*" = (operand(2L) + 1) * (operand(3L) + 1) - 1,
    "^" = sum(choose(operand(2L), seq_len(if (is_number(expression[[3L]])) expression[[3L]] else 1))),
    1
  )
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
  most <- most_terms(formula[[3L]], if (is.list(data)) length(data) - 1 else 0)
  if (most > 4 * max_design_columns) abort_too_wide(c("up to ", format(most, big.mark = ",")))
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

# The `factors` attribute under which every submodel spans what it would if fitted alone.
#
# R codes a factor by contrasts when the rest of its term is in the model. Where the search can
# drop that margin, the factor gets an indicator for each level instead.
term_coding <- function(terms, is_factor, settings) {
  coding <- attr(terms, "factors")
  if (!any(is_factor) || length(coding) == 0L) {
    return(coding)
  }
  contrasted <- which(coding == 1L & is_factor, arr.ind = TRUE)
  if (settings$select == "columns") {
    # Without an intercept, model.matrix() gives the first factor every level.
    is_first <- attr(terms, "intercept") == 0L & seq_len(nrow(contrasted)) == 1L
    coding[contrasted[is_first, , drop = FALSE]] <- 2L
    return(coding)
  }
  key <- function(is_in) paste(which(is_in), collapse = " ")
  certain <- c(if (attr(terms, "intercept") == 1L) "", if (settings$hierarchy) apply(coding > 0L, 2L, key))
  margin <- function(i) key(coding[, contrasted[i, 2L]] > 0L & seq_along(is_factor) != contrasted[i, 1L])
  margins <- vapply(seq_len(nrow(contrasted)), margin, "")
  coding[contrasted[!margins %in% certain, , drop = FALSE]] <- 2L
  coding
}

# R also uses contrasts where the rest of the term is only part of an earlier one. If that one has a
# further numeric variable, the model loses columns that nothing replaces.
warn_of_lost_columns <- function(problem) {
  usual <- attr(problem$terms, "factors")
  changed <- if (length(usual) > 0L) which(usual != problem$coding, arr.ind = TRUE)
  for (index in seq_len(NROW(changed))) {
    term <- changed[index, 2L]
    margin <- usual[, term] > 0L & seq_len(nrow(usual)) != changed[index, 1L]
    is_number <- vapply(.subset(problem$frame, seq_along(margin)), is.numeric, NA)
    hides <- function(other) all(usual[margin, other] > 0L) && any(usual[!margin & is_number, other] > 0L)
    other <- if (any(margin)) Find(hides, seq_len(term - 1L))
    if (!is.null(other)) {
      return(warn(
        "input", "R gives ", named(colnames(usual)[[term]]), " fewer columns beside ", named(colnames(usual)[[other]]),
        " than alone. The search gives it all of them, so its value for a model with both is not R's. Add ",
        named(paste(rownames(usual)[margin], collapse = ":")), " to the model or the scope."
      ))
    }
  }
}

# Pairs of terms, as the columns `margin` and `term`, of which the first is part of the second.
# NULL if there are no interactions.
term_margins <- function(terms) {
  order <- attr(terms, "order")
  higher <- which(order > 1L)
  if (length(higher) == 0L) {
    return(NULL)
  }
  is_in <- attr(terms, "factors") > 0L
  margins <- lapply(higher, function(term) {
    which(colSums(is_in[is_in[, term], , drop = FALSE]) == order & order < order[[term]])
  })
  cbind(margin = unlist(margins, use.names = FALSE), term = rep(higher, lengths(margins)))
}
