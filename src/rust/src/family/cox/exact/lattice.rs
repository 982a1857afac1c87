//! The choices of a draw of several rows, as splits.
//!
//! A split has `k` rows to take and `l` to pass among the first `k + l` of a stratum. It takes the
//! last of them to the left, and passes it to the right. So a set of `m` events and `c` others has
//! `m c` splits, and the sets of a stratum share those that they have in common.

use super::super::{RiskSets, Splits};
use crate::kernels::PADDING;
use crate::tolerance::ORDINARY;
use std::ops::Range;
use std::sync::Arc;

/// Risk sets of which each lies within the next.
#[derive(Debug, Default)]
pub struct Stratum {
    /// From the last to leave to the first.
    pub rows: Vec<usize>,
    /// Where each set's events are among those. The rows before them are its others, and it has some.
    pub sets: Vec<Range<usize>>,
}

impl Stratum {
    /// Those that have a set in which not every row has an event.
    fn all(sets: &RiskSets) -> Vec<Self> {
        let mut leaving = vec![Vec::new(); sets.events.len()];
        for (row, span) in sets.spans.iter().enumerate().filter(|own| !own.1.is_empty()) {
            if sets.events[span.end - 1].binary_search(&row).is_err() {
                leaving[span.end - 1].push(row);
            }
        }
        let mut strata: Vec<Self> = (0..sets.group_count()).map(|_| Self::default()).collect();
        for (events, censored) in sets.events.iter().zip(leaving).rev() {
            let own = &mut strata[sets.group_of(events[0]).expect("an event is in its own set")];
            own.rows.extend(censored);
            let others = own.rows.len();
            own.rows.extend(events);
            own.sets.extend((others > 0).then_some(others..own.rows.len()));
        }
        let start = |&row: &usize| sets.spans[row].start;
        let is_nested = |own: &Self| own.rows.iter().all(|row| start(row) == start(&own.rows[0]));
        assert!(strata.iter().all(is_nested), "the exact method has no late entry");
        strata.retain(|own| !own.sets.is_empty());
        strata
    }

    /// For each set, the most events that it or a larger one has.
    pub fn most_events(&self) -> Vec<usize> {
        let mut most: Vec<usize> = self.sets.iter().map(Range::len).collect();
        (1..most.len()).rev().for_each(|set| most[set - 1] = most[set - 1].max(most[set]));
        most
    }
}

#[derive(Debug)]
pub struct Lattice {
    pub strata: Vec<Stratum>,
    /// Where no choice is left, a child is a row: the split's own on the left, the next on the right.
    pub splits: Arc<Splits>,
    /// The row that each split decides, and the one that its children do.
    pub turns: Vec<[u32; 2]>,
    /// A split's leeway passes through a choice for each row that is to be taken. A predictor of
    /// this size has it fade by their number.
    pub least_sizes: Vec<f64>,
}

impl Lattice {
    pub fn new(sets: &RiskSets) -> Self {
        let strata = Stratum::all(sets);
        let mut splits = Splits { rows: sets.spans.len(), ..Splits::default() };
        let (mut turns, mut least_sizes) = (Vec::new(), Vec::new());
        let node = |index: usize| u32::try_from(index).expect("the splits fit in memory");
        for stratum in &strata {
            // The splits with one number to pass are a layer, in the order of the number to take.
            let (mut to_pass, mut layer) = (0, None);
            for (events, most) in stratum.sets.iter().zip(stratum.most_events()) {
                while to_pass < events.start {
                    to_pass += 1;
                    let below = layer.replace(splits.nodes());
                    for k in 0..most {
                        let [row, next] = [0, 1].map(|back| stratum.rows[to_pass + k - back]);
                        let left = if k == 0 { row } else { splits.nodes() - 1 };
                        splits.children.push([left, below.map_or(next, |own| own + k)].map(node));
                        turns.push([row, next].map(node));
                        least_sizes.push(ORDINARY * (k as f64).sqrt());
                    }
                }
                let first = splits.count() - most;
                splits.observed[0].resize(first, 0.0);
                splits.observed[0].resize(first + events.len(), 1.0);
                splits.sources.resize(first + events.len() - 1, 0.0);
                splits.sources.push(1.0);
            }
        }
        let count = splits.count();
        splits
            .observed
            .iter_mut()
            .for_each(|side| side.resize(count.next_multiple_of(PADDING), 0.0));
        Self { strata, splits: Arc::new(splits), turns, least_sizes }
    }
}
