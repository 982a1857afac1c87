//! The range of each row's predictor over a box of coefficients.

use super::{Aligned, Columns, Matrix};
use crate::kernels::{extremes, larger, vectorised, Moves};
use crate::monitor::{Monitor, Stopped};

/// The rows whose products are held at a time.
const ROWS_AT_ONCE: usize = 256;

/// Sparse products in double precision are quicker below this share of entries.
const LEAST_DENSITY: f64 = 0.06;

impl Columns<'_> {
    /// For each row, bounds on the least and the greatest value of `X moves z` for `z` between 0 and 1.
    pub fn extremes(&self, moves: &Matrix, monitor: &Monitor) -> Result<[Vec<f64>; 2], Stopped> {
        let (mut least, mut greatest) = (vec![0.0; self.length], vec![0.0; self.length]);
        let stored = self.transform().map(|own| Matrix::product(own.view(), moves.view()));
        let moves = stored.as_ref().unwrap_or(moves);
        if let Some(cells) = self.by_cells() {
            cells.extremes(moves, [&mut least, &mut greatest], monitor)?;
            return Ok([least, greatest]);
        }
        let moves = moves.all_padded();
        let rounded = || Moves::new(self.count(), moves.len(), |j, k| moves[k][j]);
        let rough = (self.density() > LEAST_DENSITY).then(rounded).flatten();
        let mut written = Vec::new();
        let mut buffer =
            Aligned::zeros(if rough.is_some() { 0 } else { ROWS_AT_ONCE * moves.len() });
        let blocks = least.chunks_mut(ROWS_AT_ONCE).zip(greatest.chunks_mut(ROWS_AT_ONCE));
        for (index, (least, greatest)) in blocks.enumerate() {
            monitor.check()?;
            if let Some(moves) = &rough {
                let rows = index * ROWS_AT_ONCE..index * ROWS_AT_ONCE + least.len();
                extremes(&self.block(rows, &mut written), moves, [least, greatest]);
                continue;
            }
            let products = &mut buffer[..least.len() * moves.len()];
            self.combine_stored(index * ROWS_AT_ONCE, &moves, products);
            vectorised(
                #[inline(always)]
                || {
                    for column in products.chunks_exact(least.len()) {
                        for ((least, greatest), &x) in
                            least.iter_mut().zip(&mut *greatest).zip(column)
                        {
                            let rise = larger(x, 0.0);
                            *greatest += rise;
                            *least += x - rise;
                        }
                    }
                },
            );
        }
        Ok([least, greatest])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn enclose_the_exact_range_closely_in_either_precision() {
        let mut random = Random::new(1);
        for (rows, columns, count, size) in
            [(3, 1, 1, 1.0), (300, 17, 13, 1.0), (1001, 40, 6, 1e-42), (77, 9, 7, 1e6)]
        {
            let x = Matrix::from_fn(rows, columns, |_, _| 4.0 * random.uniform() - 2.0);
            let moves = Matrix::from_fn(columns, count, |_, _| size * (random.uniform() - 0.5));
            let products = Matrix::product(x.view(), moves.view());
            let found = x.select(0..columns).extremes(&moves, &Monitor::default()).unwrap();
            for (bounds, side) in found.iter().zip([-1.0, 1.0]) {
                for (i, bound) in bounds[..rows].iter().enumerate() {
                    let exact: f64 = (0..count).map(|j| (side * products[(i, j)]).max(0.0)).sum();
                    let excess = side * bound - exact;
                    assert!(excess > -1e-14 * size && excess < 1e-3, "{bound} for {exact}");
                }
            }
        }
    }
}
