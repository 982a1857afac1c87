//! The lift from gradients of coefficients to residuals of rows, by which a fit bounds its submodels.
//!
//! Take any residuals `r - c` whose inner products with a model's columns are `v`, where `r` are
//! those of a fit `beta`. Every submodel that drops the columns where `v` is not zero has
//!
//! ```text
//! loss  >=  loss(beta) + 2 v'beta - 2 sum of B(c),
//! ```
//!
//! where `B` is a row's divergence, which [`RowState`](crate::family::RowState) bounds. Here `c`
//! moves along `W X (X'WX)⁻¹`, for any weights `W`, and each `B` is bounded by a parabola over the
//! range that its row can reach. No array of rows by coefficients is kept. Where `B` falls with a
//! mass, its parabola is that of the least mass that it can have. Rooms that are `t >= 1` times as
//! large have `t B(c / t)`, and `c / t` lies between zero and `c`. So a parabola that touches at `y`,
//! and holds at zero too, gives a bound that follows the mass, in which `t` and `c` are both affine:
//!
//! ```text
//! t B(c / t)  <=  t B(y) + B'(y) (c - t y) + curvature (c - t y)² / 2.
//! ```

use super::dual::{deflation, divergence, inflation, Metric};
use super::{Fit, Jacobian};
use crate::kernels::{axpy, larger, ln_1p, vectorised, PADDING};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{LEEWAY, ROUNDING};

/// The share of its room that a row may use. On the edge of its domain the dual has no slope.
const USABLE_ROOM: f64 = 0.999;

/// A row's parabola touches its divergence within this share of its room.
const TANGENT_ROOM: f64 = 0.9;

/// A mass below this may all be lost, and leaves only its leeway.
const FAINT_MASS: f64 = LEEWAY / 1e3;

/// The parabolas follow the masses only if more than this share of them all can be lost.
const NOTABLE_LOSS: f64 = 0.1;

pub struct Lift<'a> {
    pub fit: &'a Fit,
    pub metric: &'a Metric,
    pub data: &'a Jacobian<'a>,
    /// `(X'WX)⁻¹` times the gradient of each coefficient.
    pub solved: &'a Matrix,
    pub monitor: &'a Monitor,
}

/// The moves of the rows' predictors that gradients between zero and their limits can make together.
pub struct Reach {
    least: Vec<f64>,
    greatest: Vec<f64>,
    /// Each mass after the fit's step, and the least that it gains, if there are any.
    masses: [Vec<f64>; 2],
    /// What each mass gains by each coordinate, if the parabolas are to follow them.
    slopes: Option<Matrix>,
    /// How far the coefficients can move.
    length: f64,
    /// The ratio test: for each row, the share of its room that this would use.
    pub ratios: Vec<f64>,
    /// The share of the limits that every row has room for.
    pub shrink: f64,
}

impl Reach {
    fn least_masses(&self) -> Vec<f64> {
        let [masses, gains] = &self.masses;
        masses.iter().zip(gains).map(|(mass, gain)| mass + self.shrink * gain).collect()
    }
}

/// A quadratic `loss + 2 v'beta - v' covariance v` that bounds every submodel, as long as each
/// `v[j]` lies between zero and the reach's share of its limit, and is zero for the columns kept.
pub struct Minorant {
    pub loss: f64,
    pub beta_shift: Vec<f64>,
    pub covariance: Matrix,
}

/// One side of a row's divergence, `KL(count + change, count)`, near a given change.
struct Side {
    value: f64,
    slope: f64,
    /// One over the count after the change.
    curvature: f64,
}

impl Side {
    #[inline(always)]
    fn at(count: f64, change: f64) -> Self {
        let (after, is_rising) = (count + change, change > 0.0);
        let curvature = 1.0 / after;
        let size = ln_1p(if is_rising { change / count } else { -change * curvature });
        let slope = if is_rising { size } else { -size };
        let value = if count < f64::INFINITY { after * slope - change } else { 0.0 };
        Self { value, slope, curvature }
    }
}

impl Lift<'_> {
    pub fn reach(&self, limits: &[f64]) -> Result<Reach, Stopped> {
        let used: Vec<usize> = (0..limits.len()).filter(|&j| limits[j] != 0.0).collect();
        let moves = Matrix::from_fn(self.solved.rows(), used.len(), |i, j| {
            -limits[used[j]] * self.solved[(i, used[j])]
        });
        let length = (0..used.len()).map(|j| f64::length(moves.column(j))).sum();
        let [least, greatest] = self.data.extremes(&moves, self.monitor)?;
        let slopes = self.data.gains(&self.metric.weight, self.monitor)?;
        let least_gains =
            |own: &Matrix| own.select(0..own.columns()).extremes(&moves, self.monitor);
        let [gains, _] = slopes.as_ref().map(least_gains).transpose()?.unwrap_or_default();
        let masses = self.masses(gains);
        let [total, gained] = masses.each_ref().map(|own| own.iter().sum::<f64>());
        let slopes = slopes.filter(|_| -gained > NOTABLE_LOSS * total);
        let ratios = self.ratio_test(&least, &greatest, &masses);
        Ok(Reach { least, greatest, masses, slopes, length, shrink: shrink_for(&ratios), ratios })
    }

    fn masses(&self, mut gains: Vec<f64>) -> [Vec<f64>; 2] {
        let mut masses = self.fit.rows.masses_after(&self.metric.weight, &self.metric.moved);
        for (mass, gain) in masses.iter_mut().zip(&mut gains).filter(|own| *own.0 < FAINT_MASS) {
            (*mass, *gain) = (0.0, 0.0);
        }
        [masses, gains]
    }

    fn ratio_test(
        &self,
        least: &[f64],
        greatest: &[f64],
        [masses, gains]: &[Vec<f64>; 2],
    ) -> Vec<f64> {
        let (metric, rows, count) = (self.metric, &self.fit.rows, least.len());
        let (mut ratios, [below, above]) = (vec![0.0; count], rows.rooms(masses));
        // To lose mass takes room from each side, as a longer move would.
        let longer = |moves: &[f64], shares: &[f64], sign: f64| -> Vec<f64> {
            let added =
                |at: usize| shares[at] * gains[at] / larger(metric.weight[at], f64::MIN_POSITIVE);
            (0..count).map(|at| moves[at] + sign * added(at)).collect()
        };
        let shares = rows.masses().map(|own| own.parts().1);
        let widened =
            shares.map(|own| [longer(least, &own[0], 1.0), longer(greatest, &own[1], -1.0)]);
        let [least, greatest] =
            widened.as_ref().map_or([least, greatest], |own| [&own[0], &own[1]]);
        let [weight, moved, below, above, least, greatest] =
            [&metric.weight[..], &metric.moved, &below, &above, least, greatest]
                .map(|v| &v[..count]);
        vectorised(
            #[inline(always)]
            || {
                for (i, ratio) in ratios.iter_mut().enumerate() {
                    let change = weight[i] * moved[i];
                    let fall = -least[i] / larger(below[i] + change, f64::MIN_POSITIVE);
                    let rise = greatest[i] / larger(above[i] - change, f64::MIN_POSITIVE);
                    *ratio = weight[i] * larger(fall, rise);
                }
            },
        );
        ratios
    }

    /// The quadratic that holds within `reach`, or within the part of it that the domain allows.
    /// It touches the dual near `centre`, a gradient within the limits, shrunk as they are.
    pub fn minorant(&self, reach: &Reach, centre: &[f64]) -> Result<Option<Minorant>, Stopped> {
        let (fit, metric, solved) = (self.fit, self.metric, self.solved);
        if reach.shrink == 0.0 || !divergence(&fit.rows, &metric.weight, &metric.moved).is_finite()
        {
            return Ok(None);
        }
        let centre = solved.times(centre);
        let (constant, pull, gram) = match &reach.slopes {
            Some(slopes) => self.scaled_parabolas(reach, slopes, &centre)?,
            None => {
                let [below, above] = fit.rows.rooms(&reach.least_masses());
                let (range, away) = ([&reach.least[..], &reach.greatest], self.data.times(&centre));
                let (constant, [pull, bent]) =
                    self.parabolas(reach.shrink, [&below, &above], range, &away);
                (constant, self.data.inner_products(&pull), self.data.gram(&bent, self.monitor)?)
            }
        };
        let half = Matrix::product(gram.view(), solved.view());
        let covariance = Matrix::product(solved.view().transpose(), half.view());
        let beta_shift = solved.transposed_times(&pull);
        let (length, trace) =
            (reach.shrink * reach.length, (0..gram.rows()).map(|j| gram[(j, j)]).sum::<f64>());
        let error = fit.error + length * (metric.step_error + ROUNDING * trace * length);
        let loss = fit.loss - error - metric.constraint_cost - constant;
        Ok(loss.is_finite().then_some(Minorant { loss, beta_shift, covariance }))
    }

    /// The parabolas' constant, pull and Gram matrix in the coordinates, where masses have `slopes`.
    fn scaled_parabolas(
        &self,
        reach: &Reach,
        slopes: &Matrix,
        centre: &[f64],
    ) -> Result<(f64, Vec<f64>, Matrix), Stopped> {
        let (Metric { weight, moved, .. }, rows) = (self.metric, &self.fit.rows);
        let (shrink, fewest, count) = (reach.shrink, reach.least_masses(), slopes.rows());
        let spare: Vec<f64> = reach.masses[1].iter().map(|gain| -shrink * gain).collect();
        let [below, above] = rows.rooms(&fewest);
        let (shares, slopes_by_column) =
            (rows.masses().expect("it has slopes").parts().1, slopes.select(0..slopes.columns()));
        let (mut away, lost) = (self.data.times(centre), slopes_by_column.times(centre));
        let (mut least, mut greatest) = (reach.least.clone(), reach.greatest.clone());
        // The share by which both rooms grow, at least, with each unit of mass above the fewest.
        let mut growth = vec![0.0; weight.len()];
        for i in (0..count).filter(|&i| fewest[i] > 0.0) {
            growth[i] = (shares[0][i] / below[i]).min(shares[1][i] / above[i]);
            // A predictor that is `still` away has no change. The range is widened to hold that.
            let (scale, still) =
                (1.0 + growth[i] * larger(spare[i] - shrink * lost[i], 0.0), moved[i] / shrink);
            away[i] = still - (still - away[i]) / scale;
            (least[i], greatest[i]) = (least[i].min(-still), greatest[i].max(-still));
        }
        let (mut constant, [mut pull, bent, mut touch, mut value]) =
            self.parabolas(shrink, [&below, &above], [&least, &greatest], &away);
        // `t` is 1 plus the growth times the spare mass that is not lost.
        for i in 0..count {
            touch[i] = touch[i] / larger(weight[i], f64::MIN_POSITIVE) * growth[i];
            value[i] *= growth[i];
            let shift = touch[i] * spare[i];
            constant += 2.0 * value[i] * spare[i] + shift * (bent[i] * shift - 2.0 * pull[i]);
            pull[i] -= bent[i] * shift;
        }
        let columns = self.data.less(&touch, slopes, self.monitor)?;
        let columns = columns.select(0..columns.columns());
        let mut pull = columns.inner_products(&pull);
        axpy(&mut pull, 1.0, &slopes_by_column.inner_products(&value));
        Ok((constant, pull, columns.gram(&bent, self.monitor)?))
    }

    /// Twice the rows' divergence is at most `constant - 2 pull'a + bent'a²`, when the gradients take
    /// `a` from their predictors. It is equal where `a` is about the reach's share of `away`.
    /// The parts are `pull` and `bent`, and then the change and the divergence where it is equal.
    fn parabolas<const PARTS: usize>(
        &self,
        shrink: f64,
        [below, above]: [&[f64]; 2],
        [least, greatest]: [&[f64]; 2],
        away: &[f64],
    ) -> (f64, [Vec<f64>; PARTS]) {
        let (metric, rows) = (self.metric, &self.fit.rows);
        let mut outputs = [(); PARTS].map(|()| vec![0.0; away.len()]);
        let inputs = [&metric.weight, &metric.moved, below, above, least, greatest, away];
        let constant = vectorised(
            #[inline(always)]
            || {
                let mut totals = [0.0; PADDING];
                for chunk in 0..away.len() / PADDING {
                    let mut own = [[0.0; PADDING]; 7];
                    for (own, all) in own.iter_mut().zip(inputs) {
                        own.copy_from_slice(&all[chunk * PADDING..][..PADDING]);
                    }
                    let [weight, moved, below, above, least, greatest, away] = own;
                    let [lower, upper] = rows.scales(chunk * PADDING);
                    let mut local = [[0.0; PADDING]; 4];
                    for i in 0..PADDING {
                        let (weight, start) = (weight[i], weight[i] * moved[i]);
                        let wanted = start - shrink * weight * away[i];
                        let touch = larger(wanted, -TANGENT_ROOM * below[i]);
                        let touch = -larger(-touch, -TANGENT_ROOM * above[i]);
                        let (low, high) = (Side::at(below[i], touch), Side::at(above[i], -touch));
                        let offset = start - touch;
                        let fall = larger(-(offset + shrink * weight * least[i]), 0.0);
                        let rise = larger(offset + shrink * weight * greatest[i], 0.0);
                        let (falling, rising) =
                            (lower[i] * low.curvature, upper[i] * high.curvature);
                        // The ratio to the square of the change is convex, so it is largest at an end.
                        let curvature = larger(
                            inflation(fall * low.curvature) * falling
                                + deflation(fall * high.curvature) * rising,
                            deflation(rise * low.curvature) * falling
                                + inflation(rise * high.curvature) * rising,
                        );
                        let slope = lower[i] * low.slope - upper[i] * high.slope;
                        let value = lower[i] * low.value + upper[i] * high.value;
                        (local[2][i], local[3][i]) = (touch, value);
                        totals[i] += 2.0 * value + offset * (2.0 * slope + curvature * offset);
                        local[0][i] = weight * (slope + curvature * offset);
                        local[1][i] = weight * (weight * curvature);
                    }
                    for (output, values) in outputs.iter_mut().zip(&local) {
                        output[chunk * PADDING..][..PADDING].copy_from_slice(values);
                    }
                }
                totals.iter().sum()
            },
        );
        (constant, outputs)
    }

    /// A lower bound on the loss without some coefficients, from a share of one gradient on them.
    /// `solved` is `(X'WX)⁻¹` times that gradient, and `beta` is its product with the fit.
    pub fn loss_without(&self, solved: &[f64], beta: f64) -> f64 {
        let (fit, metric) = (self.fit, self.metric);
        let away = self.data.times(solved);
        let least: Vec<f64> = away.iter().map(|&away| -larger(away, 0.0)).collect();
        let greatest: Vec<f64> = away.iter().map(|&away| larger(-away, 0.0)).collect();
        let gains = fit.rows.masses().map_or_else(Vec::new, |own| own.gains(&metric.weight, &away));
        let gains = gains.into_iter().map(|gain| -larger(gain, 0.0)).collect();
        let gradient = shrink_for(&self.ratio_test(&least, &greatest, &self.masses(gains)));
        let mut moved = metric.moved.clone();
        axpy(&mut moved, -gradient, &away);
        fit.loss - fit.error - metric.constraint_cost
            + gradient * (2.0 * beta - metric.step_error * f64::length(solved))
            - divergence(&fit.rows, &metric.weight, &moved)
    }
}

/// The share of a move that leaves every row within its room. It is zero if a ratio is not a number.
fn shrink_for(ratios: &[f64]) -> f64 {
    let mut most = [USABLE_ROOM; PADDING];
    for chunk in ratios.chunks_exact(PADDING) {
        for (most, &ratio) in most.iter_mut().zip(chunk) {
            *most = larger(*most, if ratio.is_nan() { f64::INFINITY } else { ratio });
        }
    }
    USABLE_ROOM / most.into_iter().fold(0.0, larger)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::{Evaluator, Goal, Submodel};
    use crate::relax::testing::{Instance, COX};
    use crate::{kernels::dot, model::Problem, random::Random};

    /// Twice the divergence of the splits, each under the mass that it has after the changes.
    fn exact_divergence(Lift { fit, metric, data, solved, .. }: &Lift, gradient: &[f64]) -> f64 {
        let mut moved = metric.moved.clone();
        axpy(&mut moved, -1.0, &data.times(&solved.times(gradient)));
        let [below, above] = fit.rows.rooms(&fit.rows.masses_after(&metric.weight, &moved));
        let side = |room: f64, change: f64| (room + change) * (change / room).ln_1p() - change;
        let changes = metric.weight.iter().zip(&moved).map(|(w, own)| w * own).enumerate();
        changes.map(|(at, own)| 2.0 * (side(below[at], own) + side(above[at], -own))).sum()
    }

    #[test]
    fn parabolas_that_follow_the_masses_hold_at_each_corner_and_touch_at_the_centre() {
        let (monitor, mut touches) = (&Monitor::default(), 0);
        for seed in 0..150 {
            let instance = Instance::new(seed, COX[seed as usize % COX.len()], 4, false);
            let problem = &Problem::new(&instance.spec(|_| 0.0), monitor).unwrap();
            let model = Submodel::unconstrained(problem, monitor).unwrap();
            let evaluator = Evaluator { problem, centre: None, monitor };
            let Ok(Some(fit)) = evaluator.fit(&model, None, Goal::EXACT) else { continue };
            let (columns, count) = (model.data(&problem.design), fit.point.len());
            let (fit, metric, data) = (&fit, &fit.metric, &Jacobian::new(&columns, &fit.rows));
            let identity = Matrix::from_fn(count, count, |i, j| f64::from(i == j));
            let solved = &metric.hessian.solve_matrix(identity);
            let (lift, mut random) =
                (Lift { fit, metric, data, solved, monitor }, Random::new(seed));
            let limits: Vec<f64> = (0..count).map(|_| 100.0 * (random.uniform() - 0.5)).collect();
            let slopes = data.gains(&metric.weight, monitor).unwrap();
            let reach = Reach { slopes, ..lift.reach(&limits).unwrap() };
            let centre: Vec<f64> = limits.iter().map(|limit| 0.4 * limit).collect();
            let Some(own) = lift.minorant(&reach, &centre).unwrap() else { continue };
            let slack = |gradient: &[f64]| {
                let v: Vec<f64> = gradient.iter().map(|own| reach.shrink * own).collect();
                let bound = own.loss + 2.0 * dot(&v, &own.beta_shift)
                    - dot(&v, &own.covariance.times(&v)[..count]);
                fit.loss - exact_divergence(&lift, &v) - bound
            };
            for corner in 0..1_usize << count {
                let at = |j: usize| limits[j] * f64::from((corner >> j) & 1 == 1);
                let slack = slack(&(0..count).map(at).collect::<Vec<_>>());
                assert!(slack >= 0.0, "seed {seed}: {slack}");
            }
            assert!(slack(&centre) >= 0.0, "seed {seed}");
            touches += usize::from(reach.shrink < 1.0 && slack(&centre) < 1e-5);
        }
        assert!(touches > 40, "{touches}");
    }
}
