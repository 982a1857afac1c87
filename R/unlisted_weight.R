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

# The share of all the weight that the listed models are proven to hold. It stops at `enough`.
listed_share <- function(fit, enough = 1) {
  models <- kept_models(fit)
  is_in <- unique(by_label(fit, models$selected), MARGIN = 2L)
  counts <- 0:nrow(is_in)
  unlisted <- pmax(choose(nrow(is_in), counts) - tabulate(colSums(is_in) + 1L, length(counts)), 0)
  log_unlisted <- ifelse(is.finite(unlisted), log(unlisted), lchoose(nrow(is_in), counts))
  share <- function(floors) {
    held <- sum(exp((models$value[[1L]] - models$value) / 2))
    held / (held + sum(exp(log_unlisted + (models$value[[1L]] - floors) / 2)[unlisted > 0]))
  }
  floor <- unlisted_floor(fit)
  if (share(floor) > enough) share(floor) else share(pmax(floor, floors_by_count(fit, counts)))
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
