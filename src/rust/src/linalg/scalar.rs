//! What an algorithm needs in order to run both in doubles and in double-double.

use crate::kernels::{add_product, axpy, dot, wide_axpy, wide_dot, Wide};
use crate::tolerance::{FEASIBILITY, PARALLEL};
use std::ops::{Add, Div, Mul, Neg, Sub};

pub trait Scalar:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    const FEASIBILITY: f64;
    const PARALLEL: f64;

    fn of(value: f64) -> Self;
    fn rounded(self) -> f64;
    fn plus_product(self, factor: Self, other: f64) -> Self;
    fn dot(left: &[Self], right: &[Self]) -> Self;
    fn axpy(target: &mut [Self], factor: Self, source: &[Self]);
    fn length(vector: &[Self]) -> Self;
}

impl Scalar for f64 {
    const FEASIBILITY: f64 = FEASIBILITY[0];
    const PARALLEL: f64 = PARALLEL[0];

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    fn rounded(self) -> f64 {
        self
    }

    #[inline(always)]
    fn plus_product(self, factor: Self, other: f64) -> Self {
        self + factor * other
    }

    fn dot(left: &[Self], right: &[Self]) -> Self {
        dot(left, right)
    }

    fn axpy(target: &mut [Self], factor: Self, source: &[Self]) {
        axpy(target, factor, source);
    }

    fn length(vector: &[Self]) -> Self {
        dot(vector, vector).sqrt()
    }
}

impl Scalar for Wide {
    const FEASIBILITY: f64 = FEASIBILITY[1];
    const PARALLEL: f64 = PARALLEL[1];

    #[inline(always)]
    fn of(value: f64) -> Self {
        Self::from_f64(value)
    }

    fn rounded(self) -> f64 {
        self.0 + self.1
    }

    #[inline(always)]
    fn plus_product(self, factor: Self, other: f64) -> Self {
        add_product(self, factor, Self::of(other))
    }

    fn dot(left: &[Self], right: &[Self]) -> Self {
        wide_dot(left, right)
    }

    fn axpy(target: &mut [Self], factor: Self, source: &[Self]) {
        wide_axpy(target, factor, source);
    }

    fn length(vector: &[Self]) -> Self {
        wide_dot(vector, vector).sqrt()
    }
}

pub fn rounded(values: &[Wide]) -> Vec<f64> {
    values.iter().map(|value| value.rounded()).collect()
}

/// A triangle `L` of a positive definite `H = L L'`.
pub trait Factor<T: Scalar> {
    /// Replaces `vector` by `L⁻¹ vector`.
    fn forward(&self, vector: &mut [T]);

    /// Replaces `vector` by `L'⁻¹ vector`.
    fn backward(&self, vector: &mut [T]);

    fn solve(&self, right: &[T]) -> Vec<T> {
        let mut solution = right.to_vec();
        self.forward(&mut solution);
        self.backward(&mut solution);
        solution
    }
}
