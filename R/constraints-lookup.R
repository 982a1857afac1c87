# The columns that a name in a constraint stands for.

# One spelling for a term or a column, however it is spaced, quoted or ordered.
spelling_key <- function(names) {
  as_deparsed <- function(name) {
    tryCatch(deparse1(suppressWarnings(str2lang(name)), control = NULL), error = function(error) name)
  }
  text <- chartr("'", "\"", gsub("[[:space:]`]", "", vapply(names, as_deparsed, "", USE.NAMES = FALSE)))
  # A colon inside parentheses is no interaction.
  parts <- strsplit(text, "(\\((?:[^()]++|(?1))*\\))(*SKIP)(*FAIL)|:", perl = TRUE)
  vapply(parts, function(part) paste(sort(enc2utf8(part), method = "radix"), collapse = ":"), "")
}

# For each of `vars`, its columns.
columns_of_each <- function(vars, design, constraint) {
  covariates <- which(design$assign > 0L)
  names <- unquoted(legible(c(design$labels, names(design$aliases), colnames(design$x))))
  # To be in, a term needs only the columns that it has in every model.
  is_on_presence <- constraint$kind %in% c("include", "requires", "group_inout") || isTRUE(constraint$on_big_m)
  is_meant <- design$is_core | !is_on_presence
  columns_at <- function(place) {
    if (is.na(place) || place <= length(design$labels)) {
      return(which(design$assign == place & is_meant))
    }
    c(design$aliases, seq_along(design$assign))[[place - length(design$labels)]]
  }
  if (is.numeric(vars)) {
    columns <- lapply(unname(vars), function(var) covariates[var][var <= length(covariates)])
  } else {
    vars <- legible(vars)
    places <- match(unquoted(vars), names)
    keys <- if (anyNA(places)) spelling_key(names)
    for (index in which(is.na(places))) {
      found <- which(keys == spelling_key(vars[[index]]))
      # Names that differ only by their spaces must be given exactly.
      if (length(unique(names[found])) == 1L) places[[index]] <- found[[1L]]
    }
    columns <- lapply(places, columns_at)
  }
  if (any(lengths(columns) == 0L)) {
    abort_input(
      constraint$kind, "() names ", named(vars[lengths(columns) == 0L]), ", which is not in the ",
      "model. These are: ", named(unique(names), most = 200L), "."
    )
  }
  columns
}

find_columns <- function(vars, design, constraint) {
  if (length(vars) > 0L) unique(unlist(columns_of_each(vars, design, constraint)))
}

covariate_columns <- function(constraint, design, vars = constraint$vars) {
  columns <- find_columns(vars, design, constraint)
  if (any(design$assign[columns] == 0L) && constraint$kind != "include") {
    abort_input(constraint$kind, "() cannot take `(Intercept)`, which is in every model. Use linear().")
  }
  columns
}

# `columns`, in a set for each term. A problem from hglm_model() has its terms as `aliases`.
columns_by_term <- function(columns, design) {
  term <- design$assign
  term[unlist(design$aliases)] <- -rep(seq_along(design$aliases), lengths(design$aliases))
  unname(split(columns, term[columns]))
}

# Each column of the named `values`, with its value.
spread_over_columns <- function(values, design, constraint) {
  columns <- columns_of_each(names(values), design, constraint)
  list(columns = unlist(columns), values = rep(unname(values), lengths(columns)))
}
