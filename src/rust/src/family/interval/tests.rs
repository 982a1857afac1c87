//! One row of each kind against its definition, from far tails to very narrow intervals.

use super::{stack, Ends};
use crate::family::tests::{assert_divergence_bounded, assert_near, Probe};
use crate::family::Stack;
use crate::relax::testing::LAWS;

/// A row whose ends are its two own parameters, or whose time is the first.
fn row(law: &str, kind: &str) -> Stack {
    let ends = Ends {
        upper: vec![1.0, 0.0],
        lower: vec![0.0, 1.0],
        upper_offset: vec![if kind == "above" { f64::INFINITY } else { 0.0 }],
        lower_offset: vec![if kind == "below" { f64::NEG_INFINITY } else { 0.0 }],
        is_exact: vec![kind == "exact"],
        start: vec![1.0, 0.0],
    };
    stack(law, &ends, &[3.0], &[0.0], 0.0).unwrap()
}

/// Calls `test` with each row, and points that have its own parameters and then its predictor.
fn on_each_row(middles: &[f64], widths: &[f64], test: impl Fn(&Stack, &[Vec<f64>])) {
    for law in LAWS {
        for kind in ["between", "below", "above", "exact"] {
            println!("{law}, {kind}");
            let point = |middle: f64, width: f64| match kind {
                "between" => vec![0.5 * width, -0.5 * width, -middle],
                _ => vec![width, width, width - middle],
            };
            let points = middles
                .iter()
                .flat_map(|&middle| widths.iter().map(move |&width| point(middle, width)));
            test(&row(law, kind), &points.collect::<Vec<_>>());
        }
    }
}

fn grid(last: i32, step: f64) -> Vec<f64> {
    (-last..=last).map(|at| step * f64::from(at)).collect()
}

#[test]
fn the_loss_is_the_one_that_is_checked() {
    let middles = [grid(40, 0.21), vec![-300.0, -36.0, 36.0, 300.0]].concat();
    let widths: Vec<f64> = (-60..9).map(|power| 1.6_f64.powi(power)).collect();
    on_each_row(&middles, &widths, |stack, points| {
        for point in points {
            let checked = 6.0 * stack.stated.checked_loss(0, &[[point[2], 0.0]], &point[..2]);
            assert_near(Probe::new(stack, point).loss + stack.shift, checked, 1e-10);
        }
    });
}

#[test]
fn the_residuals_and_the_weights_are_its_derivatives() {
    on_each_row(&grid(12, 0.53), &[0.03, 0.11, 0.24, 0.26, 1.0, 3.0, 14.0], |stack, points| {
        points.iter().for_each(|point| Probe::assert_derivatives(stack, point));
    });
}

#[test]
fn the_divergence_lies_below_its_bound() {
    let widths = [1e-7, 0.01, 0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 9.0, 30.0];
    on_each_row(&grid(10, 0.6), &widths, |stack, points| {
        let mut finite = 0;
        for point in points {
            for (shift, power) in grid(12, 0.25)
                .into_iter()
                .flat_map(|x| grid(7, 0.12).into_iter().map(move |y| (x, y)))
            {
                let stretch = power.powi(3).exp();
                let other =
                    [stretch * point[0], stretch * point[1], point[2] + shift * shift.abs()];
                finite += usize::from(assert_divergence_bounded(stack, point, &other));
            }
        }
        assert!(finite > 10 * points.len(), "{finite}");
    });
}

#[test]
fn outside_the_domain_the_loss_is_infinite() {
    on_each_row(&[0.0], &[-1.0, 0.0], |stack, points| {
        let has_domain = stack.perfect.is_some() || stack.sources.iter().flatten().count() == 2;
        assert!(points.iter().all(|point| Probe::new(stack, point).loss.is_finite() != has_domain));
    });
}
