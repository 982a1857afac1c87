#' @details
#' Start with [hglm_step()] in place of `step()`, with [hglm_fss()] for a formula, or with
#' `vignette("hglmfss")`. [constraints] and [collinearity] list what can be asked of the model,
#' and [conditions] what can go wrong. [hglm_inference()] gives intervals that allow for the selection.
#' @keywords internal
#' @import stats
#' @useDynLib hglmfss, .registration = TRUE
"_PACKAGE"

# The layout of a stored fit. A change to it needs a migration in `upgrade_fit()`.
format_version <- 3L

max_design_columns <- 2000L

# What the package remembers between calls: the fit of the last interrupted search, and families.
remembered <- new.env(parent = emptyenv())

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value
