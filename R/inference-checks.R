# Which fits have a selective inference, and the variance that it takes.

# The families whose coverage `tools/studies` has measured, with their links.
inferable_links <- c(gaussian = "identity", binomial = "logit", poisson = "log")

is_inferable <- function(family) identical(unname(inferable_links[family$family]), family$link)

splitting <- "select on some rows, and fit on the others."

check_inferable <- function(fit) {
  if (!is_inferable(family_of(fit))) {
    abort(
      "unsupported", "Selective inference is for linear, logistic and Poisson models with their usual links, whose ",
      "coverage has been measured. For the ", fit$family$family, " family with the ", fit$family$link, " link, ",
      splitting
    )
  }
  if (fit$search$status != "optimal") {
    abort(
      "not_optimal", "Selective inference needs a model that is proven best, and this search ended with the status \"",
      fit$search$status, "\". Finish it with hglm_resume(), or ", splitting
    )
  }
  if (fit$search$position > 1L) {
    abort_input("This is model ", fit$search$position, " of its search. Use the best, which is nth_model(fit, 1).")
  }
  for (separation in fit[c("separation", "design_separation")]) {
    if (separation$status != "overlap") {
      abort(
        "separation", "Selective inference needs finite estimates in the full model, which ",
        if (is.null(separation$divergent)) "could not be shown" else c("has none for ", divergent_text(separation)),
        ". Remove or merge the variables, and select again."
      )
    }
  }
  fit
}

check_free_coefficients <- function(spec, fit) {
  if (length(c(spec$ties$first, spec$coefficient_rows$limit, spec$sign_groups$limit)) > 0L) {
    constraints <- Filter(Negate(is_on_selection), fit$settings$constraints)
    causes <- vapply(constraints, function(own) paste0(own$kind, "()"), "")
    if (is.numeric(fit$settings$big_m)) causes <- c(causes, "`big_m`")
    abort(
      "unsupported", "Under ", listed(unique(causes)), " the coefficients are tied or constrained, so their estimates ",
      "are not normal. Select again with constraints on the selection alone, or ", splitting
    )
  }
}

error_deviation <- function(sigma, fit, spec, deadline) {
  if (!is_least_squares(fit$family)) {
    if (!is.null(sigma) || !is.null(fit$settings[["scale"]])) {
      abort_input("A ", fit$family$family, " model has no variance to give, as `sigma` or as `scale`.")
    }
    return(sqrt(dispersion_of(fit)))
  }
  if (!is.null(sigma)) {
    return(check_number(sigma, "sigma", 1e-150, 1e150))
  }
  variance <- fit$settings[["scale"]] %||% fixed_dispersion(fit) %||%
    full_dispersion(spec, fit$family, "Selective inference", deadline, "Give `sigma`, or remove covariates.")
  sqrt(variance)
}
