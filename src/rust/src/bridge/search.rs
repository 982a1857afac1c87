//! A search, or a sequence of searches by size, from R's lists to R's lists.

use super::input::Fields;
use super::output::{self, Finished};
use super::watch::{Failure, Watch};
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};
use crate::presolve::Presolved;
use crate::search::{Method, Options, Solver, Start, Status};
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
}

impl Runner<'_> {
    /// Searches the models of up to `width` columns, having counted `nodes` already.
    fn search(&mut self, width: usize, start: Start, nodes: u64) -> Result<Finished, Failure> {
        self.problem.logic.limit_width(width);
        let (problem, known, options, describes) =
            (&self.problem, &self.known, self.options, self.describes);
        let monitor = Monitor::default();
        monitor.count_nodes(nodes);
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
        Ok(Finished { outcome, separation, nodes: monitor.nodes(), trace: monitor.trace() })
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
    let (problem, known) =
        watch.run_if_long(passes * spec.y.len() * spec.columns().pow(2), |monitor| {
            let problem = Problem::new(&spec, monitor)?;
            let known = Presolved::new(&problem, monitor)?;
            Ok((problem, known))
        })?;
    let design = output::design(&problem, &known);
    let is_refused = settings.flag("refuses_separation") && matches!(known.separation, Ok(Some(_)));
    let widths: Vec<usize> =
        settings.integers("widths").iter().map(|&width| width as usize).collect();
    let start = start.start(&problem);
    let mut runner = Runner {
        problem,
        known,
        options: &options,
        watch,
        describes: settings.flag("describes"),
        is_tiny,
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
