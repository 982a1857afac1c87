//! How a search has ended, once every model that it returns has been checked.

use super::incumbents::{Held, Standing};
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
        let mut flawed = None;
        for held in std::mem::take(&mut incumbents.models) {
            let selected = held.selected.clone();
            if !outcome.admit(evaluator, held) {
                flawed.get_or_insert(selected);
            }
        }
        // What was pruned against a model with a flaw is in doubt, so the whole tree is open again.
        if let Some(selected) = flawed {
            if !matches!(status, Status::Stopped(Stopped::Interrupted | Stopped::PerfectFit)) {
                outcome.status = Status::Numerical;
            }
            outcome.bound = bound.min(problem.criterion.value(solver.known.root.bound));
            outcome.open = vec![solver.known.root.clone()];
            outcome.suspects = Suspects::among(problem, &selected);
        }
        outcome
    }

    fn place_of(&self, value: f64) -> usize {
        let is_worse = |held: &&Candidate| held.value > value + OPTIMALITY;
        self.models.len() - self.models.iter().rev().take_while(is_worse).count()
    }

    /// Adds a model with the value that it attains, unless it breaks a constraint. Returns whether
    /// it has no flaw.
    fn admit(&mut self, evaluator: Evaluator, Held { mut model, standing }: Held) -> bool {
        let problem = evaluator.problem;
        let check =
            |model: &Candidate| with_claim(problem, model, |own| verify(&problem.spec, own));
        let (predictor, flaw) = match standing {
            Standing::Checked(flaw) => (None, flaw),
            Standing::Carried if self.place_of(model.value) > 0 => (None, None),
            _ => {
                // The best model is described, which takes its basis.
                if standing == Standing::Carried && model.estimate.basis.is_empty() {
                    let Ok(whole) = evaluator.evaluate(&model.selected, &model.signs) else {
                        return false;
                    };
                    model = whole;
                }
                model = trimmed(evaluator, model).expect("nothing stops this monitor");
                let (predictor, flaw) = check(&model);
                (Some(predictor), flaw)
            }
        };
        match flaw {
            Some(Flaw::Infeasible) => return false,
            Some(Flaw::Value { deviance, value }) => {
                (model.estimate.loss, model.value) = (deviance / problem.design.loss_scale, value);
            }
            None => {}
        }
        let place = self.place_of(model.value);
        if place == 0 {
            let lost =
                problem.lost_intercept(&model.estimate.coefficients, &model.estimate.reported);
            let predictor = predictor.unwrap_or_else(|| check(&model).0);
            self.predictor = predictor.iter().map(|eta| eta + lost).collect();
        }
        self.models.insert(place, model);
        flaw.is_none()
    }
}

/// Hands `check` what is said of `model`.
pub(super) fn with_claim<T>(
    problem: &Problem,
    model: &Candidate,
    check: impl FnOnce(&Claim) -> T,
) -> T {
    check(&Claim {
        selected: &problem.by_column(&model.selected, false),
        coefficients: &model.estimate.reported,
        size: model.size,
        value: model.value,
        theta: model.estimate.knot.map(|knot| knot.theta),
        max_columns: problem.logic.max_width,
        least_deviance: problem.criterion.smallest_loss * problem.design.loss_scale,
    })
}
