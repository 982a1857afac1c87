# The calls into Rust. It reports failure as a value, which is raised here.

now <- function() .subset2(proc.time(), 3L)

# Rust has consumed the interrupt, or the error of setTimeLimit(), so it is signalled again as R
# would have signalled it.
signal_interrupt <- function(fit = NULL) {
  remembered$fit <- fit
  error <- native_pending_error()
  if (!is.null(error)) stop(error)
  signalCondition(structure(class = c("interrupt", "condition"), list(fit = fit)))
  invokeRestart("abort")
}

# Failures other than the `expected` ones are raised.
checked <- function(result, expected = character()) {
  failure <- result$failure
  if (is.null(failure) || failure %in% expected) {
    return(result)
  }
  switch(failure,
    interrupted = signal_interrupt(),
    time_limit = abort(
      "no_model", "The time limit ran out while the problem was being prepared. ",
      "Raise `time_limit` in hglm_control()."
    ),
    abort("internal", "The solver failed, which is a bug in hglmfss: ", result$message)
  )
}

# nolint start: object_usage_linter. The routines are registered when the library is loaded.
native_search <- function(spec, settings, start) .Call(wrap__search_models, spec, settings, start)

native_truncations <- function(quadratic, exact, settings) .Call(wrap__truncation_sets, quadratic, exact, settings)

native_ranges <- function(spec, settings) .Call(wrap__coefficient_ranges, spec, settings)

native_program <- function(spec, settings) .Call(wrap__conic_program, spec, settings)

native_pairs <- function(settings) .Call(wrap__correlation_pairs, settings)

native_qr <- function(settings) .Call(wrap__weighted_qr, settings)

native_triangle <- function(settings) .Call(wrap__weighted_triangle, settings)

native_checksum <- function(bytes) .Call(wrap__checksum, bytes)

native_pending_error <- function() .Call(wrap__pending_error)
# nolint end
