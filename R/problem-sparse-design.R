# A large model matrix that is mostly zero is built term by term, and never held whole.

# A model matrix with fewer values is always dense. A larger one is, unless this many of its rows
# show that the sparse form would halve it.
least_sparse_values <- 2^22
sampled_rows <- 256L

# design_matrix(), once its `columns` are known to fit in memory. A large `x` may be sparse.
affordable_design <- function(terms, coding, frame, contrasts, column_names, columns, family, solver) {
  rows <- nrow(frame)
  if (as.double(rows) * columns >= least_sparse_values && is_glm(family)) {
    meant <- in_fitted_units(with_meant_columns(frame), terms)
    # Steps of the golden ratio do not fall in with the period of a balanced design.
    sample <- frame_rows(meant, 1 + floor(rows * (seq_len(sampled_rows) * (sqrt(5) - 1) / 2) %% 1))
    design <- design_matrix(terms, coding, sample, contrasts, column_names, is_meant = TRUE)
    trial <- if (mean(design$x != 0, na.rm = TRUE) < 3 / 4) sparse_design(design, coding, sample)
    # model.matrix() has the last word on what the columns are.
    if (identical(as_dense(trial), design$x) && mean(sparsity_of(trial)$bytes) <= 4) {
      sparsity <- sparsity_of(trial)
      check_memory(rows, columns, family, solver, 1, besides = rows * sum(sparsity$bytes), sparsity = sparsity)
      design$x <- sparse_design(design, coding, meant)
      return(design)
    }
  }
  check_memory(rows, columns, family, solver, threads = 1, besides = 8 * rows * columns)
  design_matrix(terms, coding, frame, contrasts, column_names)
}

# `[` would spend its time on the rows' names.
frame_rows <- function(frame, rows) {
  taken <- lapply(frame, take_rows, rows)
  structure(taken, terms = attr(frame, "terms"), row.names = .set_row_names(length(rows)), class = "data.frame")
}

# The sparse model matrix of `frame`, with the columns and contrasts that `design` has.
sparse_design <- function(design, coding, frame) {
  ones <- list(rows = seq_len(nrow(frame)), values = NULL)
  term_columns <- function(term) {
    columns <- list(ones)
    for (index in if (term > 0L) which(coding[, term] > 0L)) {
      contrast <- design$contrasts[[names(frame)[[index]]]]
      multiply <- if (is.null(contrast)) {
        times_numbers(frame[[index]])
      } else {
        times_factor(frame[[index]], contrast, coding[index, term] == 1L)
      }
      # The earlier variables vary fastest.
      columns <- c(do.call(rbind, lapply(columns, multiply)))
    }
    lapply(columns, function(column) {
      list(rows = column$rows - 1L, values = as.double(if (!isTRUE(all(column$values == 1))) column$values))
    })
  }
  columns <- unlist(lapply(unique(design$assign), term_columns), recursive = FALSE)
  new_sparse(lapply(columns, `[[`, "rows"), lapply(columns, `[[`, "values"), nrow(frame), colnames(design$x))
}

# These give a function from a column to the list of its products with each column of a variable.
# Here a column has its `rows` counted from 1, and `values` that are NULL if all are 1.
times_numbers <- function(numbers) {
  function(column) {
    lapply(seq_len(NCOL(numbers)), function(j) {
      own <- if (is.matrix(numbers)) .subset(numbers, column$rows, j) else .subset(numbers, column$rows)
      values <- (column$values %||% 1) * as.double(own)
      is_listed <- values != 0
      list(rows = column$rows[is_listed], values = values[is_listed])
    })
  }
}

times_factor <- function(categories, contrast, is_contrasted) {
  if (is.logical(categories)) categories <- structure(categories + 1L, levels = c("FALSE", "TRUE"), class = "factor")
  attr(categories, "contrasts") <- contrast
  by_level <- unname(contrasts(categories, is_contrasted))
  levels_in <- lapply(seq_len(ncol(by_level)), function(j) which(by_level[, j] != 0))
  codes <- as.integer(categories)
  function(column) {
    is_whole <- length(column$rows) == length(codes)
    own <- if (is_whole) codes else codes[column$rows]
    places <- places_by_level(own, nrow(by_level))
    lapply(seq_along(levels_in), function(j) {
      levels <- levels_in[[j]]
      at <- if (length(levels) == 1L) places[[levels]] else sort(as.integer(unlist(places[levels], use.names = FALSE)))
      values <- column$values[at]
      if (any(by_level[levels, j] != 1)) values <- (values %||% 1) * by_level[own[at], j]
      list(rows = if (is_whole) at else column$rows[at], values = values)
    })
  }
}

# split() takes twice as long.
places_by_level <- function(codes, levels) {
  sorted <- order(codes, method = "radix")
  counts <- tabulate(codes, levels)
  Map(function(before, count) sorted[seq.int(before + 1L, length.out = count)], cumsum(counts) - counts, counts)
}
