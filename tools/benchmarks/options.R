# The options of tools/bench, which its head describes.

default_options <- list(cases = character(), seconds = 30, "step-seconds" = 60, rows = c(125e3, 25e4, 5e5, 1e6))

read_options <- function(arguments) {
  settings <- default_options
  for (argument in arguments) {
    name <- sub("^--([^=]*).*", "\\1", argument)
    if (!name %in% names(settings)) stop("The options are: ", toString(paste0("--", names(settings))), call. = FALSE)
    value <- strsplit(sub("^[^=]*=?", "", argument), ",", fixed = TRUE)[[1L]]
    if (is.numeric(settings[[name]])) value <- suppressWarnings(as.numeric(value))
    is_valid <- length(value) > 0L && (length(value) == 1L || length(settings[[name]]) != 1L) &&
      (is.character(value) || isTRUE(all(value >= 0)))
    if (!is_valid) stop("`", argument, "` needs a value like those in the head of tools/bench.", call. = FALSE)
    settings[[name]] <- value
  }
  settings
}
