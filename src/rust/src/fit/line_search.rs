//! How far to go along a Newton step in doubles.

use super::newton::Newton;
use super::NoFit;
use crate::family::RowState;
use crate::kernels::axpy;
use crate::tolerance::{CONVERGENCE, ROUNDING};

/// A step is accepted if it gains this share of what its slope promises: Armijo's rule.
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// After a step has failed, the next moves no predictor of an exponential by more than this.
const LONGEST_MOVE: f64 = 20.0;

/// A step that gains this many times what was predicted is doubled, up to so many times.
const UNDERSHOOT: f64 = 1.2;
const MOST_DOUBLINGS: i32 = 12;

/// The loss may rise by this many times its rounding error, and a doubling is tried only for a gain
/// of the next so many.
const BLUR: f64 = 100.0;
const CLEAR_GAIN: f64 = 10.0;

/// A doubling must gain this share of what counts as convergence.
const DOUBLING_GAIN: f64 = 0.01;

/// A step that moves no predictor by this much is lost in rounding.
const SHORTEST_MOVE: f64 = 30.0 * ROUNDING;

/// The points along a Newton step.
pub struct Line<'a> {
    pub newton: &'a Newton<'a>,
    pub point: &'a [f64],
    pub eta: &'a [f64],
    pub step: &'a [f64],
    pub moved: &'a [f64],
}

/// The objective, the coordinates and the linear predictor.
type Trial = (f64, Vec<f64>, Vec<f64>);

impl Line<'_> {
    pub fn at(&self, length: f64, state: &mut RowState) -> Trial {
        let (mut point, mut eta) = (self.point.to_vec(), self.eta.to_vec());
        axpy(&mut point, length, self.step);
        axpy(&mut eta, length, self.moved);
        (self.newton.objective(&point, &eta, state), point, eta)
    }

    /// A point that improves enough on `loss`, where the full step promises `gain`. `unit` is the
    /// loss that a unit of the criterion is worth, and `noise` its rounding error.
    pub fn search(
        &self,
        loss: f64,
        slope: f64,
        gain: f64,
        (unit, noise): (f64, f64),
        may_overstep: bool,
        state: &mut RowState,
    ) -> Result<Trial, NoFit> {
        let (mut length, mut trial) = (1.0, self.at(1.0, state));
        let blur = BLUR * (CONVERGENCE * unit + noise);
        while trial.0.is_nan() || trial.0 > loss - SUFFICIENT_DECREASE * length * slope + blur {
            let reach = self.moved.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
            let is_exponential = self.newton.likelihood.family.domain_sign().is_none();
            length = (0.5 * length).min(if is_exponential { LONGEST_MOVE / reach } else { 1.0 });
            if length * reach < SHORTEST_MOVE || !reach.is_finite() {
                return Err(NoFit::Unstable);
            }
            trial = self.at(length, state);
        }
        // In an exponential tail each full step gains only a fixed share.
        if length == 1.0 && may_overstep && loss - trial.0 > UNDERSHOOT * gain + CLEAR_GAIN * noise
        {
            let mut spare = RowState::default();
            for doublings in 1..=MOST_DOUBLINGS {
                let further = self.at(2.0_f64.powi(doublings), &mut spare);
                if further.0.is_nan()
                    || further.0 >= trial.0 - noise - DOUBLING_GAIN * CONVERGENCE * unit
                {
                    break;
                }
                trial = further;
                std::mem::swap(state, &mut spare);
            }
        }
        Ok(trial)
    }
}
