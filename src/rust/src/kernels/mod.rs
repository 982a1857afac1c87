//! SIMD passes over rows. The instruction set is chosen at run time.

mod blocks;
mod elementary;
mod extremes;
mod sparse;
mod special;
mod vectors;
mod wide;

pub use blocks::{add_gram, combine};
pub use elementary::{exp_parts, ln, ln_1p, log1p_unit};
pub use extremes::{extremes, Moves};
pub use sparse::{Entries, RowLists};
pub use special::{mills_tail, stirling_error};
pub use vectors::{add_columns, axpy, dot, rank_one, sum};
pub use wide::{add_product, wide_axpy, wide_dot, wide_scale, Wide};

/// Columns are padded with zeros to a multiple of this many rows, so that no loop has a tail.
pub const PADDING: usize = 8;

/// Runs an `#[inline(always)]` closure compiled for the widest instruction set of this processor.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// The larger of two numbers, or the second if either is not one. Unlike `max`, it is one instruction.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b {
        a
    } else {
        b
    }
}
