//! The dual bound: what a fit's quadratic model suggests, proven through the likelihood's dual.
//!
//! The perspective bound on that model suggests multipliers `u`. For each `v` between 0 and `u`,
//! [`Directions`] gives a dual value that is quadratic in `v`. Its conjugate `q` is a quadratic in
//! the coefficients, and for multipliers in that box, every model has
//!
//! ```text
//! loss + slope (size - forced)  >=  min over b of  q(b) + sum of (2 u b - u² b² / price).
//! ```

use super::fitted::Fitted;
use super::perspective::Perspective;
use super::probing::Probe;
use super::quadratic::Quadratic;
use super::tableau::Tableau;
use super::{Context, Verdict};
use crate::fit::{Directions, Fit, Metric, Submodel};
use crate::kernels::axpy;
use crate::linalg::{Cholesky, Factor, Matrix};
use crate::model::{Choice, Node};
use crate::monitor::Stopped;
use std::sync::Arc;

/// How much of its room a row with a lighter weight is meant to ask for. A little more than all is
/// best: shrinking every multiplier then costs less than lighter weights would.
const TARGET_RATIO: f64 = 1.2;

/// The ratio, as a multiple of that, above which the weights are made lighter before they are
/// used: if they are the fit's own, and if they are inherited.
const TOLERATED_RATIOS: [f64; 2] = [1.1, 2.0];

/// A unit is tried alone if the quadratic says that dropping it costs this many times the slack.
const STRONG_UNIT: f64 = 1.3;

pub struct DualBound<'a> {
    model: &'a Submodel,
    fit: &'a Fit,
    /// The free coefficients after the fit's step.
    beta: Vec<f64>,
    /// The gradient of each free coefficient in the model's coordinates, and the inverse Hessian
    /// times that.
    gradients: Matrix,
    solved: Matrix,
    context: &'a Context<'a>,
    forced: usize,
}

impl<'a> DualBound<'a> {
    /// For the free `columns` of a fit whose model has `forced` parameters besides.
    pub fn new(
        fitted: &'a Fitted,
        columns: &[usize],
        context: &'a Context<'a>,
        forced: usize,
    ) -> Self {
        let gradients = fitted.gradients(columns);
        let solved = fitted.fit.metric.hessian.solve_matrix(gradients.clone());
        let beta = columns.iter().map(|&column| fitted.solution[column]).collect();
        Self { model: &fitted.model, fit: &fitted.fit, beta, gradients, solved, context, forced }
    }

    /// The fit's quadratic model in those coefficients.
    pub fn estimate(&self) -> Tableau {
        let inverse = Matrix::product(self.gradients.view().transpose(), self.solved.view());
        Tableau::new(self.fit.bound, &self.beta, |i, j| inverse[(i.max(j), i.min(j))])
    }

    fn directions<'b>(
        &'b self,
        metric: &'b Metric,
        solved: &[&[f64]],
    ) -> Result<Directions<'b>, Stopped> {
        let data = self.model.data(&self.context.problem.design);
        Directions::new(self.fit, metric, &data, solved, self.context.evaluator.monitor)
    }

    /// Follows a [`Tableau::mix`] of the free coefficients.
    fn mix(&mut self, target: usize, source: usize, factor: f64) {
        for matrix in [&mut self.gradients, &mut self.solved] {
            let (source, target) = matrix.column_pair(source, target);
            axpy(target, factor, source);
        }
    }

    /// Forces in the units without which the loss is proven too large. Returns whether it did.
    fn force_strong_units(&self, quadratic: &Quadratic, node: &mut Node) -> Result<bool, Stopped> {
        let (plain, ceiling) = (&quadratic.plain, self.context.ceiling(node, self.forced, 0.0));
        let point = self.gradients.transposed_times(&self.fit.point);
        let (mut units, mut directions) = (Vec::new(), Vec::new());
        quadratic.span.each_clean_unit(self.context.problem, |unit, positions| {
            if plain.drop_cost(positions) <= STRONG_UNIT * (ceiling - plain.value) {
                return;
            }
            let block = Matrix::from_fn(positions.len(), positions.len(), |a, b| {
                plain.column(positions[a])[positions[b]]
            });
            let Some(block) = Cholesky::new(block) else { return };
            let multipliers =
                block.solve(&positions.iter().map(|&j| plain.beta()[j]).collect::<Vec<_>>());
            let (mut direction, mut beta) = (vec![0.0; self.solved.rows()], 0.0);
            for (&j, multiplier) in positions.iter().zip(multipliers) {
                axpy(&mut direction, multiplier, self.solved.column(j));
                beta += multiplier * point[j];
            }
            units.push((unit, beta));
            directions.push(direction);
        });
        let directions = self.directions(
            &self.fit.metric,
            &directions.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        )?;
        let mut changed = false;
        for (index, (unit, beta)) in units.into_iter().enumerate() {
            self.context.evaluator.monitor.check()?;
            if directions.loss_without(index, beta) > ceiling {
                node.choices[unit] = Choice::In;
                changed = true;
            }
        }
        Ok(changed)
    }

    /// The `estimate` of the perspective bound, on a quadratic that is proven to lie below the loss.
    ///
    /// Rows that are nearly certain have little room, and under smaller weights they move less.
    /// `damping` has what each weight is divided by, or is empty. It is left for the next node.
    fn proven_perspective(
        &self,
        estimate: &Perspective,
        damping: &mut Arc<[f64]>,
    ) -> Result<Option<Perspective>, Stopped> {
        let (monitor, limits) = (self.context.evaluator.monitor, estimate.multipliers());
        if limits.iter().all(|&limit| limit == 0.0) {
            return Ok(None);
        }
        let data = self.model.data(&self.context.problem.design);
        for is_last in [false, true] {
            let mut lighter = None;
            if !damping.is_empty() {
                let weight = self
                    .fit
                    .metric
                    .weight
                    .iter()
                    .zip(damping.iter())
                    .map(|(weight, damping)| weight / damping);
                let Some(metric) = self.fit.metric.reweighted(&data, weight.collect(), monitor)?
                else {
                    break;
                };
                lighter = Some((metric.hessian.solve_matrix(self.gradients.clone()), metric));
            }
            let (solved, metric) = lighter
                .as_ref()
                .map_or((&self.solved, &self.fit.metric), |(solved, metric)| (solved, metric));
            let directions = self.directions(metric, &solved.all_padded())?;
            let reach = directions.reach(&limits);
            let ratios = directions.ratio_test(&reach);
            let needed: Vec<f64> = ratios
                .iter()
                .enumerate()
                .map(|(i, ratio)| (ratio * damping.get(i).unwrap_or(&1.0) / TARGET_RATIO).max(1.0))
                .collect();
            let tolerated = TARGET_RATIO * TOLERATED_RATIOS[usize::from(!damping.is_empty())];
            *damping = if needed.iter().any(|&needed| needed > 1.0) {
                needed.into()
            } else {
                Arc::default()
            };
            if is_last || ratios.iter().all(|&ratio| ratio <= tolerated) {
                let Some(minorant) = directions.minorant(&reach, &estimate.gradient(), monitor)?
                else {
                    break;
                };
                let mut beta = self.gradients.transposed_times(&self.fit.point);
                axpy(&mut beta, 1.0, &minorant.beta_shift);
                let tableau =
                    Tableau::new(minorant.loss, &beta, |i, j| minorant.covariance[(i, j)]);
                return Ok(Some(estimate.boxed(tableau, minorant.shrink)));
            }
        }
        *damping = Arc::default();
        Ok(None)
    }

    /// Uses the fit to prune the node or to decide units.
    pub fn tighten(
        mut self,
        quadratic: &mut Quadratic,
        node: &mut Node,
        damping: &mut Arc<[f64]>,
    ) -> Result<Option<Verdict>, Stopped> {
        let (context, forced) = (self.context, self.forced);
        if self.force_strong_units(quadratic, node)? {
            return Ok(Some(Verdict::Tightened));
        }
        let mut estimate =
            quadratic.start_perspective(node, context, forced, |target, source, factor| {
                self.mix(target, source, factor)
            });
        estimate.ascend(&mut node.clone(), context, forced, 0);
        quadratic.slope = Some(estimate.slope());
        let Some(bound) = self.proven_perspective(&estimate, damping)? else { return Ok(None) };
        Ok(
            match (Probe { node: node.clone(), span: quadratic.span.clone(), bound })
                .tighten(context)
            {
                None => Some(Verdict::Pruned),
                Some(left) => (std::mem::replace(node, left).choices != node.choices)
                    .then_some(Verdict::Tightened),
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::span::Span;
    use super::super::testing::{on_random_nodes, Case, KNOWN_SHAPE};
    use super::*;
    use crate::fit::Goal;
    use crate::model::Rank;

    fn assert_valid(case: &Case) -> bool {
        let (context, mut node) = (&case.context, case.node.clone());
        let (problem, span) = (context.problem, Span::new(&node, context).unwrap());
        let forced = span.limit_sizes(&mut node, problem).unwrap();
        let mut columns = problem.logic.columns_where(|unit| node.choices[unit] == Choice::In);
        columns.extend(&span.basis);
        let model =
            Submodel::new(problem, columns, &[], Rank::Exact, context.evaluator.monitor).unwrap();
        let fitted = Fitted::new(model, None, Goal::EXACT, &node, context).unwrap();
        let mut dual = DualBound::new(&fitted, &span.basis, context, forced);
        let quadratic = Quadratic {
            plain: dual.estimate(),
            span,
            perspective: None,
            slope: None,
            pseudo_costs: Vec::new(),
        };
        let mut fixed = node.clone();
        dual.force_strong_units(&quadratic, &mut fixed).unwrap();
        case.assert_keeps(Some(&fixed));
        let mut estimate = quadratic
            .start_perspective(&node, context, forced, |a, b, factor| dual.mix(a, b, factor));
        estimate.ascend(&mut node.clone(), context, forced, 0);
        let Some(mut bound) = dual.proven_perspective(&estimate, &mut Arc::default()).unwrap()
        else {
            return false;
        };
        bound.ascend(&mut node, context, forced, 0);
        case.assert_below(bound.value(), case.least(bound.slope(), forced, |_| true));
        bound.value() > fitted.fit.bound + 0.5 * bound.slope()
    }

    #[test]
    fn lies_below_brute_force_and_above_the_plain_bound_in_each_family() {
        for family in &KNOWN_SHAPE[1..] {
            println!("{family:?}");
            on_random_nodes(
                (&[*family], 40),
                false,
                |spec, seed| spec.together = vec![(1, 1 + seed as usize % 2)],
                assert_valid,
            );
        }
    }
}
