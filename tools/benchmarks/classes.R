# Models that only hglm_step() takes: real data beside stepwise selection, and simulated data beside a logistic model.

# Complete rows only, as step() needs, with the event in `status`.
survival_case <- function(name) {
  data <- getExportedValue("survival", sub("2$", "", name))
  case <- function(time, status, unused) data.frame(time, status, data[setdiff(names(data), unused)])
  data <- switch(name,
    pbc = case(data$time, data$status == 2, c("time", "status", "id")),
    flchain = case(data$futime, data$death, c("futime", "death", "chapter")),
    nwtco = replace(case(data$edrel, data$rel, c("edrel", "rel", "seqno")), "stage", factor(data$stage)),
    case(data$dtime, data$death, c("dtime", "death", "rtime", "recur", "pid"))
  )
  list(formula = paste("Surv(time, status) ~", if (endsWith(name, "2")) ".^2" else "."), data = na.omit(data))
}

# One row of a table. `size` is the `n` of BIC.
beside_stepwise <- function(name, ic, model, stepwise, size) {
  k <- if (ic == "AIC") 2 else log(size)
  own <- timed(function() hglm_step(model, k = k, trace = 0, control = hglm_control(1)))
  other <- timed(function() stepwise(model, k = k, trace = 0))
  values <- vapply(list(own$value, other$value), AIC, 0, k = k)
  data.frame(
    name, ic,
    terms = length(labels(model$terms)), status = hglm_search(own$value)$search$status, value = round(values[[1L]], 3L),
    step = round(values[[2L]], 3L), seconds = own$seconds, step_seconds = other$seconds,
    ratio = other$seconds / own$seconds, agree = agrees(name, values[[1L]], values[[2L]], is_proven = FALSE)
  )
}

# Each makes a model of the covariates `x` from their predictor `eta`.
simulated_models <- local({
  ordinal <- function(link, error) {
    function(x, eta) {
      latent <- eta + error(nrow(x))
      x$y <- cut(latent, quantile(latent, 0:4 / 4), include.lowest = TRUE)
      ordinal::clm(y ~ ., data = x, link = link)
    }
  }
  lifetimes <- function(dist, error, censoring = "right") {
    function(x, eta) {
      life <- exp(eta + error(nrow(x)))
      end <- exp(1 + sd(log(life)) * rnorm(nrow(x)))
      x$y <- switch(censoring,
        right = Surv(pmin(life, end), life <= end),
        left = Surv(pmax(life, 1 / end), life >= 1 / end, type = "left"),
        interval = Surv(2^floor(log2(life)), 2^ceiling(log2(life)), type = "interval2")
      )
      survreg(y ~ ., x, dist = dist, control = list(maxiter = 100))
    }
  }
  minimum <- function(n) log(rexp(n))
  list(
    cox = function(x, eta) {
      life <- rexp(nrow(x), exp(eta))
      end <- rexp(nrow(x))
      x$y <- Surv(rank(pmin(life, end)), life <= end)
      coxph(y ~ ., x)
    },
    ordinal_logit = ordinal("logit", rlogis), ordinal_probit = ordinal("probit", rnorm),
    ordinal_cloglog = ordinal("cloglog", minimum), ordinal_loglog = ordinal("loglog", function(n) -minimum(n)),
    weibull = lifetimes("weibull", minimum), exponential = lifetimes("exponential", minimum),
    loglogistic = lifetimes("loglogistic", rlogis), lognormal_left = lifetimes("lognormal", rnorm, "left"),
    weibull_interval = lifetimes("weibull", minimum, "interval"),
    lognormal_interval = lifetimes("lognormal", rnorm, "interval"),
    clogit_exact = function(x, eta) {
      set <- rep_len(seq_len(nrow(x) / 8), nrow(x))
      x$y <- ave(eta + rlogis(nrow(x)), set, FUN = rank) > 5
      clogit(y ~ . + strata(set), x)
    },
    multinomial = function(x, eta) {
      x$y <- factor(max.col(cbind(0, eta, -eta / 2) - minimum(3L * nrow(x))))
      nnet::multinom(y ~ ., x, trace = FALSE)
    }
  )
})

beside_logistic <- function(class, effect, seed, ic) {
  data <- simulated("binomial", 40, seed, effect = effect)
  own <- simulated_models[[class]](data[-1L], drop(as.matrix(data[-1L]) %*% attr(data, "beta")))
  # Only the search is timed, as each refit would hide it.
  run <- function(model) {
    search <- hglm_search(hglm_step(model, ic = ic, trace = 0))
    function() update(search, control = hglm_control(1))
  }
  seconds <- timed_in_turn(run(glm(y ~ ., binomial(), data)), run(own))
  data.frame(
    class, effect, seed, ic,
    logistic_seconds = seconds[[1L]], seconds = seconds[[2L]], ratio = seconds[[2L]] / seconds[[1L]]
  )
}

over_logistic <- function(classes) {
  table <- tabulate_over(beside_logistic, class = classes, effect = c(1, 0.2), seed = 1:3, ic = both_criteria)
  summarise <- function(ratios) sprintf("geometric mean %.3g, most %.3g", exp(mean(log(ratios))), max(ratios))
  cat(sprintf("%s over logistic: %s\n", classes, tapply(table$ratio, table$class, summarise)[classes]), sep = "")
}

groups$cox <- function() {
  if (!has_peer("survival")) {
    return()
  }
  library(survival)
  real_row <- function(name, ic) {
    case <- survival_case(name)
    data <- case$data
    model <- coxph(as.formula(case$formula, environment()), data)
    # step() evaluates each call here, where the data are.
    beside_stepwise(name, ic, model, function(model, ...) step(model, ...), model$nevent)
  }
  tabulate_over(real_row, name = c("pbc", "flchain", "rotterdam", "nwtco", "rotterdam2"), ic = both_criteria)
  over_logistic("cox")
}

# Each has 15 terms or more, on complete rows.
real_models <- alist(
  wvs_polr = MASS::polr(poverty ~ .^2, carData::WVS),
  survey_polr = MASS::polr(
    ordered(Exer, c("None", "Some", "Freq")) ~ (Sex + Pulse + Height + Age + Wr.Hnd)^2, na.omit(MASS::survey),
    method = "probit"
  ),
  soup_clm = ordinal::clm(SURENESS ~ (PROD + DAY + SOUPTYPE + SOUPFREQ + COLD + GENDER)^2, data = ordinal::soup),
  beps_multinom = nnet::multinom(
    vote ~ . + (Europe + political.knowledge + age + gender)^2, carData::BEPS, trace = FALSE
  ),
  chile_multinom = nnet::multinom(
    vote ~ (sex + age + education + log(income) + statusquo)^2, na.omit(carData::Chile), trace = FALSE
  ),
  pbc_weibull = survreg(Surv(time, status == 2) ~ ., na.omit(pbc[-1L])),
  veteran_lognormal = survreg(Surv(time, status) ~ .^2, veteran, dist = "lognormal"),
  rotterdam_loglogistic = survreg(
    Surv(dtime, death) ~ (age + size + grade + nodes + pgr + hormon)^2, rotterdam, dist = "loglogistic"
  ),
  # stepAIC() fails on a model from tobit() itself.
  affairs_tobit = survreg(
    Surv(affairs, affairs > 0, type = "left") ~ (age + yearsmarried + religiousness + occupation + rating)^2, affairs(),
    dist = "gaussian"
  ),
  veteran_exact = coxph(Surv(time, status) ~ (trt + karno + diagtime + age + prior)^2, veteran, ties = "exact")
)

affairs <- function() get(utils::data("Affairs", package = "AER", envir = environment()))

groups$classes <- function() {
  if (!all(vapply(c("AER", "carData", "nnet", "ordinal", "survival"), has_peer, NA))) {
    return()
  }
  library(survival)
  real_row <- function(name, ic) {
    model <- suppressWarnings(eval(real_models[[name]], globalenv()))
    size <- c(attr(logLik(model), "nobs"), length(model$linear.predictors))[[1L]]
    beside_stepwise(name, ic, model, MASS::stepAIC, size)
  }
  ratios <- tabulate_over(real_row, name = names(real_models), ic = both_criteria)$ratio
  cat(sprintf("stepAIC() / hglmfss: geometric mean %.3g, least %.3g\n", exp(mean(log(ratios))), min(ratios)))
  over_logistic(setdiff(names(simulated_models), "cox"))
}
