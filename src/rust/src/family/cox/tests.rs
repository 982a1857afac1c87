//! The splits against the definition of the partial likelihood, pair by pair.

use crate::family::{tests::assert_near, Likelihood, RowState};
use crate::fit::Jacobian;
use crate::kernels::{axpy, dot};
use crate::linalg::Matrix;
use crate::monitor::Monitor;
use crate::random::Random;
use crate::relax::testing::{Instance, COX};

/// Calls `test` with likelihoods, and predictors that are spread by about each of `spreads`.
fn on_each(spreads: &[f64], test: impl Fn(&Instance, &Likelihood, Vec<f64>, &mut Random)) {
    for seed in 0..120 {
        println!("seed {seed}");
        let instance = Instance::new(seed, COX[seed as usize % COX.len()], 3, false);
        let spec = instance.spec(|_| 0.0);
        let likelihood = Likelihood::new(&spec.family, spec.y, spec.weights, spec.offset);
        let mut random = Random::new(seed);
        for spread in spreads {
            let eta = likelihood.y.iter().map(|_| spread * random.uniform()).collect();
            test(&instance, &likelihood, eta, &mut random);
        }
    }
}

/// Minus twice the log of the chance that each event had, among those at risk of it.
fn by_definition(instance: &Instance, eta: &[f64]) -> f64 {
    let (times, rows) = (instance.times.as_ref().unwrap(), 0..instance.y.len());
    let is_tied = |i: usize, j: usize| {
        instance.y[j] > 0.0
            && times.stratum[j] == times.stratum[i]
            && times.exit[j] == times.exit[i]
    };
    let row = |i: usize| {
        let tied = rows.clone().filter(|&j| is_tied(i, j)).count();
        let turns = if instance.family.ties() == Some("efron") { tied } else { 1 };
        let is_at_risk = |&j: &usize| {
            times.stratum[j] == times.stratum[i]
                && times.entry[j] < times.exit[i]
                && times.exit[i] <= times.exit[j]
        };
        let top = rows.clone().filter(is_at_risk).map(|j| eta[j]).fold(f64::MIN, f64::max);
        let turn = |turn: usize| {
            let left = 1.0 - turn as f64 / turns as f64;
            let risk = |j: usize| {
                instance.weights[j] * (eta[j] - top).exp() * if is_tied(i, j) { left } else { 1.0 }
            };
            let total: f64 = rows.clone().filter(is_at_risk).map(risk).sum();
            top - eta[i] + (total / (left * instance.weights[i])).ln()
        };
        2.0 * instance.weights[i] * (0..turns).map(turn).sum::<f64>() / turns as f64
    };
    rows.clone().filter(|&i| instance.y[i] > 0.0).map(row).sum()
}

#[test]
fn the_loss_is_that_of_the_definition_however_far_apart_the_risks() {
    on_each(&[0.0, 3.0, 90.0, 400.0, 1e6], |instance, likelihood, eta, _| {
        let expected = by_definition(instance, &eta);
        assert_near(likelihood.evaluate(&eta, &mut RowState::default()), expected, 1e-13);
        assert_near(
            2.0 * likelihood.family.checked_joint_loss(&eta, &instance.weights),
            expected,
            1e-13,
        );
    });
}

#[test]
fn the_residuals_and_the_contrasts_give_its_derivatives() {
    on_each(&[3.0, 120.0], |_, likelihood, eta, random| {
        let x = Matrix::from_fn(likelihood.rows, 1, |_, _| random.uniform());
        let [before, own, after] = [-1e-5, 0.0, 1e-5].map(|step| {
            let (mut moved, mut state) = (eta.clone(), RowState::default());
            axpy(&mut moved, step, x.padded(0));
            (likelihood.evaluate(&moved, &mut state), dot(x.padded(0), &state.residual), state)
        });
        assert_near((before.0 - after.0) / 4e-5, own.1, 1e-6);
        let data = x.select([0]);
        let hessian =
            Jacobian::new(&data, &own.2).gram(&own.2.weight, &Monitor::default()).unwrap();
        assert_near((before.1 - after.1) / 2e-5, hessian[(0, 0)], 1e-7);
    });
}

/// The residuals at another predictor are a point of the dual, whose value that predictor attains.
#[test]
fn the_divergence_of_the_splits_is_exact() {
    on_each(&[3.0], |_, likelihood, eta, random| {
        let other: Vec<f64> = eta.iter().map(|eta| eta + 2.0 * random.uniform()).collect();
        let (mut here, mut there) = (RowState::default(), RowState::default());
        let rise =
            0.5 * (likelihood.evaluate(&eta, &mut here) - likelihood.evaluate(&other, &mut there));
        let ((_, shares), (new, _)) =
            (here.masses().unwrap().parts(), there.masses().unwrap().parts());
        let count = here.predictors.as_ref().unwrap().count();
        let turned: Vec<f64> =
            (0..count).map(|at| there.below[at] - shares[0][at] * new[at]).collect();
        let [below, above] = here.rooms(&here.masses_after(&turned, &vec![1.0; count]));
        let side = |room: f64, change: f64| (room + change) * (change / room).ln_1p() - change;
        let divergence: f64 =
            (0..count).map(|at| side(below[at], turned[at]) + side(above[at], -turned[at])).sum();
        assert_near(
            divergence,
            rise + dot(&there.residual, &eta) - dot(&there.residual, &other),
            1e-10,
        );
    });
}

#[test]
fn there_are_few_splits_for_each_row() {
    use crate::family::cox::{RiskSets, Splits, Times};
    let (rows, mut random) = (50_000, Random::new(1));
    let (ones, stratum) = (vec![1.0; rows], vec![0; rows]);
    let exit: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
    let late: Vec<f64> = exit.iter().map(|exit| exit - (-12.0 * random.uniform()).exp()).collect();
    let count = |entry: &[f64]| {
        let sets = RiskSets::new(&Times { entry, exit: &exit, stratum: &stratum }, &ones);
        Splits::new(&sets, &ones, true).count()
    };
    assert_eq!(count(&[]), rows - 1);
    assert!(count(&late) < 8 * rows, "{}", count(&late));
}
