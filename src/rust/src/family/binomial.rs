//! The binomial family. `y` is the share of successes, and the prior weight is the trials.

use super::jet::{at_least, at_most, choose, Jet};
use super::{Check, ConicForm, Family, Likelihood, Observation, RowState};
use crate::conic::Affine;
use crate::kernels::{dot, exp_parts, ln, ln_1p, log1p_unit, mills_tail};
use crate::tolerance::HEAVY_LOSS;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The anchor is the saturated loss, and the extra is `1 - y`.
fn prepare(likelihood: &mut Likelihood) {
    let is_mixed = |y: f64| y > 0.0 && y < 1.0;
    likelihood
        .set_anchors(|y| if is_mixed(y) { -y * y.ln() - (1.0 - y) * (-y).ln_1p() } else { 0.0 });
    likelihood.extra.iter_mut().zip(&likelihood.y).for_each(|(extra, y)| *extra = 1.0 - y);
    note_heavy_rows(likelihood);
}

pub(super) fn note_heavy_rows(likelihood: &mut Likelihood) {
    likelihood.is_heavy =
        dot(&likelihood.prior, &likelihood.anchor) > HEAVY_LOSS * likelihood.rows as f64;
}

/// The share of successes, moved off 0 and 1.
fn softened(row: Observation) -> f64 {
    (row.prior * row.y + 0.5) / (row.prior + 1.0)
}

fn log_odds(row: Observation) -> f64 {
    (softened(row) / (1.0 - softened(row))).ln()
}

fn towards_certainty(y: f64) -> f64 {
    f64::from(y == 1.0) - f64::from(y == 0.0)
}

/// The pass over the rows, from minus the logarithms of the probabilities of success and failure.
#[inline(always)]
fn each_mixture(
    likelihood: &Likelihood,
    eta: &[f64],
    state: &mut RowState,
    outcomes: impl Fn(f64, Observation) -> [Jet; 2],
) -> f64 {
    #[inline(always)]
    fn mixture(row: Observation, [success, failure]: [Jet; 2], is_heavy: bool) -> Jet {
        let sum = success.times(row.y).plus(failure.times(row.extra));
        if !is_heavy {
            return sum.with_value(sum.value() - row.anchor);
        }
        // The probabilities add up to 1, so each part can be centred at its share.
        let successes = Jet::exp(-success.value() - ln(row.y), true).value();
        let failures = Jet::exp(-failure.value() - ln(row.extra), true).value();
        sum.with_value(choose(
            row.anchor > 0.0,
            row.y * successes + row.extra * failures,
            sum.value(),
        ))
    }
    match likelihood.is_heavy {
        true => likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, row| mixture(row, outcomes(eta, row), true),
        ),
        false => likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, row| mixture(row, outcomes(eta, row), false),
        ),
    }
}

/// `exp(-x) - 1 + x`.
pub(super) fn checked_excess(x: f64) -> f64 {
    (-x).exp_m1() + x
}

fn checked_mixture(y: f64, success: impl Fn() -> f64, failure: impl Fn() -> f64) -> f64 {
    match y {
        0.0 => failure(),
        1.0 => success(),
        _ => {
            y * checked_excess(success() + y.ln())
                + (1.0 - y) * checked_excess(failure() + (-y).ln_1p())
        }
    }
}

pub(super) fn checked_softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// `-log(1 - exp(-hazard))`.
pub(super) fn checked_miss(hazard: f64) -> f64 {
    -(-(-hazard).exp_m1()).ln()
}

pub(super) fn checked_normal_tail(x: f64) -> f64 {
    match x > 30.0 {
        true => 0.5 * x * x + (x * TAU.sqrt()).ln() - (3.0 / x.powi(4) - 1.0 / (x * x)).ln_1p(),
        false => -(0.5 * libm::erfc(x * FRAC_1_SQRT_2)).ln(),
    }
}

#[inline(always)]
pub(super) fn logit_outcomes(eta: f64) -> [Jet; 2] {
    let (odds, _) = exp_parts(-at_most(eta.abs(), 700.0));
    let (small, large) = (odds / (1.0 + odds), 1.0 / (1.0 + odds));
    let (success, failure) = if eta > 0.0 { (large, small) } else { (small, large) };
    let (loss, rates) = (log1p_unit(odds), [failure, success]);
    [
        Jet::new(loss + at_least(-eta, 0.0), -failure, small * large, rates),
        Jet::new(loss + at_least(eta, 0.0), success, small * large, rates),
    ]
}

#[inline(always)]
pub(super) fn probit_outcomes(eta: f64) -> [Jet; 2] {
    let (size, root) = (eta.abs(), TAU.sqrt());
    let rest = mills_tail(size);
    let excess = 1.0 / (size + rest);
    let hazard = size + excess;
    let loss = 0.5 * size * size + ln(root * hazard);
    let unlikely = Jet::new(loss, hazard, hazard * excess, [excess, rest - excess]);
    // Further out, the density would underflow.
    let near = at_most(size, 35.0);
    let density = exp_parts(-0.5 * near * near).0 / root;
    let odds = density / (hazard - density);
    let (pull, reach) = (odds * hazard, odds * hazard + near);
    let rates = [(1.0 - pull * reach) / reach, reach];
    let likely = Jet::new(log1p_unit(odds), -pull, pull * reach, rates);
    let success = Jet::either(eta > 0.0, likely, unlikely.stretched(-1.0));
    [success, Jet::either(eta > 0.0, unlikely, likely.stretched(-1.0))]
}

#[inline(always)]
pub(super) fn cloglog_success(eta: f64) -> Jet {
    // Outside this range a success's loss is linear, to the last digit.
    let within = at_most(at_least(eta, -100.0), 6.4);
    let (hazard, _) = exp_parts(within);
    let (_, curve) = exp_parts(hazard);
    let odds = 1.0 / (hazard + curve);
    let (pull, reach) = (hazard * odds, hazard - curve * odds);
    let loss = ln_1p(odds) + at_least(within - eta, 0.0);
    Jet::new(loss, -pull, pull * reach, [hazard / reach - pull, reach])
}

#[derive(Debug)]
pub struct Logit;

impl Family for Logit {
    fn prepare(&self, likelihood: &mut Likelihood) {
        prepare(likelihood);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        if likelihood.is_heavy {
            return each_mixture(
                likelihood,
                eta,
                state,
                #[inline(always)]
                |eta, _| logit_outcomes(eta),
            );
        }
        likelihood.each_row(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, prior, anchor, extra: complement }| {
                let size = eta.abs();
                let (odds, _) = exp_parts(-at_most(size, 700.0));
                let large = 1.0 / (1.0 + odds);
                let small = odds * large;
                let (success, failure, wrong) =
                    if eta > 0.0 { (large, small, complement) } else { (small, large, y) };
                let loss = log1p_unit(odds) + wrong * size - anchor;
                let residual = y * failure - complement * success;
                let weight = prior * small * large;
                [prior * loss, prior * residual, weight, prior * success, prior * failure]
            },
        )
    }

    fn start(&self, row: Observation) -> f64 {
        log_odds(row)
    }

    fn free_direction(&self, y: f64) -> f64 {
        towards_certainty(y)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            let softplus = program.new_variable();
            program.shares_of_one(softplus.times(-1.0), eta.clone().plus(-1.0, &softplus));
            softplus.plus(-row.y, &eta).shifted(-row.anchor)
        })
    }

    fn checked_loss(&self, &Check { y, eta, .. }: &Check) -> f64 {
        checked_mixture(y, || checked_softplus(-eta), || checked_softplus(eta))
    }
}

/// `-log(Phi(x))` has the slope `-h` and the curvature `h (h + x)`, where `h = phi / Phi`. That
/// ratio is convex and falls (Sampford 1953), so `h + x` is convex in `h`, and lies above its
/// tangent. This gives the rates.
#[derive(Debug)]
pub struct Probit;

impl Family for Probit {
    fn prepare(&self, likelihood: &mut Likelihood) {
        prepare(likelihood);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        each_mixture(
            likelihood,
            eta,
            state,
            #[inline(always)]
            |eta, _| probit_outcomes(eta),
        )
    }

    fn start(&self, row: Observation) -> f64 {
        0.6 * log_odds(row).clamp(-8.0, 8.0)
    }

    fn free_direction(&self, y: f64) -> f64 {
        towards_certainty(y)
    }

    fn checked_loss(&self, &Check { y, eta, .. }: &Check) -> f64 {
        checked_mixture(y, || checked_normal_tail(-eta), || checked_normal_tail(eta))
    }
}

/// With the hazard `H = exp(eta)`, a success has the slope `-h` and the curvature `h (h + H - 1)`,
/// where `h = H / (exp(H) - 1)`. That is convex in `H` and falls, so the probit's argument holds.
#[derive(Debug)]
pub struct Cloglog;

impl Family for Cloglog {
    fn prepare(&self, likelihood: &mut Likelihood) {
        prepare(likelihood);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        each_mixture(
            likelihood,
            eta,
            state,
            #[inline(always)]
            |eta, row| [cloglog_success(eta), Jet::exp(choose(row.extra > 0.0, eta, 0.0), false)],
        )
    }

    fn start(&self, row: Observation) -> f64 {
        (-(-softened(row)).ln_1p()).ln()
    }

    fn calm_range(&self, row: Observation) -> (f64, f64) {
        (f64::NEG_INFINITY, if row.y < 1.0 { 10.0 } else { f64::INFINITY })
    }

    fn free_direction(&self, y: f64) -> f64 {
        towards_certainty(y)
    }

    fn checked_loss(&self, &Check { y, eta, .. }: &Check) -> f64 {
        checked_mixture(
            y,
            || if eta < -40.0 { -eta } else { checked_miss(eta.exp()) },
            || eta.exp(),
        )
    }
}

/// A failure's slope is the odds `o`, and its curvature `o (1 + o)` is convex in them.
#[derive(Debug)]
pub struct Log;

impl Family for Log {
    fn prepare(&self, likelihood: &mut Likelihood) {
        prepare(likelihood);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        #[inline(always)]
        fn miss(hazard: f64) -> Jet {
            let hazard = at_most(hazard, 600.0);
            let odds = 1.0 / (hazard + exp_parts(hazard).1);
            Jet::new(ln_1p(odds), -odds, odds * (1.0 + odds), [0.0, 1.0 + 2.0 * odds])
        }
        each_mixture(
            likelihood,
            eta,
            state,
            #[inline(always)]
            |eta, _| [Jet::linear(-eta, -1.0), Jet::continued(-eta, miss).stretched(-1.0)],
        )
    }

    fn start(&self, row: Observation) -> f64 {
        softened(row).ln()
    }

    fn domain_sign(&self) -> Option<f64> {
        Some(1.0)
    }

    fn has_pole(&self, y: f64) -> bool {
        y < 1.0
    }

    fn free_direction(&self, y: f64) -> f64 {
        -f64::from(y == 0.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            if row.y == 1.0 {
                program.nonnegative(eta.times(-1.0));
                return eta.times(-1.0);
            }
            let log_failure = program.new_variable();
            program.shares_of_one(eta.clone(), log_failure.clone());
            log_failure.times(row.y - 1.0).plus(-row.y, &eta).shifted(-row.anchor)
        })
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        let hazard = row.nonnegative(-row.eta);
        checked_mixture(row.y, || hazard, || checked_miss(hazard))
    }
}
