//! A quadratic model of the loss in which any unit can be switched on or off: the sweep operator.

use crate::fit::Expansion;
use crate::kernels::{axpy, rank_one};
use crate::model::Logic;

/// A column whose pivot is below this share of its diagonal counts as dependent.
const LEAST_PIVOT: f64 = 1e-10;

/// A dependent column involves another if its coefficient on that is above this.
const INVOLVED: f64 = 1e-6;

/// The quadratic's minimum after some units are switched.
pub struct Prediction {
    pub loss: f64,
    pub size: usize,
    /// The columns that come or go, each with the multiple of it that the others make up for.
    shifts: Vec<(usize, f64)>,
}

pub struct Sweep<'a> {
    logic: &'a Logic,
    /// The swept matrix, with the response in its last row and column.
    matrix: Vec<f64>,
    stride: usize,
    response: usize,
    /// A pivot below this marks a dependent column.
    floors: Vec<f64>,
    is_swept: Vec<bool>,
    /// The columns of selected units that are not swept.
    dependent: Vec<usize>,
    pub selected: Vec<bool>,
    pub size: usize,
}

impl<'a> Sweep<'a> {
    /// Starts at the model with no unit.
    pub fn new(expansion: &Expansion, logic: &'a Logic) -> Self {
        let response = expansion.pull.len();
        let stride = (response + 1).next_multiple_of(4);
        let mut matrix = vec![0.0; stride * (response + 1)];
        for j in 0..response {
            matrix[j * stride..][..response].copy_from_slice(expansion.hessian.column(j));
            matrix[j * stride + response] = expansion.pull[j];
            matrix[response * stride + j] = expansion.pull[j];
        }
        matrix[response * stride + response] = expansion.constant;
        let floors = (0..response).map(|j| LEAST_PIVOT * expansion.hessian[(j, j)]).collect();
        Self {
            logic,
            matrix,
            stride,
            response,
            floors,
            is_swept: vec![false; response],
            dependent: Vec::new(),
            selected: vec![false; logic.units.len()],
            size: 0,
        }
    }

    fn entry(&self, i: usize, j: usize) -> f64 {
        self.matrix[j * self.stride + i]
    }

    pub fn loss(&self) -> f64 {
        self.entry(self.response, self.response)
    }

    fn pivot(&mut self, j: usize) {
        let mut column = self.matrix[j * self.stride..][..self.stride].to_vec();
        let pivot = column[j];
        rank_one(&mut self.matrix, self.stride, -1.0 / pivot, &column);
        let scale = if self.is_swept[j] { -1.0 / pivot } else { 1.0 / pivot };
        column.iter_mut().for_each(|entry| *entry *= scale);
        column[j] = -1.0 / pivot;
        self.matrix[j * self.stride..][..self.stride].copy_from_slice(&column);
        self.matrix
            .chunks_exact_mut(self.stride)
            .zip(&column)
            .for_each(|(other, &entry)| other[j] = entry);
        self.is_swept[j] = !self.is_swept[j];
        self.size = if self.is_swept[j] { self.size + 1 } else { self.size - 1 };
    }

    pub fn switch(&mut self, unit: usize) {
        let logic = self.logic;
        self.selected[unit] = !self.selected[unit];
        let surcharge = logic.units[unit].surcharge;
        self.size = if self.selected[unit] { self.size + surcharge } else { self.size - surcharge };
        for &j in &logic.units[unit].columns {
            if self.is_swept[j] {
                self.pivot(j);
            }
        }
        // Dropping a unit can free a dependent column of another.
        self.dependent.clear();
        for (j, &owner) in logic.unit_of.iter().enumerate() {
            if self.selected[owner] && !self.is_swept[j] {
                match self.entry(j, j) > self.floors[j] {
                    true => self.pivot(j),
                    false => self.dependent.push(j),
                }
            }
        }
    }

    /// The loss and the size after switching `unit`.
    pub fn preview(&self, unit: usize) -> (f64, usize) {
        let (own, is_in) = (&self.logic.units[unit], self.selected[unit]);
        let moves =
            |j: usize, pivot: f64| if is_in { self.is_swept[j] } else { pivot > self.floors[j] };
        let (mut loss, mut count) = (self.loss(), own.surcharge);
        if let [j] = own.columns[..] {
            if moves(j, self.entry(j, j)) {
                loss -= self.entry(j, self.response).powi(2) / self.entry(j, j);
                count += 1;
            }
        } else {
            let part = |&j: &usize| {
                own.columns.iter().chain([&self.response]).map(|&i| self.entry(i, j)).collect()
            };
            let mut block: Vec<Vec<f64>> = own.columns.iter().map(part).collect();
            for (a, &j) in own.columns.iter().enumerate() {
                let (done, later) = block.split_at_mut(a + 1);
                let column = &done[a];
                if moves(j, column[a]) {
                    loss -= column[own.columns.len()].powi(2) / column[a];
                    count += 1;
                    for other in later {
                        let factor = other[a] / column[a];
                        other.iter_mut().zip(column).for_each(|(entry, x)| *entry -= factor * x);
                    }
                }
            }
        }
        (loss, if is_in { self.size - count } else { self.size + count })
    }

    /// The dependent columns of selected units that would be needed without column `j`.
    fn freed_by(&self, j: usize) -> impl Iterator<Item = usize> + '_ {
        let is_freed = move |&i: &usize| self.is_swept[j] && self.entry(i, j).abs() > INVOLVED;
        self.dependent.iter().copied().filter(is_freed)
    }

    /// Whether switching `unit` moves one column and changes the size by one.
    pub fn is_simple(&self, unit: usize) -> bool {
        let own = &self.logic.units[unit];
        matches!(own.columns[..], [j] if own.surcharge == 0
            && self.is_swept[j] == self.selected[unit]
            && self.freed_by(j).next().is_none())
    }

    /// The loss with column `added` in place of column `dropped`.
    pub fn loss_after_exchange(&self, added: usize, dropped: usize) -> f64 {
        let (pivot, beta) = (self.entry(dropped, dropped), self.entry(dropped, self.response));
        let factor = self.entry(dropped, added) / pivot;
        let length = self.entry(added, added) - factor * self.entry(dropped, added);
        let pull = self.entry(added, self.response) - factor * beta;
        match length > self.floors[added] {
            true => self.loss() - beta * beta / pivot - pull * pull / length,
            false => f64::INFINITY,
        }
    }

    /// What it would cost to hold at zero a column that is in, if its coefficient were `value`.
    pub fn cost_of_zero(&self, j: usize, value: f64) -> f64 {
        value * value / self.entry(j, j).abs()
    }

    /// The minimum after switching all of `units`.
    pub fn predict(&self, units: &[usize]) -> Prediction {
        let (all, mut size) = (&self.logic.units, self.size);
        let columns = || units.iter().flat_map(|&unit| &all[unit].columns).copied();
        let mut moving: Vec<usize> = columns().filter(|&j| self.is_swept[j]).collect();
        let leaving = moving.len();
        for position in 0..leaving {
            for j in self.freed_by(moving[position]) {
                if !moving.contains(&j) && !units.contains(&self.logic.unit_of[j]) {
                    moving.push(j);
                }
            }
        }
        moving.extend(columns().filter(|&j| !self.selected[self.logic.unit_of[j]]));
        for &unit in units {
            size = if self.selected[unit] {
                size - all[unit].surcharge
            } else {
                size + all[unit].surcharge
            };
        }
        // Elimination in the block of the moving columns, with the response last.
        let (count, mut loss, mut pivots) = (moving.len(), self.loss(), Vec::new());
        let part =
            |&j: &usize| moving.iter().chain([&self.response]).map(move |&i| self.entry(i, j));
        let mut block: Vec<f64> = moving.iter().flat_map(part).collect();
        for (a, &j) in moving.iter().enumerate() {
            let (column, later) = block[a * (count + 1)..].split_at_mut(count + 1);
            if a < leaving || column[a] > self.floors[j] {
                loss -= column[count].powi(2) / column[a];
                size = if a < leaving { size - 1 } else { size + 1 };
                pivots.push(a);
                for other in later.chunks_exact_mut(count + 1) {
                    let factor = other[a] / column[a];
                    other[a..]
                        .iter_mut()
                        .zip(&column[a..])
                        .for_each(|(entry, x)| *entry -= factor * x);
                }
            }
        }
        let mut solution = vec![0.0; count];
        for &a in pivots.iter().rev() {
            let column = &block[a * (count + 1)..][..=count];
            let known: f64 = (a + 1..count).map(|b| column[b] * solution[b]).sum();
            solution[a] = (column[count] - known) / column[a];
        }
        Prediction {
            loss,
            size,
            shifts: pivots.iter().map(|&a| (moving[a], solution[a])).collect(),
        }
    }

    /// The independent columns of a predicted model.
    pub fn columns(&self, prediction: &Prediction) -> Vec<usize> {
        let mut is_in = self.is_swept.clone();
        prediction.shifts.iter().for_each(|&(j, _)| is_in[j] = !is_in[j]);
        (0..self.response).filter(|&j| is_in[j]).collect()
    }

    /// Its coefficients, one for each column of the design.
    pub fn coefficients(&self, prediction: &Prediction) -> Vec<f64> {
        let column = |j: usize| &self.matrix[j * self.stride..][..self.response];
        let mut all = column(self.response).to_vec();
        prediction.shifts.iter().for_each(|&(j, shift)| axpy(&mut all, -shift, column(j)));
        all.iter_mut().zip(&self.is_swept).for_each(|(value, &is_in)| *value *= f64::from(is_in));
        for &(j, shift) in &prediction.shifts {
            all[j] = if self.is_swept[j] { 0.0 } else { shift };
        }
        all
    }
}
