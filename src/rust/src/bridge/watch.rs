//! The main thread's part while the solver runs: the clock, Ctrl-C and the progress line.

use super::input::Fields;
use crate::monitor::{supervise, Monitor, Stopped};
use extendr_api::prelude::*;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::time::Instant;

/// Work of more operations than this gets a thread, so that it can be stopped.
const LONG_WORK: usize = 10_000_000;

pub enum Failure {
    Stopped(Stopped),
    Panic(String),
}

/// A pointer to an R object.
type Sexp = *mut c_void;

extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_tryCatchError(
        body: extern "C" fn(*mut c_void) -> Sexp,
        body_data: *mut c_void,
        handler: extern "C" fn(Sexp, *mut c_void) -> Sexp,
        handler_data: *mut c_void,
    ) -> Sexp;
    static R_NilValue: Sexp;
}

thread_local! {
    /// The error of `setTimeLimit()` that stopped the last computation, until R code takes it.
    static PENDING_ERROR: Cell<Option<Robj>> = const { Cell::new(None) };
}

pub fn take_pending_error() -> Robj {
    PENDING_ERROR.take().unwrap_or_else(|| ().into())
}

/// Whether the user has interrupted, or a limit of `setTimeLimit()` has run out. This consumes
/// the interrupt or the error, so R code signals it again.
fn is_interrupted() -> bool {
    extern "C" fn check(_: *mut c_void) -> Sexp {
        // SAFETY: this runs on R's thread, and the jump that R may make leaves only this frame
        // and `guarded`, which own nothing.
        unsafe {
            R_CheckUserInterrupt();
            R_NilValue
        }
    }
    extern "C" fn caught(error: Sexp, _: *mut c_void) -> Sexp {
        error
    }
    extern "C" fn guarded(result: *mut c_void) {
        // SAFETY: on R's thread, and `result` points to the caller's live `Sexp`.
        unsafe { *result.cast() = R_tryCatchError(check, null_mut(), caught, null_mut()) }
    }
    // SAFETY: called on R's thread. R_ToplevelExec stops any jump before it reaches Rust frames,
    // and R allocates nothing between returning the error and its being protected here.
    let (has_returned, error) = unsafe {
        let mut error = R_NilValue;
        let has_returned = R_ToplevelExec(guarded, (&raw mut error).cast()) != 0;
        (has_returned, Robj::from_sexp(error.cast()))
    };
    let has_failed = !error.is_null();
    if has_failed {
        PENDING_ERROR.set(Some(error));
    }
    has_failed || !has_returned
}

pub struct Watch {
    pub started: Instant,
    /// Seconds from the start at which to stop.
    pub deadline: f64,
    /// An R function of the seconds, the nodes, the best value and the bound.
    progress: Option<Function>,
    last_shown: f64,
    /// Stays set, since work that was about to finish may never see the request to stop.
    pub was_interrupted: bool,
}

impl Watch {
    pub fn new(settings: &Fields) -> Self {
        let progress = settings.get("progress").and_then(|value| value.as_function());
        Self {
            started: Instant::now(),
            deadline: settings.optional("seconds").unwrap_or(f64::INFINITY),
            progress,
            last_shown: 0.0,
            was_interrupted: false,
        }
    }

    pub fn elapsed(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    fn tick(&mut self, monitor: &Monitor) {
        let now = self.elapsed();
        if is_interrupted() {
            self.was_interrupted = true;
            monitor.stop(Stopped::Interrupted);
        } else if now >= self.deadline {
            monitor.stop(Stopped::TimeLimit);
        } else if let Some(show) = self.progress.as_ref().filter(|_| now >= self.last_shown + 1.0) {
            self.last_shown = now;
            let (objective, bound) = monitor
                .trace()
                .last()
                .map_or((f64::INFINITY, f64::NEG_INFINITY), |last| (last.objective, last.bound));
            // An interrupt that arrives during the call comes back as its failure.
            if show.call(pairlist!(now, monitor.nodes() as f64, objective, bound)).is_err() {
                self.was_interrupted = true;
                monitor.stop(Stopped::Interrupted);
            }
        }
    }

    pub fn run<T: Send>(
        &mut self,
        work: impl FnOnce(&Monitor) -> std::result::Result<T, Stopped> + Send,
    ) -> std::result::Result<T, Failure> {
        let value = self.run_with(&Monitor::default(), work)?;
        if self.was_interrupted {
            Err(Failure::Stopped(Stopped::Interrupted))
        } else {
            Ok(value)
        }
    }

    pub fn run_with<T: Send>(
        &mut self,
        monitor: &Monitor,
        work: impl FnOnce(&Monitor) -> std::result::Result<T, Stopped> + Send,
    ) -> std::result::Result<T, Failure> {
        supervise(|| work(monitor), || self.tick(monitor))
            .map_err(Failure::Panic)?
            .map_err(Failure::Stopped)
    }

    /// Spares work of few `operations` the cost of a thread.
    pub fn run_with_if_long<T: Send>(
        &mut self,
        operations: usize,
        monitor: &Monitor,
        work: impl FnOnce(&Monitor) -> std::result::Result<T, Stopped> + Send,
    ) -> std::result::Result<T, Failure> {
        if operations > LONG_WORK {
            self.run_with(monitor, work)
        } else {
            work(monitor).map_err(Failure::Stopped)
        }
    }

    /// The same as [`Self::run`], likewise.
    pub fn run_if_long<T: Send>(
        &mut self,
        operations: usize,
        work: impl FnOnce(&Monitor) -> std::result::Result<T, Stopped> + Send,
    ) -> std::result::Result<T, Failure> {
        if operations > LONG_WORK {
            self.run(work)
        } else {
            work(&Monitor::default()).map_err(Failure::Stopped)
        }
    }
}
