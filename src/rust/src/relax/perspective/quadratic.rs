//! A node's loss as a quadratic in its free coefficients: exact for least squares, and an estimate
//! for other families.

use super::{coordinates::price_coordinates, Perspective, Tableau};
use crate::model::{Choice, Node};
use crate::relax::{span::Span, Context, Verdict};
use crate::tolerance::NEARLY_DEPENDENT;

/// The least price of a parameter to start from, in units.
const LEAST_SLOPE: f64 = 1e-3;

/// The sweeps of ascent at a node.
const SWEEPS: usize = 3;

/// What steers the search below a node, and outlasts its quadratic.
#[derive(Clone, Default)]
pub struct Learnt {
    /// The price of a parameter that last suited the bound.
    pub slope: Option<f64>,
    /// For each unit, its score when strong branching last tried it. Empty before any trial.
    pub pseudo_costs: Vec<f32>,
    /// For each unit, about how much an estimated quadratic understates the cost of dropping it.
    pub surprises: Vec<f32>,
}

#[derive(Clone)]
pub struct Quadratic {
    pub span: Span,
    pub plain: Tableau,
    pub perspective: Option<Perspective>,
    pub learnt: Learnt,
}

impl Quadratic {
    pub fn new(span: Span, plain: Tableau, learnt: Learnt) -> Self {
        Self { span, plain, perspective: None, learnt }
    }

    pub fn bytes(&self) -> usize {
        self.span.bytes() + 2 * self.plain.bytes()
    }

    /// Follows the decisions in `node`. False if it must be built again.
    pub fn follow(&mut self, node: &Node, context: &Context) -> bool {
        let Self { span, plain, perspective, .. } = self;
        let entangled = span.entangled_columns();
        let followed = span.update(node, context, |step| {
            plain.apply(step);
            if let Some(perspective) = perspective {
                perspective.apply(step);
            }
        });
        if followed.is_err() || entangled == 0 {
            return followed.is_ok();
        }
        if span.entangled_columns() != entangled {
            // The contrasts that it charges are those of the old dependencies.
            *perspective = None;
        }
        (0..plain.size()).all(|j| plain.diagonal(j) < NEARLY_DEPENDENT.powi(-2))
    }

    /// A price for a parameter to start from: the criterion's, or under a limit on the size, about
    /// what the last parameter that fits is worth.
    fn starting_slope(&self, node: &Node, context: &Context, forced: usize) -> f64 {
        let (plain, problem) = (&self.plain, context.problem);
        let (mut slope, room) = (context.chord(node, forced), node.sizes.1 - forced);
        if problem.logic.is_capped && room < plain.size() {
            let mut costs: Vec<f64> = (0..plain.size()).map(|j| plain.drop_cost(&[j])).collect();
            slope =
                slope.max(self.learnt.slope.unwrap_or_else(|| {
                    *costs.select_nth_unstable_by(room, |a, b| b.total_cmp(a)).1
                }));
        }
        slope.max(LEAST_SLOPE * problem.criterion.loss_per_unit(plain.value))
    }

    /// Starts the perspective bound afresh, telling `follow` how its coordinates are mixed.
    pub fn start_perspective(
        &self,
        node: &Node,
        context: &Context,
        forced: usize,
        follow: impl FnMut(usize, usize, f64),
    ) -> Perspective {
        let (mut tableau, slope) = (self.plain.clone(), self.starting_slope(node, context, forced));
        let shares = price_coordinates(&mut tableau, &self.span, context.problem, slope, follow);
        Perspective::new(tableau, shares, slope)
    }

    /// Improves the perspective bound by up to `sweeps` passes, or by more if it is new. Returns
    /// how far it is from pruning the node, or `None` if it does.
    pub fn ascend(
        &mut self,
        node: &mut Node,
        context: &Context,
        forced: usize,
        sweeps: usize,
    ) -> Option<f64> {
        let mut perspective = self
            .perspective
            .take()
            .unwrap_or_else(|| self.start_perspective(node, context, forced, |_, _, _| {}));
        let slack = perspective.ascend(node, context, forced, sweeps);
        self.learnt.slope = Some(perspective.slope());
        self.perspective = Some(perspective);
        slack
    }

    /// Forces in each unit without which the loss is too large, and out each one that is too wide.
    pub fn fix_by_loss(&self, node: &mut Node, context: &Context, forced: usize) -> bool {
        let slack = context.ceiling(node, forced, 0.0) - self.plain.value;
        let mut changed = false;
        self.span.each_clean_unit(context.problem, |unit, positions| {
            if self.plain.drop_cost(positions) > slack {
                node.choices[unit] = Choice::In;
                changed = true;
            } else if forced + positions.len() > node.sizes.1 {
                node.choices[unit] = Choice::Out;
                changed = true;
            }
        });
        changed
    }

    /// Prunes a node whose loss this is exactly, or decides units in it, if it can.
    pub fn tighten(
        &mut self,
        node: &mut Node,
        context: &Context,
        forced: usize,
    ) -> Option<Verdict> {
        if self.fix_by_loss(node, context, forced) {
            return Some(Verdict::Tightened);
        }
        if !context.limits[node.sizes.0].is_finite() {
            return None;
        }
        let Some(slack) = self.ascend(node, context, forced, SWEEPS) else {
            return Some(Verdict::Pruned);
        };
        self.perspective.as_ref()?.fix_by_reduced_costs(slack, &self.span, node, context)
    }
}
