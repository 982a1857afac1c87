//! Some columns of a design, and their products. They are read where they lie.

use super::Matrix;
use crate::kernels::{axpy, combine, dot};
use crate::monitor::{Monitor, Stopped};

/// The rows between two looks at the monitor.
const ROWS_AT_ONCE: usize = 4096;

/// Up to this length, a sum of columns stays in cache while each is added to it.
const CACHED_LENGTH: usize = 1 << 14;

/// Every vector over the rows is padded with zeros, as the columns are.
pub struct Columns<'a> {
    dense: Vec<&'a [f64]>,
    length: usize,
}

impl<'a> Columns<'a> {
    /// Padded columns of the given `length`.
    pub fn dense(dense: Vec<&'a [f64]>, length: usize) -> Self {
        Self { dense, length }
    }

    pub fn count(&self) -> usize {
        self.dense.len()
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
        self.dense[j][i]
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        self.dense.iter().map(|column| column[i]).collect()
    }

    /// `X' diag(weights) X`.
    pub fn gram(&self, weights: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let mut gram = Matrix::zeros(self.count(), self.count());
        for (index, block) in weights.chunks(ROWS_AT_ONCE).enumerate() {
            monitor.check()?;
            let rest: Vec<&[f64]> =
                self.dense.iter().map(|column| &column[index * ROWS_AT_ONCE..]).collect();
            gram.add_lower_gram(&rest, block);
        }
        gram.mirror_lower();
        Ok(gram)
    }

    /// `X coefficients`.
    pub fn times(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.length];
        if self.length <= CACHED_LENGTH {
            let terms = self.dense.iter().zip(coefficients);
            terms.for_each(|(column, &value)| axpy(&mut product, value, column));
        } else {
            self.combine(0, &[coefficients], &mut product);
        }
        product
    }

    /// `X' values`.
    pub fn inner_products(&self, values: &[f64]) -> Vec<f64> {
        self.dense.iter().map(|column| dot(column, values)).collect()
    }

    /// Writes `X c` for each vector `c` of `coefficients` into consecutive, equally long parts of
    /// `target`, taking the rows from `first_row` on. Both are multiples of the padding.
    pub fn combine(&self, first_row: usize, coefficients: &[&[f64]], target: &mut [f64]) {
        combine(&self.dense, first_row, coefficients, target);
    }
}
