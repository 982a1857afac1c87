//! The negative binomial family with the log link, and a theta that is known or estimated.

use super::binomial::{checked_excess, checked_softplus, note_heavy_rows, Logit};
use super::jet::{at_least, at_most, choose};
use super::poisson::{self, checked_count};
use super::{Check, ConicForm, Family, Knot, Likelihood, Observation, RowState, Shape};
use crate::conic::Affine;
use crate::kernels::{dot, exp_parts, ln, ln_1p, stirling_error, sum, vectorised};
use std::sync::Arc;

/// Within this of 0, `x - log(1 + x)` is taken from its series.
const SERIES_RANGE: f64 = 1e-3;

/// With `None`, theta is estimated. Infinity gives the Poisson limit.
pub fn with_theta(theta: Option<f64>) -> Arc<dyn Family> {
    match theta {
        Some(f64::INFINITY) => Arc::new(poisson::Log),
        _ => Arc::new(Log { theta }),
    }
}

/// `y` successes in `y + theta` trials, with the log odds `eta - log(theta)`, have this deviance.
#[derive(Debug)]
struct Log {
    theta: Option<f64>,
}

impl Family for Log {
    /// Separation does not depend on theta, so where that is estimated any value will do here.
    fn prepare(&self, likelihood: &mut Likelihood) {
        let theta = self.theta.unwrap_or(1.0);
        let (shift, Likelihood { y, prior, offset, anchor, extra, .. }) =
            (theta.ln(), &mut *likelihood);
        offset.iter_mut().for_each(|offset| *offset -= shift);
        let rows = y.iter_mut().zip(prior).zip(anchor.iter_mut().zip(extra));
        vectorised(
            #[inline(always)]
            || {
                for ((y, prior), (anchor, extra)) in rows {
                    let (count, trials) = (*y, *y + theta);
                    // For a large count, the share of failures has digits that `1 - y` would lack.
                    (*y, *extra, *prior) = (count / trials, theta / trials, *prior * trials);
                    let surprise = ln_1p(theta / choose(count > 0.0, count, theta));
                    *anchor = *y * surprise + *extra * ln_1p(count / theta);
                }
            },
        );
        note_heavy_rows(likelihood);
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        Logit.evaluate(likelihood, eta, state)
    }

    fn start(&self, row: Observation) -> f64 {
        ((row.y + 0.1 * row.extra / self.theta.unwrap_or(1.0)) / row.extra).ln()
    }

    fn free_direction(&self, y: f64) -> f64 {
        -f64::from(y == 0.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        Logit.conic_deviance(form)
    }

    fn shape(&self, y: &[f64], weights: &[f64], offset: &[f64]) -> Option<Box<dyn Shape>> {
        self.theta.is_none().then(|| Box::new(Counts::new(y, weights, offset)) as Box<dyn Shape>)
    }

    fn checked_loss(&self, &Check { y, eta, theta: estimate, .. }: &Check) -> f64 {
        let theta = self.theta.or(estimate).unwrap_or(f64::NAN);
        if theta == f64::INFINITY {
            return checked_count(y, eta);
        }
        let (odds, spread) = (eta - theta.ln(), (y / theta).ln_1p());
        let (success, failure) =
            (checked_softplus(-odds) - (theta / y).ln_1p(), checked_softplus(odds) - spread);
        let deviance = if y > 0.0 {
            y * checked_excess(success) + theta * checked_excess(failure)
        } else {
            theta * failure
        };
        let saturated = || 0.5 * spread + stirling_error(theta)[0] - stirling_error(theta + y)[0];
        deviance + estimate.map_or(0.0, |_| saturated())
    }
}

/// A row's deviance is twice the integral, from its mean to `y`, of
/// `(y - t) theta / (t (theta + t))`, which is concave in theta.
struct Counts {
    y: Vec<f64>,
    weights: Vec<f64>,
    offset: Vec<f64>,
    /// Each positive count once, in order, with its total weight.
    distinct: Vec<(f64, f64)>,
    scales: [f64; 2],
}

impl Counts {
    fn new(y: &[f64], weights: &[f64], offset: &[f64]) -> Self {
        let mut rows: Vec<(f64, f64)> = y.iter().copied().zip(weights.iter().copied()).collect();
        rows.retain(|row| row.0 > 0.0);
        rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let merge = |same: &[(f64, f64)]| (same[0].0, same.iter().map(|row| row.1).sum());
        let distinct = rows.chunk_by(|a, b| a.0 == b.0).map(merge).collect();
        let scales = [sum(weights), dot(y, weights) / sum(weights)];
        Self { y: y.to_vec(), weights: weights.to_vec(), offset: offset.to_vec(), distinct, scales }
    }
}

impl Shape for Counts {
    fn likelihood(&self, Knot { theta, constant }: Knot) -> Likelihood {
        let at = |theta: f64, weights: &[f64]| {
            Likelihood::new(&with_theta(Some(theta)), &self.y, weights, &self.offset)
        };
        let own =
            if theta > 0.0 { at(theta, &self.weights) } else { at(1.0, &vec![0.0; self.y.len()]) };
        Likelihood { constant, ..own }
    }

    /// It is `2 (G(theta) - G(theta + y))` for each row, where `G(x) = log Gamma(x) - x log x + x`.
    /// The second derivative of `G` is positive and falls, so this is convex.
    fn saturated(&self, theta: f64) -> [f64; 2] {
        let own = stirling_error(theta);
        let add = |[value, slope]: [f64; 2], &(y, weight): &(f64, f64)| {
            let other = stirling_error(theta + y);
            [
                value + weight * ((y / theta).ln_1p() + 2.0 * (own[0] - other[0])),
                slope + weight * (2.0 * (own[1] - other[1]) - y / theta / (theta + y)),
            ]
        };
        self.distinct.iter().fold([0.0; 2], add)
    }

    fn slope(&self, theta: f64, eta: &[f64]) -> f64 {
        let mut parts = self.y.clone();
        if theta == f64::INFINITY {
            parts.iter_mut().zip(eta).for_each(|(y, eta)| *y -= (*y - eta.exp()).powi(2));
            return dot(&parts, &self.weights);
        }
        vectorised(
            #[inline(always)]
            || {
                for (part, &eta) in parts.iter_mut().zip(eta) {
                    let (within, count) = (at_most(at_least(eta, -600.0), 600.0), *part / theta);
                    let (mean, _) = exp_parts(within);
                    let x = (count - mean) / (1.0 + mean);
                    let series = x * x * (0.5 - x * (1.0 / 3.0 - x * (0.25 - 0.2 * x)));
                    let whole = x - ln((1.0 + count) / (1.0 + mean)) + at_least(eta - within, 0.0);
                    *part = choose(x.abs() < SERIES_RANGE, series, whole);
                }
            },
        );
        -theta * theta * (self.saturated(theta)[1] + 2.0 * dot(&parts, &self.weights))
    }

    /// Within the level, no mean is above some `T`. The deviance is then concave in
    /// `s = T / (theta + T)` too, and the saturated loss is at least `s sum(y) / T`.
    fn tail(&self, theta: f64, level: f64) -> f64 {
        let largest = self.distinct.last().map_or(0.0, |row| row.0);
        let lightest = self.weights.iter().fold(f64::INFINITY, |least, &weight| least.min(weight));
        let ceiling = 4.0 * largest + 2.0 * level / lightest;
        let spread = ((ceiling - largest) / (theta + largest)).ln_1p();
        let deviance = 2.0 * ((largest + theta) * spread + largest * (largest / ceiling).ln());
        choose(
            lightest * deviance > level,
            self.scales[0] * self.scales[1] / (theta + ceiling),
            0.0,
        )
    }

    fn scales(&self) -> [f64; 2] {
        self.scales
    }
}
