//! The columns of a design, each kept dense, sparse or in both forms.

use super::columns::Column;
use super::{Cells, Columns, Matrix, SparseColumn};

/// An entry of a sparse column costs about as much as this many of a dense one.
pub const ENTRY_COST: f64 = 4.0;

/// Sparse products are worth starting if they save the cost of this many dense columns.
const LEAST_SAVING: f64 = 30.0;

/// Cells are quicker than dense columns from this many sparse ones on.
const LEAST_FOR_CELLS: usize = 30;

/// Whether sparse products are quicker, for columns of so many `rows` with `counts` of entries.
pub fn sparsity_pays(rows: usize, counts: impl Iterator<Item = usize>) -> bool {
    counts.map(|count| 1.0 - ENTRY_COST * count as f64 / rows as f64).sum::<f64>() >= LEAST_SAVING
}

pub struct Store {
    dense: Matrix,
    /// For each column, its sparse form and its place among the dense ones. It has at least one.
    /// The list is empty if no column is sparse.
    forms: Vec<(Option<SparseColumn>, Option<usize>)>,
    cells: Option<Cells>,
}

impl From<Matrix> for Store {
    fn from(dense: Matrix) -> Self {
        Self { dense, forms: Vec::new(), cells: None }
    }
}

impl Store {
    /// `fill(j, target)` writes each column that is not `sparse` over zeros. If it `keeps_both`, the
    /// others have a dense copy, for the models that have too few of them.
    pub fn new<E>(
        rows: usize,
        (sparse, cells): (Vec<Option<SparseColumn>>, Option<Cells>),
        keeps_both: bool,
        mut fill: impl FnMut(usize, &mut [f64]) -> Result<(), E>,
    ) -> Result<Self, E> {
        let is_dense = |own: &Option<SparseColumn>| keeps_both || own.is_none();
        let mut dense = Matrix::zeros(rows, sparse.iter().filter(|own| is_dense(own)).count());
        let (has_sparse, mut forms) = (sparse.iter().any(Option::is_some), Vec::new());
        let mut places = 0..;
        for (j, own) in sparse.into_iter().enumerate() {
            let place = is_dense(&own).then(|| places.next()).flatten();
            match (&own, place) {
                (Some(column), Some(place)) => column.write(0, dense.column_mut(place)),
                (None, Some(place)) => fill(j, dense.column_mut(place))?,
                (_, None) => {}
            }
            forms.extend(has_sparse.then_some((own, place)));
        }
        Ok(Self { dense, forms, cells })
    }

    pub fn rows(&self) -> usize {
        self.dense.rows()
    }

    /// Whether some column has no dense form.
    fn is_compact(&self) -> bool {
        self.dense.columns() < self.forms.len()
    }

    /// Some columns, in the form in which their products are quickest.
    pub fn select(&self, columns: impl IntoIterator<Item = usize>) -> Columns<'_> {
        if self.forms.is_empty() {
            return self.dense.select(columns);
        }
        let indices: Vec<usize> = columns.into_iter().collect();
        let forms = indices.iter().map(|&j| &self.forms[j]);
        let sparse = || forms.clone().flat_map(|form| &form.0);
        let count = sparse().count();
        let suits =
            |cells: &Cells| count >= LEAST_FOR_CELLS && cells.suit(indices.len() - count, sparse());
        let prefers_sparse = self.is_compact()
            || self.cells.as_ref().is_some_and(suits)
            || sparsity_pays(self.rows(), sparse().map(|own| own.entries().rows.len()));
        let chosen = forms.map(|form| match form {
            (Some(column), _) if prefers_sparse => Column::Sparse(column),
            (_, place) => Column::Dense(self.dense.padded(place.expect("it has some form"))),
        });
        Columns::mixed(chosen.collect(), &indices, self.rows(), self.cells.as_ref())
    }
}
