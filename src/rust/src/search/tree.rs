//! The tree. Workers take the open node with the lowest bound and search below it depth first,
//! inheriting each parent's state, then hand back what is left. So the bound rises, and as dives
//! lengthen with the backlog, the open nodes stay few.

use super::incumbents::Incumbents;
use super::queue::Queue;
use super::trim::trimmed;
use super::{Options, Solver};
use crate::fit::{Candidate, Evaluator};
use crate::model::Node;
use crate::monitor::{locked, Stopped};
use crate::relax::{Context, Relaxation};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::Mutex;

/// Bytes for the open nodes, and for the states on all workers' stacks.
const QUEUE_MEMORY: usize = 64 << 20;
const STACK_MEMORY: usize = 384 << 20;

pub struct Tree<'a> {
    pub solver: &'a Solver<'a>,
    pub options: &'a Options,
    pub incumbents: Mutex<Incumbents<'a>>,
    /// Counts the changes to the incumbents, so that workers notice one without a lock.
    revision: AtomicU64,
    /// The models that could not be fitted, or whose value no coefficients in doubles attain.
    pub unresolved: Mutex<Vec<Node>>,
    /// The count of nodes at which local search runs again.
    next_walk: AtomicU64,
}

/// A worker's copy of what the incumbents imply.
pub struct View<'a> {
    pub context: Context<'a>,
    revision: u64,
    pub cutoff: f64,
    /// Nodes above this cannot improve on the incumbents by more than the gap allowed.
    threshold: f64,
    pub tie_to_beat: Option<(f64, Vec<bool>)>,
}

/// The next count of nodes at which local search runs. The counts are fixed, so that a search in
/// slices walks as often as an unbroken one.
fn next_walk<R: Relaxation>(nodes: u64) -> u64 {
    let mut due = R::NODES_PER_DIVE.div_ceil(64);
    while due <= nodes {
        due *= 3;
    }
    due
}

impl<'a> Tree<'a> {
    pub fn new(solver: &'a Solver<'a>, options: &'a Options) -> Self {
        Self {
            solver,
            options,
            incumbents: Mutex::new(Incumbents::new(solver.problem, options.wanted)),
            revision: AtomicU64::new(0),
            unresolved: Mutex::default(),
            next_walk: AtomicU64::new(0),
        }
    }

    /// Whether only the best model is wanted, with no penalty. Then no unit is worth leaving out.
    pub fn takes_all_it_can(&self) -> bool {
        self.solver.problem.criterion.is_flat && self.options.wanted.count == 1
    }

    /// Returns whether the model was taken.
    pub fn offer(&self, evaluator: Evaluator, model: Candidate) -> Result<bool, Stopped> {
        // Such a search orders ties by the units that they take, so it trims only its winner.
        let model = if self.takes_all_it_can() { model } else { trimmed(evaluator, model)? };
        let criterion = &self.solver.problem.criterion;
        let is_perfect = criterion.is_perfect(model.estimate.loss) && !criterion.is_flat;
        let is_taken = locked(&self.incumbents).offer(model);
        if is_taken && is_perfect {
            self.solver.monitor.stop(Stopped::PerfectFit);
        }
        if is_taken {
            self.revision.fetch_add(1, Relaxed);
        }
        Ok(is_taken)
    }

    fn view(&self) -> View<'a> {
        let (solver, incumbents) = (self.solver, locked(&self.incumbents));
        let (criterion, cutoff) = (&solver.problem.criterion, incumbents.cutoff());
        let limits = criterion.loss_limits(cutoff);
        View {
            context: Context {
                problem: solver.problem,
                aliases: &solver.known.aliases,
                evaluator: solver.evaluator(),
                limits,
            },
            revision: self.revision.load(Relaxed),
            cutoff,
            threshold: self.threshold(&incumbents),
            tie_to_beat: incumbents.tie_to_beat(),
        }
    }

    fn threshold(&self, incumbents: &Incumbents) -> f64 {
        match self.options.gap {
            Some(gap) => self.solver.problem.criterion.score_of(incumbents.worst_wanted() - gap),
            None => incumbents.cutoff(),
        }
    }

    /// Searches below `nodes` until it is done or stopped, and returns the nodes still open.
    pub fn search<R: Relaxation>(&self, relaxation: &R, nodes: Vec<Node>) -> Vec<Node> {
        let queue = Queue::new(nodes);
        self.next_walk.store(next_walk::<R>(self.solver.monitor.nodes()), Relaxed);
        // Most searches end within a few nodes, and never need a second thread.
        self.dive_from(relaxation, &queue, Some(R::NODES_PER_DIVE / 64));
        let threshold = self.threshold(&locked(&self.incumbents));
        if queue.lowest_bound() <= threshold && self.solver.monitor.check().is_ok() {
            let work = || while self.dive_from(relaxation, &queue, None) {};
            match self.options.threads {
                1 => work(),
                threads => self.options.on_threads(|| {
                    rayon::scope(|scope| (0..threads).for_each(|_| scope.spawn(|_| work())))
                }),
            }
        }
        let cutoff = locked(&self.incumbents).cutoff();
        queue.into_nodes().into_iter().filter(|node| node.bound <= cutoff).collect()
    }

    /// Takes one node from the queue and dives, for `trial` nodes if this is the only worker.
    /// False if there was none to take.
    fn dive_from<R: Relaxation>(&self, relaxation: &R, queue: &Queue, trial: Option<u64>) -> bool {
        let (monitor, problem) = (self.solver.monitor, self.solver.problem);
        let Some((node, dive)) = queue.take(|| self.threshold(&locked(&self.incumbents)), monitor)
        else {
            return false;
        };
        let capacity = QUEUE_MEMORY / (128 + node.choices.len() + node.signs.len());
        let mut budget = match trial {
            Some(nodes) => nodes,
            None if dive.backlog >= capacity => u64::MAX,
            None => {
                (monitor.nodes() / 16).clamp(R::NODES_PER_DIVE / 8, R::NODES_PER_DIVE)
                    * (1 + 64 * dive.backlog / capacity) as u64
            }
        };
        let is_limited = self.options.node_limit < u64::MAX;
        let mut stack: Vec<(Node, Option<R::State>)> = vec![(node, None)];
        let (mut view, mut searched, mut uncounted, mut stacked_bytes) = (self.view(), 0, 0, 0);
        let bytes = |state: &Option<R::State>| state.as_ref().map_or(0, R::bytes);
        while let Some((mut node, mut state)) = stack.pop() {
            stacked_bytes -= bytes(&state);
            if view.revision != self.revision.load(Relaxed) {
                view = self.view();
            }
            if node.bound > view.threshold {
                if node.bound <= view.cutoff {
                    queue.add([node].into_iter());
                }
                continue;
            }
            // Under a limit each node is claimed first. Otherwise the shared count is spared.
            if is_limited {
                monitor.claim_node(self.options.node_limit);
            }
            let before = self.options.watched.as_ref().map(|_| node.clone());
            let Ok(branch) = monitor
                .check()
                .and_then(|()| self.process(relaxation, &mut node, &mut state, &view))
            else {
                stack.push((node, None));
                break;
            };
            if let (Some(watched), Some(before)) = (&self.options.watched, before) {
                watched.assert_not_cut_off(
                    problem,
                    &before,
                    branch.map(|_| &node),
                    &locked(&self.incumbents),
                );
            }
            if let Some(branch) = branch {
                let has_room =
                    stacked_bytes + 2 * bytes(&state) < STACK_MEMORY / self.options.threads;
                let other = (node.split(branch), if has_room { state.clone() } else { None });
                stacked_bytes += bytes(&other.1) + bytes(&state);
                stack.extend([other, (node, state)]);
            }
            (searched, uncounted) = (searched + 1, uncounted + u64::from(!is_limited));
            if uncounted > R::NODES_PER_DIVE / 256 || trial.is_some() {
                monitor.count_nodes(std::mem::take(&mut uncounted));
            }
            if trial.is_some() {
                let stacked = stack.iter().map(|(node, _)| node.bound);
                self.report(stacked.fold(queue.lowest_waiting(), f64::min));
            }
            // The shallow nodes go back. The deep ones are not worth starting afresh for.
            let handed = match (searched >= budget, trial) {
                (true, Some(_)) => break,
                (true, None) => stack.len().div_ceil(2),
                (false, _) => usize::from(stack.len() > 1 && queue.is_starved()),
            };
            if handed > 0 {
                stacked_bytes -=
                    stack[..handed].iter().map(|(_, state)| bytes(state)).sum::<usize>();
                queue.add(stack.drain(..handed).map(|(node, _)| node));
                if searched >= budget {
                    (searched, budget) = (0, budget / 2);
                }
            }
        }
        queue.add(stack.into_iter().map(|(node, _)| node));
        let nodes = monitor.count_nodes(uncounted);
        drop(dive);
        self.report(queue.lowest_bound());
        let due = self.next_walk.load(Relaxed);
        if nodes >= due
            && self.next_walk.compare_exchange(due, next_walk::<R>(nodes), Relaxed, Relaxed).is_ok()
        {
            // That keeps local search to a few per cent of the work.
            let moves =
                (nodes as f64 * (4096.0 / R::NODES_PER_DIVE as f64).min(2.0)).min(2e6) as usize;
            return self.walk(moves, nodes).is_ok();
        }
        true
    }

    pub fn report(&self, lowest_score: f64) {
        let objective = locked(&self.incumbents).best_value();
        let bound = self.solver.problem.criterion.value(lowest_score).min(objective);
        self.solver.monitor.report(objective, bound);
    }
}
