test_that("a long list survives stops, with the values that R's own fits give", {
  set.seed(1)
  for (family in c("gaussian", "binomial")) {
    data <- simulate_selection(family, p = 8, n = 400)
    run <- function(...) hglm_fss(y ~ ., family, data, n_best = 120, ...)
    fit <- quietly(run(control = hglm_control(1, node_limit = 40)))
    while (fit$search$status != "optimal") {
      held <- best_models(fit)
      fit <- quietly(hglm_resume(fit, hglm_control(1, node_limit = 0)))
      expect_equal(best_models(fit), held)
      fit <- quietly(hglm_resume(fit, hglm_control(1, node_limit = 60)))
    }
    subsets <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), 8)))
    value_of <- function(taken) AIC(glm(reformulate(c("1", paste0("x", 1:8)[taken]), "y"), family, data))
    values <- apply(subsets, 1L, value_of)
    expect_equal(best_models(fit)$ic, sort(values)[1:120])
    expect_equal(fit$models, run()$models, tolerance = 1e-6)
  }
})

test_that("one thread and a node limit give one result, with checkpoints and in a sequence too", {
  set.seed(1)
  x <- matrix(rnorm(150 * 80), 150) + rnorm(150)
  data <- data.frame(x, y = drop(x %*% rnorm(80)) / 20 + rnorm(150))
  course <- function(fit) list(fit$models, fit$search$state$open, fit$search[c("status", "nodes", "bound")])
  run <- function(...) quietly(hglm_fss(y ~ ., data = data, n_best = 3, control = hglm_control(1, ...)))
  expect_identical(course(run(node_limit = 3000)), course(run(node_limit = 3000)))
  sequence <- function() {
    lapply(quietly(hglm_seq(c(10, 20), y ~ ., data = data, control = hglm_control(1, node_limit = 500))), course)
  }
  expect_identical(sequence(), sequence())
  # Checkpoints cut it where these limits do, whatever the clock says.
  nodes <- nodes_in(0.05, list(x = cbind(1, x), family = gaussian()))
  by_hand <- run(node_limit = nodes)
  for (slice in 2:4) by_hand <- quietly(hglm_resume(by_hand, hglm_control(1, node_limit = nodes)))
  sliced <- run(node_limit = 4 * nodes, checkpoint = withr::local_tempfile(), checkpoint_interval = 0.05)
  expect_identical(sliced$search[c("status", "nodes")], list(status = "node_limit", nodes = 4 * nodes))
  expect_identical(course(sliced), course(by_hand))
})

test_that("ranking stops at the deadline", {
  expect_error(with_ranks(diag(3), 1:3, deadline = now() - 1), "time limit", class = "hglmfss_no_model")
})

test_that("a stop before the search keeps only the rows that its columns can break", {
  rows <- sparse_rows(c(1, 1, 2, 2, 3, 4, 4), c(2, 3, 3, 4, 2, 4, 2), c(1, 1, 1, 1, -1, 1, -1), c(1, 1, -1, 0))
  expect_identical(rows_without(rows, 3:4, 4L), sparse_rows(c(1, 1, 2), c(2, 3, 2), c(1, 1, -1), c(1, -1)))
})

test_that("a list on stacked rows is carried through a resume as it is", {
  skip_if_not_installed("nnet")
  skip_if_not_installed("MASS")
  set.seed(1)
  data <- data.frame(matrix(rnorm(200 * 7, 10), 200))
  data$y <- cut(data$X1 - data$X2 + rlogis(200), c(-Inf, -1, 1, Inf), ordered_result = TRUE)
  for (model in list(nnet::multinom(y ~ ., data, trace = FALSE), MASS::polr(y ~ ., data))) {
    run <- function(...) quietly(hglm_step(model, trace = 0, n_best = 30, control = hglm_control(1, ...)))
    stopped <- run(node_limit = 25)
    expect_identical(hglm_search(stopped)$search$status, "node_limit")
    carried <- quietly(hglm_resume(stopped, hglm_control(1, node_limit = 0)))
    expect_equal(hglm_search(carried)$models, hglm_search(stopped)$models)
    expect_equal(hglm_search(hglm_resume(carried))$models, hglm_search(run())$models, tolerance = 1e-6)
  }
})
