//! The directions that leave given rows be.

use crate::kernels::{axpy, dot};
use crate::linalg::{Columns, Matrix, Scalar, SubsetQr};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{GREATEST_BLUR, UNMOVED};

/// The directions that move none of the rows that are held.
pub(super) fn null_space(
    data: &Columns,
    is_held: &[bool],
    unmoved: f64,
    monitor: &Monitor,
) -> Result<Kernel, Stopped> {
    let share = |&is_own: &bool| f64::from(is_own) / is_held.len() as f64;
    let triangle = data.triangle(&is_held.iter().map(share).collect::<Vec<_>>(), monitor)?;
    let (basis, qr) = kernel(triangle, unmoved, monitor)?;
    Ok(Kernel { basis, inflation: qr.inflations().into_iter().fold(1.0, f64::max) })
}

/// The part of the span of an orthonormal basis that is orthogonal to every wall.
pub(super) fn within(
    basis: Vec<Vec<f64>>,
    walls: &[&Vec<f64>],
    monitor: &Monitor,
) -> Result<Vec<Vec<f64>>, Stopped> {
    let products = Matrix::from_fn(walls.len(), basis.len(), |i, j| dot(walls[i], &basis[j]));
    Ok(kernel(products, UNMOVED, monitor)?.0.iter().map(|mix| combination(&basis, mix)).collect())
}

pub(super) struct Kernel {
    /// Orthonormal.
    pub basis: Vec<Vec<f64>>,
    /// The factor by which the matrix's rounding is magnified in it.
    inflation: f64,
}

impl Kernel {
    /// How far each direction moves `row`, or zero if that may be the matrix's `rounding`: a
    /// direction that the matrix barely pins down is mixed into those that it leaves open.
    pub fn moves<'a>(&'a self, row: &'a [f64], rounding: f64) -> impl Iterator<Item = f64> + 'a {
        let noise = (rounding * self.inflation).min(GREATEST_BLUR) * f64::length(row);
        let moves = self.basis.iter().map(|basis| dot(row, basis));
        moves.map(move |moved| if moved.abs() > noise { moved } else { 0.0 })
    }
}

pub(super) fn kernel(
    matrix: Matrix,
    unmoved: f64,
    monitor: &Monitor,
) -> Result<(Vec<Vec<f64>>, SubsetQr), Stopped> {
    let count = matrix.columns();
    let qr = SubsetQr::new(matrix, &vec![unmoved; count], monitor)?;
    let dependent: Vec<usize> =
        (0..count).filter(|j| qr.pivots.binary_search(j).is_err()).collect();
    let combinations = qr.coefficients(0, &dependent);
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for (index, &j) in dependent.iter().enumerate() {
        let mut vector = vec![0.0; count];
        vector[j] = -1.0;
        qr.pivots.iter().zip(combinations.column(index)).for_each(|(&at, &own)| vector[at] = own);
        for earlier in basis.iter().chain(&basis) {
            let overlap = dot(earlier, &vector);
            axpy(&mut vector, -overlap, earlier);
        }
        let length = dot(&vector, &vector).sqrt();
        basis.push(vector.iter().map(|x| x / length).collect());
    }
    Ok((basis, qr))
}

pub(super) fn projection(basis: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    combination(basis, &basis.iter().map(|own| dot(own, vector)).collect::<Vec<_>>())
}

pub(super) fn combination(vectors: &[Vec<f64>], factors: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors.first().map_or(0, Vec::len)];
    vectors.iter().zip(factors).for_each(|(vector, &factor)| axpy(&mut sum, factor, vector));
    sum
}
