//! The models next to one, best first by the quadratic: a unit in, a unit out, or one for another,
//! each with whatever else the constraints then ask for.

use super::signs::SignRules;
use crate::model::{Choice, Node, Problem};
use crate::search::sweep::{Prediction, Sweep};
use crate::tolerance::LOGIC;

/// The most units that one move switches.
const LONGEST_MOVE: usize = 24;

/// How many exchanges are kept for each unit that comes in.
const PARTNERS: usize = 2;

/// Units of several columns are slow to judge, so only so many of the best on each side are paired.
const PAIRED_BLOCKS: usize = 8;

/// The most moves whose signs are looked at, for each free unit.
const REPAIRS_PER_UNIT: usize = 4;

pub struct Move {
    pub units: Vec<usize>,
    pub prediction: Prediction,
}

struct Ranked {
    score: f64,
    units: Vec<usize>,
}

pub struct Moves<'a> {
    problem: &'a Problem<'a>,
    root: &'a Node,
    signs: &'a SignRules,
    sweep: &'a Sweep<'a>,
    /// What each logical row, and the width, may still grow by.
    slacks: Vec<f64>,
    room: isize,
    /// The best is last.
    waiting: Vec<Ranked>,
    given: Vec<Vec<usize>>,
    repairs_left: usize,
}

impl<'a> Moves<'a> {
    /// No move starts with a unit that `is_frozen`, or takes one in. One that would break a logical
    /// row is left out, unless the search `may_mend` it.
    pub fn new(
        problem: &'a Problem<'a>,
        (root, signs): (&'a Node, &'a SignRules),
        sweep: &'a Sweep<'a>,
        is_frozen: impl Fn(usize) -> bool,
        may_mend: bool,
    ) -> Self {
        let (logic, selected) = (&problem.logic, &sweep.selected);
        let taken = |unit: usize| selected[unit];
        let slacks = logic.rows.iter().map(|row| {
            row.terms
                .iter()
                .filter(|own| taken(own.0))
                .fold(row.limit + LOGIC, |left, own| left - own.1)
        });
        let width: usize = (0..selected.len())
            .filter(|&unit| taken(unit))
            .map(|unit| logic.units[unit].width)
            .sum();
        let mut moves = Self {
            problem,
            root,
            signs,
            sweep,
            slacks: slacks.collect(),
            room: logic.max_width.min(problem.width) as isize - width as isize,
            waiting: Vec::new(),
            given: Vec::new(),
            repairs_left: REPAIRS_PER_UNIT * selected.len(),
        };
        let flips = root.free_units().filter(|&unit| !is_frozen(unit));
        let flips = flips.filter_map(|unit| moves.completed(vec![unit]));
        let flips = flips.filter(|units| may_mend || units.len() == 1);
        let (mut drops, mut adds): (Vec<Ranked>, Vec<Ranked>) = flips
            .filter(|units| units.iter().all(|&unit| taken(unit) || !is_frozen(unit)))
            .filter_map(|units| moves.ranked(units))
            .partition(|own| taken(own.units[0]));
        for side in [&mut drops, &mut adds] {
            side.sort_unstable_by(|a, b| a.score.total_cmp(&b.score));
        }
        let mut waiting = moves.exchanges(&adds, &drops);
        waiting.extend(drops.into_iter().chain(adds).filter(|own| moves.has_room(&own.units)));
        waiting.sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        moves.waiting = waiting;
        moves
    }

    fn direction(&self, unit: usize) -> isize {
        1 - 2 * isize::from(self.sweep.selected[unit])
    }

    fn has_room(&self, units: &[usize]) -> bool {
        let all = &self.problem.logic.units;
        units.iter().map(|&unit| self.direction(unit) * all[unit].width as isize).sum::<isize>()
            <= self.room
    }

    /// A logical row that switching `units` would break.
    fn broken_row(&self, units: &[usize]) -> Option<usize> {
        let rows_of = &self.problem.logic.rows_of;
        let change = |row: usize, unit: usize| {
            let place = rows_of[unit].binary_search_by_key(&row, |own| own.0);
            place.map_or(0.0, |place| self.direction(unit) as f64 * rows_of[unit][place].1)
        };
        let is_broken = |&row: &usize| {
            units.iter().map(|&unit| change(row, unit)).sum::<f64>() > self.slacks[row]
        };
        units.iter().flat_map(|&unit| &rows_of[unit]).map(|own| own.0).find(is_broken)
    }

    /// `units`, with the cheapest unit that mends each row that they break.
    fn completed(&self, mut units: Vec<usize>) -> Option<Vec<usize>> {
        while let Some(row) = self.broken_row(&units) {
            let mends = |&&(unit, factor): &&(usize, f64)| {
                self.root.choices[unit] == Choice::Free
                    && self.direction(unit) as f64 * factor < 0.0
                    && !units.contains(&unit)
            };
            let cost = |unit: usize| self.score(self.sweep.preview(unit));
            let helpers = self.problem.logic.rows[row].terms.iter().filter(mends).map(|own| own.0);
            let helper = helpers.min_by(|&a, &b| cost(a).total_cmp(&cost(b)));
            units.push(helper.filter(|_| units.len() < LONGEST_MOVE)?);
        }
        Some(units)
    }

    fn score(&self, (loss, size): (f64, usize)) -> f64 {
        self.problem.criterion.score_of_estimate(loss, size)
    }

    /// `None` for a move that takes in nothing new.
    fn ranked(&self, units: Vec<usize>) -> Option<Ranked> {
        let (loss, size) = match units[..] {
            [unit] if self.sweep.is_simple(unit) => self.sweep.preview(unit),
            _ => {
                let prediction = self.sweep.predict(&units);
                (prediction.loss, prediction.size)
            }
        };
        let is_idle = size == self.sweep.size && units.iter().all(|&unit| self.direction(unit) > 0);
        let score = self.score((loss, size));
        (!is_idle && !score.is_nan()).then_some(Ranked { score, units })
    }

    fn exchanges(&self, adds: &[Ranked], drops: &[Ranked]) -> Vec<Ranked> {
        let (logic, sweep) = (&self.problem.logic, self.sweep);
        let is_simple = |own: &Ranked| own.units.len() == 1 && sweep.is_simple(own.units[0]);
        let simple_drops: Vec<usize> =
            drops.iter().filter(|own| is_simple(own)).map(|own| own.units[0]).collect();
        let column = |unit: usize| logic.units[unit].columns[0];
        let is_allowed = |units: &[usize]| self.has_room(units) && self.broken_row(units).is_none();
        let mut found = Vec::new();
        for (rank, add) in adds.iter().enumerate() {
            if is_simple(add) {
                let (unit, mut best) = (add.units[0], [(f64::INFINITY, None); PARTNERS]);
                for &other in &simple_drops {
                    let loss = sweep.loss_after_exchange(column(unit), column(other));
                    if loss < best[PARTNERS - 1].0 && is_allowed(&[unit, other]) {
                        best[PARTNERS - 1] = (loss, Some(other));
                        best.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
                    }
                }
                found.extend(best.into_iter().filter_map(|(loss, other)| {
                    Some(Ranked {
                        score: self.score((loss, sweep.size)),
                        units: vec![unit, other?],
                    })
                }));
            }
            for drop in drops.iter().take(if rank < PAIRED_BLOCKS { PAIRED_BLOCKS } else { 0 }) {
                let is_new = !(is_simple(add) && is_simple(drop))
                    && add.units.iter().all(|unit| !drop.units.contains(unit));
                let units = [&add.units[..], &drop.units[..]].concat();
                found.extend((is_new && is_allowed(&units)).then(|| self.ranked(units)).flatten());
            }
        }
        found
    }

    /// The move with one more unit dropped, if its `prediction` has a wrong sign that this cures.
    /// The inner `None` means that the cure would undo the move.
    fn cured(&self, units: &[usize], prediction: &Prediction) -> Option<Option<Vec<usize>>> {
        if self.signs.is_empty {
            return None;
        }
        let (logic, coefficients) = (&self.problem.logic, self.sweep.coefficients(prediction));
        let is_new = |j: usize| !self.sweep.selected[logic.unit_of[j]];
        let strength = |j: usize| match is_new(j) {
            true => f64::MAX,
            false => self.sweep.cost_of_zero(j, coefficients[j]),
        };
        let may_go = |j: usize| {
            let unit = logic.unit_of[j];
            self.root.choices[unit] == Choice::Free
                && logic.units[unit].columns.len() == 1
                && self.broken_row(&[unit]).is_none()
        };
        let offender = self.signs.offender(&coefficients, strength, may_go)?;
        let longer = [units, &[logic.unit_of[offender]]].concat();
        Some((!is_new(offender) && longer.len() <= LONGEST_MOVE).then_some(longer))
    }
}

impl Iterator for Moves<'_> {
    type Item = Move;

    fn next(&mut self) -> Option<Move> {
        loop {
            let mut units = self.waiting.pop()?.units;
            let prediction = self.sweep.predict(&units);
            match (self.repairs_left > 0).then(|| self.cured(&units, &prediction)).flatten() {
                // A cure can only raise the loss, so the move waits for its turn again.
                Some(longer) => {
                    self.repairs_left -= 1;
                    let longer = longer.filter(|units| self.broken_row(units).is_none());
                    if let Some(own) = longer.and_then(|units| self.ranked(units)) {
                        let place = self.waiting.partition_point(|other| other.score > own.score);
                        self.waiting.insert(place, own);
                    }
                }
                None => {
                    units.sort_unstable();
                    if !self.given.contains(&units) {
                        self.given.push(units.clone());
                        return Some(Move { units, prediction });
                    }
                }
            }
        }
    }
}
