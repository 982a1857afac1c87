set.seed(1)
firms <- data.frame(noise = rnorm(120), turnover = round(runif(120, -2e9, 9e9)), staff = rpois(120, 20) + 1)
firms$y <- rpois(120, firms$staff * exp(firms$turnover / 1e10))
firms$turnover[[7L]] <- NA

with_integer64 <- function(data) {
  testthat::skip_if_not_installed("bit64")
  data[c("turnover", "staff", "y")] <- lapply(data[c("turnover", "staff", "y")], bit64::as.integer64)
  data
}

test_that("integer64 is decoded as bit64 decodes it", {
  skip_if_not_installed("bit64")
  digits <- c("0", "1", "-1", "2147483648", "-2147483648", "4294967296", "-9007199254740991", "9223372036854775807", NA)
  expect_identical(integer64_as_double(bit64::as.integer64(digits)), as.double(digits))
})

test_that("integer64 is read as numbers in the response, weights, offsets, calls and newdata", {
  wide <- with_integer64(firms)
  formulas <- list(
    y ~ turnover + offset(log(staff)), y ~ I(turnover * 0.3) + I(staff^0.5), y ~ scale(turnover) + poly(staff, 2),
    y ~ turnover:staff + factor(staff > 20) + offset(staff * 0.01)
  )
  for (formula in formulas) {
    reference <- glm(formula, poisson(), firms, weights = staff, offset = staff * 0.02, subset = staff * 0.1 > 1.45)
    fit <- suppressMessages(
      hglm_fss(formula, poisson(), wide, ic = 0, weights = staff, offset = staff * 0.02, subset = staff * 0.1 > 1.45)
    )
    expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
    expect_equal(predict(fit, wide[1:9, ]), predict(reference, firms[1:9, ]), tolerance = 1e-6)
  }
  expect_equal(
    AIC(hglm_fss(cbind(y, staff) ~ noise, binomial(), wide, ic = 0)),
    AIC(glm(cbind(y, staff) ~ noise, binomial(), firms))
  )
})

test_that("integer64 is read as numbers in the workspace, a matrix, a list and a fitted model", {
  plain <- na.omit(firms)
  wide <- with_integer64(plain)
  right <- AIC(lm(y ~ turnover + poly(staff, 2), plain))
  expect_equal(AIC(with(wide, hglm_fss(y ~ turnover + poly(staff, 2), ic = 0))), right)
  expect_equal(AIC(hglm_fss(y ~ turnover + poly(staff, 2), data = list2env(wide), ic = 0)), right)
  expect_equal(AIC(hglm_fss(y ~ turnover + poly(staff, 2), data = as.list(wide), ic = 0)), right)
  expect_equal(AIC(hglm_fss(wide$y ~ wide$turnover + poly(wide$staff, 2), ic = 0)), right)
  expect_equal(
    AIC(hglm_fss(y ~ noise, data = plain, weights = wide$staff * 0.5, ic = 0)),
    AIC(lm(y ~ noise, plain, weights = staff * 0.5))
  )
  right <- AIC(lm(y ~ turnover + staff, plain))
  expect_equal(AIC(hglm_fss(x = wide[2:3], y = wide$y, ic = 0)), right)
  expect_equal(AIC(hglm_fss(x = cbind(a = wide$turnover, b = wide$staff), y = wide$y, ic = 0)), right)
  expect_equal(AIC(hglm_fss(x = wide$turnover, y = wide$y, ic = 0)), AIC(lm(y ~ turnover, plain)))
  counts <- transform(plain, staff = wide$staff)
  expect_equal(AIC(hglm_fss(lm(y ~ turnover + staff, counts), ic = 0)), right)
  expect_input_error(hglm_fss(with(counts, lm(y ~ I(staff * 0.3)))), "`I\\(staff \\* 0.3\\)`.*`staff`.*integer64")
  expect_input_error(hglm_fss(x = as.matrix(counts[1:3]), y = plain$y), "`staff`.*integer64 that lost its class")
})

test_that("integer64 codes too long for a double stay apart", {
  skip_if_not_installed("bit64")
  data <- transform(PlantGrowth, code = bit64::as.integer64("1152921504606846976") + as.integer(group))
  expect_equal(AIC(hglm_fss(weight ~ factor(code), data = data)), AIC(lm(weight ~ group, data)))
  expect_input_warning(hglm_fss(weight ~ code, data = data), "`code`.*too large")
})

test_that("value labels are named, and declared missing codes are missing", {
  skip_if_not_installed("haven")
  cars <- transform(mtcars, gear = replace(gear, 1:3, 9))
  labelled <- cars
  labelled$cyl <- haven::labelled(cars$cyl, c(small = 4, medium = 6, large = 8))
  labelled$am <- haven::labelled(cars$am, c(automatic = 0, manual = 1))
  labelled$gear <- haven::labelled_spss(cars$gear, c(refused = 9), na_range = c(8, 9))
  labelled$carb <- structure(cars$carb, value.labels = c(unknown = 8))
  fit <- function(formula, ...) hglm_fss(formula, data = labelled, ic = 0, ...)
  expect_input_warning(numbers <- fit(mpg ~ cyl), "`cyl` has value labels, such as 4 = \"small\".*as_factor")
  expect_equal(predict(numbers, labelled), fitted(lm(mpg ~ cyl, cars)))
  expect_input_warning(fit(cyl ~ wt), "`cyl` has value labels")
  expect_input_warning(fit(mpg ~ log(carb)), "`carb` has value labels, such as 8 = \"unknown\"")
  expect_input_warning(hglm_fss(mpg ~ wt, data = labelled, weights = cyl), "weights.* has value labels")
  expect_input_warning(hglm_fss(lm(mpg ~ cyl, labelled)), "`cyl` has value labels")
  expect_input_warning(hglm_fss(x = labelled["cyl"], y = cars$mpg), "`cyl` has value labels")
  expect_silent(hglm_fss(mpg ~ carb, data = labelled, subset = carb < 8))
  expect_silent(fit(mpg ~ as.numeric(cyl) + am))
  expect_equal(AIC(expect_silent(fit(mpg ~ haven::as_factor(cyl)))), AIC(lm(mpg ~ factor(cyl), cars)))
  expect_message(known <- fit(mpg ~ log(gear)), "Dropped 3 rows", class = "hglmfss_note")
  expect_equal(predict(known, labelled), predict(lm(mpg ~ log(gear), cars[-(1:3), ]), cars) * rep(c(NA, 1), c(3, 29)))
})

test_that("a class whose storage is not its value is read by its own as.double()", {
  registerS3method("as.double", "test_log_scale", function(x, ...) exp(as.vector(unclass(x))), baseenv())
  data <- mtcars
  data$hp <- structure(log(mtcars$hp), class = "test_log_scale")
  fit <- hglm_fss(mpg ~ hp, data = data)
  expect_equal(coef(fit), coef(lm(mpg ~ hp, mtcars)))
  expect_equal(predict(fit, data), fitted(fit))
  expect_input_error(hglm_fss(structure(cbind(hp, am), class = "Surv") ~ wt, binomial(), mtcars), "survival times")
})

visits <- data.frame(day = as.Date("2022-01-03") + 11 * rep(0:11, 5L))
visits$y <- as.numeric(visits$day) / 50 + rnorm(60)

test_that("dates left as text are named, in the common formats", {
  withr::local_locale(c(LC_TIME = "C"))
  formats <- c(
    "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y", "%Y-%m", "%b %Y",
    "%Y-%m-%dT10:30:00Z", "%a, %d %b %Y"
  )
  for (format in formats) {
    text <- format(visits$day, format)
    expect_input_warning(hglm_fss(visits$y ~ text), "`text` looks like dates.*as.Date")
    expect_silent(hglm_fss(visits$y ~ factor(text)))
  }
  expect_input_warning(hglm_fss(y ~ day, data = transform(visits, day = factor(day))), "`day` looks like dates")
  for (levels in list(month.abb, c("10-19", "20-29", "30-39"), c("v1.2.0", "v1.3.0"), c("2019-20", "2020-21"))) {
    expect_silent(hglm_fss(y ~ g, data = data.frame(visits, g = levels)))
  }
})

test_that("dates in the first century are named", {
  visits$text <- format(visits$day, "%d/%m/%Y")
  misread <- transform(visits, day = as.Date(text))
  expect_input_warning(hglm_fss(y ~ day, data = misread), "`day` has dates as early as the year 1\\..*`format`")
  expect_input_warning(hglm_fss(y ~ as.numeric(day), data = misread), "`day` has dates as early")
  expect_input_warning(hglm_fss(y ~ as.POSIXct(text, "UTC"), data = visits), "has dates as early")
  expect_input_warning(hglm_fss(lm(y ~ day, misread)), "`day` has dates as early")
  fit <- expect_silent(hglm_fss(y ~ day, data = visits))
  expect_input_warning(predict(fit, misread), "`day` has dates as early")
})

test_that("times in newdata are on the scale that was fitted", {
  visits$wait <- visits$day - visits$day[[1L]]
  fit <- hglm_fss(y ~ wait, data = visits)
  units(visits$wait) <- "hours"
  expect_equal(predict(fit, visits), fitted(lm(y ~ day, visits)))
  expect_input_error(
    predict(hglm_fss(y ~ day, data = visits), transform(visits, day = as.POSIXct(day))),
    "`day` was fitted as Date, but is now POSIXct"
  )
})
