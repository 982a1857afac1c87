//! The fit of a node's largest model, which serves its descendants until one drops a column.

use crate::fit::{Fit, Goal, Jacobian, NoFit, PreciseModel, Submodel};
use crate::kernels::axpy;
use crate::linalg::{rounded, Cholesky, Factor, Matrix};
use crate::model::{Choice, Node};
use crate::relax::Context;

pub struct Fitted {
    pub model: Submodel,
    pub fit: Fit,
    /// The design's coefficients after the fit's step.
    pub solution: Vec<f64>,
    is_precise: bool,
    /// A free column that a fit in double-double found to be nearly dependent.
    pub fragile: Option<usize>,
}

impl Fitted {
    /// Fits `model` in doubles, and in double-double if they cannot vouch for it.
    pub fn new(
        model: Submodel,
        parent: Option<&Self>,
        goal: Goal,
        node: &Node,
        context: &Context,
    ) -> Result<Self, NoFit> {
        let (problem, monitor) = (context.problem, context.evaluator.monitor);
        if !model.needs_precision() {
            let start = parent.and_then(|parent| parent.start_for(&model, context));
            if let Some(fit) = context.evaluator.fit(&model, start.as_deref(), goal)? {
                let solution = model.coefficients(&problem.design, &fit.solution());
                return Ok(Self { model, fit, solution, is_precise: false, fragile: None });
            }
        }
        let precise = PreciseModel::new(problem, &model, monitor)?;
        let fit = precise.fit(parent.map(|parent| &parent.fit.eta[..]), goal.cutoff)?;
        let is_forced = |&&j: &&usize| node.choices[problem.logic.unit_of[j]] == Choice::In;
        let (forced, inverse) =
            (model.columns.iter().take_while(is_forced).count(), fit.hessian.inverse());
        let fragile =
            fit.fragile_position(forced, &inverse).map(|position| model.columns[position]);
        let fragile = fragile.filter(|j| !is_forced(&j));
        let solution = model.spread(&problem.design, &rounded(&fit.solution()));
        let (model, fit) = precise.whitened(fit, inverse)?;
        Ok(Self { model, fit, solution, is_precise: true, fragile })
    }

    /// The coefficients from which to fit a descendant's `model`.
    fn start_for(&self, model: &Submodel, context: &Context) -> Option<Vec<f64>> {
        let own = &self.model.columns;
        if self.is_precise || model.columns.iter().any(|column| !own.contains(column)) {
            // A precise least-squares fit has rows of its own.
            let shares_rows = !self.is_precise || !context.problem.is_quadratic();
            return shares_rows.then(|| self.projected(model, context));
        }
        let gone: Vec<usize> =
            own.iter().copied().filter(|column| !model.columns.contains(column)).collect();
        Some(if gone.is_empty() { self.solution.clone() } else { self.without(&gone, context) })
    }

    /// The gradient of each of `columns`' coefficients, in the model's coordinates.
    pub fn gradients(&self, columns: &[usize]) -> Matrix {
        let count = self.model.columns.len();
        let mut gradients = Matrix::zeros(count, columns.len());
        for (index, column) in columns.iter().enumerate() {
            let unit = self.model.columns.iter().map(|own| f64::from(own == column)).collect();
            gradients.column_mut(index).copy_from_slice(&self.model.pull_back(unit));
        }
        gradients
    }

    /// The quadratic model's estimate of the coefficients once those of `columns` are zero.
    fn without(&self, columns: &[usize], context: &Context) -> Vec<f64> {
        let gradients = self.gradients(columns);
        let solved = self.fit.metric.hessian.solve_matrix(gradients.clone());
        let block = Matrix::product(gradients.view().transpose(), solved.view());
        let mut coordinates = self.fit.solution();
        if let Some(block) = Cholesky::new(block) {
            let multipliers = block.solve(&gradients.transposed_times(&coordinates));
            axpy(&mut coordinates, -1.0, &solved.times(&multipliers));
        }
        self.model.coefficients(&context.problem.design, &coordinates)
    }

    /// The coefficients of another model that come nearest to this fit, in its weights.
    fn projected(&self, model: &Submodel, context: &Context) -> Vec<f64> {
        let design = &context.problem.design;
        let (data, weight) = (model.data(design), &self.fit.metric.weight);
        let data = Jacobian::new(&data, &self.fit.rows);
        let gram = data.gram(weight, context.evaluator.monitor).ok();
        let Some(hessian) = gram.and_then(Cholesky::new) else {
            return self.solution.clone();
        };
        let mut linear = self.fit.eta.clone();
        axpy(&mut linear, -1.0, &model.likelihood.offset);
        let pull: Vec<f64> = data.moves(linear).iter().zip(weight).map(|(x, w)| w * x).collect();
        model.coefficients(design, &hessian.solve(&data.inner_products(&pull)))
    }
}
