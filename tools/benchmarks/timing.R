# Timing whole R calls, and comparing them.

record <- new.env()
peer_seconds <- as.numeric(Sys.getenv("HGLMFSS_PEER_SECONDS", "60"))

# The value of `run()` and its time: the median of the runs that fit in about `budget` seconds.
timed <- function(run, budget = 0.5) {
  seconds <- NULL
  while (sum(seconds) < budget) {
    started <- Sys.time()
    value <- suppressMessages(suppressWarnings(run()))
    seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
  }
  list(value = value, seconds = median(seconds))
}

# The median times of two quick calls. They take turns, since the machine's speed drifts.
timed_in_turn <- function(first, second) {
  seconds <- NULL
  while (sum(seconds) < 0.6) {
    seconds <- rbind(seconds, c(timed(first, 1e-9)$seconds, timed(second, 1e-9)$seconds))
  }
  apply(seconds, 2L, median)
}

# timed() in a child process, since a peer cannot be interrupted. Its value is NA if it is cut off.
timed_with_limit <- function(run, limit = peer_seconds) {
  job <- parallel::mcparallel(timed(run))
  result <- parallel::mccollect(job, wait = FALSE, timeout = limit)[[1L]]
  if (inherits(result, "try-error")) stop(result)
  if (is.null(result)) {
    tools::pskill(job$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(job))
  }
  if (is.null(result)) list(value = NA, seconds = limit) else result
}

ours <- function(data, family, ic = "AIC", threads = 1, time_limit = 600, ...) {
  control <- hglm_control(threads, time_limit)
  run <- function() hglm_fss(y ~ ., family, data, ic = ic, control = control, ...)$search
  c(timed(run), run = run)
}

# A lower value than the reference's is no disagreement unless that was proven.
agrees <- function(label, value, reference, tolerance = 1e-4, is_proven = TRUE) {
  is_same <- value <= reference + tolerance & (value >= reference - tolerance | !is_proven)
  if (isFALSE(is_same)) record$disagreements <- c(record$disagreements, label)
  is_same
}

# One row of a table. `peer` names one of `peers`, which is skipped if it is not installed.
against_peer <- function(label, data, family, ic, peer = NULL, ...) {
  own <- ours(data, family, ic, ...)
  row <- data.frame(
    instance = label, ic = ic, status = own$value$status, value = round(own$value$objective, 4L),
    nodes = own$value$nodes, seconds = own$seconds
  )
  if (is.null(peer)) {
    return(row)
  }
  other <- list(value = NA, seconds = NA)
  if (has_peer(peer)) other <- timed_with_limit(function() peers[[peer]](data, family, ic))
  if (isTRUE(other$seconds < 0.1)) {
    seconds <- timed_in_turn(own$run, function() peers[[peer]](data, family, ic))
    row$seconds <- own$seconds <- seconds[[1L]]
    other$seconds <- seconds[[2L]]
  }
  value <- if (anyNA(other$value)) NA else criterion_by_glm(data, family, ic, other$value)
  cbind(row, data.frame(
    peer = peer, peer_seconds = other$seconds, cut_off = !is.na(other$seconds) & is.na(value),
    ratio = other$seconds / own$seconds, agree = agrees(paste(label, ic), own$value$objective, value)
  ))
}

criterion_by_glm <- function(data, family, ic, covariates) {
  fit <- suppressWarnings(glm(y ~ ., family, data[c("y", covariates)], control = list(epsilon = 1e-10, maxit = 100L)))
  match.fun(ic)(fit)
}

# The value of the last of `lines` in a new R process that has the instances, and its peak memory.
in_fresh_process <- function(lines) {
  files <- tempfile(c("script", "result"))
  on.exit(unlink(files))
  writeLines(c(
    sprintf("source(%s)", deparse(file.path(tools, "benchmarks", "instances.R"))), "value <- {", lines, "}",
    "status <- if (file.exists('/proc/self/status')) readLines('/proc/self/status')",
    sprintf("saveRDS(list(value, grep('VmHWM', status, value = TRUE)), %s)", deparse(files[[2L]]))
  ), files[[1L]])
  if (system2(file.path(R.home("bin"), "Rscript"), shQuote(files[[1L]])) != 0L) stop("A new R process has failed.")
  result <- readRDS(files[[2L]])
  list(value = result[[1L]], megabytes = round(as.numeric(gsub("\\D", "", result[[2L]]))[1L] / 1024))
}

# Calls `row` for each combination of the arguments, and prints and returns the rows.
tabulate_over <- function(row, ...) {
  tabulate_cases(row, rev(do.call(expand.grid, c(rev(list(...)), stringsAsFactors = FALSE))))
}

# The same for each row of the data frame `cases`.
tabulate_cases <- function(row, cases) {
  unless_absent <- function(...) {
    tryCatch(row(...), absent = function(reason) cat("Skipped ", paste(...), ": ", reason$message, ".\n", sep = ""))
  }
  table <- do.call(rbind, do.call(Map, c(list(unless_absent), cases)))
  if (is.null(table)) {
    return(invisible())
  }
  shown <- table
  is_time <- grepl("seconds|ratio", names(shown))
  shown[is_time] <- lapply(shown[is_time], function(values) format(signif(values, 3L), drop0trailing = TRUE))
  print(shown, row.names = FALSE, digits = 10L)
  invisible(table)
}

summarise_ratios <- function(table) {
  if (!is.null(table) && !anyNA(table$ratio)) {
    cat(sprintf(
      "peer / hglmfss: total %.3g, geometric mean %.3g, least %.3g%s\n", sum(table$peer_seconds) / sum(table$seconds),
      exp(
        mean(log(table$ratio))
      ), min(table$ratio), if (any(table$cut_off)) " (at least, as the peer was cut off)" else ""
    ))
  }
}
