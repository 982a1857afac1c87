//! Some columns of a design, and their products. They are read where they lie.

use super::by_cells::ByCells;
use super::{compress, sparse, Cells, Matrix, SparseColumn, WideGram};
use crate::kernels::{add_columns, combine, dot, PADDING};
use crate::monitor::{Monitor, Stopped};
use std::ops::Range;

/// The rows between two looks at the monitor.
const ROWS_AT_ONCE: usize = 4096;

/// Up to this length, a sum of columns stays in cache while each is added to it.
const CACHED_LENGTH: usize = 1 << 13;

#[derive(Clone, Copy)]
pub(super) enum Column<'a> {
    Dense(&'a [f64]),
    Sparse(&'a SparseColumn),
}

/// Every vector over the rows is padded with zeros, as the columns are.
pub struct Columns<'a> {
    dense: Vec<&'a [f64]>,
    pub(super) length: usize,
    mixture: Option<Box<Mixture<'a>>>,
}

/// What there is besides the dense columns, if some are sparse.
struct Mixture<'a> {
    all: Vec<Column<'a>>,
    sparse: Vec<&'a SparseColumn>,
    /// Where the dense columns and the sparse ones stand among all.
    dense_at: Vec<usize>,
    sparse_at: Vec<usize>,
    /// The length without padding.
    rows: usize,
    by_cells: Option<ByCells<'a>>,
    /// An upper triangle by which the columns are multiplied.
    transform: Option<&'a Matrix>,
}

impl<'a> Columns<'a> {
    /// Padded columns of the given `length`.
    pub fn dense(dense: Vec<&'a [f64]>, length: usize) -> Self {
        Self { dense, length, mixture: None }
    }

    /// The columns at `indices` of a design with so many `rows`, and perhaps with `cells`.
    pub(super) fn mixed(
        all: Vec<Column<'a>>,
        indices: &[usize],
        rows: usize,
        cells: Option<&'a Cells>,
    ) -> Self {
        let (mut dense, mut dense_at) = (Vec::new(), Vec::new());
        let (mut sparse, mut sparse_at) = (Vec::new(), Vec::new());
        for (j, &column) in all.iter().enumerate() {
            match column {
                Column::Dense(own) => (dense.push(own), dense_at.push(j)),
                Column::Sparse(own) => (sparse.push(own), sparse_at.push(j)),
            };
        }
        let mixture = (!sparse.is_empty()).then(|| {
            let by_cells = cells.and_then(|cells| ByCells::new(cells, &all, indices));
            Box::new(Mixture { all, sparse, dense_at, sparse_at, rows, by_cells, transform: None })
        });
        Self { dense, length: rows.next_multiple_of(PADDING), mixture }
    }

    /// The same columns, and a padded one after them.
    pub fn followed_by(mut self, column: &'a [f64]) -> Self {
        self.dense.push(column);
        if let Some(mixture) = &mut self.mixture {
            mixture.dense_at.push(mixture.all.len());
            mixture.all.push(Column::Dense(column));
            mixture.by_cells.iter_mut().for_each(|own| own.push_dense(column));
        }
        self
    }

    /// The share of the values that are stored.
    pub(super) fn density(&self) -> f64 {
        let Some(mixture) = &self.mixture else { return 1.0 };
        let entries: usize = mixture.sparse.iter().map(|own| own.entries().rows.len()).sum();
        (self.dense.len() as f64 + entries as f64 / mixture.rows as f64) / self.count() as f64
    }

    /// Some `rows` of each column. The sparse ones are written out in `buffer`.
    pub(super) fn block<'b>(
        &'b self,
        rows: Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> Vec<&'b [f64]> {
        let Some(mixture) = &self.mixture else {
            return self.dense.iter().map(|column| &column[rows.clone()]).collect();
        };
        buffer.resize(rows.len() * mixture.sparse.len(), 0.0);
        let (mut parts, filled) =
            (buffer.chunks_mut(rows.len()), mixture.rows.min(rows.end) - rows.start);
        let part = |column: &Column<'b>| match column {
            Column::Dense(own) => &own[rows.clone()],
            Column::Sparse(own) => {
                let part = parts.next().expect("the buffer has room for each sparse column");
                own.write(rows.start, &mut part[..filled]);
                part[filled..].fill(0.0);
                &*part
            }
        };
        mixture.all.iter().map(part).collect()
    }

    pub fn all_dense(&self) -> &[&'a [f64]] {
        assert!(self.mixture.is_none(), "some column is sparse");
        &self.dense
    }

    pub fn has_sparse(&self) -> bool {
        self.mixture.is_some()
    }

    /// `X transform`, for columns that are partly sparse and an upper triangle. It is never formed,
    /// as it would be dense.
    pub fn transformed(mut self, transform: &'a Matrix) -> Self {
        self.mixture.as_mut().expect("some column is sparse").transform = Some(transform);
        self
    }

    pub(super) fn transform(&self) -> Option<&'a Matrix> {
        self.mixture.as_ref().and_then(|mixture| mixture.transform)
    }

    pub(super) fn by_cells(&self) -> Option<&ByCells<'a>> {
        self.mixture.as_ref()?.by_cells.as_ref()
    }

    /// From products with the columns as they are stored, to products with these.
    fn pulled_back(&self, products: Vec<f64>) -> Vec<f64> {
        match self.transform() {
            Some(transform) => transform.transposed_times(&products),
            None => products,
        }
    }

    pub fn count(&self) -> usize {
        self.mixture.as_ref().map_or(self.dense.len(), |mixture| mixture.all.len())
    }

    #[inline]
    fn column(&self, j: usize) -> Column<'a> {
        self.mixture.as_ref().map_or_else(|| Column::Dense(self.dense[j]), |own| own.all[j])
    }

    #[inline]
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        match self.transform() {
            Some(transform) => (0..=j).map(|k| self.stored(i, k) * transform[(k, j)]).sum(),
            None => self.stored(i, j),
        }
    }

    #[inline]
    fn stored(&self, i: usize, j: usize) -> f64 {
        match self.column(j) {
            Column::Dense(column) => column[i],
            Column::Sparse(_) if self.mixture.as_ref().is_some_and(|own| i >= own.rows) => 0.0,
            Column::Sparse(column) => column.entry(i),
        }
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        self.pulled_back((0..self.count()).map(|j| self.stored(i, j)).collect())
    }

    /// `X' diag(weights) X`.
    pub fn gram(&self, weights: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        if let Some(Mixture { all, rows, by_cells, transform, .. }) = self.mixture.as_deref() {
            if let Some(transform) = transform {
                let stored = WideGram::new(all, by_cells.as_ref(), &weights[..*rows], monitor)?;
                return stored.transformed(transform, monitor);
            } else if let Some(cells) = by_cells {
                let upper = sparse::centred_products(all, &cells.uncentred(weights, monitor)?);
                return Ok(Matrix::from_fn(all.len(), all.len(), |i, j| upper[i.max(j)][i.min(j)]));
            }
        }
        let mut gram = Matrix::zeros(self.dense.len(), self.dense.len());
        for (index, block) in weights.chunks(ROWS_AT_ONCE).enumerate() {
            monitor.check()?;
            let rest: Vec<&[f64]> =
                self.dense.iter().map(|column| &column[index * ROWS_AT_ONCE..]).collect();
            gram.add_lower_gram(&rest, block);
        }
        gram.mirror_lower();
        let Some(Mixture { all, sparse, dense_at, sparse_at, rows, .. }) = self.mixture.as_deref()
        else {
            return Ok(gram);
        };
        let products = sparse::weighted_products(&self.dense, sparse, &weights[..*rows], monitor)?;
        let mut whole = Matrix::zeros(all.len(), all.len());
        for (position, &j) in dense_at.iter().enumerate() {
            dense_at.iter().zip(gram.column(position)).for_each(|(&i, &x)| whole[(i, j)] = x);
        }
        for (position, &j) in sparse_at.iter().enumerate() {
            let partners = dense_at.iter().chain(&sparse_at[..=position]);
            for (&i, &product) in partners.zip(products.column(position)) {
                (whole[(i, j)], whole[(j, i)]) = (product, product);
            }
        }
        Ok(whole)
    }

    /// An upper trapezoid `R` with `R'R = X' diag(weights) X` and no needless row, as accurate as an
    /// orthogonal factorisation. The weights have no padding.
    pub fn triangle(&self, weights: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let stored = self.stored_triangle(weights, monitor)?;
        Ok(match self.transform() {
            Some(transform) => Matrix::product(stored.view(), transform.view()),
            None => stored,
        })
    }

    fn stored_triangle(&self, weights: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        if let Some(Mixture { all, by_cells, .. }) = self.mixture.as_deref() {
            let products = WideGram::new(all, by_cells.as_ref(), weights, monitor)?;
            if let Some(triangle) = products.triangle(monitor)? {
                return Ok(triangle);
            }
        }
        let rows: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] > 0.0).collect();
        let roots: Vec<f64> = rows.iter().map(|&i| weights[i].sqrt()).collect();
        let fill = |j: usize, block: Range<usize>, out: &mut [f64]| {
            let targets = out.iter_mut().zip(rows[block.clone()].iter().zip(&roots[block]));
            match self.column(j) {
                Column::Dense(own) => targets.for_each(|(x, (&i, root))| *x = own[i] * root),
                Column::Sparse(own) => targets.for_each(|(x, (&i, root))| *x = own.entry(i) * root),
            }
        };
        compress(rows.len(), self.count(), fill, monitor)
    }

    /// `X coefficients`.
    pub fn times(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.length];
        let Some(mixture) = &self.mixture else {
            self.add_dense(coefficients, &mut product);
            return product;
        };
        let stored = mixture.transform.map(|own| own.times(&coefficients[..self.count()]));
        let coefficients = stored.as_deref().unwrap_or(coefficients);
        let on_dense: Vec<f64> = mixture.dense_at.iter().map(|&j| coefficients[j]).collect();
        self.add_dense(&on_dense, &mut product);
        if let Some(cells) = &mixture.by_cells {
            cells.add_times(coefficients, &mut product);
            return product;
        }
        for (index, block) in product.chunks_mut(CACHED_LENGTH).enumerate() {
            let rows = index * CACHED_LENGTH..mixture.rows.min((index + 1) * CACHED_LENGTH);
            let on_sparse = |_, j: usize| coefficients[mixture.sparse_at[j]];
            sparse::add_combinations(&mixture.sparse, rows, 1, on_sparse, block);
        }
        product
    }

    fn add_dense(&self, coefficients: &[f64], product: &mut [f64]) {
        for (index, block) in product.chunks_mut(CACHED_LENGTH).enumerate() {
            add_columns(&self.dense, index * CACHED_LENGTH, coefficients, block);
        }
    }

    /// `X' values`.
    pub fn inner_products(&self, values: &[f64]) -> Vec<f64> {
        let dense = self.dense.iter().map(|column| dot(column, values));
        let Some(mixture) = &self.mixture else { return dense.collect() };
        let (values, mut products) = (&values[..mixture.rows], vec![0.0; self.count()]);
        mixture.dense_at.iter().zip(dense).for_each(|(&j, product)| products[j] = product);
        if let Some(cells) = &mixture.by_cells {
            cells.inner_products(values, &mut products);
        } else {
            let sparse = sparse::inner_products(&mixture.sparse, values);
            mixture.sparse_at.iter().zip(sparse).for_each(|(&j, product)| products[j] = product);
        }
        self.pulled_back(products)
    }

    /// Writes `X c` for each vector `c` of `coefficients` into consecutive, equally long parts of
    /// `target`, taking the rows from `first_row` on. Both are multiples of the padding.
    pub fn combine(&self, first_row: usize, coefficients: &[&[f64]], target: &mut [f64]) {
        let Some(transform) = self.transform() else {
            return self.combine_stored(first_row, coefficients, target);
        };
        let stored: Vec<Vec<f64>> =
            coefficients.iter().map(|own| transform.times(&own[..self.count()])).collect();
        self.combine_stored(
            first_row,
            &stored.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            target,
        );
    }

    /// The same without any transform.
    pub(super) fn combine_stored(
        &self,
        first_row: usize,
        coefficients: &[&[f64]],
        target: &mut [f64],
    ) {
        let Some(mixture) = self.mixture.as_ref().filter(|_| !coefficients.is_empty()) else {
            return combine(&self.dense, first_row, coefficients, target);
        };
        let count = coefficients.len();
        let entry = |j: usize, vector: usize| coefficients[vector][mixture.dense_at[j]];
        let on_dense = Matrix::from_fn(self.dense.len(), count, entry);
        combine(&self.dense, first_row, &on_dense.all_padded(), target);
        let rows = first_row..mixture.rows.min(first_row + target.len() / count);
        let on_sparse = |vector: usize, j: usize| coefficients[vector][mixture.sparse_at[j]];
        sparse::add_combinations(&mixture.sparse, rows, count, on_sparse, target);
    }
}
