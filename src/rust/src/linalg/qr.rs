//! Orthogonal factorisations: of the whole design once, and of its subsets many times.

use super::Matrix;
use crate::kernels::{axpy, dot};
use crate::monitor::{Monitor, Stopped};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, Par};
use std::ops::Range;

const ROWS_AT_ONCE: usize = 1024;

/// faer takes a column for dependent if less than this share of it is left.
pub const COMPRESSION_ERROR: f64 = 16.0 * f64::EPSILON * ROWS_AT_ONCE as f64;

/// An upper trapezoid `R` with `R'R = A'A` and no needless row.
/// `fill(column, rows, target)` supplies `A` in
/// blocks of rows, so that it is never held whole.
pub fn compress(
    rows: usize,
    columns: usize,
    fill: impl Fn(usize, Range<usize>, &mut [f64]),
    monitor: &Monitor,
) -> Result<Matrix, Stopped> {
    let mut triangle = Matrix::zeros(1, columns);
    let mut rank = 0;
    for start in (0..rows).step_by(ROWS_AT_ONCE) {
        monitor.check()?;
        let block = start..rows.min(start + ROWS_AT_ONCE);
        let height = rank + block.len();
        let mut stacked = Matrix::zeros(height, columns);
        for j in 0..columns {
            let (top, bottom) = stacked.column_mut(j).split_at_mut(rank);
            top.copy_from_slice(&triangle.column(j)[..rank]);
            fill(j, block.clone(), bottom);
        }
        let width = recommended_block_size::<f64>(height, columns);
        let mut factors = Mat::<f64>::zeros(width, height.min(columns));
        let scratch =
            qr_in_place_scratch::<f64>(height, columns, width, Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        rank =
            qr_in_place(stacked.view_mut(), factors.as_mut(), Par::Seq, stack, Default::default())
                .rank;
        triangle = Matrix::from_fn(rank.max(1), columns, |i, j| {
            if i <= j && i < rank {
                stacked[(i, j)]
            } else {
                0.0
            }
        });
    }
    Ok(triangle)
}

/// Householder QR that takes columns in their order and passes over each one that is within its
/// own tolerance of the span of those before it. faer's has one tolerance for all.
pub struct SubsetQr {
    /// `R` on and above the staircase, and LINPACK's reflectors below it.
    pub work: Matrix,
    /// The positions of the independent columns.
    pub pivots: Vec<usize>,
    /// The first entry of each reflector: LINPACK's `qraux`.
    pub heads: Vec<f64>,
    /// The most that was left of a dependent column, as a share of its tolerance.
    pub loosest: f64,
}

impl SubsetQr {
    /// Columns beyond the length of `tolerances` are right-hand sides: reflected, never pivots.
    pub fn new(mut work: Matrix, tolerances: &[f64], monitor: &Monitor) -> Result<Self, Stopped> {
        let (mut pivots, mut heads, mut loosest) = (Vec::new(), Vec::new(), 0.0_f64);
        for (j, &tolerance) in tolerances.iter().enumerate() {
            let row = pivots.len();
            let column = &mut work.column_mut(j)[row..];
            // Subsets of a triangle end in zeros, which need no work.
            let length = column.iter().rposition(|&x| x != 0.0).map_or(0, |last| last + 1);
            let column = &mut column[..length];
            let norm = dot(column, column).sqrt();
            if norm <= tolerance {
                loosest = loosest.max(norm / tolerance);
                column.fill(0.0);
                continue;
            }
            let norm = norm.copysign(column[0]);
            column.iter_mut().for_each(|x| *x /= norm);
            column[0] += 1.0;
            let head = column[0];
            if length * work.columns() > 50_000 {
                monitor.check()?;
            }
            for later in j + 1..work.columns() {
                let (reflector, target) = work.column_pair(j, later);
                let (reflector, target) =
                    (&reflector[row..row + length], &mut target[row..row + length]);
                axpy(target, -dot(reflector, target) / head, reflector);
            }
            work[(row, j)] = -norm;
            pivots.push(j);
            heads.push(head);
        }
        Ok(Self { work, pivots, heads, loosest })
    }

    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    /// For each pivot, the reciprocal of its distance from the span of all the others. A chain of
    /// near copies makes these large though no diagonal entry is small.
    pub fn inflations(&self) -> Vec<f64> {
        let (inverse, mut squares) = (self.inverse_triangle(0), vec![0.0; self.rank()]);
        for j in 0..self.rank() {
            squares.iter_mut().zip(&inverse.column(j)[..=j]).for_each(|(sum, x)| *sum += x * x);
        }
        squares
            .into_iter()
            .map(|sum| if sum.is_nan() { f64::INFINITY } else { sum.sqrt() })
            .collect()
    }

    /// The squared distance of a right-hand side from the span of the pivots.
    pub fn residual(&self, column: usize) -> f64 {
        let rest = &self.work.column(column)[self.rank()..];
        dot(rest, rest)
    }

    /// Solves with the block of `R` that belongs to the pivots from `first` on.
    fn solve(&self, first: usize, mut right: Matrix) -> Matrix {
        let size = self.rank() - first;
        let entry =
            |i, j| if i <= j { self.work[(first + i, self.pivots[first + j])] } else { 0.0 };
        let triangle = Matrix::from_fn(size, size, entry);
        solve_upper_triangular_in_place(triangle.view(), right.view_mut(), Par::Seq);
        right
    }

    /// The least-squares coefficients of other columns on the pivots from `first` on.
    pub fn coefficients(&self, first: usize, columns: &[usize]) -> Matrix {
        let entry = |i, j: usize| self.work[(first + i, columns[j])];
        self.solve(first, Matrix::from_fn(self.rank() - first, columns.len(), entry))
    }

    /// The inverse of the block of `R` that belongs to the pivots from `first` on.
    pub fn inverse_triangle(&self, first: usize) -> Matrix {
        self.solve(first, Matrix::identity(self.rank() - first))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn compression_keeps_inner_products_of_dependent_and_sparse_columns() {
        let mut random = Random::new(1);
        for (rows, columns) in [(5, 9), (40, 12), (2500, 70), (1030, 130), (60, 140)] {
            let mut a = Matrix::from_fn(rows, columns, |i, j| match j % 5 {
                1 => f64::from(i * 7 / rows == j % 7),
                _ => random.uniform() - 0.5,
            });
            for j in (2..columns).step_by(4) {
                (0..rows)
                    .for_each(|i| a[(i, j)] = a[(i, j - 1)] - (j % 3) as f64 * a[(i, j / 2 - 1)]);
            }
            let fill = |j, block, target: &mut [f64]| target.copy_from_slice(&a.column(j)[block]);
            let r = compress(rows, columns, fill, &Monitor::default()).unwrap();
            for (i, j) in (0..columns).flat_map(|i| (0..columns).map(move |j| (i, j))) {
                let error = dot(a.column(i), a.column(j)) - dot(r.column(i), r.column(j));
                assert!(error.abs() < 1e-9, "{rows} by {columns}, entry {i}, {j}");
            }
        }
    }
}
