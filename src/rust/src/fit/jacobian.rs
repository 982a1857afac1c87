//! How the predictors that a [`RowState`] describes move with a model's coordinates. For rows that
//! is the model's own columns, and for splits it is their contrasts.

use crate::family::{Flow, RowState};
use crate::kernels::PADDING;
use crate::linalg::{Columns, Matrix};
use crate::monitor::{Monitor, Stopped};
use std::cell::OnceCell;

pub struct Jacobian<'a> {
    pub data: &'a Columns<'a>,
    flow: Option<&'a Flow>,
    contrasts: OnceCell<Matrix>,
}

impl<'a> Jacobian<'a> {
    pub fn new(data: &'a Columns<'a>, state: &'a RowState) -> Self {
        Self { data, flow: state.flow.as_deref(), contrasts: OnceCell::new() }
    }

    fn contrasts(&self, flow: &Flow, monitor: &Monitor) -> Result<&Matrix, Stopped> {
        if let Some(known) = self.contrasts.get() {
            return Ok(known);
        }
        let contrasts = flow.contrasts(self.data.all_dense(), monitor)?;
        Ok(self.contrasts.get_or_init(|| contrasts))
    }

    fn with_columns<T>(
        &self,
        monitor: &Monitor,
        work: impl FnOnce(&Columns) -> Result<T, Stopped>,
    ) -> Result<T, Stopped> {
        match self.flow {
            Some(flow) => work(&self.contrasts(flow, monitor)?.select(0..self.data.count())),
            None => work(self.data),
        }
    }

    /// The moves of the predictors, from those of the rows'.
    pub fn moves(&self, by_row: Vec<f64>) -> Vec<f64> {
        match self.flow {
            Some(flow) => flow.contrast(&by_row),
            None => by_row,
        }
    }

    pub fn times(&self, coordinates: &[f64]) -> Vec<f64> {
        self.moves(self.data.times(coordinates))
    }

    pub fn inner_products(&self, values: &[f64]) -> Vec<f64> {
        let Some(flow) = self.flow else { return self.data.inner_products(values) };
        let [mut by_row, _] = flow.gains(|at| values[at]);
        by_row.resize(by_row.len().next_multiple_of(PADDING), 0.0);
        self.data.inner_products(&by_row)
    }

    pub fn gram(&self, weight: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        self.with_columns(monitor, |columns| columns.gram(weight, monitor))
    }

    /// As [`Columns::extremes`].
    pub fn extremes(&self, moves: &Matrix, monitor: &Monitor) -> Result<[Vec<f64>; 2], Stopped> {
        self.with_columns(monitor, |columns| columns.extremes(moves, monitor))
    }

    /// The least that each split's mass can gain by those moves, under `weight`. Rows have none.
    pub fn least_gains(
        &self,
        moves: &Matrix,
        weight: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<f64>, Stopped> {
        let Some(flow) = self.flow else { return Ok(Vec::new()) };
        let gains = flow.gains_by_column(self.contrasts(flow, monitor)?, weight, monitor)?;
        let [least, _] = gains.select(0..gains.columns()).extremes(moves, monitor)?;
        Ok(least)
    }
}
