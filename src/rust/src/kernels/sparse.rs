//! Products of columns that are mostly zero, at a cost that only their other entries add to.

use super::vectorised;
use std::ops::Range;

/// Some entries of a column, in the order of their rows.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    pub rows: &'a [u32],
    /// Empty if they are all 1.
    pub values: &'a [f64],
}

impl Entries<'_> {
    #[inline(always)]
    pub fn each(self, mut visit: impl FnMut(usize, f64)) {
        if self.values.is_empty() {
            for &row in self.rows {
                visit(row as usize, 1.0);
            }
        } else {
            for (&row, &value) in self.rows.iter().zip(self.values) {
                visit(row as usize, value);
            }
        }
    }

    /// The inner products with `WIDTH` columns, which are `packed` by rows from `first_row` on.
    #[inline(always)]
    pub fn dots<const WIDTH: usize>(
        self,
        first_row: usize,
        packed: &[[f64; WIDTH]],
    ) -> [f64; WIDTH] {
        // The sums take turns, so that no addition waits for the one before it.
        let [mut a, mut b, mut c] = [[0.0; WIDTH]; 3];
        self.each(
            #[inline(always)]
            |row, value| {
                let mut sum = a;
                sum.iter_mut().zip(&packed[row - first_row]).for_each(|(sum, x)| *sum += value * x);
                (a, b, c) = (b, c, sum);
            },
        );
        std::array::from_fn(|k| a[k] + b[k] + c[k])
    }

    /// Adds `factors` times the column to `WIDTH` columns that are packed in the same way.
    #[inline(always)]
    pub fn add_to<const WIDTH: usize>(
        self,
        factors: [f64; WIDTH],
        first_row: usize,
        packed: &mut [[f64; WIDTH]],
    ) {
        self.each(
            #[inline(always)]
            |row, value| {
                let sums = &mut packed[row - first_row];
                *sums = std::array::from_fn(|k| sums[k] + value * factors[k]);
            },
        );
    }
}

/// A block of rows, each with the list of its entries, for the products of those that share a row.
#[derive(Default)]
pub struct RowLists {
    spans: Vec<(u32, u32)>,
    entries: Vec<(u32, f64)>,
}

impl RowLists {
    /// Takes the `columns`, which lie within `rows`, in turn. For column `j` it gives `flush` the
    /// sums, for each column up to `j`, of `add(sum, weighted(row, value), other value)`.
    #[inline(always)]
    pub fn pair_sums<T: Copy>(
        &mut self,
        (rows, columns): (Range<usize>, &[Entries]),
        zero: T,
        weighted: impl Fn(usize, f64) -> T,
        add: impl Fn(T, T, f64) -> T,
        mut flush: impl FnMut(usize, &[T]),
    ) {
        self.make_room(rows.clone(), columns);
        let (spans, entries) = (&mut self.spans[..], &mut self.entries[..]);
        let sums = &mut vec![zero; columns.len()][..];
        vectorised(
            #[inline(always)]
            || {
                for (j, column) in columns.iter().enumerate().filter(|own| !own.1.rows.is_empty()) {
                    let mut square = zero;
                    column.each(
                        #[inline(always)]
                        |row, value| {
                            let (own, (start, end)) =
                                (weighted(row, value), &mut spans[row - rows.start]);
                            for &(k, other) in &entries[*start as usize..*end as usize] {
                                sums[k as usize] = add(sums[k as usize], own, other);
                            }
                            square = add(square, own, value);
                            entries[*end as usize] = (j as u32, value);
                            *end += 1;
                        },
                    );
                    sums[j] = square;
                    flush(j, &sums[..=j]);
                    sums[..=j].fill(zero);
                }
            },
        );
    }

    fn make_room(&mut self, rows: Range<usize>, columns: &[Entries]) {
        self.spans.clear();
        self.spans.resize(rows.len(), (0, 0));
        for column in columns {
            column.rows.iter().for_each(|&row| self.spans[row as usize - rows.start].1 += 1);
        }
        let mut total = 0;
        for span in &mut self.spans {
            (*span, total) = ((total, total), total + span.1);
        }
        self.entries.resize(self.entries.len().max(total as usize), (0, 0.0));
    }
}
