//! A ridge with fewer rows than columns.
//!
//! With `z = √Λ X` on the penalised columns and `r = D (B − A X)`, the problem asks for the shortest
//! `[z; r]` with `Nᴴ [z; r] = B − A X_free`, where `N = [(A Λ^-½)ᴴ; D⁻¹]`. With `N P = Z T` that is
//! `Z y`, for `y = T⁻ᴴ Pᵀ (B − A X_free)`. The free columns then minimise `‖y‖`: a system of m rows.

use super::projection::{refine, residual};
use super::saved::{Saved, Whitening};
use super::weights::Roots;
use super::{Method, Problem, Results, stiff};
use crate::engine::{Engine, Factorization, Mat, Pivoting, Rule};
use crate::forward::pivoted::at_any_scale;

/// The ways into and out of the whitened system, for both passes.
pub(crate) struct Whitened {
    roots: Roots,
    factors: Whitening,
    /// n×1: `√Λ`.
    ridge: Mat,
    /// n×1 flags.
    pub penalised: Mat,
    pub free: Mat,
    /// 1×1: not zero if any column is free.
    pub any_free: Mat,
}

impl Whitened {
    pub fn new(e: &mut dyn Engine, roots: Roots, factors: Whitening) -> Self {
        let ridge = roots.ridge.expect("only a ridge is whitened");
        let [penalised, free] = [e.is_nonzero(ridge), e.is_zero(ridge)].map(Mat::t);
        Self { roots, factors, ridge: ridge.t(), penalised, free, any_free: e.length(free) }
    }

    /// The rows of Z for the columns of A.
    pub fn z_top(&self) -> Mat {
        self.factors.z.row_range(0..self.ridge.rows)
    }

    /// `v ← Λ^-½ v`, and zero in the free rows.
    pub fn unridge(&self, e: &mut dyn Engine, v: Mat) {
        e.divide(v, self.ridge);
        e.apply(v, Rule::Masked, self.penalised);
    }

    /// A new matrix holding `T⁻ᴴ Pᵀ v`, where the rows of weight zero count as zeros.
    pub fn whiten(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let y = e.alloc(v.rows, v.cols);
        e.scope(|e| {
            let masked = e.mapped(Rule::Masked, v, self.roots.live);
            e.permute(y.t(), masked.t(), self.factors.order, false);
        });
        e.solve_left(self.factors.t.upper().adjoint(), None, y);
        y
    }

    /// A new matrix holding `D⁻¹ P T⁻¹ y`: the lower rows of `Z y`, each to its relative accuracy.
    pub fn unwhiten(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let (Whitening { t, order, .. }, result) = (self.factors, e.alloc(y.rows, y.cols));
        e.scope(|e| {
            let d = e.permuted(self.roots.d.t(), order, false);
            let (scaled, y) = (e.mapped(Rule::Mul, t, d), e.copied(y));
            e.solve_left(scaled.upper(), Some(scaled.diagonal()), y);
            e.permute(result.t(), y.t(), order, true);
        });
        result
    }

    /// A new matrix with the free columns of `a` in its live rows, and zeros.
    pub fn free_part(&self, e: &mut dyn Engine, a: Mat) -> Mat {
        let part = e.mapped(Rule::Masked, a, self.roots.live);
        e.apply(part, Rule::Masked, self.free.t());
        part
    }

    /// Makes N and factors it. A row of weight zero becomes a column of I.
    fn factor(&self, e: &mut dyn Engine, a: Mat) {
        let ([m, n], Whitening { z, t, order }) = (a.dims(), self.factors);
        e.scope(|e| {
            let whole = e.alloc(m, n + m).t();
            let (top, bottom) = whole.split_rows(n);
            e.map(top, Rule::Masked, a.adjoint(), self.roots.live.t());
            self.unridge(e, top);
            e.set_identity(bottom);
            e.divide(bottom.diagonal(), self.roots.d.t());
            at_any_scale(e, Factorization::new(whole, Some(z), t), Pivoting::rows_and_columns(order));
        });
    }
}

pub(super) fn solve(e: &mut dyn Engine, problem: &Problem, out: &Results) {
    let (Problem { a, b, .. }, roots) = (*problem, Roots::of(e, problem));
    let saved = out
        .saved
        .unwrap_or_else(|| problem.saved(e.alloc(1, Saved::len(Method::Whitened, a.dims(), b.cols, true))));
    let whitened = Whitened::new(e, roots, saved.whitening);
    whitened.factor(e, a);
    let y = whitened.whiten(e, b);

    [out.x, out.rank, saved.choices.row, saved.q].into_iter().for_each(|result| e.fill(result, 0.0));
    e.when(whitened.any_free, |e| {
        let free = whitened.free_part(e, a);
        let (lengths, y_lengths) = (e.column_norms(free), e.column_norms(y));
        e.divide(free, lengths);
        let (s, c) = (whitened.whiten(e, free), e.mapped(Rule::Div, y, y_lengths));
        let (cutoff, doubt, norms) =
            (problem.rank.cutoff(e.precision(), a.dims()), e.alloc(1, 1), e.alloc(1, b.cols));
        let system = stiff::System { s, c, lengths, cutoff, doubt, unweighted: &|_| free };
        stiff::solve(e, &system, [out.x, out.rank, norms], Some(saved));
        e.multiply(out.x, y_lengths);

        let scaled = e.mapped(Rule::Mul, out.x, lengths.t());
        let rest = residual(e, s, y, scaled);
        refine(e, saved.q, rest);
        e.copy(y, rest);
    });

    let penalised = e.times(whitened.z_top(), y);
    whitened.unridge(e, penalised);
    e.apply(out.x, Rule::Add(1.0), penalised);
    roots.validate(e, out.x);
    let count = e.row_sums(whitened.penalised.t());
    e.apply(out.rank, Rule::Add(1.0), count);
    if let Some(residuals) = out.residuals {
        let r = whitened.unwhiten(e, y);
        let norms = e.column_norms(r);
        roots.finish_residuals(e, residuals, norms);
    }
}
