//! Each deviance as second-order and exponential cones.

use super::{Affine, Cone, Program};
use crate::linalg::Inequalities;
use crate::model::{Family, Likelihood};

impl Program {
    /// A new variable that is at least `exp(power)`.
    fn exponential(&mut self, power: Affine) -> Affine {
        let above = self.new_variable();
        self.require(Cone::Exponential, [power, Affine::constant(1.0), above.clone()]);
        above
    }

    /// A new variable that is at most `log(value)`.
    fn logarithm(&mut self, value: Affine) -> Affine {
        let below = self.new_variable();
        self.require(Cone::Exponential, [below.clone(), Affine::constant(1.0), value]);
        below
    }

    /// A new variable that is at least the sum of the squares of `parts`.
    fn sum_of_squares(&mut self, parts: impl Iterator<Item = Affine>) -> Affine {
        let above = self.new_variable();
        let heads = [above.clone().shifted(1.0), above.clone().shifted(-1.0)];
        self.require(Cone::SecondOrder, heads.into_iter().chain(parts.map(|part| part.times(2.0))));
        above
    }

    /// `exp(first) + exp(second) <= 1`.
    fn shares_of_one(&mut self, first: Affine, second: Affine) {
        let (first, second) = (self.exponential(first), self.exponential(second));
        self.nonnegative(Affine::constant(1.0).plus(-1.0, &first).plus(-1.0, &second));
    }

    /// Half the deviance of a row of weight 1.
    fn row_loss(&mut self, family: Family, eta: Affine, y: f64, anchor: f64) -> Affine {
        match family {
            Family::Logit => {
                let softplus = self.new_variable();
                self.shares_of_one(softplus.times(-1.0), eta.clone().plus(-1.0, &softplus));
                softplus.plus(-y, &eta).shifted(-anchor)
            }
            Family::LogBinomial if y == 1.0 => {
                self.nonnegative(eta.times(-1.0));
                eta.times(-1.0)
            }
            Family::LogBinomial => {
                let log_failure = self.new_variable();
                self.shares_of_one(eta.clone(), log_failure.clone());
                log_failure.times(y - 1.0).plus(-y, &eta).shifted(-anchor)
            }
            Family::Poisson if y == 0.0 => self.exponential(eta),
            // Centred at log y, the cone stays near (0, 1, 1) however large the count.
            Family::Poisson => {
                let gap = eta.shifted(-anchor);
                self.exponential(gap.clone()).plus(-1.0, &gap).shifted(-1.0).times(y)
            }
            Family::PoissonIdentity | Family::PoissonSqrt => {
                let power = if family == Family::PoissonSqrt { 2.0 } else { 1.0 };
                let count = if y > 0.0 { y } else { 1.0 };
                let root = eta.times(count.powf(-1.0 / power));
                let ratio = if power == 2.0 {
                    self.sum_of_squares([root.clone()].into_iter())
                } else {
                    root.clone()
                };
                if y == 0.0 {
                    self.nonnegative(root);
                    return ratio;
                }
                ratio.plus(-power, &self.logarithm(root)).shifted(-1.0).times(y)
            }
            _ => unreachable!("callers check that the family has a conic form"),
        }
    }

    /// Adds `factor` times the loss to the objective. The first variables multiply `data`, and
    /// `typical` is about the size of the loss.
    pub fn minimise_loss(
        &mut self,
        likelihood: &Likelihood,
        data: &[&[f64]],
        factor: f64,
        typical: f64,
    ) {
        let eta =
            |i: usize| Affine::dense(data.iter().map(|column| column[i]), likelihood.offset[i]);
        if likelihood.family == Family::Gaussian {
            let residuals = (0..likelihood.rows)
                .map(|i| eta(i).shifted(-likelihood.y[i]).times(typical.powf(-0.5)));
            let squares = self.sum_of_squares(residuals);
            return self.minimise(factor * typical, &squares);
        }
        for i in 0..likelihood.rows {
            let loss =
                self.row_loss(likelihood.family, eta(i), likelihood.y[i], likelihood.anchor[i]);
            self.minimise(2.0 * factor * likelihood.prior[i], &loss);
        }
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
