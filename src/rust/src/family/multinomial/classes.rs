//! The classes that a direction must move alike if it leaves each observed one as high as all the
//! others of its row: those that are observed or expected there.

use super::Counts;
use crate::family::{Leaders, Order};
use crate::tolerance::SEPARATED;
use std::collections::BTreeSet;

pub struct Classes {
    leaders: Vec<usize>,
    /// For each class that is not held: the stacked rows of one that is observed, and its own.
    pairs: Vec<[usize; 2]>,
    /// A stacked row that stands for the first class.
    reference: usize,
}

impl Classes {
    /// Holds the classes that expect at `least` so much. `None` if all do.
    pub(super) fn new(counts: &Counts, shares: &[f64], least: f64) -> Option<Self> {
        let Counts { rows, height, ref observed, ref totals, .. } = *counts;
        let (mut leaders, mut pairs) = (Leaders::new(shares.len() - height), Vec::new());
        let stacked = |at: usize| at.checked_sub(height).unwrap_or(height - 1);
        for (i, total) in totals[..rows].iter().enumerate() {
            let places = || (i..shares.len()).step_by(height);
            let Some(seen) = places().find(|&at| observed[at] > 0.0) else { continue };
            for at in places() {
                match observed[at] > 0.0 || total * shares[at] >= least {
                    true => leaders.join(stacked(seen), stacked(at)),
                    false => pairs.push([stacked(seen), stacked(at)]),
                }
            }
        }
        (!pairs.is_empty()).then(|| Self { leaders: leaders.all(), pairs, reference: height - 1 })
    }
}

impl Order for Classes {
    fn leader(&self, row: usize) -> usize {
        self.leaders[row]
    }

    fn rivals(&self, _heights: &[f64]) -> BTreeSet<(usize, usize)> {
        self.pairs.iter().map(|&[seen, own]| (self.leaders[seen], self.leaders[own])).collect()
    }

    /// Where the first class is the one below, the observed one stands for its row.
    fn separated_rows(&self, heights: &[f64]) -> Vec<usize> {
        let apart =
            self.pairs.iter().filter(|&&[seen, own]| heights[seen] - heights[own] > SEPARATED);
        let rows = apart.map(|&[seen, own]| if own == self.reference { seen } else { own });
        rows.collect::<BTreeSet<usize>>().into_iter().collect()
    }
}
