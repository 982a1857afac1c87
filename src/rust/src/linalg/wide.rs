//! Orthogonal factorisations in double-double, by modified Gram-Schmidt.

use super::{Factor, Matrix, Scalar};
use crate::kernels::{wide_axpy, wide_dot, wide_scale, Wide};
use crate::monitor::{Monitor, Stopped};
use std::iter::repeat;
use std::ops::Range;

/// Takes the direction of column `j` out of those after it, and returns its row of `R` from `j` on.
pub fn eliminate(columns: &mut [Vec<Wide>], j: usize, length: Wide) -> Vec<Wide> {
    let (pivot, later) = columns[j..].split_first_mut().expect("the column exists");
    if length.0 > 0.0 {
        wide_scale(pivot, repeat(length.recip()));
    }
    let remove = |column: &mut Vec<Wide>| {
        let part = wide_dot(pivot, column);
        wide_axpy(column, -part, pivot);
        part
    };
    [length].into_iter().chain(later.iter_mut().map(remove)).collect()
}

/// The upper triangle `R` of some columns, with `R'R` their inner products.
#[derive(Clone, Debug)]
pub struct Triangle {
    /// Each column down to the diagonal.
    columns: Vec<Vec<Wide>>,
}

impl Triangle {
    pub fn diagonal(entries: &[f64]) -> Self {
        let column = |(j, &entry): (usize, &f64)| {
            let mut column = vec![Wide::ZERO; j + 1];
            column[j] = Wide::of(entry);
            column
        };
        Self { columns: entries.iter().enumerate().map(column).collect() }
    }

    /// The triangle of this one stacked on `rows` more. `fill(column, rows)` supplies them in
    /// blocks, so that they are never held whole.
    pub fn with_rows(
        mut self,
        rows: usize,
        fill: impl Fn(usize, Range<usize>) -> Vec<Wide>,
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        const ROWS_AT_ONCE: usize = 1024;
        let count = self.columns.len();
        for start in (0..rows).step_by(ROWS_AT_ONCE) {
            let stacked = |(j, top): (usize, &Vec<Wide>)| {
                let mut column = fill(j, start..rows.min(start + ROWS_AT_ONCE));
                let height = column.len() + count;
                column.extend(top);
                column.resize(height, Wide::ZERO);
                column
            };
            let mut work: Vec<Vec<Wide>> = self.columns.iter().enumerate().map(stacked).collect();
            for j in 0..count {
                monitor.check()?;
                let length = Wide::length(&work[j]);
                let row = eliminate(&mut work, j, length);
                self.columns[j..].iter_mut().zip(row).for_each(|(column, entry)| column[j] = entry);
            }
        }
        Ok(self)
    }

    /// A column down to the diagonal.
    pub fn column(&self, j: usize) -> &[Wide] {
        &self.columns[j]
    }

    /// A column with its zeros below the diagonal.
    pub fn whole_column(&self, j: usize) -> Vec<Wide> {
        let mut column = self.columns[j].clone();
        column.resize(self.columns.len(), Wide::ZERO);
        column
    }

    pub fn times(&self, vector: &[Wide]) -> Vec<Wide> {
        let mut product = vec![Wide::ZERO; vector.len()];
        for (column, &factor) in self.columns.iter().zip(vector) {
            wide_axpy(&mut product, factor, column);
        }
        product
    }

    /// `R⁻¹`, rounded.
    pub fn inverse(&self) -> Matrix {
        let count = self.columns.len();
        let mut inverse = Matrix::zeros(count, count);
        for j in 0..count {
            let mut column = vec![Wide::ZERO; j + 1];
            column[j] = Wide::ONE;
            self.backward(&mut column);
            inverse.column_mut(j).iter_mut().zip(column).for_each(|(out, x)| *out = x.rounded());
        }
        inverse
    }

    /// `data R⁻¹`, rounded only at the end.
    pub fn whiten(&self, mut data: Vec<Vec<Wide>>, monitor: &Monitor) -> Result<Matrix, Stopped> {
        for (j, column) in self.columns.iter().enumerate() {
            monitor.check()?;
            let (done, rest) = data.split_at_mut(j);
            done.iter().zip(column).for_each(|(done, &part)| wide_axpy(&mut rest[0], -part, done));
            wide_scale(&mut rest[0], repeat(column[j].recip()));
        }
        let rows = data.first().map_or(0, Vec::len);
        Ok(Matrix::from_fn(rows, data.len(), |i, j| data[j][i].rounded()))
    }
}

impl Factor<Wide> for Triangle {
    fn forward(&self, vector: &mut [Wide]) {
        for (j, column) in self.columns.iter().enumerate() {
            vector[j] = (vector[j] - wide_dot(&column[..j], vector)) / column[j];
        }
    }

    /// A shorter vector is solved with the leading block.
    fn backward(&self, vector: &mut [Wide]) {
        for (j, column) in self.columns[..vector.len()].iter().enumerate().rev() {
            let value = vector[j] / column[j];
            vector[j] = value;
            wide_axpy(&mut vector[..j], -value, column);
        }
    }
}
