//! Where to branch: by estimated gains, pseudo-costs and strong branching. On collinear data this
//! matters as much as the bound does.

use super::{Perspective, Quadratic};
use crate::model::{Branch, Choice, Node};
use crate::relax::{Context, Verdict};

/// Strong branching is worth its cost where the bound is this many parameters short of pruning.
const TRIAL_DISTANCE: f64 = 3.5;

/// How many units are tried at that distance. The number grows with its square.
const TRIALS: f64 = 6.0;

/// Where the quadratic is an estimate: the units that are tried, and how many parameters beyond
/// pruning their gains still count.
const ESTIMATE_TRIALS: f64 = 12.0;
const ESTIMATE_MARGIN: f64 = 4.0;

/// The most work for the trials at a node, each of which takes the cube of its size, and the sweeps
/// of ascent in a trial.
const TRIAL_WORK: f64 = 3e8;
const TRIAL_SWEEPS: usize = 2;

/// A score is the product of the gains in both children, each raised by this many parameters so
/// that neither is zero: if they are estimated, and if they are tried.
const ESTIMATED_FLOOR: f64 = 0.1;
const TRIED_FLOOR: f64 = 0.05;

/// The share of its plain cost that counts towards a unit's estimated gain from dropping it, and
/// the share that is the score of a column in a dependency.
const PLAIN_SHARE: f64 = 0.2;
const DEPENDENT_SHARE: f64 = 0.3;

/// The power of the tried gain from keeping a unit. That from dropping it counts in full.
const KEPT_POWER: f64 = 0.6;

/// A unit to branch on.
#[derive(Clone, Copy)]
struct Contender {
    score: f64,
    unit: usize,
    in_first: bool,
}

fn branch_on_best(contenders: &[Contender], node: &Node) -> Verdict {
    let best = contenders.iter().max_by(|a, b| a.score.total_cmp(&b.score));
    let branch = |best: &Contender| {
        Verdict::Branch(Branch::Unit { unit: best.unit, in_first: best.in_first })
    };
    best.map_or_else(|| Context::branch_on_first(node), branch)
}

impl Quadratic {
    /// Each free unit, with `score(cost, positions)` of what dropping it costs. A column in a
    /// dependency has no positions, and only a contrast's cost to go by.
    fn contenders(
        &self,
        context: &Context,
        slope: f64,
        score: impl Fn(f64, &[usize]) -> f64,
    ) -> Vec<Contender> {
        let (plain, span, logic) = (&self.plain, &self.span, &context.problem.logic);
        let mut contenders = Vec::with_capacity(plain.size());
        span.each_clean_unit(context.problem, |unit, positions| {
            let cost = plain.drop_cost(positions);
            contenders.push(Contender {
                score: score(cost, positions),
                unit,
                in_first: cost > slope * positions.len() as f64,
            });
        });
        let entangled = (0..plain.size())
            .filter(|&j| !span.is_clean(j))
            .map(|j| (span.basis[j], plain.drop_cost(&[j])));
        let clean = contenders.len();
        for (column, cost) in entangled.chain(span.circuits().map(|(column, _)| (column, slope))) {
            let unit = logic.unit_of[column];
            if logic.units[unit].columns.len() == 1
                || contenders[clean..].iter().all(|other| other.unit != unit)
            {
                contenders.push(Contender {
                    score: score(cost, &[]) + ESTIMATED_FLOOR * slope,
                    unit,
                    in_first: false,
                });
            }
        }
        contenders
    }

    /// Branches on the unit that costs most to drop, for want of a bound to go by.
    fn branch_on_strongest(&self, node: &Node, context: &Context, forced: usize) -> Verdict {
        let slope = self.learnt.slope.unwrap_or_else(|| context.chord(node, forced));
        branch_on_best(&self.contenders(context, slope, |cost, _| cost), node)
    }

    /// The slack left after a little ascent in the child where `unit` has `choice`. It is
    /// negative if that child is pruned, and `None` if rounding prevents a look.
    fn strong_branch(
        &self,
        node: &Node,
        context: &Context,
        unit: usize,
        choice: Choice,
    ) -> Option<f64> {
        let (mut child, mut node) = (self.clone(), node.clone());
        node.choices[unit] = choice;
        if !context.problem.logic.propagate(&mut node.choices) {
            return Some(-1.0);
        }
        child.follow(&node, context).then_some(())?;
        let forced = child.span.limit_sizes(&mut node, context.problem);
        Some(
            forced
                .and_then(|forced| child.ascend(&mut node, context, forced, TRIAL_SWEEPS))
                .unwrap_or(-1.0),
        )
    }

    /// Each free unit, scored by what `bound` would gain in both children with no further ascent,
    /// and by its pseudo-cost.
    fn estimated_gains(&self, bound: &Perspective, context: &Context) -> Vec<Contender> {
        let slope = bound.slope();
        let mut contenders = self.contenders(context, slope, |cost, positions| {
            if positions.is_empty() {
                return DEPENDENT_SHARE * cost;
            }
            let rises = bound.rises(positions);
            let unit = context.problem.logic.unit_of[self.span.basis[positions[0]]];
            (rises.dropped + self.surprise(unit) + PLAIN_SHARE * cost + ESTIMATED_FLOOR * slope)
                * (rises.kept / slope + ESTIMATED_FLOOR)
        });
        for contender in &mut contenders {
            contender.score *=
                self.learnt.pseudo_costs.get(contender.unit).map_or(1.0, |&score| f64::from(score));
        }
        contenders
    }

    fn surprise(&self, unit: usize) -> f64 {
        self.learnt.surprises.get(unit).map_or(0.0, |&own| f64::from(own))
    }

    /// Keeps the best of the `contenders` for trials: the number `wanted`, or all at first.
    fn shortlist(&mut self, contenders: &mut Vec<Contender>, wanted: f64, node: &Node) {
        contenders.sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        let wanted = if self.learnt.pseudo_costs.is_empty() { f64::INFINITY } else { wanted };
        let affordable = TRIAL_WORK / (self.plain.size() as f64).powi(3);
        contenders.truncate(wanted.min(affordable).max(1.0) as usize);
        self.learnt.pseudo_costs.resize(node.choices.len(), f32::MAX);
    }

    /// Scores a contender by strong branching, for a bound with the given `slack` and `slope`.
    /// Returns whether keeping its unit is pruned, and whether dropping it is.
    fn try_out(
        &mut self,
        contender: &mut Contender,
        (slack, slope): (f64, f64),
        node: &Node,
        context: &Context,
    ) -> [bool; 2] {
        let mut pseudo_costs = std::mem::take(&mut self.learnt.pseudo_costs);
        let [kept, dropped] = [Choice::In, Choice::Out].map(|choice| {
            self.strong_branch(node, context, contender.unit, choice).unwrap_or(slack)
        });
        let gain = |left: f64| ((slack - left) / slope).max(0.0) + TRIED_FLOOR;
        let expected = (dropped - self.surprise(contender.unit)).max(dropped.min(0.0));
        (contender.score, contender.in_first) =
            (gain(kept).powf(KEPT_POWER) * gain(expected), kept > expected);
        pseudo_costs[contender.unit] = contender.score as f32;
        self.learnt.pseudo_costs = pseudo_costs;
        [kept < 0.0, dropped < 0.0]
    }

    /// Branches an exact quadratic where its perspective bound gains most in both children. A trial
    /// that prunes one of them decides its unit instead.
    pub fn branch_by_gain(&mut self, node: &mut Node, context: &Context, forced: usize) -> Verdict {
        let Some(bound) = &self.perspective else {
            return self.branch_on_strongest(node, context, forced);
        };
        let slack = context.ceiling(node, forced, bound.slope()) - bound.value();
        let (slope, mut contenders) = (bound.slope(), self.estimated_gains(bound, context));
        let distance = slack / slope / TRIAL_DISTANCE;
        if distance > 1.0 && !bound.is_idle() {
            self.shortlist(&mut contenders, TRIALS * distance * distance, node);
            for contender in &mut contenders {
                node.choices[contender.unit] =
                    match self.try_out(contender, (slack, slope), node, context) {
                        [false, false] => continue,
                        [true, true] => return Verdict::Pruned,
                        [true, false] => Choice::Out,
                        [false, true] => Choice::In,
                    };
                return Verdict::Tightened;
            }
        }
        branch_on_best(&contenders, node)
    }

    /// The same where the quadratic and its `bound` are estimates. Trials decide nothing then, but
    /// they cost far less than a pass over the rows, so every branch has them.
    pub fn branch_by_estimate(&mut self, node: &Node, context: &Context, forced: usize) -> Verdict {
        let Some(bound) = &self.perspective else {
            return self.branch_on_strongest(node, context, forced);
        };
        let (slope, mut contenders) = (bound.slope(), self.estimated_gains(bound, context));
        let context = &context.widened(ESTIMATE_MARGIN * slope);
        let slack = context.ceiling(node, forced, slope) - bound.value();
        if slack > 0.0 && !bound.is_idle() {
            self.shortlist(&mut contenders, ESTIMATE_TRIALS, node);
            for contender in &mut contenders {
                self.try_out(contender, (slack, slope), node, context);
            }
        }
        branch_on_best(&contenders, node)
    }
}
