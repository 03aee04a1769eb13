//! What the factors also give: the independent columns, and the leverages.

use super::rank::{self, Views};
use super::{fit::spoil_if_invalid, reduction::Reduction, solver::Solver};
use crate::engine::{Engine, Factorization, Mat};
use crate::forward::{projection, qr};

/// Writes the 1×n mask of the kept free columns and all the ridged ones.
pub(crate) fn independent_columns(e: &mut dyn Engine, reduction: Reduction, views: Views, out: Mat) {
    let Reduction { problem, compression, decision, is_ridged, .. } = reduction;
    e.copy(out, decision.is_kept_free.0);
    if problem.is_wide() {
        // Where the rows were proved independent, no step has chosen any columns yet.
        e.when(compression.is_proved, |e| {
            let choice = rank::choose_free_columns(e, problem, compression, views.free);
            compression.is_proved.select(e, out, choice.is_kept.0);
        });
    }
    is_ridged.t().select(e, out, is_ridged.0.t());
}

/// Writes the diagonal of `S M`: `hᵢ = ‖(I − Z Zᴴ) [0; qᵢ]‖²`, where `qᵢ = Q_Eᴴ eᵢ`.
///
/// A sum of squares keeps its digits where a large ridge makes hᵢ tiny.
pub(crate) fn leverages(e: &mut dyn Engine, solver: Solver, out: Mat) {
    let (reduction, z) = (solver.reduction, solver.factors.z);
    // hᵢ = ‖F Qᴴ eᵢ‖² for this triangle F.
    let factor = e.zeros([z.cols; 2]);
    e.copy(factor.diagonal(), reduction.is_equation.0.t());
    if reduction.problem.ridge.is_some() {
        let stacked = e.zeros(z.dims());
        e.copy(stacked.split_rows(z.rows - z.cols).1, factor);
        let outside = projection::outside(e, z, stacked);
        qr::reduced(e, Factorization::new(outside, None, factor));
    }
    let rows = reduction.times_q(e, factor.upper().adjoint());
    let (norms, one) = (e.row_norms(rows), e.constant(1.0));
    let squares = e.scaled(norms, norms);
    let leverages = e.lesser(squares, one);
    e.copy(out, leverages);
    spoil_if_invalid(e, &reduction, out);
}
