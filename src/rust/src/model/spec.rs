//! A problem as its caller states it: by the columns of the model matrix, on the data's scale.

use super::{ModelMatrix, Sign};
use crate::family::{Family, Profile};
use std::sync::Arc;

/// `sum(coefficient * variable) <= limit`, with one variable for each column.
#[derive(Clone, Debug)]
pub struct Row {
    pub terms: Vec<(usize, f64)>,
    pub limit: f64,
}

/// `coefficient[second] = ratio * coefficient[first]`.
#[derive(Clone, Copy, Debug)]
pub struct Tie {
    pub first: usize,
    pub second: usize,
    pub ratio: f64,
    /// Whether the two count as one parameter.
    pub counts_once: bool,
}

/// Each `factor * coefficient` is at least `margin`, or each is at most `-margin`.
#[derive(Clone, Debug)]
pub struct SignGroup {
    pub members: Vec<(usize, f64)>,
    pub margin: f64,
}

/// The criterion of a model with `k` parameters is `constant + penalty[k] + fit`.
#[derive(Clone, Debug)]
pub struct CriterionSpec {
    pub constant: f64,
    /// One entry for each size from 0 to the number of columns. Infinity forbids a size.
    pub penalty: Vec<f64>,
    /// `fit` is `deviance / dispersion`, or with `None`, what the family's [`Profile`] says.
    pub dispersion: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Spec<'a> {
    pub x: ModelMatrix<'a>,
    pub y: &'a [f64],
    /// Every weight is positive.
    pub weights: &'a [f64],
    pub offset: &'a [f64],
    pub family: Arc<dyn Family>,
    /// Whether the first column is an intercept, which is in every model.
    pub intercept: bool,
    pub criterion: CriterionSpec,
    /// Columns that no model has. The solver does no work on them.
    pub excluded: Vec<usize>,
    /// Pairs of columns that enter and leave together.
    pub together: Vec<(usize, usize)>,
    pub ties: Vec<Tie>,
    /// The most columns that a model may have, besides the intercept.
    pub max_columns: usize,
    /// Rows over the indicators of the columns.
    pub indicator_rows: Vec<Row>,
    pub coefficient_rows: Vec<Row>,
    pub sign_groups: Vec<SignGroup>,
    /// For tests: columns are stored sparse up to this share of entries, whatever that costs.
    pub sparse_share: Option<f64>,
}

impl Spec<'_> {
    pub fn columns(&self) -> usize {
        self.x.columns()
    }

    /// For a criterion in which each model has its own dispersion.
    pub fn profile(&self) -> Option<Profile> {
        let own =
            || self.family.profile(self.y, self.weights).expect("the family has no dispersion");
        self.criterion.dispersion.is_none().then(own)
    }

    /// The constraints on the coefficients that hold once `signs` are decided.
    pub fn rows_in_force(&self, signs: &[Sign]) -> Vec<Row> {
        let mut rows = self.coefficient_rows.clone();
        for (group, &sign) in self.sign_groups.iter().zip(signs).filter(|(_, &s)| s != Sign::Open) {
            let side = if sign == Sign::Positive { -1.0 } else { 1.0 };
            let row = |&(j, factor): &(usize, f64)| Row {
                terms: vec![(j, side * factor)],
                limit: -group.margin,
            };
            rows.extend(group.members.iter().map(row));
        }
        rows
    }
}
