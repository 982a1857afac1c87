# From one of the solver's models to a fit.

# The model at `position` in `found`, whose `best` describes it.
fit_from_search <- function(problem, spec, found, control, position = 1L) {
  names <- as.character(colnames(problem$x))
  dimnames(found$models$selected) <- dimnames(found$models$coefficients) <- list(names, NULL)
  model <- lapply(found$models, function(part) if (is.matrix(part)) part[, position] else part[[position]])
  binding <- binding_rows(spec, found$best)
  estimate <- if (is_glm(problem$family)) read_estimate(problem, spec, found, found$models, position, binding)
  selection <- list(
    coefficients.selected = model$selected, size = model$size, boundary = length(binding$limit) > 0L,
    aliased = names[found$design$aliased], tied = estimate$tied,
    binding = describe_binding(binding, names, problem$settings$constraints),
    limiting = describe_limiting(spec, model$selected, problem),
    design_separation = describe_separation(found$design$separation, names, length(spec$weights))
  )
  parts <- if (is.null(estimate)) {
    search_parts(problem, spec, found, model)
  } else {
    glm_parts(problem, spec, estimate, model)
  }
  new_fit(
    problem, parts, c(selection, tie_effects(spec, found$design$merged, names, problem$settings$constraints)),
    found$models, search_summary(found, spec, problem$settings, position), control
  )
}

# `numbers` and `selection` are lists of elements.
new_fit <- function(problem, numbers, selection, models, search, control) {
  statement <- list(
    model = problem$frame, na.action = attr(problem$frame, "na.action"), call = problem$origin$call,
    formula = formula(problem$terms), terms = problem$terms, data = problem$origin$data,
    offset = problem$offset, contrasts = problem$contrasts, xlevels = problem$xlevels,
    assign = problem$assign, coding = problem$coding, settings = problem$settings,
    naming = problem$origin[c("column_names", "aliases")]
  )
  record <- list(
    models = models, control = control[c("threads", "time_limit", "node_limit", "gap")], search = search,
    format_version = format_version
  )
  # R saves a namespace by its name alone, and loads it on reading. Without that, a new process would
  # give the fit to glm's methods. Nothing reads the attribute, so a stored fit depends on no code.
  fit <- structure(c(numbers, statement, selection, record), methods_from = topenv())
  if (!is_glm(problem$family)) {
    return(structure(fit, class = distribution_of(problem$family)$search_class))
  }
  is_tall <- !is.null(fit$deferred_columns)
  model_class <- c(if (!is.null(fit[["theta"]])) "negbin", "glm", "lm", if (is_tall) "hglmfss_tall")
  class(fit) <- c(if (is.null(problem$settings$scaler)) "hglm_fss", "hglm_fit", model_class)
  fit
}

search_summary <- function(found, spec, settings, position) {
  objective <- found$models$value[[position]]
  list(
    status = found$status, objective = objective, bound = found$bound, gap = objective - found$bound,
    nodes = found$nodes, seconds = found$seconds, position = position, trace = found$trace,
    dispersion = spec$dispersion, is_truncated = length(found$models$value) > settings$n_best,
    state = if (found$status != "optimal") new_state(found, spec),
    suspects = if (found$status == "numerical") name_suspects(found$suspects, colnames(spec$x))
  )
}
