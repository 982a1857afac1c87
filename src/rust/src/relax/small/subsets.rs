//! Least squares: every small set of free columns in turn. With `X` a model's columns,
//!
//! ```text
//! loss > limit   if   [X y]'[X y] - diag(0, limit)  is positive definite.
//! ```
//!
//! Cholesky's method decides that, and sets that begin alike share its first steps. With the
//! response eliminated before the last two columns, a pair costs one determinant of order 2.
//!
//! If that method runs to its end, a matrix within rounding error of the one given is positive
//! definite, however ill-conditioned. So the diagonal is first lowered by that error, and a set
//! whose columns are nearly dependent is never ruled out.

use super::room::{choose, Extent, Room};
use super::Finding;
use crate::fit::Expansion;
use crate::kernels::{axpy, vectorised};
use crate::model::{Choice, Node};
use crate::monitor::{Monitor, Stopped};
use crate::relax::Context;
use crate::tolerance::NEARLY_DEPENDENT;

/// The pairs tested at once. Every vector over the columns has this much padding.
const LANES: usize = 8;

/// Nanoseconds for a screen, an elimination, a row of products, an entry that is gathered, one
/// that is updated, and a pair.
const SCREEN_WORK: f64 = 1500.0;
const ELIMINATION_WORK: f64 = 200.0;
const ROW_WORK: f64 = 8.0;
const GATHER_WORK: f64 = 1.0;
const UPDATE_WORK: f64 = 0.2;
const PAIR_WORK: f64 = 0.25;

/// A node that takes more nanoseconds than this is split, if it has room for more columns than the
/// next. With less room, each part would take longer to set up than to search.
const WORK_PER_NODE: f64 = 2e6;
const UNDIVIDED_ROOM: usize = 3;

/// Leaves each unit out in turn, strongest first, until one is in a set that survives.
pub fn screen(node: &mut Node, room: &Room, context: &Context) -> Result<Finding, Stopped> {
    let Some(subsets) = Subsets::new(node, room, context) else { return Ok(Finding::Unknown) };
    let extent = Extent { room: room.columns(), ..Extent::of(node, context.problem) };
    if extent.room > UNDIVIDED_ROOM && work(extent) > WORK_PER_NODE {
        return Ok(Finding::TooLong(subsets.units[0]));
    }
    subsets.search(node)
}

/// About the nanoseconds that a screen takes.
pub fn work(extent: Extent) -> f64 {
    let (forced, free) = (extent.forced as f64, extent.free as f64);
    let entries =
        forced * (forced + free) + if extent.room > 1 { choose(extent.free, 2) } else { 0.0 };
    let sets =
        |fewer: usize| extent.room.checked_sub(fewer).map_or(0.0, |own| choose(extent.free, own));
    SCREEN_WORK
        + entries * (GATHER_WORK + forced * UPDATE_WORK)
        + ELIMINATION_WORK * (forced + free + sets(2))
        + ROW_WORK * sets(1)
        + PAIR_WORK * sets(0)
}

/// The inner products of each column with those after it.
#[derive(Clone, Copy)]
enum Products<'a> {
    /// Those of the design, for the columns listed.
    Gathered(&'a Expansion, &'a [usize]),
    /// One padded row for each column, counted from the last.
    Stored(&'a [Vec<f64>]),
}

impl Products<'_> {
    /// Those of column `j` of `count`, less what the `steps` of Cholesky's method have taken.
    fn row(self, j: usize, count: usize, steps: &[Vec<f64>]) -> Vec<f64> {
        let mut row = Vec::with_capacity(count + LANES);
        match self {
            Self::Gathered(gram, columns) => {
                let all = gram.hessian.column(columns[j]);
                row.extend(columns[j + 1..].iter().map(|&k| all[k]));
                row.extend([0.0; LANES]);
            }
            Self::Stored(rows) => row.extend(&rows[count - 1 - j]),
        }
        for step in steps {
            let step = &step[step.len() - row.len() - 1..];
            axpy(&mut row, -step[0], &step[1..]);
        }
        row
    }
}

/// What some eliminated columns leave of the later ones, and of the response.
struct Residuals {
    /// The position of the first column here.
    first: usize,
    squares: Vec<f64>,
    /// The products with the response.
    pulls: Vec<f64>,
    loss: f64,
}

impl Residuals {
    /// For the design's `columns`, in a matrix of up to `order` rows.
    fn new(gram: &Expansion, columns: &[usize], order: usize, context: &Context) -> Self {
        let design = &context.problem.design;
        let terms = design.unit_column(0).len() + order + 2;
        let shift = order as f64 * (2.0 * design.rounding() + terms as f64 * f64::EPSILON);
        // A column within its tolerance of the others must fail too, as it adds nothing to the size.
        let square = |&j: &usize| {
            gram.hessian[(j, j)] * (1.0 - shift) - order as f64 * design.tolerances[j].powi(2)
        };
        Self {
            first: 0,
            squares: columns.iter().map(square).chain([1.0; LANES]).collect(),
            pulls: columns.iter().map(|&j| gram.pull[j]).chain([0.0; LANES]).collect(),
            loss: gram.constant * (1.0 - shift),
        }
    }

    fn square(&self, j: usize) -> f64 {
        self.squares[j - self.first]
    }

    /// What column `j` takes from the loss.
    fn gain(&self, j: usize) -> f64 {
        self.pulls[j - self.first].powi(2) / self.square(j)
    }

    /// One step of Cholesky's method on column `j`, whose `row` of products becomes the step.
    fn without(&self, j: usize, row: &mut [f64]) -> Self {
        let (scale, at) = (self.square(j).sqrt().recip(), j - self.first);
        let pull = scale * self.pulls[at];
        let (mut squares, mut pulls) =
            (self.squares[at + 1..].to_vec(), self.pulls[at + 1..].to_vec());
        vectorised(
            #[inline(always)]
            || {
                for ((step, square), own) in row.iter_mut().zip(&mut squares).zip(&mut pulls) {
                    *step *= scale;
                    *square -= *step * *step;
                    *own -= *step * pull;
                }
            },
        );
        Self { first: j + 1, squares, pulls, loss: self.loss - pull * pull }
    }

    /// Eliminates the response, whose square is lowered by `limit`. Returns the step, and the
    /// squares that it leaves. A column with none left may bring the loss within the limit alone.
    fn without_response(&self, limit: f64) -> (Vec<f64>, Vec<f64>) {
        let (mut step, mut squares) = (self.pulls.clone(), self.squares.clone());
        if self.loss > limit {
            let scale = (self.loss - limit).sqrt().recip();
            vectorised(
                #[inline(always)]
                || {
                    for (step, square) in step.iter_mut().zip(&mut squares) {
                        *step *= scale;
                        *square -= *step * *step;
                    }
                },
            );
        } else {
            squares.fill(-1.0);
        }
        (step, squares)
    }
}

/// The forced columns eliminated from the free ones, which are in the order of their units' gains.
struct Subsets<'a> {
    gram: &'a Expansion,
    room: &'a Room<'a>,
    monitor: &'a Monitor,
    columns: Vec<usize>,
    /// The unit of each.
    units: Vec<usize>,
    residuals: Residuals,
    steps: Vec<Vec<f64>>,
}

/// A set that is not ruled out, by the unit on which it is best to branch.
struct Survivor(usize);

impl<'a> Subsets<'a> {
    /// `None` if the forced columns are nearly dependent.
    fn new(node: &Node, room: &'a Room, context: &'a Context) -> Option<Self> {
        let (logic, gram) = (&context.problem.logic, context.evaluator.centre?);
        let (forced, mut all) = (room.basis.len(), room.basis.clone());
        all.extend(node.free_units().flat_map(|unit| &logic.units[unit].columns));
        let mut residuals = Residuals::new(gram, &all, forced + room.columns() + 2, context);
        let mut steps = Vec::with_capacity(forced);
        for j in 0..forced {
            (residuals.square(j) > 0.0).then_some(())?;
            let mut row = Products::Gathered(gram, &all).row(j, all.len(), &steps);
            residuals = residuals.without(j, &mut row);
            steps.push(row);
        }
        let mut gains = vec![0.0; logic.units.len()];
        for (j, &column) in all.iter().enumerate().skip(forced) {
            let gain = if residuals.square(j) > 0.0 { residuals.gain(j) } else { 0.0 };
            gains[logic.unit_of[column]] += gain;
        }
        let free = &all[forced..];
        let gain = |j: usize| gains[logic.unit_of[free[j]]];
        // The sort is stable, so a unit's columns stay together.
        let mut order: Vec<usize> = (0..free.len()).collect();
        order.sort_by(|&a, &b| gain(b).total_cmp(&gain(a)));
        let columns: Vec<usize> = order.iter().map(|&j| free[j]).collect();
        order.extend(free.len()..free.len() + LANES);
        let sorted = |values: &Vec<f64>| {
            order.iter().map(|&j| values[values.len() - order.len() + j]).collect()
        };
        let (squares, pulls) = (sorted(&residuals.squares), sorted(&residuals.pulls));
        Some(Self {
            gram,
            room,
            monitor: context.evaluator.monitor,
            units: columns.iter().map(|&j| logic.unit_of[j]).collect(),
            columns,
            residuals: Residuals { first: 0, squares, pulls, loss: residuals.loss },
            steps: steps.iter().map(sorted).collect(),
        })
    }

    fn search(&self, node: &mut Node) -> Result<Finding, Stopped> {
        let stored;
        let (mut products, mut steps) =
            (Products::Gathered(self.gram, &self.columns), &self.steps[..]);
        if self.room.columns() > 2 {
            stored = self.store(products, steps, 0)?;
            (products, steps) = (Products::Stored(&stored), &[]);
        }
        for j in self.unit_starts(0) {
            self.monitor.check()?;
            let found = self.take(j, &self.residuals, (products, steps), &mut Vec::new(), node)?;
            if let Some(Survivor(unit)) = found {
                return Ok(Finding::Survivor(unit));
            }
            node.choices[self.units[j]] = Choice::Absent;
        }
        Ok(if self.residuals.loss > self.room.limit(0) { Finding::Nothing } else { Finding::Fewer })
    }

    fn unit_starts(&self, first: usize) -> impl Iterator<Item = usize> + '_ {
        (first..self.units.len()).filter(|&j| j == 0 || self.units[j] != self.units[j - 1])
    }

    fn store(
        &self,
        products: Products,
        steps: &[Vec<f64>],
        first: usize,
    ) -> Result<Vec<Vec<f64>>, Stopped> {
        let count = self.columns.len();
        let row = |j: usize| self.monitor.check().map(|()| products.row(j, count, steps));
        (first..count).rev().map(row).collect()
    }

    /// Whether a model can have the columns at the positions `taken` and `last`.
    fn admits(&self, taken: &[usize], last: &[usize], node: &Node) -> bool {
        let positions = taken.iter().chain(last);
        let before = [None].into_iter().chain(positions.clone().map(|&j| Some(self.units[j])));
        let units = positions.map(|&j| self.units[j]).zip(before);
        self.room.admits(node, units.filter(|&(own, before)| Some(own) != before).map(|own| own.0))
    }

    /// Those columns, unless no model has them. If the last is `left` with next to nothing it is
    /// dependent, and would spoil many other sets.
    fn survivor(
        &self,
        taken: &[usize],
        last: &[usize],
        left: f64,
        node: &Node,
    ) -> Option<Survivor> {
        let mut all = taken.iter().chain(last);
        let position = if left < NEARLY_DEPENDENT.powi(2) { all.last() } else { all.next() };
        position.filter(|_| self.admits(taken, last, node)).map(|&j| Survivor(self.units[j]))
    }

    /// Searches the sets that go on from those `taken` with column `j`.
    fn take(
        &self,
        j: usize,
        before: &Residuals,
        (products, steps): (Products, &[Vec<f64>]),
        taken: &mut Vec<usize>,
        node: &Node,
    ) -> Result<Option<Survivor>, Stopped> {
        let (square, added) = (before.square(j), taken.len() + 1);
        if !(square > 0.0 && before.loss - before.gain(j) > self.room.limit(added)) {
            return Ok(self.survivor(taken, &[j], square, node));
        }
        if added >= self.room.columns() || !self.admits(taken, &[j], node) {
            return Ok(None);
        }
        let mut step = products.row(j, self.columns.len(), steps);
        let residuals = before.without(j, &mut step);
        taken.push(j);
        let found = self.go_on(&residuals, (products, &[step]), taken, node);
        taken.pop();
        found
    }

    /// Searches the sets that have more columns than those `taken`. Where two or more can follow,
    /// the products are stored, and lack only the step of the last one taken.
    fn go_on(
        &self,
        residuals: &Residuals,
        (products, steps): (Products, &[Vec<f64>; 1]),
        taken: &mut Vec<usize>,
        node: &Node,
    ) -> Result<Option<Survivor>, Stopped> {
        let (first, left) = (residuals.first, self.room.columns() - taken.len());
        if left <= 2 {
            let single = self.try_singles(residuals, taken, node);
            return Ok(match products {
                Products::Stored(rows) if left == 2 && single.is_none() => {
                    self.try_pairs(residuals, rows, &steps[0], taken, node)
                }
                _ => single,
            });
        }
        let stored = self.store(products, steps, first)?;
        let is_within_unit = self.units.get(first) == Some(&self.units[first - 1]);
        let next: Vec<usize> =
            if is_within_unit { vec![first] } else { self.unit_starts(first).collect() };
        for j in next {
            self.monitor.check()?;
            let found = self.take(j, residuals, (Products::Stored(&stored), &[]), taken, node)?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    fn try_singles(&self, residuals: &Residuals, taken: &[usize], node: &Node) -> Option<Survivor> {
        let slack = residuals.loss - self.room.limit(taken.len() + 1);
        let is_out =
            |(&square, pull): (&f64, &f64)| (square > 0.0) & (pull * pull < slack * square);
        let each = || residuals.squares.iter().zip(&residuals.pulls).map(is_out);
        if vectorised(
            #[inline(always)]
            || each().fold(true, |all, own| all & own),
        ) {
            return None;
        }
        let open = (residuals.first..self.columns.len()).zip(each()).filter(|own| !own.1);
        open.into_iter().find_map(|(j, _)| self.survivor(taken, &[j], residuals.square(j), node))
    }

    fn try_pairs(
        &self,
        residuals: &Residuals,
        rows: &[Vec<f64>],
        step: &[f64],
        taken: &[usize],
        node: &Node,
    ) -> Option<Survivor> {
        let (first, count) = (residuals.first, self.columns.len() - residuals.first);
        let (response, squares) = residuals.without_response(self.room.limit(taken.len() + 2));
        let pairs = Pairs { rows: &rows[..count], step, response: &response, squares: &squares };
        let mut from = 0;
        while let Some(j) = pairs.next_doubtful(from) {
            from = j + 1;
            if !self.admits(taken, &[first + j], node) {
                continue;
            }
            for (k, entry) in (j + 1..count).zip(&rows[count - 1 - j]) {
                let product = entry - step[j] * step[k];
                let rest = product - response[j] * response[k];
                if squares[j] > 0.0 && squares[j] * squares[k] > rest * rest {
                    continue;
                }
                let left = residuals.squares[k] - product * product / residuals.squares[j];
                let found = self.survivor(taken, &[first + j, first + k], left, node);
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }
}

/// Stored products, with the two steps that they lack and the squares that those leave.
struct Pairs<'a> {
    rows: &'a [Vec<f64>],
    step: &'a [f64],
    response: &'a [f64],
    squares: &'a [f64],
}

impl Pairs<'_> {
    /// The first column from `from` on whose determinant with some later one is not positive.
    fn next_doubtful(&self, from: usize) -> Option<usize> {
        let Self { rows, step, response, squares } = *self;
        vectorised(
            #[inline(always)]
            || {
                for (j, row) in rows.iter().rev().enumerate().skip(from) {
                    let length = (row.len() - 1) / LANES * LANES;
                    let [steps, responses, others] =
                        [step, response, squares].map(|all| &all[j + 1..][..length]);
                    let (row, own) = (&row[..length], [step[j], response[j], squares[j]]);
                    let mut failures = [0_u64; LANES];
                    let chunks = row.chunks_exact(LANES).zip(steps.chunks_exact(LANES));
                    let more = responses.chunks_exact(LANES).zip(others.chunks_exact(LANES));
                    for ((row, steps), (responses, others)) in chunks.zip(more) {
                        for k in 0..LANES {
                            let rest = row[k] - own[0] * steps[k] - own[1] * responses[k];
                            let is_out = own[2] * others[k] > rest * rest;
                            failures[k] |= if is_out { 0 } else { u64::MAX };
                        }
                    }
                    if !(own[2] > 0.0 && failures.iter().fold(0, |any, own| any | own) == 0) {
                        return Some(j);
                    }
                }
                None
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_screen_keeps;
    use crate::relax::testing::Family;

    #[test]
    fn no_model_within_the_cutoff_is_lost() {
        assert_screen_keeps(&[Family::Gaussian], 600);
    }
}
