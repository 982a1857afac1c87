library(testthat)
library(hglmfss)

results <- as.data.frame(test_check("hglmfss"))
writeLines(sprintf("Skipped: %s: %s", results$file, results$test)[results$skipped])
