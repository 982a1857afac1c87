# Factor designs of growing height, each in a process of its own so that its memory can be read.

groups$tall <- function() {
  row <- function(n) {
    run <- in_fresh_process(c(
      sprintf("data <- factor_design(%.0f)", n), "control <- hglmfss::hglm_control(2)",
      "time <- system.time(fit <- hglmfss::hglm_fss(y ~ .^2, poisson(), data, ic = 'BIC', control = control))",
      "c(fit$search[c('status', 'nodes')], columns = length(coef(fit)), seconds = time[['elapsed']])"
    ))
    data.frame(n, run$value, seconds_per_million = run$value$seconds / n * 1e6, peak_mb = run$megabytes)
  }
  tabulate_over(row, n = settings$rows)
}
