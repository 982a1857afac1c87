//! A model known to be optimal, which no bound or fixing may cut off. The idea is HiGHS's.

use super::incumbents::Incumbents;
use crate::fit::Candidate;
use crate::model::{Choice, Node, Problem, Sign};
use crate::tolerance::OPTIMALITY;

/// Watching needs a problem whose optimum no other model ties with.
pub struct Watched(pub Candidate);

impl Watched {
    fn is_in(&self, node: &Node) -> bool {
        let agrees = |(&choice, &taken): (&Choice, &bool)| {
            choice == Choice::Free || (choice == Choice::In) == taken
        };
        let is_coherent = |(&sign, &own): (&Sign, &Sign)| sign == Sign::Open || sign == own;
        node.choices.iter().zip(&self.0.selected).all(agrees)
            && node.signs.iter().zip(&self.0.signs).all(is_coherent)
            && (node.sizes.0..=node.sizes.1).contains(&self.0.size)
    }

    /// `after` is the node as it is about to be split, or `None` if it has been closed.
    pub fn assert_not_cut_off(
        &self,
        problem: &Problem,
        before: &Node,
        after: Option<&Node>,
        incumbents: &Incumbents,
    ) {
        match after {
            _ if !self.is_in(before) => {}
            Some(node) => {
                assert!(
                    self.is_in(node),
                    "a fixing cut off the optimum: {before:?} became {node:?}"
                );
                let bound = problem.criterion.value(node.bound);
                assert!(
                    bound <= self.0.value + OPTIMALITY,
                    "the bound {bound} is above the optimum {}",
                    self.0.value
                );
            }
            None => {
                let is_leaf_found = incumbents.holds(&self.0.selected);
                assert!(is_leaf_found, "the node that holds the optimum was pruned: {before:?}");
            }
        }
    }
}
