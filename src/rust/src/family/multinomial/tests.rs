//! One row against its definition.

use super::stack;
use crate::family::tests::{assert_divergence_bounded, assert_near, Probe};
use crate::family::{RowState, Stack};
use crate::linalg::Matrix;
use crate::model::Problem;
use crate::monitor::Monitor;
use crate::random::Random;
use crate::relax::testing::{Family, Instance};

/// Calls `test` with rows of 2 to 5 classes, and two points whose log odds are within `spread`.
fn on_each_row(spread: f64, test: impl Fn(&Stack, &[f64], &[f64])) {
    for seed in 0..2000 {
        let (classes, mut random) = (2 + seed as usize % 4, Random::new(seed));
        let y: Vec<f64> =
            (0..classes).map(|k| (random.below(5) / 3 + usize::from(k == 1)) as f64).collect();
        let mut draw = |count: usize| -> Vec<f64> {
            (0..count).map(|_| spread * (2.0 * random.uniform() - 1.0)).collect()
        };
        test(&stack(&y, &[1.5], &[0.0], &draw(classes)), &draw(classes - 1), &draw(classes - 1));
    }
}

#[test]
fn the_loss_is_the_one_that_is_checked_however_far_apart_the_classes() {
    for spread in [0.0, 3.0, 40.0, 1e6] {
        on_each_row(spread, |stack, point, _| {
            let eta: Vec<[f64; 2]> = point.iter().map(|&own| [own, 0.0]).collect();
            let checked = 3.0 * stack.stated.checked_loss(0, &eta, &[]);
            assert_near(Probe::new(stack, point).loss, checked, 1e-12);
        });
    }
}

#[test]
fn the_residuals_and_the_weights_are_its_derivatives() {
    on_each_row(5.0, |stack, point, _| Probe::assert_derivatives(stack, point));
}

#[test]
fn the_divergence_lies_below_its_bound() {
    on_each_row(2.0, |stack, point, other| assert!(assert_divergence_bounded(stack, point, other)));
}

#[test]
fn products_by_class_are_those_of_the_whole_columns() {
    for seed in 0..30 {
        let instance = Instance::new(seed, Family::Multinomial(2 + seed as usize % 4), 5, true);
        let (monitor, random) = (&Monitor::default(), &mut Random::new(seed));
        let design = Problem::new(&instance.spec(|_| 0.0), monitor).unwrap().design;
        let data =
            design.x.select((0..design.columns()).filter(|&j| j == 0 || random.below(5) > 0));
        let moves = Matrix::from_fn(data.count(), 7, |_, _| random.uniform() - 0.5);
        let mut state = RowState::default();
        design.likelihood.evaluate(&data.times(moves.column(0)), &mut state);
        let weight: Vec<f64> = state.weight.iter().map(|own| own * random.uniform()).collect();
        let map = state.predictors.unwrap();
        let whole = map.columns(data.all_dense(), monitor).unwrap();
        let quick = map.products(data.all_dense()).unwrap();
        let (found, expected) = (
            quick.gram(data.all_dense(), &weight, monitor).unwrap(),
            whole.select(0..data.count()).gram(&weight, monitor).unwrap(),
        );
        for (i, j) in (0..data.count()).flat_map(|i| (0..data.count()).map(move |j| (i, j))) {
            assert_near(found[(i, j)], expected[(i, j)], 1e-12);
        }
        let moved = Matrix::product(whole.view(), moves.view());
        for (ends, side) in
            quick.extremes(data.all_dense(), &moves, monitor).unwrap().iter().zip([-1.0, 1.0])
        {
            for (i, end) in ends.iter().enumerate() {
                assert_near(
                    side * end,
                    (0..7).map(|at| (side * moved[(i, at)]).max(0.0)).sum(),
                    1e-12,
                );
            }
        }
    }
}
