//! The products of some columns, taken cell by cell.

use super::cells::{Cell, Cells};
use super::columns::Column;
use super::{Matrix, Scalar, SparseColumn};
use crate::kernels::{axpy, extremes, larger, sum, vectorised, Moves, PADDING};
use crate::monitor::{Monitor, Stopped};

/// The cells between two looks at the monitor. Their products are summed apart, for less rounding.
const CELLS_AT_ONCE: usize = 1024;

/// A cell of this many rows repays the rounding of the moves to single precision.
const LEAST_ROUNDED_ROWS: usize = 6;

/// How many factors are multiplied with each other at a time.
const TILE: usize = 4;

/// Within a cell, each column is zero or one of its factors: the multipliers, and then the dense
/// columns.
pub(super) struct ByCells<'a> {
    cells: &'a Cells,
    /// The dense columns, each with its position.
    dense: Vec<(usize, &'a [f64])>,
    /// For each column of the design that is taken sparse, the same.
    sparse: Vec<Option<(usize, &'a SparseColumn)>>,
    count: usize,
}

impl<'a> ByCells<'a> {
    /// `all` are the design's columns at `indices`. It gives `None` if the cells do not suit them.
    pub fn new(cells: &'a Cells, all: &[Column<'a>], indices: &[usize]) -> Option<Self> {
        let (mut dense, mut sparse) = (Vec::new(), vec![None; cells.multiplier_of.len()]);
        for (position, &column) in all.iter().enumerate() {
            match column {
                Column::Dense(own) => dense.push((position, own)),
                Column::Sparse(own) => sparse[indices[position]] = Some((position, own)),
            }
        }
        let taken = || sparse.iter().flatten().map(|own| own.1);
        let has_repeats = dense.len() + taken().count() < all.len();
        (!has_repeats && cells.suit(dense.len(), taken())).then_some(Self {
            cells,
            dense,
            sparse,
            count: all.len(),
        })
    }

    pub fn push_dense(&mut self, column: &'a [f64]) {
        self.dense.push((self.count, column));
        self.count += 1;
    }

    /// The position, the multiplier and the column of each entry of `cell`.
    #[inline(always)]
    fn entries<'b>(
        &'b self,
        cell: &Cell<'b>,
    ) -> impl Iterator<Item = (usize, usize, &'b SparseColumn)> {
        cell.columns.iter().filter_map(|&j| {
            let (position, column) = self.sparse[j as usize]?;
            Some((position, self.cells.multiplier_of[j as usize], column))
        })
    }

    #[inline(always)]
    fn rows<'b>(&self, cell: &Cell<'b>) -> impl Iterator<Item = (usize, &'b [f64])> {
        let multipliers = cell.multipliers.chunks_exact(self.cells.width);
        cell.rows.iter().map(|&row| row as usize).zip(multipliers)
    }

    #[inline(always)]
    fn read_factors(&self, row: usize, multipliers: &[f64], factors: &mut [f64]) {
        for (k, factor) in factors.iter_mut().enumerate() {
            let dense = || self.dense[k - multipliers.len()].1[row];
            *factor = multipliers.get(k).copied().unwrap_or_else(dense);
        }
    }

    /// The weighted products of a column of ones and the columns as they are stored, each down to
    /// the diagonal.
    pub fn uncentred<T: Scalar>(
        &self,
        weights: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<Vec<T>>, Stopped> {
        let (width, size) = (self.cells.width + self.dense.len(), self.count + 1);
        let (mut tiles, mut moments) = (Vec::new(), vec![T::of(0.0); width * width]);
        let mut products = vec![T::of(0.0); size * size];
        let mut totals: Vec<Vec<T>> = (1..=size).map(|length| vec![T::of(0.0); length]).collect();
        let dense = self.dense.iter().zip(self.cells.width..).map(|(own, k)| (own.0 + 1, k));
        let always: Vec<(usize, usize)> = [(0, 0)].into_iter().chain(dense).collect();
        let mut listed = Vec::new();
        let mut cells = self.cells.each();
        for _ in 0..self.cells.count().div_ceil(CELLS_AT_ONCE) {
            monitor.check()?;
            vectorised(
                #[inline(always)]
                || {
                    for cell in cells.by_ref().take(CELLS_AT_ONCE) {
                        self.sum_moments(&cell, weights, &mut tiles, &mut moments);
                        listed.clone_from(&always);
                        listed.extend(self.entries(&cell).map(|own| (own.0 + 1, own.1)));
                        // In order, each pair falls on or below the diagonal.
                        listed.sort_unstable();
                        for (at, &(j, a)) in listed.iter().enumerate() {
                            let (own, moments) = (&mut products[j * size..], &moments[a * width..]);
                            for &(k, b) in &listed[..=at] {
                                own[k] = own[k].plus_product(moments[b], 1.0);
                            }
                        }
                    }
                },
            );
            for (total, own) in totals.iter_mut().zip(products.chunks_mut(size)) {
                T::axpy(total, T::of(1.0), own);
                own[..total.len()].fill(T::of(0.0));
            }
        }
        Ok(totals)
    }

    /// The weighted products of the factors over the rows of `cell`, as a whole square. `tiles` is
    /// room for the factors, a few at a time.
    #[inline(always)]
    fn sum_moments<T: Scalar>(
        &self,
        cell: &Cell,
        weights: &[f64],
        tiles: &mut Vec<[f64; TILE]>,
        moments: &mut [T],
    ) {
        let (width, height) = (self.cells.width + self.dense.len(), cell.rows.len());
        tiles.resize(height * width.div_ceil(TILE), [0.0; TILE]);
        for k in 0..width {
            let targets = tiles[k / TILE * height..].iter_mut().map(|tile| &mut tile[k % TILE]);
            let rows = targets.zip(self.rows(cell));
            match k.checked_sub(self.cells.width).map(|k| self.dense[k].1) {
                Some(column) => rows.for_each(|(target, (row, _))| *target = column[row]),
                None => rows.for_each(|(target, (_, multipliers))| *target = multipliers[k]),
            }
        }
        for (first, left) in tiles.chunks(height).enumerate() {
            for (second, right) in tiles.chunks(height).enumerate().take(first + 1) {
                let mut sums = [[T::of(0.0); TILE]; TILE];
                for ((left, right), &row) in left.iter().zip(right).zip(cell.rows) {
                    let weight = T::of(weights[row as usize]);
                    for (sums, &factor) in sums.iter_mut().zip(left) {
                        let weighted = T::of(0.0).plus_product(weight, factor);
                        for (sum, &other) in sums.iter_mut().zip(right) {
                            *sum = sum.plus_product(weighted, other);
                        }
                    }
                }
                for (a, sums) in (first * TILE..width).zip(sums) {
                    for (b, sum) in (second * TILE..=a).zip(sums) {
                        (moments[a * width + b], moments[b * width + a]) = (sum, sum);
                    }
                }
            }
        }
    }

    /// Adds the sparse columns times their `coefficients` to `target`.
    pub fn add_times(&self, coefficients: &[f64], target: &mut [f64]) {
        let slope = |own: &Option<(usize, &SparseColumn)>| {
            own.map_or(0.0, |(position, column)| column.factor * coefficients[position])
        };
        let slopes: Vec<f64> = self.sparse.iter().map(slope).collect();
        let shift: f64 =
            self.sparse.iter().flatten().map(|own| own.1.shift() * coefficients[own.0]).sum();
        let mut sums = vec![0.0; self.cells.width];
        for cell in self.cells.each() {
            sums.fill(0.0);
            for &j in cell.columns {
                sums[self.cells.multiplier_of[j as usize]] += slopes[j as usize];
            }
            cell.rows.iter().for_each(|&row| target[row as usize] += sums[0] - shift);
            for (k, &sum) in sums.iter().enumerate().skip(1).filter(|own| *own.1 != 0.0) {
                self.rows(&cell).for_each(|(row, own)| target[row] += own[k] * sum);
            }
        }
    }

    /// Writes the products of the sparse columns with `values`, which have no padding.
    pub fn inner_products(&self, values: &[f64], products: &mut [f64]) {
        let (mut sums, mut raw) = (vec![0.0; self.cells.width], vec![0.0; self.sparse.len()]);
        for cell in self.cells.each() {
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = self.rows(&cell).map(|(row, own)| values[row] * own[k]).sum();
            }
            for &j in cell.columns {
                raw[j as usize] += sums[self.cells.multiplier_of[j as usize]];
            }
        }
        let total = sum(values);
        for (own, raw) in self.sparse.iter().zip(raw) {
            if let Some((position, column)) = own {
                products[*position] = (raw - column.centre * total) * column.factor;
            }
        }
    }

    /// The extremes of the rows of `cell`, for `moves` on its factors.
    fn rough_extremes(&self, cell: &Cell, moves: &Moves, [least, greatest]: [&mut [f64]; 2]) {
        let (height, width) = (cell.rows.len(), self.cells.width);
        let mut factors = Vec::with_capacity(height * (width + self.dense.len()));
        let mut found = vec![0.0; 2 * height];
        (0..width).for_each(|k| factors.extend(self.rows(cell).map(|(_, own)| own[k])));
        for (_, column) in &self.dense {
            factors.extend(cell.rows.iter().map(|&row| column[row as usize]));
        }
        let (lows, highs) = found.split_at_mut(height);
        extremes(&factors.chunks(height).collect::<Vec<_>>(), moves, [lows, highs]);
        for (at, &row) in cell.rows.iter().enumerate() {
            (least[row as usize], greatest[row as usize]) = (found[at], found[height + at]);
        }
    }

    /// Writes bounds on the sums of each row's negative and of its positive products with the
    /// columns of `moves`.
    pub fn extremes(
        &self,
        moves: &Matrix,
        [least, greatest]: [&mut [f64]; 2],
        monitor: &Monitor,
    ) -> Result<(), Stopped> {
        const LANES: usize = 2 * PADDING;
        let count = moves.columns().next_multiple_of(LANES);
        let entry = |k: usize, j: usize| if k < moves.columns() { moves[(j, k)] } else { 0.0 };
        let by_column = Matrix::from_fn(count, self.count, entry);
        let (width, mut shift) = (self.cells.width, vec![0.0; count]);
        for &(position, column) in self.sparse.iter().flatten() {
            axpy(&mut shift, -column.shift(), by_column.column(position));
        }
        // What each factor adds to each product.
        let mut slopes = Matrix::zeros(count, width + self.dense.len());
        for (k, own) in (width..).zip(&self.dense) {
            slopes.column_mut(k).copy_from_slice(by_column.column(own.0));
        }
        let mut factors = vec![0.0; slopes.columns()];
        for (index, cell) in self.cells.each().enumerate() {
            if index % CELLS_AT_ONCE == 0 {
                monitor.check()?;
            }
            slopes.column_mut(0).copy_from_slice(&shift);
            (1..width).for_each(|k| slopes.column_mut(k).fill(0.0));
            for (position, k, column) in self.entries(&cell) {
                axpy(slopes.column_mut(k), column.factor, by_column.column(position));
            }
            let slopes = slopes.all_padded();
            let rounded = || Moves::new(slopes.len(), moves.columns(), |j, k| slopes[j][k]);
            if let Some(moves) = (cell.rows.len() >= LEAST_ROUNDED_ROWS).then(rounded).flatten() {
                self.rough_extremes(&cell, &moves, [&mut *least, &mut *greatest]);
                continue;
            }
            vectorised(
                #[inline(always)]
                || {
                    for (row, multipliers) in self.rows(&cell) {
                        self.read_factors(row, multipliers, &mut factors);
                        let (mut falls, mut rises) = ([0.0; PADDING], [0.0; PADDING]);
                        for start in (0..count).step_by(LANES) {
                            let mut products = [0.0; LANES];
                            for (own, factor) in slopes.iter().zip(&factors) {
                                let own = &own[start..start + LANES];
                                (0..LANES).for_each(|k| products[k] += factor * own[k]);
                            }
                            for half in products.chunks_exact(PADDING) {
                                for k in 0..PADDING {
                                    let rise = larger(half[k], 0.0);
                                    (falls[k], rises[k]) =
                                        (falls[k] + (half[k] - rise), rises[k] + rise);
                                }
                            }
                        }
                        (least[row], greatest[row]) = (falls.iter().sum(), rises.iter().sum());
                    }
                },
            );
        }
        Ok(())
    }
}
