//! The constraints that zero satisfies and a wrong sign breaks. Such a coefficient would be held at
//! zero, so the cure is to drop its unit.

use super::sweep::{Prediction, Sweep};
use crate::model::Choice;
use crate::search::Solver;

pub struct SignRules<'a> {
    solver: Solver<'a>,
    /// For each column, its groups, and whether it is positive if they are. Bounds at zero are
    /// one more group, the last, which is always positive.
    groups_of: Vec<Vec<(usize, bool)>>,
    is_empty: bool,
}

impl<'a> SignRules<'a> {
    pub fn new(solver: Solver<'a>) -> Self {
        let (problem, rules) = (solver.problem, &solver.problem.rules);
        let mut groups_of = vec![Vec::new(); problem.design.columns()];
        let positive_sides = rules.groups.iter().map(|sides| &sides[0]).chain([&rules.rows]);
        for (group, rows) in positive_sides.enumerate() {
            for (j, is_upper) in rows.iter().filter_map(|row| row.as_sign()) {
                groups_of[j].push((group, !is_upper));
            }
        }
        let is_empty = groups_of.iter().all(Vec::is_empty);
        Self { solver, groups_of, is_empty }
    }

    /// The weakest unit that may go, and whose predicted sign is at odds with a bound or a stronger one.
    pub fn offender(&self, sweep: &Sweep, prediction: &Prediction) -> Option<usize> {
        let Solver { problem, known, .. } = self.solver;
        let (logic, coefficients) =
            (!self.is_empty).then(|| (&problem.logic, sweep.coefficients(prediction)))?;
        // What it would cost to hold a column at zero. One that has just come in is kept longest.
        let strength = |j: usize| match sweep.selected[logic.unit_of[j]] {
            true => coefficients[j].powi(2) / sweep.entry(j, j).abs(),
            false => f64::MAX,
        };
        let may_go = |j: usize| {
            let unit = logic.unit_of[j];
            known.root.choices[unit] == Choice::Free
                && logic.units[unit].columns.len() == 1
                && sweep.broken_row(&[unit]).is_none()
        };
        let is_ruled = |&j: &usize| coefficients[j] != 0.0 && !self.groups_of[j].is_empty();
        let ranked = |j: usize| (if may_go(j) { strength(j) } else { f64::INFINITY }, j);
        let mut order: Vec<_> = (0..coefficients.len()).filter(is_ruled).map(ranked).collect();
        order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut signs = vec![None; problem.rules.groups.len()];
        signs.push(Some(true));
        let mut weakest = None;
        for (_, j) in order {
            let side = |is_alike: bool| is_alike == (coefficients[j] > 0.0);
            let own = &self.groups_of[j];
            if own.iter().all(|&(group, is_alike)| signs[group] != Some(!side(is_alike))) {
                own.iter().for_each(|&(group, is_alike)| signs[group] = Some(side(is_alike)));
            } else if may_go(j) {
                weakest = Some(logic.unit_of[j]);
            }
        }
        weakest
    }
}
