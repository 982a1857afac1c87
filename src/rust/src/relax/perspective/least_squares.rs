//! Nodes of unconstrained least squares: rank-one updates of one factorisation. The plain bound is
//!
//! ```text
//! loss  >=  loss of the node's largest model - its rounding error.
//! ```

use super::{Learnt, Quadratic, Tableau};
use crate::fit::{NoFit, PreciseModel, Submodel};
use crate::kernels::dot;
use crate::linalg::{rounded, Matrix};
use crate::model::{Choice, Node, Rank};
use crate::monitor::Stopped;
use crate::relax::{small::before_branching, span::Span, Context, Relaxation, Verdict};
use crate::tolerance::{BOUND_ERROR, NEARLY_DEPENDENT};

/// How many parameters short of pruning a node is taken to be, if it is too fragile for a bound.
const FRAGILE_DISTANCE: f64 = 6.0;

pub struct LeastSquares;

/// The node's loss, lowered by the most that rounding can have added to it in any model there.
pub(super) fn factorise(node: &Node, context: &Context) -> Result<Quadratic, Stopped> {
    let problem = context.problem;
    let in_doubles = Span::factorised(node, context)?.and_then(|(span, factors)| {
        let level = context.level(node, factors.loss);
        let error = problem.design.least_squares_error(factors.condition, level);
        let plain =
            Tableau::new(factors.loss - error, &factors.beta, |i, j| factors.inverse[(i, j)]);
        let is_useful = error <= BOUND_ERROR * problem.criterion.loss_per_unit(level);
        // A perfect fit bounds nothing in any precision.
        (is_useful || problem.criterion.is_perfect(factors.loss + error)).then_some((span, plain))
    });
    let (span, plain) = in_doubles.map_or_else(|| factorise_precisely(node, context), Ok)?;
    Ok(Quadratic::new(span, plain, Learnt::default()))
}

fn factorise_precisely(node: &Node, context: &Context) -> Result<(Span, Tableau), Stopped> {
    let (problem, monitor) = (context.problem, context.evaluator.monitor);
    let mut span = Span::precise(node, context)?;
    let mut columns = problem.logic.columns_where(|unit| node.choices[unit] == Choice::In);
    columns.extend(&span.basis);
    let columns = problem.wide_basis(&columns, Rank::Exact, monitor)?;
    let rank = columns.len();
    let model = Submodel::of(problem, columns, rank, f64::INFINITY, &[]);
    let fit = match PreciseModel::new(problem, &model, monitor)?.fit(None, f64::INFINITY) {
        Err(NoFit::Stopped(reason)) => return Err(reason),
        outcome => outcome.ok(),
    };
    let bound = fit.as_ref().map_or(0.0, |fit| fit.bound);
    if let Some(fit) =
        fit.filter(|_| span.fragile.is_none() && model.columns.ends_with(&span.basis))
    {
        let (first, root) = (rank - span.basis.len(), fit.hessian.inverse());
        span.fragile = fit.fragile_position(first, &root).map(|position| model.columns[position]);
        let free = root.view().subrows(first, rank - first);
        let inverse = Matrix::product(free, free.transpose());
        let beta = rounded(&fit.solution()[first..]);
        return Ok((span, Tableau::new(bound, &beta, |i, j| inverse[(i, j)])));
    }
    span.fragile = span.fragile.or(span.basis.last().copied());
    Ok((span, Tableau::new(bound, &[], |_, _| 0.0)))
}

impl Relaxation for LeastSquares {
    type State = Quadratic;

    const NODES_PER_DIVE: u64 = 4096;
    const FITS_LEAVES: bool = false;

    fn examine(
        &self,
        node: &mut Node,
        state: &mut Option<Quadratic>,
        context: &Context,
    ) -> Result<Verdict, Stopped> {
        // One model is quicker to factorise than to reach by exchanging dependent columns.
        let is_far = |state: &Quadratic| state.span.has_dependents() && node.is_decided();
        if state.as_mut().is_some_and(|state| is_far(state) || !state.follow(node, context)) {
            *state = None;
        }
        let quadratic = match state {
            Some(state) => state,
            None => state.insert(factorise(node, context)?),
        };
        let Some(forced) = quadratic.span.limit_sizes(node, context.problem) else {
            return Ok(Verdict::Pruned);
        };
        if !context.narrow(node, |_| quadratic.plain.value) {
            return Ok(Verdict::Pruned);
        }
        if let Some(verdict) = quadratic.span.settle(node, context) {
            let Verdict::Branch(_) = verdict else { return Ok(verdict) };
            return Ok(before_branching(node, context, FRAGILE_DISTANCE)?.unwrap_or(verdict));
        }
        if node.sizes.1 == forced + 1
            && quadratic.span.has_dependents()
            && rule_out_last_units(node, context, forced)?
        {
            return Ok(Verdict::Tightened);
        }
        if let Some(verdict) = quadratic.tighten(node, context, forced) {
            return Ok(verdict);
        }
        let distance = quadratic.perspective.as_ref().map_or(0.0, |bound| {
            (context.ceiling(node, forced, bound.slope()) - bound.value()) / bound.slope()
        });
        let screened = before_branching(node, context, distance)?;
        Ok(screened.unwrap_or_else(|| quadratic.branch_by_gain(node, context, forced)))
    }

    fn bytes(state: &Quadratic) -> usize {
        state.bytes()
    }
}

/// With room for one more parameter, each free column is tried beside the forced ones. This is
/// what bounds a node with more columns than rows.
fn rule_out_last_units(node: &mut Node, context: &Context, forced: usize) -> Result<bool, Stopped> {
    let (design, logic) = (&context.problem.design, &context.problem.logic);
    let taken = logic.columns_where(|unit| node.choices[unit] == Choice::In);
    let free = logic.columns_where(|unit| node.choices[unit] == Choice::Free);
    let qr = design.factorise(&taken, &free, context.evaluator.monitor)?;
    let condition = design.condition_of(&taken, &qr);
    let rest = |position: usize| &qr.work.column(position)[qr.rank()..];
    let response = rest(taken.len() + free.len());
    let (loss, mut changed) = (dot(response, response), false);
    for (index, &column) in free.iter().enumerate() {
        let added = rest(taken.len() + index);
        let length = dot(added, added);
        let error = design.least_squares_error(condition / length.sqrt(), loss);
        let least = loss - error - dot(added, response).powi(2) / length;
        if length > NEARLY_DEPENDENT.powi(2) && least > context.limits[forced + 1] {
            node.choices[logic.unit_of[column]] = Choice::Out;
            changed = true;
        }
    }
    Ok(changed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::relax::testing::{on_random_nodes, Family};

    #[test]
    fn the_plain_bound_is_the_least_loss() {
        on_random_nodes(
            (&[Family::Gaussian], 100),
            true,
            |_, _| {},
            |case| {
                let (bound, least) = (
                    factorise(&case.node, &case.context).unwrap().plain.value,
                    case.least(0.0, 0, |_| true),
                );
                case.assert_below(bound, least);
                bound > least * (1.0 - 1e-9)
            },
        );
    }

    #[test]
    fn no_model_within_the_cutoff_is_lost() {
        on_random_nodes(
            (&[Family::Gaussian], 200),
            false,
            |_, _| {},
            |case| case.assert_kept_by(&LeastSquares),
        );
    }
}
