//! A quadratic model of the loss in which any unit can be switched on or off: the sweep operator.

use crate::fit::Expansion;
use crate::kernels::rank_one;
use crate::model::Logic;

/// A column whose pivot is below this share of its diagonal counts as dependent.
const LEAST_PIVOT: f64 = 1e-10;

pub struct Sweep<'a> {
    logic: &'a Logic,
    /// The swept matrix, with the response in its last row and column.
    matrix: Vec<f64>,
    stride: usize,
    response: usize,
    /// A pivot below this marks a dependent column.
    floors: Vec<f64>,
    is_swept: Vec<bool>,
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
        for (j, &owner) in logic.unit_of.iter().enumerate() {
            if self.selected[owner] && !self.is_swept[j] && self.entry(j, j) > self.floors[j] {
                self.pivot(j);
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
}
