//! The loss once more, for `verify`: from the ends as they were stated, and the system's functions.

use super::Ends;
use crate::family::binomial::{checked_miss, checked_normal_tail, checked_softplus};
use crate::family::Stated;
use std::f64::consts::TAU;

/// Minus the logarithms of the density, and of the chance between the ends `[a, b, a - b]`.
#[derive(Clone, Copy, Debug)]
pub struct Losses {
    exact: fn(f64) -> f64,
    between: fn([f64; 3]) -> f64,
}

pub const LOGISTIC: Losses = Losses {
    exact: |z| checked_softplus(z) + checked_softplus(-z),
    between: |[a, b, d]| checked_softplus(-a) + checked_softplus(b) + checked_miss(d),
};

pub const MINIMUM: Losses = Losses { exact: |z| z.exp() - z, between: minimum };

pub const MAXIMUM: Losses =
    Losses { exact: |z| (-z).exp() + z, between: |[a, b, d]| minimum([-b, -a, d]) };

pub const NORMAL: Losses = Losses { exact: |z| 0.5 * (z * z + TAU.ln()), between: normal };

fn minimum([a, b, d]: [f64; 3]) -> f64 {
    let log_hazard = a - checked_miss(d);
    b.exp() + if log_hazard < -40.0 { -log_hazard } else { checked_miss(log_hazard.exp()) }
}

fn normal([a, b, d]: [f64; 3]) -> f64 {
    let middle = 0.5 * (a + b);
    if d * middle.abs().max(1.0) < 0.02 {
        // Gauss's rule with three points.
        let node = 0.5 * d * 0.6_f64.sqrt();
        let mean = (4.0 + 5.0 * (middle * node).cosh() * (-0.5 * node * node).exp()) / 9.0;
        return (NORMAL.exact)(middle) - (d * mean).ln();
    }
    let (near, far) = if middle > 0.0 { (b, a) } else { (-a, -b) };
    checked_normal_tail(near) + checked_miss(checked_normal_tail(far) - checked_normal_tail(near))
}

#[derive(Debug)]
pub struct Checked {
    pub ends: Ends,
    pub law: Losses,
}

impl Stated for Checked {
    fn checked_loss(&self, i: usize, eta: &[[f64; 2]], own: &[f64]) -> f64 {
        let Ends { lower, upper, lower_offset, upper_offset, is_exact, .. } = &self.ends;
        let ([head, tail], places) = (eta[0], || (i..).step_by(is_exact.len()).zip(own));
        let end = |matrix: &[f64], offset: f64| match offset.is_finite() {
            true => {
                places().fold(offset - head, |sum, (at, own)| own.mul_add(matrix[at], sum)) - tail
            }
            false => offset,
        };
        let a = end(upper, upper_offset[i]);
        if is_exact[i] {
            return (self.law.exact)(a) - own.first().map_or(0.0, |first| first.ln());
        }
        let mut width = upper_offset[i] - lower_offset[i];
        if width.is_finite() {
            width = places().fold(width, |sum, (at, own)| own.mul_add(upper[at] - lower[at], sum));
        }
        if width > 0.0 {
            (self.law.between)([a, end(lower, lower_offset[i]), width])
        } else {
            f64::NAN
        }
    }
}
