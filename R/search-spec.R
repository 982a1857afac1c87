# A problem in the solver's terms: the rows with weight, and constraints by column.

data_spec <- function(problem) {
  rows <- if (any(problem$weights == 0)) problem_rows(problem, which(problem$weights > 0)) else problem
  family <- problem$family
  distribution <- distribution_of(family)
  spec <- c(rows[c("x", "y", "weights", "trials", "intercept")], family_spec(family, distribution))
  spec$offset <- rows$offset %||% double(length(rows$y))
  own <- distribution$for_solver(rows, family)
  spec[names(own)] <- own
  spec$likelihood_constant <- distribution$constant(spec$y, spec$weights, spec$trials, family, rows$times)
  # The solver's tolerances are in this unit. It is below 1 only for tiny responses or weights.
  if (!distribution$has_own_dispersion) {
    spec$deviance_unit <- min(1, distribution$row_deviance(spec$y, spec$weights, family))
  }
  spec
}

family_spec <- function(family, distribution = distribution_of(family)) {
  list(family = distribution$links[[family$link]], parameter = distribution$parameter(family))
}

# Without this work there is no model to return, so even a spent limit leaves it a second.
seconds_to_prepare <- function(deadline) max(deadline - now(), 1)

solver_spec <- function(problem, deadline = Inf) {
  spec <- data_spec(problem)
  c(
    spec,
    criterion_spec(spec, problem$settings, problem$family, deadline),
    resolve_constraints(problem, spec$x, deadline)
  )
}

# The data of `spec` with no penalty and no constraint.
unpenalised_spec <- function(spec) {
  width <- as.double(ncol(spec$x))
  data <- c("x", "y", "weights", "offset", "entry", "exit", "stratum", "ends", "class_offsets", "intercept")
  c(
    spec[intersect(names(spec), c(data, "family", "parameter"))],
    list(penalty = double(width + 1), constant = 0, max_columns = width, dispersion = spec$deviance_unit)
  )
}

# Fits the stored `models` again and searches nothing.
refit_models <- function(spec, models, settings = list()) {
  start <- list(models = models, open = list(bounds = double()))
  read_search(checked(native_search(spec, c(settings, describes = TRUE), start)), spec)
}

fit_all_columns <- function(spec, settings = list()) {
  found <- refit_models(unpenalised_spec(spec), list(selected = rep(TRUE, ncol(spec$x)), value = 0), settings)
  if (is.null(found$best)) abort("numerical", "The model with every column could not be fitted.")
  found
}

# One of the searches in a result from Rust, with its vectors shaped into matrices.
read_search <- function(result, spec, index = 1L) {
  found <- result$searches[[index]]
  shape <- function(part, rows, count) {
    for (name in names(rows)) dim(part[[name]]) <- c(rows[[name]], count)
    part
  }
  width <- ncol(spec$x)
  groups <- length(spec$sign_groups$limit)
  found$models <- shape(
    found$models, c(selected = width, coefficients = width, signs = groups), length(found$models$value)
  )
  rows <- c(choices = width, signs = groups, sizes = 2L, knots = if (!is.null(found$open$knots)) 2L)
  found$open <- shape(found$open, rows, length(found$open$bounds))
  columns <- c("seconds", "nodes", "objective", "bound")
  found$trace <- matrix(found$trace, ncol = 4L, byrow = TRUE, dimnames = list(NULL, columns))
  found$design <- result$design
  found
}

# Stored models and open nodes are lists of vectors and matrices, with one column for each.
take_each <- function(parts, which) {
  lapply(parts, function(part) if (is.matrix(part)) part[, which, drop = FALSE] else part[which])
}

bind_each <- function(first, second) {
  Map(function(a, b) if (is.matrix(a)) cbind(a, b, deparse.level = 0L) else c(a, b), first, second)
}
