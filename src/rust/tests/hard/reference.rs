//! Brute force in double-double, with its own likelihoods, factorisation and Newton's method.
//!
//! Every value that it gives is attained by coefficients that it holds, so a lower one than the
//! solver's is a refutation. A constrained optimum is an unconstrained one on some face, so each
//! column is out, free, or on its bound.

use crate::double::{inner, Double};
use crate::instance::Family;
use crate::losses::{best_theta, fit_term, predictor_unit, row, theta_loss};
use crate::problems::Hard;
use std::cell::Cell;

/// A few problems in a hundred would otherwise take nearly all of the time.
const MOST_PASSES: usize = 150_000;

type Column = Vec<Double>;

/// A deviance or a criterion, and the coefficients that attain it.
type Valued = (f64, Vec<f64>);

/// Makes `columns` orthogonal in turn. Returns the squares left, and the multiples taken out.
fn orthogonalise(columns: &mut [Column]) -> (Vec<Double>, Vec<Vec<Double>>) {
    let (mut squares, mut multiples) = (Vec::new(), Vec::new());
    for j in 0..columns.len() {
        let (done, rest) = columns.split_at_mut(j);
        let take_out = |(earlier, &square): (&Column, &Double)| {
            let part = if square.0 > 0.0 { inner(earlier, &rest[0]) / square } else { square };
            rest[0].iter_mut().zip(earlier).for_each(|(x, &e)| *x = *x - part * e);
            part
        };
        multiples.push(done.iter().zip(&squares).map(take_out).collect());
        squares.push(inner(&rest[0], &rest[0]));
    }
    (squares, multiples)
}

/// The least-squares coefficients of the last of `work` on the others, and the squares that they explain.
pub fn newton_step(mut work: Vec<Column>) -> (Vec<Double>, f64) {
    let (squares, mut multiples) = orthogonalise(&mut work);
    let mut step = multiples.pop().unwrap();
    let gain = step.iter().zip(&squares).map(|(part, square)| part.0 * part.0 * square.0).sum();
    for (position, parts) in multiples.iter().enumerate().rev() {
        let own = step[position];
        step.iter_mut().zip(parts).for_each(|(earlier, &part)| *earlier = *earlier - part * own);
    }
    (step, gain)
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Out,
    Free,
    At(f64),
}

pub struct Reference<'a> {
    hard: &'a Hard,
    x: Vec<Column>,
    /// For each row, its largest value in the column's typical size.
    leverages: Vec<f64>,
    is_dependent: bool,
    /// The passes over the rows so far.
    passes: Cell<usize>,
    /// With the theta of the last fit, if that is estimated.
    family: Cell<Family>,
}

impl<'a> Reference<'a> {
    pub fn new(hard: &'a Hard) -> Self {
        let columns = || hard.data.x.chunks(hard.data.y.len());
        let mut leverages = vec![1.0_f64; hard.data.y.len()];
        for column in columns() {
            let mut sizes: Vec<f64> = column.iter().map(|x| x.abs()).filter(|&x| x > 0.0).collect();
            sizes.sort_by(f64::total_cmp);
            let typical = sizes.get(sizes.len() / 3).unwrap_or(&1.0);
            leverages
                .iter_mut()
                .zip(column)
                .for_each(|(most, x)| *most = most.max(x.abs() / typical));
        }
        let x = columns().map(|column| column.iter().map(|&x| x.into()).collect()).collect();
        let (passes, family) = (Cell::new(0), Cell::new(hard.data.family));
        let reference = Self { hard, x, leverages, is_dependent: false, passes, family };
        let all: Vec<usize> = (0..hard.data.columns).collect();
        Self { is_dependent: reference.first_dependent(&all).is_some(), ..reference }
    }

    pub fn has_given_up(&self) -> bool {
        self.passes.get() > MOST_PASSES
    }

    fn predictor(&self, beta: &[Double]) -> Column {
        let mut eta = vec![Double::default(); self.leverages.len()];
        for (x, &beta) in self.x.iter().zip(beta).filter(|(_, beta)| beta.0 != 0.0) {
            eta.iter_mut().zip(x).for_each(|(eta, &x)| *eta = *eta + x * beta);
        }
        eta
    }

    fn deviance(&self, eta: impl Iterator<Item = f64>, barrier: f64) -> f64 {
        let data = &self.hard.data;
        self.passes.set(self.passes.get() + 1);
        2.0 * eta
            .zip(&data.y)
            .map(|(eta, &y)| row(self.family.get(), y, eta, barrier)[0])
            .sum::<f64>()
    }

    fn criterion(&self, deviance: f64, size: usize) -> f64 {
        fit_term(&self.hard.data, deviance) + self.hard.penalty * size as f64
    }

    fn rounded_predictor(&self, beta: &[Double]) -> Vec<f64> {
        self.predictor(beta).iter().map(|eta| eta.0).collect()
    }

    /// Moves to the best theta for `beta`, and returns the loss there.
    fn fit_theta(&self, beta: &[Double]) -> f64 {
        let (loss, family) = best_theta(&self.hard.data.y, &self.rounded_predictor(beta));
        self.passes.set(self.passes.get() + 60);
        self.family.set(family);
        loss
    }

    /// The criterion that `beta` and any `theta` attain, if they count as `size` parameters.
    pub fn value_of(&self, beta: &[f64], theta: Option<f64>, size: usize) -> f64 {
        let eta = self.rounded_predictor(&beta.iter().map(|&b| b.into()).collect::<Vec<_>>());
        let own = theta.map(|theta| theta_loss(&self.hard.data.y, &eta, theta));
        self.criterion(own.unwrap_or_else(|| self.deviance(eta.into_iter(), 0.0)), size)
    }

    /// Newton's method on the `free` coefficients, from `beta`. Returns the deviance.
    fn descend(&self, free: &[usize], beta: &mut [Double], barrier: f64) -> f64 {
        let data = &self.hard.data;
        let wildest =
            free.iter().flat_map(|&j| &self.x[j]).fold(1.0_f64, |most, x| most.max(x.0.abs()));
        let wildest = self.leverages.iter().fold(1.0_f64, |most, &own| most.max(own.min(wildest)));
        let mut eta = self.predictor(beta);
        let mut loss = self.deviance(eta.iter().map(|eta| eta.0), barrier);
        for _ in 0..if loss.is_finite() { 250 } else { 0 } {
            let jets: Vec<[f64; 3]> = eta
                .iter()
                .zip(&data.y)
                .map(|(eta, &y)| row(self.family.get(), y, eta.0, barrier))
                .collect();
            let root = |(jet, leverage): (&[f64; 3], &f64)| {
                Double::from(jet[2].max(1e-15 / leverage.powi(2)).sqrt())
            };
            let roots: Column = jets.iter().zip(&self.leverages).map(root).collect();
            let weighted =
                |&j: &usize| self.x[j].iter().zip(&roots).map(|(&x, &root)| x * root).collect();
            let mut work: Vec<Column> = free.iter().map(weighted).collect();
            work.push(
                jets.iter().zip(&roots).map(|(jet, &root)| Double::from(-jet[1]) / root).collect(),
            );
            let (step, gain) = newton_step(work);
            let mut change = vec![Double::default(); beta.len()];
            free.iter().zip(step).for_each(|(&j, own)| change[j] = own);
            let moved = self.predictor(&change);
            let at = |length: f64| {
                eta.iter().zip(&moved).map(move |(&eta, &moved)| eta + moved * length.into())
            };
            let lengths = (0..70).map(|halvings| 0.5_f64.powi(halvings));
            let mut trials =
                lengths.map(|length| (length, self.deviance(at(length).map(|eta| eta.0), barrier)));
            let Some((length, lower)) = trials.find(|trial| trial.1 <= loss * (1.0 + 1e-14)) else {
                break;
            };
            (eta, loss) = (at(length).collect(), lower);
            beta.iter_mut().zip(&change).for_each(|(b, &change)| *b = *b + change * length.into());
            if gain < (1e-10 / wildest).max(barrier * barrier)
                || data.family == Family::Gaussian
                || loss < 1e-10
            {
                break;
            }
        }
        self.deviance(eta.iter().map(|eta| eta.0), 0.0)
    }

    /// The least share of a column that those before it leave, with the rows times `factors`.
    fn pivots(&self, columns: &[usize], factors: &[f64]) -> Vec<f64> {
        let scaled = |&j: &usize| {
            self.x[j].iter().zip(factors).map(|(&x, &factor)| x * factor.into()).collect()
        };
        let mut work: Vec<Column> = columns.iter().map(scaled).collect();
        let whole: Vec<f64> = work.iter().map(|column| inner(column, column).0).collect();
        orthogonalise(&mut work)
            .0
            .iter()
            .zip(whole)
            .map(|(left, whole)| (left.0 / whole).sqrt())
            .collect()
    }

    fn first_dependent(&self, columns: &[usize]) -> Option<usize> {
        let pivots = self.pivots(columns, &vec![1.0; self.leverages.len()]);
        pivots.iter().position(|&pivot| pivot.is_nan() || pivot < 1e-26)
    }

    /// Whether `columns` are clearly independent by glm()'s rule, as they are or with the rows of
    /// extreme values scaled down.
    pub fn are_independent(&self, columns: &[usize]) -> bool {
        let tame = |&leverage: &f64| if leverage > 1e8 { 1.0 / leverage } else { 1.0 };
        let plain = self.pivots(columns, &vec![1.0; self.leverages.len()]);
        let tamed = self.pivots(columns, &self.leverages.iter().map(tame).collect::<Vec<_>>());
        plain.iter().zip(tamed).all(|(&plain, tamed)| plain > 2e-11 || tamed > 1e-8)
    }

    /// The fit of `states`. It may end early if its criterion at `size` is sure to be above `ceiling`.
    fn fit(&self, states: &[State], size: usize, ceiling: f64) -> Valued {
        let data = &self.hard.data;
        let fixed = |state: &State| {
            if let State::At(value) = state {
                (*value).into()
            } else {
                Double::default()
            }
        };
        let mut beta: Vec<Double> = states.iter().map(fixed).collect();
        let mut free: Vec<usize> =
            (0..states.len()).filter(|&j| states[j] == State::Free).collect();
        while let Some(position) = self.is_dependent.then(|| self.first_dependent(&free)).flatten()
        {
            free.remove(position);
        }
        // The intercept starts where every row is inside the domain, and no mean overflows.
        let eta = self.predictor(&beta);
        let farthest =
            |side: f64| eta.iter().fold(f64::NEG_INFINITY, |most, eta| most.max(side * eta.0));
        let side = data.family.solver().domain_sign();
        beta[0] = Double::from(-side.unwrap_or(1.0))
            * (Double::from(farthest(side.unwrap_or(1.0)))
                + side.map_or(0.0, |_| predictor_unit(data)).into());
        let mut deviance = 0.0;
        if data.family == Family::EstimatedTheta {
            // The coefficients and theta take turns.
            self.family.set(Family::NegativeBinomial(2.0));
            let mut last = f64::INFINITY;
            for _ in 0..30 {
                self.descend(&free, &mut beta, 0.0);
                deviance = self.fit_theta(&beta);
                let gain = std::mem::replace(&mut last, deviance) - deviance;
                if gain.is_nan()
                    || gain < 1e-7
                    || self.criterion(deviance - 3.0 * gain, size) > ceiling
                {
                    break;
                }
            }
            return (deviance, beta.iter().map(|beta| beta.0).collect());
        }
        let has_edge = side.is_some() && data.y.iter().any(|&y| !data.family.solver().has_pole(y));
        for &barrier in if has_edge { &[1e-1, 1e-3, 1e-5, 1e-7, 1e-9][..] } else { &[0.0] } {
            deviance = self.descend(&free, &mut beta, barrier);
            if self.criterion(deviance - 4.0 * barrier * data.y.len() as f64, size) > ceiling {
                break;
            }
        }
        (deviance, beta.iter().map(|beta| beta.0).collect())
    }

    /// The lowest criterion of a feasible model, if that is below `ceiling`, and otherwise that.
    pub fn best_below(&self, ceiling: f64) -> Valued {
        let (states, mut best) = (vec![State::Free; self.x.len()], (ceiling, Vec::new()));
        let without = |j: usize| {
            let mut states = states.clone();
            states[j] = State::Out;
            (self.fit(&states, 0, f64::INFINITY).0, j)
        };
        // The strongest columns are decided first, which makes the tree smaller.
        let mut losses: Vec<(f64, usize)> = (1..states.len()).map(without).collect();
        losses.sort_by(|a, b| b.0.total_cmp(&a.0));
        let order: Vec<usize> = losses.into_iter().map(|(_, j)| j).collect();
        self.visit(states.clone(), &self.fit(&states, 0, f64::INFINITY), &order, &mut best);
        best
    }

    /// Decides the `undecided` columns. No submodel fits better than `fit`, that of `states`.
    fn visit(&self, mut states: Vec<State>, fit: &Valued, undecided: &[usize], best: &mut Valued) {
        let columns: Vec<usize> = (0..states.len()).filter(|&j| states[j] != State::Out).collect();
        let size = columns.len() - undecided.len();
        let value = self.criterion(fit.0, size);
        // Under a vast criterion, every model ties to within the promise.
        if value >= best.0 - if best.1.is_empty() { 0.0 } else { 1e-10 * best.0.abs() } {
            return;
        }
        let Some((&next, rest)) = undecided.split_first() else {
            if value.is_finite() && self.hard.allows(&fit.1) && self.are_independent(&columns) {
                *best = (value, fit.1.clone());
            }
            return;
        };
        self.visit(states.clone(), fit, rest, best);
        if self.has_given_up() {
            return;
        }
        let bound =
            self.hard.bounds.iter().find(|bound| bound.column == next && bound.limit != 0.0);
        let out = bound.is_none_or(|bound| bound.limit > 0.0).then_some(State::Out);
        for state in out.into_iter().chain(bound.map(|bound| State::At(bound.side * bound.limit))) {
            states[next] = state;
            self.visit(states.clone(), &self.fit(&states, size, best.0), rest, best);
        }
    }
}
