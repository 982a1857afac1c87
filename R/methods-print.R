# Printing and summarising a fit.

paragraph <- function(...) writeLines(strwrap(paste(legible(as.character(c(...))), collapse = ""), exdent = 2L))

# The terms of a model, or under `select = "columns"`, its columns.
selected_labels <- function(fit, selected) {
  is_covariate <- selected & fit$assign > 0L
  if (fit$settings$select == "columns") {
    return(names(fit$coefficients)[is_covariate])
  }
  attr(fit$terms, "term.labels")[unique(fit$assign[is_covariate])]
}

model_label <- function(fit, selected) {
  labels <- selected_labels(fit, selected)
  if (length(labels) > 0L) paste(labels, collapse = " + ") else as.character(attr(fit$terms, "intercept"))
}

print_heading <- function(call) {
  cat("\nCall:\n", paste(deparse(call, nlines = 8L), collapse = "\n"), "\n\n", sep = "")
}

# What is worth knowing besides the coefficients, a sentence or two for each thing.
remarks_on <- function(fit) {
  taken <- selected_labels(fit, acoef(fit))
  left <- setdiff(selected_labels(fit, TRUE), taken)
  sentence <- function(is_due, ...) if (is_due) paste(c(...), collapse = "")
  binding <- bind_each(fit$binding, fit$limiting)
  binding <- split(as.character(binding$column), factor(binding$constraint, unique(binding$constraint)))
  c(
    sentence(has_theta(fit), describe_theta(fit)),
    sentence(length(left) > 0L, "Left out: ", listed(left, last = ", "), "."),
    sentence(length(fit$aliased) > 0L, "Aliased with earlier columns: ", listed(fit$aliased, last = ", "), "."),
    vapply(fit$tied, function(set) paste0("Tied: ", listed(set, Inf, ", "), "."), ""),
    sentence(length(fit$chained) > 0L, describe_chains(fit$chained)),
    sentence(length(fit$barred) > 0L, describe_barred(fit)),
    sprintf("Binding: %s, on %s.", names(binding), vapply(binding, listed, "", last = ", ")),
    sentence(
      !is.null(fit$separation$divergent),
      if (fit$separation$status == "monotone") "The likelihood is " else "Separation is ", fit$separation$status,
      ": there is no finite estimate for ", listed(fit$separation$divergent), "."
    ),
    sentence(!is.null(fit$na.action), naprint(fit$na.action), ".")
  )
}

describe_value <- function(fit) {
  sprintf(
    "%s: %.4f. Deviance: %s on %d degrees of freedom.", criterion_label(fit),
    fit$search$objective, format(fit$deviance, digits = 5L), as.integer(fit$df.residual)
  )
}

print_selection <- function(fit, value, digits) {
  print_heading(fit$call)
  if (any(acoef(fit))) {
    cat("Coefficients:\n")
    shown <- fit[["by_class"]][, acoef(fit), drop = FALSE] %||% coef(fit)[acoef(fit)]
    print.default(format(shown, digits = digits), print.gap = 2L, quote = FALSE)
  } else {
    cat("No coefficients\n")
  }
  cat("\n")
  for (remark in c(remarks_on(fit), value, describe_proof(fit))) paragraph(remark)
}

#' @export
print.hglm_fit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  warn_unused()
  fit <- check_fit(x)
  print_selection(fit, describe_value(fit), digits)
  invisible(x)
}

#' @export
summary.hglm_fit <- function(object, dispersion = NULL, correlation = FALSE, ...) {
  warn_unused()
  fit <- check_fit(object)
  is_estimated <- is.null(dispersion) && !has_fixed_dispersion(fit)
  dispersion <- if (is.null(dispersion)) dispersion_of(fit) else check_number(dispersion, "dispersion", 0)
  covariance <- dispersion * fit$cov.unscaled
  estimate <- fit$coefficients[rownames(covariance)]
  error <- sqrt(diag(covariance))
  # A coefficient that a constraint fixes is not estimated.
  error[diag(fit$cov.unscaled) == 0] <- NA
  statistic <- estimate / error
  tail <- if (is_estimated) pt(-abs(statistic), max(fit$df.residual, 1)) else pnorm(-abs(statistic))
  table <- cbind(estimate, error, statistic, 2 * tail)
  letter <- if (is_estimated) "t" else "z"
  colnames(table) <- c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  shared <- c(
    "call", "family", "deviance", "aic", "df.residual", "null.deviance", "df.null", "tied",
    "binding", "cov.unscaled", if (has_theta(fit)) c("theta", "SE.theta", "twologlik")
  )
  structure(
    c(fit[shared], list(
      coefficients = table, dispersion = dispersion, cov.scaled = covariance,
      df = c(fit$rank, fit$df.residual, nrow(table)), search = fit$search[1:6],
      remarks = c(remarks_on(fit), describe_value(fit), describe_proof(fit))
    ), if (check_flag(correlation, "correlation")) list(correlation = covariance / tcrossprod(error))),
    class = "summary.hglm_fit"
  )
}

#' @export
print.summary.hglm_fit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  warn_unused(c(names(formals(printCoefmat)), printing_arguments))
  print_heading(x$call)
  cat("Coefficients of the selected model:\n")
  if (any(is.finite(x$coefficients[, 1L]))) {
    printCoefmat(x$coefficients, digits = digits, na.print = "NA", ...)
  } else {
    print(x$coefficients)
  }
  cat("These standard errors and p-values ignore the selection, so they are optimistic.\n")
  cat(if (is_inferable(x$family)) "hglm_inference() gives intervals and p-values that allow for it.\n", "\n", sep = "")
  paragraph(
    "Family: ", x$family$family, ", ", x$family$link, " link. Dispersion: ", format(x$dispersion, digits = digits),
    ". Null deviance: ", format(x$null.deviance, digits = 5L), " on ", x$df.null, " degrees of freedom."
  )
  for (remark in x$remarks) paragraph(remark)
  if (!is.null(x$correlation)) {
    cat("\nCorrelation of the coefficients:\n")
    print(round(x$correlation, 2L))
  }
  invisible(x)
}
