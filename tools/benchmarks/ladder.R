# Real problems on two threads: the ladder beside step(), and small models beside leaps.

ladder <- read.csv(file.path(tools, "benchmarks", "ladder.csv"))
wide_cases <- data.frame(name = c("wide_k2", "wide_k3"), ic = "BIC", best_known = NA, proven = FALSE)

# The times at which a search's best value and its outlook are read from its trace.
early_seconds <- c(2, 10)

# Those of `cases` that --cases names.
chosen_cases <- function(cases) {
  labels <- function(cases) c(cases$name, paste0(cases$name, ":", cases$ic))
  unknown <- setdiff(settings$cases, labels(rbind(ladder, wide_cases)))
  if (length(unknown) > 0L) stop("There is no case called ", toString(unknown), call. = FALSE)
  is_named <- rowSums(matrix(labels(cases) %in% settings$cases, ncol = 2L)) > 0
  cases[is_named | length(settings$cases) == 0L, ]
}

search_of <- function(problem, ic) {
  control <- hglm_control(2, settings$seconds, progress = FALSE)
  timed(function() {
    fit <- hglm_fss(problem$formula, problem$family, problem$data, problem$constraints, ic = ic, control = control)
    c(fit$search, list(scale = hglmfss:::scale_of_fit(fit)))
  })
}

# The k of a case whose name ends in _k and a number, or NA.
size_limit <- function(name) if (grepl("_k[0-9]+$", name)) as.integer(sub(".*_k", "", name)) else NA

# The criterion at which step() ends in one `direction`, after at most `steps`.
by_step <- function(problem, ic, direction, steps) {
  data <- problem$data
  k <- if (ic == "AIC") 2 else log(nrow(data))
  scope <- terms(problem$formula, data = data, simplify = TRUE)
  offsets <- vapply(as.list(attr(scope, "variables"))[attr(scope, "offset") + 1L], deparse, "")
  start <- reformulate(c(if (direction == "backward") attr(scope, "term.labels"), offsets, "1"), "y")
  fit <- if (problem$family$family == "gaussian") lm(start, data) else glm(start, problem$family, data)
  AIC(step(fit, list(upper = formula(scope)), direction = direction, trace = 0, steps = steps, k = k), k = k)
}

# step() can keep to a limit on the size only forward, and to no other constraint.
beside_step <- function(name, problem, ic) {
  run <- function(direction) {
    is_able <- is.null(problem$constraints) || direction == "forward" && !is.na(size_limit(name))
    if (!is_able) {
      return(list(value = NA, seconds = NA))
    }
    steps <- min(size_limit(name), 1000L, na.rm = TRUE)
    timed_with_limit(function() by_step(problem, ic, direction, steps), settings[["step-seconds"]])
  }
  forward <- run("forward")
  backward <- run("backward")
  data.frame(
    forward = round(forward$value, 3L), forward_seconds = forward$seconds,
    backward = round(backward$value, 3L), backward_seconds = backward$seconds
  )
}

# The trace that the search would have had, if it had been stopped after `seconds`.
trace_until <- function(search, seconds) {
  trace <- search$trace[search$trace[, "seconds"] <= seconds, , drop = FALSE]
  rbind(trace, if (nrow(trace) > 0L) replace(trace[nrow(trace), ], "seconds", seconds))
}

# The best value at each of the early times, and the outlook of a search that was still running.
early_columns <- function(search) {
  value <- function(seconds) {
    is_known <- seconds <= search$seconds || search$status == "optimal"
    if (is_known) round(min(trace_until(search, seconds)[, "objective"], Inf), 3L) else NA
  }
  outlook <- function(seconds) {
    said <- if (seconds < search$seconds) hglmfss:::outlook_of(trace_until(search, seconds), search$scale)
    gsub(" ", "_", c(said, NA)[[1L]])
  }
  columns <- c(lapply(early_seconds, value), lapply(early_seconds, outlook))
  as.data.frame(setNames(columns, paste0(rep(c("at_", "outlook_"), each = 2L), early_seconds, "_s")))
}

summarise_ladder <- function(table) {
  cat(sum(table$status == "optimal"), "of", nrow(table), "cases are proven in", settings$seconds, "s.\n")
  list_where <- function(label, is_so) {
    cases <- paste0(table$name, ":", table$ic)[which(is_so)]
    cat(label, ": ", if (length(cases) > 0L) toString(cases) else "none", ".\n", sep = "")
  }
  list_where("Worse than the best known at 10 s", table$at_10_s > table$best_known + 0.01)
  if ("forward" %in% names(table)) {
    list_where("Worse than step() at 2 s", table$at_2_s > pmin(table$forward, table$backward, na.rm = TRUE) + 0.01)
  }
  proof <- ifelse(table$status == "optimal", "proven", "not proven")
  for (column in grep("^outlook", names(table), value = TRUE)) {
    if (!all(is.na(table[[column]]))) print(table(table[[column]], proof, dnn = c(column, "at the limit")))
  }
}

groups$ladder <- function() {
  row <- function(name, ic) {
    known <- ladder[ladder$name == name & ladder$ic == ic, ]
    problem <- real(name)
    own <- search_of(problem, ic)
    search <- own$value
    if (search$status == "optimal") agrees(paste(name, ic), search$objective, known$best_known, 0.01, known$proven)
    if (search$bound > known$best_known + 0.01) record$disagreements <- c(record$disagreements, paste(name, ic))
    result <- data.frame(
      name, ic,
      status = search$status, seconds = own$seconds, nodes = search$nodes, best_known = known$best_known,
      value = round(search$objective, 3L), gap = round(search$gap, 1L), early_columns(search)
    )
    if (settings[["step-seconds"]] > 0) cbind(result, beside_step(name, problem, ic)) else result
  }
  table <- tabulate_cases(row, chosen_cases(ladder)[c("name", "ic")])
  if (!is.null(table)) summarise_ladder(table)
}

# The best criterion of the best subsets that leaps finds, one for each size up to `k`.
by_leaps <- function(data, ic, k) {
  x <- as.matrix(data[-1L])
  kept <- summary(leaps::regsubsets(x, data$y, nvmax = k, really.big = TRUE))$which[seq_len(k), -1L, drop = FALSE]
  min(apply(kept, 1L, function(is_kept) criterion_by_glm(data, "gaussian", ic, colnames(kept)[is_kept])))
}

groups$small <- function() {
  row <- function(name, ic, best_known) {
    problem <- real(name)
    own <- search_of(problem, ic)
    search <- own$value
    other <- list(value = NA, seconds = NA)
    if (problem$family$family == "gaussian" && has_peer("leaps")) {
      other <- timed_with_limit(function() by_leaps(problem$data, ic, size_limit(name)))
    }
    reference <- if (is.na(other$value)) best_known else other$value
    data.frame(
      name, ic,
      status = search$status, value = round(search$objective, 3L), seconds = own$seconds,
      leaps_seconds = other$seconds, cut_off = !is.na(other$seconds) & is.na(other$value),
      ratio = other$seconds / own$seconds,
      agree = if (search$status == "optimal") agrees(name, search$objective, reference, 0.01) else NA
    )
  }
  cases <- chosen_cases(rbind(ladder[grepl("_k[0-9]+$", ladder$name), ], wide_cases))
  tabulate_cases(row, cases[c("name", "ic", "best_known")])
}
