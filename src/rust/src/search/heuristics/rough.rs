//! Fits that are quick and prove nothing: warm, with a Hessian that is kept while it serves, and
//! given up once they seem unable to reach a cutoff.
//!
//! The loss has a faint ridge on the linear predictor. Models that separate the rows then have a
//! finite estimate, and the one with the widest margin is the best of them.

use crate::family::{Knot, Likelihood, RowState};
use crate::fit::{Expansion, Jacobian};
use crate::kernels::{axpy, dot};
use crate::linalg::{constrained_step, Cholesky, Columns, Matrix};
use crate::model::{Problem, Sign};
use crate::monitor::{Monitor, Stopped};
use std::sync::Arc;

const MOST_STEPS: usize = 40;
const MOST_HALVINGS: usize = 12;

/// In units of the criterion: the gain at which a fit has converged, and the excess over the
/// predicted loss at which neither the start nor the Hessian is trusted.
const CONVERGED: f64 = 2e-3;
const SURPRISE: f64 = 4.0;

/// A Hessian is kept while each step leaves at most this share of the gain.
const CONTRACTION: f64 = 0.2;

/// A fit is taken to gain at most this many times what its next step promises.
const OPTIMISM: f64 = 2.5;

#[derive(Clone)]
pub struct Point {
    /// One for each column of the design.
    pub coefficients: Vec<f64>,
    pub signs: Vec<Sign>,
    /// With the ridge.
    pub loss: f64,
    /// About the least that an exact fit could reach.
    pub hope: f64,
}

/// Where a fit starts, and what it is expected to find.
pub struct Guess<'a> {
    pub columns: Vec<usize>,
    pub coefficients: Vec<f64>,
    pub loss: f64,
    pub hessian: &'a Matrix,
}

pub struct Rough<'a> {
    problem: &'a Problem<'a>,
    monitor: &'a Monitor,
    knot: Option<Knot>,
    likelihood: Arc<Likelihood>,
    /// Coefficients that every model can have.
    base: Vec<f64>,
    /// The loss that a unit of the criterion is worth.
    pub unit: f64,
    /// For each row.
    ridge: f64,
}

/// A model's coefficients, with all that follows from them.
#[derive(Default)]
struct Iterate {
    point: Vec<f64>,
    linear: Vec<f64>,
    rows: RowState,
    loss: f64,
    penalty: f64,
}

impl<'a> Rough<'a> {
    /// `ridge` is in units of the criterion, for each unit of the predictor's mean square.
    pub fn new(
        problem: &'a Problem<'a>,
        monitor: &'a Monitor,
        base: Vec<f64>,
        (typical_loss, knot): (f64, Option<Knot>),
        ridge: f64,
    ) -> Self {
        let (likelihood, unit) =
            (problem.likelihood(knot), problem.criterion.loss_per_unit(typical_loss));
        let ridge =
            if problem.is_quadratic() { 0.0 } else { ridge * unit / likelihood.rows as f64 };
        Self { problem, monitor, knot, likelihood, base, unit, ridge }
    }

    fn evaluate(&self, at: &mut Iterate) {
        let mut eta = at.linear.clone();
        axpy(&mut eta, 1.0, &self.likelihood.offset);
        at.penalty = self.ridge * dot(&at.linear, &at.linear);
        at.loss = self.likelihood.evaluate(&eta, &mut at.rows) + at.penalty;
        if at.loss.is_nan() || self.likelihood.touches_pole(&eta) {
            at.loss = f64::INFINITY;
        }
        axpy(&mut at.rows.residual, -self.ridge, &at.linear);
    }

    fn iterate_at(&self, data: &Columns, point: Vec<f64>) -> Iterate {
        let mut at = Iterate { linear: data.times(&point), point, ..Iterate::default() };
        self.evaluate(&mut at);
        at
    }

    /// Makes `to` the point at `length` along a `step` from `from`, which moves the predictor by `moved`.
    fn advance(
        &self,
        from: &Iterate,
        (step, moved): (&[f64], &[f64]),
        length: f64,
        to: &mut Iterate,
    ) {
        to.point.clone_from(&from.point);
        to.linear.clone_from(&from.linear);
        axpy(&mut to.point, length, step);
        axpy(&mut to.linear, length, moved);
        self.evaluate(to);
    }

    fn hessian(&self, data: &Columns, at: &Iterate) -> Result<Matrix, Stopped> {
        let weight: Vec<f64> = at.rows.weight.iter().map(|weight| weight + self.ridge).collect();
        Jacobian::new(data, &at.rows).gram(&weight, self.monitor)
    }

    /// The loss near `coefficients`, or near the base if there are none.
    pub fn expand(&self, coefficients: Option<&[f64]>) -> Result<Expansion, Stopped> {
        let data = self.problem.design.data();
        let at = self.iterate_at(&data, coefficients.unwrap_or(&self.base).to_vec());
        let hessian = self.hessian(&data, &at)?;
        let gradient = data.inner_products(&at.rows.residual);
        Ok(Expansion::with(at.loss, &gradient, hessian, at.point, self.knot))
    }

    /// The guess, drawn towards the base for as long as that helps if it is much worse than expected.
    fn start(&self, data: &Columns, guess: &Guess) -> Iterate {
        let own = |all: &[f64]| guess.columns.iter().map(|&j| all[j]).collect::<Vec<f64>>();
        let mut at = self.iterate_at(data, own(&guess.coefficients));
        if at.loss > guess.loss + SURPRISE * self.unit {
            let (mut step, mut trial) = (own(&self.base), Iterate::default());
            axpy(&mut step, -1.0, &at.point);
            let (moved, mut length) = (data.times(&step), 1.0);
            for _ in 0..MOST_HALVINGS {
                length *= 0.5;
                self.advance(&at, (&step, &moved), length, &mut trial);
                if trial.loss >= at.loss && at.loss.is_finite() {
                    break;
                }
                std::mem::swap(&mut at, &mut trial);
            }
        }
        at
    }

    /// Fits under the constraints, giving each broken sign group its nearer sign. If the loss of
    /// the result is above `cutoff`, it may not have converged. `None` means that the fit failed.
    pub fn fit(&self, guess: Guess, cutoff: f64) -> Result<Option<Point>, Stopped> {
        let (problem, columns) = (self.problem, &guess.columns);
        let (rules, data) = (&problem.rules, problem.design.x.select(columns.iter().copied()));
        let mut signs = vec![Sign::Open; rules.groups.len()];
        let mut limits = rules.restricted(columns, &signs);
        let (mut at, mut trial) = (self.start(&data, &guess), Iterate::default());
        let block = |i: usize, j: usize| guess.hessian[(columns[i], columns[j])];
        let mut kept = (at.loss <= guess.loss + SURPRISE * self.unit)
            .then(|| Cholesky::new(Matrix::from_fn(columns.len(), columns.len(), block)))
            .flatten();
        let (mut is_feasible, mut last_gain) =
            (limits.most_violated(&at.point).is_none(), f64::MAX);
        for steps_left in (0..MOST_STEPS).rev() {
            self.monitor.check()?;
            if !at.loss.is_finite() || limits.contradictory {
                break;
            }
            let gradient = data.inner_products(&at.rows.residual);
            let solve = |factor: Cholesky| {
                let step = constrained_step(&factor, &gradient, &at.point, &limits).ok()?.step;
                Some((dot(&gradient, &step), step, factor))
            };
            let found = match kept.and_then(solve).filter(|own| own.0 < CONTRACTION * last_gain) {
                None => Cholesky::new(self.hessian(&data, &at)?).and_then(solve),
                found => found,
            };
            let Some((gain, step, factor)) = found else { break };
            kept = Some(factor);
            let is_lost = at.loss - OPTIMISM * gain > cutoff;
            let mut is_done =
                is_feasible && (is_lost || gain < CONVERGED * self.unit || steps_left == 0);
            if !is_done {
                let (moved, mut length) = (data.times(&step), 1.0);
                self.advance(&at, (&step, &moved), length, &mut trial);
                for _ in 0..MOST_HALVINGS {
                    if trial.loss < at.loss || !is_feasible {
                        break;
                    }
                    (length, kept) = (0.3 * length, None);
                    self.advance(&at, (&step, &moved), length, &mut trial);
                }
                is_done = is_feasible && trial.loss >= at.loss;
                if !is_done {
                    std::mem::swap(&mut at, &mut trial);
                    last_gain = if is_feasible { gain } else { f64::MAX };
                    is_feasible = true;
                    continue;
                }
            }
            let mut coefficients = vec![0.0; problem.design.columns()];
            columns.iter().zip(&at.point).for_each(|(&j, &value)| coefficients[j] = value);
            let broken: Vec<_> = rules.broken_groups(&signs, &coefficients).collect();
            if is_lost || broken.is_empty() {
                let hope = at.loss - 2.0 * at.penalty - OPTIMISM * gain;
                return Ok(Some(Point { coefficients, signs, loss: at.loss, hope }));
            }
            for (group, _, positive) in broken {
                signs[group] = if positive { Sign::Positive } else { Sign::Negative };
            }
            limits = rules.restricted(columns, &signs);
            (is_feasible, last_gain) = (false, f64::MAX);
        }
        Ok(None)
    }
}
