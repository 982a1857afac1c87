//! Operations on one or two vectors.

use super::vectorised;
use pulp::{Arch, Simd, WithSimd};

struct Dot<'a>(&'a [f64], &'a [f64]);

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (left, left_tail) = S::as_simd_f64s(self.0);
        let (right, right_tail) = S::as_simd_f64s(&self.1[..self.0.len()]);
        let mut sums = [simd.splat_f64s(0.0); 4];
        let (left, right) = (left.chunks_exact(4), right.chunks_exact(4));
        for (&a, &b) in left.remainder().iter().zip(right.remainder()) {
            sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
        }
        for (a, b) in left.zip(right) {
            for lane in 0..4 {
                sums[lane] = simd.mul_add_e_f64s(a[lane], b[lane], sums[lane]);
            }
        }
        let total = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        let tail: f64 = left_tail.iter().zip(right_tail).map(|(a, b)| a * b).sum();
        simd.reduce_sum_f64s(total) + tail
    }
}

/// The inner product over the length of `left`.
#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    Arch::new().dispatch(Dot(left, right))
}

/// `target += factor * source`.
#[inline]
pub fn axpy(target: &mut [f64], factor: f64, source: &[f64]) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, s)| *t += factor * s),
    );
}

/// Adds a combination of `columns`, from `first_row` on, to `target`. Four share each pass over it.
pub fn add_columns(columns: &[&[f64]], first_row: usize, factors: &[f64], target: &mut [f64]) {
    let rows = first_row..first_row + target.len();
    let (groups, own) = (columns.chunks_exact(4), factors[..columns.len()].chunks_exact(4));
    for (column, &factor) in groups.remainder().iter().zip(own.remainder()) {
        axpy(target, factor, &column[rows.clone()]);
    }
    vectorised(
        #[inline(always)]
        || {
            for (group, factors) in groups.zip(own) {
                let [a, b, c, d] = [0, 1, 2, 3].map(|k| &group[k][rows.clone()]);
                let [p, q, r, s] = [0, 1, 2, 3].map(|k| factors[k]);
                for ((sum, (a, b)), (c, d)) in
                    target.iter_mut().zip(a.iter().zip(b)).zip(c.iter().zip(d))
                {
                    *sum += (p * a + q * b) + (r * c + s * d);
                }
            }
        },
    );
}

pub fn sum(values: &[f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; 8];
            let chunks = values.chunks_exact(8);
            let tail: f64 = chunks.remainder().iter().sum();
            for chunk in chunks {
                sums.iter_mut().zip(chunk).for_each(|(s, v)| *s += v);
            }
            sums.iter().sum::<f64>() + tail
        },
    )
}

struct RankOne<'a> {
    matrix: &'a mut [f64],
    stride: usize,
    factor: f64,
    vector: &'a [f64],
}

impl WithSimd for RankOne<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (source, tail) = S::as_simd_f64s(self.vector);
        assert!(tail.is_empty());
        for (column, entry) in self.matrix.chunks_exact_mut(self.stride).zip(self.vector) {
            let scale = simd.splat_f64s(self.factor * entry);
            for (t, &s) in S::as_mut_simd_f64s(column).0.iter_mut().zip(source) {
                *t = simd.mul_add_e_f64s(scale, s, *t);
            }
        }
    }
}

/// `matrix += factor * vector * vector'`, for a vector padded to a multiple of four.
#[inline]
pub fn rank_one(matrix: &mut [f64], stride: usize, factor: f64, vector: &[f64]) {
    Arch::new().dispatch(RankOne { matrix, stride, factor, vector });
}
