# A large model matrix that is mostly zero, held by its other entries.
#
# For each column, `rows` has those in which it is not zero, in order and counted from 0 as the
# solver does. `values` has its values there, or nothing if all are 1. dim() and dimnames() work as
# for a matrix, and `[` gives a plain one. The functions here take either form.

# Columns of a sparse matrix that have more values than this are not made dense for a factorisation.
most_dense_values <- 2^25

new_sparse <- function(rows, values, count, names) {
  structure(list(rows = rows, values = values, count = count, names = names), class = "hglmfss_sparse")
}

is_sparse <- function(x) inherits(x, "hglmfss_sparse")

#' @export
dim.hglmfss_sparse <- function(x) c(x$count, length(x$rows))

#' @export
dimnames.hglmfss_sparse <- function(x) list(NULL, x$names)

#' @export
`[.hglmfss_sparse` <- function(x, i, j, drop = TRUE) {
  if (!missing(j)) x <- matrix_columns(x, j)
  if (!missing(i)) x <- matrix_rows(x, seq_len(nrow(x))[i])
  dense <- matrix(0, nrow(x), ncol(x), dimnames = dimnames(x))
  for (column in seq_len(ncol(x))) dense[x$rows[[column]] + 1L, column] <- listed_values(x, column)
  if (drop) drop(dense) else dense
}

as_dense <- function(x) if (is_sparse(x)) x[, , drop = FALSE] else x

listed_values <- function(x, column) {
  if (length(x$values[[column]]) > 0L) x$values[[column]] else rep(1, length(x$rows[[column]]))
}

matrix_columns <- function(x, columns) {
  if (!is_sparse(x)) {
    return(x[, columns, drop = FALSE])
  }
  if (is.character(columns)) columns <- match(columns, x$names)
  new_sparse(x$rows[columns], x$values[columns], x$count, x$names[columns])
}

# `rows` are positions, in any order and with any repeats.
matrix_rows <- function(x, rows) {
  if (!is_sparse(x)) {
    return(x[rows, , drop = FALSE])
  }
  places <- order(rows) - 1L
  copies <- tabulate(rows, nrow(x))
  first <- cumsum(copies) - copies + 1L
  for (column in seq_len(ncol(x))) {
    old <- x$rows[[column]] + 1L
    new <- places[sequence(copies[old], first[old])]
    sorted <- order(new)
    x$rows[[column]] <- new[sorted]
    if (length(x$values[[column]]) > 0L) x$values[[column]] <- rep(x$values[[column]], copies[old])[sorted]
  }
  x$count <- length(rows)
  x
}

# One number for each column, from all its values.
each_column <- function(x, summarise) {
  setNames(vapply(seq_len(ncol(x)), function(column) summarise(x[, column]), 0), colnames(x))
}

column_sums <- function(x) if (is_sparse(x)) vapply(x$values, sum, 0) + count_of_ones(x) else colSums(x)

count_of_ones <- function(x) lengths(x$rows) - lengths(x$values)

# `crossprod(values, x)`, as a vector.
column_products <- function(x, values) {
  if (!is_sparse(x)) {
    return(c(crossprod(values, x)))
  }
  vapply(seq_len(ncol(x)), function(j) c(crossprod(values[x$rows[[j]] + 1L], listed_values(x, j))), 0)
}

# `transform(x) %*% beta`, as a vector, for a `transform` that leaves zero as it is.
row_products <- function(x, beta, transform = identity) {
  if (!is_sparse(x)) {
    return(drop(transform(x) %*% beta))
  }
  products <- double(nrow(x))
  for (column in which(beta != 0)) {
    rows <- x$rows[[column]] + 1L
    products[rows] <- products[rows] + beta[[column]] * transform(listed_values(x, column))
  }
  products
}

# `x` with the ranks of `columns` in their place, up to a constant.
with_ranks <- function(x, columns, deadline = Inf) {
  for (column in columns) {
    if (now() > deadline) checked(list(failure = "time_limit"))
    values <- x[, column]
    ranks <- rank(values)
    if (is_sparse(x)) {
      x$values[[column]] <- ranks[x$rows[[column]] + 1L] - c(ranks[values == 0], 0)[[1L]]
    } else {
      x[, column] <- ranks
    }
  }
  x
}

is_too_tall <- function(x) is_sparse(x) && prod(dim(x)) > most_dense_values

# A plain matrix with the inner products of `cbind(x[, columns], response)` under `weights`, and no
# more rows than columns.
triangle_of <- function(x, weights, response = NULL, columns = seq_len(ncol(x))) {
  checked(native_triangle(list(x = x, columns = columns, weights = as.double(weights), response = response)))$triangle
}

# `x` as a plain matrix, or if that is too tall, one that stands for it in least squares.
condensed <- function(x) if (is_too_tall(x)) triangle_of(x, rep(1, nrow(x))) else as_dense(x)

# For each column of a sparse matrix, its `share` of entries, and the `bytes` that they take for each row.
sparsity_of <- function(x) {
  list(share = lengths(x$rows) / nrow(x), bytes = (4 * lengths(x$rows) + 8 * lengths(x$values)) / nrow(x))
}
