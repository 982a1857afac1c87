//! Where to branch when a fit breaks sign groups.

use super::Fitted;
use crate::model::{Branch, Choice, Functional, Node};
use crate::relax::{Context, Verdict};
use crate::tolerance::BINDING;

/// What the broken groups of one column cost to mend, by the fit's quadratic model.
#[derive(Clone, Copy, Default)]
struct Conflict {
    cost: f64,
    /// The costliest of them, and whether positive is its cheaper sign.
    worst: (f64, usize, bool),
}

/// The loss that it takes to bring each of the design's coefficients to zero, if it is in `rows`.
fn strengths<'a>(fitted: &Fitted, rows: impl Iterator<Item = &'a Functional>) -> Vec<f64> {
    let mut columns: Vec<usize> = rows.flat_map(|row| &row.terms).map(|term| term.0).collect();
    columns.sort_unstable();
    columns.dedup();
    columns.retain(|&j| fitted.solution[j] != 0.0);
    let (gradients, mut all) = (fitted.gradients(&columns), vec![0.0; fitted.solution.len()]);
    for (index, &j) in columns.iter().enumerate() {
        let variance = fitted.fit.metric.hessian.inverse_form(gradients.column(index).to_vec());
        all[j] = fitted.solution[j].powi(2) / variance;
    }
    all
}

/// A branch on a strong column whose broken groups cost much: on its sign if it is in, and otherwise
/// on its unit, if they cost more than a parameter's `price`.
pub fn branch_on_conflict(
    fitted: &Fitted,
    node: &Node,
    context: &Context,
    price: f64,
) -> Option<Verdict> {
    let (rules, logic) = (&context.problem.rules, &context.problem.logic);
    let broken = rules.broken_groups(&node.signs, &fitted.solution).filter(|own| own.1 > BINDING);
    let broken: Vec<usize> = broken.map(|(group, ..)| group).collect();
    if broken.is_empty() {
        return None;
    }
    let strengths = strengths(fitted, broken.iter().flat_map(|&group| &rules.groups[group][0]));
    let mut conflicts = vec![Conflict::default(); strengths.len()];
    for group in broken {
        let is_broken = |row: &&Functional| row.at(&fitted.solution) > 0.0;
        let [positive, negative] = [0, 1].map(|side| {
            let terms =
                rules.groups[group][side].iter().filter(is_broken).flat_map(|row| &row.terms);
            terms.map(|&(j, _)| strengths[j]).sum::<f64>()
        });
        let cost = positive.min(negative);
        for &(j, _) in rules.groups[group][0].iter().flat_map(|row| &row.terms) {
            conflicts[j].cost += cost;
            if cost >= conflicts[j].worst.0 {
                conflicts[j].worst = (cost, group, positive <= negative);
            }
        }
    }
    let leader = |choice: Choice| {
        let score = |j: &usize| conflicts[*j].cost * strengths[*j];
        (0..conflicts.len())
            .filter(|&j| conflicts[j].cost > 0.0 && node.choices[logic.unit_of[j]] == choice)
            .max_by(|a, b| score(a).total_cmp(&score(b)))
    };
    if let Some(j) = leader(Choice::In) {
        let (_, group, positive_first) = conflicts[j].worst;
        return Some(Verdict::Branch(Branch::Sign { group, positive_first }));
    }
    let j = leader(Choice::Free).filter(|&j| conflicts[j].cost > price)?;
    Some(Verdict::Branch(Branch::Unit { unit: logic.unit_of[j], in_first: strengths[j] > price }))
}
