//! The loss once more, for `verify`: from its definition, by a segment tree over the risk sets.

use super::RiskSets;

/// The sum of weights times exponentials, as its largest exponent and its multiple of that.
#[derive(Clone, Copy)]
struct Risk(f64, f64);

impl Risk {
    const NONE: Self = Self(f64::MIN, 0.0);

    fn plus(self, other: Self) -> Self {
        let top = self.0.max(other.0);
        Self(top, self.1 * (self.0 - top).exp() + other.1 * (other.0 - top).exp())
    }
}

pub fn half_loss(sets: &RiskSets, is_efron: bool, eta: &[f64], weights: &[f64]) -> f64 {
    let (count, risk) = (sets.events.len(), |row: usize| Risk(eta[row], weights[row]));
    let mut ends: Vec<usize> = sets.spans.iter().map(|span| span.end).collect();
    sets.events.iter().flatten().for_each(|&row| ends[row] -= 1);
    // A set's survivors are in its leaf, and in that leaf's ancestors.
    let mut tree = vec![Risk::NONE; 2 * count];
    for (row, span) in sets.spans.iter().enumerate() {
        let (mut from, mut to) = (count + span.start, count + ends[row]);
        while from < to {
            for node in [(from % 2 == 1).then_some(from), (to % 2 == 1).then_some(to - 1)]
                .into_iter()
                .flatten()
            {
                tree[node] = tree[node].plus(risk(row));
            }
            (from, to) = (from.div_ceil(2), to / 2);
        }
    }
    (2..2 * count).for_each(|node| tree[node] = tree[node].plus(tree[node / 2]));
    let mut half = 0.0;
    for (tied, survivors) in sets.events.iter().zip(&tree[count..]) {
        let events = tied.iter().fold(Risk::NONE, |sum, &row| sum.plus(risk(row)));
        let (top, turns) = (events.0.max(survivors.0), if is_efron { tied.len() } else { 1 });
        let log_risk = |turn: usize| {
            let left = 1.0 - turn as f64 / turns as f64;
            (survivors.plus(Risk(events.0, left * events.1)).1 / left).ln()
        };
        let mean = (0..turns).map(log_risk).sum::<f64>() / turns as f64;
        half += tied
            .iter()
            .map(|&row| weights[row] * (top - eta[row] + mean - weights[row].ln()))
            .sum::<f64>();
    }
    half
}
