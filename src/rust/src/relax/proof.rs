//! Proves, through the dual of the likelihood, what a fit's quadratic model only suggests.

use super::perspective::Perspective;
use super::quadratic::Quadratic;
use super::refute::Shadow;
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
const TARGET_STRAIN: f64 = 1.2;

pub struct Proof<'a> {
    pub model: &'a Submodel,
    pub fit: &'a Fit,
    /// The gradient of each free coefficient in the model's coordinates, and the inverse Hessian
    /// times that.
    pub gradients: Matrix,
    pub solved: Matrix,
    pub context: &'a Context<'a>,
    pub forced: usize,
}

impl Proof<'_> {
    fn directions<'b>(
        &'b self,
        metric: &'b Metric,
        solved: &[&[f64]],
    ) -> Result<Directions<'b>, Stopped> {
        let data = self.model.data(&self.context.problem.design);
        Directions::new(self.fit, metric, &data, solved, self.context.evaluator.monitor)
    }

    /// Follows a [`Tableau::mix`] of the free coefficients.
    pub fn mix(&mut self, target: usize, source: usize, factor: f64) {
        for matrix in [&mut self.gradients, &mut self.solved] {
            let (source, target) = matrix.column_pair(source, target);
            axpy(target, factor, source);
        }
    }

    /// Forces in the units without which the loss is proven too large. Returns whether it did.
    pub fn force_strong_units(
        &self,
        quadratic: &Quadratic,
        node: &mut Node,
    ) -> Result<bool, Stopped> {
        let (plain, ceiling) = (&quadratic.plain, self.context.ceiling(node, self.forced, 0.0));
        let point = self.gradients.transposed_times(&self.fit.point);
        let (mut units, mut directions) = (Vec::new(), Vec::new());
        quadratic.span.each_clean_unit(self.context.problem, |unit, positions| {
            if plain.drop_cost(positions) <= 1.3 * (ceiling - plain.value) {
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
    /// `relief` has what each weight is divided by, or is empty. It is left for the next node.
    fn proven_perspective(
        &self,
        estimate: &Perspective,
        relief: &mut Arc<[f64]>,
    ) -> Result<Option<Perspective>, Stopped> {
        let (monitor, limits) = (self.context.evaluator.monitor, estimate.multipliers());
        if limits.iter().all(|&limit| limit == 0.0) {
            return Ok(None);
        }
        let data = self.model.data(&self.context.problem.design);
        for is_last in [false, true] {
            let mut lighter = None;
            if !relief.is_empty() {
                let weight = self
                    .fit
                    .metric
                    .weight
                    .iter()
                    .zip(relief.iter())
                    .map(|(weight, relief)| weight / relief);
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
            let strain = directions.strain(&reach);
            let needed: Vec<f64> = strain
                .iter()
                .enumerate()
                .map(|(i, strain)| {
                    (strain * relief.get(i).unwrap_or(&1.0) / TARGET_STRAIN).max(1.0)
                })
                .collect();
            let tolerated = TARGET_STRAIN * if relief.is_empty() { 1.1 } else { 2.0 };
            *relief = if needed.iter().any(|&needed| needed > 1.0) {
                needed.into()
            } else {
                Arc::default()
            };
            if is_last || strain.iter().all(|&strain| strain <= tolerated) {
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
        *relief = Arc::default();
        Ok(None)
    }

    /// Uses the fit to prune the node or to decide units.
    pub fn tighten(
        mut self,
        quadratic: &mut Quadratic,
        node: &mut Node,
        relief: &mut Arc<[f64]>,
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
        let Some(bound) = self.proven_perspective(&estimate, relief)? else { return Ok(None) };
        Ok(
            match (Shadow { node: node.clone(), span: quadratic.span.clone(), bound })
                .tighten(context)
            {
                None => Some(Verdict::Pruned),
                Some(left) => (std::mem::replace(node, left).choices != node.choices)
                    .then_some(Verdict::Tightened),
            },
        )
    }
}
