//! What every family must satisfy, on a grid of responses and predictors.

use super::{Check, Likelihood, RowState};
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
