//! The map from the rows' linear predictors to the predictors that a loss is a sum over.

use crate::kernels::Wide;
use crate::linalg::Matrix;
use crate::monitor::{Monitor, Stopped};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// That map to first order, at one point. A [`RowState`](super::RowState) that has none is over the
/// rows themselves. Every vector over the predictors is padded.
pub trait Predictors: std::fmt::Debug + Send + Sync {
    fn count(&self) -> usize;

    /// About the size of each, or 0 if it is ordinary.
    fn sizes(&self) -> &[f64];

    /// The leverage of each, from that of the rows.
    fn leverages(&self, by_row: &[f64]) -> Vec<f64>;

    /// How they move with the rows: for one move, in double-double, and for each of some columns.
    fn moves(&self, by_row: &[f64]) -> Vec<f64>;
    fn wide_moves(&self, by_row: &[Wide]) -> Vec<Wide>;
    fn columns(&self, columns: &[&[f64]], monitor: &Monitor) -> Result<Matrix, Stopped>;

    /// A quicker way to the products with those, if the columns have the form for one.
    fn products(self: Arc<Self>, _columns: &[&[f64]]) -> Option<Box<dyn Products>> {
        None
    }

    /// The transpose of `moves`, which takes changes of their residuals to those of the rows'.
    fn to_rows(&self, changes: &[f64]) -> Vec<f64>;

    /// Those whose rooms have far less curvature than their weights, so that a lift should spare them.
    fn dear(&self) -> Range<usize> {
        0..0
    }

    /// The map that suits other weights, if it depends on them.
    fn under(&self, _weight: &[f64]) -> Option<Arc<dyn Predictors>> {
        None
    }

    fn masses(&self) -> Option<&dyn Masses> {
        None
    }

    /// For a loss that compares rows: what a fit here shows of the directions that separate, if it
    /// is sure of each outcome that it expects at `least` so often. `None` if there are none.
    fn order(&self, _least: f64) -> Option<Box<dyn Order + '_>> {
        None
    }
}

/// As those of [`Columns`](crate::linalg::Columns), but over the predictors, for the `columns` that it
/// was made for.
pub trait Products {
    fn gram(
        &self,
        columns: &[&[f64]],
        weight: &[f64],
        monitor: &Monitor,
    ) -> Result<Matrix, Stopped>;
    fn extremes(
        &self,
        columns: &[&[f64]],
        moves: &Matrix,
        monitor: &Monitor,
    ) -> Result<[Vec<f64>; 2], Stopped>;
}

/// Rooms that are shares of a mass, which the changes of other residuals add to.
pub trait Masses {
    /// Each predictor's mass, and the shares of it that are `below` and `above`.
    fn parts(&self) -> (&[f64], &[Vec<f64>; 2]);

    /// What each mass gains by the changes `weight * moved`: for one move, and for each of some.
    fn gains(&self, weight: &[f64], moved: &[f64]) -> Vec<f64>;
    fn all_gains(&self, weight: &[f64], moves: &Matrix, _: &Monitor) -> Result<Matrix, Stopped>;
}

/// The order of the rows that a separating direction must keep. It moves them to `heights`.
pub trait Order {
    /// A row that it must move as it does this one: the same for all that it moves alike.
    fn leader(&self, row: usize) -> usize;

    /// Pairs of leaders. It keeps the order if in each the first is at least as high as the second.
    fn rivals(&self, heights: &[f64]) -> BTreeSet<(usize, usize)>;

    /// The rows that it leaves below one that they are compared with.
    fn separated_rows(&self, heights: &[f64]) -> Vec<usize>;
}

/// Disjoint sets, each led by its first member.
pub(super) struct Leaders(Vec<usize>);

impl Leaders {
    pub fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    pub fn join(&mut self, first: usize, second: usize) {
        let [first, second] = [first, second].map(|mut own| {
            while self.0[own] != own {
                self.0[own] = self.0[self.0[own]];
                own = self.0[own];
            }
            own
        });
        self.0[first.max(second)] = first.min(second);
    }

    /// Each member's leader.
    pub fn all(mut self) -> Vec<usize> {
        (0..self.0.len()).for_each(|own| self.0[own] = self.0[self.0[own]]);
        self.0
    }
}
