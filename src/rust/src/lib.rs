//! The solver behind the R package hglmfss: branch and bound for the best generalized linear model.
//!
//! Dependencies point one way: bridge, selective, search, relax, presolve, fit, formulation, model,
//! family, conic, linalg, kernels.
//! `verify` checks the results, and uses none of those but for the statement of the problem.

#![cfg_attr(not(feature = "r"), forbid(unsafe_code))]

// The unit tests share their random problems with the others, which know the crate by its name.
#[cfg(test)]
extern crate self as hglmfss;

#[cfg(feature = "r")]
mod bridge;
pub mod conic;
pub mod family;
pub mod fit;
pub mod formulation;
mod kernels;
pub mod linalg;
pub mod model;
pub mod monitor;
pub mod presolve;
pub mod random;
mod relax;
pub mod search;
pub mod selective;
pub mod tolerance;
pub mod verify;
