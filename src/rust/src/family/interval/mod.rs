//! A latent value that is known to lie between two ends, or is known exactly: ordinal and
//! parametric survival models. The ends are linear in the own parameters and in the coefficients.
//!
//! The loss is continued where the reciprocal of the scale is so large that the fit is perfect. It
//! then has a minimum, which lies below that of every other model.

mod checked;
mod laws;
mod normal;
mod rows;
#[cfg(test)]
mod tests;
mod tilted;

pub use rows::Ends;

use self::laws::{Between, Law, Logistic, Minimum, PARABOLA_RATE};
use self::{checked::Checked, normal::Normal, rows::Rows, tilted::Tilted};
use super::jet::Jet;
use super::stack::each_place;
use super::{Check, Family, Likelihood, RowState, Stack};
use crate::kernels::{dot, sum};
use crate::tolerance::PERFECT_MEAN;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

/// Beyond this, the depth of a perfect fit would take its coefficients out of reach.
const GREATEST_DEPTH: f64 = 1e3;

/// The likelihood that R's code calls `name`. No two sizes' penalties differ by more than `prices`.
pub fn stack(
    name: &str,
    ends: &Ends,
    weights: &[f64],
    offset: &[f64],
    prices: f64,
) -> Option<Stack> {
    let (checked, build): (_, fn(_, _, _, _, _) -> _) = match name {
        "interval_logistic" => (checked::LOGISTIC, Intervals::<Logistic>::stack),
        "interval_normal" => (checked::NORMAL, Intervals::<Normal>::stack),
        "interval_minimum" => (checked::MINIMUM, Intervals::<Minimum>::stack),
        "interval_maximum" => (checked::MAXIMUM, Intervals::<Minimum>::stack),
        _ => return None,
    };
    // The largest extreme value is minus the smallest.
    let sign = if name == "interval_maximum" { -1.0 } else { 1.0 };
    Some(build((ends, sign), weights, offset, prices, Checked { ends: ends.clone(), law: checked }))
}

#[derive(Debug)]
struct Intervals<L> {
    rows: Arc<Rows>,
    /// How far half the loss of an exact row of weight 1 goes on falling, once the fit is perfect.
    depth: f64,
    law: PhantomData<L>,
}

impl<L: Law> Intervals<L> {
    fn stack(
        ends: (&Ends, f64),
        weights: &[f64],
        offset: &[f64],
        prices: f64,
        stated: Checked,
    ) -> Stack {
        let (rows, columns) = Rows::new(ends, weights, offset);
        let (exact, scaled) = (sum(&rows.prior[rows.exact.clone()]), rows.prior[rows.scale]);
        let depth = (0.5 * prices / scaled.max(f64::MIN_POSITIVE)).clamp(0.5, GREATEST_DEPTH);
        let perfect = (scaled > 0.0).then(|| 1.0 / (PERFECT_MEAN * columns.own[0][rows.scale]));
        let lightest = weights.iter().copied().fold(f64::INFINITY, f64::min);
        Stack {
            y: columns.sides,
            weights: rows.prior.iter().map(|prior| prior.max(lightest)).collect(),
            offset: columns.offset,
            blocks: std::iter::once(0..rows.prior.len()).collect(),
            sources: columns.sources,
            own: columns.own,
            start: ends.0.start.clone(),
            sign: -ends.1,
            shift: 2.0 * (exact * L::MODE - perfect.map_or(0.0, |own| scaled * (depth + own.ln()))),
            perfect,
            stated: Box::new(stated),
            family: Arc::new(Self { rows: Arc::new(rows), depth, law: PhantomData }),
        }
    }

    /// Minus the logarithm of `z`, a multiple of the reciprocal scale, and then a parabola.
    fn of_scale(&self, z: f64) -> Jet {
        match z * PERFECT_MEAN {
            t if t <= 1.0 => Jet::new(self.depth - t.ln(), -1.0 / z, 1.0 / (z * z), [0.0, 2.0 / z]),
            t => {
                let (left, curvature) = (1.0 - 0.5 * (t - 1.0) / self.depth, 0.5 / self.depth);
                Jet::new(self.depth * left * left, -left, curvature, [PARABOLA_RATE * curvature; 2])
                    .stretched(PERFECT_MEAN)
            }
        }
    }

    #[inline(always)]
    fn each_jet(
        &self,
        rows: &Range<usize>,
        eta: &[f64],
        state: &mut RowState,
        jet: impl Fn(f64) -> Jet,
    ) {
        each_place(
            [&eta[rows.clone()], &self.rows.prior[rows.clone()]],
            state.parts().map(|part| &mut part[rows.clone()]),
            #[inline(always)]
            |[z, prior]| jet(z).times(prior).parts(),
        );
    }

    /// Fills in the rows with two ends, whose `widths` are positive. Returns each one's tilt.
    fn each_pair(&self, eta: &[f64], widths: &[f64], state: &mut RowState) -> Vec<f64> {
        let (rows, count) = (&*self.rows, widths.len());
        let [mut tilts, mut pulls, mut weights, mut rooms, mut costs] =
            [0; 5].map(|_| vec![0.0; count]);
        let [(u0, l0), (u1, l1), (u2, l2), (u3, l3), (u4, l4), (u5, l5), (u6, l6)] =
            state.parts().map(|part| part.split_at_mut(rows.lower));
        each_place(
            [widths, eta, &eta[rows.lower..], &rows.prior, &rows.factors],
            [
                u0,
                u1,
                u2,
                u3,
                u4,
                u5,
                u6,
                l0,
                l1,
                l2,
                l3,
                l4,
                l5,
                l6,
                &mut tilts,
                &mut pulls,
                &mut weights,
                &mut rooms,
                &mut costs,
            ],
            #[inline(always)]
            |[d, a, b, prior, factor]| {
                let Between { upper, lower, factors: [room, scale], tilt, width } =
                    L::between(a, b, d);
                let (u, l, both) =
                    (upper.times(prior).parts(), lower.times(prior).parts(), prior * factor);
                [
                    u[0],
                    u[1],
                    u[2],
                    room * u[3],
                    room * u[4],
                    scale * u[5],
                    scale * u[6],
                    l[0],
                    l[1],
                    l[2],
                    l[3],
                    l[4],
                    l[5],
                    l[6],
                    factor * tilt,
                    both * width.pull,
                    both * (factor * width.weight),
                    both * width.room,
                    prior * width.cost,
                ]
            },
        );
        // Rows take a change as their rooms do, so each uses the same share `s` of its own. Then
        // `1 / (1 - s)²` is at most `4 / 3 / (1 - 4 s²)`.
        for (row, members) in (rows.widths..).zip(&rows.groups) {
            let [pull, weight, room, cost] = [&pulls, &weights, &rooms, &costs]
                .map(|all| all[members.clone()].iter().sum::<f64>());
            let scale = if room > 0.0 { cost / (3.0 * room) } else { 1.0 };
            let values = [0.0, pull, weight, 0.5 * room, 0.5 * room, scale, scale];
            state.parts().into_iter().zip(values).for_each(|(part, value)| part[row] = value);
        }
        tilts
    }
}

impl<L: Law> Family for Intervals<L> {
    /// Outside the domain the loss is infinite, and the state is that of a point inside.
    fn evaluate(&self, _likelihood: &Likelihood, eta: &[f64], state: &mut RowState) -> f64 {
        let (rows, mut is_inside) = (&*self.rows, dot(eta, &self.rows.prior).is_finite());
        let mut inside = |x: f64| {
            is_inside &= x > f64::MIN_POSITIVE.sqrt();
            if x > f64::MIN_POSITIVE.sqrt() {
                x
            } else {
                1.0
            }
        };
        state.parts().into_iter().for_each(|part| part.resize(eta.len(), 0.0));
        state.parts().into_iter().for_each(|part| part[rows.scale..rows.lower].fill(0.0));
        self.each_jet(
            &rows.below,
            eta,
            state,
            #[inline(always)]
            |z| L::tails(z)[0],
        );
        self.each_jet(
            &rows.above,
            eta,
            state,
            #[inline(always)]
            |z| L::tails(z)[1],
        );
        self.each_jet(
            &rows.exact,
            eta,
            state,
            #[inline(always)]
            |z| L::exact(z),
        );
        if rows.prior[rows.scale] > 0.0 {
            let values =
                self.of_scale(inside(eta[rows.scale])).times(rows.prior[rows.scale]).parts();
            state.parts().into_iter().zip(values).for_each(|(part, own)| part[rows.scale] = own);
        }
        let mut widths = rows.shifts.clone();
        rows.add_widths(&rows.factors, eta, &mut widths);
        widths.iter_mut().for_each(|width| *width = inside(*width));
        let tilts = self.each_pair(eta, &widths, state);
        let loss = 2.0 * sum(state.parts()[0]);
        if !widths.is_empty() {
            let count = if L::WEIGHS_LOWER { eta.len() } else { rows.lower };
            state.parts()[2..].iter_mut().for_each(|part| part.truncate(count));
            state.predictors =
                Some(Arc::new(Tilted::new(self.rows.clone(), tilts, (eta, count), L::SEPARATES)));
        }
        if is_inside {
            loss
        } else {
            f64::INFINITY
        }
    }

    fn is_by_row(&self) -> bool {
        false
    }

    fn free_direction(&self, y: f64) -> f64 {
        y
    }

    fn checked_loss(&self, _row: &Check) -> f64 {
        unreachable!("a stack is checked as it was stated")
    }
}
