//! Losses that need a fit: many small sets of free units at once. For any groups of units,
//!
//! ```text
//! loss of a set that is drawn from the groups  >=  loss of their union.
//! ```
//!
//! Where the union's loss is within the limit, one group is halved. Most sets are far from the best,
//! so most fits rule out hundreds of them.

use super::forecast::Forecast;
use super::groups::{nested, Draw, Group, Part};
use super::room::Room;
use super::trial::{Fitter, Trial};
use super::Finding;
use crate::model::{Choice, Node};
use crate::monitor::Stopped;
use crate::relax::Context;

/// A unit is taken to gain this many units of the criterion more than its score test says, as it
/// may gain more beside others.
const LEAST_GAIN: f64 = 1.0;

/// A union with more free columns than this for each unit drawn is halved without a fit.
const WIDEST_DRAW: usize = 24;

/// The fits that a node may take, times its rows and the rows that a fit's overhead is worth.
/// A node that needs more is split.
const WORK_PER_NODE: f64 = 6e6;
const OVERHEAD_ROWS: f64 = 200.0;

/// How many fits come before a judgement of how many more are needed.
const SAMPLE_FITS: f64 = 32.0;

/// A screen is given up once this share of the units is in sets that survive.
const CROWDED: f64 = 0.5;

/// Smaller sets are ruled out with the largest, if their limit is higher by no more than this share
/// of what each unit must gain.
const SLIGHT_PENALTY: f64 = 0.03;

/// Why a screen ends before it has covered every set.
enum Unfinished {
    Crowded,
    TooLong,
    Stopped(Stopped),
}

impl From<Stopped> for Unfinished {
    fn from(reason: Stopped) -> Self {
        Self::Stopped(reason)
    }
}

struct Unions<'a> {
    node: &'a Node,
    room: &'a Room<'a>,
    context: &'a Context<'a>,
    fitter: Fitter<'a>,
    groups: &'a [Group],
    /// That of the sets that are being covered.
    limit: f64,
    /// For each unit, whether it is in a set that has survived.
    is_kept: Vec<bool>,
    fits: f64,
    /// About what share of the sets has been covered.
    progress: f64,
}

/// Leaves out the units that are in no set that survives.
pub fn screen(node: &mut Node, room: &Room, context: &Context) -> Result<Finding, Stopped> {
    let problem = context.problem;
    let Some(fitter) = Fitter::new(&room.basis, problem.likelihood(node.knot), context)? else {
        return Ok(Finding::Unknown);
    };
    let groups = nested(single_units(node, room, &fitter, context)?);
    let Some(all) = groups.last() else { return Ok(Finding::Unknown) };
    let most = room.columns().min(all.units.len());
    let is_plain = |&unit: &usize| {
        let own = &problem.logic.units[unit];
        own.width == 1 && own.surcharge == 0
    };
    // Without rules, any smaller set is part of one of the largest.
    let is_one_round = problem.logic.rows.is_empty()
        && all.units.iter().all(is_plain)
        && most as f64 * (room.limit(1) - room.limit(most))
            <= SLIGHT_PENALTY * (fitter.forced.loss - room.limit(1));
    let least = if is_one_round { most.max(1) } else { 1 };
    let limit = room.limit(1);
    let (is_kept, fits, progress) = (vec![false; node.choices.len()], 0.0, 0.0);
    let mut unions =
        Unions { node, room, context, fitter, groups: &groups, limit, is_kept, fits, progress };
    let covered = (least..=most).rev().try_for_each(|count| {
        unions.limit = if is_one_round { limit } else { room.limit(count) };
        let draw = Draw(vec![(groups.len() - 1, count)]);
        unions.cover(Part { draw, is_narrower: true, chance: 1.0 }, None)
    });
    let Unions { fitter, is_kept, .. } = unions;
    let strongest = groups.iter().map(|group| group.units[0]).find(|&unit| is_kept[unit]);
    Ok(match (covered, strongest) {
        (Err(Unfinished::Stopped(reason)), _) => return Err(reason),
        (Err(Unfinished::Crowded), Some(unit)) => Finding::Survivor(unit),
        (Err(_), _) => Finding::TooLong(groups[0].units[0]),
        (Ok(()), None) if fitter.forced.bound > room.limit(0) => Finding::Nothing,
        (Ok(()), _) => {
            let gone = all.units.iter().filter(|&&unit| !is_kept[unit]);
            gone.for_each(|&unit| node.choices[unit] = Choice::Absent);
            Finding::Fewer
        }
    })
}

/// A group for each free unit that surely adds to the span of the forced columns. A model with such
/// a unit has the span of a set with that unit, in which each adds a parameter.
fn single_units(
    node: &Node,
    room: &Room,
    fitter: &Fitter,
    context: &Context,
) -> Result<Vec<Group>, Stopped> {
    let (design, logic) = (&context.problem.design, &context.problem.logic);
    let free = logic.columns_where(|unit| node.choices[unit] == Choice::Free);
    let mut gains = vec![0.0; logic.units.len()];
    for (&j, gain) in free.iter().zip(fitter.gains(&room.basis, &free)?) {
        gains[logic.unit_of[j]] += gain;
    }
    let mut adds = vec![design.is_regular(); logic.units.len()];
    if !design.is_regular() {
        let qr = design.factorise(&room.basis, &free, context.evaluator.monitor)?;
        for (index, &j) in free.iter().enumerate() {
            adds[logic.unit_of[j]] |=
                qr.residual(room.basis.len() + index).sqrt() > design.tolerances[j];
        }
    }
    let least = LEAST_GAIN * context.problem.criterion.loss_per_unit(fitter.forced.loss);
    let group = |unit: usize| {
        let columns = logic.units[unit].columns.clone();
        Group { units: vec![unit], columns, gain: gains[unit] + least, halves: None }
    };
    Ok(node.free_units().filter(|&unit| adds[unit]).map(group).collect())
}

impl Unions<'_> {
    /// Rules out the sets of a draw, or keeps their units.
    fn cover(&mut self, part: Part, mut forecast: Option<Forecast>) -> Result<(), Unfinished> {
        let Part { draw, is_narrower, chance } = part;
        let is_one_set = draw.groups(self.groups).all(|group| group.halves.is_none());
        let mut units = draw.groups(self.groups).flat_map(|group| &group.units);
        let is_closed = units.all(|&unit| self.is_kept[unit])
            || (is_narrower || is_one_set) && self.is_above(&draw, is_one_set, &mut forecast)?;
        let parts = if is_closed { Vec::new() } else { self.split(&draw, forecast.as_ref()) };
        if parts.is_empty() {
            self.progress += chance;
            if is_one_set && !is_closed {
                self.keep(&draw)?;
            }
            return self.check_length();
        }
        let total: f64 = parts.iter().map(|part| part.chance).sum();
        parts.into_iter().try_for_each(|part| {
            self.cover(Part { chance: chance * part.chance / total, ..part }, forecast.clone())
        })
    }

    fn keep(&mut self, set: &Draw) -> Result<(), Unfinished> {
        set.groups(self.groups).for_each(|group| self.is_kept[group.units[0]] = true);
        let kept = self.is_kept.iter().filter(|&&is_kept| is_kept).count();
        let is_crowded = kept as f64 > CROWDED * self.groups.len().div_ceil(2) as f64;
        (!is_crowded).then_some(()).ok_or(Unfinished::Crowded)
    }

    fn check_length(&self) -> Result<(), Unfinished> {
        let rows = self.context.problem.spec.y.len() as f64;
        let allowed = (WORK_PER_NODE / (rows + OVERHEAD_ROWS)).max(2.0 * SAMPLE_FITS);
        let is_long =
            self.fits >= SAMPLE_FITS && self.fits * (1.0 - self.progress) > allowed * self.progress;
        (!is_long || self.room.columns() == 1).then_some(()).ok_or(Unfinished::TooLong)
    }

    /// Whether the draw's union is proven to be above the limit. If not, `forecast` becomes its own.
    fn is_above(
        &mut self,
        draw: &Draw,
        is_one_set: bool,
        forecast: &mut Option<Forecast>,
    ) -> Result<bool, Stopped> {
        self.context.evaluator.monitor.check()?;
        let (limit, mut columns) = (self.limit, self.room.basis.clone());
        draw.groups(self.groups).for_each(|group| columns.extend(&group.columns));
        if let Some(forecast) = forecast {
            forecast.keep(&columns);
        }
        let widest = (WIDEST_DRAW * draw.count()).min(self.context.problem.spec.y.len() / 2);
        let is_hopeless = columns.len() > self.room.basis.len() + widest
            || forecast.as_ref().is_some_and(|own| own.is_well_within(limit));
        if is_hopeless && !is_one_set {
            return Ok(false);
        }
        self.fits += 1.0;
        Ok(match self.fitter.compare(columns, forecast.as_ref(), limit, is_one_set)? {
            Trial::Above => true,
            Trial::Within(own) => {
                *forecast = own;
                false
            }
        })
    }

    /// Halves the group that matters most, and returns the parts that can hold a model. A typical
    /// one comes first, so that the first fits show how many are needed.
    fn split(&self, draw: &Draw, forecast: Option<&Forecast>) -> Vec<Part> {
        let forecast = forecast.filter(|_| draw.count() == draw.0.len());
        let worth = |(at, &(group, count)): (usize, &(usize, usize))| {
            let halves = self.groups[group].halves?;
            let cost =
                |own: &Forecast| halves.map(|half| own.drop_cost(&self.groups[half].columns));
            let by_gain = self.groups[group].gain / count as f64;
            Some((forecast.map_or(by_gain, |own| cost(own).iter().sum()), at, halves))
        };
        let best = draw.0.iter().enumerate().filter_map(worth).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, at, halves)) = best else { return Vec::new() };
        let is_admitted =
            |part: &Part| self.room.admits(self.node, part.draw.certain_units(self.groups));
        let mut parts: Vec<Part> =
            draw.split(at, halves, self.groups).filter(is_admitted).collect();
        if (at + halves[0]) % 2 == 1 {
            parts.reverse();
        }
        parts.sort_by(|a, b| b.chance.total_cmp(&a.chance));
        parts
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_screen_keeps;
    use crate::relax::testing::KNOWN_SHAPE;

    #[test]
    fn no_model_within_the_cutoff_is_lost() {
        assert_screen_keeps(&KNOWN_SHAPE[1..], 260);
    }
}
