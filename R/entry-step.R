#' An exact replacement for step()
#'
#' Change `step(` or `stepAIC(` to `hglm_step(`. It searches every model in the scope, proves which
#' is best, and returns that one as an ordinary model of the class that it was given.
#'
#' As in [step()], a factor enters whole, and the response, intercept, offsets, weights and contrasts
#' are the model's. An interaction needs those of its margins that are in the scope, but for any that it
#' lacks in `object`. So the result is never worse than `object`, even at a limit, unless a constraint
#' rules that out. [hglm_fss()] says what is proven, and which families and data can be searched.
#'
#' @section The arguments of step():
#' These go in `...`. The third argument is `k`, unless a fourth follows without a name. All are then in
#' the order of `step()`.
#'
#' | Argument | Meaning here |
#' |---|---|
#' | `direction` | A string. `"backward"` adds no term, and `"forward"` drops none. `"both"` is the default. |
#' | `steps` | A whole number: at most this many terms enter or leave. The default is no limit. |
#' | `scale` | A number. If positive, it is the known dispersion: an `lm` is judged by `RSS / scale - n + k * edf`. |
#' | `trace` | A number or a logical. 0 turns off the search's messages and progress line, but no warning. |
#' | `keep` | A function of a model and its criterion. It is applied to the first model and to the best. |
#' | `test`, `use.start` | Accepted. They change no model in `step()` or `stepAIC()`, and nothing here. |
#' | Any other, such as `data` | Ignored, as by `step()`, but with a warning. |
#'
#' @section Rows and data:
#' All models are compared on those of the model's rows that are complete for the whole scope, and
#' the result is fitted on them too. A message says if the scope costs rows. Rows of weight 0 do not
#' count towards `n`, as in [AIC()] and unlike [extractAIC()].
#'
#' The result's call is the model's, with the new formula. Where that would not give the same fit
#' from the workspace, the call carries its own copy of the scope's variables, which prints as
#' `<environment>$name`. In that copy, the omitted rows have no response. It takes any other column
#' from the workspace's data, as long as those are unchanged. A saved result holds no variable outside
#' the scope, unless the model itself does, as a `glm` holds its `data`.
#'
#' The data need to be in reach only if the model keeps no frame, or the scope has variables that it lacks.
#'
#' @section Model classes:
#' The criterion is the class's own [AIC()]. Below, `p` is the rank of the columns besides the intercept, and `K`
#' the number of categories. `n` is that of `"BIC"` and the other criteria.
#'
#' | Fitted by | Parameters | `n` | What can be searched |
#' |---|---|---|---|
#' | [lm()], [aov()] | `p + 2` | rows | |
#' | [glm()] | `p + 1`, and any dispersion | rows | The families of [hglm_fss()] |
#' | [MASS::glm.nb()] | `p + 2` | rows | The log link |
#' | [survival::coxph()], `clogit()` | `p` | events | Efron's, Breslow's and the exact method |
#' | [MASS::polr()] | `p + K - 1` | sum of the weights | Logit, probit, cloglog and loglog |
#' | `ordinal::clm()` | `p`, and the thresholds | sum of the weights | The same, with `threshold` and `nominal` |
#' | `nnet::multinom()` | `(p + 1) (K - 1)` | sum of the weights or counts | A term enters for all classes at once. |
#' | [survival::survreg()], `AER::tobit()` | Every column, and the scale unless fixed | rows | Any `dist` but t |
#'
#' A `survreg` pays even for a column that is aliased, as in its `AIC()`.
#' Only the first three take constraints on the coefficients. All take those on the selection. Every model has
#' the `strata()`, `nominal` effects, `cluster` and `id` of `object`.
#'
#' If the fitter's defaults stop short of the proven value, as those of `multinom()` and `polr()` often do, the
#' result's call has a tighter tolerance. Failing that the refit starts at the proven values. Those stay in the call
#' as `start` or `init`, which `update()` must set to `NULL` if it changes the terms. A `multinom` does not keep them.
#'
#' A model with no finite estimate is judged by its limit, with the conditions of [check_separation()]. That
#' happens to a level with no events, or with only the lowest category, and to a category that is empty but
#' counted. The fitter then stops at a large coefficient. If it gives `NA` in its place, its AIC lacks that
#' parameter, and a warning says so. If it fails, the error's element `fit` has the search. If exact times can be
#' fitted perfectly, the scale goes to 0 and there is no lowest AIC, which is an error.
#'
#' These are errors of class `hglmfss_unsupported`, as their loss is not convex or has a penalty:
#' * `frailty()`, `pspline()`, `ridge()`, `tt()`, multi-state responses, and exact ties with times in intervals
#' * The cauchit and flexible links, `scale` effects, and `threshold = "symmetric2"`
#' * `decay` and `censored` in `multinom()`, and `strata()` or the t distribution in `survreg()`
#'
#' The fitters of rms cannot fit the model with no terms, so their classes are refused. Fit the same formula
#' with `glm()`, `polr()` or `coxph()`, in which `rms::rcs()` works too.
#'
#' A Cox model's nearly tied times are merged unless it has `timefix = FALSE`.
#'
#' @param object A model of one of the classes below. Others are refused, with the reason.
#'   For `hglm_search()`, a result of `hglm_step()`.
#' @param scope A formula with the largest model, or a list of the formulas `lower`, whose terms
#'   must stay, and `upper`. In each, `.` stands for the model's terms. A string or a fitted model
#'   can stand for a formula. By default, the largest model is `object`.
#' @param k A number: the penalty for each parameter. 2 gives AIC, and `log(n)` gives BIC. For a
#'   quasi family, 2 gives QAIC.
#' @param ... See the arguments of `step()`, below.
#' @param ic `NULL`, or a criterion of [hglm_fss()], such as `"BIC"` or `"AICc"`, in place of `k`.
#' @inheritParams hglm_fss
#' @return `hglm_step()` returns a model of the class of `object`. Its element `anova` compares the
#'   first model with the best. It has `step()`'s six columns, and then the criterion under its own name,
#'   if that is not the sixth. Its element `hglm_step` holds the search, as plain data.
#'   [best_models()], [term_weights()], [hglm_stability()] and [coef_bounds()] take it as it is.
#'   [hglm_resume()] and [nth_model()] do too, and return the same class.
#'
#'   `hglm_search()` returns the search as a fit of [hglm_fss()], for its [plots][plot.hglm_fit],
#'   its `search` element and `update()`. For a model that is no GLM, see [hglm_cox_search].
#'
#'   A best model with tied coefficients, or with one held at a bound, is no `lm` or `glm`. That is
#'   an error of class `hglmfss_unsupported`, whose element `fit` has the search.
#' @export
#' @examples
#' best <- hglm_step(lm(mpg ~ ., data = mtcars), n_best = 10)
#' summary(best)
#' best_models(best)
#' plot(hglm_search(best), "models")
#'
#' null <- glm(case ~ 1, binomial(), infert)
#' hglm_step(null, ~ (age + parity + induced + spontaneous)^2, k = log(nrow(infert)))
#' hglm_step(update(null, . ~ age), list(lower = ~age, upper = ~ . + parity * spontaneous))
#'
#' hglm_step(MASS::polr(Sat ~ Infl * Type * Cont, MASS::housing, Freq))
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#'
#' library(survival)
#' hglm_step(coxph(Surv(time, status) ~ . - trt + strata(trt), veteran), ic = "BIC")
#' hglm_step(survreg(Surv(time, status) ~ (trt + karno + prior)^2, veteran, dist = "lognormal"))
#' hglm_step(clogit(case ~ spontaneous * induced + strata(stratum), infert))
hglm_step <- function(object, scope, k = 2, ..., constraints = NULL, ic = NULL, n_best = 1, delta = Inf,
                      control = hglm_control()) {
  started <- now()
  caller <- parent.frame()
  check_step_class(if (!missing(object)) object)
  # The third argument of step() is `scale`. A call that has a fourth without a name is one of those.
  is_as_step <- sum(nzchar(...names())) < ...length() &&
    is.null(match.call(function(..., k) NULL, envir = caller)[["k"]])
  options <- if (is_as_step) step_options(k, ...) else if (missing(k)) step_options(...) else step_options(..., k = k)
  if (!is.null(ic) && !is.null(options[["k"]])) abort_input("Give either `k` or `ic`.")
  k <- check_number(options[["k"]] %||% 2, "k", 0, 1e12)
  control <- as_control(control)
  if (options$trace == 0) control$progress <- FALSE
  if (missing(n_best) && !missing(delta)) n_best <- n_best_for(delta)

  given <- if (!missing(scope)) scope
  source <- read_model(object, caller, function(terms, family) {
    fixed <- c(family[["strata"]], deparse1(call("cluster", object$call$cluster)))
    scope <<- read_scope(given, options$direction, terms, fixed)
    check_scope(object, scope$terms, family)
    scope$terms
  })
  is_by_k <- is.null(ic)
  ic <- ic %||% criterion_for(k, source, options$scale)
  settings <- check_settings(source$family, constraints, ic, "terms", TRUE, n_best, delta)
  if (options$scale > 0) {
    if (!is_glm(source$family) || distribution_of(source$family)$has_theta) {
      abort_input("`scale` is a known dispersion, which a model from ", fitter_of(object)[[2L]], "() does not have.")
    }
    settings$scale <- options$scale
  }
  settings$scope <- c(scope[c("forced", "start")], steps = options$steps)
  problem <- within_scope(new_problem(source$frame, source$family, source$contrasts, settings, source$origin))
  problem$origin$call <- search_call(match.call(), object, problem)

  fit <- withCallingHandlers(
    solve_problem(problem, control, started),
    hglmfss_message = function(message) if (options$trace == 0) invokeRestart("muffleMessage")
  )
  best <- step_result(object, fit, source$is_on_own_rows, options$keep, is_by_k, caller)
  if (options$trace > 0) inform("proof", describe_step(fit, scope))
  best
}

#' @rdname hglm_step
#' @export
hglm_search <- function(object) {
  if (!is_step_result(object) && !inherits(object, search_classes)) {
    abort_input("`object` must be a result of hglm_step(). A model from update() no longer has the search.")
  }
  check_search(object, "object")
}

check_step_class <- function(object) {
  check_not_bare_cox(object)
  if (!is_fitted_model(object)) {
    abort_input("`object` must be a fitted model, such as one from lm() or glm(). For a formula, use hglm_fss().")
  }
  check_searchable(object)
  if (is.null(fitter_of(object))) {
    cure <- if (inherits(object, "hglm_fit")) "Use update() to search again, or as_glm() first." else "Use hglm_fss()."
    abort_input("hglm_step() cannot return a model of class ", quoted(class(object)[[1L]]), ". ", cure)
  }
}

# The formal arguments let R match shortened names, as it does for step().
step_options <- function(...) {
  read <- function(scale = 0, direction = "both", trace = 1, keep = NULL, steps = Inf, k = NULL,
                   use.start = FALSE, test = "none", ...) {
    if (...length() > 0L) {
      cure <- if ("data" %in% ...names()) " The data are the model's. For others, use update() on the model first."
      warn("input", named(...names() %||% "..."), " has no effect here, as it has none in step().", cure)
    }
    check_flag(use.start, "use.start")
    check_choice(test, "test", c("none", "Rao", "LRT", "Chisq", "F"))
    if (!is.null(keep) && !is.function(keep)) abort_input("`keep` must be a function of a model and its AIC.")
    list(
      scale = check_number(scale, "scale", 0, 1e300),
      direction = check_choice(direction %||% "both", "direction", c("both", "backward", "forward")),
      trace = check_number(if (is.logical(trace)) as.double(trace) else trace, "trace"),
      steps = ceiling(check_number(steps, "steps", 0)), keep = keep, k = k
    )
  }
  with_input_errors(read(...), "An argument could not be read: ")
}

# The criterion that a penalty of `k` stands for.
criterion_for <- function(k, source, scale) {
  family <- source$family
  if (k == 2) {
    return(if (is_quasi(family)) "QAIC" else if (scale > 0) k else "AIC")
  }
  is_plain <- !is_quasi(family) && scale == 0 && (!is_glm(family) || NCOL(source$frame[[1L]]) == 1L)
  rows <- suppressWarnings(distribution_of(family)$read_frame(source$frame, check_weights(source$frame), family))
  if (is_plain && k == log(sample_size(rows, family))) "BIC" else k
}

# The call of hglm_fss() that makes the same search. Only a GLM has one, so any other is spelt out.
search_call <- function(call, object, problem) {
  if (!is_glm(problem$family)) {
    return(with_arguments(call, list(object = object$call), c("object", "data")))
  }
  as.call(c(
    quote(hglm_fss), formula = formula(problem$terms), stated_source(object, problem$family),
    Filter(Negate(is.null), scope_arguments(problem, call$constraints)),
    ic = problem$settings$ic, as.list(call)[given_among(call, c("n_best", "delta", "control"))]
  ))
}

describe_step <- function(fit, scope) {
  free <- length(attr(scope$terms, "term.labels")) - length(scope$forced)
  c(
    "Selected ", model_label(fit, acoef(fit)), ", with ", counted(free, "term"), " free to enter or leave. ",
    if (fit$search$status == "optimal") describe_proof(fit) else "This model is not proven best."
  )
}
