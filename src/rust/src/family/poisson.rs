//! The Poisson family. Each loss is centred at the count, so that billions lose no digits.

use super::jet::{at_least, at_most, choose, Jet};
use super::{Check, ConicForm, Family, Likelihood, Observation, RowState};
use crate::conic::{Affine, Program};
use crate::kernels::exp_parts;

/// A count of 0 is centred at 1.
#[inline(always)]
fn positive(y: f64) -> f64 {
    choose(y > 0.0, y, 1.0)
}

pub(super) fn checked_count(y: f64, log_mean: f64) -> f64 {
    match log_mean - y.ln() {
        _ if y == 0.0 => log_mean.exp(),
        gap => y * (gap.exp_m1() - gap),
    }
}

/// The conic loss for the link `mean^(1 / power)`.
fn conic_root(program: &mut Program, eta: Affine, y: f64, power: f64) -> Affine {
    let root = eta.times(positive(y).powf(-1.0 / power));
    let ratio = if power == 2.0 {
        program.sum_of_squares([root.clone()].into_iter())
    } else {
        root.clone()
    };
    if y == 0.0 {
        program.nonnegative(root);
        return ratio;
    }
    ratio.plus(-power, &program.logarithm(root)).shifted(-1.0).times(y)
}

#[derive(Debug)]
pub struct Log;

impl Family for Log {
    fn prepare(&self, likelihood: &mut Likelihood) {
        likelihood.set_anchors(|y| positive(y).ln());
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_row(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, prior, anchor, .. }| {
                let gap = eta - anchor;
                let within = at_most(at_least(gap, -600.0), 600.0);
                let (ratio, curve) = exp_parts(within);
                let mean = prior * (positive(y) * ratio);
                let loss = choose(y > 0.0, prior * y * curve, mean);
                let residual = choose(y > 0.0, -prior * y * (curve + within), -mean);
                // Where the mean would overflow, the loss goes on along its tangent.
                [loss - (gap - within) * residual, residual, mean, mean, f64::INFINITY]
            },
        )
    }

    fn start(&self, row: Observation) -> f64 {
        (row.y + 0.1).ln()
    }

    fn calm_range(&self, row: Observation) -> (f64, f64) {
        (f64::NEG_INFINITY, row.anchor.max(0.0) + 10.0)
    }

    fn free_direction(&self, y: f64) -> f64 {
        -f64::from(y == 0.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| match row.y > 0.0 {
            true => program.centred_exponential(eta.shifted(-row.anchor)).times(row.y),
            false => program.exponential(eta),
        })
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        checked_count(row.y, row.eta)
    }
}

#[derive(Debug)]
pub struct Identity;

impl Family for Identity {
    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, .. }| {
                Jet::either(y > 0.0, Jet::log_gap(eta, positive(y)).times(y), Jet::linear(eta, 1.0))
            },
        )
    }

    fn start(&self, row: Observation) -> f64 {
        row.y + 0.1
    }

    fn domain_sign(&self) -> Option<f64> {
        Some(-1.0)
    }

    fn has_pole(&self, y: f64) -> bool {
        y > 0.0
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| conic_root(program, eta, row.y, 1.0))
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        checked_count(row.y, row.nonnegative(row.eta).ln())
    }
}

#[derive(Debug)]
pub struct Sqrt;

/// Any rate holds for a parabola. This one limits no step that matters, and keeps its room finite.
const PARABOLA_RATE: f64 = 1e-2;

impl Family for Sqrt {
    fn prepare(&self, likelihood: &mut Likelihood) {
        likelihood.set_anchors(f64::sqrt);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, anchor: root, .. }| {
                let (gap, rate) = (eta - root, PARABOLA_RATE / (1.0 + root));
                let parabola = Jet::new(gap * gap, 2.0 * gap, 2.0, [rate, rate]);
                parabola.plus(Jet::log_gap(eta, positive(root)).times(2.0 * y))
            },
        )
    }

    fn start(&self, row: Observation) -> f64 {
        (row.y + 0.1).sqrt()
    }

    fn domain_sign(&self) -> Option<f64> {
        Some(-1.0)
    }

    fn has_pole(&self, y: f64) -> bool {
        y > 0.0
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| conic_root(program, eta, row.y, 2.0))
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        checked_count(row.y, 2.0 * row.nonnegative(row.eta).ln())
    }
}
