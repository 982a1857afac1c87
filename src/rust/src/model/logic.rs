//! Selectable units, and the linear rows over their indicators.

use super::ties::Proportional;
use super::{Choice, Merged, Row, Spec};
use crate::tolerance::LOGIC;

/// Columns that enter and leave together.
#[derive(Clone, Debug, Default)]
pub struct Unit {
    /// Its columns in the solver's design.
    pub columns: Vec<usize>,
    /// How many of the caller's columns those stand for, not counting the intercept.
    pub width: usize,
    /// Parameters charged beyond its rank.
    pub surcharge: usize,
}

pub struct Logic {
    pub units: Vec<Unit>,
    /// The unit of each of the solver's columns.
    pub unit_of: Vec<usize>,
    pub rows: Vec<Row>,
    /// For each unit, the rows that it is in and its coefficient there.
    pub rows_of: Vec<Vec<(usize, f64)>>,
    pub max_width: usize,
    /// Whether the width limit can bind.
    pub is_capped: bool,
    pub has_surcharges: bool,
}

impl Logic {
    pub fn new(spec: &Spec, merged: &[Merged]) -> Self {
        let mut sets = Proportional::new(spec.columns());
        let tied = spec.ties.iter().map(|tie| (tie.first, tie.second));
        spec.together.iter().copied().chain(tied).for_each(|(a, b)| sets.join(a, b, 1.0));
        let mut units: Vec<Unit> = Vec::new();
        let (mut unit_of, mut unit_of_root) = (Vec::new(), vec![None; spec.columns()]);
        let mut unit_of_member = vec![None; spec.columns()];
        for (j, column) in merged.iter().enumerate() {
            let index = *unit_of_root[sets.find(column.members[0].0).0].get_or_insert(units.len());
            units.resize_with(units.len().max(index + 1), Unit::default);
            let unit = &mut units[index];
            unit.columns.push(j);
            unit.width += column.members.len() - usize::from(spec.intercept && j == 0);
            unit.surcharge += column.surcharge;
            unit_of.push(index);
            column.members.iter().for_each(|&(member, _)| unit_of_member[member] = Some(index));
        }
        // A column tied to zero shares the indicator of its term, if any of that is left.
        for (member, unit) in unit_of_member.iter_mut().enumerate() {
            *unit = unit.or(unit_of_root[sets.find(member).0]);
        }
        let rows: Vec<Row> =
            spec.indicator_rows.iter().map(|row| by_unit(row, &unit_of_member)).collect();
        let mut rows_of = vec![Vec::new(); units.len()];
        for (index, row) in rows.iter().enumerate() {
            row.terms.iter().for_each(|&(unit, factor)| rows_of[unit].push((index, factor)));
        }
        let has_surcharges = units.iter().any(|unit| unit.surcharge > 0);
        let mut logic =
            Self { units, unit_of, rows, rows_of, max_width: 0, is_capped: false, has_surcharges };
        logic.limit_width(spec.max_columns);
        logic
    }

    pub fn limit_width(&mut self, max_width: usize) {
        self.max_width = max_width;
        self.is_capped = max_width < self.units.iter().map(|unit| unit.width).sum();
    }

    /// The width that free units may still add, or `None` if the limit is already broken.
    pub fn room(&self, choices: &[Choice]) -> Option<usize> {
        let taken = self.units.iter().zip(choices).filter(|(_, &choice)| choice == Choice::In);
        self.max_width.checked_sub(taken.map(|(unit, _)| unit.width).sum())
    }

    /// Decides every free unit that the rows leave no choice. False if they cannot hold.
    pub fn propagate(&self, choices: &mut [Choice]) -> bool {
        loop {
            if self.is_capped {
                let Some(room) = self.room(choices) else { return false };
                for (unit, choice) in self.units.iter().zip(choices.iter_mut()) {
                    if *choice == Choice::Free && unit.width > room {
                        *choice = Choice::Absent;
                    }
                }
            }
            let mut changed = false;
            for row in &self.rows {
                let slack = row.limit + LOGIC - activity(row, choices, f64::min);
                if slack < 0.0 {
                    return false;
                }
                for &(unit, factor) in &row.terms {
                    if choices[unit] == Choice::Free && factor.abs() > slack {
                        choices[unit] = if factor > 0.0 { Choice::Absent } else { Choice::In };
                        changed = true;
                    }
                }
            }
            if !changed {
                return true;
            }
        }
    }

    /// Whether no row can be broken, whatever else is decided, by taking a free unit in or out.
    pub fn is_harmless(&self, unit: usize, taken: bool, choices: &[Choice]) -> bool {
        self.rows_of[unit].iter().all(|&(index, factor)| {
            let row = &self.rows[index];
            (factor > 0.0) != taken || activity(row, choices, f64::max) <= row.limit + LOGIC
        })
    }

    pub fn allows(&self, selected: &[bool]) -> bool {
        let choice = |&taken: &bool| if taken { Choice::In } else { Choice::Absent };
        self.propagate(&mut selected.iter().map(choice).collect::<Vec<_>>())
    }

    /// The solver's columns of the units that `wanted` picks, in order.
    pub fn columns_where(&self, wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.unit_of.len()).filter(|&j| wanted(self.unit_of[j])).collect()
    }

    pub fn surcharge_where(&self, wanted: impl Fn(usize) -> bool) -> usize {
        (0..self.units.len())
            .filter(|&unit| wanted(unit))
            .map(|unit| self.units[unit].surcharge)
            .sum()
    }
}

/// The least or the greatest value that a row can take, by `extreme`.
fn activity(row: &Row, choices: &[Choice], extreme: fn(f64, f64) -> f64) -> f64 {
    let part = |&(unit, factor): &(usize, f64)| match choices[unit] {
        Choice::In => factor,
        Choice::Free => extreme(factor, 0.0),
        _ => 0.0,
    };
    row.terms.iter().map(part).sum()
}

fn by_unit(row: &Row, unit_of_member: &[Option<usize>]) -> Row {
    let in_unit = |&(member, factor): &(usize, f64)| Some((unit_of_member[member]?, factor));
    let mut terms: Vec<(usize, f64)> = Vec::with_capacity(row.terms.len());
    terms.extend(row.terms.iter().filter_map(in_unit));
    terms.sort_by_key(|term| term.0);
    terms.dedup_by(|later, kept| {
        kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
        later.0 == kept.0
    });
    terms.retain(|term| term.1 != 0.0);
    Row { terms, limit: row.limit }
}
