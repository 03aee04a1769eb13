//! Step 3: solve the equations, for the least norm or under the ridge.
//!
//! ```text
//! N = [Θ diag(E_FF, E_ΛΛ)ᴴ; diag(0, ω I)],   N P = Z T,   Z = [Z₁; Z₂],   X = Θ Z₁ z
//! ```
//!
//! Each ridged equation gains an unknown for its miss, which makes the ridge a problem of least norm. With no ridge,
//! N is Eᴴ, and this is the complete orthogonal decomposition of LAPACK's `gelsy`.

use super::{problem::ProblemShape, reduction::Reduction};
use crate::engine::{Engine, Factorization, Mask, Mat, Packed, Take};
use crate::forward::rowwise::{self, ROW_SPREAD};
use crate::forward::triangle::PivotedTriangle;

/// What step 3 stores: the factors of N.
#[derive(Clone, Copy)]
pub(crate) struct LeastNorm {
    /// Its columns are zero past the number of equations. With no ridge it has no Z₂.
    pub z: Mat,
    pub t: PivotedTriangle,
}

impl Packed for LeastNorm {
    type Shape = ProblemShape;

    fn laid_out(ProblemShape { dims: [m, n], has_ridge }: ProblemShape, take: Take) -> Self {
        let k = m.min(n);
        let rows = if has_ridge { n.saturating_add(k) } else { n };
        Self { z: take([rows, k]), t: PivotedTriangle::laid_out([k, k], take) }
    }
}

/// The linear map M from C to X.
#[derive(Clone, Copy)]
pub(crate) struct Solver {
    pub reduction: Reduction,
    pub factors: LeastNorm,
}

impl Solver {
    /// Builds N from the columns that may take a share of X, and factors it.
    pub fn factor(&self, e: &mut dyn Engine) {
        let (reduction, LeastNorm { z, t }) = (self.reduction, self.factors);
        let Reduction { problem, decision, is_free_equation, is_ridged_equation, .. } = reduction;
        let (matrix, n) = (e.alloc_columns(z.rows, z.cols), problem.a.cols);
        let (top, bottom) = matrix.split_rows(n);
        let is_in_block = Mask::<false>(e.alloc_columns(n, z.cols));
        e.copy(is_in_block.0, is_ridged_equation.0.t());
        reduction.is_free.select(e, is_in_block.0, is_free_equation.0.t());
        e.copy(top, reduction.rotation.rotated.adjoint());
        is_in_block.keep(e, top);
        decision.takes_share.t().keep(e, top);
        if let Some(ridge) = problem.ridge {
            e.multiply(top, ridge.theta);
            e.fill(bottom, 0.0);
            let omegas = e.scaled(is_ridged_equation.0.t(), ridge.omega);
            e.copy(bottom.diagonal(), omegas);
        }

        let mut is_even = rowwise::has_even_rows(e, top);
        if problem.ridge.is_some() {
            // Light rows do no harm at the bottom. But only pivoting keeps two blocks from mixing.
            let lengths = e.column_norms(top);
            let is_light = e.within(bottom.diagonal(), ROW_SPREAD, lengths).all(e);
            let has_free_equations = is_free_equation.any(e);
            let is_one_block = is_ridged_equation.any(e).and(e, has_free_equations).not(e);
            is_even = is_even.and(e, is_light).and(e, is_one_block);
        }
        rowwise::factor(e, Factorization::new(matrix.reaching(n), Some(z), t.r), t.order, is_even);
        t.count_first(e, decision.equation_count);

        // A column that is zero in E gets a coefficient of exactly zero.
        let sizes = e.row_norms(matrix);
        e.nonzeros_of(sizes).keep(e, z);
        e.nonzeros_of(t.pivots).keep(e, z);
    }

    pub fn z1(&self) -> Mat {
        self.factors.z.row_range(0..self.reduction.problem.a.cols)
    }

    /// A new matrix holding `Θ Z₁ z`.
    pub fn x_from(&self, e: &mut dyn Engine, z: Mat) -> Mat {
        let x = e.times_in_columns(self.z1(), z);
        self.reduction.problem.times_theta(e, x)
    }

    /// A new matrix holding the coordinates z of the solution, from `Qᴴ C`.
    pub fn z_from(&self, e: &mut dyn Engine, qh_c: Mat) -> Mat {
        let z = self.factors.t.solve_adjoint(e, qh_c);
        if !self.reduction.problem.has_ridge_for_each_column() {
            return z;
        }
        // The two blocks of N never mix, so the ridged rows of X are final already.
        // z = T⁻ᴴ Pᵀ [Q_Fᴴ C − E_FΛ X_Λ; Q_Λᴴ C]
        let x = self.x_from(e, z);
        let left = self.reduction.left_by_ridged(e, qh_c, x);
        self.factors.t.solve_adjoint(e, left)
    }

    /// A new matrix holding `X = M C`, from `Qᴴ C`.
    pub fn solve(&self, e: &mut dyn Engine, qh_c: Mat) -> Mat {
        let z = self.z_from(e, qh_c);
        self.x_from(e, z)
    }

    /// A new matrix holding `ω Z₂ z`: what the ridge leaves of the equations.
    pub fn left_by_ridge(&self, e: &mut dyn Engine, z: Mat) -> Mat {
        let Some(ridge) = self.reduction.problem.ridge else { return e.zeros(z.dims()) };
        let miss = e.times(self.factors.z.split_rows(self.z1().rows).1, z);
        e.scaled(miss, ridge.omega)
    }

    /// A new matrix that solves the free equations, `E_FF x = c_F`, with the kept free columns alone.
    pub fn basic(&self, e: &mut dyn Engine, c: Mat) -> Mat {
        let Reduction { compression, decision, rotation, is_free, is_free_equation, .. } = self.reduction;
        // If step 2 made no reflections there is no triangle. But then nothing was cut off, and E_FF⁺ serves.
        let has_triangle = e.exceeds(compression.live_count, 1.0, decision.free_count).flag();
        e.either(
            has_triangle,
            |e| rotation.triangle.solve(e, c),
            |e| {
                let c_free = is_free_equation.of(e, c);
                let z = self.factors.t.solve_adjoint(e, c_free);
                let x = self.x_from(e, z);
                is_free.of(e, x)
            },
        )
    }

    /// A new matrix that keeps the ridged rows of `x`, and has free rows that meet the free equations of `c`.
    pub fn fill(&self, e: &mut dyn Engine, x: Mat, c: Mat) -> Mat {
        if self.reduction.problem.ridge.is_none() {
            return self.basic(e, c);
        }
        let left = self.reduction.left_by_ridged(e, c, x);
        let filled = self.basic(e, left);
        self.reduction.is_ridged.select(e, filled, x);
        filled
    }
}
