//! A Newton step under linear inequalities, by Goldfarb and Idnani's dual active-set method.

use super::{Factor, Matrix, Scalar};
use crate::tolerance::ROUNDING;

/// The rows `normal' x <= limit`, with normals of unit length.
#[derive(Clone, Debug)]
pub struct Inequalities<T = f64> {
    pub normals: Vec<Vec<T>>,
    pub limits: Vec<T>,
    /// Whether a row without variables can never hold.
    pub contradictory: bool,
}

impl<T> Default for Inequalities<T> {
    fn default() -> Self {
        Self { normals: Vec::new(), limits: Vec::new(), contradictory: false }
    }
}

impl<T: Scalar> Inequalities<T> {
    pub fn push(&mut self, mut normal: Vec<T>, limit: T) {
        let length = T::length(&normal);
        if length.rounded() == 0.0 {
            self.contradictory |= limit.rounded() < 0.0;
        } else {
            normal.iter_mut().for_each(|x| *x = *x / length);
            self.normals.push(normal);
            self.limits.push(limit / length);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.normals.is_empty()
    }

    /// The violation of a row at `point` that counts as rounding.
    fn tolerance(&self, row: usize, point: &[T]) -> f64 {
        let terms = self.normals[row].iter().zip(point).map(|(a, x)| a.rounded() * x.rounded());
        let noise = ROUNDING * terms.map(f64::abs).sum::<f64>();
        T::FEASIBILITY * (1.0 + self.limits[row].rounded().abs() + noise / f64::FEASIBILITY)
    }

    /// The row that `point` violates most, and by how much.
    pub fn most_violated(&self, point: &[T]) -> Option<(usize, T)> {
        let excesses =
            self.normals.iter().zip(&self.limits).map(|(a, &limit)| T::dot(a, point) - limit);
        excesses
            .enumerate()
            .filter(|(_, excess)| excess.rounded() > T::FEASIBILITY)
            .filter(|&(row, excess)| excess.rounded() > self.tolerance(row, point))
            .max_by(|a, b| a.1.rounded().total_cmp(&b.1.rounded()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoStep {
    Infeasible,
    Unstable,
}

pub struct ConstrainedStep<T> {
    pub step: Vec<T>,
    /// The rows that bind, each with its multiplier.
    pub binding: Vec<(usize, T)>,
}

impl<T: Scalar> ConstrainedStep<T> {
    /// The gradient of the Lagrangian at `point`, and how far that lies below the objective there.
    /// It is a bound with any multipliers, so their rounding costs nothing but strength.
    pub fn lagrangian(&self, gradient: &[T], point: &[T], rows: &Inequalities<T>) -> (Vec<T>, f64) {
        let (mut gradient, mut cost) = (gradient.to_vec(), 0.0);
        for &(row, multiplier) in &self.binding {
            T::axpy(&mut gradient, -multiplier, &rows.normals[row]);
            cost += (multiplier * (rows.limits[row] - T::dot(&rows.normals[row], point))).rounded();
        }
        (gradient, 2.0 * cost)
    }
}

/// The active normals, in the metric of the Hessian, as an orthonormal basis and a triangle.
struct ActiveSet<T> {
    rows: Vec<usize>,
    multipliers: Vec<T>,
    whitened: Vec<Vec<T>>,
    basis: Vec<Vec<T>>,
    triangle: Vec<Vec<T>>,
}

impl<T: Scalar> ActiveSet<T> {
    fn empty() -> Self {
        let (whitened, basis, triangle) = Default::default();
        Self { rows: Vec::new(), multipliers: Vec::new(), whitened, basis, triangle }
    }

    /// The coordinates of `normal` in the basis, and what is left of it.
    fn split(&self, normal: &[T]) -> (Vec<T>, Vec<T>) {
        let mut rest = normal.to_vec();
        let mut coordinates = vec![T::of(0.0); self.basis.len()];
        for _ in 0..2 {
            for (coordinate, direction) in coordinates.iter_mut().zip(&self.basis) {
                let part = T::dot(direction, &rest);
                *coordinate = *coordinate + part;
                T::axpy(&mut rest, -part, direction);
            }
        }
        (coordinates, rest)
    }

    fn extend_basis(&mut self) {
        while let Some(normal) = self.whitened.get(self.basis.len()) {
            let (mut coordinates, mut rest) = self.split(normal);
            let length = T::length(&rest);
            rest.iter_mut().for_each(|x| *x = *x / length);
            coordinates.push(length);
            self.basis.push(rest);
            self.triangle.push(coordinates);
        }
    }

    /// Turns coordinates in the basis into a combination of the active normals.
    fn combination(&self, mut coordinates: Vec<T>) -> Vec<T> {
        for (j, column) in self.triangle.iter().enumerate().rev() {
            let value = coordinates[j] / column[j];
            coordinates[j] = value;
            T::axpy(&mut coordinates[..j], -value, column);
        }
        coordinates
    }

    /// Whether `combination` of the active rows is `row`, in the variables' own metric.
    fn spans(&self, rows: &Inequalities<T>, row: usize, combination: &[T]) -> bool {
        let mut mismatch = rows.normals[row].clone();
        for (&other, &factor) in self.rows.iter().zip(combination) {
            T::axpy(&mut mismatch, -factor, &rows.normals[other]);
        }
        self.rows.len() == mismatch.len() || T::length(&mismatch).rounded() < T::PARALLEL
    }

    fn release(&mut self, position: usize) {
        self.rows.remove(position);
        self.multipliers.remove(position);
        self.whitened.remove(position);
        self.basis.truncate(position);
        self.triangle.truncate(position);
        self.extend_basis();
    }

    fn finish(&self, step: Vec<T>) -> ConstrainedStep<T> {
        let binding = self.rows.iter().copied().zip(self.multipliers.iter().copied());
        ConstrainedStep { step, binding: binding.filter(|row| row.1.rounded() > 0.0).collect() }
    }
}

/// Minimises `step' H step / 2 - gradient' step` so that `point + step` satisfies `rows`. A row
/// is never given up: where rounding keeps it from holding, there is no step.
pub fn constrained_step<T: Scalar>(
    hessian: &impl Factor<T>,
    gradient: &[T],
    point: &[T],
    rows: &Inequalities<T>,
) -> Result<ConstrainedStep<T>, NoStep> {
    let mut step = hessian.solve(gradient);
    let mut active = ActiveSet::empty();
    for _ in 0..50 + 20 * point.len() {
        let target: Vec<T> = point.iter().zip(&step).map(|(&x, &s)| x + s).collect();
        let Some((row, mut excess)) = rows.most_violated(&target) else {
            return Ok(active.finish(step));
        };
        let mut normal = rows.normals[row].clone();
        hessian.forward(&mut normal);
        let mut multiplier = T::of(0.0);
        if let Some(position) = active.rows.iter().position(|&r| r == row) {
            // Rounding has moved the point off an active row, so it enters again.
            multiplier = active.multipliers[position];
            active.release(position);
        }
        loop {
            let (coordinates, mut direction) = active.split(&normal);
            let combination = active.combination(coordinates);
            let is_dependent = active.spans(rows, row, &combination);
            let curvature = T::dot(&direction, &direction);
            let full = (!is_dependent && curvature.rounded() > 0.0).then(|| excess / curvature);
            let least_part = if is_dependent { T::PARALLEL } else { 0.0 };
            let blocking = (0..combination.len())
                .filter(|&i| combination[i].rounded() > least_part)
                .map(|i| (i, active.multipliers[i] / combination[i]))
                .min_by(|a, b| a.1.rounded().total_cmp(&b.1.rounded()))
                .filter(|&(_, length)| full.is_none_or(|full| (length - full).rounded() < 0.0));
            let Some(length) = blocking.map(|(_, length)| length).or(full) else {
                let is_clear = excess.rounded() > 1e3 * rows.tolerance(row, &target);
                return Err(match is_dependent && is_clear {
                    true => NoStep::Infeasible,
                    false => NoStep::Unstable,
                });
            };
            T::axpy(&mut active.multipliers, -length, &combination);
            multiplier = multiplier + length;
            if !is_dependent {
                hessian.backward(&mut direction);
                T::axpy(&mut step, -length, &direction);
                excess = excess - length * curvature;
            }
            match blocking {
                Some((position, _)) => active.release(position),
                None => break,
            }
        }
        active.rows.push(row);
        active.multipliers.push(multiplier);
        active.whitened.push(normal);
        active.extend_basis();
    }
    Err(NoStep::Unstable)
}

impl Inequalities {
    /// The same rows for `y`, where `x = transform y`.
    pub fn transformed(&self, transform: &Matrix) -> Self {
        let mut rows = Self { contradictory: self.contradictory, ..Self::default() };
        for (normal, &limit) in self.normals.iter().zip(&self.limits) {
            rows.push(transform.transposed_times(normal), limit);
        }
        rows
    }
}
