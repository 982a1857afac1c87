//! The Tweedie family with the log link, and the variance `mean^power` for a power from 1 to 2.

use super::jet::{choose, Jet};
use super::{gamma, poisson, Check, ConicForm, Family, Likelihood, Observation, RowState};
use crate::conic::Affine;
use std::sync::Arc;

pub fn with_power(power: f64) -> Arc<dyn Family> {
    match power {
        1.0 => Arc::new(poisson::Log),
        2.0 => Arc::new(gamma::Log),
        _ => Arc::new(Log { rising: 2.0 - power, falling: power - 1.0 }),
    }
}

/// With `x = log(mean / y)` and `E(t) = exp(t) - 1 - t`, half a row's deviance is
/// `y^rising (E(rising x) / rising + E(-falling x) / falling)`. A zero has `mean^rising / rising`.
#[derive(Debug)]
struct Log {
    rising: f64,
    falling: f64,
}

impl Family for Log {
    /// The anchor is `log y`, or for a zero, the logarithm of the mean response. The extra is the
    /// larger of the two, and the weight takes in the factor before the exponentials.
    fn prepare(&self, likelihood: &mut Likelihood) {
        let typical =
            Some(likelihood.mean_response()).filter(|&mean| mean > 0.0).map_or(0.0, f64::ln);
        likelihood.set_anchors(|y| if y > 0.0 { y.ln() } else { typical });
        let Likelihood { prior, anchor, extra, .. } = likelihood;
        for ((prior, extra), anchor) in prior.iter_mut().zip(extra).zip(anchor) {
            (*prior, *extra) = (*prior * (self.rising * *anchor).exp(), anchor.max(typical));
        }
    }

    fn evaluate(&self, likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        let (rising, falling) = (self.rising, self.falling);
        likelihood.each_jet(
            eta,
            state,
            #[inline(always)]
            |eta, Observation { y, anchor, .. }| {
                let above = Jet::exp(rising * (eta - anchor), y > 0.0).stretched(rising);
                let below = Jet::exp(falling * (anchor - eta), true).stretched(-falling);
                above.times(1.0 / rising).plus(below.times(choose(y > 0.0, 1.0 / falling, 0.0)))
            },
        )
    }

    fn start(&self, row: Observation) -> f64 {
        row.anchor - f64::from(row.y == 0.0)
    }

    fn calm_range(&self, row: Observation) -> (f64, f64) {
        let least = if row.y > 0.0 { row.anchor - 10.0 / self.falling } else { f64::NEG_INFINITY };
        (least, row.extra + 10.0 / self.rising)
    }

    fn free_direction(&self, y: f64) -> f64 {
        -f64::from(y == 0.0)
    }

    fn conic_deviance(&self, form: ConicForm) -> Option<Affine> {
        form.each_row(|program, eta, row| {
            let gap = eta.shifted(-row.anchor);
            if row.y == 0.0 {
                return program.exponential(gap.times(self.rising)).times(1.0 / self.rising);
            }
            let above = program.centred_exponential(gap.times(self.rising));
            let below = program.centred_exponential(gap.times(-self.falling));
            above.times(1.0 / self.rising).plus(1.0 / self.falling, &below)
        })
    }

    fn checked_loss(&self, &Check { y, eta, .. }: &Check) -> f64 {
        if y == 0.0 {
            return (self.rising * eta).exp() / self.rising;
        }
        let part = |rate: f64| (rate * (eta - y.ln())).exp_m1() / rate;
        y.powf(self.rising) * (part(self.rising) - part(-self.falling))
    }
}
