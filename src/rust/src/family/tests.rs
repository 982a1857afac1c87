//! What every family must satisfy, on a grid of responses and predictors.

use super::{Check, Likelihood, RowState, Stack};
use crate::fit::Jacobian;
use crate::kernels::{Wide, PADDING};
use crate::linalg::{Factor, Matrix, Scalar, Triangle};
use crate::monitor::Monitor;
use crate::relax::testing::KNOWN_SHAPE;

/// Calls `test` with each likelihood of one row, that row's response, and predictors in its domain.
fn on_each_row(test: impl Fn(&Likelihood, f64, &[f64])) {
    for kind in KNOWN_SHAPE {
        let family = kind.solver();
        let grid = (-60..=60).map(|step| f64::from(step) / 10.0);
        let predictors: Vec<f64> =
            grid.map(|x| family.domain_sign().map_or(x, |sign| -sign * (0.6 * x).exp())).collect();
        for &y in kind.responses() {
            println!("{kind:?} at {y}");
            let light = Likelihood::new(&family, &[y], &[1.0], &[0.0]);
            test(&light, y, &predictors);
            test(&Likelihood { is_heavy: true, ..light }, y, &predictors);
        }
    }
}

/// Half the deviance at `eta`, which leaves out the offset, and the rest of the row's state.
fn at(likelihood: &Likelihood, eta: f64) -> (f64, RowState) {
    let (mut padded, mut state) = (likelihood.offset.clone(), RowState::default());
    padded[0] += eta;
    (0.5 * likelihood.evaluate(&padded, &mut state), state)
}

pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * (1.0 + expected.abs()),
        "{found} for {expected}"
    );
}

#[test]
fn the_loss_is_the_one_that_is_checked() {
    on_each_row(|likelihood, y, predictors| {
        for &eta in predictors {
            let row = Check {
                y,
                eta: eta * likelihood.predictor_scale,
                tail: 0.0,
                theta: None,
                slack: &|| 0.0,
            };
            assert_near(
                at(likelihood, eta).0 * likelihood.loss_scale,
                likelihood.family.checked_loss(&row),
                1e-13,
            );
        }
    });
}

#[test]
fn the_residual_and_the_weight_are_its_derivatives() {
    on_each_row(|likelihood, _, predictors| {
        for &eta in predictors {
            let [before, own, after] = [-1e-6, 0.0, 1e-6].map(|step| at(likelihood, eta + step));
            assert_near((before.0 - after.0) / 2e-6, own.1.residual[0], 1e-6);
            assert_near((before.1.residual[0] - after.1.residual[0]) / 2e-6, own.1.weight[0], 1e-6);
        }
    });
}

/// Where the slope is larger by `c`, the divergence is `c` times the move less the loss's own.
#[test]
fn the_divergence_lies_below_its_bound_and_touches_it() {
    on_each_row(|likelihood, _, predictors| {
        let states: Vec<_> = predictors.iter().map(|&eta| (eta, at(likelihood, eta))).collect();
        for (eta, (loss, state)) in states.iter().filter(|_| !likelihood.family.is_least_squares())
        {
            let (rooms, scales) =
                ([state.below[0], state.above[0]], state.scales(0).map(|own| own[0]));
            let curvature = 1.0 / (scales[0] / rooms[0] + scales[1] / rooms[1]);
            assert!(
                state.weight[0] < 1e-300 || (curvature / state.weight[0] - 1.0).abs() < 1e-9,
                "at {eta}"
            );
            for (other, (others, moved)) in &states {
                let change = state.residual[0] - moved.residual[0];
                let divergence = loss - others - moved.residual[0] * (other - eta);
                let part = |side: usize, change: f64| match rooms[side] + change {
                    f64::INFINITY => 0.0,
                    left if left > 0.0 => {
                        scales[side] * (left * (change / rooms[side]).ln_1p() - change)
                    }
                    _ => f64::INFINITY,
                };
                let bound = part(0, change) + part(1, -change);
                assert!(
                    divergence <= bound + 1e-11 * (1.0 + loss + others),
                    "from {eta} to {other}"
                );
            }
        }
    });
}

/// A stack of one row, at its own parameters and a predictor for each block.
pub struct Probe {
    pub loss: f64,
    x: Matrix,
    state: RowState,
    /// Minus half the gradient.
    pull: Vec<f64>,
}

impl Probe {
    pub fn new(stack: &Stack, point: &[f64]) -> Self {
        let entry = |i: usize, j: usize| match j.checked_sub(stack.own.len()) {
            None => stack.own[j][i],
            Some(k) => {
                stack.sign * f64::from(stack.sources[i].is_some() && stack.blocks[k].contains(&i))
            }
        };
        let (x, mut state) =
            (Matrix::from_fn(stack.y.len(), point.len(), entry), RowState::default());
        let likelihood = Likelihood::new(&stack.family, &stack.y, &stack.weights, &stack.offset);
        let loss = likelihood
            .evaluate(&likelihood.predictor(&x.select(0..point.len()), point), &mut state);
        Self { loss, pull: x.transposed_times(&state.residual), x, state }
    }

    pub fn assert_derivatives(stack: &Stack, point: &[f64]) {
        let own = Self::new(stack, point);
        let data = own.x.select(0..point.len());
        let hessian =
            Jacobian::new(&data, &own.state).gram(&own.state.weight, &Monitor::default()).unwrap();
        let size = own.pull.iter().fold(1.0 + own.loss, |most, x| x.abs().max(most));
        for j in 0..point.len() {
            let [before, after] = [-1e-6, 1e-6].map(|step| {
                let mut moved = point.to_vec();
                moved[j] += step;
                Self::new(stack, &moved)
            });
            assert_near((before.loss - after.loss) / 4e-6 / size, own.pull[j] / size, 1e-7);
            for (k, (before, after)) in before.pull.iter().zip(&after.pull).enumerate() {
                assert_near((before - after) / 2e-6 / size, hessian[(j, k)] / size, 1e-6);
            }
        }
    }
}

/// The residuals at `other` are a point of the dual, whose divergence from those at `point` is known.
/// Returns whether its bound is finite.
pub fn assert_divergence_bounded(stack: &Stack, point: &[f64], other: &[f64]) -> bool {
    let (here, there) = (Probe::new(stack, point), Probe::new(stack, other));
    let (data, state) = (here.x.select(0..point.len()), &here.state);
    let jacobian = Jacobian::new(&data, state);
    let roots: Vec<Wide> = state.weight.iter().map(|weight| Wide::of(weight.sqrt())).collect();
    let column = |j: usize| jacobian.moves(here.x.column(j).to_vec());
    let fill = |j: usize, rows: std::ops::Range<usize>| {
        rows.clone().zip(&column(j)[rows]).map(|(i, &x)| roots[i] * Wide::of(x)).collect()
    };
    // One row leaves some directions without curvature, and no change of its residuals has those.
    let ridge = Triangle::diagonal(&vec![1e-13; point.len()]);
    let hessian = ridge.with_rows(roots.len(), fill, &Monitor::default()).unwrap();
    let change = |j: usize| {
        let by_row = here.x.column(j).iter().zip(state.residual.iter().zip(&there.state.residual));
        by_row
            .fold(Wide::ZERO, |sum, (&x, (&a, &b))| sum.plus_product(Wide::of(a) - Wide::of(b), x))
    };
    let step = hessian.solve(&(0..point.len()).map(change).collect::<Vec<_>>());
    let mut moved = vec![Wide::ZERO; roots.len()];
    for (j, &own) in step.iter().enumerate() {
        moved.iter_mut().zip(column(j)).for_each(|(sum, x)| *sum = sum.plus_product(own, x));
    }
    let bound_of = |i: usize| {
        let (change, scales) =
            (state.weight[i] * moved[i].rounded(), state.scales(i - i % PADDING));
        let part = |side: usize, room: f64, change: f64| match room + change {
            _ if change == 0.0 || room == f64::INFINITY => 0.0,
            left if left > 0.0 => {
                scales[side][i % PADDING] * (left * (change / room).ln_1p() - change)
            }
            _ => f64::INFINITY,
        };
        part(0, state.below[i], change) + part(1, state.above[i], -change)
    };
    let bound: f64 = (0..roots.len()).map(bound_of).sum();
    let moves = (0..point.len()).map(|j| there.pull[j] * (other[j] - point[j]));
    let divergence = 0.5 * (here.loss - there.loss) - moves.sum::<f64>();
    assert!(
        divergence <= bound + 1e-9 * (1.0 + here.loss + there.loss),
        "{divergence} is above {bound}, from {point:?} to {other:?}"
    );
    bound.is_finite()
}
