//! The dual of the likelihood, from which a fit bounds its submodels.
//!
//! Take any residuals `r - c` whose inner products with a model's columns are `v`, where `r` are
//! those of a fit `beta`. Every submodel that drops the columns where `v` is not zero has
//!
//! ```text
//! loss  >=  loss(beta) + 2 v'beta - 2 sum of B(c),
//! ```
//!
//! where `B` is a row's divergence, which [`RowState`] bounds. Here `c` moves along
//! `W X (X'WX)⁻¹`, for any weights `W`, and each `B` is bounded by a parabola over the range that
//! its row can reach.

use super::Fit;
use crate::family::RowState;
use crate::kernels::{axpy, dot, vectorised, BLOCK_ROWS, PADDING};
use crate::linalg::{Aligned, Cholesky, Columns, Factor, Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::GAP_ERROR;
use std::ops::Range;

/// The share of its room that a row may use. On the edge of its domain the dual has no slope.
const USABLE_ROOM: f64 = 0.999;

/// The weights of a Newton step, with the step that they give.
#[derive(Clone)]
pub struct Metric {
    pub weight: Vec<f64>,
    pub hessian: Cholesky,
    pub step: Vec<f64>,
    /// The step's change to the linear predictor.
    pub moved: Vec<f64>,
    /// What the multipliers of the constraints take from a dual value.
    pub constraint_cost: f64,
    /// Whether dual values can be had from it.
    pub has_dual: bool,
    /// The error in a dual value, for each unit of length of a vector solved with the Hessian.
    pub step_error: f64,
}

/// An upper bound on `2 KL / (share² count)` when a count loses `share` of itself, up to all.
#[inline(always)]
fn inflation(share: f64) -> f64 {
    1.0 + share * (1.0 / 3.0 + share * (1.0 / 6.0 + 0.5 * share))
}

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b {
        a
    } else {
        b
    }
}

/// The curvature that bounds a row's divergence while its count falls by at most the share
/// `fall` of what lies below it, and rises by at most the share `rise` of what lies above.
#[inline(always)]
fn curvature(fall: f64, rise: f64, per_below: f64, per_above: f64) -> f64 {
    larger(inflation(fall) * per_below + per_above, per_below + inflation(rise) * per_above)
}

impl Metric {
    pub fn step_curvature(&self) -> f64 {
        let weighted: Vec<f64> =
            self.weight.iter().zip(&self.moved).map(|(w, moved)| w * moved).collect();
        dot(&weighted, &self.moved)
    }

    /// The dual value of the step itself, or minus infinity if it leaves the domain.
    pub fn bound(&self, is_quadratic: bool, loss: f64, rows: &RowState) -> f64 {
        let gap = match (self.has_dual, is_quadratic) {
            (false, _) => f64::INFINITY,
            (true, true) => self.step_curvature(),
            _ => self.divergence(rows, 0, &self.moved),
        };
        // Far from the optimum, the difference is one of large numbers.
        loss - (1.0 + GAP_ERROR) * (gap + self.constraint_cost.abs())
    }

    /// Whether the step leaves every row half of its room, so that others can start from it.
    pub fn leaves_room(&self, rows: &RowState) -> bool {
        let changes =
            self.weight.iter().zip(&self.moved).map(|(weight, moved)| 2.0 * weight * moved);
        changes
            .zip(rows.below.iter().zip(&rows.above))
            .all(|(change, (&below, &above))| -below <= change && change <= above)
    }

    /// An upper bound on twice the divergence of the rows from `first` on, when their predictors
    /// move by `moved` to first order.
    fn divergence(&self, rows: &RowState, first: usize, moved: &[f64]) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let mut totals = [0.0; PADDING];
                let chunks =
                    [&self.weight[first..], moved, &rows.below[first..], &rows.above[first..]]
                        .map(|v| v.chunks_exact(PADDING));
                let [weight, moved, below, above] = chunks;
                let chunks = weight.zip(moved).zip(below.zip(above)).enumerate();
                for (chunk, ((weight, moved), (below, above))) in chunks {
                    let [lower, upper] = rows.scales(first + chunk * PADDING);
                    for lane in 0..PADDING {
                        let change = weight[lane] * moved[lane];
                        let (below, above) =
                            ((below[lane], lower[lane]), (above[lane], upper[lane]));
                        let (giving, taking) =
                            if change < 0.0 { (below, above) } else { (above, below) };
                        let (lost, gained) = (change.abs() / giving.0, change.abs() / taking.0);
                        let cost =
                            change.abs() * (inflation(lost) * lost * giving.1 + gained * taking.1);
                        totals[lane] += if lost <= 1.0 { cost } else { f64::INFINITY };
                    }
                }
                totals.iter().sum()
            },
        )
    }

    /// The same step under other weights, which lets rows with little room move less.
    pub fn reweighted(
        &self,
        data: &Columns,
        weight: Vec<f64>,
        monitor: &Monitor,
    ) -> Result<Option<Self>, Stopped> {
        let Some(hessian) = Cholesky::new(data.gram(&weight, monitor)?) else {
            return Ok(None);
        };
        let change: Vec<f64> =
            self.weight.iter().zip(&self.moved).map(|(w, moved)| w * moved).collect();
        let step = hessian.solve(&data.inner_products(&change));
        let moved = data.times(&step);
        Ok(Some(Self { weight, hessian, step, moved, ..*self }))
    }
}

/// How the linear predictor moves for a unit of gradient on each of some coefficients.
pub struct Directions<'a> {
    fit: &'a Fit,
    metric: &'a Metric,
    count: usize,
    /// Blocks of rows, each holding its part of every direction in turn.
    blocks: Aligned,
    /// The error that a unit of each gradient brings into a dual value.
    errors: Vec<f64>,
}

/// A quadratic `loss + 2 v'beta - v' covariance v` that bounds every submodel, as long as each
/// `v[j]` lies between zero and `shrink` times its limit, and is zero for the columns kept.
pub struct Minorant {
    pub loss: f64,
    pub beta_shift: Vec<f64>,
    pub covariance: Matrix,
    pub shrink: f64,
}

/// The least and the greatest move of each row's predictor.
pub struct Reach {
    least: Vec<f64>,
    greatest: Vec<f64>,
    /// The error that the gradients can bring into a dual value.
    error: f64,
}

impl<'a> Directions<'a> {
    /// `solved` holds `(X'WX)⁻¹` times each coefficient's gradient.
    pub fn new(
        fit: &'a Fit,
        metric: &'a Metric,
        data: &Columns,
        solved: &[&[f64]],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let count = solved.len();
        let mut blocks = Aligned::zeros(metric.weight.len() * count);
        for (index, block) in blocks.chunks_mut(BLOCK_ROWS * count.max(1)).enumerate() {
            monitor.check()?;
            data.combine(index * BLOCK_ROWS, solved, block);
        }
        let errors = solved.iter().map(|vector| metric.step_error * f64::length(vector)).collect();
        Ok(Self { fit, metric, count, blocks, errors })
    }

    fn each_block(&self) -> impl Iterator<Item = (Range<usize>, Vec<&[f64]>)> {
        self.blocks.chunks(BLOCK_ROWS * self.count).enumerate().map(|(index, block)| {
            let rows = block.len() / self.count;
            (index * BLOCK_ROWS..index * BLOCK_ROWS + rows, block.chunks(rows).collect())
        })
    }

    /// The moves that gradients between zero and `limits` can make together.
    pub fn reach(&self, limits: &[f64]) -> Reach {
        let length = self.metric.weight.len();
        let (mut least, mut greatest) = (vec![0.0; length], vec![0.0; length]);
        for (rows, columns) in self.each_block() {
            let (least, greatest) = (&mut least[rows.clone()], &mut greatest[rows]);
            vectorised(
                #[inline(always)]
                || {
                    for (column, &limit) in
                        columns.iter().zip(limits).filter(|(_, &limit)| limit != 0.0)
                    {
                        for ((least, greatest), direction) in
                            least.iter_mut().zip(greatest.iter_mut()).zip(*column)
                        {
                            let rise = larger(-limit * direction, 0.0);
                            *greatest += rise;
                            *least -= limit * direction + rise;
                        }
                    }
                },
            );
        }
        let error = limits.iter().zip(&self.errors).map(|(limit, error)| limit.abs() * error).sum();
        Reach { least, greatest, error }
    }

    /// The ratio test: for each row, the share of its room that `reach` would use.
    pub fn ratio_test(&self, reach: &Reach) -> Vec<f64> {
        let (metric, rows) = (self.metric, &self.fit.rows);
        let mut ratios = vec![0.0; metric.weight.len()];
        let count = ratios.len();
        let [weight, moved, below, above, least, greatest] = [
            &metric.weight,
            &metric.moved,
            &rows.below,
            &rows.above,
            &reach.least,
            &reach.greatest,
        ]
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
    /// It touches the dual at `centre`, a gradient within the limits, shrunk as they are.
    pub fn minorant(
        &self,
        reach: &Reach,
        centre: &[f64],
        monitor: &Monitor,
    ) -> Result<Option<Minorant>, Stopped> {
        let (metric, rows) = (self.metric, &self.fit.rows);
        if !metric.divergence(rows, 0, &metric.moved).is_finite() {
            return Ok(None);
        }
        let shrink = 1.0
            / self
                .ratio_test(reach)
                .into_iter()
                .fold(1.0, |most, ratio| larger(most, ratio / USABLE_ROOM));
        let centre: Vec<f64> = centre.iter().map(|gradient| shrink * gradient).collect();
        let mut covariance = Matrix::zeros(self.count, self.count);
        let (mut slope, mut divergence) = (vec![0.0; self.count], 0.0);
        for (block, columns) in self.each_block() {
            monitor.check()?;
            let directions = Columns::dense(columns.clone(), block.len());
            let away = directions.times(&centre);
            let (mut bent, mut pull) = (vec![0.0; block.len()], vec![0.0; block.len()]);
            for (at, i) in block.enumerate() {
                let weight = metric.weight[i];
                let change = weight * (metric.moved[i] - away[at]);
                let (below, above) = (rows.below[i] + change, rows.above[i] - change);
                let (rise, fall) =
                    ((change / rows.below[i]).ln_1p(), (-change / rows.above[i]).ln_1p());
                let [lower, upper] = rows.scales(i - i % PADDING).map(|scales| scales[i % PADDING]);
                divergence += lower * if below.is_finite() { below * rise - change } else { 0.0 }
                    + upper * if above.is_finite() { above * fall + change } else { 0.0 };
                pull[at] = weight * (lower * rise - upper * fall);
                let (per_below, per_above) = (weight / below, weight / above);
                let lowest = larger(-(away[at] + shrink * reach.least[i]) * per_below, 0.0);
                let highest = larger((away[at] + shrink * reach.greatest[i]) * per_above, 0.0);
                bent[at] =
                    weight * curvature(lowest, highest, lower * per_below, upper * per_above);
            }
            covariance.add_lower_gram(&columns, &bent);
            axpy(&mut slope, 1.0, &directions.inner_products(&pull));
        }
        covariance.mirror_lower();
        let mut beta_shift = covariance.times(&centre);
        let curve = dot(&centre, &beta_shift);
        axpy(&mut beta_shift, 1.0, &slope);
        let loss = self.fit.loss
            - self.fit.error
            - shrink * reach.error
            - metric.constraint_cost
            - 2.0 * (divergence + dot(&slope, &centre))
            - curve;
        Ok(loss.is_finite().then_some(Minorant { loss, beta_shift, covariance, shrink }))
    }

    /// A lower bound on the loss without coefficient `j`, whose value is `beta`, from a gradient
    /// of at most 1 on it alone.
    pub fn loss_without(&self, j: usize, beta: f64) -> f64 {
        let (metric, rows) = (self.metric, &self.fit.rows);
        let mut ratio = 1.0;
        for (block, columns) in self.each_block() {
            for (i, &direction) in block.zip(columns[j]) {
                let change = metric.weight[i] * metric.moved[i];
                let room =
                    if direction > 0.0 { rows.below[i] + change } else { rows.above[i] - change };
                let demand = metric.weight[i] * direction.abs();
                if demand > ratio * room {
                    ratio = demand / larger(room, f64::MIN_POSITIVE);
                }
            }
        }
        let gradient = USABLE_ROOM / ratio;
        let part = |(block, columns): (Range<usize>, Vec<&[f64]>)| {
            let mut moved = metric.moved[block.clone()].to_vec();
            axpy(&mut moved, -gradient, columns[j]);
            metric.divergence(rows, block.start, &moved)
        };
        self.fit.loss - self.fit.error - metric.constraint_cost
            + gradient * (2.0 * beta - self.errors[j])
            - self.each_block().map(part).sum::<f64>()
    }
}
