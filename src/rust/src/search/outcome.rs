//! How a search has ended, once every model that it returns has been checked.

use super::tree::Tree;
use super::trim::trimmed;
use crate::fit::{Candidate, Evaluator};
use crate::model::{Node, Problem};
use crate::monitor::{locked, Monitor, Stopped};
use crate::tolerance::{NEARLY_DEPENDENT, OPTIMALITY, RELATIVE_OPTIMALITY, TRUSTED_CONDITION};
use crate::verify::{verify, Claim, Flaw};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Optimal,
    Infeasible,
    /// Every open node is within the gap allowed.
    GapLimit,
    /// Rounding error keeps a model that might be better from being fitted or reported.
    Numerical,
    Stopped(Stopped),
}

pub struct Outcome {
    pub status: Status,
    /// Best first.
    pub models: Vec<Candidate>,
    /// The linear predictor of the best.
    pub predictor: Vec<f64>,
    /// No model has a value below this.
    pub bound: f64,
    /// Lowest bound first.
    pub open: Vec<Node>,
    pub suspects: Suspects,
}

/// The solver's columns that are to blame for a numerical end.
#[derive(Default)]
pub struct Suspects {
    pub extreme: Vec<usize>,
    /// Nearly dependent on others, or nearly constant.
    pub collinear: Vec<usize>,
    /// All that the model at fault has.
    pub involved: Vec<usize>,
}

impl Suspects {
    fn among(problem: &Problem, selected: &[bool]) -> Self {
        let design = &problem.design;
        let columns = problem.logic.columns_where(|unit| selected[unit]);
        let qr = design.factorise(&columns, &[], &Monitor::default()).expect("nothing stops it");
        let mut inflations = vec![f64::INFINITY; design.columns()];
        qr.pivots.iter().zip(qr.inflations()).for_each(|(&at, own)| inflations[columns[at]] = own);
        let involved: Vec<usize> =
            columns.into_iter().filter(|&j| j > 0 || !design.intercept).collect();
        let (extreme, mut collinear): (Vec<usize>, Vec<usize>) =
            involved.iter().partition(|&&j| !design.outliers[j].rows.is_empty());
        collinear.retain(|&j| {
            let scaling = design.scaling[j];
            inflations[j] * NEARLY_DEPENDENT > 1.0
                || scaling.centre.abs() > TRUSTED_CONDITION * scaling.scale
        });
        Self { extreme, collinear, involved }
    }
}

impl Outcome {
    /// `open` has the nodes that the search has left.
    pub(super) fn of(tree: &Tree, mut open: Vec<Node>) -> Self {
        let (solver, mut incumbents) = (tree.solver, locked(&tree.incumbents));
        let (problem, is_finished) = (solver.problem, open.is_empty());
        let (cutoff, worst) = (incumbents.cutoff(), incumbents.worst_wanted());
        open.extend(locked(&tree.unresolved).drain(..).filter(|node| node.bound <= cutoff));
        open.sort_by(|a, b| a.bound.total_cmp(&b.bound));
        let lowest = problem.criterion.value(open.first().map_or(f64::INFINITY, |node| node.bound));
        let status = match solver.monitor.check() {
            Err(reason @ (Stopped::Interrupted | Stopped::PerfectFit)) => Status::Stopped(reason),
            _ if open.is_empty() && incumbents.models.is_empty() => Status::Infeasible,
            _ if open.is_empty() => Status::Optimal,
            _ if is_finished
                && lowest >= worst - OPTIMALITY - RELATIVE_OPTIMALITY * worst.abs() =>
            {
                Status::Optimal
            }
            _ if is_finished => Status::Numerical,
            Err(reason) => Status::Stopped(reason),
            Ok(()) => Status::GapLimit,
        };
        if status == Status::Optimal {
            open.clear();
        }
        let suspects = match status {
            Status::Numerical => Suspects::among(problem, &open[0].forced()),
            _ => Suspects::default(),
        };
        let bound = lowest.min(incumbents.best_value());
        let mut outcome =
            Self { status, models: Vec::new(), predictor: Vec::new(), bound, open, suspects };
        let evaluator = Evaluator { monitor: &Monitor::default(), ..solver.evaluator() };
        for model in std::mem::take(&mut incumbents.models) {
            outcome.admit(tree, trimmed(evaluator, model).expect("nothing stops this monitor"));
        }
        outcome
    }

    /// Adds `model` with the value that it attains, unless it breaks a constraint. With any flaw,
    /// what was pruned against it is in doubt, so the whole tree is open again.
    fn admit(&mut self, tree: &Tree, mut model: Candidate) {
        let (problem, root) = (tree.solver.problem, &tree.solver.known.root);
        let (design, criterion) = (&problem.design, &problem.criterion);
        let claim = Claim {
            selected: &problem.by_column(&model.selected, false),
            coefficients: &model.estimate.reported,
            size: model.size,
            value: model.value,
            theta: model.estimate.knot.map(|knot| knot.theta),
            max_columns: problem.logic.max_width,
            least_deviance: criterion.smallest_loss * design.loss_scale,
        };
        let (predictor, flaw) = verify(&problem.spec, &claim);
        if flaw.is_some() {
            if !matches!(self.status, Status::Stopped(Stopped::Interrupted | Stopped::PerfectFit)) {
                self.status = Status::Numerical;
            }
            self.bound = self.bound.min(criterion.value(root.bound));
            (self.open, self.suspects) =
                (vec![root.clone()], Suspects::among(problem, &model.selected));
        }
        match flaw {
            Some(Flaw::Infeasible) => return,
            Some(Flaw::Value { deviance, value }) => {
                (model.estimate.loss, model.value) = (deviance / design.loss_scale, value);
            }
            None => {}
        }
        let is_worse = |held: &&Candidate| held.value > model.value + OPTIMALITY;
        let place = self.models.len() - self.models.iter().rev().take_while(is_worse).count();
        let lost = problem.lost_intercept(&model.estimate.coefficients, &model.estimate.reported);
        self.models.insert(place, model);
        if place == 0 {
            self.predictor = predictor.iter().map(|eta| eta + lost).collect();
        }
    }
}
