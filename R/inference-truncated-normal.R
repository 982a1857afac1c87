# A normal variable of variance 1 that is known to lie in some intervals, and was seen at 0.
#
# Its masses are taken as logarithms of integrals of exp(mean t - t^2 / 2). Those do not cancel, however
# far the mean is from what was seen.

# The log of the upper tail over the density, for z >= 0.
log_mills <- function(z) {
  ratio <- pnorm(z, lower.tail = FALSE, log.p = TRUE) - dnorm(z, log = TRUE)
  is_far <- z > 25
  share <- 1 / z[is_far]^2
  series <- 1 - 3 * share * (1 - 5 * share * (1 - 7 * share * (1 - 9 * share * (1 - 11 * share))))
  ratio[is_far] <- log1p(-share * series) - log(z[is_far])
  ratio
}

# For intervals that begin at or above the mean.
log_tail_masses <- function(from, to, mean) {
  width <- to - from
  middle <- from + width / 2
  start <- log_mills(from - mean)
  left <- log_mills(to - mean) - start - width * (middle - mean)
  masses <- from * (mean - from / 2) + start + log(-expm1(pmin.int(left, 0)))
  is_narrow <- width * (1 + to - mean) < 1e-5
  masses[is_narrow] <- (middle * (mean - middle / 2) + log(width))[is_narrow]
  masses
}

log_mass <- function(from, to, mean) {
  above <- to > mean
  below <- from < mean
  masses <- c(
    log_tail_masses(pmax.int(from[above], mean), to[above], mean),
    log_tail_masses(-pmin.int(to[below], mean), -from[below], -mean)
  )
  most <- max(masses)
  most + log(sum(exp(masses - most)))
}

# The two-sided p-value for the mean `null`, and the limits of the mean at `level`. `set` has an
# interval in each row.
truncated_inference <- function(set, null, level) {
  before <- set[, 1L] < 0
  after <- set[, 2L] > 0
  # On the very edge, nothing is left to learn from.
  if (!any(before) || !any(after) || !any(set[, 1L] < 0 & set[, 2L] > 0)) {
    return(c(low = -Inf, high = Inf, p = 1))
  }
  # Of lying above 0, which rise with the mean.
  log_odds <- function(mean) {
    log_mass(pmax.int(set[after, 1L], 0), set[after, 2L], mean) -
      log_mass(set[before, 1L], pmin.int(set[before, 2L], 0), mean)
  }
  limit <- function(share) {
    excess <- function(stretched) log_odds(sinh(stretched)) - qlogis(share)
    ends <- c(-3, 3)
    while (excess(ends[[1L]]) > 0 && ends[[1L]] > -90) ends <- ends[[1L]] * c(2, 1)
    while (excess(ends[[2L]]) < 0 && ends[[2L]] < 90) ends <- ends[[2L]] * c(1, 2)
    if (max(abs(ends)) > 90) sign(ends[[1L]]) * Inf else sinh(uniroot(excess, ends, tol = 1e-11)$root)
  }
  c(low = limit((1 - level) / 2), high = limit((1 + level) / 2), p = 2 * plogis(-abs(log_odds(null))))
}
