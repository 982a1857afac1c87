//! A fit's quadratic model of the loss, as columns are dropped from it. It proves nothing. It says
//! which fits are worth making, and where to start them.

use crate::fit::Submodel;
use crate::linalg::{Cholesky, Matrix};
use crate::model::Design;
use crate::relax::perspective::Tableau;
use crate::relax::span::Step;

/// It is stale once the loss has risen by this share of the way to a limit, or once no more than
/// the next share of its columns is left.
const STALE_RISE: f64 = 0.5;
const STALE_WIDTH: f64 = 0.6;

#[derive(Clone)]
pub struct Forecast {
    columns: Vec<usize>,
    tableau: Tableau,
    /// The loss and the number of columns before any was dropped.
    fitted: (f64, usize),
}

impl Forecast {
    /// For a fit whose least `loss` is at `point`. `None` if its coordinates are not coefficients.
    pub fn new(model: &Submodel, loss: f64, point: &[f64], hessian: &Cholesky) -> Option<Self> {
        (!model.is_whitened()).then(|| {
            let inverse = hessian.solve_matrix(Matrix::identity(point.len()));
            let tableau = Tableau::new(loss, point, |i, j| inverse[(i, j)]);
            Self { columns: model.columns.clone(), tableau, fitted: (loss, point.len()) }
        })
    }

    /// Drops every column but `kept`.
    pub fn keep(&mut self, kept: &[usize]) {
        for position in (0..self.columns.len()).rev() {
            if !kept.contains(&self.columns[position]) {
                self.tableau.apply(Step::Drop(position));
                self.columns.swap_remove(position);
            }
        }
    }

    /// Whether it can be believed that the loss is still within `limit`.
    pub fn is_well_within(&self, limit: f64) -> bool {
        let (loss, width) = self.fitted;
        self.tableau.value - loss < STALE_RISE * (limit - loss)
            && self.columns.len() as f64 > STALE_WIDTH * width as f64
    }

    pub fn drop_cost(&self, dropped: &[usize]) -> f64 {
        let positions: Vec<usize> =
            (0..self.columns.len()).filter(|&j| dropped.contains(&self.columns[j])).collect();
        if positions.is_empty() {
            return 0.0;
        }
        self.tableau.drop_cost(&positions)
    }

    /// Its minimum, in the coordinates of `model`.
    pub fn coordinates(&self, model: &Submodel, design: &Design) -> Vec<f64> {
        let mut all = vec![0.0; design.columns()];
        self.columns.iter().zip(self.tableau.beta()).for_each(|(&j, &value)| all[j] = value);
        model.coordinates(&all)
    }
}
