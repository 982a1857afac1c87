//! Every tolerance on which an answer depends. Constants that only steer the search stay where
//! they are used.
//!
//! "Units" are those of the criterion. Distances between columns are at unit length, and
//! coefficients are on the solver's scale, where each column has a mean square of 1.

// What is promised.

/// "Optimal" means that no model is better by more than this many units.
pub const OPTIMALITY: f64 = 1e-6;

/// The share of a large criterion that is added to that, and to the next.
pub const RELATIVE_OPTIMALITY: f64 = 1e-9;

/// How far a model's value may be from that of its coefficients, once they are rounded to doubles.
pub const ATTAINMENT: f64 = 1e-4;

/// How far reported coefficients may break a linear constraint, as a share of its terms.
pub const CONSTRAINT: f64 = 1e-9;

/// The slack in a constraint on the selection.
pub const LOGIC: f64 = 1e-9;

// Comparing models.

/// Values are compared on a grid of this width, so that rounding does not break a tie.
pub const TIE: f64 = OPTIMALITY / 4.0;

/// A node is pruned once its bound, less its error, is this far above the last model wanted. So
/// every tie is seen, and an error that is underestimated a hundredfold does no harm.
pub const PRUNING_MARGIN: f64 = 100.0 * OPTIMALITY;

/// The share of a large criterion that is added to the tolerances of the search.
pub const RELATIVE: f64 = RELATIVE_OPTIMALITY / 100.0;

/// Two fits whose coefficients agree to this share are one.
pub const SAME_FIT: f64 = 1e-8;

// Rounding error.

/// The relative error charged to each number that goes into a fit or a factorisation.
pub const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// With an error above this many units, a model's value is computed again in double-double.
pub const VALUE_ERROR: f64 = OPTIMALITY / 10.0;

/// The same for a bound, which is valid with any error but grows too weak.
pub const BOUND_ERROR: f64 = 1e-2;

/// The share of a parameter's price that a perspective bound gives up for its many updates.
pub const UPDATE_ERROR: f64 = 1e-3;

/// The share by which a duality gap is overstated, as it may be a difference of large numbers.
pub const GAP_ERROR: f64 = 1e-6;

/// The rounding in a sum of the rows' losses, as a share of it.
pub const LOSS_ERROR: f64 = 1e-14;

/// A loss that is a difference is taken in another form if a row's terms average more than this.
pub const HEAVY_LOSS: f64 = 1e3;

// Dependent columns.

/// A column this near to the span of those before it is dependent, as in `glm()`.
pub const DEPENDENT: f64 = 1e-11;

/// A mean of more than this many standard deviations does not widen that tolerance further...
pub const LARGEST_MEAN: f64 = 100.0;

/// ...except by what it costs in rounding, for each standard deviation.
pub const CENTRING_ERROR: f64 = 2e-15;

/// A column is constant within each group of risk sets if it varies there by less than this share.
pub const SAME_VALUE: f64 = 1e-13;

/// A dependency within this share of its tolerance is taken as exact. A looser one may hold in
/// one order of the columns and not in another.
pub const EXACT_SHARE: f64 = 1e-2;

/// In double-double, a column this near to a span is in it.
pub const WIDE_DEPENDENT: f64 = 1e-24;

/// Inner products in double-double show a column to be in a span if it is nearer than the first of
/// these, and outside if it is beyond the second. In between, the rows are factorised.
pub const GRAM_DOUBT: [f64; 2] = [EXACT_SHARE * DEPENDENT, 1e-9];

/// A column is centred implicitly only if its mean is within this many standard deviations of zero.
pub const IMPLICIT_MEAN: f64 = 1.01;

/// Its values are multiplied before they are scaled, so their size must be within this factor of 1.
pub const UNSCALED_SIZE: f64 = 1e50;

/// A part in a dependency that is above the tolerance but below this is too slight to update.
pub const SLIGHT_PART: f64 = 1e-8;

/// A column nearer than this to the span of the others is too near for updated factors, and for a
/// Hessian that is formed from the columns as they are.
pub const NEARLY_DEPENDENT: f64 = 3e-4;

/// Above this condition number, doubles decide neither a rank nor a fit.
pub const TRUSTED_CONDITION: f64 = 1e8;

/// A difference below this share of its terms has cancelled exactly.
pub const CANCELLED: f64 = 1e-11;

/// One between that share and this has too few digits left, so it is computed afresh.
pub const NEARLY_CANCELLED: f64 = 1e-7;

/// The most by which exchanges of dependent columns may magnify errors before a new factorisation.
pub const LARGEST_GROWTH: f64 = 1e3;

/// Ratios around a cycle of ties agree if their product is this near to 1.
pub const TIE_CYCLE: f64 = 1e-9;

/// A correlation this near to its threshold reaches it.
pub const CORRELATION: f64 = 1e-12;

/// A linear model whose residual is below this share of the response fits perfectly.
pub const PERFECT_FIT: f64 = 3e-11;

/// So does another family's, if its means are off by less than this share.
pub const PERFECT_MEAN: f64 = 1e-9;

// Extreme values, by their distance from a column's median in its typical spread.

/// Beyond this, a value is kept out of the centre, and its row is held to a higher precision.
pub const OUTLYING: f64 = 1e4;

/// Beyond this, it leaves the column's other values too few digits for a fit in doubles.
pub const EXTREME: f64 = 1e7;

/// An ordinary row is within this distance. A row's leverage is how many times further out it is.
pub const ORDINARY: f64 = 100.0;

/// Rows mask a near dependency if the others have a condition number above this: for outlying
/// rows, and for those that the full model is certain of.
pub const MASKED_CONDITION: [f64; 2] = [1e3, 1e6];

/// Double-double could confirm no fit if masking raised a leverage beyond this.
pub const GREATEST_LEVERAGE: f64 = 1e18;

// Newton's method.

/// A fit may end once a step would gain fewer units than this, if its dual confirms it.
pub const CONVERGENCE: f64 = 1e-10;

/// A floor under the weights of separated rows keeps the Hessian positive definite.
pub const WEIGHT_FLOOR: f64 = 1e-13;

/// How far a dual point may leave its domain, in all ordinary rows together. A separated model's
/// lies on the very edge.
pub const LEEWAY: f64 = 1e-7;

/// What leaving it costs: the farthest that an ordinary row's predictor is taken to move.
pub const PREDICTOR_RANGE: f64 = 1e3;

/// The curvature given to a dependent column, as a share of an independent one's. Its steps are
/// proximal, so they converge without biasing the fit.
pub const PROXIMAL: f64 = 1e-6;

/// The same in double-double, where it also keeps a fit from using what a dependency leaves over.
pub const WIDE_PROXIMAL: f64 = 1e-12;

/// Nearer than this to the edge of a link's domain, the loss continues as a parabola below it,
/// so that Newton's method can start anywhere.
pub const DOMAIN_EDGE: f64 = 1e-10;

// A theta that is estimated with each model.

/// The search for a local minimum ends on a step below this, in `log(1 + mean / theta)`.
pub const THETA_STEP: f64 = 1e-8;

/// No other theta is better by more than this multiple of [`VALUE_ERROR`].
pub const PROFILE_ERROR: f64 = 3.0;

// Constraints on the coefficients, as rows of unit length. Each pair is for doubles and for
// double-double.

/// The violation that a step may leave, relative to the row's limit or to 1. A coefficient this
/// near to a bound is put on it.
pub const FEASIBILITY: [f64; 2] = [1e-11, 1e-20];

/// A row this near to the span of the active ones depends on them.
pub const PARALLEL: [f64; 2] = [1e-13, 1e-26];

/// A row with less slack than this binds.
pub const BINDING: f64 = 1e-9;

// Inference after the selection.

/// A rival that spans a line of responses to within this does not move along it.
pub const UNMOVED_RIVAL: f64 = 1e-9;

// Separation.

/// A row whose residual is below this may be separated. A part of a direction below this is zero.
pub const NEGLIGIBLE: f64 = 1e-8;

/// A direction that moves the other rows by less than this leaves them be.
pub const UNMOVED: f64 = 1e-10;

/// A row that moves by more than this share of its length does move, whatever the rounding.
pub const GREATEST_BLUR: f64 = 1e-4;

/// The linear program moves a separated row by 1. One that it moves by less than this is not.
pub const SEPARATED: f64 = 1e-3;
