//! For inference after the selection: where on a line of responses the selected model stays the best.
//!
//! The response moves by `t` along a unit vector in the selected model's span, so that model's loss
//! stays as it is. A rival's is a parabola in `t`, and wins on one interval or none. A tree finds
//! them all. It leaves a node once the node's bound wins only where some rival is known to.

mod bound;
mod intervals;
mod largest;

pub use intervals::Intervals;

use crate::fit::{Evaluator, NoFit};
use crate::kernels::axpy;
use crate::linalg::Scalar;
use crate::model::{Choice, Problem};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{TIE, UNMOVED_RIVAL};
use bound::{Bound, Sizes};
use intervals::Parabola;
use largest::Largest;

/// A rival that a quadratic puts within this many units of the selected model is fitted exactly.
const NEAR_RIVAL: f64 = 4.0;

/// A node that waits keeps the factors of its largest model, if that has up to so many free columns.
const MOST_KEPT_COLUMNS: usize = 200;

pub struct Selection<'a> {
    /// Least squares, with no constraint on the coefficients.
    problem: &'a Problem<'a>,
    /// If that stands for another likelihood: its evaluator, and the selected model's value there.
    exact: Option<(Evaluator<'a>, f64)>,
    selected: Vec<bool>,
    /// For each size, the loss below which a rival wins.
    limits: Vec<f64>,
    /// The loss that a unit of the criterion is worth.
    unit: f64,
    monitor: &'a Monitor,
}

struct Node {
    choices: Vec<Choice>,
    largest: Option<Largest>,
    /// Where its models may still win, and where its bound was lowest.
    within: Intervals,
    lowest: f64,
}

impl<'a> Selection<'a> {
    /// `selected` has a flag for each unit.
    pub fn new(
        problem: &'a Problem<'a>,
        exact: Option<Evaluator<'a>>,
        selected: Vec<bool>,
        monitor: &'a Monitor,
    ) -> Result<Self, NoFit> {
        let value =
            |own: Evaluator<'a>| own.evaluate(&selected, &[]).map(|model| (own, model.value));
        let exact = exact.map(value).transpose()?;
        let columns = problem.logic.columns_where(|unit| selected[unit]);
        let (qr, criterion) =
            (problem.design.factorise(&columns, &[], monitor)?, &problem.criterion);
        let loss = qr.residual(columns.len());
        let limits = criterion.loss_limits(criterion.score(loss, qr.rank()));
        Ok(Self { problem, exact, selected, limits, unit: criterion.loss_per_unit(loss), monitor })
    }

    /// The multiples of a `direction` of the caller's coefficients by which the response can move.
    pub fn stays_best(&self, direction: &[f64]) -> Result<Intervals, Stopped> {
        let (problem, design) = (self.problem, &self.problem.design);
        let all: Vec<usize> = (0..design.columns()).collect();
        let [moved, origin] = [direction, &vec![0.0; direction.len()]]
            .map(|own| problem.wide_from_data_scale(&all, own));
        let mut line = vec![0.0; design.unit_column(0).len()];
        all.iter().for_each(|&j| {
            axpy(&mut line, (moved[j] - origin[j]).rounded(), design.unit_column(j))
        });
        let length = f64::length(&line);
        line.iter_mut().for_each(|x| *x /= length);
        // The response is at unit length too, so every rival that moves wins within this.
        let farthest = 4.0 / UNMOVED_RIVAL;
        let mut kept = Intervals::between(-farthest, farthest);
        for unit in problem.root().free_units().filter(|&unit| self.selected[unit]) {
            let mut rival = self.selected.clone();
            rival[unit] = false;
            if problem.logic.allows(&rival) {
                self.remove_rival(&rival, &line, &mut kept)?;
            }
        }
        let root = Node {
            choices: problem.root().choices,
            largest: None,
            within: kept.clone(),
            lowest: 0.0,
        };
        let mut open = vec![root];
        while let Some(node) = open.pop() {
            self.monitor.check()?;
            self.monitor.count_nodes(1);
            self.process(node, &line, &mut kept, &mut open)?;
        }
        Ok(kept.mapped(|t| if t.abs() == farthest { t * f64::INFINITY } else { t / length }))
    }

    fn process(
        &self,
        mut node: Node,
        line: &[f64],
        kept: &mut Intervals,
        open: &mut Vec<Node>,
    ) -> Result<(), Stopped> {
        let (logic, choices) = (&self.problem.logic, &mut node.choices);
        node.within = node.within.shared_with(kept);
        let unit = loop {
            let holds = |(&choice, &taken): (&Choice, &bool)| choice == Choice::In || !taken;
            // A model that has the selected one loses by as much wherever the response is.
            if !logic.propagate(choices) || choices.iter().zip(&self.selected).all(holds) {
                return Ok(());
            }
            let largest = match node.largest.take().and_then(|own| own.following(choices, logic)) {
                Some(largest) => node.largest.insert(largest),
                None => {
                    node.largest.insert(Largest::new(self.problem, choices, line, self.monitor)?)
                }
            };
            let Some(sizes) = Sizes::new(largest, choices, logic, &self.limits) else {
                return Ok(());
            };
            let bound = Bound::new(largest, logic, sizes, node.lowest, self.unit);
            let Some((within, lowest, slack)) = bound.wins_within(&node.within) else {
                return Ok(());
            };
            (node.within, node.lowest) = (within, lowest);
            if !bound.decide(choices, &node.within, slack) {
                break largest.unpriced.first().copied().or(bound.dearest_unit(lowest));
            }
        };
        let Some(unit) = unit else {
            let rival: Vec<bool> = choices.iter().map(|&choice| choice == Choice::In).collect();
            return self.remove_rival(&rival, line, kept);
        };
        // The rivals that are most like the selected model come first, as they win most.
        let [first, second] = if self.selected[unit] {
            [Choice::In, Choice::Absent]
        } else {
            [Choice::Absent, Choice::In]
        };
        choices[unit] = second;
        let largest =
            node.largest.as_ref().filter(|own| own.columns.len() <= MOST_KEPT_COLUMNS).cloned();
        open.push(Node {
            choices: choices.clone(),
            largest,
            within: node.within.clone(),
            lowest: node.lowest,
        });
        choices[unit] = first;
        open.push(node);
        Ok(())
    }

    fn remove_rival(
        &self,
        rival: &[bool],
        line: &[f64],
        kept: &mut Intervals,
    ) -> Result<(), Stopped> {
        let choices: Vec<Choice> =
            rival.iter().map(|&taken| if taken { Choice::In } else { Choice::Absent }).collect();
        let own = Largest::new(self.problem, &choices, line, self.monitor)?;
        let mut margin = own.loss.plus(Parabola::constant(-self.limits[own.forced]));
        if margin.curvature <= UNMOVED_RIVAL.powi(2) {
            return Ok(());
        }
        if let Some((evaluator, value)) =
            self.exact.filter(|_| margin.value < NEAR_RIVAL * self.unit)
        {
            match evaluator.evaluate(rival, &[]) {
                Ok(model) => margin.value = (model.value - value) * self.unit,
                Err(NoFit::Stopped(reason)) => return Err(reason),
                Err(_) => {}
            }
        }
        // The search may take either of two models that tie, as near copies do. So such a rival must
        // win by more than that before it would have been selected.
        let tie = TIE * self.unit;
        if margin.value < tie {
            margin.value = margin.value.max(0.0) + tie;
        }
        margin.below_zero().into_iter().for_each(|wins| kept.remove(wins));
        Ok(())
    }
}
