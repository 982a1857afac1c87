//! What a node's models can add to its forced columns, and the losses at which that matters.

use crate::model::{Choice, Node, Problem};
use crate::monitor::Stopped;
use crate::relax::Context;
use crate::tolerance::TRUSTED_CONDITION;

/// The counts from which the work of a screen is estimated.
#[derive(Clone, Copy)]
pub struct Extent {
    pub forced: usize,
    pub free: usize,
    /// How many free columns a model can take, if the forced ones are independent.
    pub room: usize,
    /// Whether it is the limit on the width that leaves no more.
    pub is_capped: bool,
}

impl Extent {
    pub fn of(node: &Node, problem: &Problem) -> Self {
        let (mut forced, mut free, mut width, mut surcharge) = (0, 0, 0, 0);
        for (unit, &choice) in problem.logic.units.iter().zip(&node.choices) {
            let is_in = usize::from(choice == Choice::In);
            forced += is_in * unit.columns.len();
            width += is_in * unit.width;
            surcharge += is_in * unit.surcharge;
            free += usize::from(choice == Choice::Free) * unit.columns.len();
        }
        let by_size = node.sizes.1.saturating_sub(forced + surcharge);
        let by_width = problem.logic.max_width.saturating_sub(width);
        Self { forced, free, room: by_size.min(by_width).min(free), is_capped: by_width <= by_size }
    }
}

/// The number of ways to choose `count` of `all`.
pub fn choose(all: usize, count: usize) -> f64 {
    (0..count.min(all)).map(|i| (all - i) as f64 / (i + 1) as f64).product()
}

/// Each model of the node has the span of `basis` and some independent free columns. Its size
/// counts each of those, so no more than [`Room::columns`] need be tried together.
pub struct Room<'a> {
    problem: &'a Problem<'a>,
    /// The independent forced columns.
    pub basis: Vec<usize>,
    /// What the limits on the size and on the width leave.
    size: usize,
    width: usize,
    /// For each number of columns added, the largest loss that can matter with that many or more.
    limits: Vec<f64>,
}

impl<'a> Room<'a> {
    /// `None` if doubles cannot be trusted with the node's columns, or it has no model.
    pub fn of(node: &Node, context: &Context<'a>) -> Result<Option<Self>, Stopped> {
        let Problem { design, logic, .. } = context.problem;
        let is_forced = |unit: usize| node.choices[unit] == Choice::In;
        let mut basis = logic.columns_where(is_forced);
        if !design.is_regular() {
            let qr = design.factorise(&basis, &[], context.evaluator.monitor)?;
            let live = logic.columns_where(|unit| node.choices[unit].is_live());
            if design.condition_of(&basis, &qr) > TRUSTED_CONDITION || design.any_cancelled(&live) {
                return Ok(None);
            }
            basis = qr.pivots.iter().map(|&position| basis[position]).collect();
        }
        let forced = basis.len() + logic.surcharge_where(is_forced);
        let Some((size, width)) = node.sizes.1.checked_sub(forced).zip(logic.room(&node.choices))
        else {
            return Ok(None);
        };
        let limit = |added: usize| {
            let sizes = (forced + added).max(node.sizes.0)..=node.sizes.1;
            sizes.map(|size| context.limits[size]).fold(f64::NEG_INFINITY, f64::max)
        };
        let free = node.free_units().map(|unit| logic.units[unit].columns.len()).sum();
        let mut limits: Vec<f64> = (0..=size.min(width).min(free)).map(limit).collect();
        // A better model may have been found since the node's sizes were narrowed.
        limits.truncate(limits.partition_point(|&limit| limit > f64::NEG_INFINITY).max(1));
        Ok(Some(Self { problem: context.problem, basis, size, width, limits }))
    }

    pub fn columns(&self) -> usize {
        self.limits.len() - 1
    }

    pub fn limit(&self, added: usize) -> f64 {
        self.limits.get(added).copied().unwrap_or(f64::NEG_INFINITY)
    }

    /// False if no model of `node` has all of `units`, which are free and distinct.
    pub fn admits(&self, node: &Node, units: impl Iterator<Item = usize> + Clone) -> bool {
        let Problem { design, logic, .. } = self.problem;
        let (mut size, mut width) = (0, 0);
        for unit in units.clone().map(|unit| &logic.units[unit]) {
            size += unit.surcharge + usize::from(design.dependent.is_empty()) * unit.columns.len();
            width += unit.width;
        }
        if size > self.size || width > self.width {
            return false;
        }
        logic.rows.is_empty() || {
            let mut choices = node.choices.clone();
            units.for_each(|unit| choices[unit] = Choice::In);
            logic.propagate(&mut choices)
        }
    }
}
