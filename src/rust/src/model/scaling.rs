//! From the caller's columns to the solver's: merged, centred and scaled.

use super::{Merged, Outliers, Spec};
use crate::kernels::{axpy, dot};
use crate::linalg::SparseColumn;
use crate::tolerance::{
    CANCELLED, CENTRING_ERROR, DEPENDENT, IMPLICIT_MEAN, LARGEST_MEAN, NEARLY_DEPENDENT, ROUNDING,
    UNSCALED_SIZE,
};

/// How a solver's column is made from a merged one: `(merged - centre) / scale`.
#[derive(Clone, Copy, Debug)]
pub struct Scaling {
    pub centre: f64,
    pub scale: f64,
    /// About the size of what was taken from its values before that.
    pub removed: f64,
    /// The size of its ordinary values, which is below 1 if outliers set the scale.
    pub ordinary: f64,
    /// Whether it varies by no more than rounding error, and so is zero.
    pub is_constant: bool,
}

impl Scaling {
    pub const NONE: Self =
        Self { centre: 0.0, scale: 1.0, removed: 0.0, ordinary: 1.0, is_constant: false };

    /// The share of its `length` within which the column is dependent: glm()'s tolerance, unless
    /// a large mean would make that swallow real variation.
    pub fn tolerance(&self, length: f64) -> f64 {
        let mean = self.centre.abs() + self.removed;
        let magnitude =
            if self.is_constant { 1.0 } else { (mean / self.scale / length).hypot(1.0) };
        (DEPENDENT * magnitude.min(LARGEST_MEAN) + CENTRING_ERROR * magnitude).min(0.01)
    }
}

/// Centres and scales `values` in place.
pub fn standardise(values: &mut [f64], weights: &[f64], centred: bool) -> (Scaling, Outliers) {
    let total: f64 = weights.iter().sum();
    let largest =
        values.iter().fold(0.0_f64, |most, x| if x.abs() > most { x.abs() } else { most });
    let outliers = Outliers::of(values, largest);
    let mut centre = 0.0;
    if centred && !outliers.rows.is_empty() {
        // A mean near the outliers would cost the ordinary values their digits.
        centre = outliers.median;
        values.iter_mut().for_each(|x| *x -= centre);
    } else if centred {
        // The second pass removes the rounding of the first, which matters under a large mean.
        for _ in 0..2 {
            let next = centre + dot(values, weights) / total;
            values.iter_mut().for_each(|x| *x -= next - centre);
            centre = next;
        }
    }
    // Dividing first keeps the squares from overflowing.
    let shrink = 1.0 / largest.max(f64::MIN_POSITIVE);
    let weighted: Vec<f64> =
        values.iter().zip(weights).map(|(x, w)| x * shrink * shrink * w).collect();
    let scale = (dot(values, &weighted) / total).sqrt() * largest;
    if scale <= 4.0 * f64::EPSILON * centre.abs() {
        values.fill(0.0);
        return (Scaling { centre, is_constant: true, ..Scaling::NONE }, Outliers::default());
    }
    let inverse = 1.0 / scale;
    values.iter_mut().for_each(|x| *x *= inverse);
    let ordinary = if outliers.rows.is_empty() { 1.0 } else { outliers.spread / scale };
    (Scaling { centre, scale, ordinary, ..Scaling::NONE }, outliers)
}

/// The same for a sparse column, under weights that sum to `total`. It gives `None` if the column
/// has to be dense, because centring it implicitly would cost digits.
pub fn standardise_sparse(
    column: &mut SparseColumn,
    weights: &[f64],
    total: f64,
    centred: bool,
) -> Option<(Scaling, Outliers)> {
    let entries = column.entries();
    if entries.rows.is_empty() {
        return Some((Scaling { is_constant: true, ..Scaling::NONE }, Outliers::default()));
    }
    let values =
        [&[0.0][..], if entries.values.is_empty() { &[1.0] } else { entries.values }].concat();
    let largest = values.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
    let (mut mean, mut square) = (0.0, 0.0);
    entries.each(|row, value| {
        let weighted = weights[row] / total * value;
        (mean, square) = (mean + weighted, square + weighted * value);
    });
    let centre = if centred { mean } else { 0.0 };
    let (scale, outliers) = ((square - centre * centre).sqrt(), Outliers::of(&values, largest));
    let is_safe = centre.abs() <= IMPLICIT_MEAN * scale
        && scale * UNSCALED_SIZE > 1.0
        && largest < UNSCALED_SIZE
        && outliers.rows.is_empty();
    (column.centre, column.factor) = (centre, 1.0 / scale);
    is_safe.then_some((Scaling { centre, scale, ..Scaling::NONE }, outliers))
}

/// Fills `values` with the sum of a column's members. Returns whether they nearly cancel.
pub fn merged_values(values: &mut [f64], spec: &Spec, column: &Merged) -> bool {
    let own: Vec<_> = column.members.iter().map(|&(j, by)| (spec.x.column(j), by)).collect();
    let members = || own.iter().map(|(member, multiple)| (&member[..], *multiple));
    members().for_each(|(member, multiple)| axpy(values, multiple, member));
    if column.members.len() == 1 {
        return false;
    }
    let size = |i: usize| members().map(|(x, multiple)| (multiple * x[i]).abs()).sum::<f64>();
    let sizes: Vec<f64> = (0..values.len()).map(size).collect();
    let origin = (0..values.len()).min_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
    let from_origin = |x: &[f64], i: usize| match origin {
        Some(origin) if spec.intercept => (x[i] - x[origin]).abs(),
        _ => x[i].abs(),
    };
    let parts = |i: usize| members().map(|(x, m)| m.abs() * from_origin(x, i)).sum::<f64>();
    let is_noise = |i: usize| from_origin(values, i) <= CANCELLED * parts(i) + ROUNDING * sizes[i];
    if (0..values.len()).all(is_noise) {
        // Scaling would blow the rounding error up into a covariate.
        values.fill(if spec.intercept { values[0] } else { 0.0 });
        return false;
    }
    let spread = (0..values.len()).map(|i| from_origin(values, i)).fold(0.0, f64::max);
    spread < NEARLY_DEPENDENT.powi(2) * sizes.into_iter().fold(0.0, f64::max)
}
