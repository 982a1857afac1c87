//! A column-major matrix whose columns are padded for the SIMD kernels.

use super::{Aligned, Columns};
use crate::kernels::{add_gram, axpy, dot, PADDING};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use std::ops::{Index, IndexMut};

#[derive(Clone, Debug, Default)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    stride: usize,
    data: Aligned,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let stride = rows.next_multiple_of(PADDING);
        Self { rows, columns, stride, data: Aligned::zeros(stride * columns) }
    }

    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for j in 0..columns {
            matrix.column_mut(j).iter_mut().enumerate().for_each(|(i, x)| *x = entry(i, j));
        }
        matrix
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub fn add_lower_gram(&mut self, columns: &[&[f64]], weights: &[f64]) {
        add_gram(columns, weights, &mut self.data, self.stride);
    }

    pub fn mirror_lower(&mut self) {
        for j in 0..self.columns {
            for i in 0..j {
                self[(i, j)] = self[(j, i)];
            }
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[j * self.stride..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.stride..][..self.rows]
    }

    /// Each column with its padding. There are none if there are no rows.
    pub fn columns_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.data.chunks_exact_mut(self.stride.max(1))
    }

    /// A column with its padding of zeros.
    pub fn padded(&self, j: usize) -> &[f64] {
        &self.data[j * self.stride..][..self.stride]
    }

    pub fn all_padded(&self) -> Vec<&[f64]> {
        (0..self.columns).map(|j| self.padded(j)).collect()
    }

    pub fn select(&self, columns: impl IntoIterator<Item = usize>) -> Columns<'_> {
        Columns::dense(columns.into_iter().map(|j| self.padded(j)).collect(), self.stride)
    }

    /// Column `read`, and a different column `write` to change.
    pub fn column_pair(&mut self, read: usize, write: usize) -> (&[f64], &mut [f64]) {
        let (rows, stride) = (self.rows, self.stride);
        let (head, tail) = self.data.split_at_mut(read.max(write) * stride);
        if read < write {
            (&head[read * stride..][..rows], &mut tail[..rows])
        } else {
            (&tail[..rows], &mut head[write * stride..][..rows])
        }
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.data, self.stride, self.columns).subrows(0, self.rows)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.stride, self.columns)
            .subrows_mut(0, self.rows)
    }

    pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Self {
        let mut product = Self::zeros(left.nrows(), right.ncols());
        matmul(product.view_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
        product
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.rows];
        for (j, &factor) in vector.iter().enumerate() {
            axpy(&mut product, factor, self.column(j));
        }
        product
    }

    pub fn transposed_times(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.columns).map(|j| dot(self.column(j), vector)).collect()
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[j * self.stride + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[j * self.stride + i]
    }
}
