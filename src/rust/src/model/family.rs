//! The likelihoods, as deviances and their derivatives in the linear predictor.

use crate::kernels::{exp_parts, log1p_unit, sum, vectorised, PADDING};
use crate::tolerance::DOMAIN_EDGE;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Gaussian,
    Logit,
    Probit,
    Cloglog,
    LogBinomial,
    Poisson,
    PoissonIdentity,
    PoissonSqrt,
    /// With a known theta and the log link. [`Likelihood::new`] restates it as `Logit`.
    NegativeBinomial(f64),
}

impl Family {
    /// Whether the dual of the likelihood has the closed form that the dual bounds use.
    pub fn is_canonical(self) -> bool {
        matches!(self, Self::Gaussian | Self::Logit | Self::Poisson)
    }

    pub fn has_conic_form(self) -> bool {
        !matches!(self, Self::Probit | Self::Cloglog)
    }

    /// Whether an estimate can be infinite.
    pub fn has_separation(self) -> bool {
        self.free_direction(0.0) != 0.0
    }

    /// The sign `s` with which the link needs `s * eta <= 0`, if it limits the predictor.
    pub fn domain_sign(self) -> Option<f64> {
        match self {
            Self::LogBinomial => Some(1.0),
            Self::PoissonIdentity | Self::PoissonSqrt => Some(-1.0),
            _ => None,
        }
    }

    /// The direction in which a row's predictor can go to infinity at no cost, or 0.
    pub fn free_direction(self, y: f64) -> f64 {
        match self {
            Self::Logit | Self::Probit | Self::Cloglog if y == 1.0 => 1.0,
            Self::Gaussian | Self::PoissonIdentity | Self::PoissonSqrt => 0.0,
            _ if y == 0.0 => -1.0,
            _ => 0.0,
        }
    }
}

/// Everything about the rows at one linear predictor. Padding rows are all zero.
#[derive(Clone, Debug, Default)]
pub struct RowState {
    /// Minus half the first derivative of the deviance.
    pub residual: Vec<f64>,
    /// Half its second derivative.
    pub weight: Vec<f64>,
    /// For the logit and Poisson families, how far the fitted count can fall and rise.
    pub below: Vec<f64>,
    pub above: Vec<f64>,
    losses: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Likelihood {
    pub family: Family,
    pub rows: usize,
    /// These are padded, with zero weight.
    pub y: Vec<f64>,
    /// `1 - y`, which for a large count has digits that `y` lacks.
    complement: Vec<f64>,
    pub prior: Vec<f64>,
    pub offset: Vec<f64>,
    /// `log y` for counts, and the saturated loss for proportions.
    pub anchor: Vec<f64>,
}

impl Likelihood {
    pub fn new(family: Family, y: &[f64], prior: &[f64], offset: &[f64]) -> Self {
        if let Family::NegativeBinomial(theta) = family {
            // y successes in y + theta trials, with log odds eta - log(theta), have this deviance.
            let trials: Vec<f64> = y.iter().zip(prior).map(|(y, w)| w * (y + theta)).collect();
            let share: Vec<f64> = y.iter().map(|y| y / (y + theta)).collect();
            let offset: Vec<f64> = offset.iter().map(|o| o - theta.ln()).collect();
            let mut logit = Self::new(Family::Logit, &share, &trials, &offset);
            for (i, &count) in y.iter().enumerate().filter(|(_, &count)| count > theta) {
                let rest = theta / (count + theta);
                logit.complement[i] = rest;
                logit.anchor[i] = -share[i] * (-rest).ln_1p() - rest * rest.ln();
            }
            return logit;
        }
        let pad = |values: &[f64]| {
            let mut padded = Vec::with_capacity(values.len() + PADDING);
            padded.extend_from_slice(values);
            padded.resize(values.len().next_multiple_of(PADDING), 0.0);
            padded
        };
        let (rows, y) = (y.len(), pad(y));
        let anchor = |&y: &f64| match family {
            Family::Poisson | Family::PoissonIdentity | Family::PoissonSqrt if y > 0.0 => y.ln(),
            Family::Gaussian => 0.0,
            _ if y > 0.0 && y < 1.0 => -y * y.ln() - (1.0 - y) * (-y).ln_1p(),
            _ => 0.0,
        };
        Self {
            family,
            rows,
            anchor: y.iter().map(anchor).collect(),
            complement: y.iter().map(|y| 1.0 - y).collect(),
            y,
            prior: pad(prior),
            offset: pad(offset),
        }
    }

    /// A predictor that fits each row nearly perfectly: the start of a fit from nothing.
    pub fn saturated_predictor(&self) -> Vec<f64> {
        let start = |(&y, &trials): (&f64, &f64)| {
            let share = (trials * y + 0.5) / (trials + 1.0);
            match self.family {
                Family::Gaussian => y,
                Family::Logit | Family::NegativeBinomial(_) => (share / (1.0 - share)).ln(),
                Family::Probit => 0.6 * (share / (1.0 - share)).ln().clamp(-8.0, 8.0),
                Family::Cloglog => (-(-share).ln_1p()).ln(),
                Family::LogBinomial => share.ln(),
                Family::Poisson => (y + 0.1).ln(),
                Family::PoissonIdentity => y + 0.1,
                Family::PoissonSqrt => (y + 0.1).sqrt(),
            }
        };
        self.y.iter().zip(&self.prior).map(start).collect()
    }

    /// For a link with a limited domain, whether a row's loss is infinite on its edge.
    pub fn has_pole(&self, row: usize) -> bool {
        self.y[row] != f64::from(self.family == Family::LogBinomial)
    }

    /// If a row's loss explodes on one side of the predictor `near`: that side, and how far a fit
    /// may start on it.
    pub fn safe_side(&self, row: usize, near: f64) -> Option<(f64, f64)> {
        match (self.family, self.family.domain_sign()) {
            (Family::Poisson, _) => Some((1.0, self.anchor[row].max(0.0) + 10.0)),
            (Family::Cloglog, _) if self.y[row] < 1.0 => Some((1.0, 10.0)),
            (_, Some(sign)) if self.has_pole(row) => Some((sign, near / 100.0)),
            _ => None,
        }
    }

    pub fn touches_pole(&self, eta: &[f64]) -> bool {
        let touches =
            |sign: f64| (0..self.rows).any(|i| self.has_pole(i) && sign * eta[i] > -DOMAIN_EDGE);
        self.family.domain_sign().is_some_and(touches)
    }

    /// Fills `state` and returns the deviance.
    pub fn evaluate(&self, eta: &[f64], state: &mut RowState) -> f64 {
        let count = self.y.len();
        let RowState { residual, weight, below, above, losses } = state;
        for values in [&mut *residual, weight, below, above, losses] {
            values.resize(count, 0.0);
        }
        let inputs = [eta, &self.y, &self.complement, &self.prior, &self.anchor];
        let outputs = [&mut losses[..], residual, weight, below, above];
        match self.family {
            Family::Logit => vectorised(
                #[inline(always)]
                || each_row(inputs, outputs, logit_row),
            ),
            Family::Poisson => vectorised(
                #[inline(always)]
                || each_row(inputs, outputs, poisson_row),
            ),
            family => each_row(inputs, outputs, |eta, [y, _], prior, anchor| {
                let [loss, slope, curvature] =
                    if prior > 0.0 { other_row(family, eta, y, anchor) } else { [0.0; 3] };
                [prior * loss, -prior * slope, prior * curvature, 0.0, 0.0]
            }),
        }
        2.0 * sum(losses)
    }
}

#[inline(always)]
fn each_row(
    inputs: [&[f64]; 5],
    outputs: [&mut [f64]; 5],
    row: impl Fn(f64, [f64; 2], f64, f64) -> [f64; 5],
) {
    let [eta, y, complement, prior, anchor] = inputs.map(|values| values.chunks_exact(PADDING));
    let mut outputs = outputs;
    let chunks = eta.zip(y.zip(complement)).zip(prior).zip(anchor);
    for (chunk, (((eta, (y, complement)), prior), anchor)) in chunks.enumerate() {
        // Local arrays tell the compiler that the outputs do not overlap the inputs.
        let mut local = [[0.0; PADDING]; 5];
        for lane in 0..PADDING {
            let values = row(eta[lane], [y[lane], complement[lane]], prior[lane], anchor[lane]);
            local.iter_mut().zip(values).for_each(|(out, value)| out[lane] = value);
        }
        for (output, values) in outputs.iter_mut().zip(&local) {
            output[chunk * PADDING..][..PADDING].copy_from_slice(values);
        }
    }
}

#[inline(always)]
fn logit_row(eta: f64, [y, complement]: [f64; 2], trials: f64, anchor: f64) -> [f64; 5] {
    let size = eta.abs();
    let (odds, _) = exp_parts(if size < 700.0 { -size } else { -700.0 });
    let large = 1.0 / (1.0 + odds);
    let small = odds * large;
    let (success, failure, wrong) =
        if eta > 0.0 { (large, small, complement) } else { (small, large, y) };
    let loss = log1p_unit(odds) + wrong * size - anchor;
    let residual = y * failure - complement * success;
    [trials * loss, trials * residual, trials * small * large, trials * success, trials * failure]
}

/// Centred at `log y`, so that counts in the billions lose no digits.
#[inline(always)]
fn poisson_row(eta: f64, [y, _]: [f64; 2], prior: f64, anchor: f64) -> [f64; 5] {
    let gap = eta - anchor;
    let within = if gap > -600.0 { gap } else { -600.0 };
    let within = if within < 600.0 { within } else { 600.0 };
    let (ratio, curve) = exp_parts(within);
    let mean = prior * if y > 0.0 { y * ratio } else { ratio };
    let loss = if y > 0.0 { prior * y * curve } else { mean };
    let residual = if y > 0.0 { -prior * y * (curve + within) } else { -mean };
    // Where the mean would overflow, the loss goes on along its tangent, and so stays convex.
    [loss - (gap - within) * residual, residual, mean, mean, f64::INFINITY]
}

/// A convex function's value and first two derivatives.
type Jet = [f64; 3];

/// Half the deviance of a row of weight 1.
fn other_row(family: Family, eta: f64, y: f64, anchor: f64) -> Jet {
    let mirrored = |jet: Jet| [jet[0], -jet[1], jet[2]];
    let mixture = |success: Jet, failure: Jet| {
        let part = |share: f64, value: f64| if share > 0.0 { share * value } else { 0.0 };
        let mixed = |order: usize| part(y, success[order]) + part(1.0 - y, failure[order]);
        [mixed(0) - anchor, mixed(1), mixed(2)]
    };
    let minus_log = || continued(eta, |x| [-x.ln(), -1.0 / x, 1.0 / (x * x)]);
    match family {
        Family::Probit => mixture(minus_log_normal(eta), mirrored(minus_log_normal(-eta))),
        Family::Cloglog => {
            let hazard = eta.clamp(-100.0, 100.0).exp();
            let [loss, slope, curvature] = minus_log_complement(hazard);
            let success = [
                loss + (-100.0 - eta).max(0.0),
                slope * hazard,
                (curvature * hazard + slope) * hazard,
            ];
            mixture(success, [hazard * (1.0 + (eta - 100.0).max(0.0)), hazard, hazard])
        }
        Family::LogBinomial => {
            mixture([-eta, -1.0, 0.0], mirrored(continued(-eta, minus_log_complement)))
        }
        Family::PoissonIdentity => {
            let [loss, slope, curvature] = minus_log();
            [eta - y + y * (loss + anchor), 1.0 + y * slope, y * curvature]
        }
        Family::PoissonSqrt => {
            let [loss, slope, curvature] = minus_log();
            [
                eta * eta - y + y * (2.0 * loss + anchor),
                2.0 * (eta + y * slope),
                2.0 + 2.0 * y * curvature,
            ]
        }
        _ => [0.5 * (y - eta) * (y - eta), eta - y, 1.0],
    }
}

fn continued(x: f64, function: impl Fn(f64) -> Jet) -> Jet {
    let [value, slope, curvature] = function(x.max(DOMAIN_EDGE));
    let beyond = (x - DOMAIN_EDGE).min(0.0);
    [value + beyond * (slope + 0.5 * beyond * curvature), slope + beyond * curvature, curvature]
}

/// `-log(1 - exp(-x))`.
fn minus_log_complement(x: f64) -> Jet {
    let odds = 1.0 / x.exp_m1();
    [odds.ln_1p(), -odds, odds * (1.0 + odds)]
}

/// `-log(Phi(x))`.
fn minus_log_normal(x: f64) -> Jet {
    let log_density = -0.5 * (x * x + TAU.ln());
    if x < -20.0 {
        // Laplace's continued fraction for the inverse Mills ratio, less its leading term.
        let excess = (1..=12).rev().fold(0.0, |tail, k| f64::from(k) / (tail - x));
        let hazard = excess - x;
        return [hazard.ln() - log_density, -hazard, hazard * excess];
    }
    let tail = 0.5 * libm::erfc(x.abs() * FRAC_1_SQRT_2);
    let log_probability = if x > 0.0 { (-tail).ln_1p() } else { tail.ln() };
    let hazard = (log_density - log_probability).exp();
    [-log_probability, -hazard, hazard * (hazard + x)]
}
