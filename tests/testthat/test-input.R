set.seed(1)
clean <- correlated_data(gaussian(), 4L, effect = 1, rho = 0.3)
clean$g <- factor(sample(c("low", "mid", "high"), 80L, TRUE))
clean$y <- clean$y + (clean$g == "mid") + clean$x1
best <- AIC(hglm_fss(y ~ ., data = clean))

with_column <- function(...) hglm_fss(y ~ ., data = data.frame(clean, ..., check.names = FALSE))

test_that("other forms of the same data give the same answer", {
  same <- function(data, formula = y ~ .) {
    expect_equal(AIC(quietly(hglm_fss(formula, data = data))), best, tolerance = 1e-7)
  }
  same(transform(clean, g = as.character(g)))
  same(transform(clean, g = as.ordered(g)))
  same(transform(clean, g = factor(g, c("none", levels(g)))))
  same(transform(clean, x1 = as.Date("2020-01-01") + x1))
  same(transform(clean, x1 = x1 * 1e-8, x2 = x2 * 1e8, x3 = x3 * 1e150))
  same(transform(clean, x1 = 1e6 + x1 / 100))
  same(transform(clean, y = y + 1e7))
  same(transform(clean, constant = 0.1, flag = TRUE))
  same(setNames(clean, c("y", "a b", "50%", "\u00e9t\u00e9", "gmid", "g")))
  same(transform(clean, id = paste0("row", 1:80), empty = NA), y ~ . - id - empty)
  same(as.list(clean))
  same(clean, "y ~ .")
  expect_equal(AIC(hglm_fss(y ~ ., data = as.matrix(clean[1:5]))), AIC(hglm_fss(y ~ ., data = clean[1:5])))
  skip_if_not_installed("tibble")
  same(tibble::as_tibble(clean))
})

test_that("a tiny spread on a large mean keeps its slope, fit and predictions", {
  steps <- round(clean$x1 * 100)
  fit <- hglm_fss(y ~ x, data = data.frame(y = clean$y, x = 2^30 + steps / 2^20))
  reference <- lm(clean$y ~ steps)
  expect_equal(coef(fit)[["x"]], coef(reference)[["steps"]] * 2^20)
  expect_equal(fitted(fit), fitted(reference))
})

test_that("awkward names work in constraints, predictions and as_glm()", {
  data <- setNames(clean, c("the y", "a b", "50%", "\u00e9t\u00e9", "gmid", "g"))
  for (select in c("terms", "columns")) {
    fit <- hglm_fss(`the y` ~ ., data = data, constraints = include(c("50%", "`a b`", "gmid")), select = select)
    expect_equal(predict(fit, data), fitted(fit))
    expect_equal(fitted(as_glm(fit)), fitted(fit))
  }
})

test_that("every kind of formula agrees with brute force", {
  data <- transform(clean, h = factor(ifelse(g == "low", "u", sample(c("u", "v"), 80L, TRUE))), flag = x2 > 0)
  formulas <- list(
    y ~ 1, y ~ x1, y ~ 0 + x1, y ~ 0, y ~ (x1 + x2 + flag)^2, y ~ g * h + x1, y ~ g / x1,
    y ~ log(x1 + 10) + splines::ns(x2, 3) + splines::bs(x3, 4)
  )
  for (formula in formulas) {
    fit <- hglm_fss(formula, data = data)
    expect_equal(AIC(fit), brute_force(formula, gaussian(), data)[[1L]])
    expect_equal(predict(fit, data[5:9, ]), fitted(fit)[5:9])
    expect_output(print(summary(fit)), "proven best")
  }
})

test_that("without data, the dot is the other vectors of that length", {
  y <- warpbreaks$breaks
  wool <- warpbreaks$wool
  tension <- warpbreaks$tension
  short <- 1:3
  expect_message(
    fit <- hglm_fss(y ~ ., family = poisson(), ic = "AIC"), "stands for `tension` and `wool`\\.",
    class = "hglmfss_note"
  )
  expect_equal(AIC(fit), AIC(glm(y ~ wool + tension, poisson())))
  expect_equal(AIC(quietly(with(clean, hglm_fss(y ~ .)))), best)
  expect_message(with(clean, hglm_fss(y ~ . + offset(x4), weights = abs(x3))), "for `g`, `x1` and `x2`\\.")
  expect_input_error(with(clean["y"], hglm_fss(y ~ .)), "no vector as long as `y`")
})

test_that("families, responses, weights, offsets and subsets work as in glm()", {
  agrees <- function(fit, reference) {
    expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
    expect_equal(c(AIC(fit), BIC(fit), fit$null.deviance), c(AIC(reference), BIC(reference), reference$null.deviance))
  }
  data <- transform(esoph, n = ncases + ncontrols, age = as.numeric(agegp))
  reference <- glm(cbind(ncases, ncontrols) ~ age, binomial(), data)
  agrees(hglm_fss(cbind(ncases, ncontrols) ~ age, binomial, data), reference)
  agrees(hglm_fss(ncases / n ~ age, "binomial", data, weights = n), reference)
  agrees(hglm_fss(cbind(ncases, ncontrols) ~ age, binomial, data, weights = age), update(reference, weights = age))
  agrees(hglm_fss(factor(am) ~ wt, binomial, mtcars), glm(am ~ wt, binomial, mtcars))
  agrees(hglm_fss(am == 1 ~ wt, binomial, mtcars), glm(am ~ wt, binomial, mtcars))
  reference <- glm(ncases ~ age + offset(log(n)), poisson, data, subset = age > 1)
  agrees(hglm_fss(ncases ~ age + offset(log(n)), poisson, data, subset = age > 1), reference)
  agrees(hglm_fss(ncases ~ age, poisson, data, subset = age > 1, offset = log(n)), reference)
  sums <- list(tension = "contr.sum")
  agrees(
    hglm_fss(breaks ~ tension, data = warpbreaks, contrasts = sums),
    glm(breaks ~ tension, data = warpbreaks, contrasts = sums)
  )
})

test_that("missing values drop rows for every candidate, and say so", {
  expect_message(
    fit <- hglm_fss(Ozone ~ ., data = airquality, na.action = na.exclude),
    "Dropped 42 rows of 153 with missing values in `Ozone` and `Solar.R`",
    class = "hglmfss_note"
  )
  expect_equal(coef(fit), coef(hglm_fss(Ozone ~ ., data = na.omit(airquality))))
  for (padded in list(fitted(fit), residuals(fit), predict(fit), predict(fit, se.fit = TRUE)$se.fit)) {
    expect_identical(unname(!is.na(padded)), complete.cases(airquality))
  }
  expect_input_error(hglm_fss(Ozone ~ ., data = airquality, na.action = na.fail), "missing values in `Ozone`")
  expect_input_error(hglm_fss(Ozone ~ ., data = airquality, na.action = na.pass), "na.omit")
  expect_input_error(with_column(empty = NA_real_), "No rows are left.*`empty`")
  expect_input_error(hglm_fss(y ~ ., data = clean, subset = x1 > 99), "No rows are left.*`subset`")
})

test_that("rows of weight zero count as absent", {
  fit <- hglm_fss(y ~ ., data = clean, weights = rep(0:1, c(10L, 70L)), ic = "BIC")
  reference <- hglm_fss(y ~ ., data = clean[-(1:10), ], ic = "BIC")
  expect_equal(summary(fit)$coefficients, summary(reference)$coefficients)
  expect_equal(c(BIC(fit), BIC(as_glm(fit)), fit$search$objective), rep(BIC(reference), 3L))
  expect_equal(fitted(fit), predict(reference, clean))
  expect_input_error(hglm_fss(y ~ ., data = clean, weights = 0 * x1), "`weights`.*all zero")
  expect_input_error(hglm_fss(y ~ ., data = clean, weights = x1), "`weights` has negative")
  expect_input_error(hglm_fss(y ~ ., data = clean, weights = g), "`weights` must be a numeric")
  expect_input_error(hglm_fss(y ~ ., data = clean, weights = absent), "`weights` could not be evaluated")
})

test_that("a response that does not suit the family is named", {
  expect_input_error(hglm_fss(y ~ ., poisson(), clean), "`y` has negative values")
  expect_input_error(hglm_fss(abs(y) ~ ., poisson(), clean), "fractional.*QAIC")
  expect_input_error(hglm_fss(y ~ ., binomial(), clean), "binomial response `y`")
  expect_input_error(hglm_fss(g ~ ., data = clean), "`g` must be one numeric column")
  expect_input_error(hglm_fss(y ~ ., data = transform(clean, y = 3)), "`y` is constant")
  expect_input_error(hglm_fss(y ~ ., binomial(), transform(clean, y = 0)), "`y` is constant")
  expect_warning(hglm_fss(am ~ wt, binomial(), mtcars, weights = qsec), "fractional", class = "hglmfss_input")
})

test_that("misread columns are named, with the cure", {
  expect_input_error(with_column(id = paste0("p", 1:80)), "`id` has 80 different values.*\\. - id")
  expect_input_error(with_column(dose = rep(c("0,5", "1,5"), 40L)), "`dose` looks like numbers.*\"0,5\".*`dec`")
  expect_input_error(with_column(age = c("n/a", rep(20:23, 20L)[-1L])), "`age` looks like numbers.*\"n/a\"")
  expect_input_error(with_column(ph = c("<0.1", rep(1:20 / 4, 4L)[-1L])), "`ph` looks like numbers")
  expect_input_error(with_column(site = "A"), "`site` has only the level \"A\"")
  expect_input_error(with_column(ratio = c(1, Inf)), "`ratio` has infinite values, first in row 2")
  expect_input_error(with_column(z = 1i), "`z` is of type complex")
  expect_input_error(with_column(x1 = 1), "several columns called `x1`")
  expect_input_error(with_column(vast = 1.7e308), "`vast` has values too large")
  expect_input_error(hglm_fss(y ~ ., data = setNames(clean, c(names(clean)[-6L], ""))), "without a name")
  expect_warning(with_column(sex = c("f", "m", "", "f")), "`sex` has the level \"\"", class = "hglmfss_input")
  expect_warning(with_column(sex = c("f", "m", "f ", "m")), "only by spaces, case", class = "hglmfss_input")
  expect_warning(with_column(site = c("North", "north.")), "case or marks", class = "hglmfss_input")
  expect_input_error(hglm_fss(cost ~ ., data = data.frame(cost.x = "1;2")), "columns `cost.x`.*`sep`")
  expect_silent(with_column(children = c("0", "1", "2", "3+")))
  expect_silent(hglm_fss(y ~ x1 + factor(dose), data = data.frame(clean, dose = c("0,5", "1,5"))))
})

test_that("a perfect fit is refused unless the size is limited", {
  exact <- transform(clean, y = x1 - 2 * x3)
  expect_input_error(hglm_fss(y ~ ., data = exact), "`y` is fitted perfectly by `x1` and `x3`.*k_max")
  expect_input_error(hglm_fss(y ~ ., data = exact, ic = "Cp"), "Cp needs the dispersion")
  expect_equal(AIC(hglm_fss(y ~ ., data = exact, constraints = k_max(1))), AIC(lm(y ~ x3, exact)))
  expect_equal(unname(coef(hglm(y ~ x1 + x3, data = exact))), c(0, 1, -2))
})

test_that("more columns than rows need a limit or AICc", {
  set.seed(3)
  wide <- correlated_data(gaussian(), 10L, n = 8L, effect = 1)
  expect_input_error(hglm_fss(y ~ ., data = wide), "11 columns for 8 rows.*k_max")
  small <- function(fit) if (fit$rank <= 4L) AIC(fit) else Inf
  expect_equal(
    AIC(hglm_fss(y ~ ., data = wide, constraints = k_max(3))),
    brute_force(y ~ ., gaussian(), wide, small)[[1L]]
  )
  aicc <- function(fit) if (fit$rank < 6L) AIC(fit, k = 16 / (6 - fit$rank)) else Inf
  expect_equal(
    hglm_fss(y ~ ., data = wide, ic = "AICc")$search$objective,
    brute_force(y ~ ., gaussian(), wide, aicc)[[1L]]
  )
  expect_input_error(hglm_fss(y ~ x1, data = wide[1:3, ], ic = "AICc"), "AICc is not defined for 3 rows")
})

test_that("more than 2,000 columns are refused before they are built", {
  wide <- as.data.frame(matrix(seq_len(30 * 2002), 30L))
  expect_input_error(hglm_fss(V1 ~ ., data = wide), "2,001 columns, and the limit is 2,000")
  expect_input_error(hglm_fss(V1 ~ .^4, data = wide), "the limit is 2,000")
  expect_input_error(hglm_fss(x = as.matrix(wide), y = wide$V1), "the limit is 2,000")
  expect_input_error(hglm_fss(y ~ factor(x1) * factor(x2), data = clean), "6241 for `factor\\(x1\\):factor\\(x2\\)`")
})

test_that("bad arguments are named", {
  fails <- function(pattern, ...) expect_input_error(hglm_fss(y ~ ., data = clean, ...), pattern)
  fails("quasi family is not supported.*negative.binomial", family = quasi())
  fails("`family` must be a family", family = "normal")
  fails("`family` could not be called", family = MASS::negative.binomial)
  fails("`ic` must be a penalty per parameter, or \"AIC\"", ic = "DIC")
  fails("`ic` must be one number", ic = -1)
  fails("are the criteria for quasipoisson", ic = "QAIC")
  fails("`select` must be \"terms\" or \"columns\"", select = "rows")
  fails("`hierarchy` must be TRUE or FALSE", hierarchy = NA)
  fails("`n_best` must be one whole number", n_best = 0)
  fails("`big_m` must be", big_m = -1)
  fails("`contrasts` must be a list", contrasts = "contr.sum")
  fails("`control` must come from", control = 3)
  fails("either `formula` and `data`", x = 1)
  expect_input_error(hglm_fss(carb ~ wt, poisson(), mtcars, ic = "Cp"), "for the gaussian family")
  expect_input_error(hglm_fss(~x1, data = clean), "`formula` must be a formula with a response")
  expect_input_error(hglm_fss(y ~ absent, data = clean), "absent")
  expect_input_error(hglm_fss(y ~ ., data = 1:3), "`data` must be a data frame")
  expect_input_error(hglm_fss(x = clean[-1L], y = 1:3), "one value for each row")
  expect_input_error(hglm_fss(lm(y ~ ., clean), data = clean), "brings its own `data`")
  expect_input_error(hglm_control(threads = 0), "`threads` must be")
  expect_input_error(hglm_control(checkpoint = file.path(tempfile(), "a")), "not a writable folder")
  expect_input_error(hglm_control(checkpoint = 1), "path of a file")
  expect_input_error(as_glm(1), "must be a fit")
})

test_that("a factor made on purpose is fitted", {
  bands <- list(c(1:9, "10+"), c("<1", 1:18, "19 or more"), c("10%", "20%", "30%"), c(1:9, "other"), c(0.5, 1, "2.5+"))
  for (levels in bands) {
    data <- transform(clean, band = factor(rep_len(levels, 80L), levels))
    data$y <- data$y + 9 * (data$band == levels[[2L]])
    full <- glm(y ~ x1 + band, data = data)
    expect_equal(AIC(expect_silent(hglm_fss(full))), brute_force(y ~ x1 + band, gaussian(), data)[[1L]])
    expect_silent(hglm_fss(y ~ x1 + band, data = data))
  }
})

test_that("a factor that may be misread gets a warning", {
  expect_input_warning(with_column(dose = factor(c("0,5", "1,5"))), "`dose` looks like numbers")
  expect_input_warning(with_column(ph = factor(c("<0.1", rep(1:20 / 4, 4L)[-1L]))), "`ph` looks like numbers")
  expect_input_warning(with_column(age = factor(c(1:3, "missing"))), "`age` has the level \"missing\"")
  expect_input_warning(with_column(pair = factor(c(1:70, 1:10))), "`pair` has 70 different values")
  expect_input_error(with_column(id = factor(1:80)), "`id` has 80 different values")
})

test_that("one spoilt cell is named", {
  spoilt <- function(cell, values) with_column(v = c(cell, rep_len(values, 79L)))
  expect_input_warning(spoilt("about 2.5", c("1.5", "2.5")), "`v` looks like numbers.*about 2.5")
  expect_input_warning(spoilt("\uff22\uff45\uff52\uff4e", c("Bern", "Chur")), "only by spaces, case or marks")
  for (cell in c("Bern\tmore", "<b>Bern</b>", "\033[31mBern")) {
    expect_input_warning(spoilt(cell, c("Bern", "Chur")), "`v` has control characters or HTML")
  }
  expect_silent(spoilt("3+", c("1", "2")))
})

test_that("a third level of a binomial response warns, and names the successes", {
  answer <- ifelse(clean$y > 0, "yes", "no")
  data <- transform(clean, y = factor(replace(answer, 1:3, "don't know")))
  pattern <- "`y` has 3 levels.*\"don't know\" counts as failure, and \"no\" and \"yes\" as success"
  for (family in list(binomial(), quasibinomial())) {
    expect_input_warning(fit <- hglm_fss(y ~ x2, family, data, ic = 0), pattern)
    expect_equal(coef(fit), coef(glm(y ~ x2, family, data)), tolerance = 1e-6)
  }
  expect_input_warning(hglm_fss(glm(y ~ x2, binomial(), data)), pattern)
  expect_silent(hglm_fss(y ~ x2, binomial(), data, subset = y != "don't know"))
})

test_that("a random effect is refused, and a logical `or` is not", {
  data <- transform(clean, site = rep(1:8, 10L))
  for (formula in c(y ~ x1 + (1 | site), y ~ (1 + x1 | g), y ~ (x1 || site), y ~ . + (1 | g / site), y ~ x1 | site)) {
    expect_input_error(hglm_fss(formula, data = data), "random effect")
  }
  expect_input_error(hglm_fss(lm(y ~ x1 + (1 | site), data)), "`\\(1 \\| site\\)` is a random effect")
  for (formula in c(y ~ (x1 > 0 | x2 > 0), y ~ I(site - 1 | x2 > 0))) {
    expect_equal(AIC(hglm_fss(formula, data = data, ic = 0)), AIC(lm(formula, data)))
  }
})

test_that("text that is not valid UTF-8 breaks no message", {
  skip_if_not(l10n_info()[["UTF-8"]])
  data <- transform(clean, g = factor(g, labels = c("bois", "pr\xe9", "for\xeat")))
  fit <- hglm_fss(y ~ ., data = data, constraints = c(include("g"), lower(setNames(-9, "gpr\xe9"))))
  expect_equal(AIC(fit), best)
  expect_input_error(hglm_fss(y ~ ., data = data, constraints = include("h\xe9")), "`h<e9>`.*`gpr<e9>`")
  expect_input_error(with_column(site = "pr\xe9"), "only the level \"pr<e9>\"")
  expect_input_warning(hglm_fss(g ~ x1, binomial(), data), "\"pr<e9>\" and \"for<ea>t\" as success")
  misnamed <- setNames(clean, c(names(clean)[-6L], "r\xe9gion"))
  expect_input_error(hglm_fss(y ~ ., data = misnamed), "`r<e9>gion`.*encoding")
  expect_output(print(hglm_seq(formula = y ~ g, data = data)), "gpr<e9>")
  withr::local_pdf(NULL)
  expect_silent(plot(fit))
})

test_that("a formula that is too wide is refused before it is expanded, however it is written", {
  data <- data.frame(y = 1:3, g = 1:3, matrix(0, 3L, 40L))
  for (formula in c(y ~ g / (.^5), y ~ (.^5) %in% g, y ~ g %in% (.^5), y ~ g - .^5, y ~ +(.^5), y ~ -1 + (. / .)^4)) {
    expect_input_error(hglm_fss(formula, data = data), "would have up to")
  }
  expect_input_error(hglm_fss(X1 ~ ., data = data.frame(matrix(0, 3L, 7000L))), "would have at least")
  fit <- hglm_fss(mpg ~ .^2, data = mtcars[1:6], constraints = k_max(1))
  expect_input_error(update(fit, . ~ .^9), "would have up to")
})

test_that("an error inside a call names the column that is text", {
  data <- transform(mtcars, days = format(1000 * wt, big.mark = ","))
  expect_input_error(hglm_fss(carb ~ hp + offset(log(days)), poisson(), data), "`days` is text")
  expect_input_error(hglm_fss(carb ~ hp, poisson(), data, offset = log(days)), "`days` is text")
  expect_input_error(hglm_step(lm(mpg ~ hp, data), ~ . + sqrt(days)), "`days` is text")
})
