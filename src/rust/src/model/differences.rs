//! The columns of a likelihood that sees only differences within groups of rows.
//!
//! One row of each group is taken from the others. What is left has the rank of the likelihood's
//! information, and needs no intercept. A mean in its place would round equal values apart.

use super::{ModelMatrix, Outliers};
use crate::tolerance::SAME_VALUE;
use std::ops::Range;

#[derive(Debug)]
pub struct Differences<'a> {
    pub whole: ModelMatrix<'a>,
    /// The row that is taken from each. One that is in no group is taken from itself.
    references: Vec<usize>,
    /// For each column, about the size of the values that are taken.
    pub removed: Vec<f64>,
    /// For each column, whether its differences are only rounding error.
    is_constant: Vec<bool>,
}

impl<'a> Differences<'a> {
    pub fn new(whole: ModelMatrix<'a>, groups: &[Option<usize>]) -> Self {
        let rows = whole.rows();
        // An outlying reference would cost its whole group their digits.
        let mut distances = vec![0.0; rows];
        let mut measure = |j: usize| {
            let column = whole.column(j);
            let largest = column.iter().fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
            let outliers = Outliers::of(&column, largest);
            if outliers.spread > 0.0 {
                let middle = match outliers.rows.is_empty() {
                    true => column.iter().sum::<f64>() / rows as f64,
                    false => outliers.median,
                };
                let add = |(sum, x): (&mut f64, &f64)| *sum += (x - middle).abs() / outliers.spread;
                distances.iter_mut().zip(&column[..]).for_each(add);
            }
            let typical = outliers.median.abs();
            (typical, if outliers.rows.is_empty() { largest } else { typical + outliers.spread })
        };
        let (removed, sizes): (Vec<f64>, Vec<f64>) = (0..whole.columns()).map(&mut measure).unzip();
        let mut nearest: Vec<Option<usize>> = vec![None; rows];
        for (row, group) in (0..rows).filter_map(|row| Some((row, groups[row]?))) {
            if nearest[group].is_none_or(|held| distances[row] < distances[held]) {
                nearest[group] = Some(row);
            }
        }
        let reference = |row: usize| groups[row].and_then(|own| nearest[own]).unwrap_or(row);
        let references: Vec<usize> = (0..rows).map(reference).collect();
        let is_constant = |(j, &size): (usize, &f64)| {
            let column = whole.column(j);
            let is_same = |(x, &other): (&f64, &usize)| {
                (x - column[other]).abs() <= SAME_VALUE * x.abs().max(size)
            };
            column.iter().zip(&references).all(is_same)
        };
        let is_constant = sizes.iter().enumerate().map(is_constant).collect();
        Self { whole, references, removed, is_constant }
    }

    pub fn part(&self, j: usize, part: Range<usize>) -> Vec<f64> {
        if self.is_constant[j] {
            return vec![0.0; part.len()];
        }
        let column = self.whole.column(j);
        part.map(|row| column[row] - column[self.references[row]]).collect()
    }
}
