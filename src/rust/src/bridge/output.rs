//! From the solver's types to R's lists, by the caller's columns and on the data's scale.

use super::watch::Failure;
use crate::conic::Cone;
use crate::family::Knot;
use crate::fit::{Candidate, NoFit};
use crate::formulation::Export;
use crate::model::{Choice, Functional, Node, Problem, Sign};
use crate::monitor::{Progress, Stopped};
use crate::presolve::{Presolved, Separation};
use crate::search::{Outcome, Status, Suspects};
use crate::tolerance::{BINDING, NEGLIGIBLE};
use extendr_api::{list, List, Raw, Robj};
use std::collections::BTreeSet;
use std::time::Instant;

pub struct Finished {
    pub outcome: Outcome,
    /// The best model's.
    pub separation: Result<Option<Separation>, NoFit>,
    pub nodes: u64,
    pub trace: Vec<Progress>,
}

pub fn one_based(indices: impl Iterator<Item = usize>) -> Vec<i32> {
    indices.map(|index| index as i32 + 1).collect()
}

fn raw(codes: impl Iterator<Item = u8>) -> Raw {
    Raw::from_bytes(&codes.collect::<Vec<u8>>())
}

fn raw_signs<'a>(all: impl Iterator<Item = &'a Vec<Sign>>) -> Raw {
    raw(all.flatten().map(|&sign| sign as u8))
}

fn stop_name(reason: Stopped) -> &'static str {
    match reason {
        Stopped::TimeLimit => "time_limit",
        Stopped::NodeLimit => "node_limit",
        Stopped::PerfectFit => "perfect_fit",
        Stopped::Interrupted => "interrupted",
    }
}

pub fn failed(failure: Failure) -> Robj {
    match failure {
        Failure::Stopped(reason) => list!(failure = stop_name(reason)).into(),
        Failure::Panic(message) => list!(failure = "panic", message = message).into(),
    }
}

/// `NULL` for overlap, and `NA` if that is not known.
fn separation(problem: &Problem, found: &Result<Option<Separation>, NoFit>) -> Robj {
    let separation = match found {
        Ok(Some(separation)) => separation,
        Ok(None) => return ().into(),
        Err(_) => return None::<bool>.into(),
    };
    let (coefficients, layout) = (problem.coefficients(), problem.spec.layout());
    let is_divergent = |member: usize| {
        let terms = &coefficients[member].terms;
        separation.unidentified.iter().any(|basis| {
            let parts = terms.iter().map(|&(j, factor)| factor * basis[j]);
            parts.clone().sum::<f64>().abs() > NEGLIGIBLE * parts.map(f64::abs).sum::<f64>()
        })
    };
    let divergent: Vec<bool> = (0..problem.width).map(is_divergent).collect();
    let mut direction = problem.design.to_data_scale(&separation.direction, problem.width, false);
    let mut rows = separation.rows.clone();
    let sides = problem.design.likelihood.free_directions();
    let mut sides: Vec<f64> = rows.iter().map(|&row| sides[row]).collect();
    if let Some(own) = problem.spec.stacked() {
        direction = own.uncentred(&direction);
        direction.iter_mut().zip(&divergent).filter(|own| !own.1).for_each(|own| *own.0 = 0.0);
        let sources = rows.iter().filter_map(|&row| Some(own.stack.sources[row]? as usize));
        rows = sources.collect::<BTreeSet<usize>>().into_iter().collect();
        sides = vec![0.0; rows.len()];
    }
    let by_copies = divergent[layout.own..].chunks(layout.copies);
    let list = list!(
        rows = one_based(rows.into_iter()),
        sides = sides,
        direction = layout.stated(&direction),
        divergent = by_copies.map(|own| own.contains(&true)).collect::<Vec<bool>>()
    );
    with(list, "own_direction", problem.spec.stacked().map(|own| own.own_values(&direction))).into()
}

/// The caller's deviance for the solver's `loss`.
pub fn deviance(problem: &Problem, loss: f64) -> f64 {
    loss * problem.design.loss_scale + problem.spec.stacked().map_or(0.0, |own| own.stack.shift)
}

/// A model's coefficients, with those of any own parameters and copies.
fn coefficients(problem: &Problem, model: &Candidate) -> Vec<f64> {
    let reported = &model.estimate.reported;
    problem.spec.stacked().map_or_else(|| reported.clone(), |own| own.uncentred(reported))
}

/// For each of the caller's columns: the solver's column that it is part of, or 0, its multiple
/// there, and whether that column is dependent. Also the separation of the full model.
pub fn design(problem: &Problem, known: &Presolved) -> List {
    let layout = problem.spec.layout();
    let (mut merged, mut multiples, mut aliased) =
        (vec![0; problem.width], vec![0.0; problem.width], vec![false; problem.width]);
    for (j, column) in problem.design.merged.iter().enumerate() {
        for &(member, multiple) in &column.members {
            let place = layout.stated_column(j).map_or(0, |own| own as i32 + 1);
            (merged[member], multiples[member]) = (place, multiple);
            aliased[member] = problem.design.dependent.binary_search(&j).is_ok();
        }
    }
    list!(
        merged = layout.stated(&merged),
        multiple = layout.stated(&multiples),
        aliased = layout.stated(&aliased),
        is_benign = problem.design.is_benign(),
        separation = separation(problem, &known.separation)
    )
}

/// `list` with one more element, if there are any `values`.
fn with(list: List, name: &'static str, values: Option<Vec<f64>>) -> List {
    let added = values.map(|values| (name, Robj::from(values)));
    List::from_pairs(list.iter().chain(added).collect::<Vec<_>>())
}

fn models(problem: &Problem, models: &[Candidate]) -> List {
    let layout = problem.spec.layout();
    let saturated = |model: &Candidate| model.estimate.knot.map_or(0.0, |knot| knot.constant);
    let thetas = models.iter().filter_map(|model| model.estimate.knot).map(|knot| knot.theta);
    let list = list!(
        selected = models
            .iter()
            .flat_map(|model| layout.stated(&problem.by_column(&model.selected, false)))
            .collect::<Vec<bool>>(),
        signs = raw_signs(models.iter().map(|model| &model.signs)),
        coefficients = models
            .iter()
            .flat_map(|model| layout.stated(&coefficients(problem, model)))
            .collect::<Vec<f64>>(),
        deviance = models
            .iter()
            .map(|model| deviance(problem, (model.estimate.loss - saturated(model)).max(0.0)))
            .collect::<Vec<f64>>(),
        size = models
            .iter()
            .map(|model| layout.stated_sizes(model.size)[1] as i32)
            .collect::<Vec<i32>>(),
        value = models.iter().map(|model| model.value).collect::<Vec<f64>>()
    );
    with(list, "theta", problem.shape.as_ref().map(|_| thetas.collect()))
}

fn open_nodes(problem: &Problem, nodes: &[Node]) -> List {
    let layout = problem.spec.layout();
    let knot =
        |node: &Node| node.knot.map_or([f64::NAN; 2], |Knot { theta, constant }| [theta, constant]);
    let list = list!(
        choices = raw(nodes
            .iter()
            .flat_map(|node| layout.stated(&problem.by_column(&node.choices, Choice::Absent)))
            .map(|choice| choice as u8)),
        signs = raw_signs(nodes.iter().map(|node| &node.signs)),
        sizes = nodes
            .iter()
            .flat_map(|node| [
                layout.stated_sizes(node.sizes.0)[0] as i32,
                layout.stated_sizes(node.sizes.1)[1] as i32
            ])
            .collect::<Vec<i32>>(),
        bounds = nodes.iter().map(|node| problem.criterion.value(node.bound)).collect::<Vec<f64>>()
    );
    with(list, "knots", problem.shape.as_ref().map(|_| nodes.iter().flat_map(knot).collect()))
}

impl Finished {
    /// What a `glm` object needs of the best model besides its coefficients.
    fn best(&self, problem: &Problem, best: &Candidate) -> List {
        let (rules, layout) = (&problem.rules, problem.spec.layout());
        let is_tight = |row: &Functional| {
            let is_live = row.terms.iter().any(|&(j, _)| best.selected[problem.logic.unit_of[j]]);
            is_live
                && row.at(&best.estimate.coefficients).abs() < BINDING * (1.0 + row.constant.abs())
        };
        let sides =
            rules.groups.iter().zip(rules.closed_signs(&best.signs, &best.estimate.coefficients));
        let members = sides.flat_map(|(sides, sign)| &sides[usize::from(sign == Sign::Negative)]);
        let list = list!(
            eta = &self.outcome.predictor[..],
            basis = one_based(best.estimate.basis.iter().filter_map(|&j| layout.stated_column(j))),
            tight_rows = rules.rows.iter().map(is_tight).collect::<Vec<bool>>(),
            tight_signs = members.map(is_tight).collect::<Vec<bool>>(),
            is_perfect = problem.is_perfect(best.estimate.loss, &best.estimate.reported),
            separation = separation(problem, &self.separation)
        );
        with(
            list,
            "own",
            problem.spec.stacked().map(|own| own.own_values(&coefficients(problem, best))),
        )
    }

    /// If it `describes`, the best model is described too.
    pub fn to_list(&self, problem: &Problem, describes: bool, started: Instant) -> List {
        let outcome = &self.outcome;
        let status = match outcome.status {
            Status::Optimal => "optimal",
            Status::Infeasible => "infeasible",
            Status::GapLimit => "gap_limit",
            Status::Numerical => "numerical",
            Status::Stopped(reason) => stop_name(reason),
        };
        let point = |point: &Progress| {
            [(point.time - started).as_secs_f64(), point.nodes as f64, point.objective, point.bound]
        };
        let best = outcome
            .models
            .first()
            .filter(|_| describes)
            .map(|best| Robj::from(self.best(problem, best)));
        let members = |columns: &[usize]| {
            one_based(
                columns
                    .iter()
                    .flat_map(|&j| &problem.design.merged[j].members)
                    .filter_map(|member| problem.spec.layout().stated_column(member.0)),
            )
        };
        let Suspects { extreme, collinear, involved } = &outcome.suspects;
        let suspects = (!involved.is_empty()).then(|| {
            Robj::from(list!(
                extreme = members(extreme),
                collinear = members(collinear),
                involved = members(involved)
            ))
        });
        list!(
            status = status,
            bound = outcome.bound,
            nodes = self.nodes as f64,
            trace = self.trace.iter().flat_map(point).collect::<Vec<f64>>(),
            models = models(problem, &outcome.models),
            open = open_nodes(problem, &outcome.open),
            suspects = suspects.unwrap_or_else(|| ().into()),
            best = best.unwrap_or_else(|| ().into())
        )
    }
}

/// The standard form: minimise `objective' x + constant` with `rhs - A x` in the cones.
pub fn program(export: &Export) -> Robj {
    let (program, matrix) = (&export.program, export.program.matrix());
    let name = |&(cone, _): &(Cone, usize)| match cone {
        Cone::Zero => "zero",
        Cone::Nonnegative => "nonnegative",
        Cone::SecondOrder => "second_order",
        Cone::Exponential => "exponential",
    };
    let columns = matrix
        .colptr
        .windows(2)
        .enumerate()
        .flat_map(|(j, ends)| std::iter::repeat_n(j, ends[1] - ends[0]));
    list!(
        objective = &program.objective[..],
        constant = program.objective_constant,
        row = one_based(matrix.rowval.iter().copied()),
        column = one_based(columns),
        value = &matrix.nzval[..],
        rhs = program.rows.iter().map(|row| row.constant).collect::<Vec<f64>>(),
        cone = program.cones.iter().map(name).collect::<Vec<&str>>(),
        cone_size = program.cones.iter().map(|&(_, size)| size as i32).collect::<Vec<i32>>(),
        binary = one_based(export.binaries.clone()),
        indicator = export
            .indicators
            .iter()
            .map(|variable| variable.map(|index| index as i32 + 1))
            .collect::<Vec<Option<i32>>>()
    )
    .into()
}
