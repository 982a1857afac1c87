//! What a running computation shares with its caller: a request to stop, and its progress.

use std::sync::atomic::{AtomicU64, AtomicU8, Ordering::Relaxed};
use std::sync::{mpsc, Arc, Mutex};
use std::time::{Duration, Instant};

/// Why a computation ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    TimeLimit = 2,
    NodeLimit = 3,
    /// A model has no residual, so the criterion has no minimum.
    PerfectFit = 4,
    Interrupted = 5,
}

/// The best value found and the lower bound, on the criterion's scale.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub time: Instant,
    pub nodes: u64,
    pub objective: f64,
    pub bound: f64,
}

const COUNTING: u8 = 1;

#[derive(Default)]
struct Shared {
    /// 0 to go on, `COUNTING`, or a reason to stop.
    stop: AtomicU8,
    checks_left: AtomicU64,
    nodes: AtomicU64,
    trace: Mutex<Vec<Progress>>,
}

/// Clones refer to the same computation.
#[derive(Clone, Default)]
pub struct Monitor(Arc<Shared>);

impl Monitor {
    /// For tests: a monitor that runs out of time after it has been asked `checks` times.
    pub fn stopping_after(checks: u64) -> Self {
        let (stop, checks_left) = (AtomicU8::new(COUNTING), AtomicU64::new(checks));
        Self(Arc::new(Shared { stop, checks_left, ..Shared::default() }))
    }

    #[cold]
    fn count_check(&self) -> Result<(), Stopped> {
        let left = self.0.checks_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
        left.map(drop).or_else(|_| {
            self.stop(Stopped::TimeLimit);
            self.check()
        })
    }

    /// An interrupt overrides an earlier limit, because it must reach the caller.
    pub fn stop(&self, reason: Stopped) {
        self.0.stop.fetch_max(reason as u8, Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<(), Stopped> {
        match self.0.stop.load(Relaxed) {
            0 => Ok(()),
            COUNTING => self.count_check(),
            2 => Err(Stopped::TimeLimit),
            3 => Err(Stopped::NodeLimit),
            4 => Err(Stopped::PerfectFit),
            _ => Err(Stopped::Interrupted),
        }
    }

    /// Adds to the count of nodes and returns the total.
    pub fn count_nodes(&self, nodes: u64) -> u64 {
        self.0.nodes.fetch_add(nodes, Relaxed) + nodes
    }

    /// Counts one more node, or asks to stop if that would pass `limit`.
    pub fn claim_node(&self, limit: u64) {
        let claim = |nodes: u64| (nodes < limit).then_some(nodes + 1);
        if self.0.nodes.fetch_update(Relaxed, Relaxed, claim).is_err() {
            self.stop(Stopped::NodeLimit);
        }
    }

    pub fn nodes(&self) -> u64 {
        self.0.nodes.load(Relaxed)
    }

    /// Adds a point to the trace. The last one is replaced until the count of nodes has grown by
    /// a share or a better model is found, so the trace stays short.
    pub fn report(&self, objective: f64, bound: f64) {
        let mut trace = locked(&self.0.trace);
        // Another worker may have reported a better model meanwhile.
        let objective = trace.last().map_or(objective, |last| last.objective.min(objective));
        let bound = bound.min(objective);
        let latest = Progress { time: Instant::now(), nodes: self.nodes(), objective, bound };
        if let [first, .., before, last] = trace[..] {
            let is_near = (last.nodes - before.nodes) * 20 < last.nodes - first.nodes;
            if is_near && last.objective == before.objective {
                trace.pop();
            }
        }
        trace.push(latest);
    }

    /// Adds a point if the trace has begun and `objective` is better than its last.
    pub fn report_model(&self, objective: f64) {
        if let Some(last) = self.latest().filter(|last| objective < last.objective) {
            self.report(objective, last.bound);
        }
    }

    pub fn latest(&self) -> Option<Progress> {
        locked(&self.0.trace).last().copied()
    }

    pub fn trace(&self) -> Vec<Progress> {
        locked(&self.0.trace).clone()
    }
}

/// A poisoned lock means that another worker has panicked, which is reported when it is joined.
pub fn locked<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Runs `work` on a thread of its own and calls `tick` on this one every few milliseconds.
/// Completion wakes this thread at once. A panic comes back as its message.
pub fn supervise<T: Send>(
    work: impl FnOnce() -> T + Send,
    mut tick: impl FnMut(),
) -> Result<T, String> {
    const TICK: Duration = Duration::from_millis(10);
    std::thread::scope(|scope| {
        let (alive, finished) = mpsc::channel::<()>();
        let worker = std::thread::Builder::new()
            .spawn_scoped(scope, move || {
                let _alive = alive;
                work()
            })
            .map_err(|error| error.to_string())?;
        while finished.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
            tick();
        }
        worker.join().map_err(|panic| match panic.downcast::<String>() {
            Ok(text) => *text,
            Err(other) => other.downcast_ref::<&str>().unwrap_or(&"unknown panic").to_string(),
        })
    })
}
