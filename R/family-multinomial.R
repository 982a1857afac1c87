# The multinomial logit, in which a column has a coefficient for each class but the first. The family is made
# only from a fitted model. An offset has a column for each class, or is the second class's.

multinomial_family <- list(family = "multinomial", link = "logit")

# Each row's `shares` of the classes, and their `offsets`, as `times`. A row of counts weighs their sum.
read_shares <- function(frame, weights, family) {
  response <- frame[[1L]]
  if (is.matrix(response)) {
    check_counts(response, names(frame)[[1L]])
    classes <- colnames(response) %||% as.character(seq_len(ncol(response)))
    weights <- weights * rowSums(response)
    shares <- unname(response / pmax(rowSums(response), .Machine$double.xmin))
  } else {
    response <- factor(response)
    classes <- levels(response)
    shares <- diag(length(classes))[as.integer(response), , drop = FALSE]
  }
  offsets <- unname(model.offset(frame) %||% 0)
  if (NCOL(offsets) == 1L) offsets <- cbind(0, matrix(offsets, nrow(shares), length(classes) - 1L))
  if (ncol(offsets) != length(classes)) abort_input("The offset must have a column for each class in the rows used.")
  is_empty <- colSums(weights * shares) == 0
  family[c("per_column", "empty", "classes")] <- list(length(classes) - 1, classes[is_empty], classes)
  list(
    y = drop(shares %*% seq_along(classes)), weights = as.double(weights), trials = as.double(weights),
    times = list(shares = shares, offsets = offsets), offset = NULL, family = family
  )
}

# Those that have weight, which a resample can lack.
classes_in <- function(problem) problem$family$classes[colSums(problem$weights * problem$times$shares) > 0]

multinomial_distribution <- list(
  matches = function(name) name == "multinomial",
  links = c(logit = "multinomial"),
  has_unit_dispersion = TRUE,
  is_glm = FALSE,
  read_frame = read_shares,
  check_varies = function(problem) {
    if (length(classes_in(problem)) < 2L) check_not_constant(problem)
  },
  # In the limit a class with no weight takes none.
  for_solver = function(rows, family) {
    is_used <- colSums(rows$times$shares) > 0
    parts <- lapply(rows$times, function(part) part[, is_used, drop = FALSE])
    list(y = parts$shares, class_offsets = if (any(parts$offsets != 0)) parts$offsets, is_used = is_used)
  },
  constant = function(...) 0,
  sample_size = function(y, weights) sum(weights),
  row_deviance = function(y, weights, family) max(weights),
  own_names = function(spec, problem) {
    paste(rep(classes_in(problem)[-1L], each = ncol(problem$x)), colnames(problem$x), sep = ": ")
  },
  by_class = function(best, problem) {
    direction <- if (is.list(best$separation)) best$separation$own_direction else 0
    own <- replace(best$own, direction != 0, Inf * direction[direction != 0])
    matrix(own, ncol = ncol(problem$x), byrow = TRUE, dimnames = list(classes_in(problem)[-1L], colnames(problem$x)))
  },
  has_frequencies = TRUE,
  has_ranges = FALSE,
  held_out_deviance = function(problem, rows, estimate, found, spec) {
    part <- problem_rows(problem, rows)
    eta <- cbind(0, part$x %*% matrix(found$best$own, ncol(part$x))) + part$times$offsets[, spec$is_used, drop = FALSE]
    is_lost <- any(part$times$shares[, !spec$is_used] > 0)
    if (is_lost) Inf else softmax_deviance(eta, part$times$shares[, spec$is_used, drop = FALSE], part$weights)
  },
  stacked_rows = function(problem) 3 * length(problem$times$shares)
)

log_softmax <- function(eta) {
  eta <- eta - eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))]
  eta - log(rowSums(exp(eta)))
}

softmax_deviance <- function(eta, shares, weights) -2 * sum(weights * shares * log_softmax(eta))
