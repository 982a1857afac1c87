//! A whole problem on the solver's scale.

use super::differences::Differences;
use super::precise::Compressed;
use super::ties::merge_ties;
use super::{
    far_rows, Choice, CoefficientRules, Criterion, Design, Functional, Logic, ModelMatrix, Node,
    Rank, Sign, Spec, StrictSigns,
};
use crate::family::{Knot, Likelihood, Shape};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{GREATEST_LEVERAGE, MASKED_CONDITION};
use std::sync::{Arc, OnceLock};

pub struct Problem<'a> {
    pub spec: Spec<'a>,
    pub design: Design,
    pub logic: Logic,
    pub rules: CoefficientRules,
    pub strict_signs: StrictSigns,
    pub criterion: Criterion,
    pub shape: Option<Box<dyn Shape>>,
    /// The number of the spec's columns.
    pub width: usize,
    /// The rows that alone keep some columns from being nearly dependent, with the condition that
    /// the other rows have. Each list is found once: among the outlying rows, and among those that
    /// the full model is certain of.
    masking_rows: [OnceLock<(Vec<usize>, f64)>; 2],
    /// Made when first needed.
    pub(super) wide_designs: OnceLock<Vec<Compressed>>,
}

impl<'a> Problem<'a> {
    pub fn new(spec: &Spec<'a>, monitor: &Monitor) -> Result<Self, Stopped> {
        let mut own = spec.clone();
        if let Some(groups) = spec.family.groups() {
            own.x = ModelMatrix::Differences(Arc::new(Differences::new(own.x, &groups)));
        }
        let spec = &own;
        let merged = merge_ties(spec);
        let logic = Logic::new(spec, &merged);
        let design = Design::new(spec, merged, monitor)?;
        let rules = CoefficientRules::new(spec, &design, monitor)?;
        let strict_signs = StrictSigns::new(spec, &logic, &rules);
        let criterion = Criterion::new(spec, &design);
        let shape = spec.family.shape(spec.y, spec.weights, spec.offset);
        let (width, wide_designs, spec) = (spec.columns(), OnceLock::new(), own);
        let mut problem = Self {
            spec,
            design,
            logic,
            rules,
            strict_signs,
            criterion,
            shape,
            width,
            masking_rows: Default::default(),
            wide_designs,
        };
        if !problem.design.is_trusted() {
            let mut all: Vec<usize> = (0..problem.design.columns()).collect();
            let basis = problem.wide_basis(&all, Rank::Tolerant, monitor)?;
            all.retain(|j| basis.binary_search(j).is_err());
            problem.design.dependent = all;
        }
        let outlying = far_rows(problem.design.outliers.iter()).into_iter().map(|row| row.0);
        problem.note_masking(0, outlying.collect(), monitor)?;
        Ok(problem)
    }

    fn note_masking(
        &self,
        list: usize,
        rows: Vec<usize>,
        monitor: &Monitor,
    ) -> Result<bool, Stopped> {
        if rows.is_empty() || self.is_quadratic() {
            return Ok(false);
        }
        let condition = self.design.condition_without(&rows, monitor)?;
        Ok(condition > MASKED_CONDITION[list]
            && self.masking_rows[list].set((rows, condition)).is_ok())
    }

    /// Takes note of the `rows` that the full model is certain of. Returns whether that gives them
    /// leverage, so that a fit made before may have stopped short.
    pub fn note_certain_rows(&self, rows: Vec<usize>, monitor: &Monitor) -> Result<bool, Stopped> {
        self.note_masking(1, rows, monitor)
    }

    /// The condition that the columns can have once the rows that mask it have lost their weight.
    pub fn masked_condition(&self) -> f64 {
        self.masking_rows.iter().filter_map(OnceLock::get).fold(1.0, |most, own| own.1.max(most))
    }

    /// The rows that are not ordinary in a model of `columns`, in order, each with its leverage.
    ///
    /// A row whose weight has vanished no longer holds the coefficients back. If it masked a near
    /// dependency they can then be vast, and so can its predictor.
    pub fn far_rows(&self, columns: &[usize]) -> Vec<(usize, f64)> {
        let own = far_rows(columns.iter().map(|&j| &self.design.outliers[j]));
        let mut masking = self.masking_rows.iter().filter_map(OnceLock::get).peekable();
        if masking.peek().is_none() {
            return own;
        }
        let mut factors = vec![1.0_f64; self.spec.y.len()];
        for (rows, condition) in masking {
            rows.iter().for_each(|&i| factors[i] = factors[i].max(*condition));
        }
        own.iter().for_each(|&(i, leverage)| factors[i] *= leverage);
        let leverages = factors.into_iter().map(|leverage| leverage.min(GREATEST_LEVERAGE));
        leverages.enumerate().filter(|&(_, leverage)| leverage > 1.0).collect()
    }

    /// The likelihood at a node's or a model's `knot`.
    pub fn likelihood(&self, knot: Option<Knot>) -> Arc<Likelihood> {
        let own =
            self.shape.as_ref().zip(knot).map(|(shape, knot)| Arc::new(shape.likelihood(knot)));
        own.unwrap_or_else(|| self.design.likelihood.clone())
    }

    /// Whether the loss is a sum of squares.
    pub fn is_quadratic(&self) -> bool {
        self.spec.family.is_least_squares()
    }

    /// Whether every fit is ordinary least squares.
    pub fn is_least_squares(&self) -> bool {
        self.is_quadratic() && self.rules.is_empty()
    }

    /// Coefficients at which the loss is finite, if it is not [by row](crate::family::Family::is_by_row).
    pub fn origin(&self) -> Vec<f64> {
        let mut origin = vec![0.0; self.design.columns()];
        for (j, value) in self.spec.stacked().iter().flat_map(|own| &own.start).enumerate() {
            origin[j] = value * self.design.scaling[j].scale;
        }
        origin
    }

    /// Whether a fit with this `loss` and these `reported` coefficients is taken to have no residual.
    pub fn is_perfect(&self, loss: f64, reported: &[f64]) -> bool {
        let limit = self.spec.stacked().and_then(|own| own.stack.perfect);
        self.criterion.is_perfect(loss) || limit.is_some_and(|limit| reported[0] > limit)
    }

    /// Each of the spec's coefficients as a function of the solver's, before any centring of a stack.
    pub fn coefficients(&self) -> Vec<Functional> {
        let mut all = Functional::of_coefficients(&self.design, self.width);
        self.spec.stacked().into_iter().for_each(|own| own.uncentre(&mut all));
        all
    }

    /// The node that holds every model.
    pub fn root(&self) -> Node {
        let mut choices = vec![Choice::Free; self.logic.units.len()];
        if self.design.intercept || self.spec.layout().forced > 0 {
            choices[0] = Choice::In;
        }
        // A row that zero breaks, on one unit alone, forces that unit in.
        for row in self.rules.rows.iter().filter(|row| row.constant > 0.0) {
            let mut units = row.terms.iter().map(|&(j, _)| self.logic.unit_of[j]);
            if let Some(unit) = units.next().filter(|&first| units.all(|unit| unit == first)) {
                choices[unit] = Choice::In;
            }
        }
        let signs = vec![Sign::Open; self.rules.groups.len()];
        let sizes = (0, self.criterion.largest_size());
        Node { choices, signs, sizes, bound: f64::NEG_INFINITY, knot: None }
    }

    /// Spreads one value for each unit over the caller's columns.
    pub fn by_column<T: Copy>(&self, by_unit: &[T], otherwise: T) -> Vec<T> {
        let mut values = vec![otherwise; self.width];
        for (column, &unit) in self.design.merged.iter().zip(&self.logic.unit_of) {
            column.members.iter().for_each(|&(member, _)| values[member] = by_unit[unit]);
        }
        values
    }

    /// The inverse of [`Self::by_column`].
    pub fn by_unit<T: Copy>(&self, by_column: &[T]) -> Vec<T> {
        self.logic
            .units
            .iter()
            .map(|unit| by_column[self.design.merged[unit.columns[0]].members[0].0])
            .collect()
    }
}
