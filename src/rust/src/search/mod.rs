//! Branch and bound over any relaxation.

mod best_signs;
mod dive;
mod heuristic;
mod incumbents;
mod local;
mod moments;
mod opening;
mod outcome;
mod process;
mod queue;
mod solver;
mod sweep;
mod tabu;
mod tree;
mod trim;
mod watch;

pub use incumbents::Wanted;
pub use opening::Opening;
pub use outcome::{Outcome, Status, Suspects};
pub use solver::{Method, Options, Solver, Start};
pub use watch::Watched;
