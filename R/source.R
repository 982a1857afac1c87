# Where a problem comes from: a formula and data, a matrix, or a fitted model.

given_among <- function(call, names) names[names %in% names(call)]

# The `frame`, `family`, `contrasts` and `origin` that the `given` arguments of `call` describe.
read_source <- function(given, call, caller) {
  if (inherits(given$formula, "lm")) {
    return(source_from_model(given$formula, call))
  }
  if (any(c("x", "y") %in% names(given))) {
    if (any(c("formula", "data") %in% names(given))) {
      abort_input("Give either `formula` and `data`, or `x` and `y`.")
    }
    given <- c(given, matrix_as_data(given[["x"]], given[["y"]]))
  }
  family <- check_family(given$family %||% gaussian(), caller)
  formula <- check_formula(given$formula, caller)
  data <- check_data(given$data %||% environment(formula))
  extras <- as.list(call)[given_among(call, c("weights", "subset", "offset"))]
  na_action <- if ("na.action" %in% names(given)) given$na.action else getOption("na.action")
  list(
    frame = build_frame(formula, data, extras, na_action, caller), family = family,
    contrasts = given$contrasts, origin = list(call = call, data = data)
  )
}

source_from_model <- function(model, call) {
  own <- c("family", "data", "weights", "subset", "na.action", "offset", "contrasts")
  repeated <- intersect(names(call), c(own, "x", "y"))
  if (length(repeated) > 0L) {
    abort_input("A fitted model brings its own ", named(repeated), ". Use update() on it first.")
  }
  frame <- with_input_errors(model.frame(model), "The model's data could not be found: ")
  terms <- attr(frame, "terms")
  kept <- subset_terms(terms, seq_along(attr(terms, "term.labels")))
  frame <- frame_for(kept, frame)
  inherited <- intersect(names(model$call), own)
  call[inherited] <- as.list(model$call)[inherited]
  call$formula <- formula(kept)
  list(
    frame = check_variables(frame), family = check_family(family(model), baseenv()),
    contrasts = contrasts_for(kept, model$contrasts), origin = list(call = call, data = model[["data"]])
  )
}
