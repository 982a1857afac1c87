//! A convex quadratic in the free coefficients, held by its minimum and its inverse Hessian.
//!
//! The function is `value + (b - beta)' inverse⁻¹ (b - beta)`. Every other coefficient has been
//! minimised out, so the number of rows plays no part, and each operation is a rank-one update.

use crate::kernels::rank_one;
use crate::linalg::{Aligned, Cholesky, Matrix};
use crate::relax::span::Step;

pub struct Tableau {
    size: usize,
    stride: usize,
    /// `beta`, a scratch column, and the columns of the inverse.
    data: Aligned,
    pub value: f64,
}

/// A copy sheds the room of the coefficients that have gone.
impl Clone for Tableau {
    fn clone(&self) -> Self {
        let stride = self.size.next_multiple_of(4).max(4);
        let length = stride * (self.size + 2);
        let data = if stride == self.stride {
            Aligned::joined(length, [&self.data[..length]])
        } else {
            Aligned::joined(
                length,
                self.data.chunks(self.stride).take(self.size + 2).map(|column| &column[..stride]),
            )
        };
        Self { data, stride, ..*self }
    }
}

impl Tableau {
    pub fn new(value: f64, beta: &[f64], inverse: impl Fn(usize, usize) -> f64) -> Self {
        let (size, stride) = (beta.len(), beta.len().next_multiple_of(4).max(4));
        let mut data = Aligned::zeros(stride * (size + 2));
        data[..size].copy_from_slice(beta);
        for (j, column) in data.chunks_mut(stride).skip(2).enumerate() {
            column[..size].iter_mut().enumerate().for_each(|(i, entry)| *entry = inverse(i, j));
        }
        Self { size, stride, data, value }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn bytes(&self) -> usize {
        self.data.len() * size_of::<f64>()
    }

    #[inline]
    pub fn beta(&self) -> &[f64] {
        &self.data[..self.size]
    }

    pub fn beta_mut(&mut self) -> &mut [f64] {
        &mut self.data[..self.size]
    }

    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[(j + 2) * self.stride..][..self.size]
    }

    #[inline]
    pub fn diagonal(&self, j: usize) -> f64 {
        self.data[(j + 2) * self.stride + j]
    }

    /// `beta -= beta_factor * column` and `inverse -= inverse_factor * column * column'`.
    #[inline]
    fn update(&mut self, j: usize, beta_factor: f64, inverse_factor: f64) {
        let (size, width) = (self.size, self.size.next_multiple_of(4));
        let (beta, rest) = self.data.split_at_mut(self.stride);
        let (scratch, inverse) = rest.split_at_mut(self.stride);
        scratch[..width].copy_from_slice(&inverse[j * self.stride..][..width]);
        scratch[size..width].fill(0.0);
        beta[..width].iter_mut().zip(&*scratch).for_each(|(b, entry)| *b -= beta_factor * entry);
        rank_one(
            &mut inverse[..size * self.stride],
            self.stride,
            -inverse_factor,
            &scratch[..width],
        );
    }

    /// Adds `curvature * b[j]² + 2 * linear * b[j]` to the function, which must stay convex.
    #[inline]
    pub fn add(&mut self, j: usize, curvature: f64, linear: f64) {
        let (beta, variance) = (self.beta()[j], self.diagonal(j));
        let (slope, damping) = (curvature * beta + linear, 1.0 / (1.0 + curvature * variance));
        self.value += beta * (slope + linear) - slope * slope * variance * damping;
        self.update(j, slope * damping, curvature * damping);
    }

    /// Minimises coefficient `j` out. The last one takes its position.
    fn forget(&mut self, j: usize) {
        let (last, stride) = (self.size - 1, self.stride);
        self.data.copy_within((last + 2) * stride..(last + 3) * stride, (j + 2) * stride);
        for column in self.data.chunks_exact_mut(stride).take(last + 2) {
            column[j] = column[last];
            column[last] = 0.0;
        }
        self.size = last;
    }

    /// Changes coordinates: `b[target] += factor * b[source]`, where the two may be the same.
    pub fn mix(&mut self, target: usize, source: usize, factor: f64) {
        let stride = self.stride;
        for column in self.data.chunks_exact_mut(stride).take(self.size + 2) {
            column[target] += factor * column[source];
        }
        for i in 0..self.size {
            self.data[(target + 2) * stride + i] += factor * self.data[(source + 2) * stride + i];
        }
    }

    pub fn apply(&mut self, step: Step) {
        match step {
            Step::Keep(j) => self.forget(j),
            Step::Drop(j) => {
                let (beta, precision) = (self.beta()[j], 1.0 / self.diagonal(j));
                self.value += beta * beta * precision;
                self.update(j, beta * precision, precision);
                self.forget(j);
            }
            Step::Exchange(j, weights) => {
                for (i, &weight) in
                    weights.iter().enumerate().filter(|&(i, &weight)| i != j && weight != 0.0)
                {
                    self.mix(i, j, -weight / weights[j]);
                }
                self.mix(j, j, 1.0 / weights[j] - 1.0);
            }
        }
    }

    /// How much the minimum rises under the penalty `(weight * b - target)²` on each of some
    /// coefficients, or with `rigidity` 0, when each such difference must be zero.
    /// `entry(j)` is `(weight, target)`.
    #[inline]
    pub fn rise(
        &self,
        positions: &[usize],
        rigidity: f64,
        entry: impl Fn(usize) -> (f64, f64),
    ) -> f64 {
        let miss = |j: usize| entry(j).0 * self.beta()[j] - entry(j).1;
        if let [j] = *positions {
            return miss(j).powi(2) / (rigidity + entry(j).0.powi(2) * self.diagonal(j));
        }
        let block = Matrix::from_fn(positions.len(), positions.len(), |a, b| {
            let (i, j) = (positions[a], positions[b]);
            entry(i).0 * entry(j).0 * self.column(j)[i] + if a == b { rigidity } else { 0.0 }
        });
        Cholesky::new(block)
            .map_or(0.0, |block| block.inverse_form(positions.iter().map(|&j| miss(j)).collect()))
    }

    /// How much the minimum rises when the coefficients at `positions` are zero.
    #[inline]
    pub fn drop_cost(&self, positions: &[usize]) -> f64 {
        self.rise(positions, 0.0, |_| (1.0, 0.0))
    }
}
