//! Seeded random problems, with the defects that real designs have.

#[path = "stacks.rs"]
pub mod stacks;

use hglmfss::family::{for_classes, for_intervals, for_times, Ends, Stack};
use hglmfss::model::{CriterionSpec, ModelMatrix, Row, SignGroup, Spec, Tie};
use hglmfss::random::Random;
use std::sync::{Arc, OnceLock};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Gaussian,
    Logit,
    Poisson,
    LogBinomial,
    PoissonIdentity,
    PoissonSqrt,
    NegativeBinomial(f64),
    Probit,
    Cloglog,
    GammaLog,
    GammaInverse,
    InverseGaussian,
    Tweedie(f64),
    EstimatedTheta,
    Efron,
    Breslow,
    Exact,
    /// By their place among the [`stacks::LAWS`].
    Ordinal(usize),
    Survival(usize),
    Multinomial(usize),
}

/// These have times, and no intercept.
pub const COX: [Family; 3] = [Family::Efron, Family::Breslow, Family::Exact];

/// Their `y` is a latent value, from which the response is made.
pub const STACKED: [Family; 11] = [
    Family::Ordinal(0),
    Family::Ordinal(1),
    Family::Ordinal(2),
    Family::Ordinal(3),
    Family::Survival(0),
    Family::Survival(1),
    Family::Survival(2),
    Family::Survival(3),
    Family::Multinomial(2),
    Family::Multinomial(3),
    Family::Multinomial(4),
];

/// Every family with no theta to estimate. The Gaussian is first.
pub const KNOWN_SHAPE: [Family; 14] = [
    Family::Gaussian,
    Family::Logit,
    Family::Poisson,
    Family::LogBinomial,
    Family::PoissonIdentity,
    Family::PoissonSqrt,
    Family::NegativeBinomial(2.5),
    Family::Probit,
    Family::Cloglog,
    Family::GammaLog,
    Family::GammaInverse,
    Family::InverseGaussian,
    Family::Tweedie(1.1),
    Family::Tweedie(1.8),
];

impl Family {
    pub fn ties(self) -> Option<&'static str> {
        COX.iter().position(|&own| own == self).map(|index| ["efron", "breslow", "exact"][index])
    }

    pub fn solver(self) -> Arc<dyn hglmfss::family::Family> {
        let (name, parameter) = match self {
            Self::Gaussian => ("gaussian", None),
            Self::Logit => ("logit", None),
            Self::Poisson => ("poisson", None),
            Self::LogBinomial => ("log_binomial", None),
            Self::PoissonIdentity => ("poisson_identity", None),
            Self::PoissonSqrt => ("poisson_sqrt", None),
            Self::NegativeBinomial(theta) => ("negative_binomial", Some(theta)),
            Self::Probit => ("probit", None),
            Self::Cloglog => ("cloglog", None),
            Self::GammaLog => ("gamma_log", None),
            Self::GammaInverse => ("gamma_inverse", None),
            Self::InverseGaussian => ("inverse_gaussian", None),
            Self::Tweedie(power) => ("tweedie", Some(power)),
            Self::EstimatedTheta => ("negative_binomial", None),
            Self::Efron | Self::Breslow | Self::Exact => panic!("it needs an instance's times"),
            Self::Ordinal(_) | Self::Survival(_) | Self::Multinomial(_) => {
                panic!("it needs a stack")
            }
        };
        hglmfss::family::named(name, parameter).unwrap()
    }

    /// Some responses in its range.
    #[allow(dead_code)]
    pub fn responses(self) -> &'static [f64] {
        match self {
            Self::Logit | Self::LogBinomial | Self::Probit | Self::Cloglog => {
                &[0.0, 0.1, 0.5, 0.97, 1.0]
            }
            Self::GammaLog | Self::GammaInverse | Self::InverseGaussian => &[0.02, 1.0, 7.5],
            _ => &[0.0, 1.0, 17.0],
        }
    }

    /// A response that depends on `eta`, though not always through the link.
    pub fn draw(self, eta: f64, random: &mut Random) -> f64 {
        let noise =
            |random: &mut Random| -0.5 * ((1.0 - random.uniform()) * (1.0 - random.uniform())).ln();
        match self {
            Self::Gaussian | Self::Ordinal(_) | Self::Survival(_) | Self::Multinomial(_) => {
                eta + normal(random)
            }
            Self::Efron | Self::Breslow | Self::Exact => noise(random) / eta.exp(),
            Self::Poisson | Self::NegativeBinomial(_) => poisson(eta.min(14.0).exp(), random),
            Self::PoissonIdentity | Self::PoissonSqrt => poisson((2.0 + eta).max(0.0), random),
            Self::Tweedie(_) => poisson(eta.min(4.0).exp(), random) * noise(random),
            Self::GammaLog => 50.0 * eta.exp() * noise(random),
            Self::GammaInverse | Self::InverseGaussian => {
                300.0 * noise(random) / (3.0 + eta).max(0.2)
            }
            // With so little noise, a large model's theta is often infinite.
            Self::EstimatedTheta => poisson(eta.min(8.0).exp() * noise(random).powf(0.5), random),
            _ => f64::from(random.uniform() < 1.0 / (1.0 + (-eta).exp())),
        }
    }
}

pub struct Instance {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub offset: Vec<f64>,
    pub family: Family,
    pub columns: usize,
    pub times: Option<Times>,
    pub stack: OnceLock<Option<Stack>>,
}

pub struct Times {
    pub entry: Vec<f64>,
    pub exit: Vec<f64>,
    pub stratum: Vec<i32>,
}

impl Times {
    /// Censors the `lives`, which become the events. Some have ties, strata or late entry.
    fn of(lives: &mut [f64], random: &mut Random) -> Self {
        let grid = [1e6, 8.0, 1.5][random.below(3)];
        let (strata, late) = ([1, 1, 3, 12][random.below(4)], [0.0, 0.4, 1.0][random.below(3)]);
        let (censoring, mut times) =
            (3.0 * random.uniform(), Self { entry: vec![], exit: vec![], stratum: vec![] });
        for life in lives {
            let end = (random.uniform() / censoring).max(0.05) * 3.0;
            let exit = (grid * life.min(end)).ceil();
            let is_late = random.uniform() < late;
            times.entry.push(if is_late { (exit * random.uniform()).floor() } else { -1.0 });
            times.exit.push(exit);
            times.stratum.push(random.below(strata) as i32);
            *life = f64::from(*life <= end);
        }
        times
    }
}

pub fn normal(random: &mut Random) -> f64 {
    (0..12).map(|_| random.uniform()).sum::<f64>() - 6.0
}

pub fn poisson(mean: f64, random: &mut Random) -> f64 {
    if mean > 30.0 {
        return (mean + mean.sqrt() * normal(random)).round().max(0.0);
    }
    let mut waited = 0.0;
    let arrivals = std::iter::repeat_with(|| {
        waited -= (1.0 - random.uniform()).ln();
        waited
    });
    arrivals.take_while(|&time| time < mean).count() as f64
}

impl Instance {
    /// An intercept and `covariates` correlated columns. With `is_dependent`, they include full
    /// sets of dummies, copies, sums and constants.
    pub fn new(seed: u64, family: Family, covariates: usize, is_dependent: bool) -> Self {
        let mut random = Random::new(seed);
        let rows = 25 + random.below(100);
        let carried = 0.97 * random.uniform();
        let mut columns = vec![vec![1.0; rows]];
        let mut latent = vec![0.0; rows];
        while columns.len() <= covariates {
            let earlier = columns[random.below(columns.len())].clone();
            match if is_dependent { random.below(8) } else { 7 } {
                0 | 1 => {
                    let count = 2 + random.below(3);
                    let levels: Vec<usize> = (0..rows)
                        .map(|_| (random.uniform().powi(2) * count as f64) as usize)
                        .collect();
                    columns.extend(
                        (0..count).map(|level| {
                            levels.iter().map(|&own| f64::from(own == level)).collect()
                        }),
                    );
                }
                2 => {
                    let (other, factor) =
                        (&columns[random.below(columns.len())], random.below(3) as f64);
                    columns.push(earlier.iter().zip(other).map(|(a, b)| factor * b - a).collect());
                }
                _ => {
                    latent.iter_mut().for_each(|x| {
                        *x = carried * *x + (1.0 - carried * carried).sqrt() * normal(&mut random)
                    });
                    columns.push(latent.clone());
                }
            }
        }
        columns.truncate(covariates + 1);
        Self::with_response(columns, family, random)
    }

    /// Factors with the given numbers of `levels`, some of them rare, and a covariate whose mean is
    /// `distance` from zero. The first factor interacts with the second and with the covariate.
    #[allow(dead_code)]
    pub fn of_factors(
        seed: u64,
        family: Family,
        rows: usize,
        levels: &[usize],
        distance: f64,
    ) -> Self {
        let mut random = Random::new(seed);
        let mut dummies = |&count: &usize| -> Vec<Vec<f64>> {
            let draw = |_| (random.uniform().powf(0.6) * count as f64) as usize;
            let drawn: Vec<usize> = (0..rows).map(draw).collect();
            // The level that is left out is the commonest or the rarest.
            let skipped = random.below(2);
            let dummy = |level| drawn.iter().map(|&own| f64::from(own == level)).collect();
            (skipped..count - 1 + skipped).map(dummy).collect()
        };
        let factors: Vec<Vec<Vec<f64>>> = levels.iter().map(&mut dummies).collect();
        let covariate: Vec<f64> = (0..rows).map(|_| 1.0 + normal(&mut random) / distance).collect();
        let mut columns = [vec![vec![1.0; rows], covariate.clone()], factors.concat()].concat();
        for other in factors[1].iter().chain([&covariate]) {
            let product = |own: &Vec<f64>| own.iter().zip(other).map(|(a, b)| a * b).collect();
            columns.extend(factors[0].iter().map(product));
        }
        Self::with_response(columns, family, random)
    }

    /// R refuses such a response, as every model fits it alike.
    pub fn is_constant(&self) -> bool {
        self.y.iter().all(|&y| y == self.y[0])
    }

    fn with_response(columns: Vec<Vec<f64>>, family: Family, mut random: Random) -> Self {
        let rows = columns[0].len();
        let strength = [0.15, 0.4, 1.2][random.below(3)];
        let effects: Vec<f64> = columns
            .iter()
            .map(|_| strength * normal(&mut random) * f64::from(random.uniform() < 0.6))
            .collect();
        let has_extras = random.uniform() < 0.3;
        let mut weights: Vec<f64> = (0..rows)
            .map(|_| if has_extras { 1.0 + random.below(3) as f64 } else { 1.0 })
            .collect();
        let offset: Vec<f64> =
            (0..rows).map(|_| if has_extras { 0.2 * normal(&mut random) } else { 0.0 }).collect();
        let response = |i: usize| {
            let eta = offset[i]
                + columns
                    .iter()
                    .zip(&effects)
                    .map(|(column, effect)| column[i] * effect)
                    .sum::<f64>();
            family.draw(eta, &mut random)
        };
        let mut y: Vec<f64> = (0..rows).map(response).collect();
        let mut times = family.ties().map(|_| Times::of(&mut y, &mut random));
        if let Some(times) = times.as_mut().filter(|_| family == Family::Exact) {
            times.entry.fill(-1.0);
            weights.fill(1.0);
        }
        Self {
            x: columns.concat(),
            y,
            weights,
            offset,
            family,
            columns: columns.len(),
            times,
            stack: OnceLock::new(),
        }
    }

    pub fn keep_rows(&mut self, rows: usize) {
        self.x = self.x.chunks(self.y.len()).flat_map(|column| &column[..rows]).copied().collect();
        [&mut self.y, &mut self.weights, &mut self.offset]
            .into_iter()
            .for_each(|values| values.truncate(rows));
    }

    pub fn ends(&self) -> Ends {
        match self.family {
            Family::Ordinal(_) => stacks::ordinal(&self.y),
            _ => stacks::survival(&self.y),
        }
    }

    fn stack(&self) -> Option<&Stack> {
        let (weights, offset) = (&self.weights[..], &self.offset[..]);
        let made = || match self.family {
            Family::Ordinal(law) | Family::Survival(law) => {
                for_intervals(stacks::LAWS[law], &self.ends(), weights, offset, 3e3)
            }
            Family::Multinomial(classes) => {
                Some(for_classes(&stacks::counts(&self.y, classes), weights, offset, &[]))
            }
            _ => None,
        };
        self.stack.get_or_init(made).as_ref()
    }

    pub fn stacked<'a>(&'a self, stated: Spec<'a>) -> Spec<'a> {
        self.stack().into_iter().fold(stated, Spec::on)
    }

    pub fn spec(&self, penalty: impl Fn(f64) -> f64) -> Spec<'_> {
        self.stacked(self.stated_spec(penalty))
    }

    /// The problem before any rows are stacked.
    pub fn stated_spec(&self, penalty: impl Fn(f64) -> f64) -> Spec<'_> {
        let penalty = (0..=self.columns).map(|size| penalty(size as f64)).collect();
        let family = match self.times.as_ref().zip(self.family.ties()) {
            Some((Times { entry, exit, stratum }, ties)) => {
                let times = hglmfss::family::Times { entry, exit: &exit[..self.y.len()], stratum };
                for_times(&times, ties, &self.y, &self.weights)
            }
            None => self.stack().map_or_else(|| self.family.solver(), |own| own.family.clone()),
        };
        let dispersion = family.profile(&self.y, &self.weights).is_none().then_some(1.0);
        Spec {
            x: ModelMatrix::Dense { rows: self.y.len(), values: &self.x },
            y: &self.y,
            weights: &self.weights,
            offset: &self.offset,
            family,
            intercept: self.times.is_none() && !matches!(self.family, Family::Ordinal(_)),
            criterion: CriterionSpec { constant: 0.0, penalty, dispersion },
            excluded: Vec::new(),
            together: Vec::new(),
            ties: Vec::new(),
            max_columns: self.columns,
            indicator_rows: Vec::new(),
            coefficient_rows: Vec::new(),
            sign_groups: Vec::new(),
            // Half of the problems keep their dummies sparse, however little that pays.
            sparse_share: (self.y.len() % 2 == 1).then_some(0.5),
        }
    }
}

/// Adds a few constraints on which columns are in, and with `on_coefficients`, on their values.
pub fn constrain(spec: &mut Spec, seed: u64, on_coefficients: bool) {
    let mut random = Random::new(!seed);
    let covariates = spec.columns() - 1;
    for _ in 0..1 + random.below(4) {
        let first = 1 + random.below(covariates);
        let second = 1 + (first + random.below(covariates - 1)) % covariates;
        let (sign, level) =
            (if random.uniform() < 0.5 { -1.0 } else { 1.0 }, 0.3 * normal(&mut random));
        match random.below(if on_coefficients { 11 } else { 6 }) {
            0 => spec.max_columns = 1 + random.below(covariates),
            1 => spec.together.push((first, second)),
            2 => spec
                .indicator_rows
                .push(Row { terms: vec![(first, 1.0), (second, 1.0)], limit: 1.0 }),
            3 => spec
                .indicator_rows
                .push(Row { terms: vec![(first, 1.0), (second, -1.0)], limit: 0.0 }),
            4 => spec
                .indicator_rows
                .push(Row { terms: vec![(first, -1.0), (second, -1.0)], limit: -1.0 }),
            5 => spec.ties.push(Tie { first, second, ratio: sign, counts_once: level > 0.0 }),
            6 => spec.coefficient_rows.push(Row { terms: vec![(first, sign)], limit: level }),
            7 => spec
                .coefficient_rows
                .push(Row { terms: vec![(first, sign), (second, 2.0)], limit: level }),
            8 => spec
                .coefficient_rows
                .extend((1..=covariates).map(|j| Row { terms: vec![(j, -1.0)], limit: 0.0 })),
            _ => spec
                .sign_groups
                .push(SignGroup { members: vec![(first, 1.0), (second, sign)], margin: 0.0 }),
        }
    }
}
