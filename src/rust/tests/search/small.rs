//! Small models among many columns, which the screens search, against every such model.

use crate::instance::{constrain, normal, Family, Instance};
use crate::{all_families, is_padded, seeds, solve, CANONICAL};
use hglmfss::fit::{Candidate, Evaluator};
use hglmfss::model::{Problem, Row, Spec};
use hglmfss::monitor::{Monitor, Stopped};
use hglmfss::presolve::Presolved;
use hglmfss::random::Random;
use hglmfss::search::{Options, Solver, Start, Status, Wanted};

/// Every feasible model with up to `most` units besides the intercept, best first.
fn small_models(problem: &Problem, most: usize) -> Vec<Candidate> {
    let evaluator = Evaluator { problem, centre: None, monitor: &Monitor::default() };
    let (units, first) = (problem.logic.units.len(), usize::from(problem.design.intercept));
    let mut selections = vec![(0..units).map(|unit| unit < first).collect::<Vec<_>>()];
    for unit in first..units {
        for index in 0..selections.len() {
            if selections[index].iter().filter(|&&taken| taken).count() < first + most {
                let mut larger = selections[index].clone();
                larger[unit] = true;
                selections.push(larger);
            }
        }
    }
    selections.retain(|selected| problem.logic.allows(selected));
    let fitted = selections.iter().filter_map(|selected| evaluator.evaluate(selected, &[]).ok());
    let mut models: Vec<_> =
        fitted.filter(|model| model.value.is_finite() && !is_padded(problem, model)).collect();
    models.sort_by(|a, b| a.value.total_cmp(&b.value));
    models
}

/// With local search and without, on one thread and on two.
fn assert_finds_the_best(spec: &Spec, most: usize, seed: u64) {
    println!("seed {seed}");
    let problem = Problem::new(spec, &Monitor::default()).unwrap();
    let models = small_models(&problem, most);
    let root = Presolved::new(&problem, &Monitor::default()).unwrap().root;
    for (threads, nodes) in [(1, None), (2, Some(vec![root]))] {
        let options = Options { threads, ..Options::default() };
        let outcome = solve(&problem, &options, Start { models: Vec::new(), nodes });
        let Some(best) = models.first() else {
            return assert_eq!(outcome.status, Status::Infeasible, "seed {seed}");
        };
        if problem.criterion.is_perfect(best.estimate.loss) && !problem.criterion.is_flat {
            return assert_eq!(outcome.status, Status::Stopped(Stopped::PerfectFit), "seed {seed}");
        }
        // Doubles may not hold the coefficients of a model with near copies, and then it says so.
        let is_honest = outcome.status == Status::Numerical && !problem.design.is_trusted();
        assert!(outcome.status == Status::Optimal || is_honest, "seed {seed}");
        assert!(outcome.bound <= best.value + 1e-6, "seed {seed}: {} for {best:?}", outcome.bound);
    }
}

/// Every other one has more columns than rows.
fn instance(seed: u64, family: Family, covariates: usize, is_dependent: bool) -> Instance {
    let mut instance = Instance::new(seed, family, covariates, is_dependent);
    if seed % 2 == 0 {
        instance.keep_rows(covariates);
    }
    instance
}

/// No penalty, that of the AIC, or about that of the BIC.
fn limited(instance: &Instance, most: usize, seed: u64) -> Spec<'_> {
    let price = [0.0, 2.0, 2.0, 4.5, 4.5][seed as usize % 5];
    Spec { max_columns: most, ..instance.spec(|size| price * size) }
}

#[test]
fn least_squares_keeps_the_optimum_under_each_kind_of_constraint() {
    for seed in seeds(120) {
        let instance = instance(seed, Family::Gaussian, 20, seed % 3 == 0);
        let most = 1 + seed as usize / 2 % 4;
        let mut spec = limited(&instance, most, seed);
        if seed % 7 < 4 {
            constrain(&mut spec, seed, seed % 7 == 0);
        }
        if seed % 11 < 3 {
            spec.together.extend([(3, 4), (4, 9), (12, 13)]);
            let needs = |j: usize| Row { terms: vec![(j, 1.0), (j - 14, -1.0)], limit: 0.0 };
            spec.indicator_rows.extend((15..=20).map(needs));
        }
        (spec.max_columns, spec.intercept) = (most, seed % 13 > 1);
        spec.sign_groups.clear();
        assert_finds_the_best(&spec, most, seed);
    }
}

#[test]
fn each_family_keeps_the_optimum() {
    let families = all_families();
    for seed in seeds(4 * families.len() as u64) {
        let family = families[seed as usize % families.len()];
        let instance = instance(seed, family, 16, seed % 7 < 2);
        if instance.is_constant() {
            continue;
        }
        let most = 2 + seed as usize / 4 % 2;
        let mut spec = limited(&instance, most, seed / 3);
        if seed % 11 < 4 {
            constrain(&mut spec, seed, seed % 11 < 2);
        }
        spec.max_columns = most;
        spec.sign_groups.clear();
        assert_finds_the_best(&spec, most, seed);
    }
}

#[test]
fn a_criterion_may_be_what_limits_the_size() {
    for seed in seeds(36) {
        let instance = instance(seed, CANONICAL[seed as usize % 3], 16, false);
        let spec = instance.spec(|size| if size > 4.0 { f64::INFINITY } else { 3.0 * size });
        assert_finds_the_best(&spec, 3, seed);
    }
}

#[test]
fn a_signal_in_the_difference_of_near_copies_is_found() {
    for seed in seeds(48) {
        let family = CANONICAL[(seed as usize % 5).saturating_sub(2)];
        let mut instance = instance(seed, family, 14, false);
        let (rows, mut random) = (instance.y.len(), Random::new(seed));
        let apart = [1e-2, 1e-4, 1e-6, 1e-7, 1e-8, 1e-10, 1e-13, 0.0][seed as usize / 2 % 8];
        for i in 0..rows {
            let signal = normal(&mut random);
            instance.x[14 * rows + i] = instance.x[9 * rows + i] + apart * signal;
            instance.y[i] = family.draw(1.5 * signal, &mut random);
        }
        assert_finds_the_best(&limited(&instance, 3, seed / 5), 3, seed);
    }
}

#[test]
fn perfect_fits_and_separation_are_found() {
    for seed in seeds(40) {
        let family = CANONICAL[seed as usize / 2 % 2];
        let mut instance = instance(seed, family, 16, false);
        let (rows, mut random) = (instance.y.len(), Random::new(seed));
        let noise = [0.0, 1e-9, 1e-5][seed as usize % 3];
        for i in 0..rows {
            let eta = instance.offset[i] + instance.x[5 * rows + i] - instance.x[15 * rows + i];
            instance.y[i] = match family {
                Family::Gaussian => eta + noise * normal(&mut random),
                _ if noise == 0.0 => f64::from(eta > 0.0),
                _ => instance.y[i],
            };
            // A rare dummy that separates only its own rows.
            instance.x[2 * rows + i] = f64::from(i % 4 == 0 && instance.y[i] > 0.5);
        }
        assert_finds_the_best(&limited(&instance, 3, seed), 3, seed);
    }
}

#[test]
fn the_best_few_are_the_head_of_the_enumeration() {
    for seed in seeds(18) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 18, false);
        let problem = Problem::new(&limited(&instance, 3, seed), &Monitor::default()).unwrap();
        let wanted = Wanted { count: 25, delta: f64::INFINITY };
        let found = solve(&problem, &Options { wanted, ..Options::default() }, Start::default());
        assert_eq!((found.status, found.models.len()), (Status::Optimal, 25), "seed {seed}");
        for (own, expected) in found.models.iter().zip(small_models(&problem, 3)) {
            assert!((own.value - expected.value).abs() < 1e-6, "seed {seed}");
        }
    }
}

#[test]
fn a_screen_that_is_stopped_has_a_valid_bound_and_resumes() {
    let mut stops = 0;
    for seed in seeds(6) {
        let instance = instance(seed, CANONICAL[seed as usize % 3], 24, false);
        let problem = Problem::new(&limited(&instance, 3, 1), &Monitor::default()).unwrap();
        let known = &Presolved::new(&problem, &Monitor::default()).unwrap();
        let (options, best) = (Options::default(), small_models(&problem, 3)[0].value);
        for checks in (0..24).map(|step| step * step) {
            let monitor = &Monitor::stopping_after(checks);
            let start = Start { models: Vec::new(), nodes: Some(vec![known.root.clone()]) };
            let stopped = Solver { problem: &problem, known, monitor }.solve(&options, start);
            stops += usize::from(stopped.status != Status::Optimal);
            assert!(stopped.bound <= best + 1e-6, "seed {seed}, check {checks}");
            let resumed = solve(&problem, &options, stopped.into());
            assert_eq!(resumed.status, Status::Optimal, "seed {seed}, check {checks}");
            assert!((resumed.models[0].value - best).abs() < 1e-6, "seed {seed}, check {checks}");
        }
    }
    assert!(stops > 50);
}
