# Reports the R tests of one R CMD check for each R. It fails on any finding that is not the machine's
# doing, and on a test that no R runs.

excused <- c(
  "installed package size" = "installed size is",
  "package dependencies" = "suggested but not available for checking:(\\s+.(marginaleffects|MuMIn|ROI).,?)+$",
  "compilation flags used" = "non-portable flag\\(s\\):\\s+.-march=nocona.$",
  "CRAN incoming feasibility" = "^Maintainer: [^\n]*(\n+Size of tarball: [0-9]+ bytes)?$"
)

is_excused <- function(check, status, text) {
  status == "NOTE" && check %in% names(excused) && grepl(excused[[check]], text)
}

# Prints what went wrong. A finding counts as a failure, as do tests that did not finish.
read_check <- function(folder) {
  output <- as.character(unlist(lapply(Sys.glob(file.path(folder, "tests", "testthat.Rout*")), readLines)))
  totals <- utils::tail(grep("^\\[ FAIL", output, value = TRUE), 1L)
  counts <- if (length(totals) > 0L) as.integer(regmatches(totals, gregexpr("[0-9]+", totals))[[1L]]) else c(1, 0, 0, 0)
  if (counts[[1L]] > 0L) writeLines(c(output, if (length(totals) == 0L) "The R tests did not finish."))
  findings <- tools::check_packages_in_dir_details(logs = file.path(folder, "00check.log"))
  findings <- findings[findings$Status %in% c("NOTE", "WARNING", "ERROR"), ]
  findings <- findings[!as.logical(Map(is_excused, findings$Check, findings$Status, findings$Output)), ]
  if (nrow(findings) > 0L) print(findings)
  cat(
    basename(dirname(folder)), ": passes ", counts[[4L]], ", failures ", counts[[1L]], ", skips ", counts[[3L]],
    ", findings ", nrow(findings), "\n",
    sep = ""
  )
  skipped <- grep("^Skipped: ", output, value = TRUE)
  list(passed = counts[[4L]], failed = counts[[1L]] + nrow(findings), skipped = skipped)
}

checks <- lapply(commandArgs(trailingOnly = TRUE), read_check)
never_run <- if (length(checks) > 1L) Reduce(intersect, lapply(checks, `[[`, "skipped"))
writeLines(sub("^Skipped", "Skipped on every R", as.character(never_run)))
total <- function(name) sum(vapply(checks, `[[`, 0, name))
failed <- total("failed") + length(never_run)
cat(sprintf("%d passed, %d failed\n", total("passed"), failed))
quit(status = as.integer(failed > 0L))
