//! A tabu walk on a quadratic model of the loss. It switches one unit at a time and fits nothing
//! on its way, so it is quick, and exact fits judge only the best models that it meets.

use super::sweep::Sweep;
use super::tabu::Tabu;
use crate::family::Knot;
use crate::fit::{Effort, Evaluator, Expansion};
use crate::monitor::{locked, Monitor, Stopped};
use crate::random::Random;
use crate::search::tree::Tree;
use crate::search::Solver;

/// A walk restarts after this many moves, and this many more for each free unit.
const RESTART: [usize; 2] = [100, 4];

/// The tenure of a move is how long it may not be undone. It is drawn up to this after a restart.
/// Otherwise it is drawn up to a share of the free units, of which at most so many count.
const RESTART_TENURE: usize = 10;
const UNITS_PER_TENURE: usize = 5;
const MOST_TENURED_UNITS: usize = 100;

/// A tabu move is allowed if it beats the best score by this share: the aspiration criterion.
const ASPIRATION: f64 = 1e-9;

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

pub struct Walk<'a, 'p> {
    pub tree: &'a Tree<'p>,
    pub moves: usize,
    pub random: &'a mut Random,
}

impl Walk<'_, '_> {
    /// Walks on the loss near the full model, if that is exact or this `is_first`, and then on the
    /// loss near the best models.
    pub fn run(mut self, is_first: bool) -> Result<(), Stopped> {
        let Solver { problem, known, monitor } = *self.tree.solver;
        let (design, is_quadratic) = (&problem.design, problem.is_quadratic());
        if let Some(centre) = known.centre.as_ref().filter(|_| is_quadratic || is_first) {
            self.finds_on(centre)?;
            if is_quadratic || design.x.rows() > QUADRATIC_ROWS * design.columns() {
                return Ok(());
            }
        }
        self.follow(MOST_EXPANSIONS, |near, knot| Expansion::at(problem, &near, knot, monitor))
    }

    /// Walks on the loss that `expand` gives at the best model, while that helps, up to so many `times`.
    pub fn follow(
        &mut self,
        times: usize,
        expand: impl Fn(Vec<f64>, Option<Knot>) -> Result<Expansion, Stopped>,
    ) -> Result<(), Stopped> {
        let origin = || (vec![0.0; self.tree.solver.problem.design.columns()], None);
        for _ in 0..times {
            let (coefficients, knot) = self.tree.best_estimate().unwrap_or_else(origin);
            if !self.finds_on(&expand(coefficients, knot)?)? {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether it found a model that is wanted.
    fn finds_on(&mut self, expansion: &Expansion) -> Result<bool, Stopped> {
        let (tree, Solver { problem, known, monitor }) = (self.tree, *self.tree.solver);
        let best = locked(&tree.incumbents).best();
        let start = best.map_or_else(|| known.root.forced(), |best| best.selected);
        let spares = if problem.is_least_squares() { 0 } else { MOST_SPARES };
        let count =
            tree.options.wanted.count.min(MOST_LISTED) + spares.min(self.moves / MOVES_PER_SPARE);
        let (mut met, mut has_found, unwatched) = (Vec::new(), false, &Monitor::default());
        // The best model met is kept even if time has run out, where fitting it is quick.
        _ = self.explore(expansion, &start, count, &mut met);
        for (_, model) in met {
            let units = model.iter().filter(|&&taken| taken).count();
            let is_spared =
                problem.design.x.rows() * units.pow(2) < QUICK_FIT && monitor.check().is_err();
            let watching = if is_spared { unwatched } else { monitor };
            let evaluator = Evaluator { monitor: watching, ..tree.solver.evaluator() };
            has_found |=
                tree.try_model(evaluator, model, known.root.signs.clone(), Effort::Local)?;
            monitor.check()?;
        }
        monitor.check().map(|()| has_found)
    }

    /// Always makes the best move that is not tabu. Keeps the best `count` models `met`, best first.
    fn explore(
        &mut self,
        expansion: &Expansion,
        start: &[bool],
        count: usize,
        met: &mut Vec<(f64, Vec<bool>)>,
    ) -> Result<(), Stopped> {
        let (Solver { problem, known, monitor }, random) = (*self.tree.solver, &mut *self.random);
        let (criterion, free) = (&problem.criterion, Vec::from_iter(known.root.free_units()));
        let tenure = [2, 2 + free.len().min(MOST_TENURED_UNITS) / UNITS_PER_TENURE];
        let sweep_at = |model: &[bool]| Sweep::new(expansion, &problem.logic, model, monitor);
        let (mut sweep, mut tabu) = (sweep_at(start)?, Tabu::new(start.len()));
        for step in 0..=self.moves {
            tabu.step = step;
            let score = criterion.score_of_estimate(sweep.loss(), sweep.size);
            let (place, is_feasible) =
                (met.partition_point(|own| own.0 <= score), sweep.is_feasible());
            let is_wanted = place < count && score.is_finite() && is_feasible;
            if is_wanted && met.iter().all(|own| own.1 != sweep.selected) {
                met.insert(place, (score, sweep.selected.clone()));
                met.truncate(count);
            }
            monitor.check()?;
            if step > 0 && step % (RESTART[0] + RESTART[1] * free.len()) == 0 {
                // Starting afresh near the best model sheds rounding error and leaves a cycle.
                sweep = sweep_at(met.first().map_or(start, |own| &own.1))?;
                for _ in 0..random.below(free.len() / 2 + 1) {
                    let unit = free[random.below(free.len())];
                    let is_move = sweep.selected[unit] || sweep.preview(&[unit]).1 > sweep.size;
                    if is_move && sweep.added_violation(unit) <= 0.0 {
                        monitor.check()?;
                        sweep.switch(unit);
                        tabu.freeze(unit, [1, RESTART_TENURE], random);
                    }
                }
                continue;
            }
            let best = met.first().map_or(f64::INFINITY, |own| own.0);
            let options = free.iter().filter_map(|&unit| {
                let ((loss, size), violation) =
                    (sweep.preview(&[unit]), sweep.added_violation(unit));
                let score = criterion.score_of_estimate(loss, size);
                let is_idle = is_feasible && size == sweep.size && !sweep.selected[unit];
                let is_record = score < best - ASPIRATION * best.abs() && violation <= 0.0;
                let is_open = (is_record || !tabu.is_frozen(unit)) && !is_idle && !score.is_nan();
                is_open.then_some((violation + 0.0, score, unit))
            });
            if let Some((.., unit)) =
                options.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))
            {
                sweep.switch(unit);
                tabu.freeze(unit, tenure, random);
            }
        }
        Ok(())
    }
}
