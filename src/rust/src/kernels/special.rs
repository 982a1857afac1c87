//! Two special functions, in the forms that do not cancel.

/// The Chebyshev interpolant of `(t + 4) mills_tail(t)`, in powers of `z = (t - 4) / (t + 4)`. It
/// was fitted with 80 digits, and is within 3e-17.
#[rustfmt::skip]
const MILLS: [[f64; 4]; 8] = [
    [3.459869934984946, -1.8535921784840346, 0.14950199498866434, 0.44574305574267564],
    [-0.1586867644344484, -0.13000728140952977, 0.0824571504081285, 0.041927799969099365],
    [-0.038496389023386896, -0.014672895878097683, 0.017242808589609693, 0.0055694985943033895],
    [-0.007509252578612629, -0.0022781189451877106, 0.0031826137307593896, 0.000981962990762989],
    [-0.0013091791825023823, -0.00043165701694323046, 0.000520698475335139, 0.00018719788466851193],
    [-0.0001988270228433505, -7.766079447585769e-05, 7.146685707720891e-05, 2.9737083369371363e-05],
    [-2.304250109698386e-05, -9.95310365309615e-06, 6.0787035614220245e-06, 2.6656481209600204e-06],
    [-1.1222224855398606e-06, -4.927094631434767e-07, 1.0485829463262532e-07, 4.579738431755593e-08],
];

/// For `t >= 0`, the `e` with `phi(t) / Phi(-t) = t + 1 / (t + e)`. It has no branch.
#[inline(always)]
pub fn mills_tail(t: f64) -> f64 {
    let inverse = 1.0 / (t + 4.0);
    let z = (t - 4.0) * inverse;
    let (square, mut sum) = (z * z, 0.0);
    for [a, b, c, d] in MILLS.iter().rev() {
        sum = sum * (square * square) + ((a + z * b) + square * (c + z * d));
    }
    sum * inverse
}

/// `log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2`, and its derivative.
pub fn stirling_error(x: f64) -> [f64; 2] {
    // Bernoulli's numbers, each over its index.
    const SERIES: [f64; 7] = [
        1.0 / 12.0,
        -1.0 / 120.0,
        1.0 / 252.0,
        -1.0 / 240.0,
        1.0 / 132.0,
        -691.0 / 32760.0,
        1.0 / 12.0,
    ];
    const LARGE: f64 = 12.0;
    let (mut far, mut product, mut harmonic) = (x, 1.0, 0.0);
    while far < LARGE {
        (product, harmonic, far) = (product * far, harmonic + 1.0 / far, far + 1.0);
    }
    let square = 1.0 / (far * far);
    let (mut value, mut slope) = (0.0, 0.0);
    for (k, term) in SERIES.iter().enumerate().rev() {
        (value, slope) =
            (value * square + term * (1.0 / (2 * k + 1) as f64), slope * square - term);
    }
    let (value, slope) = (value / far, slope * square);
    if far == x {
        return [value, slope];
    }
    let (log_far, log_x) = (far.ln(), x.ln());
    [
        value + (far - 0.5) * log_far - (x - 0.5) * log_x - (far - x) - product.ln(),
        slope + log_far - log_x + 0.5 * (1.0 / x - 1.0 / far) - harmonic,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    #[test]
    fn the_mills_ratio_agrees_with_erfc() {
        for t in (0..3000).map(|step| f64::from(step) / 100.0) {
            let tail = (-0.5 * t * t).exp() / TAU.sqrt() / (t + 1.0 / (t + mills_tail(t)));
            let error = tail / (0.5 * libm::erfc(t / 2.0_f64.sqrt())) - 1.0;
            assert!(error.abs() < 2e-15 * (1.0 + t * t), "at {t}");
        }
        assert!((1e12 * mills_tail(1e12) - 2.0).abs() < 1e-14);
    }

    #[test]
    fn stirlings_error_agrees_with_lgamma() {
        let direct = |x: f64| libm::lgamma(x) - (x - 0.5) * x.ln() + x - 0.5 * TAU.ln();
        for x in (-300..40).map(|step| (f64::from(step) / 10.0).exp()) {
            let [value, slope] = stirling_error(x);
            assert!((value - direct(x)).abs() < 1e-13, "at {x}");
            let secant = (direct(1.0001 * x) - direct(0.9999 * x)) / 0.0002;
            assert!((x * slope - secant).abs() < 1e-8, "at {x}");
        }
    }
}
