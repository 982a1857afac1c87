//! How much of the time the heuristics get: more while the gap is hopeless, and less each time that
//! a climb from elsewhere ends at the best model.

use std::time::{Duration, Instant};

/// Its share of all threads' time is between these, until it fades.
const SHARES: [f64; 2] = [0.08, 0.5];

/// The share is the gap, counted in units, divided by this. It is less in proportion during
/// the next many seconds, when most searches that end at all are about to.
const HOPELESS_GAP: f64 = 35.0;
const FIRST_SECONDS: f64 = 2.0;

/// It fades to this part of itself at most.
const FADED: f64 = 0.125;

/// Each confirmation of the best model leaves this much of the share.
const AFTER_CONFIRMATION: f64 = 0.5;

/// The share fades once local search has had these seconds, and this many times those that it
/// took to find the best model.
const PATIENCE: [f64; 2] = [10.0, 3.0];

/// The seconds that it must have earned before it starts.
const FIRST_DEBT: f64 = 3e-4;

/// The seconds that it can be given in advance.
const ADVANCE: f64 = 1.0;

/// A turn takes at most this share of the time that all before it took.
const LONGEST_TURN: f64 = 0.2;

/// Under a limit on the nodes, a search on one thread must be repeatable. So work is counted in
/// place of time, and a dive is worth these seconds.
const SECONDS_PER_DIVE: f64 = 0.25;

#[derive(Default)]
pub struct Budget {
    /// `None` if work is counted.
    clock: Option<Instant>,
    threads: f64,
    /// The time up to which it has been paid, and the seconds that it is owed.
    paid_until: f64,
    credit: f64,
    spent: f64,
    best_value: f64,
    spent_on_best: f64,
    /// The climbs from elsewhere that have ended at the best model.
    pub confirmations: i32,
}

impl Budget {
    pub fn new(threads: usize, counts_work: bool) -> Self {
        let (clock, threads) = ((!counts_work).then(Instant::now), threads as f64);
        Self { clock, threads, credit: -FIRST_DEBT, best_value: f64::INFINITY, ..Self::default() }
    }

    fn rate(&self, now: f64, gap: f64) -> f64 {
        let share = gap / HOPELESS_GAP * (now / FIRST_SECONDS).min(1.0);
        let share = if share.is_nan() { SHARES[0] } else { share.clamp(SHARES[0], SHARES[1]) };
        let patience = (PATIENCE[0] + PATIENCE[1] * self.spent_on_best) / self.spent;
        share * FADED.max(patience.min(1.0) * AFTER_CONFIRMATION.powi(self.confirmations))
    }

    /// Takes its share of the time since the last call. The tree has had `dives` in all, and its
    /// `gap` is worth so many units.
    pub fn earn(&mut self, dives: f64, gap: f64) {
        let counted = || (dives * SECONDS_PER_DIVE + self.spent) / self.threads;
        let now = self.clock.map_or_else(counted, |started| started.elapsed().as_secs_f64());
        self.credit += self.rate(now, gap) * (now - self.paid_until) * self.threads;
        self.paid_until = now;
    }

    /// Gives it time that it has not earned, unless the work is limited by nodes.
    pub fn advance(&mut self) {
        self.credit += self.clock.map_or(0.0, |_| ADVANCE);
    }

    pub fn is_owed(&self) -> bool {
        self.credit > 0.0
    }

    /// When a turn that begins now should end.
    pub fn end_of_turn(&self) -> Option<Instant> {
        self.clock.map(|_| Instant::now() + Duration::from_secs_f64(LONGEST_TURN * self.spent))
    }

    /// Pays for a turn that began at `started` and was worth `dives`. Returns its seconds.
    pub fn pay(&mut self, started: Instant, dives: f64) -> f64 {
        let seconds =
            self.clock.map_or(dives * SECONDS_PER_DIVE, |_| started.elapsed().as_secs_f64());
        self.credit -= seconds;
        self.spent += seconds;
        seconds
    }

    pub fn note_best(&mut self, value: f64) {
        if value < self.best_value {
            (self.best_value, self.spent_on_best, self.confirmations) = (value, self.spent, 0);
        }
    }
}
