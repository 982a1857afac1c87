//! What a relaxation needs to know of the search: which losses can still matter, at each size.

use super::Verdict;
use crate::fit::Evaluator;
use crate::model::{Branch, Choice, Node, Problem};
use crate::presolve::Aliases;

pub struct Context<'a> {
    pub problem: &'a Problem<'a>,
    pub aliases: &'a Aliases,
    pub evaluator: Evaluator<'a>,
    /// For each size, the largest loss that can matter.
    pub limits: Vec<f64>,
}

impl Context<'_> {
    /// Keeps the sizes at which `least_loss(size)` is within the limit, and raises the node's
    /// bound. False if no size is left.
    #[inline]
    pub fn narrow(&self, node: &mut Node, least_loss: impl Fn(usize) -> f64) -> bool {
        let (mut first, mut last, mut score) = (usize::MAX, 0, f64::INFINITY);
        for size in node.sizes.0..=node.sizes.1 {
            let loss = least_loss(size);
            // A bound that is not a number rules nothing out.
            if loss <= self.limits[size] || loss.is_nan() {
                (first, last) = (first.min(size), size);
                let own = self.problem.criterion.score(loss, size);
                score = if own < score { own } else { score };
            }
        }
        node.sizes = (first, last);
        node.bound = node.bound.max(score);
        first <= last
    }

    /// The largest `loss + slope * (size - forced)` of a model that can matter.
    #[inline]
    pub fn ceiling(&self, node: &Node, forced: usize, slope: f64) -> f64 {
        let tilted = |size: usize| self.limits[size] + slope * (size - forced) as f64;
        (node.sizes.0..=node.sizes.1).map(tilted).fold(f64::NEG_INFINITY, |most, x| {
            if x > most {
                x
            } else {
                most
            }
        })
    }

    /// The same with every limit higher by `margin`.
    pub fn widened(&self, margin: f64) -> Self {
        Self { limits: self.limits.iter().map(|limit| limit + margin).collect(), ..*self }
    }

    /// The largest loss that can matter in `node`, or `own` if that is larger or there is no limit.
    pub fn level(&self, node: &Node, own: f64) -> f64 {
        Some(self.ceiling(node, 0, 0.0))
            .filter(|ceiling| ceiling.is_finite())
            .map_or(own, |ceiling| ceiling.max(own))
    }

    /// The loss that a parameter is worth across the node's sizes. It is zero without a penalty.
    pub fn chord(&self, node: &Node, forced: usize) -> f64 {
        let (first, last) = node.sizes;
        let first = if first == last { first.max(forced + 1) - 1 } else { first };
        let slope = (self.limits[first] - self.limits[last]) / (last - first).max(1) as f64;
        if slope.is_finite() {
            slope.max(0.0)
        } else {
            0.0
        }
    }

    /// For a node without a bound to go by: a branch on its first free unit.
    pub fn branch_on_first(node: &Node) -> Verdict {
        let unit = node.choices.iter().position(|&choice| choice == Choice::Free);
        unit.map_or(Verdict::Leaf, |unit| Verdict::Branch(Branch::Unit { unit, in_first: true }))
    }
}
