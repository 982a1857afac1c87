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

search_classes <- c("hglm_fit", "hglm_cox_search")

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
  if (is_cox(.subset2(fit, "family"))) {
    abort("unsupported", "`", name, "` is from a Cox model, and this is for generalized linear models only.")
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
