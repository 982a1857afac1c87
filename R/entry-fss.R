#' Find the provably best generalized linear model
#'
#' Searches every subset of the formula's terms for the lowest information criterion, by branch
#' and bound. Use it where you would use [step()].
#'
#' @section Families:
#' | `family` | Links | Notes |
#' |---|---|---|
#' | `gaussian` | identity | |
#' | `binomial`, `quasibinomial` | logit, probit, cloglog, log | |
#' | `poisson`, `quasipoisson` | log, identity, sqrt | |
#' | `Gamma` | log, inverse | As in [AIC()], the dispersion is the deviance over the total weight. |
#' | `inverse.gaussian` | 1/mu^2 | The same |
#' | `MASS::negative.binomial(theta)` | log | Theta is known. |
#' | `"negbin"`, or a [MASS::glm.nb()] fit | log | Each model has its own theta, and pays for it. |
#' | `statmod::tweedie(power, 0)` | log | The power is from 1 to 2. Below 2, the response may be 0. |
#'
#' An estimated theta is proven best over all values. It is `Inf` if the model is not overdispersed,
#' where `glm.nb()` stops short with a warning. The fit's `family` is then the Poisson.
#'
#' The Tweedie family has no likelihood here, so `AIC()` is `NA`, as for its `glm`. In each criterion,
#' `-2 log L` is the deviance over the full model's Pearson dispersion, which counts as a parameter.
#' These print as QAIC, QBIC and so on.
#'
#' Every mean must be in the family's range, also under a link that could leave it. A link whose loss
#' is not convex, such as `gaussian("log")` or `Gamma("identity")`, cannot be proven and is refused.
#' So is a family whose functions have been edited to give other values.
#'
#' @section Criteria:
#' With `df` parameters, counted by rank and including an estimated dispersion or theta, `k`
#' covariates and `n` rows of positive weight:
#'
#' | `ic` | Value minimised |
#' |---|---|
#' | `"AIC"`, `"BIC"` | What [AIC()] and [BIC()] give for the model fitted by [glm()] or `glm.nb()` |
#' | a number | `-2 log L + ic * df` |
#' | `"AICc"` | `AIC + 2 df (df + 1) / (n - df - 1)` |
#' | `"HQC"` | `-2 log L + 2 log(log(n)) df` |
#' | `"EBIC"` | `BIC + 2 log(choose(p, k))`, for `p` candidate columns. [ebic()] sets its `gamma` and `p`. |
#' | `"Cp"`, `"Cp2"` | `RSS / s2 - n + 2 k`, or `+ log(n) k`; `s2` is the full model's variance |
#' | `"QAIC"`, `"QBIC"` | `-2 log L / c + 2 (rank + 1)`, or `log(n)` for 2; `c` is the full model's Pearson dispersion |
#'
#' Rows of weight 0 count as absent, though `BIC()` of a `glm` would count them.
#'
#' For Gamma and inverse Gaussian models, R's likelihood takes `weights` as counts of repeated rows, and
#' a warning of class `hglmfss_weights` says so. If a row is the mean of that many values, as a claim
#' severity is, even BIC then keeps noise. Use `"QAIC"` or `"QBIC"`, with the deviance as `-2 log L`.
#'
#' @section What is proven:
#' The status `"optimal"` means that no model is better by more than 1e-6, among those that satisfy
#' the constraints, `big_m` and the hierarchy. `print()` lists those limits. Every model that is
#' returned has been checked against the data: its coefficients keep the constraints, and attain
#' its criterion to within 1e-4. For a large criterion, both tolerances grow by 1e-9 of it.
#' `vignette("method")` has the details.
#'
#' No model pays for a column that it holds at zero, unless a constraint requires the column. Of
#' models that tie, the one with the fewest columns wins, and then the one with the earliest. With
#' no penalty, only the second rule applies.
#'
#' Any other status comes with a warning, the best model found and a valid bound, and
#' [hglm_resume()] continues from there. The exception is `"numerical"`, where double precision
#' cannot hold a model that might be better. Its warning names the variables to change.
#'
#' @section Data:
#' All models are compared on the rows that are complete for every candidate. Constant and
#' dependent columns are allowed, and are listed in `fit$aliased`. The model matrix may have up to
#' 2,000 columns besides the intercept.
#'
#' | Input | What happens |
#' |---|---|
#' | Text that looks like numbers, or has a level for nearly every row | An error |
#' | Such a factor | A warning, or an error if each row has its own level. Bands such as 1 to 9 and "10+" pass. |
#' | Dates left as text | A warning. They are fitted as categories. |
#' | Dates in the years 1 to 99 | A warning, as the day was probably read as the year |
#' | `integer64` | Read as numbers, also inside calls and in `newdata` |
#' | Value labels from Stata or SPSS | A warning. Codes are fitted as numbers, and declared missing ones are `NA`. |
#' | A binomial response with three levels or more | A warning. All but the first count as success. |
#'
#' Write `factor(x)` in the formula to say that categories are meant, or `as.numeric(x)` for labelled
#' numbers. A random effect, such as `(1 | site)`, is an error.
#'
#' A perfect fit has no lowest AIC if its family estimates the dispersion. So such data, and data with
#' as many columns as rows, need a [k_max()] or a criterion such as AICc that rules the perfect fits out.
#'
#' Each submodel spans what [model.matrix()] gives it alone, with its terms in the formula's order. So
#' where a factor's margin can be dropped, as with `hierarchy = FALSE` or without an intercept, the
#' factor has one column for each level.
#'
#' @param formula A formula with every candidate term, or a fitted `lm`, `glm` or `negbin`, whose
#'   terms, rows and family are then used. Without `data`, `.` stands for the other vectors and factors of
#'   the response's length in the formula's environment.
#' @param family A family, its function or its name. The section Families of [hglm_fss()] lists them.
#' @param data A data frame, matrix, list or environment.
#' @param constraints `NULL`, or [constraints] and [collinearity] constraints joined by `c()`.
#' @param ic A string that names the criterion, in any letter case, a result of [ebic()], or a
#'   number: the penalty for each parameter.
#' @param weights,subset,na.action,offset,contrasts As in [glm()].
#' @param select A string: `"terms"` takes a factor or a spline whole, and `"columns"` selects
#'   single columns of the model matrix, with no hierarchy.
#' @param hierarchy A logical: whether an interaction needs those of its margins that are candidates.
#' @param n_best A whole number up to 10,000: how many of the best models to find. With a finite
#'   `delta`, it caps their number, and defaults to 1,000. See [best_models()].
#' @param solver A string: `"newton"`, which `"auto"` chooses, or `"conic"` for the paper's
#'   mixed-integer conic program, which is far slower. See `vignette("method")`.
#' @param big_m `"auto"`, which cuts off no model, or a number that limits each coefficient times
#'   its column's standard deviation. There is a warning if it binds.
#' @param separation A string: what to do if the full model has no finite estimate. See
#'   [check_separation()].
#' @param control A list from [hglm_control()].
#' @param delta A number: find every model within this of the best.
#' @param x,y In place of `formula` and `data`: a matrix or data frame of covariates, to which an
#'   intercept is added, and the response.
#' @return An object of class `c("hglm_fss", "hglm_fit", "glm", "lm")`, with the [methods][hglm_fit-methods] of a `glm`.
#'   Besides a `glm`'s parts, it has:
#'   * `search`: the `status` (`"optimal"`, `"time_limit"`, `"node_limit"`, `"gap_limit"`,
#'     `"interrupted"` or `"numerical"`), the criterion's `objective` and lower `bound`, the `gap`
#'     between them, the `nodes` and the `seconds`. After a numerical end, `suspects` has the
#'     columns at fault.
#'   * `aliased`: the names of the columns that are constant or depend on earlier ones.
#'   * `tied`, `binding` and `limiting`: the tied sets of columns, and the constraints on the
#'     coefficients and on the selection that hold with equality.
#'   * `barred` and `chained`: the columns that contradictory ties keep out of every model, and the
#'     large sets that ties join. See [collinearity].
#'   * `theta`, `SE.theta` and `twologlik`, as from `glm.nb()`, if theta is estimated. The fit then
#'     has the class `negbin` too.
#'   * `format_version`: the version of its layout. It is plain data, fit for [saveRDS()].
#' @references Schwendinger, B., Schwendinger, F. and Vana-Gür, L. (2024). *Automated Model
#'   Selection for Generalized Linear Models*. arXiv:2404.16560.
#' @export
#' @examples
#' fit <- hglm_fss(mpg ~ ., data = mtcars, ic = "BIC")
#' fit
#' summary(fit)
#'
#' hglm_fss(breaks ~ wool * tension, family = poisson(), data = warpbreaks)
#' hglm_fss(Days ~ .^2, family = "negbin", data = MASS::quine)
#' hglm_fss(Ozone ~ ., family = Gamma("log"), data = na.omit(airquality))
#' hglm_fss(glm(case ~ age + parity + induced + spontaneous, binomial(), infert))
#' hglm_fss(x = as.matrix(swiss[-1]), y = swiss$Fertility, constraints = k_max(3))
hglm_fss <- function(formula, family = gaussian(), data, constraints = NULL, ic = "AIC",
                     weights, subset, na.action, offset, contrasts = NULL,
                     select = c("terms", "columns"), hierarchy = TRUE, n_best = 1,
                     solver = c("auto", "newton", "conic"), big_m = "auto",
                     separation = c("warn", "error"), control = hglm_control(), delta = Inf,
                     x, y) {
  started <- now()
  call <- match.call()
  caller <- parent.frame()
  given <- given_among(call, c("formula", "family", "data", "na.action", "contrasts", "x", "y"))
  source <- read_source(mget(given), call, caller)
  if (missing(n_best) && !missing(delta)) n_best <- n_best_for(delta)
  settings <- check_settings(
    source$family, constraints, ic, select, hierarchy, n_best, delta, solver, big_m, separation
  )
  problem <- new_problem(source$frame, source$family, source$contrasts, settings, source$origin)
  control <- as_control(control)
  solve_problem(problem, control, started)
}
