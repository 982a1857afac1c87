# Fitted models as input: which can be searched, and the frame and data that each was fitted to.

# What a class means, where that is not the plain likelihood of independent rows.
other_methods <- list(
  "has penalised smooth terms, which would be searched as straight lines" = c("gam", "Gam", "gamm"),
  "is a robust fit, which maximises no likelihood" = c("rlm", "lqs", "lmrob", "glmrob", "lmRob", "glmRob"),
  "has a survey design, whose weights and clusters give no likelihood" = c("svyglm", "svrepglm"),
  "is fitted with a bias reduction or a penalty" = c("brglmFit", "brglm", "logistf", "ridgelm", "glmnet"),
  "is fitted with a prior" = c("bayesglm", "stanreg", "brmsfit"),
  "is a mixed model, whose random effects would be lost" = c("merMod", "lme", "glmmTMB", "MixMod", "aovlist"),
  "has correlated or unequally variable rows" = c("geeglm", "gee", "gls"),
  "has several responses" = "mlm"
)

# The classes that R and MASS fit by maximum likelihood, by the function that fits each.
plain_classes <- list(lm = "lm", aov = c("aov", "lm"), glm = c("glm", "lm"), glm.nb = c("negbin", "glm", "lm"))

fitter_of <- function(model) {
  is_own <- function(known) identical(known, class(model))
  if (inherits(model, "coxph")) "coxph" else names(Filter(is_own, plain_classes))
}

is_fitted_model <- function(value) {
  if (!is.object(value) || inherits(value, c("formula", "data.frame"))) {
    return(FALSE)
  }
  isS4(value) || inherits(value, c("lm", "coxph", unlist(other_methods))) || is.list(value) && is.call(value[["call"]])
}

refuse_model <- function(model, ...) {
  abort_input(
    "This model of class ", quoted(class(model)[[1L]]), " cannot be searched: it ", ..., ". ",
    "The search compares the plain likelihoods of lm() and glm(). If that will do, fit it with one of them."
  )
}

check_model_class <- function(model) {
  for (reason in names(other_methods)) {
    if (inherits(model, other_methods[[reason]])) refuse_model(model, reason)
  }
  if (inherits(model, "coxph")) abort_input("For a model from coxph() or clogit(), use hglm_step().")
  if (!inherits(model, "lm")) refuse_model(model, "is not a linear or generalized linear model")
}

# A class or a method that is not known here is judged by its numbers.
check_model_method <- function(model, frame) {
  method <- model[["method"]]
  is_known <- length(fitter_of(model)) > 0L || inherits(model, "hglm_fit")
  is_usual <- is.null(method) || identical(method, "glm.fit") || identical(method, glm.fit)
  if (!(is_known && is_usual) && !is_likeliest_fit(frame, model)) {
    refuse_model(model, "has other fitted values than maximum likelihood gives, by its class or its `method`")
  }
}

# Whether glm.fit() gives the model's own fitted values from `frame`.
is_likeliest_fit <- function(frame, model) {
  frame <- droplevels(frame)
  refit <- or_null(glm.fit(
    model.matrix(attr(frame, "terms"), frame, model[["contrasts"]]), model.response(frame, "any"),
    model.weights(frame),
    mustart = model$fitted.values, offset = model.offset(frame), family = family(model)
  ))
  scale <- sd(model$fitted.values) + 1e-6 * mean(abs(model$fitted.values))
  !is.null(refit) && max(abs(refit$fitted.values - model$fitted.values)) <= 1e-4 * scale
}

# What the call's `data` stands for now, as the model saw it. The more local of the two places comes first.
data_in_reach <- function(model, caller) {
  home <- environment(model$terms)
  if (is.null(model$call$data)) {
    return(list(home))
  }
  places <- if (identical(topenv(home), home)) c(caller, home) else c(home, caller)
  found <- lapply(unique(places), value_in, expression = model$call$data)
  found <- lapply(found, function(data) if (is.array(data)) as.data.frame(data) else data)
  Filter(function(data) is.list(data) || is.environment(data), found)
}

# A model that keeps no frame has it made again, from data for which it `is_own`: they may have changed.
frame_of_model <- function(model, caller, is_own) {
  if (is.data.frame(model[["model"]])) {
    return(model[["model"]])
  }
  for (data in c(list(model[["data"]]), data_in_reach(model, caller))) {
    whole <- whole_frame(model$terms, data, row_part(model$call))
    if (is.null(whole)) next
    frame <- whole[!seq_len(nrow(whole)) %in% model$na.action, names(whole) != "(row)", drop = FALSE]
    frame <- structure(frame, terms = model$terms, na.action = model$na.action)
    if (isTRUE(or_null(is_own(frame, model)))) {
      return(frame)
    }
  }
  abort_input(
    "The model keeps no model frame, and its data are gone or have changed. Fit it again, with `model = TRUE`."
  )
}

# The data that `frame` came from, or NULL if they are gone or have changed.
data_in_reach_for <- function(model, frame, caller) {
  gives_frame <- function(data) {
    is.data.frame(data) && identical(.subset(data, names(frame)), .subset(frame, names(frame))) ||
      !is.null(rows_in_data(frame, data, model$call$subset))
  }
  frame <- with_meant_columns(frame)
  Find(gives_frame, lapply(data_in_reach(model, caller), as_computable))
}
