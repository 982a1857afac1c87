//! A Newton step as a point of the likelihood's dual.
//!
//! The step changes the residuals `r` by `-c`, after which they are orthogonal to the columns. So
//!
//! ```text
//! least loss  >=  loss - 2 sum of B(c),
//! ```
//!
//! where `B` is a row's divergence, which [`RowState`] bounds.

use super::Jacobian;
use crate::family::RowState;
use crate::kernels::{dot, vectorised, PADDING};
use crate::linalg::{Cholesky, Columns, Factor};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::GAP_ERROR;
use std::borrow::Cow;

/// The weights of a Newton step, with the step that they give.
#[derive(Clone)]
pub struct Metric {
    pub weight: Vec<f64>,
    pub hessian: Cholesky,
    pub step: Vec<f64>,
    /// The step's change to the predictors that have the weights.
    pub moved: Vec<f64>,
    /// What the multipliers of the constraints take from a dual value.
    pub constraint_cost: f64,
    /// Whether dual values can be had from it.
    pub has_dual: bool,
    /// The error in a dual value, for each unit of length of a vector solved with the Hessian.
    pub step_error: f64,
}

/// An upper bound on `2 KL / (share² count)` when a count loses `share` of itself, up to all.
#[inline(always)]
pub(super) fn inflation(share: f64) -> f64 {
    // The last term stands for all the rest of the series.
    let terms = [2.0 / 7.0, 1.0 / 21.0, 1.0 / 15.0, 0.1, 1.0 / 6.0, 1.0 / 3.0, 1.0];
    terms.into_iter().fold(0.0, |sum, term| sum * share + term)
}

/// The same when it gains that share.
#[inline(always)]
pub(super) fn deflation(share: f64) -> f64 {
    let share = if share < 1.0 { share } else { 1.0 };
    1.0 - share * (1.0 / 3.0 - share * (1.0 / 6.0 - share * 0.06))
}

/// An upper bound on twice the divergence of the rows, when their predictors move by `moved` to
/// first order under `weight`.
pub(super) fn divergence(rows: &RowState, weight: &[f64], moved: &[f64]) -> f64 {
    let [below, above] = rows.rooms(&rows.masses_after(weight, moved));
    vectorised(
        #[inline(always)]
        || {
            let mut totals = [0.0; PADDING];
            let chunks = [weight, moved, &below, &above].map(|v| v.chunks_exact(PADDING));
            let [weight, moved, below, above] = chunks;
            let chunks = weight.zip(moved).zip(below.zip(above)).enumerate();
            for (chunk, ((weight, moved), (below, above))) in chunks {
                let [lower, upper] = rows.scales(chunk * PADDING);
                for lane in 0..PADDING {
                    let change = weight[lane] * moved[lane];
                    let (below, above) = ((below[lane], lower[lane]), (above[lane], upper[lane]));
                    let (giving, taking) =
                        if change < 0.0 { (below, above) } else { (above, below) };
                    let (lost, gained) = (change.abs() / giving.0, change.abs() / taking.0);
                    let cost =
                        change.abs() * (inflation(lost) * lost * giving.1 + gained * taking.1);
                    totals[lane] += if lost <= 1.0 { cost } else { f64::INFINITY };
                }
            }
            totals.iter().sum()
        },
    )
}

impl Metric {
    /// The step's change to the linear predictor.
    pub fn moved_rows(&self, data: &Columns, rows: &RowState) -> Cow<'_, [f64]> {
        rows.predictors
            .as_ref()
            .map_or(Cow::Borrowed(&self.moved), |_| data.times(&self.step).into())
    }

    pub fn step_curvature(&self) -> f64 {
        let weighted: Vec<f64> =
            self.weight.iter().zip(&self.moved).map(|(w, moved)| w * moved).collect();
        dot(&weighted, &self.moved)
    }

    /// The dual value of the step itself, or minus infinity if it leaves the domain.
    pub fn bound(&self, is_quadratic: bool, loss: f64, rows: &RowState) -> f64 {
        let gap = match (self.has_dual, is_quadratic) {
            (false, _) => f64::INFINITY,
            (true, true) => self.step_curvature(),
            _ => divergence(rows, &self.weight, &self.moved),
        };
        // Far from the optimum, the difference is one of large numbers.
        loss - (1.0 + GAP_ERROR) * (gap + self.constraint_cost.abs())
    }

    /// Whether the step leaves every row half of its room, so that others can start from it.
    pub fn leaves_room(&self, rows: &RowState) -> bool {
        let twice: Vec<f64> = self.moved.iter().map(|moved| 2.0 * moved).collect();
        let [below, above] = rows.rooms(&rows.masses_after(&self.weight, &twice));
        let changes = self.weight.iter().zip(&twice).map(|(weight, moved)| weight * moved);
        changes
            .zip(below.iter().zip(&above[..]))
            .all(|(change, (&below, &above))| -below <= change && change <= above)
    }

    /// The same step under other weights, which lets rows with little room move less.
    pub fn reweighted(
        &self,
        data: &Jacobian,
        weight: Vec<f64>,
        monitor: &Monitor,
    ) -> Result<Option<Self>, Stopped> {
        let Some(hessian) = Cholesky::new(data.gram(&weight, monitor)?) else {
            return Ok(None);
        };
        let change: Vec<f64> =
            self.weight.iter().zip(&self.moved).map(|(w, moved)| w * moved).collect();
        let step = hessian.solve(&data.inner_products(&change));
        let moved = data.times(&step);
        Ok(Some(Self { weight, hessian, step, moved, ..*self }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_polynomials_lie_above_the_divergence() {
        let exact = |gain: f64| 2.0 * ((1.0 + gain) * gain.ln_1p() - gain) / (gain * gain);
        for share in (1..1000).map(|step| f64::from(step) / 1000.0) {
            assert!(exact(-share) <= inflation(share) + 1e-12, "{share}");
            assert!(exact(3.0 * share) <= deflation(3.0 * share), "{share}");
        }
    }
}
