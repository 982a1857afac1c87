//! The design on the solver's scale: merged, centred and scaled columns, and their triangle.

use super::scaling::{standardise, Scaling};
use super::storage::Standardised;
use super::{Merged, Outliers, Spec};
use crate::family::Likelihood;
use crate::linalg::{Columns, Matrix, Scalar, Store, SubsetQr, COMPRESSION_ERROR};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{
    CENTRING_ERROR, EXACT_SHARE, EXTREME, NEARLY_DEPENDENT, OUTLYING, PERFECT_FIT, ROUNDING,
    TRUSTED_CONDITION,
};
use std::sync::Arc;

pub struct Design {
    pub merged: Vec<Merged>,
    pub scaling: Vec<Scaling>,
    /// The scaling of the predictor. For least squares it is that of the response less its offset.
    pub response: Scaling,
    pub intercept: bool,
    /// The rows of the likelihood. For least squares they are the triangle's.
    pub x: Store,
    pub likelihood: Arc<Likelihood>,
    /// The columns at unit length with their inner products kept, and the response last.
    triangle: Matrix,
    /// The distance from a span within which each column counts as dependent.
    pub tolerances: Vec<f64>,
    /// The columns that depend on those before them.
    pub dependent: Vec<usize>,
    /// The [`Self::condition_of`] all columns.
    pub condition: f64,
    pub outliers: Vec<Outliers>,
    /// For each column, whether its tied members cancel most of each other's digits.
    has_cancelled: Vec<bool>,
    /// The deviance is this times the solver's loss.
    pub loss_scale: f64,
    /// The least-squares loss of the full model.
    pub least_squares_loss: f64,
    /// A least-squares loss below this is rounding error.
    pub rounding_loss: f64,
}

impl Design {
    pub fn new(spec: &Spec, merged: Vec<Merged>, monitor: &Monitor) -> Result<Self, Stopped> {
        let (rows, count) = (spec.y.len(), merged.len());
        let is_least_squares = spec.family.is_least_squares();
        let Standardised { x, scaling, outliers, has_cancelled } =
            Standardised::new(spec, &merged, monitor)?;
        let mut target = Matrix::zeros(rows, 1);
        let (mut response, mut far_response) = (Scaling::NONE, Outliers::default());
        if is_least_squares {
            let target = target.column_mut(0);
            target.iter_mut().enumerate().for_each(|(i, t)| *t = spec.y[i] - spec.offset[i]);
            (response, far_response) = standardise(target, spec.weights, spec.intercept);
        }
        // Beside an extreme response, the others can look like rounding error.
        let perfect_residual = (PERFECT_FIT
            + 0.5 * CENTRING_ERROR * (response.centre / response.scale).abs())
            * (OUTLYING / far_response.distance).min(1.0);
        let total: f64 = spec.weights.iter().sum();
        let shares: Vec<f64> = spec.weights.iter().map(|weight| weight / total).collect();
        let triangle =
            x.select(0..count).followed_by(target.padded(0)).triangle(&shares, monitor)?;
        let (x, likelihood, loss_scale) = if is_least_squares {
            let (ones, zeros) = (vec![1.0; triangle.rows()], vec![0.0; triangle.rows()]);
            let likelihood = Likelihood::new(&spec.family, triangle.column(count), &ones, &zeros);
            (triangle.clone().into(), likelihood, total * response.scale * response.scale)
        } else {
            let likelihood = Likelihood::new(&spec.family, spec.y, spec.weights, spec.offset);
            let loss_scale = likelihood.loss_scale;
            response.scale = likelihood.predictor_scale;
            (x, likelihood, loss_scale)
        };
        let mut design = Self {
            tolerances: scaling.iter().map(|scaling| scaling.tolerance(1.0)).collect(),
            merged,
            scaling,
            response,
            intercept: spec.intercept,
            x,
            likelihood: Arc::new(likelihood),
            triangle,
            dependent: Vec::new(),
            condition: 1.0,
            outliers,
            has_cancelled,
            loss_scale,
            least_squares_loss: 0.0,
            rounding_loss: perfect_residual.powi(2),
        };
        let all: Vec<usize> = (0..count).collect();
        let qr = design.factorise(&all, &[], monitor)?;
        design.condition = design.condition_of(&all, &qr);
        design.dependent =
            all.into_iter().filter(|j| qr.pivots.binary_search(j).is_err()).collect();
        design.least_squares_loss = qr.residual(count);
        Ok(design)
    }

    pub fn columns(&self) -> usize {
        self.merged.len()
    }

    /// Every column, on the rows of the likelihood.
    pub fn data(&self) -> Columns<'_> {
        self.x.select(0..self.columns())
    }

    /// Whether every subset of the columns is comfortably independent.
    pub fn is_regular(&self) -> bool {
        self.dependent.is_empty() && self.condition * NEARLY_DEPENDENT <= 1.0
    }

    /// Whether no column is nearly dependent, and no value is outlying.
    pub fn is_benign(&self) -> bool {
        self.condition * NEARLY_DEPENDENT <= 1.0
            && self.outliers.iter().all(|own| own.rows.is_empty())
    }

    /// Whether doubles can tell which columns are dependent.
    pub fn is_trusted(&self) -> bool {
        self.condition <= TRUSTED_CONDITION
    }

    /// Whether the tied members of any of `columns` leave it too few digits in doubles.
    pub fn any_cancelled(&self, columns: &[usize]) -> bool {
        columns.iter().any(|&j| self.has_cancelled[j])
    }

    pub fn has_extreme(&self, columns: &[usize]) -> bool {
        columns.iter().any(|&j| self.outliers[j].distance > EXTREME)
    }

    /// How much a model of `columns`, whose factorisation is `qr`, can magnify an error in them: the
    /// reciprocal of the least distance of an independent one from the span of the others. It is
    /// infinite if a dependency is in doubt.
    pub fn condition_of(&self, columns: &[usize], qr: &SubsetQr) -> f64 {
        let may_hide_rank = qr.rank() < columns.len() && self.has_extreme(columns);
        if may_hide_rank
            || qr.loosest > EXACT_SHARE
            || columns.iter().any(|&j| self.has_cancelled[j])
        {
            return f64::INFINITY;
        }
        let condition = qr.inflations().into_iter().fold(1.0, f64::max);
        // Out of the caller's order, a long chain of near copies can pass for an exact dependency.
        let is_wide = self.columns() - self.dependent.len() == self.triangle.rows();
        if qr.rank() == columns.len() || columns.is_sorted() || self.is_trusted() && !is_wide {
            return condition;
        }
        let mut sorted = columns.to_vec();
        sorted.sort_unstable();
        match self.factorise(&sorted, &[], &Monitor::default()) {
            Ok(own) if own.rank() == qr.rank() => condition.max(self.condition_of(&sorted, &own)),
            _ => f64::INFINITY,
        }
    }

    /// The condition of the columns on the rows that are not `left_out`, which are in order.
    pub fn condition_without(&self, left_out: &[usize], monitor: &Monitor) -> Result<f64, Stopped> {
        let mut weights = vec![1.0; self.x.rows()];
        left_out.iter().for_each(|&i| weights[i] = 0.0);
        let mut triangle = self.data().triangle(&weights, monitor)?;
        for j in 0..self.columns() {
            let length = f64::length(triangle.column(j)).max(f64::MIN_POSITIVE);
            triangle.column_mut(j).iter_mut().for_each(|x| *x /= length);
        }
        let tolerances: Vec<f64> = self.tolerances.iter().map(|own| EXACT_SHARE * own).collect();
        Ok(SubsetQr::new(triangle, &tolerances, monitor)?
            .inflations()
            .into_iter()
            .fold(1.0, f64::max))
    }

    /// The relative error of the columns that fits in doubles use.
    pub fn rounding(&self) -> f64 {
        let is_cut = self.likelihood.family.is_least_squares() && !self.dependent.is_empty();
        // What compression cuts off a dependent column is spread over the rows.
        if is_cut {
            COMPRESSION_ERROR / 32.0
        } else {
            ROUNDING
        }
    }

    /// The error in a least-squares loss of up to `loss`, if no coefficient is larger than `magnitude`.
    pub fn least_squares_error(&self, magnitude: f64, loss: f64) -> f64 {
        let shift = self.rounding() * magnitude;
        shift * (2.0 * loss.sqrt() + shift) + COMPRESSION_ERROR.powi(2)
    }

    /// A column at unit length. The response follows the last one.
    pub fn unit_column(&self, j: usize) -> &[f64] {
        self.triangle.column(j)
    }

    /// The QR factorisation of `columns`, carried on to `others` and then to the response.
    pub fn factorise(
        &self,
        columns: &[usize],
        others: &[usize],
        monitor: &Monitor,
    ) -> Result<SubsetQr, Stopped> {
        let mut work = Matrix::zeros(self.triangle.rows(), columns.len() + others.len() + 1);
        for (position, &j) in columns.iter().chain(others).chain(&[self.columns()]).enumerate() {
            work.column_mut(position).copy_from_slice(self.triangle.column(j));
        }
        let tolerances: Vec<f64> = columns.iter().map(|&j| self.tolerances[j]).collect();
        SubsetQr::new(work, &tolerances, monitor)
    }

    /// The caller's coefficients for the solver's. `shifted` is false for a direction.
    pub fn to_data_scale(&self, solver: &[f64], count: usize, shifted: bool) -> Vec<f64> {
        let mut coefficients = vec![0.0; count];
        let mut shift = if shifted { self.response.centre } else { 0.0 };
        for ((column, scaling), value) in self.merged.iter().zip(&self.scaling).zip(solver) {
            let slope = value * self.response.scale / scaling.scale;
            column
                .members
                .iter()
                .for_each(|&(member, multiple)| coefficients[member] = multiple * slope);
            shift -= scaling.centre * slope;
        }
        if self.intercept {
            coefficients[0] += shift;
        }
        coefficients
    }
}
