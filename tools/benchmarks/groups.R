# The benchmarks. Each prints a table.

both_criteria <- c("AIC", "BIC")

known_optima <- function(name) {
  optima <- shared_table("optima.csv")
  optima[optima$name == name, ]
}

on_simulated <- function(peer, ...) {
  function(family, p, ic, seed) {
    against_peer(paste(family, p, "seed", seed), simulated(family, p, seed, ...), family, ic, peer)
  }
}

# A public data set, checked against its value in optima.csv.
on_public <- function(peer = NULL, ...) {
  function(name, ic) {
    known <- known_optima(name)
    row <- against_peer(name, public(name), known$family[[1L]], ic, peer, ...)
    known <- known[match(ic, known$ic), ]
    cbind(row, known = known$value, matches = agrees(name, row$value, known$value, 1e-3, known$proven))
  }
}

# The most memory that a fresh R process needs to make the data and run `call`, in MB.
peak_memory <- function(call) {
  in_fresh_process(c("data <- simulated('binomial', 30, 1, n = 1e6, effect = 0.02)", call, "NULL"))$megabytes
}

groups <- list()

groups$grid <- function() {
  row <- function(p, sd, ic) {
    against_peer(paste("p", p, "sd", sd), simulated("gaussian", p, 1, sd = sd), "gaussian", ic, "lmSubsets")
  }
  summarise_ratios(tabulate_over(row, p = seq(20, 50, 5), sd = c(0.05, 0.1, 0.5, 1, 5), ic = both_criteria))
}

groups$linear <- function() {
  for (ic in both_criteria) {
    summarise_ratios(tabulate_over(on_simulated("lmSubsets"), family = "gaussian", p = 100, ic = ic, seed = 1:3))
  }
  tabulate_over(on_simulated(NULL), family = "gaussian", p = 200, ic = both_criteria, seed = 1:3)
  cat("With rho 0.7, k 10 and effect 0.3:\n")
  correlated <- on_simulated(NULL, rho = 0.7, k = 10, effect = 0.3)
  tabulate_over(correlated, family = "gaussian", p = 80, ic = both_criteria, seed = 1:3)
}

groups$glm <- function() {
  families <- c("binomial", "poisson")
  table <- tabulate_over(on_simulated("BranchGLM"), family = families, p = c(40, 60), ic = both_criteria, seed = 1:3)
  summarise_ratios(table)
  cat("Of these, p 40 under AIC:\n")
  summarise_ratios(table[grepl(" 40 ", table$instance) & table$ic == "AIC", ])
  summarise_ratios(tabulate_over(on_simulated("bestglm"), family = families, p = 10, ic = "AIC", seed = 1))
}

groups$glm100 <- function() {
  tabulate_over(on_simulated(NULL), family = c("binomial", "poisson"), p = 100, ic = "AIC", seed = 1:10)
}

# Covariates as in simulated(), half of them with the coefficient 0.2, and a response from `draw(mean)`.
with_response <- function(p, seed, draw) {
  data <- simulated("gaussian", p, seed, effect = 0.2)
  data$y <- draw(exp(1 + drop(as.matrix(data[-1L]) %*% attr(data, "beta"))))
  data
}

groups$gamma <- function() {
  row <- function(seed, ic) {
    data <- with_response(40, seed, function(mean) rgamma(length(mean), 2, 2 / mean))
    against_peer(paste("Gamma 40 seed", seed), data, Gamma("log"), ic, "BranchGLM")
  }
  summarise_ratios(tabulate_over(row, seed = 1:3, ic = both_criteria))
}

# The time of the family `other` over that of `usual`, on each of `cases`.
against_own <- function(cases, usual, other) {
  row <- function(instance, ic) {
    case <- cases[[instance]]
    run <- function(family) hglm_fss(case$formula, family, case$data, ic = ic, control = hglm_control(1))
    fit <- suppressMessages(suppressWarnings(run(other)))
    known <- usual(fit)
    seconds <- timed_in_turn(function() run(known), function() run(other))
    data.frame(
      instance, ic, status = fit$search$status, nodes = fit$search$nodes, usual_seconds = seconds[[1L]],
      seconds = seconds[[2L]], ratio = seconds[[2L]] / seconds[[1L]]
    )
  }
  ratios <- tabulate_over(row, instance = names(cases), ic = both_criteria)$ratio
  cat(sprintf("Times the usual: geometric mean %.3g, most %.3g\n", exp(mean(log(ratios))), max(ratios)))
}

# The real problems whose package is installed, with main effects only.
real_cases <- function(packages) {
  case <- function(name) list(formula = y ~ ., data = real(name)$data)
  sapply(names(Filter(has_peer, packages)), case, simplify = FALSE)
}

groups$theta <- function() {
  cases <- real_cases(c(nmes2 = "AER", doctor2 = "AER"))
  names(cases) <- sub("2$", "", names(cases))
  cases$quine <- list(formula = Days ~ .^4, data = MASS::quine)
  for (p in c(20, 40, 60)) {
    for (theta in c(0.5, 3, Inf)) {
      data <- with_response(p, 1, function(mean) rnbinom(length(mean), size = theta, mu = mean))
      cases[[paste("p", p, "theta", theta)]] <- list(formula = y ~ ., data = data)
    }
  }
  against_own(cases, family, "negbin")
}

groups$links <- function() {
  cases <- c(real_cases(c(attrition = "modeldata", churn = "modeldata", ionosphere = "mlbench")), list(
    pima = list(formula = type ~ .^2, data = rbind(MASS::Pima.tr, MASS::Pima.te)),
    "p 40" = list(formula = y ~ ., data = simulated("binomial", 40, 1)),
    "p 60" = list(formula = y ~ ., data = simulated("binomial", 60, 1))
  ))
  for (link in c("probit", "cloglog")) {
    cat(link, "beside logit:\n")
    against_own(cases, function(fit) binomial(), binomial(link))
  }
}

groups$inference <- function() {
  row <- function(family, signal, ic) {
    p <- if (family == "gaussian") 40 else 30
    data <- switch(signal,
      strong = simulated(family, p, 1),
      weak = simulated(family, p, 1, effect = if (family == "gaussian") 0.08 else 0.2),
      correlated = simulated(family, p, 1, rho = 0.7, k = 10, effect = 0.3)
    )
    fit <- hglm_fss(y ~ ., family, data, ic = ic)
    own <- timed(function() hglm_inference(fit))
    data.frame(family, p, signal, ic, coefficients = sum(!is.na(own$value$p.value)), seconds = own$seconds)
  }
  signals <- c("strong", "weak", "correlated")
  tabulate_over(row, family = c("gaussian", "binomial"), signal = signals, ic = both_criteria)
}

groups$large <- function() {
  row <- function(n) {
    data <- simulated("binomial", 30, 1, n = n, effect = 0.02)
    own <- ours(data, "binomial", "BIC")
    full <- timed(function() deviance(glm(y ~ ., binomial(), data)))$seconds
    data.frame(n, status = own$value$status, seconds = own$seconds, glm_seconds = full, ratio = full / own$seconds)
  }
  tabulate_over(row, n = c(125e3, 25e4, 5e5, 1e6))
  if (file.exists("/proc/self/status")) {
    own <- peak_memory("hglmfss::hglm_fss(y ~ ., binomial(), data, ic = 'BIC')")
    cat("Peak memory at n 1,000,000:", own, "MB, and for glm()", peak_memory("glm(y ~ ., binomial(), data)"), "MB\n")
  }
}

groups$tiny <- function() {
  row <- function(family, alpha) {
    set.seed(1)
    data <- simulate_collinear(family, alpha)
    seconds <- timed_in_turn(
      function() hglm_fss(y ~ ., family, data, combined_constraint()),
      function() glm(y ~ ., family, data)
    )
    data.frame(
      family, alpha, seconds = seconds[[1L]], glm_seconds = seconds[[2L]],
      ratio = seconds[[1L]] / seconds[[2L]]
    )
  }
  tabulate_over(row, family = c("gaussian", "binomial", "poisson"), alpha = c(0.8, 0.95))
}

groups$public <- function() {
  linear <- c("housing", "servo", "autompg", "flare", "wpbc_time")
  summarise_ratios(tabulate_over(on_public("lmSubsets"), name = linear, ic = both_criteria))
  tabulate_over(on_public("lmSubsets"), name = "forestfires", ic = "BIC")
  cat("On two threads:\n")
  tabulate_over(on_public(threads = 2), name = c("mammo", "seismic", "wpbc", "spectf", "biodeg"), ic = "AIC")
}

groups$frontier <- function() {
  row <- function(name, ic) {
    known <- known_optima(name)
    run <- function(limit) ours(public(name), known$family[[1L]], ic, threads = 2, time_limit = limit)
    early <- run(10)
    last <- if (early$value$status == "optimal") early else run(600)
    best <- known$value[match(ic, known$ic)]
    data.frame(
      name, ic,
      known = best, after_10_s = round(early$value$objective, 4L),
      matches = agrees(name, early$value$objective, best, 1e-3, FALSE), status = last$value$status,
      value = round(last$value$objective, 4L), bound = round(last$value$bound, 4L),
      nodes = last$value$nodes, seconds = last$seconds
    )
  }
  tabulate_over(row, name = c("forestfires", "automobile", "crime", "german", "diabetes64"), ic = both_criteria)
}

groups$threads <- function() {
  cases <- list(
    "crime, BIC" = function() list(public("crime"), "gaussian", "BIC"),
    "german, BIC" = function() list(public("german"), "binomial", "BIC"),
    "biodeg, AIC" = function() list(public("biodeg"), "binomial", "AIC"),
    "binomial 100 seed 1, AIC" = function() list(simulated("binomial", 100, 1), "binomial", "AIC")
  )
  row <- function(instance) {
    case <- cases[[instance]]()
    seconds <- vapply(1:2, function(threads) do.call(ours, c(case, threads = threads))$seconds, 0)
    data.frame(
      instance, one_seconds = seconds[[1L]], two_seconds = seconds[[2L]],
      ratio = seconds[[1L]] / seconds[[2L]]
    )
  }
  tabulate_over(row, instance = names(cases))
}

groups$workers <- function() {
  if (!has_peer("future")) {
    return()
  }
  data <- simulated("gaussian", 102, 1, n = 300, rho = 0.9, k = 12, effect = 0.3)
  note_batch <- function(job) {
    record$batches <- rbind(record$batches, c(length(job$start$open$bounds), length(serialize(job, NULL))))
  }
  package <- asNamespace("hglmfss")
  suppressMessages(trace("start_future", bquote(.(note_batch)(job)), print = FALSE, where = package))
  on.exit(suppressMessages(untrace("start_future", where = package)))
  row <- function(workers) {
    cluster <- parallel::makeCluster(workers)
    on.exit(parallel::stopCluster(cluster))
    future::plan(future::cluster, workers = cluster)
    record$batches <- NULL
    own <- system.time(search <- hglm_fss(y ~ ., data = data, control = hglm_control(1, distribute = TRUE))$search)
    future::plan(future::sequential)
    data.frame(
      workers,
      status = search$status, value = search$objective, nodes = search$nodes, seconds = search$seconds,
      batches = nrow(record$batches), nodes_per_batch = median(record$batches[, 1L]),
      bytes_per_batch = median(record$batches[, 2L]), coordinator_seconds = own[["user.self"]] + own[["sys.self"]]
    )
  }
  table <- tabulate_over(row, workers = 1:2)
  agrees("workers", table$value[[1L]], table$value[[2L]])
  cat(sprintf("Two workers are %.2f times as fast as one.\n", table$seconds[[1L]] / table$seconds[[2L]]))
}

groups$constraints <- function() {
  conic <- function(family, ic) {
    data <- simulated(family, 15, 1)
    newton <- ours(data, family, ic)
    run <- ours(data, family, ic, solver = "conic")
    data.frame(
      family, ic,
      status = run$value$status, conic_nodes = run$value$nodes, conic_seconds = run$seconds,
      newton_seconds = newton$seconds, agree = agrees("conic", run$value$objective, newton$value$objective, 1e-6)
    )
  }
  tabulate_over(conic, family = c("binomial", "poisson"), ic = both_criteria)
  capped <- function(family) {
    data <- simulated(family, 15, 1)
    own <- timed(function() deviance(hglm(y ~ ., family, data, k_max(8), control = hglm_control(1))))
    other <- timed_with_limit(
      function() deviance(holiglm::hglm(y ~ ., match.fun(family), data, holiglm::k_max(8))), 300
    )
    data.frame(
      family,
      deviance = own$value, seconds = own$seconds, holiglm_deviance = other$value,
      holiglm_seconds = other$seconds, ratio = other$seconds / own$seconds,
      agree = agrees("k_max", own$value, other$value, 1e-2, FALSE)
    )
  }
  if (has_peer("holiglm")) tabulate_over(capped, family = c("binomial", "poisson"))
  combined <- function(seed) {
    data <- simulated("binomial", 40, seed, rho = 0.72, k = 10, effect = 0.5)
    against_peer(
      paste("combined_constraint(), seed", seed), data, "binomial", "AIC",
      constraints = combined_constraint()
    )
  }
  tabulate_over(combined, seed = 1:3)
}
