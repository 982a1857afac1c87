# ECOS takes the equalities apart, and the other rows by the type of their cone.
solve_by_ecos <- function(program) {
  type <- rep(program$cones$type, program$cones$size)
  rows <- Matrix::sparseMatrix(
    program$A$row, program$A$column,
    x = program$A$value, dims = c(length(program$rhs), length(program$objective))
  )
  # Its exponential cone has the last two entries the other way round.
  exponential <- matrix(which(type == "exponential"), 3L)[c(1L, 3L, 2L), ]
  conic <- c(which(type == "nonnegative"), which(type == "second_order"), exponential)
  sizes <- program$cones$size[program$cones$type == "second_order"]
  solved <- ECOSolveR::ECOS_csolve(
    program$objective, rows[conic, ], program$rhs[conic],
    list(l = sum(type == "nonnegative"), q = if (length(sizes) > 0L) sizes, e = length(exponential) %/% 3L),
    rows[type == "zero", ], program$rhs[type == "zero"],
    bool_vars = program$binary, control = ECOSolveR::ecos.control(
      mi_int_tol = 1e-6, mi_abs_eps = 1e-7, mi_rel_eps = 1e-9
    )
  )
  list(x = solved$x, value = sum(program$objective * solved$x) + program$constant)
}

test_that("ECOS solves the exported program to the same optimum", {
  skip_if_not_installed("ECOSolveR")
  skip_if_not_installed("Matrix")
  families <- c(three_families, list(poisson("sqrt"), poisson("identity"), binomial("log"), MASS::negative.binomial(3)))
  for (seed in seq_along(families)) {
    set.seed(seed)
    family <- families[[seed]]
    data <- correlated_data(family, 4L, n = 50L, effect = 0.4, rho = 0.7)
    rules <- if (seed %% 2L == 1L) c(combined_constraint(0.4, 0.75), k_max(3), upper(c(x1 = 0.1)))
    fit <- hglm_fss(y ~ ., family, data, rules, if (seed == 1L) "Cp" else "AIC")
    program <- conic_program(fit)
    solved <- solve_by_ecos(program)
    expect_equal(solved$value, fit$search$objective, tolerance = 1e-5)
    expect_equal(solved$x[1:5], unname(coef(fit)), tolerance = 1e-2)
    expect_equal(round(solved$x[program$indicator[-1L]]), as.numeric(acoef(fit)[-1L]))
  }
})

test_that("ECOS finds the same deviance under a limit on the size", {
  skip_if_not_installed("ECOSolveR")
  skip_if_not_installed("Matrix")
  for (family in list(Gamma("log"), Gamma(), inverse.gaussian())) {
    set.seed(4)
    data <- transform(correlated_data(family, 4L, n = 40L, effect = 0.3, rho = 0.5), y = 5 * y)
    fit <- hglm(y ~ ., family, data, k_max(2))
    expect_equal(solve_by_ecos(conic_program(fit))$x[1:5], unname(coef(fit)), tolerance = 1e-2)
    expect_equal(coef(update(fit, solver = "conic")), coef(fit))
  }
})

test_that("a problem without a conic program says why", {
  refuses <- function(fit, pattern) expect_error(conic_program(quietly(fit)), pattern, class = "hglmfss_unsupported")
  refuses(hglm_fss(mpg ~ wt, data = mtcars), "Use \"Cp\" or \"Cp2\"")
  refuses(hglm_fss(am ~ wt, binomial("cloglog"), mtcars), "no conic form")
  refuses(hglm_fss(mpg ~ wt, Gamma(), mtcars), "Use hglm.. with k_max")
  refuses(hglm_fss(Days ~ Eth, "negbin", MASS::quine), "Fix it with")
  refuses(hglm_fss(am ~ gear + wt, binomial(), mtcars), "numeric `big_m`")
  refuses(hglm_fss(mpg ~ factor(cyl) + I(cyl == 4), data = mtcars, ic = "Cp"), "select = \"columns\"")
})

test_that("the methods are on ROI's generics too", {
  skip_if_not_installed("ROI")
  fit <- hglm(mpg ~ wt + hp, data = mtcars, constraints = k_max(1))
  expect_s3_class(ROI::as.OP(fit), "OP")
  expect_identical(
    ROI::types(as.OP(fit)) == "B",
    seq_along(conic_program(fit)$objective) %in% conic_program(fit)$binary
  )
  expect_identical(ROI::solution(fit), solution(fit))
})

test_that("linear bounds are the extent of the ellipsoid", {
  fit <- hglm_fss(Fertility ~ ., data = swiss)
  full <- lm(Fertility ~ ., swiss)
  # A model as good has at most the intercept-only model's penalty less.
  level <- deviance(fit) * exp(2 * (fit$size - 1) / 47)
  half <- sqrt((level - deviance(full)) * diag(summary(full)$cov.unscaled))
  expect_equal(
    coef_bounds(fit), cbind(lower = coef(full) - half, upper = coef(full) + half), tolerance = 1e-5,
    ignore_attr = "deviance"
  )
})

test_that("logistic bounds are where the profile deviance reaches the level", {
  fit <- hglm_fss(case ~ age + induced + spontaneous, binomial(), infert)
  bounds <- coef_bounds(fit)
  expect_equal(attr(bounds, "deviance"), AIC(fit) - 2, tolerance = 1e-7)
  for (bound in bounds["induced", ]) {
    profile <- glm(case ~ age + spontaneous + offset(bound * induced), binomial(), infert)
    expect_equal(deviance(profile), attr(bounds, "deviance"), tolerance = 1e-7)
  }
})

test_that("bounds are infinite only where the data leave them so", {
  dependent <- coef_bounds(hglm_fss(mpg ~ wt + hp + I(2 * hp), data = mtcars))
  expect_identical(unname(is.finite(dependent[, "upper"])), c(TRUE, TRUE, FALSE, FALSE))
  counts <- data.frame(y = c(3, 1, 4, 2, 0, 0, 0), g = rep(c("a", "b"), c(4L, 3L)))
  separated <- coef_bounds(quietly(hglm_fss(y ~ g, poisson(), counts)))
  expect_identical(unname(is.finite(separated["gb", ])), c(FALSE, TRUE))
})
