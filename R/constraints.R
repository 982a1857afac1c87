#' Constraints on a model
#'
#' Combine constraints with `c()` or `list()`, and with those of [collinearity]. Those on the
#' coefficients need a GLM, and all work with every criterion and solver. If no model satisfies them all, the error has
#' class `hglmfss_infeasible`.
#'
#' * `k_max()` and `group_sparsity()` allow at most `k` columns of the model matrix, in all or
#'   from `vars`. The intercept is not counted, and a factor counts for each of its columns. With
#'   `count = "terms"` they allow `k` terms, so that a factor or a spline counts once.
#' * `requires()` lets any of `vars` in only with all of `needed`, as `I(x^2)` needs `x`.
#' * `include()` forces all of `vars` in, and `group_inout()` takes them all or none.
#' * `group_equal()` gives them one coefficient. Each still pays the penalty.
#' * `lower()`, `upper()` and `linear()` hold on the data's scale. A column that is left out has
#'   the coefficient 0, so a bound that excludes 0 forces its column in.
#' * `sign_coherence()` gives `vars` one sign. Zero is coherent with either.
#'
#' A term is found however it is spaced, and an interaction in any order: `"hp:wt"` is `"wt:hp"`.
#'
#' @param k A whole number.
#' @param count A string: whether `k` counts `"columns"` or `"terms"`. Where single columns are
#'   selected, a term counts once any of its columns is in, and the terms' numbers of columns may
#'   multiply to at most 5,000.
#' @param needed Terms, columns or positions, like `vars`.
#' @param vars A character vector of terms or columns of the model matrix, or their positions
#'   among the columns, not counting the intercept. A term stands for all of its columns.
#'   `sign_coherence()` also takes a named vector of 1 and -1, for opposite signs.
#' @param kvars A numeric vector of bounds, named by terms or columns.
#' @param L A named numeric vector, or a matrix with column names and one row for each constraint.
#' @param dir A character vector of `"<="`, `"=="` and `">="`, of length 1 or one for each row.
#' @param rhs A numeric vector of the same length.
#' @param on_big_m A logical: constrain the indicators, which are 1 for a column that is in and
#'   otherwise 0, in place of the coefficients.
#' @param big_m `NULL`, or a number that limits the size of these coefficients, on the standardised
#'   scale. The search needs none.
#' @param eps A number: how far from zero these coefficients must be, on the standardised scale.
#'   Any positive value forces them in.
#' @param x Any object.
#' @return A list of constraints. `is.hglmc()` returns whether `x` is one.
#' @name constraints
#' @examples
#' rules <- c(k_max(3), include("hp"), upper(c(wt = -4)), group_sparsity(c("cyl", "disp"), 1))
#' hglm_fss(mpg ~ ., data = mtcars, constraints = rules)
#' is.hglmc(rules)
#'
#' hglm_fss(mpg ~ factor(cyl) + wt + hp + I(hp^2) + qsec, data = mtcars, constraints = c(
#'   k_max(3, count = "terms"), requires("I(hp^2)", "hp")
#' ))
#' hglm(mpg ~ wt + hp + drat + qsec, data = mtcars, constraints = c(
#'   linear(c(wt = 1, drat = 2), "==", 0), sign_coherence(c("hp", "qsec")), lower(c(drat = 0))
#' ))
#' hglm_fss(mpg ~ ., data = mtcars, constraints = c(
#'   group_equal(c("am", "vs")), group_inout(c("gear", "carb"))
#' ))
NULL

# Each constructor returns a list of one, so that even the default c() joins them properly.
new_constraint <- function(.kind, ...) {
  constraint <- list(kind = .kind, ...)
  class(constraint) <- "hglmfss_constraint"
  `class<-`(list(constraint), "hglmfss_constraints")
}

as_constraints <- function(constraints) {
  flatten <- function(item) {
    if (inherits(item, "hglmfss_constraint")) {
      return(list(item))
    }
    if (!is.null(item) && (!is.list(item) || is.data.frame(item))) {
      abort_input("`constraints` must be made by functions such as k_max(). See ?constraints.")
    }
    unlist(lapply(unclass(item), flatten), recursive = FALSE, use.names = FALSE)
  }
  `class<-`(as.list(flatten(constraints)), "hglmfss_constraints")
}

#' @export
c.hglmfss_constraints <- function(...) as_constraints(list(...))

#' @export
format.hglmfss_constraint <- function(x, ...) {
  warn_unused()
  arguments <- Filter(Negate(is.null), unclass(x)[-1L])
  as_written <- function(value) {
    if (!is.null(names(value))) names(value) <- legible(names(value))
    deparse1(if (is.matrix(value)) quote(L) else value)
  }
  text <- vapply(arguments, as_written, "")
  defaults <- formals(get(x$kind, topenv(), mode = "function"))[names(text)]
  first_of <- function(default) deparse1(if (is.call(default)) default[[2L]] else default)
  is_shown <- seq_along(text) == 1L | text != vapply(defaults, first_of, "")
  text[-1L] <- paste(names(text), "=", text)[-1L]
  paste0(x$kind, "(", paste(text[is_shown], collapse = ", "), ")")
}

#' @export
format.hglmfss_constraints <- function(x, ...) {
  warn_unused()
  vapply(unclass(x), format, "")
}

#' @export
print.hglmfss_constraints <- function(x, ...) {
  warn_unused()
  writeLines(if (length(x) == 0L) "No constraints" else format(x))
  invisible(x)
}

#' @rdname constraints
#' @export
is.hglmc <- function(x) inherits(x, c("hglmfss_constraints", "hglmfss_constraint"))

check_vars <- function(vars, name = "vars") {
  is_positions <- is.numeric(vars) && !anyNA(vars) && all(vars >= 1 & vars == round(vars))
  if (length(vars) == 0L || !(is_positions || is.character(vars) && !anyNA(vars))) {
    abort_input("`", name, "` must be names of terms or columns, or positions of columns.")
  }
  vars
}

check_named_numbers <- function(values, name, names = base::names(values)) {
  if (!is.numeric(values) || length(names) == 0L || anyNA(values) || !all(nzchar(names))) {
    abort_input("`", name, "` must be numbers named by terms or columns, such as c(x1 = 0).")
  }
  values
}

check_counted <- function(count) check_choice(count, "count", c("columns", "terms"))

# A stored constraint may have no `count`, and then counts columns.
counts_terms <- function(constraint) identical(constraint[["count"]], "terms")

#' @rdname constraints
#' @export
k_max <- function(k, count = c("columns", "terms")) {
  new_constraint("k_max", k = check_number(k, "k", 0, whole = TRUE), count = check_counted(count))
}

#' @rdname constraints
#' @export
group_sparsity <- function(vars, k = 1L, count = c("columns", "terms")) {
  new_constraint("group_sparsity", vars = check_vars(vars), k = check_count(k, "k", 0), count = check_counted(count))
}

#' @rdname constraints
#' @export
requires <- function(vars, needed) {
  new_constraint("requires", vars = check_vars(vars), needed = check_vars(needed, "needed"))
}

#' @rdname constraints
#' @export
include <- function(vars) new_constraint("include", vars = check_vars(vars))

#' @rdname constraints
#' @export
group_inout <- function(vars) new_constraint("group_inout", vars = check_vars(vars))

#' @rdname constraints
#' @export
group_equal <- function(vars) new_constraint("group_equal", vars = check_vars(vars))

#' @rdname constraints
#' @export
lower <- function(kvars) new_constraint("lower", kvars = check_named_numbers(kvars, "kvars"))

#' @rdname constraints
#' @export
upper <- function(kvars) new_constraint("upper", kvars = check_named_numbers(kvars, "kvars"))

#' @rdname constraints
#' @export
linear <- function(L, dir, rhs, on_big_m = FALSE) { # nolint: object_name_linter. holiglm's name.
  check_named_numbers(check_finite(L, "L"), "L", if (is.matrix(L)) colnames(L) else names(L))
  rows <- if (is.matrix(L)) nrow(L) else 1L
  if (!is.character(dir) || !all(dir %in% c("<=", "==", ">=")) || !length(dir) %in% c(1L, rows)) {
    abort_input("`dir` must be \"<=\", \"==\" or \">=\", once or for each row of `L`.")
  }
  if (!length(check_finite(rhs, "rhs")) %in% c(1L, rows)) {
    abort_input("`rhs` must have one number, or one for each row of `L`.")
  }
  new_constraint("linear", L = L, dir = dir, rhs = rhs, on_big_m = check_flag(on_big_m, "on_big_m"))
}

check_sign_limits <- function(big_m, eps) {
  if (!is.null(big_m)) check_number(big_m, "big_m", 0)
  check_number(eps, "eps", 0, 1e6)
}

#' @rdname constraints
#' @export
sign_coherence <- function(vars, big_m = NULL, eps = 0) {
  check_sign_limits(big_m, eps)
  if (is.numeric(vars) && !is.null(names(vars))) {
    if (any(check_named_numbers(vars, "vars") == 0)) abort_input("The signs in `vars` cannot be 0.")
  } else {
    check_vars(vars)
  }
  new_constraint("sign_coherence", vars = vars, big_m = big_m, eps = eps)
}

#' Rescale a constraint matrix
#'
#' Restates constraints on the coefficients for a design whose columns have been divided by `xs`,
#' and a response divided by `ys`. [linear()] does not need it. It is here for holiglm's scripts.
#'
#' @param L A numeric matrix with one column for each coefficient.
#' @param xs A numeric vector with one scale for each column.
#' @param ys A number.
#' @return A matrix like `L`.
#' @export
#' @examples
#' scale_constraint_matrix(rbind(c(1, -1)), xs = c(2, 10))
scale_constraint_matrix <- function(L, xs, ys = 1) { # nolint: object_name_linter. holiglm's name.
  factors <- check_finite(as.matrix(L), "L")
  if (length(check_finite(xs, "xs")) != ncol(factors) || any(xs == 0)) {
    abort_input("`xs` must have one scale other than 0 for each column of `L`.")
  }
  sweep(factors, 2L, check_number(ys %||% 1, "ys", 0) / xs, `*`)
}

check_on_selection <- function(constraints) {
  refused <- Filter(Negate(is_on_selection), constraints)
  if (length(refused) > 0L) {
    abort(
      "unsupported", refused[[1L]]$kind, "() constrains coefficients, which only a GLM can hold. These constrain ",
      "the selection, and can be used: ", listed(c(paste0(selection_kinds, "()"), "linear(on_big_m = TRUE)")), "."
    )
  }
}
