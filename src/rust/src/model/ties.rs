//! Tied coefficients become one coefficient of a merged column.

use super::Spec;
use crate::tolerance::{CANCELLED, TIE_CYCLE};

/// Disjoint sets in which each member's value is a known multiple of its root's.
/// A set's root is its first member.
pub struct Proportional {
    parent: Vec<(usize, f64)>,
    vanishes: Vec<bool>,
}

impl Proportional {
    pub fn new(count: usize) -> Self {
        Self { parent: (0..count).map(|i| (i, 1.0)).collect(), vanishes: vec![false; count] }
    }

    pub fn find(&mut self, member: usize) -> (usize, f64) {
        let (mut root, mut multiple) = (member, 1.0);
        while self.parent[root].0 != root {
            multiple *= self.parent[root].1;
            root = self.parent[root].0;
        }
        self.parent[member] = (root, multiple);
        (root, multiple)
    }

    /// States `value[second] = ratio * value[first]`. Only zero satisfies a cycle that disagrees.
    pub fn join(&mut self, first: usize, second: usize, ratio: f64) {
        let ((a, to_a), (b, to_b)) = (self.find(first), self.find(second));
        let b_over_a = ratio * to_a / to_b;
        if a == b {
            self.vanishes[a] |= (b_over_a - 1.0).abs() > TIE_CYCLE;
        } else {
            self.parent[a.max(b)] = (a.min(b), if a < b { b_over_a } else { 1.0 / b_over_a });
            self.vanishes[a.min(b)] = self.vanishes[a] || self.vanishes[b];
        }
    }
}

/// A column of the solver's design: a weighted sum of the caller's columns.
#[derive(Clone, Debug)]
pub struct Merged {
    pub members: Vec<(usize, f64)>,
    /// Parameters charged beyond the one that its rank accounts for.
    pub surcharge: usize,
}

impl Merged {
    /// Its factor in a row that has `factors` on the caller's columns.
    pub fn factor_in(&self, factors: &[f64]) -> f64 {
        let parts = self.members.iter().map(|&(member, multiple)| factors[member] * multiple);
        let sum: f64 = parts.clone().sum();
        sum * f64::from(sum.abs() > CANCELLED * parts.map(f64::abs).sum::<f64>())
    }
}

/// The solver's columns, in the caller's order. Columns that are excluded, or tied to zero, are in
/// none of them.
pub fn merge_ties(spec: &Spec) -> Vec<Merged> {
    let count = spec.columns();
    let (mut tied, mut charged) = (Proportional::new(count), Proportional::new(count));
    spec.excluded.iter().for_each(|&column| tied.vanishes[column] = true);
    for tie in &spec.ties {
        tied.join(tie.first, tie.second, tie.ratio);
        if tie.counts_once {
            charged.join(tie.first, tie.second, 1.0);
        }
    }
    let mut sets = vec![Merged { members: Vec::new(), surcharge: 0 }; count];
    for column in 0..count {
        let (root, multiple) = tied.find(column);
        if !tied.vanishes[root] {
            sets[root].members.push((column, multiple));
            sets[root].surcharge += usize::from(column != root && charged.find(column).0 == column);
        }
    }
    sets.retain(|set| !set.members.is_empty());
    sets
}
