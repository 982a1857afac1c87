//! The Gamma family. Half a row's deviance is `t - 1 - log(t)`, where `t = y / mean`.

use super::jet::Jet;
use super::{Check, ConicForm, Family, Likelihood, Observation, Profile, RowState};
use crate::conic::Affine;
use crate::kernels::stirling_error;

/// As in R's `AIC()`, the shape `a` is the total weight over the deviance. Each unit of weight then
/// has `-2 (a log a - a - log Gamma(a))`, which is `log(2 pi / a)` plus twice Stirling's error.
fn profile(weights: &[f64]) -> Option<Profile> {
    let correction = |dispersion: f64| {
        let [error, slope] = stirling_error(1.0 / dispersion);
        [2.0 * error, -2.0 * slope / dispersion]
    };
    let count = weights.iter().sum();
    Some(Profile { count, correction: Some(correction), unit_deviance: count })
}

#[derive(Debug)]
pub struct Log;

impl Family for Log {
    fn prepare(&self, likelihood: &mut Likelihood) {
        likelihood.set_anchors(|y| if y > 0.0 { y.ln() } else { 0.0 });
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, row| Jet::exp(row.anchor - eta, true).stretched(-1.0),
        )
    }

    fn start(&self, row: Observation) -> f64 {
        row.anchor
    }

    fn calm_range(&self, row: Observation) -> (f64, f64) {
        (row.anchor - 10.0, f64::INFINITY)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            program.centred_exponential(eta.times(-1.0).shifted(row.anchor))
        })
    }

    fn profile(&self, _y: &[f64], weights: &[f64]) -> Option<Profile> {
        profile(weights)
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        let gap = row.y.ln() - row.eta;
        gap.exp_m1() - gap
    }
}

#[derive(Debug)]
pub struct Inverse;

impl Family for Inverse {
    fn prepare(&self, likelihood: &mut Likelihood) {
        likelihood.rescale(-1);
        likelihood.set_anchors(|y| if y > 0.0 { 1.0 / y } else { 1.0 });
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, row| Jet::log_gap(eta, row.anchor),
        )
    }

    /// Halfway to the mean, as a response near 0 would have a vast predictor.
    fn start(&self, row: Observation) -> f64 {
        2.0 / (row.y + 1.0)
    }

    fn domain_sign(&self) -> Option<f64> {
        Some(-1.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            eta.times(row.y).plus(-1.0, &program.logarithm(eta)).shifted(-1.0 - row.y.ln())
        })
    }

    fn profile(&self, _y: &[f64], weights: &[f64]) -> Option<Profile> {
        profile(weights)
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        let ratio = row.y * row.eta;
        ratio - 1.0 - ratio.ln()
    }
}
