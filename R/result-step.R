# From a search to an ordinary model of the class that hglm_step() was given.

is_step_result <- function(value) {
  is.list(value) && is.list(value[["hglm_step"]]) && inherits(value[["hglm_step"]][["fit"]], search_classes)
}

# Under `k`, `keep` is given what step() gives it, where that is the criterion but for a constant.
step_result <- function(object, fit, is_on_own_rows, keep, is_by_k, caller) {
  start <- fit$settings$scope$start
  first <- object
  if (!is_on_own_rows) {
    columns <- fit$assign %in% c(0L, match(start, attr(fit$terms, "term.labels")))
    refit <- function(changes) suppressWarnings(refit_like(object, fit, columns, changes, caller))
    # The model may have needed starting values.
    first <- tryCatch(refit(list()), simpleError = function(error) {
      with_input_errors(refit(own_start(object)), "The first model could not be fitted on the rows of the scope: ")
    })
  }
  best <- with_search(object, fit, list(terms = start, summary = step_summary(first, fit)), caller)
  if (!is.null(keep)) {
    models <- list(first, best)[seq_len(nrow(best$anova))]
    kept <- unname(Map(keep, models, best$anova[[if (is_by_k && !is_scaled(fit)) 6L else ncol(best$anova)]]))
    best$keep <- array(unlist(kept, FALSE), c(length(kept[[1L]]), length(kept)), list(names(kept[[1L]]), NULL))
  }
  best
}

# What hglm_step() would return for `fit`, which comes from the search of the earlier `result`.
step_result_like <- function(result, fit, caller) with_search(result, fit, result$hglm_step$start, caller)

with_search <- function(object, fit, start, caller) {
  best <- refit_selected(object, fit, caller)
  best$anova <- step_table(start, best, fit)
  best$hglm_step <- list(fit = packed_search(fit, best), start = start)
  best
}

step_summary <- function(model, fit) {
  ic <- fit$settings$ic
  measure_model(model, fit, k = if (is.numeric(ic)) ic else if (ic == "BIC") log(rows_counted(fit)) else 2)
}

is_scaled <- function(fit) !is.null(fit$settings[["scale"]]) || uses_full_dispersion(fit$settings$ic, family_of(fit))

# step()'s table of its path, which here has one move.
step_table <- function(start, best, fit) {
  labels <- selected_labels(fit, acoef(fit))
  changes <- c(sprintf("- %s", setdiff(start$terms, labels)), sprintf("+ %s", setdiff(labels, start$terms)))
  move <- paste(changes, collapse = " ")
  rows <- rbind(start$summary[1:4], if (nzchar(move)) step_summary(best, fit))
  table <- data.frame(
    c("", move[nzchar(move)]), c(NA, diff(rows[, 1L])), c(NA, abs(diff(rows[, 2L]))), rows[, 1L], rows[, 2L], rows[, 3L]
  )
  is_cp <- shows_cp(best, fit)
  table <- setNames(table, c("Step", "Df", "Deviance", "Resid. Df", "Resid. Dev", if (is_cp) "Cp" else "AIC"))
  ic <- fit$settings$ic
  is_shown <- ic %in% c("AIC", 2) && !is_scaled(fit) || is_cp && (is.numeric(ic) || ic == "AIC")
  if (!is_shown) {
    # The search knows the last row's value, and the first differs by its fit and its penalty.
    last <- rows[nrow(rows), ]
    sizes <- fit$size + (last[[1L]] - rows[, 1L]) / per_column(fit$family)
    intercept <- any(fit$assign == 0L)
    candidates <- count_candidates(ic, sum(fit$assign > 0L))
    penalty <- penalty_of(ic, sizes, rows_counted(fit), candidates, intercept, family_of(fit))
    values <- penalty + if (is_scaled(fit)) rows[, 2L] / (fit$search$dispersion %||% 1) else rows[, 4L]
    table <- cbind(table, fit$search$objective + values - values[[nrow(rows)]])
    names(table)[[7L]] <- criterion_label(fit)
  }
  table
}
