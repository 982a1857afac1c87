//! Double-double arithmetic for the reference, apart from the library that the solver uses.

use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy, Debug, Default)]
pub struct Double(pub f64, f64);

fn exact_sum(a: f64, b: f64) -> Double {
    let sum = a + b;
    let from_b = sum - a;
    Double(sum, (a - (sum - from_b)) + (b - from_b))
}

fn normalised(head: f64, tail: f64) -> Double {
    let sum = head + tail;
    Double(sum, tail - (sum - head))
}

fn unrounded_product(a: Double, b: Double) -> Double {
    let head = a.0 * b.0;
    Double(head, a.0.mul_add(b.0, -head) + (a.0 * b.1 + a.1 * b.0))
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
        normalised(head, tail + self.1 + other.1)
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
        let Self(head, tail) = unrounded_product(self, other);
        normalised(head, tail)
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
    let (mut heads, mut tails) = ([0.0; 4], [0.0; 4]);
    let (whole, others) = (left.chunks_exact(4), right.chunks_exact(4));
    let rest = whole.remainder().iter().zip(others.remainder());
    let rest = rest.fold(Double::default(), |sum, (&a, &b)| sum + a * b);
    for (a, b) in whole.zip(others) {
        for lane in 0..4 {
            let Double(product, error) = unrounded_product(a[lane], b[lane]);
            let Double(sum, lost) = exact_sum(heads[lane], product);
            (heads[lane], tails[lane]) = (sum, tails[lane] + (lost + error));
        }
    }
    (0..4).fold(rest, |sum, lane| sum + Double(heads[lane], tails[lane]))
}
