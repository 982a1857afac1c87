insurance <- transform(MASS::Insurance, noise = sin(seq_along(Claims)), parity = factor(seq_along(Claims) %% 2L))
fit <- hglm_fss(Claims ~ noise + District + Group + parity + Age + offset(log(Holders)), poisson(), insurance)
reference <- glm(Claims ~ District + Group + Age + offset(log(Holders)), poisson(), insurance)

test_that("the fit has the class and the coefficients that are promised", {
  expect_identical(class(fit), c("hglm_fss", "hglm_fit", "glm", "lm"))
  expect_equal(coef(fit)[acoef(fit)], coef(reference), tolerance = 1e-7)
  expect_identical(coef(fit)[!active_coefficients(fit)], c(noise = 0, parity1 = 0))
  expect_output(print(fit), "Left out: noise, parity.*proven best")
  expect_output(print(summary(fit)), "p-values ignore the selection")
})

test_that("every method of glm and lm gives the refitted glm's numbers", {
  # Packages that other tests load add methods of their own.
  registered <- getNamespaceInfo("stats", "S3methods")
  generics <- unique(unlist(registered[registered[, 2L] %in% c("glm", "lm"), 1L]))
  expect_gt(length(generics), 30L)
  # These return the search's own frame or print, or are tested below.
  for (generic in setdiff(generics, c("model.frame", "print", "plot", "summary", "add1", "profile", "simulate"))) {
    run <- function(model) quietly(match.fun(generic)(model))
    expect_equal(run(fit), run(reference), tolerance = 1e-4, ignore_attr = TRUE, label = generic)
  }
  expect_equal(add1(fit, ~ . + noise), add1(reference, ~ . + noise))
  expect_equal(lapply(profile(fit), `[[`, "z"), lapply(profile(reference), `[[`, "z"))
  expect_equal(simulate(fit, seed = 1), simulate(reference, seed = 1))
  expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-4)
  expect_equal(dffits(fit), dffits(reference), tolerance = 1e-4)
  expect_equal(
    anova(update(fit, ic = 10), fit)$Deviance,
    anova(update(reference, . ~ . - District), reference)$Deviance
  )
  for (type in c("pearson", "working", "response", "partial")) {
    expect_equal(residuals(fit, type), residuals(reference, type), tolerance = 1e-6)
  }
})

test_that("other packages see the refitted glm", {
  for (package in c("sandwich", "lmtest", "car", "broom", "emmeans")) skip_if_not_installed(package)
  uses <- list(
    sandwich::vcovHC, sandwich::vcovCL, lmtest::coeftest, lmtest::coefci, car::Anova, car::vif,
    function(model) lmtest::coeftest(model, vcov. = sandwich::vcovHC),
    function(model) broom::tidy(model, conf.int = TRUE, exponentiate = TRUE),
    function(model) broom::glance(model)[1:8], broom::augment,
    function(model) broom::augment(model, newdata = insurance[1:3, ], se_fit = TRUE),
    function(model) as.data.frame(emmeans::emmeans(model, ~Age))
  )
  for (use in uses) expect_equal(use(fit), use(reference), tolerance = 1e-4, ignore_attr = TRUE)
  tied <- hglm(mpg ~ wt + drat, data = mtcars, constraints = group_equal(c("wt", "drat")))
  for (use in uses[c(1L, 3L, 5L)]) expect_error(use(tied), "as_glm()", fixed = TRUE, class = "hglmfss_unsupported")
  expect_equal(broom::tidy(tied, conf.int = TRUE)$conf.low, unname(confint(tied)[, 1L]))
  expect_equal(broom::augment(tied)$.fitted, unname(fitted(tied)))
})

test_that("predictions need only the selected variables, and keep every row", {
  new <- insurance[c(3L, 40L, 41L), c("District", "Group", "Age", "Holders")]
  new$Age[[2L]] <- NA
  for (type in c("link", "response", "terms")) {
    expect_equal(predict(fit, new, type, se.fit = TRUE), predict(reference, new, type, se.fit = TRUE), tolerance = 1e-4)
  }
  expect_equal(predict(fit, type = "terms"), predict(reference, type = "terms"))
  expect_length(predict(fit, new[0L, ], "response"), 0L)
  expect_identical(unname(is.na(predict(fit, cbind(new, noise = NA)))), c(FALSE, TRUE, FALSE))
  by_argument <- hglm_fss(Claims ~ District + Group + Age, poisson(), insurance, offset = log(Holders))
  expect_equal(predict(by_argument, new), predict(fit, new))
  expect_length(predict(hglm_fss(Claims ~ noise, data = insurance), new), 3L)
  expect_input_error(predict(fit, new[-1L]), "lacks `District`")
  expect_input_error(predict(fit, transform(new, District = "9")), "District has new level")
  expect_input_error(predict(by_argument, new[-4L]), "`offset` could not be found")
  expect_input_error(confint(fit, "noise"), "among the selected")
})

test_that("predict() takes the arguments that predict.glm() takes or ignores", {
  new <- insurance[c(3L, 40L, 41L), ]
  new$Age[[2L]] <- NA
  given <- expect_silent(predict(fit, new, interval = "none", level = 0.9, verbose = FALSE))
  expect_equal(given, predict(reference, new))
  expect_warning(given <- predict(fit, new, interval = "confidence"), "no use for `interval`", class = "hglmfss_input")
  expect_equal(given, predict(reference, new))
  for (type in c("response", "terms")) {
    expect_equal(
      quietly(predict(fit, new, type, se.fit = TRUE, na.action = na.omit, terms = NULL)),
      predict(reference, na.omit(new), type, se.fit = TRUE), tolerance = 1e-4
    )
  }
  expect_equal(predict(fit, new, "terms", terms = "Age"), predict(reference, new, "terms", terms = "Age"))
  expect_named(predict(fit, new, average = TRUE, na.action = "na.omit"), c("3", "41"))
  expect_input_error(predict(fit, new, na.action = na.fail), "`newdata` has missing values")
})

test_that("a prediction that the data do not determine has a warning, and no other has", {
  set.seed(1)
  cells <- expand.grid(f = gl(3L, 1L), g = gl(2L, 1L))
  data <- cells[rep(1:6, 15L), ]
  data$y <- 3 * (data$f == 2 & data$g == 2) + rnorm(90L)
  for (empty in c(1L, 6L)) {
    is_empty <- rep(1:6, 15L) == empty
    fits <- list(
      hglm_fss(y ~ f * g, data = data[!is_empty, ], n_best = 3), hglm(y ~ f * g, data = data[!is_empty, ]),
      hglm_fss(y ~ f * g, data = data, weights = as.double(!is_empty))
    )
    for (fit in fits) {
      expect_warning(predict(fit, cells), paste("for row", empty, "of"), class = "hglmfss_not_estimable")
      expect_equal(unname(expect_silent(predict(fit, cells[-empty, ]))), c(tapply(data$y, data[1:2], mean))[-empty])
    }
    expect_warning(predict(fits[[1L]], cells, average = TRUE), class = "hglmfss_not_estimable")
  }
  twice <- transform(mtcars, double = 2 * wt)
  apart <- data.frame(wt = 3, double = 1)
  expect_silent(predict(hglm_fss(mpg ~ wt + double, data = twice), apart))
  both <- hglm_fss(mpg ~ wt + double, data = twice, constraints = include(c("wt", "double")))
  expect_warning(predict(both, apart), class = "hglmfss_not_estimable")
})

test_that("sandwich allows for omitted rows and for rows of weight 0", {
  skip_if_not_installed("sandwich")
  air <- transform(airquality, w = rep(c(0, 1, 2), c(10L, 100L, 43L)))
  for (na_action in c(na.omit, na.exclude)) {
    # Solar.R is left out, and still costs rows.
    fit <- quietly(hglm_fss(Ozone ~ Solar.R + Wind + Temp, data = air, ic = 12, na.action = na_action))
    blanked <- transform(air, Ozone = replace(Ozone, is.na(Solar.R), NA))
    reference <- glm(Ozone ~ Wind + Temp, data = blanked, na.action = na_action)
    uses <- list(
      sandwich::sandwich, sandwich::estfun, sandwich::vcovHC, sandwich::vcovHAC, sandwich::NeweyWest,
      function(model) sandwich::vcovCL(model, ~Month), function(model) sandwich::vcovCL(model, air$Month)
    )
    for (use in uses) expect_equal(use(fit), use(reference), ignore_attr = TRUE)
    weighted <- quietly(update(fit, weights = w))
    reference <- glm(formula(weighted), data = subset(na.omit(air), w > 0), weights = w)
    for (use in uses[c(1L, 3L, 6L)]) expect_equal(use(weighted), use(reference))
    expect_equal(sandwich::vcovCL(weighted, air$Month), sandwich::vcovCL(reference, ~Month))
  }
})

test_that("emmeans gets the offset and the rows that were fitted", {
  skip_if_not_installed("emmeans")
  by_argument <- hglm_fss(Claims ~ noise + District + Group + Age, poisson(), insurance, offset = log(Holders))
  reference <- glm(Claims ~ District + Group + Age, poisson(), insurance, offset = log(Holders))
  means <- function(model, ...) as.data.frame(emmeans::emmeans(model, ...))
  expect_equal(means(by_argument, ~Age), means(reference, ~Age), tolerance = 1e-6)
  logged <- quietly(hglm_fss(lm(Ozone ~ Solar.R + log(Wind) + Temp, airquality), ic = 20))
  expect_equal(means(logged, ~Temp), means(glm(Ozone ~ log(Wind) + Temp, data = na.omit(airquality)), ~Temp))
})

test_that("step() goes on from the selected model", {
  strict <- update(fit, ic = 12)
  start <- glm(Claims ~ Group + Age + offset(log(Holders)), poisson(), insurance)
  for (stepwise in c(step, MASS::stepAIC)) {
    for (k in c(0.1, 2, 100)) {
      moved <- stepwise(strict, ~ . + District + noise, trace = 0, k = k)
      expected <- stepwise(start, ~ . + District + noise, trace = 0, k = k)
      expect_equal(coef(moved), coef(expected))
      expect_equal(moved$anova$AIC, expected$anova$AIC)
    }
  }
  still <- step(fit, trace = 0)
  expect_s3_class(update(still, . ~ . - noise), "hglm_fss")
})

test_that("some columns of a factor make a glm of their own", {
  columns <- update(fit, select = "columns", ic = "BIC")
  expect_identical(unname(acoef(columns)[c("District2", "District4")]), c(FALSE, TRUE))
  refit <- as_glm(columns)
  expect_equal(coef(refit), coef(columns)[acoef(columns)], tolerance = 1e-7)
  expect_equal(BIC(refit), columns$search$objective)
  expect_equal(predict(columns, insurance), predict(refit), tolerance = 1e-7)
})

test_that("a fit works without the place where it was made", {
  made <- lapply("BIC", function(criterion) {
    local_data <- transform(mtcars, cyl = factor(cyl))
    local_weights <- mtcars$carb
    hglm_fss(mpg ~ cyl + log(wt) + poly(hp, 2) + qsec, data = local_data, weights = local_weights, ic = criterion)
  })[[1L]]
  use <- function(fit) {
    new <- data.frame(cyl = "4", wt = 3, hp = 100, qsec = 18)
    list(
      predict(fit, new), coef(hglmfss::as_glm(fit)), anova(fit), coef(update(fit, ic = "AIC")),
      coef(update(fit, . ~ . - qsec))
    )
  }
  expect_length(use(made)[[5L]], 6L)
  skip_if_not_installed("callr")
  path <- withr::local_tempfile()
  saveRDS(made, path)
  in_new_process <- function(path, use) {
    loadNamespace("hglmfss")
    use(readRDS(path))
  }
  expect_equal(callr::r(in_new_process, list(path, `environment<-`(use, globalenv()))), use(made))
})

test_that("update() searches the candidates again", {
  expect_equal(
    coef(update(fit, ic = 0))[["noise"]],
    coef(glm(formula(fit$terms), poisson(), insurance))[["noise"]], tolerance = 1e-6
  )
  expect_identical(update(fit, ic = "BIC", evaluate = FALSE)$ic, "BIC")
  expect_identical(nobs(update(fit, subset = Holders > 50)), sum(insurance$Holders > 50))
  expect_false("Age.L" %in% names(coef(update(fit, . ~ . - Age))))
  expect_input_error(update(fit, . ~ ., 3), "Name each argument")
})

test_that("a fitted glm or a matrix can stand for the formula", {
  full <- glm(Claims ~ noise + District + Group + parity + Age + offset(log(Holders)), poisson(), insurance)
  from_glm <- hglm_fss(full)
  expect_equal(coef(from_glm), coef(fit))
  expect_equal(coef(update(from_glm, . ~ . - noise)), coef(fit)[-2L])
  from_matrix <- hglm_fss(x = as.matrix(mtcars[-1L]), y = mtcars$mpg)
  expect_equal(coef(from_matrix), coef(hglm_fss(lm(mpg ~ ., mtcars))))
  expect_equal(predict(from_matrix, as.matrix(mtcars)), fitted(from_matrix))
  expect_equal(coef(as_glm(from_matrix)), coef(lm(mpg ~ wt + qsec + am, mtcars)))
})

test_that("each plot draws what it returns", {
  withr::local_pdf(NULL)
  cars <- hglm_fss(mpg ~ ., data = mtcars, n_best = 5)
  margins <- par("mai")
  expect_equal(plot(cars)[, "estimate"], coef(cars)[c("wt", "qsec", "am")] * sapply(mtcars[c("wt", "qsec", "am")], sd))
  expect_equal(unname(colSums(plot(cars, "models", main = "Mine"))), best_models(cars)$size)
  sizes <- plot(cars, "size")
  expect_equal(sizes$ic, as.data.frame(hglm_seq(formula = mpg ~ ., data = mtcars))$AIC)
  expect_equal(utils::tail(plot(cars, "progress")$bound, 1L), AIC(cars))
  expect_silent(plot(cars, which = 1:2))
  expect_identical(par("mai"), margins)
  expect_error(plot(hglm_fss(mpg ~ 1, data = mtcars), "models"), "nothing to plot", class = "hglmfss_unsupported")
})

test_that("summary() gives the correlations on request", {
  fit <- hglm_fss(mpg ~ ., data = mtcars)
  expect_equal(summary(fit, correlation = TRUE)$correlation, summary(as_glm(fit), correlation = TRUE)$correlation)
  expect_output(print(summary(fit, correlation = TRUE)), "Correlation of the coefficients")
})

test_that("the methods are the glm's in every family, also with a dispersion that the family fixes", {
  skip_if_not_installed("statmod")
  fixed <- function(family, dispersion) `$<-`(family, "dispersion", dispersion)
  families <- list(
    gaussian(), poisson(), poisson("sqrt"), quasipoisson(), Gamma(), Gamma("log"), inverse.gaussian(),
    MASS::negative.binomial(5), "negbin", statmod::tweedie(1.5, 0), binomial(), binomial("probit"),
    binomial("cloglog"), quasibinomial(), fixed(Gamma("log"), 1), fixed(gaussian(), 400), fixed(poisson(), 2),
    fixed(quasipoisson(), 3), fixed(MASS::negative.binomial(5), 1)
  )
  uses <- list(
    sigma, vcov, logLik, AIC, BIC, extractAIC, nobs, df.residual, residuals, rstandard, cooks.distance, confint,
    function(model) attr(logLik(model), "df"), function(model) summary(model)[c("coefficients", "dispersion")],
    function(model) predict(model, type = "response", se.fit = TRUE), function(model) residuals(model, "pearson"),
    function(model) anova(model, test = "Chisq"), function(model) drop1(model)$Deviance
  )
  for (family in families) {
    is_negbin <- identical(family, "negbin")
    data <- na.omit(airquality)
    if (!is_negbin && endsWith(family$family, "binomial")) data$Ozone <- as.double(data$Ozone > 25)
    ic <- if (!is_negbin && startsWith(family$family, "quasi")) "QAIC" else "AIC"
    fit <- hglm_fss(Ozone ~ Day + Wind + Temp, family, data, constraints = k_max(2), ic = ic)
    reference <- if (is_negbin) {
      MASS::glm.nb(formula(fit), data)
    } else {
      glm(formula(fit), family, data, etastart = fit$linear.predictors)
    }
    for (use in uses) {
      label <- paste(fit$family$family, fit$family$link, deparse1(use))
      # glm() cannot profile every link.
      right <- tryCatch(quietly(use(reference)), error = function(error) NULL)
      if (!is.null(right)) expect_equal(quietly(use(fit)), right, tolerance = 1e-3, ignore_attr = TRUE, label = label)
    }
  }
})

test_that("a saved fit finds its methods in a process that has not loaded the package", {
  skip_if_not_installed("callr")
  # A formula made in the test's environment would lead to the namespace by itself.
  fits <- evalq(list(
    hglmfss::hglm_fss(mpg ~ ., data = mtcars),
    hglmfss::hglm(mpg ~ wt + drat, data = mtcars, constraints = hglmfss::group_equal(c("wt", "drat")))
  ), globalenv())
  use <- function(fit) list(predict(fit, datasets::mtcars, se.fit = TRUE), vcov(fit), formula(fit)[[3L]])
  environment(use) <- globalenv()
  for (fit in fits) {
    path <- withr::local_tempfile()
    saveRDS(fit, path)
    expect_equal(callr::r(function(path, use) use(readRDS(path)), list(path, use)), use(fit))
  }
})
