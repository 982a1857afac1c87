//! The loss once more, for `verify`. Any draw exchanges some `k` events for as many others, so the
//! observed one has the chance 1 over the `sum of e_k(others' risks) e_k(1 / events' risks)`, where
//! `e_k` is the elementary symmetric polynomial.

use super::lattice::Stratum;

fn log_sum(first: f64, second: f64) -> f64 {
    let (least, most) = if first < second { (first, second) } else { (second, first) };
    if least == f64::NEG_INFINITY {
        most
    } else {
        most + (least - most).exp().ln_1p()
    }
}

/// Adds a variable to the polynomials, up to the degree `most`. All are logarithms.
fn include(polynomials: &mut Vec<f64>, variable: f64, most: usize) {
    polynomials.resize((polynomials.len() + 1).min(most + 1), f64::NEG_INFINITY);
    for k in (1..polynomials.len()).rev() {
        polynomials[k] = log_sum(polynomials[k], polynomials[k - 1] + variable);
    }
}

pub fn half_loss(stratum: &Stratum, eta: &[f64]) -> f64 {
    // Risks are relative to the highest of the others, so the terms that matter keep their digits.
    let (mut others, mut top, mut known, mut half) = (vec![0.0], eta[stratum.rows[0]], 0, 0.0);
    for (set, most) in stratum.sets.iter().zip(stratum.most_events()) {
        for &row in &stratum.rows[known..set.start] {
            let rise = (eta[row] - top).max(0.0);
            others.iter_mut().enumerate().for_each(|(k, own)| *own -= k as f64 * rise);
            top = top.max(eta[row]);
            include(&mut others, eta[row] - top, most);
        }
        let mut events = vec![0.0];
        for &row in &stratum.rows[set.clone()] {
            include(&mut events, top - eta[row], set.start);
        }
        half += others.iter().zip(&events).map(|(a, b)| a + b).fold(f64::NEG_INFINITY, log_sum);
        known = set.start;
    }
    half
}
