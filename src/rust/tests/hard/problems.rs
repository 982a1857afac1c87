//! Seeded problems that doubles find hard.

use crate::instance::{normal, poisson, Family, Instance};
use hglmfss::model::{Row, SignGroup, Spec};
use hglmfss::random::Random;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Each column is the last one's own part plus a little of a new one.
    Chain,
    /// One variable in other units, with noise or rounded to some digits.
    NearCopy,
    RawPolynomial,
    /// A few cells of up to 1e14.
    Extreme,
    /// One large code in several cells, which often share their rows.
    MissingCode,
    /// Two of the others, beside a full set of dummies.
    Mixed,
}

pub const KINDS: [Kind; 6] = [
    Kind::Chain,
    Kind::NearCopy,
    Kind::RawPolynomial,
    Kind::Extreme,
    Kind::MissingCode,
    Kind::Mixed,
];

/// Their number shares no factor with that of the kinds, so each meets each.
pub const FAMILIES: [Family; 19] = [
    Family::Gaussian,
    Family::Logit,
    Family::Poisson,
    Family::NegativeBinomial(2.5),
    Family::Probit,
    Family::Cloglog,
    Family::LogBinomial,
    Family::PoissonIdentity,
    Family::PoissonSqrt,
    Family::Gaussian,
    Family::Logit,
    Family::Poisson,
    Family::Logit,
    Family::GammaLog,
    Family::GammaInverse,
    Family::InverseGaussian,
    Family::EstimatedTheta,
    Family::Tweedie(1.2),
    Family::Tweedie(1.7),
];

/// `side * coefficient <= limit`.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub column: usize,
    pub side: f64,
    pub limit: f64,
}

pub struct Hard {
    pub data: Instance,
    pub penalty: f64,
    pub bounds: Vec<Bound>,
    /// Pairs of columns whose coefficients have this relative sign.
    pub coherent: Vec<(usize, usize, f64)>,
}

fn power(random: &mut Random, from: f64, to: f64) -> f64 {
    10.0_f64.powf(from + (to - from) * random.uniform())
}

fn sign(random: &mut Random) -> f64 {
    [-1.0, 1.0][random.below(2)]
}

/// Spoils some of `x`, which starts as the latent columns that the response depends on.
fn spoil(kind: Kind, x: &mut [Vec<f64>], random: &mut Random) {
    let (count, rows, latent) = (x.len(), x[0].len(), x.to_vec());
    let first = random.below(count - 4);
    match kind {
        Kind::Chain => {
            let links = 1 + random.below(4);
            let digits = [12.0, 12.0 / links as f64][random.below(2)];
            let share = power(random, -2.0, -digits);
            for j in first + 1..=first + links {
                x[j] = (0..rows).map(|i| latent[j - 1][i] + share * latent[j][i]).collect();
            }
        }
        Kind::NearCopy => {
            for j in first + 1..first + 2 + random.below(2) {
                let (unit, share) =
                    (sign(random) * power(random, -3.0, 3.0), power(random, -2.0, -12.0));
                let is_rounded = random.below(2) == 0;
                let copy = |i: usize| match is_rounded {
                    true => unit * share * (latent[first][i] / share).round(),
                    false => unit * (latent[first][i] + share * latent[j][i]),
                };
                x[j] = (0..rows).map(copy).collect();
            }
        }
        Kind::RawPolynomial => {
            let origin = power(random, 0.0, 3.3);
            for (degree, column) in (1..4 + random.below(5) as i32).zip(&mut x[first..]) {
                *column = latent[first].iter().map(|t| (origin + t).powi(degree)).collect();
            }
        }
        Kind::Extreme => {
            for _ in 0..1 + random.below(4) {
                x[random.below(count)][random.below(rows)] =
                    sign(random) * power(random, 3.0, 14.0);
            }
        }
        Kind::MissingCode => {
            let code = sign(random) * (power(random, 3.0, 14.0).round() - 1.0);
            let pool = [2, 4, rows][random.below(3)];
            for _ in 0..2 + random.below(8) {
                x[random.below(count)][random.below(pool)] = code;
            }
        }
        Kind::Mixed => {
            let levels: Vec<usize> =
                (0..rows).map(|_| (random.uniform().powi(2) * 3.0) as usize).collect();
            for (level, column) in x[count - 3..].iter_mut().enumerate() {
                *column = levels.iter().map(|&own| f64::from(own == level)).collect();
            }
            spoil(KINDS[random.below(3)], &mut x[..count - 3], random);
            spoil(KINDS[3 + random.below(2)], x, random);
        }
    }
}

fn draw(family: Family, eta: f64, random: &mut Random) -> f64 {
    match family {
        Family::PoissonIdentity | Family::PoissonSqrt => poisson((3.0 + eta).max(0.0), random),
        Family::LogBinomial => f64::from(random.uniform() < (0.5 * eta - 1.2).exp()),
        _ => family.draw(eta, random),
    }
}

impl Hard {
    pub fn new(seed: u64, kind: Kind, family: Family, covariates: RangeInclusive<usize>) -> Self {
        let random = &mut Random::new(seed ^ (kind as u64) << 32);
        let count = *covariates.start() + random.below(covariates.count());
        let rows = 40 + random.below(60);
        let mut x: Vec<Vec<f64>> =
            (0..count).map(|_| (0..rows).map(|_| normal(random)).collect()).collect();
        let strength = [0.3, 0.6, 1.0][random.below(3)];
        let effects: Vec<f64> = (0..count)
            .map(|_| strength * normal(random) * f64::from(random.below(3) > 0))
            .collect();
        let eta =
            |i: usize| x.iter().zip(&effects).map(|(column, effect)| column[i] * effect).sum();
        let y: Vec<f64> = (0..rows).map(|i| draw(family, eta(i), random)).collect();
        spoil(kind, &mut x, random);
        x.insert(0, vec![1.0; rows]);
        let (weights, offset) = (vec![1.0; rows], vec![0.0; rows]);
        let data = Instance {
            x: x.concat(),
            y,
            weights,
            offset,
            family,
            columns: count + 1,
            times: None,
            stack: Default::default(),
        };
        let (mut bounds, mut coherent) = (Vec::new(), Vec::new());
        match random.below(6) {
            0 => bounds.extend((1..=count).map(|column| Bound {
                column,
                side: sign(random),
                limit: 0.0,
            })),
            1 => {
                let first = random.below(count - 2);
                let bound = |column| Bound {
                    column,
                    side: sign(random),
                    limit: [0.0, 0.4, -0.1, 50.0][random.below(4)],
                };
                bounds.extend((first + 1..first + 4).map(bound));
            }
            2 => {
                for j in 1..count - 3 {
                    if random.below(2) == 0 {
                        coherent.push((j, j + 1, sign(random)));
                    }
                }
            }
            _ => {}
        }
        Self { data, penalty: [2.0, 4.2, 0.5][random.below(3)], bounds, coherent }
    }

    pub fn spec(&self) -> Spec<'_> {
        let row =
            |bound: &Bound| Row { terms: vec![(bound.column, bound.side)], limit: bound.limit };
        let group = |&(a, b, sign): &(usize, usize, f64)| SignGroup {
            members: vec![(a, 1.0), (b, sign)],
            margin: 0.0,
        };
        Spec {
            coefficient_rows: self.bounds.iter().map(row).collect(),
            sign_groups: self.coherent.iter().map(group).collect(),
            ..self.data.spec(|size| self.penalty * size)
        }
    }

    pub fn allows(&self, beta: &[f64]) -> bool {
        self.bounds
            .iter()
            .all(|bound| bound.side * beta[bound.column] <= bound.limit + 1e-12 * bound.limit.abs())
            && self.coherent.iter().all(|&(a, b, sign)| beta[a] * beta[b] * sign >= 0.0)
    }
}
