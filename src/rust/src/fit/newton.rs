//! Newton's method under linear constraints, stopping on a dual value where there is one.

use super::certainty::Certainty;
use super::submodel::{inner_products, predictor};
use super::{Metric, Submodel};
use crate::kernels::{axpy, dot};
use crate::linalg::{constrained_step, Cholesky, Inequalities, Matrix, NoStep, Scalar};
use crate::model::{Family, Likelihood, Problem, RowState};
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

/// The weight of a row whose loss is linear, as a share of its prior weight.
const LINEAR_ROW_WEIGHT: f64 = 1e-4;

/// The factorised Hessian, and what makes a step solved with it inexact.
struct Hessian {
    matrix: Matrix,
    factor: Cholesky,
    largest: f64,
    /// The share by which its diagonal had to be raised.
    inflation: f64,
}

struct Newton<'a> {
    problem: &'a Problem<'a>,
    likelihood: &'a Likelihood,
    model: &'a Submodel,
    data: Vec<&'a [f64]>,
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
        let design = &problem.design;
        let newton = Newton {
            problem,
            likelihood: &design.likelihood,
            model: self,
            data: self.data(design),
            monitor,
        };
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
    fn eta(&self, point: &[f64]) -> Vec<f64> {
        let mut eta = predictor(&self.data, point, self.likelihood.y.len());
        axpy(&mut eta, 1.0, &self.likelihood.offset);
        eta
    }

    fn can_start_at(&self, point: &[f64], rows: &Inequalities) -> bool {
        let likelihood = self.likelihood;
        // From far above the counts, each step comes down by a factor of e at most.
        let is_near = |eta: Vec<f64>| {
            eta.iter().zip(&likelihood.anchor).all(|(eta, anchor)| *eta < anchor + 15.0)
        };
        point.iter().all(|x| x.is_finite())
            && match likelihood.family.domain_sign() {
                Some(_) => {
                    rows.most_violated(point).is_none()
                        && !likelihood.touches_pole(&self.eta(point))
                }
                None => likelihood.family != Family::Poisson || is_near(self.eta(point)),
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
                let normal = self.data.iter().map(|column| sign * column[i]).collect();
                rows.push(normal, -sign * likelihood.offset[i] - distance);
            }
        }
        Cow::Owned(rows)
    }

    /// Weighted least squares towards the saturated model, within the constraints.
    fn cold_start(&self) -> Result<Vec<f64>, NoFit> {
        let target = self.likelihood.saturated_predictor();
        let mut state = RowState::default();
        self.likelihood.evaluate(&target, &mut state);
        let weight = self.soften(&mut state, &target, self.problem.criterion.loss_per_unit(1.0));
        let pull = (0..target.len()).map(|i| weight[i] * (target[i] - self.likelihood.offset[i]));
        let gradient = inner_products(&self.data, &pull.collect::<Vec<_>>());
        let hessian = self.factorise(&weight)?.factor;
        let origin = vec![0.0; gradient.len()];
        let mut failure = NoFit::Infeasible;
        for share in [1e-1, 1e-3, 1e-5, 1e-7] {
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

    /// The weights for a step from `eta`. Also adds the leeway to `state`.
    fn soften(&self, state: &mut RowState, eta: &[f64], unit: f64) -> Vec<f64> {
        let (likelihood, mut floored) =
            (self.likelihood, self.certainty().soften(state, eta, unit));
        if matches!(likelihood.family, Family::LogBinomial | Family::PoissonIdentity) {
            // These links have rows whose loss is linear, and which only a constraint stops.
            let largest = likelihood.y.iter().fold(1.0_f64, |most, &y| most.max(y));
            for i in (0..likelihood.rows).filter(|&i| !likelihood.has_pole(i)) {
                floored[i] = LINEAR_ROW_WEIGHT * likelihood.prior[i] / largest;
            }
        }
        floored
    }

    fn factorise(&self, weight: &[f64]) -> Result<Hessian, NoFit> {
        let matrix = Matrix::interruptible_gram(&self.data, weight, self.monitor)?;
        let (rank, count) = (self.model.rank, self.data.len());
        let largest = (0..count).fold(f64::MIN_POSITIVE, |most, j| most.max(matrix[(j, j)]));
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
        weight: Vec<f64>,
        rows: &Inequalities,
    ) -> Result<(Metric, f64, f64), NoFit> {
        let (model, design) = (self.model, &self.problem.design);
        let Hessian { matrix, factor: hessian, largest, inflation } = self.factorise(&weight)?;
        let mut gradient = inner_products(&self.data, &state.residual);
        axpy(&mut gradient, -1.0, &model.tilt);
        let found = constrained_step(&hessian, &gradient, point, rows)?;
        let (mut left, constraint_cost) = found.lagrangian(&gradient, point, rows);
        let force: f64 = found.binding.iter().map(|row| row.1).sum();
        let (step, (reach, magnitude)) = (found.step, model.reach(self.problem, point));
        let step_error = 2.0 * (ROUNDING + inflation) * largest * reach;
        let residual = f64::length(&state.residual);
        let mut error = step_error * f64::length(&step)
            + match self.likelihood.family {
                Family::Gaussian => design.least_squares_error(magnitude, residual * residual),
                _ => 2.0 * ROUNDING * magnitude * residual,
            };
        if force > 0.0 || model.rank < step.len() {
            axpy(&mut left, -1.0, &matrix.times(&step));
            error += 2.0 * reach * (f64::length(&left) + ROUNDING * force);
        }
        let (moved, slope) = (predictor(&self.data, &step, weight.len()), dot(&gradient, &step));
        let has_dual = self.likelihood.family.is_canonical() && model.rank == step.len();
        Ok((
            Metric { weight, hessian, step, moved, constraint_cost, has_dual, step_error },
            slope,
            error,
        ))
    }

    fn objective(&self, point: &[f64], eta: &[f64], state: &mut RowState) -> f64 {
        self.likelihood.evaluate(eta, state) + 2.0 * dot(&self.model.tilt, point)
    }

    fn iterate(&self, mut point: Vec<f64>, rows: &Inequalities, goal: Goal) -> Result<Fit, NoFit> {
        let (family, criterion) = (self.likelihood.family, &self.problem.criterion);
        let least = if self.model.tilt.iter().all(|&x| x == 0.0) { 0.0 } else { f64::NEG_INFINITY };
        let mut state = RowState::default();
        let mut eta = self.eta(&point);
        let mut loss = self.objective(&point, &eta, &mut state);
        let mut is_feasible = rows.most_violated(&point).is_none();
        let (mut last_gain, mut doubts) = (f64::INFINITY, 0);
        for _ in 0..MOST_ITERATIONS {
            self.monitor.check()?;
            if !loss.is_finite() {
                break;
            }
            let unit = criterion.loss_per_unit(loss.abs());
            let weight = self.soften(&mut state, &eta, unit);
            let (metric, slope, error) = match self.step(&point, &state, weight, rows) {
                Err(NoFit::Infeasible) if is_feasible => break,
                found => found?,
            };
            let curvature = metric.step_curvature();
            let gain = (2.0 * slope - curvature).abs().max(curvature);
            let noise = LOSS_ERROR * (loss.abs() + ROUNDING);
            let has_stalled = gain > 0.9 * last_gain && gain < 100.0 * (CONVERGENCE * unit + noise);
            let has_converged = gain <= CONVERGENCE * unit + noise || has_stalled;
            let mut bound = metric.bound(family, loss, &state);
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
                return Ok(Fit {
                    point,
                    loss,
                    bound,
                    error: error + noise,
                    eta,
                    rows: state,
                    metric,
                });
            }
            if doubts > PATIENCE[1] {
                break;
            }
            let line = Line { newton: self, point: &point, eta: &eta, metric: &metric };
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

/// The points along a Newton step.
struct Line<'a> {
    newton: &'a Newton<'a>,
    point: &'a [f64],
    eta: &'a [f64],
    metric: &'a Metric,
}

/// The objective, the coordinates and the linear predictor.
type Trial = (f64, Vec<f64>, Vec<f64>);

impl Line<'_> {
    fn at(&self, length: f64, state: &mut RowState) -> Trial {
        let (mut point, mut eta) = (self.point.to_vec(), self.eta.to_vec());
        axpy(&mut point, length, &self.metric.step);
        axpy(&mut eta, length, &self.metric.moved);
        (self.newton.objective(&point, &eta, state), point, eta)
    }

    /// A point that improves enough on `loss`, where the full step promises `gain`. `unit` is the
    /// loss that a unit of the criterion is worth, and `noise` its rounding error.
    fn search(
        &self,
        loss: f64,
        slope: f64,
        gain: f64,
        (unit, noise): (f64, f64),
        may_overstep: bool,
        state: &mut RowState,
    ) -> Result<Trial, NoFit> {
        let (mut length, mut trial) = (1.0, self.at(1.0, state));
        let blur = 100.0 * (CONVERGENCE * unit + noise);
        while trial.0.is_nan() || trial.0 > loss - 1e-4 * length * slope + blur {
            let reach = self.metric.moved.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
            let is_exponential = self.newton.likelihood.family.domain_sign().is_none();
            length = (0.5 * length).min(if is_exponential { 20.0 / reach } else { 1.0 });
            if length * reach < 30.0 * ROUNDING || !reach.is_finite() {
                return Err(NoFit::Unstable);
            }
            trial = self.at(length, state);
        }
        // In an exponential tail each full step gains only a fixed share.
        if length == 1.0 && may_overstep && loss - trial.0 > 1.2 * gain + 10.0 * noise {
            let mut spare = RowState::default();
            for doublings in 1..=12 {
                let further = self.at(2.0_f64.powi(doublings), &mut spare);
                if further.0.is_nan() || further.0 >= trial.0 - noise - 0.01 * CONVERGENCE * unit {
                    break;
                }
                trial = further;
                std::mem::swap(state, &mut spare);
            }
        }
        Ok(trial)
    }
}
