//! The paper's relaxation: cones, indicators in `[0, 1]` and big-M rows, solved by Clarabel.
//!
//! An interior-point objective is right to eight digits of terms that can reach the billions.
//! So the bound is not read off it. Clarabel's multipliers price the rows that hold a binary
//! variable, and the Lagrangian is then minimised exactly, which bounds the node whatever they are.

use super::span::Span;
use super::{Context, Newton, Relaxation, Verdict};
use crate::conic::{Interval, SelectionProgram, Solution};
use crate::fit::{Goal, NoFit, Submodel};
use crate::model::{Branch, Node};
use crate::monitor::Stopped;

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
        let model = Submodel::with_every_column(problem, columns.clone(), &node.signs, monitor)?;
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
        let Some(solution) = solution else { return Ok(Context::split_blindly(node)) };
        // A free unit that the relaxation uses most while it pays least.
        let used = node
            .free_units()
            .filter_map(|unit| Some((unit, solution.primal[selection.indicators[unit]?])));
        let merit = |share: f64| if share < 1.0 - 1e-6 { share } else { 1e-3 };
        let chosen = used.max_by(|a, b| merit(a.1).total_cmp(&merit(b.1)));
        Ok(chosen.map_or(Verdict::Leaf, |(unit, share)| {
            Verdict::Split(Branch::Unit { unit, in_first: share > 0.5 })
        }))
    }

    fn bytes((): &()) -> usize {
        0
    }
}
