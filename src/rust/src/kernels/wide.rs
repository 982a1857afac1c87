//! Operations on vectors of double-double numbers, which have about 31 digits.

use super::vectorised;

pub type Wide = qd::Quad;

/// `sum + a * b`. It is spelt out so that it is compiled with the caller's fused multiply-add.
#[inline(always)]
pub fn add_product(sum: Wide, a: Wide, b: Wide) -> Wide {
    let head = a.0 * b.0;
    let tail = a.1.mul_add(b.0, a.0.mul_add(b.1, a.0.mul_add(b.0, -head)));
    let total = sum.0 + head;
    let taken = total - sum.0;
    let rest = (sum.0 - (total - taken)) + (head - taken) + (sum.1 + tail);
    let rounded = total + rest;
    qd::Quad(rounded, rest - (rounded - total))
}

/// The inner product over the length of `left`.
pub fn wide_dot(left: &[Wide], right: &[Wide]) -> Wide {
    const LANES: usize = 8;
    vectorised(
        #[inline(always)]
        || {
            let (left, right) = (left.chunks_exact(LANES), right[..left.len()].chunks_exact(LANES));
            let tail = left.remainder().iter().zip(right.remainder());
            let tail = tail.fold(Wide::ZERO, |sum, (&a, &b)| add_product(sum, a, b));
            let (mut heads, mut tails) = ([0.0; LANES], [0.0; LANES]);
            for (a, b) in left.zip(right) {
                for lane in 0..LANES {
                    let sum = add_product(qd::Quad(heads[lane], tails[lane]), a[lane], b[lane]);
                    (heads[lane], tails[lane]) = (sum.0, sum.1);
                }
            }
            (0..LANES).fold(tail, |sum, lane| sum + qd::Quad(heads[lane], tails[lane]))
        },
    )
}

/// `target += factor * source`.
pub fn wide_axpy(target: &mut [Wide], factor: Wide, source: &[Wide]) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, &s)| *t = add_product(*t, factor, s)),
    );
}

/// Multiplies each of `target` by its own factor.
pub fn wide_scale(target: &mut [Wide], factors: impl Iterator<Item = Wide>) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(factors).for_each(|(t, f)| *t = add_product(Wide::ZERO, *t, f)),
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_of_products_keeps_what_doubles_would_cancel() {
        // (2^40 + k)(2^40 - k) - 2^80 is -k², which a double holding 2^80 cannot see.
        let big = 2.0_f64.powi(40);
        let side = |sign: f64| -> Vec<Wide> {
            let pair = |k: i32| [big + sign * f64::from(k), sign * big];
            (1..=10).flat_map(pair).map(Wide::from_f64).collect()
        };
        assert_eq!(wide_dot(&side(1.0), &side(-1.0)).0, -385.0);
    }
}
