//! The search on inputs that doubles find hard, against brute force in double-double.
//!
//! `HGLMFSS_TEST_ROUNDS` multiplies the number of problems. The long run is ignored by default:
//! `cargo test --release --test hard -- --ignored --nocapture`, with `HGLMFSS_SEEDS=from..to`.

mod double;
#[allow(dead_code)]
#[path = "../search/instance.rs"]
mod instance;
mod losses;
mod problems;
mod reference;
mod stacked;

use hglmfss::model::Problem;
use hglmfss::monitor::{Monitor, Stopped};
use hglmfss::presolve::Presolved;
use hglmfss::search::{Options, Solver, Start, Status};
use hglmfss::tolerance::{ATTAINMENT, OPTIMALITY};
use instance::Family;
use problems::{Hard, Kind, FAMILIES, KINDS};
use reference::Reference;
use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

/// A search in which no fit succeeds tries every model at length. This gives it some seconds.
const MOST_CHECKS: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// Optimal, and the reference finds the same value.
    Confirmed,
    /// Optimal and attained, and the reference finds nothing as good.
    Unrefuted,
    /// Optimal and attained, but the reference gave up before it had seen every model.
    Unfinished,
    /// Numerical with no model, where the reference finds no deviance that a double can hold.
    Overflowing,
    /// The search was stopped for taking too long, with a valid bound.
    Stopped,
    Numerical,
    Wrong,
}

/// Odd seeds search without a first model from local search, so that the bounds do all the work.
fn judge(hard: &Hard, seed: u64) -> (Verdict, String) {
    let (monitor, reference) = (&Monitor::stopping_after(MOST_CHECKS), Reference::new(hard));
    let problem = Problem::new(&hard.spec(), monitor).unwrap();
    let known = Presolved::new(&problem, monitor).unwrap();
    let start =
        Start { nodes: (seed / 6 % 2 == 1).then(|| vec![known.root.clone()]), ..Start::default() };
    let outcome =
        Solver { problem: &problem, known: &known, monitor }.solve(&Options::default(), start);
    let value = outcome.models.first().map_or(f64::INFINITY, |best| best.value);
    let slack = 1e-9 * value.abs().min(f64::MAX);
    if let Some(best) = outcome.models.first() {
        let beta = &best.estimate.reported;
        let attained =
            reference.value_of(beta, best.estimate.knot.map(|knot| knot.theta), best.size);
        let used: Vec<usize> = (0..beta.len()).filter(|&j| beta[j] != 0.0).collect();
        let is_undercharged = best.size < used.len() && reference.are_independent(&used);
        if is_undercharged || !hard.allows(beta) || (attained - value).abs() > ATTAINMENT + slack {
            return (
                Verdict::Wrong,
                format!(
                    "{beta:?} attains {attained}, not {value}, or is infeasible or undercharged"
                ),
            );
        }
    }
    let (best, _) = reference.best_below(value + 1e-3 + 2.0 * slack);
    let verdict = match outcome.status {
        _ if best < outcome.bound - OPTIMALITY - slack => Verdict::Wrong,
        Status::Numerical if value.min(best) == f64::INFINITY => Verdict::Overflowing,
        Status::Numerical => Verdict::Numerical,
        Status::Stopped(Stopped::TimeLimit) => Verdict::Stopped,
        Status::Optimal | Status::Infeasible if reference.has_given_up() => Verdict::Unfinished,
        Status::Optimal if best < value + 1e-5 + slack => Verdict::Confirmed,
        Status::Optimal | Status::Infeasible => Verdict::Unrefuted,
        _ => Verdict::Wrong,
    };
    (verdict, format!("{:?} {value}, bound {}, reference {best}", outcome.status, outcome.bound))
}

/// How often each verdict is given, for each kind.
fn tally(
    seeds: Range<u64>,
    kinds: &[Kind],
    covariates: RangeInclusive<usize>,
) -> BTreeMap<(Kind, Verdict), usize> {
    let mut counts = BTreeMap::new();
    for seed in seeds {
        let (kind, family): (Kind, Family) =
            (kinds[seed as usize % kinds.len()], FAMILIES[seed as usize % FAMILIES.len()]);
        let hard = Hard::new(seed, kind, family, covariates.clone());
        let (verdict, details) = judge(&hard, seed);
        if verdict != Verdict::Confirmed {
            let constraints = (hard.bounds.len(), hard.coherent.len());
            println!("{verdict:?}: seed {seed}, {kind:?}, {family:?}, constraints {constraints:?}: {details}");
        }
        *counts.entry((kind, verdict)).or_default() += 1;
    }
    counts
}

fn assert_right(
    seeds: Range<u64>,
    kinds: &[Kind],
    covariates: RangeInclusive<usize>,
    numerical_share: f64,
) {
    let (total, counts) = (seeds.clone().count() as f64, tally(seeds, kinds, covariates));
    counts.iter().for_each(|(key, count)| println!("{key:?}: {count}"));
    let share = |wanted: Verdict| {
        counts
            .iter()
            .filter(|(key, _)| key.1 == wanted)
            .map(|(_, &count)| count as f64)
            .sum::<f64>()
            / total
    };
    assert_eq!(share(Verdict::Wrong), 0.0);
    assert!(share(Verdict::Numerical) + share(Verdict::Stopped) <= numerical_share);
    // A reference that seldom finds the optimum could refute nothing.
    assert!(share(Verdict::Confirmed) > 0.85);
}

fn rounds() -> u64 {
    std::env::var("HGLMFSS_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

fn assert_kind_right(kind: Kind, numerical_share: f64) {
    assert_right(
        0..130 * rounds(),
        &[kind],
        if kind == Kind::Mixed { 8..=8 } else { 6..=7 },
        numerical_share,
    );
}

#[test]
fn chains_of_near_copies_keep_the_optimum() {
    assert_kind_right(Kind::Chain, 0.1);
}

#[test]
fn a_variable_in_two_units_keeps_the_optimum() {
    assert_kind_right(Kind::NearCopy, 0.01);
}

#[test]
fn raw_polynomials_keep_the_optimum() {
    assert_kind_right(Kind::RawPolynomial, 0.05);
}

#[test]
fn extreme_values_keep_the_optimum() {
    assert_kind_right(Kind::Extreme, 0.01);
}

#[test]
fn codes_for_missing_values_keep_the_optimum() {
    assert_kind_right(Kind::MissingCode, 0.01);
}

#[test]
fn several_faults_at_once_keep_the_optimum() {
    assert_kind_right(Kind::Mixed, 0.1);
}

#[test]
#[ignore = "takes over an hour"]
fn the_long_run() {
    let seeds = std::env::var("HGLMFSS_SEEDS").unwrap_or("0..21200".to_string());
    let (from, to) = seeds.split_once("..").expect("seeds are given as from..to");
    assert_right(from.parse().unwrap()..to.parse().unwrap(), &KINDS, 8..=14, 0.05);
}
