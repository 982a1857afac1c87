//! The rows that a direction must move alike if it leaves each set's events as high as its others.
//!
//! An event that may well be passed, and another row that may well be taken, must both be level with
//! the set's lowest event. Among `m` events and `c` others, the odds of a row are its risk over a
//! rival that is between `1 / m` and `c` times the `m`th highest risk of the rest.

use super::lattice::Stratum;
use crate::family::{Leaders, Order};
use crate::tolerance::SEPARATED;
use std::cmp::Ordering;
use std::collections::{BTreeSet, BinaryHeap};

pub struct Levels<'a> {
    strata: &'a [Stratum],
    /// For each row, the first of its class.
    leaders: Vec<usize>,
}

/// A predictor and its row, in the order of the predictors.
#[derive(PartialEq)]
struct Height(f64, usize);

impl Eq for Height {}

impl Ord for Height {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Height {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<'a> Levels<'a> {
    /// Links the rows whose other outcome has at `least` that chance. `None` if that links all.
    pub fn new(strata: &'a [Stratum], eta: &[f64], least: f64) -> Option<Self> {
        let mut leaders = Leaders::new(eta.len());
        let reach = |count: usize| -(2.0 * least * count as f64).ln();
        for Stratum { rows, sets } in strata {
            let most = sets.iter().map(|events| events.len()).max().unwrap_or(0);
            // The highest predictors so far, and the highest row of each class of others.
            let (mut highest, mut others) = (Vec::new(), BinaryHeap::new());
            let mut last = 0..0;
            for events in sets {
                for &row in &rows[last.end..events.end] {
                    highest.insert(highest.partition_point(|&own| own >= eta[row]), eta[row]);
                    highest.truncate(most + 1);
                }
                others.extend(rows[last.start..events.start].iter().map(|&i| Height(eta[i], i)));
                let floor = highest[events.len() - 1] - reach(events.start);
                let ceiling = highest[events.len()] + reach(events.len());
                let mut level = Vec::new();
                while others.peek().is_some_and(|own| own.0 >= floor) {
                    level.extend(others.pop().map(|own| own.1));
                }
                others.extend(level.first().map(|&row| Height(eta[row], row)));
                level.extend(rows[events.clone()].iter().filter(|&&row| eta[row] <= ceiling));
                level.windows(2).for_each(|pair| leaders.join(pair[0], pair[1]));
                last = events.clone();
            }
        }
        let leaders = leaders.all();
        let is_level = |own: &Stratum| own.rows.iter().all(|&i| leaders[i] == leaders[own.rows[0]]);
        (!strata.iter().all(is_level)).then_some(Self { strata, leaders })
    }
}

impl Order for Levels<'_> {
    fn leader(&self, row: usize) -> usize {
        self.leaders[row]
    }

    /// Each set's events, with its others that are not below those of a smaller set already.
    fn rivals(&self, _heights: &[f64]) -> BTreeSet<(usize, usize)> {
        let mut pairs = BTreeSet::new();
        for Stratum { rows, sets } in self.strata {
            let mut known = 0;
            for events in sets {
                let [upper, lower] = [events.clone(), known..events.start]
                    .map(|part| BTreeSet::from_iter(rows[part].iter().map(|&i| self.leaders[i])));
                let all = upper.iter().flat_map(|&i| lower.iter().map(move |&j| (i, j)));
                pairs.extend(all.filter(|(i, j)| i != j));
                known = events.start;
            }
        }
        pairs
    }

    /// Those that some set becomes sure to pass, or to take.
    fn separated_rows(&self, heights: &[f64]) -> Vec<usize> {
        let mut separated = BTreeSet::new();
        for Stratum { rows, sets } in self.strata {
            let (mut known, mut highest) = (0, f64::NEG_INFINITY);
            for events in sets {
                highest = rows[known..events.start].iter().fold(highest, |x, &i| x.max(heights[i]));
                let is_above = |&&row: &&usize| heights[row] - highest > SEPARATED;
                separated.extend(rows[events.clone()].iter().filter(is_above));
                known = events.start;
            }
            // The largest set has the highest events, and all the others.
            let Some(events) = sets.last() else { continue };
            let lowest = rows[events.clone()].iter().fold(f64::INFINITY, |x, &i| x.min(heights[i]));
            let is_below = |&&row: &&usize| lowest - heights[row] > SEPARATED;
            separated.extend(rows[..events.start].iter().filter(is_below));
        }
        separated.into_iter().collect()
    }
}
