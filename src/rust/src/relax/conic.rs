//! The paper's relaxation: cones, indicators in `[0, 1]` and big-M rows, solved by Clarabel.
//!
//! An interior-point objective is right to eight digits of terms that can reach the billions.
//! So the bound is not read off it. Clarabel's multipliers price the rows that hold a binary
//! variable, and the Lagrangian is then minimised exactly, which bounds the node whatever they are:
//!
//! ```text
//! loss + slope (size - forced)  >=  min over b, and z in [0, 1], of  loss(b) + slope z - prices' slacks(b, z).
//! ```

use super::span::Span;
use super::{Context, Newton, Relaxation, Verdict};
use crate::conic::Solution;
use crate::fit::{Goal, NoFit, Submodel};
use crate::formulation::{Interval, SelectionProgram};
use crate::model::{Branch, Node};
use crate::monitor::Stopped;

/// An indicator this near to 1 is whole, and is branched on only if none is above the next.
const WHOLE: f64 = 1.0 - 1e-6;
const LEAST_FRACTION: f64 = 1e-3;

pub struct Conic {
    /// The big-M interval of each of the solver's coefficients.
    pub intervals: Vec<Interval>,
    /// About the size of the best model's loss.
    pub typical_loss: f64,
}

/// The Lagrangian: `loss / unit + costs' variables + constant`.
struct Prices {
    costs: Vec<f64>,
    constant: f64,
}

impl Prices {
    fn new(selection: &SelectionProgram, unit_costs: &[f64], solution: Option<&Solution>) -> Self {
        let mut prices = Self { costs: vec![0.0; selection.binaries.end], constant: 0.0 };
        for (indicator, &cost) in selection.indicators.iter().zip(unit_costs) {
            indicator.iter().for_each(|&variable| prices.costs[variable] = cost);
        }
        for index in selection.linking_rows.clone() {
            let (row, multiplier) = (
                &selection.program.rows[index],
                solution.map_or(0.0, |solution| solution.dual[index].max(0.0)),
            );
            row.terms
                .iter()
                .for_each(|&(variable, factor)| prices.costs[variable] -= multiplier * factor);
            prices.constant -= multiplier * row.constant;
        }
        prices.constant +=
            selection.binaries.clone().map(|variable| prices.costs[variable].min(0.0)).sum::<f64>();
        prices
    }
}

impl Relaxation for Conic {
    type State = ();

    const NODES_PER_DIVE: u64 = 8;
    const FITS_LEAVES: bool = false;

    fn examine(
        &self,
        node: &mut Node,
        _: &mut Option<()>,
        context: &Context,
    ) -> Result<Verdict, Stopped> {
        let (problem, monitor) = (context.problem, context.evaluator.monitor);
        let span = Span::new(node, context)?;
        let Some(forced) = span.limit_sizes(node, problem) else { return Ok(Verdict::Pruned) };
        if let Some(verdict) = span.settle(node, context) {
            return Ok(verdict);
        }
        let columns = problem.logic.columns_where(|unit| node.choices[unit].is_live());
        let mut model =
            Submodel::with_every_column(problem, columns.clone(), &node.signs, monitor)?;
        model.likelihood = problem.likelihood(node.knot);
        if model.needs_precision() {
            return Newton.examine(node, &mut None, context);
        }
        let (slope, unit) =
            (context.chord(node, forced), problem.criterion.loss_per_unit(self.typical_loss));
        let mut costs = vec![0.0; node.choices.len()];
        span.each_clean_unit(problem, |index, positions| {
            costs[index] =
                slope / unit * (positions.len() + problem.logic.units[index].surcharge) as f64;
        });
        let selection = SelectionProgram::new(
            problem,
            node,
            &columns,
            &self.intervals,
            &costs,
            self.typical_loss,
        );
        let Some(selection) = selection else { return Newton.examine(node, &mut None, context) };
        let solution = selection.program.solve(monitor)?;
        let positions = problem.rules.positions(&columns);
        let mut start = vec![0.0; problem.design.columns()];
        if let Some(solution) = solution.as_ref().filter(|solution| solution.has_converged) {
            columns.iter().zip(&solution.primal).for_each(|(&j, &value)| start[j] = value);
        }
        // Without multipliers the Lagrangian is the plain bound, which rounding cannot weaken.
        for priced in [solution.as_ref(), None] {
            let prices = Prices::new(&selection, &costs, priced);
            let tilt = model
                .columns
                .iter()
                .map(|&j| positions[j].map_or(0.0, |position| 0.5 * unit * prices.costs[position]));
            let mut tilted = model.clone();
            tilted.tilt = model.pull_back(tilt.collect());
            let least =
                match tilted.fit(problem, Some(tilted.coordinates(&start)), Goal::EXACT, monitor) {
                    Ok(fit) => fit.bound + unit * prices.constant,
                    Err(NoFit::Infeasible) if model.rows.contradictory => {
                        return Ok(Verdict::Pruned)
                    }
                    Err(NoFit::Stopped(reason)) => return Err(reason),
                    Err(_) => continue,
                };
            let slope = if priced.is_some() { slope } else { 0.0 };
            if !context.narrow(node, |size| least - slope * (size - forced) as f64) {
                return Ok(Verdict::Pruned);
            }
        }
        let Some(solution) = solution else { return Ok(Context::branch_on_first(node)) };
        // A free unit that the relaxation uses most while it pays least.
        let used = node
            .free_units()
            .filter_map(|unit| Some((unit, solution.primal[selection.indicators[unit]?])));
        let score = |share: f64| if share < WHOLE { share } else { LEAST_FRACTION };
        let chosen = used.max_by(|a, b| score(a.1).total_cmp(&score(b.1)));
        Ok(chosen.map_or(Verdict::Leaf, |(unit, share)| {
            Verdict::Branch(Branch::Unit { unit, in_first: share > 0.5 })
        }))
    }

    fn bytes((): &()) -> usize {
        0
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{on_random_nodes, KNOWN_SHAPE};
    use super::*;
    use crate::presolve::tighten;

    #[test]
    fn lies_below_brute_force() {
        on_random_nodes(
            (&KNOWN_SHAPE, 60),
            false,
            |_, _| {},
            |case| {
                let (context, mut node) = (&case.context, case.node.clone());
                let level = context.ceiling(&node, 0, 0.0);
                let intervals =
                    tighten(context.evaluator, &mut node.clone(), &[None], level).unwrap();
                let conic = Conic { intervals, typical_loss: case.least(0.0, 0, |_| true) };
                let is_pruned = matches!(
                    conic.examine(&mut node, &mut None, context).unwrap(),
                    Verdict::Pruned
                );
                case.assert_keeps((!is_pruned).then_some(&node));
                let plain = context
                    .problem
                    .criterion
                    .score(conic.typical_loss, node.forced().iter().filter(|&&own| own).count());
                is_pruned
                    || context.problem.criterion.value(node.bound)
                        > context.problem.criterion.value(plain) + 0.01
            },
        );
    }
}
