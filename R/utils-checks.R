# Checks of the types of arguments. Each returns the value to use.

is_number <- function(value) is.numeric(value) && length(value) == 1L && !is.na(value)

check_number <- function(value, name, lower = -Inf, upper = Inf, whole = FALSE) {
  if (!is_number(value) || value < lower || value > upper || whole && value != round(value)) {
    range <- if (upper < Inf) c(" from ", lower, " to ", upper) else c(" of at least ", lower)
    abort_input("`", name, "` must be one ", if (whole) "whole ", "number", range, ".")
  }
  as.double(value)
}

check_count <- function(value, name, lower = 1) {
  check_number(value, name, lower, .Machine$integer.max, whole = TRUE)
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) abort_input("`", name, "` must be TRUE or FALSE.")
  value
}

is_string <- function(value) is.character(value) && length(value) == 1L && !is.na(value)

# Like match.arg(): the whole vector of choices stands for the first.
check_choice <- function(value, name, choices) {
  if (identical(value, choices)) {
    return(choices[[1L]])
  }
  chosen <- if (is_string(value)) pmatch(value, choices) else NA
  if (is.na(chosen)) {
    abort_input("`", name, "` must be ", quoted(choices, last = " or "), ".")
  }
  choices[[chosen]]
}

check_finite <- function(values, name) {
  if (!is.numeric(values) || length(values) == 0L || !all(is.finite(values))) {
    abort_input("`", name, "` must be finite numbers.")
  }
  values
}

search_classes <- c("hglm_fit", "hglm_cox_search", "hglm_search")

# The search that `fit` is or holds, in the current format.
check_search <- function(fit, name = "fit") {
  if (!inherits(fit, search_classes)) {
    if (is_step_result(fit)) {
      return(unpacked_search(fit))
    }
    abort_input("`", name, "` must be a fit from hglm_fss(), hglm() or hglm_step().")
  }
  upgrade_fit(fit)
}

# The same, for what needs a generalized linear model.
check_fit <- function(fit, name = "fit") {
  fit <- check_search(fit, name)
  if (!is_glm(.subset2(fit, "family"))) {
    abort("unsupported", "`", name, "` is not from a generalized linear model, and this is for those only.")
  }
  fit
}

check_no_dots <- function(...) {
  if (...length() > 0L) {
    names <- ...names() %||% character(...length())
    abort_input("Unknown argument: ", named(ifelse(nzchar(names), names, "...")), ".")
  }
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("unsupported", purpose, " needs the package ", package, ". Install it first.")
  }
}

# Other packages send these to every model, and they change no number.
harmless_arguments <- c("verbose", "quiet")

printing_arguments <- setdiff(c(names(formals(print.default)), names(formals(print.data.frame))), "...")

# For a method, which cannot refuse what is in its `...`: warns of all there but the names `used`.
# It reads the `frame` of the method, so that no name among them can clash with one of its own.
warn_unused <- function(used = NULL, frame = parent.frame()) {
  names <- dot_names(frame)
  if (length(names) > 0L) {
    is_used <- names %in% used | !is.na(pmatch(names, c(used, harmless_arguments), duplicates.ok = TRUE))
    warn_of_dots(which(!is_used), frame)
  }
}

# For a method that passes its `...` on to the function `to`. If that passes them on in turn, only
# our own arguments are known to be lost.
warn_not_passed <- function(to, frame = parent.frame()) {
  names <- dot_names(frame)
  is_open <- is.null(to) || any(startsWith(all.names(body(to)), ".."), "NextMethod" %in% all.names(body(to)))
  is_lost <- function(position) {
    name <- names[[position]]
    if (name %in% c("method", "ci_method") && identical(dot_value(position, frame), "selective")) {
      return(TRUE)
    }
    is_taken <- !nzchar(name) || any(startsWith(c(if (!is.null(to)) names(formals(to)), harmless_arguments), name))
    # step() sends `trace` to add1() and drop1().
    !is_taken && (!is_open && name != "trace" || name %in% own_arguments)
  }
  warn_of_dots(Filter(is_lost, seq_along(names)), frame)
}

own_arguments <- c("average", "sigma", "control", "constraints", "ic", "n_best", "delta", "max_terms")

dot_names <- function(frame) eval(quote(...names() %||% character(...length())), frame)

# An argument that nothing uses need not have a value.
dot_value <- function(position, frame) tryCatch(eval(call("...elt", position), frame), error = function(error) NA)

warn_of_dots <- function(positions, frame) {
  asks_nothing <- function(value) is.null(value) || identical(value, "none")
  names <- dot_names(frame)[Filter(function(position) !asks_nothing(dot_value(position, frame)), positions)]
  warn_no_use(paste0(frame$.Generic %||% "This method", if (!is.null(frame$.Generic)) "()"), names)
}

warn_no_use <- function(who, names) {
  if (length(names) > 0L) {
    warn(
      c("unused", "input"), who, " has no use for ", named(ifelse(nzchar(names), names, "...")), ".",
      if (any(c("method", "ci_method", "sigma") %in% names)) {
        " To allow for the selection, use hglm_inference(), or `method = \"selective\"` in confint() or tidy()."
      },
      if ("average" %in% names) " Only predict() averages over the best models."
    )
  }
}
