//! The exact search of the models that differ from the best in some units only: a small tree.

use crate::fit::Candidate;
use crate::model::{Choice, Node};
use crate::monitor::{locked, Stopped};
use crate::random::Random;
use crate::relax::{LeastSquares, Newton, Relaxation};
use crate::search::tree::Tree;
use crate::search::Options;
use std::time::Instant;

/// The free units at first and at least. Their number grows by one after a search that has ended,
/// and shrinks by the last of these after one that has not.
pub const FIRST_SIZE: usize = 20;
const LEAST_SIZE: usize = 8;
const SHRINKAGE: usize = 2;

/// A search takes at most the nodes of a usual dive, divided by this.
const DIVE_DIVISOR: u64 = 2;

/// Bytes for the states on its stack.
const STACK_MEMORY: usize = 64 << 20;

/// Searches a neighbourhood of `best`, and adapts its `size`. It frees first the units in which a
/// `rival` differs. Returns the nodes that it took, as a share of a dive.
pub fn search(
    tree: &Tree,
    best: Candidate,
    (size, rival): (&mut usize, Option<&Vec<bool>>),
    deadline: Option<Instant>,
    random: &mut Random,
) -> Result<f64, Stopped> {
    let mut node = Node { knot: best.estimate.knot, ..tree.solver.known.root.clone() };
    let mut units: Vec<usize> = node.free_units().collect();
    random.shuffle(&mut units);
    units.sort_by_key(|&unit| rival.is_none_or(|rival| rival[unit] == best.selected[unit]));
    let (own, others): (Vec<_>, Vec<_>) = units.iter().partition(|&&unit| best.selected[unit]);
    let leaving = own.len().min(*size / 2);
    own.iter().skip(leaving).for_each(|&unit: &usize| node.choices[unit] = Choice::In);
    others.iter().skip(*size - leaving).for_each(|&unit| node.choices[unit] = Choice::Absent);
    // Its bounds and its doubts are not the search's, so it has a tree of its own.
    let options = Options::default();
    let small = Tree::new(tree.solver, &options);
    locked(&small.incumbents).offer(best.clone());
    let ending = match tree.solver.problem.is_least_squares() {
        true => depth_first(&small, &LeastSquares, node, deadline),
        false => depth_first(&small, &Newton, node, deadline),
    };
    let found = locked(&small.incumbents).best();
    if let Some(own) = found.filter(|own| own.selected != best.selected || own.signs != best.signs)
    {
        tree.offer(tree.solver.evaluator(), own)?;
    }
    let (has_ended, work) = ending?;
    *size = LEAST_SIZE.max(if has_ended { units.len().min(*size + 1) } else { *size - SHRINKAGE });
    Ok(work)
}

/// Returns whether the search has ended, and its nodes as a share of a dive.
fn depth_first<R: Relaxation>(
    tree: &Tree,
    relaxation: &R,
    node: Node,
    deadline: Option<Instant>,
) -> Result<(bool, f64), Stopped> {
    let (mut stack, mut view, mut nodes) = (vec![(node, None)], tree.view(), 0);
    while nodes < R::NODES_PER_DIVE / DIVE_DIVISOR
        && deadline.is_none_or(|end| Instant::now() < end)
    {
        let Some((mut node, mut state)) = stack.pop() else { break };
        tree.solver.monitor.check()?;
        tree.refresh(&mut view);
        if node.bound > view.threshold {
            continue;
        }
        nodes += 1;
        if let Some(branch) = tree.process(relaxation, &mut node, &mut state, &view)? {
            let kept = state.as_ref().filter(|own| R::bytes(own) * stack.len() < STACK_MEMORY);
            stack.push((node.split(branch), kept.cloned()));
            stack.push((node, state));
        }
    }
    Ok((stack.is_empty(), nodes as f64 / R::NODES_PER_DIVE as f64))
}
