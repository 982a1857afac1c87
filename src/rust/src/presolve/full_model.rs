//! What every search of one problem starts from, most of it learnt by fitting the full model.

use super::{examine_separation, Aliases, Separation};
use crate::fit::{Evaluator, Expansion, NoFit, Profiler, Submodel};
use crate::model::{Node, Problem};
use crate::monitor::{Monitor, Stopped};

pub struct Presolved {
    pub root: Node,
    pub aliases: Aliases,
    /// The separation of the full model without its constraints, or why it is not known.
    pub separation: Result<Option<Separation>, NoFit>,
    /// The loss near the full model's estimate, if that is finite.
    pub centre: Option<Expansion>,
    /// Whether the full model may have no residual, where that leaves the criterion no minimum.
    pub fits_perfectly: bool,
}

impl Presolved {
    pub fn new(problem: &Problem, monitor: &Monitor) -> Result<Self, Stopped> {
        let (design, mut root) = (&problem.design, problem.root());
        let aliases = Aliases::new(problem, &mut root, monitor)?;
        let (mut separation, mut centre, mut least_loss) = (Ok(None), None, 0.0);
        let mut fits_perfectly = problem.criterion.is_perfect(design.least_squares_loss);
        if problem.is_quadratic() {
            centre = Some(Expansion::at(problem, &vec![0.0; design.columns()], None, monitor)?);
            let loss = design.least_squares_loss;
            least_loss = loss - design.least_squares_error(design.condition, loss);
        } else {
            let model = Submodel::unconstrained(problem, monitor)?;
            let evaluator = Evaluator { problem, centre: None, monitor };
            let examined = examine_separation(evaluator, &model, None);
            monitor.check()?;
            if let Some((bound, coefficients)) = &examined.estimate {
                // A bound at one theta says nothing of the others.
                least_loss = if problem.shape.is_none() { *bound } else { 0.0 };
                if matches!(examined.separation, Ok(None)) {
                    centre = Some(expand(evaluator, model, coefficients)?);
                }
            }
            fits_perfectly = problem.criterion.is_perfect(least_loss);
            separation = examined.separation;
        }
        // A column that is only nearly dependent can take a submodel outside the full one's span.
        let least_loss = if design.is_trusted() { least_loss.max(0.0) } else { 0.0 };
        root.bound = least_score(problem, &root, least_loss);
        Ok(Self { root, aliases, separation, centre, fits_perfectly })
    }

    /// What can be said before the full model is fitted: no loss is negative.
    pub fn without_full_model(problem: &Problem, monitor: &Monitor) -> Result<Self, Stopped> {
        let mut root = problem.root();
        let aliases = Aliases::new(problem, &mut root, monitor)?;
        root.bound = least_score(problem, &root, 0.0);
        let separation = Err(NoFit::Stopped(Stopped::TimeLimit));
        Ok(Self { root, aliases, separation, centre: None, fits_perfectly: false })
    }
}

fn least_score(problem: &Problem, root: &Node, loss: f64) -> f64 {
    (0..=root.sizes.1).map(|size| problem.criterion.score(loss, size)).fold(f64::INFINITY, f64::min)
}

/// The loss near the full `model`'s `coefficients`, or near its best theta if that is estimated.
fn expand(
    evaluator: Evaluator,
    model: Submodel,
    coefficients: &[f64],
) -> Result<Expansion, Stopped> {
    let Evaluator { problem, monitor, .. } = evaluator;
    let Some(shape) = problem.shape.as_deref() else {
        return Expansion::at(problem, coefficients, None, monitor);
    };
    let found = Profiler::new(evaluator, shape, model).local_minimum(1.0);
    let (theta, coefficients) = found.unwrap_or_else(|_| (1.0, coefficients.to_vec()));
    monitor.check()?;
    Expansion::at(problem, &coefficients, Some(shape.exactly(theta)), monitor)
}
