//! The families, each in one file behind [`Family`]. No code outside this folder names one.
//!
//! A family's loss is its deviance, and must be convex in the linear predictor `eta`.

mod binomial;
mod cox;
mod gamma;
mod gaussian;
mod interval;
mod inverse_gaussian;
mod jet;
mod likelihood;
mod multinomial;
mod negative_binomial;
mod poisson;
mod predictors;
mod shape;
mod stack;
#[cfg(test)]
mod tests;
mod tweedie;

pub use cox::Times;
pub use interval::{stack as for_intervals, Ends};
pub use likelihood::{ConicForm, Likelihood, Observation, RowState};
pub use multinomial::stack as for_classes;
pub use predictors::{Masses, Order, Predictors, Products};
pub use shape::{Knot, Shape};
pub use stack::{Stack, Stated};

use predictors::Leaders;

use crate::conic::Affine;
use std::fmt::Debug;
use std::sync::Arc;

/// The family that R's code calls `name`, with its `parameter` if it has one.
pub fn named(name: &str, parameter: Option<f64>) -> Option<Arc<dyn Family>> {
    Some(match name {
        "gaussian" => Arc::new(gaussian::Identity),
        "logit" => Arc::new(binomial::Logit),
        "probit" => Arc::new(binomial::Probit),
        "cloglog" => Arc::new(binomial::Cloglog),
        "log_binomial" => Arc::new(binomial::Log),
        "poisson" => Arc::new(poisson::Log),
        "poisson_identity" => Arc::new(poisson::Identity),
        "poisson_sqrt" => Arc::new(poisson::Sqrt),
        "negative_binomial" => negative_binomial::with_theta(parameter),
        "gamma_log" => Arc::new(gamma::Log),
        "gamma_inverse" => Arc::new(gamma::Inverse),
        "inverse_gaussian" => Arc::new(inverse_gaussian::Canonical),
        "tweedie" => tweedie::with_power(parameter?),
        _ => return None,
    })
}

/// Cox's model for these data. `ties` is "efron", "breslow" or "exact".
pub fn for_times(times: &Times, ties: &str, events: &[f64], weights: &[f64]) -> Arc<dyn Family> {
    match ties {
        "exact" => Arc::new(cox::Exact::new(times, events, weights)),
        _ => Arc::new(cox::Cox::new(times, events, weights, ties == "efron")),
    }
}

/// A distribution with a link. Each method sees the data as [`Family::prepare`] has left them,
/// unless it says otherwise.
pub trait Family: Debug + Send + Sync {
    // The loss and its dual.

    /// Restates or rescales the caller's data, and notes what each pass over them would repeat.
    fn prepare(&self, _likelihood: &mut Likelihood) {}

    /// Fills `state` and returns the deviance. It has all rows at once, so need not be a sum.
    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64;

    /// Whether the deviance is a weighted sum of squares.
    fn is_least_squares(&self) -> bool {
        false
    }

    /// Whether each row has its own loss. If not, a [`RowState`] may have [`Predictors`], the columns
    /// are dense, and the coefficients take no constraint.
    fn is_by_row(&self) -> bool {
        true
    }

    /// Whether separation is an [`Order`] of the rows, and not a [`Self::free_direction`] for each.
    fn compares_rows(&self) -> bool {
        self.groups().is_some()
    }

    /// Each row's group, if the loss sees only differences within those, and so has no intercept.
    fn groups(&self) -> Option<Vec<Option<usize>>> {
        None
    }

    /// A predictor that fits the row well, from which a fit can start.
    fn start(&self, _row: Observation) -> f64 {
        0.0
    }

    /// The predictors between which the row's loss does not explode.
    fn calm_range(&self, _row: Observation) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    // The domain, and separation.

    /// The sign `s` with which the link needs `s * eta <= 0`, if it limits the predictor.
    fn domain_sign(&self) -> Option<f64> {
        None
    }

    /// For such a link, whether the loss or its slope is infinite on the edge.
    fn has_pole(&self, _y: f64) -> bool {
        true
    }

    /// The direction in which a row's predictor can go to infinity at no cost, or 0.
    fn free_direction(&self, _y: f64) -> f64 {
        0.0
    }

    // The conic form.

    /// The deviance, in new variables and cones of a program, or `None` if it has no such form.
    fn conic_deviance(&self, _form: ConicForm) -> Option<Affine> {
        None
    }

    // The criterion, on the caller's data.

    /// How `-2 log L` depends on the deviance, if each model has its own dispersion.
    fn profile(&self, _y: &[f64], _weights: &[f64]) -> Option<Profile> {
        None
    }

    /// The parameter that is estimated with each model, if there is one.
    fn shape(&self, _y: &[f64], _weights: &[f64], _offset: &[f64]) -> Option<Box<dyn Shape>> {
        None
    }

    /// Half the loss of a row of weight 1 once more, from its definition and the system's
    /// functions. Only `verify` calls it, and it must call nothing that `evaluate` does.
    fn checked_loss(&self, row: &Check) -> f64;

    /// The same for the part of the loss that is not a sum over the rows.
    fn checked_joint_loss(&self, _eta: &[f64], _weights: &[f64]) -> f64 {
        0.0
    }
}

/// `-2 log L` is a constant plus `count * (log(deviance) + correction)`.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub count: f64,
    /// From `deviance / count`: the correction, which must not fall, and its slope in the logarithm.
    pub correction: Option<fn(f64) -> [f64; 2]>,
    /// About the deviance of means that are each off by their own size.
    pub unit_deviance: f64,
}

/// One row of a model that is being checked, on the data's scale.
pub struct Check<'a> {
    pub y: f64,
    pub eta: f64,
    /// What rounding took from `eta`.
    pub tail: f64,
    /// The model's estimate of the family's [`Shape`].
    pub theta: Option<f64>,
    /// How far rounding may have taken the predictor outside the link's domain.
    pub slack: &'a dyn Fn() -> f64,
}

impl Check<'_> {
    /// `x`, which must not be negative by more than the slack.
    fn nonnegative(&self, x: f64) -> f64 {
        if x >= 0.0 || -x <= (self.slack)() {
            x.max(0.0)
        } else {
            f64::NAN
        }
    }
}
