//! The risk sets as trees of two-way splits, which share their branches.
//!
//! Sets that differ by a row share all the rest, so there is about one split for each row. Late
//! entry takes a few more, since no risk is ever subtracted: that would cancel.

use super::RiskSets;
use crate::kernels::PADDING;
use std::cmp::Reverse;
use std::ops::Range;

/// A row's index, or the number of rows plus a split's.
type Node = u32;

#[derive(Debug, Default)]
pub struct Splits {
    pub rows: usize,
    /// Each split's left and right child, which both come before it.
    pub children: Vec<[Node; 2]>,
    /// What the risk on the left is multiplied by. It is below 1 only for Efron's ties.
    pub(super) factors: Vec<f64>,
    /// The weight of the events whose risk set the split is.
    pub sources: Vec<f64>,
    /// The weight of the events that went left, and right. These are padded.
    pub observed: [Vec<f64>; 2],
}

/// A node that is at risk in some sets without having an event there.
struct Survivor {
    node: Node,
    span: Range<usize>,
    /// Whether it is all the events of the set after those.
    ends_next: bool,
}

struct Builder {
    splits: Splits,
    /// Each set's survivors are the nodes that it has in these.
    layers: Vec<Vec<Option<Node>>>,
    /// For each set, a split that has its events on the left, if one has been made for earlier sets.
    made: Vec<Option<Node>>,
}

impl Splits {
    pub fn new(sets: &RiskSets, weights: &[f64], is_efron: bool) -> Self {
        let splits = Self { rows: weights.len(), ..Self::default() };
        let mut builder =
            Builder { splits, layers: Vec::new(), made: vec![None; sets.events.len()] };
        let events: Vec<_> = sets.events.iter().map(|tied| builder.tie(tied, weights)).collect();
        for group in survivors_by_group(sets, &events) {
            builder.chain(group, 0);
        }
        for (set, survivors) in builder.merged_layers().into_iter().enumerate() {
            let turns = if is_efron { sets.events[set].len() } else { 1 };
            builder.add_set(set, events[set], survivors, turns);
        }
        let mut splits = builder.splits;
        let length = splits.count().next_multiple_of(PADDING);
        splits.observed.iter_mut().for_each(|side| side.resize(length, 0.0));
        splits
    }

    pub fn count(&self) -> usize {
        self.children.len()
    }

    pub fn nodes(&self) -> usize {
        self.rows + self.count()
    }
}

/// `events` has the node of each set's events.
fn survivors_by_group(sets: &RiskSets, events: &[(Node, f64)]) -> Vec<Vec<Survivor>> {
    let mut groups: Vec<Vec<Survivor>> = (0..sets.group_count()).map(|_| Vec::new()).collect();
    let mut add = |row: usize, node: Node, end: usize, ends_next: bool| {
        let span = sets.spans[row].start..end;
        if let Some(group) = sets.group_of(row).filter(|_| !span.is_empty()) {
            groups[group].push(Survivor { node, span, ends_next });
        }
    };
    let mut is_censored = vec![true; sets.spans.len()];
    for (set, tied) in sets.events.iter().enumerate() {
        tied.iter().for_each(|&row| is_censored[row] = false);
        match tied.iter().all(|&row| sets.spans[row] == sets.spans[tied[0]]) {
            true => add(tied[0], events[set].0, set, true),
            false => tied.iter().for_each(|&row| add(row, row as Node, set, false)),
        }
    }
    for row in (0..is_censored.len()).filter(|&row| is_censored[row]) {
        add(row, row as Node, sets.spans[row].end, false);
    }
    groups
}

impl Builder {
    fn split(&mut self, children: [Node; 2], factor: f64) -> Node {
        let splits = &mut self.splits;
        splits.children.push(children);
        splits.factors.push(factor);
        splits.sources.push(0.0);
        splits.observed.iter_mut().for_each(|side| side.push(0.0));
        Node::try_from(splits.nodes() - 1).expect("the rows fit in memory")
    }

    fn join(&mut self, left: Node, right: Option<Node>) -> Node {
        right.map_or(left, |right| self.split([left, right], 1.0))
    }

    /// Where a node is among the splits, unless it is a row.
    fn position(&self, node: Node) -> Option<usize> {
        (node as usize).checked_sub(self.splits.rows)
    }

    /// The node of rows whose events are at one time, and their weight.
    fn tie(&mut self, rows: &[usize], weights: &[f64]) -> (Node, f64) {
        let (mut node, mut total) = (rows[0] as Node, weights[rows[0]]);
        for &row in &rows[1..] {
            let at = self.splits.count();
            node = self.split([row as Node, node], 1.0);
            (self.splits.observed[0][at], self.splits.observed[1][at]) = (weights[row], total);
            total += weights[row];
        }
        (node, total)
    }

    /// An interval tree. Those that are in one set leave the later sets one by one, and the earlier
    /// ones too, so they make two chains. The others lie wholly on one side, a layer further down.
    fn chain(&mut self, mut all: Vec<Survivor>, depth: usize) {
        let Some(first) = all.iter().map(|own| own.span.start).min() else { return };
        let middle = |own: &Survivor| (own.span.start + own.span.end - 1) / 2;
        let half = all.len() / 2;
        let point = match all.iter().filter(|own| own.span.start == first).count() > half {
            true => first,
            false => middle(all.select_nth_unstable_by_key(half, middle).1),
        };
        if self.layers.len() == depth {
            self.layers.push(vec![None; self.made.len()]);
        }
        let (mut own, others): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|own| own.span.contains(&point));
        own.sort_by_key(|own| (Reverse(own.span.end), !own.ends_next));
        let mut node = None;
        for (index, survivor) in own.iter().enumerate() {
            let joined = self.join(survivor.node, node);
            if survivor.ends_next && node.is_some() {
                self.made[survivor.span.end] = Some(joined);
            }
            node = Some(joined);
            let next = own.get(index + 1).map_or(point, |next| next.span.end);
            self.layers[depth][next..survivor.span.end].fill(node);
        }
        own.retain(|own| own.span.start < point);
        own.sort_by_key(|own| own.span.start);
        node = None;
        for (index, survivor) in own.iter().enumerate() {
            node = Some(self.join(survivor.node, node));
            let next = own.get(index + 1).map_or(point, |next| next.span.start);
            self.layers[depth][survivor.span.start..next].fill(node);
        }
        let (earlier, later) = others.into_iter().partition(|own| own.span.start < point);
        self.chain(earlier, depth + 1);
        self.chain(later, depth + 1);
    }

    /// Joins the layers in pairs, so that a change in one takes few new splits.
    fn merged_layers(&mut self) -> Vec<Option<Node>> {
        let mut layers = std::collections::VecDeque::from(std::mem::take(&mut self.layers));
        while let Some(first) = layers.pop_front() {
            let Some(second) = layers.pop_front() else { return first };
            let mut last = ((None, None), None);
            let mut merge = |pair: (Option<Node>, Option<Node>)| {
                if pair != last.0 {
                    last = (pair, pair.0.map(|left| self.join(left, pair.1)).or(pair.1));
                }
                last.1
            };
            layers.push_back(first.into_iter().zip(second).map(&mut merge).collect());
        }
        vec![None; self.made.len()]
    }

    /// Efron's method takes tied events in `turns`, each with less of their risk left in the set.
    fn add_set(
        &mut self,
        set: usize,
        (events, weight): (Node, f64),
        survivors: Option<Node>,
        turns: usize,
    ) {
        let Some(survivors) = survivors else {
            self.position(events).into_iter().for_each(|at| self.splits.sources[at] += weight);
            return;
        };
        let is_same =
            |node: &Node| self.splits.children[*node as usize - self.splits.rows][1] == survivors;
        let mut made = self.made[set].filter(is_same);
        for turn in 0..turns {
            let factor = (turns - turn) as f64 / turns as f64;
            let node = made.take().unwrap_or_else(|| self.split([events, survivors], factor));
            let at = node as usize - self.splits.rows;
            self.splits.sources[at] += weight / turns as f64;
            self.splits.observed[0][at] += weight / turns as f64;
        }
    }
}
