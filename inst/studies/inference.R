# The coverage of hglm_inference(), which inference.csv holds. Each setting has a seed of its own.

inference_seed <- 31500

inference_settings <- expand.grid(
  ic = c("AIC", "BIC"), signal = c("none", "weak", "correlated"), family = c("gaussian", "binomial", "poisson"),
  stringsAsFactors = FALSE
)

# Eight covariates. With a signal, every other one has an effect of about two standard errors.
draw_for_inference <- function(family, signal) {
  n <- if (family$family == "gaussian") 100L else 500L
  x <- matrix(rnorm(n * 8L), n) %*% chol((if (signal == "correlated") 0.7 else 0)^abs(outer(1:8, 1:8, "-")))
  effect <- if (signal == "none") 0 else 2 / sqrt(n * family$variance(family$linkinv(0)))
  mean <- family$linkinv(drop(x %*% rep(c(effect, 0), 4L)))
  y <- switch(family$family, gaussian = rnorm(n, mean), binomial = rbinom(n, 1L, mean), poisson = rpois(n, mean))
  structure(data.frame(y, x), mean = mean)
}

# A row for each selected covariate. Its target is what the selected model makes of the true means.
infer_once <- function(family, signal, ic) {
  data <- draw_for_inference(family, signal)
  control <- hglmfss::hglm_control(threads = 1, progress = FALSE)
  fit <- hglmfss::hglm_fss(y ~ ., family, data, ic = ic, control = control)
  is_in <- hglmfss::acoef(fit)[-1L]
  if (!any(is_in)) {
    return(NULL)
  }
  x <- cbind(1, as.matrix(data[-1L])[, is_in])
  family$aic <- function(...) NA
  target <- suppressWarnings(glm.fit(x, attr(data, "mean"), family = family))$coefficients
  own <- suppressMessages(hglmfss::hglm_inference(fit, control = control))
  cbind(
    covers = own$conf.low <= target & target <= own$conf.high,
    usual_covers = own$usual.low <= target & target <= own$usual.high,
    length = (own$conf.high - own$conf.low) / (own$usual.high - own$usual.low), p = own$p.value
  )[-1L, , drop = FALSE]
}

# Draws until `wanted` data sets have selected some covariate.
run_inference <- function(index, wanted = 2500L) {
  setting <- inference_settings[index, ]
  family <- getExportedValue("stats", setting$family)()
  set.seed(inference_seed + index, "Mersenne-Twister", "Inversion", "Rejection")
  results <- list()
  draws <- 0L
  while (length(results) < wanted) {
    draws <- draws + 1L
    results[[length(results) + 1L]] <- infer_once(family, setting$signal, setting$ic)
  }
  all <- do.call(rbind, results)
  # One p-value from each data set, so that they are independent.
  p <- if (setting$signal == "none") vapply(results, function(own) own[1L, "p"], 0)
  data.frame(
    setting[c("family", "signal", "ic")], draws, selecting = wanted, intervals = nrow(all),
    coverage = mean(all[, "covers"]), usual_coverage = mean(all[, "usual_covers"]),
    median_length = median(all[, "length"]), rejected = if (is.null(p)) NA else mean(p < 0.05),
    uniformity = if (is.null(p)) NA else ks.test(p, "punif")$p.value,
    first_p = results[[1L]][1L, "p"], row.names = NULL
  )
}
