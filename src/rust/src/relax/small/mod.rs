//! Nodes with room for only a few more columns, of which the largest model says little. A screen
//! works upward from the forced columns instead. It only rules models out, and ignores constraints
//! on the coefficients. What survives is branched on, and so ends in ordinary leaves.

mod forecast;
mod groups;
mod room;
mod subsets;
mod trial;
mod unions;

use super::{Context, Relaxation, Verdict};
use crate::model::{Branch, Node, Problem};
use crate::monitor::Stopped;
use room::{Extent, Room};

/// No node with room for more columns than this is screened.
const MOST_ROOM: usize = 10;

/// A screen of least squares may take so many nanoseconds for the cube of the free columns, by
/// which the work of the usual bound grows: before that bound is tried, and after. The second
/// doubles with each parameter by which the bound falls short, up to a limit.
const EARLY_WORK: f64 = 0.3;
const LATE_WORK: f64 = 1.0;
const FARTHEST: f64 = 10.0;

/// With more free columns than this, local search can take longer than the screens.
const MANY_COLUMNS: usize = 100;

/// Unions are tried if there are so many free columns for each that a model can take.
const FREE_PER_ROOM: usize = 4;

/// The work of unions grows about this much with each column that models can have. Where the usual
/// bound is tight it needs far less, so it is tried for about as long first.
const GROWTH_PER_COLUMN: u64 = 4;

/// That bound is loose if the full model's loss is below this share of the limit. Models of so
/// many columns then get unions at once.
const LOOSE_SHARE: f64 = 0.7;
const HEAD_START: usize = 5;

/// Unions are for models that add no more columns than this: under a limit on the width, and where
/// only the penalty limits the size.
const MOST_CAPPED: usize = 7;
const MOST_PENALISED: usize = 4;

/// What a screen leaves of a node.
enum Finding {
    Nothing,
    /// The forced model, and the units that are still free.
    Fewer,
    /// A set that has this unit, and perhaps many more.
    Survivor(usize),
    /// Too much work for one node, which is best split on this unit.
    TooLong(usize),
    /// The screen does not apply.
    Unknown,
}

/// Examines a node by a screen, by `relaxation`, or by both, as their costs suggest.
pub fn examine<R: Relaxation>(
    relaxation: &R,
    node: &mut Node,
    state: &mut Option<R::State>,
    root: &Node,
    context: &Context,
) -> Result<Verdict, Stopped> {
    let problem = context.problem;
    let comes_first = small_extent(node, problem).is_some_and(|extent| {
        is_wide(extent, problem) || problem.is_quadratic() && is_within(extent, EARLY_WORK)
    });
    if comes_first {
        if let Some(verdict) = screen(node, context)? {
            return Ok(verdict);
        }
    }
    let verdict = relaxation.examine(node, state, context)?;
    let is_due = !comes_first
        && !problem.is_quadratic()
        && matches!(verdict, Verdict::Branch(Branch::Unit { .. }))
        && small_extent(node, problem).is_some_and(|own| suits_unions(own, node, root, context));
    Ok(if is_due { screen(node, context)?.unwrap_or(verdict) } else { verdict })
}

/// Screens a node of least squares whose bound is `distance` parameters short of pruning it, if
/// that looks quicker than branching.
pub(super) fn before_branching(
    node: &mut Node,
    context: &Context,
    distance: f64,
) -> Result<Option<Verdict>, Stopped> {
    let is_quicker = |extent: Extent| is_within(extent, LATE_WORK * distance.min(FARTHEST).exp2());
    if small_extent(node, context.problem).is_some_and(is_quicker) {
        return screen(node, context);
    }
    Ok(None)
}

/// Whether screens settle `root` in less time than local search would take to propose a model.
pub fn is_quick(root: &Node, problem: &Problem) -> bool {
    let is_cheap = |extent: Extent| extent.free > MANY_COLUMNS && is_within(extent, EARLY_WORK);
    problem.is_least_squares() && small_extent(root, problem).is_some_and(is_cheap)
}

/// Whether `root` has only small models. Screens end its search without raising its bound first.
pub fn has_few_columns(root: &Node, problem: &Problem) -> bool {
    small_extent(root, problem).is_some_and(|extent| extent.room <= HEAD_START)
}

fn small_extent(node: &Node, problem: &Problem) -> Option<Extent> {
    (node.sizes.1.saturating_sub(node.sizes.0) <= MOST_ROOM || problem.logic.is_capped)
        .then(|| Extent::of(node, problem))
        .filter(|extent| extent.free > 0 && extent.room <= MOST_ROOM)
}

/// Whether the node's largest model has a column for each row, and so bounds nothing.
fn is_wide(extent: Extent, problem: &Problem) -> bool {
    extent.forced + extent.free >= problem.spec.y.len()
}

fn is_within(extent: Extent, work_per_cube: f64) -> bool {
    subsets::work(extent) <= work_per_cube * (extent.free as f64).powi(3)
}

fn suits_unions(extent: Extent, node: &Node, root: &Node, context: &Context) -> bool {
    let (problem, size) = (context.problem, node.sizes.1);
    let added = (extent.forced + extent.room).saturating_sub(Extent::of(root, problem).forced);
    let is_loose = problem.criterion.loss_limit(root.bound, 0) < LOOSE_SHARE * context.limits[size];
    let earned = context.evaluator.monitor.nodes().max(1).ilog(GROWTH_PER_COLUMN) as usize;
    extent.free >= FREE_PER_ROOM * extent.room
        && extent.free >= extent.forced
        && added <= earned + if is_loose { HEAD_START } else { 0 }
        && added <= if extent.is_capped { MOST_CAPPED } else { MOST_PENALISED }
}

/// `None` leaves the node as it was, to the usual bound.
fn screen(node: &mut Node, context: &Context) -> Result<Option<Verdict>, Stopped> {
    let problem = context.problem;
    let Some(room) = Room::of(node, context)? else { return Ok(None) };
    let before = Extent::of(node, problem);
    let finding = match problem.is_quadratic() {
        true => subsets::screen(node, &room, context)?,
        false => unions::screen(node, &room, context)?,
    };
    // Constraints on the coefficients may rule out what survives, and the usual bound knows them.
    let is_best_informed = problem.rules.is_empty() || is_wide(before, problem);
    let branch_on = |unit: usize| Some(Verdict::Branch(Branch::Unit { unit, in_first: true }));
    Ok(match finding {
        Finding::Nothing => Some(Verdict::Pruned),
        Finding::TooLong(unit) => branch_on(unit),
        Finding::Survivor(unit) if is_best_informed => branch_on(unit),
        _ => (Extent::of(node, problem).free < before.free).then_some(Verdict::Tightened),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::{Candidate, Evaluator, Expansion};
    use crate::model::{Choice, Spec};
    use crate::relax::testing::{constrain, on_random_nodes, Case, Family};

    /// Screens the node and all that it is split into. Returns whether any model is ruled out.
    fn assert_keeps(case: &Case) -> bool {
        if case.cutoff == f64::INFINITY {
            return false;
        }
        let Context { problem, aliases, evaluator, .. } = case.context;
        let zeros = vec![0.0; problem.design.columns()];
        let gram = Expansion::at(problem, &zeros, None, evaluator.monitor).unwrap();
        let centre = problem.is_quadratic().then_some(&gram);
        let limits = case.context.limits.clone();
        let context =
            Context { problem, aliases, evaluator: Evaluator { centre, ..evaluator }, limits };
        let (mut open, mut left) = (vec![case.node.clone()], Vec::new());
        while let Some(mut node) = open.pop() {
            match if node.is_decided() { None } else { screen(&mut node, &context).unwrap() } {
                Some(Verdict::Pruned) => {}
                Some(Verdict::Branch(branch)) => open.extend([node.split(branch), node]),
                _ => left.push(node),
            }
        }
        let is_left = |model: &Candidate| {
            let agrees = |(&choice, &taken): (&Choice, &bool)| {
                choice == Choice::Free || (choice == Choice::In) == taken
            };
            left.iter().any(|node| node.choices.iter().zip(&model.selected).all(agrees))
        };
        let lost: Vec<_> = case.models.iter().filter(|model| !is_left(model)).collect();
        for model in &lost {
            assert!(problem.criterion.score_of(model.value) > case.cutoff, "{model:?} is lost");
        }
        !lost.is_empty()
    }

    /// On nodes with and without dependent columns, constraints, and limits on the width or size.
    pub fn assert_screen_keeps(families: &[Family], count: u64) {
        let edit = |spec: &mut Spec, seed: u64| {
            let most = 2 + seed as usize / 3 % 4;
            match seed % 3 {
                0 => spec.criterion.penalty[most + 2..].fill(f64::INFINITY),
                _ => spec.max_columns = most,
            }
            if seed % 7 < 3 {
                constrain(spec, seed, seed % 7 == 0);
            }
        };
        for is_dependent in [false, true] {
            on_random_nodes((families, count), is_dependent, edit, assert_keeps);
        }
    }
}
