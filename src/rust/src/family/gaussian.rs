//! The Gaussian family. Its dual is exact without the rooms of a [`RowState`].

use super::{Check, ConicForm, Family, Likelihood, Observation, Profile, RowState};
use crate::conic::Affine;

#[derive(Debug)]
pub struct Identity;

impl Family for Identity {
    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        likelihood.each_row(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, prior, .. }| {
                [prior * 0.5 * (y - eta) * (y - eta), prior * (y - eta), prior, 0.0, 0.0]
            },
        )
    }

    fn is_least_squares(&self) -> bool {
        true
    }

    fn start(&self, row: Observation) -> f64 {
        row.y
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        let ConicForm { program, likelihood, eta, typical } = form;
        let residual = |(i, eta): (usize, Affine)| {
            eta.shifted(-likelihood.y[i]).times((likelihood.prior[i] / typical).sqrt())
        };
        Some(program.sum_of_squares(eta.into_iter().enumerate().map(residual)).times(typical))
    }

    /// The design knows better what a perfect fit is.
    fn profile(&self, y: &[f64], _weights: &[f64]) -> Option<Profile> {
        Some(Profile { count: y.len() as f64, correction: None, unit_deviance: 0.0 })
    }

    fn checked_loss(&self, row: &Check) -> f64 {
        0.5 * (row.y - row.eta - row.tail).powi(2)
    }
}
