//! A convex function at a point, with what bounds its conjugate there. Families add these up.
//!
//! Write `w(c)` for the curvature where the slope is larger by `c`, and `w` for `w(0)`. The
//! conjugate has the curvature `1 / w(c)`, so it is bounded wherever `w(c)` is bounded below. A jet
//! promises, for `-w / down < c < w / up`, that
//!
//! ```text
//! w / w(c)  <=  p / (1 + c down / w)  +  (1 - p) / (1 - c up / w),   p = (skew + up) / (down + up).
//! ```
//!
//! Integrating twice gives the bound that [`super::RowState`] states. It has the conjugate's first
//! three derivatives. A sum of jets promises only that integrated bound, which is all that is used.

use crate::kernels::{exp_parts, ln};
use crate::tolerance::DOMAIN_EDGE;

/// An exponential goes on along its tangent beyond this, where it would overflow.
const LARGEST_POWER: f64 = 600.0;

/// A rate that leaves the slope no room to change.
const RIGID: f64 = 1e100;

#[derive(Clone, Copy, Debug)]
pub struct Jet {
    value: f64,
    slope: f64,
    curvature: f64,
    /// The third derivative over the second.
    skew: f64,
    down: f64,
    up: f64,
}

/// `if` as a function, whose arguments are both computed, so that it compiles to no branch.
#[inline(always)]
pub fn choose(condition: bool, then: f64, otherwise: f64) -> f64 {
    if condition {
        then
    } else {
        otherwise
    }
}

#[inline(always)]
pub fn at_least(x: f64, least: f64) -> f64 {
    choose(x > least, x, least)
}

#[inline(always)]
pub fn at_most(x: f64, most: f64) -> f64 {
    choose(x < most, x, most)
}

impl Jet {
    /// For a function with `w(c) >= w (1 + c down / w) (1 - c up / w)`. If `w(c)` is convex, its
    /// tangent will do: one rate is the size of `dw / dc`, and the other is 0.
    #[inline(always)]
    pub fn new(value: f64, slope: f64, curvature: f64, [down, up]: [f64; 2]) -> Self {
        Self { value, slope, curvature, skew: down - up, down, up }
    }

    #[inline(always)]
    pub fn linear(value: f64, slope: f64) -> Self {
        Self::new(value, slope, 0.0, [1.0, 1.0])
    }

    /// `exp(x)`, or if it `is_centred`, `exp(x) - 1 - x`.
    #[inline(always)]
    pub fn exp(x: f64, is_centred: bool) -> Self {
        let within = at_most(at_least(x, -LARGEST_POWER), LARGEST_POWER);
        let (whole, curve) = exp_parts(within);
        let slope = choose(is_centred, curve + within, whole);
        Self::new(choose(is_centred, curve, whole) + (x - within) * slope, slope, whole, [1.0, 0.0])
    }

    /// `t - 1 - log(t)`, where `t = x / centre`.
    #[inline(always)]
    pub fn log_gap(x: f64, centre: f64) -> Self {
        Self::continued(
            x,
            #[inline(always)]
            |x| {
                let (t, inverse) = (x / centre, 1.0 / x);
                Self::new(
                    t - 1.0 - ln(t),
                    (t - 1.0) * inverse,
                    inverse * inverse,
                    [0.0, 2.0 * inverse],
                )
            },
        )
    }

    /// A `function` with a pole at 0, which goes on as a parabola below it from near there.
    /// The rates are those of the function itself.
    #[inline(always)]
    pub fn continued(x: f64, function: impl Fn(f64) -> Self) -> Self {
        let (edge, beyond) = (function(at_least(x, DOMAIN_EDGE)), at_most(x - DOMAIN_EDGE, 0.0));
        let value = edge.value + beyond * (edge.slope + 0.5 * beyond * edge.curvature);
        let slope = edge.slope + beyond * edge.curvature;
        Self::either(beyond < 0.0, Self::new(value, slope, edge.curvature, [RIGID; 2]), edge)
    }

    #[inline(always)]
    pub fn either(condition: bool, then: Self, otherwise: Self) -> Self {
        Self {
            value: choose(condition, then.value, otherwise.value),
            slope: choose(condition, then.slope, otherwise.slope),
            curvature: choose(condition, then.curvature, otherwise.curvature),
            skew: choose(condition, then.skew, otherwise.skew),
            down: choose(condition, then.down, otherwise.down),
            up: choose(condition, then.up, otherwise.up),
        }
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        let (value, slope, curvature) =
            (factor * self.value, factor * self.slope, factor * self.curvature);
        Self { value, slope, curvature, ..self }
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.value
    }

    #[inline(always)]
    pub fn slope(self) -> f64 {
        self.slope
    }

    #[inline(always)]
    pub fn curvature(self) -> f64 {
        self.curvature
    }

    #[inline(always)]
    pub fn with_slope(self, slope: f64) -> Self {
        Self { slope, ..self }
    }

    #[inline(always)]
    pub fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    /// From the jet of `f` at `rate * x`, that of `f(rate * x)` at `x`.
    #[inline(always)]
    pub fn stretched(self, rate: f64) -> Self {
        Self {
            value: self.value,
            slope: rate * self.slope,
            curvature: rate * rate * self.curvature,
            skew: rate * self.skew,
            down: rate.abs() * choose(rate > 0.0, self.down, self.up),
            up: rate.abs() * choose(rate > 0.0, self.up, self.down),
        }
    }

    /// The parts share a change of the slope as their curvatures do. `1 / (1 + c u)` is convex in
    /// `u`, so the larger rates cover both.
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        let curvature = self.curvature + other.curvature;
        let total = at_least(curvature, f64::MIN_POSITIVE);
        let rate = |own: f64, others: f64| {
            let both = choose(self.curvature > 0.0, at_least(own, others), others);
            choose(other.curvature > 0.0, both, own)
        };
        let mixed = (self.curvature * self.skew + other.curvature * other.skew) / total;
        Self {
            value: self.value + other.value,
            slope: self.slope + other.slope,
            curvature,
            skew: choose(other.curvature > 0.0, mixed, self.skew),
            down: rate(self.down, other.down),
            up: rate(self.up, other.up),
        }
    }

    /// As [`super::Likelihood::each_row`] takes them.
    #[inline(always)]
    pub fn parts(self) -> [f64; 7] {
        let Self { value, slope, curvature, skew, down, up } = self;
        let (per_down, per_up, per_both) = (1.0 / down, 1.0 / up, 1.0 / (down + up));
        [
            value,
            -slope,
            curvature,
            choose(down > 0.0, curvature * per_down, f64::INFINITY),
            choose(up > 0.0, curvature * per_up, f64::INFINITY),
            choose(down > 0.0, at_least(up + skew, 0.0) * per_both * per_down, 0.0),
            choose(up > 0.0, at_least(down - skew, 0.0) * per_both * per_up, 0.0),
        ]
    }
}
