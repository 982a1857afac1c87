//! The selection problem: design, criterion, units and constraints.

pub mod correlation;
mod criterion;
mod design;
mod differences;
mod logic;
mod model_matrix;
mod node;
mod outliers;
mod precise;
mod problem;
mod rows;
mod scaling;
mod signs;
mod spec;
mod stacked;
mod storage;
mod ties;

pub use criterion::Criterion;
pub use design::Design;
pub use logic::{Logic, Unit};
pub use model_matrix::{Listed, ModelMatrix};
pub use node::{Branch, Choice, Node, Sign};
pub use outliers::{far_rows, Outliers};
pub use precise::Rank;
pub use problem::Problem;
pub use rows::{CoefficientRules, Functional};
pub use signs::StrictSigns;
pub use spec::{CriterionSpec, Row, SignGroup, Spec, Tie};
pub use stacked::{Layout, Stacked};
pub use ties::Merged;
