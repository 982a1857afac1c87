//! Good models without proof. An opening and a first walk come before the tree. Beside it, climbs
//! from several sides, exact searches of neighbourhoods and longer walks take turns, under one budget.

mod budget;
mod climb;
mod judge;
mod moves;
mod neighbourhood;
mod opening;
mod rough;
mod signs;
mod starts;
mod sweep;
mod tabu;
#[cfg(test)]
mod tests;
mod walk;

pub use opening::Opening;

use crate::fit::{Candidate, Effort, NoFit};
use crate::monitor::{locked, Stopped};
use crate::random::Random;
use crate::relax::small;
use crate::search::tree::Tree;
use crate::tolerance::OPTIMALITY;
use budget::Budget;
use climb::{Climb, Course, Position, TENURE};
use rough::Rough;
use signs::SignRules;
use starts::Side;
use std::collections::HashSet;
use std::time::Instant;
use walk::Walk;

/// Two climbs are under way at a time. Each has the sides of its first starts, then of the others.
const SIDES: [[&[Side]; 2]; 2] = [
    [&[Side::Largest], &[Side::Anywhere]],
    [&[Side::Smallest, Side::Best], &[Side::Kicked, Side::Widened]],
];

/// The parts of the budget: for each climb, for neighbourhoods, and for walks. Those have less
/// where the quadratic can mislead.
const PARTS: [f64; 4] = [1.0, 1.0, 0.5, 0.5];
const NEIGHBOURHOODS: usize = 2;
const WALKS: usize = 3;
const MISLED_WALKS: f64 = 0.2;

/// The first walk has this many moves, and this many more for each unit. Each later one has twice
/// those of the last, up to a limit.
const FIRST_WALK: [usize; 2] = [5, 2];
const LONGEST_WALK: usize = 1 << 20;

/// With more units than this, moves are slow. A short walk then comes first, so that an early
/// limit finds something fitted.
const MANY_UNITS: usize = 300;
const SHORT_WALK: usize = 50;

/// A climb in one direction gets this many times its part, to draw level with stepwise selection soon.
const URGENCY: f64 = 2.0;

/// It waits for this many nodes, within which many searches end, unless the gap is worth the next
/// many units. Under a limit on the size it does not wait, as nodes are long and climbs are short.
const FEW_NODES: u64 = 8;
const WIDE_GAP: f64 = 20.0;

/// Under a limit on the size, a gap counts for no more units than the limit has, or than these
/// where the quadratic of the first walk can mislead.
const CAPPED_GAP: f64 = 24.0;

/// With every row separated, a gap of this many units is hopeless among twice as many.
const SEPARATED_GAP: f64 = 12.0;

/// A climb holds two matrices of the columns squared, so there is none with more than these.
const MOST_COLUMNS: usize = 2000;

/// A climb ends after this many steps without progress, and one more for each earlier climb, up to
/// a limit.
const PATIENCE: [usize; 2] = [8, 60];

/// A climb that makes progress has its model fitted exactly after this many steps at most.
const STEPS_PER_OFFER: usize = 8;

/// The ridge of a rough fit, in units of the criterion for each unit of the predictor's mean square.
/// Climbs differ in it by up to the next factor, either way.
const RIDGE: f64 = 2e-6;
const RIDGE_SPREAD: f64 = 20.0;

/// A climb has ended at the best model if their values are this near.
const SAME_VALUE: f64 = 0.1;

/// About how much of a dive a step of a climb is worth, and a move of a walk.
const DIVES_PER_STEP: f64 = 1.0 / 128.0;
const DIVES_PER_MOVE: f64 = 1.0 / 32768.0;

/// How many ends of climbs are kept, to shape neighbourhoods.
const MOST_RIVALS: usize = 8;

/// One series of climbs.
#[derive(Default)]
struct Climber<'a> {
    climb: Option<(Side, Climb<'a>)>,
    starts: usize,
    /// The most promising model since the last offer, and the steps since it was first promising.
    pending: Option<Position>,
    waited: usize,
    /// Whether this climb has found a model that was taken.
    has_found: bool,
}

pub struct Heuristics<'a> {
    budget: Budget,
    random: Random,
    first_node: u64,
    /// The seconds that each of the [`PARTS`] has had.
    spent: [f64; 4],
    climbers: [Climber<'a>; 2],
    /// The free units of the next neighbourhood, and the moves of the last walk.
    size: usize,
    moves: usize,
    rivals: Vec<Vec<bool>>,
    offered: HashSet<Vec<bool>>,
    /// Made when first needed: the sign rules, and the coefficients of the smallest model.
    prepared: Option<(SignRules<'a>, Vec<f64>)>,
}

impl<'a> Heuristics<'a> {
    pub fn new(tree: &Tree) -> Self {
        let (options, nodes) = (tree.options, tree.solver.monitor.nodes());
        // A resumed search has made its first starts.
        let starts = if nodes > 0 { SIDES[1][0].len() } else { 0 };
        Self {
            budget: Budget::new(options.threads, options.node_limit < u64::MAX),
            random: Random::new(nodes),
            first_node: nodes,
            spent: [0.0; 4],
            climbers: [0; 2].map(|_| Climber { starts, ..Climber::default() }),
            size: neighbourhood::FIRST_SIZE,
            moves: FIRST_WALK[0] + FIRST_WALK[1] * tree.solver.known.root.choices.len(),
            rivals: Vec::new(),
            offered: HashSet::new(),
            prepared: None,
        }
    }

    /// Finds the models with which a new search begins.
    pub fn begin(&self, tree: &Tree) -> Result<(), Stopped> {
        let root = &tree.solver.known.root;
        tree.try_smallest_model()?;
        let walks = (root.choices.len() > MANY_UNITS).then_some(SHORT_WALK).into_iter();
        let mut walks =
            walks.chain([self.moves]).filter(|_| !small::is_quick(root, tree.solver.problem));
        walks.try_for_each(|moves| Walk { tree, moves, random: &mut Random::new(0) }.run(true))
    }

    /// Takes time in advance if the full model separates every row. The bound is then no more than
    /// the penalty, and the first node alone can take seconds.
    pub fn go_first(&mut self, tree: &Tree<'a>) -> Result<(), Stopped> {
        let (problem, known) = (tree.solver.problem, tree.solver.known);
        let is_complete =
            matches!(&known.separation, Ok(Some(own)) if own.rows.len() == problem.spec.y.len());
        if is_complete && self.first_node == 0 && !problem.logic.is_capped {
            let (gap, units) = (gap_in_units(tree), known.root.free_units().count());
            if gap >= SEPARATED_GAP && units as f64 >= 2.0 * gap {
                self.budget.advance();
            }
        }
        self.take_turns(tree)
    }

    /// Takes the turns that it has earned since the last call.
    pub fn catch_up(&mut self, tree: &Tree<'a>, nodes_per_dive: u64) -> Result<(), Stopped> {
        let (nodes, gap) = (tree.solver.monitor.nodes() - self.first_node, gap_in_units(tree));
        if nodes < FEW_NODES && gap < WIDE_GAP && !tree.solver.problem.logic.is_capped {
            return Ok(());
        }
        let is_small = small::has_few_columns(&tree.solver.known.root, tree.solver.problem);
        let gap = if is_small && tree.solver.problem.is_quadratic() { 0.0 } else { gap };
        self.budget.earn(nodes as f64 / nodes_per_dive as f64, gap);
        self.take_turns(tree)
    }

    fn take_turns(&mut self, tree: &Tree<'a>) -> Result<(), Stopped> {
        while self.budget.is_owed() {
            let (started, best) = (Instant::now(), locked(&tree.incumbents).best());
            self.budget.note_best(best.as_ref().map_or(f64::INFINITY, |best| best.value));
            let part = self.next_part(tree, best.as_ref());
            let work = self.take_turn(tree, part, best)?.max(DIVES_PER_STEP);
            let climb = self.climbers.get(part).and_then(|climber| climber.climb.as_ref());
            let is_urgent = climb.is_some_and(|(_, climb)| climb.course != Course::Free);
            self.spent[part] +=
                self.budget.pay(started, work) / if is_urgent { URGENCY } else { 1.0 };
        }
        Ok(())
    }

    /// The part that is furthest behind, of those that can do something.
    fn next_part(&self, tree: &Tree, best: Option<&Candidate>) -> usize {
        let problem = tree.solver.problem;
        let can_climb = problem.design.columns() <= MOST_COLUMNS;
        // Neighbourhoods are for a model that climbs cannot improve. Around one that separates
        // the rows, no bound prunes and every fit is slow.
        let is_ripe = |best: &Candidate| {
            let loss = best.estimate.loss;
            self.climbers[1].starts > SIDES[1][0].len()
                && loss > problem.criterion.loss_per_unit(loss)
        };
        let is_ready = [can_climb, can_climb, !can_climb || best.is_some_and(is_ripe), true];
        let trust =
            |part| if part == WALKS && !problem.is_quadratic() { MISLED_WALKS } else { 1.0 };
        let due = |part: usize| self.spent[part] / (PARTS[part] * trust(part));
        let ready = [WALKS, 0, 1, NEIGHBOURHOODS].into_iter().filter(|&part| is_ready[part]);
        ready.min_by(|&a, &b| due(a).total_cmp(&due(b))).unwrap_or(WALKS)
    }

    /// Returns the work done, in dives.
    fn take_turn(
        &mut self,
        tree: &Tree<'a>,
        part: usize,
        best: Option<Candidate>,
    ) -> Result<f64, Stopped> {
        tree.solver.monitor.check()?;
        let random = &mut self.random;
        match (part, best) {
            (NEIGHBOURHOODS, Some(best)) => {
                let shape = (&mut self.size, self.rivals.get(random.below(2 * self.rivals.len())));
                neighbourhood::search(tree, best, shape, self.budget.end_of_turn(), random)
            }
            (NEIGHBOURHOODS | WALKS, _) => {
                self.moves = LONGEST_WALK.min(2 * self.moves);
                Walk { tree, moves: self.moves, random }.run(false)?;
                Ok(self.moves as f64 * DIVES_PER_MOVE)
            }
            (_, best) => self.climb(tree, part, best).map(|()| DIVES_PER_STEP),
        }
    }

    /// One step of a climber, or the start of its next climb.
    fn climb(
        &mut self,
        tree: &Tree<'a>,
        index: usize,
        best: Option<Candidate>,
    ) -> Result<(), Stopped> {
        let (signs, base) = match &self.prepared {
            Some(prepared) => prepared,
            None => self.prepared.insert((SignRules::new(*tree.solver), base(tree)?)),
        };
        let (climber, random) = (&mut self.climbers[index], &mut self.random);
        let has_moved = match &mut climber.climb {
            Some((_, climb)) => climb.step(signs, random)?,
            None => {
                let [first, later] = SIDES[index];
                let side =
                    *first.get(climber.starts).unwrap_or(&later[climber.starts % later.len()]);
                (climber.starts, climber.has_found) = (climber.starts + 1, false);
                climber.climb =
                    start(tree, side, best, (signs, base), random)?.map(|climb| (side, climb));
                true
            }
        };
        let Some((side, climb)) = &climber.climb else { return Ok(()) };
        let wanted = locked(&tree.incumbents).worst_wanted();
        let to_beat = climber.pending.as_ref().map_or(wanted, |own| own.hope.min(wanted));
        let is_promising =
            climb.here.hope < to_beat - OPTIMALITY && !self.offered.contains(&climb.here.selected);
        if is_promising {
            climber.pending = Some(climb.here.clone());
        }
        climber.waited += usize::from(climber.pending.is_some());
        let has_ended = !has_moved || climb.stall > (PATIENCE[0] + climber.starts).min(PATIENCE[1]);
        let is_due =
            |_: &mut Position| has_ended || !is_promising || climber.waited >= STEPS_PER_OFFER;
        if let Some(Position { selected, point, .. }) = climber.pending.take_if(is_due) {
            climber.waited = 0;
            self.offered.insert(selected.clone());
            climber.has_found |=
                tree.try_model(tree.solver.evaluator(), selected, point.signs, Effort::Local)?;
        }
        if has_ended {
            let best_value = locked(&tree.incumbents).best_value();
            self.budget.note_best(best_value);
            if climb.best.value > best_value + SAME_VALUE {
                self.rivals.insert(0, climb.best.selected.clone());
                self.rivals.truncate(MOST_RIVALS);
            } else if side.is_independent() && !climber.has_found {
                self.budget.confirmations += 1;
            }
            climber.climb = None;
        }
        Ok(())
    }
}

/// The gap, divided by the price of a unit of the mean width. A parameter costs what the first after
/// the intercept does, and at least what it does under AIC.
fn gap_in_units(tree: &Tree) -> f64 {
    let (problem, latest) = (tree.solver.problem, tree.solver.monitor.latest());
    let price = match problem.spec.criterion.penalty[..] {
        [_, first, second, ..] if second.is_finite() => (second - first).max(2.0),
        _ => 2.0,
    };
    let width = problem.design.columns() as f64 / problem.logic.units.len() as f64;
    let parameters = latest.map_or(0.0, |own| own.objective - own.bound) / price;
    // Under a limit on the size the gap stays vast until the end, however near that is.
    let least_limit = if problem.is_quadratic() { 0.0 } else { CAPPED_GAP };
    (parameters / width).min((problem.logic.max_width as f64 / width).max(least_limit))
}

/// The coefficients of the model that has only the units that are in all, or else zeros.
fn base(tree: &Tree) -> Result<Vec<f64>, Stopped> {
    let root = &tree.solver.known.root;
    match tree.solver.evaluator().evaluate_with(&root.forced(), &root.signs, Effort::Local) {
        Ok(model) => Ok(model.estimate.coefficients),
        Err(NoFit::Stopped(reason)) => Err(reason),
        Err(_) => Ok(vec![0.0; tree.solver.problem.design.columns()]),
    }
}

/// A climb from one `side` of the `best` model.
fn start<'a>(
    tree: &Tree<'a>,
    side: Side,
    best: Option<Candidate>,
    (signs, base): (&SignRules, &[f64]),
    random: &mut Random,
) -> Result<Option<Climb<'a>>, Stopped> {
    let (solver, centre) = (*tree.solver, tree.solver.known.centre.as_ref());
    let own =
        best.as_ref().map_or_else(|| solver.known.root.forced(), |best| best.selected.clone());
    let Some(selected) = side.model(solver, &own, random)? else { return Ok(None) };
    let estimate = best.as_ref().map(|best| &best.estimate);
    let knot = estimate.map_or(centre.and_then(|own| own.knot), |own| own.knot);
    let typical_loss = estimate.map_or(1.0, |own| own.loss);
    let ridge = RIDGE
        * if side == Side::Largest { 1.0 } else { RIDGE_SPREAD.powf(2.0 * random.uniform() - 1.0) };
    let rough =
        Rough::new(solver.problem, solver.monitor, base.to_vec(), (typical_loss, knot), ridge);
    // Without a centre, the best model's estimate may be infinite too.
    let near = match side {
        Side::Smallest | Side::Anywhere => None,
        Side::Largest => centre.map(|own| &own.coefficients[..]),
        _ => estimate.filter(|_| centre.is_some()).map(|own| &own.coefficients[..]),
    };
    let Some(mut climb) = Climb::new(solver, rough, signs, &selected, near)? else {
        return Ok(None);
    };
    match side {
        Side::Smallest => climb.course = Course::Forward,
        Side::Largest => climb.course = Course::Backward,
        Side::Kicked => (0..own.len())
            .filter(|&unit| own[unit] != selected[unit])
            .for_each(|unit| climb.tabu.freeze(unit, TENURE, random)),
        _ => {}
    }
    Ok(Some(climb))
}
