# Methods for the generics of optional packages, registered when those are loaded.

# nolint start: object_name_linter, object_length_linter. The generics are not imported, so lintr cannot see them.

# sandwich lines the scores up with the data, so a row of weight 0 needs one. It also changes the
# class of `na.action` to say whether omitted rows do.
#' @exportS3Method sandwich::estfun
estfun.hglm_fit <- function(x, ...) {
  refit <- glm_for_method(x)
  refit$na.action <- NULL
  used <- sandwich::estfun(refit, ...)
  scores <- matrix(0, nrow(x$model), ncol(used), dimnames = list(row.names(x$model), colnames(used)))
  scores[x$prior.weights > 0, ] <- used
  naresid(x$na.action, scores)
}

# sandwich divides by the number of scores, which must not count those rows.
#' @exportS3Method sandwich::bread
bread.hglm_fit <- function(x, ...) sandwich::bread(glm_for_method(x), ...) * nrow(x$model) / nobs(x)

#' @exportS3Method sandwich::vcovHC
vcovHC.hglm_fit <- function(x, ...) sandwich::vcovHC(glm_for_method(x), ...)

#' @exportS3Method sandwich::vcovBS
vcovBS.hglm_fit <- function(x, ...) sandwich::vcovBS(glm_for_method(x), ...)

#' @exportS3Method lmtest::coeftest
coeftest.hglm_fit <- function(x, ...) lmtest::coeftest(glm_for_method(x), ...)

#' @exportS3Method lmtest::coefci
coefci.hglm_fit <- function(x, ...) lmtest::coefci(glm_for_method(x), ...)

#' @exportS3Method car::Anova
Anova.hglm_fit <- function(mod, ...) car::Anova(glm_for_method(mod), ...)

#' @exportS3Method car::vif
vif.hglm_fit <- function(mod, ...) car::vif(glm_for_method(mod), ...)

#' @exportS3Method car::linearHypothesis
linearHypothesis.hglm_fit <- function(model, ...) car::linearHypothesis(glm_for_method(model), ...)

#' @exportS3Method car::avPlots
avPlots.hglm_fit <- function(model, ...) car::avPlots(glm_for_method(model), ...)

#' @exportS3Method car::Boot
Boot.hglm_fit <- function(object, ...) car::Boot(glm_for_method(object), ...)

#' @exportS3Method car::brief
brief.hglm_fit <- function(object, ...) car::brief(glm_for_method(object), ...)

#' @exportS3Method car::ceresPlots
ceresPlots.hglm_fit <- function(model, ...) car::ceresPlots(glm_for_method(model), ...)

#' @exportS3Method car::crPlots
crPlots.hglm_fit <- function(model, ...) car::crPlots(glm_for_method(model), ...)

#' @exportS3Method car::outlierTest
outlierTest.hglm_fit <- function(model, ...) car::outlierTest(glm_for_method(model), ...)

#' @exportS3Method car::residualPlots
residualPlots.hglm_fit <- function(model, ...) car::residualPlots(glm_for_method(model), ...)

#' @exportS3Method car::S
S.hglm_fit <- function(object, ...) car::S(glm_for_method(object), ...)

#' @exportS3Method effects::Effect
Effect.hglm_fit <- function(focal.predictors, mod, ...) effects::Effect(focal.predictors, glm_for_method(mod), ...)

# marginaleffects chooses the scale of its limits by a model's first class.
#' @exportS3Method marginaleffects::sanitize_model_specific
sanitize_model_specific.hglm_fit <- function(model, ...) {
  warn_not_passed(NULL)
  if (has_glm(model)) as_glm(model) else model
}

#' @exportS3Method MuMIn::r.squaredGLMM
r.squaredGLMM.hglm_fit <- function(object, null, ...) {
  refit <- glm_for_method(object)
  if (missing(null)) MuMIn::r.squaredGLMM(refit, ...) else MuMIn::r.squaredGLMM(refit, null, ...)
}

#' @exportS3Method MASS::dropterm
dropterm.hglm_fit <- function(object, ...) MASS::dropterm(glm_for_method(object), ...)

#' @exportS3Method MASS::addterm
addterm.hglm_fit <- function(object, ...) MASS::addterm(glm_for_method(object), ...)

#' @exportS3Method lmtest::lrtest
lrtest.hglm_fit <- function(object, ...) {
  warn_not_passed(NULL)
  with_glms(lmtest::lrtest, list(object, ...), parent.frame())
}

#' @exportS3Method lmtest::waldtest
waldtest.hglm_fit <- function(object, ...) {
  warn_not_passed(NULL)
  with_glms(lmtest::waldtest, list(object, ...), parent.frame())
}

#' @exportS3Method emmeans::recover_data
recover_data.hglm_fit <- function(object, data = NULL, ...) {
  refit <- glm_for_method(object)
  own <- eval(refit$call$data)
  if (is.null(data) && is.data.frame(own)) {
    data <- as.data.frame(own)[rows_in_data(refit$model, own, refit$call$subset), , drop = FALSE]
    # Since its version 2.0, emmeans takes an `offset` argument from this column alone.
    data[["(offset)"]] <- refit$model[["(offset)"]]
  }
  emmeans::recover_data(refit, data = data, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.hglm_fit <- function(object, ...) emmeans::emm_basis(glm_for_method(object), ...)

#' @exportS3Method generics::tidy
tidy.hglm_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ..., method = NULL) {
  method <- check_interval_method(method, x)
  warn_unused(if (method == "selective") interval_arguments$selective)
  table <- summary(x)$coefficients
  colnames(table) <- c("estimate", "std.error", "statistic", "p.value")
  if (method == "selective") {
    selective <- selective_rows(..., object = x, parm = rownames(table), level = conf.level)
    table[, "p.value"] <- selective$p.value
  }
  if (check_flag(conf.int, "conf.int")) {
    limits <- if (method == "selective") {
      cbind(selective$conf.low, selective$conf.high)
    } else {
      matrix(suppressMessages(confint(x, level = conf.level, method = method)), ncol = 2L)
    }
    table <- cbind(table, conf.low = limits[, 1L], conf.high = limits[, 2L])
  }
  exponentiated(tibble::as_tibble(table, rownames = "term"), exponentiate)
}

exponentiated <- function(table, exponentiate) {
  scaled <- names(table) %in% c("estimate", "conf.low", "conf.high", "usual.low", "usual.high")
  if (check_flag(exponentiate, "exponentiate")) table[scaled] <- exp(table[scaled])
  table
}

#' @exportS3Method generics::tidy
tidy.hglm_inference <- function(x, exponentiate = FALSE, ...) {
  # The limits are always there, at the level that they were computed for.
  given <- list(...)
  warn_unused(c(
    if (isTRUE(given[["conf.int"]])) "conf.int", if (identical(given[["conf.level"]], attr(x, "level"))) "conf.level"
  ))
  exponentiated(tibble::as_tibble(as.list(x)[names(x)]), exponentiate)
}

#' @exportS3Method generics::glance
glance.hglm_fit <- function(x, ...) {
  warn_unused()
  tibble::tibble(
    null.deviance = x$null.deviance, df.null = x$df.null, logLik = as.numeric(logLik(x)),
    AIC = AIC(x), BIC = BIC(x), deviance = x$deviance, df.residual = x$df.residual, nobs = nobs(x),
    status = x$search$status, gap = x$search$gap
  )
}

#' @exportS3Method generics::augment
augment.hglm_fit <- function(x, data = NULL, newdata = NULL, type.predict = "link",
                             type.residuals = "deviance", se_fit = FALSE, ...) {
  warn_unused()
  if (is.null(newdata) && has_glm(x)) {
    refit <- as_glm(x)
    return(generics::augment(
      refit,
      data = data %||% model.frame(refit), type.predict = type.predict,
      type.residuals = type.residuals, se_fit = se_fit
    ))
  }
  if (is.null(data)) x$na.action <- NULL
  table <- tibble::as_tibble(newdata %||% data %||% selected_frame(x))
  predicted <- predict(x, newdata, type.predict, se.fit = TRUE)
  table$.fitted <- unname(predicted$fit)
  if (se_fit) table$.se.fit <- unname(predicted$se.fit)
  if (is.null(newdata)) table$.resid <- unname(residuals(x, type.residuals))
  table
}
# nolint end
