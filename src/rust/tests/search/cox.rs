//! Cox models: heavy ties, strata, late entry, weights, matched sets and monotone likelihoods.

use super::instance::{constrain, Family, Instance, Times, COX};
use super::{assert_exact, penalty, seeds};
use hglmfss::fit::{Evaluator, Submodel};
use hglmfss::model::Problem;
use hglmfss::monitor::Monitor;
use hglmfss::presolve::examine_separation;
use hglmfss::random::Random;
use hglmfss::search::Method;

impl Instance {
    /// Makes a logistic instance a conditional one, in sets of so many rows.
    fn match_in_sets(&mut self, size: usize) {
        let rows = self.y.len();
        let stratum = (0..rows).map(|row| (row / size) as i32).collect();
        self.times = Some(Times { entry: vec![0.0; rows], exit: vec![1.0; rows], stratum });
        (self.family, self.weights) = (Family::Exact, vec![1.0; rows]);
    }
}

#[test]
fn the_optimum_is_kept() {
    for seed in seeds(300) {
        let instance = Instance::new(seed, COX[seed as usize % COX.len()], 8, seed % 5 < 2);
        let mut spec = instance.spec(penalty(seed));
        if seed % 7 < 3 {
            constrain(&mut spec, seed, false);
            spec.ties.clear();
        }
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn the_optimum_is_kept_with_so_few_rows_that_most_models_are_monotone() {
    for seed in seeds(300) {
        let mut instance = Instance::new(seed, COX[seed as usize % COX.len()], 6, seed % 5 < 2);
        instance.keep_rows(8 + seed as usize % 12);
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

/// The smallest sets include some of cases alone, and some of controls alone.
#[test]
fn the_optimum_is_kept_in_matched_sets_with_several_cases() {
    for seed in seeds(150) {
        let mut instance = Instance::new(seed, Family::Logit, 7, seed % 5 < 2);
        instance.match_in_sets([2, 3, 5, 8, 20, 100][seed as usize % 6]);
        if seed % 7 < 2 {
            instance.keep_rows(10 + seed as usize % 15);
        }
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

#[test]
fn the_optimum_is_kept_with_far_rows_and_far_offsets() {
    for seed in seeds(150) {
        let mut instance = Instance::new(seed, Family::Logit, 5, seed % 5 < 1);
        instance.match_in_sets([4, 9, 30][seed as usize % 3]);
        let (rows, mut random) = (instance.y.len(), Random::new(!seed));
        for _ in 0..1 + seed % 4 {
            let (row, column) = (random.below(rows), 1 + random.below(5));
            instance.x[column * rows + row] *= 10_f64.powf(7.0 * random.uniform());
        }
        if seed % 7 < 2 {
            (0..rows).for_each(|row| instance.offset[row] = 1e3 * (row / 30) as f64);
        }
        assert_exact(&instance.spec(penalty(seed)), Method::Newton, seed);
    }
}

/// Along a direction that is found no event may fall behind. If none is found, the estimate is finite.
#[test]
fn a_monotone_likelihood_has_its_direction() {
    let (monitor, mut counts) = (&Monitor::default(), [0, 0]);
    for seed in seeds(900) {
        let mut instance = Instance::new(seed, COX[seed as usize % COX.len()], 5, seed % 7 < 5);
        instance.keep_rows(10 + seed as usize % 15);
        let problem = &Problem::new(&instance.spec(|_| 0.0), monitor).unwrap();
        let model = Submodel::unconstrained(problem, monitor).unwrap();
        let examined =
            examine_separation(Evaluator { problem, centre: None, monitor }, &model, None);
        let separation =
            examined.separation.unwrap_or_else(|reason| panic!("seed {seed}: {reason:?}"));
        counts[usize::from(separation.is_some())] += 1;
        let (times, rows) = (instance.times.as_ref().unwrap(), 0..instance.y.len());
        let pairs =
            rows.clone().flat_map(|i| rows.clone().map(move |j| (i, j))).filter(|&(i, j)| {
                let is_at_risk = times.entry[j] < times.exit[i] && times.exit[i] <= times.exit[j];
                let is_drawn_too = instance.family == Family::Exact
                    && instance.y[j] > 0.0
                    && times.exit[j] == times.exit[i];
                instance.y[i] > 0.0
                    && times.stratum[i] == times.stratum[j]
                    && is_at_risk
                    && !is_drawn_too
            });
        let leads = |coefficients: &[f64]| {
            let heights = problem.design.data().times(coefficients);
            let widen = |(least, most): (f64, f64), lead: f64| (least.min(lead), most.max(lead));
            pairs.clone().map(|(i, j)| heights[i] - heights[j]).fold((0.0, 0.0), widen)
        };
        let drift = leads(&examined.estimate.unwrap().1);
        match separation.map(|own| leads(&own.direction)) {
            Some((least, most)) => {
                assert!(most > 1e-3 && least > -1e-8 * most, "seed {seed}: {least}, {most}")
            }
            None => assert!(drift.1 < 15.0 || drift.0 < -1e-3, "seed {seed}: {drift:?}"),
        }
    }
    assert!(counts.iter().all(|&count| count > 100), "{counts:?}");
}
