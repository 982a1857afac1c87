//! The only code that knows R. Every function returns a list, with `failure` set if it did not
//! finish. R raises the conditions, because extendr would read an error's text as a format.

mod input;
mod output;
mod search;
mod watch;

use crate::formulation::{export, ExportError, LEAST_TYPICAL_LOSS};
use crate::linalg::{Matrix, SubsetQr};
use crate::model::correlation::{correlated_pairs, Method};
use crate::model::{Functional, Problem};
use crate::monitor::{Monitor, Stopped};
use crate::presolve::{level_set_intervals, Presolved};
use crate::search::Solver;
use extendr_api::prelude::*;
use input::Fields;
use output::{failed, one_based};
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

/// The range of each coefficient among the models whose criterion is within `settings$value`.
#[extendr]
fn coefficient_ranges(spec: Robj, settings: Robj) -> Robj {
    let value = Fields::new(&settings).number("value");
    let found = with_solver(&spec, &settings, |solver| {
        let problem = solver.problem;
        let level = solver.loss_level(problem.criterion.score_of(value))?;
        let mut everything = solver.known.root.clone();
        everything.choices.fill(crate::model::Choice::Free);
        let coefficients = Functional::of_coefficients(&problem.design, problem.width);
        Ok((
            level * problem.design.loss_scale,
            level_set_intervals(
                solver.evaluator(),
                &everything,
                &solver.knots(None, level)?,
                level,
                &coefficients,
            )?,
        ))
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
        Ok(Err(ExportError::NotConic)) => list!(failure = "not_conic").into(),
        Err(failure) => failed(failure),
    }
}

/// The pairs among `settings$columns` of `settings$x` that reach `settings$threshold`.
#[extendr]
fn correlation_pairs(settings: Robj) -> Robj {
    let settings = Fields::new(&settings);
    let (columns, threshold) = (settings.columns("x", "columns"), settings.number("threshold"));
    let method =
        if settings.text("method") == "kendall" { Method::Kendall } else { Method::Pearson };
    let found = Watch::new(&settings).run_if_long(
        columns.len().pow(2) * columns.first().map_or(0, |column| column.len()),
        |monitor| correlated_pairs(&columns, method, threshold, monitor),
    );
    found.map_or_else(failed, |pairs| {
        let correlation: Vec<f64> = pairs.iter().map(|pair| pair.2).collect();
        list!(
            first = one_based(pairs.iter().map(|pair| pair.0)),
            second = one_based(pairs.iter().map(|pair| pair.1)),
            correlation = correlation
        )
        .into()
    })
}

/// The QR factorisation of `x[, columns] * root_weights`, laid out as R's `qr()` has it, with
/// `response` reflected beside it. Columns within `tolerance` of those before them are left out.
#[extendr]
fn weighted_qr(settings: Robj) -> Robj {
    let settings = Fields::new(&settings);
    let (mut columns, tolerance) = (settings.columns("x", "columns"), settings.number("tolerance"));
    let (count, weights) = (columns.len(), settings.numbers("root_weights"));
    columns.push(settings.numbers("response"));
    let factorise = |monitor: &Monitor| {
        let work = Matrix::from_fn(weights.len(), count + 1, |i, j| columns[j][i] * weights[i]);
        let length = |j: usize| crate::kernels::dot(work.column(j), work.column(j)).sqrt();
        let tolerances: Vec<f64> = (0..count).map(|j| tolerance * length(j)).collect();
        SubsetQr::new(work, &tolerances, monitor)
    };
    Watch::new(&settings).run_if_long(weights.len() * count * count, factorise).map_or_else(
        failed,
        |qr| {
            let mut packed = RMatrix::<f64>::new(weights.len(), qr.rank());
            for (target, &j) in packed.data_mut().chunks_mut(weights.len()).zip(&qr.pivots) {
                target.copy_from_slice(qr.work.column(j));
            }
            list!(
                qr = packed,
                qraux = &qr.heads[..],
                kept = one_based(qr.pivots.iter().copied()),
                effects = qr.work.column(count)
            )
            .into()
        },
    )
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
    fn coefficient_ranges;
    fn conic_program;
    fn correlation_pairs;
    fn weighted_qr;
    fn checksum;
    fn pending_error;
}
