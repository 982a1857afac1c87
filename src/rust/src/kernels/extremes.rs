//! Bounds on many combinations of columns, in single precision, which is twice as fast.

use pulp::{Arch, Simd, WithSimd};

/// The combinations that are summed at a time, and the most rows.
const WIDTH: usize = 6;
const MOST_ROWS: usize = 32;

/// More than underflow can take from a sum.
const UNDERFLOW: f64 = 1e-30;

/// Single precision will do if it widens the range of an ordinary row by less than this.
const TOLERATED_ERROR: f64 = 0.02;

struct Extremes<'a> {
    columns: &'a [&'a [f64]],
    moves: &'a Moves,
    least: &'a mut [f64],
    greatest: &'a mut [f64],
}

/// Vectors of coefficients, rounded and packed.
pub struct Moves {
    packed: Vec<[f32; WIDTH]>,
    /// For each column, the rounding error that a unit of it can bring into a row's sums.
    errors: Vec<f64>,
}

impl Moves {
    /// From `count` moves on so many `columns`, where `entry(j, k)` is move `k`'s coefficient of
    /// column `j`. `None` if single precision will not do for them.
    #[inline(always)]
    pub fn new(columns: usize, count: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut packed = vec![[0.0; WIDTH]; count.div_ceil(WIDTH) * columns];
        let share = (columns + count + 4) as f64 * f64::from(f32::EPSILON);
        let pack = |j: usize| {
            let mut sizes = [0.0; WIDTH];
            for (group, first) in (0..count).step_by(WIDTH).enumerate() {
                let own = |at: usize| if first + at < count { entry(j, first + at) } else { 0.0 };
                let own: [f64; WIDTH] = std::array::from_fn(own);
                sizes.iter_mut().zip(own).for_each(|(size, value)| *size += value.abs());
                packed[group * columns + j] = own.map(|value| value as f32);
            }
            UNDERFLOW + share * sizes.iter().sum::<f64>()
        };
        let errors: Vec<f64> = (0..columns).map(pack).collect();
        (errors.iter().sum::<f64>() < TOLERATED_ERROR).then_some(Self { packed, errors })
    }
}

impl WithSimd for Extremes<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (zero, count) = (simd.splat_f32s(0.0), self.columns.len());
        let height = 2 * size_of::<S::f32s>() / size_of::<f32>();
        let mut panel = vec![0.0_f32; height * count];
        let outputs = self.least.chunks_mut(height).zip(self.greatest.chunks_mut(height));
        for (index, (least, greatest)) in outputs.enumerate() {
            let (from, mut error) = (index * height, [UNDERFLOW; MOST_ROWS]);
            let sources = self.columns.iter().zip(&self.moves.errors);
            for (rounded, (column, share)) in panel.chunks_exact_mut(height).zip(sources) {
                let mut last = [0.0; MOST_ROWS];
                let values = column.get(from..from + height).unwrap_or_else(|| {
                    last[..column.len() - from].copy_from_slice(&column[from..]);
                    &last[..height]
                });
                for i in 0..height {
                    rounded[i] = values[i] as f32;
                    error[i] += share * values[i].abs();
                }
            }
            let (mut low, mut high) = ([zero; 2], [zero; 2]);
            for group in self.moves.packed.chunks_exact(count) {
                let mut sums = [[zero; 2]; WIDTH];
                for (x, factors) in S::as_simd_f32s(&panel).0.chunks_exact(2).zip(group) {
                    for (pair, &factor) in sums.iter_mut().zip(factors) {
                        let factor = simd.splat_f32s(factor);
                        pair[0] = simd.mul_add_e_f32s(x[0], factor, pair[0]);
                        pair[1] = simd.mul_add_e_f32s(x[1], factor, pair[1]);
                    }
                }
                for pair in sums {
                    for half in 0..2 {
                        let rise = simd.max_f32s(pair[half], zero);
                        high[half] = simd.add_f32s(high[half], rise);
                        low[half] = simd.add_f32s(low[half], simd.sub_f32s(pair[half], rise));
                    }
                }
            }
            for (sums, target, side) in [(low, least, -1.0), (high, greatest, 1.0)] {
                let mut values = [0.0; MOST_ROWS];
                S::as_mut_simd_f32s(&mut values).0[..2].copy_from_slice(&sums);
                for ((target, value), error) in target.iter_mut().zip(values).zip(error) {
                    *target = f64::from(value) + side * error;
                }
            }
        }
    }
}

/// For each row, a lower bound on the sum of the negative products of that row
/// with `moves`, and an upper bound on that of the positive ones. Overflow leaves one not finite.
pub fn extremes(columns: &[&[f64]], moves: &Moves, [least, greatest]: [&mut [f64]; 2]) {
    Arch::new().dispatch(Extremes { columns, moves, least, greatest });
}
