//! A node's bound at every point of the line at once.
//!
//! If a diagonal `d` is above the covariance of the free coefficients `b(t)`, leaving any of them out
//! costs at least the sum of their `b(t)² / d`. So at any price for a parameter,
//!
//! ```text
//! loss + price (size - forced)  >=  the largest model's loss + sum of min(price, b(t)² / d).
//! ```
//!
//! It is tested from R, where the sets that it gives are compared with enumeration.

use super::intervals::{Interval, Intervals, Parabola};
use super::largest::Largest;
use crate::model::{Choice, Logic};
use crate::tolerance::{NEARLY_CANCELLED, PRUNING_MARGIN};

/// The sizes that a node's models can have.
pub struct Sizes<'a> {
    /// For each, from the least, the loss below which it wins.
    limits: &'a [f64],
}

impl<'a> Sizes<'a> {
    /// `None` if none can win.
    pub fn new(
        largest: &Largest,
        choices: &[Choice],
        logic: &Logic,
        limits: &'a [f64],
    ) -> Option<Self> {
        let unpriced: usize = largest.unpriced.iter().map(|&unit| logic.units[unit].width).sum();
        let added = logic.room(choices)?.min(largest.columns.len() + unpriced);
        let limits = &limits[largest.forced..=largest.forced + added];
        limits.iter().rposition(|&limit| limit >= 0.0).map(|last| Self { limits: &limits[..=last] })
    }
}

/// A diagonal that is above `covariance`, by Gershgorin's theorem on the correlations.
fn diagonal_above(covariance: &[Vec<f64>]) -> Vec<f64> {
    let scales: Vec<f64> =
        covariance.iter().enumerate().map(|(at, own)| 1.0 / own[at].sqrt()).collect();
    let raised = |(own, scale): (&Vec<f64>, &f64)| {
        own.iter().zip(&scales).map(|(entry, other)| entry.abs() * other).sum::<f64>() / scale
    };
    covariance.iter().zip(&scales).map(raised).collect()
}

/// A free unit: at least what it costs to leave out, and its price.
struct Term {
    unit: usize,
    width: usize,
    cost: Parabola,
    price: f64,
    /// Where the cost is below the price.
    cheap: Option<Interval>,
}

pub struct Bound {
    /// The largest model's loss, less the most that the left side can be in a model that wins.
    base: Parabola,
    terms: Vec<Term>,
}

impl Bound {
    /// The price is chosen for the point `near`. A unit of the criterion is worth the loss `unit`.
    pub fn new(
        largest: &Largest,
        logic: &Logic,
        Sizes { limits }: Sizes,
        near: f64,
        unit: f64,
    ) -> Self {
        let diagonal = diagonal_above(&largest.covariance);
        let (mut terms, mut size): (Vec<Term>, f64) = (Vec::new(), largest.loss.value);
        for (at, &column) in largest.columns.iter().enumerate() {
            let cost = Parabola::square(largest.coefficients[at], 1.0 / diagonal[at]);
            size += cost.value;
            match terms.last_mut().filter(|last| last.unit == logic.unit_of[column]) {
                Some(last) => (last.width, last.cost) = (last.width + 1, last.cost.plus(cost)),
                None => terms.push(Term {
                    unit: logic.unit_of[column],
                    width: 1,
                    cost,
                    price: 0.0,
                    cheap: None,
                }),
            }
        }
        let room = limits.len() - 1;
        let chord = (limits[0].max(0.0) - limits[room]) / room.max(1) as f64;
        // Where not all can be in, the best that is left out sets a price too.
        let mut costs: Vec<f64> =
            terms.iter().map(|term| -term.cost.at(near) / term.width as f64).collect();
        let scarcity = if room < costs.len() {
            -*costs.select_nth_unstable_by(room, f64::total_cmp).1
        } else {
            0.0
        };
        let price = chord.max(scarcity).max(0.0);
        for term in &mut terms {
            term.price = price * term.width as f64;
            term.cheap = term.cost.plus(Parabola::constant(-term.price)).below_zero();
        }
        let tilted = limits.iter().enumerate().map(|(added, limit)| limit + price * added as f64);
        let ceiling = tilted.fold(f64::NEG_INFINITY, f64::max);
        let error = PRUNING_MARGIN * unit + NEARLY_CANCELLED * (size + ceiling);
        Self { base: largest.loss.plus(Parabola::constant(-ceiling - error)), terms }
    }

    /// The part of `within` where a model may win, the point where it may do so by most, and by
    /// how much. `None` if there is no such part.
    pub fn wins_within(&self, within: &Intervals) -> Option<(Intervals, f64, f64)> {
        let (mut left, mut lowest, mut slack) = (Intervals::default(), 0.0, 0.0);
        let ends = self.terms.iter().filter_map(|term| term.cheap).flat_map(|own| [own.0, own.1]);
        let plain = self.base.below_zero()?;
        for &(from, to) in &within.shared_with(&Intervals(vec![plain])).0 {
            let mut corners: Vec<f64> =
                ends.clone().filter(|&end| from < end && end < to).chain([from, to]).collect();
            corners.sort_unstable_by(f64::total_cmp);
            for piece in corners.windows(2) {
                let least = |term: &Term| match term.cheap {
                    Some(cheap) if cheap.0 <= piece[0] && piece[1] <= cheap.1 => term.cost,
                    _ => Parabola::constant(term.price),
                };
                let total = self.terms.iter().map(least).fold(self.base, Parabola::plus);
                let wins = total.below_zero().map(|own| (own.0.max(piece[0]), own.1.min(piece[1])));
                let Some(wins) = wins.filter(|own| own.0 < own.1) else { continue };
                left.push(wins);
                let vertex = total.vertex_in(wins);
                if -total.at(vertex) >= slack {
                    (lowest, slack) = (vertex, -total.at(vertex));
                }
            }
        }
        (!left.0.is_empty()).then_some((left, lowest, slack))
    }

    /// Decides each unit whose dearer choice takes more than the `slack` all through `within`.
    /// Returns whether there was one.
    pub fn decide(&self, choices: &mut [Choice], within: &Intervals, slack: f64) -> bool {
        let (hull, mut has_decided) = ((within.0[0].0, within.0[within.0.len() - 1].1), false);
        for Term { unit, cost, price, .. } in &self.terms {
            if within.0.iter().all(|&own| cost.at(cost.vertex_in(own)) - price > slack) {
                (choices[*unit], has_decided) = (Choice::In, true);
            } else if price - cost.at(hull.0).max(cost.at(hull.1)) > slack {
                (choices[*unit], has_decided) = (Choice::Absent, true);
            }
        }
        has_decided
    }

    /// The unit that costs most to leave out at a point.
    pub fn dearest_unit(&self, at: f64) -> Option<usize> {
        self.terms
            .iter()
            .max_by(|a, b| a.cost.at(at).total_cmp(&b.cost.at(at)))
            .map(|term| term.unit)
    }
}
