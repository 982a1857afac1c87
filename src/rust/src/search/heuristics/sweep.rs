//! A quadratic model of the loss in which any unit can be switched on or off: the sweep operator.

use crate::fit::Expansion;
use crate::kernels::{axpy, rank_one};
use crate::model::Logic;
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::LOGIC;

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
    /// What each logical row, and the width, may still grow by.
    slacks: Vec<f64>,
    room: f64,
}

impl<'a> Sweep<'a> {
    pub fn new(
        expansion: &Expansion,
        logic: &'a Logic,
        start: &[bool],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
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
        let mut sweep = Self {
            logic,
            matrix,
            stride,
            response,
            floors,
            is_swept: vec![false; response],
            dependent: Vec::new(),
            selected: vec![false; logic.units.len()],
            size: 0,
            slacks: logic.rows.iter().map(|row| row.limit).collect(),
            room: logic.max_width.min(u32::MAX as usize) as f64,
        };
        for unit in (0..start.len()).filter(|&unit| start[unit]) {
            monitor.check()?;
            sweep.switch(unit);
        }
        Ok(sweep)
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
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

    /// 1 if switching `unit` takes it in, and -1 if it takes it out.
    pub fn direction(&self, unit: usize) -> f64 {
        1.0 - 2.0 * f64::from(self.selected[unit])
    }

    fn added_width(&self, unit: usize) -> f64 {
        self.direction(unit) * self.logic.units[unit].width as f64
    }

    pub fn has_room(&self, units: &[usize]) -> bool {
        units.iter().map(|&unit| self.added_width(unit)).sum::<f64>() <= self.room
    }

    pub fn is_feasible(&self) -> bool {
        self.room >= 0.0 && self.slacks.iter().all(|&slack| slack >= -LOGIC)
    }

    /// A logical row that switching `units` would break.
    pub fn broken_row(&self, units: &[usize]) -> Option<usize> {
        let rows_of = &self.logic.rows_of;
        let change = |row: usize, unit: usize| {
            let place = rows_of[unit].binary_search_by_key(&row, |own| own.0);
            place.map_or(0.0, |place| self.direction(unit) * rows_of[unit][place].1)
        };
        let is_broken = |&row: &usize| {
            units.iter().map(|&unit| change(row, unit)).sum::<f64>() > self.slacks[row] + LOGIC
        };
        units.iter().flat_map(|&unit| &rows_of[unit]).map(|own| own.0).find(is_broken)
    }

    /// How much further from the logical constraints switching `unit` would take the model.
    pub fn added_violation(&self, unit: usize) -> f64 {
        let change = |slack: f64, added: f64| (added - slack).max(0.0) - (-slack).max(0.0);
        let of_row = |own: &(usize, f64)| change(self.slacks[own.0], self.direction(unit) * own.1);
        let rows: f64 = self.logic.rows_of[unit].iter().map(of_row).sum();
        rows + change(self.room, self.added_width(unit))
    }

    pub fn switch(&mut self, unit: usize) {
        let (logic, direction) = (self.logic, self.direction(unit));
        logic.rows_of[unit].iter().for_each(|own| self.slacks[own.0] -= direction * own.1);
        self.room -= self.added_width(unit);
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

    /// The loss and the size after switching `units`.
    pub fn preview(&self, units: &[usize]) -> (f64, usize) {
        match *units {
            [unit] if self.is_simple(unit) => {
                let j = self.logic.units[unit].columns[0];
                let loss = self.loss() - self.entry(j, self.response).powi(2) / self.entry(j, j);
                match self.selected[unit] {
                    true => (loss, self.size - 1),
                    false if self.entry(j, j) > self.floors[j] => (loss, self.size + 1),
                    false => (self.loss(), self.size),
                }
            }
            _ => {
                let Prediction { loss, size, .. } = self.predict(units);
                (loss, size)
            }
        }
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
        for (own, is_in) in units.iter().map(|&unit| (&all[unit], self.selected[unit])) {
            size = if is_in { size - own.surcharge } else { size + own.surcharge };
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
