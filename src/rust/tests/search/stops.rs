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
fn assert_resumes_from_every_stop(spec: &Spec, options: &Options, seed: u64) -> u64 {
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
        let resumed = solve(&problem, options, stopped.into());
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
        let wanted = Wanted { count: 1 + 3 * usize::from(seed % 4 == 3), delta: f64::INFINITY };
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
