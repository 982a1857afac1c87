//! What the dependencies among a node's columns imply: repeated spans, and identified contrasts.

use super::{Dependent, Span};
use crate::model::{Choice, Node};
use crate::relax::Context;
use crate::tolerance::CANCELLED;

/// A position in the free basis, or `None` for a dependent column, with its weight in a dependency.
pub type Member = (Option<usize>, f64);

impl Span {
    /// Leaves out the free units that could only repeat a span which is searched elsewhere.
    /// Returns whether it did, or `None` if the whole node is such a repeat.
    pub(super) fn skip_repeats(&self, node: &mut Node, context: &Context) -> Option<bool> {
        let problem = context.problem;
        let (logic, mut changed) = (&problem.logic, false);
        let support = |dependent: &Dependent| {
            dependent.weights.iter().filter(|&&weight| weight != 0.0).count()
        };
        let is_idle = |column: usize| {
            self.dependents.iter().any(|other| other.column == column && support(other) == 0)
        };
        for dependent in &self.dependents {
            let unit = logic.unit_of[dependent.column];
            match (dependent.is_ghost, support(dependent)) {
                (true, 0) => return None,
                (true, 1) => {
                    let position = dependent.weights.iter().position(|&weight| weight != 0.0)?;
                    node.choices[logic.unit_of[self.basis[position]]] = Choice::Out;
                    changed = true;
                }
                (false, 0) if node.choices[unit] == Choice::Free => {
                    let is_useless = context.aliases.is_swappable(unit)
                        || problem.rules.is_empty()
                            && !problem.criterion.is_flat
                            && logic.units[unit].surcharge == 0
                            && logic.units[unit].columns.iter().all(|&column| is_idle(column))
                            && logic.is_harmless(unit, false, &node.choices);
                    if is_useless {
                        node.choices[unit] = Choice::Absent;
                        changed = true;
                    }
                }
                _ => {}
            }
        }
        Some(changed)
    }

    /// How many free columns are in a dependency. Deciding any of them lowers it.
    pub fn entangled_columns(&self) -> usize {
        match self.circuits().count() {
            0 => 0,
            dependents => {
                dependents
                    + (0..self.basis.len()).filter(|&position| !self.is_clean(position)).count()
            }
        }
    }

    /// Classes of columns that every dependency holds in fixed proportions, so that the contrast
    /// of any two is identified.
    pub fn contrast_classes(&self) -> Vec<Vec<Member>> {
        let circuits: Vec<&[f64]> = self.circuits().map(|(_, weights)| weights).collect();
        let mut classes: Vec<(Vec<f64>, Vec<Member>)> = Vec::new();
        for position in 0..if circuits.is_empty() { 0 } else { self.basis.len() } {
            let Some(proportion) =
                circuits.iter().map(|weights| weights[position]).find(|&weight| weight != 0.0)
            else {
                continue;
            };
            let pattern: Vec<f64> =
                circuits.iter().map(|weights| weights[position] / proportion).collect();
            let is_same = |other: &[f64]| {
                other.iter().zip(&pattern).all(|(a, b)| (a - b).abs() <= CANCELLED * a.abs())
            };
            match classes.iter_mut().find(|(other, _)| is_same(other)) {
                Some((_, members)) => members.push((Some(position), proportion)),
                None => {
                    let is_in_one = pattern.iter().filter(|&&weight| weight != 0.0).count() == 1;
                    let dependent = is_in_one.then_some((None, 1.0));
                    classes.push((
                        pattern,
                        dependent.into_iter().chain([(Some(position), proportion)]).collect(),
                    ));
                }
            }
        }
        classes.into_iter().map(|(_, members)| members).collect()
    }

    /// For each dependency among free columns: the dependent column, and its weights.
    pub fn circuits(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.dependents
            .iter()
            .filter(|dependent| !dependent.is_ghost)
            .map(|dependent| (dependent.column, &dependent.weights[..]))
    }
}
