//! The paper's conic programs, and Clarabel to solve them.

mod likelihood;
mod program;
mod selection;

pub use program::{Affine, Cone, Program, Solution};
pub use selection::{export, Export, ExportError, Interval, SelectionProgram};
