//! How the predictors of a lattice's splits move, at one linear predictor.
//!
//! A split's contrast is the move of its row less that of its rival. The rival moves by a weighted
//! mean of three moves: those of its children's rivals, and of the row that they decide. So a far row
//! that is taken on both sides costs the contrast no digits.

use super::super::flow::{by_lanes, Flow, LANES};
use super::{levels::Levels, Lattice};
use crate::family::{Masses, Order, Predictors};
use crate::kernels::{larger, vectorised, Wide};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Stopped};
use std::array::from_fn;
use std::sync::Arc;

#[derive(Debug)]
pub struct Draws {
    lattice: Arc<Lattice>,
    flow: Flow,
    /// For each split, the weights of its left child, its right child, and their row.
    blends: Vec<[f64; 3]>,
    eta: Vec<f64>,
}

impl Draws {
    pub fn new(lattice: Arc<Lattice>, flow: Flow, eta: &[f64]) -> Self {
        let shares = |child: u32, of_row: [f64; 2]| match (child as usize).checked_sub(eta.len()) {
            Some(at) => [flow.shares[0][at], flow.shares[1][at]],
            None => of_row,
        };
        let blend = |&[left, right]: &[u32; 2]| {
            let (left, right) = (shares(left, [0.0, 1.0]), shares(right, [1.0, 0.0]));
            [left[0], right[1], larger(right[0] * left[1] - left[0] * right[1], 0.0)]
        };
        let blends = lattice.splits.children.iter().map(blend).collect();
        Self { lattice, flow, blends, eta: eta.to_vec() }
    }

    /// For each split: its position, its row, and the nodes of its blend with their weights.
    #[inline(always)]
    fn each(&self) -> impl DoubleEndedIterator<Item = (usize, usize, [usize; 3], [f64; 3])> + '_ {
        let nodes = self.lattice.splits.children.iter().zip(&self.lattice.turns);
        nodes.zip(&self.blends).enumerate().map(|(at, ((&[left, right], &[row, next]), &blend))| {
            (at, row as usize, [left as usize, right as usize, next as usize], blend)
        })
    }

    /// Hands `visit` the values of each split's row and rival. `means` has those of the rows, and
    /// room for the rivals' after them.
    #[inline(always)]
    fn each_mean<const N: usize>(
        &self,
        means: &mut [[f64; N]],
        mut visit: impl FnMut(usize, [f64; N], [f64; N]),
    ) {
        for (at, row, nodes, blend) in self.each() {
            let (left, right, next) = (means[nodes[0]], means[nodes[1]], means[nodes[2]]);
            let rival = from_fn(|k| blend[2] * next[k] + blend[1] * right[k] + blend[0] * left[k]);
            means[self.eta.len() + at] = rival;
            visit(at, means[row], rival);
        }
    }

    /// `combine` of those two values at each split.
    fn of_means(&self, by_row: &[f64], combine: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let mut means = vec![[0.0]; self.lattice.splits.nodes()];
        means[..self.eta.len()].as_flattened_mut().copy_from_slice(&by_row[..self.eta.len()]);
        let mut combined = vec![0.0; self.flow.mass.len()];
        self.each_mean(&mut means, |at, [own], [rival]| combined[at] = combine(own, rival));
        combined
    }
}

impl Predictors for Draws {
    fn count(&self) -> usize {
        self.blends.len()
    }

    fn sizes(&self) -> &[f64] {
        &self.flow.gaps
    }

    fn leverages(&self, by_row: &[f64]) -> Vec<f64> {
        self.of_means(by_row, f64::max)
    }

    fn moves(&self, by_row: &[f64]) -> Vec<f64> {
        self.of_means(by_row, |own, rival| own - rival)
    }

    fn wide_moves(&self, by_row: &[Wide]) -> Vec<Wide> {
        let mut means = by_row[..self.eta.len()].to_vec();
        let contrast = |(_, row, nodes, blend): (usize, usize, [usize; 3], [f64; 3])| {
            // The smaller weights have all their digits.
            let most = (1..3).fold(0, |most, k| if blend[k] > blend[most] { k } else { most });
            let base = means[nodes[most]];
            let add = |sum: Wide, k: usize| sum.plus_product(means[nodes[k]] - base, blend[k]);
            let rival = (0..3).filter(|&k| k != most).fold(base, add);
            means.push(rival);
            means[row] - rival
        };
        self.each().map(contrast).collect()
    }

    fn columns(&self, columns: &[&[f64]], monitor: &Monitor) -> Result<Matrix, Stopped> {
        let (rows, mut means) = (self.eta.len(), vec![[0.0; LANES]; self.lattice.splits.nodes()]);
        by_lanes(self.count(), columns, monitor, |inputs, outputs| {
            vectorised(
                #[inline(always)]
                || {
                    let inputs = inputs.map(|column| &column[..rows]);
                    for (row, mean) in means[..rows].iter_mut().enumerate() {
                        *mean = from_fn(|k| inputs[k][row]);
                    }
                    self.each_mean(
                        &mut means,
                        #[inline(always)]
                        |at, own, rival| {
                            (0..LANES).for_each(|k| outputs[k][at] = own[k] - rival[k])
                        },
                    );
                },
            )
        })
    }

    fn to_rows(&self, changes: &[f64]) -> Vec<f64> {
        let mut arrived = vec![0.0; self.lattice.splits.nodes()];
        for (at, row, nodes, blend) in self.each().rev() {
            let own = arrived[self.eta.len() + at] - changes[at];
            arrived[row] += changes[at];
            (0..3).for_each(|k| arrived[nodes[k]] += blend[k] * own);
        }
        arrived.truncate(self.eta.len());
        arrived
    }

    fn masses(&self) -> Option<&dyn Masses> {
        Some(&self.flow)
    }

    fn order(&self, least: f64) -> Option<Box<dyn Order + '_>> {
        Some(Box::new(Levels::new(&self.lattice.strata, &self.eta, least)?))
    }
}
