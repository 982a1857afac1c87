//! Good models without proof: tabu search on a quadratic model of the loss.

use super::sweep::Sweep;
use crate::fit::Expansion;
use crate::model::{Choice, Node, Problem};
use crate::monitor::{Monitor, Stopped};
use crate::random::Random;
use crate::tolerance::LOGIC;

/// A walk restarts after this many moves, and this many more for each free unit.
const RESTART: [usize; 2] = [100, 4];

/// The tenure of a move is how long it may not be undone. It is drawn up to this after a restart.
/// Otherwise it is drawn up to a share of the free units, of which at most so many count.
const RESTART_TENURE: usize = 10;
const UNITS_PER_TENURE: usize = 5;
const MOST_TENURED_UNITS: usize = 100;

/// A tabu move is allowed if it beats the best score by this share: the aspiration criterion.
const ASPIRATION: f64 = 1e-9;

/// A walk that switches one unit at a time, always by the best move that is not a recent one.
struct Walk<'a> {
    problem: &'a Problem<'a>,
    sweep: Sweep<'a>,
    activities: Vec<f64>,
    width: usize,
}

impl<'a> Walk<'a> {
    fn new(
        problem: &'a Problem,
        expansion: &Expansion,
        start: &[bool],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let logic = &problem.logic;
        let mut walk = Self {
            problem,
            sweep: Sweep::new(expansion, logic),
            activities: vec![0.0; logic.rows.len()],
            width: 0,
        };
        for unit in (0..start.len()).filter(|&unit| start[unit]) {
            monitor.check()?;
            walk.switch(unit);
        }
        Ok(walk)
    }

    fn direction(&self, unit: usize) -> f64 {
        if self.sweep.selected[unit] {
            -1.0
        } else {
            1.0
        }
    }

    fn switch(&mut self, unit: usize) {
        let (logic, direction) = (&self.problem.logic, self.direction(unit));
        logic.rows_of[unit]
            .iter()
            .for_each(|&(row, factor)| self.activities[row] += direction * factor);
        self.width = if direction > 0.0 {
            self.width + logic.units[unit].width
        } else {
            self.width - logic.units[unit].width
        };
        self.sweep.switch(unit);
    }

    /// How much further from the logical constraints switching `unit` would take the model.
    fn added_violation(&self, unit: usize) -> f64 {
        let (logic, direction) = (&self.problem.logic, self.direction(unit));
        let change = |excess: f64, added: f64| (excess + added).max(0.0) - excess.max(0.0);
        let rows = logic.rows_of[unit].iter().map(|&(row, factor)| {
            change(self.activities[row] - logic.rows[row].limit, direction * factor)
        });
        rows.sum::<f64>()
            + change(
                self.width as f64 - logic.max_width as f64,
                direction * logic.units[unit].width as f64,
            )
    }

    fn is_feasible(&self) -> bool {
        let logic = &self.problem.logic;
        self.width <= logic.max_width
            && logic
                .rows
                .iter()
                .zip(&self.activities)
                .all(|(row, activity)| *activity <= row.limit + LOGIC)
    }

    fn score(&self, (loss, size): (f64, usize)) -> f64 {
        self.problem.criterion.score_of_estimate(loss, size)
    }
}

/// The best `count` models that a walk of `moves` steps from `start` meets, best first.
pub fn explore(
    problem: &Problem,
    root: &Node,
    expansion: &Expansion,
    start: &[bool],
    (moves, count): (usize, usize),
    random: &mut Random,
    monitor: &Monitor,
) -> Vec<Vec<bool>> {
    let free: Vec<usize> =
        (0..start.len()).filter(|&unit| root.choices[unit] == Choice::Free).collect();
    let mut found: Vec<(f64, Vec<bool>)> = Vec::new();
    let Ok(mut walk) = Walk::new(problem, expansion, start, monitor) else { return Vec::new() };
    let mut frozen_until = vec![0; start.len()];
    for step in 0..=moves {
        let score = walk.score((walk.sweep.loss(), walk.sweep.size));
        let place = found.partition_point(|(other, _)| *other <= score);
        if place < count
            && score.is_finite()
            && walk.is_feasible()
            && found.iter().all(|(_, other)| *other != walk.sweep.selected)
        {
            found.insert(place, (score, walk.sweep.selected.clone()));
            found.truncate(count);
        }
        if monitor.check().is_err() {
            break;
        }
        let best = found.first().map_or(f64::INFINITY, |(score, _)| *score);
        if step > 0 && step % (RESTART[0] + RESTART[1] * free.len()) == 0 {
            // Starting afresh near the best model sheds rounding error and leaves a cycle.
            let best = found.first().map_or(start, |(_, model)| model);
            let Ok(fresh) = Walk::new(problem, expansion, best, monitor) else { break };
            walk = fresh;
            for _ in 0..random.below(free.len() / 2 + 1) {
                let unit = free[random.below(free.len())];
                if walk.added_violation(unit) <= 0.0
                    && (walk.sweep.selected[unit] || walk.sweep.preview(unit).1 > walk.sweep.size)
                {
                    walk.switch(unit);
                    frozen_until[unit] = step + 1 + random.below(RESTART_TENURE);
                }
            }
            continue;
        }
        let is_feasible = walk.is_feasible();
        let options = free.iter().filter_map(|&unit| {
            let (preview, violation) = (walk.sweep.preview(unit), walk.added_violation(unit));
            let (score, is_idle) =
                (walk.score(preview), preview.1 == walk.sweep.size && !walk.sweep.selected[unit]);
            let is_record = score < best - ASPIRATION * best.abs() && violation <= 0.0;
            let is_open = (frozen_until[unit] <= step || is_record)
                && !(is_idle && is_feasible)
                && !score.is_nan();
            is_open.then_some((violation, score, unit))
        });
        if let Some((_, _, unit)) =
            options.min_by(|a, b| (a.0 + 0.0).total_cmp(&(b.0 + 0.0)).then(a.1.total_cmp(&b.1)))
        {
            walk.switch(unit);
            frozen_until[unit] =
                step + 2 + random.below(2 + free.len().min(MOST_TENURED_UNITS) / UNITS_PER_TENURE);
        }
    }
    found.into_iter().map(|(_, model)| model).collect()
}
