# Text that may not be valid in its encoding, made safe for R's string functions.

# Bytes that are no character in their encoding become codes such as <e9>.
legible <- function(text) {
  if (length(text) == 0L) {
    return(text)
  }
  is_invalid <- !validEnc(text) | Encoding(text) == "bytes"
  if (any(is_invalid)) text[is_invalid] <- iconv(text[is_invalid], "UTF-8", "UTF-8", sub = "byte")
  text
}

quoted_text <- function(levels, ...) quoted(legible(levels), ...)

# Bytes that are no character become `stray`.
as_utf8 <- function(text, stray) {
  iconv(replace(text, validEnc(text), enc2utf8(text[validEnc(text)])), "UTF-8", "UTF-8", sub = stray)
}

as_plain_text <- function(levels) trimws(iconv(as_utf8(levels, " "), "UTF-8", "ASCII", sub = " "))
