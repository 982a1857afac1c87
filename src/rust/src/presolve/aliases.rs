//! Dependent columns: which can be left out at once, and which can stand in for each other.

use crate::model::{Choice, Node, Problem};
use crate::monitor::{Monitor, Stopped};

pub struct Aliases {
    /// The units that can replace each other in a model without changing its span, its value or
    /// its feasibility. It is empty unless every dependency is among such units.
    swappable: Vec<bool>,
}

impl Aliases {
    /// Also leaves out of `root` the constant columns, and the copies of earlier ones.
    pub fn new(problem: &Problem, root: &mut Node, monitor: &Monitor) -> Result<Self, Stopped> {
        let (design, logic, rules) = (&problem.design, &problem.logic, &problem.rules);
        if design.dependent.is_empty() || !design.is_trusted() {
            return Ok(Self { swappable: Vec::new() });
        }
        let mut is_constrained = vec![false; design.columns()];
        for row in rules.rows.iter().chain(rules.groups.iter().flatten().flatten()) {
            row.terms.iter().for_each(|&(j, _)| is_constrained[j] = true);
        }
        let is_forced = |choices: &[Choice], j: usize| choices[logic.unit_of[j]] == Choice::In;
        let is_plain = |choices: &[Choice], j: usize| {
            let unit = logic.unit_of[j];
            let is_single = logic.units[unit].width == 1 && logic.rows_of[unit].is_empty();
            is_single && choices[unit] == Choice::Free && !is_constrained[j]
        };
        let basis: Vec<usize> =
            (0..design.columns()).filter(|j| design.dependent.binary_search(j).is_err()).collect();
        let qr = design.factorise(&basis, &design.dependent, monitor)?;
        let combinations = qr.coefficients(0, &(basis.len()..design.columns()).collect::<Vec<_>>());
        let mut swappable = vec![false; logic.units.len()];
        let mut all_swap = qr.rank() == basis.len();
        for (index, &dependent) in design.dependent.iter().enumerate() {
            let weights = qr.pivots.iter().zip(combinations.column(index));
            let involved =
                weights.filter(|(_, weight)| weight.abs() > design.tolerances[dependent]);
            let mut circuit: Vec<usize> = involved.map(|(&position, _)| basis[position]).collect();
            let choices = &root.choices;
            if is_plain(choices, dependent)
                && circuit.len() <= 1
                && circuit.iter().all(|&j| is_plain(choices, j))
            {
                root.choices[logic.unit_of[dependent]] = Choice::Absent;
                continue;
            }
            circuit.push(dependent);
            for j in circuit {
                swappable[logic.unit_of[j]] = is_plain(choices, j);
                all_swap &= is_plain(choices, j) || is_forced(choices, j) && !is_constrained[j];
            }
        }
        Ok(Self {
            swappable: if all_swap && swappable.contains(&true) { swappable } else { Vec::new() },
        })
    }

    pub fn is_swappable(&self, unit: usize) -> bool {
        self.swappable.get(unit) == Some(&true)
    }

    /// Replaces a model by the one with the same span that has the earliest columns.
    pub fn make_canonical(
        &self,
        problem: &Problem,
        selected: &mut [bool],
        monitor: &Monitor,
    ) -> Result<(), Stopped> {
        if self.swappable.is_empty() {
            return Ok(());
        }
        let (design, logic) = (&problem.design, &problem.logic);
        let own = logic.columns_where(|unit| selected[unit]);
        let others = logic.columns_where(|unit| self.swappable[unit]);
        let qr = design.factorise(&own, &others, monitor)?;
        let mut order = logic.columns_where(|unit| selected[unit] && !self.swappable[unit]);
        let fixed = order.len();
        let is_spanned = |&(index, &j): &(usize, &usize)| {
            selected[logic.unit_of[j]]
                || qr.residual(own.len() + index).sqrt() <= design.tolerances[j]
        };
        order.extend(others.iter().enumerate().filter(is_spanned).map(|(_, &j)| j));
        let pivots = design.factorise(&order, &[], monitor)?.pivots;
        if pivots.len() == qr.rank() {
            for (position, &j) in order.iter().enumerate().skip(fixed) {
                selected[logic.unit_of[j]] = pivots.binary_search(&position).is_ok();
            }
        }
        Ok(())
    }
}
