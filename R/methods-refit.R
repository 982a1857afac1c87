# The methods that the refitted glm answers, so that none is misled by the zeros in coef().

# The glm for a method that passes its `...` on, with a warning of those that the glm's method would lose.
glm_for_method <- function(fit, frame = parent.frame()) {
  refit <- as_glm(fit)
  if (length(dot_names(frame)) > 0L) {
    find <- function(class) utils::getS3method(frame$.Generic, class, optional = TRUE, envir = frame$.GenericDefEnv)
    warn_not_passed(if (!is.null(frame$.Generic)) Find(is.function, lapply(c(class(refit), "default"), find)), frame)
  }
  refit
}

# Calls `generic` with every fit among `arguments` replaced by its glm.
with_glms <- function(generic, arguments, env) {
  refit <- function(value) if (inherits(value, "hglm_fit")) as_glm(value) else value
  do.call(generic, lapply(arguments, refit), envir = env)
}

#' @export
anova.hglm_fit <- function(object, ...) {
  warn_not_passed(NULL)
  with_glms(anova, list(object, ...), parent.frame())
}

#' @export
add1.hglm_fit <- function(object, ...) add1(glm_for_method(object), ...)

#' @export
alias.hglm_fit <- function(object, ...) alias(glm_for_method(object), ...)

#' @export
cooks.distance.hglm_fit <- function(model, ...) cooks.distance(glm_for_method(model), ...)

#' @export
dfbeta.hglm_fit <- function(model, ...) dfbeta(glm_for_method(model), ...)

#' @export
dfbetas.hglm_fit <- function(model, ...) dfbetas(glm_for_method(model), ...)

#' @export
drop1.hglm_fit <- function(object, ...) drop1(glm_for_method(object), ...)

#' @export
dummy.coef.hglm_fit <- function(object, ...) dummy.coef(glm_for_method(object), ...)

#' @export
effects.hglm_fit <- function(object, ...) effects(glm_for_method(object), ...)

#' @export
hatvalues.hglm_fit <- function(model, ...) hatvalues(glm_for_method(model), ...)

#' @export
influence.hglm_fit <- function(model, ...) influence(glm_for_method(model), ...)

#' @export
kappa.hglm_fit <- function(z, ...) kappa(glm_for_method(z), ...)

#' @export
labels.hglm_fit <- function(object, ...) labels(glm_for_method(object), ...)

#' @export
profile.hglm_fit <- function(fitted, ...) profile(glm_for_method(fitted), ...)

#' @export
proj.hglm_fit <- function(object, ...) proj(glm_for_method(object), ...)

#' @export
qr.hglm_fit <- function(x, ...) qr(glm_for_method(x), ...)

#' @export
rstandard.hglm_fit <- function(model, ...) rstandard(glm_for_method(model), ...)

#' @export
rstudent.hglm_fit <- function(model, ...) rstudent(glm_for_method(model), ...)

#' @export
variable.names.hglm_fit <- function(object, ...) variable.names(glm_for_method(object), ...)
