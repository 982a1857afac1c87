//! What happens at one node: propagation, the relaxation, and the evaluation of a single model.

use super::tree::{Tree, View};
use super::Method;
use crate::fit::{Effort, NoFit};
use crate::model::{Branch, Choice, Node};
use crate::monitor::{locked, Stopped};
use crate::relax::{small, Relaxation, Verdict};

impl Tree<'_> {
    /// Tightens a node until it closes, or must be split.
    pub fn process<R: Relaxation>(
        &self,
        relaxation: &R,
        node: &mut Node,
        state: &mut Option<R::State>,
        view: &View,
    ) -> Result<Option<Branch>, Stopped> {
        loop {
            if !self.propagate(node) {
                return Ok(None);
            }
            if node.is_decided() && R::FITS_LEAVES && self.is_settled(node) {
                return Ok(None);
            }
            let verdict = match self.options.method {
                Method::Newton => {
                    small::examine(relaxation, node, state, &self.solver.known.root, &view.context)?
                }
                Method::Conic => relaxation.examine(node, state, &view.context)?,
            };
            let branch = match verdict {
                Verdict::Pruned => return Ok(None),
                Verdict::Tightened => continue,
                Verdict::Leaf => return self.close_leaf(node, view),
                Verdict::Branch(branch) => branch,
            };
            return Ok(match &view.tie_to_beat {
                Some((score, model)) if node.bound >= *score => {
                    self.branch_among_ties(node, model, branch)
                }
                _ => Some(branch),
            });
        }
    }

    /// Whether the one model of `node` has been dealt with.
    fn is_settled(&self, node: &Node) -> bool {
        node.signs.is_empty() && locked(&self.incumbents).holds_in_full(&node.forced())
            || node.knot.is_some()
                && locked(&self.refuted).contains(&(node.forced(), node.signs.clone()))
    }

    fn propagate(&self, node: &mut Node) -> bool {
        if !self.solver.problem.strict_signs.propagate(node) {
            return false;
        }
        let (logic, choices) = (&self.solver.problem.logic, &mut node.choices);
        if !logic.propagate(choices) {
            return false;
        }
        // Without a penalty, a unit that breaks no rule can only help.
        if self.takes_all_it_can() {
            let free_width: usize = (0..choices.len())
                .filter(|&unit| choices[unit] == Choice::Free)
                .map(|unit| logic.units[unit].width)
                .sum();
            if logic.room(choices).is_some_and(|room| free_width <= room) {
                for unit in 0..choices.len() {
                    if choices[unit] == Choice::Free && logic.is_harmless(unit, true, choices) {
                        choices[unit] = Choice::In;
                    }
                }
            }
        }
        true
    }

    /// For a node that can at best tie with `rival`: the split that finds the earliest of its
    /// models first, or `None` if even that comes after the rival.
    fn branch_among_ties(&self, node: &Node, rival: &[bool], otherwise: Branch) -> Option<Branch> {
        let logic = &self.solver.problem.logic;
        let (mut earliest, mut room) = (node.forced(), logic.room(&node.choices)?);
        for unit in node.free_units() {
            if let Some(left) = room.checked_sub(logic.units[unit].width) {
                (earliest[unit], room) = (true, left);
            }
        }
        let first = node.free_units().next().map(|unit| Branch::Unit { unit, in_first: true });
        (earliest[..] > *rival).then_some(first.unwrap_or(otherwise))
    }

    fn close_leaf(&self, node: &Node, view: &View) -> Result<Option<Branch>, Stopped> {
        let (problem, mut selected) = (self.solver.problem, node.forced());
        self.solver.known.aliases.make_canonical(problem, &mut selected, self.solver.monitor)?;
        let leave_open = |bound: f64| {
            locked(&self.unresolved).push(Node { bound: node.bound.max(bound), ..node.clone() });
        };
        let effort = Effort::Proof { cutoff: view.cutoff };
        let model = match view.context.evaluator.evaluate_with(&selected, &node.signs, effort) {
            Ok(model) => model,
            Err(NoFit::Stopped(reason)) => return Err(reason),
            Err(NoFit::Infeasible) => return Ok(None),
            Err(NoFit::AboveCutoff) => {
                locked(&self.refuted).insert((selected, node.signs.clone()));
                return Ok(None);
            }
            Err(NoFit::Unstable) => {
                leave_open(node.bound);
                return Ok(None);
            }
        };
        let estimate = &model.estimate;
        let least =
            problem.criterion.score(estimate.unattained.unwrap_or(estimate.loss), model.size);
        if least > view.cutoff {
            return Ok(None);
        }
        if let Some((group, positive_first)) =
            problem.rules.worst_group(&node.signs, &estimate.coefficients)
        {
            return Ok(Some(Branch::Sign { group, positive_first }));
        }
        if estimate.unattained.is_some() {
            leave_open(least);
        }
        self.offer(view.context.evaluator, model)?;
        Ok(None)
    }
}
