fit <- hglm_fss(mpg ~ wt + qsec + am + drat, data = mtcars, n_best = 3)

# An object of each class that has a method. A new class must be added.
object_of <- function(class) {
  switch(class,
    hglm_fit = fit,
    summary.hglm_fit = summary(fit),
    hglm_cox_search = hglm_search(hglm_step(survival::coxph(
      survival::Surv(time, status) ~ karno + age, survival::veteran
    ), trace = 0)),
    hglm_search = hglm_search(hglm_step(MASS::polr(factor(gear) ~ wt + qsec, mtcars), trace = 0)),
    hglm_inference = hglm_inference(fit),
    hglm_separation = check_separation(am ~ wt, binomial(), mtcars),
    hglm_stability = hglm_stability(fit, 3),
    hglmfss_constraint = unclass(c(k_max(1)))[[1L]],
    hglmfss_constraints = c(k_max(1)),
    hglmfss_limits = confint(fit, method = "wald"),
    hglmfss_model = hglm(mpg ~ wt, data = mtcars, dry_run = TRUE),
    hglmfss_seq = hglm_seq(formula = mpg ~ wt + qsec, data = mtcars),
    stop("No object of class ", class)
  )
}

# Whether `code` warns or stops with one of our conditions, and names `name`.
complains_of <- function(name, code) {
  said <- character()
  hear <- function(condition) if (inherits(condition, "hglmfss_input")) said <<- c(said, conditionMessage(condition))
  utils::capture.output(try(suppressMessages(suppressWarnings(withCallingHandlers(code, condition = hear))), TRUE))
  any(grepl(paste0("`", name, "`|can change only"), said))
}

test_that("no registered method silently ignores an argument", {
  withr::local_pdf(NULL)
  registered <- getNamespaceInfo("hglmfss", "S3methods")
  expect_gt(nrow(registered), 90L)
  for (row in seq_len(nrow(registered))) {
    generic <- registered[[row, 1L]]
    class <- registered[[row, 2L]]
    method <- registered[[row, 3L]]
    if (is.character(method)) method <- get(method, asNamespace("hglmfss"))
    package <- registered[[row, 4L]]
    # Without `...` R refuses the argument. In these, `...` holds values, or another package's object's arguments.
    if (!"..." %in% names(formals(method)) || generic %in% c("c", "cbind", "[[") || class == "default") next
    if (!is.na(package) && !requireNamespace(package, quietly = TRUE)) next
    call <- get(generic, asNamespace(if (is.na(package)) "hglmfss" else package))
    before <- c(if (generic == "Effect") list("wt"), list(quietly(object_of(class))))
    given <- list(sigma = 2, average = TRUE, method = "selective")
    for (name in setdiff(names(given), names(formals(method)))) {
      label <- paste(generic, class, name)
      expect_true(complains_of(name, do.call(call, c(before, given[name]))), label = label)
    }
  }
})

test_that("an unused argument changes no answer, and a used one gets no warning", {
  expect_warning(given <- vcov(fit, robust = TRUE), "vcov\\(\\) has no use for `robust`", class = "hglmfss_unused")
  expect_identical(given, vcov(fit))
  expect_warning(hatvalues(fit, type = "x"), "no use for `type`", class = "hglmfss_unused")
  expect_warning(coef(fit, weights = nowhere), "no use for `weights`", class = "hglmfss_unused")
  expect_warning(logLik(fit, REML = TRUE), "no use for `REML`", class = "hglmfss_unused")
  expect_warning(confint(fit, method = "wald", trace = TRUE), "no use for `trace`", class = "hglmfss_unused")
  expect_silent(list(logLik(fit, REML = FALSE), coef(fit, verbose = FALSE, other = NULL), drop1(fit, te = "F")))
  expect_silent(list(rstandard(fit, type = "pearson"), data.frame(object_of("hglmfss_seq"))))
  withr::local_pdf(NULL)
  expect_warning(plot(fit, "progress", max_terms = 2), "`max_terms`", class = "hglmfss_unused")
  expect_warning(plot(fit, control = hglm_control()), "`control`", class = "hglmfss_unused")
  expect_warning(plot(fit, col = "red"), "`col`", class = "hglmfss_unused")
})

test_that("tidy() allows for the selection on request", {
  skip_if_not_installed("broom")
  columns <- c("term", "estimate", "conf.low", "conf.high", "p.value")
  for (sigma in list(NULL, 4)) {
    right <- quietly(hglm_inference(fit, 0.9, sigma))
    table <- quietly(broom::tidy(fit, conf.int = TRUE, conf.level = 0.9, method = "selective", sigma = sigma))
    expect_equal(as.list(table)[columns], as.list(right)[columns])
  }
  expect_equal(quietly(broom::tidy(fit, method = "selective", sigma = 4))$p.value, right$p.value)
  wald <- broom::tidy(fit, conf.int = TRUE, method = "wald")
  expect_equal(wald$conf.low, unname(confint.default(as_glm(fit))[, 1L]))
  expect_equal(expect_silent(broom::tidy(right, conf.int = TRUE, exponentiate = TRUE))$conf.low, exp(right$conf.low))
  expect_warning(broom::tidy(right, conf.level = 0.5), "`conf.level`", class = "hglmfss_unused")
})
