# The two simulation studies of Schwendinger, Schwendinger and Vana-Guer, "Automated Model Selection
# for Generalized Linear Models". The files published-*.csv hold the figures of that paper's tables.
# The other files are what these functions give. Each setting has a seed of its own.

study_seed <- 20240

selection_settings <- rbind(
  expand.grid(p = seq(20, 50, 5), sd = c(0.05, 0.1, 0.5, 1, 5), family = "gaussian", stringsAsFactors = FALSE),
  expand.grid(p = seq(5, 40, 5), sd = NA, family = c("binomial", "poisson"), stringsAsFactors = FALSE)
)

# The seconds and the accuracy of each method on one data set.
select_once <- function(data, family) {
  control <- hglmfss::hglm_control(threads = 1)
  score <- function(ic, method, fit, seconds) {
    stopifnot(fit$search$status == "optimal")
    data.frame(ic, method, seconds, accuracy = hglmfss::selection_accuracy(fit, attr(data, "beta")))
  }
  since <- function(started) as.numeric(Sys.time() - started, units = "secs")
  direct <- function(ic, method, criterion = ic) {
    started <- Sys.time()
    fit <- hglmfss::hglm_fss(y ~ ., family, data, ic = criterion, control = control)
    score(ic, method, fit, since(started))
  }
  rows <- rbind(direct("AIC", "exact"), direct("BIC", "exact"))
  if (family != "gaussian") {
    return(rows)
  }
  started <- Sys.time()
  fits <- hglmfss::hglm_seq(formula = y ~ ., data = data, control = control)
  seconds <- since(started)
  over_sizes <- function(ic) score(ic, "all k", fits[[which.min(vapply(fits, match.fun(ic), 0))]], seconds)
  rbind(rows, direct("AIC", "Cp", "Cp"), direct("BIC", "Cp", "Cp2"), over_sizes("AIC"), over_sizes("BIC"))
}

# One row of `selection_settings`: the means over five data sets.
run_selection <- function(index, seed = study_seed) {
  setting <- selection_settings[index, ]
  set.seed(seed + index)
  sd_of_errors <- if (is.na(setting$sd)) 1 else setting$sd
  draw <- function() hglmfss::simulate_selection(setting$family, setting$p, sd = sd_of_errors)
  runs <- replicate(5L, select_once(draw(), setting$family), simplify = FALSE)
  each <- function(name) vapply(runs, `[[`, runs[[1L]][[name]], name)
  data.frame(
    index, setting, runs[[1L]][c("ic", "method")],
    seconds = rowMeans(each("seconds")), accuracy = rowMeans(each("accuracy")),
    accuracy_sd = apply(each("accuracy"), 1L, sd), row.names = NULL
  )
}

alphas <- c(0.7, 0.8, 0.9, 0.95, 0.99)
collinearity_settings <- rbind(
  expand.grid(sd = c(0.01, 1:5 / 10, 1), alpha = alphas, ic = "AIC", family = "gaussian", stringsAsFactors = FALSE),
  expand.grid(
    sd = NA, alpha = alphas, ic = c("AIC", "BIC"), family = c("binomial", "poisson"),
    stringsAsFactors = FALSE
  )
)

# One row of `collinearity_settings`. Every constraint sees the same draws. `first_mse` is the
# mean of the first 20, so that a short rerun can check a long one. `eps_mse` and `eps_error` are
# for sign coherence with holiglm's `eps`.
run_collinearity <- function(index, draws = 1000L, seed = study_seed) {
  setting <- collinearity_settings[index, ]
  constraints <- list(
    none = NULL, at_most_one = hglmfss::rho_max(0.7), sign_0.5 = hglmfss::pairwise_sign_coherence(0.5),
    sign_0.7 = hglmfss::pairwise_sign_coherence(0.7), combined = hglmfss::combined_constraint(0.5, 0.7)
  )
  with_eps <- lapply(c(sign_0.5 = 0.5, sign_0.7 = 0.7), hglmfss::pairwise_sign_coherence, eps = 1e-6)
  ic <- if (setting$family == "gaussian") "Cp" else setting$ic
  family <- match.fun(setting$family)()
  set.seed(seed + 1000 + index)
  errors <- replicate(draws, {
    data <- hglmfss::simulate_collinear(setting$family, setting$alpha, sd = if (is.na(setting$sd)) 1 else setting$sd)
    error <- function(rules) {
      mean((coef(hglmfss::hglm_fss(y ~ ., family, data, rules, ic)) - c(0, attr(data, "beta")))^2)
    }
    vapply(c(constraints, eps = with_eps), error, 0)
  })
  mse <- rowMeans(errors)
  error <- apply(errors, 1L, sd) / sqrt(draws)
  own <- names(constraints)
  eps <- paste0("eps.", own)
  data.frame(
    index, setting,
    constraint = own, mse = unname(mse[own]), error = unname(error[own]), first_mse = rowMeans(errors[own, 1:20]),
    eps_mse = unname(mse[eps]), eps_error = unname(error[eps]), row.names = NULL
  )
}
