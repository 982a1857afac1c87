//! A node's largest model along the line: its loss, and its free coefficients with their covariance.

use super::intervals::Parabola;
use crate::kernels::{axpy, dot};
use crate::linalg::{Matrix, SubsetQr};
use crate::model::{Choice, Logic, Problem};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::NEARLY_DEPENDENT;

#[derive(Clone)]
pub struct Largest {
    pub loss: Parabola,
    /// The rank of the units that are in.
    pub forced: usize,
    /// The free units that have a column in or near the span of the others.
    pub unpriced: Vec<usize>,
    /// The columns of the other free units, with those of each unit together.
    pub columns: Vec<usize>,
    /// For each of them: its coefficient where the response is, and how fast that moves.
    pub coefficients: Vec<[f64; 2]>,
    pub covariance: Vec<Vec<f64>>,
}

/// The factorisation of `columns`, carried on to the response and the line.
fn factorise(
    problem: &Problem,
    columns: &[usize],
    line: &[f64],
    monitor: &Monitor,
) -> Result<SubsetQr, Stopped> {
    let (design, mut work) = (&problem.design, Matrix::zeros(line.len(), columns.len() + 2));
    let own = columns.iter().copied().chain([design.columns()]).map(|j| design.unit_column(j));
    own.chain([line])
        .enumerate()
        .for_each(|(at, values)| work.column_mut(at).copy_from_slice(values));
    SubsetQr::new(work, &columns.iter().map(|&j| design.tolerances[j]).collect::<Vec<_>>(), monitor)
}

impl Largest {
    pub fn new(
        problem: &Problem,
        choices: &[Choice],
        line: &[f64],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let logic = &problem.logic;
        let of_units = |units: &[usize]| {
            units.iter().flat_map(|&unit| logic.units[unit].columns.clone()).collect()
        };
        let taken = logic.columns_where(|unit| choices[unit] == Choice::In);
        let mut priced: Vec<usize> =
            (0..choices.len()).filter(|&unit| choices[unit] == Choice::Free).collect();
        let mut unpriced = Vec::new();
        loop {
            let columns: Vec<usize> = of_units(&priced);
            let all = [taken.clone(), of_units(&unpriced), columns.clone()].concat();
            let (qr, start) = (factorise(problem, &all, line, monitor)?, all.len() - columns.len());
            let rank_before = |position: usize| qr.pivots.partition_point(|&own| own < position);
            let (first, count) = (rank_before(start), all.len());
            let root = qr.inverse_triangle(first);
            let covariance = Matrix::product(root.view(), root.view().transpose());
            let is_fragile = |position: usize| match qr.pivots.binary_search(&position) {
                Ok(at) if qr.rank() - first == columns.len() => {
                    covariance[(at - first, at - first)].sqrt() * NEARLY_DEPENDENT > 1.0
                }
                found => found.is_err(),
            };
            let fragile: Vec<usize> = (start..count)
                .filter(|&at| is_fragile(at))
                .map(|at| logic.unit_of[all[at]])
                .collect();
            if !fragile.is_empty() {
                unpriced.extend(priced.iter().filter(|unit| fragile.contains(unit)));
                priced.retain(|unit| !fragile.contains(unit));
                continue;
            }
            let [response, line] = [count, count + 1].map(|at| &qr.work.column(at)[qr.rank()..]);
            let solved = qr.coefficients(first, &[count, count + 1]);
            return Ok(Self {
                loss: Parabola {
                    value: dot(response, response),
                    slope: dot(response, line),
                    curvature: dot(line, line),
                },
                forced: rank_before(taken.len()),
                unpriced,
                coefficients: (0..columns.len())
                    .map(|at| [solved[(at, 0)], solved[(at, 1)]])
                    .collect(),
                covariance: (0..columns.len()).map(|at| covariance.column(at).to_vec()).collect(),
                columns,
            });
        }
    }

    /// That of a descendant with these `choices`, unless it must be made afresh.
    pub fn following(mut self, choices: &[Choice], logic: &Logic) -> Option<Self> {
        if self.unpriced.iter().any(|&unit| choices[unit] != Choice::Free) {
            return None;
        }
        for at in (0..self.columns.len()).rev() {
            let choice = choices[logic.unit_of[self.columns[at]]];
            if choice == Choice::Free {
                continue;
            }
            self.columns.remove(at);
            let (own, mut shared) = (self.coefficients.remove(at), self.covariance.remove(at));
            let precision = 1.0 / shared.remove(at);
            self.covariance.iter_mut().for_each(|column| _ = column.remove(at));
            if choice == Choice::In {
                self.forced += 1;
                continue;
            }
            self.loss = self.loss.plus(Parabola::square(own, precision));
            for ((other, column), entry) in
                self.coefficients.iter_mut().zip(&mut self.covariance).zip(&shared)
            {
                *other = [0, 1].map(|part| other[part] - entry * precision * own[part]);
                axpy(column, -entry * precision, &shared);
            }
        }
        Some(self)
    }
}
