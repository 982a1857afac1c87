//! A dive: one worker's depth-first search below a node, in which children inherit their parent's state.

use super::queue::Queue;
use super::tree::{Tree, View};
use crate::model::{Branch, Node};
use crate::monitor::{locked, Stopped};
use crate::relax::Relaxation;

/// Bytes for the states on all workers' stacks.
const STACK_MEMORY: usize = 384 << 20;

/// How many times in a dive of the usual length the shared count of nodes is brought up to date.
const COUNTS_PER_DIVE: u64 = 256;

/// How many nodes a dive may take.
#[derive(Clone, Copy)]
pub enum Budget {
    /// For the only worker: it ends after these, and reports its bound at each.
    Alone(u64),
    /// After these, it hands half of its stack back and goes on with half the budget.
    Shared(u64),
}

pub struct Dive<'a, 'p, R: Relaxation> {
    tree: &'a Tree<'p>,
    relaxation: &'a R,
    queue: &'a Queue,
    view: View<'p>,
    stack: Vec<(Node, Option<R::State>)>,
    stacked_bytes: usize,
    budget: Budget,
    /// The nodes since the budget was set, and those that the monitor has yet to count.
    searched: u64,
    uncounted: u64,
}

impl<'a, 'p, R: Relaxation> Dive<'a, 'p, R> {
    pub fn new(
        tree: &'a Tree<'p>,
        relaxation: &'a R,
        queue: &'a Queue,
        node: Node,
        budget: Budget,
    ) -> Self {
        let (view, stack) = (tree.view(), vec![(node, None)]);
        Self {
            tree,
            relaxation,
            queue,
            view,
            stack,
            stacked_bytes: 0,
            budget,
            searched: 0,
            uncounted: 0,
        }
    }

    /// Dives, and leaves what is still open in the queue.
    pub fn run(mut self) {
        while let Some((mut node, mut state)) = self.next_node() {
            match self.process(&mut node, &mut state) {
                Ok(Some(branch)) => self.push_children(node, state, branch),
                Ok(None) => {}
                Err(_) => {
                    self.stack.push((node, None));
                    break;
                }
            }
            self.count_node();
            if !self.keep_to_budget() || self.is_turn_due() && self.tree.lend_time::<R>().is_err() {
                break;
            }
        }
        self.hand_back(self.stack.len());
        self.tree.solver.monitor.count_nodes(self.uncounted);
    }

    fn bytes(state: &Option<R::State>) -> usize {
        state.as_ref().map_or(0, R::bytes)
    }

    /// The deepest node that the latest incumbents leave worth a search.
    fn next_node(&mut self) -> Option<(Node, Option<R::State>)> {
        loop {
            let (node, state) = self.stack.pop()?;
            self.stacked_bytes -= Self::bytes(&state);
            self.tree.refresh(&mut self.view);
            if node.bound > self.view.threshold {
                // Within the gap allowed, it stays open.
                self.queue.add((node.bound <= self.view.cutoff).then_some(node).into_iter());
            } else {
                return Some((node, state));
            }
        }
    }

    fn is_limited(&self) -> bool {
        self.tree.options.node_limit < u64::MAX
    }

    fn process(
        &self,
        node: &mut Node,
        state: &mut Option<R::State>,
    ) -> Result<Option<Branch>, Stopped> {
        let Tree { solver, options, incumbents, .. } = self.tree;
        // Under a limit each node is claimed first. Otherwise the shared count is spared.
        if self.is_limited() {
            solver.monitor.claim_node(options.node_limit);
        }
        solver.monitor.check()?;
        let watched = options.watched.as_ref().map(|watched| (watched, node.clone()));
        let branch = self.tree.process(self.relaxation, node, state, &self.view)?;
        if let Some((watched, before)) = watched {
            watched.assert_not_cut_off(
                solver.problem,
                &before,
                branch.map(|_| &*node),
                &locked(incumbents),
            );
        }
        Ok(branch)
    }

    fn push_children(&mut self, mut node: Node, state: Option<R::State>, branch: Branch) {
        let has_room =
            self.stacked_bytes + 2 * Self::bytes(&state) < STACK_MEMORY / self.tree.options.threads;
        let other = (node.split(branch), if has_room { state.clone() } else { None });
        self.stacked_bytes += Self::bytes(&other.1) + Self::bytes(&state);
        self.stack.extend([other, (node, state)]);
    }

    fn count_node(&mut self) {
        let is_alone = matches!(self.budget, Budget::Alone(_));
        self.searched += 1;
        self.uncounted += u64::from(!self.is_limited());
        if self.uncounted > R::NODES_PER_DIVE / COUNTS_PER_DIVE || is_alone {
            self.tree.solver.monitor.count_nodes(std::mem::take(&mut self.uncounted));
        }
        if is_alone {
            let stacked = self.stack.iter().map(|(node, _)| node.bound);
            self.tree.report(stacked.fold(self.queue.lowest_waiting(), f64::min));
        }
    }

    fn is_turn_due(&self) -> bool {
        self.searched % R::NODES_PER_DIVE.div_ceil(COUNTS_PER_DIVE) == 0
    }

    /// Returns whether the dive goes on.
    fn keep_to_budget(&mut self) -> bool {
        match self.budget {
            Budget::Alone(nodes) => return self.searched < nodes,
            Budget::Shared(nodes) if self.searched >= nodes => {
                self.hand_back(self.stack.len().div_ceil(2));
                (self.searched, self.budget) = (0, Budget::Shared(nodes / 2));
            }
            Budget::Shared(_) if self.stack.len() > 1 && self.queue.is_starved() => {
                self.hand_back(1)
            }
            Budget::Shared(_) => {}
        }
        true
    }

    /// The shallow nodes go back first. The deep ones are not worth starting afresh for.
    fn hand_back(&mut self, count: usize) {
        self.stacked_bytes -=
            self.stack[..count].iter().map(|(_, state)| Self::bytes(state)).sum::<usize>();
        self.queue.add(self.stack.drain(..count).map(|(node, _)| node));
    }
}
