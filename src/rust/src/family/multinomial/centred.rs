//! The predictors of a multinomial: for each class of each row, its move less the mean of all.

use super::{ByClass, Classes, Counts};
use crate::family::{Order, Predictors, Products};
use crate::kernels::{vectorised, Wide};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use std::sync::Arc;

/// Each vector has a block for each class.
#[derive(Debug)]
pub struct Centred {
    pub(super) counts: Arc<Counts>,
    /// The weights of the mean.
    pub shares: Vec<f64>,
    /// How far the log odds lie below the likeliest class's.
    pub gaps: Arc<Vec<f64>>,
}

impl Centred {
    /// The sum over the classes of each row's `values`.
    fn totals(&self, values: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.counts.height];
        values.chunks(totals.len()).for_each(|own| crate::kernels::axpy(&mut totals, 1.0, own));
        totals
    }

    fn write_moves(&self, by_row: &[f64], moves: &mut [f64], means: &mut [f64]) {
        let height = self.counts.height;
        moves[..height].fill(0.0);
        moves[height..].copy_from_slice(by_row);
        vectorised(
            #[inline(always)]
            || {
                // The second pass gives its digits to a class that is nearly certain.
                for _ in 0..2 {
                    means.fill(0.0);
                    for (own, shares) in moves.chunks(height).zip(self.shares.chunks(height)) {
                        let parts = means.iter_mut().zip(own.iter().zip(shares));
                        parts.for_each(|(mean, (own, share))| *mean += own * share);
                    }
                    for own in moves.chunks_mut(height) {
                        own.iter_mut().zip(&*means).for_each(|(own, mean)| *own -= mean);
                    }
                }
            },
        );
    }
}

impl Predictors for Centred {
    fn count(&self) -> usize {
        self.shares.len()
    }

    fn sizes(&self) -> &[f64] {
        &self.gaps
    }

    fn leverages(&self, by_row: &[f64]) -> Vec<f64> {
        let height = self.counts.height;
        let greatest = |i: usize| by_row[i..].iter().step_by(height).fold(0.0, |a, b| b.max(a));
        (0..height).map(greatest).collect::<Vec<f64>>().repeat(self.count() / height)
    }

    fn moves(&self, by_row: &[f64]) -> Vec<f64> {
        let mut moves = vec![0.0; self.count()];
        self.write_moves(by_row, &mut moves, &mut vec![0.0; self.counts.height]);
        moves
    }

    fn wide_moves(&self, by_row: &[Wide]) -> Vec<Wide> {
        let height = self.counts.height;
        let mut moves = [&vec![Wide::ZERO; height], by_row].concat();
        for i in 0..height {
            let places = || (i..self.count()).step_by(height);
            // The shares add up to 1 only in doubles, so the largest is never used.
            let top = places().max_by(|&a, &b| self.shares[a].total_cmp(&self.shares[b]));
            let top = moves[top.unwrap_or(i)];
            let add = |sum: Wide, at: usize| sum.plus_product(moves[at] - top, self.shares[at]);
            let mean = places().fold(Wide::ZERO, add);
            places().for_each(|at| moves[at] = (moves[at] - top) - mean);
        }
        moves
    }

    fn columns(&self, columns: &[&[f64]], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let (mut matrix, mut means) =
            (Matrix::zeros(self.count(), columns.len()), vec![0.0; self.counts.height]);
        for (target, column) in matrix.columns_mut().zip(columns) {
            monitor.check()?;
            self.write_moves(column, target, &mut means);
        }
        Ok(matrix)
    }

    fn products(self: Arc<Self>, columns: &[&[f64]]) -> Option<Box<dyn Products>> {
        Some(Box::new(ByClass::new(self, columns)?))
    }

    fn to_rows(&self, changes: &[f64]) -> Vec<f64> {
        let (totals, height) = (self.totals(changes), self.counts.height);
        let mut by_row = changes[height..].to_vec();
        for (own, shares) in by_row.chunks_mut(height).zip(self.shares[height..].chunks(height)) {
            let parts = own.iter_mut().zip(shares.iter().zip(&totals));
            parts.for_each(|(own, (share, total))| *own -= share * total);
        }
        by_row
    }

    fn under(&self, weight: &[f64]) -> Option<Arc<dyn Predictors>> {
        let (totals, mut shares) = (self.totals(weight), weight.to_vec());
        for own in shares.chunks_mut(totals.len()) {
            own.iter_mut().zip(&totals).for_each(|(own, total)| *own /= total + f64::MIN_POSITIVE);
        }
        Some(Arc::new(Self { counts: self.counts.clone(), shares, gaps: self.gaps.clone() }))
    }

    fn order(&self, least: f64) -> Option<Box<dyn Order + '_>> {
        Some(Box::new(Classes::new(&self.counts, &self.shares, least)?))
    }
}
