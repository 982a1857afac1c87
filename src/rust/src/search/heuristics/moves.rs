//! The models next to one, best first by the quadratic: a unit in, a unit out, or one for another,
//! each with whatever else the constraints then ask for.

use super::signs::SignRules;
use super::sweep::{Prediction, Sweep};
use crate::model::{Choice, Node, Problem};
use crate::search::Solver;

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
    signs: &'a SignRules<'a>,
    sweep: &'a Sweep<'a>,
    /// The best is last.
    waiting: Vec<Ranked>,
    given: Vec<Vec<usize>>,
    repairs_left: usize,
}

impl<'a> Moves<'a> {
    /// No move starts with a unit that `is_frozen`, or takes one in. One that would break a logical
    /// row is left out, unless the search `may_mend` it.
    pub fn new(
        Solver { problem, known, .. }: Solver<'a>,
        signs: &'a SignRules<'a>,
        sweep: &'a Sweep<'a>,
        is_frozen: impl Fn(usize) -> bool,
        may_mend: bool,
    ) -> Self {
        let (root, taken) = (&known.root, |unit: usize| sweep.selected[unit]);
        let (waiting, given, repairs_left) =
            (Vec::new(), Vec::new(), REPAIRS_PER_UNIT * root.choices.len());
        let mut moves = Self { problem, root, signs, sweep, waiting, given, repairs_left };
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
        waiting.extend(drops.into_iter().chain(adds).filter(|own| sweep.has_room(&own.units)));
        waiting.sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        moves.waiting = waiting;
        moves
    }

    /// `units`, with the cheapest unit that mends each row that they break.
    fn completed(&self, mut units: Vec<usize>) -> Option<Vec<usize>> {
        while let Some(row) = self.sweep.broken_row(&units) {
            let mends = |&&(unit, factor): &&(usize, f64)| {
                self.root.choices[unit] == Choice::Free
                    && self.sweep.direction(unit) * factor < 0.0
                    && !units.contains(&unit)
            };
            let cost = |unit: usize| self.score(self.sweep.preview(&[unit]));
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
        let (loss, size) = self.sweep.preview(&units);
        let is_idle = size == self.sweep.size && units.iter().all(|&own| !self.sweep.selected[own]);
        let score = self.score((loss, size));
        (!is_idle && !score.is_nan()).then_some(Ranked { score, units })
    }

    fn exchanges(&self, adds: &[Ranked], drops: &[Ranked]) -> Vec<Ranked> {
        let (logic, sweep) = (&self.problem.logic, self.sweep);
        let is_simple = |own: &Ranked| own.units.len() == 1 && sweep.is_simple(own.units[0]);
        let simple_drops: Vec<usize> =
            drops.iter().filter(|own| is_simple(own)).map(|own| own.units[0]).collect();
        let column = |unit: usize| logic.units[unit].columns[0];
        let is_allowed =
            |units: &[usize]| sweep.has_room(units) && sweep.broken_row(units).is_none();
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
                    let score = self.score((loss, sweep.size));
                    Some(Ranked { score, units: vec![unit, other?] })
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
}

impl Iterator for Moves<'_> {
    type Item = Move;

    fn next(&mut self) -> Option<Move> {
        loop {
            let (mut units, sweep) = (self.waiting.pop()?.units, self.sweep);
            let prediction = sweep.predict(&units);
            let offender = (self.repairs_left > 0).then(|| self.signs.offender(sweep, &prediction));
            if let Some(unit) = offender.flatten() {
                // Dropping it can only raise the loss, so the longer move waits for its turn again.
                self.repairs_left -= 1;
                units.push(unit);
                let is_cure = sweep.selected[unit]
                    && units.len() <= LONGEST_MOVE
                    && sweep.broken_row(&units).is_none();
                if let Some(own) = is_cure.then(|| self.ranked(units)).flatten() {
                    let place = self.waiting.partition_point(|other| other.score > own.score);
                    self.waiting.insert(place, own);
                }
                continue;
            }
            units.sort_unstable();
            if !self.given.contains(&units) {
                self.given.push(units.clone());
                return Some(Move { units, prediction });
            }
        }
    }
}
