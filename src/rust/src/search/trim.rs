//! No model pays for a unit that it holds at zero, unless a constraint requires the unit.

use crate::fit::{Candidate, Evaluator, NoFit};
use crate::model::{Choice, Problem};
use crate::monitor::Stopped;

/// The selection without as many of the model's idle units as the constraints can spare.
fn spared(problem: &Problem, model: &Candidate) -> Vec<bool> {
    let (logic, estimate) = (&problem.logic, &model.estimate);
    let is_idle = |unit: usize| {
        let own = &logic.units[unit];
        // A dependent column is zero too, but it costs nothing.
        let is_held =
            !problem.rules.is_empty() && own.columns.iter().any(|j| estimate.basis.contains(j));
        own.columns.iter().all(|&j| estimate.coefficients[j] == 0.0)
            && (is_held || own.surcharge > 0)
            && !(problem.design.intercept && unit == 0)
    };
    let choice = |(unit, &taken): (usize, &bool)| match taken {
        true if is_idle(unit) => Choice::Free,
        true => Choice::In,
        false => Choice::Absent,
    };
    let mut choices: Vec<Choice> = model.selected.iter().enumerate().map(choice).collect();
    let live =
        |choices: &[Choice]| choices.iter().map(|choice| choice.is_live()).collect::<Vec<_>>();
    for unit in (0..choices.len()).rev() {
        if choices[unit] == Choice::Free {
            let mut trial = choices.clone();
            trial[unit] = Choice::Absent;
            if logic.propagate(&mut trial) && logic.allows(&live(&trial)) {
                choices = trial;
            }
        }
    }
    live(&choices)
}

/// The same fit, with no needless unit.
pub fn trimmed(evaluator: Evaluator, mut model: Candidate) -> Result<Candidate, Stopped> {
    let problem = evaluator.problem;
    while !problem.rules.is_empty() || problem.logic.has_surcharges {
        let selected = spared(problem, &model);
        if selected == model.selected {
            break;
        }
        let signs = problem.rules.closed_signs(&model.signs, &model.estimate.coefficients);
        match evaluator.evaluate(&selected, &signs) {
            Ok(smaller) => model = smaller,
            Err(NoFit::Stopped(reason)) => return Err(reason),
            Err(_) => break,
        }
    }
    Ok(model)
}
