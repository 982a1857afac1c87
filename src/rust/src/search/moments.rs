//! The check of many least-squares models, without a pass over the rows for each.
//!
//! As in `verify`, all comes from the caller's data, and no code is shared with the search. A claim
//! that this does not confirm is left to `verify`.

use crate::model::{CriterionSpec, ModelMatrix, Spec};
use crate::tolerance::ATTAINMENT;
use crate::verify::{verify, Claim};
use qd::Quad;
use std::borrow::Cow;
use std::sync::OnceLock;

/// With fewer rows for each column, a pass over them costs little more.
const LEAST_ROWS_PER_COLUMN: usize = 32;

/// Sums are carried in so many lanes, and rounded after a block of rows.
const LANES: usize = 8;
const BLOCK: usize = 1024;

/// A sum of squares is off by less than this share of what it would be if nothing cancelled.
const SUM_ERROR: f64 = 1e-24;

pub struct Moments<'a> {
    spec: &'a Spec<'a>,
    /// The same constraints and penalties, with no rows.
    rules: Spec<'a>,
    /// The lower triangle of the weighted inner products of the columns, the response and the offset.
    products: Vec<OnceLock<Quad>>,
}

impl<'a> Moments<'a> {
    /// `None` unless the problem is one of least squares with many rows.
    pub fn new(spec: &'a Spec<'a>) -> Option<Self> {
        let count = spec.columns() + 2;
        (spec.family.is_least_squares() && spec.y.len() >= LEAST_ROWS_PER_COLUMN * count).then(
            || Self {
                spec,
                rules: Spec {
                    x: ModelMatrix::Dense { rows: 0, values: &[] },
                    y: &[],
                    weights: &[],
                    offset: &[],
                    criterion: CriterionSpec { dispersion: Some(1.0), ..spec.criterion.clone() },
                    ..spec.clone()
                },
                products: vec![OnceLock::new(); count * (count + 1) / 2],
            },
        )
    }

    fn column(&self, j: usize) -> Cow<'a, [f64]> {
        match j.checked_sub(self.spec.columns()) {
            None => self.spec.x.column(j),
            Some(after) => Cow::Borrowed([self.spec.y, self.spec.offset][after]),
        }
    }

    /// Whether the claim has no flaw. A call finds no more inner products than one pass is worth.
    pub fn confirms(&self, claim: &Claim) -> bool {
        let factors = claim.coefficients.iter().copied().chain([-1.0, 1.0]).enumerate();
        let terms: Vec<(usize, f64)> = factors.filter(|own| own.1 != 0.0).collect();
        let (mut sum, mut magnitude, mut allowance) = (Quad::ZERO, 0.0, terms.len());
        for (position, &(j, own)) in terms.iter().enumerate() {
            for &(i, other) in &terms[..=position] {
                let known = &self.products[j * (j + 1) / 2 + i];
                let Some(left) = allowance.checked_sub(usize::from(known.get().is_none())) else {
                    return false;
                };
                allowance = left;
                let find = || product(self.spec.weights, &self.column(i), &self.column(j));
                let term = *known.get_or_init(find) * Quad(own, 0.0) * Quad(other, 0.0);
                sum += if i == j { term } else { term + term };
                magnitude += if i == j { term.0.sqrt() } else { 0.0 };
            }
        }
        let (criterion, rows) = (&self.spec.criterion, self.spec.y.len() as f64);
        let agrees = |error: f64| {
            let deviance = sum.0 + error * magnitude * magnitude;
            let fit = criterion.dispersion.map_or(rows * deviance.ln(), |own| deviance / own);
            let value = criterion.constant + criterion.penalty[claim.size] + fit;
            deviance >= claim.least_deviance && (value - claim.value).abs() <= ATTAINMENT
        };
        let unfitted =
            Claim { value: criterion.constant + criterion.penalty[claim.size], ..*claim };
        agrees(-SUM_ERROR) && agrees(SUM_ERROR) && verify(&self.rules, &unfitted).1.is_none()
    }
}

/// A weighted inner product, with the rounding error of every product and addition.
fn product(weights: &[f64], left: &[f64], right: &[f64]) -> Quad {
    let block = |((weights, left), right): ((&[f64], &[f64]), &[f64])| {
        let (mut heads, mut tails) = ([0.0; LANES], [0.0; LANES]);
        let rows = weights.chunks(LANES).zip(left.chunks(LANES)).zip(right.chunks(LANES));
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((w, a), b) in rows {
                    for lane in 0..w.len().min(a.len()).min(b.len()) {
                        let (w, a, b, head) = (w[lane], a[lane], b[lane], heads[lane]);
                        let term = w * a * b;
                        let added = head + term - head;
                        heads[lane] += term;
                        tails[lane] += w.mul_add(a, -(w * a)).mul_add(b, (w * a).mul_add(b, -term))
                            + ((head - (heads[lane] - added)) + (term - added));
                    }
                }
            },
        );
        heads.into_iter().chain(tails).fold(Quad::ZERO, |sum, part| sum + Quad(part, 0.0))
    };
    let blocks = weights.chunks(BLOCK).zip(left.chunks(BLOCK)).zip(right.chunks(BLOCK));
    blocks.map(block).fold(Quad::ZERO, |sum, part| sum + part)
}

#[cfg(test)]
mod tests {
    use super::super::outcome::with_claim;
    use super::super::{Options, Solver, Start, Wanted};
    use super::*;
    use crate::model::{Problem, Row};
    use crate::monitor::Monitor;
    use crate::presolve::Presolved;
    use crate::random::Random;
    use crate::relax::testing::{Family, Instance};

    #[test]
    fn true_claims_are_confirmed_and_false_ones_are_not() {
        let (rows, mut random) = (2051, Random::new(1));
        let mut draw = |count: usize, centre: f64| -> Vec<f64> {
            (0..count).map(|_| centre + random.uniform()).collect()
        };
        let x = [vec![1.0; rows], draw(4 * rows, 1000.0)].concat();
        let (y, weights, offset) = (draw(rows, 50.0), draw(rows, 0.1), draw(rows, 0.0));
        let instance = Instance::new(1, Family::Gaussian, 4, false);
        for dispersion in [None, Some(0.3)] {
            let x = ModelMatrix::Dense { rows, values: &x };
            let mut spec =
                Spec { x, y: &y, weights: &weights, offset: &offset, ..instance.spec(|k| 2.0 * k) };
            spec.criterion.dispersion = dispersion;
            let monitor = &Monitor::default();
            let problem = &Problem::new(&spec, monitor).unwrap();
            let known = &Presolved::new(problem, monitor).unwrap();
            let wanted = Wanted { count: 16, delta: f64::INFINITY };
            let options = Options { wanted, ..Options::default() };
            let models =
                Solver { problem, known, monitor }.solve(&options, Start::default()).models;
            let barring = vec![Row { terms: vec![(1, 1.0)], limit: 0.0 }];
            let barring = Spec { indicator_rows: barring, ..spec.clone() };
            let [plain, barred] = [&spec, &barring].map(|spec| Moments::new(spec).unwrap());
            assert_eq!(models.len(), 16);
            for model in &models {
                with_claim(problem, model, |claim| {
                    let ever = |own: &Moments, claim: &Claim| (0..5).any(|_| own.confirms(claim));
                    assert!(ever(&plain, claim));
                    assert!(!ever(&plain, &Claim { value: claim.value - 1e-3, ..*claim }));
                    assert_eq!(ever(&barred, claim), !claim.selected[1]);
                });
            }
        }
    }
}
