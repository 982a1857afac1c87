//! The splits against the definition of the partial likelihood, pair by pair.

use crate::family::{tests::assert_near, Likelihood, RowState};
use crate::fit::Jacobian;
use crate::kernels::{axpy, dot};
use crate::linalg::Matrix;
use crate::monitor::Monitor;
use crate::random::Random;
use crate::relax::testing::{Family, Instance, COX};

/// Calls `test` with likelihoods, and predictors that are spread by about each of `spreads`.
fn on_each(spreads: &[f64], test: impl Fn(&Instance, &Likelihood, Vec<f64>, &mut Random)) {
    for seed in 0..180 {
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

/// Minus twice the log of the chance that a draw from `all` is of the `events`.
fn loss_of_draw(events: &[usize], all: &[usize], eta: &[f64]) -> f64 {
    let sorted = |rows: &[usize]| {
        let mut own: Vec<f64> = rows.iter().map(|&row| eta[row]).collect();
        own.sort_by(|a, b| b.total_cmp(a));
        own
    };
    // The sums over the draws of each size, over the largest term of each.
    let (all, mut sums) = (sorted(all), vec![0.0; events.len() + 1]);
    sums[0] = 1.0;
    for (j, own) in all.iter().enumerate() {
        for k in (0..events.len().min(j + 1)).rev() {
            sums[k + 1] += sums[k] * (own - all[k]).exp();
        }
    }
    let behind: f64 = all.iter().zip(sorted(events)).map(|(top, own)| top - own).sum();
    2.0 * (behind + sums[events.len()].ln())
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
        if instance.family == Family::Exact {
            let all: Vec<usize> = rows.clone().filter(is_at_risk).collect();
            let events: Vec<usize> = rows.clone().filter(|&j| is_tied(i, j)).collect();
            return loss_of_draw(&events, &all, eta) / tied as f64;
        }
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

/// There are about 1e360 draws, which no double can count.
#[test]
fn a_vast_matched_set_does_not_overflow() {
    use crate::family::{for_times, Times};
    let (rows, cases) = (1200, 600);
    let y: Vec<f64> = (0..rows).map(|row| f64::from(row < cases)).collect();
    let (ones, stratum) = (vec![1.0; rows], vec![0; rows]);
    let family =
        for_times(&Times { entry: &[], exit: &ones, stratum: &stratum }, "exact", &y, &ones);
    let (likelihood, mut state) = (Likelihood::new(&family, &y, &ones, &ones), RowState::default());
    // A case that is far ahead is sure to be drawn, and leaves a draw of one fewer.
    for sure in [0, 1] {
        let mut eta = vec![7.0; rows];
        eta[..sure].fill(1e200);
        let (left, drawn) = ((rows - sure) as f64, cases - sure);
        let log_count: f64 = (0..drawn).map(|k| ((left - k as f64) / (k + 1) as f64).ln()).sum();
        assert_near(likelihood.evaluate(&eta, &mut state), 2.0 * log_count, 1e-12);
        assert_near(family.checked_joint_loss(&eta, &ones), log_count, 1e-12);
        (sure..rows)
            .for_each(|i| assert_near(state.residual[i], y[i] - drawn as f64 / left, 1e-11));
        assert_eq!(state.predictors.as_ref().unwrap().count(), cases * (rows - cases));
    }
}

#[test]
fn the_moves_agree_in_both_precisions_and_with_their_transpose() {
    use crate::{kernels::Wide, linalg::Scalar};
    on_each(&[3.0, 400.0], |_, likelihood, eta, random| {
        let mut state = RowState::default();
        likelihood.evaluate(&eta, &mut state);
        let map = state.predictors.as_ref().unwrap();
        let by_row: Vec<f64> = (0..likelihood.rows).map(|_| random.uniform()).collect();
        let moves = map.moves(&by_row);
        let wide = map.wide_moves(&by_row.iter().map(|&x| Wide::of(x)).collect::<Vec<_>>());
        wide.iter().zip(&moves).for_each(|(wide, &own)| assert_near(wide.0, own, 1e-13));
        let changes: Vec<f64> = moves.iter().map(|_| random.uniform()).collect();
        let back: f64 = map.to_rows(&changes).iter().zip(&by_row).map(|(a, b)| a * b).sum();
        assert_near(back, dot(&changes, &moves), 1e-11);
    });
}
