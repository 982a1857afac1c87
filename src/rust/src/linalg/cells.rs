//! The rows of a design, grouped by the sparse columns in which they are not zero.
//!
//! Where a few factors interact with each other and with a few covariates, there are far fewer such
//! cells than rows, and within one, each sparse column is zero or one of a few multipliers: 1, or a
//! covariate. So a product needs only the multipliers of each row, and the entries of each cell.

use super::SparseColumn;

/// Cells are worth having if they have this many rows on average.
const LEAST_MEAN_ROWS: usize = 4;

/// A longer cell is cut up, to keep the rounding error of its sums down.
const MOST_ROWS: usize = 256;

const MOST_MULTIPLIERS: usize = 12;

/// Cells are quicker for columns with at least so many entries in a row, if their multipliers and
/// dense columns number at most so many more than that.
const LEAST_ENTRIES: f64 = 1.5;
const SPARE_WIDTH: f64 = 6.0;

pub struct Cells {
    /// The rows, cell by cell, and the `width` multipliers of each. The first is always 1.
    rows: Vec<u32>,
    multipliers: Vec<f64>,
    pub(super) width: usize,
    /// For each cell, where its rows end, and the columns that are not zero in it.
    cells: Vec<(usize, Vec<u32>)>,
    /// For each column of the design.
    pub(super) multiplier_of: Vec<usize>,
}

pub(super) struct Cell<'a> {
    pub rows: &'a [u32],
    pub multipliers: &'a [f64],
    pub columns: &'a [u32],
}

impl Cells {
    /// The cells of the sparse ones among `columns`, if they make the products of all quicker.
    pub fn new(length: usize, columns: &[Option<SparseColumn>]) -> Option<Self> {
        let cell_of = partition(length, columns.iter().flatten())?;
        let (by_row, multiplier_of) = shared_multipliers(length, columns)?;
        let mut rows: Vec<u32> = (0..length as u32).collect();
        rows.sort_by_key(|&row| cell_of[row as usize]);
        let (mut cells, mut led, mut end) = (Vec::new(), vec![None; length], 0);
        let whole = rows.chunk_by(|&a, &b| cell_of[a as usize] == cell_of[b as usize]);
        for own in whole.flat_map(|own| own.chunks(MOST_ROWS)) {
            led[own[0] as usize] = Some(cells.len() as u32);
            end += own.len();
            cells.push((end, Vec::new()));
        }
        for (j, column) in (0..).zip(columns) {
            let listed = column.iter().flat_map(|column| column.entries().rows);
            listed.filter_map(|&row| led[row as usize]).for_each(|at| cells[at as usize].1.push(j));
        }
        let multipliers =
            rows.iter().flat_map(|&row| by_row.iter().map(move |own| own[row as usize])).collect();
        let found = Self { rows, multipliers, width: by_row.len(), cells, multiplier_of };
        let dense = columns.iter().filter(|column| column.is_none()).count();
        found.suit(dense, columns.iter().flatten()).then_some(found)
    }

    /// Whether they make the products of some `sparse` columns and so many `dense` ones quicker.
    pub(super) fn suit<'a>(
        &self,
        dense: usize,
        sparse: impl Iterator<Item = &'a SparseColumn>,
    ) -> bool {
        let entries: usize = sparse.map(|column| column.entries().rows.len()).sum();
        let in_a_row = entries as f64 / self.rows.len() as f64;
        in_a_row >= LEAST_ENTRIES && (self.width + dense) as f64 <= in_a_row + SPARE_WIDTH
    }

    pub(super) fn count(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn each(&self) -> impl Iterator<Item = Cell<'_>> {
        self.cells.iter().scan(0, |start, (end, columns)| {
            let part = std::mem::replace(start, *end)..*end;
            let multipliers = &self.multipliers[self.width * part.start..self.width * part.end];
            Some(Cell { rows: &self.rows[part], multipliers, columns })
        })
    }
}

/// Each row's cell, unless there are too many. Each column splits those that it partly covers.
fn partition<'a>(
    length: usize,
    columns: impl Iterator<Item = &'a SparseColumn>,
) -> Option<Vec<usize>> {
    let (mut cell_of, mut sizes) = (vec![0; length], vec![length]);
    for rows in columns.map(|column| column.entries().rows) {
        let mut covered = vec![0; sizes.len()];
        rows.iter().for_each(|&row| covered[cell_of[row as usize]] += 1);
        let mut split = |(cell, count): (usize, usize)| {
            if count == 0 || count == sizes[cell] {
                return cell;
            }
            sizes[cell] -= count;
            sizes.push(count);
            sizes.len() - 1
        };
        let moved_to: Vec<usize> = covered.into_iter().enumerate().map(&mut split).collect();
        rows.iter().for_each(|&row| cell_of[row as usize] = moved_to[cell_of[row as usize]]);
        if sizes.len() * LEAST_MEAN_ROWS > length {
            return None;
        }
    }
    Some(cell_of)
}

/// A few vectors over the rows, and for each column the one that has its entries.
fn shared_multipliers(
    length: usize,
    columns: &[Option<SparseColumn>],
) -> Option<(Vec<Vec<f64>>, Vec<usize>)> {
    let (mut all, mut chosen) = (vec![vec![1.0; length]], vec![0; columns.len()]);
    for (column, chosen) in columns.iter().zip(&mut chosen) {
        let Some(entries) = column.as_ref().map(SparseColumn::entries) else { continue };
        // A zero has yet to be claimed by any column.
        let agrees = |own: &Vec<f64>| {
            let mut listed = entries.rows.iter().zip(entries.values);
            listed.all(|(&row, &value)| own[row as usize] == value || own[row as usize] == 0.0)
        };
        *chosen = all.iter().position(agrees).unwrap_or(all.len());
        if *chosen == MOST_MULTIPLIERS {
            return None;
        } else if *chosen == all.len() {
            all.push(vec![0.0; length]);
        }
        entries.each(|row, value| all[*chosen][row] = value);
    }
    Some((all, chosen))
}
