#' Fit a generalized linear model under constraints
#'
#' These functions have the interface of the holiglm package. They maximise the likelihood under
#' the constraints, with no penalty, and select single columns. [holiglm-differences] lists where
#' they depart from holiglm.
#'
#' `hglm_model()` states a problem by its model matrix, and `hglm_fit()` fits it. Standard errors
#' allow for ties and for the constraints that bind, by treating them as equalities.
#'
#' @inheritParams hglm_fss
#' @param formula A formula.
#' @param weights `NULL`, or a numeric vector of prior weights.
#' @param scaler A string: the scale of `coef(fit, type = "scaled")`. It does not change the fit.
#' @param scale_response `NULL` or a logical: whether those scaled coefficients are for a
#'   standardised Gaussian response. It does not change the fit either.
#' @param solver A string: `"auto"`, `"newton"` or `"conic"`. The name of one of ROI's solvers
#'   is taken as `"auto"`, with a message.
#' @param control A list from [hglm_control()], or a plain list of its arguments. ROI's `verbose`
#'   and `max_time` are taken as `progress` and `time_limit`, and any other name gets a warning.
#' @param dry_run A logical: return the problem without fitting it.
#' @param approx A logical. The likelihood is never approximated, which `TRUE` gets a message about.
#' @param object_size A string: with `"big"`, the fit keeps its problem as `hglm_model`.
#' @param ... `tangent_points` is accepted with `approx`, and has no effect.
#' @return `hglm()` and `hglm_fit()` return an object of class `c("hglm_fit", "glm", "lm")`, like
#'   that of [hglm_fss()]. `hglm_model()` and a dry run return a problem, of class `hglmfss_model`,
#'   for `hglm_fit()` or [as.OP()].
#' @export
#' @examples
#' hglm(mpg ~ ., data = mtcars, constraints = c(k_max(3), rho_max(0.8)))
#'
#' model <- hglm_model(model.matrix(mpg ~ ., mtcars), mtcars$mpg)
#' coef(hglm_fit(model, k_max(2)))
hglm <- function(formula, family = gaussian(), data, constraints = NULL, weights = NULL,
                 scaler = c("auto", "center_standardization", "center_minmax", "standardization", "minmax", "off"),
                 scale_response = NULL, big_m = "auto", solver = "auto", control = list(),
                 dry_run = FALSE, approx = FALSE, object_size = c("normal", "big"), ...) {
  started <- now()
  do.call(check_no_dots, list(...)[!(...names() %||% character(...length())) %in% "tangent_points"])
  call <- match.call()
  source <- read_source(mget(given_among(call, c("formula", "family", "data"))), call, parent.frame())
  model <- with_settings(new_model(source, scaler, scale_response), constraints, big_m, solver)
  fit_model(model, control, dry_run, approx, object_size, started)
}

#' @rdname hglm
#' @export
holiglm <- hglm

#' @rdname hglm
#' @param x A numeric model matrix. A column called `(Intercept)` must be the first.
#' @param y The response, in any form that [glm()] takes.
#' @param frame `NULL`, or the model frame that `x` was made from, so that constraints can name
#'   its terms.
#' @export
hglm_model <- function(x, y, family = gaussian(), weights = NULL, frame = NULL, solver = "auto",
                       approx = FALSE) {
  assign <- attr(x, "assign")
  x <- as.matrix(as_computable(x))
  is_intercept <- (colnames(x) %||% character(ncol(x))) == "(Intercept)"
  if (!is.numeric(x) || any(is_intercept[-1L]) || !isTRUE(all(x[, is_intercept] == 1))) {
    abort_input("`x` must be a numeric matrix. A column `(Intercept)` must be first, and all ones.")
  }
  given <- matrix_as_data(x[, !is_intercept, drop = FALSE], y, any(is_intercept))
  given <- c(given, list(family = family, na.action = na.fail))
  source <- read_source(given, call("hglm_model", weights = weights), parent.frame())
  source$origin$call <- match.call()
  source$origin$column_names <- c(if (any(is_intercept)) "(Intercept)", utils::head(names(given$data), -1L))
  if (!is.null(frame) && !is.null(assign)) {
    labels <- attr(with_input_errors(terms(frame), "`frame` must be a model frame: "), "term.labels")
    source$origin$aliases <- split(which(assign > 0L), labels[assign])
  }
  fit_model(with_settings(new_model(source, "off", FALSE), NULL, "auto", solver), list(), TRUE, approx, "normal")
}

#' @rdname hglm
#' @param model A problem from `hglm_model()` or a dry run. It keeps the constraints that it has.
#' @export
hglm_fit <- function(model, constraints = NULL, big_m, solver = "auto", control = list(),
                     dry_run = FALSE, approx = FALSE, object_size = c("normal", "big")) {
  if (!inherits(model, "hglmfss_model")) {
    abort_input("`model` must come from hglm_model(), or from hglm() with `dry_run = TRUE`.")
  }
  if (missing(big_m)) big_m <- model$settings$big_m
  if (missing(solver)) solver <- model$settings$solver
  fit_model(with_settings(model, constraints, big_m, solver), control, dry_run, approx, object_size)
}

new_model <- function(source, scaler, scale_response) {
  settings <- check_settings(source$family)
  settings$scaler <- check_choice(scaler, "scaler", eval(formals(hglm)$scaler))
  is_linear <- is_least_squares(source$family)
  settings$scale_response <- check_flag(scale_response %||% is_linear, "scale_response")
  if (settings$scale_response && !is_linear) {
    inform("note", "`scale_response` has no effect on the ", source$family$family, " family.")
  }
  model <- new_problem(source$frame, source$family, source$contrasts, settings, source$origin)
  if (!model$intercept && startsWith(settings$scaler, "center")) {
    warn("input", "Intercept is deactivated in the formula, so `scaler` does not centre the columns.")
  }
  structure(model, class = "hglmfss_model")
}

roi_solvers <- c(
  "ecos", "scs", "clarabel", "mosek", "gurobi", "cplex", "glpk", "highs", "lpsolve", "symphony",
  "qpoases", "quadprog", "osqp"
)

own_solver <- function(solver) {
  if (is_string(solver) && sub("^roi\\.plugin\\.", "", tolower(solver)) %in% roi_solvers) {
    inform("note", "hglmfss uses its own solver in place of \"", solver, "\". See ?as.OP to use that one.")
    solver <- "auto"
  }
  solver
}

with_settings <- function(model, constraints, big_m, solver) {
  constraints <- list(model$settings$constraints, constraints)
  changed <- check_settings(model$family, constraints, solver = own_solver(solver), big_m = big_m)
  model$settings[names(changed)] <- changed
  model
}

# Whoever is given the problem finds a plain matrix in it.
public_model <- function(model) {
  model$x <- as_dense(model$x)
  model
}

fit_model <- function(model, control, dry_run, approx, object_size, started = now()) {
  force(started)
  force(model)
  control <- as_control(control)
  object_size <- check_choice(object_size, "object_size", c("normal", "big"))
  if (check_flag(approx, "approx")) inform("note", "`approx` has no effect: the exact likelihood is used.")
  if (check_flag(dry_run, "dry_run")) {
    resolve_constraints(model, model$x, Inf)
    return(public_model(model))
  }
  fit <- solve_problem(model, control, started)
  if (object_size == "big") fit$hglm_model <- public_model(model)
  fit
}

#' @export
print.hglmfss_model <- function(x, ...) {
  warn_unused()
  cat(
    "An unfitted ", x$family$family, " model with the ", x$family$link, " link, ",
    counted(nrow(x$x), "row"), " and ", counted(ncol(x$x), "column"), "\n",
    sep = ""
  )
  print(x$settings$constraints)
  invisible(x)
}

#' Differences from holiglm
#'
#' Most scripts for holiglm 1.0 run after their `library()` line is changed. These things differ.
#'
#' @section Results:
#' * The probit link has its exact likelihood, where holiglm rescales a logit. The cloglog link,
#'   the quasi families, the negative binomial, Gamma, inverse Gaussian and Tweedie are added.
#'   Power links are not supported.
#' * `big_m` defaults to `"auto"`, which cuts off no model. A number limits each coefficient times
#'   its column's standard deviation, whatever `scaler` is. If it binds there is a warning, and the
#'   coefficients are returned, not `NA`.
#' * In `sign_coherence()` and `pairwise_sign_coherence()`, `eps` defaults to 0 and `big_m` to
#'   none. So a coefficient can be exactly 0, and its column can be left out. `eps = 1e-6` gives
#'   holiglm's meaning, which forces the columns in.
#' * Correlation thresholds are inclusive, and `rho_max()` honours `method`.
#' * Columns in `group_equal()` enter and leave together. It cannot take the intercept.
#' * Parameters are counted by rank, and a dependent column is left out. The residual degrees of
#'   freedom allow for ties and binding constraints.
#' * A separated model has infinite coefficients and a warning. See [check_separation()].
#' * Constraints that contradict each other are an error, and misread data are refused.
#' * A binding constraint raises no warning. `summary()` lists it.
#' * `offset()` in a formula is used.
#' * A Poisson response must be whole numbers. For others, use `quasipoisson()`.
#' * `predict()` gives `NA` for a row of `newdata` with a missing value, where holiglm drops the row.
#' * `rhglm()` passes `...` on, so `sd` has an effect.
#'
#' @section Arguments:
#' * `scaler` and `scale_response` only set the scale of `coef(fit, type = "scaled")`.
#' * `approx`, `tangent_points` and the names of ROI's solvers are accepted and change nothing.
#' * `control` holds the arguments of [hglm_control()].
#' * [hglm_seq()] also fits size 0, as its last element. Its `parallel` changes nothing.
#'
#' @section Objects:
#' * The classes are `hglm_fit`, `hglmfss_model`, `hglmfss_seq` and `hglmfss_constraints`, so that
#'   both packages can be loaded. `is.hglmc()` is also true of constraints joined by `c()`.
#' * A fit has no `roi_solution`, `solution_status`, `coefficients_scaled` or `timing`. Use
#'   [solution()], `coef()` and `fit$search`. `solution()` has no duals or auxiliary variables.
#' * `fit$constraints` and `fit$solver` are in `fit$settings`, and `fit$R` is `as_glm(fit)$R`.
#'   `fit$iter` is `NA`, and `fit$control` has the limits of the search.
#' * `vcov()`, `model.matrix()`, `formula()` and `terms()` cover the selected columns only. So write
#'   `model.matrix(fit) %*% coef(fit, complete = FALSE)`.
#' * `summary()` has no `deviance.resid`, `aliased`, `terms`, `contrasts` or `iter`.
#'   Use `cov2cor(vcov(fit))`, `residuals(fit)` and the fit's own elements.
#' * Printing the result of [hglm_seq()] returns its `as.data.frame()`: smallest size first, with
#'   `AIC`, `BIC` and `EBIC` in capitals and not rounded, and with no `sic` or coefficients. Its EBIC
#'   is that of [hglm_fss()]. `sapply(fits, coef)` has the coefficients.
#' * [as.OP()] gives coefficients on the data's scale, and needs ROI to be installed. ROI is not
#'   attached with this package. It refuses the probit link, whose exact likelihood is not conic.
#' * [scale_constraint_matrix()] returns a dense matrix, also for a `simple_triplet_matrix`. It and
#'   `active_coefficients()` are not generic.
#' * `update_objective()`, the `bike` data and holiglm's unexported functions are not provided.
#' @name holiglm-differences
#' @examples
#' data <- rhglm(100, c(1, 2, 0, -3))
#' coef(hglm(y ~ ., data = data, constraints = sign_coherence(c("x1", "x3"))))
#' coef(hglm(y ~ ., data = data, constraints = sign_coherence(c("x1", "x3"), eps = 1e-6)))
NULL
