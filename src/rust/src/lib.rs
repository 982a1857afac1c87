//! The solver behind the R package hglmfss: branch and bound for the best generalized linear model.
//!
//! Dependencies point one way: bridge, search, relax, presolve, fit, conic, model, linalg, kernels.
//! `verify` checks the results, and uses none of those but for the statement of the problem.

#![cfg_attr(not(feature = "r"), forbid(unsafe_code))]

#[cfg(feature = "r")]
mod bridge;
pub mod conic;
pub mod fit;
mod kernels;
pub mod linalg;
pub mod model;
pub mod monitor;
pub mod presolve;
pub mod random;
mod relax;
pub mod search;
pub mod tolerance;
pub mod verify;
