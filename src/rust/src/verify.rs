//! The check of each model that is returned, from the caller's data and the reported coefficients.
//!
//! It repeats the constraints on purpose, and each family repeats its loss for it. Sharing the
//! search's code, scaling or merged columns would share its mistakes.

use crate::family::Check;
use crate::model::{Row, Spec};
use crate::tolerance::{ATTAINMENT, CONSTRAINT, DOMAIN_EDGE, LOGIC, RELATIVE_OPTIMALITY, ROUNDING};

/// What is said of a model, by the caller's columns.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub selected: &'a [bool],
    pub coefficients: &'a [f64],
    pub size: usize,
    pub value: f64,
    pub theta: Option<f64>,
    pub max_columns: usize,
    /// A smaller deviance counts as this, since the fit is perfect.
    pub least_deviance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    /// A forced column is out, a constraint is broken, or a mean is outside its range.
    Infeasible,
    /// The coefficients attain this, and not what is claimed.
    Value { deviance: f64, value: f64 },
}

/// The linear predictor of the coefficients, and what is wrong with the claim, if anything.
pub fn verify(spec: &Spec, claim: &Claim) -> (Vec<f64>, Option<Flaw>) {
    let (stated, layout) = (spec.stacked().map_or(spec, |own| &own.stated), spec.layout());
    let Some(stacked) = spec.stacked() else {
        let (predictor, deviance) = deviance_by_row(spec, claim);
        return (predictor, flaw(spec, claim, deviance));
    };
    let all = stacked.uncentred(claim.coefficients);
    let (own, copies) = all.split_at(layout.own);
    let copy =
        |k: usize| -> Vec<f64> { copies[k..].iter().step_by(layout.copies).copied().collect() };
    let predictors: Vec<_> =
        (0..layout.copies).map(|k| linear_predictor(stated, &copy(k))).collect();
    let row = |i: usize| {
        let eta: Vec<[f64; 2]> = predictors.iter().map(|own| [own.0[i], own.1[i]]).collect();
        2.0 * stated.weights[i] * stacked.stack.stated.checked_loss(i, &eta, own)
    };
    let size = |copies: &[f64]| copies.iter().map(|own| own.abs()).sum::<f64>();
    let claim = Claim {
        selected: &layout.stated(claim.selected),
        coefficients: &copies.chunks(layout.copies).map(size).collect::<Vec<_>>(),
        size: layout.stated_sizes(claim.size)[1],
        max_columns: (claim.max_columns - layout.forced) / layout.copies,
        ..*claim
    };
    let found =
        flaw(stated, &claim, (0..stated.weights.len()).map(row).sum()).map(|own| match own {
            Flaw::Value { deviance, value } => {
                Flaw::Value { deviance: deviance - stacked.stack.shift, value }
            }
            other => other,
        });
    (predictors[0].0.iter().zip(&predictors[0].1).map(|(head, tail)| head + tail).collect(), found)
}

fn deviance_by_row(spec: &Spec, claim: &Claim) -> (Vec<f64>, f64) {
    let (heads, tails) = linear_predictor(spec, claim.coefficients);
    let terms = |i: usize| {
        let each =
            claim.coefficients.iter().enumerate().map(|(j, b)| (b * spec.x.entry(i, j)).abs());
        each.sum::<f64>() + spec.offset[i].abs()
    };
    let row = |i: usize| {
        let slack = &|| (10.0 * DOMAIN_EDGE + ROUNDING * terms(i)).min(0.1 * ATTAINMENT);
        let eta = heads[i] + tails[i];
        let row = Check {
            y: spec.y[i],
            eta,
            tail: tails[i] - (eta - heads[i]),
            theta: claim.theta,
            slack,
        };
        2.0 * spec.weights[i] * spec.family.checked_loss(&row)
    };
    let predictor: Vec<f64> = heads.iter().zip(&tails).map(|(head, tail)| head + tail).collect();
    let deviance = (0..spec.y.len()).map(row).sum::<f64>()
        + 2.0 * spec.family.checked_joint_loss(&predictor, spec.weights);
    (predictor, deviance)
}

fn flaw(spec: &Spec, claim: &Claim, deviance: f64) -> Option<Flaw> {
    let criterion = &spec.criterion;
    let fit = spec.profile().map_or(deviance / criterion.dispersion.unwrap_or(1.0), |profile| {
        let deviance =
            if deviance < claim.least_deviance { claim.least_deviance } else { deviance };
        let correction = profile.correction.map_or(0.0, |own| own(deviance / profile.count)[0]);
        profile.count * (deviance.ln() + correction)
    });
    let value = criterion.constant + criterion.penalty[claim.size] + fit;
    let allowed = ATTAINMENT + RELATIVE_OPTIMALITY * fit.abs().max(value.abs());
    if !value.is_finite() || !keeps_selection(spec, claim) || !keeps_coefficients(spec, claim) {
        Some(Flaw::Infeasible)
    } else {
        ((value - claim.value).abs() > allowed).then_some(Flaw::Value { deviance, value })
    }
}

/// Each row's sum, and the rounding error of every product and addition in it.
fn linear_predictor(spec: &Spec, coefficients: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut heads, mut tails) = (spec.offset.to_vec(), vec![0.0; spec.offset.len()]);
    for (j, &beta) in coefficients.iter().enumerate().filter(|(_, &beta)| beta != 0.0) {
        let column = spec.x.column(j);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((head, tail), &x) in heads.iter_mut().zip(&mut tails).zip(&column[..]) {
                    let product = beta * x;
                    let sum = *head + product;
                    let added = sum - *head;
                    *tail +=
                        beta.mul_add(x, -product) + ((*head - (sum - added)) + (product - added));
                    *head = sum;
                }
            },
        );
    }
    (heads, tails)
}

fn keeps_selection(spec: &Spec, claim: &Claim) -> bool {
    let selected = claim.selected;
    // A column that is held at zero is never selected, but counts as in when its term is.
    let mut is_tied = vec![false; selected.len()];
    spec.excluded.iter().for_each(|&j| is_tied[j] = true);
    spec.ties.iter().for_each(|tie| (is_tied[tie.first], is_tied[tie.second]) = (true, true));
    let pairs =
        || spec.together.iter().copied().chain(spec.ties.iter().map(|tie| (tie.first, tie.second)));
    let (mut is_in, mut has_changed) = (selected.to_vec(), true);
    while std::mem::take(&mut has_changed) {
        for (a, b) in pairs() {
            has_changed |= is_in[a] != is_in[b];
            (is_in[a], is_in[b]) = (is_in[a] || is_in[b], is_in[a] || is_in[b]);
        }
    }
    let holds = |row: &Row| {
        row.terms.iter().filter(|term| is_in[term.0]).map(|term| term.1).sum::<f64>()
            <= row.limit + LOGIC
    };
    (!spec.intercept || selected[0])
        && spec.excluded.iter().all(|&j| !selected[j])
        && (0..selected.len())
            .all(|j| selected[j] || claim.coefficients[j] == 0.0 && (!is_in[j] || is_tied[j]))
        && selected.iter().filter(|&&taken| taken).count() - usize::from(spec.intercept)
            <= claim.max_columns
        && spec.indicator_rows.iter().all(holds)
}

fn keeps_coefficients(spec: &Spec, claim: &Claim) -> bool {
    let within = |terms: &[(usize, f64)], limit: f64| {
        let parts = terms.iter().map(|&(j, factor)| factor * claim.coefficients[j]);
        parts.clone().sum::<f64>() <= limit + CONSTRAINT * parts.map(f64::abs).sum::<f64>()
    };
    let keeps_tie = |side: f64| {
        spec.ties
            .iter()
            .all(|tie| within(&[(tie.first, side * tie.ratio), (tie.second, -side)], 0.0))
    };
    spec.coefficient_rows.iter().all(|row| within(&row.terms, row.limit))
        && keeps_tie(1.0)
        && keeps_tie(-1.0)
        && spec.sign_groups.iter().all(|group| {
            let has = |side: f64| {
                group
                    .members
                    .iter()
                    .all(|&(j, factor)| within(&[(j, side * factor)], -group.margin))
            };
            has(1.0) || has(-1.0)
        })
}
