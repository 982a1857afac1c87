# Cumulative link models: P(Y <= k) = F(threshold k - predictor). The family is made only from a fitted model.
#
# Its frame may have the matrix `(nominal)`, of columns whose effects differ by threshold.

# `thresholds` names their structure, as clm() does. polr() counts all its `levels` even if some are empty.
ordinal_family <- function(link, thresholds = "flexible", levels = NULL) {
  list(family = "ordinal", link = link, thresholds = thresholds, levels = levels)
}

# Columns that span `count` thresholds. Each basis has the rising sequence 1, 2, ... in its span.
threshold_basis <- function(structure, count) {
  mirrored <- (diag(count) - diag(count)[count:1, , drop = FALSE])[, seq_len(count %/% 2L), drop = FALSE]
  switch(structure,
    flexible = diag(count),
    equidistant = cbind(1, seq_len(count))[, seq_len(min(count, 2L)), drop = FALSE],
    symmetric = cbind(1, mirrored)
  )
}

read_categories <- function(frame, weights, family) {
  y <- as.integer(frame[[1L]])
  nominal <- frame[["(nominal)"]] %||% matrix(1, nrow(frame))
  independent <- qr(nominal[weights > 0, , drop = FALSE])
  nominal <- unname(nominal[, independent$pivot[seq_len(independent$rank)], drop = FALSE])
  used <- levels(frame[[1L]])[sort(unique(y[weights > 0]))]
  family$empty <- setdiff(family[["levels"]], used)
  count <- length(used) + length(family$empty) - 1L
  family$own_parameters <- ncol(nominal) * ncol(threshold_basis(family$thresholds, max(count, 1L)))
  list(y = as.double(y), weights = weights, trials = weights, times = list(nominal = nominal), family = family)
}

# The `ends` of each row's category, among the `categories` that have weight. In the limit the others take none.
category_ends <- function(y, nominal, categories, family) {
  count <- length(categories) - 1L
  basis <- threshold_basis(family$thresholds, count)
  place <- match(y, categories)
  end <- function(threshold) {
    own <- basis[pmin(pmax(threshold, 1L), count), , drop = FALSE]
    nominal[, rep(seq_len(ncol(nominal)), each = ncol(own)), drop = FALSE] * c(own)
  }
  list(
    lower = end(place - 1L), upper = end(place), lower_offset = ifelse(place == 1L, -Inf, 0),
    upper_offset = ifelse(place > count, Inf, 0), is_exact = logical(length(y)),
    start = c(qr.coef(qr(basis), 2 * seq_len(count) / (count + 1) - 1), double((ncol(nominal) - 1L) * ncol(basis)))
  )
}

ordinal_distribution <- list(
  matches = function(name) name == "ordinal",
  links = c(
    logit = "interval_logistic", probit = "interval_normal", cloglog = "interval_minimum", loglog = "interval_maximum"
  ),
  has_unit_dispersion = TRUE,
  is_glm = FALSE,
  has_intercept = FALSE,
  read_frame = read_categories,
  check_varies = function(problem) check_not_constant(replace(problem, "offset", list(NULL))),
  for_solver = function(rows, family) {
    categories <- sort(unique(rows$y))
    list(ends = category_ends(rows$y, rows$times$nominal, categories, family), categories = categories)
  },
  constant = function(...) 0,
  has_frequencies = TRUE,
  sample_size = function(y, weights) sum(weights),
  row_deviance = function(y, weights, family) max(weights),
  own_names = function(spec, problem) paste("threshold", seq_along(spec$ends$start)),
  held_out_deviance = function(problem, rows, estimate, found, spec) {
    part <- problem_rows(problem, rows)
    if (!all(part$y %in% spec$categories)) {
      return(Inf)
    }
    ends <- category_ends(part$y, part$times$nominal, spec$categories, problem$family)
    interval_deviance(ends, found, row_products(part$x, estimate$beta) + (part$offset %||% 0), part$weights, spec)
  },
  stacked_rows = function(problem) 5 * length(problem$y)
)
