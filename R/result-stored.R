# Stored fits and checkpoints: their format, and the checks that they are whole.

abort_damaged <- function(...) {
  abort("state", "The stored search cannot be used: ", ..., ". Start the search again.")
}

# Brings a stored fit to the current format.
upgrade_fit <- function(fit) {
  version <- fit$format_version
  if (!is_number(version) || version < 1L) abort_damaged("it has no format version")
  if (version > format_version) {
    abort(
      "state", "This fit has format ", version, ", and this version of hglmfss reads formats up to ",
      format_version, ". Update the package."
    )
  }
  if (version == 1L) fit <- from_format_1(fit)
  if (version <= 2L) from_format_2(fit) else fit
}

# Format 2 adds what ties bar and chain, which is not known of an earlier fit, and its open nodes
# come from bounds that carry their error.
from_format_1 <- function(fit) {
  fit[c("barred", "chained", "format_version")] <- list(character(), list(), 2L)
  if (is.list(fit$search$state)) fit$search$state$is_unchecked <- TRUE
  fit
}

# In format 3 a result of hglm_step() shares its frame with the search, and a coding can be `by_either`. The frame
# of a Cox model holds each strata() of its own, and tells an `(id)` from a `(cluster)`.
from_format_2 <- function(fit) {
  fit$format_version <- 3L
  frame <- fit$model
  call <- fit$call[["object"]]
  if (is_glm(fit$family) || !is.data.frame(frame)) {
    return(fit)
  }
  env <- with_survival(environment(fit$terms))
  response <- frame_for(structure(subset_terms(fit$terms, integer()), .Environment = env), frame)
  rows <- rows_in_data(response, fit$data, call$subset)
  # What cannot be read again has the codes that were searched.
  column <- function(expression, otherwise) {
    values <- if (!is.null(rows)) value_in(expression, fit$data, env)
    if (NROW(values) >= max(rows, 1L)) values[rows] else otherwise
  }
  for (label in fit$family$strata) frame[[held_name(label)]] <- column(str2lang(label), factor(frame[["(strata)"]]))
  if (!is.null(call$id)) frame[["(id)"]] <- as_codes(column(call$id, frame[["(cluster)"]]))
  if (is.null(call$cluster)) frame[["(cluster)"]] <- NULL
  fit$model <- frame
  fit
}

# The bytes are the same on every platform, once the header with R's version is left off.
checksum_of <- function(value) native_checksum(serialize(value, NULL, version = 2L)[-(1:14)])

state_checksum <- function(open, models) {
  checksum_of(unname(lapply(c(open, models[c("selected", "signs", "value")]), as.vector)))
}

# A few sums of the problem. They allow for the last digits to differ between machines.
fingerprint <- function(spec) {
  wave <- cos(seq_along(spec$weights))
  rules <- spec[c("together", "ties", "indicator_rows", "coefficient_rows", "sign_groups")]
  times <- if (!is.null(spec[["exit"]])) matrix(c(rank(c(spec$entry, spec$exit)), spec$stratum), length(wave))
  ends <- do.call(cbind, spec[["ends"]][c("lower", "upper", "lower_offset", "upper_offset")] %||% list())
  times <- cbind(times, if (!is.null(ends)) atan(ends), spec[["class_offsets"]])
  c(
    shared(spec, "products", TRUE, column_products(spec$x, wave)),
    crossprod(wave, cbind(spec$y, spec$weights, spec$offset, times)),
    sum(spec$penalty[is.finite(spec$penalty)]), spec$max_columns,
    vapply(rules, function(rule) sum(abs(as.double(unlist(rule, use.names = FALSE)))), 0, USE.NAMES = FALSE)
  )
}

# In `open`, `choices` has a byte for each column of each node: 0 for free, 1 for in, 2 and 3 for
# out. `signs` has one for each sign group: 0 for open, 1 for positive, 2 for negative. `sizes` has
# the least and the greatest size that matter, and `bounds` a lower bound on the criterion.
# If theta is estimated, `knots` has the one at which each node is searched, and what is added to
# its deviance there. Both are NaN for a node that stands for every theta.
new_state <- function(found, spec) {
  list(
    open = found$open, checksum = state_checksum(found$open, found$models), fingerprint = fingerprint(spec),
    is_unchecked = found$is_unchecked
  )
}

# The search so far, from what a fit stores.
search_of <- function(fit) {
  state <- fit$search$state
  if (!identical(fit$search$status, "optimal")) {
    is_whole <- is.list(state) && is.list(fit$models) && is.data.frame(fit$model) &&
      identical(state$checksum, state_checksum(state$open, fit$models))
    if (!is_whole) abort_damaged("its open nodes are missing or damaged")
  }
  c(
    fit$search[c("status", "bound", "nodes", "seconds", "trace")],
    list(suspects = lapply(fit$search$suspects, match, names(fit$coefficients))),
    list(models = fit$models, open = state$open, fingerprint = state$fingerprint, is_unchecked = state$is_unchecked)
  )
}

check_same_problem <- function(earlier, spec) {
  now <- fingerprint(spec)
  then <- earlier$fingerprint
  if (length(now) != length(then) || any(abs(now - then) > 1e-9 * (abs(then) + 1e-3))) {
    abort_damaged("its data or settings are not those that were searched")
  }
}

# The `earlier` search, as far as it can be built on. One of format 1 may have pruned by a bound
# that rounding had spoilt, or against a model that does not stand. Its tree is then searched again.
vetted_search <- function(earlier, run) {
  check_same_problem(earlier, run$spec)
  if (!isTRUE(earlier$is_unchecked)) {
    return(earlier)
  }
  refitted <- refit_models(run$spec, earlier$models, run$settings[c("n_best", "delta")])
  values <- refitted$models$value
  stands <- length(values) == length(earlier$models$value) &&
    all(values <= earlier$models$value + 1e-5 + 1e-11 * abs(values))
  if (!stands || !refitted$design$is_benign) earlier[c("open", "bound")] <- list(NULL, -Inf)
  earlier[c("models", "is_unchecked")] <- list(refitted$models, NULL)
  earlier
}

read_checkpoint <- function(path) {
  if (!file.exists(path)) abort("state", "There is no checkpoint at \"", path, "\".")
  unreadable <- function(condition) abort_damaged("\"", path, "\" is damaged (", conditionMessage(condition), ")")
  fit <- tryCatch(readRDS(path), error = identity, warning = identity)
  if (inherits(fit, "condition")) unreadable(fit)
  if (!inherits(fit, search_classes)) abort_damaged("\"", path, "\" does not hold a fit")
  upgrade_fit(fit)
}

# The fit so far, which is also written if there is a checkpoint.
checkpointed_fit <- function(run, found) {
  fit <- fit_from_search(run$problem, run$spec, found, run$control)
  path <- run$control$checkpoint
  if (!is.null(path)) {
    # Renaming within a folder is atomic, so the file is always one whole checkpoint or another.
    partial <- paste0(path, ".partial")
    on.exit(unlink(partial))
    failed <- function(condition) conditionMessage(condition)
    outcome <- tryCatch(is.null(saveRDS(fit, partial)) && file.rename(partial, path), error = failed, warning = failed)
    if (!isTRUE(outcome)) warn("state", "The checkpoint \"", path, "\" could not be written: ", outcome, ".")
  }
  fit
}
