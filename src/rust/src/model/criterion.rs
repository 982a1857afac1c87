//! The criterion, as a score that needs no logarithm.
//!
//! `n log(loss) + penalty` orders models as `loss * exp(penalty / n)` does. So the score is linear
//! in the loss at every size, also where each model has its own dispersion. If the family's
//! [`Profile`] has a correction, the loss is first multiplied by its exponential.

use super::{Design, Spec};
use crate::family::Profile;
use crate::tolerance::{PERFECT_MEAN, RELATIVE, ROUNDING, VALUE_ERROR};

/// No two losses differ by the exponential of this, so a size that costs more can never win.
const LARGEST_LOG_RATIO: f64 = 600.0;

pub struct Criterion {
    /// The score of a model of size `k` is `loss * factor[k] + term[k]`.
    factor: Vec<f64>,
    term: Vec<f64>,
    /// For a criterion in the logarithm of the loss.
    profile: Option<Profile>,
    is_corrected: bool,
    loss_scale: f64,
    constant: f64,
    pub smallest_loss: f64,
    /// Whether the penalty is the same for every size.
    pub is_flat: bool,
}

impl Criterion {
    pub fn new(spec: &Spec, design: &Design) -> Self {
        let (loss_scale, penalty) = (design.loss_scale, &spec.criterion.penalty);
        let base = penalty[usize::from(design.intercept)];
        let added = penalty.iter().map(|penalty| penalty - base);
        let profile = spec.profile();
        let mut criterion = Self {
            factor: vec![loss_scale / spec.criterion.dispersion.unwrap_or(1.0); added.len()],
            term: added.clone().collect(),
            profile,
            is_corrected: profile.is_some_and(|own| own.correction.is_some()),
            loss_scale,
            constant: spec.criterion.constant + base,
            smallest_loss: 0.0,
            is_flat: penalty.iter().all(|&penalty| penalty == base),
        };
        if let Some(Profile { count, unit_deviance, .. }) = criterion.profile {
            for (size, log_ratio) in added.map(|penalty| penalty / count).enumerate() {
                criterion.factor[size] =
                    log_ratio.clamp(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO).exp();
                criterion.term[size] =
                    if log_ratio <= LARGEST_LOG_RATIO { 0.0 } else { f64::INFINITY };
            }
            criterion.constant += count * loss_scale.ln();
            criterion.smallest_loss = match spec.family.is_least_squares() {
                true => design.rounding_loss,
                false => PERFECT_MEAN.powi(2) * unit_deviance / loss_scale,
            };
        }
        criterion
    }

    /// Whether a loss is so small that its logarithm is rounding error.
    pub fn is_perfect(&self, loss: f64) -> bool {
        self.profile.is_some() && loss <= self.smallest_loss
    }

    /// The largest size that has a finite penalty.
    pub fn largest_size(&self) -> usize {
        self.term.iter().rposition(|term| term.is_finite()).unwrap_or(0)
    }

    /// The profile's correction at `loss` with its slope, if it has one.
    fn correction(&self, loss: f64) -> Option<[f64; 2]> {
        let Profile { count, correction, .. } = self.profile?;
        correction.filter(|_| loss.is_finite()).map(|own| own(loss * self.loss_scale / count))
    }

    /// Kept out of line, as least squares scores every size of every node.
    #[cold]
    fn corrected(&self, loss: f64) -> f64 {
        self.correction(loss).map_or(loss, |own| loss * own[0].exp())
    }

    #[inline]
    pub fn score(&self, loss: f64, size: usize) -> f64 {
        let loss = loss.max(self.smallest_loss);
        (if self.is_corrected { self.corrected(loss) } else { loss }) * self.factor[size]
            + self.term[size]
    }

    /// The score of a quadratic model's loss, which may be negative.
    pub fn score_of_estimate(&self, loss: f64, size: usize) -> f64 {
        self.score(loss, size)
            + if self.profile.is_some() { 0.0 } else { loss.min(0.0) * self.factor[size] }
    }

    pub fn value(&self, score: f64) -> f64 {
        self.constant + self.profile.map_or(score, |own| own.count * score.max(0.0).ln())
    }

    pub fn score_of(&self, value: f64) -> f64 {
        let shifted = value - self.constant;
        self.profile.map_or(shifted, |own| (shifted / own.count).exp())
    }

    /// The largest loss whose score at `size` is within `cutoff`.
    pub fn loss_limit(&self, cutoff: f64, size: usize) -> f64 {
        let corrected = (cutoff - self.term[size]) / self.factor[size];
        let mut limit = corrected;
        // Newton's method in the logarithms, where the corrected loss is convex, comes from above.
        while let Some([value, slope]) =
            (limit >= self.smallest_loss).then(|| self.correction(limit)).flatten()
        {
            let step = ((limit / corrected).ln() + value) / (1.0 + slope);
            if step.is_nan() || step <= ROUNDING {
                break;
            }
            limit *= (-step).exp();
        }
        if limit >= self.smallest_loss {
            limit
        } else {
            f64::NEG_INFINITY
        }
    }

    /// That limit for each size.
    pub fn loss_limits(&self, cutoff: f64) -> Vec<f64> {
        (0..self.factor.len()).map(|size| self.loss_limit(cutoff, size)).collect()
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
        let Some(profile) = self.profile else { return 1.0 / self.factor[0] };
        let loss = loss.max(self.smallest_loss);
        loss / profile.count / self.correction(loss).map_or(1.0, |own| 1.0 + own[1])
    }
}
