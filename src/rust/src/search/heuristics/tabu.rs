//! The units that may not be switched for a while, so that a search leaves a local minimum.

use crate::random::Random;

pub struct Tabu {
    frozen_until: Vec<usize>,
    pub step: usize,
}

impl Tabu {
    pub fn new(units: usize) -> Self {
        Self { frozen_until: vec![0; units], step: 0 }
    }

    /// Keeps `unit` as it is for `least` steps, and fewer than `spread` more.
    pub fn freeze(&mut self, unit: usize, [least, spread]: [usize; 2], random: &mut Random) {
        self.frozen_until[unit] = self.step + least + random.below(spread);
    }

    pub fn is_frozen(&self, unit: usize) -> bool {
        self.frozen_until[unit] > self.step
    }
}
