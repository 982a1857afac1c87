//! The best theta of one model, and the proof that no other is better.
//!
//! The model's least deviance is concave in theta, so between two fits it lies above their chord.
//! The saturated loss is convex, so it lies above its tangents. Their sum bounds the loss between
//! the two fits, and the interval with the lowest bound is split until none can be better.

use super::{Evaluator, Goal, NoFit, PreciseModel, Submodel};
use crate::family::{Knot, Shape};
use crate::kernels::axpy;
use crate::linalg::rounded;
use crate::tolerance::{PROFILE_ERROR, THETA_STEP};
use std::sync::Arc;

const MOST_DESCENTS: usize = 60;

/// A proof takes some tens of fits, but hundreds or more where the loss is nearly flat in theta.
const MOST_FITS: usize = 10_000;

/// A fit that only serves the proof is exact to this share of its distance from the best.
const ROUGHNESS: f64 = 0.02;

/// It is made again exactly if its gap is this many times that, and this share of the tolerance.
const TOO_ROUGH: [f64; 2] = [5.0, 0.5];

/// In a descent, a later point takes the place of the best unless it is worse by this share of the
/// accuracy.
const LATER_PREFERENCE: f64 = 0.1;

/// A new descent starts from a point that beats the best by this share of the tolerance.
const CLEAR_GAIN: f64 = 0.2;

/// The longest step of the local search, and the least one beyond the smallest theta so far.
const LONGEST_STEP: f64 = 2.0;
const LEAST_OUTWARD_STEP: f64 = 1.0;

/// An interval is split at this share from its better end, if that is this much nearer to the best
/// loss than the other. So intervals shrink towards a minimum.
const NEAR_SPLIT: f64 = 0.25;
const LOPSIDED: f64 = 0.05;

/// From a place below this, the next larger theta is infinity.
const NEAR_LIMIT: f64 = 0.5;

/// How far to search for a model's theta.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effort {
    /// To the nearest local minimum, which is enough for an incumbent.
    Local,
    /// Until no other can be better, or none can have a score within this.
    Proof { cutoff: f64 },
}

impl Effort {
    pub const FULL: Self = Self::Proof { cutoff: f64::INFINITY };
}

/// A fit at one theta.
#[derive(Clone)]
struct Point {
    /// `log(1 + mean / theta)`, in which the loss is nearly a parabola. It is 0 in the limit.
    place: f64,
    theta: f64,
    saturated: [f64; 2],
    loss: f64,
    bound: f64,
    coefficients: Vec<f64>,
}

impl Point {
    fn deviance(&self) -> f64 {
        self.bound - self.saturated[0]
    }
}

pub struct Profiler<'a> {
    evaluator: Evaluator<'a>,
    shape: &'a dyn Shape,
    model: Submodel,
    /// In the order of theta.
    points: Vec<Point>,
}

impl<'a> Profiler<'a> {
    pub fn new(evaluator: Evaluator<'a>, shape: &'a dyn Shape, model: Submodel) -> Self {
        Self { evaluator, shape, model, points: Vec::new() }
    }

    fn mean(&self) -> f64 {
        self.shape.scales()[1]
    }

    fn accuracy(&self, loss: f64) -> f64 {
        self.evaluator.problem.criterion.accuracy(loss)
    }

    /// Fits at `place`, to within `gap`. Returns the fit and its linear predictor.
    fn fit(&mut self, place: f64, gap: f64) -> Result<(Point, Vec<f64>), NoFit> {
        let Evaluator { problem, monitor, .. } = self.evaluator;
        let theta = self.mean() / place.exp_m1();
        let saturated = self.shape.saturated(theta);
        let knot = Knot { theta, constant: saturated[0] };
        self.model.likelihood = Arc::new(self.shape.likelihood(knot));
        let distance = |point: &&Point| (point.place - place).abs();
        let nearest = self.points.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let start = nearest.map(|point| &point.coefficients[..]);
        let quick = self.evaluator.fit(&self.model, start, Goal { cutoff: f64::INFINITY, gap })?;
        let is_tight = |loss: f64, bound: f64| loss - bound <= gap.max(self.accuracy(loss));
        let quick = quick.filter(|fit| is_tight(fit.loss, fit.bound));
        let (loss, bound, coefficients, eta) = match quick {
            Some(mut fit) => {
                axpy(&mut fit.eta, 1.0, &fit.metric.moved);
                let coefficients = self.model.coefficients(&problem.design, &fit.solution());
                (fit.loss, fit.bound, coefficients, fit.eta)
            }
            None => {
                let fit =
                    PreciseModel::new(problem, &self.model, monitor)?.fit(None, f64::INFINITY)?;
                let coefficients = self.model.spread(&problem.design, &rounded(&fit.solution()));
                (fit.loss, fit.bound, coefficients, fit.eta)
            }
        };
        let point = Point { place, theta, saturated, loss, bound, coefficients };
        self.points.retain(|other| other.theta != theta);
        let position = self.points.partition_point(|other| other.theta < theta);
        self.points.insert(position, point.clone());
        Ok((point, eta))
    }

    /// The local minimum below `place`, by secant steps on the slope.
    fn descend(&mut self, mut place: f64) -> Result<Point, NoFit> {
        let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
        let (mut last, mut best): (Option<(f64, f64)>, Option<Point>) = (None, None);
        for _ in 0..MOST_DESCENTS {
            let (point, eta) = self.fit(place, 0.0)?;
            let slope = self.shape.slope(point.theta, &eta) * place.exp() / self.mean();
            best = best
                .filter(|best| {
                    best.loss < point.loss - LATER_PREFERENCE * self.accuracy(point.loss)
                })
                .or(Some(point));
            *(if slope > 0.0 { &mut high } else { &mut low }) = place;
            // The curvature is about the total weight.
            let secant = last.map(|(other, others)| (slope - others) / (place - other));
            let step = match secant.unwrap_or(self.shape.scales()[0]) {
                curvature if curvature > 0.0 => -slope / curvature,
                _ => -slope.signum(),
            };
            let next = match (place + step.clamp(-LONGEST_STEP, LONGEST_STEP)).max(0.0) {
                next if (low < next && next < high) || next == place => next,
                _ => 0.5 * (low.max(0.0) + high),
            };
            if !next.is_finite() || (next - place).abs() <= THETA_STEP {
                break;
            }
            (last, place) = (Some((place, slope)), next);
        }
        best.ok_or(NoFit::Unstable)
    }

    /// A lower bound on the loss between point `index` and the one before it.
    fn bound_below(&self, index: usize, level: f64) -> f64 {
        let (left, right) =
            (index.checked_sub(1).map(|at| &self.points[at]), self.points.get(index));
        match (left, right) {
            (Some(left), None) if left.place == 0.0 => left.bound,
            (Some(left), None) => left.deviance(),
            (Some(left), Some(right)) if right.place == 0.0 => {
                let rise = self.shape.tail(left.theta, level);
                left.deviance().max(right.bound.min(left.deviance() + rise))
            }
            (None, Some(right)) if right.place == 0.0 => 0.0,
            (None, Some(right)) => {
                right.bound.min(right.saturated[0] - right.theta * right.saturated[1])
            }
            (Some(left), Some(right)) => {
                let width = right.theta - left.theta;
                let chord = (right.deviance() - left.deviance()) / width;
                let (falling, rising) = (left.saturated[1] + chord, right.saturated[1] + chord);
                let ends = left.bound.min(right.bound);
                if falling >= 0.0 || rising <= 0.0 {
                    return ends;
                }
                let meeting = (left.bound - right.bound + rising * width) / (rising - falling);
                ends.min(left.bound + falling * meeting)
            }
            (None, None) => 0.0,
        }
    }

    /// Where to split that interval, and about how far the loss there is above that of `best`.
    fn split(&self, index: usize, best: &Point) -> (f64, f64) {
        let end = |at: Option<usize>| {
            at.and_then(|at| self.points.get(at)).map(|point| (point.place, point.loss - best.loss))
        };
        match (end(index.checked_sub(1)), end(Some(index))) {
            (Some((place, rise)), None) => {
                (NEAR_SPLIT * place * f64::from(place > NEAR_LIMIT), rise)
            }
            (None, Some((place, rise))) => {
                (place + (place - best.place).max(LEAST_OUTWARD_STEP), rise)
            }
            (Some(left), Some(right)) => {
                let (near, far) = if left.1 < right.1 { (left, right) } else { (right, left) };
                let share = if near.1 < LOPSIDED * far.1 { NEAR_SPLIT } else { 0.5 };
                (near.0 + share * (far.0 - near.0), near.1.max(share * share * far.1))
            }
            (None, None) => (best.place, 0.0),
        }
    }

    /// A local minimum near `theta`, with its coefficients.
    pub fn local_minimum(mut self, theta: f64) -> Result<(f64, Vec<f64>), NoFit> {
        let best = self.descend((self.mean() / theta).ln_1p())?;
        Ok((best.theta, best.coefficients))
    }

    /// The same for the best theta, searched for from `theta`, unless no loss is within `ceiling`.
    pub fn minimum(mut self, theta: f64, ceiling: f64) -> Result<(f64, Vec<f64>), NoFit> {
        let mut best = self.descend((self.mean() / theta).ln_1p())?;
        for _ in 0..MOST_FITS {
            let tolerance = PROFILE_ERROR * self.accuracy(best.loss);
            let bounds =
                (0..=self.points.len()).map(|index| (self.bound_below(index, best.loss), index));
            let lowest = bounds.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|own| !own.0.is_nan());
            let (bound, index) = lowest.ok_or(NoFit::Unstable)?;
            if bound > ceiling {
                return Err(NoFit::AboveCutoff);
            }
            if bound >= best.loss - tolerance {
                return Ok((best.theta, best.coefficients));
            }
            let (place, rise) = self.split(index, &best);
            let count = self.points.len();
            let (mut point, _) = self.fit(place, ROUGHNESS * rise.max(0.0))?;
            if point.loss - point.bound
                > TOO_ROUGH[0] * ROUGHNESS * (point.loss - best.loss) + TOO_ROUGH[1] * tolerance
            {
                point = self.fit(place, 0.0)?.0;
            }
            if point.loss < best.loss - CLEAR_GAIN * tolerance {
                best = self.descend(place)?;
            } else if self.points.len() == count {
                break;
            }
        }
        Err(NoFit::Unstable)
    }
}
