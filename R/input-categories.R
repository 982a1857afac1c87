# Text and factors: their levels, and the signs that they were meant as something else.

# `is_deliberate` is for a call such as factor(id), which says that categories are meant.
check_categories <- function(values, name, is_response, is_deliberate) {
  if (!is.null(dim(values))) abort_input(named(name), " is a matrix of text. Convert it to numbers.")
  categories <- as_used_factor(values, name)
  levels <- levels(categories)
  if (!is_deliberate && !is.ordered(values)) {
    is_text <- is.character(values)
    has_digits <- any(grepl("[0-9]", levels, useBytes = TRUE))
    is_dated <- has_digits && are_dates(levels)
    if (has_digits && !is_dated) check_not_numbers(categories, name, is_text)
    check_not_identifier(levels, name, length(values), is_text)
    if (is_dated) warn_of_dates(levels, name)
    check_spelling(levels, name)
  }
  if (length(levels) < 2L && !is_response) {
    abort_input(
      named(name), " has only the level ", quoted_text(levels), " in the rows used, so it explains ",
      "nothing. Remove it from the formula or the data."
    )
  }
  if (is_response && is.character(values)) values else categories
}

as_used_factor <- function(values, name) {
  if (is.character(values)) {
    return(with_input_errors(factor(values), named(name), " could not be made a factor: "))
  }
  if (all(tabulate(values, nlevels(values)) > 0L)) {
    return(values)
  }
  if (!is.null(attr(values, "contrasts"))) {
    warn("input", named(name), " has unused levels, so its own contrasts give way to the default.")
  }
  droplevels(values)
}

is_missing_marker <- function(text) {
  grepl("^(|[-.?*]+|n[./]?a\\.?|nan|null|missing|#.*)$", text, ignore.case = TRUE)
}

are_dates <- function(levels) {
  text <- as_plain_text(levels)
  text <- text[!is_missing_marker(text) & !is.na(text)]
  month <- "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
  day <- "(0?[1-9]|[12][0-9]|3[01])"
  year <- "(1[6-9]|2[01])[0-9]{2}"
  any_year <- paste0("(", year, "|[0-9]{2})")
  dates <- c(
    paste0(year, "[-/.] ?", day, "[-/.] ?", day), paste0(day, "[-/.] ?", day, "[-/.] ?", any_year),
    paste0(day, "(st|nd|rd|th)?[-/. ]*", month, "[-/., ]*", any_year),
    paste0(month, "[-/. ]+(", day, "(st|nd|rd|th)?[-/., ]+)?", any_year),
    paste0(year, "[-/](0[1-9]|1[0-2])"), paste0("(0?[1-9]|1[0-2])/", year)
  )
  pattern <- paste0("^([a-z]+,? )?(", paste(dates, collapse = "|"), ")(,?[ T]+[0-9]{1,2}:[0-9]{2}.*)?$")
  length(text) >= 2L && mean(grepl(pattern, text, ignore.case = TRUE, perl = TRUE)) >= 0.8
}

warn_of_dates <- function(levels, name) {
  warn(
    "input", named(name), " looks like dates left as text, such as ", quoted_text(levels[[length(levels)]]),
    ", and is fitted as a factor with ", length(levels), " levels. For a trend, convert it with ",
    "as.Date() and a `format`. If they are categories, write factor(", name, ")."
  )
}

# Text is refused. A factor may have been made on purpose, so it gets a warning at most.
check_not_numbers <- function(categories, name, is_text) {
  levels <- levels(categories)
  text <- as_plain_text(levels)
  is_number <- !is.na(suppressWarnings(as.numeric(text)))
  is_written <- !is_number & grepl("^[-+($ ]*[0-9][0-9,.' ]*([eE][-+]?[0-9]+)?[)%]?$", text)
  is_marker <- is_missing_marker(text)
  numbers <- sum(is_number | is_written)
  is_spoilt <- all(is_number | is_written | is_marker) && !all(is_number) && numbers >= 2L
  is_mostly <- numbers >= max(8, 0.8 * length(levels)) &&
    (!all(is_number) || is_text && any(grepl(".", text, fixed = TRUE)))
  is_refused <- is_text && (is_spoilt || is_mostly)
  is_doubted <- (is_spoilt || is_mostly) && !are_bands(text, is_written)
  if (is_refused || is_doubted || has_stray_cells(categories, is_number)) {
    examples <- if (all(is_number)) levels else levels[!is_number]
    doubt(
      is_refused, named(name), " looks like numbers read as text, such as ",
      quoted_text(utils::head(examples, 3L)), ", and as a factor it has ", length(levels), " levels. Convert it, ",
      "or read the file with `dec` and `na.strings`. If they are categories, write factor(", name, ")."
    )
  }
}

# Levels as people write them: a few numbers or percentages, or counts with an open end.
are_bands <- function(text, is_written) {
  is_few <- length(text) <= 15L && all(grepl("^[0-9.]+ ?%$", text[is_written]))
  is_few || all(is_band(text))
}

is_band <- function(text) grepl("^([<>]=? ?)?[0-9]+( ?(\\+|- ?[0-9]+)| (or|and) [a-z]+)?$", text)

# Numbers in all but a few rows, which hold something like "about 2.5".
has_stray_cells <- function(categories, is_number) {
  text <- as_utf8(levels(categories), "")
  is_stray <- !is_number & !is_missing_marker(trimws(text)) & !is_band(text)
  is_measured <- any(grepl(".", text[is_number], fixed = TRUE)) || any(grepl("[0-9]", text[is_stray]))
  sum(is_number) >= 2L && any(is_stray) && is_measured && mean(is_stray[as.integer(categories)]) <= 0.05
}

doubt <- function(is_refused, ...) if (is_refused) abort_input(...) else warn("input", ...)

check_not_identifier <- function(levels, name, rows, is_text) {
  if (rows >= 10L && length(levels) >= 0.8 * rows) {
    doubt(
      is_text || length(levels) == rows,
      named(name), " has ", length(levels), " different values in ", rows, " rows, like an ID or ",
      "a date read as text. Remove it with `. - ", name, "`, or convert it. If each value is to ",
      "have a coefficient, write factor(", name, ")."
    )
  }
}

check_spelling <- function(levels, name) {
  # No-break spaces and full-width forms become their plain ones.
  text <- trimws(chartr("\u00a0\uff01-\uff5e", " !-~", as_utf8(levels, "")))
  is_marker <- is_missing_marker(text) & text != "-"
  if (any(is_marker)) {
    warn(
      "input", named(name), " has the level ", quoted_text(levels[is_marker]), ", which is fitted as a ",
      "category. If it marks missing values, read the file with `na.strings`."
    )
  }
  has_debris <- grepl("[\001-\037]|</[a-z]+>|<br ?/?>", text) & !is_marker
  if (any(has_debris)) {
    warn(
      "input", named(name), " has control characters or HTML in the level ",
      quoted_text(encodeString(levels[has_debris]), most = 3L), ". Clean it if it stands for another level."
    )
  }
  # Accents and stray bytes go, in either Unicode form. Short codes often differ so on purpose.
  bare <- gsub("[^a-z0-9+<>=-]", "", tolower(gsub(".[\u0300-\u036f]", "", text)))
  key <- ifelse(nchar(text) > 2L & grepl("^[a-z]{3}[^0-9]*$", bare) & nchar(bare) >= nchar(text) / 2, bare, text)
  is_repeated <- key %in% key[duplicated(key)] & !is_marker
  if (any(is_repeated)) {
    warn(
      "input", named(name), " has levels that differ only by spaces, case or marks: ",
      quoted_text(levels[is_repeated], most = 4L), ". They are fitted apart. Merge them if they mean the same."
    )
  }
}
