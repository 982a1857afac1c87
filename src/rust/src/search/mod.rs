//! Branch and bound over any relaxation.

mod best_signs;
mod dive;
mod heuristics;
mod incumbents;
mod moments;
mod outcome;
mod process;
mod queue;
mod solver;
mod tree;
mod trim;
mod watch;

pub use heuristics::Opening;
pub use incumbents::Wanted;
pub use outcome::{Outcome, Status, Suspects};
pub use solver::{Method, Options, Solver, Start};
pub use watch::Watched;
