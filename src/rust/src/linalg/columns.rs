//! Some columns of a design, and their products. They are read where they lie.

use super::{compress, sparse, Matrix, SparseColumn, WideGram};
use crate::kernels::{axpy, combine, dot, PADDING};
use crate::monitor::{Monitor, Stopped};
use std::ops::Range;

/// The rows between two looks at the monitor.
const ROWS_AT_ONCE: usize = 4096;

/// Up to this length, a sum of columns stays in cache while each is added to it.
const CACHED_LENGTH: usize = 1 << 14;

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
    /// An upper triangle by which the columns are multiplied.
    transform: Option<&'a Matrix>,
}

impl<'a> Columns<'a> {
    /// Padded columns of the given `length`.
    pub fn dense(dense: Vec<&'a [f64]>, length: usize) -> Self {
        Self { dense, length, mixture: None }
    }

    pub(super) fn mixed(columns: impl Iterator<Item = Column<'a>>, rows: usize) -> Self {
        let all: Vec<Column> = columns.collect();
        let (mut dense, mut dense_at) = (Vec::new(), Vec::new());
        let (mut sparse, mut sparse_at) = (Vec::new(), Vec::new());
        for (j, &column) in all.iter().enumerate() {
            match column {
                Column::Dense(own) => (dense.push(own), dense_at.push(j)),
                Column::Sparse(own) => (sparse.push(own), sparse_at.push(j)),
            };
        }
        let mixture = (!sparse.is_empty())
            .then(|| Box::new(Mixture { all, sparse, dense_at, sparse_at, rows, transform: None }));
        Self { dense, length: rows.next_multiple_of(PADDING), mixture }
    }

    /// The same columns, and a padded one after them.
    pub fn followed_by(mut self, column: &'a [f64]) -> Self {
        self.dense.push(column);
        if let Some(mixture) = &mut self.mixture {
            mixture.dense_at.push(mixture.all.len());
            mixture.all.push(Column::Dense(column));
        }
        self
    }

    /// The columns, unless some are sparse.
    pub(super) fn as_dense(&self) -> Option<&[&'a [f64]]> {
        self.mixture.is_none().then_some(&self.dense)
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

    fn transform(&self) -> Option<&'a Matrix> {
        self.mixture.as_ref().and_then(|mixture| mixture.transform)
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
        if let Some(Mixture { all, rows, transform: Some(transform), .. }) = self.mixture.as_deref()
        {
            return WideGram::new(all, &weights[..*rows], monitor)?.transformed(transform, monitor);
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
        if let Some(mixture) = &self.mixture {
            if let Some(triangle) =
                WideGram::new(&mixture.all, weights, monitor)?.triangle(monitor)?
            {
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
        if self.length <= CACHED_LENGTH && self.mixture.is_none() {
            let terms = self.dense.iter().zip(coefficients);
            terms.for_each(|(column, &value)| axpy(&mut product, value, column));
        } else {
            for (index, block) in product.chunks_mut(CACHED_LENGTH).enumerate() {
                self.combine(index * CACHED_LENGTH, &[coefficients], block);
            }
        }
        product
    }

    /// `X' values`.
    pub fn inner_products(&self, values: &[f64]) -> Vec<f64> {
        let dense = self.dense.iter().map(|column| dot(column, values));
        let Some(mixture) = &self.mixture else { return dense.collect() };
        let sparse = sparse::inner_products(&mixture.sparse, &values[..mixture.rows]);
        let mut products = vec![0.0; self.count()];
        let places = mixture.dense_at.iter().chain(&mixture.sparse_at);
        places.zip(dense.chain(sparse)).for_each(|(&j, product)| products[j] = product);
        self.pulled_back(products)
    }

    /// Writes `X c` for each vector `c` of `coefficients` into consecutive, equally long parts of
    /// `target`, taking the rows from `first_row` on. Both are multiples of the padding.
    pub fn combine(&self, first_row: usize, coefficients: &[&[f64]], target: &mut [f64]) {
        let Some(mixture) = self.mixture.as_ref().filter(|_| !coefficients.is_empty()) else {
            return combine(&self.dense, first_row, coefficients, target);
        };
        let count = coefficients.len();
        let stored = mixture.transform.map(|transform| {
            let given = Matrix::from_fn(self.count(), count, |j, vector| coefficients[vector][j]);
            Matrix::product(transform.view(), given.view())
        });
        let stored = stored.as_ref().map(Matrix::all_padded);
        let coefficients = stored.as_deref().unwrap_or(coefficients);
        let entry = |j: usize, vector: usize| coefficients[vector][mixture.dense_at[j]];
        let on_dense = Matrix::from_fn(self.dense.len(), count, entry);
        combine(&self.dense, first_row, &on_dense.all_padded(), target);
        let rows = first_row..mixture.rows.min(first_row + target.len() / count);
        let on_sparse = |vector: usize, j: usize| coefficients[vector][mixture.sparse_at[j]];
        sparse::add_combinations(&mixture.sparse, rows, count, on_sparse, target);
    }
}

#[cfg(test)]
mod tests {
    use super::super::Store;
    use super::*;
    use crate::random::Random;

    /// The same columns in mixed form and dense: an intercept, and then the levels of a factor and
    /// their products with a covariate, in turn with dense columns. Some are dependent or empty.
    fn both_forms(rows: usize, count: usize, random: &mut Random) -> (Store, Matrix) {
        let levels: Vec<usize> = (0..rows).map(|_| random.below(5)).collect();
        let raw = Matrix::from_fn(rows, count, |i, j| match j % 3 {
            0 if j == 0 => 1.0,
            0 => random.uniform() - 0.5,
            1 => f64::from(levels[i] == j / 3 % 6),
            _ => f64::from(random.uniform() < 0.2) * (1e3 * random.uniform() - 200.0),
        });
        let sparse_form = |j: usize| {
            let own: Vec<u32> = (0..rows as u32).filter(|&i| raw[(i as usize, j)] != 0.0).collect();
            let values = own.iter().map(|&i| raw[(i as usize, j)]).collect();
            let mut column = SparseColumn::new(rows, own, values);
            (column.centre, column.factor) = if j % 3 == 1 { (0.2, 2.5) } else { (60.0, 0.006) };
            (j % 3 > 0).then_some(column)
        };
        let sparse: Vec<_> = (0..count).map(sparse_form).collect();
        let dense = Matrix::from_fn(rows, count, |i, j| {
            sparse[j].as_ref().map_or(raw[(i, j)], |own| (raw[(i, j)] - own.centre) * own.factor)
        });
        let fill = |j: usize, target: &mut [f64]| {
            target.copy_from_slice(raw.column(j));
            Ok::<(), ()>(())
        };
        (Store::new(rows, sparse, false, fill).unwrap(), dense)
    }

    fn assert_near(found: &[f64], expected: &[f64]) {
        let size = expected.iter().fold(1.0_f64, |most, x| most.max(x.abs()));
        assert_eq!(found.len(), expected.len());
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12 * size));
    }

    #[test]
    fn sparse_products_are_the_dense_ones() {
        let (mut random, monitor) = (Random::new(2), &Monitor::default());
        let sizes = [(3, 2), (61, 9), (1024, 14), (2571, 40), (20_003, 7)];
        for ((rows, count), is_transformed) in
            sizes.into_iter().flat_map(|own| [(own, false), (own, true)])
        {
            let (store, matrix) = both_forms(rows, count, &mut random);
            let taken: Vec<usize> = (0..count).rev().filter(|j| j % 7 != 0).collect();
            let (mut mixed, mut dense) =
                (store.select(taken.clone()), matrix.select(taken.clone()));
            let upper = |i: usize, j: usize| f64::from(i <= j) * (random.uniform() - 0.5);
            let transform = Matrix::from_fn(taken.len(), taken.len(), upper);
            let plain = Matrix::from_fn(rows, taken.len(), |i, j| matrix[(i, taken[j])]);
            let product = Matrix::product(plain.view(), transform.view());
            if is_transformed {
                (mixed, dense) = (mixed.transformed(&transform), product.select(0..taken.len()));
            }
            let weights = Matrix::from_fn(rows, 1, |_, _| random.uniform());
            let (weights, length) = (weights.padded(0), dense.length);
            let grams = [&mixed, &dense].map(|own| own.gram(weights, monitor).unwrap());
            (0..taken.len()).for_each(|j| assert_near(grams[0].column(j), grams[1].column(j)));
            assert_near(&mixed.inner_products(weights), &dense.inner_products(weights));
            (0..length).for_each(|i| assert_near(&mixed.row(i), &dense.row(i)));
            let last = taken.len() - 1;
            assert_near(&[mixed.entry(2, last)], &[dense.entry(2, last)]);
            let vectors = Matrix::from_fn(taken.len(), 11, |_, _| random.uniform() - 0.5);
            assert_near(&mixed.times(vectors.column(0)), &dense.times(vectors.column(0)));
            let first_row = PADDING * random.below(length / PADDING);
            let [found, expected] = [&mixed, &dense].map(|own| {
                let mut target = vec![f64::NAN; 11 * (length - first_row)];
                own.combine(first_row, &vectors.all_padded(), &mut target);
                target
            });
            assert_near(&found, &expected);
        }
    }

    #[test]
    fn a_triangle_from_sparse_columns_has_their_products_and_their_rank() {
        let (mut random, monitor) = (Random::new(3), &Monitor::default());
        for (rows, count) in [(9, 30), (300, 25), (5000, 40)] {
            let (store, matrix) = both_forms(rows, count, &mut random);
            let weights = Matrix::from_fn(rows, 1, |i, _| f64::from(i % 4 > 0) * random.uniform());
            // The last column is a copy, a copy that is off in its tenth digit, or far from one.
            for distance in [0.0, 1e-10, 1e-3] {
                let near = |i: usize, _| matrix[(i, 1)] + distance * random.uniform();
                let last = Matrix::from_fn(rows, 1, near);
                let [mixed, dense] = [store.select(0..count), matrix.select(0..count)]
                    .map(|own| own.followed_by(last.padded(0)));
                let [found, expected] =
                    [&mixed, &dense].map(|own| own.triangle(weights.column(0), monitor).unwrap());
                assert_eq!(found.rows(), expected.rows());
                let gram = dense.gram(weights.padded(0), monitor).unwrap();
                for j in 0..=count {
                    assert_near(&found.transposed_times(found.column(j)), gram.column(j));
                }
                let corner = |own: &Matrix| own[(own.rows() - 1, count)].abs();
                assert!(distance == 0.0 || (corner(&found) / corner(&expected) - 1.0).abs() < 1e-3);
            }
        }
    }
}
