//! A family with its data, and the pass over the rows that most families share.

use super::jet::Jet;
use super::{Family, Masses, Predictors};
use crate::conic::{Affine, Program};
use crate::kernels::{axpy, larger, sum, vectorised, PADDING};
use crate::linalg::Columns;
use crate::tolerance::DOMAIN_EDGE;
use std::borrow::Cow;
use std::sync::Arc;

/// Everything about the rows at one linear predictor. Padding rows have no weight.
///
/// Changing a row's residual by `-c` costs the dual at most
/// `scales[0] * KL(below + c, below) + scales[1] * KL(above - c, above)`, where
/// `KL(m, n) = m log(m / n) - m + n`. For the logit that is exact, with both scales 1, and
/// `below` and `above` are the fitted successes and failures.
///
/// With `predictors`, all but the residuals are over those.
#[derive(Clone, Debug, Default)]
pub struct RowState {
    /// Minus half the first derivative of the deviance.
    pub residual: Vec<f64>,
    /// Half its second derivative.
    pub weight: Vec<f64>,
    pub below: Vec<f64>,
    pub above: Vec<f64>,
    pub predictors: Option<Arc<dyn Predictors>>,
    /// Empty if they are all 1.
    scales: [Vec<f64>; 2],
    losses: Vec<f64>,
}

impl RowState {
    /// The losses, and all else in the order of [`Jet::parts`].
    pub(super) fn parts(&mut self) -> [&mut Vec<f64>; 7] {
        let Self { residual, weight, below, above, scales: [first, second], losses, .. } = self;
        [losses, residual, weight, below, above, first, second]
    }

    pub fn masses(&self) -> Option<&dyn Masses> {
        self.predictors.as_ref()?.masses()
    }

    /// `weight`, with no more for a [dear](Predictors::dear) predictor than its rooms have. `None` if
    /// there is no such predictor.
    pub fn spared(&self, weight: &[f64]) -> Option<Vec<f64>> {
        let dear = self.predictors.as_ref().map(|own| own.dear()).filter(|own| !own.is_empty())?;
        let mut spared = weight.to_vec();
        for at in dear {
            let cost = self.scales[0][at] / self.below[at] + self.scales[1][at] / self.above[at];
            spared[at] = weight[at].min(1.0 / cost);
        }
        Some(spared)
    }

    /// The masses after the changes `weight * moved`, if there are any.
    pub fn masses_after(&self, weight: &[f64], moved: &[f64]) -> Vec<f64> {
        let Some(own) = self.masses() else { return Vec::new() };
        let mut masses = own.gains(weight, moved);
        axpy(&mut masses, 1.0, own.parts().0);
        masses
    }

    /// `below` and `above` under those `masses`. One that is negative is within the leeway above it.
    pub fn rooms(&self, masses: &[f64]) -> [Cow<'_, [f64]>; 2] {
        let rooms = [&self.below, &self.above];
        let Some((old, shares)) = self.masses().map(Masses::parts) else {
            return rooms.map(|own| Cow::Borrowed(&own[..]));
        };
        [0, 1].map(|side| {
            let parts = rooms[side].iter().zip(&shares[side]).zip(masses.iter().zip(old));
            let room = |((room, share), (&new, old)): ((&f64, &f64), (&f64, &f64))| {
                larger(room - share * old, f64::MIN_POSITIVE) + share * larger(new, 0.0)
            };
            parts.map(room).collect()
        })
    }

    /// The scales of the rows from `first`, which is a multiple of their number.
    #[inline(always)]
    pub fn scales(&self, first: usize) -> [&[f64; PADDING]; 2] {
        let from = |side: usize| self.scales[side].get(first..).and_then(<[f64]>::first_chunk);
        [from(0).unwrap_or(&[1.0; PADDING]), from(1).unwrap_or(&[1.0; PADDING])]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub y: f64,
    pub prior: f64,
    pub anchor: f64,
    pub extra: f64,
}

#[derive(Clone, Debug)]
pub struct Likelihood {
    pub family: Arc<dyn Family>,
    pub rows: usize,
    /// These are padded, with zero weight.
    pub y: Vec<f64>,
    pub prior: Vec<f64>,
    pub offset: Vec<f64>,
    /// Two numbers for each row that the family has worked out in advance, such as `log y`.
    pub(super) anchor: Vec<f64>,
    pub(super) extra: Vec<f64>,
    /// The caller's predictor and deviance are these multiples of the ones here.
    pub predictor_scale: f64,
    pub loss_scale: f64,
    /// The loss is the deviance plus this.
    pub constant: f64,
    /// Whether the rows weigh so much that their loss must be taken in a form that does not cancel.
    pub(super) is_heavy: bool,
    /// Whether any row has a limited [`Family::calm_range`].
    pub is_steep: bool,
}

impl Likelihood {
    pub fn new(family: &Arc<dyn Family>, y: &[f64], prior: &[f64], offset: &[f64]) -> Self {
        let length = y.len().next_multiple_of(PADDING);
        let pad = |values: &[f64]| {
            let mut padded = Vec::with_capacity(length);
            padded.extend_from_slice(values);
            padded.resize(length, 0.0);
            padded
        };
        let mut likelihood = Self {
            family: family.clone(),
            rows: y.len(),
            y: pad(y),
            prior: pad(prior),
            offset: pad(offset),
            anchor: pad(&[]),
            extra: pad(&[]),
            predictor_scale: 1.0,
            loss_scale: 1.0,
            constant: 0.0,
            is_heavy: false,
            is_steep: false,
        };
        family.prepare(&mut likelihood);
        let is_limited =
            |i: usize| family.calm_range(likelihood.row(i)) != (f64::NEG_INFINITY, f64::INFINITY);
        likelihood.is_steep = (0..likelihood.rows).any(is_limited);
        likelihood
    }

    pub fn row(&self, i: usize) -> Observation {
        let (y, prior, anchor, extra) = (self.y[i], self.prior[i], self.anchor[i], self.extra[i]);
        Observation { y, prior, anchor, extra }
    }

    pub(super) fn set_anchors(&mut self, anchor: impl Fn(f64) -> f64) {
        self.anchor.iter_mut().zip(&self.y).for_each(|(own, &y)| *own = anchor(y));
    }

    pub(super) fn mean_response(&self) -> f64 {
        self.y.iter().zip(&self.prior).map(|(y, prior)| y * prior).sum::<f64>() / sum(&self.prior)
    }

    /// For the link `mean^power`: divides the response by about its mean, so that the predictor
    /// is near 1 in any units. Returns the divisor, which as a power of 2 costs no digit.
    pub(super) fn rescale(&mut self, power: i32) -> f64 {
        let unit = self.mean_response().log2().round().exp2();
        self.predictor_scale = unit.powi(power);
        self.y.iter_mut().for_each(|y| *y /= unit);
        self.offset.iter_mut().for_each(|offset| *offset /= self.predictor_scale);
        unit
    }

    pub fn predictor(&self, data: &Columns, point: &[f64]) -> Vec<f64> {
        let mut eta = data.times(point);
        axpy(&mut eta, 1.0, &self.offset);
        eta
    }

    /// Fills `state` and returns the loss.
    pub fn evaluate(&self, eta: &[f64], state: &mut RowState) -> f64 {
        self.constant + self.family.evaluate(self, eta, state)
    }

    /// The predictor from which a fit starts if nothing better is known.
    pub fn start(&self) -> Vec<f64> {
        let mut eta: Vec<f64> = (0..self.rows).map(|i| self.family.start(self.row(i))).collect();
        eta.resize(self.y.len(), 0.0);
        eta
    }

    pub fn has_pole(&self, row: usize) -> bool {
        self.family.has_pole(self.y[row])
    }

    pub fn touches_pole(&self, eta: &[f64]) -> bool {
        let touches =
            |sign: f64| (0..self.rows).any(|i| sign * eta[i] > -DOMAIN_EDGE && self.has_pole(i));
        self.family.domain_sign().is_some_and(touches)
    }

    /// For each row, the direction in which its predictor can go to infinity at no cost, or 0.
    pub fn free_directions(&self) -> Vec<f64> {
        self.y[..self.rows].iter().map(|&y| self.family.free_direction(y)).collect()
    }

    /// Where the row's predictor may start: clear of a pole by a share of `near`, and calm.
    pub fn start_range(&self, row: usize, near: f64) -> (f64, f64) {
        match self.family.domain_sign().filter(|_| self.has_pole(row)) {
            Some(sign) if sign > 0.0 => (f64::NEG_INFINITY, near / 100.0),
            Some(_) => (near / 100.0, f64::INFINITY),
            None => self.family.calm_range(self.row(row)),
        }
    }

    /// The deviance of a sum over rows. `row` gives half of its own, the residual, the weight,
    /// `below` and `above`, and then the scales unless they are 1. It must have no branch that the
    /// compiler cannot turn into a choice of values, or the pass is not vectorised.
    #[inline(always)]
    pub(super) fn each_row<const PARTS: usize>(
        &self,
        eta: &[f64],
        state: &mut RowState,
        row: impl Fn(f64, Observation) -> [f64; PARTS],
    ) -> f64 {
        let mut outputs = state.parts();
        for (part, values) in outputs.iter_mut().enumerate() {
            values.resize(if part < PARTS { self.y.len() } else { 0 }, 0.0);
        }
        let inputs = [eta, &self.y, &self.prior, &self.anchor, &self.extra];
        vectorised(
            #[inline(always)]
            || {
                // Chunks that are made outside have no known length here, and are not vectorised.
                let [eta, y, prior, anchor, extra] = inputs;
                let each = |values| <[f64]>::chunks_exact(values, PADDING);
                let rows = each(eta).zip(each(y).zip(each(prior)));
                let chunks = rows.zip(each(anchor).zip(each(extra))).enumerate();
                for (chunk, ((eta, (y, prior)), (anchor, extra))) in chunks {
                    // Local arrays tell the compiler that the outputs do not overlap the inputs.
                    let mut local = [[0.0; PADDING]; PARTS];
                    for i in 0..PADDING {
                        let (y, prior, anchor, extra) = (y[i], prior[i], anchor[i], extra[i]);
                        let values = row(eta[i], Observation { y, prior, anchor, extra });
                        local.iter_mut().zip(values).for_each(|(out, value)| out[i] = value);
                    }
                    for (output, values) in outputs.iter_mut().zip(&local) {
                        output[chunk * PADDING..][..PADDING].copy_from_slice(values);
                    }
                }
            },
        );
        2.0 * sum(outputs[0])
    }

    /// The same from the [`Jet`] of a row of weight 1.
    #[inline(always)]
    pub(super) fn each_jet(
        &self,
        eta: &[f64],
        state: &mut RowState,
        jet: impl Fn(f64, Observation) -> Jet,
    ) -> f64 {
        self.each_row(
            eta,
            state,
            #[inline(always)]
            |eta, row| jet(eta, row).times(row.prior).parts(),
        )
    }
}

/// A program to which a deviance is to be added.
pub struct ConicForm<'a> {
    pub program: &'a mut Program,
    pub likelihood: &'a Likelihood,
    /// Each row's predictor, in the program's variables.
    pub eta: Vec<Affine>,
    /// About the size of the deviance.
    pub typical: f64,
}

impl ConicForm<'_> {
    /// The deviance of a sum over rows, from half of that of a row of weight 1.
    pub(super) fn each_row(
        self,
        row: impl Fn(&mut Program, Affine, Observation) -> Affine,
    ) -> Option<Affine> {
        let Self { program, likelihood, eta, .. } = self;
        let add = |sum: Affine, (i, eta): (usize, Affine)| {
            sum.plus(2.0 * likelihood.prior[i], &row(program, eta, likelihood.row(i)))
        };
        Some(eta.into_iter().enumerate().fold(Affine::default(), add))
    }
}
