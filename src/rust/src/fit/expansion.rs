//! The loss as a quadratic near some coefficients, from which fits and local search start.

use crate::family::{Knot, RowState};
use crate::kernels::axpy;
use crate::linalg::{Cholesky, Factor, Matrix};
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};

/// The loss near some coefficients, as `constant - 2 pull'beta + beta' hessian beta`.
pub struct Expansion {
    pub hessian: Matrix,
    pub pull: Vec<f64>,
    pub constant: f64,
    /// Where it is taken.
    pub coefficients: Vec<f64>,
    pub knot: Option<Knot>,
}

impl Expansion {
    pub fn at(
        problem: &Problem,
        coefficients: &[f64],
        knot: Option<Knot>,
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let likelihood = problem.likelihood(knot);
        let data = problem.design.x.select(0..coefficients.len());
        let linear = data.times(coefficients);
        let mut eta = linear.clone();
        axpy(&mut eta, 1.0, &likelihood.offset);
        let mut state = RowState::default();
        let mut constant = likelihood.evaluate(&eta, &mut state);
        let hessian = data.gram(&state.weight, monitor)?;
        for ((residual, weight), linear) in
            state.residual.iter_mut().zip(&state.weight).zip(&linear)
        {
            constant += linear * (2.0 * *residual + weight * linear);
            *residual += weight * linear;
        }
        let pull = data.inner_products(&state.residual);
        Ok(Self { hessian, pull, constant, coefficients: coefficients.to_vec(), knot })
    }

    /// Its minimiser over `columns`, with every other coefficient zero.
    pub fn minimiser(&self, columns: &[usize]) -> Option<Vec<f64>> {
        let block = Matrix::from_fn(columns.len(), columns.len(), |i, j| {
            self.hessian[(columns[i], columns[j])]
        });
        let own =
            Cholesky::new(block)?.solve(&columns.iter().map(|&j| self.pull[j]).collect::<Vec<_>>());
        let mut all = vec![0.0; self.pull.len()];
        columns.iter().zip(own).for_each(|(&j, value)| all[j] = value);
        Some(all)
    }
}
