# What a trace is taken to say, and what local search adds to a search that is stopped early.

# A gap that is `gap` at 10 s, and narrows by `pace` each time that the seconds grow by a factor of e.
made_up_trace <- function(gap, pace, seconds = c(0.1, 1, 2.5, 5, 10)) {
  cbind(seconds, nodes = 100 * seconds, objective = ifelse(seconds < 2, 510, 500), bound = 500 - gap) -
    outer(pace * log(10 / seconds), c(0, 0, 0, 1))
}

scale_for <- function(ic = "AIC", constraints = list(), columns = 60) {
  outlook_scale(list(ic = ic, constraints = constraints), 1000, seq_len(columns))
}

test_that("the outlook follows the gap, its pace and the price of a parameter", {
  expect_identical(outlook_of(made_up_trace(12, 2), scale_for()), "minutes")
  expect_identical(outlook_of(made_up_trace(40, 2), scale_for()), "hours")
  expect_identical(outlook_of(made_up_trace(40, 6), scale_for()), "minutes")
  expect_identical(outlook_of(made_up_trace(70, 2), scale_for()), "out of reach")
  expect_identical(outlook_of(made_up_trace(70, 2), scale_for("BIC")), "minutes")
  expect_identical(last_improvement(made_up_trace(70, 2)), 2.5)
})

test_that("there is no outlook where the trace does not tell", {
  hopeless <- made_up_trace(300, 0)
  expect_identical(outlook_of(hopeless[1L, , drop = FALSE], scale_for()), NA_character_)
  expect_identical(outlook_of(hopeless[1:4, ], scale_for()), NA_character_)
  expect_identical(outlook_of(hopeless[0L, ], scale_for()), NA_character_)
  expect_identical(outlook_of(made_up_trace(Inf, 0), scale_for()), NA_character_)
  expect_identical(outlook_of(hopeless, scale_for(constraints = k_max(4))), NA_character_)
  expect_identical(outlook_of(hopeless, scale_for(constraints = k_max(20), columns = 500)), "out of reach")
})

test_that("progress and a stopped fit give the outlook, and say what would help", {
  hopeless <- made_up_trace(300, 0)
  expect_identical(
    progress_text(hopeless, scale_for(), NULL),
    "10 s, 1,000 nodes, best 500.0000, gap 300.0000, improved at 2 s, proof: out of reach"
  )
  expect_match(progress_text(hopeless, scale_for(), 79L), "^10 s, best .* out of reach +$")
  fit <- quietly(hglm_fss(medv ~ .^2, data = MASS::Boston, control = hglm_control(node_limit = 5)))
  expect_match(describe_proof(fit), "last improved at [0-9.]+ s. hglm_resume")
  fit$search$trace <- hopeless
  expect_match(describe_proof(fit), "last improved at 2.50 s. A proof looks out of reach.*k_max")
  fit$search$trace <- made_up_trace(12, 2)
  expect_match(describe_proof(fit), "minutes away")
})

test_that("a search stopped early is repeatable, and no worse than step() where rows are nearly certain", {
  for (seed in 1:3) {
    set.seed(seed)
    x <- matrix(rexp(120 * 24)^2, 120) + rexp(120)
    data <- data.frame(y = rbinom(120, 1, plogis(drop(x[, 1:8] %*% rep(c(1, -1), 4)))), x)
    run <- function() {
      quietly(hglm_fss(y ~ ., binomial(), data, ic = "BIC", control = hglm_control(1, node_limit = 1500)))$search
    }
    full <- suppressWarnings(glm(y ~ ., binomial(), data))
    stepped <- function(start, direction) {
      BIC(suppressWarnings(step(start, formula(terms(full)), direction = direction, trace = 0, k = log(120))))
    }
    search <- run()
    expect_lte(search$objective, stepped(glm(y ~ 1, binomial(), data), "forward") + 1e-4)
    expect_lte(search$objective, stepped(full, "backward") + 1e-4)
    expect_equal(run()$trace[, -1L], search$trace[, -1L])
  }
})
