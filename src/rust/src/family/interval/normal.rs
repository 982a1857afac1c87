//! The normal law, whose loss between two ends neither separates nor composes.

use super::laws::{Between, Law, Width, PARABOLA_RATE, WIDTH_SHARE};
use crate::family::binomial::probit_outcomes;
use crate::family::jet::{at_least, at_most, choose, Jet};
use crate::kernels::{exp_parts, ln, ln_1p, mills_tail};
use std::f64::consts::TAU;

/// Let `u` and `v` be the densities of the truncated normal at `a` and `b`, and `mean` its mean. They
/// are the residuals, and the Hessian has the weights `u (a - mean)`, `v (mean - b)` and `u v` on `a`,
/// `b` and `d`. So one predictor, the weighted mean of the ends, can stand for both. A row has the
/// better of two [`Promise`]s.
#[derive(Debug)]
pub struct Normal;

/// Within this half width, times the middle if that is above 1, a series takes the place of the tails.
const NARROW: f64 = 0.125;

/// An end that is less likely than the other by the exponential of this is taken as open. That is a
/// lower bound on the loss, and equal to it to the last digit.
const FAR_END: f64 = 45.0;

/// A row gives up this multiple of its rate from its curvature, for more room.
const SPARE_CURVATURE: f64 = 0.15;

/// The mean of `exp(-middle t - t² / 2)` for `t` within `half` of 0, and the slope of its logarithm
/// in `middle`, by Hermite's polynomials.
#[inline(always)]
fn narrow_mass(middle: f64, half: f64) -> (f64, f64) {
    let (p, q) = (middle * half, half * half);
    let (mut even, mut odd, mut mass, mut slope, mut factorial) = (1.0, p, 1.0, 0.0, 1.0);
    for n in [2.0, 4.0, 6.0, 8.0, 10.0, 12.0] {
        factorial *= n * (n + 1.0);
        even = p * odd - (n - 1.0) * q * even;
        (mass, slope) = (mass + even * (1.0 / factorial), slope + odd * (n / factorial));
        odd = p * even - n * q * odd;
    }
    (mass, half * slope / mass)
}

/// The truncated normal, mirrored so that `u <= v`.
struct Truncated {
    d: f64,
    u: f64,
    v: f64,
    /// The distance from the mean to the far end, and the larger of the ends' shares of `weight`.
    outer: f64,
    share: f64,
    /// The curvatures for a move of both ends, and for one of the width.
    weight: f64,
    curvature: f64,
}

/// A `share` of the loss pays for a move `m` of both ends. It does so as if it had the curvature
/// `weight (1 - (rate m)²) / inflation`. The rest is as in [`Width`].
struct Promise {
    rate: f64,
    inflation: f64,
    share: f64,
    room: f64,
    cost: f64,
}

impl Truncated {
    /// The density `I(s)` at the quantile `s` solves `I'' = -1 / I` between `I(0) = v` and `I(1) = u`,
    /// and `a - mean` is the integral of `s / I`. If neither `u` nor `v` grows by more than a factor
    /// `k >= 1`, the maximum principle keeps the new `I` below `k I`. So `a - mean` and `mean - b` fall
    /// by no more than that factor, and the weight that pays is at least `1 - slope |m|` of itself.
    /// That is at least `(1 - (slope m / limit)²) / (1 + spare)`.
    #[inline(always)]
    fn at_any_width(&self) -> Promise {
        let slope = at_least(self.outer, self.d * self.share);
        let spare = at_most(at_least(SPARE_CURVATURE * slope, 1e-6), 1.0);
        let room = WIDTH_SHARE * self.u;
        Promise {
            rate: slope * (1.0 + spare) / (2.0 * spare.sqrt()),
            inflation: 1.0 + spare,
            share: 1.0 - WIDTH_SHARE,
            room,
            cost: room * (self.u / at_least(self.curvature, f64::MIN_POSITIVE)),
        }
    }

    /// At a fixed width the weight is 1 less the variance, which is greatest in the middle, since
    /// its slope is the third cumulant. With `least` the weight there, a change `c` of the mean costs at most
    /// `c² / (2 least)`. The far end's share of the weight falls on the way, by at most `d / 4` for each
    /// unit moved, so `u` and `v` end up too large by `e <= d c² / (8 least)`. Taking that off, with
    /// the width's own change `t`, costs at most `(1.5 e² + 3 t²) / 2` over the least `u v` on the way.
    /// The rate keeps that above `KEPT u v`, and covers `e²` by the fourth power of the divergence.
    #[inline(always)]
    fn at_moderate_width(&self) -> Promise {
        const USED: f64 = 0.65;
        const ROOM: f64 = 0.1;
        const KEPT: f64 = (1.0 - USED - 0.5 * ROOM) * (1.0 - 0.5 * ROOM);
        let Self { d, u, v, outer, weight, .. } = *self;
        let square = 0.25 * d * d;
        // The reciprocal of `least` is the sum of `square^k / (2k + 1)!!`.
        let most =
            1.0 + square / 3.0 + square * square / at_least(15.0 - square * (15.0 / 7.0), 0.0);
        let quartic = d * weight * (1.5 * 12.0 / 128.0 / KEPT * most / (u * v)).sqrt();
        let (rate, cost) = (at_least(quartic, outer / USED), 3.0 * ROOM * ROOM / KEPT * (u / v));
        Promise { rate, inflation: weight * most, share: 1.0, room: ROOM * u, cost }
    }

    #[inline(always)]
    fn promise(&self) -> Promise {
        let (any, moderate) = (self.at_any_width(), self.at_moderate_width());
        let price = |own: &Promise| own.inflation / own.share * (1.0 + SPARE_CURVATURE * own.rate);
        let is_moderate = price(&moderate) < price(&any);
        Promise {
            rate: at_least(choose(is_moderate, moderate.rate, any.rate), PARABOLA_RATE),
            inflation: choose(is_moderate, moderate.inflation, any.inflation),
            share: choose(is_moderate, moderate.share, any.share),
            room: choose(is_moderate, moderate.room, any.room),
            cost: choose(is_moderate, moderate.cost, any.cost),
        }
    }
}

impl Law for Normal {
    const WEIGHS_LOWER: bool = false;
    const MODE: f64 = 0.918_938_533_204_672_7;

    #[inline(always)]
    fn tails(z: f64) -> [Jet; 2] {
        probit_outcomes(z)
    }

    #[inline(always)]
    fn exact(z: f64) -> Jet {
        Jet::new(0.5 * z * z, z, 1.0, [PARABOLA_RATE; 2])
    }

    #[inline(always)]
    fn between(a: f64, b: f64, d: f64) -> Between {
        // Mirrored, so that the middle is not negative.
        let (is_upright, middle, root) = (a + b > 0.0, 0.5 * (a + b).abs(), TAU.sqrt());
        let (near, far) = (choose(is_upright, b, -a), choose(is_upright, a, -b));
        let (open, is_tail) = (probit_outcomes(near)[1], near > 0.0);
        let (hazard, far_excess) = (open.slope(), 1.0 / (far + mills_tail(at_least(far, 0.0))));
        let excess = choose(is_tail, open.curvature() / hazard, hazard - near);
        let gap = ln((far + far_excess) * choose(is_tail, 1.0 / hazard, root))
            + choose(is_tail, middle * d, 0.5 * far * far - open.value());
        let is_narrow = 0.5 * d * at_least(middle, 1.0) < NARROW;
        let half = choose(is_narrow, 0.5 * d, 0.0);
        let (mass, lag) = narrow_mass(middle, half);
        let power = choose(is_narrow, half * (middle + 0.5 * half), at_most(gap, 600.0));
        let (growth, curve) = exp_parts(power);
        let odds = 1.0 / choose(is_narrow, growth * d * mass, power + curve);
        let taken = odds * (d + far_excess - excess);
        let (mean, inner) = (
            choose(is_narrow, middle - lag, hazard - taken),
            choose(is_narrow, half - lag, excess - taken),
        );
        let loss = ln_1p(choose(is_narrow, root * growth * odds - 1.0, odds))
            + choose(is_narrow, 0.5 * middle * middle, open.value());
        let (u, outer) = (choose(is_narrow, odds, odds * (far + far_excess)), d - inner);
        let mean = at_least(mean, 0.0);
        let (on_far, on_near) = (u * outer, (u + mean) * inner);
        let weight = at_least(on_far + on_near, f64::MIN_POSITIVE);
        let (far_share, near_share) = (on_far / weight, on_near / weight);
        let (v, share) = (u + mean, at_least(far_share, near_share));
        let curvature = u * v + on_far * near_share;
        let promise = Truncated { d, u, v, outer, share, weight, curvature }.promise();
        let closed = Jet::new(0.0, 0.0, weight, [promise.rate; 2]);
        let is_open = !is_narrow & (gap > FAR_END);
        let both = Jet::either(is_open, open, closed).stretched(choose(is_upright, 1.0, -1.0));
        // Each residual is in two parts, so that neither a narrow nor a wide interval cancels.
        let own = u / (1.0 + u);
        let pulls = [choose(is_upright, own, own + mean), choose(is_upright, own + mean, own)];
        let (room, cost) = (choose(is_open, 0.0, promise.room), choose(is_open, 0.0, promise.cost));
        Between {
            upper: both.with_value(loss).with_slope(-pulls[0]),
            lower: Jet::linear(0.0, pulls[1]),
            factors: [choose(is_open, 1.0, promise.share), choose(is_open, 1.0, promise.inflation)],
            tilt: -choose(is_upright, near_share, far_share),
            width: Width { pull: u * own, weight: curvature, room, cost },
        }
    }
}
