# From the `family` argument to a family that can be proven, or to the reason why it cannot.

as_family <- function(family, env) {
  if (identical(family, "negbin")) {
    return(negbin_family)
  }
  if (is_string(family)) family <- get0(family, env, mode = "function") %||% family
  if (is.function(family)) {
    family <- with_input_errors(family(), "`family` could not be called. To estimate a theta, use \"negbin\": ")
  }
  if (!inherits(family, "family")) {
    abort_input("`family` must be a family, such as poisson(), its function or its name, or \"negbin\".")
  }
  family
}

check_family <- function(family, env) {
  family <- as_family(family, env)
  if (inherits(family, c("extended.family", "general.family")) || is_mgcv_tweedie(family)) abort_mgcv_family(family)
  distribution <- if (is_string(family$family) && is_string(family$link)) distribution_of(family)
  if (is.null(distribution$label)) {
    abort_input(
      "This ", family$family, " family is not supported. These are, with their links: ",
      paste(unlist(lapply(distributions, `[[`, "label")), collapse = "; "), "."
    )
  }
  if (!family$link %in% names(distribution$links)) {
    reason <- if (is_concave_somewhere(family, distribution$range)) {
      "has a loss that is not convex, so no best model can be proven"
    } else {
      "is not supported"
    }
    abort_input(
      "The ", family$family, " family with the ", family$link, " link ", reason, ". The nearest that works is ",
      distribution$nearest, "."
    )
  }
  distribution$check_parameter(family)
  check_unedited(family, distribution)
  family
}

is_mgcv_tweedie <- function(family) is_string(family$family) && startsWith(family$family, "Tweedie(")

abort_mgcv_family <- function(family) {
  name <- tolower(family$family[[1L]])
  cure <- if (startsWith(name, "tweedie")) {
    " The power must be fixed, and the family statmod's, as in statmod::tweedie(1.5, link.power = 0)."
  } else if (startsWith(name, "negative binomial")) {
    " Use \"negbin\" to estimate theta, or MASS::negative.binomial(theta) to fix it."
  }
  abort_input("The ", family$family[[1L]], " family of mgcv is not supported.", cure)
}

# Means from one end of a family's `range` to the other.
probing_means <- function(range) c(1e-9, 1e-4, 0.03, 0.3, 0.5, 0.8, 0.9999, if (range[[2L]] > 1) c(3, 40, 1e4, 1e9))

# Whether the slope of some row's deviance falls as its predictor rises.
is_concave_somewhere <- function(family, range) {
  mu <- setdiff(probing_means(range), c(1e-9, 1e9))
  falls <- function(y) {
    eta <- family$linkfun(mu)
    slopes <- (2 * (mu - y) * family$mu.eta(eta) / family$variance(mu))[order(eta)]
    any(diff(slopes) < -1e-6 * abs(slopes[-1L]))
  }
  # The family's functions are the user's, and can fail.
  tryCatch(isTRUE(suppressWarnings(any(vapply(c(0.01, 0.5, 1), falls, NA)))), simpleError = function(error) FALSE)
}

stats_family <- function(family) {
  name <- family$family
  link <- family$link
  if (is.null(remembered[[name]][[link]])) remembered[[name]][[link]] <- getExportedValue("stats", name)(link)
  remembered[[name]][[link]]
}

# The solver goes by a family's names, where glm() calls its functions, so the two must agree.
check_unedited <- function(family, distribution) {
  stock <- distribution$stock(family)
  parts <- c("linkfun", "linkinv", "mu.eta", "variance", "dev.resids", "validmu", "valideta")
  # A family with no likelihood has no `aic`, and is often lent one.
  if (has_likelihood(family)) parts <- c(parts, "aic")
  is_same_code <- identical(
    .subset(family, parts), .subset(stock, parts),
    ignore.environment = TRUE, ignore.bytecode = FALSE, ignore.srcref = FALSE
  )
  # Functions find a family's parameter in their environments.
  if (is_same_code && is.null(distribution$parameter(family))) {
    return(invisible())
  }
  mu <- probing_means(distribution$range)
  eta <- stock$linkfun(mu)
  y <- if (max(mu) < 1) rep_len(c(0, 1, 0.5), length(mu)) else round(rev(mu))
  tryCatch(distribution$check_response(0, family, "y"), hglmfss_input = function(error) y <<- y + 1)
  weights <- rep_len(c(2, 4), length(mu))
  edges <- c(-1e3, -1, 0.5, 1.5, 1e3)
  probe <- function(part, of) {
    switch(part,
      linkfun = ,
      variance = of[[part]](mu),
      linkinv = ,
      mu.eta = of[[part]](eta),
      dev.resids = of[[part]](y, mu, weights),
      aic = of[[part]](y, weights, mu, weights, 3),
      vapply(c(edges, mu), of[[part]] %||% function(value) TRUE, NA)
    )
  }
  agrees <- function(part) {
    found <- tryCatch(as.double(probe(part, family)), error = function(error) NULL)
    expected <- as.double(probe(part, stock))
    length(found) == length(expected) && identical(is.na(found), is.na(expected)) &&
      all(abs(found - expected) <= 1e-6 * abs(expected), na.rm = TRUE)
  }
  edited <- parts[!vapply(parts, agrees, NA)]
  if (length(edited) > 0L) {
    abort_input(
      "`family` is called ", family$family, " with the ", family$link, " link, but its ", named(edited),
      " is not that family's. Only R's own functions can be proven. Use them, or use step()."
    )
  }
}
