for (package in c("AER", "nnet", "ordinal", "survival")) skip_if_not_installed(package)
withr::local_package("survival")

for (name in names(class_cases)) {
  test_that(paste("a", name, "model keeps the contract of every class"), {
    case <- class_cases[[name]]
    for (seed in seq_len(rounds)) {
      set.seed(seed)
      labels <- c("x1", "`dose (mg)`", "x3", "f", "x1:f")
      fixed <- c(case$fixed, case$offset %||% "offset(o)")
      # The data have no name outside this function.
      select <- function(patients, ...) {
        first <- quietly(eval(with_terms(case$call, c("x1", fixed), data = quote(patients), subset = quote(is_kept))))
        list(first = first, best = quietly(hglm_step(first, list(upper = reformulate(c(labels, fixed))), ...)))
      }
      whole <- class_data()
      rows <- whole[whole$is_kept & !is.na(whole$x3), ]
      reference <- do.call(with_terms, c(list(case$call, NULL, data = quote(rows)), case$tight), quote = TRUE)
      values <- class_brute_force(reference, labels, fixed)

      made <- select(whole, n_best = 4)
      best <- made$best
      expect_identical(setdiff(class(best), "coxph.null"), setdiff(class(made$first), "coxph.null"))
      expect_identical(hglm_search(best)$search$status, "optimal")
      expect_near(best_models(best)$ic, values[1:4])
      expect_near(c(AIC(best), AIC(update(best)), AIC(nth_model(best, 3))), values[c(1L, 1L, 3L)])
      expect_near(AIC(update(best, . ~ . - x1 - x1:f)), AIC(update(
        eval(with_terms(reference, c(labels(terms(best)), fixed))), . ~ . - x1 - x1:f
      )), 1e-3)
      first <- eval(with_terms(reference, c("x1", fixed)))
      expect_near(diff(range(best$anova$AIC)), AIC(first) - AIC(best), 1e-3)

      rules <- c(k_max(2, "terms"), requires("f", "x3"))
      allows <- function(kept) length(kept) <= 2L && ("x3" %in% kept || !"f" %in% kept)
      limited <- select(whole, k = 0.5, constraints = rules)$best
      expect_near(AIC(limited, k = 0.5), class_brute_force(reference, labels, fixed, 0.5, allows)[[1L]])
      strict <- select(whole, ic = "BIC")$best
      expect_near(best_models(strict)$ic, BIC(strict))

      stopped <- select(whole, n_best = 4, control = hglm_control(node_limit = 1))$best
      expect_identical(hglm_search(stopped)$search$status, "node_limit")
      file <- withr::local_tempfile()
      saveRDS(stopped, file)
      resumed <- hglm_resume(readRDS(file))
      expect_identical(class(resumed), class(best))
      expect_near(c(AIC(resumed), best_models(resumed)$ic), values[c(1L, 1:4)])
      expect_near(update(hglm_search(best), n_best = 6)$models$value, values[1:6])
      expect_output(print(hglm_search(best)), "proven best")
      expect_true(all(is.finite(quietly(hglm_stability(best, 2, seed = 1))$resamples$oob_deviance)))
    }
  })
}

test_that("workers finish the search of each likelihood", {
  skip_if_not_installed("future")
  old <- future::plan("sequential")
  withr::defer(future::plan(old))
  set.seed(1)
  data <- na.omit(class_data())
  for (case in class_cases[c("polr", "multinom", "survreg", "clogit")]) {
    model <- eval(with_terms(case$call, c("(x1 + `dose (mg)` + x3 + f + o)^2", case$fixed), data = quote(data)))
    stopped <- hglm_search(quietly(hglm_step(model, n_best = 3, control = hglm_control(node_limit = 2))))
    spec <- solver_spec(problem_of(stopped))
    batch <- search_batch(spec, list(n_best = 3), list(models = stopped$models, open = stopped$search$state$open))
    shared <- quietly(hglm_step(model, n_best = 3, control = hglm_control(distribute = TRUE)))
    expect_near(batch$models$value, best_models(shared)$ic)
  }
})

test_that("stopped searches of every class in format 3 open and resume, with their data gone", {
  stored <- readRDS(test_path("stored", "format-3.rds"))
  expect_true(all(names(class_cases) %in% names(stored)))
  for (case in stored) {
    expect_identical(hglm_search(case$stopped)$search$status, "node_limit")
    resumed <- hglm_resume(case$stopped)
    expect_identical(class(resumed), class(case$stopped))
    expect_near(c(AIC(resumed), best_models(resumed)$ic), case$values[c(1L, 1:3)])
  }
})
