//! The open nodes that workers share, lowest bound first.

use crate::model::Node;
use crate::monitor::{locked, Monitor};
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

struct Waiting(Node);

impl Ord for Waiting {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.bound.total_cmp(&self.0.bound)
    }
}

impl PartialOrd for Waiting {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Waiting {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Waiting {}

#[derive(Default)]
struct Open {
    heap: BinaryHeap<Waiting>,
    /// The bound of each node that a worker is diving from.
    dives: Vec<f64>,
}

impl Open {
    fn lowest_waiting(&self) -> f64 {
        self.heap.peek().map_or(f64::INFINITY, |next| next.0.bound)
    }
}

pub struct Queue {
    open: Mutex<Open>,
    changed: Condvar,
    is_starved: AtomicBool,
}

/// A node that is out with a worker. Dropping this ends the dive, even in a panic.
pub struct Lease<'a> {
    queue: &'a Queue,
    bound: f64,
    /// How many nodes were left waiting.
    pub backlog: usize,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut open = locked(&self.queue.open);
        if let Some(position) =
            open.dives.iter().position(|bound| bound.total_cmp(&self.bound).is_eq())
        {
            open.dives.swap_remove(position);
        }
        self.queue.changed.notify_all();
    }
}

impl Queue {
    pub fn new(nodes: Vec<Node>) -> Self {
        let open = Open { heap: nodes.into_iter().map(Waiting).collect(), dives: Vec::new() };
        Self { open: Mutex::new(open), changed: Condvar::new(), is_starved: AtomicBool::new(false) }
    }

    pub fn add(&self, nodes: impl Iterator<Item = Node>) {
        let mut nodes = nodes.peekable();
        if nodes.peek().is_none() {
            return;
        }
        locked(&self.open).heap.extend(nodes.map(Waiting));
        self.is_starved.store(false, Relaxed);
        self.changed.notify_all();
    }

    /// The next node whose bound is within `threshold()`, waiting while a dive may yield one.
    pub fn take(
        &self,
        threshold: impl Fn() -> f64,
        monitor: &Monitor,
    ) -> Option<(Node, Lease<'_>)> {
        let mut open = locked(&self.open);
        while monitor.check().is_ok() {
            if open.heap.peek().is_some_and(|next| next.0.bound <= threshold()) {
                let node = open.heap.pop()?.0;
                open.dives.push(node.bound);
                let lease = Lease { queue: self, bound: node.bound, backlog: open.heap.len() };
                return Some((node, lease));
            }
            if open.dives.is_empty() {
                break;
            }
            self.is_starved.store(true, Relaxed);
            open = self.changed.wait_timeout(open, Duration::from_millis(20)).ok()?.0;
        }
        None
    }

    /// Whether a worker is waiting for a node.
    pub fn is_starved(&self) -> bool {
        self.is_starved.load(Relaxed)
    }

    /// The lowest bound of the nodes that no worker has taken.
    pub fn lowest_waiting(&self) -> f64 {
        locked(&self.open).lowest_waiting()
    }

    pub fn lowest_bound(&self) -> f64 {
        let open = locked(&self.open);
        open.dives.iter().copied().fold(open.lowest_waiting(), f64::min)
    }

    pub fn into_nodes(self) -> Vec<Node> {
        let heap = std::mem::take(&mut locked(&self.open).heap);
        heap.into_sorted_vec().into_iter().rev().map(|waiting| waiting.0).collect()
    }
}
