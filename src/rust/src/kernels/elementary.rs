//! Branch-free `exp` and `log`, which the compiler can vectorise. The system's cannot be.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// `exp(x)` and `exp(x) - 1 - x`, both to full relative accuracy, for `x` within ±700.
#[inline(always)]
pub fn exp_parts(x: f64) -> (f64, f64) {
    // Adding 1.5 * 2^52 leaves the nearest integer in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN_2_HEAD: f64 = 0.693_145_751_953_125;
    const LN_2_TAIL: f64 = 1.428_606_820_309_417_3e-6;
    let shifted = x * LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let r = (x - power * LN_2_HEAD) - power * LN_2_TAIL;
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = (1.0 / 2.0 + r * (1.0 / 6.0)) + r2 * (1.0 / 24.0 + r * (1.0 / 120.0));
    let middle = (1.0 / 720.0 + r * (1.0 / 5040.0)) + r2 * (1.0 / 40320.0 + r * (1.0 / 362_880.0));
    let high = (1.0 / 3_628_800.0 + r * (1.0 / 39_916_800.0))
        + r2 * (1.0 / 479_001_600.0 + r * (1.0 / 6_227_020_800.0));
    let curve = r2 * (low + r4 * (middle + r4 * high));
    let scale = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = (1.0 + (r + curve)) * scale;
    (value, if power == 0.0 { curve } else { value - 1.0 - x })
}

/// `log(1 + x)` for `x` in `[0, 1]`.
#[inline(always)]
pub fn log1p_unit(x: f64) -> f64 {
    log_scaled(0.0, x)
}

/// `log(2^power (1 + x))` for `x` in `[0, 1]`, by the series of `2 atanh`.
#[inline(always)]
fn log_scaled(power: f64, x: f64) -> f64 {
    let halved = if x > SQRT_2 - 1.0 { 1.0 } else { 0.0 };
    let s = (x - halved) / (x + 2.0 + halved);
    let z = s * s;
    let z2 = z * z;
    let z4 = z2 * z2;
    let low = (1.0 + z * (1.0 / 3.0)) + z2 * (1.0 / 5.0 + z * (1.0 / 7.0));
    let middle = (1.0 / 9.0 + z * (1.0 / 11.0)) + z2 * (1.0 / 13.0 + z * (1.0 / 15.0));
    let high = 1.0 / 17.0 + z * (1.0 / 19.0);
    (power + halved) * LN_2 + 2.0 * s * (low + z4 * (middle + z4 * high))
}

/// For a positive normal `x`, the `power` and the `rest` in `[0, 1)` with `x = 2^power (1 + rest)`.
#[inline(always)]
fn split(x: f64) -> (f64, f64) {
    // A whole number in the low bits of 2^52 converts by a subtraction, which vectorises.
    const SHIFTER: f64 = 4_503_599_627_370_496.0;
    let power = f64::from_bits(SHIFTER.to_bits() | x.to_bits() >> 52) - (SHIFTER + 1023.0);
    (power, f64::from_bits(1.0_f64.to_bits() | x.to_bits() & ((1 << 52) - 1)) - 1.0)
}

/// `log(x)` for a positive normal `x`.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let (power, rest) = split(x);
    log_scaled(power, rest)
}

/// `log(1 + x)` for any `x >= 0`.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let (power, rest) = split(1.0 + x);
    log_scaled(power, if power == 0.0 { x } else { rest })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_the_system_library() {
        for step in -7000..=7000 {
            let x = f64::from(step) * 0.099_97;
            assert!((exp_parts(x).0 / x.exp() - 1.0).abs() < 1e-15, "exp({x})");
            let unit = (-x.abs() / 20.0).exp();
            assert!((log1p_unit(unit) / unit.ln_1p() - 1.0).abs() < 1e-15, "log1p({unit})");
            assert!((ln_1p(x.exp()) / x.exp().ln_1p() - 1.0).abs() < 1e-15, "log1p(exp({x}))");
            for y in [x.exp(), (x * 1e-9).exp()] {
                assert!((ln(y) - y.ln()).abs() <= 1e-15 * y.ln().abs(), "log({y})");
            }
        }
    }

    #[test]
    fn the_remainder_of_exp_does_not_cancel() {
        assert!((exp_parts(1e-9).1 / 5.000_000_001_666_667e-19 - 1.0).abs() < 1e-14);
    }
}
