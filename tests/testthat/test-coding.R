spans_same <- function(first, second) {
  ranks <- vapply(list(first, second, cbind(first, second)), function(x) qr(x)$rank, 0L)
  all(ranks == ranks[[1L]])
}

# Crossed factors and numbers, some of the factors with other contrasts or fewer.
coded_data <- function() {
  data <- expand.grid(f = gl(3L, 1L), g = gl(4L, 1L), h = c(FALSE, TRUE), repeats = 1:4)
  for (name in c("f", "g")) {
    count <- nlevels(data[[name]])
    kind <- sample(list(contr.treatment, contr.sum, contr.poly, contr.SAS), 1L)[[1L]]
    contrasts(data[[name]], if (runif(1L) < 0.3) count - 2L else count - 1L) <- kind(count)
  }
  transform(data, x = rnorm(96L), z = rnorm(96L), y = rnorm(96L) + as.integer(data$f) + 2 * (data$g == 2L))
}

drawn_formula <- function() {
  pool <- c("f", "g", "h", "x", "z", "x:f", "f:g", "x:z", "z:f", "g:h", "x:g", "f:g:h", "x:f:g", "f/g", "h %in% f")
  reformulate(c(sample(c("0", "1"), 1L), sample(pool, sample(2:4, 1L))), "y")
}

test_that("the columns searched for a set of terms span what model.matrix() gives for it", {
  with_blocks <- 0
  # The last two have a block that is out, with the name of one of R's own columns.
  for (seed in union(seq_len(120L * rounds), c(981L, 1008L))) {
    set.seed(seed)
    data <- coded_data()
    terms <- terms(drawn_formula())
    labels <- labels(terms)
    hierarchy <- seed %% 3L > 0L
    fit <- hglm_fss(formula(terms), data = data, hierarchy = hierarchy, n_best = 3)
    problem <- problem_of(fit)
    is_model <- function(kept) !hierarchy || all(kept) || !any(kept) || keeps_margins(labels, kept)
    subsets <- Filter(is_model, all_subsets(length(labels)))
    formulas <- lapply(subsets, function(kept) reformulate(c(attr(terms, "intercept"), labels[kept]), "y"))
    agrees <- function(kept, formula) {
      spans_same(problem$x[, columns_of_terms(problem, labels[kept]), drop = FALSE], model.matrix(formula, data))
    }
    expect_true(all(mapply(agrees, subsets, formulas)), info = seed)
    values <- sort(vapply(formulas, function(formula) AIC(lm(formula, data)), 0))
    expect_equal(best_models(fit)$ic, head(values[c(TRUE, diff(values) > 1e-7)], 3L), info = seed)
    expect_equal(quietly(predict(fit, data)), fitted(lm(formula(fit), data)), info = seed)
    by_columns <- hglm_fss(formula(terms), data = data, select = "columns", constraints = k_max(1))
    expect_identical(names(coef(by_columns)), colnames(model.matrix(terms, data)), info = seed)
    with_blocks <- with_blocks + (length(problem$blocks) > 0L)
  }
  expect_gt(with_blocks, 10 * rounds)
})

test_that("constraints and steps count a term as in, whichever of its columns R gives it", {
  set.seed(5)
  data <- data.frame(f = gl(3L, 30L), g = factor(sample(4L, 90L, TRUE)), x = rnorm(90L))
  contrasts(data$g, 1L) <- contr.poly(4L)
  data$y <- 3 * as.numeric(data$f) + c(0, 2, 2, 0)[data$g] + rnorm(90L)
  full <- lm(y ~ 0 + f + g + x, data)
  value <- function(...) AIC(hglm_step(full, ..., trace = 0))
  expect_equal(value(), min(AIC(lm(y ~ 0 + f, data)), AIC(lm(y ~ 0 + f + g, data)), AIC(lm(y ~ 0 + f + x, data))))
  forced <- min(AIC(lm(y ~ 0 + f + g, data)), AIC(full))
  expect_equal(value(list(lower = ~g)), forced)
  expect_equal(value(constraints = requires("f", "g")), forced)
  expect_equal(value(constraints = group_inout(c("f", "g"))), forced)
  expect_equal(value(steps = 0), AIC(full))
  expect_equal(value(constraints = c(include("g"), k_max(1, "terms"))), AIC(lm(y ~ 0 + g, data)))
})
