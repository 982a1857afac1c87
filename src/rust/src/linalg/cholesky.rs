//! The factorisation `H = L L'` of a positive definite matrix.

use super::{Factor, Matrix};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, Par};

#[derive(Clone, Debug)]
pub struct Cholesky {
    lower: Matrix,
}

impl Cholesky {
    /// Factorises the lower triangle of `matrix`, or gives `None` if it is not positive definite.
    pub fn new(mut matrix: Matrix) -> Option<Self> {
        let scratch = cholesky_in_place_scratch::<f64>(matrix.rows(), Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        cholesky_in_place(
            matrix.view_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        Some(Self { lower: matrix })
    }

    pub fn identity(size: usize) -> Self {
        Self { lower: Matrix::identity(size) }
    }

    pub fn solve_matrix(&self, mut right: Matrix) -> Matrix {
        solve_lower_triangular_in_place(self.lower.view(), right.view_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.lower.view().transpose(), right.view_mut(), Par::Seq);
        right
    }

    /// What the earlier columns leave of diagonal entry `j`.
    pub fn pivot(&self, j: usize) -> f64 {
        self.lower[(j, j)].powi(2)
    }

    /// `vector' H⁻¹ vector`.
    pub fn inverse_form(&self, mut vector: Vec<f64>) -> f64 {
        self.forward(&mut vector);
        vector.iter().map(|v| v * v).sum()
    }
}

impl Factor<f64> for Cholesky {
    fn forward(&self, vector: &mut [f64]) {
        for j in 0..vector.len() {
            let column = &self.lower.column(j)[j..];
            let value = vector[j] / column[0];
            vector[j] = value;
            vector[j + 1..].iter_mut().zip(&column[1..]).for_each(|(v, l)| *v -= value * l);
        }
    }

    fn backward(&self, vector: &mut [f64]) {
        let length = vector.len();
        let target = MatMut::from_column_major_slice_mut(vector, length, 1);
        solve_upper_triangular_in_place(self.lower.view().transpose(), target, Par::Seq);
    }
}
