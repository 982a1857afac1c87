//! Linear and sign constraints on the coefficients, restated on the solver's scale.

use super::{Design, Sign, Spec};
use crate::linalg::Inequalities;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::CANCELLED;

/// An affine function of the solver's coefficients.
#[derive(Clone, Debug, Default)]
pub struct Functional {
    pub terms: Vec<(usize, f64)>,
    pub constant: f64,
}

impl Functional {
    /// Each of the caller's `count` coefficients, as a function of the solver's.
    pub fn of_coefficients(design: &Design, count: usize) -> Vec<Self> {
        let mut all = vec![Self::default(); count];
        for (j, (column, scaling)) in design.merged.iter().zip(&design.scaling).enumerate() {
            let slope = design.response.scale / scaling.scale;
            column
                .members
                .iter()
                .for_each(|&(member, multiple)| all[member].terms.push((j, multiple * slope)));
            if scaling.centre != 0.0 {
                all[0].terms.push((j, -scaling.centre * slope));
            }
        }
        if design.intercept {
            all[0].constant = design.response.centre;
        }
        all
    }

    /// `sum(factor * coefficient) - limit`, scaled to unit length.
    pub fn excess(coefficients: &[Self], terms: &[(usize, f64)], limit: f64) -> Self {
        let (mut sums, mut constant) = (Vec::with_capacity(terms.len()), -limit);
        for &(member, factor) in terms {
            constant += factor * coefficients[member].constant;
            sums.extend(coefficients[member].terms.iter().map(|&(j, slope)| (j, factor * slope)));
        }
        sums.sort_by_key(|term| term.0);
        for parts in sums.chunk_by_mut(|a, b| a.0 == b.0) {
            let (mut sum, mut magnitude) = (0.0, 0.0);
            for part in parts.iter_mut().map(|part| std::mem::take(&mut part.1)) {
                (sum, magnitude) = (sum + part, magnitude + part.abs());
            }
            parts[0].1 = if sum.abs() > CANCELLED * magnitude { sum } else { 0.0 };
        }
        sums.retain(|term| term.1 != 0.0);
        let length = sums.iter().fold(0.0_f64, |length, term| length.hypot(term.1));
        let length = if length > 0.0 { length } else { 1.0 };
        sums.iter_mut().for_each(|term| term.1 /= length);
        Self { terms: sums, constant: constant / length }
    }

    pub fn at(&self, coefficients: &[f64]) -> f64 {
        self.constant + self.terms.iter().map(|&(j, factor)| factor * coefficients[j]).sum::<f64>()
    }

    /// If it only limits the sign of one coefficient: its column, and whether zero is its upper bound.
    pub fn as_sign(&self) -> Option<(usize, bool)> {
        match self.terms[..] {
            [(j, factor)] if self.constant == 0.0 => Some((j, factor > 0.0)),
            _ => None,
        }
    }

    /// Its gradient over the columns at `positions`. Other columns are held at zero.
    pub fn gradient(&self, positions: &[Option<usize>], count: usize) -> Vec<f64> {
        let mut gradient = vec![0.0; count];
        for &(j, factor) in &self.terms {
            if let Some(position) = positions[j] {
                gradient[position] = factor;
            }
        }
        gradient
    }
}

/// Every functional here must be at most zero.
pub struct CoefficientRules {
    pub rows: Vec<Functional>,
    /// For each sign group, its rows if it is positive and if it is negative.
    pub groups: Vec<[Vec<Functional>; 2]>,
    columns: usize,
}

impl CoefficientRules {
    pub fn new(spec: &Spec, design: &Design, monitor: &Monitor) -> Result<Self, Stopped> {
        let all = Functional::of_coefficients(design, spec.columns());
        let rows =
            spec.coefficient_rows.iter().map(|row| Functional::excess(&all, &row.terms, row.limit));
        let mut groups = Vec::with_capacity(spec.sign_groups.len());
        for group in &spec.sign_groups {
            monitor.check()?;
            groups.push([-1.0, 1.0].map(|side| {
                let row = |&(j, factor): &(usize, f64)| {
                    Functional::excess(&all, &[(j, side * factor)], -group.margin)
                };
                group.members.iter().map(row).collect()
            }));
        }
        Ok(Self { rows: rows.collect(), groups, columns: design.columns() })
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.groups.is_empty()
    }

    /// The rows that hold once `signs` are decided.
    pub fn in_force<'a>(&'a self, signs: &'a [Sign]) -> impl Iterator<Item = &'a Functional> {
        let decided = self.groups.iter().zip(signs).flat_map(|(sides, sign)| match sign {
            Sign::Open => &[][..],
            Sign::Positive => &sides[0],
            Sign::Negative => &sides[1],
        });
        self.rows.iter().chain(decided)
    }

    /// Where each of the solver's columns stands in `columns`.
    pub fn positions(&self, columns: &[usize]) -> Vec<Option<usize>> {
        let mut positions = vec![None; self.columns];
        columns.iter().enumerate().for_each(|(position, &j)| positions[j] = Some(position));
        positions
    }

    /// The rows in force for a model of `columns`, each distinct row once.
    pub fn restricted(&self, columns: &[usize], signs: &[Sign]) -> Inequalities {
        let mut rows = Inequalities::default();
        if self.is_empty() {
            return rows;
        }
        let positions = self.positions(columns);
        let mut bounded = vec![[false; 2]; self.columns];
        for row in self.in_force(signs) {
            if let Some((j, is_upper)) = row.as_sign() {
                if std::mem::replace(&mut bounded[j][usize::from(is_upper)], true) {
                    continue;
                }
            }
            rows.push(row.gradient(&positions, columns.len()), -row.constant);
        }
        rows
    }

    /// Puts each coefficient that is within `tolerance` of a bound, or of zero if it is in any
    /// row, exactly there.
    pub fn snap(&self, signs: &[Sign], coefficients: &mut [f64], tolerance: f64) {
        for &(j, _) in self.in_force(signs).flat_map(|row| &row.terms) {
            coefficients[j] *= f64::from(coefficients[j].abs() > tolerance);
        }
        for row in self.in_force(signs) {
            let (&[(j, factor)], excess) = (&row.terms[..], row.at(coefficients)) else { continue };
            let is_near = excess.abs() <= tolerance * (1.0 + row.constant.abs());
            if is_near && (excess > 0.0 || coefficients[j] != 0.0) {
                coefficients[j] = -row.constant / factor;
            }
        }
        coefficients.iter_mut().for_each(|value| *value += 0.0);
    }

    /// The open groups that `coefficients` break: each with how far the nearer sign is, and
    /// whether that is the positive one.
    pub fn broken_groups<'a>(
        &'a self,
        signs: &'a [Sign],
        coefficients: &'a [f64],
    ) -> impl Iterator<Item = (usize, f64, bool)> + 'a {
        (0..signs.len()).filter(|&group| signs[group] == Sign::Open).filter_map(|group| {
            let distance = |rows: &[Functional]| {
                rows.iter().map(|row| row.at(coefficients).max(0.0)).sum::<f64>()
            };
            let [positive, negative] = [0, 1].map(|side| distance(&self.groups[group][side]));
            (positive.min(negative) > 0.0).then_some((
                group,
                positive.min(negative),
                positive <= negative,
            ))
        })
    }

    /// `signs`, with each open group given the sign that coherent `coefficients` have.
    pub fn closed_signs(&self, signs: &[Sign], coefficients: &[f64]) -> Vec<Sign> {
        let close = |(&sign, sides): (&Sign, &[Vec<Functional>; 2])| match sign {
            Sign::Open if sides[0].iter().all(|row| row.at(coefficients) <= 0.0) => Sign::Positive,
            Sign::Open => Sign::Negative,
            decided => decided,
        };
        signs.iter().zip(&self.groups).map(close).collect()
    }

    /// The group that is furthest from coherent, and whether positive is its nearer sign.
    pub fn worst_group(&self, signs: &[Sign], coefficients: &[f64]) -> Option<(usize, bool)> {
        let worst = self.broken_groups(signs, coefficients).max_by(|a, b| a.1.total_cmp(&b.1));
        worst.map(|(group, _, positive)| (group, positive))
    }
}
