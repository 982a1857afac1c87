# Methods for the generics of the easystats packages, registered when those are loaded.

# nolint start: object_name_linter, object_length_linter. The generics are not imported, so lintr cannot see them.

# insight would read the data anew, and keep the rows that only a candidate lacks.
#' @exportS3Method insight::get_data
get_data.hglm_fit <- function(x, ...) {
  warn_not_passed(NULL)
  if (has_glm(x)) insight::get_data(as_glm(x), ...) else selected_frame(x)
}

#' @exportS3Method insight::get_predicted
get_predicted.hglm_fit <- function(x, ...) insight::get_predicted(glm_for_method(x), ...)

#' @exportS3Method parameters::ci
ci.hglm_fit <- function(x, ...) parameters::ci(glm_for_method(x), ...)

#' @exportS3Method parameters::model_parameters
model_parameters.hglm_fit <- function(model, ...) parameters::model_parameters(glm_for_method(model), ...)

#' @exportS3Method parameters::p_value
p_value.hglm_fit <- function(model, ...) parameters::p_value(glm_for_method(model), ...)

# insight chooses between t and z by a model's first class.
#' @exportS3Method insight::get_df
get_df.hglm_fit <- function(x, ...) {
  warn_not_passed(NULL)
  if (has_glm(x)) insight::get_df(as_glm(x), ...) else NextMethod()
}

#' @exportS3Method bayestestR::equivalence_test
equivalence_test.hglm_fit <- function(x, ...) bayestestR::equivalence_test(glm_for_method(x), ...)

#' @exportS3Method bayestestR::p_significance
p_significance.hglm_fit <- function(x, ...) bayestestR::p_significance(glm_for_method(x), ...)

# These fit the model's call to other data, which for a fit would be a new search.
#' @exportS3Method parameters::bootstrap_model
bootstrap_model.hglm_fit <- function(model, ...) parameters::bootstrap_model(glm_for_method(model), ...)

#' @exportS3Method parameters::standardize_parameters
standardize_parameters.hglm_fit <- function(model, ...) {
  parameters::standardize_parameters(glm_for_method(model), ...)
}

#' @exportS3Method datawizard::standardize
standardize.hglm_fit <- function(x, ...) datawizard::standardize(glm_for_method(x), ...)
# nolint end
