//! Who is at risk of each event. There is one set for each time of an event in each stratum.

use std::ops::Range;

/// A row is at risk after its entry, and up to its exit.
#[derive(Clone, Copy)]
pub struct Times<'a> {
    /// Empty if every row is at risk from the start.
    pub entry: &'a [f64],
    pub exit: &'a [f64],
    pub stratum: &'a [i32],
}

#[derive(Debug)]
pub struct RiskSets {
    /// For each set, in the order of strata and times, the rows that have its events.
    pub(super) events: Vec<Vec<usize>>,
    /// For each row, the sets that it is in.
    pub(super) spans: Vec<Range<usize>>,
    /// For each set, its group: the sets that rows link, directly or through others.
    groups: Vec<usize>,
}

impl RiskSets {
    pub fn new(times: &Times, events: &[f64]) -> Self {
        let key = |i: usize| (times.stratum[i], times.exit[i]);
        let mut ended: Vec<usize> = (0..events.len()).filter(|&i| events[i] > 0.0).collect();
        ended.sort_by(|&a, &b| key(a).partial_cmp(&key(b)).expect("times are numbers"));
        let events: Vec<Vec<usize>> =
            ended.chunk_by(|&a, &b| key(a) == key(b)).map(<[usize]>::to_vec).collect();
        let keys: Vec<(i32, f64)> = events.iter().map(|tied| key(tied[0])).collect();
        let span = |i: usize| {
            let after = |time: f64| keys.partition_point(|&own| own <= (times.stratum[i], time));
            after(times.entry.get(i).copied().unwrap_or(f64::NEG_INFINITY))..after(times.exit[i])
        };
        let spans: Vec<Range<usize>> = (0..times.exit.len()).map(span).collect();
        let mut ends = vec![0; events.len()];
        for span in spans.iter().filter(|span| !span.is_empty()) {
            ends[span.start] = span.end.max(ends[span.start]);
        }
        let (mut groups, mut reach, mut count) = (Vec::new(), 0, 0);
        for (set, &end) in ends.iter().enumerate() {
            count += usize::from(set >= reach);
            reach = reach.max(end);
            groups.push(count - 1);
        }
        Self { events, spans, groups }
    }

    pub fn group_count(&self) -> usize {
        self.groups.last().map_or(0, |last| last + 1)
    }

    /// `None` if the row is in no set. Adding a number to a whole group's predictors changes nothing.
    pub fn group_of(&self, row: usize) -> Option<usize> {
        let span = &self.spans[row];
        (!span.is_empty()).then(|| self.groups[span.start])
    }
}
