//! The stacked rows of an interval likelihood: one for each end that is not open, one for each way in
//! which a width depends on the own parameters, and one for the scale.

use crate::kernels::{axpy, PADDING};
use crate::tolerance::SAME_VALUE;
use std::collections::BTreeMap;
use std::ops::Range;

/// The two ends of each row, less its linear predictor. Each is its row of a matrix, which is stored
/// by columns, times the own parameters, plus an offset that is infinite if the end is open.
#[derive(Clone, Debug, Default)]
pub struct Ends {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub lower_offset: Vec<f64>,
    pub upper_offset: Vec<f64>,
    /// Such a row is at its upper end. The first own parameter, if any, is one over the scale.
    pub is_exact: Vec<bool>,
    /// Own parameters at which each upper end is above its lower one, and the scale is positive.
    pub start: Vec<f64>,
}

/// Rows of one kind lie together, and are padded with some that have no weight. The upper ends of the
/// rows with two come first, and their lower ends last.
#[derive(Debug, Default)]
pub struct Rows {
    pub prior: Vec<f64>,
    /// The rows that are only known to lie below an end, above one, and at one.
    pub below: Range<usize>,
    pub above: Range<usize>,
    pub exact: Range<usize>,
    /// The row of the scale, and the first of the widths and of the lower ends.
    pub scale: usize,
    pub widths: usize,
    pub lower: usize,
    /// For each row of a width, the rows with two ends that have a multiple of it as theirs.
    pub groups: Vec<Range<usize>>,
    /// For each row with two ends, that multiple, and what is added to it.
    pub factors: Vec<f64>,
    pub shifts: Vec<f64>,
}

/// What the stacked rows have besides the caller's columns.
#[derive(Default)]
pub struct Stacked {
    pub own: Vec<Vec<f64>>,
    pub offset: Vec<f64>,
    pub sources: Vec<Option<u32>>,
    /// The direction in which each can go to infinity at no cost, or 0.
    pub sides: Vec<f64>,
    prior: Vec<f64>,
}

impl Stacked {
    fn push(
        &mut self,
        own: impl Fn(usize) -> f64,
        source: Option<usize>,
        [offset, side, prior]: [f64; 3],
    ) {
        self.own.iter_mut().enumerate().for_each(|(k, column)| column.push(own(k)));
        self.sources.push(source.map(|i| u32::try_from(i).expect("the rows fit in memory")));
        self.offset.push(offset);
        self.sides.push(side);
        self.prior.push(prior);
    }

    /// Returns the number of rows.
    fn pad(&mut self) -> usize {
        while self.prior.len() % PADDING != 0 {
            self.push(|_| 0.0, None, [0.0; 3]);
        }
        self.prior.len()
    }
}

impl Rows {
    /// With a `sign` of -1 the latent value is mirrored, so that the ends change places.
    pub fn new((ends, sign): (&Ends, f64), weights: &[f64], offset: &[f64]) -> (Self, Stacked) {
        let (count, own) = (weights.len(), ends.start.len());
        let stated = [(&ends.upper, &ends.upper_offset), (&ends.lower, &ends.lower_offset)];
        let (upper, lower) = (stated[usize::from(sign < 0.0)], stated[usize::from(sign > 0.0)]);
        let with = |is_exact: bool, are_closed: [bool; 2]| -> Vec<usize> {
            let has =
                |i: usize| is_exact || [upper.1[i], lower.1[i]].map(f64::is_finite) == are_closed;
            (0..count).filter(|&i| ends.is_exact[i] == is_exact && has(i)).collect()
        };
        let (exact, mut rows) = (with(true, [true; 2]), Self::default());
        // The stacked predictors are all of about the size of the ends.
        let unit = |k: usize| {
            let size = |rows: &mut dyn Iterator<Item = &usize>| {
                let values: Vec<f64> = rows.map(|&i| ends.upper[k * count + i]).collect();
                values.iter().fold(0.0, |length, x| x.hypot(length))
                    / (values.len().max(1) as f64).sqrt()
            };
            let closed: Vec<usize> =
                (0..count).filter(|&i| ends.upper_offset[i].is_finite()).collect();
            let (narrow, wide) = (size(&mut exact.iter()), size(&mut closed.iter()));
            [narrow, wide].into_iter().find(|&own| own > SAME_VALUE * wide).unwrap_or(1.0)
        };
        let units: Vec<f64> = (0..own).map(unit).collect();
        let mut groups: BTreeMap<Vec<u64>, Vec<(usize, f64)>> = BTreeMap::new();
        for i in with(false, [true; 2]) {
            let width = |k: usize| ends.upper[k * count + i] - ends.lower[k * count + i];
            let first = (0..own).find(|&k| width(k) != 0.0);
            let entry =
                |k: usize| first.map_or(0.0, |at| width(k) / width(at).abs() * units[at]) + 0.0;
            let factor = first.map_or(0.0, |at| width(at).abs() / units[at]);
            groups
                .entry((0..own).map(|k| entry(k).to_bits()).collect())
                .or_default()
                .push((i, factor));
        }
        for members in groups.values() {
            rows.groups.push(rows.factors.len()..rows.factors.len() + members.len());
            rows.factors.extend(members.iter().map(|own| own.1));
        }
        let pairs: Vec<usize> = groups.values().flatten().map(|own| own.0).collect();
        rows.shifts = pairs.iter().map(|&i| ends.upper_offset[i] - ends.lower_offset[i]).collect();
        rows.factors.resize(pairs.len().next_multiple_of(PADDING), 0.0);
        rows.shifts.resize(rows.factors.len(), 1.0);
        let mut all = Stacked { own: vec![Vec::new(); own], ..Stacked::default() };
        let add = |all: &mut Stacked, sources: &[usize], end: (&Vec<f64>, &Vec<f64>), side: f64| {
            let first = all.prior.len();
            for &i in sources {
                let values = [sign * (end.1[i] - offset[i]), side, weights[i]];
                all.push(|k| sign * end.0[k * count + i], Some(i), values);
            }
            first..all.pad()
        };
        add(&mut all, &pairs, upper, 1.0);
        rows.below = add(&mut all, &with(false, [true, false]), upper, 1.0);
        rows.above = add(&mut all, &with(false, [false, true]), lower, -1.0);
        rows.exact = add(&mut all, &exact, stated[0], 0.0);
        (rows.scale, rows.widths) = (rows.exact.end, rows.exact.end + 1);
        let scaled: f64 = exact.iter().filter(|_| own > 0).map(|&i| weights[i]).sum();
        all.push(|k| f64::from(k == 0 && scaled > 0.0) * units[0], None, [0.0, 0.0, scaled]);
        for direction in groups.keys() {
            let side = f64::from(direction.iter().any(|&bits| bits != 0));
            all.push(|k| f64::from_bits(direction[k]), None, [0.0, side, 0.0]);
        }
        rows.lower = all.pad();
        add(&mut all, &pairs, lower, -1.0);
        rows.prior = std::mem::take(&mut all.prior);
        (rows, all)
    }

    /// Adds to each row with two ends its own of the `factors`, times its width's value in `by_row`.
    pub fn add_widths(&self, factors: &[f64], by_row: &[f64], target: &mut [f64]) {
        for (members, &width) in self.groups.iter().zip(&by_row[self.widths..]) {
            if width != 0.0 {
                axpy(&mut target[members.clone()], width, &factors[members.clone()]);
            }
        }
    }
}
