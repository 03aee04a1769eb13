//! `δᵢ = Bᵢ − Aᵢ X`, for the X that is fitted without row i. The problem has no weights.
//!
//! That is `rᵢ / (1 − hᵢ)`, but both of those cancel where a row is fitted closely. Here neither is a difference:
//!
//! ```text
//! pᵢ = T⁻ᴴ Pᵀ Q_Λᴴ eᵢ,   1 − hᵢ = ‖Q⊥ᴴ eᵢ‖² + ω² ‖pᵢ‖²,   rᵢ = r⊥ᵢ + ω² pᵢᴴ z
//! ```
//!
//! A row is *alone* if no other row has its direction, like each row of a square matrix. Then `Q⊥ᴴ eᵢ = 0`, so ω
//! cancels, and `δᵢ = pᵢᴴ z / ‖pᵢ‖²` holds for a ridge of zero too.

use super::{fit::spoil_if_invalid, rank, reduction::Reduction, solver::Solver};
use crate::engine::{Engine, Factorization, Mask, Mat, Packed, Pivoting, Rule, Take, Update};
use crate::forward::{pivoted::at_any_scale, projection, projection::distances_from_span};

/// B and the identity, as `Q₀` splits them. No ridge changes this, so a path of ridges shares it.
#[derive(Clone, Copy)]
pub(crate) struct Split {
    /// `Q₀ᴴ B`, and `(I − Q₀ Q₀ᴴ) B`.
    inside: Mat,
    outside: Mat,
    /// The distance of each eᵢ from the span of Q₀.
    pub distances: Mat,
}

impl Packed for Split {
    /// The rows and columns of A, and the columns of B.
    type Shape = [usize; 3];

    fn laid_out([m, n, p]: [usize; 3], take: Take) -> Self {
        Self { inside: take([m.min(n), p]), outside: take([m, p]), distances: take([m, 1]) }
    }
}

impl Split {
    pub fn compute(&self, e: &mut dyn Engine, basis: Mat, b: Mat) {
        e.product(self.inside, Update::Set, basis.adjoint(), b);
        let (outside, distances) = (projection::outside(e, basis, b), distances_from_span(e, basis));
        e.copy(self.outside, outside);
        e.copy(self.distances, distances);
    }
}

/// All that does not depend on B. Each matrix has a row for each row of A.
#[derive(Clone, Copy)]
pub(crate) struct Rows {
    pub is_alone: Mask,
    /// Such a row is met exactly under any ridge. Its pᵢ has `Q_F` in place of `Q_Λ`.
    pub is_alone_among_free: Mask,
    /// `pᵢᴴ / rootᵢ`, times `omegaᵢ`. Its length is at most 1, so that no product with it overflows.
    pub directions: Mat,
    /// ω, or 1 for a row that is alone.
    omegas: Mat,
    /// `√(1 − hᵢ)`, or `‖pᵢ‖` for a row that is alone.
    pub roots: Mat,
}

impl Rows {
    pub fn of(e: &mut dyn Engine, solver: Solver, split: Split) -> Self {
        let reduction = solver.reduction;
        let Reduction { problem, compression, decision, rotation, .. } = reduction;
        let (m, one) = (problem.a.rows, e.constant(1.0));
        let distances = e.copied(split.distances);
        let leaves_rows = reduction.leaves_rows(e);
        e.when(leaves_rows, |e| {
            let out_of_reach = reduction.is_equation.not(e).t().of(e, rotation.q);
            let rows = e.times_in_columns(compression.basis, out_of_reach);
            let norms = e.row_norms(rows);
            let both = hypot(e, distances, norms);
            e.copy(distances, both);
        });

        let [is_alone, is_alone_among_free] = [(); 2].map(|()| Mask(e.zeros([m, 1])));
        let is_suspect = e.within(distances, 0.5f64.sqrt(), one);
        let has_suspects = is_suspect.any(e);
        e.when(has_suspects, |e| {
            let view = rank::free_rows(e, problem, compression);
            let among_free = rows_alone(e, &reduction, view, decision.is_kept_free, decision.free_count);
            is_suspect.select(e, is_alone_among_free.0, among_free.0);
            is_suspect.select(e, is_alone.0, among_free.0);
            if problem.ridge.is_some() {
                let view = rank::full_rows(e, problem);
                let among_all = rows_alone(e, &reduction, view, decision.is_kept, decision.equation_count);
                among_all.and(e, is_suspect).select(e, is_alone.0, one);
            }
        });

        let p_rows = |e: &mut dyn Engine, equations: Mask| {
            let chosen = equations.of(e, rotation.q.adjoint());
            let solved = solver.factors.t.solve_adjoint(e, chosen);
            e.times_in_columns(compression.basis, solved.adjoint())
        };
        let (directions, omegas) = (p_rows(e, reduction.is_ridged_equation), e.zeros([m, 1]));
        let any_is_alone_among_free = is_alone_among_free.any(e);
        e.when(any_is_alone_among_free, |e| {
            let of_free = p_rows(e, reduction.is_free_equation);
            is_alone_among_free.select(e, directions, of_free);
        });
        if let Some(ridge) = problem.ridge {
            e.copy(omegas, ridge.omega);
        }
        is_alone.select(e, omegas, one);
        is_alone.not(e).keep(e, distances);
        let by_ridge = e.row_norms(directions);
        e.multiply(by_ridge, omegas);
        let roots = hypot(e, distances, by_ridge);
        let factors = e.over(omegas, roots);
        e.multiply(directions, factors);
        Self { is_alone, is_alone_among_free, directions, omegas, roots }
    }

    /// Writes `δᵢ = (r⊥ᵢ + ω² pᵢᴴ z) / (1 − hᵢ)`. It divides by the root twice, since `1 − hᵢ` itself may underflow.
    pub fn write_residuals(&self, e: &mut dyn Engine, solver: Solver, split: Split, delta: Mat) {
        let qh_c = e.times(solver.reduction.rotation.q.adjoint(), split.inside);
        let (z, outside) = (solver.z_from(e, qh_c), e.copied(split.outside));
        solver.reduction.add_out_of_reach(e, outside, qh_c);
        self.is_alone.not(e).keep(e, outside);
        e.divide(outside, self.roots);
        let total = e.times(self.directions, z);
        e.multiply(total, self.omegas);
        e.add(total, outside);
        e.map(delta, Rule::Div, total, self.roots);
        spoil_if_invalid(e, &solver.reduction, delta);
    }
}

/// `√(x² + y²)` for two columns, with no overflow on the way.
fn hypot(e: &mut dyn Engine, x: Mat, y: Mat) -> Mat {
    let both = e.side_by_side(&[x, y]);
    e.row_norms(both)
}

/// Whether each eᵢ is in the span of the `count` kept columns of a view. In S, a heavy row would only seem to be.
fn rows_alone(e: &mut dyn Engine, reduction: &Reduction, view: Mat, is_kept: Mask, count: Mat) -> Mask {
    let (compression, [k, n]) = (reduction.compression, reduction.rotation.rotated.dims());
    let sizes = e.row_norms(view);
    let is_alone = e.nonzeros_of(sizes);
    let live_count = is_alone.count(e);
    let leaves_rows = e.exceeds(live_count, 1.0, count).flag();
    e.when(leaves_rows, |e| {
        let (lengths, kept) = (e.column_norms(view), is_kept.of(e, view));
        e.divide(kept, lengths);
        let (q, r, order) = (e.alloc_columns(view.rows, k), e.alloc(k, n), e.alloc(1, n));
        at_any_scale(e, Factorization::new(kept, Some(q), r), Pivoting::rows_and_columns(order));
        e.leading(count, k).keep(e, q);
        let (distances, rounding) =
            (distances_from_span(e, q), compression.rtol_rounding(e, reduction.problem));
        let is_within = e.within(distances, 1.0, rounding);
        leaves_rows.select(e, is_alone.0, is_within.0);
    });
    is_alone
}
