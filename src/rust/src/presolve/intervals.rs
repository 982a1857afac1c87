//! Bound tightening: the range of a coefficient over a level set of the likelihood.

use crate::family::Knot;
use crate::fit::{Evaluator, Fit, Goal, NoFit, Submodel};
use crate::formulation::Interval;
use crate::kernels::dot;
use crate::model::{Choice, Functional, Node};
use crate::monitor::Stopped;
use crate::tolerance::BINDING;
use rayon::prelude::*;

/// How far beyond the level a range aims to end. Any amount gives a valid one.
const OVERSHOOT: f64 = 1e-7;

/// A range has this many fits. The first few go by a guess, which at most multiplies the distance
/// by this much, and the others bisect.
const MOST_FITS: usize = 80;
const GUESSED_FITS: usize = 12;
const LARGEST_STRETCH: f64 = 10.0;

/// An end is infinite if the loss is still within the level at this multiple of the first guess.
const FARTHEST: f64 = 1e4;

const UNBOUNDED: Interval = (f64::NEG_INFINITY, f64::INFINITY);
const EMPTY: Interval = (f64::INFINITY, f64::NEG_INFINITY);

/// The full model, from which each range is explored.
struct LevelSet<'a> {
    evaluator: Evaluator<'a>,
    model: Submodel,
    fit: Fit,
    level: f64,
    can_separate: bool,
}

impl LevelSet<'_> {
    /// A value that `gradient' coordinates` does not exceed while the loss is within the level.
    ///
    /// The least loss under `gradient' coordinates >= c` rises with `c`, so any `c` at which it
    /// is above the level is such a value. Its root is found on a scale where it is near linear.
    fn greatest(&self, gradient: &[f64]) -> Result<f64, Stopped> {
        let (problem, length) = (self.evaluator.problem, dot(gradient, gradient).sqrt());
        let centre = dot(gradient, &self.fit.point);
        let room = (self.level - self.fit.loss).max(f64::MIN_POSITIVE);
        let mut distance = (room * self.fit.metric.hessian.inverse_form(gradient.to_vec())).sqrt();
        if length == 0.0 {
            return Ok(0.0);
        }
        if self.model.rank < self.model.columns.len() || self.can_separate {
            // The curvature at the estimate says nothing along a flat direction.
            distance = distance.min(length);
        }
        let farthest = FARTHEST * (distance + length);
        let (mut inside, mut outside, mut proven) = (0.0, f64::INFINITY, f64::INFINITY);
        let mut model = self.model.clone();
        let mut start = model.coefficients(&problem.design, &self.fit.point);
        for attempt in 0..MOST_FITS {
            model.rows = self.model.rows.clone();
            model.rows.push(gradient.iter().map(|x| -x).collect(), -(centre + distance));
            let rise = match model.fit(
                problem,
                Some(model.coordinates(&start)),
                Goal::EXACT,
                self.evaluator.monitor,
            ) {
                Ok(fit) => {
                    start = model.coefficients(&problem.design, &fit.point);
                    (fit.bound - self.fit.loss) / room
                }
                Err(NoFit::Stopped(reason)) => return Err(reason),
                Err(NoFit::Infeasible) if !model.is_whitened() => f64::INFINITY,
                // A fit that fails proves nothing, but a nearer one may.
                Err(_) => f64::NAN,
            };
            *(if rise < 1.0 { &mut inside } else { &mut outside }) = distance;
            if rise >= 1.0 {
                proven = distance;
            }
            if (1.0..1.0 + 2.0 * OVERSHOOT).contains(&rise)
                || outside - inside < 0.1 * OVERSHOOT * length
                || inside > farthest
            {
                break;
            }
            let guess = distance * ((1.0 + OVERSHOOT) / rise.max(LARGEST_STRETCH.powi(-2))).sqrt();
            let trusts_guess = inside < guess
                && guess < outside
                && (attempt < GUESSED_FITS || outside.is_infinite());
            distance = if trusts_guess { guess } else { 0.5 * (inside + outside) };
        }
        Ok(centre + proven)
    }
}

/// An outer bound on the range of each functional, over the coefficients of `node`'s largest
/// model whose loss is within `level`. The ranges are found in parallel on the current pool.
///
/// With an estimated theta, such coefficients are within the level at one of its `knots`.
pub fn level_set_intervals(
    evaluator: Evaluator,
    node: &Node,
    knots: &[Option<Knot>],
    level: f64,
    functionals: &[Functional],
) -> Result<Vec<Interval>, Stopped> {
    let mut widest = vec![EMPTY; functionals.len()];
    for &knot in knots.iter().filter(|knot| knot.is_none_or(|knot| knot.constant <= level)) {
        let own = intervals_at(evaluator, &Node { knot, ..node.clone() }, level, functionals)?;
        widest
            .iter_mut()
            .zip(own)
            .for_each(|(all, own)| *all = (own.0.min(all.0), own.1.max(all.1)));
    }
    Ok(widest.into_iter().map(|own| if own == EMPTY { UNBOUNDED } else { own }).collect())
}

fn intervals_at(
    evaluator: Evaluator,
    node: &Node,
    level: f64,
    functionals: &[Functional],
) -> Result<Vec<Interval>, Stopped> {
    let problem = evaluator.problem;
    let columns = problem.logic.columns_where(|unit| node.choices[unit].is_live());
    let mut model = Submodel::with_every_column(problem, columns, &node.signs, evaluator.monitor)?;
    model.likelihood = problem.likelihood(node.knot);
    let fit = match evaluator.fit(&model, None, Goal::EXACT) {
        Ok(Some(fit)) if node.knot.is_some() && fit.bound > level => return Ok(Vec::new()),
        Ok(Some(fit)) if level.is_finite() => fit,
        Err(NoFit::Stopped(reason)) => return Err(reason),
        _ => return Ok(vec![UNBOUNDED; functionals.len()]),
    };
    let positions = problem.rules.positions(&model.columns);
    let can_separate = !model.likelihood.family.is_by_row()
        || model.likelihood.free_directions().iter().any(|&side| side != 0.0);
    let set = LevelSet { evaluator, model, fit, level, can_separate };
    let interval = |functional: &Functional| {
        let gradient =
            set.model.pull_back(functional.gradient(&positions, set.model.columns.len()));
        let mirrored: Vec<f64> = gradient.iter().map(|x| -x).collect();
        Ok((
            functional.constant - set.greatest(&mirrored)?,
            functional.constant + set.greatest(&gradient)?,
        ))
    };
    functionals.par_iter().map(interval).collect()
}

/// The big-M interval of each of the solver's coefficients. A unit with a coefficient that
/// cannot be zero is fixed in.
pub fn tighten(
    evaluator: Evaluator,
    node: &mut Node,
    knots: &[Option<Knot>],
    level: f64,
) -> Result<Vec<Interval>, Stopped> {
    let unit_of = &evaluator.problem.logic.unit_of;
    let single = |j: usize| Functional { terms: vec![(j, 1.0)], constant: 0.0 };
    let functionals: Vec<Functional> = (0..unit_of.len()).map(single).collect();
    let intervals = level_set_intervals(evaluator, node, knots, level, &functionals)?;
    for (&(least, greatest), &unit) in intervals.iter().zip(unit_of) {
        if (least > BINDING || greatest < -BINDING) && node.choices[unit] == Choice::Free {
            node.choices[unit] = Choice::In;
        }
    }
    Ok(intervals)
}
