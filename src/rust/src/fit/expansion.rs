//! The loss as a quadratic near some coefficients, from which fits and local search start.

use super::Jacobian;
use crate::family::{Knot, RowState};
use crate::kernels::{axpy, dot};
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
        let mut state = RowState::default();
        let loss = likelihood.evaluate(&likelihood.predictor(&data, coefficients), &mut state);
        let hessian = Jacobian::new(&data, &state).gram(&state.weight, monitor)?;
        let gradient = data.inner_products(&state.residual);
        Ok(Self::with(loss, &gradient, hessian, coefficients.to_vec(), knot))
    }

    /// From the `loss` at `coefficients`, minus half its `gradient`, and half its `hessian`.
    pub fn with(
        loss: f64,
        gradient: &[f64],
        hessian: Matrix,
        coefficients: Vec<f64>,
        knot: Option<Knot>,
    ) -> Self {
        let mut pull = hessian.times(&coefficients);
        axpy(&mut pull, 1.0, gradient);
        let constant = loss + dot(&coefficients, gradient) + dot(&coefficients, &pull);
        Self { hessian, pull, constant, coefficients, knot }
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
