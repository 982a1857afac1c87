//! Double-double arithmetic for the reference, apart from the library that the solver uses.

use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy, Debug, Default)]
pub struct Double(pub f64, f64);

fn exact_sum(a: f64, b: f64) -> Double {
    let sum = a + b;
    let from_b = sum - a;
    Double(sum, (a - (sum - from_b)) + (b - from_b))
}

impl From<f64> for Double {
    fn from(value: f64) -> Self {
        Self(value, 0.0)
    }
}

impl Add for Double {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let Self(head, tail) = exact_sum(self.0, other.0);
        exact_sum(head, tail + self.1 + other.1)
    }
}

impl Sub for Double {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.add(Self(-other.0, -other.1))
    }
}

impl Mul for Double {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let head = self.0 * other.0;
        exact_sum(head, self.0.mul_add(other.0, -head) + self.0 * other.1 + self.1 * other.0)
    }
}

impl Div for Double {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let first = self.0 / other.0;
        exact_sum(first, (self - other * first.into()).0 / other.0)
    }
}

pub fn inner(left: &[Double], right: &[Double]) -> Double {
    // Separate sums need not wait for each other.
    let mut sums = [Double::default(); 8];
    let (whole, others) = (left.chunks_exact(8), right.chunks_exact(8));
    let rest = whole.remainder().iter().zip(others.remainder());
    let rest = rest.fold(Double::default(), |sum, (&a, &b)| sum + a * b);
    for (a, b) in whole.zip(others) {
        (0..8).for_each(|lane| sums[lane] = sums[lane] + a[lane] * b[lane]);
    }
    sums.into_iter().fold(rest, Add::add)
}
