//! The coordinates in which the perspective bound charges free coefficients, and the share of a
//! parameter's price that each pays. For every model,
//!
//! ```text
//! size - forced  >=  sum of the shares of the coordinates that are not zero.
//! ```

use super::Tableau;
use crate::model::Problem;
use crate::relax::span::{Member, Span};

/// What a coordinate of a block is taken to be worth at least, in parameters: as it is, and once
/// the block has been turned.
const LEAST_WORTH: [f64; 2] = [0.01, 0.05];

/// Changes the coordinates of `tableau`, telling `follow` of each [`Tableau::mix`]. Returns the shares.
pub fn price_coordinates(
    tableau: &mut Tableau,
    span: &Span,
    problem: &Problem,
    slope: f64,
    mut follow: impl FnMut(usize, usize, f64),
) -> Vec<f64> {
    let (mut shares, turns) = (vec![0.0; tableau.size()], problem.spec.layout().copies > 1);
    let mut mix = |tableau: &mut Tableau, target: usize, source: usize, factor: f64| {
        tableau.mix(target, source, factor);
        follow(target, source, factor);
    };
    span.each_clean_unit(problem, |unit, positions| {
        // A block is zero in any coordinates or in none, so it can have uncorrelated ones.
        for (done, &source) in positions.iter().enumerate() {
            for &target in &positions[done + 1..] {
                let factor = -tableau.column(source)[target] / tableau.diagonal(source);
                mix(tableau, target, source, factor);
            }
        }
        // Where every unit is a block, so many multipliers would take more room than the rows have. So
        // one coordinate is turned to take all of the estimate, and little is left for the others.
        let cost = |j: &&usize| tableau.drop_cost(&[**j]);
        if let Some(&lead) =
            positions.iter().filter(|_| turns).max_by(|a, b| cost(a).total_cmp(&cost(b)))
        {
            for &other in positions.iter().filter(|&&j| j != lead) {
                let pull = |j: usize| tableau.beta()[j] / tableau.diagonal(j);
                let factor = pull(other) / pull(lead);
                if factor.is_finite() {
                    mix(tableau, lead, other, factor);
                    let back = -tableau.column(lead)[other] / tableau.diagonal(lead);
                    mix(tableau, other, lead, back);
                }
            }
        }
        // Its price is best shared out as its loss is.
        let price = (positions.len() + problem.logic.units[unit].surcharge) as f64;
        let part = |j: usize| tableau.drop_cost(&[j]) + LEAST_WORTH[usize::from(turns)] * slope;
        let total: f64 = positions.iter().map(|&j| part(j)).sum();
        positions.iter().for_each(|&j| shares[j] = price * (part(j) / total));
    });
    for class in span.contrast_classes() {
        for (first, second) in pair_up(tableau, &class) {
            if let Some((source, factor)) = second {
                mix(tableau, first, source, factor);
            }
            shares[first] = 1.0;
        }
    }
    shares
}

/// Splits a class into pairs with large contrasts. A pair's contrast is its first coordinate, plus
/// a multiple of the second unless that is the dependent column.
///
/// No coefficient in a dependency is identified, but a contrast is, and it is zero unless one of
/// its two columns is in the model.
fn pair_up(tableau: &Tableau, class: &[Member]) -> Vec<(usize, Option<(usize, f64)>)> {
    let covariance = |a: Member, b: Member| {
        a.0.zip(b.0).map_or(0.0, |(i, j)| tableau.column(i)[j] / (a.1 * b.1))
    };
    let level = |member: Member| member.0.map_or(0.0, |j| tableau.beta()[j] / member.1);
    let cost = |a: Member, b: Member| {
        (level(a) - level(b)).powi(2)
            / (covariance(a, a) + covariance(b, b) - 2.0 * covariance(a, b))
    };
    let mut pairs = Vec::new();
    let mut take = |a: Member, b: Member| match (a.0, b.0) {
        (Some(i), Some(j)) => pairs.push((i, Some((j, -a.1 / b.1)))),
        (Some(j), None) | (None, Some(j)) => pairs.push((j, None)),
        (None, None) => {}
    };
    let all = (0..class.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let mut costs: Vec<_> = all.map(|(a, b)| (cost(class[a], class[b]), a, b)).collect();
    costs.sort_unstable_by(|x, y| y.0.total_cmp(&x.0));
    let mut is_paired = vec![false; class.len()];
    for (_, a, b) in costs {
        if !is_paired[a] && !is_paired[b] {
            (is_paired[a], is_paired[b]) = (true, true);
            take(class[b], class[a]);
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_valid;
    use crate::relax::testing::{on_random_nodes, Family};

    #[test]
    fn blocks_lie_below_brute_force() {
        let blocks =
            |spec: &mut crate::model::Spec, _| spec.together = vec![(1, 2), (2, 5), (3, 7)];
        on_random_nodes((&[Family::Gaussian], 200), false, blocks, assert_valid);
    }

    #[test]
    fn contrasts_of_dependent_columns_lie_below_brute_force() {
        on_random_nodes((&[Family::Gaussian], 400), true, |_, _| {}, assert_valid);
    }
}
