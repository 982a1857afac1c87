#' Errors, warnings and messages
#'
#' Every condition has a class, so that `tryCatch()` and `withCallingHandlers()` can tell them
#' apart. Each also has the class `hglmfss_error`, `hglmfss_warning` or `hglmfss_message`.
#'
#' | Class | Raised as | Cause |
#' |---|---|---|
#' | `hglmfss_input` | error, warning | Data or an argument that cannot be used, or looks misread. |
#' | `hglmfss_unused` | warning | A method has no use for an argument. It is an `hglmfss_input` too. |
#' | `hglmfss_infeasible` | error | No model satisfies the constraints. |
#' | `hglmfss_separation` | all three | See [check_separation()]. |
#' | `hglmfss_not_optimal` | warning, error | The search ended before its proof did. |
#' | `hglmfss_no_model` | error | It ended before any feasible model was found. |
#' | `hglmfss_truncated` | warning | More models lie within `delta` than `n_best` allows. |
#' | `hglmfss_partial_weights` | warning | The models of [term_weights()] may hold half of the weight or less. |
#' | `hglmfss_clamped` | warning | R's link clamps the mean of a row, so `glm()` has another likelihood. |
#' | `hglmfss_weights` | warning | R's likelihood takes the weights as counts of rows. See [hglm_fss()]. |
#' | `hglmfss_big_m` | warning | A numeric `big_m` binds. |
#' | `hglmfss_unsupported` | error | The fit or the solver has no such form. |
#' | `hglmfss_state` | error, warning | A stored search is damaged, too new, or cannot be written. |
#' | `hglmfss_worker` | warning | A worker of a distributed search failed. |
#' | `hglmfss_resample` | warning | Some resamples of [hglm_stability()] had trouble. |
#' | `hglmfss_numerical` | error, warning | Rounding error left a question open. |
#' | `hglmfss_not_estimable` | warning | The data do not determine a prediction. |
#' | `hglmfss_proof` | message | What [hglm_step()] selected, and whether it is proven. |
#' | `hglmfss_memory` | error | The search may need more memory than is free. See [hglm_control()]. |
#' | `hglmfss_note` | message | Rows were dropped, `.` was expanded, theta is infinite, or an interval is long. |
#' | `hglmfss_internal` | error | A bug in the package. |
#' @name conditions
#' @examples
#' tryCatch(
#'   hglm_fss(mpg ~ ., data = mtcars, constraints = c(include(c("wt", "hp")), k_max(1))),
#'   hglmfss_infeasible = conditionMessage
#' )
NULL

new_condition <- function(class, kind, parts) {
  structure(
    class = c(paste0("hglmfss_", c(class, kind)), kind, "condition"),
    list(message = paste(legible(as.character(parts)), collapse = ""), call = NULL)
  )
}

abort <- function(class, ...) stop(new_condition(class, "error", c(...)))

abort_input <- function(...) abort("input", ...)

warn <- function(class, ...) warning(new_condition(class, "warning", c(...)))

inform <- function(class, ...) message(new_condition(class, "message", c(..., "\n")))

# Turns an error from R's own code into one of ours.
with_input_errors <- function(code, ...) {
  withCallingHandlers(code, error = function(error) {
    if (!inherits(error, "hglmfss_error")) abort_input(..., conditionMessage(error), ".")
  })
}

listed <- function(items, most = 12L, last = " and ") {
  count <- length(items)
  if (count > most) {
    return(paste0(paste(items[seq_len(most)], collapse = ", "), " and ", count - most, " more"))
  }
  if (count < 2L) items else paste0(paste(items[-count], collapse = ", "), last, items[count])
}

unquoted <- function(names) gsub("`", "", legible(names), fixed = TRUE)

named <- function(names, ...) listed(paste0("`", unquoted(names), "`"), ...)

quoted <- function(values, ...) listed(paste0("\"", values, "\""), ...)

counted <- function(count, noun) {
  paste0(format(count, big.mark = ",", scientific = FALSE), " ", noun, if (count != 1) "s")
}

# The value of an `expression` of the user's, or of R's own code on the user's data. NULL if it has none
# there. It leaves no trace, and R's time limit and our own bugs still get through.
value_in <- function(expression, ...) {
  none <- function(error) if (is_time_limit(error) || inherits(error, "hglmfss_internal")) stop(error)
  keeping_seed(tryCatch(suppressMessages(suppressWarnings(eval(expression, ...))), error = none))
}

is_time_limit <- function(error) {
  conditionMessage(error) %in% gettext(c("reached elapsed time limit", "reached CPU time limit"), domain = "R")
}
