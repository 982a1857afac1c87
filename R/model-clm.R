# Models from ordinal::clm().

#' @export
check_model.clm <- function(model) {
  check_installed("ordinal", "A model from clm()")
  check_ordinal_link(model$link)
  if (!is.null(model[["S.terms"]])) {
    abort("unsupported", "With `scale` effects the loss is not convex, so no best model can be proven. Try `nominal`.")
  }
  if (model$threshold == "symmetric2") {
    abort("unsupported", "Thresholds that are symmetric about zero cannot be searched. Use \"symmetric\".")
  }
  if (is.null(model[["model"]])) abort_input("This clm keeps no model frame. Fit it again, with `model = TRUE`.")
}

# Its frame has the variables of the nominal effects too, which are in every model.
#' @export
model_rows.clm <- function(model, frame, data) {
  own <- frame_for(model$terms, frame)
  if (!is.null(model[["nom.terms"]])) own[["(nominal)"]] <- model.matrix(model$nom.terms, frame, model$nom.contrasts)
  list(frame = own, family = ordinal_family(model$link, model$threshold))
}

#' @export
fitter_of.clm <- function(model) fitter_if(model, c("ordinal", "clm"), "clm")

#' @export
refit_model.clm <- function(model, call, changes, caller) {
  # clm() parses its formula anew, so no stored column can stand for a variable that is gone.
  if (inherits(call$formula, "terms")) abort_lost_data(all.vars(call$formula))
  refit_model.default(model, as_fitted(call, link = model$link, threshold = model$threshold), changes, caller)
}

#' @export
retries.clm <- function(model, fit) {
  list(list(control = quote(list(maxIter = 1000L, gradTol = 1e-9, maxLineIter = 60L))))
}
