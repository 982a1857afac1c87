//! A search that is stopped anywhere, and resumed, ends as an unbroken one does.

use crate::instance::{constrain, Family, Instance};
use crate::{seeds, solve, CANONICAL};
use hglmfss::model::{Problem, Spec};
use hglmfss::monitor::{Monitor, Stopped};
use hglmfss::presolve::Presolved;
use hglmfss::search::{Method, Options, Outcome, Solver, Start, Status, Wanted};
use std::iter::successors;

fn selections(outcome: &Outcome) -> Vec<&Vec<bool>> {
    outcome.models.iter().map(|model| &model.selected).collect()
}

/// Stops at each point where the monitor is asked, in turn, and after a thousand at ever fewer of
/// them. Returns about how many there are.
pub fn assert_resumes_from_every_stop(spec: &Spec, options: &Options, seed: u64) -> u64 {
    let problem = Problem::new(spec, &Monitor::default()).unwrap();
    let whole = solve(&problem, options, Start::default());
    let best = whole.models.first().map_or(f64::INFINITY, |best| best.value);
    for checks in successors(Some(0), |checks| Some(checks + 1 + checks / 1000 * (checks / 100))) {
        let monitor = &Monitor::stopping_after(checks);
        let Ok(problem) = Problem::new(spec, monitor) else { continue };
        let Ok(known) = Presolved::new(&problem, monitor) else { continue };
        let stopped =
            Solver { problem: &problem, known: &known, monitor }.solve(options, Start::default());
        let (has_stopped, place) =
            (monitor.check().is_err(), format!("seed {seed}, check {checks}"));
        assert!(
            [whole.status, Status::Stopped(Stopped::TimeLimit)].contains(&stopped.status),
            "{place}"
        );
        assert!(stopped.bound <= best + 1e-6, "{place}");
        assert!(
            stopped.models.iter().all(|model| model.selected[0] && model.value >= best - 1e-6),
            "{place}"
        );
        let resumed = if checks % 2 == 0 {
            solve(&problem, options, stopped.into())
        } else {
            let start = Start { models: Vec::new(), nodes: Some(stopped.open) };
            let solver = Solver { problem: &problem, known: &known, monitor: &Monitor::default() };
            solver.resume(options, stopped.models, start)
        };
        assert_eq!(
            (resumed.status, selections(&resumed)),
            (whole.status, selections(&whole)),
            "{place}"
        );
        if !has_stopped {
            return checks;
        }
    }
    unreachable!("a search asks finitely often")
}

#[test]
fn a_search_stopped_at_any_point_resumes_to_the_same_end() {
    let mut stops = 0;
    for seed in seeds(12) {
        let family = match seed % 12 {
            6 => Family::GammaInverse,
            7 => Family::Probit,
            10 => Family::EstimatedTheta,
            _ => CANONICAL[seed as usize % 3],
        };
        let method = if seed % 12 == 9 { Method::Conic } else { Method::Newton };
        let mut instance = Instance::new(
            seed,
            family,
            if matches!(seed % 12, 9 | 10) { 4 } else { 7 },
            seed % 4 == 2,
        );
        let rows = instance.y.len().min(40);
        instance.keep_rows(rows);
        if seed % 4 == 0 {
            // A near copy and an extreme value, which take the search into double-double.
            (0..rows).for_each(|i| {
                instance.x[2 * rows + i] = instance.x[rows + i] + 1e-10 * instance.x[2 * rows + i]
            });
            instance.x[3 * rows] = 1e12;
        }
        let mut spec = instance.spec(|size| if seed % 12 == 5 { 0.0 } else { 1.5 * size });
        if seed % 2 == 1 {
            constrain(&mut spec, seed, true);
        }
        let wanted = Wanted {
            count: if seed % 4 == 3 { 4 + 2 * (seed % 12) as usize } else { 1 },
            delta: f64::INFINITY,
        };
        println!("seed {seed}");
        stops += assert_resumes_from_every_stop(
            &spec,
            &Options { method, wanted, ..Options::default() },
            seed,
        );
    }
    println!("{stops} stops");
    assert!(stops > 1000);
}

#[test]
fn a_list_is_carried_through_a_stop_without_being_fitted_again() {
    let instance = Instance::new(1, CANONICAL[1], 7, false);
    let (spec, monitor) = (instance.spec(|size| 2.0 * size), &Monitor::default());
    let problem = &Problem::new(&spec, monitor).unwrap();
    let known = &Presolved::new(problem, monitor).unwrap();
    let options =
        Options { wanted: Wanted { count: 100, delta: f64::INFINITY }, ..Options::default() };
    let whole = solve(problem, &options, Start::default());
    // A fit would restore the mark. The repeats are those of a second worker.
    let mut carried = [&whole.models[..], &whole.models[20..70]].concat();
    carried.iter_mut().skip(1).for_each(|model| model.estimate.loss = -1.0);
    carried.reverse();
    let start = Start { models: Vec::new(), nodes: Some(vec![known.root.clone()]) };
    let stopped = Solver { problem, known, monitor: &Monitor::stopping_after(0) }
        .resume(&options, carried, start);
    assert_eq!(stopped.status, Status::Stopped(Stopped::TimeLimit));
    assert_eq!((stopped.models.len(), selections(&stopped)), (100, selections(&whole)));
    assert!(stopped.models[1..].iter().all(|model| model.estimate.loss == -1.0));
    assert_eq!(stopped.predictor, whole.predictor);
}
