//! The inner products of sparse columns in double-double, and the triangle that they give.
//!
//! Forming them squares the condition number, which twice the digits make up for. It costs the
//! square of each row's entries, where an orthogonal factorisation fills every zero in.

use super::by_cells::ByCells;
use super::columns::Column;
use super::sparse::{centred_products, LISTED_ROWS};
use super::{Matrix, Scalar};
use crate::kernels::{wide_axpy, wide_dot, Entries, RowLists, Wide};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::GRAM_DOUBT;

pub struct WideGram {
    /// Each column down to the diagonal.
    columns: Vec<Vec<Wide>>,
    /// The lengths before the centres were taken off, to which the errors are relative.
    magnitudes: Vec<f64>,
}

impl WideGram {
    /// `X' diag(weights) X`, for weights without padding.
    pub(super) fn new(
        all: &[Column],
        by_cells: Option<&ByCells>,
        weights: &[f64],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let raw = match by_cells {
            Some(cells) => cells.uncentred(weights, monitor)?,
            None => uncentred(all, weights, monitor)?,
        };
        let magnitude = |(j, column): (usize, &Column)| match column {
            Column::Dense(_) => raw[j + 1][j + 1].0.sqrt(),
            Column::Sparse(own) => {
                own.factor * (raw[j + 1][j + 1].0 + own.centre.powi(2) * raw[0][0].0).sqrt()
            }
        };
        let magnitudes = all.iter().enumerate().map(magnitude).collect();
        Ok(Self { columns: centred_products(all, &raw), magnitudes })
    }

    /// The products of the columns times an upper triangle, rounded only at the end.
    pub fn transformed(&self, transform: &Matrix, monitor: &Monitor) -> Result<Matrix, Stopped> {
        let count = self.columns.len();
        let widened = |j: usize| transform.column(j)[..=j].iter().map(|&x| Wide::of(x)).collect();
        let factors: Vec<Vec<Wide>> = (0..count).map(widened).collect();
        let mut products = Matrix::zeros(count, count);
        for (j, own) in factors.iter().enumerate() {
            monitor.check()?;
            let mut pulled = vec![Wide::ZERO; j + 1];
            for (k, column) in self.columns[..=j].iter().enumerate() {
                pulled[k] = wide_dot(column, own);
                wide_axpy(&mut pulled[..k], own[k], column);
            }
            (0..=j).for_each(|i| products[(j, i)] = wide_dot(&factors[i], &pulled).rounded());
        }
        products.mirror_lower();
        Ok(products)
    }

    /// The Cholesky factor, without the rows of dependent columns, or `None` if one is in doubt.
    pub fn triangle(self, monitor: &Monitor) -> Result<Option<Matrix>, Stopped> {
        let mut done: Vec<Vec<Wide>> = Vec::new();
        let mut pivots: Vec<(usize, Wide)> = Vec::new();
        for (j, products) in self.columns.iter().enumerate() {
            monitor.check()?;
            let mut own: Vec<Wide> = Vec::with_capacity(pivots.len() + 1);
            for &(pivot, reciprocal) in &pivots {
                own.push((products[pivot] - wide_dot(&own, &done[pivot])) * reciprocal);
            }
            let left = products[j] - wide_dot(&own, &own);
            let [least, most] = GRAM_DOUBT.map(|share| (share * self.magnitudes[j]).powi(2));
            if left.0 > most {
                pivots.push((j, left.sqrt().recip()));
                own.push(left.sqrt());
            } else if left.0.abs() > least || left.0.is_nan() {
                return Ok(None);
            }
            done.push(own);
        }
        let entry = |i: usize, j: usize| done[j].get(i).map_or(0.0, |x| x.rounded());
        Ok(Some(Matrix::from_fn(pivots.len().max(1), done.len(), entry)))
    }
}

/// The products of the entries as they are stored, after a first column of ones.
fn uncentred(
    all: &[Column],
    weights: &[f64],
    monitor: &Monitor,
) -> Result<Vec<Vec<Wide>>, Stopped> {
    let mut raw: Vec<Vec<Wide>> = (0..=all.len()).map(|j| vec![Wide::ZERO; j + 1]).collect();
    let mut lists = RowLists::default();
    for start in (0..weights.len()).step_by(LISTED_ROWS) {
        monitor.check()?;
        let rows = start..weights.len().min(start + LISTED_ROWS);
        let every: Vec<u32> = rows.clone().map(|row| row as u32).collect();
        let mut parts = vec![Entries { rows: &every, values: &[] }];
        parts.extend(all.iter().map(|column| match column {
            Column::Dense(own) => Entries { rows: &every, values: &own[rows.clone()] },
            Column::Sparse(own) => own.within(&rows),
        }));
        lists.pair_sums(
            (rows, &parts),
            Wide::ZERO,
            #[inline(always)]
            |row, value| Wide::ZERO.plus_product(Wide::of(weights[row]), value),
            #[inline(always)]
            |sum, weighted, other| sum.plus_product(weighted, other),
            |j, sums| wide_axpy(&mut raw[j], Wide::ONE, sums),
        );
    }
    Ok(raw)
}
