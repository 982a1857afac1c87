//! The exact value of one model. It depends on the model alone, never on how the search came to it.

use super::{Effort, Expansion, Fit, Goal, NoFit, PreciseModel, Profiler, Submodel};
use crate::family::Knot;
use crate::kernels::Wide;
use crate::linalg::{rounded, Scalar};
use crate::model::{Problem, Rank, Sign};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{
    ATTAINMENT, CONSTRAINT, DOMAIN_EDGE, RELATIVE_OPTIMALITY, TRUSTED_CONDITION,
};

#[derive(Clone, Debug)]
pub struct Candidate {
    /// One flag for each unit.
    pub selected: Vec<bool>,
    pub signs: Vec<Sign>,
    pub estimate: Estimate,
    pub size: usize,
    pub value: f64,
    /// Whether its theta is only known to be a local minimum.
    pub is_local: bool,
}

#[derive(Clone, Debug)]
pub struct Estimate {
    /// One for each column of the design, on the solver's scale.
    pub coefficients: Vec<f64>,
    /// One for each of the caller's columns, on the data's scale.
    pub reported: Vec<f64>,
    /// The columns that the data identify.
    pub basis: Vec<usize>,
    pub loss: f64,
    /// The model's least loss, if no coefficients in doubles come near it. `loss` is then theirs.
    pub unattained: Option<f64>,
    /// Its theta, if that is estimated, with the saturated part of `loss`.
    pub knot: Option<Knot>,
}

#[derive(Clone, Copy)]
pub struct Evaluator<'a> {
    pub problem: &'a Problem<'a>,
    /// The expansion at the full model's estimate, if that is finite. Fits start from it.
    pub centre: Option<&'a Expansion>,
    pub monitor: &'a Monitor,
}

impl Evaluator<'_> {
    /// Fits `model` in doubles. `None` means that they cannot vouch for the outcome.
    pub fn fit(
        &self,
        model: &Submodel,
        start: Option<&[f64]>,
        goal: Goal,
    ) -> Result<Option<Fit>, NoFit> {
        let Self { problem, centre, monitor } = *self;
        let predicted = centre
            .filter(|_| start.is_none())
            .and_then(|centre| centre.minimiser(&model.columns[..model.rank]));
        let start =
            start.or(predicted.as_deref()).map(|coefficients| model.coordinates(coefficients));
        match model.fit(problem, start, goal, monitor) {
            // Rows that are nearly parallel can look contradictory.
            Err(NoFit::Unstable | NoFit::Infeasible) if !model.rows.contradictory => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// The model of the `selected` units. Sign groups that are still open are not enforced.
    pub fn evaluate(&self, selected: &[bool], signs: &[Sign]) -> Result<Candidate, NoFit> {
        self.evaluate_with(selected, signs, Effort::FULL)
    }

    /// The same, with a chosen `effort` for a theta that is estimated.
    pub fn evaluate_with(
        &self,
        selected: &[bool],
        signs: &[Sign],
        effort: Effort,
    ) -> Result<Candidate, NoFit> {
        let Self { problem, monitor, .. } = *self;
        let columns = problem.logic.columns_where(|unit| selected[unit]);
        let surcharge = problem.logic.surcharge_where(|unit| selected[unit]);
        let is_plain = problem.is_quadratic() && problem.rules.in_force(signs).next().is_none();
        let estimate = match if is_plain { self.by_least_squares(&columns)? } else { None } {
            Some(estimate) => estimate,
            None => {
                let mut model = Submodel::new(problem, columns, signs, Rank::Tolerant, monitor)?;
                let (knot, start) = self.best_knot(&model, surcharge, effort)?.unzip();
                model.likelihood = problem.likelihood(knot);
                let quick = if is_plain { None } else { self.in_doubles(&model, start, signs)? };
                Estimate { knot, ..quick.map_or_else(|| self.precisely(&model, signs), Ok)? }
            }
        };
        let size = estimate.basis.len() + surcharge;
        let value = problem.criterion.value(problem.criterion.score(estimate.loss, size));
        let is_local = estimate.knot.is_some() && effort == Effort::Local;
        let (selected, signs) = (selected.to_vec(), signs.to_vec());
        Ok(Candidate { selected, signs, estimate, size, value, is_local })
    }

    /// With the coefficients that were found there.
    fn best_knot(
        &self,
        model: &Submodel,
        surcharge: usize,
        effort: Effort,
    ) -> Result<Option<(Knot, Vec<f64>)>, NoFit> {
        let Some(shape) = self.problem.shape.as_deref() else { return Ok(None) };
        let start = self.centre.and_then(|centre| centre.knot).map_or(1.0, |knot| knot.theta);
        let profiler = Profiler::new(*self, shape, model.clone());
        let ceiling = |cutoff| self.problem.criterion.loss_limit(cutoff, model.rank + surcharge);
        let (theta, coefficients) = match effort {
            Effort::Local => profiler.local_minimum(start)?,
            Effort::Proof { cutoff } => profiler.minimum(start, ceiling(cutoff))?,
        };
        Ok(Some((shape.exactly(theta), coefficients)))
    }

    fn estimate(&self, coefficients: Vec<f64>, basis: Vec<usize>, loss: f64) -> Estimate {
        let reported = self.problem.design.to_data_scale(&coefficients, self.problem.width, true);
        let loss = loss.max(0.0);
        Estimate { coefficients, reported, basis, loss, unattained: None, knot: None }
    }

    fn by_least_squares(&self, columns: &[usize]) -> Result<Option<Estimate>, Stopped> {
        let design = &self.problem.design;
        let qr = design.factorise(columns, &[], self.monitor)?;
        if !design.is_regular() && design.condition_of(columns, &qr) > TRUSTED_CONDITION {
            return Ok(None);
        }
        let basis: Vec<usize> = qr.pivots.iter().map(|&position| columns[position]).collect();
        let (own, loss) = (qr.coefficients(0, &[columns.len()]), qr.residual(columns.len()));
        let error = design.least_squares_error(1.0 + f64::length(own.column(0)), loss);
        let mut coefficients = vec![0.0; design.columns()];
        basis.iter().zip(own.column(0)).for_each(|(&j, &value)| coefficients[j] = value);
        let is_accurate = self.problem.criterion.is_accurate(loss, error);
        Ok(is_accurate.then(|| self.estimate(coefficients, basis, loss)))
    }

    fn in_doubles(
        &self,
        model: &Submodel,
        start: Option<Vec<f64>>,
        signs: &[Sign],
    ) -> Result<Option<Estimate>, NoFit> {
        let (problem, design) = (self.problem, &self.problem.design);
        // Whitening magnifies a violation that is too small to see.
        if model.is_whitened() && !model.rows.is_empty() {
            return Ok(None);
        }
        let Some(fit) = self.fit(model, start.as_deref(), Goal::EXACT)? else { return Ok(None) };
        if !problem.criterion.is_accurate(fit.loss, fit.loss - fit.bound)
            || model.likelihood.touches_pole(&fit.eta)
        {
            return Ok(None);
        }
        let mut coefficients = model.coefficients(design, &fit.solution());
        problem.rules.snap(signs, &mut coefficients, f64::FEASIBILITY);
        let estimate = self.estimate(coefficients, model.columns[..model.rank].to_vec(), fit.loss);
        Ok(self.keeps_rows(&estimate.reported, signs).then_some(estimate))
    }

    /// Whether coefficients on the data's scale keep the constraints with room to spare.
    fn keeps_rows(&self, reported: &[f64], signs: &[Sign]) -> bool {
        self.problem.spec.rows_in_force(signs).iter().all(|row| {
            let terms = row.terms.iter().map(|&(j, factor)| factor * reported[j]);
            terms.clone().sum::<f64>() - row.limit
                <= 0.1 * CONSTRAINT * terms.map(f64::abs).sum::<f64>()
        })
    }

    fn precisely(&self, model: &Submodel, signs: &[Sign]) -> Result<Estimate, NoFit> {
        let (problem, columns) = (self.problem, &model.columns);
        let precise = PreciseModel::new(problem, model, self.monitor)?;
        let fit = precise.fit(None, f64::INFINITY)?;
        if model.likelihood.touches_pole(&fit.eta) {
            return Err(precise.why_on_edge());
        }
        // The last step keeps the constraints to more digits than the point that it starts from.
        let mut solution = fit.solution();
        let mut coefficients = model.spread(&problem.design, &rounded(&solution));
        problem.rules.snap(signs, &mut coefficients, Wide::FEASIBILITY);
        for (value, &j) in solution.iter_mut().zip(columns) {
            if value.rounded() != coefficients[j] {
                *value = Wide::of(coefficients[j]);
            }
        }
        let mut reported = problem.wide_to_data_scale(columns, &solution);
        if problem.design.intercept && !self.keeps_rows(&reported, signs) {
            // The intercept is a sum, so where a bound holds it at zero, noise is left.
            reported[0] *=
                f64::from(reported[0].abs() > Wide::FEASIBILITY * problem.design.response.scale);
        }
        let point = |reported: &[f64]| problem.wide_from_data_scale(columns, reported);
        // Rounding can take a mean that is on the edge of its range over it.
        let overstep = precise.overstep(&point(&reported));
        if overstep.abs() > DOMAIN_EDGE && problem.design.intercept {
            reported[0] -= overstep * problem.design.response.scale
                + overstep.signum() * f64::EPSILON * reported[0].abs();
        }
        if !self.keeps_rows(&reported, signs)
            || precise.overstep(&point(&reported)).abs() > 0.1 * ATTAINMENT
        {
            return Err(NoFit::Unstable);
        }
        let attained = precise.loss_at(&point(&reported));
        let allowed = 0.5
            * (ATTAINMENT * problem.criterion.loss_per_unit(fit.loss)
                + RELATIVE_OPTIMALITY * fit.loss);
        let (loss, unattained) = match attained - fit.loss {
            excess if excess.abs() <= allowed || problem.criterion.is_perfect(attained) => {
                (fit.loss, None)
            }
            excess if excess > 0.0 => (attained, Some(fit.bound)),
            _ => return Err(NoFit::Unstable),
        };
        let basis = columns[..model.rank].to_vec();
        Ok(Estimate { coefficients, reported, basis, loss: loss.max(0.0), unattained, knot: None })
    }
}
