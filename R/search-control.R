#' Limits and resources of a search
#'
#' @section Outlook:
#' The line of progress, and a fit that was stopped, say how far off a proof looks: minutes (up to
#' an hour), hours (up to three days), or out of reach. This is a rough guess from the gap and the
#' pace at which it has narrowed, and can be wrong by a class. "Out of reach" is not said in the
#' first ten seconds, and there is often no outlook under [k_max()], where the gap says little.
#'
#' The best model is usually found long before it is proven. While the gap is wide, up to half of
#' the time goes to looking for a better one. That share is measured by the clock, so the count of
#' nodes can vary between runs. With one thread and a `node_limit`, a search is repeatable, unless
#' it is distributed or reaches its `time_limit`. Its checkpoints then come after a count of nodes
#' that is guessed from the size of the problem, so `checkpoint_interval` is only rough.
#'
#' @section Memory:
#' If the solver cannot allocate memory, R ends. So a large problem's need is estimated first, from
#' its rows, columns, constraints, solver and threads. If that is more than is free, the error has
#' class `hglmfss_memory`. On Linux, what is free comes from the system, `ulimit` and the control groups
#' of a container or a batch job. `options(hglmfss.memory = bytes)` takes its place on any system,
#' and `Inf` switches the check off.
#'
#' The estimate allows for a long search and for nearly dependent columns, so most searches need
#' much less.
#'
#' @param threads A whole number: the threads to search with. A finished search gives the same
#'   model with any number.
#' @param time_limit A number: the seconds after which the search stops and returns the best
#'   model that it has found. `Inf` means no limit. With large data, up to a fifth of it is kept
#'   for the end. Reading the data and fitting that last model, or in [hglm_seq()] that of each size,
#'   cannot be cut short, and can add to it.
#' @param node_limit A whole number: the nodes after which it stops.
#' @param gap A number: stop once no model can be better by more than this, in units of the
#'   criterion. If more than the default is left, the status is `"gap_limit"`.
#' @param progress A logical: once a second, show the time, the nodes, the best value, the gap,
#'   when the best value last improved, and the outlook.
#' @param checkpoint `NULL`, or the path of a file to which the fit so far is written, for
#'   [hglm_resume()]. The file is replaced atomically, so it is whole even if R is killed.
#' @param checkpoint_interval A number: the seconds between two checkpoints.
#' @param distribute A logical: send batches of nodes to the workers of the current
#'   `future::plan()`, each with `threads` threads. See [hglm_resume()].
#' @return A list of class `hglm_control`.
#' @export
#' @examples
#' hglm_fss(mpg ~ ., data = mtcars, control = hglm_control(threads = 1, time_limit = 10))
hglm_control <- function(threads = getOption("hglmfss.threads", 2L), time_limit = 600,
                         node_limit = Inf, gap = 1e-6, progress = interactive(),
                         checkpoint = NULL, checkpoint_interval = 60, distribute = FALSE) {
  if (check_flag(distribute, "distribute")) check_installed("future", "`distribute = TRUE`")
  control <- list(
    threads = check_number(threads, "threads", 1, 256, whole = TRUE),
    time_limit = check_number(time_limit, "time_limit", 0),
    node_limit = check_number(node_limit, "node_limit", 0, whole = TRUE),
    gap = check_number(gap, "gap", 0),
    progress = check_flag(progress, "progress"),
    checkpoint = check_checkpoint_path(checkpoint),
    checkpoint_interval = check_number(checkpoint_interval, "checkpoint_interval", 0.05),
    distribute = distribute
  )
  class(control) <- "hglm_control"
  control
}

check_checkpoint_path <- function(path) {
  if (is.null(path)) {
    return(NULL)
  }
  if (!is_string(path) || !nzchar(path) || dir.exists(path)) {
    abort_input("`checkpoint` must be the path of a file, or NULL.")
  }
  if (!dir.exists(dirname(path)) || file.access(dirname(path), 2L) != 0L) {
    abort_input("`checkpoint` is in \"", dirname(path), "\", which is not a writable folder.")
  }
  path
}

# A plain list may use ROI's names.
as_control <- function(control) {
  if (inherits(control, "hglm_control")) {
    return(control)
  }
  if (!is.list(control) || length(control) != sum(nzchar(names(control)))) {
    abort_input("`control` must come from hglm_control(), or be a named list.")
  }
  from_roi <- c(verbose = "progress", max_time = "time_limit")
  is_from_roi <- names(control) %in% names(from_roi)
  names(control)[is_from_roi] <- from_roi[names(control)[is_from_roi]]
  if (is.numeric(control[["progress"]])) control$progress <- control$progress > 0
  is_known <- names(control) %in% names(formals(hglm_control))
  if (!all(is_known)) {
    warn(
      "input", "`control` has no use here for ", named(names(control)[!is_known]),
      ". See ?hglm_control for what it takes."
    )
  }
  do.call(hglm_control, control[is_known])
}
