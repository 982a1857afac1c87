//! How the events are expected to go down the splits, at one linear predictor.
//!
//! A split's predictor is the log of the ratio of its two risks. To first order it moves by a
//! *contrast*: the mean move of the rows on its left, less that of those on its right.

use super::{Classes, Splits};
use crate::family::{Masses, Order, Predictors, RowState};
use crate::kernels::{ln_1p, sum, vectorised, Wide, PADDING};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use std::array::from_fn;
use std::sync::Arc;

/// The columns that go through the splits together.
pub(super) const LANES: usize = 8;

/// Every vector is over the splits, and is padded.
#[derive(Clone, Debug)]
pub struct Flow {
    pub splits: Arc<Splits>,
    /// Of the risk, on the left and on the right.
    pub shares: [Vec<f64>; 2],
    /// The weight of the events that are expected to pass.
    pub mass: Vec<f64>,
    /// About the size of the predictor, or 0 if all are ordinary.
    pub gaps: Vec<f64>,
}

impl Flow {
    pub(super) fn new(splits: Arc<Splits>) -> Self {
        let all = |value: f64| vec![value; splits.count().next_multiple_of(PADDING)];
        Self { shares: [all(1.0), all(1.0)], mass: all(0.0), gaps: all(0.0), splits }
    }

    /// Turns the risks in `shares` into shares. Returns half the loss, and each split's residual.
    pub(super) fn share_out(&mut self) -> (f64, Vec<f64>) {
        let [lefts, rights] = &mut self.shares;
        let (mut losses, mut residuals) = (vec![0.0; lefts.len()], vec![0.0; lefts.len()]);
        let [went_left, went_right] = &self.splits.observed;
        vectorised(
            #[inline(always)]
            || {
                let outputs = losses.iter_mut().zip(&mut residuals);
                let inputs = lefts.iter_mut().zip(rights).zip(went_left.iter().zip(went_right));
                for ((loss, residual), ((left, right), (went_left, went_right))) in
                    outputs.zip(inputs)
                {
                    let scale = 1.0 / (*left + *right);
                    *loss = went_left * ln_1p(*right / *left) + went_right * ln_1p(*left / *right);
                    (*left, *right) = (*left * scale, *right * scale);
                    *residual = went_left * *right - went_right * *left;
                }
            },
        );
        (sum(&losses), residuals)
    }

    /// Gives `state` the events that are expected on either side of each split, and its weight.
    pub(super) fn fill_rooms(&self, state: &mut RowState) {
        let times = |target: &mut Vec<f64>, first: &[f64], second: &[f64]| {
            target.clear();
            target.extend(first.iter().zip(second).map(|(a, b)| a * b));
        };
        times(&mut state.below, &self.mass, &self.shares[0]);
        times(&mut state.above, &self.mass, &self.shares[1]);
        times(&mut state.weight, &state.below, &self.shares[1]);
    }

    /// Hands `visit` the means of the rows' values on either side of each split. `means` has those
    /// values, and room for the splits' after them.
    #[inline(always)]
    fn each_mean<const N: usize>(
        &self,
        means: &mut [[f64; N]],
        mut visit: impl FnMut(usize, [f64; N], [f64; N]),
    ) {
        let shares = self.shares[0].iter().zip(&self.shares[1]);
        for (at, (children, (on_left, on_right))) in
            self.splits.children.iter().zip(shares).enumerate()
        {
            let (left, right) = (means[children[0] as usize], means[children[1] as usize]);
            means[self.splits.rows + at] = from_fn(|k| on_left * left[k] + on_right * right[k]);
            visit(at, left, right);
        }
    }

    /// `combine` of the two means at each split.
    fn of_means(&self, by_row: &[f64], combine: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let mut means: Vec<[f64; 1]> = by_row[..self.splits.rows].iter().map(|&x| [x]).collect();
        means.resize(self.splits.nodes(), [0.0]);
        let mut combined = vec![0.0; self.mass.len()];
        self.each_mean(&mut means, |at, [left], [right]| combined[at] = combine(left, right));
        combined
    }

    /// What reaches each row and then each split, if each split gets `added` to it, and sends a
    /// `turned` amount left in place of right.
    #[inline(always)]
    pub fn pushed_down<const N: usize>(
        &self,
        added: impl Fn(usize) -> [f64; N],
        turned: impl Fn(usize) -> [f64; N],
    ) -> Vec<[f64; N]> {
        let (splits, mut arrived) = (&*self.splits, vec![[0.0; N]; self.splits.nodes()]);
        let shares = self.shares[0].iter().zip(&self.shares[1]);
        for (at, (children, (on_left, on_right))) in
            splits.children.iter().zip(shares).enumerate().rev()
        {
            let (added, turned) = (added(at), turned(at));
            let own: [f64; N] = from_fn(|k| arrived[splits.rows + at][k] + added[k]);
            arrived[splits.rows + at] = own;
            let left = &mut arrived[children[0] as usize];
            *left = from_fn(|k| left[k] + turned[k] + on_left * own[k]);
            let right = &mut arrived[children[1] as usize];
            *right = from_fn(|k| right[k] - turned[k] + on_right * own[k]);
        }
        arrived
    }
}

impl Predictors for Flow {
    fn count(&self) -> usize {
        self.splits.count()
    }

    fn sizes(&self) -> &[f64] {
        &self.gaps
    }

    /// What a split sends to a side reaches each row there by its share, and so does its leverage.
    fn leverages(&self, by_row: &[f64]) -> Vec<f64> {
        self.of_means(by_row, f64::max)
    }

    fn moves(&self, by_row: &[f64]) -> Vec<f64> {
        self.of_means(by_row, |left, right| left - right)
    }

    fn wide_moves(&self, by_row: &[Wide]) -> Vec<Wide> {
        let mut means = by_row.to_vec();
        let contrast = |(at, children): (usize, &[u32; 2])| {
            let [left, right] = children.map(|child| means[child as usize]);
            // The smaller share has all its digits.
            means.push(match self.shares[0][at] < self.shares[1][at] {
                true => right.plus_product(left - right, self.shares[0][at]),
                false => left.plus_product(right - left, self.shares[1][at]),
            });
            left - right
        };
        self.splits.children.iter().enumerate().map(contrast).collect()
    }

    fn columns(&self, columns: &[&[f64]], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let (splits, mut means) = (&*self.splits, vec![[0.0; LANES]; self.splits.nodes()]);
        by_lanes(splits.count(), columns, monitor, |inputs, outputs| {
            vectorised(
                #[inline(always)]
                || {
                    let inputs = inputs.map(|column| &column[..splits.rows]);
                    for (row, mean) in means[..splits.rows].iter_mut().enumerate() {
                        *mean = from_fn(|k| inputs[k][row]);
                    }
                    self.each_mean(
                        &mut means,
                        #[inline(always)]
                        |at, left, right| {
                            (0..LANES).for_each(|k| outputs[k][at] = left[k] - right[k])
                        },
                    );
                },
            )
        })
    }

    fn to_rows(&self, changes: &[f64]) -> Vec<f64> {
        let mut by_row = self.pushed_down(|_| [0.0], |at| [changes[at]]).into_flattened();
        by_row.truncate(self.splits.rows);
        by_row
    }

    fn masses(&self) -> Option<&dyn Masses> {
        Some(self)
    }

    fn order(&self, least: f64) -> Option<Box<dyn Order + '_>> {
        Some(Box::new(Classes::new(self, least)?))
    }
}

/// A change is what a split sends left in place of right, and so to the splits below it.
impl Masses for Flow {
    fn parts(&self) -> (&[f64], &[Vec<f64>; 2]) {
        (&self.mass, &self.shares)
    }

    fn gains(&self, weight: &[f64], moved: &[f64]) -> Vec<f64> {
        let arrived = self.pushed_down(|_| [0.0], |at| [weight[at] * moved[at]]);
        let mut gains = arrived.into_flattened().split_off(self.splits.rows);
        gains.resize(self.mass.len(), 0.0);
        gains
    }

    fn all_gains(
        &self,
        weight: &[f64],
        moves: &Matrix,
        monitor: &Monitor,
    ) -> Result<Matrix, Stopped> {
        by_lanes(self.splits.count(), &moves.all_padded(), monitor, |inputs, outputs| {
            vectorised(
                #[inline(always)]
                || {
                    let arrived = self.pushed_down::<LANES>(
                        |_| [0.0; LANES],
                        #[inline(always)]
                        |at| from_fn(|k| weight[at] * inputs[k][at]),
                    );
                    for (at, own) in arrived[self.splits.rows..].iter().enumerate() {
                        (0..LANES).for_each(|k| outputs[k][at] = own[k]);
                    }
                },
            )
        })
    }
}

/// A matrix of so many `rows`, of which `fill` makes some columns at a time from as many `columns`.
pub(super) fn by_lanes(
    rows: usize,
    columns: &[&[f64]],
    monitor: &Monitor,
    mut fill: impl FnMut([&[f64]; LANES], &mut [&mut [f64]; LANES]),
) -> Result<Matrix, Stopped> {
    let mut matrix = Matrix::zeros(rows, columns.len());
    let mut spare = Matrix::zeros(rows, columns.len().next_multiple_of(LANES) - columns.len());
    let mut targets = matrix.columns_mut().chain(spare.columns_mut());
    for block in columns.chunks(LANES).filter(|_| rows > 0) {
        monitor.check()?;
        let mut outputs =
            from_fn(|_| targets.next().expect("the spare columns fill the last block"));
        fill(from_fn(|k| block[k.min(block.len() - 1)]), &mut outputs);
    }
    drop(targets);
    Ok(matrix)
}
