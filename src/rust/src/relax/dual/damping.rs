//! Lighter weights for the rows that have little room.
//!
//! Any weights give a valid lift. Under a lighter one a row takes less of each gradient, so rows
//! that are nearly certain, or far out, no longer limit the multipliers of all. A node starts from
//! its parent's.

use std::sync::Arc;

/// No weight is changed while every row asks for less than this share of its room.
const HARMLESS_RATIO: f64 = 0.8;

/// A row that would ask for many times its room is meant to use this share of it.
const TARGET_RATIO: f64 = 0.95;

/// What each row's weight is divided by. It is empty if that is 1.
#[derive(Clone, Default)]
pub struct Damping(Arc<[f64]>);

impl Damping {
    /// The lighter weights, unless they are the same.
    pub fn applied_to(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let lighter = weights.iter().zip(self.0.iter()).map(|(weight, divisor)| weight / divisor);
        (!self.0.is_empty()).then(|| lighter.collect())
    }

    /// Learns from the share of its room that each row asked for, under the present weights.
    pub fn adapt(&mut self, ratios: &[f64]) {
        let mut own = ratios.to_vec();
        own.iter_mut().zip(self.0.iter()).for_each(|(ratio, divisor)| *ratio *= divisor);
        let divisor = |ratio: f64| (1.0 + (ratio / TARGET_RATIO).powi(4)).sqrt().sqrt();
        self.0 = match own.iter().all(|&ratio| ratio <= HARMLESS_RATIO) {
            true => Arc::default(),
            false => own.into_iter().map(divisor).collect(),
        };
    }
}
