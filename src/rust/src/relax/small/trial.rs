//! A quick fit that only asks whether a model's least loss is above a limit.
//!
//! With `r` the residuals at `beta`, and any `c` for which `r - c` is orthogonal to the columns,
//!
//! ```text
//! least loss  >=  loss(beta) - 2 sum of B(c),
//! ```
//!
//! where `B` is a row's divergence. Newton's step gives such a `c`, but far rows may have no room
//! for their part of it. Those are held back, and a second step makes up for them.

use super::forecast::Forecast;
use crate::family::{Likelihood, RowState};
use crate::fit::{least_scale, Certainty, Fit, Goal, Jacobian, Metric, NoFit, Submodel};
use crate::kernels::{axpy, dot, vectorised, PADDING};
use crate::linalg::{Cholesky, Columns, Factor, Inequalities, Scalar};
use crate::model::Rank;
use crate::monitor::Stopped;
use crate::relax::Context;
use crate::tolerance::{LOSS_ERROR, ROUNDING};
use std::sync::Arc;

const MOST_STEPS: usize = 60;
const MOST_HALVINGS: usize = 16;

/// A fit has settled once a step would gain fewer units than this.
const SMALL_GAIN: f64 = 0.01;

/// A step that gains this many times what it promised is lengthened by the next factor, and again
/// while that adds the last share of the promise.
const UNDERSHOOT: f64 = 1.15;
const STRETCH: f64 = 1.8;
const FURTHER_GAIN: f64 = 0.1;

/// The share of its room that a row is held to, and how often the others make up for it.
const HELD_ROOM: f64 = 0.8;
const MOST_REPAIRS: usize = 2;

/// They seldom can if more than this share of the step's curvature is held back.
const REPAIRABLE: f64 = 0.06;

/// A fit within the limit takes up to so many steps to become a good start. It takes none below
/// the next share of the limit, as it may be separating the rows.
const STEPS_FOR_START: usize = 4;
const SEPARATING: f64 = 0.5;

/// The share of a step's promise that is believed, where a wrong guess costs only time.
const TRUST: f64 = 0.7;

/// How many columns' gains are found from one product of matrices.
const COLUMNS_AT_ONCE: usize = 9;

pub enum Trial {
    /// The least loss is proven to be above the limit.
    Above,
    /// It seems not to be.
    Within(Option<Forecast>),
}

/// Fits models that have the forced columns, free of all constraints on their coefficients.
pub struct Fitter<'a> {
    context: &'a Context<'a>,
    likelihood: Arc<Likelihood>,
    pub forced: Fit,
    /// That fit, as a start for any other.
    base: Forecast,
    state: RowState,
    spare: RowState,
}

/// The independent ones of `columns` as a model, if doubles will do for them.
fn unconstrained(
    columns: Vec<usize>,
    likelihood: &Arc<Likelihood>,
    context: &Context,
) -> Result<Option<Submodel>, Stopped> {
    let (problem, monitor) = (context.problem, context.evaluator.monitor);
    let mut model = Submodel::new(problem, columns, &[], Rank::Exact, monitor)?;
    if model.rank < model.columns.len() {
        let independent = model.columns[..model.rank].to_vec();
        model = Submodel::new(problem, independent, &[], Rank::Exact, monitor)?;
    }
    (model.rows, model.signs) = (Inequalities::default(), None);
    model.likelihood = likelihood.clone();
    Ok((!model.needs_precision() && model.rank == model.columns.len()).then_some(model))
}

impl<'a> Fitter<'a> {
    /// `None` if the `forced` columns cannot be fitted in doubles, or if fits would need
    /// constraints to stay in the link's domain.
    pub fn new(
        forced: &[usize],
        likelihood: Arc<Likelihood>,
        context: &'a Context<'a>,
    ) -> Result<Option<Self>, Stopped> {
        let is_guarded = likelihood.family.domain_sign().is_none()
            || (0..likelihood.rows).all(|i| likelihood.has_pole(i));
        let model = unconstrained(forced.to_vec(), &likelihood, context)?;
        let Some(model) = model.filter(|model| is_guarded && model.columns == forced) else {
            return Ok(None);
        };
        let forced = match context.evaluator.fit(&model, None, Goal::EXACT) {
            Ok(Some(fit)) => fit,
            Err(NoFit::Stopped(reason)) => return Err(reason),
            _ => return Ok(None),
        };
        let base = Forecast::new(&model, forced.loss, &forced.solution(), &forced.metric.hessian);
        let (state, spare) = Default::default();
        Ok(base.map(|base| Self { context, likelihood, forced, base, state, spare }))
    }

    /// About what each of `columns` would take from the loss of the `forced` ones: its score test.
    pub fn gains(&self, forced: &[usize], columns: &[usize]) -> Result<Vec<f64>, Stopped> {
        let (fit, mut gains) = (&self.forced, Vec::with_capacity(columns.len()));
        for part in columns.chunks(COLUMNS_AT_ONCE.max(forced.len())) {
            let data = self.context.problem.design.x.select(forced.iter().chain(part).copied());
            let gram = Jacobian::new(&data, &fit.rows)
                .gram(&fit.metric.weight, self.context.evaluator.monitor)?;
            let scores = data.inner_products(&fit.rows.residual);
            gains.extend((forced.len()..scores.len()).map(|j| {
                let shared = gram.column(j)[..forced.len()].to_vec();
                let left = gram[(j, j)] - fit.metric.hessian.inverse_form(shared);
                (scores[j] * scores[j] / left).max(0.0).min(fit.loss.abs())
            }));
        }
        Ok(gains)
    }

    /// The point at which `forecast` expects the best fit of `model`, its predictor and its loss.
    fn start(
        &mut self,
        model: &Submodel,
        data: &Columns,
        forecast: Option<&Forecast>,
    ) -> (Vec<f64>, Vec<f64>, f64) {
        let point = forecast.unwrap_or(&self.base).coordinates(model, &self.context.problem.design);
        let eta = self.likelihood.predictor(data, &point);
        let loss = self.likelihood.evaluate(&eta, &mut self.state);
        if forecast.is_none() || loss <= self.forced.loss {
            return (point, eta, loss);
        }
        self.start(model, data, None)
    }

    /// Compares the least loss of `columns` with `limit`. Unless it `is_final`, a fit that looks
    /// like ending within the limit is left at that.
    pub fn compare(
        &mut self,
        columns: Vec<usize>,
        forecast: Option<&Forecast>,
        limit: f64,
        is_final: bool,
    ) -> Result<Trial, Stopped> {
        let (problem, monitor) = (self.context.problem, self.context.evaluator.monitor);
        let Some(model) = unconstrained(columns, &self.likelihood, self.context)? else {
            return Ok(Trial::Within(None));
        };
        let data = model.data(&problem.design);
        let (mut point, mut eta, mut loss) = self.start(&model, &data, forecast);
        for turn in 1..=MOST_STEPS {
            let unit = problem.criterion.loss_per_unit(loss);
            let certainty = Certainty { likelihood: &self.likelihood, far_rows: &model.far_rows };
            let weight = certainty.soften(&mut self.state, &eta, unit);
            let jacobian = Jacobian::new(&data, &self.state);
            let gram = jacobian.gram(&weight, monitor)?;
            let largest = (0..point.len())
                .fold(least_scale(&weight, &self.state), |most, j| most.max(gram[(j, j)]));
            let Some(hessian) = Cholesky::new(gram) else { break };
            let gradient = data.inner_products(&self.state.residual);
            let step = hessian.solve(&gradient);
            let gain = dot(&gradient, &step);
            let trust = if gain < SMALL_GAIN * unit { 1.0 } else { f64::from(!is_final) * TRUST };
            // Each fit that starts from this one would have to make up for what it leaves undone.
            let is_good_start = || {
                turn >= STEPS_FOR_START
                    || loss < SEPARATING * limit
                    || hold_back(&mut jacobian.times(&step), &weight, &self.state).1 <= REPAIRABLE
            };
            if loss - trust * gain <= limit && (is_final || is_good_start()) {
                axpy(&mut point, 1.0, &step);
                return Ok(Trial::Within(Forecast::new(&model, loss - gain, &point, &hessian)));
            }
            let moved = jacobian.times(&step);
            let (reach, magnitude) = model.reach(problem, &point);
            let (step_error, constraint_cost, has_dual) =
                (2.0 * ROUNDING * largest * reach, 0.0, true);
            let mut metric =
                Metric { weight, hessian, step, moved, constraint_cost, has_dual, step_error };
            if loss - gain > limit {
                let residual = dot(&self.state.residual, &self.state.residual).sqrt();
                let error = 2.0 * ROUNDING * magnitude * residual + LOSS_ERROR * loss.abs();
                if self.dual_value(&mut metric, &jacobian, loss) - error > limit {
                    return Ok(Trial::Above);
                }
            }
            let moved = metric.moved_rows(&data, &self.state);
            let Some(length) = self.descend(&mut eta, &moved, &mut loss, gain) else {
                break;
            };
            axpy(&mut point, length, &metric.step);
        }
        Ok(Trial::Within(None))
    }

    /// Lowers `loss` by moving `eta` along a step that promises `gain`. Returns how far it went.
    fn descend(
        &mut self,
        eta: &mut Vec<f64>,
        moved: &[f64],
        loss: &mut f64,
        gain: f64,
    ) -> Option<f64> {
        let noise = LOSS_ERROR * loss.abs();
        let at = |length: f64, state: &mut RowState| {
            let mut eta = eta.clone();
            axpy(&mut eta, length, moved);
            (self.likelihood.evaluate(&eta, state), length, eta)
        };
        let lengths = std::iter::successors(Some(1.0), |length| Some(0.5 * length));
        let mut trials = lengths.take(MOST_HALVINGS).map(|length| at(length, &mut self.state));
        let mut best = trials.find(|trial| trial.0 <= *loss + noise)?;
        // In an exponential tail each full step gains only a fixed share.
        let mut is_short = best.1 == 1.0 && *loss - best.0 > UNDERSHOOT * gain + noise;
        while is_short {
            let further = at(STRETCH * best.1, &mut self.spare);
            is_short = further.0 < best.0 - noise;
            if is_short {
                is_short = best.0 - further.0 > FURTHER_GAIN * gain;
                best = further;
                std::mem::swap(&mut self.state, &mut self.spare);
            }
        }
        (*loss, *eta) = (best.0, best.2);
        Some(best.1)
    }

    /// The dual value of the step, or of one in which far rows are held back.
    fn dual_value(&self, metric: &mut Metric, data: &Jacobian, loss: f64) -> f64 {
        let mut length = f64::length(&metric.step);
        let mut value = metric.bound(false, loss, &self.state);
        if value == f64::NEG_INFINITY {
            let newton = metric.moved.clone();
            for _ in 0..MOST_REPAIRS {
                let (excess, share) = hold_back(&mut metric.moved, &metric.weight, &self.state);
                if share > REPAIRABLE {
                    break;
                }
                let step = metric.hessian.solve(&data.inner_products(&excess));
                length += f64::length(&step);
                axpy(&mut metric.moved, 1.0, &data.times(&step));
                value = metric.bound(false, loss, &self.state);
                if value.is_finite() {
                    break;
                }
            }
            metric.moved = newton;
        }
        value - metric.step_error * length
    }
}

/// Keeps each row's move well within its room. Returns what that takes from the change in each
/// residual, and the share of the step's curvature that goes with it.
fn hold_back(moved: &mut [f64], weight: &[f64], rows: &RowState) -> (Vec<f64>, f64) {
    let mut excess = vec![0.0; moved.len()];
    let (mut lost, mut all) = ([0.0; PADDING], [0.0; PADDING]);
    vectorised(
        #[inline(always)]
        || {
            let outputs = moved.chunks_exact_mut(PADDING).zip(excess.chunks_exact_mut(PADDING));
            let rooms = rows.below.chunks_exact(PADDING).zip(rows.above.chunks_exact(PADDING));
            let inputs = weight.chunks_exact(PADDING).zip(rooms);
            for ((moved, excess), (weight, (below, above))) in outputs.zip(inputs) {
                for i in 0..PADDING {
                    let change = weight[i] * moved[i];
                    let (least, most) = (-HELD_ROOM * below[i], HELD_ROOM * above[i]);
                    let held = if change < least { least } else { change };
                    let held = if held > most { most } else { held };
                    excess[i] = change - held;
                    lost[i] += excess[i] * moved[i];
                    all[i] += change * moved[i];
                    moved[i] = if change == held { moved[i] } else { held / weight[i] };
                }
            }
        },
    );
    (excess, lost.iter().sum::<f64>() / all.iter().sum::<f64>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::relax::testing::{on_random_nodes, Case, COX, KNOWN_SHAPE};

    fn assert_valid(case: &Case) -> bool {
        let (context, logic) = (&case.context, &case.context.problem.logic);
        let forced = case.node.forced();
        let (forced, likelihood) =
            (logic.columns_where(|unit| forced[unit]), context.problem.likelihood(None));
        let Some(mut fitter) = Fitter::new(&forced, likelihood, context).unwrap() else {
            return false;
        };
        let mut is_tight = true;
        for model in &case.models {
            let (columns, least) =
                (logic.columns_where(|unit| model.selected[unit]), model.estimate.loss);
            let mut is_above = |units: f64| {
                let limit = least + units * context.problem.criterion.loss_per_unit(least);
                matches!(fitter.compare(columns.clone(), None, limit, true), Ok(Trial::Above))
            };
            assert!(!is_above(1e-6), "{model:?} is said to be above its own loss");
            is_tight &= is_above(-0.1);
        }
        is_tight
    }

    #[test]
    fn proves_limits_just_below_the_least_loss_and_none_above() {
        on_random_nodes((&KNOWN_SHAPE[1..], 130), false, |_, _| {}, assert_valid);
        on_random_nodes((&COX, 40), false, |_, _| {}, assert_valid);
    }
}
