//! The tree. Workers take the open node with the lowest bound and search below it depth first,
//! inheriting each parent's state, then hand back what is left. So the bound rises, and as dives
//! lengthen with the backlog, the open nodes stay few.

use super::best_signs::with_best_signs;
use super::dive::{Budget, Dive};
use super::heuristics::Heuristics;
use super::incumbents::{Incumbents, Standing};
use super::moments::Moments;
use super::outcome::with_claim;
use super::queue::Queue;
use super::trim::trimmed;
use super::{Options, Solver};
use crate::fit::{Candidate, Evaluator};
use crate::model::{Node, Sign};
use crate::monitor::{locked, Stopped};
use crate::relax::{Context, Relaxation};
use crate::tolerance::OPTIMALITY;
use crate::verify::verify;
use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

/// Bytes for the open nodes, and what one takes besides its choices and signs.
const QUEUE_MEMORY: usize = 64 << 20;
const NODE_BYTES: usize = 152;

/// The first dive, before any thread is started, is the usual one divided by this.
const FIRST_DIVE_DIVISOR: u64 = 64;

/// A later dive is the nodes so far divided by the first of these, and at least the usual one
/// divided by the second. So the bound rises early.
const YOUNG_DIVE_DIVISORS: [u64; 2] = [16, 8];

/// With a full queue, dives are this many times as long.
const BACKLOG_STRETCH: usize = 64;

/// No limit can cut short the check of a model that is returned, so only this many wait for the end.
const MOST_UNCHECKED: usize = 8;

pub struct Tree<'a> {
    pub solver: &'a Solver<'a>,
    pub options: &'a Options,
    pub incumbents: Mutex<Incumbents<'a>>,
    /// Counts the changes to the incumbents, so that workers notice one without a lock.
    revision: AtomicU64,
    /// The models that could not be fitted, or whose value no coefficients in doubles attain.
    pub unresolved: Mutex<Vec<Node>>,
    /// The models that are above the cutoff at every theta. Each knot would meet them again.
    pub refuted: Mutex<HashSet<(Vec<bool>, Vec<Sign>)>>,
    moments: OnceLock<Option<Moments<'a>>>,
    /// One worker at a time takes their turns.
    heuristics: Mutex<Option<Heuristics<'a>>>,
}

/// A worker's copy of what the incumbents imply.
pub struct View<'a> {
    pub context: Context<'a>,
    revision: u64,
    pub cutoff: f64,
    /// Nodes above this cannot improve on the incumbents by more than the gap allowed.
    pub threshold: f64,
    pub tie_to_beat: Option<(f64, Vec<bool>)>,
}

impl<'a> Tree<'a> {
    pub fn new(solver: &'a Solver<'a>, options: &'a Options) -> Self {
        Self {
            solver,
            options,
            incumbents: Mutex::new(Incumbents::new(solver.problem, options.wanted)),
            revision: AtomicU64::new(0),
            unresolved: Mutex::default(),
            refuted: Mutex::default(),
            moments: OnceLock::new(),
            heuristics: Mutex::default(),
        }
    }

    /// Whether only the best model is wanted, with no penalty. Then no unit is worth leaving out.
    pub fn takes_all_it_can(&self) -> bool {
        self.solver.problem.criterion.is_flat && self.options.wanted.count == 1
    }

    /// Returns whether the model was taken.
    pub fn offer(&self, evaluator: Evaluator, model: Candidate) -> Result<bool, Stopped> {
        // Such a search orders ties by the units that they take, so it trims only its winner.
        let mut model = if self.takes_all_it_can() { model } else { trimmed(evaluator, model)? };
        let is_listed = self.options.wanted.count > 1
            && !model.signs.is_empty()
            && model.value <= locked(&self.incumbents).worst_wanted() + OPTIMALITY;
        if is_listed {
            model = trimmed(evaluator, with_best_signs(evaluator, model)?)?;
        }
        let (criterion, value) = (&self.solver.problem.criterion, model.value);
        let is_perfect =
            self.solver.problem.is_perfect(model.estimate.loss, &model.estimate.reported)
                && (!criterion.is_flat || self.solver.problem.spec.stacked().is_some());
        let is_taken = locked(&self.incumbents).offer(model);
        if is_taken && is_perfect {
            self.solver.monitor.stop(Stopped::PerfectFit);
        }
        if is_taken {
            self.revision.fetch_add(1, Relaxed);
            self.solver.monitor.report_model(value);
            self.check_if_due();
        }
        Ok(is_taken)
    }

    /// Checks the best of too many unchecked models, which is the likeliest to be returned.
    fn check_if_due(&self) {
        let (model, problem) = {
            let mut incumbents = locked(&self.incumbents);
            let mut unchecked =
                incumbents.models.iter_mut().filter(|held| held.standing == Standing::Unchecked);
            let (Some(held), Some(_)) = (unchecked.next(), unchecked.nth(MOST_UNCHECKED - 1))
            else {
                return;
            };
            held.standing = Standing::Checking;
            (held.model.clone(), self.solver.problem)
        };
        let moments = self.moments.get_or_init(|| Moments::new(&problem.spec));
        let flaw = with_claim(problem, &model, |claim| match moments {
            Some(moments) if moments.confirms(claim) => None,
            _ => verify(&problem.spec, claim).1,
        });
        let mut incumbents = locked(&self.incumbents);
        let is_same = |own: &Candidate| own.selected == model.selected && own.value == model.value;
        if let Some(held) = incumbents.models.iter_mut().find(|held| is_same(held)) {
            held.standing = Standing::Checked(flaw);
        }
    }

    pub fn view(&self) -> View<'a> {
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

    /// Brings `view` up to date, if the incumbents have changed.
    pub fn refresh(&self, view: &mut View<'a>) {
        if view.revision != self.revision.load(Relaxed) {
            *view = self.view();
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
        let mut heuristics = Heuristics::new(self);
        // The dive sees a stop for itself.
        _ = heuristics.go_first(self);
        *locked(&self.heuristics) = Some(heuristics);
        // Most searches end within a few nodes, and never need a second thread.
        self.dive_from(relaxation, &queue, true);
        let threshold = self.threshold(&locked(&self.incumbents));
        if queue.lowest_bound() <= threshold && self.solver.monitor.check().is_ok() {
            let work = || while self.dive_from(relaxation, &queue, false) {};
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

    /// Takes one node from the queue and dives. False if there was none to take, or after a stop.
    fn dive_from<R: Relaxation>(&self, relaxation: &R, queue: &Queue, is_first: bool) -> bool {
        let threshold = || self.threshold(&locked(&self.incumbents));
        let Some((node, lease)) = queue.take(threshold, self.solver.monitor) else { return false };
        let budget = match is_first {
            true => Budget::Alone(R::NODES_PER_DIVE / FIRST_DIVE_DIVISOR),
            false => Budget::Shared(self.dive_length::<R>(&node, lease.backlog)),
        };
        Dive::new(self, relaxation, queue, node, budget).run();
        drop(lease);
        self.report(queue.lowest_bound());
        true
    }

    /// The nodes for a dive from `node`, with a `backlog` of others waiting.
    fn dive_length<R: Relaxation>(&self, node: &Node, backlog: usize) -> u64 {
        let capacity = QUEUE_MEMORY / (NODE_BYTES + node.choices.len() + node.signs.len());
        if backlog >= capacity {
            return u64::MAX;
        }
        let [of_all, of_usual] = YOUNG_DIVE_DIVISORS;
        (self.solver.monitor.nodes() / of_all)
            .clamp(R::NODES_PER_DIVE / of_usual, R::NODES_PER_DIVE)
            * (1 + BACKLOG_STRETCH * backlog / capacity) as u64
    }

    /// Gives the heuristics the time that they are owed, unless another worker is doing so.
    pub fn lend_time<R: Relaxation>(&self) -> Result<(), Stopped> {
        let Ok(mut heuristics) = self.heuristics.try_lock() else { return Ok(()) };
        heuristics.as_mut().map_or(Ok(()), |own| own.catch_up(self, R::NODES_PER_DIVE))
    }

    pub fn report(&self, lowest_score: f64) {
        let objective = locked(&self.incumbents).best_value();
        let bound = self.solver.problem.criterion.value(lowest_score).min(objective);
        self.solver.monitor.report(objective, bound);
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Outcome, Status, Wanted};
    use super::*;
    use crate::model::Problem;
    use crate::monitor::Monitor;
    use crate::presolve::Presolved;
    use crate::relax::testing::{Family, Instance};

    #[test]
    fn a_long_list_is_checked_as_it_grows() {
        let instance = Instance::new(1, Family::Logit, 7, false);
        let (spec, monitor) = (instance.spec(|size| 2.0 * size), &Monitor::default());
        let problem = &Problem::new(&spec, monitor).unwrap();
        let solver = Solver { problem, known: &Presolved::new(problem, monitor).unwrap(), monitor };
        let wanted = Wanted { count: 100, delta: f64::INFINITY };
        let options = Options { wanted, ..Options::default() };
        let models = solver.solve(&options, Default::default()).models;
        for (error, status) in [(0.0, Status::Optimal), (1e-3, Status::Numerical)] {
            let tree = Tree::new(&solver, &options);
            for (rank, model) in models.iter().enumerate() {
                let value = model.value - if rank == 30 { error } else { 0.0 };
                tree.offer(solver.evaluator(), Candidate { value, ..model.clone() }).unwrap();
            }
            let is_left =
                |held: &&super::super::incumbents::Held| held.standing == Standing::Unchecked;
            assert_eq!(
                locked(&tree.incumbents).models.iter().filter(is_left).count(),
                MOST_UNCHECKED
            );
            let outcome = Outcome::of(&tree, Vec::new());
            assert_eq!(outcome.status, status);
            assert!(outcome
                .models
                .iter()
                .zip(&models)
                .all(|(a, b)| (a.value - b.value).abs() < 1e-6));
        }
    }
}
