#' Methods for a selected model
#'
#' A fit from [hglm_fss()] or [hglm()] has the methods of a `glm`, but it is not one in every
#' respect. For any function that is not named here, use [as_glm()], or start from [hglm_step()].
#'
#' `coef()` and `model.frame()` cover every candidate. `coef()` has an exact 0 for each column that
#' is out, and `acoef()` says which are in. `summary()`, `vcov()`, `confint()`, `model.matrix()`,
#' `formula()` and `terms()` describe the selected model alone. Standard errors and p-values take
#' that model as fixed, and so are too optimistic. [hglm_inference()] allows for the selection, and
#' [hglm_stability()] shows how firm it is.
#'
#' `update()` searches again. A new formula is read against the *candidate* terms. Whatever is not
#' changed comes from the fit and not from the workspace: the data, weights, family and settings.
#' So do the rows, even if the variable that cost some is removed, unless you give new `data`.
#'
#' `step()` and `MASS::stepAIC()` go on from the selected model, and return a `glm` if they move.
#'
#' A method warns of an argument that it has no use for, with the class `hglmfss_unused`. A result of
#' [hglm_step()] is a plain model with R's own methods, which ignore `method = "selective"` and
#' `average` in silence. Give those to the methods of its [hglm_search()].
#'
#' broom's `tidy()` takes the `method` of `confint()`. With `"selective"`, its limits and p-values allow
#' for the selection. The standard errors and their statistics stay the usual ones.
#'
#' A fit that is read from a file loads hglmfss, so it has these methods in any R process.
#'
#' @section Far rows:
#' R's links keep a mean about 2e-16 from the end of its range, which caps the deviance of a row that
#' is fitted very badly. The search, `deviance()` and `residuals()` use the true likelihood. If `glm()`
#' would differ on the selected model, the search warns with the class `hglmfss_clamped`, and
#' `confint()` gives Wald intervals.
#'
#' @section Other packages:
#' These give the numbers of the selected model's `glm`:
#' * The other methods of `glm` and `lm`, such as `anova()`, `drop1()` and `hatvalues()`.
#' * The covariances of sandwich, and the tests of lmtest. Rows of weight 0 count as absent.
#' * emmeans, effects, `multcomp::glht()`, and broom's `tidy()`, `glance()` and `augment()`.
#' * car's tests, `Confint()`, `deltaMethod()`, `Boot()` and its plots, other than `mmps()`.
#' * The parameters, intervals, predictions and measures of fit of insight, parameters and performance,
#'   `standardize_parameters()`, `bootstrap_model()`, and effectsize's `eta_squared()`.
#' * The predictions, comparisons and slopes of marginaleffects, and `MuMIn::r.squaredGLMM()`.
#' * `MASS::dose.p()`, `MuMIn::coefTable()`, `survey::regTermTest()`, `lm.influence()` and
#'   `boot::glm.diag()`. These are not generic. To their packages, and to car, lmtest, multcomp,
#'   insight, parameters and performance, `coef()` and `model.frame()` show the selected model alone.
#' * `cbind(coef(fit), confint(fit))`. Where a candidate is left out, the matrix from `confint()`
#'   has a class that makes `cbind()` match the rows by name.
#'
#' `ggeffects::ggpredict()` and a direct call of `predict.glm()` stop and point to `as_glm()`, unless
#' the selected columns are the first ones.
#'
#' These cannot be set right from here, and need `as_glm(fit)`:
#' * Any other code that pairs `coef()` with `vcov()`, `confint()` or `model.matrix()` by position,
#'   such as `cbind(coef(fit), sqrt(diag(vcov(fit))))` or `data.frame(coef(fit), confint(fit))`. It
#'   can pair the wrong rows without an error. `coef(fit, complete = FALSE)` also serves.
#' * Functions that refit the call, which is a new search: `boot::cv.glm()`, `MuMIn::dredge()`,
#'   and `performance_accuracy()` and `performance_cv()` of performance.
#' * `MuMIn::r.squaredLR()`. It fits its null model to the rows that only a candidate lacks too, and
#'   then gives too large a value without an error.
#' * `car::mmps()`, the S4 methods of arm, `parameters::degrees_of_freedom()`, and
#'   `anova(glm, fit, test = "Rao")` with the `glm` first.
#'
#' @section Fits that no glm can hold:
#' A fit with tied coefficients, a binding bound or separation has no `glm`. It has `coef()`,
#' `vcov()`, `summary()`, Wald intervals, `predict()`, `fitted()`, `residuals()`, `logLik()`,
#' `update()` and broom's three. Tests that need only `coef()` and `vcov()`, such as `glht()` and
#' `deltaMethod()`, allow for its restrictions. The methods that need the `glm` stop, and say why.
#' `lm.influence()`, and so `glm.diag()` and `influence.measures()`, stop with R's own message about
#' a missing `qr`.
#'
#' @section Tall factor designs:
#' A large model matrix that is mostly zero is never held whole. If its selected columns alone have
#' more than 33 million values, the fit's elements `qr` and `effects` are computed each time that they
#' are read. Such a fit has the class `hglmfss_tall` too.
#'
#' @param object A fit.
#' @param type A string: `"unscaled"` for the data's scale, `"scaled"` for the scale of `scaler`
#'   in [hglm()], or of standardised columns after [hglm_fss()], and `"selected"` for `acoef()`.
#' @param complete A logical: cover every candidate column, with 0 for those that are out, or only
#'   the estimated ones. With the same value, `coef()` and `vcov()` match. Their defaults differ.
#' @param dispersion `NULL`, or a number to use in place of the fit's dispersion.
#' @param parm The names or positions of selected coefficients. The default is all of them.
#' @param level A number: the confidence level.
#' @param method A string. `"profile"` is what a `glm` gives. `"wald"` is the default only for a fit
#'   with ties, binding constraints, separation or a far row, which has no profile. `"selective"` allows
#'   for the selection, and takes the `sigma` and `control` of [hglm_inference()].
#' @param formula. A formula such as `. ~ . - x`.
#' @param evaluate A logical: `FALSE` returns the call. It carries its own copy of whatever the
#'   workspace would now get wrong.
#' @param ... For `update()`, the arguments to change. Otherwise, as for a `glm`.
#' @return As for a `glm`. `acoef()` returns a named logical vector.
#' @name hglm_fit-methods
#' @examples
#' fit <- hglm_fss(mpg ~ ., data = mtcars)
#' coef(fit)
#' acoef(fit)
#' cbind(coef(fit, complete = FALSE), sqrt(diag(vcov(fit))))
#' active_coefficients(update(fit, ic = "BIC"))
#' confint(fit, method = "wald")
#' anova(fit, test = "F")
NULL

#' @rdname hglm_fit-methods
#' @export
active_coefficients <- function(object, ...) {
  check_no_dots(...)
  check_search(object, "object")$coefficients.selected
}

#' @rdname hglm_fit-methods
#' @export
acoef <- active_coefficients

#' @rdname hglm_fit-methods
#' @export
coef.hglm_fit <- function(object, type = c("unscaled", "scaled", "selected"), complete = TRUE, ...) {
  # survey sends this, and no coefficient is NA.
  warn_unused("na.rm")
  values <- switch(check_choice(type, "type", c("unscaled", "scaled", "selected")),
    unscaled = object$coefficients,
    scaled = scaled_coefficients(object),
    selected = object$coefficients.selected
  )
  if (check_flag(complete, "complete") && !pairs_by_position(parent.frame())) {
    return(values)
  }
  values[match(rownames(object$cov.unscaled), names(object$coefficients))]
}

scaled_coefficients <- function(fit) {
  x <- problem_of(fit)$x
  beta <- fit$coefficients
  is_covariate <- fit$assign > 0L
  intercept <- !all(is_covariate)
  scaler <- fit$settings$scaler %||% "center_standardization"
  if (scaler == "auto") scaler <- if (intercept) "center_minmax" else "off"
  if (scaler != "off") {
    is_range <- endsWith(scaler, "minmax")
    spread <- each_column(x, if (is_range) function(values) diff(range(values)) else sd)
    if (intercept && startsWith(scaler, "center")) {
      beta[[1L]] <- beta[[1L]] + sum((beta * each_column(x, if (is_range) min else mean))[is_covariate])
    }
    beta[is_covariate] <- (beta * spread)[is_covariate]
  }
  if (isTRUE(fit$settings$scale_response) && is_least_squares(fit$family)) {
    beta <- (beta - mean(fit$y) * !is_covariate) / sd(fit$y)
  }
  beta
}

#' @export
logLik.hglm_fit <- function(object, ...) {
  warn_unused(if (isFALSE(list(...)[["REML"]])) "REML")
  stated <- stated_dispersion(object)
  df <- object$size + if (is.null(stated)) other_parameters(family_of(object)) else is.na(stated)
  structure(df - object$aic / 2, nobs = nobs(object), df = df, class = "logLik")
}

#' @export
extractAIC.hglm_fit <- function(fit, scale = 0, k = 2, ...) {
  warn_unused("trace")
  # As for glm.nb(), the value leaves out the price of theta.
  c(fit$size, fit$aic - 2 * length(fit[["theta"]]) + (k - 2) * fit$size)
}

# Since R 4.3, glm's methods take the dispersion from the family: a number, or NA to estimate it.
stated_dispersion <- function(fit) {
  stated <- fit$family[["dispersion"]]
  if (!is.null(stated) && !has_theta(fit) && getRversion() >= "4.3.0") stated
}

# NULL if it is estimated.
fixed_dispersion <- function(fit) {
  stated <- stated_dispersion(fit)
  if (is_number(stated)) stated else if (!is_quasi(fit$family) && distribution_of(family_of(fit))$has_unit_dispersion) 1
}

has_fixed_dispersion <- function(fit) !is.null(fixed_dispersion(fit))

dispersion_of <- function(fit) {
  if (has_fixed_dispersion(fit)) {
    return(fixed_dispersion(fit))
  }
  if (fit$df.residual > 0) sum(fit$weights * fit$residuals^2) / fit$df.residual else NaN
}

#' @rdname hglm_fit-methods
#' @export
vcov.hglm_fit <- function(object, complete = FALSE, dispersion = NULL, ...) {
  warn_unused()
  dispersion <- if (is.null(dispersion)) dispersion_of(object) else check_number(dispersion, "dispersion", 0)
  covariance <- dispersion * object$cov.unscaled
  if (!check_flag(complete, "complete") || pairs_by_position(parent.frame())) {
    return(covariance)
  }
  names <- names(object$coefficients)
  whole <- matrix(0, length(names), length(names), dimnames = list(names, names))
  whole[rownames(covariance), rownames(covariance)] <- covariance
  whole
}

#' @export
sigma.hglm_fit <- function(object, ...) {
  warn_unused("use.fallback")
  # In an R with no method for a glm, its sigma is from the deviance.
  is_pearson <- !is.null(utils::getS3method("sigma", "glm", optional = TRUE))
  sqrt(if (is_pearson) dispersion_of(object) else object$deviance / object$df.residual)
}

#' @export
residuals.hglm_fit <- function(object, type = c("deviance", "pearson", "working", "response", "partial"), ...) {
  type <- check_choice(type, "type", eval(formals()$type))
  warn_unused()
  if (type == "partial") {
    return(residuals(as_glm(object), type = type))
  }
  omitted <- object$na.action
  object$na.action <- NULL
  residuals <- residuals.glm(object, type)
  far <- far_residuals(object, type)
  if (!is.null(far)) residuals[far$rows] <- far$residuals
  # A mean at its limit has no variance, and no residual.
  residuals[is.nan(residuals)] <- 0
  naresid(omitted, residuals)
}

has_glm <- function(fit) is.null(why_no_glm(fit)) && length(clamped_rows(fit)) == 0L

check_interval_method <- function(method, fit) {
  check_choice(method %||% if (has_glm(fit)) "profile" else "wald", "method", c("profile", "wald", "selective"))
}

# The arguments that each method of confint() takes in `...`.
interval_arguments <- list(profile = c("trace", "test"), selective = c("sigma", "control"))

# hglm_inference() for the coefficients `parm`, with those of its arguments that are in `...`.
selective_rows <- function(..., object, parm, level) {
  take <- function(sigma = NULL, control = hglm_control(), ...) selective_table(object, parm, level, sigma, control)
  take(...)
}

#' @rdname hglm_fit-methods
#' @export
confint.hglm_fit <- function(object, parm, level = 0.95, method = NULL, ...) {
  level <- check_number(level, "level", 0, 1)
  method <- check_interval_method(method, object)
  warn_unused(interval_arguments[[method]])
  names <- rownames(object$cov.unscaled)
  parm <- if (missing(parm)) names else if (is.numeric(parm)) names[parm] else parm
  if (!all(parm %in% names)) {
    abort_input("`parm` must be among the selected coefficients: ", named(names), ".")
  }
  if (method == "profile") {
    refit <- as_glm(object)
    limits <- confint(refit, if (all(parm %in% names(coef(refit)))) parm else match(parm, names), level, ...)
    # A column that became a variable of its own has backticks in the glm.
    if (is.matrix(limits)) rownames(limits) <- parm
    return(as_limits(limits, object))
  }
  shares <- (1 + c(-1, 1) * level) / 2
  limits <- if (method == "selective") {
    table <- selective_rows(..., object = object, parm = parm, level = level)
    cbind(table$conf.low, table$conf.high)
  } else {
    object$coefficients[parm] + outer(sqrt(diag(vcov(object)))[parm], qnorm(shares))
  }
  dimnames(limits) <- list(parm, paste(format(100 * shares, trim = TRUE, digits = 3L), "%"))
  as_limits(limits, object)
}

#' @export
model.matrix.hglm_fit <- function(object, ...) {
  if (...length() > 0L) {
    return(model.matrix(glm_for_method(object), ...))
  }
  names <- rownames(object$cov.unscaled)
  x <- problem_of(object)$x[, names, drop = FALSE]
  rownames(x) <- row.names(object$model)
  assign <- object$assign[match(names, names(object$coefficients))]
  kept <- setdiff(object$assign[object$coefficients.selected], 0L)
  attr(x, "assign") <- if (has_whole_terms(object)) match(assign, kept, nomatch = 0L) else cumsum(assign > 0L)
  attr(x, "contrasts") <- contrasts_for(terms(object), object$contrasts)
  x
}

#' @export
terms.hglm_fit <- function(x, ...) {
  # aov() asks for a special, by position.
  warn_unused(c("data", ""))
  check_direct_prediction(x, parent.frame())
  attr(selected_frame(x), "terms")
}

#' @export
model.frame.hglm_fit <- function(formula, ...) {
  warn_unused(c("data", "na.action", "subset", "drop.unused.levels"))
  # lm() and aov() ask in this way when a model stands for their formula, and formula() is the selected one.
  is_for_formula <- identical(...names(), "drop.unused.levels")
  if (is_for_formula || ...length() == 0L && pairs_by_position(parent.frame())) {
    return(selected_frame(formula))
  }
  NextMethod()
}

#' @export
formula.hglm_fit <- function(x, ...) {
  warn_unused("env")
  formula <- formula(terms(x))
  if (is_running(expand.model.frame, parent.frame())) with_fitted_data(formula, x) else formula
}
