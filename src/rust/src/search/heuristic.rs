//! Finding incumbents away from the tree: local search proposes models, and exact fits judge them.

use super::local::explore;
use super::tree::Tree;
use crate::fit::{Evaluator, Expansion, NoFit};
use crate::model::{Family, Sign};
use crate::monitor::{locked, Monitor, Stopped};
use crate::random::Random;

impl Tree<'_> {
    /// Fits the model of `selected`, giving each broken sign group its nearer sign, and offers it.
    pub fn try_model(
        &self,
        evaluator: Evaluator,
        mut selected: Vec<bool>,
        mut signs: Vec<Sign>,
    ) -> Result<bool, Stopped> {
        let problem = self.solver.problem;
        self.solver.known.aliases.make_canonical(problem, &mut selected, evaluator.monitor)?;
        // With sign groups, a selection that is held may come again with better signs.
        if !self
            .solver
            .known
            .root
            .forced()
            .iter()
            .zip(&selected)
            .all(|(&forced, &taken)| taken || !forced)
            || !problem.logic.allows(&selected)
            || signs.is_empty() && locked(&self.incumbents).holds(&selected)
        {
            return Ok(false);
        }
        loop {
            let model = match evaluator.evaluate(&selected, &signs) {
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

    /// Local search of `moves` steps. Where the loss is not quadratic, it goes on from the
    /// expansion at each better model that it finds.
    pub fn walk(&self, moves: usize, seed: u64) -> Result<(), Stopped> {
        let (problem, centre) = (self.solver.problem, self.solver.known.centre.as_ref());
        let (design, mut random) = (&problem.design, Random::new(seed));
        let is_quadratic = problem.family() == Family::Gaussian;
        if let Some(centre) = centre.filter(|_| is_quadratic || seed == 0) {
            self.walk_on(centre, moves, &mut random)?;
            // With very many rows for each column, any loss is as good as quadratic.
            if is_quadratic || design.x.rows() > 1000 * design.columns() {
                return Ok(());
            }
        }
        for _ in 0..8 {
            let best = locked(&self.incumbents)
                .models
                .first()
                .map(|best| best.estimate.coefficients.clone());
            let expansion = Expansion::at(
                problem,
                &best.unwrap_or_else(|| vec![0.0; design.columns()]),
                self.solver.monitor,
            )?;
            if !self.walk_on(&expansion, moves, &mut random)? {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether it found a model that is wanted.
    fn walk_on(
        &self,
        expansion: &Expansion,
        moves: usize,
        random: &mut Random,
    ) -> Result<bool, Stopped> {
        let (problem, root, monitor) =
            (self.solver.problem, &self.solver.known.root, self.solver.monitor);
        let start = locked(&self.incumbents)
            .models
            .first()
            .map_or_else(|| root.forced(), |best| best.selected.clone());
        let spare = if problem.is_least_squares() { 0 } else { (moves / 100).min(10) };
        let count = self.options.wanted.count.min(100) + spare;
        let (mut has_found, unwatched) = (false, Monitor::default());
        for model in explore(problem, root, expansion, &start, (moves, count), random, monitor) {
            // The walk's best model is kept even if time has run out, where fitting it is quick.
            let is_quick = problem.design.x.rows()
                * model.iter().filter(|&&taken| taken).count().pow(2)
                < 1_000_000_000;
            let evaluator = Evaluator {
                monitor: if is_quick && monitor.check().is_err() { &unwatched } else { monitor },
                ..self.solver.evaluator()
            };
            has_found |= self.try_model(evaluator, model, root.signs.clone())?;
            monitor.check()?;
        }
        monitor.check().map(|()| has_found)
    }
}
