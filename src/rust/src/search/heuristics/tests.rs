//! Each heuristic, alone, against exact fits and the tree's optimum.

use super::rough::{Guess, Rough};
use super::sweep::Sweep;
use super::*;
use crate::model::{Problem, Row, SignGroup, Spec};
use crate::monitor::Monitor;
use crate::presolve::Presolved;
use crate::relax::testing::{constrain, Family, Instance, KNOWN_SHAPE};
use crate::search::{Options, Solver, Start};

const CANONICAL: [Family; 3] = [Family::Gaussian, Family::Logit, Family::Poisson];

/// Calls `test` on a tree that has only the smallest model, and on the optimum. It returns whether
/// it succeeded, which must be so for a `share` of the problems.
fn on_random_problems(
    (families, covariates): (&[Family], usize),
    share: f64,
    edit: impl Fn(&mut Spec, u64),
    test: impl Fn(&Tree, &Candidate, u64) -> bool,
) {
    let rounds = std::env::var("HGLMFSS_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    let (mut count, mut failures) = (0.0, Vec::new());
    for seed in 0..60 * rounds {
        let family = families[seed as usize % families.len()];
        let instance = Instance::new(seed, family, covariates, seed % 5 == 0);
        let mut spec = instance.spec(|size| [2.0, 4.5][seed as usize % 2] * size);
        edit(&mut spec, seed);
        let (monitor, options) = (&Monitor::default(), Options::default());
        let problem = &Problem::new(&spec, monitor).unwrap();
        let solver = Solver { problem, known: &Presolved::new(problem, monitor).unwrap(), monitor };
        let outcome = solver.solve(&options, Start::default());
        let Some(optimum) = outcome.models.first() else { continue };
        let tree = Tree::new(&solver, &options);
        tree.try_smallest_model().unwrap();
        count += 1.0;
        failures.extend((!test(&tree, optimum, seed)).then_some(seed));
    }
    assert!(count > 30.0 && failures.len() as f64 <= (1.0 - share) * count, "seeds {failures:?}");
}

fn best(tree: &Tree) -> Option<Candidate> {
    locked(&tree.incumbents).best()
}

fn holds(tree: &Tree, optimum: &Candidate) -> bool {
    let value = locked(&tree.incumbents).best_value();
    assert!(value > optimum.value - 1e-6);
    value < optimum.value + 1e-3
}

fn climbs_reach(tree: &Tree, optimum: &Candidate, _: u64) -> bool {
    let mut local = Heuristics::new(tree);
    (0..200).any(|turn| {
        local.climb(tree, turn % 2, best(tree)).unwrap();
        let mut climbs = local.climbers.iter().filter_map(|climber| climber.climb.as_ref());
        assert!(climbs.all(|(_, climb)| tree.solver.problem.logic.allows(&climb.here.selected)));
        holds(tree, optimum)
    })
}

#[test]
fn a_prediction_is_what_the_switches_give() {
    let group = |spec: &mut Spec, _| spec.together = vec![(1, 2), (2, 7), (4, 5)];
    on_random_problems((&[Family::Gaussian], 10), 1.0, group, |tree, _, seed| {
        let (solver, mut random) = (tree.solver, Random::new(seed));
        let (centre, logic) = (solver.known.centre.as_ref().unwrap(), &solver.problem.logic);
        let mut sweep = Sweep::new(centre, logic, &[], solver.monitor).unwrap();
        let mut all: Vec<usize> = (0..sweep.selected.len()).collect();
        (0..20).all(|_| {
            random.shuffle(&mut all);
            let mut units = all[..1 + random.below(3)].to_vec();
            let prediction = sweep.predict(&units);
            let fitted = solver.problem.design.data().times(&sweep.coefficients(&prediction));
            units.sort_by_key(|&unit| !sweep.selected[unit]);
            units.iter().for_each(|&unit| sweep.switch(unit));
            let response = &solver.problem.design.likelihood.y;
            let loss: f64 = fitted.iter().zip(response).map(|(a, b)| (a - b).powi(2)).sum();
            prediction.size == sweep.size
                && [prediction.loss, loss].iter().all(|own| (own - sweep.loss()).abs() < 1e-8)
        })
    });
}

#[test]
fn a_rough_fit_is_near_the_exact_one() {
    let edit = |spec: &mut Spec, seed| constrain(spec, seed, true);
    on_random_problems((&KNOWN_SHAPE, 8), 0.75, edit, |tree, optimum, _| {
        let (Solver { problem, monitor, .. }, exact) = (*tree.solver, &optimum.estimate);
        let coefficients = base(tree).unwrap();
        let rough = Rough::new(problem, monitor, coefficients.clone(), (exact.loss, None), 0.0);
        let hessian = &rough.expand(None).unwrap().hessian;
        let guess = Guess { columns: exact.basis.clone(), coefficients, loss: f64::MAX, hessian };
        let found = rough.fit(guess, f64::INFINITY).unwrap();
        found.is_some_and(|point| (point.loss - exact.loss).abs() < 0.02 * rough.unit)
    });
}

#[test]
fn climbs_reach_the_optimum() {
    on_random_problems((&CANONICAL, 16), 0.95, |_, _| {}, climbs_reach);
}

#[test]
fn climbs_reach_the_optimum_under_constraints() {
    let edit = |spec: &mut Spec, seed| constrain(spec, seed, true);
    on_random_problems((&CANONICAL, 12), 0.9, edit, climbs_reach);
}

#[test]
fn climbs_reach_the_optimum_under_signs_and_a_hierarchy() {
    let edit = |spec: &mut Spec, _| {
        let pair = |j: usize| SignGroup { members: vec![(j, 1.0), (j + 1, 1.0)], margin: 0.0 };
        let needs = |j: usize| Row { terms: vec![(j, 1.0), (j - 8, -1.0)], limit: 0.0 };
        spec.sign_groups = (3..12).map(pair).collect();
        spec.indicator_rows = (9..=12).map(needs).collect();
    };
    on_random_problems((&CANONICAL, 12), 0.9, edit, climbs_reach);
}

#[test]
fn a_neighbourhood_of_all_units_holds_the_optimum() {
    let edit = |spec: &mut Spec, seed| constrain(spec, seed, true);
    on_random_problems((&CANONICAL, 6), 1.0, edit, |tree, optimum, seed| {
        best(tree).is_none_or(|smallest| {
            let nodes = tree.solver.monitor.nodes();
            neighbourhood::search(tree, smallest, (&mut 20, None), None, &mut Random::new(seed))
                .unwrap();
            holds(tree, optimum) && tree.solver.monitor.nodes() == nodes
        })
    });
}

#[test]
fn the_opening_gains_most_of_what_the_optimum_does() {
    on_random_problems(
        (&CANONICAL[1..], 10),
        0.85,
        |_, _| {},
        |tree, optimum, _| {
            let excess = || locked(&tree.incumbents).best_value() - optimum.value;
            let before = excess();
            opening::walk(tree, 20).unwrap();
            excess() <= 0.3 * before + 2.0
        },
    );
}
