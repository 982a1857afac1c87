//! What the signs of some groups imply for the others, and for the selection.
//!
//! A model that holds a column at zero is no better than the one without it. So if no rule needs
//! the column, the search may take it to be strictly positive or negative wherever it is in. One
//! of its groups then decides them all.

use super::{Choice, CoefficientRules, Logic, Node, Sign, Spec};

/// A column that is in sign groups.
struct Member {
    unit: usize,
    /// Its groups, each with the sign that it has when the column is positive.
    groups: Vec<(usize, Sign)>,
    /// Whether a plain bound keeps it from being negative, and from being positive.
    is_bounded: [bool; 2],
}

/// The members of sign groups that no model keeps at zero.
pub struct StrictSigns(Vec<Member>);

impl StrictSigns {
    pub fn new(spec: &Spec, logic: &Logic, rules: &CoefficientRules) -> Self {
        let first = usize::from(spec.intercept);
        let penalty = &spec.criterion.penalty[first..];
        let is_rising = penalty.windows(2).all(|own| own[0] < own[1] || own[1] == f64::INFINITY);
        if rules.groups.is_empty() || !is_rising {
            return Self(Vec::new());
        }
        let member = |&unit: &usize| Member { unit, groups: Vec::new(), is_bounded: [false; 2] };
        let mut members: Vec<Member> = logic.unit_of.iter().map(member).collect();
        for (group, [positive, _]) in rules.groups.iter().enumerate() {
            for (column, is_upper) in positive.iter().filter_map(|row| row.as_sign()) {
                let sign = if is_upper { Sign::Negative } else { Sign::Positive };
                members[column].groups.push((group, sign));
            }
        }
        for (column, is_upper) in rules.rows.iter().filter_map(|row| row.as_sign()) {
            members[column].is_bounded[usize::from(is_upper)] = true;
        }
        members.retain(|Member { unit, groups, .. }| {
            !groups.is_empty()
                && *unit >= first
                && logic.units[*unit].columns.len() == 1
                && logic.rows_of[*unit].iter().all(|&(_, factor)| factor > 0.0)
        });
        Self(members)
    }

    /// Decides the signs that follow, and leaves out the columns that they hold at zero. False if
    /// they hold one at zero that is in.
    pub fn propagate(&self, Node { choices, signs, .. }: &mut Node) -> bool {
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for member in &self.0 {
                let (choice, mut is_bounded) = (&mut choices[member.unit], member.is_bounded);
                for &(group, own) in member.groups.iter().filter(|own| signs[own.0] != Sign::Open) {
                    is_bounded[usize::from(signs[group] != own)] = true;
                }
                match (*choice, is_bounded) {
                    (Choice::In, [true, true]) => return false,
                    (Choice::Free, [true, true]) => *choice = Choice::Absent,
                    (Choice::In, [is_positive, is_negative]) if is_positive || is_negative => {
                        for &(group, own) in &member.groups {
                            if signs[group] == Sign::Open {
                                signs[group] = if is_positive { own } else { own.opposite() };
                                changed = true;
                            }
                        }
                    }
                    _ => {}
                }
            }
        }
        true
    }
}
