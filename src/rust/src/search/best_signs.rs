//! A selection is listed under its best signs, or not at all.
//!
//! The tree meets a selection once for each way to sign it. The best of those can be trimmed to a
//! smaller selection, and a worse one must not then take its place in a list.

use crate::fit::{Candidate, Evaluator, NoFit};
use crate::model::Sign;
use crate::monitor::Stopped;
use crate::tolerance::OPTIMALITY;

/// The model with the same selection and the best signs, by a small branch and bound.
pub fn with_best_signs(evaluator: Evaluator, mut best: Candidate) -> Result<Candidate, Stopped> {
    let rules = &evaluator.problem.rules;
    let mut open = vec![vec![Sign::Open; rules.groups.len()]];
    while let Some(signs) = open.pop() {
        let model = match evaluator.evaluate(&best.selected, &signs) {
            Ok(model) if model.value < best.value - OPTIMALITY => model,
            Err(NoFit::Stopped(reason)) => return Err(reason),
            _ => continue,
        };
        let Some((group, is_positive)) = rules.worst_group(&signs, &model.estimate.coefficients)
        else {
            best = model;
            continue;
        };
        let nearer = if is_positive { Sign::Positive } else { Sign::Negative };
        for sign in [nearer.opposite(), nearer] {
            let mut child = signs.clone();
            child[group] = sign;
            open.push(child);
        }
    }
    Ok(best)
}
