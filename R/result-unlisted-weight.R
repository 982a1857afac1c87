# A bound on the weight of the models that a search did not list.

# No model outside the list has a criterion below this.
unlisted_floor <- function(fit) {
  values <- fit$models$value
  floor <- min(values[[1L]] + fit$settings$delta, if (length(values) >= fit$settings$n_best) values[[length(values)]])
  if (fit$search$status == "optimal") floor else min(floor, fit$search$bound)
}

# For each number of terms in `counts`, a criterion that no such model is below: none fits better
# than the model with every column, and each term costs a parameter unless a dependence saves it.
floors_by_count <- function(fit, counts) {
  spec <- solver_spec(problem_of(fit))
  full <- unpenalised_spec(spec)
  full[c("constant", "dispersion")] <- list(spec$constant, spec$dispersion)
  found <- tryCatch(
    refit_models(full, list(selected = rep(TRUE, ncol(spec$x)), value = 0)),
    hglmfss_error = function(error) NULL
  )
  best_fit <- if (is.null(found$best) || found$best$is_perfect) -.Machine$double.xmax else found$models$value[[1L]]
  saved <- length(fit$aliased) + length(spec$ties$first) + length(spec$coefficient_rows$limit)
  least_penalty <- rev(cummin(rev(spec$penalty)))
  ifelse(counts > spec$max_columns, Inf, best_fit + least_penalty[pmax(counts + spec$intercept - saved, 0) + 1L])
}

# The summed weight of `values`, where a model with the criterion `best` has 1.
weight_of <- function(values, best) sum(exp((best - values) / 2))

# At least the weight of all models. With `is_by_size` it is tighter, and costs a fit.
whole_weight <- function(fit, best, is_by_size = TRUE) {
  models <- kept_models(fit)
  is_in <- by_label(fit, models$selected)
  terms <- nrow(is_in)
  counts <- 0:terms
  listed <- colSums(is_in)[!duplicated(apply(is_in, 2L, which, simplify = FALSE))]
  unlisted <- choose(terms, counts) - tabulate(listed + 1L, terms + 1L)
  floors <- pmax(unlisted_floor(fit), if (is_by_size) floors_by_count(fit, counts) else -Inf)
  log_unlisted <- ifelse(is.finite(unlisted), log(unlisted), lchoose(terms, counts))
  weight_of(c(models$value, (floors - 2 * log_unlisted)[unlisted > 0]), best)
}

# The same search for a longer list, given about the time that the first took. NULL if it fails.
longer_list <- function(fit) {
  problem <- problem_of(fit)
  problem$settings[c("n_best", "delta")] <- list(min(max(256, 4 * length(fit$models$value)), 10000), Inf)
  control <- hglm_control(fit$control$threads, time_limit = max(1, fit$search$seconds), progress = FALSE)
  tryCatch(suppressMessages(suppressWarnings(solve_problem(problem, control, now()))), hglmfss_error = function(e) NULL)
}

# The share of all the weight that the listed models are proven to hold. It works no harder once that
# is above `enough`.
listed_share <- function(fit, enough = 1) {
  values <- kept_models(fit)$value
  best <- values[[1L]]
  held <- weight_of(values, best)
  share <- held / whole_weight(fit, best, is_by_size = FALSE)
  if (share <= enough) share <- held / whole_weight(fit, best)
  longer <- if (share <= enough && fit$search$status == "optimal") longer_list(fit)
  max(share, if (!is.null(longer)) held / whole_weight(longer, best))
}

announce_unlisted_weight <- function(fit) {
  share <- listed_share(fit, enough = 0.5)
  if (share <= 0.5) {
    warn(
      "partial_weights", "These weights are among the ", counted(length(kept_models(fit)$value), "model"),
      " kept, which may hold ", if (share < 0.01) "under 1" else c("as little as ", floor(100 * share)),
      "% of the weight of all models. ", if (fit$search$status != "optimal") "Finish the search with hglm_resume(). ",
      "Search again with a larger `n_best` or `delta` before you read them as the terms' importance."
    )
  }
}
