//! How the predictors that a [`RowState`] describes move with a model's coordinates.

use crate::family::{Predictors, Products, RowState};
use crate::kernels::PADDING;
use crate::linalg::{Columns, Matrix};
use crate::monitor::{Monitor, Stopped};
use std::cell::OnceCell;
use std::sync::Arc;

pub struct Jacobian<'a> {
    pub data: &'a Columns<'a>,
    map: Option<Arc<dyn Predictors>>,
    contrasts: OnceCell<Matrix>,
    products: OnceCell<Option<Box<dyn Products>>>,
}

impl<'a> Jacobian<'a> {
    pub fn new(data: &'a Columns<'a>, state: &RowState) -> Self {
        Self {
            data,
            map: state.predictors.clone(),
            contrasts: OnceCell::new(),
            products: OnceCell::new(),
        }
    }

    /// The one that suits other weights, unless that is this.
    pub fn under(&self, weight: &[f64]) -> Option<Self> {
        let map = Some(self.map.as_ref()?.under(weight)?);
        Some(Self { data: self.data, map, contrasts: OnceCell::new(), products: OnceCell::new() })
    }

    fn contrasts(&self, map: &dyn Predictors, monitor: &Monitor) -> Result<&Matrix, Stopped> {
        if let Some(known) = self.contrasts.get() {
            return Ok(known);
        }
        let contrasts = map.columns(self.data.all_dense(), monitor)?;
        Ok(self.contrasts.get_or_init(|| contrasts))
    }

    fn products(&self) -> Option<&dyn Products> {
        self.products.get_or_init(|| self.map.clone()?.products(self.data.all_dense())).as_deref()
    }

    fn with_columns<T>(
        &self,
        monitor: &Monitor,
        work: impl FnOnce(&Columns) -> Result<T, Stopped>,
    ) -> Result<T, Stopped> {
        let Some(map) = self.map.as_deref() else { return work(self.data) };
        work(&self.contrasts(map, monitor)?.select(0..self.data.count()))
    }

    /// The moves of the predictors, from those of the rows'.
    pub fn moves(&self, by_row: Vec<f64>) -> Vec<f64> {
        self.map.as_ref().map(|map| map.moves(&by_row)).unwrap_or(by_row)
    }

    pub fn times(&self, coordinates: &[f64]) -> Vec<f64> {
        self.moves(self.data.times(coordinates))
    }

    pub fn inner_products(&self, values: &[f64]) -> Vec<f64> {
        let Some(map) = self.map.as_deref() else { return self.data.inner_products(values) };
        let mut by_row = map.to_rows(values);
        by_row.resize(by_row.len().next_multiple_of(PADDING), 0.0);
        self.data.inner_products(&by_row)
    }

    pub fn gram(&self, weight: &[f64], monitor: &Monitor) -> Result<Matrix, Stopped> {
        match self.products() {
            Some(own) => own.gram(self.data.all_dense(), weight, monitor),
            None => self.with_columns(monitor, |columns| columns.gram(weight, monitor)),
        }
    }

    /// As [`Columns::extremes`].
    pub fn extremes(&self, moves: &Matrix, monitor: &Monitor) -> Result<[Vec<f64>; 2], Stopped> {
        match self.products() {
            Some(own) => own.extremes(self.data.all_dense(), moves, monitor),
            None => self.with_columns(monitor, |columns| columns.extremes(moves, monitor)),
        }
    }

    /// What each mass gains by each coordinate under `weight`, if there are any.
    pub fn gains(&self, weight: &[f64], monitor: &Monitor) -> Result<Option<Matrix>, Stopped> {
        let Some((map, masses)) = self.map.as_deref().and_then(|map| Some((map, map.masses()?)))
        else {
            return Ok(None);
        };
        masses.all_gains(weight, self.contrasts(map, monitor)?, monitor).map(Some)
    }

    /// Its columns, less each predictor's `factor` times those of `other`.
    pub fn less(
        &self,
        factors: &[f64],
        other: &Matrix,
        monitor: &Monitor,
    ) -> Result<Matrix, Stopped> {
        let mut rest = Matrix::zeros(other.rows(), other.columns());
        self.with_columns(monitor, |columns| {
            for (j, (rest, own)) in rest.columns_mut().zip(columns.all_dense()).enumerate() {
                let taken = factors.iter().zip(other.column(j));
                for ((rest, own), (factor, other)) in rest.iter_mut().zip(*own).zip(taken) {
                    *rest = own - factor * other;
                }
            }
            Ok(())
        })?;
        Ok(rest)
    }
}
