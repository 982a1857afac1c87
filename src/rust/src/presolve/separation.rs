//! Whether a model's estimate is finite: Konis's linear program, on the rows that a fit leaves
//! in doubt.
//!
//! A direction separates if it moves some row towards a perfect fit and no row away from one.
//! Residuals of the right signs that are orthogonal to the columns prove that no direction moves
//! their rows, so the program needs only the other rows, and only directions that leave these be.

use super::null_space::{combination, null_space, projection, within};
use crate::conic::{Affine, Cone, Program};
use crate::fit::{Evaluator, Fit, Goal, NoFit, PreciseModel, Submodel};
use crate::kernels::dot;
use crate::linalg::{rounded, Cholesky, Columns, Factor, Scalar};
use crate::model::Problem;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{NEGLIGIBLE, ROUNDING, SEPARATED, UNMOVED};

pub struct Separation {
    /// The rows that are fitted perfectly in the limit.
    pub rows: Vec<usize>,
    /// A direction that moves all of them and no other, by the design's columns.
    pub direction: Vec<f64>,
    /// A basis of the directions that move no other row. A coefficient that these change has no
    /// finite estimate.
    pub unidentified: Vec<Vec<f64>>,
}

pub struct Examined {
    /// `None` means overlap.
    pub separation: Result<Option<Separation>, NoFit>,
    /// If the model could be fitted: a lower bound on its loss, and the design's coefficients.
    pub estimate: Option<(f64, Vec<f64>)>,
}

/// Fits `model`, from `start` if there is one, and finds out whether its estimate is finite.
pub fn examine_separation(
    evaluator: Evaluator,
    model: &Submodel,
    start: Option<&[f64]>,
) -> Examined {
    let mut estimate = None;
    let separation = match evaluator.problem.spec.family.compares_rows() {
        true => super::order::fit_and_examine(evaluator, model, start, &mut estimate),
        false => fit_and_separate(evaluator, model, start, &mut estimate),
    };
    Examined { separation, estimate }
}

fn fit_and_separate(
    evaluator: Evaluator,
    model: &Submodel,
    start: Option<&[f64]>,
    estimate: &mut Option<(f64, Vec<f64>)>,
) -> Result<Option<Separation>, NoFit> {
    let Evaluator { problem, monitor, .. } = evaluator;
    let (design, likelihood) = (&problem.design, &problem.design.likelihood);
    let sides = likelihood.free_directions();
    let mut is_held: Vec<bool> = sides.iter().map(|&side| side == 0.0).collect();
    let trusted_rows = |residual: &[f64]| {
        let least = NEGLIGIBLE * problem.criterion.loss_per_unit(1.0);
        let is_trusted = |(&side, pull): (&f64, &f64)| side == 0.0 || pull.abs() >= least;
        sides.iter().zip(residual).map(is_trusted).collect::<Vec<bool>>()
    };
    let has_learnt = |residual: &[f64]| {
        let certain = trusted_rows(residual).into_iter().enumerate().filter(|row| !row.1);
        let rows = certain.map(|row| row.0).filter(|_| model.signs.is_none());
        problem.note_certain_rows(rows.collect(), monitor)
    };
    let again = |estimate| {
        fit_and_separate(evaluator, &Submodel::unconstrained(problem, monitor)?, None, estimate)
    };
    if let Some(fit) = evaluator.fit(model, start, Goal::EXACT)? {
        if has_learnt(&fit.rows.residual)? {
            return again(estimate);
        }
        *estimate = Some((fit.bound, model.coefficients(design, &fit.solution())));
        if model.rows.is_empty() && is_held.contains(&false) {
            let trusted = trusted_rows(&fit.rows.residual);
            match certify_overlap(&model.data(design), &fit, &sides, &trusted, monitor)? {
                Overlap::Everywhere => return Ok(None),
                Overlap::OnTrustedRows => is_held = trusted,
                Overlap::Unproven => {}
            }
        }
        // Whitening in doubles magnifies the columns' rounding.
        let rounding = ROUNDING * if model.is_whitened() { model.condition } else { 1.0 };
        let drift = Some((&fit.point[..], &vec![1.0; sides.len()][..]));
        let found = separate(problem, (model, rounding), &sides, &is_held, drift, monitor);
        let is_doubtful = || match &found {
            Ok(found) => found.as_ref().is_some_and(|found| leaks(problem, found)),
            Err(reason) => matches!(reason, NoFit::Unstable),
        };
        if !model.has_whitened_values() || !is_doubtful() {
            return found;
        }
        return separate_precisely(evaluator, model, &sides, &is_held, estimate);
    }
    match PreciseModel::new(problem, model, monitor)?.fit(None, f64::INFINITY) {
        Ok(fit) if has_learnt(&fit.rows.residual)? => return again(estimate),
        Ok(fit) => {
            let direction = model.spread(design, &rounded(&fit.point));
            *estimate = Some((fit.bound, direction.clone()));
            let is_moved = |i: usize| sides[i] * (fit.eta[i] - likelihood.offset[i]) > 1.0;
            if model.rows.is_empty() && (0..sides.len()).all(is_moved) {
                let axis = |&j: &usize| (0..design.columns()).map(|k| f64::from(k == j)).collect();
                let unidentified = model.columns.iter().map(axis).collect();
                return Ok(Some(Separation {
                    rows: (0..sides.len()).collect(),
                    direction,
                    unidentified,
                }));
            }
            // A bound above zero comes from a dual point, which certifies the rows that it trusts.
            if fit.bound > 0.0 {
                is_held = trusted_rows(&fit.rows.residual);
            }
        }
        Err(NoFit::Unstable) => {}
        Err(reason) => return Err(reason),
    }
    if !is_held.contains(&false) {
        return Ok(None);
    }
    separate_precisely(evaluator, model, &sides, &is_held, estimate)
}

/// Whether the direction moves rows that it should leave be.
fn leaks(problem: &Problem, found: &Separation) -> bool {
    let mut moved = problem.design.data().times(&found.direction);
    moved.truncate(problem.design.x.rows());
    let whole = f64::length(&moved);
    found.rows.iter().for_each(|&i| moved[i] = 0.0);
    f64::length(&moved) > UNMOVED * whole
}

/// [`separate`], on columns that were made orthonormal in double-double.
fn separate_precisely(
    Evaluator { problem, monitor, .. }: Evaluator,
    model: &Submodel,
    sides: &[f64],
    is_held: &[bool],
    estimate: &Option<(f64, Vec<f64>)>,
) -> Result<Option<Separation>, NoFit> {
    let taming = problem.taming(model.columns.iter().copied());
    let model = model.orthonormal(problem, &taming, monitor)?;
    let point = estimate.as_ref().map(|(_, coefficients)| model.coordinates(coefficients));
    let drift = point.as_deref().zip(Some(&taming[..]));
    separate(problem, (&model, ROUNDING), sides, is_held, drift, monitor)
}

/// The separation of the rows that are not known to be held. `drift` has the point to which a
/// fit has drifted, and the factor by which each row of the model is scaled. `rounding` is the
/// relative error of the model's values.
fn separate(
    problem: &Problem,
    (model, rounding): (&Submodel, f64),
    sides: &[f64],
    is_held: &[bool],
    drift: Option<(&[f64], &[f64])>,
    monitor: &Monitor,
) -> Result<Option<Separation>, NoFit> {
    let (design, data) = (&problem.design, model.data(&problem.design));
    if !is_held.contains(&false) || data.count() == 0 {
        return Ok(None);
    }
    let unmoved = UNMOVED.max(rounding);
    let left_open = null_space(&data, is_held, unmoved, monitor)?;
    let open = &left_open.basis;
    if open.is_empty() {
        return Ok(None);
    }
    let doubtful: Vec<usize> = (0..sides.len()).filter(|&i| !is_held[i]).collect();
    let moves = |i: usize| {
        left_open.moves(&data.row(i), rounding).map(|moved| sides[i] * moved).collect::<Vec<f64>>()
    };
    let moves: Vec<Vec<f64>> = doubtful.iter().map(|&i| moves(i)).collect();
    let walls: Vec<Vec<f64>> = model
        .rows
        .normals
        .iter()
        .map(|normal| open.iter().map(|basis| dot(normal, basis)).collect())
        .collect();
    let witness = drift.filter(|_| walls.is_empty()).and_then(|(point, factors)| {
        let mix: Vec<f64> = open.iter().map(|basis| dot(basis, point)).collect();
        let is_moved = |(&i, row): (&usize, &Vec<f64>)| dot(row, &mix) > SEPARATED * factors[i];
        doubtful.iter().zip(&moves).all(is_moved).then_some(mix)
    });
    let (mix, mut rows) = match witness {
        Some(mix) => (mix, doubtful),
        None => {
            let mix =
                widest_separation(&moves, &walls, open.len(), monitor)?.ok_or(NoFit::Unstable)?;
            let moved = doubtful.iter().zip(&moves).filter(|(_, row)| dot(row, &mix) > SEPARATED);
            let rows = moved.map(|(&i, _)| i).collect();
            (mix, rows)
        }
    };
    if rows.is_empty() {
        return Ok(None);
    }
    // Projecting on the directions that move no other row removes the solver's rounding.
    let mut is_held = vec![true; sides.len()];
    rows.iter().for_each(|&i| is_held[i] = false);
    let rough = combination(open, &mix);
    let is_wall = |normal: &&Vec<f64>| dot(normal, &rough) > -SEPARATED;
    let walls: Vec<&Vec<f64>> = model.rows.normals.iter().filter(is_wall).collect();
    let exact = null_space(&data, &is_held, unmoved, monitor)?;
    for &i in &rows {
        is_held[i] = exact.moves(&data.row(i), rounding).all(|moved| moved == 0.0);
    }
    rows.retain(|&i| !is_held[i]);
    let unidentified = within(exact.basis, &walls, monitor)?;
    let direction = projection(&unidentified, &rough);
    if rows.is_empty()
        || unidentified.is_empty()
        || rows.iter().any(|&i| sides[i] * dot(&data.row(i), &direction) <= 0.0)
    {
        return Err(NoFit::Unstable);
    }
    let unidentified = unidentified.iter().map(|basis| model.direction(design, basis)).collect();
    let direction = model.direction(design, &direction);
    // A row that was scaled down can move by too little to see above.
    for &(i, _) in model.far_rows.iter().filter(|row| is_held[row.0] && sides[row.0] != 0.0) {
        let row = design.data().row(i);
        let terms = model.columns.iter().map(|&j| sides[i] * row[j] * direction[j]);
        match terms.clone().sum::<f64>()
            / terms.map(f64::abs).sum::<f64>().max(SEPARATED * f64::length(&direction))
        {
            share if share > SEPARATED => rows.push(i),
            share if share < -SEPARATED => return Err(NoFit::Unstable),
            _ => {}
        }
    }
    rows.sort_unstable();
    Ok(Some(Separation { rows, direction, unidentified }))
}

enum Overlap {
    Everywhere,
    OnTrustedRows,
    Unproven,
}

/// Corrects the residuals of the trusted rows to be orthogonal, and checks that their signs last.
fn certify_overlap(
    data: &Columns,
    fit: &Fit,
    sides: &[f64],
    trusted: &[bool],
    monitor: &Monitor,
) -> Result<Overlap, Stopped> {
    let residual = &fit.rows.residual;
    let keeps_signs = |weight: &[f64], moved: &[f64]| {
        (0..sides.len()).all(|i| {
            sides[i] == 0.0 || !trusted[i] || (weight[i] * moved[i]).abs() < 0.5 * residual[i].abs()
        })
    };
    let is_by_row = fit.rows.predictors.is_none();
    if is_by_row
        && !trusted.contains(&false)
        && fit.metric.constraint_cost == 0.0
        && keeps_signs(&fit.metric.weight, &fit.metric.moved)
    {
        return Ok(Overlap::Everywhere);
    }
    let is_trusted = || trusted.iter().chain(std::iter::repeat(&false));
    let masked = |all: &[f64]| -> Vec<f64> {
        all.iter().zip(is_trusted()).map(|(&x, &own)| if own { x } else { 0.0 }).collect()
    };
    // Any weights will do for the correction.
    let of_row = |(&side, pull): (&f64, &f64)| pull.abs() + f64::from(side == 0.0);
    let own: Vec<f64> = sides.iter().zip(residual).map(of_row).collect();
    let (weight, gradient) = (
        masked(if is_by_row { &fit.metric.weight } else { &own }),
        data.inner_products(&masked(residual)),
    );
    let mut hessian = data.gram(&weight, monitor)?;
    // The trusted rows need not span every column. The gradient is zero where they do not.
    let floor =
        UNMOVED.powi(2) * (0..data.count()).fold(1.0_f64, |most, j| most.max(hessian[(j, j)]));
    (0..data.count())
        .for_each(|j| hessian[(j, j)] = hessian[(j, j)] * (1.0 + 300.0 * ROUNDING) + floor);
    let Some(hessian) = Cholesky::new(hessian) else { return Ok(Overlap::Unproven) };
    let moved = data.times(&hessian.solve(&gradient));
    Ok(if keeps_signs(&weight, &moved) { Overlap::OnTrustedRows } else { Overlap::Unproven })
}

/// A direction in a box that moves as many rows as it can by 1 or more, and none backwards.
/// It leaves as many `walls`, the constraints' normals, as it can, and crosses none.
pub(super) fn widest_separation(
    moves: &[Vec<f64>],
    walls: &[Vec<f64>],
    count: usize,
    monitor: &Monitor,
) -> Result<Option<Vec<f64>>, Stopped> {
    const BOX: f64 = 1e5;
    let mut program = Program::with_variables(count);
    let rows = moves.iter().map(|row| (row, 1.0)).chain(walls.iter().map(|row| (row, -1.0)));
    for (row, side) in rows.filter(|(row, _)| dot(row, row).sqrt() > NEGLIGIBLE) {
        let credit = program.new_variable();
        program.minimise(-1.0, &credit);
        let moved = Affine::dense(row.iter().map(|x| side * x), 0.0).plus(-1.0, &credit);
        program.require(Cone::Nonnegative, [moved, credit.times(-1.0).shifted(1.0), credit]);
    }
    for variable in (0..count).map(Affine::variable) {
        program.require(
            Cone::Nonnegative,
            [variable.times(-1.0 / BOX).shifted(1.0), variable.times(1.0 / BOX).shifted(1.0)],
        );
    }
    let solution = program.solve(monitor)?.filter(|solution| solution.has_converged);
    Ok(solution.map(|solution| solution.primal[..count].to_vec()))
}
