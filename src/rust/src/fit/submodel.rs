//! One model's columns and constraints, in the coordinates in which it is fitted.

use crate::family::Likelihood;
use crate::kernels::{axpy, wide_scale, Wide};
use crate::linalg::{Columns, Inequalities, Matrix, Scalar, SubsetQr, Triangle};
use crate::model::{Design, Problem, Rank, Sign};
use crate::monitor::{Monitor, Stopped};
use crate::tolerance::{NEARLY_DEPENDENT, NEGLIGIBLE, ORDINARY, TRUSTED_CONDITION};
use std::sync::Arc;

/// The most values that a model of sparse columns is made dense with.
const MOST_WHITENED_VALUES: usize = 1 << 22;

/// Orthonormal columns in place of nearly dependent ones, whose Hessian would have no digits left.
#[derive(Clone)]
struct Whitening {
    /// `None` if they are left as a product, for the memory that they would take.
    x: Option<Matrix>,
    /// `coefficients = transform * coordinates`.
    transform: Matrix,
}

#[derive(Clone)]
pub struct Submodel {
    /// The columns that have a coefficient: `rank` independent ones, then any dependent ones
    /// that a constraint makes matter.
    pub columns: Vec<usize>,
    pub rank: usize,
    pub rows: Inequalities,
    /// The design's, unless a theta has been chosen for it.
    pub likelihood: Arc<Likelihood>,
    /// The objective is the deviance plus `2 tilt' coordinates`.
    pub tilt: Vec<f64>,
    /// The signs under which it has `rows`, or `None` if it is free of all constraints.
    pub signs: Option<Vec<Sign>>,
    /// The rows that are not ordinary in its columns, each with its leverage.
    pub far_rows: Vec<(usize, f64)>,
    pub condition: f64,
    whitening: Option<Whitening>,
}

impl Submodel {
    /// For `rank` independent columns of the given `condition`, followed by dependent ones.
    pub fn of(
        problem: &Problem,
        columns: Vec<usize>,
        rank: usize,
        condition: f64,
        signs: &[Sign],
    ) -> Self {
        let design = &problem.design;
        // Least squares has no rows of its own, and no weights that could vanish.
        let reweighted = if problem.is_quadratic() { &[] } else { &columns[..] };
        Self {
            rank,
            rows: problem.rules.restricted(&columns, signs),
            likelihood: design.likelihood.clone(),
            tilt: vec![0.0; columns.len()],
            signs: Some(signs.to_vec()),
            far_rows: problem.far_rows(reweighted),
            condition: if design.has_extreme(reweighted) { f64::INFINITY } else { condition },
            columns,
            whitening: None,
        }
    }

    /// For any columns. Of a dependent set, the earlier ones are kept.
    pub fn new(
        problem: &Problem,
        wanted: Vec<usize>,
        signs: &[Sign],
        rank: Rank,
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        Self::build(problem, wanted, signs, (rank, false), monitor)
    }

    /// Every independent column, free of all constraints.
    pub fn unconstrained(problem: &Problem, monitor: &Monitor) -> Result<Self, Stopped> {
        let design = &problem.design;
        let columns =
            (0..design.columns()).filter(|j| design.dependent.binary_search(j).is_err()).collect();
        let model = Self::new(problem, columns, &[], Rank::Tolerant, monitor)?;
        Ok(Self { rows: Inequalities::default(), signs: None, ..model })
    }

    /// Keeps the dependent columns too, so that constraints on them can be added later.
    pub fn with_every_column(
        problem: &Problem,
        wanted: Vec<usize>,
        signs: &[Sign],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        Self::build(problem, wanted, signs, (Rank::Exact, true), monitor)
    }

    fn build(
        problem: &Problem,
        wanted: Vec<usize>,
        signs: &[Sign],
        (rule, keeps_all): (Rank, bool),
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let design = &problem.design;
        if design.is_regular() {
            let rank = wanted.len();
            return Ok(Self::of(problem, wanted, rank, design.condition, signs));
        }
        let qr = design.factorise(&wanted, &[], monitor)?;
        let condition = design.condition_of(&wanted, &qr);
        let mut columns: Vec<usize> = match condition <= TRUSTED_CONDITION {
            true => qr.pivots.iter().map(|&position| wanted[position]).collect(),
            false => problem.wide_basis(&wanted, rule, monitor)?,
        };
        let rank = columns.len();
        if rank < wanted.len() && (keeps_all || problem.rules.in_force(signs).next().is_some()) {
            let dependent: Vec<usize> =
                wanted.into_iter().filter(|j| !columns.contains(j)).collect();
            columns.extend(dependent);
            if !keeps_all && condition <= TRUSTED_CONDITION {
                columns = distinguishable(problem, columns, rank, signs, monitor)?;
            }
        }
        let mut submodel = Self::of(problem, columns, rank, condition, signs);
        if condition * NEARLY_DEPENDENT > 1.0 && !submodel.needs_precision() {
            submodel.whiten(problem, &qr.inverse_triangle(0));
        }
        Ok(submodel)
    }

    /// Whether doubles are known to fall short for it.
    pub fn needs_precision(&self) -> bool {
        self.condition > TRUSTED_CONDITION
    }

    /// About how far a submodel's fit can lie from zero, given this one's at `point`: in these
    /// coordinates, and in coefficients.
    pub fn reach(&self, problem: &Problem, point: &[f64]) -> (f64, f64) {
        let (length, condition) =
            (f64::length(point), self.condition.max(problem.masked_condition()));
        match self.whitening {
            None => (length + condition, length + condition),
            Some(_) => (length + ORDINARY * self.leverage(), (length + 1.0) * condition),
        }
    }

    /// The greatest leverage of a row.
    pub fn leverage(&self) -> f64 {
        self.far_rows.iter().fold(1.0, |most, row| row.1.max(most))
    }

    /// The same model on the columns `x`, where `coefficients = transform * coordinates`.
    pub fn whitened(&self, problem: &Problem, x: Matrix, transform: Matrix) -> Self {
        let rows = self.signs.as_ref().map(|signs| problem.rules.restricted(&self.columns, signs));
        let rows = rows.unwrap_or_default().transformed(&transform);
        Self { rows, whitening: Some(Whitening { x: Some(x), transform }), ..self.clone() }
    }

    /// The same model on orthonormal columns, found in double-double after its rows are scaled by
    /// `taming`. That changes its fit, but not which rows it can separate.
    pub fn orthonormal(
        &self,
        problem: &Problem,
        taming: &[f64],
        monitor: &Monitor,
    ) -> Result<Self, Stopped> {
        let (rows, root) = (taming.len(), (taming.len() as f64).sqrt());
        let tamed = |&j: &usize| {
            let mut values = problem.wide_column(j, 0..rows);
            wide_scale(&mut values, taming.iter().map(|&factor| Wide::of(factor)));
            values
        };
        let data: Vec<Vec<Wide>> = self.columns.iter().map(tamed).collect();
        let own_length = |j: usize| {
            f64::from(j >= self.rank) * Wide::length(&data[j]).0.max(f64::MIN_POSITIVE.sqrt())
                / root
        };
        let fill = |j: usize, block: std::ops::Range<usize>| {
            data[j][block].iter().map(|x| x / Wide::of(root)).collect()
        };
        let lengths: Vec<f64> = (0..data.len()).map(own_length).collect();
        let triangle = Triangle::diagonal(&lengths).with_rows(rows, fill, monitor)?;
        Ok(self.whitened(problem, triangle.whiten(data, monitor)?, triangle.inverse()))
    }

    fn whiten(&mut self, problem: &Problem, inverse: &Matrix) {
        let (design, count) = (&problem.design, self.columns.len());
        let entry = |i: usize, j: usize| {
            if i.max(j) < self.rank {
                inverse[(i, j)]
            } else {
                f64::from(i == j)
            }
        };
        let transform = Matrix::from_fn(count, count, entry);
        let rows = design.x.rows();
        let is_large = rows * count > MOST_WHITENED_VALUES || problem.spec.sparse_share.is_some();
        let x = (!is_large || !self.data(design).has_sparse()).then(|| {
            let mut x = Matrix::zeros(rows, count);
            for j in 0..count {
                let earlier = design.x.select(self.columns[..=j].iter().copied());
                x.column_mut(j).copy_from_slice(&earlier.times(transform.column(j))[..rows]);
            }
            x
        });
        self.rows = self.rows.transformed(&transform);
        self.whitening = Some(Whitening { x, transform });
    }

    pub fn is_whitened(&self) -> bool {
        self.whitening.is_some()
    }

    /// Whether it is whitened, and small or dense enough for those columns to be stored.
    pub fn has_whitened_values(&self) -> bool {
        self.whitening.as_ref().is_some_and(|whitening| whitening.x.is_some())
    }

    /// The columns that the coordinates multiply.
    pub fn data<'a>(&'a self, design: &'a Design) -> Columns<'a> {
        let stored = || design.x.select(self.columns.iter().copied());
        match &self.whitening {
            Some(Whitening { x: Some(x), .. }) => x.select(0..self.columns.len()),
            Some(Whitening { transform, .. }) => stored().transformed(transform),
            None => stored(),
        }
    }

    /// The model's `own` coefficients, with zeros for the design's other columns.
    pub fn spread(&self, design: &Design, own: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; design.columns()];
        self.columns.iter().zip(own).for_each(|(&j, &value)| all[j] = value);
        all
    }

    /// One coefficient for each column of the design.
    pub fn coefficients(&self, design: &Design, coordinates: &[f64]) -> Vec<f64> {
        match &self.whitening {
            Some(whitening) => self.spread(design, &whitening.transform.times(coordinates)),
            None => self.spread(design, coordinates),
        }
    }

    /// The same for a direction, with what is only rounding error set to zero.
    pub fn direction(&self, design: &Design, coordinates: &[f64]) -> Vec<f64> {
        let (mut all, count) = (self.coefficients(design, coordinates), self.columns.len());
        for (position, &j) in self.columns.iter().enumerate() {
            let gradient = self.pull_back((0..count).map(|k| f64::from(k == position)).collect());
            let noise = NEGLIGIBLE * f64::length(&gradient) * f64::length(coordinates);
            all[j] *= f64::from(all[j].abs() > noise);
        }
        all
    }

    /// The coordinates of the model's part of `coefficients`.
    pub fn coordinates(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut own: Vec<f64> = self.columns.iter().map(|&j| coefficients[j]).collect();
        if let Some(Whitening { transform, .. }) = &self.whitening {
            for j in (0..own.len()).rev() {
                own[j] /= transform[(j, j)];
                let value = own[j];
                axpy(&mut own[..j], -value, transform.column(j));
            }
        }
        own
    }

    /// A gradient in the model's coefficients, as one in its coordinates.
    pub fn pull_back(&self, gradient: Vec<f64>) -> Vec<f64> {
        match &self.whitening {
            Some(whitening) => whitening.transform.transposed_times(&gradient),
            None => gradient,
        }
    }
}

/// Leaves out the dependent columns whose dependency the constraints cannot see either.
fn distinguishable(
    problem: &Problem,
    columns: Vec<usize>,
    rank: usize,
    signs: &[Sign],
    monitor: &Monitor,
) -> Result<Vec<usize>, Stopped> {
    let design = &problem.design;
    let normals = problem.rules.restricted(&columns, signs).normals;
    let height = design.unit_column(0).len();
    let entry = |i: usize, j: usize| {
        if i < height {
            design.unit_column(columns[j])[i]
        } else {
            normals[i - height][j]
        }
    };
    let stacked = Matrix::from_fn(height + normals.len(), columns.len(), entry);
    let tolerance = |j: usize| if j < rank { 0.0 } else { design.tolerances[columns[j]] };
    let tolerances: Vec<f64> = (0..columns.len()).map(tolerance).collect();
    let qr = SubsetQr::new(stacked, &tolerances, monitor)?;
    Ok(qr.pivots.iter().map(|&position| columns[position]).collect())
}
