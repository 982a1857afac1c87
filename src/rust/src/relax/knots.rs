//! A theta that is estimated with each model, as a few searches in which it is known.
//!
//! Tangents of the saturated loss `C` make a broken line `L <= C`. Between two of its knots `L` is
//! linear and the deviance `D` is concave, so their sum is least at an end. For any coefficients
//! and every theta,
//!
//! ```text
//! C(theta) + D(theta)  >=  min over the knots k of  L(k) + D(k).
//! ```
//!
//! So the root has a child for each knot, whose loss is `L(k) + D(k)`. Any tangents are valid.
//! These are close together only where the best models have their theta.

use crate::family::{Knot, RowState, Shape};
use crate::kernels::axpy;
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};

/// How far `L` may lie below `C`: this many units, and this share of what a good model loses there.
const SLACK: f64 = 0.5;
const SLACK_SHARE: f64 = 0.6;

/// The least and the greatest distance between tangents, in the logarithm of theta.
const STEPS: [f64; 2] = [1e-6, 8.0];

/// No tangent lies outside this range, and no side has more than this many.
const THETAS: [f64; 2] = [1e-30, 1e30];
const MOST_TANGENTS: usize = 200;

#[derive(Clone, Copy)]
struct Tangent {
    theta: f64,
    value: f64,
    slope: f64,
}

impl Tangent {
    fn knot(self, theta: f64) -> Knot {
        Knot { theta, constant: self.value + self.slope * (theta - self.theta) }
    }

    /// Where it meets `other`. The lower of the two counts, so that rounding cannot raise the line.
    fn meeting(self, other: Self) -> Knot {
        let apart = other.knot(self.theta).constant - self.value;
        let theta = self.theta + apart / (self.slope - other.slope);
        let theta = theta.max(self.theta.min(other.theta)).min(self.theta.max(other.theta));
        Knot { theta, constant: self.knot(theta).constant.min(other.knot(theta).constant) }
    }
}

struct Placer<'a> {
    shape: &'a dyn Shape,
    /// A good model's linear predictor, without the offset.
    linear: Vec<f64>,
    least_loss: f64,
    monitor: &'a Monitor,
}

impl Placer<'_> {
    fn tangent(&self, theta: f64) -> Tangent {
        let [value, slope] = self.shape.saturated(theta);
        Tangent { theta, value, slope }
    }

    fn loss(&self, knot: Knot) -> f64 {
        let likelihood = self.shape.likelihood(knot);
        let mut eta = self.linear.clone();
        axpy(&mut eta, 1.0, &likelihood.offset);
        likelihood.evaluate(&eta, &mut RowState::default())
    }

    /// The share of its slack that `knot` takes.
    fn slack_taken(&self, knot: Knot) -> f64 {
        let exact = self.shape.exactly(knot.theta);
        (exact.constant - knot.constant)
            / (SLACK + SLACK_SHARE * (self.loss(exact) - self.least_loss).abs())
    }

    /// The knots from `tangent` on, in the `direction` 1 or -1, until `last` gives the final one.
    fn side(
        &self,
        mut tangent: Tangent,
        direction: f64,
        last: impl Fn(Tangent) -> (Knot, bool),
    ) -> Result<Vec<Knot>, Stopped> {
        let (mut knots, mut step) = (Vec::new(), (8.0 * SLACK / self.shape.scales()[0]).sqrt());
        loop {
            self.monitor.check()?;
            let (knot, is_enough) = last(tangent);
            if is_enough
                || !(THETAS[0]..THETAS[1]).contains(&tangent.theta)
                || knots.len() == MOST_TANGENTS
            {
                knots.push(knot);
                return Ok(knots);
            }
            let next = |step: f64| self.tangent(tangent.theta * (direction * step).exp());
            for _ in 0..2 {
                // The slack grows with the square of the step.
                let factor = self.slack_taken(tangent.meeting(next(step))).max(0.04).powf(-0.5);
                step = (step * factor.max(0.2)).clamp(STEPS[0], STEPS[1]);
            }
            let next = next(step);
            knots.push(tangent.meeting(next));
            tangent = next;
        }
    }
}

/// Knots that suit models near the solver's `coefficients` and `theta`, with a loss within `level`.
pub fn place_knots(
    problem: &Problem,
    shape: &dyn Shape,
    (coefficients, theta): (&[f64], f64),
    level: f64,
    monitor: &Monitor,
) -> Result<Vec<Knot>, Stopped> {
    let (design, [weight, mean]) = (&problem.design, shape.scales());
    let linear = design.data().times(coefficients);
    let mut placer = Placer { shape, linear, least_loss: 0.0, monitor };
    placer.least_loss = placer.loss(shape.exactly(theta));
    // Beyond this, all of the saturated loss is about as small as the slack.
    let first = placer.tangent(theta.min(weight * mean / (4.0 * SLACK)).max(THETAS[0]));
    let mut knots = placer
        .side(first, -1.0, |tangent| (tangent.knot(0.0), tangent.knot(0.0).constant > level))?;
    knots.extend(placer.side(first, 1.0, |tangent| {
        // From here on the line is 0, and the deviance only rises.
        let knot = Knot { theta: tangent.theta - tangent.value / tangent.slope, constant: 0.0 };
        (knot, placer.slack_taken(knot) <= 1.0)
    })?);
    Ok(knots)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{on_random_nodes, Family};
    use super::*;

    #[test]
    fn some_knot_lies_below_each_model_at_every_theta() {
        on_random_nodes(
            (&[Family::EstimatedTheta], 20),
            false,
            |_, _| {},
            |case| {
                let (problem, monitor) = (case.context.problem, case.context.evaluator.monitor);
                let (shape, first) = (problem.shape.as_deref().unwrap(), &case.models[0].estimate);
                let near = (&first.coefficients[..], first.knot.unwrap().theta);
                let knots = place_knots(problem, shape, near, f64::INFINITY, monitor).unwrap();
                let lowest = |estimate: &crate::fit::Estimate| {
                    let linear = problem.design.data().times(&estimate.coefficients);
                    let placer = Placer { shape, linear, least_loss: 0.0, monitor };
                    let bound =
                        knots.iter().map(|&knot| placer.loss(knot)).fold(f64::INFINITY, f64::min);
                    let thetas =
                        (-40..100).map(|step| (f64::from(step) / 4.0).exp()).chain([f64::INFINITY]);
                    // So the model's own theta is the best, too.
                    thetas.for_each(|theta| {
                        case.assert_below(estimate.loss, placer.loss(shape.exactly(theta)))
                    });
                    case.assert_below(bound, estimate.loss);
                    bound
                };
                case.models.iter().for_each(|model| _ = lowest(&model.estimate));
                lowest(first) > first.loss - 2.0 * SLACK
            },
        );
    }
}
