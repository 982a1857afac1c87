# From a formula and data to a checked model frame.

check_data <- function(data) {
  data <- as_computable(data)
  if (is.matrix(data) || is.table(data)) data <- as.data.frame(data)
  if (!is.list(data) && !is.environment(data)) {
    abort_input("`data` must be a data frame, a matrix, a list or an environment.")
  }
  data
}

check_column_names <- function(data, formula) {
  names <- if (is.list(data)) names(data)
  used <- all.vars(formula)
  is_used <- "." %in% used | names %in% used
  if (any(is_used & (is.na(names) | !nzchar(names)))) {
    abort_input("`data` has a column without a name. Name it, or remove it.")
  }
  if (!all(validEnc(as.character(names[is_used])))) {
    abort_input(
      "The column name ", named(legible(names[is_used & !validEnc(names)])), " is not valid text, so no formula ",
      "can hold it. Give the file's encoding when you read it, or rename the column."
    )
  }
  repeated <- unique(names[is_used & duplicated(names)])
  if (length(repeated) > 0L) {
    abort_input("`data` has several columns called ", named(repeated), ". Give them distinct names.")
  }
}

# An argument such as `weights`, looked up as glm() does it, or else where it was written.
evaluate_in_data <- function(expression, name, data, formula, caller) {
  if (is.null(expression)) {
    return(NULL)
  }
  evaluate <- function(env) {
    scope <- computable_scope(if (is.list(data)) env else data, outside_variables(expression, data))
    as_computable(eval(expression, if (is.list(data)) data else scope, scope))
  }
  tryCatch(evaluate(environment(formula)), error = function(error) {
    with_input_errors(evaluate(caller), text_among(expression, data, caller), "`", name, "` could not be evaluated: ")
  })
}

outside_variables <- function(expression, data) setdiff(all.vars(expression), if (is.list(data)) names(data))

# `extras` has the expressions of `weights`, `subset` and `offset`.
build_frame <- function(formula, data, extras, na_action, caller) {
  check_column_names(data, formula)
  terms <- candidate_terms(formula, data, unlist(lapply(extras, all.vars)))
  values <- Map(evaluate_in_data, extras, names(extras), MoreArgs = list(data, formula, caller))
  frame <- if (is.null(values$subset)) plain_frame(terms, data, values)
  if (is.null(frame)) {
    outside <- outside_variables(attr(terms, "variables"), data)
    # The terms keep the converted variables, so that predictions use them too.
    environment(terms) <- computable_scope(environment(terms), outside)
    if (is.environment(data)) data <- computable_scope(data, outside)
    check_no_random_effects(variable_list(terms), data, environment(terms))
    frame <- with_input_errors(
      do.call(model.frame, c(list(terms, data, na.action = na.pass), values)),
      unreadable_variable(terms, data), "The formula's variables could not be read: "
    )
    frame <- read_classes(frame, data, extras)
  }
  check_values(drop_missing_rows(frame, na_action))
}

# A sentence on the variable that keeps model.frame() from reading `terms`, if one can be found.
unreadable_variable <- function(terms, data) {
  is_known <- function(name) name %in% names(data) || exists(name, environment(terms))
  unknown <- Filter(Negate(is_known), all.vars(terms))
  if (is.data.frame(data) && length(unknown) > 0L) {
    return(c(
      named(unknown), " is not among the columns ", named(names(data)),
      ". Check the spelling, and the file's `sep` and header. "
    ))
  }
  failing <- Find(function(variable) is.null(value_in(variable, data, environment(terms))), variable_list(terms))
  if (!is.null(failing)) c(named(deparse1(failing)), " fails. ", text_among(failing, data, environment(terms)))
}

# A sentence on the variables of `expression` that are text, where it probably needs numbers.
text_among <- function(expression, data, env) {
  is_text <- function(name) inherits(value_in(as.name(name), data, env), c("character", "factor"))
  text <- Filter(is_text, all.vars(expression))
  if (length(text) > 0L) c(named(text), " is text or a factor. If it was meant as numbers, convert it. ")
}

# The frame of a formula that only names numeric columns. model.frame() takes longer to deparse
# their names than a small search takes.
plain_frame <- function(terms, data, values) {
  variables <- variable_list(terms)
  is_simple <- is.data.frame(data) && all(lengths(values) == 0L) && all(vapply(variables, is.name, NA))
  columns <- if (is_simple) .subset(data, as.character(variables))
  is_plain <- function(column) is.numeric(column) && is.null(attributes(column))
  if (!is_simple || !all(vapply(columns, is_plain, NA))) {
    return(NULL)
  }
  classes <- setNames(rep("numeric", length(columns)), names(columns))
  attributes(terms) <- c(attributes(terms), list(predvars = attr(terms, "variables"), dataClasses = classes))
  rows <- .row_names_info(data, 0L)
  `attributes<-`(columns, list(names = names(columns), terms = terms, row.names = rows, class = "data.frame"))
}

drop_missing_rows <- function(frame, na_action) {
  if (!is.null(na_action) && !is.function(na_action)) {
    na_action <- with_input_errors(match.fun(na_action), "`na.action` must be a function: ")
  }
  # A factor would go through is.na(), which is slow.
  has_missing <- function(values) anyNA(if (is.factor(values)) unclass(values) else values)
  is_incomplete <- vapply(unclass(frame), has_missing, NA)
  before <- nrow(frame)
  where <- if (any(is_incomplete)) named(names(frame)[is_incomplete])
  if (any(is_incomplete)) {
    is_empty <- vapply(frame, function(values) all(is.na(values)), NA)
    if (any(is_empty)) where <- named(names(frame)[is_empty])
    terms <- attr(frame, "terms")
    frame <- with_input_errors((na_action %||% na.pass)(frame), "There are missing values in ", where, ": ")
    attr(frame, "terms") <- terms
    if (anyNA(frame, recursive = TRUE)) {
      abort_input("There are missing values in ", where, ". Use `na.action = na.omit`, or impute them.")
    }
  }
  if (nrow(frame) == 0L) {
    cure <- c("every row has a missing value in ", where, ". Remove the emptiest variables.")
    abort_input("No rows are left to fit: ", if (before > 0L) cure else "check `data` and `subset`.")
  }
  if (nrow(frame) < before) {
    inform(
      "note", "Dropped ", counted(before - nrow(frame), "row"), " of ", before,
      " with missing values in ", where, ". All models are compared on the other ", nrow(frame), "."
    )
  }
  frame
}

# The data frame and formula that stand for a matrix of covariates and a response.
matrix_as_data <- function(x, y, intercept = TRUE) {
  x <- as_computable(x)
  if (is.atomic(x) && is.null(dim(x))) x <- cbind(x = x)
  if (!(is.matrix(x) || is.data.frame(x)) || is.null(y) || NROW(y) != nrow(x)) {
    abort_input("`x` must be a matrix or a data frame, and `y` must have one value for each row.")
  }
  if (ncol(x) > max_design_columns) abort_too_wide(format(ncol(x), big.mark = ","))
  names <- colnames(x) %||% character(ncol(x))
  names[!nzchar(names)] <- paste0("x", which(!nzchar(names)))
  data <- setNames(as.data.frame(x), names)
  response <- make.unique(c(names, "y"))[[ncol(x) + 1L]]
  data[[response]] <- as_computable(y)
  labels <- c(if (ncol(x) > 0L) ".")
  list(data = data, formula = formula_from(labels, as.name(response), intercept, globalenv()))
}
