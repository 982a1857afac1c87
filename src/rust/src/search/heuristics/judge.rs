//! The exact fit of a model that a heuristic proposes.

use crate::family::Knot;
use crate::fit::{Effort, Evaluator, NoFit};
use crate::model::Sign;
use crate::monitor::{locked, Monitor, Stopped};
use crate::search::tree::Tree;
use crate::search::Solver;

impl Tree<'_> {
    /// Fits the model of `selected`, giving each broken sign group its nearer sign, and offers it.
    pub fn try_model(
        &self,
        evaluator: Evaluator,
        mut selected: Vec<bool>,
        mut signs: Vec<Sign>,
        effort: Effort,
    ) -> Result<bool, Stopped> {
        let Solver { problem, known, .. } = *self.solver;
        known.aliases.make_canonical(problem, &mut selected, evaluator.monitor)?;
        // With sign groups, a selection that is held may come again with better signs.
        if known.root.forced().iter().zip(&selected).any(|(&forced, &taken)| forced && !taken)
            || !problem.logic.allows(&selected)
            || signs.is_empty() && locked(&self.incumbents).holds(&selected)
        {
            return Ok(false);
        }
        loop {
            let model = match evaluator.evaluate_with(&selected, &signs, effort) {
                Ok(model) => model,
                Err(NoFit::Stopped(reason)) => return Err(reason),
                Err(_) => return Ok(false),
            };
            let broken: Vec<_> =
                problem.rules.broken_groups(&signs, &model.estimate.coefficients).collect();
            if broken.is_empty() {
                return self.offer(evaluator, model);
            }
            for (group, _, positive) in broken {
                signs[group] = if positive { Sign::Positive } else { Sign::Negative };
            }
        }
    }

    /// There is always some model to return, whatever the limit. This also begins the trace.
    pub fn try_smallest_model(&self) -> Result<(), Stopped> {
        let (problem, mut smallest) = (self.solver.problem, self.solver.known.root.clone());
        problem.logic.propagate(&mut smallest.choices);
        let evaluator = Evaluator { problem, centre: None, monitor: &Monitor::default() };
        if self.solver.monitor.check().is_ok() || locked(&self.incumbents).models.is_empty() {
            self.try_model(evaluator, smallest.forced(), smallest.signs, Effort::Local)?;
        }
        self.report(smallest.bound);
        Ok(())
    }

    /// The best model's coefficients and theta.
    pub fn best_estimate(&self) -> Option<(Vec<f64>, Option<Knot>)> {
        locked(&self.incumbents).best().map(|best| (best.estimate.coefficients, best.estimate.knot))
    }
}
