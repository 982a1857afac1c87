# A model for a search that stopped early, fitted without the columns that it does not need.

# The columns that `columns` and the constraints call for, with whatever must go with those.
needed_columns <- function(spec, columns) {
  required <- function(rows) rows$column[rows$limit[rows$row] < 0]
  signs <- spec$sign_groups
  needed <- c(
    columns, required(spec$indicator_rows), required(spec$coefficient_rows), signs$column[signs$limit[signs$row] > 0]
  )
  first <- c(spec$together$first, spec$ties$first)
  second <- c(spec$together$second, spec$ties$second)
  rows <- spec$indicator_rows
  # Only a row with a negative factor can ask for a column.
  may_ask <- tabulate(as.integer(rows$row[rows$factor < 0]), length(rows$limit)) > 0L
  rows <- with_entries(rows, which(may_ask[rows$row]))
  repeat {
    is_needed <- tabulate(as.integer(needed), ncol(spec$x)) > 0L
    is_asking <- tabulate(as.integer(rows$row[rows$factor > 0 & is_needed[rows$column]]), length(rows$limit)) > 0L
    asked <- c(first[is_needed[second]], second[is_needed[first]], rows$column[rows$factor < 0 & is_asking[rows$row]])
    if (all(is_needed[asked])) {
      return(which(is_needed))
    }
    needed <- c(which(is_needed), asked)
  }
}

# All the `rows`, with only some of their `entries`.
with_entries <- function(rows, entries) {
  parts <- intersect(c("row", "column", "factor"), names(rows))
  replace(rows, parts, take_each(rows[parts], entries))
}

# Those of the `rows` that can be broken without the `excluded` ones of `count` columns.
rows_without <- function(rows, excluded, count) {
  if (length(rows$limit) == 0L) {
    return(rows)
  }
  is_live <- rows$factor > 0 & tabulate(excluded, count)[rows$column] == 0L
  is_kept <- rows$limit < 0 | tabulate(rows$row[is_live], length(rows$limit)) > 0L
  entries <- which(is_kept[rows$row])
  sparse_rows(cumsum(is_kept)[rows$row[entries]], rows$column[entries], rows$factor[entries], rows$limit[is_kept])
}

# What `search(spec)` finds without the columns that a model of these `columns` does not need.
search_narrowed <- function(run, columns, search) {
  spec <- run$spec
  is_kept <- seq_len(ncol(spec$x)) %in% needed_columns(spec, c(which(run$problem$assign == 0L), columns))
  spec$excluded <- which(!is_kept)
  spec$indicator_rows <- rows_without(spec$indicator_rows, spec$excluded, ncol(spec$x))
  groups <- spec$sign_groups
  # Zero is coherent with either sign.
  if (!is.null(groups)) spec$sign_groups <- with_entries(groups, which(is_kept[groups$column]))
  found <- search(spec)
  if (any(found$best$tight_signs)) {
    is_member <- is_kept[groups$column[order(groups$row)]]
    found$best$tight_signs <- replace(is_member, is_member, found$best$tight_signs)
  }
  # A column that is merged into none would pass for one that its ties bar.
  found$design$merged[!is_kept] <- max(found$design$merged, 0L) + seq_along(spec$excluded)
  found
}

# A search that stopped early may not have met the first model of hglm_step(), or any as good.
with_first_model <- function(run, found) {
  scope <- run$problem$settings[["scope"]]
  if (is.null(scope) || run$problem$settings$select != "terms") {
    return(found)
  }
  selected <- columns_of_terms(run$problem, scope$start)
  signs <- raw(length(run$spec$sign_groups$limit))
  start <- list(selected = selected, signs = signs, value = 0)
  first <- search_narrowed(run, which(selected), function(spec) refit_models(spec, start))
  if (is.null(first$best) || isTRUE(found$models$value[1L] <= first$models$value + 1e-6)) {
    return(found)
  }
  models <- first$models
  if (length(found$models$value) > 0L) models <- bind_each(models, found$models[names(models)])
  is_kept <- seq_along(models$value) <= run$settings$n_best & models$value <= models$value[[1L]] + run$settings$delta
  first$design[c("aliased", "separation")] <- found$design[c("aliased", "separation")]
  found[c("models", "best", "design")] <- list(take_each(models, is_kept), first$best, first$design)
  found$trace[nrow(found$trace), "objective"] <- first$models$value
  found
}

# The best model known, or the smallest, fitted without the columns that it does not need.
stopped_before_search <- function(run, earlier, status) {
  found <- search_narrowed(run, which(rowSums(earlier$models$selected %||% matrix(FALSE)) > 0), function(spec) {
    if (length(earlier$models$value) > 0L) {
      refit_models(spec, take_each(earlier$models, 1L))
    } else {
      read_search(checked(native_search(spec, list(node_limit = 0, describes = TRUE), NULL)), spec)
    }
  })
  found$design$aliased[] <- FALSE
  found[c("status", "bound", "nodes")] <- list(status, earlier$bound %||% -Inf, earlier$nodes %||% 0)
  if (length(earlier$models$value) > 0L) found$models <- earlier$models
  found["open"] <- list(earlier$open)
  found$trace <- found$trace[0L, , drop = FALSE]
  found
}
