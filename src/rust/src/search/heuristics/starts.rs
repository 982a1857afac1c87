//! The models from which a climb starts.

use crate::model::Choice;
use crate::monitor::Stopped;
use crate::random::Random;
use crate::search::Solver;

/// A start has at most this many columns for each row, since a larger one fits anything.
const MOST_COLUMNS_PER_ROW: f64 = 0.75;

/// A kick drops at most this share of a model's units, and at least one.
const HARDEST_KICK: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Smallest,
    Largest,
    /// Any units, whatever is known.
    Anywhere,
    /// The best model.
    Best,
    /// That, with some units barred at first.
    Kicked,
    /// That, with many more units.
    Widened,
}

impl Side {
    /// Whether it owes nothing to the best model, so that ending there confirms it.
    pub fn is_independent(self) -> bool {
        matches!(self, Self::Smallest | Self::Largest | Self::Anywhere)
    }

    /// A model on this side of `best` that keeps the logical constraints, if one is easily found.
    pub fn model(
        self,
        solver: Solver,
        best: &[bool],
        random: &mut Random,
    ) -> Result<Option<Vec<bool>>, Stopped> {
        let mut free: Vec<usize> = solver.known.root.free_units().collect();
        random.shuffle(&mut free);
        let (own, others): (Vec<usize>, Vec<usize>) = free.iter().partition(|&&unit| best[unit]);
        let share = random.uniform();
        let part = |units: &[usize], share: f64| (units.len() as f64 * share).ceil() as usize;
        let (barred, wanted) = match self {
            Self::Smallest => (&[][..], Vec::new()),
            Self::Largest => (&[][..], free),
            Self::Anywhere => (&[][..], free[..part(&free, share)].to_vec()),
            Self::Best => (&[][..], own),
            Self::Kicked => (&own[..part(&own, share * HARDEST_KICK)], own.clone()),
            Self::Widened => {
                (&[][..], [&own[..], &others[..part(&others, share * share)]].concat())
            }
        };
        let wishes = barred.iter().map(|&unit| (unit, false));
        let wishes = wishes.chain(wanted.into_iter().map(|unit| (unit, true)));
        granted(solver, wishes.chain((0..best.len()).map(|unit| (unit, false))))
    }
}

/// Grants each wish for a unit to be in or out that those before it allow.
fn granted(
    solver: Solver,
    wishes: impl Iterator<Item = (usize, bool)>,
) -> Result<Option<Vec<bool>>, Stopped> {
    let (problem, root) = (solver.problem, &solver.known.root);
    let (logic, mut choices) = (&problem.logic, root.choices.clone());
    let most = ((problem.spec.y.len() as f64 * MOST_COLUMNS_PER_ROW) as usize).min(root.sizes.1);
    let size = |choices: &[Choice]| {
        logic.unit_of.iter().filter(|&&unit| choices[unit] == Choice::In).count()
    };
    for (unit, is_wanted) in wishes {
        if choices[unit] != Choice::Free {
            continue;
        }
        solver.monitor.check()?;
        let attempt = |taken: bool| {
            let mut trial = choices.clone();
            trial[unit] = if taken { Choice::In } else { Choice::Absent };
            (logic.propagate(&mut trial) && (!taken || size(&trial) <= most)).then_some(trial)
        };
        let Some(next) = attempt(is_wanted).or_else(|| attempt(!is_wanted)) else {
            return Ok(None);
        };
        choices = next;
    }
    Ok(Some(choices.iter().map(|&choice| choice == Choice::In).collect()))
}
