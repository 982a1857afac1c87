# The constraints that hold with equality in a model.

# The rows of the constraints that hold with equality, and the members of sign groups at their limit.
binding_rows <- function(spec, best) {
  rows <- spec$coefficient_rows
  tight <- which(best$tight_rows)
  is_entry <- rows$row %in% tight
  binding <- sparse_rows(
    match(rows$row[is_entry], tight), rows$column[is_entry], rows$factor[is_entry],
    rows$limit[tight]
  )
  binding$source <- as.integer(rows$source[tight])
  if (!any(best$tight_signs)) {
    return(binding)
  }
  groups <- spec$sign_groups
  members <- order(groups$row)[best$tight_signs]
  members <- members[!duplicated(groups$source[groups$row[members]] * ncol(spec$x) + groups$column[members])]
  # The side of a margin is not known here, so only a limit of zero is given.
  at_limit <- single_rows(groups$column[members], 1, ifelse(groups$limit[groups$row[members]] == 0, 0, NA))
  join_parts(binding, c(at_limit, list(source = groups$source[groups$row[members]])))
}

describe_binding <- function(binding, names, constraints) {
  if (length(binding$row) == 0L) {
    return(list(constraint = character(), column = character()))
  }
  source <- binding$source[binding$row]
  is_new <- !duplicated(source * length(names) + binding$column)
  labels <- c("big_m", if (any(source > 0L)) format(constraints))
  list(constraint = labels[source[is_new] + 1L], column = names[binding$column[is_new]])
}

# The constraints on the indicators that hold with equality, and the columns that they hold back.
describe_limiting <- function(spec, selected, problem) {
  constraints <- problem$settings$constraints
  rows <- spec$indicator_rows
  names <- names(selected)
  selected <- unname(selected)
  held <- list(row = integer(), column = integer(), source = rows$source)
  if (any(rows$source > 0L)) {
    taken <- which(selected[rows$column])
    activity <- double(length(rows$limit))
    activity[unique.default(rows$row[taken])] <- rowsum(rows$factor[taken], rows$row[taken], reorder = FALSE)
    is_tight <- activity > rows$limit - 1e-9 & rows$source > 0L
    is_held <- is_tight[rows$row] & (rows$factor < 0) == selected[rows$column]
    held[c("row", "column")] <- take_each(rows[c("row", "column")], is_held)
  }
  limiting <- describe_binding(held, names, constraints)
  left <- names[!selected]
  if (length(left) > 0L && sum(selected) - problem$intercept == spec$max_columns) {
    limiting <- bind_each(limiting, list(rep(paste0("k_max(", spec$max_columns, ")"), length(left)), left))
  }
  limiting
}
