#' Continue a search that has stopped
#'
#' A search that ends at a limit or by Ctrl-C keeps its open nodes in the fit, as plain data.
#' `hglm_resume()` searches those nodes alone, in this R process or any other, and ends with the
#' model that an unbroken search would have found.
#'
#' After Ctrl-C, the interrupt goes on as usual, and `hglm_last_fit()` has the fit so far. So does
#' the `fit` element of the interrupt condition. With `hglm_control(checkpoint = path)`, the fit so
#' far is also written to a file at intervals and at the end, so a crash loses one interval at most.
#'
#' A search stored by version 0.1.0 keeps its models. If one of them does not stand, or its data have
#' near copies or extreme values, its tree is searched again from the start.
#'
#' @section Many machines:
#' With `hglm_control(distribute = TRUE)`, batches of open nodes go out as futures under the current
#' `future::plan()`. Each worker needs hglmfss installed. It searches for a time slice, of up to
#' `getOption("hglmfss.slice", 5)` seconds, and hands back its best models and unfinished nodes.
#' Raise the slice if futures are slow to start, as on a batch scheduler. A batch whose worker
#' fails is searched again, with a warning. If futures keep failing, the search ends in this
#' process. `vignette("benchmarks")` says how far it scales.
#'
#' @param fit A fit, a result of [hglm_step()], or the path of a checkpoint. A damaged one, or one
#'   from a newer version of the package, is an error of class `hglmfss_state`.
#' @param control A list from [hglm_control()]. Its limits are for this call alone.
#' @return A fit, whose `nodes` and `seconds` are the totals. A result of `hglm_step()` gives another
#'   of its class, but its checkpoint and `hglm_last_fit()` hold the search's own fit.
#'   `hglm_last_fit()` returns `NULL` if there has been no interrupt, or if the last came before any
#'   model was found.
#' @export
#' @examples
#' partial <- suppressWarnings(
#'   hglm_fss(mpg ~ .^2, data = mtcars[1:7], control = hglm_control(node_limit = 5))
#' )
#' partial$search$gap
#' hglm_resume(partial)
#' hglm_last_fit()
hglm_resume <- function(fit, control = hglm_control()) {
  started <- now()
  given <- fit
  fit <- if (is_string(fit)) read_checkpoint(fit) else check_search(fit)
  control <- as_control(control)
  if (identical(fit$search$status, "optimal")) {
    return(if (is_step_result(given)) given else fit)
  }
  earlier <- search_of(fit)
  problem <- problem_of(fit, fit$settings)
  # An earlier version may have searched columns that are not R's for every submodel.
  resumed <- solve_problem(problem, control, started, if (identical(problem$coding, fit$coding)) earlier)
  resumed$k_max <- fit$k_max
  if (is_step_result(given)) step_result_like(given, resumed, parent.frame()) else resumed
}

#' @rdname hglm_resume
#' @export
hglm_last_fit <- function() remembered$fit
