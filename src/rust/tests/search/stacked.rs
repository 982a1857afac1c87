//! Ordinal, parametric survival and multinomial models.

use super::instance::{constrain, Family, Instance, STACKED};
use super::{assert_exact, assert_head, penalty, seeds, solve};
use hglmfss::fit::{Evaluator, Submodel};
use hglmfss::model::{Problem, Row};
use hglmfss::monitor::{Monitor, Stopped};
use hglmfss::presolve::{examine_separation, Presolved};
use hglmfss::search::{Method, Options, Solver, Start, Status};

fn family(seed: u64) -> Family {
    STACKED[seed as usize % STACKED.len()]
}

#[test]
fn the_optimum_is_kept() {
    for seed in seeds(220) {
        let instance = Instance::new(seed, family(seed), 7, seed % 5 < 2);
        let mut spec = instance.stated_spec(penalty(seed));
        if seed % 7 < 3 {
            constrain(&mut spec, seed, false);
            spec.ties.clear();
        }
        assert_exact(&instance.stacked(spec), Method::Newton, seed);
    }
}

#[test]
fn the_optimum_is_kept_with_so_few_rows_that_most_models_separate() {
    for seed in seeds(110) {
        let mut instance = Instance::new(seed, family(seed), 5, seed % 5 < 2);
        instance.keep_rows(13 + seed as usize % 9);
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

#[test]
fn the_best_few_are_the_head_of_the_enumeration() {
    for seed in seeds(33) {
        let instance = Instance::new(seed, family(seed), 7, false);
        let mut spec = instance.stated_spec(penalty(seed));
        // With and without a column that the thresholds span, a model is listed once.
        spec.excluded.extend((!spec.intercept).then_some(0));
        assert_head(&instance.stacked(spec), seed);
    }
}

#[test]
fn a_search_in_slices_has_the_same_end() {
    let mut interruptions = 0;
    for seed in seeds(22) {
        let instance = Instance::new(seed, family(seed), 12, seed % 2 == 0);
        let problem = Problem::new(&instance.spec(|k| 2.0 * k), &Monitor::default()).unwrap();
        let run = |node_limit, start| {
            solve(&problem, &Options { node_limit, ..Options::default() }, start)
        };
        let (whole, mut slice) = (run(u64::MAX, Start::default()), run(1, Start::default()));
        while slice.status == Status::Stopped(Stopped::NodeLimit) {
            assert!(slice.bound <= whole.bound + 1e-6, "seed {seed}");
            (slice, interruptions) = (run(20, slice.into()), interruptions + 1);
        }
        assert_eq!(slice.status, whole.status, "seed {seed}");
        assert!(
            whole.status != Status::Optimal || slice.models[0].selected == whole.models[0].selected,
            "seed {seed}"
        );
    }
    assert!(interruptions > 10);
}

#[test]
fn a_search_stopped_at_any_point_resumes_to_the_same_end() {
    for seed in [1, 6, 9] {
        let mut instance = Instance::new(seed, family(seed), 4, false);
        instance.keep_rows(25);
        let spec = instance.spec(|size| 1.5 * size);
        assert!(
            super::stops::assert_resumes_from_every_stop(&spec, &Options::default(), seed) > 20
        );
    }
}

/// Far along a direction that is found, the loss is at its least. If there is none, it rises.
#[test]
fn a_separated_model_has_its_direction() {
    let (monitor, mut counts) = (&Monitor::default(), [0, 0]);
    for seed in seeds(440) {
        let mut instance = Instance::new(seed, family(seed), 4, seed % 3 < 2);
        instance.keep_rows(13 + seed as usize % 12);
        let problem = &Problem::new(&instance.spec(|_| 0.0), monitor).unwrap();
        let model = Submodel::unconstrained(problem, monitor).unwrap();
        let examined =
            examine_separation(Evaluator { problem, centre: None, monitor }, &model, None);
        let separation =
            examined.separation.unwrap_or_else(|reason| panic!("seed {seed}: {reason:?}"));
        counts[usize::from(separation.is_some())] += 1;
        let (design, (least, point)) = (&problem.design, examined.estimate.unwrap());
        let direction = separation.as_ref().map_or(&point, |own| &own.direction);
        let length = 100.0 / direction.iter().fold(1e-9, |most, x| x.abs().max(most));
        let far: Vec<f64> =
            point.iter().zip(direction).map(|(x, step)| x + length * step).collect();
        let eta = design.likelihood.predictor(&design.data(), &far);
        let rise = design.likelihood.evaluate(&eta, &mut Default::default()) - least;
        assert_eq!(rise < 1e-6, separation.is_some(), "seed {seed}: {rise}");
    }
    assert!(counts.iter().all(|&count| count > 60), "{counts:?}");
}

/// The times are the sum of all covariates, so only the dearest model has no residual.
#[test]
fn a_scale_of_zero_ends_the_search_at_any_price_unless_it_is_ruled_out() {
    for seed in seeds(24) {
        let mut instance = Instance::new(seed, Family::Survival(seed as usize % 4), 4, false);
        instance.keep_rows(21);
        instance.offset.fill(0.0);
        instance.y = (0..21).map(|i| instance.x[i..].iter().step_by(21).sum()).collect();
        let (mut spec, is_ruled_out) = (
            instance.stated_spec(|size| [2.0, 500.0][seed as usize / 4 % 2] * size),
            seed % 3 == 0,
        );
        spec.indicator_rows
            .extend(is_ruled_out.then(|| Row { terms: vec![(1, 1.0), (2, 1.0)], limit: 1.0 }));
        let (spec, monitor) = (instance.stacked(spec), &Monitor::default());
        if is_ruled_out {
            assert_exact(&spec, Method::Newton, seed);
            continue;
        }
        let problem = &Problem::new(&spec, monitor).unwrap();
        let known = &Presolved::new(problem, monitor).unwrap();
        let outcome =
            Solver { problem, known, monitor }.solve(&Options::default(), Start::default());
        assert_eq!(outcome.status, Status::Stopped(Stopped::PerfectFit), "seed {seed}");
        assert!(!outcome.models[0].selected.contains(&false), "seed {seed}");
    }
}
