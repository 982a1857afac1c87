//! Newton's method under linear constraints, stopping on a dual value where there is one.

use super::certainty::Certainty;
use super::line_search::Line;
use super::{Jacobian, Metric, Submodel};
use crate::family::{Likelihood, RowState};
use crate::kernels::{axpy, dot, sum};
use crate::linalg::{constrained_step, Cholesky, Columns, Inequalities, Matrix, NoStep, Scalar};
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{BOUND_ERROR, CONVERGENCE, LOSS_ERROR, PROXIMAL, ROUNDING};
use std::borrow::Cow;

/// When a fit may end before it has converged.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// Once the least loss is proven to be above this.
    pub cutoff: f64,
    /// Once it is known to within this.
    pub gap: f64,
}

impl Goal {
    pub const EXACT: Self = Self { cutoff: f64::INFINITY, gap: 0.0 };
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoFit {
    AboveCutoff,
    Infeasible,
    /// Rounding error kept the method from converging, or from proving that it has.
    Unstable,
    Stopped(Stopped),
}

impl From<Stopped> for NoFit {
    fn from(reason: Stopped) -> Self {
        Self::Stopped(reason)
    }
}

impl From<NoStep> for NoFit {
    fn from(reason: NoStep) -> Self {
        match reason {
            NoStep::Infeasible => Self::Infeasible,
            NoStep::Unstable => Self::Unstable,
        }
    }
}

/// A feasible point, and the Newton step from it.
pub struct Fit {
    pub point: Vec<f64>,
    pub loss: f64,
    /// A lower bound on the least loss.
    pub bound: f64,
    /// The rounding error that the bound allows for.
    pub error: f64,
    pub eta: Vec<f64>,
    pub rows: RowState,
    pub metric: Metric,
}

impl Fit {
    /// The point after the last step, which a converged fit has right to twice as many digits.
    pub fn solution(&self) -> Vec<f64> {
        self.point.iter().zip(&self.metric.step).map(|(x, step)| x + step).collect()
    }
}

const MOST_ITERATIONS: usize = 300;

/// How many steps a fit that seems to have converged gets to prove it: before a rougher bound will
/// do, and before it is given up.
const PATIENCE: [usize; 2] = [3, 40];

/// A row whose loss is linear has no weight, and only a constraint stops it. It is given this
/// share of its prior weight, if without that a pivot of the Hessian is below the next.
const LINEAR_ROW_WEIGHT: f64 = 1e-4;
const LEAST_PIVOT: f64 = 1e-6;

/// How far outside its calm range a row may be at a start that is handed in.
const START_MARGIN: f64 = 5.0;

/// The shares of each row's own starting predictor by which a start tries to stay off a pole.
const CLEARANCES: [f64; 4] = [1e-1, 1e-3, 1e-5, 1e-7];

/// The factorised Hessian, and what makes a step solved with it inexact.
struct Hessian {
    matrix: Matrix,
    factor: Cholesky,
    largest: f64,
    /// The share by which its diagonal had to be raised.
    inflation: f64,
}

/// The least size that the rounding of a Hessian goes by. A contrast is rounded as its columns are,
/// however small it is.
pub fn least_scale(weight: &[f64], state: &RowState) -> f64 {
    state.predictors.as_ref().map_or(0.0, |_| sum(weight)).max(f64::MIN_POSITIVE)
}

pub(super) struct Newton<'a> {
    problem: &'a Problem<'a>,
    pub likelihood: &'a Likelihood,
    model: &'a Submodel,
    data: Columns<'a>,
    monitor: &'a Monitor,
}

impl Submodel {
    /// Fits from `start`, given as coordinates, and from nothing if that fails or there is none.
    pub fn fit(
        &self,
        problem: &Problem,
        start: Option<Vec<f64>>,
        goal: Goal,
        monitor: &Monitor,
    ) -> Result<Fit, NoFit> {
        if self.rows.contradictory {
            return Err(NoFit::Infeasible);
        }
        if self.needs_precision() {
            return Err(NoFit::Unstable);
        }
        let (likelihood, data) = (&*self.likelihood, self.data(&problem.design));
        let newton = Newton { problem, likelihood, model: self, data, monitor };
        let rows = newton.rows_within_domain(None);
        if rows.contradictory {
            return Err(NoFit::Infeasible);
        }
        if let Some(start) = start.filter(|start| newton.can_start_at(start, &rows)) {
            match newton.iterate(start, &rows, goal) {
                Err(NoFit::Unstable) => {}
                outcome => return outcome,
            }
        }
        newton.iterate(newton.cold_start()?, &rows, goal)
    }
}

impl Newton<'_> {
    fn can_start_at(&self, point: &[f64], rows: &Inequalities) -> bool {
        let likelihood = self.likelihood;
        // From far up an exponential, each step comes down by a factor of e at most.
        let is_calm = |(i, eta): (usize, f64)| {
            let (least, most) = likelihood.family.calm_range(likelihood.row(i));
            least - START_MARGIN < eta && eta < most + START_MARGIN
        };
        let eta = || likelihood.predictor(&self.data, point);
        point.iter().all(|x| x.is_finite())
            && match likelihood.family.domain_sign() {
                Some(_) => rows.most_violated(point).is_none() && !likelihood.touches_pole(&eta()),
                None => !likelihood.is_steep || (0..likelihood.rows).zip(eta()).all(is_calm),
            }
    }

    /// The model's rows, and those that keep the predictor in the link's domain. Rows whose loss
    /// has a pole at the edge guard themselves, and appear only if `clearance` says how far off
    /// the edge each must stay.
    fn rows_within_domain(&self, clearance: Option<&[f64]>) -> Cow<'_, Inequalities> {
        let likelihood = self.likelihood;
        let Some(sign) = likelihood.family.domain_sign() else {
            return Cow::Borrowed(&self.model.rows);
        };
        let mut rows = self.model.rows.clone();
        for i in 0..likelihood.rows {
            let distance =
                if likelihood.has_pole(i) { clearance.map(|all| all[i]) } else { Some(0.0) };
            if let Some(distance) = distance {
                let normal = self.data.row(i).iter().map(|x| sign * x).collect();
                rows.push(normal, -sign * likelihood.offset[i] - distance);
            }
        }
        Cow::Owned(rows)
    }

    /// Weighted least squares towards the saturated model, within the constraints.
    fn cold_start(&self) -> Result<Vec<f64>, NoFit> {
        if !self.likelihood.family.is_by_row() {
            return Ok(self.model.coordinates(&self.problem.origin()));
        }
        let target = self.likelihood.start();
        let mut state = RowState::default();
        self.likelihood.evaluate(&target, &mut state);
        let unit = self.problem.criterion.loss_per_unit(1.0);
        let mut weight = self.certainty().soften(&mut state, &target, unit);
        self.weigh_linear_rows(&mut weight, &state);
        let pull = (0..target.len()).map(|i| weight[i] * (target[i] - self.likelihood.offset[i]));
        let gradient = self.data.inner_products(&pull.collect::<Vec<_>>());
        let hessian = self.factorise(&weight, &state)?.factor;
        let origin = vec![0.0; gradient.len()];
        let mut failure = NoFit::Infeasible;
        for share in CLEARANCES {
            let clearance: Vec<f64> = match self.likelihood.family.domain_sign() {
                Some(_) => target.iter().map(|eta| share * eta.abs()).collect(),
                None => Vec::new(),
            };
            let rows = self.rows_within_domain(Some(&clearance));
            match constrained_step(&hessian, &gradient, &origin, &rows) {
                Ok(start) if !rows.contradictory => return Ok(start.step),
                Err(NoStep::Unstable) => failure = NoFit::Unstable,
                _ => failure = NoFit::Infeasible,
            }
        }
        Err(failure)
    }

    fn certainty(&self) -> Certainty<'_> {
        Certainty { likelihood: self.likelihood, far_rows: &self.model.far_rows }
    }

    /// Returns whether there are any.
    fn weigh_linear_rows(&self, weight: &mut [f64], state: &RowState) -> bool {
        let likelihood = self.likelihood;
        let is_linear = |&i: &usize| state.weight[i] == 0.0 && !likelihood.has_pole(i);
        let linear: Vec<usize> = (0..likelihood.rows).filter(is_linear).collect();
        let largest =
            linear.first().map_or(1.0, |_| likelihood.y.iter().fold(1.0, |most, y| y.max(most)));
        linear.iter().for_each(|&i| weight[i] = LINEAR_ROW_WEIGHT * likelihood.prior[i] / largest);
        !linear.is_empty()
    }

    /// The Hessian of a step. Weight on a linear row takes the step out of the dual's domain, so
    /// it is added only where the other rows leave some direction without curvature.
    fn hessian(&self, weight: &mut [f64], state: &RowState) -> Result<Hessian, NoFit> {
        let plain = self.factorise(weight, state);
        let is_firm = |own: &Hessian| {
            (0..self.model.rank).all(|j| own.factor.pivot(j) > LEAST_PIVOT * own.largest)
                && own.largest > LEAST_PIVOT * self.likelihood.prior[0]
        };
        let needs_weight =
            self.likelihood.family.domain_sign().is_some() && !plain.as_ref().is_ok_and(is_firm);
        if needs_weight && self.weigh_linear_rows(weight, state) {
            return self.factorise(weight, state);
        }
        plain
    }

    fn factorise(&self, weight: &[f64], state: &RowState) -> Result<Hessian, NoFit> {
        let matrix = Jacobian::new(&self.data, state).gram(weight, self.monitor)?;
        let (rank, count) = (self.model.rank, self.data.count());
        let largest =
            (0..count).fold(least_scale(weight, state), |most, j| most.max(matrix[(j, j)]));
        for inflation in [0.0, 1.0, 30.0, 1e3].map(|multiple| multiple * ROUNDING) {
            let mut inflated = matrix.clone();
            (rank..count).for_each(|j| inflated[(j, j)] += PROXIMAL * largest);
            (0..count).for_each(|j| inflated[(j, j)] *= 1.0 + inflation);
            if let Some(factor) = Cholesky::new(inflated) {
                return Ok(Hessian { matrix, factor, largest, inflation });
            }
        }
        Err(NoFit::Unstable)
    }

    /// The Newton step from `point`, its slope, and the error in any dual value that it gives.
    ///
    /// A dual value assumes that the residuals after the step are orthogonal to the columns. What
    /// rounding leaves of that is multiplied by how far another model's coordinates can be.
    fn step(
        &self,
        point: &[f64],
        state: &RowState,
        mut weight: Vec<f64>,
        rows: &Inequalities,
    ) -> Result<(Metric, f64, f64), NoFit> {
        let (model, design) = (self.model, &self.problem.design);
        let Hessian { matrix, factor: hessian, largest, inflation } =
            self.hessian(&mut weight, state)?;
        let mut gradient = self.data.inner_products(&state.residual);
        axpy(&mut gradient, -1.0, &model.tilt);
        let found = constrained_step(&hessian, &gradient, point, rows)?;
        let (mut left, constraint_cost) = found.lagrangian(&gradient, point, rows);
        let force: f64 = found.binding.iter().map(|row| row.1).sum();
        let (step, (reach, magnitude)) = (found.step, model.reach(self.problem, point));
        let step_error = 2.0 * (ROUNDING + inflation) * largest * reach;
        let residual = f64::length(&state.residual);
        let mut error = step_error * f64::length(&step)
            + match self.problem.is_quadratic() {
                true => design.least_squares_error(magnitude, residual * residual),
                false => 2.0 * ROUNDING * magnitude * residual,
            };
        if force > 0.0 || model.rank < step.len() {
            axpy(&mut left, -1.0, &matrix.times(&step));
            error += 2.0 * reach * (f64::length(&left) + ROUNDING * force);
        }
        let (moved, slope) = (Jacobian::new(&self.data, state).times(&step), dot(&gradient, &step));
        let has_dual = model.rank == step.len();
        let metric = Metric { weight, hessian, step, moved, constraint_cost, has_dual, step_error };
        Ok((metric, slope, error))
    }

    pub fn objective(&self, point: &[f64], eta: &[f64], state: &mut RowState) -> f64 {
        self.likelihood.evaluate(eta, state) + 2.0 * dot(&self.model.tilt, point)
    }

    fn iterate(&self, mut point: Vec<f64>, rows: &Inequalities, goal: Goal) -> Result<Fit, NoFit> {
        let (criterion, is_tilted) =
            (&self.problem.criterion, self.model.tilt.iter().any(|&x| x != 0.0));
        let least = if is_tilted { f64::NEG_INFINITY } else { self.likelihood.constant };
        let mut state = RowState::default();
        let mut eta = self.likelihood.predictor(&self.data, &point);
        let mut loss = self.objective(&point, &eta, &mut state);
        let mut is_feasible = rows.most_violated(&point).is_none();
        let (mut last_gain, mut doubts) = (f64::INFINITY, 0);
        for _ in 0..MOST_ITERATIONS {
            self.monitor.check()?;
            if !loss.is_finite() {
                break;
            }
            let unit = criterion.loss_per_unit(loss.abs());
            let weight = self.certainty().soften(&mut state, &eta, unit);
            let (metric, slope, error) = match self.step(&point, &state, weight, rows) {
                Err(NoFit::Infeasible) if is_feasible => break,
                found => found?,
            };
            let curvature = metric.step_curvature();
            let gain = (2.0 * slope - curvature).abs().max(curvature);
            let noise = LOSS_ERROR * (loss.abs() + ROUNDING);
            let has_stalled = gain > 0.9 * last_gain && gain < 100.0 * (CONVERGENCE * unit + noise);
            let has_converged = gain <= CONVERGENCE * unit + noise
                || has_stalled
                || !is_tilted && criterion.is_perfect(loss + gain);
            let mut bound = metric.bound(self.problem.is_quadratic(), loss, &state);
            let is_promising = !metric.has_dual && 4.0 * gain < goal.gap.max(loss - goal.cutoff);
            if is_promising || has_converged && !criterion.is_accurate(loss, loss - bound) {
                let tolerated = criterion.accuracy(loss);
                let gap =
                    self.certainty().gap(&eta, &state, &metric.weight, &metric.moved, tolerated);
                bound = bound.max(loss - gap - metric.constraint_cost.abs());
            }
            // No deviance is negative, which settles a fit that separates every row.
            bound = (bound - error - noise).max(least);
            if bound > goal.cutoff {
                return Err(NoFit::AboveCutoff);
            }
            doubts += usize::from(has_converged);
            let level = if goal.cutoff.is_finite() { goal.cutoff.max(loss) } else { loss };
            let is_done = has_converged && criterion.is_accurate(loss, loss - bound)
                || loss - bound <= goal.gap && (!metric.has_dual || metric.leaves_room(&state))
                || doubts > PATIENCE[0]
                    && loss - bound <= BOUND_ERROR * criterion.loss_per_unit(level);
            if is_feasible && is_done {
                let error = error + noise;
                return Ok(Fit { point, loss, bound, error, eta, rows: state, metric });
            }
            if doubts > PATIENCE[1] {
                break;
            }
            let moved = metric.moved_rows(&self.data, &state);
            let line =
                Line { newton: self, point: &point, eta: &eta, step: &metric.step, moved: &moved };
            (loss, point, eta) = match is_feasible {
                true => {
                    line.search(loss, slope, gain, (unit, noise), rows.is_empty(), &mut state)?
                }
                false => line.at(1.0, &mut state),
            };
            last_gain = if is_feasible { gain } else { f64::INFINITY };
            is_feasible = true;
        }
        Err(NoFit::Unstable)
    }
}
