test_that("random mixes of constraints agree with brute force, on both solvers", {
  infeasible <- 0L
  for (seed in seq_len(75L * rounds)) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- correlated_data(family, if (seed %% 25L == 0L) 7L else 5L, effect = 0.4, rho = runif(1, 0.5, 0.92))
    x <- as.matrix(data[-1L])
    rules <- replicate(sample(3L, 1L), random_rule(x), simplify = FALSE)
    k <- sample(c(0, 2, log(80)), 1L)
    expected <- constrained_brute_force(x, data$y, family, rules, k)
    infeasible <- infeasible + (expected == Inf)
    for (solver in c("newton", "conic")) {
      constraints <- lapply(rules, `[[`, "constraint")
      run <- function() suppressMessages(hglm_fss(y ~ ., family, data, constraints, k, solver = solver))
      if (expected == Inf) {
        expect_error(run(), "No model satisfies", class = "hglmfss_infeasible")
      } else {
        fit <- run()
        expect_lt(abs(fit$search$objective - expected), 1e-6, label = paste(solver, "at seed", seed))
        expect_equal(AIC(fit, k = k), expected, tolerance = 1e-8)
      }
    }
  }
  expect_gt(infeasible, 0L)
})

test_that("the conic solver is right on counts in the millions, and for each criterion", {
  set.seed(1)
  counts <- simulate_selection("poisson", p = 8, n = 200)
  counts$y <- rpois(200, exp(9 + rowSums(counts[2:5])))
  expect_gt(max(counts$y), 1e6)
  expect_equal(
    hglm_fss(y ~ ., poisson(), counts, solver = "conic")$search$objective,
    brute_force(y ~ ., poisson(), counts)[[1L]],
    tolerance = 1e-9
  )
  for (ic in c("AIC", "BIC", "Cp", "Cp2", "AICc", "EBIC")) {
    expect_equal(
      coef(hglm_fss(mpg ~ ., data = mtcars, ic = ic, solver = "conic")),
      coef(hglm_fss(mpg ~ ., data = mtcars, ic = ic))
    )
  }
  expect_error(
    hglm(am ~ wt, binomial("probit"), mtcars, solver = "conic"), "no conic form",
    class = "hglmfss_unsupported"
  )
})

test_that("tied columns are one regressor, on the standardised scale", {
  data <- mtcars[c("mpg", "wt", "disp", "qsec")]
  fit <- hglm_fss(mpg ~ ., data = data, constraints = equal_magnitude(0.85))
  merged <- glm(mpg ~ I(wt / sd(wt) + disp / sd(disp)) + qsec, data = data)
  expect_equal(unname(coef(fit)[2:3] * c(sd(data$wt), sd(data$disp))), rep(coef(merged)[[2L]], 2L))
  expect_equal(sqrt(vcov(fit)["wt", "wt"]) * sd(data$wt), sqrt(vcov(merged)[2L, 2L]))
  expect_equal(predict(fit, data, se.fit = TRUE), predict(merged, data, se.fit = TRUE))
  expect_equal(AIC(fit), AIC(merged) + 2)
  expect_equal(AIC(update(fit, constraints = equal_magnitude(0.85, count = "parameters"))), AIC(merged))
  expect_output(print(summary(fit)), "Tied: wt, disp")
  expect_error(as_glm(fit), "`wt` and `disp` are tied", class = "hglmfss_unsupported")
  expect_length(update(fit, constraints = equal_magnitude(0.85, exclude = "wt"))$tied, 0L)
})

test_that("ties whose signs contradict leave their columns out", {
  set.seed(1)
  data <- rhglm(500, c(0, 1, 1, 1, 1), cov_matrix(4, c(1, 1, 2), c(2, 3, 3), c(0.45, 0.45, -0.45)))
  expect_equal(
    unname(acoef(hglm(y ~ ., data = data, constraints = equal_magnitude(0.3)))),
    c(TRUE, FALSE, FALSE, FALSE, TRUE)
  )
})

test_that("a binding bound is met exactly, and the standard errors allow for it", {
  fit <- hglm(mpg ~ wt + hp, data = mtcars, constraints = lower(c(wt = -2)))
  reference <- glm(mpg ~ hp + offset(-2 * wt), data = mtcars)
  expect_identical(coef(fit)[["wt"]], -2)
  expect_equal(summary(fit)$coefficients[-2L, ], summary(reference)$coefficients)
  expect_identical(summary(fit)$coefficients[["wt", "Std. Error"]], NA_real_)
  expect_output(print(summary(fit)), "Binding: lower(c(wt = -2)), on wt", fixed = TRUE)
  expect_equal(confint(fit)["hp", ], confint.default(reference)["hp", ])
  expect_error(hatvalues(fit), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  slack <- hglm(mpg ~ wt + hp, data = mtcars, constraints = lower(c(wt = -20, "(Intercept)" = 0)))
  expect_equal(coef(as_glm(slack)), coef(slack))
})

test_that("the constraints that limit the selection are shown", {
  fit <- hglm(mpg ~ wt + disp + qsec + am, data = mtcars, constraints = c(rho_max(0.85), k_max(2), k_max(3)))
  expect_output(print(summary(fit)), "Binding: rho_max(0.85), on disp.\nBinding: k_max(2), on disp, am.", fixed = TRUE)
  expect_equal(coef(as_glm(fit)), coef(lm(mpg ~ wt + qsec, mtcars)))
})

test_that("correlations are those of cor(), with inclusive thresholds", {
  for (method in c("pearson", "kendall", "spearman")) {
    rho <- abs(cor(mtcars$hp, mtcars$wt, method = method))
    size <- function(rho) sum(acoef(hglm(mpg ~ hp + wt, data = mtcars, constraints = rho_max(rho, method = method))))
    expect_identical(c(size(rho), size(rho + 1e-9)), c(2L, 3L))
  }
})

test_that("pairs inside one term are left alone, unless columns are selected", {
  formula <- mpg ~ poly(hp, 2, raw = TRUE)
  expect_true(all(acoef(hglm_fss(formula, data = mtcars, constraints = rho_max(0.5)))))
  expect_identical(sum(acoef(hglm_fss(formula, data = mtcars, constraints = rho_max(0.5), select = "columns"))), 2L)
})

test_that("names stand for terms, columns or positions", {
  chosen <- function(...) names(which(acoef(hglm(breaks ~ ., data = warpbreaks, constraints = c(...)))))[-1L]
  expect_identical(chosen(include("tension"), k_max(2)), c("tensionM", "tensionH"))
  expect_identical(chosen(rho_max(1), include(c("woolB", "tensionM")), k_max(2)), c("woolB", "tensionM"))
  expect_identical(chosen(NULL, include(1), k_max(1)), "woolB")
  expect_input_error(chosen(include("tensio")), "`tensio`.*`wool`, `tension`.*`tensionH`")
  expect_input_error(chosen(group_equal(c("(Intercept)", "wool"))), "cannot take `\\(Intercept\\)`")
  expect_error(chosen(lower(c(wool = 1)), upper(c(wool = 0))), "lower.*upper", class = "hglmfss_infeasible")
  expect_error(chosen(lower(c(wool = Inf))), "No coefficient", class = "hglmfss_infeasible")
})

test_that("a numeric big_m holds on the standardised scale, and warns if it binds", {
  expect_warning(fit <- hglm_fss(mpg ~ wt, data = mtcars, big_m = 2), "binds for `wt`", class = "hglmfss_big_m")
  expect_equal(coef(fit)[["wt"]] * sd(mtcars$wt), -2)
  expect_equal(coef(hglm_fss(mpg ~ ., data = mtcars, big_m = 100)), coef(hglm_fss(mpg ~ ., data = mtcars)))
})

test_that("eps keeps coherent coefficients off zero", {
  fit <- function(...) hglm(mpg ~ wt + qsec, data = mtcars, constraints = sign_coherence(c("wt", "qsec"), ...))
  expect_identical(coef(fit())[["qsec"]], 0)
  expect_equal(coef(fit(eps = 0.01))[["qsec"]] * sd(mtcars$qsec), -0.01)
})

test_that("constraints check their arguments and print as they were written", {
  expect_input_error(k_max(1.5), "`k` must be one whole number")
  expect_input_error(include(NULL), "`vars` must be names")
  expect_input_error(lower(0), "`kvars` must be numbers named")
  expect_input_error(linear(c(a = 1), "<", 0), "`dir` must be")
  expect_input_error(linear(c(a = 1), "<=", 1:2), "`rhs` must have")
  expect_input_error(sign_coherence(c(a = 0)), "cannot be 0")
  expect_input_error(combined_constraint(0.8, 0.7), "`tau` must be one number from 0 to 0.7")
  expect_input_error(rho_max(exclude = 1), "`exclude` must be names")
  expect_input_error(rho_max(method = "distance"), "`method` must be \"pearson\"")
  expect_input_error(hglm(mpg ~ wt, data = mtcars, constraints = 3), "`constraints` must be made by")
  expect_output(
    print(c(k_max(2), combined_constraint(nu = 0.9))),
    "k_max(2)\ncombined_constraint(0.5, nu = 0.9)", fixed = TRUE
  )
})

test_that("a term or a column is found however it is spaced, quoted or ordered", {
  formula <- mpg ~ wt * factor(gear) + poly(hp, 2) + splines::ns(disp, df = 2):am + I(qsec^2) + I(factor(vs) == "1")
  forced <- function(name) {
    fit <- hglm_fss(formula, data = mtcars, constraints = include(name), ic = 200, select = "columns")
    names(which(acoef(fit)))[-1L]
  }
  expect_identical(forced("poly(hp,2)"), c("poly(hp, 2)1", "poly(hp, 2)2"))
  expect_identical(forced("poly( hp,2 )2"), "poly(hp, 2)2")
  expect_identical(forced("factor(gear) : `wt`"), c("wt:factor(gear)4", "wt:factor(gear)5"))
  expect_identical(forced("factor(gear)5:wt"), "wt:factor(gear)5")
  expect_identical(forced("am:splines::ns(disp,df=2)"), paste0("splines::ns(disp, df = 2)", 1:2, ":am"))
  expect_identical(forced("I(qsec ** 2.0)"), "I(qsec^2)")
  expect_identical(forced("I(factor(vs)=='1')"), "I(factor(vs) == \"1\")TRUE")
  expect_input_error(forced("poly(hp,3)"), "`poly\\(hp,3\\)`, which is not in the model")
  data <- setNames(mtcars[c("mpg", "wt", "hp")], c("y", "a b", "ab"))
  exact <- hglm_fss(y ~ ., data = data, constraints = include("ab"), ic = 200)
  expect_named(which(acoef(exact)), c("(Intercept)", "ab"))
  expect_input_error(hglm_fss(y ~ ., data = data, constraints = include("a  b")), "not in the model")
})

test_that("limits on terms and requires() agree with brute force", {
  formula <- y ~ x1 + I(x1^2) + g + h + poly(x2, 2)
  for (seed in seq_len(12L * rounds)) {
    set.seed(seed)
    family <- three_families[[seed %% 3L + 1L]]
    data <- data.frame(x1 = rnorm(150), x2 = rnorm(150), g = gl(3L, 50L), h = sample(gl(3L, 50L)))
    x <- model.matrix(y ~ ., data.frame(y = 0, model.matrix(formula[-2L], data)[, -1L]))
    data$y <- draw_y(family, drop(scale(x[, -1L]) %*% rnorm(8L, sd = 0.3)))
    term <- c(1L, 2L, 3L, 3L, 4L, 4L, 5L, 5L)
    labels <- attr(terms(formula), "term.labels")
    some <- sample(5L, 3L)
    k <- sample(3L, 1L)
    rules <- list(
      list(k_max(k, count = "terms"), function(z) length(unique(term[z])) <= k),
      list(group_sparsity(labels[some], 1, "terms"), function(z) sum(some %in% term[z]) <= 1),
      list(
        requires(labels[some[1L]], labels[some[2:3]]),
        function(z) !some[[1L]] %in% term[z] || all(z[term %in% some[2:3]])
      )
    )
    subsets <- all_subsets(8L)
    values <- vapply(subsets, function(z) tight_fit(x[, c(TRUE, z), drop = FALSE], data$y, family)$aic, 0)
    is_whole <- vapply(subsets, function(z) all(z == term %in% term[z]), NA)
    for (chosen in list(1L, 2L, 3L, c(1L, 3L))) {
      is_allowed <- vapply(subsets, function(z) all(vapply(rules[chosen], function(rule) rule[[2L]](z), NA)), NA)
      best <- function(...) AIC(hglm_fss(formula, family, data, lapply(rules[chosen], `[[`, 1L), ...))
      expect_equal(best(), min(values[is_allowed & is_whole]))
      expect_equal(best(solver = "conic"), min(values[is_allowed & is_whole]))
      expect_equal(best(select = "columns"), min(values[is_allowed]))
    }
  }
})

test_that("a limit on terms holds in hglm_fit() and hglm_seq(), and is shown", {
  one <- k_max(1, count = "terms")
  right <- deviance(lm(breaks ~ tension, warpbreaks))
  frame <- model.frame(breaks ~ ., warpbreaks)
  model <- hglm_model(model.matrix(breaks ~ ., frame), frame$breaks, frame = frame)
  expect_equal(deviance(hglm_fit(model, one)), right)
  expect_equal(deviance(hglm_seq(3, breaks ~ ., data = warpbreaks, constraints = one)[[1L]]), right)
  expect_output(
    print(hglm_fss(breaks ~ ., data = warpbreaks, constraints = one)),
    "Binding: k_max(1, count = \"terms\"), on woolB.", fixed = TRUE
  )
  expect_identical(format(requires("I(x^2)", "x")), "requires(\"I(x^2)\", needed = \"x\")")
  expect_input_error(k_max(1, "rows"), "`count` must be \"columns\" or \"terms\"")
  expect_input_error(requires("a", NULL), "`needed` must be names")
  set.seed(1)
  many <- data.frame(y = rnorm(200), replicate(7L, sample(letters[1:5], 200L, TRUE)))
  expect_error(hglm(y ~ ., data = many, constraints = one), "select = \"terms\"", class = "hglmfss_unsupported")
})

test_that("a stored limit without `count` counts columns", {
  rules <- c(k_max(2), group_sparsity(c("tension", "wool"), 2))
  for (index in 1:2) rules[[index]]$count <- NULL
  fit <- hglm_fss(breaks ~ ., data = warpbreaks, constraints = rules)
  expect_equal(AIC(fit), AIC(lm(breaks ~ tension, warpbreaks)))
  expect_identical(format(rules[[1L]]), "k_max(2)")
})
