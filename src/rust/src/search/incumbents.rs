//! The best models found so far, in an order that does not depend on when each was found.

use crate::fit::Candidate;
use crate::model::Problem;
use crate::monitor::Monitor;
use crate::tolerance::{OPTIMALITY, PRUNING_MARGIN, RELATIVE, SAME_FIT, TIE};
use crate::verify::Flaw;
use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::Deref;

/// The best `count` models, of those within `delta` of the best.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub count: usize,
    pub delta: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Unchecked,
    /// A worker has taken it to check.
    Checking,
    Checked(Option<Flaw>),
    /// An earlier search has returned it, so it has been checked. It may lack its basis.
    Carried,
}

pub struct Held {
    pub model: Candidate,
    pub standing: Standing,
}

impl Deref for Held {
    type Target = Candidate;

    fn deref(&self) -> &Candidate {
        &self.model
    }
}

pub struct Incumbents<'a> {
    problem: &'a Problem<'a>,
    wanted: Wanted,
    /// Best first.
    pub models: Vec<Held>,
}

impl<'a> Incumbents<'a> {
    pub fn new(problem: &'a Problem, wanted: Wanted) -> Self {
        Self { problem, wanted, models: Vec::new() }
    }

    /// Of equally good models, the one with fewer columns comes first if there is a penalty, and
    /// then the one with the earlier units.
    fn order(&self, a: &Candidate, b: &Candidate) -> Ordering {
        let width = |model: &Candidate| match self.problem.criterion.is_flat {
            true => 0,
            false => self
                .problem
                .logic
                .units
                .iter()
                .zip(&model.selected)
                .map(|(unit, &taken)| unit.width * usize::from(taken))
                .sum(),
        };
        let cell = |model: &Candidate| (model.value / TIE).round() + 0.0;
        cell(a)
            .total_cmp(&cell(b))
            .then_with(|| width(a).cmp(&width(b)))
            .then_with(|| b.selected.cmp(&a.selected))
    }

    pub fn best(&self) -> Option<Candidate> {
        self.models.first().map(|held| held.model.clone())
    }

    pub fn best_value(&self) -> f64 {
        self.models.first().map_or(f64::INFINITY, |best| best.value)
    }

    /// The largest value that is still wanted.
    pub fn worst_wanted(&self) -> f64 {
        let last = self.models.get(self.wanted.count - 1).map_or(f64::INFINITY, |last| last.value);
        last.min(self.best_value() + self.wanted.delta)
    }

    /// The score beyond which nothing need be searched.
    pub fn cutoff(&self) -> f64 {
        let worst = self.worst_wanted();
        self.problem.criterion.score_of(worst + PRUNING_MARGIN + RELATIVE * worst.abs())
    }

    /// Without a penalty, ties can be too many to visit. This is the score from which a node can
    /// at best tie, with the model that it would have to precede.
    pub fn tie_to_beat(&self) -> Option<(f64, Vec<bool>)> {
        let last =
            self.models.get(self.wanted.count - 1).filter(|_| self.problem.criterion.is_flat)?;
        Some((self.problem.criterion.score_of(last.value - 2.0 * TIE), last.selected.clone()))
    }

    pub fn holds(&self, selected: &[bool]) -> bool {
        self.models.iter().any(|model| model.selected == selected)
    }

    /// Whether it holds that model, with nothing lost to rounding and nothing left to prove.
    pub fn holds_in_full(&self, selected: &[bool]) -> bool {
        self.models.iter().any(|model| {
            model.selected == selected
                && model.estimate.unattained.is_none()
                && !model.is_local
                && model.standing != Standing::Carried
        })
    }

    /// Whether two models of one value have the same span or the same coefficients.
    fn are_one_fit(&self, a: &Candidate, b: &Candidate) -> bool {
        let problem = self.problem;
        let rank =
            |own: &Candidate| own.size - problem.logic.surcharge_where(|unit| own.selected[unit]);
        if !are_level(a, b) || rank(a) != rank(b) {
            return false;
        }
        let agree = |(a, b): (&f64, &f64)| (a - b).abs() <= SAME_FIT * (1.0 + a.abs());
        if !problem.rules.is_empty()
            && a.estimate.coefficients.iter().zip(&b.estimate.coefficients).all(agree)
        {
            return true;
        }
        let both = problem.logic.columns_where(|unit| a.selected[unit] || b.selected[unit]);
        !problem.design.dependent.is_empty()
            && problem.rank(&both, &Monitor::default()) == Ok(rank(a))
    }

    /// Takes `model` if it is wanted and is not a worse form of one that is held.
    pub fn offer(&mut self, model: Candidate) -> bool {
        if model.value.is_nan()
            || model.value == f64::INFINITY
            || model.value > self.worst_wanted() + OPTIMALITY
        {
            return false;
        }
        let twin = self
            .models
            .iter()
            .position(|held| held.selected == model.selected || self.are_one_fit(held, &model));
        match twin {
            Some(twin) if self.order(&self.models[twin], &model).is_le() => {
                let held = &mut self.models[twin].model;
                held.is_local &= model.is_local || held.selected != model.selected;
                return false;
            }
            Some(twin) => drop(self.models.remove(twin)),
            None => {}
        }
        let place = self.models.partition_point(|held| self.order(held, &model).is_lt());
        self.models.insert(place, Held { model, standing: Standing::Unchecked });
        self.drop_unwanted();
        place < self.wanted.count
    }

    /// Begins with the `models` that earlier searches have returned, in any order and with any repeats.
    pub fn carry(&mut self, mut models: Vec<Candidate>) {
        models.sort_by(|a, b| self.order(a, b));
        let mut seen = HashSet::new();
        for model in models {
            let mut level = self.models.iter().rev().take_while(|held| are_level(held, &model));
            if seen.insert(model.selected.clone())
                && !level.any(|held| self.are_one_fit(held, &model))
            {
                self.models.push(Held { model, standing: Standing::Carried });
            }
        }
        self.drop_unwanted();
    }

    fn drop_unwanted(&mut self) {
        let furthest = self.best_value() + self.wanted.delta + TIE;
        let kept = self.models.partition_point(|held| held.value <= furthest);
        self.models.truncate(kept.min(self.wanted.count));
    }
}

fn are_level(a: &Candidate, b: &Candidate) -> bool {
    (a.value - b.value).abs() <= OPTIMALITY + RELATIVE * a.value.abs()
}
