//! The criterion, as a score that is linear in the loss at every model size.
//!
//! `n log(loss) + penalty` orders models as `loss * exp(penalty / n)` does, so the search needs
//! no logarithm and no approximation for the true Gaussian criteria.

use super::{CriterionSpec, Design};
use crate::tolerance::{RELATIVE, VALUE_ERROR};

pub struct Criterion {
    /// The score of a model of size `k` is `loss * factor[k] + term[k]`.
    factor: Vec<f64>,
    term: Vec<f64>,
    /// The number of rows, for a criterion in the logarithm of the loss.
    logarithmic: Option<f64>,
    constant: f64,
    pub smallest_loss: f64,
    /// Whether the penalty is the same for every size.
    pub is_flat: bool,
}

impl Criterion {
    pub fn new(spec: &CriterionSpec, rows: usize, design: &Design) -> Self {
        let loss_scale = design.loss_scale;
        let n = rows as f64;
        let base = spec.penalty[usize::from(design.intercept)];
        let added = spec.penalty.iter().map(|penalty| penalty - base);
        let (factor, term, logarithmic, constant) = match spec.dispersion {
            Some(dispersion) => {
                (vec![loss_scale / dispersion; added.len()], added.collect(), None, 0.0)
            }
            None => {
                // No two losses differ by the factor exp(600), so such a size can never win.
                let factor =
                    added.clone().map(|penalty| (penalty / n).clamp(-600.0, 600.0).exp()).collect();
                let term = added
                    .map(|penalty| if penalty <= 600.0 * n { 0.0 } else { f64::INFINITY })
                    .collect();
                (factor, term, Some(n), n * loss_scale.ln())
            }
        };
        Self {
            factor,
            term,
            logarithmic,
            constant: spec.constant + base + constant,
            smallest_loss: if logarithmic.is_some() { design.rounding_loss } else { 0.0 },
            is_flat: spec.penalty.iter().all(|&penalty| penalty == base),
        }
    }

    /// Whether a loss is so small that its logarithm is rounding error.
    pub fn is_perfect(&self, loss: f64) -> bool {
        self.logarithmic.is_some() && loss <= self.smallest_loss
    }

    /// The largest size that has a finite penalty.
    pub fn largest_size(&self) -> usize {
        self.term.iter().rposition(|term| term.is_finite()).unwrap_or(0)
    }

    #[inline]
    pub fn score(&self, loss: f64, size: usize) -> f64 {
        loss.max(self.smallest_loss) * self.factor[size] + self.term[size]
    }

    /// The score of a quadratic model's loss, which may be negative.
    pub fn score_of_estimate(&self, loss: f64, size: usize) -> f64 {
        self.score(loss, size)
            + if self.logarithmic.is_some() { 0.0 } else { loss.min(0.0) * self.factor[size] }
    }

    pub fn value(&self, score: f64) -> f64 {
        self.constant + self.logarithmic.map_or(score, |n| n * score.max(0.0).ln())
    }

    pub fn score_of(&self, value: f64) -> f64 {
        let shifted = value - self.constant;
        self.logarithmic.map_or(shifted, |n| (shifted / n).exp())
    }

    /// For each size, the largest loss whose score is within `cutoff`.
    pub fn loss_limits(&self, cutoff: f64) -> Vec<f64> {
        let limit = |(factor, term): (&f64, &f64)| match (cutoff - term) / factor {
            limit if limit >= self.smallest_loss => limit,
            _ => f64::NEG_INFINITY,
        };
        self.factor.iter().zip(&self.term).map(limit).collect()
    }

    /// The largest error in `loss` that is small enough for the value of a model.
    pub fn accuracy(&self, loss: f64) -> f64 {
        VALUE_ERROR * self.loss_per_unit(loss) + RELATIVE * loss.abs()
    }

    pub fn is_accurate(&self, loss: f64, error: f64) -> bool {
        error <= self.accuracy(loss) || self.is_perfect(loss + error)
    }

    /// The loss that one unit of the criterion is worth, near `loss`.
    pub fn loss_per_unit(&self, loss: f64) -> f64 {
        self.logarithmic.map_or(1.0 / self.factor[0], |n| loss.max(self.smallest_loss) / n)
    }
}
