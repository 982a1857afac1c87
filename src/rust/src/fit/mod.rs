//! Fitting one model, and what its fit proves about its submodels.

mod certainty;
mod dual;
mod evaluate;
mod expansion;
mod jacobian;
mod lift;
mod line_search;
mod newton;
mod precise;
mod profile;
mod submodel;

pub use certainty::Certainty;
pub use dual::Metric;
pub use evaluate::{Candidate, Estimate, Evaluator};
pub use expansion::Expansion;
pub use jacobian::Jacobian;
pub use lift::Lift;
pub use newton::{least_scale, Fit, Goal, NoFit};
pub use precise::{PreciseFit, PreciseModel};
pub use profile::{Effort, Profiler};
pub use submodel::Submodel;
