//! A whole solve: presolve, local search, the tree, and what came of them.

use super::heuristics::Heuristics;
use super::tree::Tree;
use super::{Outcome, Wanted, Watched};
use crate::family::Knot;
use crate::fit::{Candidate, Effort, Evaluator, NoFit, Submodel};
use crate::formulation::{Interval, LEAST_TYPICAL_LOSS};
use crate::model::{Node, Problem, Rank, Sign};
use crate::monitor::{locked, Monitor, Stopped};
use crate::presolve::{examine_separation, tighten, Presolved, Separation};
use crate::relax::{place_knots, Conic, LeastSquares, Newton};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Newton,
    Conic,
}

pub struct Options {
    pub method: Method,
    pub wanted: Wanted,
    pub threads: usize,
    pub node_limit: u64,
    /// Stop once no model can be better by more than this.
    pub gap: Option<f64>,
    /// For tests: panic if the search ever cuts this model off.
    pub watched: Option<Watched>,
}

impl Default for Options {
    fn default() -> Self {
        let wanted = Wanted { count: 1, delta: f64::INFINITY };
        Self {
            method: Method::Newton,
            wanted,
            threads: 1,
            node_limit: u64::MAX,
            gap: None,
            watched: None,
        }
    }
}

impl Options {
    /// Runs `work` in a pool of its own: rayon's global pool would hang a forked R process.
    pub fn on_threads<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build();
        pool.expect("the system refused to start the threads").install(work)
    }
}

/// What an earlier search has left.
#[derive(Default)]
pub struct Start {
    /// Models to try first: the units selected, and the signs.
    pub models: Vec<(Vec<bool>, Vec<Sign>)>,
    /// The nodes to search, or `None` for the whole tree.
    pub nodes: Option<Vec<Node>>,
}

impl From<Outcome> for Start {
    fn from(outcome: Outcome) -> Self {
        Self {
            models: outcome.models.into_iter().map(|model| (model.selected, model.signs)).collect(),
            nodes: Some(outcome.open),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Solver<'a> {
    pub problem: &'a Problem<'a>,
    pub known: &'a Presolved,
    pub monitor: &'a Monitor,
}

impl Solver<'_> {
    pub fn evaluator(&self) -> Evaluator<'_> {
        Evaluator {
            problem: self.problem,
            centre: self.known.centre.as_ref(),
            monitor: self.monitor,
        }
    }

    pub fn solve(&self, options: &Options, start: Start) -> Outcome {
        self.resume(options, Vec::new(), start)
    }

    /// Begins with the `carried` models, which searches of this problem have returned. They are
    /// neither fitted nor checked again, but for the best, so a long list takes no time from a limit.
    pub fn resume(&self, options: &Options, carried: Vec<Candidate>, start: Start) -> Outcome {
        let (problem, tree) = (self.problem, Tree::new(self, options));
        locked(&tree.incumbents).carry(carried);
        // Earlier work is never lost to a limit.
        let unwatched = Monitor::default();
        for (selected, signs) in start.models {
            let evaluator = Evaluator { monitor: &unwatched, ..self.evaluator() };
            tree.try_model(evaluator, selected, signs, Effort::FULL)
                .expect("nothing stops this monitor");
        }
        let is_fresh = start.nodes.is_none();
        let mut open = start.nodes.unwrap_or_else(|| vec![self.known.root.clone()]);
        let first_models = if is_fresh { self.find_first_models(&tree) } else { Ok(()) };
        let prepared = first_models.and_then(|()| {
            tree.report(open.iter().map(|node| node.bound).fold(f64::INFINITY, f64::min));
            let is_conic = options.method == Method::Conic;
            let conic =
                is_conic.then(|| self.conic(&tree, options, &mut open, is_fresh)).transpose()?;
            self.branch_on_theta(&tree, &mut open)?;
            Ok(conic)
        });
        match prepared {
            Ok(Some(conic)) => open = tree.search(&conic, open),
            Ok(None) if problem.is_least_squares() => open = tree.search(&LeastSquares, open),
            Ok(None) => open = tree.search(&Newton, open),
            Err(_) => {}
        }
        Outcome::of(&tree, open)
    }

    fn find_first_models(&self, tree: &Tree) -> Result<(), Stopped> {
        Heuristics::new(tree).begin(tree)?;
        if self.known.fits_perfectly {
            let mut root = self.known.root.clone();
            self.problem.logic.propagate(&mut root.choices);
            let largest = root.choices.iter().map(|choice| choice.is_live());
            tree.try_model(self.evaluator(), largest.collect(), root.signs, Effort::Local)?;
        }
        Ok(())
    }

    /// The knots of a theta that is estimated, placed for a good `estimate` or else the full
    /// model's, if that could be fitted. Without such a theta there is just `None`.
    pub fn knots(
        &self,
        estimate: Option<(Vec<f64>, Option<Knot>)>,
        level: f64,
    ) -> Result<Vec<Option<Knot>>, Stopped> {
        let Some(shape) = self.problem.shape.as_deref() else { return Ok(vec![None]) };
        let full = || self.known.centre.as_ref().map(|own| (own.coefficients.clone(), own.knot));
        let origin = || (vec![0.0; self.problem.design.columns()], None);
        let (coefficients, knot) = estimate.or_else(full).unwrap_or_else(origin);
        let near = (&coefficients[..], knot.map_or(1.0, |knot| knot.theta));
        Ok(place_knots(self.problem, shape, near, level, self.monitor)?
            .into_iter()
            .map(Some)
            .collect())
    }

    /// Gives each node that stands for every theta a child for each knot, in its place.
    fn branch_on_theta(&self, tree: &Tree, open: &mut Vec<Node>) -> Result<(), Stopped> {
        if self.problem.shape.is_none() || open.iter().all(|node| node.knot.is_some()) {
            return Ok(());
        }
        let cutoff = locked(&tree.incumbents).cutoff();
        let knots = self.knots(tree.best_estimate(), self.loss_level(cutoff)?)?;
        for node in std::mem::take(open) {
            let child = |&knot: &Option<Knot>| {
                let score =
                    |size| self.problem.criterion.score(knot.map_or(0.0, |own| own.constant), size);
                let least = (node.sizes.0..=node.sizes.1).map(score).fold(f64::INFINITY, f64::min);
                Node { knot, bound: node.bound.max(least), ..node.clone() }
            };
            match node.knot {
                Some(_) => open.push(node),
                None => open.extend(knots.iter().map(child)),
            }
        }
        Ok(())
    }

    /// Bound tightening at the level that the incumbents leave.
    fn conic(
        &self,
        tree: &Tree,
        options: &Options,
        open: &mut [Node],
        is_fresh: bool,
    ) -> Result<Conic, Stopped> {
        let (cutoff, typical_loss) = {
            let incumbents = locked(&tree.incumbents);
            (incumbents.cutoff(), incumbents.models.first().map_or(1.0, |best| best.estimate.loss))
        };
        let (root, intervals) = options.on_threads(|| self.tightened_root(cutoff))?;
        if is_fresh {
            open[0] = root;
        }
        Ok(Conic { intervals, typical_loss: typical_loss.max(LEAST_TYPICAL_LOSS) })
    }

    /// The largest loss of a model whose score is within `cutoff`.
    pub fn loss_level(&self, cutoff: f64) -> Result<f64, Stopped> {
        let (logic, mut root) = (&self.problem.logic, self.known.root.clone());
        logic.propagate(&mut root.choices);
        let forced = root.forced();
        let rank = self.problem.rank(&logic.columns_where(|unit| forced[unit]), self.monitor)?;
        let limits = self.problem.criterion.loss_limits(cutoff);
        Ok(limits[rank + logic.surcharge_where(|unit| forced[unit])..]
            .iter()
            .fold(f64::NEG_INFINITY, |most, &limit| most.max(limit)))
    }

    /// The root with the units that cannot be zero fixed in, and each coefficient's big-M
    /// interval, for the models whose score is within `cutoff`.
    pub fn tightened_root(&self, cutoff: f64) -> Result<(Node, Vec<Interval>), Stopped> {
        let mut root = self.known.root.clone();
        let level = self.loss_level(cutoff)?;
        let intervals = tighten(self.evaluator(), &mut root, &self.knots(None, level)?, level)?;
        Ok((root, intervals))
    }

    /// The separation of one model under its constraints.
    pub fn separation_of(&self, model: &Candidate) -> Result<Option<Separation>, NoFit> {
        let problem = self.problem;
        if matches!(self.known.separation, Ok(None)) {
            return Ok(None);
        }
        let coefficients = &model.estimate.coefficients;
        let signs = problem.rules.closed_signs(&model.signs, coefficients);
        let columns = problem.logic.columns_where(|unit| model.selected[unit]);
        let submodel = Submodel::new(problem, columns, &signs, Rank::Tolerant, self.monitor)?;
        examine_separation(self.evaluator(), &submodel, Some(coefficients)).separation
    }
}
