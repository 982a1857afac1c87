//! A search, or a sequence of searches by size, from R's lists to R's lists.

use super::input::Fields;
use super::output::{self, Finished};
use super::watch::{Failure, Watch};
use crate::fit::{Candidate, Estimate};
use crate::linalg::rounded;
use crate::model::Problem;
use crate::monitor::{Monitor, Progress, Stopped};
use crate::presolve::Presolved;
use crate::search::{Method, Opening, Options, Outcome, Solver, Start, Status};
use extendr_api::{list, List, Robj};

struct Runner<'a> {
    problem: Problem<'a>,
    known: Presolved,
    options: &'a Options,
    watch: Watch,
    /// Whether to find out if the best model's estimate is finite.
    describes: bool,
    /// Whether even the whole tree takes less time than a thread is worth.
    is_tiny: bool,
    /// What has ended the preparation early, and the models that it found.
    stopped: Option<Stopped>,
    trace: Vec<Progress>,
}

struct Prepared<'a> {
    problem: Problem<'a>,
    known: Presolved,
    /// The models found before the full one was fitted.
    opened: Option<Start>,
    /// Why the full one was not.
    stopped: Option<Stopped>,
}

fn prepare<'a>(
    mut problem: Problem<'a>,
    wants_opening: bool,
    monitor: &Monitor,
) -> Result<Prepared<'a>, Stopped> {
    let opening = if wants_opening { Opening::find(&mut problem, monitor)? } else { None };
    let (known, opened, stopped) = match (Presolved::new(&problem, monitor), opening) {
        (Err(reason), Some(Opening { known, start })) => (known, Some(start), Some(reason)),
        (known, opening) => (known?, opening.map(|own| own.start), None),
    };
    Ok(Prepared { problem, known, opened, stopped })
}

impl Runner<'_> {
    /// Searches the models of up to `width` columns, having counted `nodes` already.
    fn search(
        &mut self,
        width: usize,
        carried: Vec<Candidate>,
        start: Start,
        nodes: u64,
    ) -> Result<Finished, Failure> {
        self.problem.logic.limit_width(width);
        let (problem, known, options, describes) =
            (&self.problem, &self.known, self.options, self.describes);
        let monitor = Monitor::default();
        monitor.count_nodes(nodes);
        self.stopped.into_iter().for_each(|reason| monitor.stop(reason));
        let solve = |monitor: &Monitor| {
            Ok(Solver { problem, known, monitor }.resume(options, carried, start))
        };
        let mut outcome = if self.is_tiny {
            solve(&monitor).map_err(Failure::Stopped)?
        } else {
            self.watch.run_with(&monitor, solve)?
        };
        let mut separation = Ok(None);
        if let Some(best) =
            outcome.models.first().filter(|_| describes && !matches!(known.separation, Ok(None)))
        {
            // An infinite estimate must not pass for a finite one, so only Ctrl-C stops this.
            let deadline = std::mem::replace(&mut self.watch.deadline, f64::INFINITY);
            let describe =
                |monitor: &Monitor| Ok(Solver { problem, known, monitor }.separation_of(best));
            separation = self.watch.run_with(&Monitor::default(), describe)?;
            self.watch.deadline = deadline;
        }
        if self.watch.was_interrupted {
            outcome.status = Status::Stopped(Stopped::Interrupted);
        }
        let trace = [std::mem::take(&mut self.trace), monitor.trace()].concat();
        Ok(Finished { outcome, separation, nodes: monitor.nodes(), trace })
    }

    /// Searches each of the rising `widths` from the best model of the one before. A hard size
    /// gets a share of the time at first, and whatever the others leave afterwards.
    fn search_sequence(&mut self, widths: &[usize]) -> Result<Vec<Finished>, Failure> {
        let deadline = self.watch.deadline;
        // Under a limit on the nodes, the clock must not decide where a size is broken off.
        let is_repeatable = self.options.threads == 1 && self.options.node_limit < u64::MAX;
        let mut searches: Vec<Finished> = Vec::new();
        for round in 0..2 {
            for (index, &width) in widths.iter().enumerate() {
                let now = self.watch.elapsed();
                let share = |sizes: usize| match is_repeatable {
                    true => deadline,
                    false => now + (deadline - now) / sizes.max(1) as f64,
                };
                self.watch.deadline = share(widths.len() - index);
                if now >= deadline {
                    self.stopped.get_or_insert(Stopped::TimeLimit);
                }
                if round == 0 {
                    let earlier = searches.last().map(|search| search.outcome.models.clone());
                    searches.push(self.search(
                        width,
                        earlier.unwrap_or_default(),
                        Start::default(),
                        0,
                    )?);
                } else if searches[index].outcome.status == Status::Stopped(Stopped::TimeLimit)
                    && now < deadline
                {
                    let left = searches[index..]
                        .iter()
                        .filter(|search| !search.outcome.open.is_empty())
                        .count();
                    self.watch.deadline = share(left);
                    let unfinished = searches.remove(index);
                    let Outcome { models, open, .. } = unfinished.outcome;
                    let start = Start { models: Vec::new(), nodes: Some(open) };
                    searches.insert(index, self.search(width, models, start, unfinished.nodes)?);
                }
                if searches[index].outcome.status == Status::Stopped(Stopped::Interrupted) {
                    return Err(Failure::Stopped(Stopped::Interrupted));
                }
            }
        }
        Ok(searches)
    }
}

/// Takes all but the first model out of `start`, with what is `stored` of their estimates. That lacks
/// a stack's own parameters, which only the best model needs, and that one is fitted again.
fn take_models(problem: &Problem, stored: &Fields, start: &mut Start) -> Vec<Candidate> {
    let (all, layout) = (Vec::from_iter(0..problem.design.columns()), problem.spec.layout());
    let width = (problem.width - layout.own) / layout.copies;
    let model = |((selected, signs), index): (_, usize)| {
        let mut reported =
            layout.stacked(&stored.numbers("coefficients")[index * width..][..width], 0.0);
        if let Some(stacked) = problem.spec.stacked() {
            let shifted = stacked.uncentred(&reported);
            reported.iter_mut().zip(shifted).for_each(|(own, shifted)| *own -= shifted - *own);
        }
        let knot =
            problem.shape.as_ref().map(|shape| shape.exactly(stored.numbers("theta")[index]));
        let deviance = stored.numbers("deviance")[index] - output::deviance(problem, 0.0);
        let estimate = Estimate {
            coefficients: rounded(&problem.wide_from_data_scale(&all, &reported)),
            reported,
            basis: Vec::new(),
            loss: deviance / problem.design.loss_scale + knot.map_or(0.0, |own| own.constant),
            unattained: None,
            knot,
        };
        let size = layout.stacked_size(stored.integers("size")[index] as usize);
        let value = stored.numbers("value")[index];
        Candidate { selected, signs, estimate, size, value, is_local: false }
    };
    start.models.drain(start.models.len().min(1)..).zip(1..).map(model).collect()
}

pub fn run(spec: &Fields, settings: &Fields, start: &Fields) -> Result<Robj, Failure> {
    // The clock starts first, since a spec with millions of rules is slow to read.
    let (mut watch, spec, mut options) = (Watch::new(settings), spec.spec(), settings.options());
    let is_tiny = spec.columns() <= 6
        && spec.y.len() <= 1000
        && spec.sign_groups.len() <= 6
        && options.method == Method::Newton;
    if is_tiny {
        options.threads = 1;
    }
    let passes = if spec.family.is_least_squares() { 1 } else { 50 };
    let widths: Vec<usize> = settings
        .integers("widths")
        .iter()
        .map(|&width| spec.layout().stacked_limit(width as usize))
        .collect();
    // Other searches have models already, or only describe one.
    let wants_opening = widths.is_empty()
        && options.node_limit > 0
        && ["models", "open"].iter().all(|name| start.get(name).is_none());
    let monitor = Monitor::default();
    let refuses_precision = settings.flag("refuses_precision");
    let prepare = |monitor: &Monitor| {
        let problem = Problem::new(&spec, monitor)?;
        let (design, all) = (&problem.design, Vec::from_iter(0..problem.design.columns()));
        let is_refused = refuses_precision && (!design.is_trusted() || design.has_extreme(&all));
        (!is_refused).then(|| prepare(problem, wants_opening, monitor)).transpose()
    };
    let operations = passes * spec.y.len() * spec.columns().pow(2);
    let Some(Prepared { problem, known, opened, stopped }) =
        watch.run_with_if_long(operations, &monitor, prepare)?
    else {
        return Ok(list!(failure = "precision").into());
    };
    if watch.was_interrupted && opened.is_none() {
        return Err(Failure::Stopped(Stopped::Interrupted));
    }
    let stopped = if watch.was_interrupted { Some(Stopped::Interrupted) } else { stopped };
    let design = output::design(&problem, &known);
    let is_refused = settings.flag("refuses_separation") && matches!(known.separation, Ok(Some(_)));
    let stored = start.get("models").filter(|_| settings.flag("carries_models")).map(Fields::new);
    let mut start = opened.unwrap_or_else(|| start.start(&problem));
    let carried = stored.map_or_else(Vec::new, |own| take_models(&problem, &own, &mut start));
    let mut runner = Runner {
        problem,
        known,
        options: &options,
        watch,
        describes: settings.flag("describes"),
        is_tiny,
        stopped,
        trace: monitor.trace(),
    };
    let searches = match (is_refused, widths.is_empty()) {
        (true, _) => Vec::new(),
        (false, true) => vec![runner.search(
            spec.max_columns,
            carried,
            start,
            settings.optional("nodes").unwrap_or(0.0) as u64,
        )?],
        (false, false) => runner.search_sequence(&widths)?,
    };
    let convert =
        |search: &Finished| search.to_list(&runner.problem, runner.describes, runner.watch.started);
    Ok(list!(design = design, searches = List::from_values(searches.iter().map(convert))).into())
}
