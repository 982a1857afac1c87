# Where a problem comes from: a formula and data, a matrix, or a fitted model.

# The arguments that say which rows, data, weights and family a call means.
source_arguments <- c("family", "data", "weights", "subset", "na.action", "offset", "contrasts", "cluster", "id")

given_among <- function(call, names) names[names %in% names(call)]

source_part <- function(call) as.list(call)[given_among(call, source_arguments)]

# Those that model.frame() evaluates in the data.
row_part <- function(call) as.list(call)[given_among(call, c("weights", "subset", "offset", "cluster", "id"))]

# The `frame`, `family`, `contrasts` and `origin` that the `given` arguments of `call` describe.
read_source <- function(given, call, caller) {
  if (is_fitted_model(given$formula)) {
    return(source_from_model(given$formula, call, caller))
  }
  if (any(c("x", "y") %in% names(given))) {
    if (any(c("formula", "data") %in% names(given))) {
      abort_input("Give either `formula` and `data`, or `x` and `y`.")
    }
    given <- c(given, matrix_as_data(given[["x"]], given[["y"]]))
  }
  family <- check_family(given$family %||% gaussian(), caller)
  formula <- check_formula(given$formula, caller)
  data <- safe_from_changes(check_data(given$data %||% environment(formula)))
  na_action <- if ("na.action" %in% names(given)) given$na.action else getOption("na.action")
  list(
    frame = build_frame(formula, data, row_part(call), na_action, caller), family = family,
    contrasts = given$contrasts, origin = list(call = call, data = data)
  )
}

source_from_model <- function(model, call, caller) {
  check_searchable(model)
  repeated <- intersect(names(call), c(source_arguments, "x", "y"))
  if (length(repeated) > 0L) {
    abort_input("A fitted model brings its own ", named(repeated), ". Use update() on it first.")
  }
  source <- read_model(model, caller)
  if (!is_glm(source$family)) abort_input("For a model of class ", quoted(class(model)[[1L]]), ", use hglm_step().")
  inherited <- stated_source(model, source$family)
  call[names(inherited)] <- inherited
  call$formula <- formula(attr(source$frame, "terms"))
  source$origin$call <- call
  source
}

# The arguments that give the rows and the `family` of a model. glm.nb() has no argument for its own.
stated_source <- function(model, family) {
  source <- source_part(model$call)
  if (distribution_of(family)$has_theta) source$family <- family_call(family)
  source
}
