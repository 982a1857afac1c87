//! Whether a partial likelihood is monotone, which is its kind of separation.
//!
//! A direction separates if it leaves every event as high as all who are at risk of it, and some
//! higher. A fit shows which rows it must move alike: those that share expected events. Among the
//! directions left, that in which the fit has drifted is tried, and then those of a linear program.

use super::null_space::{combination, kernel, within};
use super::separation::{widest_separation, Separation};
use crate::family::{Flow, Splits};
use crate::fit::{Evaluator, Goal, NoFit, PreciseModel, Submodel};
use crate::kernels::dot;
use crate::linalg::{rounded, Columns, Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{NEGLIGIBLE, SEPARATED, UNMOVED};
use std::collections::BTreeSet;

/// A side of a split is held if it expects this many times what the fit has left to gain.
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
    let flow = rows.flow.as_deref().expect("the likelihood has risk sets");
    let Some(classes) = Classes::new(flow, NEGLIGIBLE.max(HELD_GAIN * gain)) else {
        return Ok(None);
    };
    let certain = (0..flow.splits.rows).filter(|&row| rows.residual[row].abs() < NEGLIGIBLE);
    if model.signs.is_none() && problem.note_certain_rows(certain.collect(), monitor)? {
        return fit_and_examine(
            evaluator,
            &Submodel::unconstrained(problem, monitor)?,
            None,
            estimate,
        );
    }
    let data = design.x.select(model.columns.iter().copied());
    let spread = |own: &Vec<f64>| model.spread(design, own);
    Ok(classes.separation(&data, &point, monitor)?.map(|own| Separation {
        direction: spread(&own.direction),
        unidentified: own.unidentified.iter().map(spread).collect(),
        rows: own.rows,
    }))
}

/// The nodes that a separating direction must move alike.
struct Classes<'a> {
    splits: &'a Splits,
    /// For each node, the first of its class. That is a row, if any events pass the node.
    leaders: Vec<usize>,
}

impl<'a> Classes<'a> {
    /// Links each split to the sides that expect at `least` so much. `None` if all do.
    fn new(flow: &'a Flow, least: f64) -> Option<Self> {
        let splits = &*flow.splits;
        let (mut leaders, mut is_all_held): (Vec<usize>, bool) =
            ((0..splits.nodes()).collect(), true);
        let find = |leaders: &mut [usize], mut node: usize| {
            while leaders[node] != node {
                leaders[node] = leaders[leaders[node]];
                node = leaders[node];
            }
            node
        };
        let mut is_reached = vec![false; splits.nodes()];
        for (at, children) in splits.children.iter().enumerate().rev() {
            let own = splits.rows + at;
            for (side, &child) in children.iter().enumerate() {
                let share = flow.shares[side][at];
                let is_held = share * flow.mass[at] >= least
                    || splits.observed[side][at] > 0.0
                    || is_reached[own] && share >= 0.5;
                is_all_held &= is_held;
                if is_held {
                    is_reached[child as usize] = true;
                    let ends = [own, child as usize].map(|node| find(&mut leaders, node));
                    leaders[ends[0].max(ends[1])] = ends[0].min(ends[1]);
                }
            }
        }
        (0..leaders.len()).for_each(|node| leaders[node] = leaders[leaders[node]]);
        (!is_all_held).then_some(Self { splits, leaders })
    }

    /// A basis of the directions that move each class as one, and the scale of each column in which
    /// it is orthonormal.
    fn open_directions(
        &self,
        data: &Columns,
        monitor: &Monitor,
    ) -> Result<(Vec<Vec<f64>>, Vec<f64>), Stopped> {
        let (rows, count) = (self.splits.rows, data.count());
        let mut within =
            Matrix::from_fn(rows, count, |i, j| data.entry(i, j) - data.entry(self.leaders[i], j));
        let scale = |j: usize| match f64::length(within.column(j)) / (rows as f64).sqrt() {
            0.0 => 1.0,
            length => length,
        };
        let scales: Vec<f64> = (0..count).map(scale).collect();
        (0..count).for_each(|j| within.column_mut(j).iter_mut().for_each(|x| *x /= scales[j]));
        let triangle = within.select(0..count).triangle(&vec![1.0 / rows as f64; rows], monitor)?;
        Ok((kernel(triangle, UNMOVED, monitor)?.basis, scales))
    }

    /// For each side that is not held: a row of the class above it, and its own highest row.
    fn rivals(&self, heights: &[f64]) -> BTreeSet<(usize, usize)> {
        let (splits, mut pairs) = (self.splits, BTreeSet::new());
        let mut highest: Vec<usize> = (0..splits.rows).collect();
        for (at, children) in splits.children.iter().enumerate() {
            let leader = self.leaders[splits.rows + at];
            let tops = children.map(|child| highest[child as usize]);
            highest.push(tops[usize::from(heights[tops[1]] > heights[tops[0]])]);
            let apart = tops.map(|top| self.leaders[top]).into_iter().filter(|&top| top != leader);
            pairs.extend(apart.filter(|_| leader < splits.rows).map(|top| (leader, top)));
        }
        pairs
    }

    /// The rows that are below some event for which they are at risk.
    fn separated_rows(&self, heights: &[f64]) -> Vec<usize> {
        let (splits, mut above) = (self.splits, vec![f64::NEG_INFINITY; self.splits.nodes()]);
        for (at, children) in splits.children.iter().enumerate().rev() {
            let leader = self.leaders[splits.rows + at];
            let own = if leader < splits.rows { heights[leader] } else { f64::NEG_INFINITY };
            let own = own.max(above[splits.rows + at]);
            children
                .iter()
                .for_each(|&child| above[child as usize] = own.max(above[child as usize]));
        }
        (0..splits.rows).filter(|&row| above[row] - heights[row] > SEPARATED).collect()
    }

    /// In the coefficients of `data`, where a fit has drifted to `point`.
    fn separation(
        &self,
        data: &Columns,
        point: &[f64],
        monitor: &Monitor,
    ) -> Result<Option<Separation>, NoFit> {
        let (open, scales) = self.open_directions(data, monitor)?;
        if open.is_empty() {
            return Ok(None);
        }
        let unscaled = |own: &Vec<f64>| -> Vec<f64> {
            own.iter()
                .zip(&scales)
                .map(|(x, scale)| f64::from(x.abs() > NEGLIGIBLE) * x / scale)
                .collect()
        };
        let moves: Vec<Vec<f64>> = open.iter().map(|basis| data.times(&unscaled(basis))).collect();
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
            let mut rivals = self.rivals(&heights);
            rivals.retain(|pair| f64::length(&lead(pair)) > NEGLIGIBLE);
            pairs.extend(rivals.iter().copied().filter(|pair| programs == 0 || is_short(pair)));
            if rivals.iter().any(is_short) && pairs.len() > known {
                let leads: Vec<Vec<f64>> = pairs.iter().map(lead).collect();
                mix =
                    widest_separation(&leads, &[], open.len(), monitor)?.ok_or(NoFit::Unstable)?;
                continue;
            }
            // No direction moves a pair that the program has left level.
            let level = pairs.iter().filter(|pair| is_short(pair));
            let walls: Vec<Vec<f64>> = level.map(|pair| combination(&open, &lead(pair))).collect();
            let unidentified = within(open.clone(), &walls.iter().collect::<Vec<_>>(), monitor)?;
            let rough = combination(&open, &mix);
            let parts: Vec<f64> = unidentified.iter().map(|basis| dot(basis, &rough)).collect();
            let unidentified: Vec<Vec<f64>> = unidentified.iter().map(unscaled).collect();
            let rows = self.separated_rows(&heights);
            let is_monotone = !rows.is_empty() && !unidentified.is_empty();
            let direction = combination(&unidentified, &parts);
            return Ok(is_monotone.then_some(Separation { rows, direction, unidentified }));
        }
        Err(NoFit::Unstable)
    }
}
