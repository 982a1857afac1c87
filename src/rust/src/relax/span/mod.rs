//! The column space of a node's largest model, kept up to date as units are decided.

mod dependencies;

pub use dependencies::Member;

use crate::linalg::Matrix;
use crate::model::{Branch, Choice, Node, Problem, Rank};
use crate::monitor::Stopped;
use crate::relax::{Context, Verdict};
use crate::tolerance::{
    CANCELLED, EXACT_SHARE, LARGEST_GROWTH, NEARLY_CANCELLED, NEARLY_DEPENDENT, SLIGHT_PART,
    TRUSTED_CONDITION,
};

/// A change to the free basis. After `Keep` and `Drop`, the last column takes the position.
#[derive(Clone, Copy)]
pub enum Step<'a> {
    Keep(usize),
    Drop(usize),
    /// The column at this position gives way to this combination of the basis.
    Exchange(usize, &'a [f64]),
}

/// A column that is a combination of the free basis and the forced columns.
#[derive(Clone)]
struct Dependent {
    pub column: usize,
    pub weights: Vec<f64>,
    /// A ghost is out. It is tracked because another node covers every model that spans it.
    pub is_ghost: bool,
}

#[derive(Clone)]
pub struct Span {
    /// Free columns that, with the forced ones, are a basis.
    pub basis: Vec<usize>,
    dependents: Vec<Dependent>,
    /// The rank of the forced columns is at least this, and at most `uncounted` more.
    forced_rank: usize,
    uncounted: usize,
    /// A column so nearly dependent that nothing but the node's own loss can be trusted.
    pub fragile: Option<usize>,
    /// How much the exchanges so far may have magnified rounding errors.
    growth: f64,
}

/// Least squares on a new span, in its free coefficients.
pub struct Factors {
    pub loss: f64,
    pub condition: f64,
    pub beta: Vec<f64>,
    pub inverse: Matrix,
}

/// The updates would lose too many digits, so the span must be built again.
pub struct Stale;

impl Span {
    /// The span of a design whose columns are all comfortably independent.
    fn regular(problem: &Problem, node: &Node) -> Self {
        let with =
            |wanted: Choice| problem.logic.columns_where(|unit| node.choices[unit] == wanted);
        Self {
            basis: with(Choice::Free),
            dependents: Vec::new(),
            forced_rank: with(Choice::In).len(),
            uncounted: 0,
            fragile: None,
            growth: 1.0,
        }
    }

    pub fn new(node: &Node, context: &Context) -> Result<Self, Stopped> {
        if context.problem.design.is_regular() {
            return Ok(Self::regular(context.problem, node));
        }
        Self::factorised(node, context)?
            .map_or_else(|| Self::precise(node, context), |(span, _)| Ok(span))
    }

    /// The span of a node whose ranks doubles cannot decide.
    ///
    /// Taking a column away only moves the later ones further from a span. So if every free column
    /// is independent in the largest model, and the same forced ones are as in the smallest, that
    /// holds in every model between. Otherwise only a range of sizes is known, and the node is split.
    pub fn precise(node: &Node, context: &Context) -> Result<Self, Stopped> {
        let (problem, monitor) = (context.problem, context.evaluator.monitor);
        let with =
            |wanted: Choice| problem.logic.columns_where(|unit| node.choices[unit] == wanted);
        let (forced, free) = (with(Choice::In), with(Choice::Free));
        let live = problem.logic.columns_where(|unit| node.choices[unit].is_live());
        let mut expected = problem.wide_basis(&forced, Rank::Tolerant, monitor)?;
        let mut span = Self { forced_rank: expected.len(), ..Self::regular(problem, node) };
        expected.extend(&free);
        expected.sort_unstable();
        if problem.wide_basis(&live, Rank::Tolerant, monitor)? == expected {
            return Ok(span);
        }
        let is_certain =
            |(j, (multiple, _)): &(&usize, (f64, bool))| *multiple > 1.0 && forced.contains(j);
        span.forced_rank = live
            .iter()
            .zip(problem.pivots(&live, Rank::Exact, monitor)?)
            .filter(is_certain)
            .count();
        span.uncounted = forced.len() - span.forced_rank;
        // A loose dependency goes first. Without it, doubles may cope with the exact ones.
        let urgency = |multiple: f64| {
            if (EXACT_SHARE..1.0).contains(&multiple) {
                0.0
            } else {
                multiple + f64::MIN_POSITIVE
            }
        };
        let pivots = problem.pivots(&[&forced[..], &free].concat(), Rank::Tolerant, monitor)?;
        let urgencies = pivots[forced.len()..].iter().map(|pivot| urgency(pivot.0));
        span.fragile =
            free.iter().zip(urgencies).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(&j, _)| j);
        Ok(span)
    }

    /// The span by a factorisation in doubles, or `None` if that cannot be trusted.
    pub fn factorised(node: &Node, context: &Context) -> Result<Option<(Self, Factors)>, Stopped> {
        let (design, logic) = (&context.problem.design, &context.problem.logic);
        let mut columns = logic.columns_where(|unit| node.choices[unit] == Choice::In);
        let forced = columns.len();
        columns.extend(logic.columns_where(|unit| node.choices[unit] == Choice::Free));
        let ghosts = logic.columns_where(|unit| {
            node.choices[unit] == Choice::Out && context.aliases.is_swappable(unit)
        });
        let qr = design.factorise(&columns, &ghosts, context.evaluator.monitor)?;
        let condition =
            if design.is_regular() { design.condition } else { design.condition_of(&columns, &qr) };
        if condition > TRUSTED_CONDITION {
            return Ok(None);
        }
        let forced_rank = qr.pivots.partition_point(|&position| position < forced);
        let basis: Vec<usize> =
            qr.pivots[forced_rank..].iter().map(|&position| columns[position]).collect();
        let root = qr.inverse_triangle(forced_rank);
        let inverse = Matrix::product(root.view(), root.view().transpose());
        let distance = |position: usize| inverse[(position, position)].powf(-0.5);
        let nearest = (0..basis.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let mut fragile = nearest
            .filter(|&position| distance(position) < NEARLY_DEPENDENT)
            .map(|position| basis[position]);
        let live = columns.len();
        columns.extend(ghosts);
        let is_spanned = |&position: &usize| match position < live {
            true => qr.pivots.binary_search(&position).is_err(),
            false => qr.residual(position).sqrt() <= design.tolerances[columns[position]],
        };
        let mut sides: Vec<usize> = (forced..columns.len()).filter(is_spanned).collect();
        sides.push(columns.len());
        let solved = qr.coefficients(forced_rank, &sides);
        let beta = solved.column(sides.len() - 1).to_vec();
        let mut dependents = Vec::new();
        for (index, &position) in sides[..sides.len() - 1].iter().enumerate() {
            let (column, mut weights) = (columns[position], solved.column(index).to_vec());
            for (j, weight) in weights.iter_mut().enumerate() {
                // How far from the span the column would be without basis column j.
                let apart = weight.abs() * distance(j);
                if apart <= design.tolerances[column].max(design.tolerances[basis[j]]) {
                    *weight = 0.0;
                } else if apart < SLIGHT_PART {
                    fragile = fragile.or(Some(basis[j]));
                }
            }
            dependents.push(Dependent { column, weights, is_ghost: position >= live });
        }
        let loss = qr.residual(columns.len());
        Ok(Some((
            Self { basis, dependents, forced_rank, uncounted: 0, fragile, growth: 1.0 },
            Factors { loss, beta, inverse, condition },
        )))
    }

    pub fn bytes(&self) -> usize {
        (1 + self.dependents.len()) * self.basis.len() * size_of::<f64>()
    }

    pub fn has_dependents(&self) -> bool {
        self.dependents.iter().any(|dependent| !dependent.is_ghost)
    }

    /// Whether no other free column can stand in for the one at `position`. Only then does
    /// dropping it surely cost loss, and keeping it surely cost a parameter.
    #[inline]
    pub fn is_clean(&self, position: usize) -> bool {
        self.dependents
            .iter()
            .all(|dependent| dependent.is_ghost || dependent.weights[position] == 0.0)
    }

    /// Follows the decisions in `node`, and tells `follow` of each change to the basis.
    pub fn update(
        &mut self,
        node: &Node,
        context: &Context,
        mut follow: impl FnMut(Step),
    ) -> Result<(), Stale> {
        let unit_of = &context.problem.logic.unit_of;
        let choice = |column: usize| node.choices[unit_of[column]];
        let is_ghost = |column: usize| {
            choice(column) == Choice::Out && context.aliases.is_swappable(unit_of[column])
        };
        if self.fragile.is_some() {
            return Err(Stale);
        }
        self.dependents.retain_mut(|dependent| {
            dependent.is_ghost = is_ghost(dependent.column);
            dependent.is_ghost || choice(dependent.column).is_live()
        });
        loop {
            // Keeping comes first because it is free, and shrinks what dropping must update.
            for position in (0..self.basis.len()).rev() {
                if choice(self.basis[position]) == Choice::In {
                    self.forced_rank += 1;
                    self.remove(position);
                    follow(Step::Keep(position));
                }
            }
            let is_out = |&column: &usize| choice(column) != Choice::Free;
            if let Some(index) =
                self.dependents.iter().position(|dependent| choice(dependent.column) == Choice::In)
            {
                let entering = self.dependents.swap_remove(index);
                let weight = |position: &usize| entering.weights[*position].abs();
                let largest = (0..self.basis.len()).max_by(|a, b| weight(a).total_cmp(&weight(b)));
                if let Some(position) = largest.filter(|position| weight(position) > 0.0) {
                    self.exchange(position, entering, &mut follow)?;
                    self.settle_last(choice, is_ghost);
                }
            } else if let Some(position) = self.basis.iter().rposition(is_out) {
                let weight = |index: &usize| self.dependents[*index].weights[position].abs();
                let stand_ins = (0..self.dependents.len())
                    .filter(|index| !self.dependents[*index].is_ghost && weight(index) > 0.0);
                if let Some(index) = stand_ins.max_by(|a, b| weight(a).total_cmp(&weight(b))) {
                    let entering = self.dependents.swap_remove(index);
                    self.exchange(position, entering, &mut follow)?;
                    self.settle_last(choice, is_ghost);
                } else {
                    self.dependents.retain(|ghost| ghost.weights[position] == 0.0);
                    self.remove(position);
                    follow(Step::Drop(position));
                }
            } else {
                return Ok(());
            }
        }
    }

    /// Gives the column that has just left the basis its standing, or forgets it.
    fn settle_last(&mut self, choice: impl Fn(usize) -> Choice, is_ghost: impl Fn(usize) -> bool) {
        if let Some(mut left) = self.dependents.pop() {
            left.is_ghost = is_ghost(left.column);
            if left.is_ghost || choice(left.column) == Choice::Free {
                self.dependents.push(left);
            }
        }
    }

    fn remove(&mut self, position: usize) {
        self.basis.swap_remove(position);
        for dependent in &mut self.dependents {
            dependent.weights.swap_remove(position);
        }
    }

    /// Puts `entering` in the basis at `position`. The column that was there becomes the last dependent.
    fn exchange(
        &mut self,
        position: usize,
        entering: Dependent,
        follow: &mut impl FnMut(Step),
    ) -> Result<(), Stale> {
        let pivot = entering.weights[position];
        self.growth *= entering.weights.iter().fold(1.0_f64, |most, weight| most.max(weight.abs()))
            / pivot.abs();
        if self.growth > LARGEST_GROWTH {
            return Err(Stale);
        }
        follow(Step::Exchange(position, &entering.weights));
        let mut weights = vec![0.0; self.basis.len()];
        weights[position] = 1.0;
        let column = std::mem::replace(&mut self.basis[position], entering.column);
        self.dependents.push(Dependent { column, weights, is_ghost: false });
        for dependent in
            self.dependents.iter_mut().filter(|dependent| dependent.weights[position] != 0.0)
        {
            let share = dependent.weights[position] / pivot;
            for (weight, other) in dependent.weights.iter_mut().zip(&entering.weights) {
                let difference = *weight - share * other;
                if difference.abs() > NEARLY_CANCELLED * weight.abs() {
                    *weight = difference;
                } else if difference.abs() <= CANCELLED * weight.abs() {
                    *weight = 0.0;
                } else {
                    return Err(Stale);
                }
            }
            dependent.weights[position] = share;
        }
        Ok(())
    }

    /// Limits the node's sizes to those that its models can have, and returns the size of the
    /// forced model, or `None` if no size is left.
    pub fn limit_sizes(&self, node: &mut Node, problem: &Problem) -> Option<usize> {
        let logic = &problem.logic;
        let surcharge = |wanted: Choice| {
            if logic.has_surcharges {
                logic.surcharge_where(|unit| node.choices[unit] == wanted)
            } else {
                0
            }
        };
        let forced = self.forced_rank + surcharge(Choice::In);
        let mut added = self.basis.len() + surcharge(Choice::Free);
        if logic.is_capped {
            added = added.min(logic.room(&node.choices)?);
        }
        node.sizes = (node.sizes.0.max(forced), node.sizes.1.min(forced + self.uncounted + added));
        (node.sizes.0 <= node.sizes.1).then_some(forced)
    }

    /// The verdict on a node that needs no bound for one: it repeats a span, is a single model,
    /// or is too fragile.
    #[inline]
    pub fn settle(&self, node: &mut Node, context: &Context) -> Option<Verdict> {
        if let Some(column) = self.fragile {
            return Some(Verdict::Branch(Branch::Unit {
                unit: context.problem.logic.unit_of[column],
                in_first: false,
            }));
        }
        match self.skip_repeats(node, context) {
            None => Some(Verdict::Pruned),
            Some(true) => Some(Verdict::Tightened),
            Some(false) => (self.basis.is_empty() && node.is_decided()).then_some(Verdict::Leaf),
        }
    }

    /// Calls `visit` with each free unit that has clean columns, and their positions.
    #[inline]
    pub fn each_clean_unit(&self, problem: &Problem, mut visit: impl FnMut(usize, &[usize])) {
        let logic = &problem.logic;
        let mut blocks: Vec<(usize, usize)> = Vec::new();
        for (position, &column) in
            self.basis.iter().enumerate().filter(|&(position, _)| self.is_clean(position))
        {
            let unit = logic.unit_of[column];
            if logic.units[unit].columns.len() == 1 {
                visit(unit, &[position]);
            } else {
                blocks.push((unit, position));
            }
        }
        blocks.sort_unstable();
        for block in blocks.chunk_by(|a, b| a.0 == b.0) {
            visit(block[0].0, &block.iter().map(|&(_, position)| position).collect::<Vec<_>>());
        }
    }
}
