//! The multinomial logit. Each class but the first has a block of stacked rows, for its log odds.
//!
//! Among changes of a row's fitted counts that add up to zero, the divergence is that of as many
//! Poisson counts. So each class of each row is a predictor with a Poisson's room, and moves by its
//! own move less the weighted mean of all.

mod by_class;
mod centred;
mod classes;
#[cfg(test)]
mod tests;

use self::{by_class::ByClass, centred::Centred, classes::Classes};
use super::jet::{at_least, choose};
use super::stack::each_place;
use super::{Check, Family, Likelihood, RowState, Stack, Stated};
use crate::kernels::{exp_parts, larger, ln_1p, sum, PADDING};
use std::sync::Arc;

/// `y` and any `class_offsets` have a column for each class.
pub fn stack(y: &[f64], weights: &[f64], offset: &[f64], class_offsets: &[f64]) -> Stack {
    let (rows, classes) = (weights.len(), y.len() / weights.len());
    // The last row of a block is always padding, and can stand for the first class.
    let height = (rows + 1).next_multiple_of(PADDING);
    let blocks = |classes: std::ops::Range<usize>,
                  padding: f64,
                  value: &dyn Fn(usize, usize) -> f64| {
        let own = |k: usize| (0..height).map(move |i| if i < rows { value(i, k) } else { padding });
        classes.flat_map(own).collect::<Vec<f64>>()
    };
    let count = |i: usize, k: usize| weights[i] * y[k * rows + i];
    let others =
        |i: usize, k: usize| (0..classes).filter(|&own| own != k).map(|own| count(i, own)).sum();
    let class_offset = |i: usize, k: usize| class_offsets.get(k * rows + i).copied().unwrap_or(0.0);
    let counts = Counts {
        rows,
        height,
        observed: blocks(0..classes, 0.0, &count),
        totals: blocks(0..1, 0.0, &|i, _| others(i, classes)),
        others: blocks(0..classes, 0.0, &others),
    };
    let lightest = counts.totals.iter().filter(|&&own| own > 0.0).fold(f64::MAX, |a, b| b.min(a));
    Stack {
        y: vec![0.0; (classes - 1) * height],
        weights: blocks(1..classes, lightest, &|i, _| counts.totals[i].max(lightest)),
        offset: blocks(1..classes, 0.0, &|i, k| {
            offset[i] + (class_offset(i, k) - class_offset(i, 0))
        }),
        sources: (0..height)
            .map(|i| (i < rows).then_some(i as u32))
            .collect::<Vec<_>>()
            .repeat(classes - 1),
        own: Vec::new(),
        start: Vec::new(),
        blocks: (1..classes).map(|k| (k - 1) * height..k * height).collect(),
        sign: 1.0,
        shift: 0.0,
        perfect: None,
        stated: Box::new(Checked { rows, y: y.to_vec(), offsets: class_offsets.to_vec() }),
        family: Arc::new(Multinomial(Arc::new(counts))),
    }
}

#[derive(Debug)]
struct Counts {
    rows: usize,
    /// The rows with their padding.
    height: usize,
    totals: Vec<f64>,
    /// These have a block for each class: its own weighted counts, and those of all the others.
    observed: Vec<f64>,
    others: Vec<f64>,
}

#[derive(Debug)]
struct Multinomial(Arc<Counts>);

impl Family for Multinomial {
    fn evaluate(&self, _likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        let Counts { height, ref totals, ref observed, ref others, .. } = *self.0;
        let mut tops = vec![0.0; height];
        for block in eta.chunks(height) {
            tops.iter_mut().zip(block).for_each(|(top, &own)| *top = larger(own, *top));
        }
        // How far each class lies below the likeliest, and the odds against that one.
        let (mut gaps, mut odds) = (tops.clone(), vec![0.0; observed.len()]);
        eta.chunks(height)
            .for_each(|own| gaps.extend(tops.iter().zip(own).map(|(top, x)| top - x)));
        each_place(
            [&gaps],
            [&mut odds],
            #[inline(always)]
            |[gap]| [exp_parts(at_least(-gap, -700.0)).0],
        );
        let (mut rests, mut ties) = (vec![0.0; height], vec![-1.0; height]);
        for block in odds.chunks(height) {
            for ((rest, tie), &own) in rests.iter_mut().zip(&mut ties).zip(block) {
                (*rest, *tie) =
                    (*rest + choose(own < 1.0, own, 0.0), *tie + choose(own < 1.0, 0.0, 1.0));
            }
        }
        rests.iter_mut().zip(ties).for_each(|(rest, tie)| *rest += tie);
        let [losses, residual, weight, below, above, ..] = state.parts();
        let mut shares = vec![0.0; odds.len()];
        residual.resize(odds.len(), 0.0);
        weight.resize(odds.len(), 0.0);
        losses.resize(height, 0.0);
        for first in (0..odds.len()).step_by(height) {
            each_place(
                [totals, &rests, &odds[first..], &observed[first..], &others[first..]],
                [&mut shares[first..], &mut weight[first..], &mut residual[first..]],
                #[inline(always)]
                |[total, rest, odds, observed, others]| {
                    let (scale, against) = (1.0 / (1.0 + rest), rest + (1.0 - odds));
                    [
                        odds * scale,
                        total * odds * scale,
                        (observed * against - others * odds) * scale,
                    ]
                },
            );
        }
        each_place(
            [totals, &rests],
            [losses],
            #[inline(always)]
            |[total, rest]| [total * ln_1p(rest)],
        );
        let half = sum(losses) + crate::kernels::dot(observed, &gaps);
        residual.drain(..height);
        below.clone_from(weight);
        above.clear();
        above.resize(odds.len(), f64::INFINITY);
        let (counts, gaps) = (self.0.clone(), Arc::new(gaps));
        state.predictors = Some(Arc::new(Centred { counts, shares, gaps }));
        2.0 * half
    }

    fn is_by_row(&self) -> bool {
        false
    }

    fn compares_rows(&self) -> bool {
        true
    }

    fn checked_loss(&self, _row: &Check) -> f64 {
        unreachable!("a stack is checked as it was stated")
    }
}

#[derive(Debug)]
struct Checked {
    rows: usize,
    y: Vec<f64>,
    offsets: Vec<f64>,
}

impl Stated for Checked {
    fn checked_loss(&self, i: usize, eta: &[[f64; 2]], _own: &[f64]) -> f64 {
        let offset = |k: usize| self.offsets.get(k * self.rows + i).copied().unwrap_or(0.0);
        let of = |k: usize| k.checked_sub(1).map_or([0.0; 2], |k| eta[k]);
        let lead = |k: usize, l: usize| {
            (of(k)[0] - of(l)[0]) + (of(k)[1] - of(l)[1]) + (offset(k) - offset(l))
        };
        let top = (1..=eta.len()).fold(0, |top, k| if lead(k, top) > 0.0 { k } else { top });
        let rest: f64 = (0..=eta.len()).filter(|&k| k != top).map(|k| lead(k, top).exp()).sum();
        (0..=eta.len()).map(|k| self.y[k * self.rows + i] * (lead(top, k) + rest.ln_1p())).sum()
    }
}
