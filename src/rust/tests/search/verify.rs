//! The check of a returned model finds each kind of flaw.

use crate::instance::Instance;
use crate::{all_families, solve};
use hglmfss::model::{Problem, Row, SignGroup, Spec, Tie};
use hglmfss::monitor::Monitor;
use hglmfss::search::{Options, Start};
use hglmfss::verify::{verify, Claim, Flaw};

#[test]
fn each_false_claim_is_found_in_every_family() {
    for family in all_families() {
        let instance = Instance::new(5, family, 4, false);
        let mut spec = instance.spec(|_| 0.0);
        spec.indicator_rows.push(Row { terms: vec![(4, 1.0)], limit: 0.0 });
        let problem = Problem::new(&spec, &Monitor::default()).unwrap();
        let best = &solve(&problem, &Options::default(), Start::default()).models[0];
        let beta = &best.estimate.reported;
        let claim = Claim {
            selected: &best.selected,
            coefficients: beta,
            size: best.size,
            value: best.value,
            theta: best.estimate.knot.map(|knot| knot.theta),
            max_columns: 3,
            least_deviance: 0.0,
        };
        let flaw = |claim: Claim| verify(&spec, &claim).1;
        assert_eq!(flaw(claim), None, "{family:?}");
        let found = flaw(Claim { value: best.value - 1e-3, ..claim });
        assert!(
            matches!(found, Some(Flaw::Value { value, .. }) if (value - best.value).abs() < 1e-7)
        );
        for selected in [[false, true, true, true, false], [true, false, true, true, false]] {
            assert_eq!(flaw(Claim { selected: &selected, ..claim }), Some(Flaw::Infeasible));
        }
        assert_eq!(flaw(Claim { max_columns: 2, ..claim }), Some(Flaw::Infeasible));
        let breaks = |change: &dyn Fn(&mut Spec)| {
            let mut stricter = spec.clone();
            change(&mut stricter);
            assert_eq!(verify(&stricter, &claim).1, Some(Flaw::Infeasible), "{family:?}");
        };
        breaks(&|spec| spec.excluded.push(1));
        breaks(&|spec| spec.together.push((3, 4)));
        breaks(&|spec| {
            spec.indicator_rows.push(Row { terms: vec![(1, 1.0), (2, 1.0)], limit: 1.0 })
        });
        breaks(&|spec| {
            spec.coefficient_rows.push(Row { terms: vec![(1, 1.0)], limit: beta[1] - 1e-7 })
        });
        breaks(&|spec| spec.ties.push(Tie { first: 1, second: 2, ratio: 1.0, counts_once: false }));
        breaks(&|spec| {
            spec.sign_groups
                .push(SignGroup { members: vec![(1, beta[1]), (2, -beta[2])], margin: 0.0 })
        });
    }
}
