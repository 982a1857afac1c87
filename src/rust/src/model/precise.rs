//! The problem in double-double, straight from the caller's data, for where doubles fall short.

use super::{far_rows, Problem, Sign};
use crate::kernels::{wide_axpy, wide_scale, Wide};
use crate::linalg::{eliminate, Inequalities, Scalar, Triangle};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{EXTREME, TRUSTED_CONDITION, WIDE_DEPENDENT};
use std::iter::repeat;
use std::ops::Range;

/// Columns with the inner products of the design's, and as few rows as that takes.
pub struct Compressed {
    /// The solver's columns, and then the response of least squares.
    pub columns: Vec<Vec<Wide>>,
    /// Each column's length, and the distance from a span within which it is dependent.
    lengths: Vec<f64>,
    tolerances: Vec<f64>,
}

/// Which columns count as dependent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rank {
    /// Those within the tolerance of the columns before them. This defines a model.
    Tolerant,
    /// Only those in their span. What is left spans every submodel, so this gives bounds.
    Exact,
}

impl Problem<'_> {
    /// Some rows of a column on the solver's scale. The response follows the last one.
    pub fn wide_column(&self, j: usize, rows: Range<usize>) -> Vec<Wide> {
        let (spec, design) = (&self.spec, &self.design);
        let widened = |values: &[f64]| values.iter().map(|&x| Wide::of(x)).collect();
        let by_row = |values: &[f64]| widened(&values[rows.clone()]);
        let (scaling, parts): (_, Vec<(f64, Vec<Wide>)>) = match design.merged.get(j) {
            Some(column) => {
                let part = |&(member, multiple): &_| {
                    (multiple, widened(&spec.x.part(member, rows.clone())))
                };
                (design.scaling[j], column.members.iter().map(part).collect())
            }
            None => (design.response, vec![(1.0, by_row(spec.y)), (-1.0, by_row(spec.offset))]),
        };
        if scaling.is_constant {
            return vec![Wide::ZERO; rows.len()];
        }
        let mut values = vec![Wide::of(-scaling.centre); rows.len()];
        parts.iter().for_each(|(factor, part)| wide_axpy(&mut values, Wide::of(*factor), part));
        wide_scale(&mut values, repeat(Wide::of(scaling.scale).recip()));
        values
    }

    /// A factor for each row that brings extreme values of `columns` down to ordinary ones.
    pub fn taming(&self, columns: impl Iterator<Item = usize>) -> Vec<f64> {
        let outliers = columns.map(|j| &self.design.outliers[j]);
        let mut factors = vec![1.0; self.spec.y.len()];
        for (row, leverage) in far_rows(outliers.filter(|column| column.distance > EXTREME)) {
            factors[row] /= leverage;
        }
        factors
    }

    fn compress(&self, factors: &[f64], monitor: &Monitor) -> Result<Compressed, Stopped> {
        let (design, weights) = (&self.design, self.spec.weights);
        let (rows, count, total) = (weights.len(), design.columns(), weights.iter().sum::<f64>());
        let roots: Vec<f64> = (0..rows).map(|i| factors[i] * (weights[i] / total).sqrt()).collect();
        let fill = |j: usize, block: Range<usize>| {
            let mut values = self.wide_column(j, block.clone());
            wide_scale(&mut values, roots[block].iter().map(|&root| Wide::of(root)));
            values
        };
        let columns: Vec<Vec<Wide>> = if rows <= count {
            (0..=count).map(|j| fill(j, 0..rows)).collect()
        } else {
            let empty = Triangle::diagonal(&vec![0.0; count + 1]);
            let triangle = empty.with_rows(rows, fill, monitor)?;
            (0..=count).map(|j| triangle.whole_column(j)).collect()
        };
        let lengths: Vec<f64> = columns.iter().map(|column| Wide::length(column).0).collect();
        let tolerance = |j: usize| lengths[j] * design.scaling[j].tolerance(lengths[j]);
        Ok(Compressed { tolerances: (0..count).map(tolerance).collect(), columns, lengths })
    }

    /// The design as it is weighted, and if it has extreme values, with their rows tamed too.
    /// One such row can make any two columns look alike.
    pub fn compressed(&self, monitor: &Monitor) -> Result<&[Compressed], Stopped> {
        if let Some(known) = self.wide_designs.get() {
            return Ok(known);
        }
        let mut all = vec![self.compress(&vec![1.0; self.spec.y.len()], monitor)?];
        let taming = self.taming(0..self.design.columns());
        if taming.iter().any(|&factor| factor < 1.0) {
            all.push(self.compress(&taming, monitor)?);
        }
        Ok(self.wide_designs.get_or_init(|| all))
    }

    /// For each of `columns`, its distance from the independent ones before it as a multiple of
    /// its tolerance, and whether it is independent itself.
    pub fn pivots(
        &self,
        columns: &[usize],
        rank: Rank,
        monitor: &Monitor,
    ) -> Result<Vec<(f64, bool)>, Stopped> {
        let designs = self.compressed(monitor)?;
        let subset = |all: &Compressed| columns.iter().map(|&j| all.columns[j].clone()).collect();
        let mut works: Vec<Vec<Vec<Wide>>> = designs.iter().map(subset).collect();
        let mut pivots = Vec::new();
        for (position, &j) in columns.iter().enumerate() {
            monitor.check()?;
            let left: Vec<Wide> = works.iter().map(|work| Wide::length(&work[position])).collect();
            let largest = |scale: fn(&Compressed) -> &[f64]| {
                let shares = designs.iter().zip(&left).map(|(own, left)| left.0 / scale(own)[j]);
                shares.fold(0.0, f64::max)
            };
            let multiple = largest(|own| &own.tolerances);
            let is_independent = match rank {
                Rank::Tolerant => multiple > 1.0,
                Rank::Exact => largest(|own| &own.lengths) > WIDE_DEPENDENT,
            };
            for (work, &length) in works.iter_mut().zip(&left).filter(|_| is_independent) {
                eliminate(work, position, length);
            }
            pivots.push((multiple, is_independent));
        }
        Ok(pivots)
    }

    /// The independent ones of `columns`, in double-double. A tolerant rank takes them in the
    /// caller's order, and an exact one in theirs.
    pub fn wide_basis(
        &self,
        columns: &[usize],
        rank: Rank,
        monitor: &Monitor,
    ) -> Result<Vec<usize>, Stopped> {
        let mut columns = columns.to_vec();
        if rank == Rank::Tolerant {
            columns.sort_unstable();
        }
        let pivots = self.pivots(&columns, rank, monitor)?;
        Ok(columns.into_iter().zip(pivots).filter(|(_, pivot)| pivot.1).map(|(j, _)| j).collect())
    }

    /// The rank of a model of `columns`, in the precision that it takes.
    pub fn rank(&self, columns: &[usize], monitor: &Monitor) -> Result<usize, Stopped> {
        let qr = self.design.factorise(columns, &[], monitor)?;
        if self.design.condition_of(columns, &qr) <= TRUSTED_CONDITION {
            return Ok(qr.rank());
        }
        Ok(self.wide_basis(columns, Rank::Tolerant, monitor)?.len())
    }

    /// The caller's coefficient for a unit of the solver's.
    fn wide_slope(&self, j: usize) -> Wide {
        Wide::of(self.design.response.scale) / Wide::of(self.design.scaling[j].scale)
    }

    /// The constraints in force on a model of `columns`.
    pub fn wide_rows(&self, columns: &[usize], signs: &[Sign]) -> Inequalities<Wide> {
        let (design, mut rows) = (&self.design, Inequalities::default());
        for row in self.spec.rows_in_force(signs) {
            let mut factors = vec![0.0; self.width];
            row.terms.iter().for_each(|&(member, factor)| factors[member] += factor);
            let on_intercept = Wide::of(if design.intercept { factors[0] } else { 0.0 });
            let entry = |&j: &usize| {
                let own = Wide::of(design.merged[j].factor_in(&factors));
                (own - on_intercept * Wide::of(design.scaling[j].centre)) * self.wide_slope(j)
            };
            let limit = Wide::of(row.limit) - on_intercept * Wide::of(design.response.centre);
            rows.push(columns.iter().map(entry).collect(), limit);
        }
        rows
    }

    /// The caller's coefficients for the solver's `point` on `columns`, rounded to doubles.
    pub fn wide_to_data_scale(&self, columns: &[usize], point: &[Wide]) -> Vec<f64> {
        let (design, mut coefficients) = (&self.design, vec![0.0; self.width]);
        let mut intercept = Wide::of(design.response.centre);
        for (&j, &value) in columns.iter().zip(point) {
            let slope = value * self.wide_slope(j);
            for &(member, multiple) in &design.merged[j].members {
                coefficients[member] = (slope * Wide::of(multiple)).rounded();
            }
            intercept += slope * Wide::of(if j == 0 { 1.0 } else { -design.scaling[j].centre });
        }
        if design.intercept {
            coefficients[0] = intercept.rounded();
        }
        coefficients
    }

    /// What the `reported` coefficients lack of the `solver`'s intercept. Rounding costs it digits
    /// where a column has a large mean.
    pub fn lost_intercept(&self, solver: &[f64], reported: &[f64]) -> f64 {
        if !self.design.intercept {
            return 0.0;
        }
        let used: Vec<usize> = (0..solver.len()).filter(|&j| j == 0 || solver[j] != 0.0).collect();
        let attained = self.wide_from_data_scale(&used, reported)[0];
        ((Wide::of(solver[0]) - attained) * self.wide_slope(0)).rounded()
    }

    /// The inverse of [`Self::wide_to_data_scale`], without rounding.
    pub fn wide_from_data_scale(&self, columns: &[usize], coefficients: &[f64]) -> Vec<Wide> {
        let design = &self.design;
        let slope = |j: usize| Wide::of(coefficients[design.merged[j].members[0].0]);
        let shift = columns.iter().fold(Wide::of(-design.response.centre), |shift, &j| {
            shift + slope(j) * Wide::of(design.scaling[j].centre)
        });
        let own = |j: usize| if j == 0 && design.intercept { slope(j) + shift } else { slope(j) };
        columns.iter().map(|&j| own(j) / self.wide_slope(j)).collect()
    }
}
