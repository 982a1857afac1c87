//! A column that is mostly zero before it is centred, and the products of such columns.
//!
//! The centre is taken off each product, and never off the entries. That cancels no digits as long
//! as the centre is no larger than the column's spread.

use super::columns::Column;
use super::{Matrix, Scalar};
use crate::kernels::{dot, sum, vectorised, Entries, RowLists};
use crate::monitor::{Monitor, Stopped};
use std::ops::Range;

/// A column notes where its entries start after each so many rows.
const INDEXED_ROWS: usize = 256;

/// The rows whose entries stay in cache. Summing by blocks also keeps the rounding error down.
pub(super) const LISTED_ROWS: usize = 4 * INDEXED_ROWS;

/// How many dense columns, and how many sums of columns, one pass over the entries serves.
const DENSE_AT_ONCE: usize = 4;
const SUMS_AT_ONCE: usize = 8;

/// The column `(entries - centre) * factor`.
#[derive(Clone, Debug)]
pub struct SparseColumn {
    rows: Vec<u32>,
    values: Vec<f64>,
    starts: Vec<u32>,
    pub centre: f64,
    pub factor: f64,
}

impl SparseColumn {
    /// A column of `length` rows, with `values` in `rows`. They may be left empty if all are 1.
    pub fn new(length: usize, rows: Vec<u32>, mut values: Vec<f64>) -> Self {
        if values.iter().all(|&value| value == 1.0) {
            values = Vec::new();
        }
        let mut starts = vec![0; length / INDEXED_ROWS + 3];
        rows.iter().for_each(|&row| starts[row as usize / INDEXED_ROWS + 1] += 1);
        (1..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        Self { rows, values, starts, centre: 0.0, factor: 1.0 }
    }

    pub fn entries(&self) -> Entries<'_> {
        Entries { rows: &self.rows, values: &self.values }
    }

    /// The number of entries before `row`.
    #[inline]
    fn count_before(&self, row: usize) -> usize {
        let start = self.starts[row / INDEXED_ROWS] as usize;
        if row % INDEXED_ROWS == 0 {
            return start;
        }
        let near = &self.rows[start..self.starts[row / INDEXED_ROWS + 1] as usize];
        start + near.partition_point(|&own| (own as usize) < row)
    }

    #[inline]
    pub(super) fn within(&self, rows: &Range<usize>) -> Entries<'_> {
        let part = self.count_before(rows.start)..self.count_before(rows.end);
        Entries { rows: &self.rows[part.clone()], values: self.values.get(part).unwrap_or(&[]) }
    }

    /// What the centre takes off each row.
    pub(super) fn shift(&self) -> f64 {
        self.centre * self.factor
    }

    pub fn entry(&self, row: usize) -> f64 {
        let at = self.count_before(row);
        let is_listed = self.rows.get(at) == Some(&(row as u32));
        let value = if is_listed { self.values.get(at).copied().unwrap_or(1.0) } else { 0.0 };
        (value - self.centre) * self.factor
    }

    /// Fills `target` with the rows from `first_row` on.
    pub fn write(&self, first_row: usize, target: &mut [f64]) {
        target.fill(-self.shift());
        self.within(&(first_row..first_row + target.len()))
            .each(|row, value| target[row - first_row] = (value - self.centre) * self.factor);
    }
}

/// The products of `all` columns, each down to the diagonal. `raw` has the same for a column of ones
/// and then the columns as they are stored.
pub(super) fn centred_products<T: Scalar>(all: &[Column], raw: &[Vec<T>]) -> Vec<Vec<T>> {
    let scaling = |j: usize| match all[j] {
        Column::Dense(_) => (T::of(0.0), T::of(1.0)),
        Column::Sparse(own) => (T::of(own.centre), T::of(own.factor)),
    };
    let column = |(j, own): (usize, &Vec<T>)| {
        let (centre, factor) = scaling(j);
        let mean = own[0] - centre * raw[0][0];
        let entry = |k: usize| {
            let (other_centre, other_factor) = scaling(k);
            (own[k + 1] - centre * raw[k + 1][0] - other_centre * mean) * factor * other_factor
        };
        (0..=j).map(entry).collect()
    };
    raw[1..].iter().enumerate().map(column).collect()
}

fn blocks(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(LISTED_ROWS).map(move |start| start..rows.min(start + LISTED_ROWS))
}

/// `X' values`, for values without padding.
pub(super) fn inner_products(columns: &[&SparseColumn], values: &[f64]) -> Vec<f64> {
    let total = sum(values);
    let product = |column: &&SparseColumn| {
        let mut sums = [0.0; 4];
        column.entries().each(|row, value| {
            sums = [sums[1], sums[2], sums[3], sums[0] + value * values[row]];
        });
        (sums.iter().sum::<f64>() - column.centre * total) * column.factor
    };
    columns.iter().map(product).collect()
}

/// Adds `rows` of `X c` to the start of consecutive, equally long parts of `target`, for each of
/// `count` vectors. `coefficient(vector, column)` gives their elements.
pub(super) fn add_combinations(
    columns: &[&SparseColumn],
    rows: Range<usize>,
    count: usize,
    coefficient: impl Fn(usize, usize) -> f64,
    target: &mut [f64],
) {
    let length = target.len() / count;
    let shift = |vector: usize| -> f64 {
        columns.iter().enumerate().map(|(j, own)| own.shift() * coefficient(vector, j)).sum()
    };
    if count == 1 {
        let shift = shift(0);
        target[..rows.len()].iter_mut().for_each(|x| *x -= shift);
        for (j, column) in columns.iter().enumerate() {
            let factor = column.factor * coefficient(0, j);
            if factor != 0.0 {
                column.within(&rows).each(|row, value| target[row - rows.start] += factor * value);
            }
        }
        return;
    }
    let parts: Vec<Entries> = columns.iter().map(|column| column.within(&rows)).collect();
    let mut packed = vec![[0.0; SUMS_AT_ONCE]; rows.len()];
    for (group, targets) in target.chunks_mut(SUMS_AT_ONCE * length).enumerate() {
        let vector = |offset: usize| (group * SUMS_AT_ONCE + offset).min(count - 1);
        vectorised(
            #[inline(always)]
            || {
                packed.fill([0.0; SUMS_AT_ONCE]);
                let mut shifts = [0.0; SUMS_AT_ONCE];
                for (j, (column, part)) in columns.iter().zip(&parts).enumerate() {
                    let factors: [f64; SUMS_AT_ONCE] =
                        std::array::from_fn(|k| column.factor * coefficient(vector(k), j));
                    shifts.iter_mut().zip(factors).for_each(|(own, x)| *own += column.centre * x);
                    part.add_to(factors, rows.start, &mut packed);
                }
                for (k, target) in targets.chunks_mut(length).enumerate().take(SUMS_AT_ONCE) {
                    target.iter_mut().zip(&packed).for_each(|(x, sums)| *x += sums[k] - shifts[k]);
                }
            },
        );
    }
}

/// `[D S]' diag(weights) S`, for `dense` columns `D`, sparse ones `S`, and weights without padding.
/// The part for `S` alone is only filled down to its diagonal.
pub(super) fn weighted_products(
    dense: &[&[f64]],
    columns: &[&SparseColumn],
    weights: &[f64],
    monitor: &Monitor,
) -> Result<Matrix, Stopped> {
    // Until the centres are taken off, a first row has each column's weighted sum.
    let above = 1 + dense.len();
    let mut raw = Matrix::zeros(above + columns.len(), columns.len());
    let (mut lists, mut totals) = (RowLists::default(), vec![0.0; above]);
    let (mut packed, ones) = (vec![[0.0; DENSE_AT_ONCE]; LISTED_ROWS], [1.0; LISTED_ROWS]);
    for rows in blocks(weights.len()) {
        monitor.check()?;
        let parts: Vec<Entries> = columns.iter().map(|column| column.within(&rows)).collect();
        let own = &weights[rows.clone()];
        let partner =
            |k: usize| if k == 0 { &ones[..own.len()] } else { &dense[k - 1][rows.clone()] };
        totals.iter_mut().enumerate().for_each(|(k, total)| *total += dot(own, partner(k)));
        for first in (0..above).step_by(DENSE_AT_ONCE) {
            let partners: [&[f64]; DENSE_AT_ONCE] =
                std::array::from_fn(|k| &partner((first + k).min(above - 1))[..own.len()]);
            vectorised(
                #[inline(always)]
                || {
                    for (i, (row, weight)) in packed.iter_mut().zip(own).enumerate() {
                        *row = std::array::from_fn(|k| weight * partners[k][i]);
                    }
                    for (j, part) in parts.iter().enumerate() {
                        let sums = raw.column_mut(j)[first..above].iter_mut();
                        sums.zip(part.dots(rows.start, &packed)).for_each(|(sum, x)| *sum += x);
                    }
                },
            );
        }
        lists.pair_sums(
            (rows, &parts),
            0.0,
            |row, value| weights[row] * value,
            |sum, weighted, other| sum + weighted * other,
            |j, sums| raw.column_mut(j)[above..].iter_mut().zip(sums).for_each(|(a, b)| *a += b),
        );
    }
    let mut products = Matrix::zeros(dense.len() + columns.len(), columns.len());
    for (j, column) in columns.iter().enumerate() {
        let (own, target) = (raw.column(j), products.column_mut(j));
        let centred = |product: f64, total: f64| (product - column.centre * total) * column.factor;
        (1..above).for_each(|k| target[k - 1] = centred(own[k], totals[k]));
        let mean = centred(own[0], totals[0]);
        for (k, other) in columns[..=j].iter().enumerate() {
            target[dense.len() + k] =
                (centred(own[above + k], raw[(0, k)]) - other.centre * mean) * other.factor;
        }
    }
    Ok(products)
}
