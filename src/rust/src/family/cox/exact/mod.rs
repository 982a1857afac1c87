//! The exact method for ties, which is also the conditional logistic likelihood.
//!
//! A set's events are one draw of so many of its rows, with a chance in proportion to the product
//! of their risks. The draw takes or passes each row in turn, and those choices are the splits of a
//! [`Lattice`]. The loss is minus twice the log likelihood itself.

mod checked;
mod draws;
mod lattice;
mod levels;

use self::{draws::Draws, lattice::Lattice};
use super::{common_top, loss_at, row_risks, Flow, RiskSets, Times, WIDEST_GAP};
use crate::family::{Check, Family, Likelihood, Predictors, RowState};
use std::sync::Arc;

/// A split weighs its row's risk against a *rival*: the ratio of the sums over the draws that are
/// left if it passes the row, and if it takes it. Those sums would overflow, and their ratio is of
/// the size of one risk. It is the share that the left child passes, times the right child's two
/// risks together, so nothing is subtracted.
#[derive(Debug)]
pub struct Exact {
    lattice: Arc<Lattice>,
}

impl Exact {
    /// It serves only the `events` that it is made for.
    pub fn new(times: &Times, events: &[f64], weights: &[f64]) -> Self {
        assert!(weights.iter().all(|&weight| weight == 1.0), "the exact method has no weights");
        Self { lattice: Arc::new(Lattice::new(&RiskSets::new(times, events))) }
    }

    /// Puts each split's risk and rival in `sides`, from the rows' risks at the start of `totals`.
    fn risks_near(&self, mut totals: Vec<f64>, sides: &mut [Vec<f64>; 2]) {
        let Lattice { splits, turns, .. } = &*self.lattice;
        let mut passed = vec![1.0; splits.nodes()];
        for (at, (&[left, right], &[row, _])) in splits.children.iter().zip(turns).enumerate() {
            let risk = totals[row as usize];
            let rival = passed[left as usize] * totals[right as usize];
            (sides[0][at], sides[1][at]) = (risk, rival);
            totals[splits.rows + at] = risk + rival;
            passed[splits.rows + at] = rival / (risk + rival);
        }
    }

    /// The same for any predictors. A rival with `k` rows to take is on the scale of the `k`th
    /// highest of the rows left. Returns the half loss that [`WIDEST_GAP`] hides.
    fn risks_apart(&self, eta: &[f64], flow: &mut Flow) -> f64 {
        let (Lattice { splits, turns, .. }, mut hidden) = (&*self.lattice, 0.0);
        // For each node, the scale of its rival and that of its total, each with its multiple.
        let mut nodes: Vec<_> = eta.iter().map(|&eta| [(f64::INFINITY, 1.0), (eta, 1.0)]).collect();
        for (at, (&[left, right], &[row, _])) in splits.children.iter().zip(turns).enumerate() {
            let ([upper, whole], [_, lower]) = (nodes[left as usize], nodes[right as usize]);
            let (own, rival) =
                (eta[row as usize], (upper.0.min(lower.0), upper.1 / whole.1 * lower.1));
            let (gap, smaller) = ((own - rival.0).abs(), usize::from(own > rival.0));
            let mut sides = [1.0, rival.1];
            sides[smaller] *= (-gap.min(WIDEST_GAP)).exp();
            hidden += splits.observed[smaller][at] * (gap - gap.min(WIDEST_GAP));
            (flow.shares[0][at], flow.shares[1][at]) = (sides[0], sides[1]);
            flow.gaps[at] += gap;
            nodes.push([rival, (own.max(rival.0), sides[0] + sides[1])]);
        }
        hidden
    }
}

impl Family for Exact {
    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        let (splits, eta) = (&self.lattice.splits, &eta[..likelihood.rows]);
        let (mut flow, mut half) = (Flow::new(splits.clone()), 0.0);
        flow.gaps[..splits.count()].copy_from_slice(&self.lattice.least_sizes);
        match common_top(eta) {
            Some(top) => {
                self.risks_near(row_risks(splits, top, &likelihood.prior, eta), &mut flow.shares)
            }
            None => half += self.risks_apart(eta, &mut flow),
        }
        let (own, residuals) = flow.share_out();
        let arrived = flow.pushed_down(|at| [splits.sources[at]], |_| [0.0]);
        flow.mass[..splits.count()].copy_from_slice(arrived[splits.rows..].as_flattened());
        flow.fill_rooms(state);
        let draws = Draws::new(self.lattice.clone(), flow, eta);
        state.residual = draws.to_rows(&residuals);
        state.residual.resize(likelihood.y.len(), 0.0);
        state.predictors = Some(Arc::new(draws));
        loss_at(eta, half + own)
    }

    fn is_by_row(&self) -> bool {
        false
    }

    fn groups(&self) -> Option<Vec<Option<usize>>> {
        let mut groups = vec![None; self.lattice.splits.rows];
        for (group, stratum) in self.lattice.strata.iter().enumerate() {
            stratum.rows.iter().for_each(|&row| groups[row] = Some(group));
        }
        Some(groups)
    }

    fn checked_loss(&self, _row: &Check) -> f64 {
        0.0
    }

    fn checked_joint_loss(&self, eta: &[f64], _weights: &[f64]) -> f64 {
        self.lattice.strata.iter().map(|stratum| checked::half_loss(stratum, eta)).sum()
    }
}
