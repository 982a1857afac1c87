//! The predictors of an interval likelihood: the stacked rows, with a multiple of the width added to
//! each upper end. The lower ends may be left off.

use super::Rows;
use crate::family::{Predictors, Products};
use crate::kernels::{dot, Wide};
use crate::linalg::{Columns, Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
pub struct Tilted {
    rows: Arc<Rows>,
    tilts: Vec<f64>,
    sizes: Vec<f64>,
    separates: bool,
}

impl Tilted {
    pub fn new(
        rows: Arc<Rows>,
        tilts: Vec<f64>,
        (eta, count): (&[f64], usize),
        separates: bool,
    ) -> Self {
        let mut sizes = eta[..count].to_vec();
        if count < eta.len() {
            // One predictor stands for both ends, and the nearer has the weight.
            let ends = sizes.iter_mut().zip(&eta[rows.lower..]);
            ends.for_each(|(upper, lower)| *upper = upper.abs().min(lower.abs()));
        }
        Self { rows, tilts, sizes, separates }
    }
}

impl Predictors for Tilted {
    fn count(&self) -> usize {
        self.sizes.len()
    }

    fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    fn dear(&self) -> Range<usize> {
        self.rows.widths..self.rows.widths + if self.separates { 0 } else { self.rows.groups.len() }
    }

    fn leverages(&self, by_row: &[f64]) -> Vec<f64> {
        let mut own = by_row[..self.count()].to_vec();
        own.iter_mut()
            .zip(&by_row[self.rows.lower..])
            .for_each(|(own, lower)| *own = own.max(*lower));
        own
    }

    fn moves(&self, by_row: &[f64]) -> Vec<f64> {
        let mut moves = by_row[..self.count()].to_vec();
        self.rows.add_widths(&self.tilts, by_row, &mut moves);
        moves
    }

    fn wide_moves(&self, by_row: &[Wide]) -> Vec<Wide> {
        let mut moves = by_row[..self.count()].to_vec();
        for (members, &width) in self.rows.groups.iter().zip(&by_row[self.rows.widths..]) {
            members.clone().for_each(|i| moves[i] = moves[i].plus_product(width, self.tilts[i]));
        }
        moves
    }

    fn columns(&self, columns: &[&[f64]], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let mut matrix = Matrix::zeros(self.count(), columns.len());
        for (target, column) in matrix.columns_mut().zip(columns) {
            monitor.check()?;
            target.copy_from_slice(&column[..self.count()]);
            self.rows.add_widths(&self.tilts, column, target);
        }
        Ok(matrix)
    }

    fn products(self: Arc<Self>, columns: &[&[f64]]) -> Option<Box<dyn Products>> {
        let moves_width =
            |own: &[f64]| own[self.rows.widths..self.rows.lower].iter().any(|&x| x != 0.0);
        let tilted = columns.iter().map(|own| moves_width(own).then(|| self.moves(own)));
        Some(Box::new(Shared(tilted.collect(), self.count())))
    }

    fn to_rows(&self, changes: &[f64]) -> Vec<f64> {
        let mut by_row = changes.to_vec();
        by_row.resize(self.rows.prior.len(), 0.0);
        for (members, width) in self.rows.groups.iter().zip(&mut by_row[self.rows.widths..]) {
            *width += dot(&self.tilts[members.clone()], &changes[members.clone()]);
        }
        by_row
    }
}

/// The columns that move a width, over so many predictors. The others need no copy.
struct Shared(Vec<Option<Vec<f64>>>, usize);

impl Shared {
    fn among<'a>(&'a self, columns: &[&'a [f64]]) -> Columns<'a> {
        let all = self
            .0
            .iter()
            .zip(columns)
            .map(|(own, column)| own.as_deref().unwrap_or(&column[..self.1]));
        Columns::dense(all.collect(), self.1)
    }
}

impl Products for Shared {
    fn gram(
        &self,
        columns: &[&[f64]],
        weight: &[f64],
        monitor: &Monitor,
    ) -> Result<Matrix, Stopped> {
        self.among(columns).gram(weight, monitor)
    }

    fn extremes(
        &self,
        columns: &[&[f64]],
        moves: &Matrix,
        monitor: &Monitor,
    ) -> Result<[Vec<f64>; 2], Stopped> {
        self.among(columns).extremes(moves, monitor)
    }
}
