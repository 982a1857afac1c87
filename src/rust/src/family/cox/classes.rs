//! The rows that a direction must move alike if it leaves every event as high as all who are at risk
//! of it: those that share expected events.

use super::{Flow, Splits};
use crate::family::{Leaders, Order};
use crate::tolerance::SEPARATED;
use std::collections::BTreeSet;

pub struct Classes<'a> {
    splits: &'a Splits,
    /// For each node, the first of its class. That is a row, if any events pass the node.
    leaders: Vec<usize>,
}

impl<'a> Classes<'a> {
    /// Links each split to the sides that expect at `least` so much. `None` if all do.
    pub fn new(flow: &'a Flow, least: f64) -> Option<Self> {
        let splits = &*flow.splits;
        let (mut leaders, mut is_all_held) = (Leaders::new(splits.nodes()), true);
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
                    leaders.join(own, child as usize);
                }
            }
        }
        (!is_all_held).then(|| Self { splits, leaders: leaders.all() })
    }
}

impl Order for Classes<'_> {
    fn leader(&self, row: usize) -> usize {
        self.leaders[row]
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
}
