# The text of a plot with the size and the place of each string, read back from the PDF.
drawn_text <- function(code) {
  path <- withr::local_tempfile()
  withr::with_pdf(path, code, compress = FALSE, useKerning = FALSE)
  lines <- grep(" Tm \\(.*\\) Tj$", readLines(path, warn = FALSE), value = TRUE, useBytes = TRUE)
  place <- utils::read.table(text = sub(".* Tf (.*) Tm .*", "\\1", lines))
  data.frame(text = gsub("\\\\", "", sub(".* Tm \\((.*)\\) Tj$", "\\1", lines)), size = place$V1, y = place$V6)
}

set.seed(1)
wide <- data.frame(matrix(rnorm(400 * 100), 400L))
wide$y <- drop(as.matrix(wide[1:60]) %*% (1 + 1:60 / 10)) + rnorm(400)
wide_fit <- hglm_fss(y ~ ., data = wide, ic = "BIC", n_best = 5)

test_that("labels stay legible at 100 terms, and the hidden ones are counted", {
  stability <- hglm_stability(update(wide_fit, n_best = 1), 3, "subsample", 0.9, seed = 1)
  plots <- alist(plot(wide_fit), plot(wide_fit, "models"), plot(stability), plot(stability, "coefficients"))
  for (index in seq_along(plots)) {
    drawn <- drawn_text(eval(plots[[index]]))
    labels <- drawn[grepl("^X[0-9]+$", drawn$text), ]
    expect_gte(min(labels$size), 8)
    expect_gte(min(abs(diff(labels$y))), max(labels$size))
    total <- if (index == 1L) wide_fit$rank - 1L else 100L
    expect_match(drawn$text, paste0("^", total - nrow(labels), " of ", total, " .* hidden"), all = FALSE)
  }
})

test_that("the rows that matter are shown, and all are returned", {
  labels <- function(code) grep("^X[0-9]+$", drawn_text(code)$text, value = TRUE)
  effects <- abs(coef(lm(y ~ ., wide))[-1L]) * vapply(wide[1:100], sd, 0)
  expect_setequal(labels(all <- plot(wide_fit, max_terms = 3)), names(sort(-effects))[1:3])
  expect_identical(labels(plot(wide_fit, max_terms = Inf)), rownames(all))
  shown <- labels(is_in <- plot(wide_fit, "models"))
  expect_identical(setdiff(rownames(is_in)[rowSums(is_in) %in% 1:4], shown), character())
  expect_identical(dim(is_in), c(100L, 5L))
  expect_input_error(plot(wide_fit, max_terms = 0), "`max_terms` must be")
})

test_that("the size plots show the minimum, with the legend above the plot", {
  fits <- hglm_seq(formula = mpg ~ ., data = mtcars)
  null <- AIC(lm(mpg ~ 1, mtcars))
  best <- AIC(lm(mpg ~ wt + qsec + am, mtcars))
  for (code in alist(plot(fits), plot(hglm_fss(mpg ~ ., data = mtcars), "size"))) {
    drawn <- drawn_text({
      eval(code)
      scale <- par("usr")[3:4]
      top <- grconvertY(1, "npc", "device")
    })
    expect_true(scale[[1L]] < best && scale[[2L]] > best + 5 && scale[[2L]] < null - 30)
    is_legend <- trimws(drawn$text) %in% c("proven", "above the scale", "lowest", "selected")
    expect_identical(sum(is_legend & drawn$y > top), 3L)
  }
})

test_that("a sequence plots each criterion, and the deviance of a quasi family", {
  fits <- hglm_seq(formula = mpg ~ wt + hp, data = mtcars)
  expect_true("BIC" %in% drawn_text(table <- plot(fits, "BIC"))$text)
  expect_equal(table$BIC[[3L]], BIC(lm(mpg ~ wt + hp, mtcars)))
  quasi <- hglm_seq(formula = carb ~ wt + hp, family = quasipoisson(), data = mtcars)
  expect_true("deviance" %in% drawn_text(plot(quasi))$text)
  expect_error(plot(quasi, "AIC"), "deviance", class = "hglmfss_unsupported")
  expect_input_error(plot(fits, "DIC"), "`ic` must be")
})

test_that("the stability plot has one scale for all effects", {
  stability <- hglm_stability(hglm_fss(mpg ~ wt + hp, data = mtcars), 20, seed = 1)
  withr::local_pdf(NULL)
  plot(stability, "coefficients", xaxs = "i")
  effects <- c(0, stability$coefficients[, "wt"] * sd(mtcars$wt), stability$coefficients[, "hp"] * sd(mtcars$hp))
  expect_equal(par("usr")[1:2], extendrange(effects, f = 0.08))
  stability$column_sd <- NULL
  expect_match(drawn_text(plot(stability, "coefficients"))$text, "in the data.*s units", all = FALSE)
})
