#' How stable a selection is
#'
#' Repeats the whole selection on resampled rows. Correlations, standard deviations and the full
#' model's dispersion are estimated again each time. The columns of the model matrix, such as a
#' spline's basis, stay those of the fit.
#'
#' The rows are drawn in this process before any search, so a seed gives the same result with any
#' threads or workers, unless a search reaches its time limit. Rows repeated by the bootstrap make
#' noise look like signal, so it selects more terms than the data would. Subsamples do not.
#'
#' A Cox model with a `cluster` or an `id` has its clusters drawn whole, and a conditional logistic
#' model its matched sets. An ordinal or multinomial model has the individuals drawn that its whole weights
#' count. Any other row is drawn with its weight. The deviance of a model that is no GLM is `-2 log L`.
#'
#' @param fit A fit from [hglm_fss()] or [hglm()], or a result of [hglm_step()].
#' @param times A whole number: how many resamples.
#' @param method A string: draw rows with replacement, or draw a `fraction` of them without.
#' @param fraction A number: the share of the rows in a subsample.
#' @param seed `NULL` to draw from R's current stream, or a whole number, which leaves it untouched.
#' @param control A list from [hglm_control()]. Its limits are for each resample. With
#'   `distribute = TRUE`, the resamples go to the workers of the current `future::plan()`.
#' @return A list of class `hglm_stability`, with `print()` and `plot()` methods:
#'   * `terms` and `models`: data frames of how often each was chosen, as a `frequency` among the
#'     resamples that gave a model.
#'   * `coefficients`: a matrix with a row for each resample, and 0 for what was left out.
#'   * `resamples`: a data frame of each one's `status`, whether its model was `separated`, whether
#'     it `lost_level` of a factor, its `terms`, any `error`, and `oob_deviance`, the deviance for
#'     each unit of weight in the rows not drawn. There is a warning if any had trouble.
#' @export
#' @examples
#' stability <- hglm_stability(hglm_fss(Fertility ~ ., data = swiss), times = 50, seed = 1)
#' stability
#' plot(stability)
hglm_stability <- function(fit, times = 200, method = c("bootstrap", "subsample"), fraction = 0.632,
                           seed = NULL, control = hglm_control()) {
  fit <- check_search(fit)
  times <- check_count(times, "times")
  method <- check_choice(method, "method", c("bootstrap", "subsample"))
  fraction <- check_number(fraction, "fraction", 0.01, 0.99)
  control <- as_control(control)
  if (!is.null(control$checkpoint)) abort_input("`checkpoint` is for a single search, not for resamples.")
  seeds <- with_seed(seed, sample.int(.Machine$integer.max, times))
  problem <- by_individual(problem_of(fit))
  problem$settings[c("n_best", "delta")] <- list(1, Inf)
  problem$origin[c("call", "data")] <- NULL
  problem$terms <- structure(problem$terms, .Environment = baseenv())
  attr(problem$frame, "terms") <- NULL
  job <- list(problem = problem, fraction = if (method == "subsample") fraction, control = control)
  results <- run_resamples(job, seeds)
  stability <- new_stability(fit, results, method)
  stability$column_sd <- each_column(problem$x, sd)
  trouble <- describe_trouble(stability$resamples)
  if (!is.null(trouble)) warn("resample", trouble)
  stability
}

most_individuals <- 1e7

# The `problem` with a row for each individual, if its weights are frequencies. A row of counts by class stays one.
by_individual <- function(problem) {
  counts <- check_weights(problem$frame)
  if (!distribution_of(problem$family)$has_frequencies || all(counts == 1) || !is_whole(counts)) {
    return(problem)
  }
  if (sum(counts) > most_individuals) {
    abort("unsupported", "The weights count more than ", counted(most_individuals, "individual"), " to resample.")
  }
  rows <- rep(seq_along(counts), round(counts))
  problem <- problem_rows(problem, rows)
  problem$weights <- problem$trials <- problem$weights / counts[rows]
  problem$frame <- frame_rows(problem$frame, rows)
  problem
}

with_seed <- function(seed, code) {
  if (is.null(seed)) {
    return(code)
  }
  check_count(seed, "seed", -.Machine$integer.max)
  keeping_seed({
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    code
  })
}

keeping_seed <- function(code) {
  current <- function() get0(".Random.seed", globalenv(), inherits = FALSE)
  old <- current()
  on.exit(if (!identical(current(), old)) {
    if (is.null(old)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", old, globalenv())
  })
  code
}

run_resamples <- function(job, seeds) {
  control <- job$control
  workers <- if (control$distribute) min(future::nbrOfWorkers(), getOption("hglmfss.batches", 100L)) else 1L
  per_chunk <- if (control$distribute) ceiling(length(seeds) / (4 * workers)) else 1L
  chunks <- unname(split(seeds, ceiling(seq_along(seeds) / per_chunk)))
  results <- futures <- vector("list", length(chunks))
  if (control$progress) {
    bar <- utils::txtProgressBar(0L, length(chunks), style = 3L, file = stderr())
    on.exit(close(bar))
  }
  failed <- function(error) NULL
  launched <- 0L
  for (index in seq_along(chunks)) {
    while (control$distribute && launched < min(index + workers - 1L, length(chunks))) {
      launched <- launched + 1L
      arguments <- c(job, list(seeds = chunks[[launched]]))
      futures[launched] <- list(tryCatch(start_future(quote(select_on_resamples), arguments), error = failed))
    }
    if (control$distribute) results[index] <- list(tryCatch(future::value(futures[[index]]), error = failed))
    if (is.null(results[[index]])) {
      if (control$distribute) warn("worker", "A future failed, so its resamples were run in this process.")
      results[[index]] <- do.call(select_on_resamples, c(job, list(seeds = chunks[[index]])))
    }
    if (control$progress) utils::setTxtProgressBar(bar, index)
  }
  unlist(results, recursive = FALSE)
}

select_on_resamples <- function(problem, fraction, control, seeds) {
  used <- which(problem$weights > 0)
  is_matched <- isTRUE(problem$family[["is_matched"]]) && length(problem$family$strata) > 0L
  groups <- problem$frame[["(cluster)"]] %||% problem$frame[["(id)"]] %||% if (is_matched) problem$times$stratum
  units <- if (is.null(groups)) used else unname(split(used, match(groups, groups)[used]))
  lapply(seeds, function(seed) {
    size <- ceiling((fraction %||% 1) * length(units))
    drawn <- units[with_seed(seed, sample.int(length(units), size, replace = is.null(fraction)))]
    rows <- unlist(drawn)
    sample <- problem_rows(problem, rows)
    # A matched set that is drawn twice is two sets.
    if (is_matched) sample$times$stratum <- crossed(sample$times$stratum, rep(occurrence(drawn), lengths(drawn)))
    is_lost <- function(name) !all(problem$frame[[name]][used] %in% problem$frame[[name]][rows])
    result <- tryCatch(
      select_on_sample(sample, problem, setdiff(used, rows), control),
      hglmfss_error = function(error) {
        is_refused <- inherits(error, "hglmfss_separation")
        list(status = "failed", separated = is_refused, error = conditionMessage(error))
      }
    )
    c(result, lost_level = any(vapply(names(problem$contrasts), is_lost, NA)))
  })
}

# For each of the `drawn` sets of rows, how often it has been drawn so far.
occurrence <- function(drawn) {
  first <- vapply(drawn, min, 0L)
  ave(first, first, FUN = seq_along)
}

# `others` are the rows of `problem` that are not in the `sample`.
select_on_sample <- function(sample, problem, others, control) {
  started <- now()
  check_informative(sample)
  control$progress <- FALSE
  settings <- c(search_settings(problem$settings, control), node_limit = control$node_limit)
  spec <- solver_spec(sample, started + control$time_limit)
  run <- list(problem = sample, spec = spec, control = control, settings = settings, origin = started)
  found <- search_slice(run, NULL, started + control$time_limit - now())
  if (found$status == "interrupted") signal_interrupt()
  check_has_model(found, sample)
  estimate <- limit_of(sample, found, found$models$coefficients[, 1L], spec$x)
  held_out <- distribution_of(problem$family)$held_out_deviance
  deviance <- if (length(others) > 0L) held_out(problem, others, estimate, found, spec) / sum(problem$weights[others])
  list(
    status = found$status, separated = is.list(found$best$separation), coefficients = estimate$reported,
    selected = found$models$selected[, 1L], oob_deviance = deviance
  )
}

# A mean outside the family's range has no likelihood, and so an infinite deviance.
glm_deviance_on <- function(problem, rows, estimate, found, ...) {
  eta <- predictor_at(matrix_rows(problem$x, rows), estimate$beta, estimate$separation)
  family <- family_at(problem$family, found$models$theta[1L])
  mu <- suppressWarnings(mean_of(eta + (problem$offset[rows] %||% 0), family))
  deviances <- suppressWarnings(family$dev.resids(problem$y[rows], mu, problem$weights[rows]))
  deviances[is.nan(deviances) | deviances < -1e-8] <- Inf
  sum(deviances)
}

new_stability <- function(fit, results, method) {
  each <- function(name, otherwise) vapply(results, function(result) result[[name]] %||% otherwise, otherwise)
  width <- length(fit$coefficients)
  selected <- matrix(each("selected", rep(NA, width)), width)
  has_model <- each("status", "") != "failed"
  if (!any(has_model)) abort("no_model", "Every resample failed. The first: ", results[[1L]]$error)
  terms <- rep(NA_character_, length(results))
  terms[has_model] <- apply(selected[, has_model, drop = FALSE], 2L, model_label, fit = fit)
  is_in <- by_label(fit, selected[, has_model, drop = FALSE])
  ranked <- function(table) `row.names<-`(table[order(-table$frequency), , drop = FALSE], NULL)
  models <- unique(terms[has_model])
  structure(
    list(
      terms = ranked(data.frame(
        term = as.character(rownames(is_in)), frequency = rowMeans(is_in),
        in_fit = by_label(fit, cbind(acoef(fit)))[, 1L]
      )),
      models = ranked(data.frame(
        terms = models, frequency = tabulate(match(terms, models)) / sum(has_model),
        is_fit = models == model_label(fit, acoef(fit))
      )),
      coefficients = t(
        matrix(each("coefficients", rep(NA_real_, width)), width, dimnames = list(names(fit$coefficients), NULL))
      ),
      resamples = data.frame(
        status = each("status", ""), separated = each("separated", NA), lost_level = each("lost_level", NA),
        oob_deviance = each("oob_deviance", NA_real_), terms = terms, error = each("error", NA_character_)
      ),
      estimate = fit$coefficients, method = method, format_version = format_version
    ),
    class = "hglm_stability"
  )
}

describe_trouble <- function(resamples) {
  counts <- c(
    "were separated" = sum(resamples$separated),
    "lost a level of a factor" = sum(resamples$lost_level),
    "stopped at a limit before their proof" = sum(!resamples$status %in% c("optimal", "failed")),
    "failed and are left out of the frequencies" = sum(resamples$status == "failed")
  )
  if (any(counts > 0L)) {
    paste0(
      "Of ", counted(nrow(resamples), "resample"), ", ",
      listed(paste(counts, names(counts))[counts > 0L]), ". See `$resamples`."
    )
  }
}

coefficient_spread <- function(stability) {
  t(apply(stability$coefficients, 2L, quantile, c(0.025, 0.5, 0.975), na.rm = TRUE, type = 1L))
}

#' @export
print.hglm_stability <- function(x, digits = 3L, ...) {
  warn_unused()
  cat(
    "Selection repeated on ",
    counted(nrow(x$resamples), c(bootstrap = "bootstrap sample", subsample = "subsample")[[x$method]]),
    "\n", sep = ""
  )
  cat("\nHow often each term was chosen:\n")
  print(x$terms, digits = digits, row.names = FALSE)
  cat("\nThe most frequent of ", counted(nrow(x$models), "model"), ":\n", sep = "")
  top <- utils::head(x$models, 5L)
  for (line in paste0(format(top$frequency, digits = digits), " ", top$terms, ifelse(top$is_fit, " (the fit)", ""))) {
    paragraph(line)
  }
  cat("\nCoefficients, counting 0 where left out:\n")
  print(cbind(fit = x$estimate, coefficient_spread(x)), digits = digits)
  deviance <- format(quantile(x$resamples$oob_deviance, c(0.25, 0.5, 0.75), na.rm = TRUE, type = 1L), digits = digits)
  cat("\n")
  paragraph(
    "Out-of-bag deviance per unit of weight: median ", deviance[[2L]], ", quartiles ",
    deviance[[1L]], " and ", deviance[[3L]], "."
  )
  paragraph(describe_trouble(x$resamples) %||% "Every search was proven, with no separation and no level lost.")
  invisible(x)
}
