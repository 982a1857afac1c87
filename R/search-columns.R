# A finished search, for a criterion that counts a model's columns where the solver counts their rank.
#
# That can only raise a value, and of models with one span the solver lists that with the fewest columns. So a
# list is long enough once its last value by rank is above the last that is wanted by columns.

priced_by_columns <- function(run, found) {
  wanted <- run$settings
  while (found$status == "optimal") {
    models <- found$models
    widths <- as.integer(colSums(models$selected))
    if (identical(run$settings, wanted) && all(widths == models$size)) break
    values <- models$value + run$spec$penalty[widths + 1L] - run$spec$penalty[models$size + 1L]
    worst <- min(c(sort(values), rep(Inf, wanted$n_best))[[wanted$n_best]], min(values) + wanted$delta)
    is_whole <- length(values) < run$settings$n_best && run$settings$delta == Inf
    if (is_whole || worst <= models$value[[length(values)]]) {
      models[c("value", "size")] <- list(values, widths)
      found$models <- take_each(models, utils::head(order(values)[sort(values) <= worst], wanted$n_best))
      found[c("design", "best")] <- refit_models(run$spec, take_each(found$models, 1L))[c("design", "best")]
      found$bound <- found$trace[nrow(found$trace), c("objective", "bound")] <- min(values)
      break
    }
    run$settings[c("n_best", "delta")] <- list(4 * length(values) + 12, Inf)
    found <- search_slice(run, replace(found, c("models", "open"), list(NULL)), run$deadline - now())
    if (found$status == "interrupted") signal_interrupt()
  }
  found$models <- take_each(found$models, seq_len(min(length(found$models$value), wanted$n_best)))
  found
}
