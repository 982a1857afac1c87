//! A sensible model before the full one is fitted, where that takes long.
//!
//! The design's triangle gives a Hessian for no pass over the rows: the one with equal weights.
//! With the true gradient, a walk on it finds the strong units, and only their model is fitted.

use super::walk::Walk;
use crate::family::{Knot, RowState};
use crate::fit::Expansion;
use crate::kernels::{axpy, dot, sum};
use crate::linalg::Matrix;
use crate::model::Problem;
use crate::monitor::{locked, Monitor, Stopped};
use crate::presolve::Presolved;
use crate::random::Random;
use crate::search::tree::Tree;
use crate::search::{Options, Solver, Start};

/// The full model is slow to fit if its rows times its columns squared are more than this.
const SLOW_FIT: f64 = 1e9;

/// The first model has at most the columns divided by this, so that it costs little beside the
/// full one. It is not sought if that leaves fewer than the next.
const WIDTH_DIVISOR: usize = 5;
const LEAST_WIDTH: usize = 8;

const WALKS: usize = 2;
const MOVES_PER_COLUMN: usize = 2;

/// What is known while the full model is not.
pub struct Opening {
    pub known: Presolved,
    pub start: Start,
}

impl Opening {
    /// `None` if the full model is quick to fit, or no smaller one was found.
    pub fn find(problem: &mut Problem, monitor: &Monitor) -> Result<Option<Self>, Stopped> {
        let (rows, columns) = (problem.spec.y.len(), problem.design.columns());
        let (limit, width) = (problem.logic.max_width, columns / WIDTH_DIVISOR);
        if problem.is_quadratic()
            || !problem.spec.family.is_by_row()
            || width < LEAST_WIDTH
            || rows as f64 * (columns as f64).powi(2) < SLOW_FIT
        {
            return Ok(None);
        }
        let known = Presolved::without_full_model(problem, monitor)?;
        problem.logic.limit_width(limit.min(width));
        let (solver, options) = (Solver { problem, known: &known, monitor }, Options::default());
        let tree = Tree::new(&solver, &options);
        // After a stop, what it has found by then is still the best that is known.
        _ = walk(&tree, MOVES_PER_COLUMN * width);
        let best = locked(&tree.incumbents).best().map(|best| vec![(best.selected, best.signs)]);
        drop(tree);
        problem.logic.limit_width(limit);
        Ok(best.map(|models| Self { known, start: Start { models, nodes: None } }))
    }
}

pub(super) fn walk(tree: &Tree, moves: usize) -> Result<(), Stopped> {
    tree.try_smallest_model()?;
    let expand = |near, knot| with_equal_weights(*tree.solver, near, knot);
    Walk { tree, moves, random: &mut Random::new(0) }.follow(WALKS, expand)
}

fn with_equal_weights(
    Solver { problem, monitor, .. }: Solver,
    coefficients: Vec<f64>,
    knot: Option<Knot>,
) -> Result<Expansion, Stopped> {
    let (design, likelihood) = (&problem.design, problem.likelihood(knot));
    let (data, mut rows) = (design.data(), RowState::default());
    let mut eta = data.times(&coefficients);
    axpy(&mut eta, 1.0, &likelihood.offset);
    let loss = likelihood.evaluate(&eta, &mut rows);
    let (weight, gradient) = (sum(&rows.weight), data.inner_products(&rows.residual));
    let mut hessian = Matrix::zeros(design.columns(), design.columns());
    for j in 0..design.columns() {
        monitor.check()?;
        for i in j..design.columns() {
            hessian[(i, j)] = weight * dot(design.unit_column(i), design.unit_column(j));
        }
    }
    hessian.mirror_lower();
    Ok(Expansion::with(loss, &gradient, hessian, coefficients, knot))
}
