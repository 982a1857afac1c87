# All that differs between the classes of fitted models. Each has a file `model-*.R` with its methods of
# these generics, and no other file asks for a model's class. The defaults suit a fit by maximum
# likelihood that has logLik().

# Refuses a model that cannot be searched.
check_model <- function(model) UseMethod("check_model")

# Whether a `frame` that was made again is the one that the model was fitted to.
is_own_frame <- function(model, frame) UseMethod("is_own_frame")

# The `family` to search, and the `frame` with any further columns that this needs. The model saw `data`.
model_rows <- function(model, frame, data) UseMethod("model_rows")

# Refuses candidate `terms` that would change more than the linear predictor.
check_scope <- function(model, terms, family) UseMethod("check_scope")

# The package and the name of the function that fits a model of exactly this class, or NULL.
fitter_of <- function(model) UseMethod("fitter_of")

# Evaluates in `caller` a `call` of that function, with these `changes` to its arguments.
refit_model <- function(model, call, changes, caller) UseMethod("refit_model")

# Lists of such changes to try in turn, if the refit of the selected model of `fit` falls short. One with
# starting values comes last, as those fit only these terms and so spoil update().
retries <- function(model, fit) UseMethod("retries")

# The changes that make a refit of the model's own terms start where the model ended.
own_start <- function(model) UseMethod("own_start")

# The `own` number of a refit and the `proven` one, with their `name` and the `slack` between them, and
# the same two `sizes`. If no retry comes that near, a multiple of the slack may be `tolerated`.
compare_model <- function(model, fit) UseMethod("compare_model")

# The residual degrees of freedom, the deviance, the AIC as step() shows it under `k`, and -2 log L.
measure_model <- function(model, fit, k) UseMethod("measure_model")

#' @export
check_model.default <- function(model) refuse_model(model, "is not a linear model, nor of another known class")

#' @export
check_scope.default <- function(model, terms, family) NULL

#' @export
refit_model.default <- function(model, call, changes, caller) {
  call <- with_arguments(call, changes)
  refit <- eval(call, caller)
  refit$call <- call
  refit
}

#' @export
retries.default <- function(model, fit) list()

#' @export
own_start.default <- function(model) list()

#' @export
compare_model.default <- function(model, fit) {
  likelihood <- logLik(model)
  is_finite <- is.null(fit$separation$divergent)
  list(
    name = "-2 log L", own = -2 * c(likelihood), proven = fit$deviance,
    slack = (if (is_finite) 1e-6 else 1e-2) + 1e-9 * abs(fit$deviance), tolerated = if (is_finite) 100,
    sizes = c(attr(likelihood, "df"), parameters_of(fit$size, fit$family))
  )
}

#' @export
measure_model.default <- function(model, fit, k) {
  df <- attr(logLik(model), "df")
  value <- -2 * c(logLik(model))
  c(rows_counted(fit) - df, value, value + k * df, value)
}

# What a class means, where that is not the plain likelihood of independent rows.
other_methods <- list(
  "has penalised smooth terms, which would be searched as straight lines" = c("gam", "Gam", "gamm"),
  "is a robust fit, which maximises no likelihood" = c("rlm", "lqs", "lmrob", "glmrob", "lmRob", "glmRob"),
  "has a survey design, whose weights and clusters give no likelihood" = c("svyglm", "svrepglm"),
  "is fitted with a bias reduction or a penalty" = c("brglmFit", "brglm", "logistf", "ridgelm", "glmnet"),
  "is fitted with a prior" = c("bayesglm", "stanreg", "brmsfit"),
  "is a mixed model, whose random effects would be lost" = c("merMod", "lme", "glmmTMB", "MixMod", "aovlist", "clmm"),
  "has correlated or unequally variable rows" = c("geeglm", "gee", "gls"),
  "has several responses" = "mlm",
  "is from rms, whose fitters cannot fit the model with no terms, which is a candidate" = c("lrm", "orm", "cph", "psm")
)

is_fitted_model <- function(value) {
  if (!is.object(value) || inherits(value, c("formula", "data.frame"))) {
    return(FALSE)
  }
  isS4(value) || inherits(value, c("lm", unlist(other_methods))) || is.list(value) && is.call(value[["call"]])
}

refuse_model <- function(model, ...) {
  abort_input(
    "This model of class ", quoted(class(model)[[1L]]), " cannot be searched: it ", ..., ". ",
    "If a plain likelihood will do, fit it with lm(), glm() or another function that ?hglm_step lists."
  )
}

check_searchable <- function(model) {
  for (reason in names(other_methods)) {
    if (inherits(model, other_methods[[reason]])) refuse_model(model, reason)
  }
  check_model(model)
}

# For fitter_of(): `fitter` if the model has one of these `classes` and no other.
fitter_if <- function(model, fitter, ...) if (any(vapply(list(...), identical, NA, class(model)))) fitter

# Refuses the variables of `terms` that call a function for which there is one of the `reasons`.
refuse_functions <- function(terms, reasons) {
  called <- sub("^frailty[.].*", "frailty", called_functions(terms))
  for (index in which(called %in% names(reasons))) {
    abort(
      "unsupported", "No best model can be proven with ", named(variable_texts(terms)[[index]]), ", as ",
      called[[index]], "() ", reasons[[called[[index]]]], "."
    )
  }
}

# The function that each variable of `terms` calls, or "".
called_functions <- function(terms) {
  called <- function(variable) if (is.call(variable)) utils::tail(as.character(variable[[1L]]), 1L) else ""
  vapply(variable_list(terms), called, "")
}
