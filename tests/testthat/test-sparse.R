# Factors with rare levels and empty cells, a copy of one of them, weights with zeros, and an offset.
factor_data <- function(seed, family, n = 700) {
  withr::local_seed(seed)
  levels <- function(count) factor(sample(letters[seq_len(count)], n, TRUE, seq_len(count)^-1.3))
  data <- data.frame(a = levels(9), b = levels(4), c = levels(12), u = rnorm(n, 3), z = runif(n) < 0.1)
  data$twin <- factor(data$c %in% c("b", "e"))
  data$w <- if (seed %% 2 == 0) sample(0:3, n, TRUE, c(1, 5, 5, 5)) else rep(1, n)
  data$o <- rnorm(n, sd = 0.2)
  eta <- data$o + rnorm(9, sd = 0.5)[data$a] + rnorm(4, sd = 0.2)[data$b] * data$u + 0.6 * data$z - 0.5
  data$y <- switch(family, gaussian = rnorm(n, eta), binomial = rbinom(n, 1, plogis(eta)), rpois(n, exp(eta)))
  data
}

factor_formula <- y ~ a * b + c + b * u + z + twin + offset(o)

# Evaluates `code` as if every model matrix were large, and with `is_tall`, too large to factorise.
as_if_large <- function(code, is_tall = FALSE) {
  limits <- list(least_sparse_values = 0, most_dense_values = if (is_tall) 0 else Inf)
  set <- function(values) for (name in names(values)) utils::assignInNamespace(name, values[[name]], "hglmfss")
  usual <- mget(names(limits), asNamespace("hglmfss"))
  on.exit(set(usual))
  set(limits)
  code
}

hushed <- function(code) suppressWarnings(suppressMessages(code))

test_that("a sparse model matrix has the values of model.matrix()", {
  data <- factor_data(1, "gaussian")
  data$day <- as.Date("2020-01-01") + seq_len(nrow(data))
  data$a <- C(data$a, contr.sum)
  data$count <- rpois(nrow(data), 0.5)
  formula <- y ~ a + c * poly(u, 2) + b * c + z * count * b + day
  dense <- model.matrix(formula, data)
  dense <- matrix(dense, nrow(dense), dimnames = list(NULL, colnames(dense)))
  x <- as_if_large(problem_of(hglm_fss(formula, data = data))$x)
  expect_true(is_sparse(x))
  expect_identical(as_dense(x), dense)
  rows <- c(700, 3, 3, 257, 1:40)
  expect_identical(x[rows, c("cb", "day", "a2")], dense[rows, c("cb", "day", "a2")])
  expect_identical(x[, 5], dense[, 5])
  expect_equal(column_sums(x), unname(colSums(dense)))
  expect_equal(column_products(x, data$u), c(data$u %*% dense))
  expect_equal(row_products(x, cos(seq_len(ncol(x))), abs), c(abs(dense) %*% cos(seq_len(ncol(x)))))
  expect_equal(crossprod(triangle_of(x, data$u^2, data$y)), unname(crossprod(cbind(dense, data$y) * data$u)))
  expect_identical(as_if_large(hglm(formula, data = data, dry_run = TRUE))$x, dense)
})

test_that("every coding of the factors is built sparse", {
  data <- factor_data(3, "gaussian")
  data$`odd name` <- ordered(data$b)
  both <- function(formula, ...) {
    fit <- hushed(hglm_fss(formula, data = data, ..., control = hglm_control(node_limit = 0)))
    x <- as_if_large(problem_of(fit)$x)
    expect_true(is_sparse(x))
    expect_identical(as_dense(x), problem_of(fit)$x)
  }
  both(y ~ 0 + c + a:b + z:u)
  both(y ~ a * b + c + z, hierarchy = FALSE)
  both(y ~ 0 + a + c * `odd name`, select = "columns")
  both(y ~ a * b + c, contrasts = list(a = "contr.SAS", b = contr.helmert(4)[, 1:2], c = contr.sum))
})

test_that("sparse factor designs give the best of all glm() fits", {
  separated <- 0
  for (seed in seq_len(6 * as.integer(Sys.getenv("HGLMFSS_TEST_ROUNDS", 1)))) {
    family <- c("gaussian", "binomial", "poisson")[[1 + seed %% 3]]
    data <- factor_data(seed, family)
    fit <- as_if_large(hushed(hglm_fss(y ~ a * b + c + u + twin + offset(o), family, data, weights = w)))
    data <- data[data$w > 0, ]
    parts <- expand.grid(c("1", "a", "b", "a + b", "a * b"), c("1", "c"), c("1", "u"), c("1", "twin"))
    value <- function(terms) AIC(hushed(glm(reformulate(c(terms, "offset(o)"), "y"), family, data, weights = w)))
    expect_equal(AIC(fit), min(apply(parts, 1L, value)), tolerance = 1e-7)
    separated <- separated + (fit$design_separation$status != "overlap")
  }
  expect_gt(separated, 0)
})

test_that("a fit is the same from either form of the model matrix", {
  settings <- list(
    list(), list(hierarchy = FALSE), list(ic = 0.1), list(constraints = list(rho_max(0.5, method = "spearman"))),
    list(constraints = list(include("a"), upper(c(zTRUE = 0.1)), group_equal(c("ab", "ac")))),
    list(constraints = rho_max(0.4), ic = "BIC"), list(control = hglm_control(node_limit = 0))
  )
  shared <- c(
    "coefficients", "coefficients.selected", "deviance", "null.deviance", "aliased", "design_separation", "rank",
    "cov.unscaled", "fitted.values", "binding"
  )
  for (seed in seq_len(3 * length(settings))) {
    family <- c("gaussian", "binomial", "poisson")[[1 + seed %% 3]]
    data <- factor_data(seed, family)
    arguments <- c(list(factor_formula, family, data, weights = quote(w)), settings[[1 + seed %% length(settings)]])
    search <- function() {
      fit <- do.call(hglm_fss, arguments)
      list(fit = fit, predict(fit, data[1:50, ], se.fit = TRUE), coef(fit, "scaled"), model.matrix(fit))
    }
    expected <- hushed(search())
    for (is_tall in c(FALSE, TRUE)) {
      found <- as_if_large(hushed(search()), is_tall)
      expect_equal(found$fit[shared], expected$fit[shared], tolerance = 1e-6)
      expect_equal(found[-1L], expected[-1L], tolerance = 1e-6)
      expect_equal(found$fit$qr, expected$fit$qr)
      expect_equal(found$fit[["effects"]], expected$fit$effects)
      expect_true(!is_tall || is.null(unclass(found$fit)$qr))
    }
  }
})

test_that("a search stopped with one form resumes with the other", {
  data <- factor_data(4, "poisson")
  search <- function(...) hushed(hglm_fss(factor_formula, poisson(), data, select = "columns", ic = "BIC", ...))
  stopped <- search(control = hglm_control(node_limit = 1))
  expect_identical(stopped$search$status, "node_limit")
  expect_equal(coef(as_if_large(hushed(hglm_resume(stopped, hglm_control())))), coef(search()))
})

test_that("resamples and the check of separation read a sparse matrix", {
  data <- factor_data(2, "binomial")
  fit <- hushed(hglm_fss(factor_formula, binomial(), data, weights = w, ic = "BIC"))
  resample <- function() hushed(hglm_stability(fit, times = 3, seed = 1))[c("terms", "resamples", "column_sd")]
  expect_equal(as_if_large(resample()), resample())
  separation <- function() check_separation(y ~ a * b + c, binomial(), data)
  expect_true(separation()$separated)
  expect_equal(as_if_large(separation()), separation())
})

test_that("the fits of a large sequence share their work, and are still glm()'s", {
  for (family in c("gaussian", "poisson")) {
    data <- factor_data(2, family)
    fits <- as_if_large(is_tall = TRUE, hglm_seq(
      formula = y ~ u + z + o + I(u^2), family = family, data = data, weights = w, constraints = rho_max(0.8)
    ))
    expect_identical(coef(fits[["4"]]), coef(fits[["3"]]))
    for (fit in fits) {
      expect_s3_class(fit, "hglmfss_tall")
      x <- model.matrix(~ u + z + o + I(u^2), data)[, coef(fit) != 0, drop = FALSE]
      own <- glm(y ~ 0 + x, family, data, weights = w, control = list(epsilon = 1e-14))
      expect_equal(fit$cov.unscaled, hushed(summary(own))$cov.unscaled, tolerance = 1e-6, ignore_attr = TRUE)
      expect_equal(abs(qr.R(fit$qr)), abs(qr.R(own$qr)), tolerance = 1e-6, ignore_attr = TRUE)
      expect_equal(fitted(fit), fitted(own), tolerance = 1e-6)
    }
  }
})
