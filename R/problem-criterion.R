# Information criteria, as a penalty for each number of parameters.

criterion_names <- c("AIC", "BIC", "AICc", "HQC", "EBIC", "Cp", "Cp2", "QAIC", "QBIC")

#' The extended BIC
#'
#' `ebic()` states the criterion `BIC + 2 gamma log(choose(p, k))`, for a model with `k` of `p`
#' candidate columns. `ic = "EBIC"` is `ic = ebic()`.
#'
#' @param gamma A number from 0, which gives BIC, to 1.
#' @param candidates `NULL` for the columns of the model matrix, not counting the intercept. If
#'   those were screened from more on the same data, a whole number: how many there were before.
#' @return The string `"EBIC"` with both as attributes, for the `ic` of [hglm_fss()].
#' @references Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model
#'   selection with large model spaces. *Biometrika* 95, 759-771.
#' @export
#' @examples
#' hglm_fss(mpg ~ ., data = mtcars, ic = ebic(gamma = 0.5))
#' hglm_fss(mpg ~ ., data = mtcars, ic = ebic(candidates = 5000))
ebic <- function(gamma = 1, candidates = NULL) {
  if (!is.null(candidates)) candidates <- check_number(candidates, "candidates", 1, 1e15, whole = TRUE)
  structure("EBIC", gamma = check_number(gamma, "gamma", 0, 1), candidates = candidates)
}

check_criterion <- function(ic, family) {
  if (is.numeric(ic)) {
    return(check_number(ic, "ic", 0, 1e12))
  }
  known <- if (is_string(ic)) match(ic, criterion_names) else NA
  if (is.na(known) && is_string(ic)) known <- match(tolower(legible(ic)), tolower(criterion_names))
  if (is.na(known)) {
    abort_input("`ic` must be a penalty per parameter, or ", quoted(criterion_names, last = ", "), " or ebic().")
  }
  is_scaled <- distribution_of(family)$is_scaled
  ic <- structure(
    criterion_names[[known]], gamma = attr(ic, "gamma"), candidates = attr(ic, "candidates"),
    prefix = if (is_scaled && !is_quasi_criterion(criterion_names[[known]])) "Q"
  )
  if (is_quasi(family) != is_quasi_criterion(ic) && !is_scaled && !counts_weights(family)) {
    abort_input(
      "`ic = \"", ic, "\"` does not suit the ", family$family, " family. \"QAIC\" and \"QBIC\" are the criteria for ",
      "quasipoisson() and quasibinomial(). Gamma() and inverse.gaussian() take them too."
    )
  }
  if (ic %in% c("Cp", "Cp2") && !is_least_squares(family)) {
    abort_input("`ic = \"", ic, "\"` is for the gaussian family. Use \"AIC\" or \"BIC\".")
  }
  ic
}

is_quasi_criterion <- function(ic) ic %in% c("QAIC", "QBIC")

# Whether R's likelihood takes a row of weight 2 for two rows, and not for one of half the variance.
counts_weights <- function(family) distribution_of(family)$has_own_dispersion && !is_least_squares(family)

# The name of what a fit or a problem minimises. hglm_step() can give it a known dispersion, `scale`.
criterion_label <- function(search) {
  ic <- search$settings$ic
  scale <- if (!is.null(search$settings[["scale"]])) format(search$settings[["scale"]], digits = 4L)
  if (is.character(ic)) {
    return(paste0(attr(ic, "prefix"), ic, if (!is.null(scale)) paste(" at scale", scale)))
  }
  fit <- if (is.null(scale)) {
    paste0("-2 log L", if (ic > 0 && !has_likelihood(search$family)) " / dispersion")
  } else if (is_least_squares(search$family)) {
    paste("RSS /", scale, "- n")
  } else {
    paste(if (counts_weights(search$family)) "Deviance /" else "-2 log L /", scale)
  }
  if (ic == 0) fit else paste0(fit, " + ", format(ic, digits = 4L), " df")
}

warn_of_counted_weights <- function(fit) {
  settings <- fit$settings
  family <- family_of(fit)
  is_own <- is.null(settings[["scale"]]) && !is_quasi_criterion(settings$ic) && !identical(settings$ic, 0)
  if (counts_weights(family) && is_own && any(fit$prior.weights != 1 & fit$prior.weights != 0)) {
    warn(
      "weights", "As in AIC() of a ", family$family, " glm, `weights` count repeated rows here: ",
      format(sum(fit$prior.weights), digits = 4L, big.mark = ","), " in place of ", nobs(fit), ". If each row is a ",
      "mean of so many values, as of claims, that misjudges every term. Use `ic = \"QAIC\"` or `ic = \"QBIC\"`."
    )
  }
}

# Whether the likelihood is scaled by the full model's dispersion.
uses_full_dispersion <- function(ic, family) !has_likelihood(family) || ic %in% c("Cp", "Cp2") || is_quasi_criterion(ic)

# The penalty of a model with `size` coefficients, from `n` rows and `candidates` columns.
penalty_of <- function(ic, size, n, candidates, intercept, family) {
  df <- parameters_of(size, family)
  covariates <- pmax.int(size - intercept, 0)
  if (is.numeric(ic)) {
    return(ic * df)
  }
  switch(ic,
    AIC = ,
    QAIC = 2 * df,
    BIC = ,
    QBIC = log(n) * df,
    AICc = ifelse(df < n - 1, 2 * df * n / (n - df - 1), Inf),
    HQC = 2 * log(log(n)) * df,
    EBIC = log(n) * df + 2 * (attr(ic, "gamma") %||% 1) * lchoose(candidates, pmin(covariates, candidates)),
    Cp = 2 * covariates,
    Cp2 = log(n) * covariates
  )
}

count_candidates <- function(ic, columns) {
  candidates <- attr(ic, "candidates") %||% columns
  if (candidates < columns) {
    abort_input(
      "`candidates` is ", candidates, " in ebic(), but the model matrix has ", counted(columns, "column"),
      " to choose from. Give their number before screening."
    )
  }
  candidates
}

# The criterion's part of `spec`, which has the data already.
criterion_spec <- function(spec, settings, family, deadline) {
  ic <- settings$ic
  distribution <- distribution_of(family)
  n <- sample_size(spec, family)
  width <- ncol(spec$x)
  candidates <- count_candidates(ic, width - spec$intercept)
  penalty <- penalty_of(ic, 0:width, n, candidates, spec$intercept, family)
  if (!is.finite(penalty[[1L + spec$intercept]]) || any(penalty < 0)) {
    abort_input(ic, " is not defined for ", counted(n, distribution$counted), ". Use \"AIC\", or more data.")
  }
  if (distribution$has_own_dispersion && (length(settings$constraints) > 0L || settings$n_best > 1)) {
    check_comparable(penalty[seq_len(min(n, width) + 1L)], distribution$count(spec$weights))
  }
  constant <- spec$likelihood_constant
  dispersion <- if (!distribution$has_own_dispersion) 1
  if (!is.null(settings[["scale"]])) {
    # hglm_step()'s known dispersion. It is no parameter, so the Gaussian value is extractAIC()'s.
    if (distribution$has_own_dispersion) constant <- 0
    dispersion <- settings[["scale"]]
    constant <- if (distribution$is_least_squares) -n - penalty[[1L]] else constant / dispersion
  } else if (uses_full_dispersion(ic, family) && !identical(ic, 0)) {
    cure <- "Remove covariates, or use a criterion such as \"AICc\" with k_max()."
    label <- criterion_label(list(settings = settings, family = family))
    dispersion <- full_dispersion(spec, family, label, deadline, cure)
    constant <- if (distribution$is_least_squares) -n else if (counts_weights(family)) 0 else constant / dispersion
  }
  list(penalty = as.double(penalty), constant = as.double(constant), dispersion = dispersion)
}

# The solver rules out the sizes whose penalty overflows, as none can beat the smallest.
check_comparable <- function(penalty, count) {
  if (max(penalty[penalty < Inf]) - min(penalty) > 600 * count) {
    abort_input(
      "`ic` is too large to compare models of different sizes, with so few rows or so little weight. ",
      "Use k_max() to limit the size, or rescale `weights`."
    )
  }
}

# Pearson's estimate from the model with every column and no constraint.
full_dispersion <- function(spec, family, label, deadline, cure) {
  full <- fit_all_columns(spec, list(seconds = seconds_to_prepare(deadline)))
  residual_df <- length(spec$y) - full$models$size
  pearson <- if (is_least_squares(family)) {
    # Under a large mean, the solver's sum has digits that the residuals lack.
    full$models$deviance
  } else {
    working <- working_parts(spec$y, full$best$eta, family)
    sum(spec$weights * working$weights * working$residuals^2)
  }
  is_exact <- full$best$is_perfect || !is_least_squares(family) && pearson < 1e-7 * (spec$deviance_unit %||% 0)
  if (residual_df < 1 || is_exact) {
    abort_input(
      label, " needs the dispersion of the full model, but that fits the response perfectly, ",
      "with ", counted(full$models$size, "coefficient"), " for ", counted(length(spec$y), "row"), ". ", cure
    )
  }
  pearson / residual_df
}
