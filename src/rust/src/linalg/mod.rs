//! Linear algebra, on faer where it has the operation.

mod aligned;
mod by_cells;
mod cells;
mod cholesky;
mod columns;
mod extremes;
mod matrix;
mod projection;
mod qr;
mod scalar;
mod sparse;
mod store;
#[cfg(test)]
mod tests;
mod wide;
mod wide_gram;

pub use aligned::Aligned;
pub use cells::Cells;
pub use cholesky::Cholesky;
pub use columns::Columns;
pub use matrix::Matrix;
pub use projection::{constrained_step, Inequalities, NoStep};
pub use qr::{compress, SubsetQr, COMPRESSION_ERROR};
pub use scalar::{rounded, Factor, Scalar};
pub use sparse::SparseColumn;
pub use store::{sparsity_pays, Store, ENTRY_COST};
pub use wide::{eliminate, Triangle};
use wide_gram::WideGram;
