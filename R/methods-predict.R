#' Predict from a selected model
#'
#' @param object A fit from [hglm_fss()] or [hglm()].
#' @param newdata `NULL` for the rows that were fitted, or a data frame, list or matrix. It needs
#'   only the variables of the selected terms and the offsets.
#' @param type A string: the scale of the prediction, as in [predict.glm()].
#' @param se.fit A logical: also return standard errors. They ignore the selection.
#' @param dispersion `NULL`, or a number to use in place of the fit's dispersion.
#' @param average A logical: average the predictions of all of [best_models()] by their weights,
#'   on the scale of `type`. `newdata` then needs the variables of them all. For a result of
#'   [hglm_step()], call this on its [hglm_search()].
#' @param ... `na.action` is applied to `newdata`, and `terms` is for `type = "terms"`, as in
#'   [predict.glm()]. Like it, this takes other arguments and does not use them. One that may have
#'   been meant to change the answer, such as `interval = "confidence"`, gets a warning.
#' @return One value for each row of `newdata`, which is `NA` if the row lacks a value that the model
#'   needs. With `se.fit`, a list of `fit`, `se.fit` and `residual.scale`.
#'
#'   The data may not determine a prediction, as for an empty cell of a selected interaction. Its
#'   value then rests on the coding, and a warning of class `hglmfss_not_estimable` names its row.
#' @export
#' @examples
#' fit <- hglm_fss(mpg ~ ., data = mtcars, n_best = 10)
#' predict(fit, data.frame(wt = 3, qsec = 18, am = 1), se.fit = TRUE)
#' predict(fit, mtcars[1:3, ], average = TRUE)
predict.hglm_fit <- function(object, newdata = NULL, type = c("link", "response", "terms"),
                             se.fit = FALSE, dispersion = NULL, average = FALSE, ...) {
  fit <- check_fit(object, "object")
  type <- check_choice(type, "type", c("link", "response", "terms"))
  check_flag(se.fit, "se.fit")
  # Other packages send every model the arguments that some other takes.
  warn_unused(c("na.action", "level", "re.form", "allow.new.levels", if (type == "terms") "terms"))
  na_action <- read_na_action(...)
  if (check_flag(average, "average")) {
    if (se.fit || type == "terms") {
      abort("unsupported", "An averaged prediction has no standard error and no terms.")
    }
    return(average_prediction(fit, newdata, type, na_action))
  }
  if (type == "terms") {
    arguments <- list(as_glm(fit), type = type, se.fit = se.fit, dispersion = dispersion, ...)
    arguments$newdata <- if (!is.null(newdata)) check_data(newdata)
    return(do.call(predict, arguments))
  }
  rows <- if (se.fit || !is.null(newdata)) prediction_rows(fit, newdata, acoef(fit), na_action)
  if (!is.null(newdata)) {
    check_estimable(fit, rows, cbind(acoef(fit)), cbind(names(fit$coefficients) %in% rownames(fit$cov.unscaled)))
  }
  eta <- if (is.null(newdata)) fit$linear.predictors else predict_rows(rows, fit$coefficients, fit$separation)
  pad <- function(values) if (is.null(newdata)) napredict(fit$na.action, values) else values
  predicted <- pad(on_scale(eta, type, fit$family))
  if (!se.fit) {
    return(predicted)
  }
  dispersion <- if (is.null(dispersion)) dispersion_of(fit) else check_number(dispersion, "dispersion", 0)
  error <- sqrt(dispersion * prediction_variance(fit, rows, eta))
  if (type == "response") error <- error * abs(slope_of(eta, fit$family))
  list(fit = predicted, se.fit = pad(error), residual.scale = sqrt(dispersion))
}

read_na_action <- function(..., na.action = na.pass) {
  with_input_errors(match.fun(na.action %||% na.pass), "`na.action` must be a function: ")
}

# Warns of the `rows` that break a dependence among the columns which held in the data. `selected`
# and `estimated` have a column for each model.
check_estimable <- function(fit, rows, selected, estimated) {
  if (length(fit$aliased) == 0L) {
    return(invisible())
  }
  x <- condensed(matrix_rows(matrix_columns(problem_of(fit)$x, rows$term_columns), which(fit$prior.weights > 0)))
  is_aliased <- names(fit$coefficients) %in% fit$aliased
  is_open <- logical(length(rows$names))
  for (model in seq_len(ncol(selected))) {
    is_in <- selected[, model] | is_aliased & fit$assign %in% fit$assign[selected[, model]]
    basis <- which(estimated[rows$term_columns, model])
    rest <- setdiff(which(is_in[rows$term_columns]), basis)
    if (length(rest) > 0L) is_open <- is_open | breaks_dependence(x, rows$term_x, basis, rest)
  }
  if (any(is_open)) {
    warn(
      "not_estimable", "The data do not determine the prediction for row ", listed(rows$names[is_open]),
      " of `newdata`: it has a combination of values, such as an empty cell, that the model could not ",
      "estimate. `fit$aliased` has the columns."
    )
  }
}

# For each row of `new`, whether a column among `rest` that depends on the `basis` in `x` does not there.
breaks_dependence <- function(x, new, basis, rest) {
  qr <- qr(x[, basis, drop = FALSE], tol = 1e-11)
  multiples <- qr.coef(qr, x[, rest, drop = FALSE])
  multiples[is.na(multiples)] <- 0
  sizes <- apply(abs(x[, rest, drop = FALSE]), 2L, max)
  is_off <- function(rows) {
    from_basis <- rows[, basis, drop = FALSE]
    slack <- 1e-6 * (abs(from_basis) %*% abs(multiples) + rep(sizes, each = nrow(rows)))
    abs(rows[, rest, drop = FALSE] - from_basis %*% multiples) > slack
  }
  rowSums(is_off(new)[, colSums(is_off(x)) == 0L, drop = FALSE], na.rm = TRUE) > 0L & complete.cases(new)
}

on_scale <- function(eta, type, family) {
  if (type == "link" || length(eta) == 0L) eta else mean_of(eta, family)
}

predict_rows <- function(rows, beta, separation) {
  setNames(predictor_at(rows$x, beta, separation, rows$columns) + rows$offset, rows$names)
}

prediction_variance <- function(fit, rows, eta) {
  covariance <- fit$separation$covariance %||% fit$cov.unscaled
  x <- rows$x[, match(rownames(covariance), names(fit$coefficients)[rows$columns]), drop = FALSE]
  variance <- if (is.null(.subset2(fit, "qr")) || fit$rank == 0L) {
    pmax(rowSums((x %*% covariance) * x), 0)
  } else {
    # The triangle loses half as many digits as the covariance would.
    colSums(backsolve(fit$qr$qr, t(x), fit$rank, transpose = TRUE)^2)
  }
  setNames(ifelse(is.finite(eta), variance, NA), rows$names)
}

# The `columns` of the design that are `selected`, as `x`, with the `offset` and the rows' `names`.
# `term_x` has all the `term_columns` of their terms. An error names their `user`.
prediction_rows <- function(fit, newdata, selected, na_action, user = "the selected model") {
  kept <- setdiff(fit$assign[selected], 0L)
  terms <- subset_terms(structure(fit$terms, factors = fit$coding), kept)
  offset <- fit$offset
  if (is.null(newdata)) {
    frame <- frame_for(terms, fit$model)
  } else {
    newdata <- check_data(newdata)
    terms <- delete.response(terms)
    frame <- new_frame(fit, terms, newdata, user)
    frame[["(offset)"]] <- rep_len(new_offset(fit, frame, newdata), nrow(frame))
    frame <- with_input_errors(na_action(frame), "`newdata` has missing values: ")
    offset <- frame[["(offset)"]]
  }
  x <- design_matrix(terms, attr(terms, "factors"), frame, contrasts_for(terms, fit$contrasts))$x
  columns <- which(fit$assign %in% c(0L, kept))
  list(
    x = x[, selected[columns], drop = FALSE], columns = columns[selected[columns]],
    offset = offset %||% 0, names = row.names(frame), term_x = x, term_columns = columns
  )
}

new_frame <- function(fit, terms, newdata, user) {
  needed <- all.vars(attr(terms, "variables"))
  # A variable that came from the data must not be found in the workspace instead.
  from_data <- if (is.list(fit$data)) names(fit$data) else names(fit$model)
  absent <- setdiff(intersect(needed, from_data), names(newdata))
  if (length(absent) > 0L) {
    abort_input("`newdata` lacks ", named(absent), ", which ", user, " needs.")
  }
  classes <- attr(terms, "dataClasses")
  for (name in intersect(names(classes)[classes == "numeric"], names(newdata))) {
    if (is.logical(newdata[[name]]) && all(is.na(newdata[[name]]))) newdata[[name]] <- as.double(newdata[[name]])
  }
  with_input_errors(
    {
      xlevels <- fit$xlevels[names(fit$xlevels) %in% names(classes)]
      frame <- model.frame(terms, newdata, na.action = na.pass, xlev = xlevels)
      .checkMFClasses(classes, frame)
      frame
    },
    "`newdata` does not match the data that were fitted: "
  )
}

new_offset <- function(fit, frame, newdata) {
  offset <- model.offset(frame) %||% 0
  if (!is.null(fit$model[["(offset)"]])) {
    given <- with_input_errors(
      eval(fit$call$offset, newdata, environment(fit$terms)),
      "The `offset` could not be found in `newdata`: "
    )
    if (length(given) != nrow(frame)) {
      abort_input("The `offset` does not have a value for each row of `newdata`. Use a column of the data.")
    }
    offset <- offset + given
  }
  as.double(offset)
}
