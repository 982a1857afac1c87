//! The search against enumeration of every model. The R tests check the fits against `glm()`.
//!
//! `HGLMFSS_TEST_ROUNDS` multiplies the number of problems.

mod cox;
mod instance;
mod signs;
mod small;
mod sparse;
mod stacked;
mod stops;
mod verify;

use hglmfss::fit::{Candidate, Evaluator, NoFit};
use hglmfss::model::{Problem, Sign, Spec};
use hglmfss::monitor::{Monitor, Stopped};
use hglmfss::presolve::Presolved;
use hglmfss::search::{Method, Options, Outcome, Solver, Start, Status, Wanted, Watched};
use instance::{constrain, Family, Instance, KNOWN_SHAPE};

const CANONICAL: [Family; 3] = [Family::Gaussian, Family::Logit, Family::Poisson];

fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("HGLMFSS_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

fn solve(problem: &Problem, options: &Options, start: Start) -> Outcome {
    let monitor = &Monitor::default();
    Solver { problem, known: &Presolved::new(problem, monitor).unwrap(), monitor }
        .solve(options, start)
}

fn has_forced_unit(problem: &Problem) -> bool {
    problem.design.intercept || problem.spec.layout().forced > 0
}

/// Whether the model pays for a unit that it holds at zero and could do without.
fn is_padded(problem: &Problem, model: &Candidate) -> bool {
    let is_spare = |unit: usize| {
        let (columns, mut without) = (&problem.logic.units[unit].columns, model.selected.clone());
        without[unit] = false;
        columns.iter().all(|&j| model.estimate.coefficients[j] == 0.0)
            && (columns.iter().any(|j| model.estimate.basis.contains(j))
                || problem.logic.units[unit].surcharge > 0 && model.selected[unit])
            && problem.logic.allows(&without)
    };
    (usize::from(has_forced_unit(problem))..model.selected.len()).any(is_spare)
}

/// Every feasible selection with its best signs, best first.
fn enumerate(problem: &Problem, seed: u64) -> Vec<Candidate> {
    let evaluator = Evaluator { problem, centre: None, monitor: &Monitor::default() };
    let (units, groups) = (problem.logic.units.len(), problem.rules.groups.len());
    let mut models = Vec::new();
    for mask in (0..1_u32 << units).filter(|mask| mask & 1 == 1 || !has_forced_unit(problem)) {
        let selected: Vec<bool> = (0..units).map(|unit| mask >> unit & 1 == 1).collect();
        let with_signs = |mask: u32| {
            let signs: Vec<Sign> = (0..groups)
                .map(|g| if mask >> g & 1 == 1 { Sign::Positive } else { Sign::Negative })
                .collect();
            let model = evaluator.evaluate(&selected, &signs);
            assert!(
                matches!(model, Ok(_) | Err(NoFit::Infeasible)),
                "seed {seed}: {selected:?} gave {model:?}"
            );
            model.ok().filter(|model| model.value.is_finite())
        };
        if problem.logic.allows(&selected) {
            let best =
                (0..1 << groups).filter_map(with_signs).min_by(|a, b| a.value.total_cmp(&b.value));
            models.extend(best.filter(|model| !is_padded(problem, model)));
        }
    }
    models.sort_by(|a, b| a.value.total_cmp(&b.value));
    models
}

/// Solves with and without local search, so that the bounds meet good and poor incumbents.
fn assert_exact(spec: &Spec, method: Method, seed: u64) {
    // A panic inside the search shows only what was printed.
    println!("seed {seed}");
    let monitor = Monitor::default();
    let problem = Problem::new(spec, &monitor).unwrap();
    let models = enumerate(&problem, seed);
    let known = Presolved::new(&problem, &monitor).unwrap();
    let solver = Solver { problem: &problem, known: &known, monitor: &monitor };
    let is_unique = models.len() > 1
        && models[1].value > models[0].value + 1e-3
        && spec.sign_groups.is_empty()
        && problem.shape.is_none()
        && (!problem.criterion.is_flat || problem.rules.is_empty());
    let runner_up = models.iter().find(|model| model.value > models[0].value + 1e-3);
    let near_miss = runner_up.map(|model| (model.selected.clone(), model.signs.clone()));
    let without_walk = |models| Start { models, nodes: Some(vec![known.root.clone()]) };
    let mut winners = Vec::new();
    for start in
        [Start::default(), without_walk(Vec::new()), without_walk(near_miss.into_iter().collect())]
    {
        let watched = is_unique.then(|| Watched(models[0].clone()));
        let outcome = solver.solve(
            &Options { method, watched, threads: 1 + winners.len() % 2, ..Options::default() },
            start,
        );
        let Some(best) = models.first() else {
            return assert_eq!(outcome.status, Status::Infeasible, "seed {seed}");
        };
        assert_eq!(outcome.status, Status::Optimal, "seed {seed}");
        assert!(
            (outcome.models[0].value - best.value).abs() < 1e-6,
            "seed {seed}: {:?} for {best:?}",
            outcome.models[0]
        );
        assert!(!is_padded(&problem, &outcome.models[0]), "seed {seed}");
        winners.push(outcome.models[0].selected.clone());
    }
    assert!(
        winners.iter().all(|winner| *winner == winners[0]),
        "seed {seed}: ties gave {winners:?}"
    );
}

/// AIC, BIC, a heavy penalty, AICc, and one that falls again at large sizes as EBIC's can.
fn penalty(seed: u64) -> impl Fn(f64) -> f64 {
    move |k| match seed / 3 % 5 {
        0 => 2.0 * k,
        1 => 4.5 * k,
        2 => 0.5 * k,
        3 => 2.0 * k * 24.0 / (23.0 - k),
        _ => k * (14.0 - k) / 3.0,
    }
}

#[test]
fn bounds_never_cut_off_the_optimum() {
    for seed in seeds(150) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 10, false);
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

#[test]
fn dependent_columns_keep_the_optimum() {
    for seed in seeds(150) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 10, true);
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

#[test]
fn units_that_are_partly_dependent_keep_the_optimum() {
    for seed in seeds(500) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 10, true);
        let mut spec = instance.spec(penalty(seed));
        spec.together = (1..5).map(|column| (column, 5 + (column + seed as usize) % 6)).collect();
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn designs_without_an_intercept_or_with_few_rows_keep_the_optimum() {
    for seed in seeds(200) {
        let mut instance = Instance::new(seed, CANONICAL[seed as usize % 3], 8, seed % 4 < 2);
        let is_wide = seed % 2 == 0;
        if is_wide {
            instance.keep_rows(7);
        }
        let mut spec = instance.spec(penalty(seed));
        if seed % 7 < 4 {
            constrain(&mut spec, seed, false);
        }
        if is_wide {
            spec.max_columns = 3;
        }
        spec.intercept = is_wide;
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn constraints_keep_the_optimum() {
    for seed in seeds(400) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 8, seed % 4 == 0);
        let mut spec = instance.spec(penalty(seed));
        constrain(&mut spec, seed, seed % 7 > 2);
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn a_limit_on_the_size_needs_no_penalty() {
    for seed in seeds(200) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 9, seed % 4 == 0);
        let mut spec = instance.spec(|_| 0.0);
        if seed % 5 < 2 {
            constrain(&mut spec, seed, true);
        }
        spec.max_columns = 1 + seed as usize % 7;
        assert_exact(&spec, Method::Newton, seed);
    }
}

fn all_families() -> Vec<Family> {
    KNOWN_SHAPE.into_iter().chain([Family::EstimatedTheta]).collect()
}

#[test]
fn other_families_keep_the_optimum() {
    let others = &all_families()[CANONICAL.len()..];
    // In the last, theta is estimated with no fit to start from.
    for seed in seeds(30 * others.len() as u64).chain([1427]) {
        let instance = Instance::new(seed, others[seed as usize % others.len()], 7, seed % 13 < 3);
        let mut spec = instance.spec(penalty(seed));
        if seed % 7 < 2 {
            constrain(&mut spec, seed, true);
        }
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn the_conic_relaxation_keeps_the_optimum() {
    let mut families = all_families();
    families.retain(|family| ![Family::Probit, Family::Cloglog].contains(family));
    for seed in seeds(7 * families.len() as u64) {
        let instance =
            Instance::new(seed, families[seed as usize % families.len()], 6, seed % 5 == 0);
        let mut spec = instance.spec(penalty(seed));
        if seed % 7 < 3 {
            constrain(&mut spec, seed, true);
        }
        assert_exact(&spec, Method::Conic, seed);
    }
}

fn assert_head(spec: &Spec, seed: u64) {
    let problem = Problem::new(spec, &Monitor::default()).unwrap();
    let wanted = Wanted { count: 12, delta: if seed / 15 % 2 == 0 { 3.0 } else { f64::INFINITY } };
    let found = solve(&problem, &Options { wanted, ..Options::default() }, Start::default()).models;
    let all = enumerate(&problem, seed);
    let expected: Vec<_> =
        all.iter().take(12).filter(|model| model.value <= all[0].value + wanted.delta).collect();
    assert_eq!(found.len(), expected.len(), "seed {seed}");
    assert!(
        found.iter().zip(expected).all(|(a, b)| (a.value - b.value).abs() < 1e-6),
        "seed {seed}"
    );
}

#[test]
fn the_best_few_are_the_head_of_the_enumeration() {
    let families = all_families();
    for seed in seeds(60) {
        let instance = Instance::new(seed, families[seed as usize % families.len()], 8, false);
        assert_head(&instance.spec(penalty(seed)), seed);
    }
}

#[test]
fn a_search_in_slices_has_valid_bounds_and_the_same_end() {
    let mut interruptions = 0;
    for seed in seeds(30) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 22, seed % 2 == 0);
        let problem = Problem::new(&instance.spec(|k| 2.0 * k), &Monitor::default()).unwrap();
        let run = |node_limit: u64, start: Start| {
            solve(&problem, &Options { node_limit, ..Options::default() }, start)
        };
        let whole = run(u64::MAX, Start::default());
        let (mut slice, mut bound) = (run(5, Start::default()), f64::NEG_INFINITY);
        while slice.status == Status::Stopped(Stopped::NodeLimit) {
            assert!(
                bound - 1e-6 <= slice.bound && slice.bound <= whole.bound + 1e-6,
                "seed {seed}"
            );
            (bound, interruptions) = (slice.bound, interruptions + 1);
            slice = run(40, slice.into());
        }
        assert_eq!(
            (slice.status, &slice.models[0].selected),
            (Status::Optimal, &whole.models[0].selected),
            "seed {seed}"
        );
    }
    assert!(interruptions > 10);
}
