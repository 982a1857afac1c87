skip_if_not_installed("nnet")

candidates <- c("x1", "x3", "f", "x1:x3")
tight_call <- quote(nnet::multinom(kind ~ 1, data, trace = FALSE, reltol = 1e-14, maxit = 2000))

test_that("two to five classes, and a matrix of counts, have multinom()'s own values", {
  for (seed in seq_len(5L * rounds)) {
    set.seed(seed)
    data <- na.omit(class_data())
    data$kind <- cut(data$y, quantile(data$y, seq(0, 1, length.out = seed %% 4L + 3L)), include.lowest = TRUE)
    if (seed %% 5L == 0L) data$kind <- cbind(a = data$count, b = data$w, c = data$case)
    utils::capture.output(model <- nnet::multinom(kind ~ x1 * x3 + f, data))
    best <- expect_silent(hglm_step(model, n_best = 3, trace = 0))
    expect_near(c(AIC(best), best_models(best)$ic), class_brute_force(tight_call, candidates)[c(1L, 1:3)])
    search <- hglm_search(best)
    expect_equal(c(search$by_class[, acoef(search)]), c(coef(best)), tolerance = 1e-3, ignore_attr = TRUE)
    expect_equal(best_models(best)$size[[1L]], best$edf - nrow(search$by_class))
  }
})

test_that("the refit reaches the proven value where multinom() alone stops early", {
  set.seed(2)
  data <- na.omit(class_data())
  plain <- AIC(eval(with_terms(tight_call, c("x1", "x3"))))
  data <- transform(data, x1 = 5000 + x1, x3 = 1e4 * x3)
  model <- nnet::multinom(kind ~ x1 + x3, data, trace = FALSE, maxit = 5)
  expect_gt(AIC(model), plain + 1)
  expect_near(AIC(hglm_step(model, k = 0, trace = 0)), plain)
})

test_that("a class that a level never has is separation, and a penalty is refused", {
  set.seed(3)
  data <- na.omit(class_data())
  data$kind[data$f == "c" & data$kind == "r"] <- "p"
  model <- nnet::multinom(kind ~ x1 * x3 + f, data, trace = FALSE)
  expect_warning(best <- hglm_step(model, trace = 0), "estimate for `r: fc` .-Inf.\\.", class = "hglmfss_separation")
  expect_near(best_models(best)$ic, class_brute_force(tight_call, candidates)[[1L]], 1e-4)
  expect_identical(is.finite(hglm_search(best)$by_class[, "fc"]), c(q = TRUE, r = FALSE))
  expect_error(hglm_step(update(model, decay = 0.1)), "penalty", class = "hglmfss_unsupported")
  utils::capture.output(merged <- update(model, . ~ f, summ = 2))
  expect_near(best_models(quietly(hglm_step(merged)))$ic, class_brute_force(tight_call, "f")[[1L]], 1e-4)
  data$x1 <- rev(data$x1)
  expect_input_error(hglm_step(model), "gone or have changed")
})
