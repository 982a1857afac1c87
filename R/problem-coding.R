# The coding of factors under which every submodel spans what model.matrix() gives it alone.
#
# R codes a factor in a term by contrasts if an earlier term *covers* it, by having all the rest of
# the term. Otherwise each level has an indicator. So the coding depends on the submodel. Mostly the
# covering term spans the difference, and indicators serve for all. They do not under reduced
# contrasts, or if the cover has a further numeric variable. The difference is then a *block* of
# columns that is in exactly when its term is and no cover is.

# As in the `factors` attribute of terms, which has only the first two.
by_contrasts <- 1L
by_indicators <- 2L
by_either <- 3L

# Pairs of terms, as the columns `margin` and `term`, of which the first is part of the second.
# NULL if there are no interactions.
term_margins <- function(terms) {
  order <- attr(terms, "order")
  higher <- which(order > 1L)
  if (length(higher) == 0L) {
    return(NULL)
  }
  is_in <- attr(terms, "factors") > 0L
  margins <- lapply(higher, function(term) {
    which(colSums(is_in[is_in[, term], , drop = FALSE]) == order & order < order[[term]])
  })
  cbind(margin = unlist(margins, use.names = FALSE), term = rep(higher, lengths(margins)))
}

# Those that every model keeps. The first model of hglm_step() need not have the margins that it lacks.
kept_margins <- function(terms, settings) {
  margins <- if (settings$hierarchy) term_margins(terms)
  is_start <- attr(terms, "term.labels") %in% settings[["scope"]]$start
  if (!is.null(margins)) margins[is_start[margins[, "margin"]] | !is_start[margins[, "term"]], , drop = FALSE]
}

is_categorical <- function(values) is.factor(values) || is.logical(values)

# The `factors` attribute to search with.
term_coding <- function(terms, variables, contrasts, settings, family) {
  coding <- attr(terms, "factors")
  is_factor <- c(FALSE, vapply(variables[-1L], is_categorical, NA))
  if (!any(is_factor) || length(coding) == 0L) {
    return(coding)
  }
  has_intercept <- attr(terms, "intercept") == 1L
  entries <- which(coding > 0L & is_factor)
  if (settings$select == "columns") {
    return(replace(coding, utils::head(entries, !has_intercept), by_indicators))
  }
  term <- col(coding)[entries]
  key <- function(is_in) paste(which(is_in), collapse = " ")
  rest <- vapply(entries, function(entry) key(rest_of_term(coding, entry)), "")
  margins <- kept_margins(terms, settings)
  kept <- paste(margins[, "term"], apply(coding > 0L, 2L, key)[margins[, "margin"]])
  has_margin <- paste(term, rest) %in% kept | has_intercept & rest == ""
  is_beside_held <- rest %in% match(setdiff(family[["strata"]], family[["bare_strata"]]), rownames(coding))
  is_contrasted <- coding[entries] == by_contrasts
  is_sure <- is_beside_held | has_margin & (has_intercept | term %in% margins[margins[, "margin"] %in% term, "term"])
  open <- entries[is_contrasted & !is_sure]
  covers <- lapply(open, covers_of, coding, is_factor, has_intercept)
  is_varying <- vapply(covers, function(sets) all(lengths(sets) > 0L), NA)
  loses_columns <- function(entry, sets) any(coding[!is_factor & !rest_of_term(coding, entry), sets$rest] > 0L)
  is_reduced <- function(name) {
    qr(cbind(1, contrast_matrix(variables[[name]], contrasts[[name]])))$rank < levels_in(variables[[name]])
  }
  is_irregular <- distribution_of(family)$counts_columns ||
    any(unlist(Map(loses_columns, open, covers))[is_varying]) ||
    (length(open) > 0L || any(is_beside_held)) && any(vapply(names(variables)[is_factor], is_reduced, NA))
  if (!is_irregular) {
    return(replace(coding, entries[!has_margin], by_indicators))
  }
  coding[open] <- ifelse(is_varying, by_either, by_indicators)
  replace(coding, entries[is_beside_held], by_contrasts)
}

# For one `entry` of the coding, which of the variables are the others of its term.
rest_of_term <- function(coding, entry) {
  place <- arrayInd(entry, dim(coding))
  replace(coding[, place[[2L]]] > 0L, place[[1L]], FALSE)
}

# Sets of earlier terms. The entry is coded by contrasts in a model that has a term of each set.
covers_of <- function(entry, coding, is_factor, has_intercept) {
  rest <- rest_of_term(coding, entry)
  earlier <- seq_len(arrayInd(entry, dim(coding))[[2L]] - 1L)
  counts <- function(variables) colSums(coding[variables, earlier, drop = FALSE] > 0L)
  c(
    if (any(rest)) list(rest = earlier[counts(rest) == sum(rest)]),
    # Without an intercept, a model's first factor has every level.
    if (!has_intercept && !any(rest & is_factor)) list(factor = earlier[counts(is_factor) > 0L])
  )
}

levels_in <- function(values) if (is.logical(values)) 2L else nlevels(values)

# `given` is an element of the `contrasts` of model.matrix(), or NULL.
contrast_matrix <- function(values, given) {
  values <- if (is.logical(values)) factor(logical(), c(FALSE, TRUE)) else values[0L]
  with_input_errors(
    {
      if (is.matrix(given)) contrasts(values, ncol(given)) <- given else if (!is.null(given)) contrasts(values) <- given
      contrasts(values)
    },
    "`contrasts` could not be used: "
  )
}

# One column for each level: as many indicators as the contrasts leave out, and then the contrasts.
completed_contrasts <- function(values, given) {
  own <- contrast_matrix(values, given)
  colnames(own) <- colnames(own) %||% seq_len(ncol(own))
  both <- cbind(own, contr.treatment(if (is.logical(values)) c(FALSE, TRUE) else levels(values), contrasts = FALSE))
  kept <- qr(both)$pivot[seq_len(nrow(own))]
  structure(both[, kept[order(kept <= ncol(own))], drop = FALSE], added = sum(kept > ncol(own)))
}

# The columns of a `term` that is coded either way, by its completed contrasts.
columns_for_either <- function(terms, coding, term, frame, contrasts) {
  varying <- names(frame)[which(coding[, term] == by_either)]
  contrasts[varying] <- lapply(varying, function(name) completed_contrasts(frame[[name]], contrasts[[name]]))
  own <- replace(coding, coding == by_either, by_contrasts)[, term, drop = FALSE]
  terms <- structure(terms, factors = own, term.labels = colnames(own), order = sum(own > 0L), intercept = 1L)
  model.matrix(terms, frame, contrasts)[, -1L, drop = FALSE]
}

# For each block, its `term`, its `columns`, and the `covers` that take it out.
blocks_of <- function(coding, variables, contrasts, assign, has_intercept) {
  if (!any(coding == by_either)) {
    return(NULL)
  }
  is_factor <- c(FALSE, vapply(variables[-1L], is_categorical, NA))
  joined <- function(first, second) Map(union, first, second)
  of_term <- function(term) {
    entries <- which(coding > 0L & col(coding) == term)
    is_added <- function(entry) {
      name <- names(variables)[[row(coding)[[entry]]]]
      values <- variables[[name]]
      if (!is_categorical(values)) {
        return(logical(NCOL(values)))
      }
      switch(coding[[entry]],
        logical(ncol(contrast_matrix(values, contrasts[[name]]))),
        logical(levels_in(values)),
        seq_len(levels_in(values)) <= attr(completed_contrasts(values, contrasts[[name]]), "added")
      )
    }
    # The earlier variables vary fastest.
    kinds <- as.matrix(expand.grid(lapply(entries, is_added)))
    codes <- drop(kinds %*% 2^seq_along(entries))
    lapply(setdiff(codes, 0), function(code) {
      covers <- lapply(entries[kinds[match(code, codes), ]], covers_of, coding, is_factor, has_intercept)
      # Only a term with one factor has two sets.
      list(term = term, columns = which(assign == term)[codes == code], covers = Reduce(joined, covers))
    })
  }
  unlist(lapply(unname(which(colSums(coding == by_either) > 0L)), of_term), recursive = FALSE)
}

# Whether each column is in whenever its term is.
is_core <- function(problem) !seq_along(problem$assign) %in% unlist(lapply(problem$blocks, `[[`, "columns"))

# Whether each column is in the model of the terms with these `labels`.
columns_of_terms <- function(problem, labels) {
  kept <- match(labels, attr(problem$terms, "term.labels"))
  is_in <- problem$assign %in% c(0L, kept)
  for (block in problem$blocks) {
    if (all(vapply(block$covers, function(set) any(set %in% kept), NA))) is_in[block$columns] <- FALSE
  }
  is_in
}
