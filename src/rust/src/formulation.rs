//! The mixed-integer conic program of a node: likelihood, indicators, big-M rows and sign variables.

use crate::conic::{Affine, Cone, Program};
use crate::family::ConicForm;
use crate::model::{Choice, Functional, Node, Problem, Sign};
use std::ops::Range;

/// The least and the greatest value that a coefficient can take. Either may be infinite.
pub type Interval = (f64, f64);

/// A program is scaled by the typical loss, but by no less than this.
pub const LEAST_TYPICAL_LOSS: f64 = 1e-12;

pub struct SelectionProgram {
    /// Its first variables are the coefficients, and its binary ones come next.
    pub program: Program,
    pub binaries: Range<usize>,
    /// The variable of each free unit.
    pub indicators: Vec<Option<usize>>,
    /// The rows that hold a binary variable, other than its range.
    pub linking_rows: Range<usize>,
    /// Whether every binary variable is tied to its coefficients by a finite big-M.
    pub is_fully_linked: bool,
}

impl SelectionProgram {
    /// Minimises `loss / unit` plus the `costs` of the free units that are taken. `None` means
    /// that the family has no conic form.
    pub fn new(
        problem: &Problem,
        node: &Node,
        columns: &[usize],
        intervals: &[Interval],
        costs: &[f64],
        typical_loss: f64,
    ) -> Option<Self> {
        let (design, rules) = (&problem.design, &problem.rules);
        let mut program = Program::with_variables(columns.len());
        let mut binary_if = |wanted: bool| wanted.then(|| program.new_variable().terms[0].0);
        let indicators: Vec<_> =
            node.choices.iter().map(|&choice| binary_if(choice == Choice::Free)).collect();
        let positives: Vec<_> =
            node.signs.iter().map(|&sign| binary_if(sign == Sign::Open)).collect();
        let binaries = columns.len()..program.variables;
        let taken = |unit: usize| match indicators[unit] {
            Some(variable) => Affine::variable(variable),
            None => Affine::constant(f64::from(node.choices[unit] == Choice::In)),
        };
        let mut is_fully_linked = true;
        let mut link = |program: &mut Program, value: Affine, big_m: f64, switch: &Affine| {
            // value <= big_m * switch
            is_fully_linked &= big_m.is_finite();
            if big_m.is_finite() {
                program.nonnegative(switch.times(big_m).plus(-1.0, &value));
            }
        };
        for (position, &j) in columns.iter().enumerate() {
            if let Some(indicator) = indicators[problem.logic.unit_of[j]].map(Affine::variable) {
                link(&mut program, Affine::variable(position), intervals[j].1, &indicator);
                link(
                    &mut program,
                    Affine::variable(position).times(-1.0),
                    -intervals[j].0,
                    &indicator,
                );
            }
        }
        let positions = rules.positions(columns);
        for (sides, positive) in rules.groups.iter().zip(&positives) {
            let Some(positive) = positive.map(Affine::variable) else { continue };
            for (rows, waived) in sides.iter().zip([positive.times(-1.0).shifted(1.0), positive]) {
                for row in rows {
                    let value =
                        Affine::dense(row.gradient(&positions, columns.len()), row.constant);
                    link(&mut program, value, greatest(row, intervals).max(0.0), &waived);
                }
            }
        }
        let slack = |terms: &mut dyn Iterator<Item = (usize, f64)>, limit: f64| {
            terms.fold(Affine::constant(limit), |slack, (unit, factor)| {
                slack.plus(-factor, &taken(unit))
            })
        };
        let logic = &problem.logic;
        let mut slacks: Vec<Affine> =
            logic.rows.iter().map(|row| slack(&mut row.terms.iter().copied(), row.limit)).collect();
        if logic.is_capped {
            slacks.push(slack(
                &mut logic.units.iter().map(|unit| unit.width as f64).enumerate(),
                logic.max_width as f64,
            ));
        }
        program
            .require(Cone::Nonnegative, slacks.into_iter().filter(|slack| !slack.terms.is_empty()));
        let linking_rows = 0..program.rows.len();
        for binary in binaries.clone().map(Affine::variable) {
            program.require(Cone::Nonnegative, [binary.times(-1.0).shifted(1.0), binary]);
        }
        program.require_rows(&rules.restricted(columns, &node.signs));
        let likelihood = problem.likelihood(node.knot);
        let data = design.x.select(columns.iter().copied());
        let eta = |i: usize| Affine::dense(data.row(i), likelihood.offset[i]);
        let eta = (0..likelihood.rows).map(eta).collect();
        let form = ConicForm {
            program: &mut program,
            likelihood: &likelihood,
            eta,
            typical: typical_loss,
        };
        let deviance = likelihood.family.conic_deviance(form)?;
        program.minimise(1.0 / problem.criterion.loss_per_unit(typical_loss), &deviance);
        node.free_units().for_each(|unit| program.minimise(costs[unit], &taken(unit)));
        Some(Self { program, binaries, indicators, linking_rows, is_fully_linked })
    }
}

fn greatest(row: &Functional, intervals: &[Interval]) -> f64 {
    let part = |&(j, factor): &(usize, f64)| {
        factor * if factor > 0.0 { intervals[j].1 } else { intervals[j].0 }
    };
    row.constant + row.terms.iter().map(part).sum::<f64>()
}

/// A whole problem for another solver. Its first variables are the caller's coefficients.
pub struct Export {
    pub program: Program,
    pub binaries: Range<usize>,
    /// For each of the caller's columns, its indicator variable if it has one.
    pub indicators: Vec<Option<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportError {
    /// A coefficient has no finite big-M.
    Unbounded,
    /// Parameters are counted by rank, which no sum of indicators states.
    RankDeficient,
}

/// States the problem below `root`, with `penalty` for each parameter. Its objective is the
/// criterion, where that is linear in the deviance. The family must have a conic form, and no theta
/// to estimate.
pub fn export(
    problem: &Problem,
    root: &Node,
    intervals: &[Interval],
    penalty: f64,
    typical_loss: f64,
) -> Result<Export, ExportError> {
    let (design, logic) = (&problem.design, &problem.logic);
    let size = |unit: usize| logic.units[unit].columns.len() + logic.units[unit].surcharge;
    let columns = logic.columns_where(|unit| root.choices[unit].is_live());
    if penalty > 0.0
        && !design.dependent.is_empty()
        && logic.units.iter().any(|unit| unit.columns.len() > 1)
    {
        return Err(ExportError::RankDeficient);
    }
    let costs: Vec<f64> = (0..logic.units.len()).map(|unit| penalty * size(unit) as f64).collect();
    let selection = SelectionProgram::new(problem, root, &columns, intervals, &costs, typical_loss);
    let selection = selection.filter(|_| problem.shape.is_none()).expect("the family is conic");
    if !selection.is_fully_linked {
        return Err(ExportError::Unbounded);
    }
    let (mut program, width) = (selection.program, problem.width);
    let forced: usize =
        (0..logic.units.len()).filter(|&unit| root.choices[unit] == Choice::In).map(size).sum();
    program.objective_constant += problem.criterion.value(problem.criterion.score(0.0, forced));
    program.rows.iter_mut().flat_map(|row| &mut row.terms).for_each(|term| term.0 += width);
    program.objective.splice(0..0, vec![0.0; width]);
    program.variables += width;
    let positions = problem.rules.positions(&columns);
    for (member, coefficient) in Functional::of_coefficients(design, width).iter().enumerate() {
        let inner = coefficient
            .terms
            .iter()
            .filter_map(|&(j, factor)| Some((width + positions[j]?, factor)));
        let inner = Affine { terms: inner.collect(), constant: coefficient.constant };
        program.require(Cone::Zero, [inner.plus(-1.0, &Affine::variable(member))]);
    }
    let indicators: Vec<_> =
        selection.indicators.iter().map(|variable| variable.map(|index| index + width)).collect();
    let binaries = selection.binaries.start + width..selection.binaries.end + width;
    Ok(Export { program, binaries, indicators: problem.by_column(&indicators, None) })
}
