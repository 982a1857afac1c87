# Benchmark instances. Each is a data frame with the response `y` first.

# Independent standard normal covariates, the first ceiling(p / 2) with coefficient `effect`.
# With the defaults this is the first simulation of Schwendinger, Schwendinger and Vana-Guer.
# `rho` gives covariates i and j the correlation rho^|i - j| and spreads the true ones evenly.
simulated <- function(family, p, seed, n = 1000, sd = 1, effect = 1, rho = 0, k = ceiling(p / 2)) {
  set.seed(seed)
  x <- matrix(rnorm(n * p), n, p)
  if (rho != 0) x <- x %*% chol(rho^abs(outer(seq_len(p), seq_len(p), "-")))
  colnames(x) <- paste0("x", seq_len(p))
  beta <- numeric(p)
  beta[if (rho == 0) seq_len(k) else round(seq(1, p, length.out = k))] <- effect
  eta <- drop(x %*% beta)
  y <- switch(family,
    gaussian = rnorm(n, eta, sd),
    binomial = rbinom(n, 1, plogis(eta)),
    poisson = rpois(n, exp(eta))
  )
  structure(data.frame(y = y, x), beta = beta)
}

# Counts that depend on a few of five factors and a number. `y ~ .^2` gives them 290 columns.
factor_design <- function(n, seed = 1) {
  set.seed(seed)
  draw <- function(levels) factor(sample.int(levels, n, TRUE, prob = 1 / seq_len(levels)))
  data <- data.frame(a = draw(13L), b = draw(4L), c = draw(2L), d = draw(6L), e = draw(6L), x = rnorm(n))
  effect <- function(levels) rnorm(nlevels(levels), sd = 0.2)[levels]
  eta <- -1 + effect(data$a) + effect(data$e) + effect(interaction(data$b, data$c)) + 0.1 * data$x
  data.frame(y = rpois(n, exp(eta)), data)
}

# The error with which a problem is skipped.
absent <- function(...) stop(errorCondition(paste0(...), class = "absent"))

shared_table <- function(...) {
  path <- file.path(shared, ...)
  if (!file.exists(path)) absent("there is no ", path)
  read.csv(path)
}

# A public data set. These are not part of the repository.
public <- function(name) shared_table("data", paste0(name, ".csv.gz"))

# A data set of an R package, with `response` renamed `y` and incomplete rows left out.
packaged <- function(name, package, response, drop = NULL) {
  if (!nzchar(system.file(package = package))) absent(package, " is not installed")
  found <- new.env()
  data(list = name, package = package, envir = found)
  d <- as.data.frame(found[[name]])
  droplevels(na.omit(data.frame(y = d[[response]], d[setdiff(names(d), c(response, drop))])))
}

# Problems as analysts pose them: a list of `formula`, `family`, `data` and `constraints`.
# ladder.csv has the best value known for each. They need the packages mlbench, kernlab, modeldata and AER.
real <- function(name) {
  problem <- function(data, family, formula = y ~ ., constraints = NULL) {
    list(formula = formula, family = family, data = data, constraints = constraints)
  }
  spam <- function() packaged("spam", "kernlab", "type")
  sonar <- function() packaged("Sonar", "mlbench", "Class")
  cells <- function() packaged("cells", "modeldata", "class", "case")
  attrition <- function() packaged("attrition", "modeldata", "Attrition")
  nmes <- function() packaged("NMES1988", "AER", "visits", c("nvisits", "ovisits", "novisits", "emergency"))
  coherent <- hglmfss::pairwise_sign_coherence(0.5)
  switch(name,
    boston2 = problem(packaged("Boston", "MASS", "medv"), gaussian(), y ~ .^2),
    meats = problem(packaged("meats", "modeldata", "fat", c("water", "protein")), gaussian()),
    ames = problem(transform(packaged("ames", "modeldata", "Sale_Price"), y = log(y)), gaussian()),
    ionosphere = problem(packaged("Ionosphere", "mlbench", "Class", "V2"), binomial()),
    sonar = problem(sonar(), binomial()),
    spam = problem(spam(), binomial()),
    musk = problem(packaged("musk", "kernlab", "Class"), binomial()),
    attrition = problem(attrition(), binomial()),
    churn = problem(packaged("mlc_churn", "modeldata", "churn"), binomial()),
    cells = problem(cells(), binomial()),
    credit2 = problem(packaged("credit_data", "modeldata", "Status"), binomial(), y ~ .^2),
    birthwt2 = problem(transform(packaged("birthwt", "MASS", "low", "bwt"), race = factor(race)), binomial(), y ~ .^2),
    spam_probit = problem(spam(), binomial("probit")),
    attrition_probit = problem(attrition(), binomial("probit")),
    doctor2 = problem(packaged("DoctorVisits", "AER", "visits"), poisson(), y ~ .^2),
    nmes2 = problem(nmes(), poisson(), y ~ .^2),
    nmes2_negbin = problem(nmes(), MASS::negative.binomial(1.2), y ~ .^2),
    car2 = problem(
      transform(public("car"), agecat = factor(agecat), veh_age = factor(veh_age)), poisson(),
      y ~ (veh_value + veh_body + veh_age + gender + area + agecat)^2 + offset(log(exposure))
    ),
    eye_k3 = problem(public("eye"), gaussian(), constraints = hglmfss::k_max(3)),
    eye_k4 = problem(public("eye"), gaussian(), constraints = hglmfss::k_max(4)),
    sonar_k5 = problem(sonar(), binomial(), constraints = hglmfss::k_max(5)),
    spam_k3 = problem(spam(), binomial(), constraints = hglmfss::k_max(3)),
    spam_k5 = problem(spam(), binomial(), constraints = hglmfss::k_max(5)),
    wpbc_sign = problem(public("wpbc"), binomial(), constraints = coherent),
    crime_sign = problem(public("crime"), gaussian(), constraints = coherent),
    cells_sign = problem(cells(), binomial(), constraints = coherent),
    wide_k2 = problem(simulated("gaussian", 1000, 1, n = 100, k = 3), gaussian(), constraints = hglmfss::k_max(2)),
    wide_k3 = problem(simulated("gaussian", 1000, 1, n = 100, k = 3), gaussian(), constraints = hglmfss::k_max(3)),
    stop("There is no problem called ", name)
  )
}
