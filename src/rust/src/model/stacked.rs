//! From the caller's problem to the one on a [`Stack`]'s rows, and back.
//!
//! The stacked columns are those of the own parameters, and then each of the caller's with its copies.

use super::{CriterionSpec, Functional, ModelMatrix, Outliers, Row, Spec};
use crate::family::Stack;
use crate::kernels::Wide;
use crate::linalg::{rounded, Matrix, Scalar, SubsetQr};
use crate::monitor::Monitor;
use crate::tolerance::{DEPENDENT, ROUNDING};
use std::ops::Range;
use std::sync::Arc;

/// Where the caller's columns are among the solver's.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// The own parameters, and their rank.
    pub own: usize,
    own_rank: usize,
    pub copies: usize,
    /// The first so many columns are in every model.
    pub forced: usize,
}

impl Layout {
    /// The caller's column that column `j` is the first copy of.
    pub fn stated_column(self, j: usize) -> Option<usize> {
        j.checked_sub(self.own).filter(|at| at % self.copies == 0).map(|at| at / self.copies)
    }

    /// The values of the first copies.
    pub fn stated<T: Clone>(self, all: &[T]) -> Vec<T> {
        all[self.own..].iter().step_by(self.copies).cloned().collect()
    }

    /// The inverse of [`Self::stated`], with a value for the `own` parameters.
    pub fn stacked<T: Copy>(self, stated: &[T], own: T) -> Vec<T> {
        let copies = stated.iter().flat_map(|&value| std::iter::repeat_n(value, self.copies));
        std::iter::repeat_n(own, self.own).chain(copies).collect()
    }

    /// The caller's sizes on either side of `size`.
    pub fn stated_sizes(self, size: usize) -> [usize; 2] {
        let beyond = size.saturating_sub(self.own_rank);
        [beyond / self.copies, beyond.div_ceil(self.copies)]
    }

    pub fn stacked_size(self, size: usize) -> usize {
        self.own_rank + self.copies * size
    }

    /// The limit on the solver's columns for one on the caller's, which leaves out the intercept.
    pub fn stacked_limit(self, columns: usize) -> usize {
        columns.saturating_mul(self.copies).saturating_add(self.forced)
    }
}

#[derive(Debug)]
pub struct Stacked<'a> {
    pub stated: Spec<'a>,
    pub stack: &'a Stack,
    pub layout: Layout,
    /// For each block, a combination of the forced columns that is a column of ones there.
    levels: Vec<Vec<(usize, f64)>>,
    /// What is taken from each of the caller's columns, or `None` if that leaves only rounding error.
    centres: Vec<Option<f64>>,
    /// The stack's start, with zeros for the own parameters that depend on others.
    pub start: Vec<f64>,
}

/// A number near `column` that can be taken from each of its values without rounding.
fn centre(column: &[f64]) -> Option<f64> {
    let widen = |(least, most): (f64, f64), &x: &f64| (least.min(x), most.max(x));
    let (least, most) = column.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
    let (nearest, largest) = (0.0_f64.clamp(least, most), most.max(-least));
    if most - least <= 0.5 * ROUNDING * largest {
        return None;
    }
    // A mean would not be exact. Beside outliers, the ordinary values' middle may be.
    let (grid, outliers) =
        (f64::from_bits(largest.to_bits() + 1) - largest, Outliers::of(column, largest));
    let is_exact = |centre: f64| {
        column.iter().all(|&x| {
            let apart = x - centre;
            apart + centre == x && x - apart == centre
        })
    };
    Some(if is_exact(outliers.median) { outliers.median } else { (nearest / grid).trunc() * grid })
}

impl<'a> Stacked<'a> {
    fn new(stated: Spec<'a>, stack: &'a Stack) -> Self {
        let (own, copies, rows) = (stack.own.len(), stack.blocks.len(), stack.y.len());
        let ones = |i: usize| stack.sign * f64::from(stack.sources[i].is_some());
        let lengths: Vec<f64> =
            stack.own.iter().map(|own| f64::length(own).max(f64::MIN_POSITIVE)).collect();
        let entry =
            |i: usize, k: usize| stack.own.get(k).map_or(ones(i), |own| own[i] / lengths[k]);
        let qr = SubsetQr::new(
            Matrix::from_fn(rows, own + 1, entry),
            &vec![DEPENDENT; own],
            &Monitor::default(),
        )
        .expect("nothing stops it");
        let parts = qr.coefficients(0, &(0..=own).collect::<Vec<_>>());
        let in_basis = |k: usize| {
            qr.pivots.iter().zip(parts.column(k)).map(|(&at, part)| (at, part / lengths[at]))
        };
        let mut start = stack.start.clone();
        for k in (0..own).filter(|k| !qr.pivots.contains(k)) {
            let value = std::mem::take(&mut start[k]) * lengths[k];
            in_basis(k).for_each(|(at, part)| start[at] += value * part);
        }
        let level: Vec<(usize, f64)> =
            in_basis(own).map(|(at, part)| (at, part.round())).filter(|own| own.1 != 0.0).collect();
        let is_one =
            |i: usize| level.iter().map(|&(k, by)| by * stack.own[k][i]).sum::<f64>() == ones(i);
        let levels = match stated.intercept {
            true => (0..copies).map(|k| vec![(own + k, 1.0)]).collect(),
            false => Vec::from_iter((0..rows).all(is_one).then(|| level.clone())),
        };
        let centres = (0..stated.columns())
            .map(|j| match levels.is_empty() || stated.intercept && j == 0 {
                true => Some(0.0),
                false => centre(&stated.x.column(j)),
            })
            .collect();
        let forced = own + copies * usize::from(stated.intercept);
        let layout = Layout { own, own_rank: qr.rank(), copies, forced };
        Self { stated, stack, layout, levels, centres, start }
    }

    pub fn columns(&self) -> usize {
        self.layout.own + self.layout.copies * self.stated.columns()
    }

    /// The caller's column that column `j` is a copy of, and its block.
    fn source(&self, j: usize) -> Option<(usize, usize)> {
        let Layout { own, copies, .. } = self.layout;
        j.checked_sub(own).map(|at| (at / copies, at % copies))
    }

    /// Of a value for each column: those of the own parameters, or if the rows are stacked by class,
    /// those of each class in turn.
    pub fn own_values(&self, all: &[f64]) -> Vec<f64> {
        let copy = |k: usize| all[k..].iter().step_by(self.layout.copies).copied();
        match self.stack.family.compares_rows() {
            true => (0..self.layout.copies).flat_map(copy).collect(),
            false => all[..self.layout.own].to_vec(),
        }
    }

    /// What is taken from column `j`.
    pub fn centre(&self, j: usize) -> f64 {
        self.source(j).and_then(|(column, _)| self.centres[column]).unwrap_or(0.0)
    }

    pub fn part(&self, j: usize, part: Range<usize>) -> Vec<f64> {
        let Some((column, block)) = self.source(j) else { return self.stack.own[j][part].to_vec() };
        let Some(centre) = self.centres[column] else { return vec![0.0; part.len()] };
        let (values, Stack { sources, blocks, sign, .. }) =
            (self.stated.x.column(column), self.stack);
        let source = |i: usize| sources[i].filter(|_| blocks[block].contains(&i));
        part.map(|i| source(i).map_or(0.0, |own| sign * (values[own as usize] - centre))).collect()
    }

    /// Each column that centring moves, with a column whose coefficient moves it and by how much.
    fn shifts(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let centred = (0..self.columns()).filter(|&j| self.centre(j) != 0.0);
        centred.flat_map(move |j| {
            let level = &self.levels[(j - self.layout.own) % self.layout.copies];
            level.iter().map(move |&(moved, by)| (moved, j, -by * self.centre(j)))
        })
    }

    /// The coefficients of the stacked columns as they were before centring.
    pub fn uncentred(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut sums: Vec<Wide> = coefficients.iter().map(|&own| Wide::of(own)).collect();
        for (moved, j, by) in self.shifts() {
            sums[moved] = sums[moved].plus_product(Wide::of(coefficients[j]), by);
        }
        rounded(&sums)
    }

    /// The same for coefficients that are functions of the solver's.
    pub fn uncentre(&self, coefficients: &mut [Functional]) {
        for (moved, j, by) in self.shifts() {
            let terms: Vec<_> =
                coefficients[j].terms.iter().map(|&(at, own)| (at, by * own)).collect();
            coefficients[moved].terms.extend(terms);
        }
    }
}

impl<'a> Spec<'a> {
    /// The same problem on the rows of `stack`, which must have been made for its data.
    pub fn on(self, stack: &'a Stack) -> Self {
        assert!(
            self.ties.is_empty() && self.coefficient_rows.is_empty() && self.sign_groups.is_empty(),
            "this likelihood takes no constraint on the coefficients"
        );
        let stacked = Stacked::new(self, stack);
        let (Stacked { stated, layout, .. }, columns) = (&stacked, stacked.columns());
        let first = |j: usize| layout.own + layout.copies * j;
        // Rounding alone could give a model a size between two of the caller's.
        let penalty = |size: usize| {
            let [below, above] = layout.stated_sizes(size).map(|own| own.min(stated.columns()));
            let ([least, most], share) = (
                [below, above].map(|own| stated.criterion.penalty[own]),
                size.saturating_sub(layout.stacked_size(below)) as f64 / layout.copies as f64,
            );
            if least == most {
                least
            } else {
                (1.0 - share) * least + share * most
            }
        };
        let copies = (layout.own..columns).map(|j| (j - (j - layout.own) % layout.copies, j));
        let pairs = stated.together.iter().map(|&(a, b)| (first(a), first(b)));
        let by_first = |row: &Row| Row {
            terms: row.terms.iter().map(|&(j, factor)| (first(j), factor)).collect(),
            limit: row.limit,
        };
        let CriterionSpec { constant, dispersion, .. } = stated.criterion;
        let spec = Self {
            y: &stack.y,
            weights: &stack.weights,
            offset: &stack.offset,
            family: stack.family.clone(),
            intercept: false,
            criterion: CriterionSpec {
                constant: constant + stack.shift / dispersion.unwrap_or(1.0),
                penalty: (0..=columns).map(penalty).collect(),
                dispersion,
            },
            excluded: stated.excluded.iter().flat_map(|&j| first(j)..first(j + 1)).collect(),
            together: (0..layout.forced).map(|j| (0, j)).chain(copies).chain(pairs).collect(),
            max_columns: layout.stacked_limit(stated.max_columns),
            indicator_rows: stated.indicator_rows.iter().map(by_first).collect(),
            ..stated.clone()
        };
        Self { x: ModelMatrix::Stacked(Arc::new(stacked)), ..spec }
    }

    pub fn stacked(&self) -> Option<&Stacked<'a>> {
        match &self.x {
            ModelMatrix::Stacked(own) => Some(own),
            _ => None,
        }
    }

    pub fn layout(&self) -> Layout {
        self.stacked()
            .map_or(Layout { own: 0, own_rank: 0, copies: 1, forced: 0 }, |own| own.layout)
    }
}
