//! The problem in the form that every step reads: minimise `‖S X − C‖² + Σ κⱼ² ‖Xⱼ‖²`, with `S = D A` and `C = D B`.

use crate::engine::{Engine, Mask, Mat, Precision, Rule};

/// The options that decide the rank.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RankRule {
    /// The caller's cut-off.
    pub rtol: Option<f64>,
    /// Whether columns count at their own scale, as in NumPy.
    pub is_numpy: bool,
    /// Whether the rank must be as high as the shape allows. If it is not, the results are NaN.
    pub is_assumed: bool,
    /// The rounding of a half-precision input, or zero. No default cut-off is under it.
    pub input_rounding: f64,
}

impl Default for RankRule {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl RankRule {
    pub const DEFAULT: Self = Self { rtol: None, is_numpy: false, is_assumed: false, input_rounding: 0.0 };

    /// The cut-off if every row of an m×n matrix is live. With fewer live rows it is no higher.
    pub fn cutoff(self, precision: Precision, [m, n]: [usize; 2]) -> f64 {
        let default = if self.is_numpy {
            precision.epsilon() * m.max(n) as f64
        } else {
            precision.default_rtol(m.min(n))
        };
        self.rtol.unwrap_or(default.max(self.input_rounding))
    }

    pub fn has_positive_rtol(self) -> bool {
        self.rtol.is_some_and(|rtol| rtol > 0.0)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Weights {
    /// m×1: `dᵢ = √wᵢ / σ`, the diagonal of D.
    pub d: Mat,
    /// 1×1: σ, the largest `√wᵢ`. Dividing the objective by σ² leaves X as it is, and keeps S from overflowing.
    pub sigma: Mat,
}

#[derive(Clone, Copy)]
pub(crate) struct Ridge {
    /// 1×n: `κⱼ = √λⱼ / σ`.
    pub kappa: Mat,
    /// 1×1: ω, the least positive κⱼ, or zero.
    pub omega: Mat,
    /// n×1: `θⱼ = ω / κⱼ`, or 1 for a free column. In the unknowns `Xⱼ / θⱼ`, every ridge is ω.
    pub theta: Mat,
    /// Whether one λ was given for all columns.
    pub is_single: bool,
}

/// A, the weights, the ridges and the options. B comes later, since no choice looks at it.
#[derive(Clone, Copy)]
pub(crate) struct Problem {
    pub a: Mat,
    pub weights: Option<Weights>,
    pub ridge: Option<Ridge>,
    pub rule: RankRule,
}

/// What decides the shapes of the factors.
#[derive(Clone, Copy)]
pub(crate) struct ProblemShape {
    pub dims: [usize; 2],
    pub has_ridge: bool,
}

impl Problem {
    /// A is m×n, the weights `w` are m×1, and the ridge `lambda` is 1×1 or 1×n.
    pub fn new(e: &mut dyn Engine, a: Mat, w: Option<Mat>, lambda: Option<Mat>, rule: RankRule) -> Self {
        let weights = w.map(|w| {
            let d = e.each(Rule::Root, w);
            let (sigma, one) = (e.largest(d), e.constant(1.0));
            e.zeros_of(sigma).select(e, sigma, one);
            e.divide(d, sigma);
            Weights { d, sigma }
        });
        let ridge = lambda.map(|lambda| {
            let (kappa, is_single) = (e.each(Rule::Root, lambda), lambda.cols == 1);
            let omega = if is_single { e.copied(kappa) } else { e.least_positive(kappa) };
            let (theta, one) = (e.over(omega.broadcast(kappa.dims()), kappa), e.constant(1.0));
            e.zeros_of(kappa).select(e, theta, one);
            if let Some(Weights { sigma, .. }) = weights {
                e.divide(kappa, sigma);
                e.divide(omega, sigma);
            }
            Ridge {
                kappa: kappa.broadcast([1, a.cols]),
                omega,
                theta: theta.broadcast([1, a.cols]).t(),
                is_single,
            }
        });
        Self { a, weights, ridge, rule }
    }

    pub fn shape(&self) -> ProblemShape {
        ProblemShape { dims: self.a.dims(), has_ridge: self.ridge.is_some() }
    }

    pub fn is_wide(&self) -> bool {
        self.a.rows < self.a.cols
    }

    /// Whether free and ridged columns can be mixed.
    pub fn has_ridge_for_each_column(&self) -> bool {
        self.ridge.is_some_and(|ridge| !ridge.is_single)
    }

    /// 1×n: the columns that have no ridge.
    pub fn is_free(&self, e: &mut dyn Engine) -> Mask {
        match self.ridge {
            Some(ridge) => e.zeros_of(ridge.kappa),
            None => Mask(e.filled([1, self.a.cols], 1.0)),
        }
    }

    /// `D b`, which is not to be written. A row of weight zero becomes zero, even if it holds NaN.
    pub fn weigh(&self, e: &mut dyn Engine, b: Mat) -> Mat {
        self.weights.map_or(b, |weights| e.mapped(Rule::Masked, b, weights.d))
    }

    /// `b` with zeros in the rows of weight zero. It is not to be written.
    pub fn without_removed_rows(&self, e: &mut dyn Engine, b: Mat) -> Mat {
        let Some(Weights { d, .. }) = self.weights else { return b };
        let is_present = e.nonzeros_of(d);
        if is_present.is(e, true) { b } else { is_present.of(e, b) }
    }

    /// 1×1: the number of rows whose weight is not zero.
    pub fn present_rows(&self, e: &mut dyn Engine) -> Mat {
        match self.weights {
            Some(weights) => e.nonzeros_of(weights.d).count(e),
            None => e.constant(self.a.rows as f64),
        }
    }

    /// `Θ x`, which may be `x` itself.
    pub fn times_theta(&self, e: &mut dyn Engine, x: Mat) -> Mat {
        match self.ridge {
            Some(ridge) if !ridge.is_single => e.scaled(x, ridge.theta),
            _ => x,
        }
    }

    /// Writes `σ² ‖r‖²` for each column of the weighted residual.
    pub fn write_squares(&self, e: &mut dyn Engine, squares: Mat, residual: Mat) {
        let norms = e.column_norms(residual);
        if let Some(weights) = self.weights {
            e.multiply(norms, weights.sigma);
        }
        e.map(squares, Rule::Mul, norms, norms);
    }
}
