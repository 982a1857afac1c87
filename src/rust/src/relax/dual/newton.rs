//! Nodes that need an iterative fit: losses that are not quadratic, and constrained coefficients.
//!
//! ```text
//! loss  >=  a dual value of the node's largest model, under the constraints in force.
//! ```
//!
//! The fit's quadratic model says cheaply what a bound could achieve. Only when that is something
//! are the rows read again, to prove it.

use super::{conflicts::branch_on_conflict, Damping, DualBound, Fitted};
use crate::family::Likelihood;
use crate::fit::{Goal, NoFit, Submodel};
use crate::model::{Choice, Node, Rank};
use crate::monitor::Stopped;
use crate::relax::perspective::{Learnt, Quadratic};
use crate::relax::span::{Span, Step};
use crate::relax::{Context, Relaxation, Verdict};
use std::sync::Arc;

pub struct Newton;

/// How far above its bound a node's fit may end, in units of the criterion. The bound includes the
/// next step, so it is far nearer than that to the least loss.
const FIT_GAP: f64 = 1.0;

#[derive(Clone)]
pub struct State {
    span: Span,
    /// That of the node's knot, which its descendants share.
    likelihood: Arc<Likelihood>,
    fitted: Option<Arc<Fitted>>,
    /// Whether the fit is this node's, and not just a start for it.
    is_current: bool,
    learnt: Learnt,
    damping: Damping,
}

impl State {
    fn follow(&mut self, node: &Node, context: &Context) -> Result<(), Stopped> {
        let note = |step: Step| self.is_current &= matches!(step, Step::Keep(_));
        if self.span.update(node, context, note).is_err() {
            self.span = Span::new(node, context)?;
            self.is_current = false;
        }
        let is_live =
            |&column: &usize| node.choices[context.problem.logic.unit_of[column]].is_live();
        let is_own = |fitted: &Arc<Fitted>| {
            fitted.model.signs.as_ref() == Some(&node.signs)
                && fitted.model.columns.iter().all(is_live)
        };
        self.is_current &= self.fitted.as_ref().is_some_and(is_own);
        Ok(())
    }

    fn refit(&mut self, node: &Node, context: &Context, forced: usize) -> Result<(), NoFit> {
        let (problem, monitor) = (context.problem, context.evaluator.monitor);
        let mut columns = problem.logic.columns_where(|unit| node.choices[unit] == Choice::In);
        columns.extend(&self.span.basis);
        columns.extend(self.span.circuits().map(|(column, _)| column));
        let mut model = Submodel::new(problem, columns, &node.signs, Rank::Exact, monitor)?;
        model.likelihood = self.likelihood.clone();
        let cutoff = context.ceiling(node, forced, 0.0);
        let parent = self.fitted.take();
        // A quadratic is solved in one step, and is then its own bound.
        let near = parent
            .as_ref()
            .filter(|_| !problem.is_quadratic())
            .map_or(0.0, |parent| parent.fit.bound);
        let goal = Goal { cutoff, gap: FIT_GAP * problem.criterion.loss_per_unit(near) };
        let fitted = Fitted::new(model, parent.as_deref(), goal, node, context)?;
        self.span.fragile = self.span.fragile.or(fitted.fragile);
        self.fitted = Some(Arc::new(fitted));
        self.is_current = true;
        Ok(())
    }
}

impl Relaxation for Newton {
    type State = State;

    const NODES_PER_DIVE: u64 = 256;
    const FITS_LEAVES: bool = true;

    fn examine(
        &self,
        node: &mut Node,
        state: &mut Option<State>,
        context: &Context,
    ) -> Result<Verdict, Stopped> {
        let problem = context.problem;
        let state = match state {
            Some(state) => state.follow(node, context).map(|()| state)?,
            None => state.insert(State {
                span: Span::new(node, context)?,
                likelihood: problem.likelihood(node.knot),
                fitted: None,
                is_current: false,
                learnt: Learnt::default(),
                damping: Damping::default(),
            }),
        };
        let Some(forced) = state.span.limit_sizes(node, problem) else {
            return Ok(Verdict::Pruned);
        };
        if let Some(verdict @ (Verdict::Pruned | Verdict::Tightened)) =
            state.span.settle(node, context)
        {
            return Ok(verdict);
        }
        if !state.is_current {
            match state.refit(node, context, forced) {
                Ok(()) => {}
                Err(NoFit::AboveCutoff | NoFit::Infeasible) => return Ok(Verdict::Pruned),
                Err(NoFit::Stopped(reason)) => return Err(reason),
                Err(NoFit::Unstable) => {}
            }
        }
        let State { span, fitted: Some(fitted), learnt, damping, .. } = state else {
            return Ok(Context::branch_on_first(node));
        };
        if !context.narrow(node, |_| fitted.fit.bound) {
            return Ok(Verdict::Pruned);
        }
        let sign_branch = branch_on_conflict(fitted, node, context, context.chord(node, forced));
        if let Some(verdict) = span.settle(node, context) {
            return Ok(sign_branch.unwrap_or(verdict));
        }
        let independent = &fitted.model.columns[..fitted.model.rank];
        if !problem.design.is_regular()
            && !span.basis.iter().all(|column| independent.contains(column))
        {
            // At the very edge of the tolerance, the fit's factorisation can disagree with the span's.
            return Ok(Context::branch_on_first(node));
        }
        let data = fitted.model.data(&problem.design);
        let dual = DualBound::new(fitted, &data, &span.basis, context, forced);
        let mut quadratic = Quadratic::new(span.clone(), dual.estimate(), std::mem::take(learnt));
        let has_bounds = fitted.fit.metric.has_dual && context.limits[node.sizes.0].is_finite();
        let decided = match (has_bounds, problem.is_quadratic()) {
            (true, true) => quadratic.tighten(node, context, forced),
            (true, false) => dual.tighten(&mut quadratic, node, damping)?,
            (false, _) => None,
        };
        let verdict = decided.or(sign_branch).unwrap_or_else(|| match problem.is_quadratic() {
            true => quadratic.branch_by_gain(node, context, forced),
            false => quadratic.branch_by_estimate(node, context, forced),
        });
        *learnt = quadratic.learnt;
        Ok(verdict)
    }

    fn bytes(state: &State) -> usize {
        let fitted = state.fitted.as_ref().map_or(0, |fitted| {
            let (rows, columns) = (fitted.fit.eta.len(), fitted.model.columns.len());
            let predictors = fitted.fit.rows.predictors.as_ref().map_or(0, |own| own.count());
            // Splits have shares and masses too, and their rows have no weights or rooms.
            let (each, by_row) = if fitted.fit.rows.masses().is_some() { (12, 4) } else { (5, 11) };
            each * predictors
                + rows * (by_row + if fitted.model.is_whitened() { columns } else { 0 })
                + columns * (columns + fitted.model.rows.limits.len())
        });
        state.span.bytes() + fitted * size_of::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::relax::testing::{constrain, on_random_nodes, KNOWN_SHAPE};

    #[test]
    fn no_model_within_the_cutoff_is_lost_under_constraints() {
        let edit = |spec: &mut crate::model::Spec, seed: u64| constrain(spec, seed, true);
        on_random_nodes((&KNOWN_SHAPE, 300), false, edit, |case| case.assert_kept_by(&Newton));
    }
}
