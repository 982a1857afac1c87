//! A search, or a sequence of searches by size, from R's lists to R's lists.

use super::input::Fields;
use super::output::{self, Finished};
use super::watch::{Failure, Watch};
use crate::model::{Problem, Spec};
use crate::monitor::{Monitor, Progress, Stopped};
use crate::presolve::Presolved;
use crate::search::{Method, Opening, Options, Solver, Start, Status};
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
    spec: &Spec<'a>,
    wants_opening: bool,
    monitor: &Monitor,
) -> Result<Prepared<'a>, Stopped> {
    let mut problem = Problem::new(spec, monitor)?;
    let opening = if wants_opening { Opening::find(&mut problem, monitor)? } else { None };
    let (known, opened, stopped) = match (Presolved::new(&problem, monitor), opening) {
        (Err(reason), Some(Opening { known, start })) => (known, Some(start), Some(reason)),
        (known, opening) => (known?, opening.map(|own| own.start), None),
    };
    Ok(Prepared { problem, known, opened, stopped })
}

impl Runner<'_> {
    /// Searches the models of up to `width` columns, having counted `nodes` already.
    fn search(&mut self, width: usize, start: Start, nodes: u64) -> Result<Finished, Failure> {
        self.problem.logic.limit_width(width);
        let (problem, known, options, describes) =
            (&self.problem, &self.known, self.options, self.describes);
        let monitor = Monitor::default();
        monitor.count_nodes(nodes);
        self.stopped.into_iter().for_each(|reason| monitor.stop(reason));
        let solve =
            |monitor: &Monitor| Ok(Solver { problem, known, monitor }.solve(options, start));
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
        let mut searches: Vec<Finished> = Vec::new();
        for round in 0..2 {
            for (index, &width) in widths.iter().enumerate() {
                let now = self.watch.elapsed();
                self.watch.deadline = now + (deadline - now) / (widths.len() - index) as f64;
                if round == 0 {
                    let earlier =
                        searches.last().into_iter().flat_map(|search| &search.outcome.models);
                    let models = earlier
                        .map(|model| (model.selected.clone(), model.signs.clone()))
                        .collect();
                    searches.push(self.search(width, Start { models, nodes: None }, 0)?);
                } else if searches[index].outcome.status == Status::Stopped(Stopped::TimeLimit)
                    && now < deadline
                {
                    let left = searches[index..]
                        .iter()
                        .filter(|search| !search.outcome.open.is_empty())
                        .count();
                    self.watch.deadline = now + (deadline - now) / left.max(1) as f64;
                    let unfinished = searches.remove(index);
                    searches.insert(
                        index,
                        self.search(width, unfinished.outcome.into(), unfinished.nodes)?,
                    );
                }
                if searches[index].outcome.status == Status::Stopped(Stopped::Interrupted) {
                    return Err(Failure::Stopped(Stopped::Interrupted));
                }
            }
        }
        Ok(searches)
    }
}

pub fn run(spec: &Fields, settings: &Fields, start: &Fields) -> Result<Robj, Failure> {
    let (spec, mut options, mut watch) = (spec.spec(), settings.options(), Watch::new(settings));
    let is_tiny = spec.columns() <= 6
        && spec.y.len() <= 1000
        && spec.sign_groups.len() <= 6
        && options.method == Method::Newton;
    if is_tiny {
        options.threads = 1;
    }
    let passes = if spec.family.is_least_squares() { 1 } else { 50 };
    let widths: Vec<usize> =
        settings.integers("widths").iter().map(|&width| width as usize).collect();
    // Other searches have models already, or only describe one.
    let wants_opening = widths.is_empty()
        && options.node_limit > 0
        && ["models", "open"].iter().all(|name| start.get(name).is_none());
    let monitor = Monitor::default();
    let prepare = |monitor: &Monitor| prepare(&spec, wants_opening, monitor);
    let Prepared { problem, known, opened, stopped } =
        watch.run_with_if_long(passes * spec.y.len() * spec.columns().pow(2), &monitor, prepare)?;
    if watch.was_interrupted && opened.is_none() {
        return Err(Failure::Stopped(Stopped::Interrupted));
    }
    let stopped = if watch.was_interrupted { Some(Stopped::Interrupted) } else { stopped };
    let design = output::design(&problem, &known);
    let is_refused = settings.flag("refuses_separation") && matches!(known.separation, Ok(Some(_)));
    let start = opened.unwrap_or_else(|| start.start(&problem));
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
            start,
            settings.optional("nodes").unwrap_or(0.0) as u64,
        )?],
        (false, false) => runner.search_sequence(&widths)?,
    };
    let convert =
        |search: &Finished| search.to_list(&runner.problem, runner.describes, runner.watch.started);
    Ok(list!(design = design, searches = List::from_values(searches.iter().map(convert))).into())
}
