//! Rows that are nearly certain, and the proof that a fit has converged in spite of them.
//!
//! Such a row has almost no weight, but with enough leverage it holds all the curvature along some
//! direction. A Newton step then predicts no gain while much is left. So a small gain proves
//! nothing. The residuals after the step do, if each row can have its own: they are orthogonal to
//! the columns, so they are a point of the dual.

use super::dual::divergence;
use crate::family::{Likelihood, Predictors, RowState};
use crate::kernels::vectorised;
use crate::tolerance::{
    GAP_ERROR, LEEWAY, NEGLIGIBLE, ORDINARY, PREDICTOR_RANGE, ROUNDING, WEIGHT_FLOOR,
};

/// Fading further would let rounding move a separated row without limit.
const MOST_FADING: f64 = 1e8;

pub struct Certainty<'a> {
    pub likelihood: &'a Likelihood,
    /// The rows that are not ordinary, in order, each with its leverage.
    pub far_rows: &'a [(usize, f64)],
}

impl Certainty<'_> {
    /// The weights for a step from `eta`. Also adds the leeway to `state`. Both fade with a row's
    /// predictor and its leverage, since their error is multiplied by those.
    pub fn soften(&self, state: &mut RowState, eta: &[f64], unit: f64) -> Vec<f64> {
        let likelihood = self.likelihood;
        let mut floored = state.weight.clone();
        if likelihood.family.is_least_squares() {
            return floored;
        }
        let map = state.predictors.as_deref();
        let (eta, count) = map.map_or((eta, likelihood.rows), |own| (own.sizes(), own.count()));
        let mapped = map.filter(|_| !self.far_rows.is_empty()).map(|own| self.far_predictors(own));
        let fading = |eta: f64| 1.0 + eta * eta * (1.0 / (ORDINARY * ORDINARY));
        let leeway = unit * LEEWAY / count.max(1000) as f64;
        let floor = unit * WEIGHT_FLOOR;
        let far = |&(i, leverage): &(usize, f64)| {
            let share = leeway / fading(eta[i]).max(leverage);
            let least = floor / fading(eta[i]).min(MOST_FADING).max(leverage * leverage);
            (i, state.weight[i].max(least), state.below[i] + share, state.above[i] + share)
        };
        let far: Vec<_> = mapped.as_deref().unwrap_or(self.far_rows).iter().map(far).collect();
        vectorised(
            #[inline(always)]
            || {
                let rooms = state.below.iter_mut().zip(&mut state.above);
                for ((weight, &eta), (below, above)) in floored.iter_mut().zip(eta).zip(rooms) {
                    let left = 1.0 / fading(eta);
                    let least =
                        floor * if left > 1.0 / MOST_FADING { left } else { 1.0 / MOST_FADING };
                    *weight = if *weight > least { *weight } else { least };
                    *below += leeway * left;
                    *above += leeway * left;
                }
            },
        );
        for (i, weight, below, above) in far {
            (floored[i], state.below[i], state.above[i]) = (weight, below, above);
        }
        floored[count..].fill(0.0);
        if let Some(map) = state.predictors.as_ref().and_then(|own| own.under(&floored)) {
            state.predictors = Some(map);
        }
        floored
    }

    fn far_predictors(&self, map: &dyn Predictors) -> Vec<(usize, f64)> {
        let mut leverages = vec![0.0; self.likelihood.rows];
        self.far_rows.iter().for_each(|&(i, leverage)| leverages[i] = leverage);
        map.leverages(&leverages).into_iter().enumerate().filter(|own| own.1 > 1.0).collect()
    }

    /// An upper bound on the duality gap of the residuals `residual - weight * moved`, for any
    /// convex loss. A row's residual is monotone in its predictor, so if it has passed the new one
    /// by twice the step, the row's gap is at most the product of the two changes. What it falls
    /// short by is charged for over the whole range of its predictor. That range is an assumption,
    /// so the gap is infinite if the charge is above what is `tolerated`. Other predictors have no
    /// loss of their own, so theirs is their divergence.
    pub fn gap(
        &self,
        eta: &[f64],
        state: &RowState,
        weight: &[f64],
        moved: &[f64],
        tolerated: f64,
    ) -> f64 {
        if state.predictors.is_some() {
            return (1.0 + GAP_ERROR) * divergence(state, weight, moved);
        }
        let beyond: Vec<f64> = eta.iter().zip(moved).map(|(eta, step)| eta + 2.0 * step).collect();
        let mut probe = RowState::default();
        self.likelihood.evaluate(&beyond, &mut probe);
        // Constraints can hold the predictors far from where the data would have them.
        let is_pulling =
            |&i: &usize| state.residual[i].abs() > NEGLIGIBLE * self.likelihood.prior[i];
        let farthest = (0..self.likelihood.rows)
            .filter(is_pulling)
            .fold(1.0, |most, i| eta[i].abs().max(most));
        let ordinary_range = PREDICTOR_RANGE * (farthest / ORDINARY).max(1.0);
        let mut far = self.far_rows.iter().peekable();
        let row = |i: usize| {
            let leverage = far.next_if(|row| row.0 == i).map_or(1.0, |row| row.1);
            let (change, residual) = ((weight[i] * moved[i]).abs(), state.residual[i]);
            let noise = ROUNDING * (residual.abs() + state.weight[i] * (1.0 + eta[i].abs()));
            let shortfall = (change - noise - (residual - probe.residual[i]).abs()).max(0.0);
            let range = (ordinary_range * leverage).max(eta[i].abs());
            (4.0 * change * moved[i].abs(), 2.0 * shortfall * range)
        };
        let add = |sum: (f64, f64), row: (f64, f64)| (sum.0 + row.0, sum.1 + row.1);
        let (gap, charge) = (0..self.likelihood.rows).map(row).fold((0.0, 0.0), add);
        if charge <= tolerated {
            gap + charge
        } else {
            f64::INFINITY
        }
    }
}
