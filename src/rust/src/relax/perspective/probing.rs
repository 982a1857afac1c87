//! Probing: a search below a node on its proven quadratic alone, with no pass over the rows.
//!
//! The bound holds in the whole subtree. So a choice for a unit is ruled out if, below it,
//!
//! ```text
//! the perspective bound at every leaf of a small tree  >  the largest loss that can matter there.
//! ```

use super::Perspective;
use crate::model::{Choice, Node};
use crate::relax::{span::Span, Context, Verdict};

/// The most nodes to spend before the rows are read again.
const BUDGET: usize = 500;

/// The sweeps of ascent at each of them.
const SWEEPS: usize = 2;

/// Added to both rises of a unit, in parameters, before their product picks the branch.
const LEAST_RISE: f64 = 0.05;

/// A node with a bound that holds for its whole subtree.
#[derive(Clone)]
pub struct Probe {
    pub node: Node,
    pub span: Span,
    pub bound: Perspective,
}

impl Probe {
    /// Tightens the node until nothing more follows. Returns `None` if it is pruned, and otherwise
    /// the unit to branch on, if there is one, with its likelier choice.
    fn settle(&mut self, context: &Context) -> Option<Option<(usize, bool)>> {
        let Self { node, span, bound } = self;
        loop {
            // A unit can have columns in a dependency besides its clean ones. Once it is decided,
            // the bound charges contrasts that no longer cost a parameter.
            let entangled = span.entangled_columns();
            let followed = span.update(node, context, |step| bound.apply(step));
            if followed.is_err() || span.entangled_columns() != entangled {
                return Some(None);
            }
            let forced = span.limit_sizes(node, context.problem)?;
            let slack = bound.ascend(node, context, forced, SWEEPS)?;
            match bound.fix_by_reduced_costs(slack, span, node, context) {
                Some(Verdict::Pruned) => return None,
                Some(_) => continue,
                None => {}
            }
            let mut best: Option<(f64, usize, bool)> = None;
            span.each_clean_unit(context.problem, |unit, positions| {
                let rises = bound.rises(positions);
                let score = (rises.dropped + LEAST_RISE * bound.slope())
                    * (rises.kept + LEAST_RISE * bound.slope());
                if best.is_none_or(|(most, ..)| score > most) {
                    best = Some((score, unit, rises.dropped > rises.kept));
                }
            });
            return Some(best.map(|(_, unit, is_likely_in)| (unit, is_likely_in)));
        }
    }

    fn decide(&mut self, unit: usize, is_in: bool) {
        self.node.choices[unit] = if is_in { Choice::In } else { Choice::Out };
    }

    /// Whether a search of at most `budget` nodes rules out every model here.
    fn refute(mut self, context: &Context, budget: &mut usize) -> bool {
        loop {
            if *budget == 0 || context.evaluator.monitor.check().is_err() {
                return false;
            }
            *budget -= 1;
            let Some(split) = self.settle(context) else { return true };
            let Some((unit, is_likely_in)) = split else { return false };
            // The likelier child goes first, so that a search that must fail does so early.
            let mut child = self.clone();
            child.decide(unit, is_likely_in);
            if !child.refute(context, budget) {
                return false;
            }
            self.decide(unit, !is_likely_in);
        }
    }

    /// Decides units for as long as their unlikelier choice can be refuted. Returns the node that
    /// is left, or `None` if it is pruned.
    pub fn tighten(mut self, context: &Context) -> Option<Node> {
        let mut budget = BUDGET;
        while let Some((unit, is_likely_in)) = self.settle(context)? {
            let mut child = self.clone();
            child.decide(unit, !is_likely_in);
            if !child.refute(context, &mut budget) {
                break;
            }
            self.decide(unit, is_likely_in);
        }
        Some(self.node)
    }
}

#[cfg(test)]
mod tests {
    use super::super::least_squares::factorise;
    use super::*;
    use crate::relax::testing::{on_random_nodes, Family};

    #[test]
    fn no_model_within_the_cutoff_is_lost() {
        on_random_nodes(
            (&[Family::Gaussian], 200),
            false,
            |_, _| {},
            |case| {
                let (context, mut node) = (&case.context, case.node.clone());
                let quadratic = factorise(&node, context).unwrap();
                let forced = quadratic.span.limit_sizes(&mut node, context.problem).unwrap();
                let bound = quadratic.start_perspective(&node, context, forced, |_, _, _| {});
                case.assert_keeps(
                    Probe { node, span: quadratic.span, bound }.tighten(context).as_ref(),
                )
            },
        );
    }
}
