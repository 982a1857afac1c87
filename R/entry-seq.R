#' The best model of every size
#'
#' Finds the most likely model with at most `k` columns, for each `k`. The sizes share one
#' factorisation of the design and one fit of the full model, and each starts from the winner of
#' the size before. The time limit is for all of them together, and up to half of it is kept for
#' making their fits. Where the `qr` and `effects` of all would take more than 256 MB, each fit
#' computes its own when they are read.
#'
#' A model has no column that a constraint holds at zero, unless one requires it. So where more room
#' does not help, a size has the model of the size before, and `print()` shows that model once.
#'
#' @inheritParams hglm
#' @param k_seq Whole numbers: the sizes. The default is 1 to the number of columns, and then 0,
#'   so that element `k` has size `k`. Default sizes that the constraints rule out are skipped.
#' @param parallel A logical, accepted for holiglm's scripts. `control` sets the threads.
#' @return A list of fits of class `hglmfss_seq`, named by size. `as.data.frame()` and `print()`
#'   give the deviance and the criteria of each, and [plot()][plot.hglmfss_seq] draws them.
#' @export
#' @examples
#' fits <- hglm_seq(formula = mpg ~ ., data = mtcars)
#' fits
#' coef(fits[["3"]])
hglm_seq <- function(k_seq, formula, family = gaussian(), data, constraints = NULL, weights = NULL,
                     scaler = c("auto", "center_standardization", "center_minmax", "standardization", "minmax", "off"),
                     big_m = "auto", solver = "auto", control = list(),
                     object_size = c("normal", "big"), parallel = FALSE) {
  started <- now()
  call <- match.call()
  check_flag(parallel, "parallel")
  is_big <- check_choice(object_size, "object_size", c("normal", "big")) == "big"
  if (!missing(k_seq) && inherits(k_seq, "formula")) {
    abort_input("The first argument is `k_seq`. Write hglm_seq(formula = ", deparse1(k_seq), ", ...).")
  }
  source <- read_source(mget(given_among(call, c("formula", "family", "data"))), call, parent.frame())
  model <- with_settings(new_model(source, scaler, NULL), constraints, big_m, solver)
  # As in holiglm, the sizes take the place of a k_max() on the columns.
  is_kept <- function(constraint) constraint$kind != "k_max" || counts_terms(constraint)
  others <- Filter(is_kept, unclass(model$settings$constraints))
  model$settings$constraints <- as_constraints(others)
  width <- sum(model$assign > 0L)
  is_default <- missing(k_seq)
  sizes <- if (is_default) c(seq_len(width), 0L) else check_sizes(k_seq, width)
  control <- as_control(control)
  spec <- solver_spec(model, started + control$time_limit)
  searches <- search_sizes(model, spec, sizes, control, started)
  is_feasible <- vapply(searches, function(found) found$status != "infeasible", NA)
  kept <- if (is_default && any(is_feasible)) which(is_feasible) else seq_along(sizes)
  is_vast <- nrow(model$x) * sum(sizes[kept] + 1) > most_dense_values
  spec$shared <- list2env(list(defers = is_vast && searches[[1L]]$design$is_benign), parent = emptyenv())
  fits <- lapply(kept, function(index) fit_of_size(model, spec, searches[[index]], sizes[[index]], control, is_big))
  announce_each(structure(fits, names = sizes[kept], class = "hglmfss_seq"))
}

check_sizes <- function(sizes, width) {
  if (!is.numeric(sizes) || length(sizes) == 0L || !all(sizes %in% 0:width)) {
    abort_input("`k_seq` must be whole numbers from 0 to ", width, ", the number of columns.")
  }
  as.integer(sizes)
}

# One search for each of `sizes`.
search_sizes <- function(problem, spec, sizes, control, started) {
  if (control$distribute || !is.null(control$checkpoint)) {
    abort_input("`distribute` and `checkpoint` are for a single search. Use hglm() with k_max().")
  }
  check_search_memory(problem, control, spec)
  on.exit(end_progress_line())
  rising <- sort(unique(sizes))
  settings <- c(search_settings(problem$settings, control), list(
    widths = rising, node_limit = control$node_limit, progress = progress_line(control),
    seconds = started + control$time_limit - min(seconds_for_fits(problem, sizes), control$time_limit / 2) - now()
  ))
  result <- checked(native_search(spec, settings, NULL))
  seconds <- now() - started
  lapply(match(sizes, rising), function(index) c(read_search(result, spec, index), seconds = seconds))
}

# About the time that it takes to make the fit of each size, from the size of the problem alone.
seconds_for_fits <- function(problem, sizes) {
  factorised <- if (is_least_squares(problem$family)) 0 else sizes
  sum(2e-3 + 2e-10 * nrow(problem$x) * (factorised + 20)^2 + 5e-10 * sizes^3)
}

fit_of_size <- function(model, spec, found, size, control, is_big) {
  model$settings$constraints <- c(model$settings$constraints, k_max(size))
  spec$max_columns <- as.double(size)
  check_has_model(found, model)
  call <- model$origin$call
  call[[1L]] <- quote(hglm)
  limit <- call("k_max", size)
  call$constraints <- if (is.null(call$constraints)) limit else call("c", call$constraints, limit)
  model$origin$call <- call[!names(call) %in% c("k_seq", "parallel")]
  fit <- fit_from_search(model, spec, found, control)
  fit$k_max <- size
  if (is_big) fit$hglm_model <- public_model(model)
  fit
}

# Raises each kind of condition once, for the smallest size that has it.
announce_each <- function(fits) {
  sizes <- as.integer(names(fits))
  seen <- list()
  for (index in order(sizes)) {
    keep <- function(condition) {
      kind <- paste(class(condition), collapse = " ")
      seen[[kind]] <<- list(first = seen[[kind]]$first %||% condition, sizes = c(seen[[kind]]$sizes, sizes[[index]]))
      tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
    }
    withCallingHandlers(announce(fits[[index]]), hglmfss_warning = keep, hglmfss_message = keep)
  }
  for (kind in seen) {
    condition <- kind$first
    condition$message <- paste0("At size ", listed(kind$sizes), ". For the first: ", condition$message)
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  fits
}

#' @export
as.data.frame.hglmfss_seq <- function(x, ...) {
  # data.frame() sends these.
  warn_unused(c("optional", if (!isTRUE(list(...)[["stringsAsFactors"]])) "stringsAsFactors"))
  fits <- unclass(x)[order(as.integer(names(x)))]
  each <- function(read, type = 0) vapply(fits, read, type, USE.NAMES = FALSE)
  criterion <- function(ic) {
    each(function(fit) {
      intercept <- any(fit$assign == 0L)
      penalty <- penalty_of(ic, fit$size, nobs(fit), sum(fit$assign > 0L), intercept, family_of(fit))
      penalty + fit$aic - 2 * (fit$size + other_parameters(family_of(fit)))
    })
  }
  data.frame(
    k_max = each(function(fit) fit$k_max, 0L), deviance = each(deviance),
    sapply(c("AIC", "AICc", "BIC", "HQC", "EBIC"), criterion, simplify = FALSE),
    status = each(function(fit) fit$search$status, ""),
    terms = each(function(fit) model_label(fit, acoef(fit)), "")
  )
}

#' @export
print.hglmfss_seq <- function(x, digits = max(3L, getOption("digits") - 2L), ...) {
  warn_unused(printing_arguments)
  table <- as.data.frame(x)
  shown <- table
  shown$terms <- legible(shown$terms)
  if (all(table$status == "optimal")) {
    cat("The best model of each size, each proven:\n")
    shown$status <- NULL
  } else {
    cat("The best model found of each size:\n")
  }
  is_repeat <- duplicated(table[c("terms", "status")])
  shown <- shown[!is_repeat, ]
  is_long <- nchar(shown$terms) > 28L
  shown$terms <- format(ifelse(is_long, paste0(strtrim(shown$terms, 25L), "..."), shown$terms))
  print(shown, digits = digits, row.names = FALSE, ...)
  if (any(is_repeat)) {
    paragraph(
      "Not shown, as more room changes nothing: k_max ", listed(table$k_max[is_repeat], Inf), "."
    )
  }
  invisible(table)
}
