//! The distributions of a latent value, and the loss of one that lies between two ends.
//!
//! With the ends `a > b` and the width `d = a - b`, the Hessian of `-log(F(a) - F(b))` is diagonal in
//! up to three predictors: `a + tilt d`, `b` and `d`. Each law says how a change of their residuals
//! is paid for.

use crate::family::binomial::{cloglog_success, logit_outcomes, probit_outcomes};
use crate::family::jet::{at_least, at_most, choose, Jet};
use crate::kernels::{exp_parts, ln, ln_1p, mills_tail};
use std::f64::consts::TAU;

/// Where the loss does not separate, this share of it pays for a change of the width's residual,
/// and the rest for the others. The conjugate is convex, so the two bounds add up.
const WIDTH_SHARE: f64 = 0.05;

/// Any rate holds for a parabola. This one limits no step that matters, and keeps its room finite.
pub const PARABOLA_RATE: f64 = 1e-3;

/// A row of weight 1 with both ends.
pub struct Between {
    /// Their values add up to the loss. Their slopes and the width's `pull` add up to its gradient.
    pub upper: Jet,
    pub lower: Jet,
    /// What the rooms and the scales of `upper` are multiplied by.
    pub factors: [f64; 2],
    pub tilt: f64,
    pub width: Width,
}

/// After a change `c` of the pull, the curvature that pays for it is at least
/// `room² / cost * (1 - |c| / room)²`.
pub struct Width {
    pub pull: f64,
    pub weight: f64,
    pub room: f64,
    pub cost: f64,
}

pub trait Law: std::fmt::Debug + Send + Sync + 'static {
    /// Whether `b` is one of the predictors.
    const WEIGHS_LOWER: bool;

    /// The least of minus the logarithm of the density.
    const MODE: f64;

    /// Minus the logarithms of `F(z)` and of `1 - F(z)`.
    fn tails(z: f64) -> [Jet; 2];

    /// Minus the logarithm of the density, less [`Self::MODE`].
    fn exact(z: f64) -> Jet;

    fn between(a: f64, b: f64, d: f64) -> Between;
}

/// `-log(1 - exp(-d))` and minus its slope, the odds `o`. Its curvature is `o (1 + o)`.
#[inline(always)]
fn miss(d: f64) -> (f64, f64) {
    let within = at_most(d, 600.0);
    let odds = 1.0 / (within + exp_parts(within).1);
    (ln_1p(odds), odds)
}

impl Width {
    /// For `mass` times [`miss`], of which a `share` pays.
    #[inline(always)]
    fn of_miss(odds: f64, mass: f64, share: f64) -> Self {
        let (pull, room) = (mass * odds, share * mass * odds);
        Self { pull, weight: pull * (1.0 + odds), room, cost: room / (1.0 + odds) }
    }
}

/// `F(a) - F(b) = F(a) (1 - F(b)) (1 - exp(-d))`, so the loss separates.
#[derive(Debug)]
pub struct Logistic;

impl Law for Logistic {
    const WEIGHS_LOWER: bool = true;
    const MODE: f64 = 2.0 * std::f64::consts::LN_2;

    #[inline(always)]
    fn tails(z: f64) -> [Jet; 2] {
        logit_outcomes(z)
    }

    /// The two tails have one curvature and the same rates, so their sum promises what each does.
    #[inline(always)]
    fn exact(z: f64) -> Jet {
        let [below, above] = logit_outcomes(z);
        let both = below.plus(above);
        both.with_value(both.value() - Self::MODE)
    }

    #[inline(always)]
    fn between(a: f64, b: f64, d: f64) -> Between {
        let ((loss, odds), upper) = (miss(d), logit_outcomes(a)[0]);
        let (upper, lower) = (upper.with_value(upper.value() + loss), logit_outcomes(b)[1]);
        Between {
            upper,
            lower,
            factors: [1.0; 2],
            tilt: 0.0,
            width: Width::of_miss(odds, 1.0, 1.0),
        }
    }
}

/// `F(z) = 1 - exp(-exp(z))`. The loss is `exp(b) + g(s)`, where `s = a - miss(d)` is concave and `g`
/// is a complementary log-log success, which is convex and falls. So `g(s)` lies above `g` of the
/// tangent of `s`, and also above the tangent of `g` at `s`, which is a multiple of `miss(d)`.
#[derive(Debug)]
pub struct Minimum;

impl Law for Minimum {
    const WEIGHS_LOWER: bool = true;
    const MODE: f64 = 1.0;

    #[inline(always)]
    fn tails(z: f64) -> [Jet; 2] {
        [cloglog_success(z), Jet::exp(z, false)]
    }

    #[inline(always)]
    fn exact(z: f64) -> Jet {
        Jet::exp(z, true)
    }

    #[inline(always)]
    fn between(a: f64, b: f64, d: f64) -> Between {
        let (loss, odds) = miss(d);
        let (upper, lower) = (cloglog_success(a - loss), Jet::exp(b, false));
        let width = Width::of_miss(odds, -upper.slope(), WIDTH_SHARE);
        Between { upper, lower, factors: [1.0 - WIDTH_SHARE, 1.0], tilt: odds, width }
    }
}

/// Let `u` and `v` be the densities of the truncated normal at `a` and `b`, and `mean` its mean. They
/// are the residuals, and the Hessian has the weights `u (a - mean)`, `v (mean - b)` and `u v` on `a`,
/// `b` and `d`.
///
/// The density `I(s)` at the quantile `s` solves `I'' = -1 / I` between `I(0) = v` and `I(1) = u`, and
/// `a - mean` is the integral of `s / I`. If neither `u` nor `v` grows by more than a factor `k >= 1`,
/// the maximum principle keeps the new `I` below `k I`. So `a - mean` and `mean - b` fall by no more
/// than that factor, which bounds each weight from below.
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
        // A move `m` of both ends leaves the weight at least `1 - rate |m|` of itself. That is at
        // least `(1 - (rate m / limit)²) / (1 + spare)`.
        let rate = at_least(outer, d * at_least(far_share, near_share));
        let spare = at_most(at_least(SPARE_CURVATURE * rate, 1e-6), 1.0);
        let limit = 2.0 * spare.sqrt() / (1.0 + spare);
        let closed = Jet::new(0.0, 0.0, weight, [at_least(rate / limit, PARABOLA_RATE); 2]);
        let is_open = !is_narrow & (gap > FAR_END);
        let both = Jet::either(is_open, open, closed).stretched(choose(is_upright, 1.0, -1.0));
        // Each residual is in two parts, so that neither a narrow nor a wide interval cancels.
        let (own, curvature) = (u / (1.0 + u), u * (u + mean) + on_far * near_share);
        let pulls = [choose(is_upright, own, own + mean), choose(is_upright, own + mean, own)];
        let room = choose(is_open, 0.0, WIDTH_SHARE * u);
        let cost = room * (u / at_least(curvature, f64::MIN_POSITIVE));
        Between {
            upper: both.with_value(loss).with_slope(-pulls[0]),
            lower: Jet::linear(0.0, pulls[1]),
            factors: [choose(is_open, 1.0, 1.0 - WIDTH_SHARE), choose(is_open, 1.0, 1.0 + spare)],
            tilt: -choose(is_upright, near_share, far_share),
            width: Width { pull: u * own, weight: curvature, room, cost },
        }
    }
}
