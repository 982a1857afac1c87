# Columns whose class gives their storage another meaning, which model.matrix() ignores.

is_integer64 <- function(values) inherits(values, "integer64")

# Decoded here, because data read back by readRDS() need not have bit64's methods loaded.
integer64_as_double <- function(values) {
  bytes <- writeBin(as.vector(unclass(values)), raw(), endian = "little")
  words <- matrix(readBin(bytes, "integer", length(bytes) / 2, 2L, signed = FALSE, endian = "little"), 4L)
  high <- words[3L, ] + 2^16 * (words[4L, ] - 2^16 * (words[4L, ] >= 2^15))
  low <- words[1L, ] + 2^16 * words[2L, ]
  numbers <- ifelse(high == -2^31 & low == 0, NA_real_, 2^32 * high + low)
  attributes(numbers) <- attributes(values)[intersect(names(attributes(values)), c("names", "dim", "dimnames"))]
  numbers
}

# Beyond 2^53, a double no longer holds every whole number.
merges_values <- function(values, numbers) {
  is_vast <- which(abs(numbers) >= 2^53)
  bits <- matrix(writeBin(as.vector(unclass(values))[is_vast], raw()), 8L)
  any(bits != bits[, match(numbers[is_vast], numbers[is_vast])])
}

without_declared_missing <- function(values) {
  codes <- as.vector(unclass(values))
  range <- attr(values, "na_range")
  is_missing <- codes %in% attr(values, "na_values")
  if (length(range) == 2L) is_missing <- is_missing | codes >= range[[1L]] & codes <= range[[2L]]
  `attributes<-`(replace(codes, which(is_missing), NA), attributes(values))
}

# A variable, or a list of them, made safe for the calls of a formula: integer64 as doubles unless
# that would merge values, and the codes that SPSS declares missing as NA.
as_computable <- function(values) {
  if (is.data.frame(values) || is.list(values) && !is.object(values)) {
    for (index in which(vapply(unclass(values), is.object, NA, USE.NAMES = FALSE))) {
      column <- .subset2(values, index)
      computable <- as_computable(column)
      if (!identical(computable, column)) {
        values <- `class<-`(`[[<-`(unclass(values), index, computable), oldClass(values))
      }
    }
  } else if (is_integer64(values) && !isS4(values)) {
    numbers <- integer64_as_double(values)
    if (!merges_values(values, numbers)) values <- numbers
  } else if (inherits(values, "haven_labelled_spss")) {
    values <- without_declared_missing(values)
  }
  values
}

# `env`, or a child of it that holds those of the variables `names` that as_computable() changes.
computable_scope <- function(env, names) {
  if (length(names) == 0L || !is.environment(env)) {
    return(env)
  }
  found <- lapply(setNames(nm = names), find_variable, NULL, env)
  computable <- lapply(found, as_computable)
  is_changed <- !mapply(identical, found, computable)
  if (any(is_changed)) list2env(computable[is_changed], parent = env) else env
}

find_variable <- function(name, data, env) tryCatch(eval(as.name(name), data, env), error = function(error) NULL)

# A column of a model frame, stored as the values that it stands for.
as_meant <- function(values) {
  if (!is.object(values) || is.factor(values)) {
    return(values)
  }
  if (is_integer64(values)) {
    return(integer64_as_double(values))
  }
  if (inherits(values, "haven_labelled")) {
    return(as.vector(unclass(without_declared_missing(values))))
  }
  if (typeof(values) %in% c("double", "integer") && is.null(dim(values))) {
    # lubridate's periods, for one, store only their seconds as the vector.
    meant <- tryCatch(as.double(values), error = function(error) NULL)
    stored <- as.double(`attributes<-`(values, NULL))
    if (length(meant) == length(stored) && any(meant != stored, na.rm = TRUE)) values <- meant
  }
  values
}

with_meant_columns <- function(frame) {
  for (index in which(vapply(frame, is.object, NA))) frame[[index]] <- as_meant(frame[[index]])
  frame
}
