//! The dual bound: what a fit's quadratic model suggests, proven through the likelihood's dual.
//!
//! The perspective bound on that model suggests multipliers `u`. For each `v` between 0 and `u`,
//! [`Lift`] gives a dual value that is quadratic in `v`. Its conjugate `q` is a quadratic in
//! the coefficients, and for multipliers in that box, every model has
//!
//! ```text
//! loss + slope (size - forced)  >=  min over b of  q(b) + sum of (2 u b - u² b² / price).
//! ```

mod conflicts;
mod damping;
mod drops;
mod fitted;
mod newton;

pub use newton::Newton;

use self::{damping::Damping, fitted::Fitted};
use crate::family::Likelihood;
use crate::fit::{Fit, Jacobian, Lift};
use crate::kernels::{axpy, dot};
use crate::linalg::{Columns, Matrix};
use crate::model::Node;
use crate::monitor::Stopped;
use crate::relax::perspective::{Perspective, Probe, Quadratic, Tableau};
use crate::relax::{Context, Verdict};

/// The estimate ascends until it is this many parameters beyond pruning, as its proof will be weaker.
const SPARE_BOUND: f64 = 1.5;

/// The rows are read only if the estimate is within this many parameters of pruning, or would raise
/// the node's bound, and so the one that is reported, by the next number.
const HOPEFUL_SLACK: f64 = 1.5;
const WORTHY_RISE: f64 = 3.0;

/// A multiplier's limit is its estimate times this, and times a power of the share of its
/// coefficient's precision that the lighter weights leave.
const HEADROOM: f64 = 1.12;
const PRECISION_POWER: f64 = 0.35;

/// The weights are adapted and tried again, up to this often, while the rows have room for less
/// than this share of the multipliers.
const MOST_TRIES: usize = 3;
const TOLERATED_SHRINK: f64 = 0.9;

/// The surprises are sampled where the estimate is this many parameters short of pruning: if the
/// node has none yet, and if it has an ancestor's, of which one is worth the next share of a parameter.
const SAMPLING_SLACKS: [f64; 2] = [0.5, 2.0];
const NOTABLE_SURPRISE: f64 = 0.5;

pub struct DualBound<'a> {
    jacobian: Jacobian<'a>,
    likelihood: &'a Likelihood,
    fit: &'a Fit,
    /// The free coefficients after the fit's step.
    beta: Vec<f64>,
    /// The gradient of each free coefficient in the model's coordinates, and the inverse Hessian
    /// times that.
    gradients: Matrix,
    solved: Matrix,
    context: &'a Context<'a>,
    forced: usize,
}

impl<'a> DualBound<'a> {
    /// For the free `columns` of a fit to `data`, whose model has `forced` parameters besides.
    pub fn new(
        fitted: &'a Fitted,
        data: &'a Columns<'a>,
        columns: &[usize],
        context: &'a Context<'a>,
        forced: usize,
    ) -> Self {
        let gradients = fitted.gradients(columns);
        let solved = fitted.fit.metric.hessian.solve_matrix(gradients.clone());
        let beta = columns.iter().map(|&column| fitted.solution[column]).collect();
        Self {
            jacobian: Jacobian::new(data, &fitted.fit.rows),
            likelihood: &fitted.model.likelihood,
            fit: &fitted.fit,
            beta,
            gradients,
            solved,
            context,
            forced,
        }
    }

    /// The fit's quadratic model in those coefficients.
    pub fn estimate(&self) -> Tableau {
        let inverse = Matrix::product(self.gradients.view().transpose(), self.solved.view());
        Tableau::new(self.fit.bound, &self.beta, |i, j| inverse[(i.max(j), i.min(j))])
    }

    fn lift<'b>(&'b self, solved: &'b Matrix) -> Lift<'b> {
        let (fit, monitor) = (self.fit, self.context.evaluator.monitor);
        Lift { fit, metric: &fit.metric, data: &self.jacobian, solved, monitor }
    }

    /// Follows a [`Tableau::mix`] of the free coefficients.
    fn mix(&mut self, target: usize, source: usize, factor: f64) {
        for matrix in [&mut self.gradients, &mut self.solved] {
            let (source, target) = matrix.column_pair(source, target);
            axpy(target, factor, source);
        }
    }

    /// What each multiplier is scaled by, given what is `solved` under lighter weights.
    fn scales_under(&self, solved: &Matrix) -> Vec<f64> {
        let variance = |own: &Matrix, j: usize| dot(self.gradients.column(j), own.column(j));
        let share = |j: usize| (variance(&self.solved, j) / variance(solved, j)).max(0.0);
        (0..solved.columns()).map(|j| share(j).powf(PRECISION_POWER)).collect()
    }

    /// The `estimate` of the perspective bound, on a quadratic that is proven to lie below the loss.
    fn proven_perspective(
        &self,
        estimate: &Perspective,
        damping: &mut Damping,
    ) -> Result<Option<Perspective>, Stopped> {
        let (multipliers, gradient) = (estimate.multipliers(), estimate.gradient());
        if multipliers.iter().all(|&multiplier| multiplier == 0.0) {
            return Ok(None);
        }
        let (own, monitor) = (&self.fit.metric, self.context.evaluator.monitor);
        let spared = self.fit.rows.spared(&own.weight);
        for tries in 1..=MOST_TRIES {
            let weight = damping.applied_to(spared.as_ref().unwrap_or(&own.weight));
            let (mut lighter, weight) = (None, weight.or_else(|| spared.clone()));
            let suited = weight.as_ref().and_then(|weight| self.jacobian.under(weight));
            let data = suited.as_ref().unwrap_or(&self.jacobian);
            if let Some(weight) = weight {
                let Some(metric) = own.reweighted(data, weight, monitor)? else { break };
                lighter = Some((metric.hessian.solve_matrix(self.gradients.clone()), metric));
            }
            let lift = match &lighter {
                Some((solved, metric)) => Lift { metric, data, ..self.lift(solved) },
                None => self.lift(&self.solved),
            };
            let scales = self.scales_under(lift.solved);
            let scaled = |values: &[f64], factor: f64| -> Vec<f64> {
                values.iter().zip(&scales).map(|(value, scale)| factor * scale * value).collect()
            };
            let reach = lift.reach(&scaled(&multipliers, HEADROOM))?;
            damping.adapt(&reach.ratios);
            if tries == MOST_TRIES || reach.shrink >= TOLERATED_SHRINK {
                let Some(minorant) = lift.minorant(&reach, &scaled(&gradient, 1.0))? else { break };
                let mut beta = self.gradients.transposed_times(&self.fit.point);
                axpy(&mut beta, 1.0, &minorant.beta_shift);
                let covariance = |i: usize, j: usize| minorant.covariance[(i.max(j), i.min(j))];
                let tableau = Tableau::new(minorant.loss, &beta, covariance);
                let limits = scaled(&multipliers, HEADROOM * reach.shrink);
                return Ok(Some(estimate.boxed(tableau, &limits)));
            }
        }
        *damping = Damping::default();
        Ok(None)
    }

    /// Uses the fit to prune the node or to decide units. Otherwise the estimate of the perspective
    /// bound is left in `quadratic`.
    pub fn tighten(
        mut self,
        quadratic: &mut Quadratic,
        node: &mut Node,
        damping: &mut Damping,
    ) -> Result<Option<Verdict>, Stopped> {
        let (context, forced) = (self.context, self.forced);
        if self.force_strong_units(quadratic, node)? {
            return Ok(Some(Verdict::Tightened));
        }
        // The surprises need the coordinates as they are, so the changes wait.
        let mut mixes = Vec::new();
        let mut estimate = quadratic
            .start_perspective(node, context, forced, |a, b, factor| mixes.push((a, b, factor)));
        let wider = context.widened(SPARE_BOUND * estimate.slope());
        let mut hoped = node.clone();
        estimate.ascend(&mut hoped, &wider, forced, 0);
        let as_loss = |score: f64| context.problem.criterion.loss_limit(score, node.sizes.0);
        let rise = as_loss(hoped.bound) - as_loss(node.bound);
        quadratic.learnt.slope = Some(estimate.slope());
        let slack = context.ceiling(node, forced, estimate.slope()) - estimate.value();
        if is_sampling_due(&quadratic.learnt.surprises, slack, estimate.slope()) {
            quadratic.learnt.surprises = self.surprises(quadratic, node, estimate.slope())?;
        }
        if slack < HOPEFUL_SLACK * estimate.slope() || rise > WORTHY_RISE * estimate.slope() {
            mixes.into_iter().for_each(|(target, source, factor)| self.mix(target, source, factor));
            if let Some(bound) = self.proven_perspective(&estimate, damping)? {
                let probe = Probe { node: node.clone(), span: quadratic.span.clone(), bound };
                let Some(left) = probe.tighten(context) else { return Ok(Some(Verdict::Pruned)) };
                if std::mem::replace(node, left).choices != node.choices {
                    return Ok(Some(Verdict::Tightened));
                }
            }
        }
        quadratic.perspective = Some(estimate);
        Ok(None)
    }
}

fn is_sampling_due(surprises: &[f32], slack: f64, price: f64) -> bool {
    match surprises {
        [] => slack > SAMPLING_SLACKS[0] * price,
        _ => {
            slack > SAMPLING_SLACKS[1] * price
                && surprises.iter().any(|&own| f64::from(own) > NOTABLE_SURPRISE * price)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::{Goal, Submodel};
    use crate::model::{Choice, Rank};
    use crate::relax::testing::{on_random_nodes, Case, COX, KNOWN_SHAPE, STACKED};
    use crate::relax::{perspective::Learnt, span::Span};

    fn assert_valid(case: &Case) -> bool {
        let (context, mut node) = (&case.context, case.node.clone());
        let (problem, span) = (context.problem, Span::new(&node, context).unwrap());
        let forced = span.limit_sizes(&mut node, problem).unwrap();
        let mut columns = problem.logic.columns_where(|unit| node.choices[unit] == Choice::In);
        columns.extend(&span.basis);
        let model =
            Submodel::new(problem, columns, &[], Rank::Exact, context.evaluator.monitor).unwrap();
        let fitted = Fitted::new(model, None, Goal::EXACT, &node, context).unwrap();
        let data = fitted.model.data(&problem.design);
        let mut dual = DualBound::new(&fitted, &data, &span.basis, context, forced);
        let quadratic = Quadratic::new(span, dual.estimate(), Learnt::default());
        let mut fixed = node.clone();
        dual.force_strong_units(&quadratic, &mut fixed).unwrap();
        case.assert_keeps(Some(&fixed));
        let mut estimate = quadratic
            .start_perspective(&node, context, forced, |a, b, factor| dual.mix(a, b, factor));
        estimate.ascend(&mut node.clone(), context, forced, 0);
        let Some(mut bound) = dual.proven_perspective(&estimate, &mut Damping::default()).unwrap()
        else {
            return false;
        };
        bound.ascend(&mut node, context, forced, 0);
        case.assert_below(bound.value(), case.least(bound.slope(), forced, |_| true));
        bound.value() > fitted.fit.bound + 0.5 * bound.slope()
    }

    #[test]
    fn lies_below_brute_force_and_above_the_plain_bound_in_each_family() {
        for family in KNOWN_SHAPE[1..].iter().chain(&COX).chain(&STACKED) {
            println!("{family:?}");
            on_random_nodes(
                (&[*family], 40),
                false,
                |spec, seed| {
                    let first = spec.layout().forced.max(1);
                    spec.together.push((first, first + seed as usize % 2))
                },
                assert_valid,
            );
        }
    }
}
