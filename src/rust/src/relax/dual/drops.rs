//! Dropping one unit at a time, along the step that a fit's quadratic model gives for it.
//!
//! ```text
//! a dual value along that step  <=  the least loss without the unit  <=  the loss at its end.
//! ```
//!
//! The left side forces units in, and is tested with the dual bound. The right side guides branching.

use super::DualBound;
use crate::family::RowState;
use crate::fit::Lift;
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Factor, Matrix};
use crate::model::{Choice, Node};
use crate::monitor::Stopped;
use crate::relax::perspective::{Quadratic, Tableau};

/// A unit is tried alone if the quadratic says that dropping it costs this many times the slack.
const STRONG_UNIT: f64 = 1.3;

/// A unit that costs this many times its price to drop gains nothing from a surprise.
const SAMPLED_COST: f64 = 3.0;

impl DualBound<'_> {
    /// The gradient by which the quadratic model drops the unit at `positions`.
    fn gradient_to_drop(&self, plain: &Tableau, positions: &[usize]) -> Option<Vec<f64>> {
        let block = Matrix::from_fn(positions.len(), positions.len(), |a, b| {
            plain.column(positions[a])[positions[b]]
        });
        let beta: Vec<f64> = positions.iter().map(|&j| plain.beta()[j]).collect();
        let mut gradient = vec![0.0; self.gradients.rows()];
        for (&j, multiplier) in positions.iter().zip(Cholesky::new(block)?.solve(&beta)) {
            axpy(&mut gradient, multiplier, self.gradients.column(j));
        }
        Some(gradient)
    }

    /// For each unit, how much more the true loss rises along its step than the quadratic does. That
    /// is much where the unit makes some rows nearly certain, and then it is a good branch.
    pub(super) fn surprises(
        &self,
        quadratic: &Quadratic,
        node: &Node,
        price: f64,
    ) -> Result<Vec<f32>, Stopped> {
        let (fit, plain, monitor) = (self.fit, &quadratic.plain, self.context.evaluator.monitor);
        let (mut surprises, mut state) = (vec![0.0; node.choices.len()], RowState::default());
        quadratic.span.each_clean_unit(self.context.problem, |unit, positions| {
            let cost = plain.drop_cost(positions);
            if cost > SAMPLED_COST * price * positions.len() as f64 || monitor.check().is_err() {
                return;
            }
            let Some(gradient) = self.gradient_to_drop(plain, positions) else { return };
            let mut step = fit.metric.hessian.solve(&gradient);
            step.iter_mut().zip(&fit.metric.step).for_each(|(own, next)| *own = next - *own);
            let mut eta = self.jacobian.data.times(&step);
            axpy(&mut eta, 1.0, &fit.eta);
            let rise = self.likelihood.evaluate(&eta, &mut state) - plain.value;
            surprises[unit] = (rise - cost).max(0.0) as f32;
        });
        monitor.check().map(|()| surprises)
    }

    /// Forces in the units without which the loss is proven too large. Returns whether it did.
    pub(super) fn force_strong_units(
        &self,
        quadratic: &Quadratic,
        node: &mut Node,
    ) -> Result<bool, Stopped> {
        let (plain, ceiling) = (&quadratic.plain, self.context.ceiling(node, self.forced, 0.0));
        let (own, monitor, mut strong) =
            (&self.fit.metric, self.context.evaluator.monitor, Vec::new());
        quadratic.span.each_clean_unit(self.context.problem, |unit, positions| {
            let is_strong = plain.drop_cost(positions) > STRONG_UNIT * (ceiling - plain.value);
            if is_strong && monitor.check().is_ok() {
                strong.extend(self.gradient_to_drop(plain, positions).map(|own| (unit, own)));
            }
        });
        let spared = self.fit.rows.spared(&own.weight).filter(|_| !strong.is_empty());
        let spared = spared
            .map(|weight| own.reweighted(&self.jacobian, weight, monitor))
            .transpose()?
            .flatten();
        let (metric, mut changed) = (spared.as_ref().unwrap_or(own), false);
        for (unit, gradient) in strong {
            monitor.check()?;
            let (step, product) =
                (metric.hessian.solve(&gradient), dot(&gradient, &self.fit.point));
            if (Lift { metric, ..self.lift(&self.solved) }).loss_without(&step, product) > ceiling {
                node.choices[unit] = Choice::In;
                changed = true;
            }
        }
        monitor.check().map(|()| changed)
    }
}
