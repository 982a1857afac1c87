//! Values that lie far from the rest of their column, such as a code for a missing value.

use crate::tolerance::{ORDINARY, OUTLYING, ROUNDING};

#[derive(Clone, Debug, Default)]
pub struct Outliers {
    /// The middle of the column's distinct values, and their typical distance from it.
    pub median: f64,
    pub spread: f64,
    /// How many spreads away the farthest value is.
    pub distance: f64,
    /// If that is outlying: each row that is not ordinary, with its leverage.
    pub rows: Vec<(usize, f64)>,
}

/// Enough distinct values to tell a spread to within a small factor.
const SAMPLE: usize = 15;

/// Some distinct values, in order. Counting each once keeps a frequent code from being the median.
fn distinct_sample(values: &[f64], noise: f64) -> Vec<f64> {
    let spaced = values.iter().step_by(values.len().div_ceil(SAMPLE));
    let closer = values.iter().step_by(values.len().div_ceil(SAMPLE * SAMPLE));
    let mut sample = Vec::with_capacity(SAMPLE);
    for &value in spaced.chain(closer).chain(values) {
        let value = if value.abs() < noise { 0.0 } else { value };
        if !sample.iter().any(|&held: &f64| (held - value).abs() <= ROUNDING * value.abs()) {
            sample.push(value);
        }
        if sample.len() == SAMPLE {
            break;
        }
    }
    sample.sort_unstable_by(f64::total_cmp);
    sample
}

impl Outliers {
    /// `largest` is the largest magnitude among `values`.
    pub fn of(values: &[f64], largest: f64) -> Self {
        // Polynomial contrasts have 1e-17 where they mean 0.
        let sample = distinct_sample(values, ROUNDING * largest.min(ORDINARY));
        let median = sample[(sample.len() - 1) / 2];
        let mut distances: Vec<f64> =
            sample.iter().map(|value| (value - median).abs()).filter(|&gap| gap > 0.0).collect();
        distances.sort_unstable_by(f64::total_cmp);
        // The lower third stays among the ordinary values even if many are not.
        let Some(&spread) = distances.get(distances.len().saturating_sub(1) / 3) else {
            return Self::default();
        };
        // Where most values are large, the ordinary ones show as a cluster that is far tighter.
        let clusters = sample.windows(3).map(|three| (three[1], three[2] - three[0]));
        let tightest = clusters.min_by(|a, b| a.1.total_cmp(&b.1));
        let (median, spread) =
            tightest.filter(|own| own.1 * OUTLYING < spread).unwrap_or((median, spread));
        let away = |value: &f64| (value - median).abs() / spread;
        let mut outliers = Self { median, spread, distance: 1.0, rows: Vec::new() };
        if largest + median.abs() > OUTLYING * spread {
            outliers.distance = values.iter().map(away).fold(1.0, f64::max);
        }
        if outliers.distance > OUTLYING {
            let leverages = values.iter().map(|value| away(value) / ORDINARY).enumerate();
            outliers.rows = leverages.filter(|&(_, leverage)| leverage > 1.0).collect();
        }
        outliers
    }
}

/// Each row that is not ordinary in some of `columns`, with its greatest leverage, in order.
pub fn far_rows<'a>(columns: impl Iterator<Item = &'a Outliers>) -> Vec<(usize, f64)> {
    let mut rows: Vec<(usize, f64)> = columns.flat_map(|column| &column.rows).copied().collect();
    rows.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    rows.dedup_by_key(|row| row.0);
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    fn far(values: impl Iterator<Item = f64>) -> Vec<usize> {
        let values: Vec<f64> = values.collect();
        let largest = values.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
        Outliers::of(&values, largest).rows.iter().map(|row| row.0).collect()
    }

    #[test]
    fn codes_are_found_however_frequent_and_ordinary_columns_have_none() {
        let wave = |i: usize| (i as f64).sin();
        assert_eq!(far((0..900).map(|i| if i == 7 { -1e12 } else { wave(i) })), [7]);
        assert_eq!(
            far((0..900).map(|i| if i % 3 > 0 { 999_999_999.0 } else { wave(i) })).len(),
            600
        );
        assert_eq!(far((0..900).map(|i| if i == 5 { 1e9 } else { (i % 2) as f64 })), [5]);
        assert_eq!(
            far((0..12).map(|i| wave(i) + if i < 7 { 1e11 * (2.0 + wave(i)) } else { 0.0 })).len(),
            7
        );
        assert!(far((0..900).map(|i| 1e9 + i as f64)).is_empty());
        assert!(far((0..900).map(|i| f64::from(i == 5))).is_empty());
        assert!(far((0..900).map(|i| wave(i) * if i % 9 > 0 { 1e-17 } else { 0.7 })).is_empty());
    }
}
