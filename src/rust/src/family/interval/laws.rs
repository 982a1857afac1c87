//! The distributions of a latent value, and the loss of one that lies between two ends.
//!
//! With the ends `a > b` and the width `d = a - b`, the Hessian of `-log(F(a) - F(b))` is diagonal in
//! up to three predictors: `a + tilt d`, `b` and `d`. Each law says how a change of their residuals
//! is paid for.

use crate::family::binomial::{cloglog_success, logit_outcomes};
use crate::family::jet::{at_most, Jet};
use crate::kernels::{exp_parts, ln_1p};

/// Where the loss does not separate, this share of it pays for a change of the width's residual,
/// and the rest for the others. The conjugate is convex, so the two bounds add up.
pub const WIDTH_SHARE: f64 = 0.05;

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

/// After a change `c` of the pull, up to half the room, the curvature that pays for it is at least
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

    /// Whether the width is paid for in full.
    const SEPARATES: bool = false;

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
    const SEPARATES: bool = true;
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
