//! Lower bounds on a node, and the decisions that follow from them.
//!
//! A node's *forced* model has only the units that are in, and its *largest* model has the free ones
//! too. The file of each bound opens with its inequality, and ends with its test.

mod conic;
mod context;
mod dual;
mod knots;
mod perspective;
pub mod small;
mod span;
#[cfg(test)]
pub mod testing;

pub use conic::Conic;
pub use context::Context;
pub use dual::Newton;
pub use knots::place_knots;
pub use perspective::LeastSquares;

use crate::model::{Branch, Node};
use crate::monitor::Stopped;

/// What a relaxation has learnt about a node.
#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    /// No model in the node can matter.
    Pruned,
    /// More units are now decided, so it is worth looking again.
    Tightened,
    /// The node is one model, which its bound does not rule out.
    Leaf,
    Branch(Branch),
}

pub trait Relaxation: Sync {
    /// What a node hands down to its children.
    type State: Clone + Send;

    /// How many nodes make starting afresh, without a parent's state, a small share of the work.
    const NODES_PER_DIVE: u64;

    /// Whether examining a single model costs about as much as evaluating it.
    const FITS_LEAVES: bool;

    /// Raises the node's bound and decides the units that it can. `state` is an ancestor's or
    /// the node's own, or `None`, and is left as the node's own.
    fn examine(
        &self,
        node: &mut Node,
        state: &mut Option<Self::State>,
        context: &Context,
    ) -> Result<Verdict, Stopped>;

    /// About how much memory a state holds.
    fn bytes(state: &Self::State) -> usize;
}
