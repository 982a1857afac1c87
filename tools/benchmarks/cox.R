# Cox models: survival's data beside step(), and simulated data beside a logistic model.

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

groups$cox <- function() {
  if (!has_peer("survival")) {
    return()
  }
  library(survival)
  real_row <- function(name, ic) {
    case <- survival_case(name)
    data <- case$data
    model <- coxph(as.formula(case$formula, environment()), data)
    k <- if (ic == "AIC") 2 else log(model$nevent)
    own <- timed(function() hglm_step(model, k = k, trace = 0, control = hglm_control(1)))
    other <- timed(function() step(model, k = k, trace = 0))
    values <- vapply(list(own$value, other$value), function(best) extractAIC(best, k = k)[[2L]], 0)
    data.frame(
      name, ic,
      status = hglm_search(own$value)$search$status, value = round(values[[1L]], 3L), step = round(values[[2L]], 3L),
      seconds = own$seconds, step_seconds = other$seconds, ratio = other$seconds / own$seconds,
      agree = agrees(name, values[[1L]], values[[2L]], is_proven = FALSE)
    )
  }
  tabulate_over(real_row, name = c("pbc", "flchain", "rotterdam", "nwtco", "rotterdam2"), ic = both_criteria)

  simulated_row <- function(effect, seed, ic) {
    data <- simulated("binomial", 40, seed, effect = effect)
    life <- rexp(nrow(data), exp(drop(as.matrix(data[-1L]) %*% attr(data, "beta"))))
    end <- rexp(nrow(data))
    times <- data.frame(time = rank(pmin(life, end)), status = life <= end, data[-1L])
    models <- list(glm(y ~ ., binomial(), data), coxph(Surv(time, status) ~ ., times))
    # Only the search is timed, as each refit would hide it.
    run <- function(model) {
      search <- hglm_search(hglm_step(model, ic = ic, trace = 0))
      function() update(search, control = hglm_control(1))
    }
    seconds <- timed_in_turn(run(models[[1L]]), run(models[[2L]]))
    data.frame(
      effect, seed, ic,
      logistic_seconds = seconds[[1L]], seconds = seconds[[2L]], ratio = seconds[[2L]] / seconds[[1L]]
    )
  }
  ratios <- tabulate_over(simulated_row, effect = c(1, 0.2), seed = 1:3, ic = both_criteria)$ratio
  cat(sprintf("Cox over logistic: geometric mean %.3g, most %.3g\n", exp(mean(log(ratios))), max(ratios)))
}
