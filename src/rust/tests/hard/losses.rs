//! The reference's own likelihoods.

use crate::instance::{Family, Instance};

/// Half a row's deviance and its first two derivatives. `barrier` keeps it inside its domain.
pub fn row(family: Family, y: f64, eta: f64, barrier: f64) -> [f64; 3] {
    let mirrored = |[value, slope, curve]: [f64; 3]| [value, -slope, curve];
    let softplus = |x: f64| {
        let (up, down) = (1.0 / (1.0 + (-x).exp()), 1.0 / (1.0 + x.exp()));
        [x.max(0.0) + (-x.abs()).exp().ln_1p(), up, up * down]
    };
    let normal_tail = |x: f64| match (x > 25.0, (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt())
    {
        (true, _) => [0.5 * x * x + (x + 1.0 / x).ln() + 0.918_938_533_204_672_7, x + 1.0 / x, 1.0],
        (false, density) => {
            let tail = 0.5 * libm::erfc(x / 2.0_f64.sqrt());
            [-tail.ln(), density / tail, density / tail * (density / tail - x)]
        }
    };
    let miss =
        |h: f64| [-(-(-h).exp_m1()).ln(), -1.0 / h.exp_m1(), 0.25 / (0.5 * h).sinh().powi(2)];
    let saturated = if y > 0.0 { y * y.ln() - y } else { 0.0 };
    let log_of = |count: f64, x: f64| {
        if count > 0.0 {
            [-count * x.ln(), -count / x, count / (x * x)]
        } else {
            [0.0; 3]
        }
    };
    let plus = |a: [f64; 3], b: [f64; 3]| [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
    match (family, y > 0.0) {
        (Family::Gaussian, _) => [0.5 * (eta - y).powi(2), eta - y, 1.0],
        (Family::Logit, false) => softplus(eta),
        (Family::Logit, true) => mirrored(softplus(-eta)),
        (Family::Probit, false) => normal_tail(eta),
        (Family::Probit, true) => mirrored(normal_tail(-eta)),
        (Family::Cloglog, false) => [eta.exp(); 3],
        (Family::Cloglog, true) if eta < -30.0 => [-eta, -1.0, 0.0],
        (Family::Cloglog, true) => {
            let hazard = eta.min(6.0).exp();
            let [value, slope, curve] = miss(hazard);
            [value, slope * hazard, (curve * hazard + slope).max(0.0) * hazard]
        }
        (Family::LogBinomial, false) => mirrored(miss(-eta)),
        (Family::LogBinomial, true) => plus([-eta, -1.0, 0.0], mirrored(log_of(barrier, -eta))),
        (Family::Poisson, _) => [eta.exp() - y * eta + saturated, eta.exp() - y, eta.exp()],
        (Family::PoissonIdentity, _) => {
            plus([eta + saturated, 1.0, 0.0], log_of(y.max(barrier), eta))
        }
        (Family::PoissonSqrt, _) => {
            plus([eta * eta + saturated, 2.0 * eta, 2.0], log_of((2.0 * y).max(barrier), eta))
        }
        (Family::GammaLog, _) => {
            let ratio = y * (-eta).exp();
            [ratio - 1.0 + eta - y.ln(), 1.0 - ratio, ratio]
        }
        (Family::GammaInverse, _) => plus([y * eta - 1.0 - y.ln(), y, 0.0], log_of(1.0, eta)),
        (Family::InverseGaussian, _) => {
            let mean = 1.0 / eta.sqrt();
            [0.5 * (y / mean - 1.0).powi(2) / y, 0.5 * (y - mean), 0.25 * mean.powi(3)]
        }
        (Family::Tweedie(power), _) => {
            let term = |factor: f64, rate: f64| {
                let own = if factor == 0.0 { 0.0 } else { factor * (rate * eta).exp() };
                [(own - if y > 0.0 { factor * y.powf(rate) } else { 0.0 }) / rate, own, rate * own]
            };
            plus(term(1.0, 2.0 - power), term(-y, 1.0 - power))
        }
        (Family::EstimatedTheta, _) => unreachable!("each fit has a theta of its own"),
        (Family::Ordinal(_) | Family::Survival(_) | Family::Multinomial(_), _) => {
            unreachable!("it has several predictors")
        }
        (Family::Efron | Family::Breslow | Family::Exact, _) => {
            unreachable!("it is no sum over the rows")
        }
        (Family::NegativeBinomial(theta), _) => {
            let (up, down) = (softplus(eta - theta.ln()), mirrored(softplus(theta.ln() - eta)));
            let best = saturated + y + theta * theta.ln() - (y + theta) * (y + theta).ln();
            plus([best, 0.0, 0.0], plus(up.map(|x| theta * x), down.map(|x| y * x)))
        }
    }
}

/// What the criterion makes of a deviance, with the solver's constant.
pub fn fit_term(data: &Instance, deviance: f64) -> f64 {
    let rows = data.y.len() as f64;
    let shape = rows / deviance;
    match data.family {
        Family::Gaussian | Family::InverseGaussian => rows * deviance.ln(),
        Family::GammaLog | Family::GammaInverse => {
            2.0 * rows * (libm::lgamma(shape) + shape - shape * shape.ln())
                - rows * (std::f64::consts::TAU / rows).ln()
        }
        _ => deviance,
    }
}

/// About the size of an ordinary predictor.
pub fn predictor_unit(data: &Instance) -> f64 {
    let mean = data.y.iter().sum::<f64>() / data.y.len() as f64;
    match data.family {
        Family::GammaInverse => 1.0 / mean,
        Family::InverseGaussian => mean.powi(-2),
        _ => 1.0,
    }
}

/// The loss at `theta` and the predictor `eta`, less the Poisson's saturated one.
pub fn theta_loss(y: &[f64], eta: &[f64], theta: f64) -> f64 {
    let gap = |x: f64| libm::lgamma(x) - x * x.ln() + x;
    let (first, shift) = (gap(theta), theta.ln());
    let own = |(&y, &eta): (&f64, &f64)| {
        let spread = (y / theta).ln_1p();
        // Far out, the logarithms of the Gamma function would cancel.
        let saturated = match theta < 1e3 {
            true if y > 0.0 => first - gap(theta + y),
            _ => 0.5 * spread + y / (12.0 * theta * (theta + y)),
        };
        let (odds, counted) = (eta - shift, if y > 0.0 { y * y.ln() } else { 0.0 });
        let linear = if odds > 0.0 { theta * odds - y * shift } else { -y * eta };
        saturated + counted + linear + (y + theta) * ((-odds.abs()).exp().ln_1p() - spread)
    };
    let limit = |(&y, &eta): (&f64, &f64)| row(Family::Poisson, y, eta, 0.0)[0];
    2.0 * y
        .iter()
        .zip(eta)
        .map(|row| if theta.is_finite() { own(row) } else { limit(row) })
        .sum::<f64>()
}

/// The least of those, and the family that has it. A grid is followed by a golden section.
pub fn best_theta(y: &[f64], eta: &[f64]) -> (f64, Family) {
    let at = |log_theta: f64| theta_loss(y, eta, log_theta.exp());
    let grid = (-9..=3).map(|step| 4.0 * f64::from(step)).map(|own| (at(own), own));
    let centre = grid.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
    let (mut low, mut high, mut best) = (centre - 4.0, centre + 4.0, (at(centre), centre));
    for _ in 0..24 {
        let trial = best.1
            + 0.382 * if high - best.1 > best.1 - low { high - best.1 } else { low - best.1 };
        let (mut other, is_above) = ((at(trial), trial), trial > best.1);
        let is_better = other.0 < best.0;
        if is_better {
            std::mem::swap(&mut best, &mut other);
        }
        *(if is_above == is_better { &mut low } else { &mut high }) = other.1;
    }
    match at(f64::INFINITY) {
        limit if limit < best.0 + 1e-6 => (limit, Family::Poisson),
        _ => (best.0, Family::NegativeBinomial(best.1.exp())),
    }
}
