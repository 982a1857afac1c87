//! What can be learnt before the search: aliases, separation and the ranges of coefficients.

mod aliases;
mod full_model;
mod intervals;
mod null_space;
mod order;
mod separation;

pub use aliases::Aliases;
pub use full_model::Presolved;
pub use intervals::{level_set_intervals, tighten};
pub use separation::{examine_separation, Separation};
