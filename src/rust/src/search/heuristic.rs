//! Finding incumbents away from the tree: local search proposes models, and exact fits judge them.

use super::tabu::explore;
use super::tree::Tree;
use crate::family::Knot;
use crate::fit::{Effort, Evaluator, Expansion, NoFit};
use crate::model::Sign;
use crate::monitor::{locked, Monitor, Stopped};
use crate::random::Random;

/// With this many rows for each column, any loss is as good as quadratic.
const QUADRATIC_ROWS: usize = 1000;

/// How often local search goes on from the expansion at a better model.
const MOST_EXPANSIONS: usize = 8;

/// The most models to fit after a walk, for a list. Where the quadratic is an estimate there is a
/// spare one for each so many moves, up to a limit.
const MOST_LISTED: usize = 100;
const MOVES_PER_SPARE: usize = 100;
const MOST_SPARES: usize = 10;

/// A fit is quick if its rows times its units squared are fewer than this.
const QUICK_FIT: usize = 1_000_000_000;

impl Tree<'_> {
    /// Fits the model of `selected`, giving each broken sign group its nearer sign, and offers it.
    pub fn try_model(
        &self,
        evaluator: Evaluator,
        mut selected: Vec<bool>,
        mut signs: Vec<Sign>,
        effort: Effort,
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
        let incumbents = locked(&self.incumbents);
        incumbents
            .models
            .first()
            .map(|best| (best.estimate.coefficients.clone(), best.estimate.knot))
    }

    /// Local search of `moves` steps. Where the loss is not quadratic, it goes on from the
    /// expansion at each better model that it finds.
    pub fn search_locally(&self, moves: usize, seed: u64) -> Result<(), Stopped> {
        let (problem, centre) = (self.solver.problem, self.solver.known.centre.as_ref());
        let (design, mut random) = (&problem.design, Random::new(seed));
        let is_quadratic = problem.is_quadratic();
        if let Some(centre) = centre.filter(|_| is_quadratic || seed == 0) {
            self.walk_on(centre, moves, &mut random)?;
            if is_quadratic || design.x.rows() > QUADRATIC_ROWS * design.columns() {
                return Ok(());
            }
        }
        for _ in 0..MOST_EXPANSIONS {
            let (coefficients, knot) =
                self.best_estimate().unwrap_or_else(|| (vec![0.0; design.columns()], None));
            let expansion = Expansion::at(problem, &coefficients, knot, self.solver.monitor)?;
            if !self.walk_on(&expansion, moves, &mut random)? {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether it found a model that is wanted.
    pub fn walk_on(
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
        let spare =
            if problem.is_least_squares() { 0 } else { (moves / MOVES_PER_SPARE).min(MOST_SPARES) };
        let count = self.options.wanted.count.min(MOST_LISTED) + spare;
        let (mut has_found, unwatched) = (false, Monitor::default());
        for model in explore(problem, root, expansion, &start, (moves, count), random, monitor) {
            // The walk's best model is kept even if time has run out, where fitting it is quick.
            let is_quick = problem.design.x.rows()
                * model.iter().filter(|&&taken| taken).count().pow(2)
                < QUICK_FIT;
            let evaluator = Evaluator {
                monitor: if is_quick && monitor.check().is_err() { &unwatched } else { monitor },
                ..self.solver.evaluator()
            };
            has_found |= self.try_model(evaluator, model, root.signs.clone(), Effort::Local)?;
            monitor.check()?;
        }
        monitor.check().map(|()| has_found)
    }
}
