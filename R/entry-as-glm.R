#' The selected model as a real glm
#'
#' Fits the selected terms with [glm.fit()], on the rows of positive weight that the search used.
#' The data need not be in reach. If only some columns of a term were selected, every column
#' becomes a variable of its own, named as in `coef(fit)`.
#'
#' Its call gives the same rows, data, weights and family from any workspace, so `update()`,
#' `add1()` and `step()` are safe on it. To that end the call carries its own copy of the data,
#' which prints as `<environment>$name`, and in which the omitted rows have no response.
#'
#' It is an error if `glm()` would fit another model: one without the ties or the binding
#' constraints, or with large numbers in place of infinite ones.
#'
#' @param fit A fit from [hglm_fss()] or [hglm()].
#' @return An object of class `c("glm", "lm")`. An estimated theta makes it a `negbin` too, as from
#'   [MASS::glm.nb()]. If that theta is infinite, its `family` is the Poisson.
#' @export
#' @examples
#' as_glm(hglm_fss(mpg ~ ., data = mtcars))
as_glm <- function(fit) {
  fit <- check_fit(fit)
  reason <- why_no_glm(fit)
  if (!is.null(reason)) abort_no_glm(reason)
  frame <- selected_frame(fit)
  is_used <- fit$prior.weights > 0
  frame <- omit_rows(frame, is_used, "omit")
  source <- list(frame = frame, family = fit$family, contrasts = fit$contrasts, origin = origin_of(fit))
  call <- faithful_call(as.call(c(quote(glm), source_part(fit$call))), source)
  terms <- structure(attr(frame, "terms"), .Environment = environment(call$formula))
  # Rows of weight 0 are not missing, and are listed only where others are.
  frame <- structure(frame, terms = terms, na.action = if (!is.null(fit$na.action)) attr(frame, "na.action"))
  x <- model.matrix(terms, frame, contrasts_for(terms, fit$contrasts))
  offset <- model.offset(frame)
  by_glm <- function(changes) {
    structure(class = "lm", glm.fit(
      x, model.response(frame, "any"), model.weights(frame), changes$start,
      offset = offset, family = fit$family, control = as.list(eval(changes$control)), intercept = any(fit$assign == 0L)
    ))
  }
  tried <- first_reaching(fit, by_glm, retries.glm(NULL, fit))
  if (!tried$agrees) {
    if (length(clamped_rows(fit)) > 0L) abort_no_glm(c("R's link clamps the mean of row ", listed(clamped_rows(fit))))
    abort_no_glm(c(
      "glm() does not reach the same fit. It may code the terms otherwise, fail on the edge of ",
      "the link's range, or take a column with a large mean for a constant"
    ))
  }
  refit <- unclass(tried$model)
  if (!is.null(offset)) refit$null.deviance <- fit$null.deviance
  call <- with_arguments(call, tried$changes)
  model <- structure(
    c(refit, list(
      model = frame, na.action = attr(frame, "na.action"), call = call, formula = formula(terms),
      terms = terms, data = if (has_whole_terms(fit)) fit$data else frame, offset = offset,
      control = eval(call$control) %||% glm.control(), method = "glm.fit", contrasts = attr(x, "contrasts"),
      xlevels = .getXlevels(terms, frame)
    )),
    class = c("glm", "lm")
  )
  if (has_theta(fit)) as_negbin(model, fit) else model
}

why_no_glm <- function(fit) {
  if (length(fit$tied) > 0L) {
    c("the coefficients of ", named(unlist(fit$tied)), " are tied")
  } else if (length(fit$binding$column) > 0L) {
    c(listed(unique(fit$binding$constraint)), " binds")
  } else if (!is.null(fit$separation$divergent)) {
    c("there is no finite estimate for ", named(fit$separation$divergent))
  }
}

abort_no_glm <- function(reason) {
  abort(
    "unsupported", "as_glm() has no glm to give for this fit, because ", reason, ". ",
    "summary(), vcov(), confint() and predict() work on the fit itself."
  )
}

has_whole_terms <- function(fit) {
  selected <- fit$coefficients.selected
  kept <- setdiff(fit$assign[selected], 0L)
  if (fit$settings$select == "terms") {
    return(TRUE)
  }
  # Selected by columns, a term must also be coded on its own as it was among all the terms.
  margins <- term_margins(fit$terms)
  has_factors <- length(fit$contrasts) > 0L
  lacks_margin <- !any(fit$assign == 0L) || any(margins[, "term"] %in% kept & !margins[, "margin"] %in% kept)
  all(selected[fit$assign %in% kept]) && !(has_factors && lacks_margin && !all(selected))
}

# The terms of the `selected` columns, coded as glm() would code them alone.
selected_terms <- function(all, assign, selected) {
  subset <- subset_terms(all, setdiff(assign[selected], 0L))
  own <- terms(formula(subset))
  positions <- variable_positions(own, subset)
  structure(
    own, predvars = attr(subset, "predvars")[c(1L, positions + 1L)],
    dataClasses = attr(subset, "dataClasses")[positions]
  )
}

# Those for the variables of `terms`. A factor in the `frame` that has lost a level has outlived its own.
contrasts_for <- function(terms, contrasts, frame = NULL) {
  is_stale <- function(name) is.factor(frame[[name]]) && isTRUE(nrow(contrasts[[name]]) != nlevels(frame[[name]]))
  contrasts <- contrasts[names(contrasts) %in% names(attr(terms, "dataClasses"))]
  if (!is.null(frame)) contrasts <- contrasts[!vapply(names(contrasts), is_stale, NA)]
  if (length(contrasts) > 0L) contrasts
}

selected_frame <- function(fit) {
  selected <- fit$coefficients.selected
  if (has_whole_terms(fit)) {
    return(frame_for(selected_terms(fit$terms, fit$assign, selected), fit$model))
  }
  bare <- frame_for(selected_terms(fit$terms, fit$assign, FALSE), fit$model)
  x <- problem_of(fit)$x[, selected & fit$assign > 0L, drop = FALSE]
  names <- make.unique(c(names(bare), unquoted(colnames(x))))[-seq_along(bare)]
  labels <- c(sprintf("`%s`", names), offset_labels(fit$terms))
  terms <- terms(formula_from(labels, fit$terms[[2L]], any(fit$assign == 0L), environment(fit$terms)))
  frame <- cbind(bare[1L], setNames(as.data.frame(x), names), bare[-1L])
  classes <- vapply(frame, .MFclass, "")
  terms <- structure(terms, predvars = attr(terms, "variables"), dataClasses = classes)
  structure(frame, terms = terms, na.action = fit$na.action)
}
