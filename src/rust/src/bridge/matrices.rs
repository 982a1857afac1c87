//! What R has Rust do with a model matrix, apart from a search.

use super::input::Fields;
use super::output::{failed, one_based};
use super::watch::Watch;
use crate::kernels::dot;
use crate::linalg::{compress, Cells, Matrix, SparseColumn, Store, SubsetQr};
use crate::model::correlation::{correlated_pairs, Method};
use crate::model::ModelMatrix;
use crate::monitor::Monitor;
use extendr_api::prelude::*;
use std::ops::Range;

pub fn correlation_pairs(settings: &Fields) -> Robj {
    let (x, columns) = (settings.matrix("x"), settings.indices("columns"));
    let threshold = settings.number("threshold");
    let method =
        if settings.text("method") == "kendall" { Method::Kendall } else { Method::Pearson };
    let found = Watch::new(settings).run_if_long(columns.len().pow(2) * x.rows(), |monitor| {
        correlated_pairs(&x, &columns, method, threshold, monitor)
    });
    found.map_or_else(failed, |pairs| {
        let correlation: Vec<f64> = pairs.iter().map(|pair| pair.2).collect();
        list!(
            first = one_based(pairs.iter().map(|pair| pair.0)),
            second = one_based(pairs.iter().map(|pair| pair.1)),
            correlation = correlation
        )
        .into()
    })
}

pub fn weighted_qr(settings: &Fields) -> Robj {
    let (x, columns) = (settings.matrix("x"), settings.indices("columns"));
    let (weights, response) = (settings.numbers("root_weights"), settings.numbers("response"));
    let (count, tolerance) = (columns.len(), settings.number("tolerance"));
    let factorise = |monitor: &Monitor| {
        let mut work = Matrix::zeros(weights.len(), count + 1);
        for (j, column) in columns.iter().map(|&j| x.column(j)).chain([response.into()]).enumerate()
        {
            let weighted = column.iter().zip(weights).map(|(value, weight)| value * weight);
            work.column_mut(j).iter_mut().zip(weighted).for_each(|(out, value)| *out = value);
        }
        let length = |j: usize| dot(work.column(j), work.column(j)).sqrt();
        let tolerances: Vec<f64> = (0..count).map(|j| tolerance * length(j)).collect();
        SubsetQr::new(work, &tolerances, monitor)
    };
    let found = Watch::new(settings).run_if_long(weights.len() * count * count, factorise);
    found.map_or_else(failed, |qr| {
        list!(
            qr = some_columns(&qr.work, &qr.pivots),
            qraux = &qr.heads[..],
            kept = one_based(qr.pivots.iter().copied()),
            effects = qr.work.column(count)
        )
        .into()
    })
}

fn some_columns(matrix: &Matrix, columns: &[usize]) -> RMatrix<f64> {
    let mut packed = RMatrix::<f64>::new(matrix.rows(), columns.len());
    for (target, &j) in packed.data_mut().chunks_mut(matrix.rows()).zip(columns) {
        target.copy_from_slice(matrix.column(j));
    }
    packed
}

pub fn weighted_triangle(settings: &Fields) -> Robj {
    let (x, weights) = (settings.matrix("x"), settings.numbers("weights"));
    let (columns, response) = (settings.indices("columns"), settings.numbers("response"));
    let count = columns.len() + usize::from(!response.is_empty());
    let of_dense = |monitor: &Monitor| {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let fill = |j: usize, block: Range<usize>, target: &mut [f64]| {
            let values = columns.get(j).map_or(response.into(), |&own| x.column(own));
            let weighted = values[block.clone()].iter().zip(&roots[block]);
            target.iter_mut().zip(weighted).for_each(|(out, (value, root))| *out = value * root);
        };
        compress(x.rows(), count, fill, monitor)
    };
    let listed = |j: usize| {
        let (rows, values) = x.entries(*columns.get(j)?);
        Some(SparseColumn::new(x.rows(), rows, values))
    };
    let found = Watch::new(settings).run(|monitor| {
        if matches!(x, ModelMatrix::Dense { .. }) {
            return of_dense(monitor);
        }
        let sparse: Vec<_> = (0..count).map(listed).collect();
        let cells = Cells::new(x.rows(), &sparse);
        let store = Store::new(x.rows(), (sparse, cells), false, |_, target| {
            target.copy_from_slice(response);
            monitor.check()
        })?;
        store.select(0..count).triangle(weights, monitor)
    });
    let all: Vec<usize> = (0..count).collect();
    found.map_or_else(failed, |triangle| list!(triangle = some_columns(&triangle, &all)).into())
}
