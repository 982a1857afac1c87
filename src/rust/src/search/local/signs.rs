//! The constraints that zero satisfies and a wrong sign breaks. Such a coefficient would be held at
//! zero, so the cure is to drop its unit.

use crate::model::{Functional, Problem};

pub struct SignRules {
    /// For each column, its groups, and whether it is positive if they are. Bounds at zero are
    /// one more group, the last, which is always positive.
    groups_of: Vec<Vec<(usize, bool)>>,
    groups: usize,
    pub is_empty: bool,
}

impl SignRules {
    pub fn new(problem: &Problem) -> Self {
        let rules = &problem.rules;
        let mut groups_of = vec![Vec::new(); problem.design.columns()];
        let positive_sides = rules.groups.iter().map(|sides| &sides[0]).chain([&rules.rows]);
        for (group, rows) in positive_sides.enumerate() {
            for Functional { terms, constant } in rows {
                if let ([(j, factor)], true) = (&terms[..], *constant == 0.0) {
                    groups_of[*j].push((group, *factor < 0.0));
                }
            }
        }
        let is_empty = groups_of.iter().all(Vec::is_empty);
        Self { groups_of, groups: rules.groups.len(), is_empty }
    }

    /// The weakest column that `may_go` and whose sign is at odds with a bound or a stronger column.
    pub fn offender(
        &self,
        coefficients: &[f64],
        strength: impl Fn(usize) -> f64,
        may_go: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let is_ruled = |&j: &usize| coefficients[j] != 0.0 && !self.groups_of[j].is_empty();
        let ranked = |j: usize| (if may_go(j) { strength(j) } else { f64::INFINITY }, j);
        let mut order: Vec<_> = (0..coefficients.len()).filter(is_ruled).map(ranked).collect();
        order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut signs = vec![None; self.groups];
        signs.push(Some(true));
        let mut weakest = None;
        for (_, j) in order {
            let side = |is_alike: bool| is_alike == (coefficients[j] > 0.0);
            let own = &self.groups_of[j];
            if own.iter().all(|&(group, is_alike)| signs[group] != Some(!side(is_alike))) {
                own.iter().for_each(|&(group, is_alike)| signs[group] = Some(side(is_alike)));
            } else if may_go(j) {
                weakest = Some(j);
            }
        }
        weakest
    }
}
