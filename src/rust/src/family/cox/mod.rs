//! Cox's partial likelihood, with Efron's or Breslow's ties. `y` is 1 for a row that ends in an event.
//!
//! Each risk set is a tree of two-way [`Splits`], and its event goes down that tree by the shares
//! of risk on either side. So the loss is a logit's, with a split in place of a row. It differs from
//! minus twice the log likelihood by a constant. The exact method for ties is [`Exact`].

mod checked;
mod classes;
mod exact;
mod flow;
mod risk_sets;
mod splits;
#[cfg(test)]
mod tests;

pub use exact::Exact;
pub use risk_sets::Times;

use self::{classes::Classes, flow::Flow, risk_sets::RiskSets, splits::Splits};
use super::{Check, Family, Likelihood, RowState};
use crate::kernels::{exp_parts, vectorised};
use crate::tolerance::ORDINARY;
use std::sync::Arc;

/// The smaller side of a split is given at least the exponential of minus this of the larger's risk.
const WIDEST_GAP: f64 = 500.0;

/// The largest predictor, if all are near enough to it to share its scale.
fn common_top(eta: &[f64]) -> Option<f64> {
    let widen = |(least, most): (f64, f64), &x: &f64| (least.min(x), most.max(x));
    let (least, most) = eta.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
    (most - least <= ORDINARY).then_some(most)
}

/// The rows' risks on the scale of `top`, with room for the splits' after them.
fn row_risks(splits: &Splits, top: f64, prior: &[f64], eta: &[f64]) -> Vec<f64> {
    let mut risks = vec![0.0; splits.nodes()];
    vectorised(
        #[inline(always)]
        || {
            for ((risk, eta), prior) in risks.iter_mut().zip(eta).zip(prior) {
                *risk = prior * exp_parts(eta - top).0;
            }
        },
    );
    risks
}

/// The passes over the splits can turn a predictor that is no number into a `half` loss that is one.
fn loss_at(eta: &[f64], half: f64) -> f64 {
    if eta.iter().sum::<f64>().is_finite() {
        2.0 * half
    } else {
        f64::NAN
    }
}

#[derive(Debug)]
pub struct Cox {
    sets: RiskSets,
    splits: Arc<Splits>,
    is_efron: bool,
}

impl Cox {
    /// It serves only the `events` and `weights` that it is made for.
    pub fn new(times: &Times, events: &[f64], weights: &[f64], is_efron: bool) -> Self {
        let sets = RiskSets::new(times, events);
        let splits = Arc::new(Splits::new(&sets, weights, is_efron));
        Self { sets, splits, is_efron }
    }

    /// Puts the risk on either side of each split in `sides`, for predictors near `top`.
    fn risks_near(&self, top: f64, prior: &[f64], eta: &[f64], sides: &mut [Vec<f64>; 2]) {
        let (splits, rows) = (&*self.splits, eta.len());
        let mut risks = row_risks(splits, top, prior, eta);
        for (at, (&[left, right], factor)) in
            splits.children.iter().zip(&splits.factors).enumerate()
        {
            let (left, right) = (factor * risks[left as usize], risks[right as usize]);
            (sides[0][at], sides[1][at], risks[rows + at]) = (left, right, left + right);
        }
    }

    /// The same for any predictors, on each split's own scale. Returns the half loss that
    /// [`WIDEST_GAP`] hides.
    fn risks_apart(&self, prior: &[f64], eta: &[f64], flow: &mut Flow) -> f64 {
        let (splits, mut hidden) = (&*self.splits, 0.0);
        let mut risks: Vec<(f64, f64)> = eta.iter().copied().zip(prior.iter().copied()).collect();
        for (at, (children, factor)) in splits.children.iter().zip(&splits.factors).enumerate() {
            let [left, right] = children.map(|child| risks[child as usize]);
            let (gap, lower) = ((left.0 - right.0).abs(), usize::from(left.0 > right.0));
            let mut own = [factor * left.1, right.1];
            own[lower] *= (-gap.min(WIDEST_GAP)).exp();
            hidden += splits.observed[lower][at] * (gap - gap.min(WIDEST_GAP));
            (flow.shares[0][at], flow.shares[1][at], flow.gaps[at]) = (own[0], own[1], gap);
            risks.push((left.0.max(right.0), own[0] + own[1]));
        }
        hidden
    }
}

impl Family for Cox {
    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        let (splits, rows) = (&*self.splits, likelihood.rows);
        let (eta, mut flow) = (&eta[..rows], Flow::new(self.splits.clone()));
        let mut half = 0.0;
        match common_top(eta) {
            Some(top) => self.risks_near(top, &likelihood.prior, eta, &mut flow.shares),
            None => half += self.risks_apart(&likelihood.prior, eta, &mut flow),
        }
        let (own, residuals) = flow.share_out();
        let arrived = flow.pushed_down(|at| [splits.sources[at], 0.0], |at| [0.0, residuals[at]]);
        state.residual.clear();
        state.residual.extend(arrived[..rows].iter().map(|own| own[1]));
        state.residual.resize(likelihood.y.len(), 0.0);
        flow.mass.iter_mut().zip(&arrived[rows..]).for_each(|(mass, own)| *mass = own[0]);
        flow.fill_rooms(state);
        state.predictors = Some(Arc::new(flow));
        loss_at(eta, half + own)
    }

    fn is_by_row(&self) -> bool {
        false
    }

    fn groups(&self) -> Option<Vec<Option<usize>>> {
        Some((0..self.splits.rows).map(|row| self.sets.group_of(row)).collect())
    }

    fn checked_loss(&self, _row: &Check) -> f64 {
        0.0
    }

    fn checked_joint_loss(&self, eta: &[f64], weights: &[f64]) -> f64 {
        checked::half_loss(&self.sets, self.is_efron, eta, weights)
    }
}
