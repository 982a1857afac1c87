//! Products in each form against those of dense columns.

use super::*;
use crate::kernels::PADDING;
use crate::monitor::Monitor;
use crate::random::Random;

/// The same columns in mixed form and dense: an intercept, and then the levels of two factors and
/// columns of other values, in turn with dense ones. Some are dependent or empty. If it `has_cells`,
/// those values are a level's products with one of two covariates.
fn both_forms(rows: usize, count: usize, has_cells: bool, random: &mut Random) -> (Store, Matrix) {
    let levels = Matrix::from_fn(rows, 2, |_, _| random.below(5) as f64);
    let covariates = Matrix::from_fn(rows, 2, |_, _| 1e3 * random.uniform() - 200.0);
    let is_dense = |j: usize| j % 3 == 0 && (!has_cells || j < 9);
    let is_level = |i: usize, j: usize| f64::from(levels[(i, j % 2)] == (j / 3 % 6) as f64);
    let raw = Matrix::from_fn(rows, count, |i, j| match j % 3 {
        0 if j == 0 => 1.0,
        0 if is_dense(j) => random.uniform() - 0.5,
        0 | 1 => is_level(i, j),
        _ if has_cells => is_level(i, j) * covariates[(i, j / 12 % 2)],
        _ => f64::from(random.uniform() < 0.2) * (1e3 * random.uniform() - 200.0),
    });
    let sparse_form = |j: usize| {
        let own: Vec<u32> = (0..rows as u32).filter(|&i| raw[(i as usize, j)] != 0.0).collect();
        let values = own.iter().map(|&i| raw[(i as usize, j)]).collect();
        let mut column = SparseColumn::new(rows, own, values);
        (column.centre, column.factor) = if j % 3 < 2 { (0.2, 2.5) } else { (60.0, 0.006) };
        (!is_dense(j)).then_some(column)
    };
    let sparse: Vec<_> = (0..count).map(sparse_form).collect();
    let dense = Matrix::from_fn(rows, count, |i, j| {
        sparse[j].as_ref().map_or(raw[(i, j)], |own| (raw[(i, j)] - own.centre) * own.factor)
    });
    let fill = |j: usize, target: &mut [f64]| {
        target.copy_from_slice(raw.column(j));
        Ok::<(), ()>(())
    };
    let cells = Cells::new(rows, &sparse).filter(|_| has_cells);
    assert_eq!(cells.is_some(), has_cells);
    (Store::new(rows, (sparse, cells), false, fill).unwrap(), dense)
}

fn assert_near(found: &[f64], expected: &[f64]) {
    let size = expected.iter().fold(1.0_f64, |most, x| most.max(x.abs()));
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12 * size));
}

#[test]
fn sparse_products_are_the_dense_ones() {
    let (mut random, monitor) = (Random::new(2), &Monitor::default());
    let plain = [(3, 2), (61, 9), (1024, 14), (2571, 40), (20_003, 7)].map(|size| (size, false));
    let sizes =
        plain.into_iter().chain([(203, 25), (5000, 50), (300_001, 20)].map(|size| (size, true)));
    for (((rows, count), has_cells), is_transformed) in
        sizes.flat_map(|own| [(own, false), (own, true)])
    {
        let (store, matrix) = both_forms(rows, count, has_cells, &mut random);
        let taken: Vec<usize> = (0..count).rev().filter(|j| j % 7 != 0).collect();
        let (mut mixed, mut dense) = (store.select(taken.clone()), matrix.select(taken.clone()));
        let upper = |i: usize, j: usize| f64::from(i <= j) * (random.uniform() - 0.5);
        let transform = Matrix::from_fn(taken.len(), taken.len(), upper);
        let plain = Matrix::from_fn(rows, taken.len(), |i, j| matrix[(i, taken[j])]);
        let product = Matrix::product(plain.view(), transform.view());
        if is_transformed {
            (mixed, dense) = (mixed.transformed(&transform), product.select(0..taken.len()));
        }
        let weights = Matrix::from_fn(rows, 1, |_, _| random.uniform());
        let (weights, length) = (weights.padded(0), weights.padded(0).len());
        let grams = [&mixed, &dense].map(|own| own.gram(weights, monitor).unwrap());
        (0..taken.len()).for_each(|j| assert_near(grams[0].column(j), grams[1].column(j)));
        assert_near(&mixed.inner_products(weights), &dense.inner_products(weights));
        (0..length).rev().take(3000).for_each(|i| assert_near(&mixed.row(i), &dense.row(i)));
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
        assert_eq!(mixed.by_cells().is_some(), has_cells);
        // Large moves are beyond single precision.
        for (size, tolerance) in [(1.0, 1e-2), (1e6, 1e-12)] {
            let moves = Matrix::from_fn(vectors.rows(), 11, |i, j| size * vectors[(i, j)]);
            let height = length - first_row;
            for (bounds, side) in mixed.extremes(&moves, monitor).unwrap().iter().zip([-1.0, 1.0]) {
                for (i, bound) in bounds[first_row..].iter().enumerate() {
                    let products = expected[i..].iter().step_by(height);
                    let exact: f64 = products.map(|x| (side * x).max(0.0)).sum();
                    let excess = (side * bound / size - exact) / (1.0 + exact);
                    assert!(-1e-12 < excess && excess < tolerance, "{bound} for {exact}");
                }
            }
        }
    }
}

#[test]
fn a_triangle_from_sparse_columns_has_their_products_and_their_rank() {
    let (mut random, monitor) = (Random::new(3), &Monitor::default());
    for (rows, count, has_cells) in
        [(9, 30, false), (300, 25, false), (5000, 40, false), (4000, 60, true)]
    {
        let (store, matrix) = both_forms(rows, count, has_cells, &mut random);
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
