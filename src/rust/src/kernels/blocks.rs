//! Products of many columns. The columns are read where they lie, so a submodel is never copied.

use super::PADDING;
use pulp::{Arch, Simd, WithSimd};

/// Rows handled at a time, so that a block of the design stays in cache.
const BLOCK_ROWS: usize = 512;

struct Gram<'a> {
    columns: &'a [&'a [f64]],
    weights: &'a [f64],
    target: &'a mut [f64],
    stride: usize,
}

#[repr(align(64))]
struct Weighted([[f64; BLOCK_ROWS]; 3]);

impl WithSimd for Gram<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let count = self.columns.len();
        let Weighted(weighted) = &mut Weighted([[0.0; BLOCK_ROWS]; 3]);
        for (block, weights) in self.weights.chunks(BLOCK_ROWS).enumerate() {
            let rows = block * BLOCK_ROWS..block * BLOCK_ROWS + weights.len();
            let column = |j: usize| &self.columns[j.min(count - 1)][rows.clone()];
            for j in (0..count).step_by(3) {
                for (offset, buffer) in weighted.iter_mut().enumerate() {
                    for ((out, x), w) in buffer.iter_mut().zip(column(j + offset)).zip(weights) {
                        *out = x * w;
                    }
                }
                let right = [&weighted[0][..], &weighted[1][..], &weighted[2][..]];
                for i in (j..count).step_by(3) {
                    let tile = gram_tile(simd, [column(i), column(i + 1), column(i + 2)], right);
                    for (b, sums) in tile.iter().enumerate().take(count - j) {
                        for (a, sum) in sums.iter().enumerate().take(count - i) {
                            self.target[(j + b) * self.stride + i + a] += sum;
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn gram_tile<S: Simd>(simd: S, left: [&[f64]; 3], right: [&[f64]; 3]) -> [[f64; 3]; 3] {
    let l0 = S::as_simd_f64s(left[0]).0;
    let length = l0.len();
    let l1 = &S::as_simd_f64s(left[1]).0[..length];
    let l2 = &S::as_simd_f64s(left[2]).0[..length];
    let r0 = &S::as_simd_f64s(right[0]).0[..length];
    let r1 = &S::as_simd_f64s(right[1]).0[..length];
    let r2 = &S::as_simd_f64s(right[2]).0[..length];
    let mut sums = [[simd.splat_f64s(0.0); 3]; 3];
    for row in 0..length {
        let (l, r) = ([l0[row], l1[row], l2[row]], [r0[row], r1[row], r2[row]]);
        for b in 0..3 {
            for a in 0..3 {
                sums[b][a] = simd.mul_add_e_f64s(l[a], r[b], sums[b][a]);
            }
        }
    }
    let mut tile = [[0.0; 3]; 3];
    for b in 0..3 {
        for a in 0..3 {
            tile[b][a] = simd.reduce_sum_f64s(sums[b][a]);
        }
    }
    tile
}

/// Adds `X' diag(weights) X` to the lower triangle of a column-major `target`.
/// Entries above the diagonal are left meaningless.
pub fn add_gram(columns: &[&[f64]], weights: &[f64], target: &mut [f64], stride: usize) {
    assert_eq!(weights.len() % PADDING, 0);
    Arch::new().dispatch(Gram { columns, weights, target, stride });
}

struct Combine<'a> {
    columns: &'a [&'a [f64]],
    first_row: usize,
    coefficients: &'a [&'a [f64]],
    target: &'a mut [f64],
}

impl WithSimd for Combine<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const WIDTH: usize = 5;
        let count = self.coefficients.len();
        let rows = self.target.len() / count;
        let lanes = size_of::<S::f64s>() / size_of::<f64>();
        let mut packed = vec![[0.0; WIDTH]; self.columns.len()];
        for first in (0..count).step_by(WIDTH) {
            let width = WIDTH.min(count - first);
            for (j, factors) in packed.iter_mut().enumerate() {
                for (offset, factor) in factors.iter_mut().enumerate().take(width) {
                    *factor = self.coefficients[first + offset][j];
                }
            }
            for row in (0..rows).step_by(2 * lanes) {
                let from = self.first_row + row;
                let mut sums = [[simd.splat_f64s(0.0); 2]; WIDTH];
                for (column, factors) in self.columns.iter().zip(&packed) {
                    let x = S::as_simd_f64s(&column[from..from + 2 * lanes]).0;
                    for (pair, &factor) in sums.iter_mut().zip(factors) {
                        let factor = simd.splat_f64s(factor);
                        pair[0] = simd.mul_add_e_f64s(x[0], factor, pair[0]);
                        pair[1] = simd.mul_add_e_f64s(x[1], factor, pair[1]);
                    }
                }
                for (offset, pair) in sums.iter().enumerate() {
                    if offset < width {
                        let at = (first + offset) * rows + row;
                        S::as_mut_simd_f64s(&mut self.target[at..at + 2 * lanes])
                            .0
                            .copy_from_slice(pair);
                    }
                }
            }
        }
    }
}

/// Writes `X c` for each vector `c` of `coefficients` into consecutive, equally long parts of
/// `target`, taking the rows of `X` from `first_row` on.
pub fn combine(columns: &[&[f64]], first_row: usize, coefficients: &[&[f64]], target: &mut [f64]) {
    if !coefficients.is_empty() {
        Arch::new().dispatch(Combine { columns, first_row, coefficients, target });
    }
}
