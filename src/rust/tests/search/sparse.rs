//! Factor designs, stored sparse, against enumeration and against their dense form.

use super::instance::{constrain, Instance};
use super::{all_families, assert_exact, penalty, seeds, CANONICAL};
use hglmfss::model::{Listed, ModelMatrix, Problem, Spec};
use hglmfss::monitor::Monitor;
use hglmfss::presolve::Presolved;
use hglmfss::search::{Method, Options, Solver, Start, Status};

/// A covariate near zero, and ones so far off that their interactions are nearly dependent.
const DISTANCES: [f64; 4] = [1.0, 1.0, 400.0, 3e4];

#[test]
fn small_factor_designs_keep_the_optimum() {
    let families = [&CANONICAL[..], &CANONICAL, &all_families()].concat();
    for seed in seeds(84) {
        let (family, rows) =
            (families[seed as usize % families.len()], 40 + 13 * (seed as usize % 11));
        let instance =
            Instance::of_factors(seed, family, rows, &[3, 2], DISTANCES[seed as usize % 4]);
        let mut spec = Spec { sparse_share: Some(0.5), ..instance.spec(penalty(seed)) };
        if seed % 5 == 0 {
            constrain(&mut spec, seed, true);
        }
        assert_exact(&spec, Method::Newton, seed);
    }
}

/// The dependent columns, the separated rows, and the best model's value and columns.
fn findings(spec: &Spec) -> (Vec<usize>, Option<Vec<usize>>, f64, Vec<bool>) {
    let monitor = &Monitor::default();
    let problem = &Problem::new(spec, monitor).unwrap();
    let known = &Presolved::new(problem, monitor).unwrap();
    let outcome = Solver { problem, known, monitor }.solve(&Options::default(), Start::default());
    assert_eq!(outcome.status, Status::Optimal);
    let separated = known.separation.as_ref().unwrap().as_ref().map(|own| own.rows.clone());
    let best = &outcome.models[0];
    (problem.design.dependent.clone(), separated, best.value, best.selected.clone())
}

#[test]
fn each_form_of_a_factor_design_gives_the_same_answers() {
    let (mut dependent, mut separated) = (0, 0);
    // In the last, rounding nearly hides a direction that separates.
    for seed in seeds(24).chain([235]) {
        println!("seed {seed}");
        let (family, rows) =
            (CANONICAL[seed as usize % 3], [150, 400, 1300][seed as usize / 3 % 3]);
        let levels = if seed % 5 < 3 { &[9, 5, 3][..] } else { &[7, 5, 9, 8] };
        let instance =
            Instance::of_factors(seed, family, rows, levels, DISTANCES[seed as usize % 4]);
        let mut spec = instance.spec(|size| 3.0 * size);
        spec.together = (2..spec.columns()).filter(|j| j % 8 != 2).map(|j| (j - 1, j)).collect();
        let entries = |column: &[f64]| (0..).zip(column).filter(|entry| *entry.1 != 0.0).unzip();
        let entries: Vec<(Vec<i32>, Vec<f64>)> = instance.x.chunks(rows).map(entries).collect();
        let columns = entries.iter().map(|(rows, values)| Listed { rows, values }).collect();
        let listed = ModelMatrix::Sparse { rows, columns };
        let dense = findings(&Spec { sparse_share: Some(0.0), ..spec.clone() });
        for (x, sparse_share) in [(spec.x.clone(), None), (listed, Some(0.5))] {
            let found = findings(&Spec { x, sparse_share, ..spec.clone() });
            assert_eq!((&found.0, &found.1, &found.3), (&dense.0, &dense.1, &dense.3));
            assert!((found.2 - dense.2).abs() < 1e-6);
        }
        dependent += usize::from(!dense.0.is_empty());
        separated += usize::from(dense.1.is_some());
    }
    assert!(dependent > 3 && separated > 3, "{dependent} and {separated}");
}
