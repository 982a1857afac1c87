# A folder that stands for the root of a Linux system.
system_with <- function(files, env = parent.frame()) {
  root <- withr::local_tempdir(.local_envir = env)
  for (name in names(files)) {
    dir.create(dirname(file.path(root, name)), FALSE, TRUE)
    writeLines(files[[name]], file.path(root, name))
  }
  root
}

test_that("the limits of the system and the process are read", {
  root <- system_with(list(
    "proc/meminfo" = c("MemTotal:  9000 kB", "MemAvailable:   5000 kB", "SwapFree:  1000 kB"),
    "proc/self/status" = c("VmSize:\t  1000 kB", "VmData:\t  500 kB"),
    "proc/self/limits" = c("Max data size  unlimited unlimited bytes", "Max address space  4096000 unlimited bytes")
  ))
  free <- free_memory(reserved = 72000, root)
  expect_equal(free[is.finite(free)], c("the system has" = 6144000, "`ulimit -v` leaves" = 3e6))
  expect_true(all(free_memory(0, system_with(list())) == Inf))
})

test_that("the tightest control group counts, in either version", {
  second <- system_with(list(
    "proc/self/cgroup" = "0::/job/step",
    "sys/fs/cgroup/job/memory.max" = "1000", "sys/fs/cgroup/job/memory.current" = "900",
    "sys/fs/cgroup/job/memory.stat" = c("anon 600", "inactive_file 200", "active_file 100"),
    "sys/fs/cgroup/job/step/memory.max" = "max", "sys/fs/cgroup/job/step/memory.current" = "800"
  ))
  expect_equal(min(free_memory(0, second)), 400)
  # A container sees its own group at the top of the mount.
  first <- system_with(list(
    "proc/self/cgroup" = c("5:cpu:/other", "4:memory:/docker/abc"),
    "sys/fs/cgroup/memory/memory.limit_in_bytes" = "2000", "sys/fs/cgroup/memory/memory.usage_in_bytes" = "500"
  ))
  expect_equal(min(free_memory(0, first)), 1500)
})

test_that("the option sets the memory, and the refusal names the cures", {
  refused <- function(code, pattern) expect_error(code, pattern, class = "hglmfss_memory")
  search <- function(...) hglm_fss(case ~ age + parity + spontaneous, binomial(), infert, ...)
  withr::local_options(hglmfss.memory = 1e6)
  expect_s3_class(search(), "hglm_fss")
  refused(search(solver = "conic"), "248 rows and 4 columns.*solver = \"newton\".*hglmfss.memory = Inf")
  refused(search(control = hglm_control(threads = 64)), "one thread")
  refused(hglm_seq(formula = case ~ age, family = binomial, data = infert, control = list(threads = 64)), "one thread")
  withr::local_options(hglmfss.memory = 1000)
  refused(hglm(mpg ~ ., data = mtcars), "the option allows")
  refused(check_separation(am ~ wt, data = mtcars), "the option allows")
  withr::local_options(hglmfss.memory = "plenty")
  expect_input_error(search(), "hglmfss.memory.* must be one number")
})

test_that("a tall factor design is charged for its entries, and not for its zeros", {
  rows <- 30000
  data <- data.frame(a = factor(seq_len(rows) %% 101), b = factor(seq_len(rows) %% 97), y = sin(seq_len(rows)))
  search <- function(...) hglm_fss(y ~ a + b, data = data, ..., control = hglm_control(threads = 1))
  withr::local_options(hglmfss.memory = 2.5 * 8 * rows * 197)
  expect_identical(search()$search$status, "optimal")
  expect_error(search(contrasts = list(a = "contr.helmert", b = "contr.helmert")), class = "hglmfss_memory")
})

test_that("R survives a problem that is too large for its address space", {
  skip_on_cran()
  skip_if_not(file.exists("/proc/self/limits"))
  script <- withr::local_tempfile(lines = c(
    "set.seed(1)",
    "x <- matrix(rnorm(2e6), ncol = 5)",
    "search <- function(...) hglmfss::hglm_fss(x = x, y = x[, 1] > rnorm(4e5), family = binomial(), ...)",
    "writeLines(tryCatch(search(solver = 'conic'), hglmfss_memory = function(error) 'refused'))",
    "writeLines(search()$search$status)"
  ))
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "")
  command <- paste("ulimit -v 2000000;", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script))
  expect_identical(system(command, intern = TRUE), c("refused", "optimal"))
})

test_that("a sparse design is charged for double-double only if it needs that", {
  set.seed(1)
  rows <- 30000
  data <- data.frame(a = factor(sample(80, rows, TRUE)), b = factor(sample(80, rows, TRUE)), u = rnorm(rows))
  data <- transform(data, v = rnorm(rows), y = rpois(rows, 3))
  search <- function(data) hglm_fss(y ~ ., poisson(), data, control = hglm_control(threads = 1))
  withr::local_options(hglmfss.memory = 3 * 8 * rows * 161)
  expect_identical(search(data)$search$status, "optimal")
  expect_error(search(transform(data, v = u + 1e-10 * v)), class = "hglmfss_memory")
})

# Runs `lines`, which make a `model` and its `scope`, and searches. Then it allows only the memory
# that this took, and says whether the same search is refused.
is_refused_at_its_peak <- function(lines) {
  testthat::skip_on_cran()
  testthat::skip_if_not(file.exists("/proc/self/clear_refs"))
  script <- withr::local_tempfile(lines = c(
    "set.seed(1); ns <- asNamespace('hglmfss')", lines,
    "bytes <- function(label) 1024 * ns$number_after(label, readLines('/proc/self/status'))",
    "before <- bytes('VmRSS:'); cat(5, file = '/proc/self/clear_refs')",
    "control <- hglmfss::hglm_control(1, node_limit = 1)",
    "search <- function() suppressWarnings(hglmfss::hglm_step(model, scope, trace = 0, control = control))",
    "invisible(search()); options(hglmfss.memory = bytes('VmHWM:') - before)",
    "writeLines(tryCatch(class(search()), hglmfss_memory = function(error) 'refused'))"
  ))
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "")
  identical(system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE), "refused")
}

test_that("a Cox search with late entry asks for more memory than it uses", {
  skip_if_not_installed("survival")
  expect_true(is_refused_at_its_peak(c(
    "library(survival); n <- 2e4; d <- data.frame(matrix(rnorm(n * 30), n)); scope <- reformulate(names(d))",
    "d$start <- runif(n, 0, 3650); d$stop <- d$start + 0.01 + 100 * rexp(n); d$event <- rbinom(n, 1, 0.9)",
    "model <- coxph(Surv(start, stop, event) ~ X1, d)"
  )))
})

test_that("an ordinal search with many thresholds asks for more memory than it uses", {
  skip_if_not_installed("ordinal")
  expect_true(is_refused_at_its_peak(c(
    "n <- 1e4; d <- data.frame(u = rnorm(n), y = factor(sample(100, n, TRUE))); scope <- ~u",
    "model <- ordinal::clm(y ~ 1, data = d)"
  )))
})
