# Each peer's exact search on one thread. It returns the names of the covariates that it selects.

has_peer <- function(package) {
  is_installed <- suppressMessages(requireNamespace(package, quietly = TRUE))
  if (!is_installed && !package %in% record$absent) {
    record$absent <- c(record$absent, package)
    cat(package, "is not installed, so it is left out.\n")
  }
  is_installed
}

peers <- list(
  lmSubsets = function(data, family, ic) {
    intersect(variable.names(lmSubsets::lmSelect(y ~ ., data, penalty = ic), best = 1L), names(data))
  },
  BranchGLM = function(data, family, ic) {
    if (is.character(family)) family <- match.fun(family)()
    name <- tolower(family$family)
    found <- BranchGLM::VariableSelection(y ~ ., data, name, family$link, metric = ic, showprogress = FALSE)
    intersect(rownames(found$bestmodels)[found$bestmodels[, 1L] != 0], names(data))
  },
  bestglm = function(data, family, ic) {
    found <- bestglm::bestglm(data[c(names(data)[-1L], "y")], match.fun(family), IC = ic)
    names(coef(found$BestModel))[-1L]
  }
)
