//! The caller's model matrix, read where it lies.

use super::{differences::Differences, Stacked};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// The rows between two looks at whether a column has too many entries.
const COUNTED_AT_ONCE: usize = 256;

/// A column by the rows in which it is not zero, in order and counted from zero.
#[derive(Clone, Copy, Debug)]
pub struct Listed<'a> {
    pub rows: &'a [i32],
    /// Empty if they are all 1.
    pub values: &'a [f64],
}

#[derive(Clone, Debug)]
pub enum ModelMatrix<'a> {
    /// Column by column.
    Dense {
        rows: usize,
        values: &'a [f64],
    },
    Sparse {
        rows: usize,
        columns: Vec<Listed<'a>>,
    },
    /// What a partial likelihood sees of another.
    Differences(Arc<Differences<'a>>),
    Stacked(Arc<Stacked<'a>>),
}

impl<'a> ModelMatrix<'a> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense { rows, .. } | Self::Sparse { rows, .. } => *rows,
            Self::Differences(own) => own.whole.rows(),
            Self::Stacked(own) => own.stack.y.len(),
        }
    }

    pub fn columns(&self) -> usize {
        match self {
            Self::Dense { rows, values } => values.len() / rows,
            Self::Sparse { columns, .. } => columns.len(),
            Self::Differences(own) => own.whole.columns(),
            Self::Stacked(own) => own.columns(),
        }
    }

    pub fn column(&self, j: usize) -> Cow<'a, [f64]> {
        self.part(j, 0..self.rows())
    }

    /// Some rows of a column.
    pub fn part(&self, j: usize, part: Range<usize>) -> Cow<'a, [f64]> {
        match self {
            Self::Dense { rows, values } => Cow::Borrowed(&values[j * rows..][part]),
            Self::Sparse { columns, .. } => {
                let (Listed { rows, values }, mut all) = (columns[j], vec![0.0; part.len()]);
                let before = |row: usize| rows.partition_point(|&own| (own as usize) < row);
                for at in before(part.start)..before(part.end) {
                    all[rows[at] as usize - part.start] = values.get(at).copied().unwrap_or(1.0);
                }
                Cow::Owned(all)
            }
            Self::Differences(own) => Cow::Owned(own.part(j, part)),
            Self::Stacked(own) => Cow::Owned(own.part(j, part)),
        }
    }

    /// About the size of what has been taken from a column's values.
    pub fn removed(&self, j: usize) -> f64 {
        match self {
            Self::Differences(own) => own.removed[j],
            Self::Stacked(own) => own.centre(j).abs(),
            _ => 0.0,
        }
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
        self.part(j, i..i + 1)[0]
    }

    /// How many of a column's values are not zero, unless that is more than `most`.
    pub fn count_entries(&self, j: usize, most: usize) -> Option<usize> {
        let add = |count: usize, more: usize| Some(count + more).filter(|&count| count <= most);
        let count = |part: &[f64]| part.iter().filter(|&&x| x != 0.0).count();
        match self {
            Self::Sparse { columns, .. } => add(0, columns[j].rows.len()),
            _ => self.column(j).chunks(COUNTED_AT_ONCE).map(count).try_fold(0, add),
        }
    }

    /// The rows in which a column is not zero, and its values there, which may be left out if all are 1.
    pub fn entries(&self, j: usize) -> (Vec<u32>, Vec<f64>) {
        match self {
            Self::Sparse { columns, .. } => (
                columns[j].rows.iter().map(|&row| row as u32).collect(),
                columns[j].values.to_vec(),
            ),
            _ => (0..).zip(self.column(j).iter()).filter(|x| *x.1 != 0.0).unzip(),
        }
    }
}
