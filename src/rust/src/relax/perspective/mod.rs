//! The perspective bound, which makes free coefficients pay.
//!
//! A coefficient `b` that pays `price` unless it is zero pays at least `2 u b - u² b² / price`, for
//! any multiplier `u`: that parabola is zero at zero and peaks at `price`. So for every model,
//!
//! ```text
//! loss + slope (size - forced)  >=  min over b of  loss(b) + sum of (2 u b - u² b² / price),
//! ```
//!
//! where `slope` is the price of a parameter. The right side is a quadratic, and is finite while it
//! is convex. The best multipliers give the perspective relaxation with its best diagonal. They are
//! found by coordinate ascent under a barrier, and a child starts from its parent's.

mod branching;
mod coordinates;
mod least_squares;
mod probing;
mod quadratic;
mod tableau;

pub use least_squares::LeastSquares;
pub use probing::Probe;
pub use quadratic::{Learnt, Quadratic};
pub use tableau::Tableau;

use crate::kernels::{axpy, dot};
use crate::model::{Choice, Node};
use crate::monitor::Monitor;
use crate::relax::span::{Span, Step};
use crate::relax::{Context, Verdict};
use crate::tolerance::UPDATE_ERROR;

/// The weight of the barrier, in parameters. Less gives a stronger bound in the end, but a slower
/// ascent, and less for a child to start from.
const BARRIER: f64 = 0.08;

/// A new bound has this many sweeps. Its barrier starts at this and halves in each, as under a
/// low one the first coordinates would take all of the curvature.
const FIRST_SWEEPS: usize = 8;
const FIRST_BARRIER: f64 = 0.5;

/// Sweeps end once one closes less than this share of the distance to pruning.
const LEAST_PROGRESS: f64 = 0.1;

/// A multiplier moves only by more than this share of its room, and its barrier is taken as at
/// least this share.
const LEAST_MOVE: f64 = 0.02;
const LEAST_ROOM: f64 = 0.05;

/// The range of one rescaling of the multipliers, and the least slope that it may leave, in units.
const SCALES: [f64; 2] = [0.5, 2.0];
const LEAST_SLOPE: f64 = 1e-6;

#[derive(Clone, Copy)]
struct Charge {
    multiplier: f64,
    /// The coefficient's price, in parameters. It is zero for one that is not identified.
    share: f64,
    /// The multiplier must lie between zero and this, unless it is infinite.
    limit: f64,
}

#[derive(Clone)]
pub struct Perspective {
    /// Its value bounds `loss + slope * (size - forced size)`.
    tableau: Tableau,
    charges: Vec<Charge>,
    slope: f64,
    is_new: bool,
}

/// How far the bound rises if a unit is dropped, and if it is kept.
#[derive(Clone, Copy, Debug)]
pub struct Rises {
    pub dropped: f64,
    pub kept: f64,
}

impl Perspective {
    /// Starts with every multiplier zero. `tableau` is the loss, and `shares` are its prices.
    pub fn new(tableau: Tableau, shares: Vec<f64>, slope: f64) -> Self {
        let charges = shares
            .into_iter()
            .map(|share| Charge { multiplier: 0.0, share, limit: f64::INFINITY })
            .collect();
        Self { tableau, charges, slope, is_new: true }
    }

    /// The same prices on another quadratic, which is a bound only for multipliers within `limits`.
    pub fn boxed(&self, tableau: Tableau, limits: &[f64]) -> Self {
        let confine =
            |(charge, &limit): (&Charge, &f64)| Charge { multiplier: 0.0, limit, ..*charge };
        Self {
            tableau,
            charges: self.charges.iter().zip(limits).map(confine).collect(),
            slope: self.slope,
            is_new: true,
        }
    }

    /// Whether no coefficient has a price, as when there are far more columns than rows.
    pub fn is_idle(&self) -> bool {
        self.charges.iter().all(|charge| charge.share == 0.0)
    }

    pub fn slope(&self) -> f64 {
        self.slope
    }

    pub fn multipliers(&self) -> Vec<f64> {
        self.charges.iter().map(|charge| charge.multiplier).collect()
    }

    /// The gradient at the bound's minimum: each multiplier, times how far its coefficient is dropped.
    pub fn gradient(&self) -> Vec<f64> {
        let part = |(charge, beta): (&Charge, &f64)| match charge.multiplier {
            0.0 => 0.0,
            multiplier => {
                multiplier * (1.0 - multiplier * beta / (self.slope * charge.share)).clamp(0.0, 1.0)
            }
        };
        self.charges.iter().zip(self.tableau.beta()).map(part).collect()
    }

    /// The bound, less an allowance for the rounding in many updates.
    pub fn value(&self) -> f64 {
        self.tableau.value - UPDATE_ERROR * self.slope
    }

    #[inline]
    fn set_multiplier(&mut self, j: usize, multiplier: f64) {
        let Charge { multiplier: old, share, .. } = self.charges[j];
        if multiplier != old {
            self.tableau.add(
                j,
                (old * old - multiplier * multiplier) / (self.slope * share),
                multiplier - old,
            );
            self.charges[j].multiplier = multiplier;
        }
    }

    pub fn apply(&mut self, step: Step) {
        let step = match step {
            Step::Keep(j) => {
                self.set_multiplier(j, 0.0);
                step
            }
            // Holding a coefficient at zero could need a gradient beyond its limit. Its multiplier
            // is within it, and stays as the price of a coefficient that is otherwise free.
            Step::Drop(j) if self.charges[j].limit.is_finite() => {
                let Charge { multiplier, share, .. } = self.charges[j];
                self.tableau.add(j, multiplier * multiplier / (self.slope * share), 0.0);
                Step::Keep(j)
            }
            _ => step,
        };
        self.tableau.apply(step);
        if let Step::Keep(j) | Step::Drop(j) = step {
            self.charges.swap_remove(j);
        }
    }

    /// One pass of coordinate ascent on `value + barrier * slope * log det`.
    fn sweep(&mut self, barrier: f64, monitor: &Monitor) {
        for j in (0..self.charges.len()).take_while(|_| monitor.check().is_ok()) {
            let Charge { multiplier, share, limit } = self.charges[j];
            if share == 0.0 || limit == 0.0 {
                continue;
            }
            // In these units the objective is -(pull - x)² / (1 - x²) + weight * log(1 - x²).
            let (price, precision) = (self.slope * share, 1.0 / self.tableau.diagonal(j));
            let unit = (precision * price + multiplier * multiplier).sqrt();
            let pull = (precision * self.tableau.beta()[j] + multiplier) / unit;
            let (old, weight) = (multiplier / unit, barrier / share);
            let mut x = old;
            for _ in 0..2 {
                let sum = 1.0 + pull * pull + weight * (1.0 - x * x).max(LEAST_ROOM);
                x = 2.0 * pull / (sum + (sum * sum - 4.0 * pull * pull).sqrt());
            }
            if limit.is_finite() {
                x = x.clamp((limit / unit).min(0.0), (limit / unit).max(0.0));
            }
            if (x - old).abs() * (1.0 + pull.abs()) > LEAST_MOVE * (1.0 - old * old) {
                self.set_multiplier(j, x * unit);
            }
        }
    }

    /// Scaling every multiplier by `s` and the slope by `s²` keeps the Hessian, so the bound is a
    /// parabola in `s`, with a best `s` for each size. Narrows the node's sizes by those bounds,
    /// and takes the scale that suits the sizes left. False if none is left.
    fn narrow_and_rescale(&mut self, node: &mut Node, context: &Context, forced: usize) -> bool {
        let multipliers = self.multipliers();
        let response: Vec<f64> =
            (0..multipliers.len()).map(|j| dot(self.tableau.column(j), &multipliers)).collect();
        let curve = dot(&multipliers, &response);
        let lift = dot(&multipliers, self.tableau.beta()) + curve;
        let most = if self.charges.iter().all(|charge| charge.limit.is_infinite()) {
            SCALES[1]
        } else {
            1.0
        };
        let (value, slope) = (self.value(), self.slope);
        let best_scale = |size: usize| {
            let scale = lift / (curve + slope * (size - forced) as f64).max(f64::MIN_POSITIVE);
            if scale < SCALES[0] {
                SCALES[0]
            } else if scale < most {
                scale
            } else {
                most
            }
        };
        let gain = |scale: f64| (scale - 1.0) * (2.0 * lift - (scale + 1.0) * curve);
        let least_loss = |size: usize| {
            let scale = best_scale(size);
            value + gain(scale) - scale * scale * slope * (size - forced) as f64
        };
        if !context.narrow(node, least_loss) {
            return false;
        }
        let scale = (context.chord(node, forced) / slope)
            .sqrt()
            .min(best_scale(node.sizes.0))
            .max(best_scale(node.sizes.1));
        if lift > 0.0
            && slope * scale
                > LEAST_SLOPE * context.problem.criterion.loss_per_unit(self.tableau.value)
        {
            self.tableau.value += gain(scale);
            axpy(self.tableau.beta_mut(), 1.0 - scale, &response);
            self.charges.iter_mut().for_each(|charge| charge.multiplier *= scale);
            self.slope *= scale * scale;
        }
        true
    }

    /// Sweeps while that is closing the distance to the ceiling fast enough: up to `sweeps` times,
    /// or more for a new bound. Returns that distance, or `None` if the node is pruned.
    pub fn ascend(
        &mut self,
        node: &mut Node,
        context: &Context,
        forced: usize,
        sweeps: usize,
    ) -> Option<f64> {
        let mut slack = context.ceiling(node, forced, self.slope) - self.value();
        let is_new = std::mem::take(&mut self.is_new);
        for sweep in 0..if is_new { FIRST_SWEEPS } else { sweeps } {
            if slack < 0.0 {
                break;
            }
            let barrier =
                BARRIER.max(if is_new { FIRST_BARRIER * 0.5_f64.powi(sweep as i32) } else { 0.0 });
            let before = self.value();
            self.sweep(barrier, context.evaluator.monitor);
            let gain = self.value() - before;
            slack -= gain;
            if gain < LEAST_PROGRESS * slack && (!is_new || barrier <= BARRIER) {
                break;
            }
        }
        if slack < 0.0 || !self.narrow_and_rescale(node, context, forced) {
            return None;
        }
        Some(context.ceiling(node, forced, self.slope) - self.value())
    }

    /// Reduced-cost fixing: decides each unit for which one choice would raise the bound by more than `slack`.
    pub fn fix_by_reduced_costs(
        &self,
        slack: f64,
        span: &Span,
        node: &mut Node,
        context: &Context,
    ) -> Option<Verdict> {
        let mut verdict = None;
        span.each_clean_unit(context.problem, |unit, positions| {
            let rises = self.rises(positions);
            if rises.dropped > slack && rises.kept > slack {
                verdict = Some(Verdict::Pruned);
            } else if rises.dropped > slack || rises.kept > slack {
                node.choices[unit] = if rises.dropped > slack { Choice::In } else { Choice::Out };
                verdict = verdict.or(Some(Verdict::Tightened));
            }
        });
        verdict
    }

    /// What deciding the unit at `positions` adds to the bound, with no further ascent.
    #[inline]
    pub fn rises(&self, positions: &[usize]) -> Rises {
        let root = |j: usize| (self.slope * self.charges[j].share).sqrt();
        let weight = |j: usize| self.charges[j].multiplier / root(j);
        let kept = self.tableau.rise(positions, 1.0, |j| (weight(j), root(j)));
        let dropped = match self.charges[positions[0]].limit.is_finite() {
            true => self.tableau.rise(positions, 1.0, |j| (weight(j), 0.0)),
            false => self.tableau.drop_cost(positions),
        };
        Rises { dropped, kept }
    }
}

#[cfg(test)]
pub mod tests {
    use super::least_squares::factorise;
    use crate::relax::testing::{on_random_nodes, Case, Family};

    /// Checks the bound, and its rise under each decision. Returns whether it beats the plain one.
    pub fn assert_valid(case: &Case) -> bool {
        let (context, mut node) = (&case.context, case.node.clone());
        let quadratic = factorise(&node, context).unwrap();
        let forced = quadratic.span.limit_sizes(&mut node, context.problem).unwrap();
        let mut bound = quadratic.start_perspective(&node, context, forced, |_, _, _| {});
        bound.ascend(&mut node, context, forced, 0);
        case.assert_below(bound.value(), case.least(bound.slope(), forced, |_| true));
        quadratic.span.each_clean_unit(context.problem, |unit, positions| {
            let rises = bound.rises(positions);
            for (rise, is_in) in [(rises.kept, true), (rises.dropped, false)] {
                case.assert_below(
                    bound.value() + rise,
                    case.least(bound.slope(), forced, |own| own[unit] == is_in),
                );
            }
        });
        bound.value() > quadratic.plain.value + 0.5 * bound.slope()
    }

    #[test]
    fn lies_below_brute_force() {
        on_random_nodes((&[Family::Gaussian], 200), false, |_, _| {}, assert_valid);
    }
}
