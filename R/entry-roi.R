#' Hand a problem to ROI, or read a fit as ROI would
#'
#' `as.OP()` states the paper's mixed-integer conic program for ROI, to be solved by ECOS, MOSEK or
#' another of its solvers. `conic_program()` gives the same program as plain matrices, without ROI.
#' Both methods are also registered on ROI's own generics.
#'
#' The first variables are the coefficients, on the data's scale. The big-M values come from
#' [coef_bounds()] at a model found by local search, so they cut off no better one. The objective
#' plus its `constant` is the criterion, or for an [hglm()] whose family estimates its dispersion, a
#' multiple of the deviance.
#'
#' There is no such program for the probit and cloglog links, for an estimated theta, or for a penalty
#' that is not linear in the size. Nor is there for the AIC or BIC of a family that estimates its
#' dispersion. For the Gaussian, `"Cp"` and `"Cp2"` take their place. Separated or dependent columns
#' need a numeric `big_m`.
#'
#' @param x A fit, or for the first two, a problem from [hglm_model()] or a dry run.
#' @param type A string: `"primal"` for the coefficients and then the covariates' indicators,
#'   `"objval"` for the criterion, `"status_code"` for 0 if the fit is optimal and otherwise 1,
#'   `"status"` for that and the status, and `"msg"` for `fit$search`.
#' @param force A logical: return the primal solution even if it is not proven optimal. Otherwise
#'   it is then `NA`, as in ROI.
#' @param ... Passed on to ROI, if `x` is one of its objects.
#' @return `conic_program()` returns a list that says: minimise `objective %*% v + constant`, where
#'   `rhs - A %*% v` lies in the `cones` and `v[binary]` is 0 or 1. `A` is given by its `row`,
#'   `column` and `value`. `cones` has the `type` and `size` of each, in order, and `(x, y, z)` in an
#'   exponential cone has `y exp(x / y) <= z`. `indicator` is each column's binary variable, or `NA`.
#'   `as.OP()` returns an `OP`, with the attribute `constant`.
#' @export
#' @examples
#' fit <- hglm_fss(Fertility ~ ., data = swiss, ic = "Cp")
#' str(conic_program(fit))
#' solution(fit)
#' if (requireNamespace("ROI", quietly = TRUE)) as.OP(fit)
as.OP <- function(x) UseMethod("as.OP") # nolint: object_name_linter. ROI's name.

#' @rdname as.OP
#' @export
solution <- function(x, type, force = FALSE, ...) UseMethod("solution")

# The methods have other names, or ROI's generics would find the defaults here and never return.
#' @rawNamespace S3method(as.OP, default, as_op_by_roi)
#' @rawNamespace S3method(as.OP, hglm_fit, as_op)
#' @rawNamespace S3method(as.OP, hglmfss_model, as_op)
#' @rawNamespace S3method(ROI::as.OP, hglm_fit, as_op)
#' @rawNamespace S3method(ROI::as.OP, hglmfss_model, as_op)
#' @rawNamespace S3method(solution, default, solution_by_roi)
#' @rawNamespace S3method(solution, hglm_fit, solution_of_fit)
#' @rawNamespace S3method(ROI::solution, hglm_fit, solution_of_fit)
NULL

as_op_by_roi <- function(x) {
  check_installed("ROI", "as.OP()")
  ROI::as.OP(x)
}

solution_by_roi <- function(x, type = "primal", force = FALSE, ...) {
  check_installed("ROI", "solution() of anything but a fit")
  ROI::solution(x, type, force, ...)
}

solution_of_fit <- function(x, type = "primal", force = FALSE, ...) {
  warn_unused()
  code <- as.integer(x$search$status != "optimal")
  primal <- c(x$coefficients, setNames(acoef(x), paste0("z_", names(acoef(x))))[x$assign > 0L])
  switch(check_choice(type, "type", c("primal", "objval", "status", "status_code", "msg")),
    primal = if (code == 0L || check_flag(force, "force")) primal else primal * NA,
    objval = x$search$objective,
    status = list(code = code, msg = x$search$status),
    status_code = code,
    msg = x$search
  )
}

check_conic_form <- function(problem, spec) {
  family <- problem$family
  ic <- problem$settings$ic
  distribution <- distribution_of(family)
  if (family$link %in% distribution$not_conic) abort("unsupported", "The ", family$link, " link has no conic form.")
  if (distribution$has_theta) {
    abort("unsupported", "An estimated theta has no conic form. Fix it with MASS::negative.binomial(theta).")
  }
  if (ic %in% c("AICc", "EBIC") || is.null(spec$dispersion) && !identical(ic, 0)) {
    cure <- if (distribution$has_own_dispersion) "hglm() with k_max()" else "\"AIC\" or \"BIC\""
    if (distribution$is_least_squares) cure <- "\"Cp\" or \"Cp2\""
    abort(
      "unsupported", criterion_label(problem), " is not linear in the deviance and the size here, so it is ",
      "no single conic program. Use ", cure, "."
    )
  }
}

#' @rdname as.OP
#' @export
conic_program <- function(x) {
  problem <- if (inherits(x, "hglmfss_model")) x else problem_of(check_fit(x, "x"))
  spec <- solver_spec(problem)
  check_conic_form(problem, spec)
  known <- if (inherits(x, "hglm_fit")) list(models = x$models)
  found <- read_search(checked(native_search(spec, list(node_limit = 1000, describes = TRUE), known)), spec)
  check_has_model(found, problem)
  settings <- list(
    value = found$models$value + 1, deviance = found$models$deviance,
    penalty = diff(spec$penalty)[ncol(spec$x)], threads = hglm_control()$threads
  )
  program <- checked(native_program(spec, settings), c("unbounded", "rank_deficient"))
  if (!is.null(program$failure)) {
    abort("unsupported", switch(program$failure,
      unbounded = "Separated or dependent columns leave a coefficient without a finite big-M. Give a numeric `big_m`.",
      rank_deficient = "With dependent columns, a term's rank is no sum of indicators. Use `select = \"columns\"`."
    ))
  }
  if (is.null(spec$dispersion)) program$constant <- 0
  c(program[c("objective", "constant")], list(
    A = program[c("row", "column", "value")], rhs = program$rhs,
    cones = data.frame(type = program$cone, size = program$cone_size), binary = program$binary,
    indicator = setNames(program$indicator, colnames(spec$x))
  ))
}

as_op <- function(x) {
  check_installed("ROI", "as.OP()")
  program <- conic_program(x)
  count <- length(program$objective)
  cone <- function(type, size) {
    switch(type,
      zero = ROI::K_zero(size),
      nonnegative = ROI::K_lin(size),
      second_order = ROI::K_soc(size),
      exponential = ROI::K_expp(1L)
    )
  }
  cones <- do.call(c, unname(Map(cone, program$cones$type, program$cones$size)))
  rows <- slam::simple_triplet_matrix(program$A$row, program$A$column, program$A$value, length(program$rhs), count)
  free <- setdiff(seq_len(count), program$binary)
  op <- ROI::OP(
    ROI::L_objective(program$objective), ROI::C_constraint(rows, cones, program$rhs),
    types = ifelse(seq_len(count) %in% program$binary, "B", "C"),
    bounds = ROI::V_bound(li = free, lb = rep(-Inf, length(free)), nobj = count)
  )
  structure(op, constant = program$constant)
}
