//! Random nodes with all of their models fitted, against which each bound is tested.

#[allow(dead_code)]
#[path = "../../tests/search/instance.rs"]
mod instance;

pub use instance::{constrain, stacks::LAWS, Family, Instance, COX, KNOWN_SHAPE, STACKED};

use super::{Context, Relaxation, Verdict};
use crate::fit::{Candidate, Evaluator};
use crate::model::{Choice, Node, Problem, Spec};
use crate::monitor::Monitor;
use crate::presolve::Aliases;
use crate::random::Random;

pub struct Case<'a> {
    pub node: Node,
    pub context: Context<'a>,
    pub cutoff: f64,
    pub models: Vec<Candidate>,
}

impl Case<'_> {
    /// The least `loss + slope * (size - forced)` of the models that are `wanted`.
    pub fn least(&self, slope: f64, forced: usize, wanted: impl Fn(&[bool]) -> bool) -> f64 {
        let priced =
            |model: &Candidate| model.estimate.loss + slope * (model.size as f64 - forced as f64);
        self.models
            .iter()
            .filter(|model| wanted(&model.selected))
            .map(priced)
            .fold(f64::INFINITY, f64::min)
    }

    /// Asserts that `bound` is not above `least`.
    pub fn assert_below(&self, bound: f64, least: f64) {
        let unit = self.context.problem.criterion.loss_per_unit(least);
        assert!(bound <= least + 1e-6 * unit, "{bound} is above {least} at {:?}", self.node);
    }

    /// Asserts that what is `left` of the node holds every model within the cutoff, above its
    /// bound. Returns whether anything was decided.
    pub fn assert_keeps(&self, left: Option<&Node>) -> bool {
        let criterion = &self.context.problem.criterion;
        for model in
            self.models.iter().filter(|model| criterion.score_of(model.value) <= self.cutoff)
        {
            let left = left.expect("a model within the cutoff was pruned");
            let agrees = |(&choice, &taken): (&Choice, &bool)| {
                choice == Choice::Free || (choice == Choice::In) == taken
            };
            assert!(
                left.choices.iter().zip(&model.selected).all(agrees),
                "{left:?} lacks {model:?}"
            );
            assert!(
                (left.sizes.0..=left.sizes.1).contains(&model.size),
                "{left:?} lacks {model:?}"
            );
            assert!(
                criterion.value(left.bound) <= model.value + 1e-6,
                "{left:?} is above {model:?}"
            );
        }
        left.is_none_or(|left| left.choices != self.node.choices)
    }

    /// The same for what `relaxation` leaves.
    pub fn assert_kept_by(&self, relaxation: &impl Relaxation) -> bool {
        let mut node = self.node.clone();
        let verdict = relaxation.examine(&mut node, &mut None, &self.context).unwrap();
        self.assert_keeps((!matches!(verdict, Verdict::Pruned)).then_some(&node))
    }
}

/// Calls `test` on a random node of each of `count` problems, whose statements `edit` may change.
/// It returns whether its bound did something, which must be so for a third of them.
pub fn on_random_nodes(
    (families, count): (&[Family], u64),
    is_dependent: bool,
    edit: impl Fn(&mut Spec, u64),
    test: impl Fn(&Case) -> bool,
) {
    let (monitor, mut useful) = (&Monitor::default(), 0);
    for seed in 0..count {
        println!("seed {seed}");
        let instance =
            Instance::new(seed, families[seed as usize % families.len()], 7, is_dependent);
        let mut spec = instance.spec(|size| [2.0, 4.5][seed as usize % 2] * size);
        edit(&mut spec, seed);
        let problem = &Problem::new(&spec, monitor).unwrap();
        let (mut node, mut random) = (problem.root(), Random::new(seed));
        let decided =
            |own: usize| [Choice::In, Choice::Absent].get(own).copied().unwrap_or(Choice::Free);
        // Without an intercept, the column of ones says nothing.
        if !spec.intercept && spec.stacked().is_none() {
            node.choices[0] = Choice::Absent;
        }
        node.choices[1..]
            .iter_mut()
            .filter(|own| **own == Choice::Free)
            .for_each(|own| *own = decided(random.below(7)));
        let (evaluator, free) =
            (Evaluator { problem, centre: None, monitor }, node.free_units().collect::<Vec<_>>());
        let model = |mask: u32| {
            let mut selected = node.forced();
            free.iter().enumerate().for_each(|(bit, &unit)| selected[unit] = mask >> bit & 1 == 1);
            evaluator
                .evaluate(&selected, &node.signs)
                .ok()
                .filter(|_| problem.logic.allows(&selected))
        };
        let models: Vec<Candidate> = (0..1 << free.len()).filter_map(model).collect();
        let Some(best) = models.iter().map(|model| model.value).min_by(f64::total_cmp) else {
            continue;
        };
        let cutoff = problem.criterion.score_of(best + 3.0 * random.uniform() - 0.5);
        let aliases = &Aliases::new(problem, &mut problem.root(), monitor).unwrap();
        let context =
            Context { problem, aliases, evaluator, limits: problem.criterion.loss_limits(cutoff) };
        useful += u64::from(!free.is_empty() && test(&Case { node, context, cutoff, models }));
    }
    assert!(3 * useful > count, "the bound did something in only {useful} of {count} nodes");
}
