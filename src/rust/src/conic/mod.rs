//! Conic programs, and Clarabel to solve them.

mod atoms;
mod program;

pub use program::{Affine, Cone, Program, Solution};
