//! Sign groups that overlap, as those of pairwise coherence do.

use super::instance::{constrain, Instance};
use super::{assert_exact, enumerate, penalty, seeds, solve, CANONICAL};
use hglmfss::model::{Problem, Row, SignGroup, Spec};
use hglmfss::monitor::Monitor;
use hglmfss::random::Random;
use hglmfss::search::{Method, Options, Start, Wanted};

/// Five groups among the first four covariates, so that they chain and often contradict each other.
fn entangle(spec: &mut Spec, seed: u64) {
    let mut random = Random::new(seed);
    for group in 0..5 {
        let first = random.below(4);
        let mut columns = vec![1 + first, 1 + (first + 1 + random.below(3)) % 4];
        columns.extend((group == 0 && seed % 4 == 1).then_some(5));
        let member = |column: usize| (column, if random.uniform() < 0.5 { -1.0 } else { 1.0 });
        let margin = if group == 0 && seed % 11 == 0 { 0.05 } else { 0.0 };
        let members = columns.into_iter().map(member).collect();
        spec.sign_groups.push(SignGroup { members, margin });
    }
}

#[test]
fn overlapping_groups_keep_the_optimum() {
    for seed in seeds(120) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 5, false);
        let mut spec = instance.spec(penalty(seed));
        if seed % 7 < 3 {
            constrain(&mut spec, seed, true);
            spec.sign_groups.clear();
        }
        entangle(&mut spec, seed);
        assert_exact(&spec, Method::Newton, seed);
    }
}

#[test]
fn the_best_few_under_overlapping_groups_are_the_head_of_the_enumeration() {
    for seed in seeds(90) {
        let instance = Instance::new(seed, CANONICAL[seed as usize % 3], 5, false);
        if instance.is_constant() {
            continue;
        }
        let mut spec = instance.spec(penalty(seed));
        entangle(&mut spec, seed);
        // A column that must stay in can be zero, which leaves its partners either sign.
        let included = Row { terms: vec![(1, -1.0)], limit: -1.0 };
        spec.indicator_rows.extend((seed % 2 == 0).then_some(included));
        let problem = Problem::new(&spec, &Monitor::default()).unwrap();
        let options =
            Options { wanted: Wanted { count: 8, delta: f64::INFINITY }, ..Options::default() };
        let (found, all) = (solve(&problem, &options, Start::default()), enumerate(&problem, seed));
        assert_eq!(found.models.len(), all.len().min(8), "seed {seed}: {:?}", found.models);
        for (own, model) in found.models.iter().zip(&all) {
            assert!((own.value - model.value).abs() < 1e-6, "seed {seed}: {own:?} for {model:?}");
        }
    }
}
