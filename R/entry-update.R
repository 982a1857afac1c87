# update() of a fit: a new search, in which whatever is not changed comes from the fit.

#' @rdname hglm_fit-methods
#' @export
update.hglm_fit <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter. The generic's.
  started <- now()
  fit <- check_fit(object, "object")
  caller <- parent.frame()
  changes <- check_changes(match.call(expand.dots = FALSE)$..., fit)
  is_evaluated <- check_flag(evaluate, "evaluate")
  if (!is_evaluated && !missing(formula.) && is_step_move(fit, formula.)) {
    return(update(as_glm(fit), formula., evaluate = FALSE))
  }
  formula <- if (!missing(formula.)) {
    formula(changed_terms(formula(fit$terms), formula., "`formula.` could not be read: "))
  }
  if (!is_evaluated) {
    if (!is.null(fit$settings[["scale"]])) abort("unsupported", "No call of hglm_fss() has the `scale` of this search.")
    call <- updated_call(fit, formula, changes, caller)
    return(if (inherits(fit, "hglm_fss")) call else as_hglm_call(call))
  }
  call <- with_changes(fit$call, changes)
  if (!is.null(formula) || all(c("x", "data") %in% names(call))) {
    call <- with_arguments(call, list(formula = formula %||% formula(fit$terms)), c("formula", "x", "y"))
  }
  value_of <- function(position) ...elt(position)
  is_setting <- names(changes) %in% c(setting_names(), "control")
  values <- setNames(lapply(which(is_setting), value_of), names(changes)[is_setting])
  if (is.null(formula) && all(is_setting)) {
    return(search_again(fit, NULL, call, values, started))
  }
  source <- updated_source(fit, formula, changes[!is_setting], caller)
  if (!is.null(formula) && !any(names(changes) %in% source_arguments)) call <- with_same_rows(call, source, caller)
  others <- lapply(changes[!names(changes) %in% c(names(values), source_arguments, "x", "y")], eval, caller)
  if (inherits(fit, "hglm_fss")) {
    search_again(fit, source, call, values, started)
  } else {
    hglm_again(fit, source, call, c(values, others), started)
  }
}

setting_names <- function() setdiff(names(formals(check_settings)), "family")

# The changes, under the full names of the arguments. New constraints are beside those of any scope.
check_changes <- function(changes, fit) {
  if (sum(nzchar(names(changes))) < length(changes)) abort_input("Name each argument to change.")
  own <- if (inherits(fit, "hglm_fss")) names(formals(hglm_fss)) else c(names(formals(hglm)), "tangent_points")
  known <- setdiff(c(own, setting_names(), source_arguments, "x", "y"), c("formula", "...", "cluster", "id"))
  full <- known[pmatch(names(changes), known)]
  if (anyNA(full)) abort_input("Unknown or repeated argument: ", named(names(changes)[is.na(full)]), ".")
  changes <- setNames(as.list(changes), full)
  if ("constraints" %in% full && !is.null(fit$settings[["scope"]])) {
    changes["constraints"] <- scope_arguments(problem_of(fit), changes$constraints)["constraints"]
  }
  changes
}

with_changes <- function(call, changes) as.call(c(as.list(call)[!names(call) %in% names(changes)], changes))

# step() and stepAIC() put terms in place of the formula, and then ask for the call of each move.
# A search would undo the move, so they go on from the selected model's glm.
is_step_move <- function(fit, change) inherits(fit$formula, "terms") && is.character(change)

# The source of `fit` under a new `formula`, on the same rows.
source_for <- function(fit, formula) {
  frame <- fit$model
  if (!is.null(formula)) {
    frame <- extended_frame(frame, candidate_terms(formula, list(), NULL), fit$data, fit$call$subset)
    frame <- check_variables(complete_frame(frame, na_action_of(fit$call, frame)), fit$data)
  }
  origin <- if (is.null(formula)) origin_of(fit) else list(data = fit$data)
  contrasts <- contrasts_for(attr(frame, "terms"), fit$contrasts, frame)
  list(frame = frame, family = family_of(fit), contrasts = contrasts, origin = origin)
}

na_action_of <- function(call, frame) na_action_name(call$na.action, frame) %||% getOption("na.action")

updated_source <- function(fit, formula, changes, caller) {
  if (any(names(changes) %in% c("data", "weights", "subset", "na.action", "offset", "x", "y"))) {
    call <- updated_call(fit, formula, changes, caller)
    given <- given_among(call, c("formula", "family", "data", "na.action", "contrasts"))
    return(read_source(lapply(as.list(call)[given], eval, caller), call, caller))
  }
  source <- source_for(fit, formula)
  if ("family" %in% names(changes)) source$family <- check_family(eval(changes$family, caller) %||% gaussian(), caller)
  if ("contrasts" %in% names(changes)) source["contrasts"] <- list(eval(changes$contrasts, caller))
  source
}

# Without a candidate that has missing values, the call as it was typed would take more rows.
with_same_rows <- function(call, source, caller) {
  if (is.null(attr(source$frame, "na.action"))) {
    return(call)
  }
  recipe <- recipe_for(source$frame, source$origin$data, call, is_strict = FALSE)
  if (recipe$is_changed && is.null(recipe$is_rebuilt)) faithful_call(call, source, list(caller)) else call
}

# The call of the update, which means the same in `caller` whatever its variables are called.
updated_call <- function(fit, formula, changes, caller) {
  call <- with_stored_settings(fit$call, fit, caller)
  if (any(c("x", "y") %in% names(changes))) {
    if (!"x" %in% names(call) || !is.null(formula)) abort_input("Give either `formula` and `data`, or `x` and `y`.")
    given <- list(x = fit$data[-ncol(fit$data)], y = fit$data[[ncol(fit$data)]])
    for (name in intersect(names(given), names(changes))) given[[name]] <- eval(changes[[name]], caller)
    table <- matrix_as_data(given$x, given$y, any(fit$assign == 0L))
    formula <- table$formula
    changes <- c(changes[!names(changes) %in% c("x", "y")], list(data = pinned(table$data, "data")))
  }
  call <- call[!names(call) %in% c("x", "y", "frame")]
  source <- source_for(fit, NULL)
  # Only the variables that the new formula keeps say which rows the call must omit for itself.
  kept <- which(attr(fit$terms, "term.labels") %in% labels(terms(formula %||% fit$terms, allowDotAsName = TRUE)))
  source$frame <- frame_for(subset_terms(fit$terms, kept), source$frame)
  for (name in intersect(names(changes), c("weights", "offset"))) {
    call <- call[names(call) != name]
    source$frame[[paste0("(", name, ")")]] <- NULL
  }
  if ("data" %in% names(changes)) {
    call <- with_arguments(call, list(
      formula = formula %||% formula(fit$terms), family = faithful_family(call$family, family_of(fit)),
      na.action = faithful_na_action(call$na.action, fit$model),
      contrasts = unusual_contrasts(fit$contrasts, source$frame)
    ))
  } else {
    had_subset <- !is.null(call$subset)
    call <- faithful_call(call, source, list(caller))
    if (had_subset && is.null(call$subset) && "subset" %in% names(changes)) abort_lost_data("subset")
    if (!is.null(formula)) call$formula <- structure(formula, .Environment = environment(call$formula))
  }
  with_changes(call, changes)
}

# hglm() has no `subset` and the like, and takes them only from a fitted model.
as_hglm_call <- function(call) {
  inner <- as.list(call)[given_among(call, c("formula", source_arguments))]
  if (all(names(inner) %in% names(formals(hglm)))) {
    return(call)
  }
  model <- as.call(c(quote(glm), inner))
  if (identical(inner$family, "negbin")) model <- negbin_call(as.call(c(quote(MASS::glm.nb), inner)))
  with_arguments(call, list(formula = model), names(inner))
}

# The call with the fit's own settings wherever its words would now give others.
with_stored_settings <- function(call, fit, caller) {
  is_made_by_hand <- identical(call[[1L]], quote(hglm_model))
  entry <- if (inherits(fit, "hglm_fss")) "hglm_fss" else "hglm"
  if (!is_found_in(call[[1L]], get(entry), list(caller))) call[[1L]] <- call("::", quote(hglmfss), as.name(entry))
  stored <- c(fit$settings, list(control = fit$control))
  for (name in intersect(names(stored), c(names(call), if (is_made_by_hand) c("constraints", "big_m")))) {
    value <- value_in(call[[name]], caller)
    if (name == "constraints") value <- tryCatch(as_constraints(value), hglmfss_input = function(error) NULL)
    is_same <- if (name == "control") is.list(value) else isTRUE(all.equal(value, stored[[name]], tolerance = 0))
    if (!is_same && (is.language(call[[name]]) || is_made_by_hand)) {
      call[[name]] <- if (is.atomic(stored[[name]])) stored[[name]] else pinned(stored[[name]], name)
    }
  }
  call
}

updated_settings <- function(fit, family, call, changes) {
  settings <- fit$settings
  arguments <- settings[intersect(setting_names(), names(settings))]
  changed <- intersect(names(changes), setting_names())
  arguments[changed] <- changes[changed]
  if ("delta" %in% changed && !"n_best" %in% names(call)) {
    arguments$n_best <- if (identical(arguments$delta, Inf) && settings$delta < Inf) 1 else n_best_for(arguments$delta)
  }
  checked <- do.call(check_settings, c(list(family), arguments))
  settings[names(checked)] <- checked
  settings
}

# With no `source`, the stored one is searched.
search_again <- function(fit, source, call, changes, started) {
  settings <- updated_settings(fit, source$family %||% family_of(fit), call, changes)
  problem <- if (is.null(source)) {
    problem_of(fit, settings)
  } else {
    settings$scope <- scope_for(settings[["scope"]], attr(source$frame, "terms"))
    new_problem(source$frame, source$family, source$contrasts, settings, source$origin)
  }
  if (!is.null(settings[["scope"]])) problem <- within_scope(problem)
  problem$origin$call <- call
  solve_problem(problem, as_control(changes$control %||% fit$control), started)
}

hglm_again <- function(fit, source, call, changes, started) {
  source$origin$call <- call
  is_scaled <- if (source$family$family == fit$family$family) fit$settings$scale_response
  model <- new_model(source, changes[["scaler"]] %||% fit$settings$scaler, changes$scale_response %||% is_scaled)
  if (!is.null(changes$solver)) changes$solver <- own_solver(changes$solver)
  model$settings[setting_names()] <- updated_settings(fit, source$family, call, changes)[setting_names()]
  object_size <- changes$object_size %||% if (is.null(fit$hglm_model)) "normal" else "big"
  fit_model(
    model, changes$control %||% fit$control, changes$dry_run %||% FALSE, changes$approx %||% FALSE, object_size, started
  )
}
