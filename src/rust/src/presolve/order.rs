//! The separation of a loss that compares rows, where a direction must keep them in an [`Order`].
//!
//! A fit shows which rows it must move alike. Among the directions left, that in which the fit has
//! drifted is tried, and then those of a linear program.

use super::null_space::{combination, kernel, projection, within};
use super::separation::{widest_separation, Separation};
use crate::family::Order;
use crate::fit::{Evaluator, Goal, NoFit, PreciseModel, Submodel};
use crate::kernels::dot;
use crate::linalg::{rounded, Columns, Matrix, Scalar};
use crate::monitor::Monitor;
use crate::tolerance::{NEGLIGIBLE, SEPARATED, UNMOVED};
use std::collections::BTreeSet;

/// An outcome is held if it expects this many times what the fit has left to gain.
const HELD_GAIN: f64 = 100.0;

/// Each linear program adds the pairs of rows that the direction before it put in the wrong order.
const MOST_PROGRAMS: usize = 30;

/// Fits `model`, and notes a bound on its loss and the design's coefficients in `estimate`.
pub(super) fn fit_and_examine(
    evaluator: Evaluator,
    model: &Submodel,
    start: Option<&[f64]>,
    estimate: &mut Option<(f64, Vec<f64>)>,
) -> Result<Option<Separation>, NoFit> {
    let Evaluator { problem, monitor, .. } = evaluator;
    let design = &problem.design;
    let (gain, bound, coefficients, rows) = match evaluator.fit(model, start, Goal::EXACT)? {
        Some(fit) => {
            let coefficients = model.coefficients(design, &fit.solution());
            (fit.metric.step_curvature(), fit.bound, coefficients, fit.rows)
        }
        None => {
            let fit = PreciseModel::new(problem, model, monitor)?.fit(None, f64::INFINITY)?;
            (fit.loss - fit.bound, fit.bound, model.spread(design, &rounded(&fit.point)), fit.rows)
        }
    };
    let point: Vec<f64> = model.columns.iter().map(|&j| coefficients[j]).collect();
    *estimate = Some((bound, coefficients));
    let least = NEGLIGIBLE.max(HELD_GAIN * gain);
    let Some(order) = rows.predictors.as_ref().and_then(|own| own.order(least)) else {
        return Ok(None);
    };
    let certain = (0..design.x.rows()).filter(|&row| rows.residual[row].abs() < NEGLIGIBLE);
    if model.signs.is_none() && problem.note_certain_rows(certain.collect(), monitor)? {
        let model = Submodel::unconstrained(problem, monitor)?;
        return fit_and_examine(evaluator, &model, None, estimate);
    }
    let data = design.x.select(model.columns.iter().copied());
    let spread = |own: &Vec<f64>| model.spread(design, own);
    Ok(separate(&*order, (&data, design.x.rows()), &point, monitor)?.map(|own| Separation {
        direction: spread(&own.direction),
        unidentified: own.unidentified.iter().map(spread).collect(),
        rows: own.rows,
    }))
}

/// In the coefficients of `data`, which has so many `rows`, where a fit has drifted to `point`.
fn separate(
    order: &dyn Order,
    (data, rows): (&Columns, usize),
    point: &[f64],
    monitor: &Monitor,
) -> Result<Option<Separation>, NoFit> {
    let count = data.count();
    let mut apart =
        Matrix::from_fn(rows, count, |i, j| data.entry(i, j) - data.entry(order.leader(i), j));
    let scale = |j: usize| match f64::length(apart.column(j)) / (rows as f64).sqrt() {
        0.0 => 1.0,
        length => length,
    };
    let scales: Vec<f64> = (0..count).map(scale).collect();
    (0..count).for_each(|j| apart.column_mut(j).iter_mut().for_each(|x| *x /= scales[j]));
    let triangle = apart.select(0..count).triangle(&vec![1.0 / rows as f64; rows], monitor)?;
    // The directions that move each row as its leader, orthonormal in the scaled columns.
    let (open, _) = kernel(triangle, UNMOVED, monitor)?;
    if open.is_empty() {
        return Ok(None);
    }
    let unscaled = |own: &[f64], length: f64| -> Vec<f64> {
        own.iter()
            .zip(&scales)
            .map(|(x, scale)| f64::from(x.abs() > NEGLIGIBLE * length) * x / scale)
            .collect()
    };
    let moves: Vec<Vec<f64>> = open.iter().map(|basis| data.times(&unscaled(basis, 1.0))).collect();
    let lead = |&(upper, lower): &(usize, usize)| -> Vec<f64> {
        moves.iter().map(|own| own[upper] - own[lower]).collect()
    };
    let scaled: Vec<f64> = point.iter().zip(&scales).map(|(x, scale)| x * scale).collect();
    let mut mix: Vec<f64> = open.iter().map(|basis| dot(basis, &scaled)).collect();
    let mut pairs = BTreeSet::new();
    for programs in 0..MOST_PROGRAMS {
        let heights = combination(&moves, &mix);
        let known = pairs.len();
        let is_short = |pair: &(usize, usize)| heights[pair.0] - heights[pair.1] <= SEPARATED;
        let mut rivals = order.rivals(&heights);
        rivals.retain(|pair| f64::length(&lead(pair)) > NEGLIGIBLE);
        pairs.extend(rivals.iter().copied().filter(|pair| programs == 0 || is_short(pair)));
        if rivals.iter().any(is_short) && pairs.len() > known {
            let leads: Vec<Vec<f64>> = pairs.iter().map(lead).collect();
            mix = widest_separation(&leads, &[], open.len(), monitor)?.ok_or(NoFit::Unstable)?;
            continue;
        }
        // No direction moves a pair that the program has left level.
        let level = pairs.iter().filter(|pair| is_short(pair));
        let walls: Vec<Vec<f64>> = level.map(|pair| combination(&open, &lead(pair))).collect();
        let unidentified = within(open.clone(), &walls.iter().collect::<Vec<_>>(), monitor)?;
        let direction = projection(&unidentified, &combination(&open, &mix));
        let direction = unscaled(&direction, f64::length(&direction));
        let unidentified: Vec<Vec<f64>> =
            unidentified.iter().map(|own| unscaled(own, 1.0)).collect();
        let rows = order.separated_rows(&heights);
        let is_monotone = !rows.is_empty() && !unidentified.is_empty();
        return Ok(is_monotone.then_some(Separation { rows, direction, unidentified }));
    }
    Err(NoFit::Unstable)
}
