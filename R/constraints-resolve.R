# From constraints by name to rows by column.
#
# Each resolver returns some of `max_columns`, `together`, `ties`, `indicator_rows`,
# `coefficient_rows` and `sign_groups`. Rows are sparse, and say `sum(factor * x) <= limit`.

resolve_constraints <- function(problem, x, deadline) {
  settings <- problem$settings
  design <- list(
    x = x, assign = problem$assign, labels = attr(problem$terms, "term.labels"),
    aliases = problem$origin$aliases, by_terms = settings$select == "terms", deadline = deadline,
    is_core = is_core(problem)
  )
  resolved <- list(max_columns = as.double(ncol(x)))
  add <- function(parts, source) {
    for (name in names(parts)) resolved[[name]] <<- join_parts(resolved[[name]], parts[[name]], source)
  }
  if (design$by_terms) add(term_structure(problem), 0L)
  if (is.numeric(settings$big_m)) add(size_limits(which(design$assign > 0L), settings$big_m, design), 0L)
  for (index in seq_along(settings$constraints)) {
    constraint <- settings$constraints[[index]]
    add(resolver_of(constraint$kind)(constraint, design), index)
  }
  resolved
}

# `source` marks each row with the position of its constraint, or with 0 for `big_m`.
join_parts <- function(held, added, source) {
  if (!is.list(added)) {
    return(min(held, added))
  }
  if (!is.null(added$limit)) {
    added$row <- added$row + length(held$limit)
    added$source <- added$source %||% rep(source, length(added$limit))
  }
  if (is.null(held)) added else bind_each(held, added)
}

resolver_of <- function(kind) {
  switch(kind,
    k_max = resolve_k_max,
    group_sparsity = resolve_group_sparsity,
    requires = resolve_requires,
    include = resolve_include,
    group_inout = resolve_group_inout,
    group_equal = resolve_group_equal,
    lower = ,
    upper = resolve_bounds,
    linear = resolve_linear,
    sign_coherence = resolve_sign_coherence,
    rho_max = resolve_rho_max,
    pairwise_sign_coherence = resolve_sign_pairs,
    equal_magnitude = resolve_equal_magnitude,
    combined_constraint = resolve_combined
  )
}

selection_kinds <- c("k_max", "group_sparsity", "requires", "include", "group_inout", "rho_max")

# Whether it says only which columns may be in, and nothing of their coefficients.
is_on_selection <- function(constraint) {
  constraint$kind %in% selection_kinds || constraint$kind == "linear" && constraint$on_big_m
}

sparse_rows <- function(row, column, factor, limit) {
  list(
    row = as.integer(rep_len(row, length(column))), column = as.integer(column),
    factor = as.double(rep_len(factor, length(column))), limit = as.double(limit)
  )
}

pair_rows <- function(first, second, first_factor, second_factor, limit) {
  count <- length(first)
  factors <- c(rep_len(first_factor, count), rep_len(second_factor, count))
  sparse_rows(seq_len(count), c(first, second), factors, rep_len(limit, count))
}

single_rows <- function(columns, factor, limit) {
  sparse_rows(seq_along(columns), columns, factor, rep_len(limit, length(columns)))
}

column_spread <- function(x, columns) {
  spread <- double(ncol(x))
  for (column in unique.default(columns)) {
    values <- x[, column]
    spread[[column]] <- sqrt(sum((values - sum(values) / length(values))^2) / (length(values) - 1))
  }
  spread[columns]
}

# Terms enter whole, with their margins, and each block where R would give its columns.
term_structure <- function(problem) {
  unit <- problem$assign
  for (index in seq_along(problem$blocks)) unit[problem$blocks[[index]]$columns] <- -index
  columns <- order(match(unit, unit))
  later <- which(diff(unit[columns]) == 0L) + 1L
  parts <- list()
  if (length(later) > 0L) parts$together <- list(first = columns[later - 1L], second = columns[later])
  margins <- kept_margins(problem$terms, problem$settings)
  rows <- list()
  if (length(margins) > 0L) {
    rows <- list(pair_rows(match(margins[, "term"], unit), match(margins[, "margin"], unit), 1, -1, 0))
  }
  for (block in problem$blocks) {
    own <- block$columns[[1L]]
    term <- match(block$term, unit)
    covers <- lapply(block$covers, match, unit)
    uncovered <- function(set) sparse_rows(1L, c(term, own, set), c(1, rep(-1, 1L + length(set))), 0)
    covered <- function(choice) sparse_rows(1L, c(own, unique(choice)), 1, length(unique(choice)))
    choices <- asplit(unname(as.matrix(expand.grid(covers))), 1L)
    rows <- c(rows, list(pair_rows(own, term, 1, -1, 0)), lapply(unname(covers), uncovered), lapply(choices, covered))
  }
  parts$indicator_rows <- Reduce(function(held, added) join_parts(held, added, 0L), rows, NULL)
  parts
}

# Limits on the standardised coefficients of `columns`.
size_limits <- function(columns, big_m, design) {
  if (big_m < Inf) {
    spread <- column_spread(design$x, columns)
    columns <- columns[spread > 0]
    rows <- single_rows(c(columns, columns), rep(c(1, -1), each = length(columns)), big_m / spread[spread > 0])
    list(coefficient_rows = c(rows, list(source = integer(length(rows$limit)))))
  }
}

resolve_k_max <- function(constraint, design) {
  terms <- if (counts_terms(constraint)) columns_by_term(which(design$assign > 0L), design)
  if (all(lengths(terms) == 1L)) list(max_columns = constraint$k) else term_limit(terms, constraint, design)
}

resolve_group_sparsity <- function(constraint, design) {
  columns <- covariate_columns(constraint, design)
  if (counts_terms(constraint)) {
    return(term_limit(columns_by_term(columns, design), constraint, design))
  }
  list(indicator_rows = sparse_rows(1L, columns, 1, constraint$k))
}

max_term_limit_rows <- 5000L

# At most `k` of the `terms` are in if no choice of one column from each has more than `k` in.
term_limit <- function(terms, constraint, design) {
  if (constraint$k >= length(terms)) {
    return(NULL)
  }
  if (design$by_terms) terms <- lapply(terms, function(columns) columns[[which.max(design$is_core[columns])]])
  count <- prod(lengths(terms))
  if (count > max_term_limit_rows) {
    abort(
      "unsupported", format(constraint), " has too many factors or splines to count while single columns ",
      "are selected. Use hglm_fss() with `select = \"terms\"`, or count columns."
    )
  }
  choices <- unlist(expand.grid(terms, KEEP.OUT.ATTRS = FALSE), use.names = FALSE)
  list(indicator_rows = sparse_rows(seq_len(count), choices, 1, rep(constraint$k, count)))
}

resolve_requires <- function(constraint, design) {
  columns_of <- function(vars) {
    columns <- covariate_columns(constraint, design, vars)
    if (design$by_terms) columns[!duplicated(design$assign[columns])] else columns
  }
  pairs <- expand.grid(needing = columns_of(constraint$vars), needed = columns_of(constraint$needed))
  pairs <- pairs[pairs$needing != pairs$needed, ]
  list(indicator_rows = pair_rows(pairs$needing, pairs$needed, 1, -1, limit = 0))
}

resolve_include <- function(constraint, design) {
  list(indicator_rows = single_rows(covariate_columns(constraint, design), -1, -1))
}

chain <- function(columns) list(first = columns[-length(columns)], second = columns[-1L])

resolve_group_inout <- function(constraint, design) {
  list(together = chain(covariate_columns(constraint, design)))
}

resolve_group_equal <- function(constraint, design) {
  pairs <- chain(covariate_columns(constraint, design))
  count <- length(pairs$first)
  list(ties = c(pairs, list(ratio = rep(1, count), counts_once = logical(count))))
}

resolve_bounds <- function(constraint, design) {
  side <- if (constraint$kind == "lower") -1 else 1
  bounds <- spread_over_columns(side * constraint$kvars, design, constraint)
  if (any(bounds$values == -Inf)) {
    abort("infeasible", "No coefficient satisfies ", format(constraint), ".")
  }
  bounds <- take_each(bounds, bounds$values < Inf)
  list(coefficient_rows = single_rows(bounds$columns, side, bounds$values))
}

resolve_linear <- function(constraint, design) {
  factors <- rbind(constraint$L)
  places <- spread_over_columns(setNames(seq_len(ncol(factors)), colnames(factors)), design, constraint)
  dir <- rep_len(constraint$dir, nrow(factors))
  taken <- c(which(dir != ">="), which(dir != "<="))
  side <- rep(c(1, -1), c(sum(dir != ">="), sum(dir != "<=")))
  limit <- side * rep_len(constraint$rhs, nrow(factors))[taken]
  factors <- side * factors[taken, places$values, drop = FALSE]
  entries <- which(factors != 0, arr.ind = TRUE)
  rows <- sparse_rows(entries[, 1L], places$columns[entries[, 2L]], factors[entries], limit)
  if (constraint$on_big_m) list(indicator_rows = rows) else list(coefficient_rows = rows)
}

# `rows` has the sign of each member as its factor, and the margin as its limit.
sign_parts <- function(rows, constraint, design) {
  spread <- column_spread(design$x, rows$column)
  rows$factor <- rows$factor * ifelse(spread > 0, spread, 1)
  c(list(sign_groups = rows), size_limits(unique(rows$column), constraint$big_m %||% Inf, design))
}

resolve_sign_coherence <- function(constraint, design) {
  vars <- constraint$vars
  members <- if (is.numeric(vars) && !is.null(names(vars))) {
    spread_over_columns(sign(vars), design, constraint)
  } else {
    list(columns = find_columns(vars, design, constraint), values = 1)
  }
  sign_parts(sparse_rows(1L, members$columns, members$values, constraint$eps), constraint, design)
}
