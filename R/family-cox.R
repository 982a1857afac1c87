# Cox's partial likelihood. Its family is made only from a fitted model, and has the ties as its link.
#
# Its frame has the column `(strata)` in place of terms for strata, and perhaps `(cluster)`.

# `is_matched` is for a conditional logistic model. `strata` has the labels of the model's strata(). Those that
# it has only in interactions are its `bare_strata`.
cox_family <- function(ties, timefix, strata, is_matched) {
  list(family = "cox", link = ties, timefix = timefix, strata = strata, is_matched = is_matched)
}

# The events as `y`, with the `times` of each row.
read_times <- function(frame, weights, family) {
  response <- frame[[1L]]
  if (family$timefix) {
    check_installed("survival", "A Cox model")
    response <- with_input_errors(survival::aeqSurv(response), "The times cannot be used: ")
  }
  response <- unname(unclass(response))
  last <- ncol(response)
  times <- list(
    entry = if (last == 3L) as.double(response[, 1L]), exit = as.double(response[, last - 1L]),
    stratum = as.integer(.subset2(frame, "(strata)") %||% rep(1L, nrow(frame)))
  )
  y <- as.double(response[, last])
  if (family$link == "exact" && (last == 3L || any(weights != 1))) {
    abort("unsupported", "The exact method for ties takes no weights and no late entry. Use `ties = \"efron\"`.")
  }
  list(y = y, weights = weights, trials = weights, times = times)
}

# A number for each pair of values.
crossed <- function(first, second) {
  keys <- complex(real = first, imaginary = second)
  match(keys, keys)
}

# For each event, a number that it shares with those at its time in its stratum.
tie_groups <- function(y, times) crossed(times$stratum[y > 0], times$exit[y > 0])

# Without ties the exact method is Breslow's, which is quicker.
has_exact_ties <- function(y, times, family) family$link == "exact" && anyDuplicated(tie_groups(y, times)) > 0L

# The solver's loss is that of each event's share of its risk set, weights and Efron's factors included.
cox_constant <- function(y, weights, trials, family, times) {
  weights <- weights[y > 0]
  constant <- 2 * sum(weights * log(weights))
  if (family$link != "efron") {
    return(constant)
  }
  groups <- tie_groups(y, times)
  tied <- tabulate(groups)[groups]
  constant + 2 * sum(weights * (lfactorial(tied) / tied - log(tied)))
}

check_events <- function(problem) {
  if (!any(problem$y > 0)) {
    abort_input(
      "The response ", named(names(problem$frame)[[1L]]), " has no events in the ", counted(length(problem$y), "row"),
      " used, so there is nothing to explain. Check its status, and `subset`."
    )
  }
}

# Minus twice the log partial likelihood of the `rows` alone. Two risks that both diverge still have a
# ratio, which the finite coefficients keep.
partial_deviance <- function(problem, rows, estimate, ...) {
  part <- problem_rows(problem, rows)
  if (!any(part$y > 0)) {
    return(NA_real_)
  }
  part$offset <- row_products(part$x, estimate$beta) + (part$offset %||% 0)
  part$x <- matrix(0, length(rows), 0L)
  spec <- data_spec(part)
  fit_all_columns(spec)$models$deviance + spec$likelihood_constant
}

# At least the splits of family/cox/. Late entry adds a second chain, and joins the layers of a tree.
count_splits <- function(problem) {
  times <- problem$times
  rows <- length(problem$y)
  groups <- tie_groups(problem$y, times)
  if (has_exact_ties(problem$y, times, problem$family)) {
    # A row has a split for each event of the largest tie in its stratum, and those take half as much again.
    largest <- tapply(tabulate(groups)[groups], times$stratum[problem$y > 0], max)
    return(1.5 * sum(as.double(largest) * table(times$stratum)[names(largest)]))
  }
  ends <- times$exit[problem$y > 0]
  late <- sum(times$entry >= min(ends, Inf))
  layers <- log2(rows) + 1
  rows + length(ends) + late + min(2 * late * ceiling(log2(layers)), layers * length(unique(groups)))
}

cox_distribution <- list(
  matches = function(name) name == "cox",
  links = c(efron = "efron", breslow = "breslow", exact = "breslow"),
  has_unit_dispersion = TRUE,
  is_glm = FALSE,
  search_class = "hglm_cox_search",
  has_intercept = FALSE,
  read_frame = read_times,
  for_solver = function(rows, family) {
    c(rows$times, if (has_exact_ties(rows$y, rows$times, family)) list(family = "exact"))
  },
  check_varies = check_events,
  constant = cox_constant,
  held_out_deviance = partial_deviance,
  counted = "event",
  sample_size = function(y, weights) sum(y > 0),
  row_deviance = function(y, weights, family) max(weights),
  stacked_rows = count_splits
)
