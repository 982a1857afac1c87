//! Responses for the likelihoods that are fitted on stacked rows, from latent values.

use hglmfss::family::Ends;
use hglmfss::random::Random;

pub const LAWS: [&str; 4] =
    ["interval_logistic", "interval_normal", "interval_minimum", "interval_maximum"];

/// Each row's class among so many, by the rank of its value. None is empty.
pub fn by_rank(latent: &[f64], classes: usize) -> Vec<usize> {
    let rank = |own: &f64| latent.iter().filter(|&other| other < own).count();
    let share = |own: &f64| (rank(own) as f64 + 0.5) / latent.len() as f64;
    latent.iter().map(|own| (share(own).powf(0.8) * classes as f64) as usize).collect()
}

/// Free thresholds, equidistant ones, or free ones that differ between the odd rows and the even.
pub fn ordinal(latent: &[f64]) -> Ends {
    let (rows, form) = (latent.len(), latent.len() / 4 % 4);
    let last = (1 + rows % 4).min(rows / 3);
    let classes = by_rank(latent, last + 1);
    let own = [last, last, last.min(2), 2 * last][form];
    let entry = |i: usize, threshold: usize, k: usize| match form {
        2 => [1.0, threshold as f64][k],
        _ => f64::from(k % last == threshold && (k < last || i % 2 == 1)),
    };
    let end = |down: usize| {
        let at = |at: usize| entry(at % rows, classes[at % rows].wrapping_sub(down), at / rows);
        (0..rows * own).map(at).collect()
    };
    let open = |class: usize, end: f64| {
        classes.iter().map(|&own| if own == class { end } else { 0.0 }).collect()
    };
    Ends {
        lower: end(1),
        upper: end(0),
        lower_offset: open(0, f64::NEG_INFINITY),
        upper_offset: open(last, f64::INFINITY),
        is_exact: vec![false; rows],
        start: (0..own).map(|k| if k < last { k as f64 - 0.5 } else { 0.0 }).collect(),
    }
}

/// Times that are exact, or censored on either side or on both, in intervals down to a width of
/// 1e-9. Some have only a few of those kinds, and some a known scale.
pub fn survival(latent: &[f64]) -> Ends {
    let (rows, random) = (latent.len(), &mut Random::new(latent.len() as u64));
    let kinds: &[u8] = [&b"eeerli"[..], b"eer", b"rlii", b"i", b"eeeeil"][rows % 5];
    let narrowest = [0.0, -1.0, -9.0][random.below(3)];
    let mut ends = Ends::default();
    for (&time, kind) in latent.iter().zip(kinds.iter().cycle()) {
        let width = 10.0_f64.powf(0.7 + (narrowest - 0.7) * random.uniform());
        let lower = time - width * random.uniform();
        let (lower, upper) = if *kind == b'e' { (time, time) } else { (lower, lower + width) };
        ends.lower.push(lower);
        ends.upper.push(upper);
        ends.lower_offset.push(if *kind == b'l' { f64::NEG_INFINITY } else { 0.0 });
        ends.upper_offset.push(if *kind == b'r' { f64::INFINITY } else { 0.0 });
        ends.is_exact.push(*kind == b'e');
    }
    if rows % 4 > 0 {
        return Ends { start: vec![1.0], ..ends };
    }
    ends.lower_offset.iter_mut().zip(ends.lower.drain(..)).for_each(|(own, end)| *own += end);
    ends.upper_offset.iter_mut().zip(ends.upper.drain(..)).for_each(|(own, end)| *own += end);
    ends
}

/// A column of counts for each class. In some problems a few rows are split between two.
pub fn counts(latent: &[f64], classes: usize) -> Vec<f64> {
    let (rows, mut y) = (latent.len(), vec![0.0; latent.len() * classes]);
    for (i, class) in by_rank(latent, classes).into_iter().enumerate() {
        y[(class + 1) % classes * rows + i] += 1.0;
        y[i % classes * rows + i] += 0.5 * f64::from(rows % 3 == 0 && i % 5 == 0);
    }
    y
}
