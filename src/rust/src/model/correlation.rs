//! The pairs of columns whose correlation reaches a threshold.

use super::ModelMatrix;
use crate::kernels::dot;
use crate::linalg::Matrix;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::CORRELATION;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Pearson,
    Kendall,
}

/// Each pair `(i, j, correlation)` of positions in `columns` with `i < j` and an absolute correlation
/// of at least `threshold`. A constant column is in no pair.
pub fn correlated_pairs(
    x: &ModelMatrix,
    columns: &[usize],
    method: Method,
    threshold: f64,
    monitor: &Monitor,
) -> Result<Vec<(usize, usize, f64)>, Stopped> {
    let varies = |column: &[f64]| column.iter().any(|&value| value != column[0]);
    let varying: Vec<usize> =
        (0..columns.len()).filter(|&j| varies(&x.column(columns[j]))).collect();
    let columns: Vec<usize> = varying.iter().map(|&j| columns[j]).collect();
    let products = match method {
        Method::Pearson => centred_products(x, &columns, monitor)?,
        Method::Kendall => concordances(x, &columns, monitor)?,
    };
    let mut pairs = Vec::new();
    for j in 0..columns.len() {
        for i in 0..j {
            let correlation = products[(j, i)] / (products[(i, i)] * products[(j, j)]).sqrt();
            // Thresholds are inclusive, whichever way the last digit was rounded.
            if correlation.abs() >= threshold - CORRELATION {
                pairs.push((varying[i], varying[j], correlation.clamp(-1.0, 1.0)));
            }
        }
    }
    Ok(pairs)
}

fn centred_products(
    x: &ModelMatrix,
    columns: &[usize],
    monitor: &Monitor,
) -> Result<Matrix, Stopped> {
    const ROWS_AT_ONCE: usize = 512;
    let rows = x.rows();
    let ones = vec![1.0; rows.max(ROWS_AT_ONCE)];
    let scaling: Vec<(f64, f64)> = columns
        .iter()
        .map(|&j| {
            let column = x.column(j);
            let rough = dot(&column, &ones) / rows as f64;
            let mean = rough + column.iter().map(|x| x - rough).sum::<f64>() / rows as f64;
            (mean, column.iter().fold(0.0_f64, |most, x| most.max((x - mean).abs())))
        })
        .collect();
    let mut products = Matrix::zeros(columns.len(), columns.len());
    for start in (0..rows).step_by(ROWS_AT_ONCE) {
        monitor.check()?;
        let block = start..rows.min(start + ROWS_AT_ONCE);
        let parts: Vec<_> = columns.iter().map(|&j| x.part(j, block.clone())).collect();
        let entry = |i: usize, j: usize| (parts[j][i] - scaling[j].0) / scaling[j].1;
        let block = Matrix::from_fn(block.len(), columns.len(), entry);
        products.add_lower_gram(&block.all_padded(), &ones[..block.padded(0).len()]);
    }
    Ok(products)
}

/// Concordant less discordant pairs of rows, for each pair of columns, in `O(n log n)` each.
fn concordances(x: &ModelMatrix, columns: &[usize], monitor: &Monitor) -> Result<Matrix, Stopped> {
    let mut ranked = Vec::new();
    for column in columns.iter().map(|&j| x.column(j)) {
        monitor.check()?;
        let mut order: Vec<usize> = (0..column.len()).collect();
        order.sort_by(|&a, &b| column[a].total_cmp(&column[b]));
        let mut ranks = vec![0; column.len()];
        for (rank, tied) in order.chunk_by(|&a, &b| column[a] == column[b]).enumerate() {
            tied.iter().for_each(|&row| ranks[row] = rank);
        }
        ranked.push((order, ranks));
    }
    let mut products = Matrix::zeros(columns.len(), columns.len());
    for (j, (order, first)) in ranked.iter().enumerate() {
        for (i, (_, second)) in ranked.iter().enumerate().take(j + 1) {
            monitor.check()?;
            let mut seen = RankCounts(vec![0; order.len() + 1]);
            for tied in order.chunk_by(|&a, &b| first[a] == first[b]) {
                let total = seen.below(order.len());
                let balance =
                    |&row: &usize| seen.below(second[row]) - (total - seen.below(second[row] + 1));
                products[(j, i)] += tied.iter().map(balance).sum::<i64>() as f64;
                tied.iter().for_each(|&row| seen.add(second[row]));
            }
        }
    }
    Ok(products)
}

/// A Fenwick tree of how often each rank has been seen.
struct RankCounts(Vec<i64>);

impl RankCounts {
    fn add(&mut self, rank: usize) {
        let mut at = rank + 1;
        while at < self.0.len() {
            self.0[at] += 1;
            at += at & at.wrapping_neg();
        }
    }

    fn below(&self, mut rank: usize) -> i64 {
        let mut count = 0;
        while rank > 0 {
            count += self.0[rank];
            rank &= rank - 1;
        }
        count
    }
}
