expect_input_warning <- function(code, pattern) testthat::expect_warning(code, pattern, class = "hglmfss_input")
