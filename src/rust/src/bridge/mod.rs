//! The only code that knows R. Every function returns a list, with `failure` set if it did not
//! finish. R raises the conditions, because extendr would read an error's text as a format.

mod input;
mod matrices;
mod output;
mod search;
mod selective;
mod watch;

use crate::formulation::{export, ExportError, LEAST_TYPICAL_LOSS};
use crate::model::Problem;
use crate::monitor::Stopped;
use crate::presolve::{level_set_intervals, Presolved};
use crate::search::Solver;
use extendr_api::prelude::*;
use input::Fields;
use output::failed;
use watch::{Failure, Watch};

/// Prepares the problem in `spec` and runs `work` on it, on the threads that `settings` allows.
fn with_solver<T: Send>(
    spec: &Robj,
    settings: &Robj,
    work: impl FnOnce(Solver) -> std::result::Result<T, Stopped> + Send,
) -> std::result::Result<T, Failure> {
    let (spec, settings) = (Fields::new(spec), Fields::new(settings));
    let (spec, options) = (spec.spec(), settings.options());
    Watch::new(&settings).run(|monitor| {
        let problem = Problem::new(&spec, monitor)?;
        let known = Presolved::new(&problem, monitor)?;
        options.on_threads(|| work(Solver { problem: &problem, known: &known, monitor }))
    })
}

/// Searches once for each limit on the number of columns in `settings$widths`.
#[extendr]
fn search_models(spec: Robj, settings: Robj, start: Robj) -> Robj {
    search::run(&Fields::new(&spec), &Fields::new(&settings), &Fields::new(&start))
        .unwrap_or_else(failed)
}

/// For each of `settings$directions`, where along it the model `settings$selected` stays the best in
/// `quadratic`. That stands for the problem `exact`, unless this is `NULL`.
#[extendr]
fn truncation_sets(quadratic: Robj, exact: Robj, settings: Robj) -> Robj {
    selective::run(&Fields::new(&quadratic), &Fields::new(&exact), &Fields::new(&settings))
        .unwrap_or_else(failed)
}

/// The range of each coefficient among the models whose criterion is within `settings$value`.
#[extendr]
fn coefficient_ranges(spec: Robj, settings: Robj) -> Robj {
    let value = Fields::new(&settings).number("value");
    let found = with_solver(&spec, &settings, |solver| {
        let problem = solver.problem;
        let level = solver.loss_level(problem.criterion.score_of(value))?;
        let mut everything = solver.known.root.clone();
        everything.choices.fill(crate::model::Choice::Free);
        let coefficients = problem.spec.layout().stated(&problem.coefficients());
        let knots = solver.knots(None, level)?;
        let ranges =
            level_set_intervals(solver.evaluator(), &everything, &knots, level, &coefficients)?;
        Ok((output::deviance(problem, level), ranges))
    });
    found.map_or_else(failed, |(deviance, ranges)| {
        let (lower, upper): (Vec<f64>, Vec<f64>) = ranges.into_iter().unzip();
        list!(deviance = deviance, lower = lower, upper = upper).into()
    })
}

/// The mixed-integer conic program, with big-M values that keep every model within `settings$value`.
#[extendr]
fn conic_program(spec: Robj, settings: Robj) -> Robj {
    let [value, penalty, deviance] =
        ["value", "penalty", "deviance"].map(|name| Fields::new(&settings).number(name));
    let built = with_solver(&spec, &settings, |solver| {
        let problem = solver.problem;
        let (_, intervals) = solver.tightened_root(problem.criterion.score_of(value))?;
        let typical_loss = (deviance / problem.design.loss_scale).max(LEAST_TYPICAL_LOSS);
        Ok(export(problem, &solver.known.root, &intervals, penalty, typical_loss))
    });
    match built {
        Ok(Ok(program)) => output::program(&program),
        Ok(Err(ExportError::Unbounded)) => list!(failure = "unbounded").into(),
        Ok(Err(ExportError::RankDeficient)) => list!(failure = "rank_deficient").into(),
        Err(failure) => failed(failure),
    }
}

/// The pairs among `settings$columns` of `settings$x` that reach `settings$threshold`.
#[extendr]
fn correlation_pairs(settings: Robj) -> Robj {
    matrices::correlation_pairs(&Fields::new(&settings))
}

/// The QR factorisation of `x[, columns] * root_weights`, laid out as R's `qr()` has it, with
/// `response` reflected beside it. Columns within `tolerance` of those before them are left out.
#[extendr]
fn weighted_qr(settings: Robj) -> Robj {
    matrices::weighted_qr(&Fields::new(&settings))
}

/// The triangle of a sparse `settings$x`, and of any `response` after it, under `weights`.
#[extendr]
fn weighted_triangle(settings: Robj) -> Robj {
    matrices::weighted_triangle(&Fields::new(&settings))
}

/// The FNV-1a hash of a raw vector, by which a stored search shows that it is whole.
#[extendr]
fn checksum(bytes: Robj) -> String {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    format!(
        "{:016x}",
        bytes.as_raw_slice().unwrap_or_default().iter().fold(0xcbf2_9ce4_8422_2325, mix)
    )
}

/// The error that stopped the last computation as an interrupt would, or `NULL`.
#[extendr]
fn pending_error() -> Robj {
    watch::take_pending_error()
}

extendr_module! {
    mod hglmfss;
    fn search_models;
    fn truncation_sets;
    fn coefficient_ranges;
    fn conic_program;
    fn correlation_pairs;
    fn weighted_qr;
    fn weighted_triangle;
    fn checksum;
    fn pending_error;
}
