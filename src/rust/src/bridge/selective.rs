//! The truncation of each selected coefficient, from R's lists to R's lists.

use super::input::Fields;
use super::watch::{Failure, Watch};
use crate::fit::{Evaluator, Expansion, NoFit};
use crate::model::{Problem, Spec};
use crate::monitor::{Monitor, Stopped};
use crate::search::Options;
use crate::selective::{Intervals, Selection};
use extendr_api::{list, List, Robj};
use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One set for each direction, or `None` for one whose search was stopped.
type Found = Vec<Option<Intervals>>;

fn search(
    (quadratic, exact): (&Spec, Option<&Spec>),
    (selected, directions): (&[bool], &[f64]),
    options: &Options,
    monitor: &Monitor,
) -> Result<Found, NoFit> {
    let problem = Problem::new(quadratic, monitor)?;
    if !problem.design.is_trusted() {
        return Err(NoFit::Unstable);
    }
    let exact = exact.map(|spec| Problem::new(spec, monitor)).transpose()?;
    let selected = problem.by_unit(selected);
    let expand = |problem: &Problem| -> Result<Expansion, NoFit> {
        let model = Evaluator { problem, centre: None, monitor }.evaluate(&selected, &[])?;
        Ok(Expansion::at(problem, &model.estimate.coefficients, None, monitor)?)
    };
    let centre = exact.as_ref().map(expand).transpose()?;
    let evaluator =
        exact.as_ref().map(|problem| Evaluator { problem, centre: centre.as_ref(), monitor });
    let selection = Selection::new(&problem, evaluator, selected, monitor)?;
    // The line of progress reads the count that is left as the best value.
    let left = AtomicUsize::new(directions.len() / problem.width);
    monitor.report(left.load(Relaxed) as f64, 0.0);
    let along = |direction: &[f64]| {
        let found = selection.stays_best(direction).ok()?;
        monitor.report((left.fetch_sub(1, Relaxed) - 1) as f64, 0.0);
        Some(found)
    };
    Ok(options
        .on_threads(|| directions.par_chunks(problem.width).with_max_len(1).map(along).collect()))
}

pub fn run(quadratic: &Fields, exact: &Fields, settings: &Fields) -> Result<Robj, Failure> {
    let (quadratic, exact) = (quadratic.spec(), exact.get("x").map(|_| exact.spec()));
    let (selected, directions) = (settings.flags("selected"), settings.numbers("directions"));
    let options = settings.options();
    let found = Watch::new(settings).run(|monitor| {
        match search((&quadratic, exact.as_ref()), (&selected, directions), &options, monitor) {
            Err(NoFit::Stopped(reason)) => Err::<_, Stopped>(reason),
            found => Ok(found.ok().map(|sets| (sets, monitor.nodes()))),
        }
    })?;
    let Some((sets, nodes)) = found else { return Ok(list!(failure = "numerical").into()) };
    let ends = |set: Option<Intervals>| match set {
        Some(set) => {
            Robj::from(set.0.into_iter().flat_map(|own| [own.0, own.1]).collect::<Vec<f64>>())
        }
        None => ().into(),
    };
    Ok(list!(sets = List::from_values(sets.into_iter().map(ends)), nodes = nodes as f64).into())
}
