//! What every search of one problem starts from, most of it learnt by fitting the full model.

use super::{examine_separation, Aliases, Separation};
use crate::fit::{Evaluator, Expansion, NoFit, Submodel};
use crate::model::{Family, Node, Problem};
use crate::monitor::{Monitor, Stopped};

pub struct Presolved {
    pub root: Node,
    pub aliases: Aliases,
    /// The separation of the full model without its constraints, or why it is not known.
    pub separation: Result<Option<Separation>, NoFit>,
    /// The loss near the full model's estimate, if that is finite.
    pub centre: Option<Expansion>,
    /// Whether the full linear model has no residual.
    pub fits_perfectly: bool,
}

impl Presolved {
    pub fn new(problem: &Problem, monitor: &Monitor) -> Result<Self, Stopped> {
        let (design, mut root) = (&problem.design, problem.root());
        let aliases = Aliases::new(problem, &mut root, monitor)?;
        let (mut separation, mut centre, mut least_loss) = (Ok(None), None, 0.0);
        if problem.family() == Family::Gaussian {
            centre = Some(Expansion::at(problem, &vec![0.0; design.columns()], monitor)?);
            let loss = design.least_squares_loss;
            least_loss = loss - design.least_squares_error(design.condition, loss);
        } else {
            let model = Submodel::unconstrained(problem, monitor)?;
            let examined =
                examine_separation(Evaluator { problem, centre: None, monitor }, &model, None);
            monitor.check()?;
            if let Some((bound, coefficients)) = &examined.estimate {
                least_loss = *bound;
                if matches!(examined.separation, Ok(None)) {
                    centre = Some(Expansion::at(problem, coefficients, monitor)?);
                }
            }
            separation = examined.separation;
        }
        // A column that is only nearly dependent can take a submodel outside the full one's span.
        let least_loss = if design.is_trusted() { least_loss.max(0.0) } else { 0.0 };
        let score = |size: usize| problem.criterion.score(least_loss, size);
        root.bound = (0..=root.sizes.1).map(score).fold(f64::INFINITY, f64::min);
        Ok(Self {
            root,
            aliases,
            separation,
            centre,
            fits_perfectly: problem.criterion.is_perfect(design.least_squares_loss),
        })
    }
}
