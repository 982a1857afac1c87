//! Which of the solver's columns are stored sparse.

use super::scaling::{merged_values, standardise, standardise_sparse, Scaling};
use super::{Merged, Outliers, Spec};
use crate::linalg::{sparsity_pays, Cells, SparseColumn, Store, ENTRY_COST};
use crate::monitor::{Monitor, Stopped};

/// With fewer rows, the passes over them are not what takes the time.
const LEAST_ROWS: usize = 256;

/// A design of up to this many values keeps a dense copy, for the models with few sparse columns.
const COPIED_VALUES: usize = 1 << 22;

/// In one of more than this many, memory counts for more than time. `R/search-memory.R` knows it.
const VAST_VALUES: usize = 1 << 26;

/// There, and in a design that has cells, a column is sparse up to this share of entries.
const LARGEST_SHARE: f64 = 0.5;

/// The solver's columns, and what was learnt of each in making it.
pub struct Standardised {
    pub x: Store,
    pub scaling: Vec<Scaling>,
    pub outliers: Vec<Outliers>,
    pub has_cancelled: Vec<bool>,
}

impl Standardised {
    pub fn new(spec: &Spec, merged: &[Merged], monitor: &Monitor) -> Result<Self, Stopped> {
        let (rows, count) = (spec.y.len(), merged.len());
        let (mut scaling, mut outliers) =
            (vec![Scaling::NONE; count], vec![Outliers::default(); count]);
        let (mut sparse, mut has_cancelled) = (vec![None; count], vec![false; count]);
        let total: f64 = spec.weights.iter().sum();
        for j in mostly_zero(spec, merged) {
            monitor.check()?;
            let (listed, values) = spec.x.entries(merged[j].members[0].0);
            let mut column = SparseColumn::new(rows, listed, values);
            if let Some(own) = standardise_sparse(&mut column, spec.weights, total, spec.intercept)
            {
                (scaling[j], outliers[j]) = own;
                sparse[j] = Some(column);
            }
        }
        let cells = sparse.iter().any(Option::is_some).then(|| Cells::new(rows, &sparse)).flatten();
        if cells.is_none() && !is_bound_to_sparse(spec, count) {
            let is_light = |own: &SparseColumn| is_light(own.entries().rows.len(), rows);
            sparse.iter_mut().for_each(|own| *own = own.take().filter(is_light));
        }
        let keeps_both = rows * count <= COPIED_VALUES
            && spec.sparse_share.is_none()
            && !spec.family.is_least_squares();
        let x = Store::new(rows, (sparse, cells), keeps_both, |j, values| {
            has_cancelled[j] = merged_values(values, spec, &merged[j]);
            (scaling[j], outliers[j]) = standardise(values, spec.weights, spec.intercept && j > 0);
            scaling[j].removed = spec.x.removed(merged[j].members[0].0);
            monitor.check()
        })?;
        Ok(Self { x, scaling, outliers, has_cancelled })
    }
}

/// Whether a design of `count` columns is stored sparse even if that takes longer.
fn is_bound_to_sparse(spec: &Spec, count: usize) -> bool {
    spec.sparse_share.is_some() || spec.y.len() * count > VAST_VALUES
}

/// Whether a column's `entries` cost less than its `rows`.
fn is_light(entries: usize, rows: usize) -> bool {
    ENTRY_COST * entries as f64 <= rows as f64
}

/// The columns that may be worth storing sparse. Tied ones and the intercept never are, nor any
/// whose contrasts will be taken.
fn mostly_zero(spec: &Spec, merged: &[Merged]) -> Vec<usize> {
    let rows = spec.y.len();
    if spec.sparse_share.is_none() && rows < LEAST_ROWS || !spec.family.is_by_row() {
        return Vec::new();
    }
    let share = spec.sparse_share.unwrap_or(LARGEST_SHARE);
    let counted = |j: usize| match merged[j].members[..] {
        [(own, _)] => Some((j, spec.x.count_entries(own, (share * rows as f64) as usize)?)),
        _ => None,
    };
    let (columns, counts): (Vec<usize>, Vec<usize>) =
        (usize::from(spec.intercept)..merged.len()).filter_map(counted).unzip();
    let light = counts.into_iter().filter(|&entries| is_light(entries, rows));
    if is_bound_to_sparse(spec, merged.len()) || sparsity_pays(rows, light) {
        columns
    } else {
        Vec::new()
    }
}
