//! A likelihood with parameters of its own, or with several predictors for each row, as one over
//! stacked rows. Each of those has one linear predictor, so the solver fits them as it does any.

use super::Family;
use crate::kernels::PADDING;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
pub struct Stack {
    /// These are over the stacked rows.
    pub family: Arc<dyn Family>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub offset: Vec<f64>,
    /// The caller's row that each stands for, if any.
    pub sources: Vec<Option<u32>>,
    /// The column of each own parameter, and values at which the loss is finite.
    pub own: Vec<Vec<f64>>,
    pub start: Vec<f64>,
    /// Each of the caller's columns has a copy for each of these, which is zero outside of it.
    pub blocks: Vec<Range<usize>>,
    /// What a copy is multiplied by: 1 or -1.
    pub sign: f64,
    /// The caller's loss is the family's plus this, so that the family's is never negative.
    pub shift: f64,
    /// Beyond this, the first own parameter is taken to be infinite, and the fit to be perfect.
    pub perfect: Option<f64>,
    pub stated: Box<dyn Stated>,
}

/// The likelihood as the caller states it. Only `verify` calls it, and it must call nothing that
/// the stack's family does.
pub trait Stated: std::fmt::Debug + Send + Sync {
    /// Half the loss of row `i` at a weight of 1. `eta` has a predictor for each block, and what
    /// rounding took from it.
    fn checked_loss(&self, i: usize, eta: &[[f64; 2]], own: &[f64]) -> f64;
}

/// Hands `row` the entries of `inputs` at each place, and writes what it gives to `outputs`. All are
/// padded. It must have no branch that the compiler cannot turn into a choice of values.
#[inline(always)]
pub(super) fn each_place<const IN: usize, const OUT: usize>(
    inputs: [&[f64]; IN],
    mut outputs: [&mut [f64]; OUT],
    row: impl Fn([f64; IN]) -> [f64; OUT],
) {
    crate::kernels::vectorised(
        #[inline(always)]
        || {
            for first in (0..inputs[0].len()).step_by(PADDING) {
                // Local arrays tell the compiler that the outputs do not overlap the inputs.
                let (mut read, mut written) = ([[0.0; PADDING]; IN], [[0.0; PADDING]; OUT]);
                for k in 0..IN {
                    read[k].copy_from_slice(&inputs[k][first..first + PADDING]);
                }
                for i in 0..PADDING {
                    let mut own = [0.0; IN];
                    (0..IN).for_each(|k| own[k] = read[k][i]);
                    let values = row(own);
                    (0..OUT).for_each(|k| written[k][i] = values[k]);
                }
                for k in 0..OUT {
                    outputs[k][first..first + PADDING].copy_from_slice(&written[k]);
                }
            }
        },
    );
}
