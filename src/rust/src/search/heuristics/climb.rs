//! Stepwise search that goes on past a local minimum: the quadratic ranks the moves, true fits
//! choose among the first few, and a move may not be undone for a while.

use super::moves::{Move, Moves};
use super::rough::{Guess, Point, Rough};
use super::signs::SignRules;
use super::sweep::{Prediction, Sweep};
use super::tabu::Tabu;
use crate::fit::Expansion;
use crate::model::Problem;
use crate::monitor::Stopped;
use crate::random::Random;
use crate::search::Solver;

/// The most fits for one step: on a course in one direction, and on a free one.
const MOST_FITS: [usize; 2] = [10, 6];

/// A move is fitted if it would be the best with this many times the quadratic's usual error,
/// which is a mean that gives the latest error this weight.
const DOUBT: f64 = 2.0;
const ERROR_WEIGHT: f64 = 0.3;

/// A drop that costs less than this much of the criterion is as good as any.
const FREE_DROP: f64 = 0.2;

/// The loss is expanded again once the quadratic is off by this much of the criterion, and after
/// so many steps, to shed rounding error.
const DRIFT: f64 = 0.25;
const STEPS_PER_EXPANSION: usize = 100;

/// The steps for which a move may not be undone: at least the first, and less than the sum.
pub const TENURE: [usize; 2] = [2, 6];

/// A step is progress if it improves on the climb's best by this much of the criterion.
const PROGRESS: f64 = 0.01;

/// Which moves a climb makes. In one direction it follows plain stepwise selection, so that it ends
/// no worse than that does, and is free from where that stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    Forward,
    Backward,
    Free,
}

/// A model with a rough fit.
#[derive(Clone)]
pub struct Position {
    pub selected: Vec<bool>,
    pub point: Point,
    /// The criterion of the point's loss, and of its hope.
    pub value: f64,
    pub hope: f64,
}

impl Position {
    fn new(problem: &Problem, selected: Vec<bool>, size: usize, point: Point) -> Self {
        let value = |loss: f64| problem.criterion.value(problem.criterion.score(loss, size));
        Self { selected, value: value(point.loss), hope: value(point.hope), point }
    }
}

pub struct Climb<'a> {
    solver: Solver<'a>,
    rough: Rough<'a>,
    expansion: Expansion,
    sweep: Sweep<'a>,
    pub tabu: Tabu,
    usual_error: f64,
    pub course: Course,
    pub here: Position,
    pub best: Position,
    /// The steps since it last made progress.
    pub stall: usize,
}

/// The true fit of a predicted model.
fn confirm(
    problem: &Problem,
    rough: &Rough,
    (expansion, sweep): (&Expansion, &Sweep),
    prediction: &Prediction,
    cutoff: f64,
) -> Result<Option<Point>, Stopped> {
    let (coefficients, loss) = (sweep.coefficients(prediction), prediction.loss);
    let (rules, signs) = (&problem.rules, problem.root().signs);
    if problem.is_quadratic()
        && rules.rows.iter().all(|row| row.at(&coefficients) <= 0.0)
        && rules.broken_groups(&signs, &coefficients).next().is_none()
    {
        return Ok(Some(Point { coefficients, signs, loss, hope: loss }));
    }
    let columns = sweep.columns(prediction);
    rough.fit(Guess { columns, coefficients, loss, hessian: &expansion.hessian }, cutoff)
}

impl<'a> Climb<'a> {
    /// Starts at the `selected` units, less those with a wrong sign, with the loss expanded `near`
    /// some coefficients. `None` means that the model could not be fitted.
    pub fn new(
        solver: Solver<'a>,
        rough: Rough<'a>,
        signs: &SignRules,
        selected: &[bool],
        near: Option<&[f64]>,
    ) -> Result<Option<Self>, Stopped> {
        let (problem, expansion) = (solver.problem, rough.expand(near)?);
        let mut sweep = Sweep::new(&expansion, &problem.logic, selected, solver.monitor)?;
        while let Some(unit) = signs.offender(&sweep, &sweep.predict(&[])) {
            solver.monitor.check()?;
            sweep.switch(unit);
        }
        let prediction = sweep.predict(&[]);
        let point = confirm(problem, &rough, (&expansion, &sweep), &prediction, f64::INFINITY)?;
        Ok(point.map(|point| {
            let here = Position::new(problem, sweep.selected.clone(), sweep.size, point);
            Self {
                solver,
                rough,
                expansion,
                sweep,
                tabu: Tabu::new(selected.len()),
                usual_error: 0.0,
                course: Course::Free,
                best: here.clone(),
                here,
                stall: 0,
            }
        }))
    }

    fn expand_if_due(&mut self) -> Result<(), Stopped> {
        let (Solver { problem, monitor, .. }, point) = (self.solver, &self.here.point);
        let has_drifted = !problem.is_quadratic()
            && (point.loss - self.sweep.loss()).abs() > DRIFT * self.rough.unit;
        if has_drifted {
            self.expansion = self.rough.expand(Some(&point.coefficients))?;
        }
        if has_drifted || self.tabu.step % STEPS_PER_EXPANSION == STEPS_PER_EXPANSION - 1 {
            self.sweep = Sweep::new(&self.expansion, &problem.logic, &self.here.selected, monitor)?;
        }
        Ok(())
    }

    /// Makes the best move that is allowed. False if there is none.
    pub fn step(&mut self, signs: &SignRules, random: &mut Random) -> Result<bool, Stopped> {
        self.expand_if_due()?;
        let (problem, criterion) = (self.solver.problem, &self.solver.problem.criterion);
        let is_free = self.course == Course::Free;
        let is_frozen = |unit: usize| match self.course {
            Course::Forward => self.sweep.selected[unit],
            Course::Backward => !self.sweep.selected[unit],
            Course::Free => self.tabu.is_frozen(unit),
        };
        let moves = Moves::new(self.solver, signs, &self.sweep, is_frozen, is_free);
        let mut chosen = None;
        let mut least = if is_free { f64::INFINITY } else { criterion.score_of(self.here.value) };
        for Move { units, prediction } in moves.take(MOST_FITS[usize::from(is_free)]) {
            self.solver.monitor.check()?;
            let cutoff = criterion.loss_limit(least, prediction.size);
            if prediction.loss - DOUBT * self.usual_error > cutoff {
                break;
            }
            // No drop lowers the loss, so one that costs next to nothing has no rival of its size.
            let least_loss = self.here.point.loss + FREE_DROP * self.rough.unit;
            if self.course == Course::Backward && chosen.is_some() && cutoff < least_loss {
                continue;
            }
            let quadratic = (&self.expansion, &self.sweep);
            let Some(point) = confirm(problem, &self.rough, quadratic, &prediction, cutoff)? else {
                continue;
            };
            self.usual_error +=
                ERROR_WEIGHT * ((point.loss - prediction.loss).abs() - self.usual_error);
            let score = criterion.score(point.loss, prediction.size);
            if score < least {
                (chosen, least) = (Some((units, point)), score);
            }
        }
        let Some((mut units, point)) = chosen else {
            self.course = Course::Free;
            return Ok(!is_free);
        };
        self.tabu.step += 1;
        // Units leave first, since one that comes in may depend on them.
        units.sort_by_key(|&unit| !self.sweep.selected[unit]);
        for unit in units {
            self.sweep.switch(unit);
            if is_free {
                self.tabu.freeze(unit, TENURE, random);
            }
        }
        self.here = Position::new(problem, self.sweep.selected.clone(), self.sweep.size, point);
        self.stall = if self.here.value < self.best.value - PROGRESS { 0 } else { self.stall + 1 };
        if self.here.value < self.best.value {
            self.best = self.here.clone();
        }
        Ok(true)
    }
}
