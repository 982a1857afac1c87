# What a search has proven, among which models, and what kept it from more, in words.

describe_proof <- function(fit) {
  search <- fit$search
  label <- criterion_label(fit)
  effort <- sprintf("%s, %.2f s", counted(search$nodes, "node"), search$seconds)
  if (search$position > 1L) {
    return(sprintf(
      "This is model %d of its search, which ended with the status \"%s\". Its %s is %.4f above the best.",
      search$position, search$status, label, search$objective - fit$models$value[[1L]]
    ))
  }
  if (search$status == "optimal") {
    return(sprintf("This model is proven best: no other%s has a lower %s (%s).", describe_rivals(fit), label, effort))
  }
  cause <- switch(search$status,
    time_limit = "The search reached its time limit",
    node_limit = "The search reached its node limit",
    gap_limit = "The search reached the gap allowed",
    interrupted = "The search was interrupted",
    numerical = "Rounding error left some models in doubt"
  )
  doubt <- if (search$gap > 0) {
    sprintf("this model is not proven best: another's %s could be up to %.4g lower", label, search$gap)
  } else {
    "the list of the best models is not proven complete"
  }
  cure <- if (search$status == "numerical") describe_suspects(search$suspects) else describe_outlook(fit)
  sprintf("%s (%s), so %s.%s", cause, effort, doubt, cure)
}

# A clause that says which models were compared. It is empty if every subset of the columns was.
describe_rivals <- function(fit) {
  settings <- fit$settings
  by_terms <- settings$select == "terms"
  constraints <- format(settings$constraints)
  is_long <- nchar(constraints) > 60L
  constraints[is_long] <- sub("[(].*", "(...)", constraints[is_long])
  if (is.numeric(settings$big_m) && settings$big_m < Inf) {
    constraints <- c(constraints, paste("big_m =", format(settings$big_m)))
  }
  limits <- c(
    if (by_terms && anyDuplicated(fit$assign)) "takes terms whole",
    if (by_terms && length(kept_margins(fit$terms, settings)) > 0L) "respects the hierarchy of terms",
    if (length(constraints) > 0L) paste("satisfies", listed(constraints, most = 6L))
  )
  if (length(limits) > 0L) paste(" that", listed(limits)) else ""
}

name_suspects <- function(suspects, names) lapply(suspects, function(columns) names[columns])

# The columns that are to blame for a numerical end, each kind with its cure.
describe_suspects <- function(suspects) {
  causes <- c(
    if (length(suspects$extreme) > 0L) {
      c(
        " There are extreme values in ", named(suspects$extreme),
        ". If they are codes for missing values, set them to NA. Otherwise transform the variable."
      )
    },
    if (length(suspects$collinear) > 0L) {
      c(
        " Too few digits tell apart ", named(suspects$collinear), ". Remove one of any near copies, ",
        "centre a variable with a large mean, and use poly() for raw powers."
      )
    }
  )
  if (is.null(causes) && length(suspects$involved) > 0L) {
    causes <- c(
      " The model at fault has ", named(suspects$involved),
      ". Rescale them and the response, even out extreme weights, or loosen a constraint that holds them far ",
      "from the data."
    )
  }
  paste(causes, collapse = "")
}

# A set of at least this many columns is large enough for a chain of ties to be a surprise.
long_chain <- 5L

# The columns that ties hold at zero, and the large sets that they join though not all are correlated.
tie_effects <- function(spec, merged, names, constraints) {
  ties <- spec$ties
  if (length(ties$first) < long_chain - 1L && all(merged > 0L) || length(ties$first) == 0L) {
    return(list(barred = character(), chained = list()))
  }
  sizes <- tabulate(merged)
  is_chained <- sizes >= long_chain & tabulate(merged[ties$first], length(sizes)) < choose(sizes, 2L)
  is_by_correlation <- function(constraint) !is.null(constraint$nu)
  chained <- if (any(is_chained) && any(vapply(constraints, is_by_correlation, NA))) which(is_chained)
  list(
    barred = names[merged == 0L & seq_along(names) %in% c(ties$first, ties$second)],
    chained = lapply(chained, function(set) names[merged == set])
  )
}

describe_barred <- function(fit) {
  paste0(
    "Barred from every model: ", listed(fit$barred, last = ", "), ". Their ties contradict each other around a ",
    "cycle, so only zero satisfies them all. Raise `nu`, or `exclude` one of them."
  )
}

describe_chains <- function(sets) {
  largest <- sets[[which.max(lengths(sets))]]
  others <- if (length(sets) > 1L) paste0(", and ", listed(sort(lengths(sets), TRUE)[-1L]), " into others")
  paste0(
    "Ties chain ", length(largest), " columns into one set (", listed(largest, 6L, ", "), ")", others,
    ". A set has one coefficient, though some of its columns are only weakly correlated, so this can ",
    "cost much fit. A higher `nu` breaks the chain."
  )
}
