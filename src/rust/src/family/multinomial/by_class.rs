//! Products with columns that are each zero outside one class's block. The copies of a column share
//! its values, so a product takes one pass over those for each class, or for each pair of classes.

use super::Centred;
use crate::family::stack::each_place;
use crate::family::Products;
use crate::kernels::{combine, larger, vectorised, PADDING};
use crate::linalg::{Columns, Matrix};
use crate::monitor::{Monitor, Stopped};
use std::sync::Arc;

/// The rows whose moves are held at a time.
const ROWS_AT_ONCE: usize = 32;

pub struct ByClass {
    map: Arc<Centred>,
    /// The columns whose values differ from those of the one before.
    distinct: Vec<usize>,
    /// For each column: its block, and which of those it has what multiple of there.
    copies: Vec<(usize, usize, f64)>,
}

/// Whether `test` holds at every place. It looks at all of them, so that it can be vectorised.
#[inline(always)]
fn holds(left: &[f64], right: &[f64], test: impl Fn(f64, f64) -> bool) -> bool {
    vectorised(
        #[inline(always)]
        || left.iter().zip(right).fold(0, |failed, (&a, &b)| failed | u64::from(!test(a, b))) == 0,
    )
}

impl ByClass {
    /// `None` if some column is in several blocks, as whitened ones are.
    pub fn new(map: Arc<Centred>, columns: &[&[f64]]) -> Option<Self> {
        let (height, mut values, mut copies) =
            (map.counts.height, Vec::<&[f64]>::new(), Vec::new());
        let mut distinct = Vec::new();
        for (j, column) in columns.iter().enumerate() {
            let is_used = |own: &[f64]| own[0] != 0.0 || !holds(own, own, |x, _| x == 0.0);
            let mut used = column.chunks(height).enumerate().filter(|own| is_used(own.1));
            let (block, own) = used.next().unwrap_or((0, &column[..height]));
            if used.next().is_some() {
                return None;
            }
            // Copies are neighbours, and only rounding sets their scales apart.
            let first = own.iter().position(|&x| x != 0.0).unwrap_or(0);
            let multiple = values.last().map(|last| (last, own[first] / last[first]));
            let multiple = multiple.filter(|&(last, by)| {
                holds(own, last, |a, b| (a - by * b).abs() <= 3.0 * f64::EPSILON * a.abs())
            });
            let multiple = multiple.map(|own| own.1);
            values.extend(multiple.is_none().then_some(own));
            distinct.extend(multiple.is_none().then_some(j));
            copies.push((block, values.len() - 1, multiple.unwrap_or(1.0)));
        }
        Some(Self { map, distinct, copies })
    }

    fn values<'a>(&self, columns: &[&'a [f64]]) -> Vec<&'a [f64]> {
        let height = self.map.counts.height;
        self.distinct.iter().map(|&j| &columns[j][self.copies[j].0 * height..][..height]).collect()
    }

    /// How each row's predictor for `class` moves with the block of class `other`.
    fn slopes(&self, class: usize, other: usize) -> Vec<f64> {
        let blocks = self.map.shares.chunks(self.map.counts.height).enumerate();
        let mut slopes = vec![0.0; self.map.counts.height];
        for (_, shares) in blocks.filter(|own| (own.0 == other) != (class == other)) {
            crate::kernels::axpy(&mut slopes, if class == other { 1.0 } else { -1.0 }, shares);
        }
        slopes
    }
}

impl Products for ByClass {
    fn gram(
        &self,
        columns: &[&[f64]],
        weight: &[f64],
        monitor: &Monitor,
    ) -> Result<Matrix, Stopped> {
        let (height, count) = (self.map.counts.height, self.copies.len());
        let (data, mut gram) =
            (Columns::dense(self.values(columns), height), Matrix::zeros(count, count));
        let slopes: Vec<[Vec<f64>; 2]> =
            (1..weight.len() / height).map(|k| [0, k].map(|class| self.slopes(class, k))).collect();
        for (k, l) in (0..slopes.len()).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            let (mut joint, mut next) = (vec![0.0; height], vec![0.0; height]);
            for (class, weight) in weight.chunks(height).enumerate() {
                let [left, right] =
                    [k, l].map(|own| &slopes[own][usize::from(class == own + 1)][..]);
                each_place(
                    [&joint, weight, left, right],
                    [&mut next],
                    #[inline(always)]
                    |[sum, weight, left, right]| [sum + weight * left * right],
                );
                std::mem::swap(&mut joint, &mut next);
            }
            let part = data.gram(&joint, monitor)?;
            let of =
                |block: usize| self.copies.iter().enumerate().filter(move |own| own.1 .0 == block);
            for (j, &(_, b, on_b)) in of(l) {
                for (i, &(_, a, on_a)) in of(k) {
                    gram[(i, j)] = on_a * on_b * part[(a, b)];
                    gram[(j, i)] = gram[(i, j)];
                }
            }
        }
        Ok(gram)
    }

    fn extremes(
        &self,
        columns: &[&[f64]],
        moves: &Matrix,
        monitor: &Monitor,
    ) -> Result<[Vec<f64>; 2], Stopped> {
        let (height, shares) = (self.map.counts.height, &self.map.shares);
        let (blocks, [mut least, mut greatest]) =
            (shares.len() / height - 1, [0, 1].map(|_| vec![0.0; shares.len()]));
        let values = self.values(columns);
        let mut by_block = Matrix::zeros(values.len(), blocks * moves.columns());
        for (j, &(block, own, multiple)) in self.copies.iter().enumerate() {
            (0..moves.columns())
                .for_each(|at| by_block[(own, at * blocks + block)] += multiple * moves[(j, at)]);
        }
        let (by_block, mut buffer) =
            (by_block.all_padded(), vec![0.0; ROWS_AT_ONCE * by_block.columns()]);
        for first in (0..height).step_by(ROWS_AT_ONCE) {
            monitor.check()?;
            let rows = ROWS_AT_ONCE.min(height - first);
            let products = &mut buffer[..rows * by_block.len()];
            combine(&values, first, &by_block, products);
            let lanes = |all: &[f64], at: usize| -> [f64; PADDING] {
                *all[at..].first_chunk().expect("it is padded")
            };
            vectorised(
                #[inline(always)]
                || {
                    for (row, own) in products
                        .chunks_exact(blocks * rows)
                        .flat_map(|own| (0..rows).step_by(PADDING).map(move |row| (row, own)))
                    {
                        let mut mean = [0.0; PADDING];
                        for block in 0..blocks {
                            let (moved, shares) = (
                                lanes(own, block * rows + row),
                                lanes(shares, (block + 1) * height + first + row),
                            );
                            (0..PADDING).for_each(|i| mean[i] += shares[i] * moved[i]);
                        }
                        for class in 0..=blocks {
                            let at = class * height + first + row;
                            let moved = if class > 0 {
                                lanes(own, (class - 1) * rows + row)
                            } else {
                                [0.0; PADDING]
                            };
                            let (mut low, mut high) = (lanes(&least, at), lanes(&greatest, at));
                            for i in 0..PADDING {
                                let rise = larger(moved[i] - mean[i], 0.0);
                                (low[i], high[i]) =
                                    (low[i] + (moved[i] - mean[i] - rise), high[i] + rise);
                            }
                            least[at..at + PADDING].copy_from_slice(&low);
                            greatest[at..at + PADDING].copy_from_slice(&high);
                        }
                    }
                },
            );
        }
        Ok([least, greatest])
    }
}
