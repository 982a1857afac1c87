//! The inverse Gaussian family with the link `1 / mean²`.

use super::jet::{choose, Jet};
use super::{Check, ConicForm, Family, Likelihood, Observation, Profile, RowState};
use crate::conic::Affine;

/// The slope is `(y - mean) / 2`, and the curvature `mean³ / 4` is convex in that.
#[derive(Debug)]
pub struct Canonical;

impl Family for Canonical {
    fn prepare(&self, likelihood: &mut Likelihood) {
        likelihood.loss_scale = 1.0 / likelihood.rescale(-2);
        likelihood.set_anchors(|y| choose(y > 0.0, 0.5 / y, 0.0));
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, anchor, .. }| {
                Jet::continued(
                    eta,
                    #[inline(always)]
                    |eta| {
                        let (miss, mean) = (y * eta.sqrt() - 1.0, 1.0 / eta.sqrt());
                        let (curvature, rate) = (0.25 * mean.powi(3), 1.5 * mean * mean);
                        Jet::new(anchor * miss * miss, 0.5 * miss * mean, curvature, [0.0, rate])
                    },
                )
            },
        )
    }

    /// Halfway to the mean, as a response near 0 would have a vast predictor.
    fn start(&self, row: Observation) -> f64 {
        (2.0 / (row.y + 1.0)).powi(2)
    }

    fn domain_sign(&self) -> Option<f64> {
        Some(-1.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            eta.times(0.5 * row.y).plus(-1.0, &program.square_root(eta)).shifted(row.anchor)
        })
    }

    /// As in R's `AIC()`, a weight counts as that many rows.
    fn profile(&self, y: &[f64], weights: &[f64]) -> Option<Profile> {
        let unit_deviance = weights.iter().zip(y).map(|(weight, y)| weight / y).sum();
        Some(Profile { count: weights.iter().sum(), correction: None, unit_deviance })
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        let mean = row.eta.powf(-0.5);
        (row.y - mean).powi(2) / (2.0 * row.y * mean * mean)
    }
}
