//! Newton's method in double-double, for the fits that doubles cannot vouch for.
//!
//! Only the linear algebra is wide. A row's loss is well conditioned in its predictor, so it is
//! taken in doubles. The line search goes by the slope, which has digits where the loss has none.

use super::certainty::Certainty;
use super::{Fit, Metric, NoFit, Submodel};
use crate::family::{Likelihood, Predictors, RowState};
use crate::kernels::{dot, wide_axpy, wide_dot, wide_scale, Wide};
use crate::linalg::{
    constrained_step, rounded, Cholesky, Factor, Inequalities, Matrix, Scalar, Triangle,
};
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{
    DOMAIN_EDGE, LOSS_ERROR, NEARLY_DEPENDENT, PREDICTOR_RANGE, ROUNDING, WIDE_PROXIMAL,
};
use std::borrow::Cow;

const MOST_ITERATIONS: usize = 250;

/// A loss that is still above this after so many steps is held there by a constraint, and overflows.
const VAST_LOSS: f64 = 1e200;
const VAST_ITERATIONS: usize = 6;

/// The least weight of a row, as a share of its residual over its predictor.
const LINEAR_ROW_WEIGHT: f64 = 1e-8;

/// One model's rows and constraints.
pub struct PreciseModel<'a> {
    problem: &'a Problem<'a>,
    model: &'a Submodel,
    /// A least-squares response is part of the offset, so that its residuals are wide too.
    likelihood: Cow<'a, Likelihood>,
    data: Vec<Vec<Wide>>,
    offset: Vec<Wide>,
    rows: Inequalities<Wide>,
    monitor: &'a Monitor,
}

/// A feasible point, and the Newton step from it.
pub struct PreciseFit {
    pub point: Vec<Wide>,
    pub step: Vec<Wide>,
    pub loss: f64,
    /// A lower bound on the least loss.
    pub bound: f64,
    pub eta: Vec<f64>,
    pub rows: RowState,
    /// The weights, moves and cost of constraints of a [`Metric`].
    dual: (Vec<f64>, Vec<f64>, f64),
    pub hessian: Triangle,
}

impl PreciseFit {
    pub fn solution(&self) -> Vec<Wide> {
        self.point.iter().zip(&self.step).map(|(&x, &step)| x + step).collect()
    }

    /// The position from `first` on whose column is nearest to the span of the others there, once
    /// those before are taken out, if it is too near for updated factors.
    pub fn fragile_position(&self, first: usize, inverse: &Matrix) -> Option<usize> {
        let inflation = |j: usize| {
            let row = (j..inverse.columns()).map(|k| inverse[(j, k)].powi(2));
            row.sum::<f64>().sqrt() * Wide::length(&self.hessian.column(j)[first..]).0
        };
        (first..inverse.columns())
            .map(|j| (j, inflation(j)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .filter(|&(_, inflation)| inflation * NEARLY_DEPENDENT > 1.0)
            .map(|(j, _)| j)
    }
}

impl<'a> PreciseModel<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        model: &'a Submodel,
        monitor: &'a Monitor,
    ) -> Result<Self, Stopped> {
        let (design, columns) = (&problem.design, model.columns.iter());
        let (likelihood, data, offset): (_, Vec<Vec<Wide>>, Vec<Wide>) = if problem.is_quadratic() {
            let all = &problem.compressed(monitor)?[0].columns;
            let response = &all[design.columns()];
            let (ones, zeros) = (vec![1.0; response.len()], vec![0.0; response.len()]);
            (
                Cow::Owned(Likelihood::new(&problem.spec.family, &zeros, &ones, &zeros)),
                columns.map(|&j| all[j].clone()).collect(),
                response.iter().map(|y| -y).collect(),
            )
        } else {
            let rows = model.likelihood.rows;
            (
                Cow::Borrowed(&*model.likelihood),
                columns.map(|&j| problem.wide_column(j, 0..rows)).collect(),
                model.likelihood.offset[..rows].iter().map(|&x| Wide::of(x)).collect(),
            )
        };
        let mut rows = model
            .signs
            .as_ref()
            .map_or_else(Inequalities::default, |signs| problem.wide_rows(&model.columns, signs));
        if let Some(sign) = likelihood.family.domain_sign().map(Wide::of) {
            for i in (0..likelihood.rows).filter(|&i| !likelihood.has_pole(i)) {
                rows.push(data.iter().map(|column| sign * column[i]).collect(), -sign * offset[i]);
            }
        }
        Ok(Self { problem, model, likelihood, data, offset, rows, monitor })
    }

    fn certainty(&self) -> Certainty<'_> {
        Certainty { likelihood: &self.likelihood, far_rows: &self.model.far_rows }
    }

    /// `base + X coefficients`.
    fn predictor(&self, coefficients: &[Wide], mut base: Vec<Wide>) -> Vec<Wide> {
        self.data.iter().zip(coefficients).for_each(|(x, &value)| wide_axpy(&mut base, value, x));
        base
    }

    fn change(&self, step: &[Wide]) -> Vec<Wide> {
        self.predictor(step, vec![Wide::ZERO; self.offset.len()])
    }

    fn padded(&self, values: &[Wide]) -> Vec<f64> {
        let mut padded = rounded(values);
        padded.resize(self.likelihood.y.len(), 0.0);
        padded
    }

    fn eta(&self, point: &[Wide]) -> Vec<f64> {
        self.padded(&self.predictor(point, self.offset.clone()))
    }

    pub fn loss_at(&self, point: &[Wide]) -> f64 {
        self.likelihood.evaluate(&self.eta(point), &mut RowState::default())
    }

    /// How far `point` takes a predictor beyond the link's domain, with its sign.
    pub fn overstep(&self, point: &[Wide]) -> f64 {
        let Some(sign) = self.likelihood.family.domain_sign() else { return 0.0 };
        sign * self.eta(point).into_iter().fold(0.0_f64, |most, eta| most.max(sign * eta))
    }

    fn inner_products(&self, values: &[Wide]) -> Vec<Wide> {
        self.data.iter().map(|column| wide_dot(column, values)).collect()
    }

    fn factorise(&self, weight: &[f64], state: &RowState) -> Result<Triangle, Stopped> {
        let (design, model) = (&self.problem.design, self.model);
        let total: f64 = weight.iter().sum();
        let information = if self.problem.is_quadratic() { 1.0 } else { total.max(1.0) };
        let damping = |(position, &j): (usize, &usize)| {
            let ordinary = design.scaling[j].ordinary;
            f64::from(position >= model.rank) * (WIDE_PROXIMAL * information).sqrt() * ordinary
        };
        let damping: Vec<f64> = model.columns.iter().enumerate().map(damping).collect();
        let roots: Vec<Wide> = weight.iter().map(|weight| Wide::of(weight.sqrt())).collect();
        let map = state.predictors.as_deref();
        let contrasts: Option<Vec<_>> =
            map.map(|map| self.data.iter().map(|own| map.wide_moves(own)).collect());
        let rows = map.map_or(self.offset.len(), Predictors::count);
        let fill = |j: usize, block: std::ops::Range<usize>| {
            let mut values = contrasts.as_ref().unwrap_or(&self.data)[j][block.clone()].to_vec();
            wide_scale(&mut values, roots[block].iter().copied());
            values
        };
        Triangle::diagonal(&damping).with_rows(rows, fill, self.monitor)
    }

    /// The point nearest to zero. Feasibility does not depend on the data's conditioning, so that
    /// is kept out of it.
    fn nearest_within(&self, rows: &Inequalities<Wide>) -> Result<Vec<Wide>, NoFit> {
        let origin = vec![Wide::ZERO; self.data.len()];
        let plain = Triangle::diagonal(&vec![1.0; origin.len()]);
        if rows.contradictory {
            return Err(NoFit::Infeasible);
        }
        Ok(constrained_step(&plain, &origin, &origin, rows)?.step)
    }

    /// Why a fit has ended on the edge of the link's domain, where its loss is infinite.
    pub fn why_on_edge(&self) -> NoFit {
        let inside = -self.likelihood.family.domain_sign().unwrap_or(0.0) * 1e3 * DOMAIN_EDGE;
        let rows = self.rows_near(&vec![inside; self.offset.len()]);
        self.nearest_within(&rows).err().unwrap_or(NoFit::Unstable)
    }

    /// Fits from near the predictor `near`, and from nothing if that fails or there is none. It
    /// ends early once the least loss is proven to be above `cutoff`.
    pub fn fit(&self, near: Option<&[f64]>, cutoff: f64) -> Result<PreciseFit, NoFit> {
        let nearest = self.nearest_within(&self.rows)?;
        if !self.likelihood.family.is_by_row() {
            let origin = self.problem.origin();
            let start = self.model.columns.iter().map(|&j| Wide::of(origin[j])).collect();
            return self.iterate((start, None), cutoff);
        }
        let saturated = self.likelihood.start();
        let near = near.filter(|_| !self.problem.is_quadratic());
        for target in near.into_iter().chain([&saturated[..]]) {
            match self.start_towards(target).and_then(|start| self.iterate(start, cutoff)) {
                Err(NoFit::Unstable) => {}
                outcome => return outcome,
            }
        }
        self.iterate((nearest, None), cutoff)
    }

    /// The weights for a step from `eta`. A row whose loss is linear there has a pull but no
    /// weight, and with none at all its step would be too long to take back by a constraint.
    fn weights(&self, state: &mut RowState, eta: &[f64], unit: f64) -> Vec<f64> {
        let mut weights = self.certainty().soften(state, eta, unit);
        let rows = weights.iter_mut().zip(&state.residual).zip(eta);
        for ((weight, residual), eta) in rows.filter(|_| state.predictors.is_none()) {
            *weight = weight.max(LINEAR_ROW_WEIGHT * residual.abs() / (1.0 + eta.abs()));
        }
        weights
    }

    /// The constraints, and those that keep each row away from where its loss explodes.
    fn rows_near(&self, target: &[f64]) -> Inequalities<Wide> {
        let (likelihood, mut rows) = (&self.likelihood, self.rows.clone());
        for (i, &target) in target[..likelihood.rows].iter().enumerate() {
            let (least, most) = likelihood.start_range(i, target);
            for (side, limit) in
                [(-1.0, least), (1.0, most)].into_iter().filter(|own| own.1.is_finite())
            {
                let normal = self.data.iter().map(|column| Wide::of(side) * column[i]).collect();
                rows.push(normal, Wide::of(side) * (Wide::of(limit) - self.offset[i]));
            }
        }
        rows
    }

    /// Weighted least squares within the constraints, with its factor if that will serve again.
    fn start_towards(&self, target: &[f64]) -> Result<(Vec<Wide>, Option<Triangle>), NoFit> {
        let mut state = RowState::default();
        self.likelihood.evaluate(target, &mut state);
        let weight = self.weights(&mut state, target, self.problem.criterion.loss_per_unit(1.0));
        let hessian = self.factorise(&weight, &state)?;
        let pull = |(i, &offset): (usize, &Wide)| {
            let root = Wide::of(weight[i].sqrt());
            root * root * (Wide::of(target[i]) - offset)
        };
        let pull =
            self.inner_products(&self.offset.iter().enumerate().map(pull).collect::<Vec<_>>());
        let origin = vec![Wide::ZERO; self.data.len()];
        let within =
            |rows| constrained_step(&hessian, &pull, &origin, rows).map(|found| found.step);
        let mut start = within(&self.rows).map_err(|_| NoFit::Unstable)?;
        let is_unsafe = |(i, eta): (usize, f64)| {
            let (least, most) = self.likelihood.start_range(i, target[i]);
            eta < least || eta > most
        };
        if self.eta(&start).into_iter().take(self.likelihood.rows).enumerate().any(is_unsafe) {
            start = within(&self.rows_near(target)).unwrap_or(start);
        }
        Ok((start, self.problem.is_quadratic().then_some(hessian)))
    }

    fn iterate(
        &self,
        (mut point, constant_hessian): (Vec<Wide>, Option<Triangle>),
        cutoff: f64,
    ) -> Result<PreciseFit, NoFit> {
        let (certainty, mut state) = (self.certainty(), RowState::default());
        for iteration in 0..MOST_ITERATIONS {
            self.monitor.check()?;
            let wide_eta = self.predictor(&point, self.offset.clone());
            let eta = self.padded(&wide_eta);
            let loss = self.likelihood.evaluate(&eta, &mut state);
            let unit = self.problem.criterion.loss_per_unit(loss);
            let weight = self.weights(&mut state, &eta, unit);
            let hessian =
                constant_hessian.clone().map_or_else(|| self.factorise(&weight, &state), Ok)?;
            let residual: Vec<Wide> = state.residual.iter().map(|&x| Wide::of(x)).collect();
            let gradient = self.inner_products(&residual);
            let Ok(found) = constrained_step(&hessian, &gradient, &point, &self.rows) else {
                break;
            };
            let (tilted, constraint_cost) = found.lagrangian(&gradient, &point, &self.rows);
            let (step, slope) = (found.step, |step: &[Wide]| wide_dot(&gradient, step).0);
            let gain = Wide::length(&hessian.times(&step)).0.powi(2) + constraint_cost.abs();
            if !(loss + gain).is_finite() || loss > VAST_LOSS && iteration > VAST_ITERATIONS {
                break;
            }
            let noise = LOSS_ERROR * loss.abs();
            let accuracy = self.problem.criterion.accuracy(loss);
            let is_small = gain <= accuracy || self.problem.criterion.is_perfect(loss + gain);
            if is_small || loss - 4.0 * gain > cutoff {
                let change = self.change(&hessian.solve(&tilted));
                let mapped = state.predictors.as_ref().map(|map| map.wide_moves(&change));
                let mut moved = rounded(&mapped.unwrap_or(change));
                moved.resize(weight.len(), 0.0);
                let gap =
                    certainty.gap(&eta, &state, &weight, &moved, accuracy) + constraint_cost.abs();
                // No deviance is negative, which settles a fit that separates every row.
                let bound = (loss - gap - noise).max(self.likelihood.constant);
                if bound > cutoff {
                    return Err(NoFit::AboveCutoff);
                }
                if is_small && self.problem.criterion.is_accurate(loss, loss - bound) {
                    let (rows, dual) = (state, (weight, moved, constraint_cost));
                    return Ok(PreciseFit { point, step, loss, bound, eta, rows, dual, hessian });
                }
            }
            let longest = self.room(&point, &step);
            let length = self.step_length(&wide_eta, &self.change(&step), slope(&step), longest);
            if length == 0.0 {
                break;
            }
            wide_axpy(&mut point, Wide::of(length), &step);
        }
        Err(NoFit::Unstable)
    }

    /// The longest multiple of `step` that keeps the constraints. It is at least 1.
    fn room(&self, point: &[Wide], step: &[Wide]) -> f64 {
        let allowed = |(normal, &limit): (&Vec<Wide>, &Wide)| {
            let slack = (limit - wide_dot(normal, point)).0 + Wide::FEASIBILITY;
            slack.max(0.0) / wide_dot(normal, step).0.max(0.0)
        };
        self.rows.normals.iter().zip(&self.rows.limits).map(allowed).fold(1e6, f64::min).max(1.0)
    }

    /// A length, up to `longest`, near where the loss stops falling. It falls at the rate `slope`
    /// at first. Where one row is a wall, this ends against it, so the next step sees that row.
    fn step_length(&self, eta: &[Wide], moved: &[Wide], slope: f64, longest: f64) -> f64 {
        let (direction, mut state) = (self.padded(moved), RowState::default());
        let mut share_left = |length: f64| {
            let mut trial = eta.to_vec();
            wide_axpy(&mut trial, Wide::of(length), moved);
            match self.likelihood.evaluate(&self.padded(&trial), &mut state) {
                f64::INFINITY => f64::NAN,
                _ => dot(&state.residual, &direction) / slope,
            }
        };
        let (mut short, mut long, mut length) = (0.0_f64, f64::INFINITY, 1.0_f64);
        loop {
            let left = share_left(length);
            let least = if length == 1.0 { -0.2 } else { 0.0 };
            if slope <= 0.0 || (least..=0.2).contains(&left) || left > 0.0 && length >= longest {
                return length;
            }
            *(if left > 0.0 { &mut short } else { &mut long }) = length;
            length = match (short > 0.0, long.is_finite()) {
                (_, false) => (4.0 * length).min(longest),
                (false, _) => (0.5 * long).min(long * long),
                // Halfway in their bits: by ratio while they are far apart, then by difference.
                _ => f64::from_bits(short.to_bits() / 2 + long.to_bits() / 2),
            };
            if length <= short || length >= long {
                return short;
            }
        }
    }

    /// The model and its fit in doubles, in coordinates whose Hessian is the identity. Those are
    /// well conditioned, so the dual bounds can work in them.
    pub fn whitened(self, fit: PreciseFit, inverse: Matrix) -> Result<(Submodel, Fit), Stopped> {
        let (count, (weight, moved, constraint_cost)) = (self.data.len(), fit.dual);
        let point = rounded(&fit.hessian.times(&fit.point));
        let metric = Metric {
            hessian: Cholesky::identity(count),
            step: rounded(&fit.hessian.times(&fit.step)),
            weight,
            moved,
            constraint_cost,
            // Contrasts of the whitened columns could cancel.
            has_dual: self.model.rank == count && fit.rows.predictors.is_none(),
            step_error: ROUNDING
                * (f64::length(&point) + PREDICTOR_RANGE * self.model.leverage().sqrt()),
        };
        let error = fit.loss - fit.bound;
        let x = fit.hessian.whiten(self.data, self.monitor)?;
        let PreciseFit { loss, bound, eta, rows, .. } = fit;
        let fit = Fit { point, loss, bound, error, eta, rows, metric };
        Ok((self.model.whitened(self.problem, x, inverse), fit))
    }
}
