# A problem: the model matrix, the response and the settings, before anything is fitted.

check_settings <- function(family, constraints = NULL, ic = 0, select = "columns", hierarchy = TRUE,
                           n_best = 1, delta = Inf, solver = "auto", big_m = "auto",
                           separation = "warn") {
  solver <- check_choice(solver, "solver", c("auto", "newton", "conic"))
  if (solver == "conic" && family$link %in% distribution_of(family)$not_conic) {
    abort(
      "unsupported", "The ", family$link, " link has no conic form. ",
      "Use `solver = \"newton\"`, which fits its exact likelihood."
    )
  }
  if (!identical(big_m, "auto") && !(is_number(big_m) && big_m > 0)) {
    abort_input("`big_m` must be \"auto\" or one positive number.")
  }
  constraints <- as_constraints(constraints)
  if (!is_glm(family)) check_on_selection(constraints)
  list(
    constraints = constraints,
    ic = check_criterion(ic, family),
    select = check_choice(select, "select", c("terms", "columns")),
    hierarchy = check_flag(hierarchy, "hierarchy"),
    n_best = check_number(n_best, "n_best", 1, 10000, whole = TRUE),
    delta = check_number(delta, "delta", 0),
    solver = solver,
    big_m = big_m,
    separation = check_choice(separation, "separation", c("warn", "error"))
  )
}

# The default of `n_best` where `delta` is given.
n_best_for <- function(delta) {
  if (!identical(delta, Inf)) {
    return(1000)
  }
  warn("input", "`delta = Inf` is the default, and lists only the best model. To list more, give `n_best`.")
  1
}

# `origin` has the `call` and the `data`, and from hglm_model(), `column_names` and `aliases`.
# A stored fit gives its own `coding`.
new_problem <- function(frame, family, contrasts, settings, origin, coding = NULL) {
  terms <- attr(frame, "terms")
  variables <- .subset(frame, seq_along(variable_list(terms)))
  is_factor <- replace(vapply(variables, is_categorical, NA), 1L, FALSE)
  coding <- coding %||% term_coding(terms, variables, check_contrasts(contrasts, frame), settings, family)
  columns <- check_width(variables, coding, is_factor) + attr(terms, "intercept")
  design <- affordable_design(terms, coding, frame, contrasts, origin$column_names, columns, family, settings$solver)
  distribution <- distribution_of(family)
  # Factors are coded as if the intercept were there.
  if (!distribution$has_intercept) {
    design[c("x", "assign")] <- list(design$x[, design$assign > 0L, drop = FALSE], design$assign[design$assign > 0L])
  }
  rows <- distribution$read_frame(frame, check_weights(frame), family)
  problem <- c(
    design, rows[!names(rows) %in% c("family", "offset")],
    list(
      frame = frame, terms = terms, coding = coding, offset = if (!"offset" %in% names(rows)) check_offset(frame),
      intercept = 0L %in% design$assign, family = rows$family %||% family, settings = settings,
      xlevels = lapply(Filter(is.factor, variables[is_factor]), levels), origin = origin
    )
  )
  problem$blocks <- blocks_of(coding, variables, design$contrasts, design$assign, attr(terms, "intercept") == 1L)
  check_informative(problem)
  problem
}

# Returns the number of columns besides the intercept.
check_width <- function(variables, coding, is_factor) {
  if (length(coding) == 0L || !any(is_factor) && all(lengths(variables) == NROW(variables[[1L]]))) {
    return(if (length(coding) == 0L) 0L else ncol(coding))
  }
  levels <- ifelse(is_factor, pmax(vapply(variables, nlevels, 1L), 2L), vapply(variables, NCOL, 1L))
  widths <- round(exp(colSums((coding > 0L) * log(levels - (coding == 1L & is_factor)))))
  if (sum(widths) > max_design_columns) {
    widest <- which.max(widths)
    abort_too_wide(c(
      format(sum(widths), big.mark = ","), " (", widths[[widest]], " for ", named(names(widest)), ")"
    ))
  }
  sum(widths)
}

# The matrix `x` with `assign` and `contrasts`. `coding` takes the place of R's own choices.
# The frame `is_meant` if its classes have been converted already.
design_matrix <- function(terms, coding, frame, contrasts, column_names = NULL, is_meant = FALSE) {
  labels <- attr(terms, "term.labels")
  intercept <- attr(terms, "intercept") == 1L
  is_plain <- all(attr(terms, "order") == 1L) && length(contrasts) == 0L && length(labels) > 0L
  columns <- if (is_plain) .subset(frame, match(labels, rownames(coding)))
  if (is_plain && all(vapply(columns, function(x) is.numeric(x) && is.null(attributes(x)), NA))) {
    x <- as.double(unlist(c(if (intercept) list(rep(1, nrow(frame))), columns), use.names = FALSE))
    dim(x) <- c(nrow(frame), intercept + length(labels))
    design <- list(assign = c(if (intercept) 0L, seq_along(labels)), contrasts = NULL)
    names <- c(if (intercept) "(Intercept)", labels)
  } else {
    if (!is_meant) frame <- in_fitted_units(with_meant_columns(frame), terms)
    # With an intercept, model.matrix() leaves the coding as it is given.
    coded <- structure(terms, factors = pmin(coding, by_indicators), intercept = 1L)
    x <- with_input_errors(
      model.matrix(coded, frame, check_contrasts(contrasts, frame)), "The model matrix could not be built: "
    )
    design <- list(assign = attr(x, "assign"), contrasts = attr(x, "contrasts"))
    for (term in if (any(coding == by_either)) which(colSums(coding == by_either) > 0L)) {
      own <- columns_for_either(terms, coding, term, frame, design$contrasts)
      x[, design$assign == term] <- own
      colnames(x)[design$assign == term] <- colnames(own)
    }
    if (!intercept) {
      x <- x[, -1L, drop = FALSE]
      design$assign <- design$assign[-1L]
    }
    names <- colnames(x)
  }
  attributes(x) <- list(dim = dim(x), dimnames = list(NULL, column_names %||% make.unique(as.character(names))))
  c(list(x = x), design)
}

check_contrasts <- function(contrasts, frame) {
  if (length(contrasts) == 0L) {
    return(NULL)
  }
  if (!is.list(contrasts) || is.null(names(contrasts)) || !all(names(contrasts) %in% names(frame))) {
    abort_input("`contrasts` must be a list named by factors of the formula.")
  }
  contrasts
}

check_weights <- function(frame) {
  weights <- .subset2(frame, "(weights)")
  if (is.null(weights)) {
    return(rep(1, nrow(frame)))
  }
  if (!is.numeric(weights) || NCOL(weights) != 1L) abort_input("`weights` must be a numeric vector.")
  if (any(weights < 0)) {
    abort_input("`weights` has negative values. Use 0 to leave a row out.")
  }
  as.double(weights)
}

check_offset <- function(frame) {
  offset <- with_input_errors(model.offset(frame), "`offset` could not be used: ")
  if (length(offset) > nrow(frame)) abort_input("`offset` must have one number for each row.")
  if (!is.null(offset)) as.double(offset)
}

check_informative <- function(problem) {
  is_used <- problem$weights > 0
  if (!any(is_used)) abort_input("No rows are left to fit: `weights` or the trials are all zero.")
  distribution_of(problem$family)$check_varies(problem)
  y <- problem$y[is_used]
  sums <- column_sums(problem$x)
  if (!is.finite(sum(sums)) || !is.finite(sum(y^2))) {
    is_vast <- c(!is.finite(sum(y^2)), !is.finite(sums))
    names <- c(names(problem$frame)[[1L]], colnames(problem$x))
    abort_input(named(names[is_vast]), " has values too large to compute with. Rescale it.")
  }
}

# The problem on some of its `rows`, but for its frame.
problem_rows <- function(problem, rows) {
  problem$x <- matrix_rows(problem$x, rows)
  for (name in c("y", "weights", "trials", "offset")) problem[name] <- list(problem[[name]][rows])
  if (!is.null(problem$times)) problem$times <- lapply(problem$times, take_rows, rows)
  problem
}

# The problem that a fit solved, from what the fit stores, or the one with other `settings`.
problem_of <- function(fit, settings = NULL) {
  coding <- if (is.null(settings)) fit$coding
  withCallingHandlers(
    new_problem(fit$model, family_of(fit), fit$contrasts, settings %||% fit$settings, origin_of(fit), coding),
    hglmfss_warning = function(warning) invokeRestart("muffleWarning")
  )
}

origin_of <- function(fit) c(list(call = fit$call, data = fit$data), fit$naming)
