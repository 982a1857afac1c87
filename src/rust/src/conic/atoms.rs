//! The convex functions that deviances are made of, each as a new variable in a cone.

use super::{Affine, Cone, Program};
use crate::linalg::Inequalities;

impl Program {
    /// At least `exp(power)`.
    pub fn exponential(&mut self, power: Affine) -> Affine {
        let above = self.new_variable();
        self.require(Cone::Exponential, [power, Affine::constant(1.0), above.clone()]);
        above
    }

    /// At least `exp(gap) - 1 - gap`. Its cone stays near (0, 1, 1), however large the response.
    pub fn centred_exponential(&mut self, gap: Affine) -> Affine {
        self.exponential(gap.clone()).plus(-1.0, &gap).shifted(-1.0)
    }

    /// At most `log(value)`.
    pub fn logarithm(&mut self, value: Affine) -> Affine {
        let below = self.new_variable();
        self.require(Cone::Exponential, [below.clone(), Affine::constant(1.0), value]);
        below
    }

    /// At least the sum of the squares of `parts`.
    pub fn sum_of_squares(&mut self, parts: impl Iterator<Item = Affine>) -> Affine {
        let above = self.new_variable();
        self.require_squares_within(parts, above.clone());
        above
    }

    /// At most `sqrt(value)`.
    pub fn square_root(&mut self, value: Affine) -> Affine {
        let below = self.new_variable();
        self.require_squares_within([below.clone()].into_iter(), value);
        below
    }

    fn require_squares_within(&mut self, parts: impl Iterator<Item = Affine>, limit: Affine) {
        let heads = [limit.clone().shifted(1.0), limit.shifted(-1.0)];
        self.require(Cone::SecondOrder, heads.into_iter().chain(parts.map(|part| part.times(2.0))));
    }

    /// Requires `exp(first) + exp(second) <= 1`.
    pub fn shares_of_one(&mut self, first: Affine, second: Affine) {
        let (first, second) = (self.exponential(first), self.exponential(second));
        self.nonnegative(Affine::constant(1.0).plus(-1.0, &first).plus(-1.0, &second));
    }

    /// Adds `rows`, which are over the first variables.
    pub fn require_rows(&mut self, rows: &Inequalities) {
        let slacks = rows
            .normals
            .iter()
            .zip(&rows.limits)
            .map(|(normal, &limit)| Affine::dense(normal.iter().map(|x| -x), limit));
        self.require(Cone::Nonnegative, slacks);
    }
}
