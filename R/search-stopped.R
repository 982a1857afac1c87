# A model for a search that stopped early, fitted without the columns that it does not need.

# The columns that `columns` and the constraints call for, with whatever must go with those.
needed_columns <- function(spec, columns) {
  required <- function(rows) rows$column[rows$limit[rows$row] < 0]
  signs <- spec$sign_groups
  needed <- c(
    columns, required(spec$indicator_rows), required(spec$coefficient_rows),
    signs$column[signs$limit[signs$row] > 0], spec$ties$first, spec$ties$second
  )
  pairs <- spec$together
  rows <- spec$indicator_rows
  repeat {
    is_needed <- tabulate(as.integer(needed), ncol(spec$x)) > 0L
    is_asking <- tabulate(as.integer(rows$row[rows$factor > 0 & is_needed[rows$column]]), length(rows$limit)) > 0L
    more <- setdiff(c(
      pairs$first[pairs$second %in% needed], pairs$second[pairs$first %in% needed],
      rows$column[rows$factor < 0 & is_asking[rows$row]]
    ), needed)
    if (length(more) == 0L) {
      return(needed)
    }
    needed <- c(needed, more)
  }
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

# The spec of a `run` without the columns that a model of these `columns` does not need.
narrowed_spec <- function(run, columns) {
  spec <- run$spec
  spec$excluded <- setdiff(seq_len(ncol(spec$x)), needed_columns(spec, c(which(run$problem$assign == 0L), columns)))
  spec$indicator_rows <- rows_without(spec$indicator_rows, spec$excluded, ncol(spec$x))
  spec
}

# A search that stopped early may not have met the first model of hglm_step(), or any as good.
with_first_model <- function(run, found) {
  scope <- run$problem$settings[["scope"]]
  if (is.null(scope) || run$problem$settings$select != "terms") {
    return(found)
  }
  selected <- columns_of_terms(run$problem, scope$start)
  signs <- raw(length(run$spec$sign_groups$limit))
  first <- refit_models(narrowed_spec(run, which(selected)), list(selected = selected, signs = signs, value = 0))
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
  spec <- narrowed_spec(run, which(rowSums(earlier$models$selected %||% matrix(FALSE)) > 0))
  found <- if (length(earlier$models$value) > 0L) {
    refit_models(spec, take_each(earlier$models, 1L))
  } else {
    read_search(checked(native_search(spec, list(node_limit = 0, describes = TRUE), NULL)), spec)
  }
  found$design$aliased[] <- FALSE
  found[c("status", "bound", "nodes")] <- list(status, earlier$bound %||% -Inf, earlier$nodes %||% 0)
  if (length(earlier$models$value) > 0L) found$models <- earlier$models
  found["open"] <- list(earlier$open)
  found$trace <- found$trace[0L, , drop = FALSE]
  found
}
