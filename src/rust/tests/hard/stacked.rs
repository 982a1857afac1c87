//! Ordinal, survival and multinomial models, against brute force on the reference's own losses.

use crate::double::{inner, Double};
use crate::instance::{stacks, Family, STACKED};
use crate::losses::row;
use crate::problems::{Hard, KINDS};
use crate::reference::{newton_step, Reference};
use crate::MOST_CHECKS;
use hglmfss::model::Problem;
use hglmfss::monitor::Monitor;
use hglmfss::presolve::Presolved;
use hglmfss::random::Random;
use hglmfss::search::{Options, Solver, Start, Status};
use hglmfss::tolerance::{ATTAINMENT, OPTIMALITY};

/// Below this width, an interval's chance is its density times its width.
const NARROW: f64 = 1e-5;

/// Minus the logarithm of a law's density, with two derivatives.
fn density(law: usize, z: f64) -> [f64; 3] {
    let side = if law == 3 { -1.0 } else { 1.0 };
    match law {
        0 => [0, 1, 2]
            .map(|k| row(Family::Logit, 0.0, z, 0.0)[k] + row(Family::Logit, 1.0, z, 0.0)[k]),
        1 => [0.5 * (z * z + std::f64::consts::TAU.ln()), z, 1.0],
        _ => [(side * z).exp() - side * z, side * (side * z).exp_m1(), (side * z).exp()],
    }
}

/// The same for the chance of a value below `z`, or above it.
fn tail(law: usize, is_below: bool, z: f64) -> [f64; 3] {
    let link = [Family::Logit, Family::Probit, Family::Cloglog, Family::Cloglog][law];
    let side = if law == 3 { -1.0 } else { 1.0 };
    let [value, slope, curve] = row(link, f64::from(is_below == (law < 3)), side * z, 0.0);
    [value, side * slope, curve]
}

/// Half the loss, as parts in the two ends and the width.
fn between(law: usize, [a, b, d]: [f64; 3]) -> [[f64; 3]; 3] {
    if d < NARROW {
        let half = density(law, 0.5 * (a + b)).map(|own| 0.5 * own);
        return [half, half, [-d.ln(), -1.0 / d, 1.0 / (d * d)]];
    }
    let ends = if a + b > 0.0 { [b, a] } else { [a, b] };
    let [near, far] = ends.map(|z| tail(law, a + b <= 0.0, z)[0]);
    let loss = near - (-(near - far).exp_m1()).ln();
    let [upper, lower] =
        [a, b].map(|z| density(law, z.clamp(-1e100, 1e100)).map(|own| own.clamp(-1e300, 1e300)));
    let (u, v) = ((loss - upper[0]).exp(), (loss - lower[0]).exp());
    let both = u.min(v) * f64::from(d < 1.0);
    [
        [loss, both - u, u * (upper[1] + u - v)],
        [0.0, v - both, v * (v - u - lower[1])],
        [0.0, -both, u * v],
    ]
}

/// Half a row's loss, as parts in three or more forms that are linear in the parameters.
type Loss<'a> = Box<dyn Fn(usize, &[f64]) -> Vec<[f64; 3]> + 'a>;

struct Model<'a> {
    hard: &'a Hard,
    /// Each form's factors and then its constant. Every row has as many forms.
    forms: Vec<Vec<Double>>,
    loss: Loss<'a>,
    start: Vec<f64>,
    copies: usize,
}

impl<'a> Model<'a> {
    fn new(hard: &'a Hard) -> Self {
        let (data, mut forms) = (&hard.data, Vec::<Vec<Double>>::new());
        let (rows, x) = (data.y.len(), |i: usize| data.x[i..].iter().step_by(data.y.len()));
        let (Family::Ordinal(law) | Family::Survival(law)) = data.family else {
            let Family::Multinomial(classes) = data.family else { unreachable!() };
            let pairs = move || (0..classes).flat_map(|k| (0..k).map(move |l| (k, l)));
            for (i, (k, l)) in (0..rows).flat_map(|i| pairs().map(move |pair| (i, pair))) {
                let copies = |&x: &f64| {
                    (1..classes).map(move |own| x * (f64::from(own == k) - f64::from(own == l)))
                };
                forms.push(
                    x(i).flat_map(copies)
                        .chain([f64::from(l == 0) * data.offset[i]])
                        .map(Double::from)
                        .collect(),
                );
            }
            let y = stacks::counts(&data.y, classes);
            let loss = move |i: usize, leads: &[f64]| {
                let (mut rivals, y) = (vec![vec![0.0]; classes], |k: usize| y[k * rows + i]);
                for ((k, l), &lead) in pairs().zip(leads) {
                    rivals[k].push(-lead);
                    rivals[l].push(lead);
                }
                let surprise = |own: &mut Vec<f64>| {
                    own.sort_by(|a, b| b.total_cmp(a));
                    own[0] + own[1..].iter().map(|x| (x - own[0]).exp()).sum::<f64>().ln_1p()
                };
                let surprises: Vec<f64> = rivals.iter_mut().map(surprise).collect();
                let (p, total) =
                    (|k: usize| (-surprises[k]).exp(), (0..classes).map(y).sum::<f64>());
                let value: f64 = (0..classes).map(|k| y(k) * surprises[k]).sum();
                pairs()
                    .map(|(k, l)| {
                        [value / leads.len() as f64, y(l) * p(k) - y(k) * p(l), total * p(k) * p(l)]
                    })
                    .collect()
            };
            return Self {
                hard,
                forms,
                loss: Box::new(loss),
                start: Vec::new(),
                copies: classes - 1,
            };
        };
        let ends = data.ends();
        let (start, own) = (ends.start.clone(), ends.start.len());
        for i in 0..rows {
            let end = |matrix: &[f64], offset: f64| -> Vec<Double> {
                let factors = (0..own).map(|k| matrix[k * rows + i]).chain(x(i).map(|x| -x));
                let constant = Double::from(if offset.is_finite() { offset } else { 0.0 })
                    - data.offset[i].into();
                factors.map(Double::from).chain([constant]).collect()
            };
            let (a, b) =
                (end(&ends.upper, ends.upper_offset[i]), end(&ends.lower, ends.lower_offset[i]));
            let third = |k: usize| {
                if ends.is_exact[i] {
                    f64::from(k == 0 && own > 0).into()
                } else {
                    a[k] - b[k]
                }
            };
            let third = (0..a.len()).map(third).collect();
            forms.extend([a, b, third]);
        }
        let loss = move |i: usize, z: &[f64]| {
            let (none, is_open) =
                ([0.0; 3], [ends.upper_offset[i], ends.lower_offset[i]].map(f64::is_infinite));
            Vec::from(match is_open {
                _ if ends.is_exact[i] && own == 0 => [density(law, z[0]), none, none],
                _ if ends.is_exact[i] => {
                    [density(law, z[0]), none, [-z[2].ln(), -1.0 / z[2], z[2].powi(-2)]]
                }
                [true, _] => [none, tail(law, false, z[1]), none],
                [_, true] => [tail(law, true, z[0]), none, none],
                _ => between(law, [z[0], z[1], z[2]]),
            })
        };
        Self { hard, forms, loss: Box::new(loss), start, copies: 1 }
    }

    /// The last of `point` is 1.
    fn parts(&self, point: &[Double]) -> (f64, Vec<[f64; 3]>) {
        let weights = &self.hard.data.weights;
        let values: Vec<f64> = self.forms.iter().map(|form| inner(form, point).0).collect();
        let of_row = |(i, own)| {
            (self.loss)(i, own).into_iter().map(move |part: [f64; 3]| part.map(|x| weights[i] * x))
        };
        let parts: Vec<[f64; 3]> =
            values.chunks(values.len() / weights.len()).enumerate().flat_map(of_row).collect();
        (2.0 * parts.iter().map(|part| part[0]).sum::<f64>(), parts)
    }

    /// The least loss that Newton's method finds on the caller's `columns`.
    fn fit(&self, columns: &[usize]) -> f64 {
        let (own, count) = (self.start.len(), self.forms[0].len());
        let copies =
            columns.iter().flat_map(|j| own + j * self.copies..own + (j + 1) * self.copies);
        let free: Vec<usize> = (0..own).chain(copies).collect();
        let mut point: Vec<Double> = (0..count)
            .map(|k| self.start.get(k).copied().unwrap_or(f64::from(k + 1 == count)).into())
            .collect();
        let size = |form: &Vec<Double>| free.iter().fold(1.0, |most, &k| form[k].0.abs().max(most));
        let (sizes, (mut loss, mut parts)): (Vec<f64>, _) =
            (self.forms.iter().map(size).collect(), self.parts(&point));
        let wildest = sizes.iter().fold(1.0, |most, own| own.max(most));
        for _ in 0..150 {
            let root = |(part, size): (&[f64; 3], &f64)| {
                Double::from(part[2].max(1e-15 / (size * size)).sqrt())
            };
            let roots: Vec<Double> = parts.iter().zip(&sizes).map(root).collect();
            let weighted = |&k: &usize| {
                self.forms.iter().zip(&roots).map(|(form, &root)| form[k] * root).collect()
            };
            let pulls = parts.iter().zip(&roots).map(|(part, &root)| Double::from(-part[1]) / root);
            let (step, gain) =
                newton_step(free.iter().map(weighted).chain([pulls.collect()]).collect());
            let at = |halvings: i32| {
                let mut moved = point.clone();
                free.iter().zip(&step).for_each(|(&k, &own)| {
                    moved[k] = moved[k] + own * 0.5_f64.powi(halvings).into()
                });
                (self.parts(&moved), moved)
            };
            let Some(lower) = (0..60).map(at).find(|trial| trial.0 .0 <= loss + 1e-14 * loss.abs())
            else {
                break;
            };
            ((loss, parts), point) = lower;
            if gain < 1e-9 / wildest {
                break;
            }
        }
        loss
    }

    /// Lowers `best` to the least criterion of the models that have the first `decided` of `columns`.
    /// `loss` is that of them all.
    fn visit(
        &self,
        (columns, loss): (&[usize], f64),
        decided: usize,
        ranks: &Reference,
        best: &mut f64,
    ) {
        let is_ordinal = matches!(self.hard.data.family, Family::Ordinal(_));
        let value = loss + self.hard.penalty * (decided - usize::from(is_ordinal)) as f64;
        if value >= *best {
            return;
        }
        if decided == columns.len() {
            *best = if ranks.are_independent(columns) { value.min(*best) } else { *best };
            return;
        }
        self.visit((columns, loss), decided + 1, ranks, best);
        let fewer = [&columns[..decided], &columns[decided + 1..]].concat();
        self.visit((&fewer, self.fit(&fewer[usize::from(is_ordinal)..])), decided, ranks, best);
    }
}

/// Besides the faults of its columns, a problem may have huge weights, a row far in a tail, or
/// classes that a column separates.
fn problem(seed: u64) -> Hard {
    let (kind, family) = (KINDS[seed as usize % 5], STACKED[seed as usize % STACKED.len()]);
    let (mut hard, random) = (Hard::new(seed, kind, family, 5..=5), &mut Random::new(seed));
    (hard.bounds, hard.coherent) = (Vec::new(), Vec::new());
    let (data, is_timed) = (&mut hard.data, matches!(family, Family::Survival(_)));
    match random.below(6) {
        0 => data.weights.iter_mut().for_each(|own| *own = 10.0_f64.powf(6.0 * random.uniform())),
        1 => data.weights.fill(1e9),
        2 => data.offset[random.below(20)] = [-20.0, 20.0][random.below(2)],
        3 if !is_timed => {
            let column = &data.x[5 * data.y.len()..];
            data.y
                .iter_mut()
                .zip(column)
                .for_each(|(y, x)| *y = if *x > 0.0 { 50.0 + x } else { *y });
        }
        _ => {}
    }
    hard
}

#[test]
fn stacked_likelihoods_keep_the_optimum() {
    let (total, mut confirmed, mut numerical) = (165 * crate::rounds(), 0, 0);
    for seed in 0..total {
        let (hard, monitor) = (problem(seed), &Monitor::stopping_after(MOST_CHECKS));
        let (model, problem) = (Model::new(&hard), &Problem::new(&hard.spec(), monitor).unwrap());
        let known = &Presolved::new(problem, monitor).unwrap();
        let start =
            Start { nodes: (seed % 2 == 1).then(|| vec![known.root.clone()]), ..Start::default() };
        let outcome = Solver { problem, known, monitor }.solve(&Options::default(), start);
        let value = outcome.models.first().map_or(f64::INFINITY, |best| best.value);
        let (slack, stacked) = (1e-9 * value.abs().min(f64::MAX), problem.spec.stacked().unwrap());
        if let Some(best) = outcome.models.first() {
            let point = stacked.uncentred(&best.estimate.reported).into_iter().chain([1.0]);
            let size = stacked.layout.stated_sizes(best.size)[1] as f64;
            let attained =
                model.parts(&point.map(Double::from).collect::<Vec<_>>()).0 + hard.penalty * size;
            assert!(
                (attained - value).abs() <= ATTAINMENT + slack,
                "seed {seed}: {attained}, not {value}"
            );
        }
        let (all, mut best): (Vec<usize>, _) =
            ((0..hard.data.columns).collect(), value + 1e-3 + 2.0 * slack);
        let first = usize::from(matches!(hard.data.family, Family::Ordinal(_)));
        model.visit((&all, model.fit(&all[first..])), 1, &Reference::new(&hard), &mut best);
        let report = format!(
            "seed {seed}, {:?}: {:?} {value}, bound {}, reference {best}",
            hard.data.family, outcome.status, outcome.bound
        );
        assert!(best >= outcome.bound - OPTIMALITY - slack, "{report}");
        let is_confirmed = outcome.status == Status::Optimal && best < value + 1e-5 + slack;
        confirmed += u64::from(is_confirmed);
        numerical += u64::from(outcome.status != Status::Optimal);
        if !is_confirmed {
            println!("{report}");
        }
    }
    println!("{confirmed} of {total} confirmed, {numerical} not proven");
    assert!(100 * confirmed > 85 * total && 100 * numerical <= 5 * total);
}
