//! A parameter `theta > 0` that is estimated with each model.
//!
//! The loss is `saturated(theta) + deviance(theta)`. The first part is the same for every model. It
//! is convex, and falls from infinity to 0. For any coefficients the second is concave, and rises
//! from 0. So is its minimum over coefficients, and over models.

use super::Likelihood;

/// A value of theta, which may be 0 or infinite, with what is added to the deviance there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Knot {
    pub theta: f64,
    pub constant: f64,
}

pub trait Shape: Send + Sync {
    fn likelihood(&self, knot: Knot) -> Likelihood;

    /// The saturated loss, and its derivative in theta.
    fn saturated(&self, theta: f64) -> [f64; 2];

    /// The derivative of the loss in `1 / theta`, at a predictor of the likelihood at `theta`.
    fn slope(&self, theta: f64, eta: &[f64]) -> f64;

    /// An `r` such that from `theta` up, a model whose loss is anywhere within `level` has no loss
    /// below both `deviance(theta) + r` and `deviance(infinity)`. Zero always is one.
    fn tail(&self, theta: f64, level: f64) -> f64;

    /// The total weight, and the theta at which an average row begins to feel it. They only steer.
    fn scales(&self) -> [f64; 2];

    /// The knot at which the loss is the true one.
    fn exactly(&self, theta: f64) -> Knot {
        Knot { theta, constant: self.saturated(theta)[0] }
    }
}
