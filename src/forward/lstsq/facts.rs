//! What the factors also give: the independent columns, the leverages and the determinant of the Gram matrix.

use super::fit::{reported_rank, spoil_if_invalid};
use super::rank::{self, Views};
use super::{reduction::Reduction, solver::Solver};
use crate::engine::{Engine, Factorization, Mat, Rule};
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

/// Writes `ln det(AᴴA + Λ) = 2 (Σ ln |Tⱼⱼ| − Σ ln θⱼ + (n − n_E) ln ω)`, or −∞ if the free columns depend on each
/// other. T covers the directions that have an equation. In each of the others there is only the ridge.
pub(crate) fn gram_logdet(e: &mut dyn Engine, reduction: Reduction, unguarded_pivots: Mat, out: Mat) {
    let (problem, n) = (reduction.problem, reduction.problem.a.cols);
    let logarithms = e.each(Rule::Log, unguarded_pivots);
    reduction.is_equation.t().keep(e, logarithms);
    let half = e.total(logarithms);
    if let Some(ridge) = problem.ridge {
        let of_omega = e.each(Rule::Log, ridge.omega).broadcast([1, n]);
        let terms = e.leading(reduction.decision.equation_count, n).not(e).of(e, of_omega);
        let of_theta = e.each(Rule::Log, ridge.theta.t());
        e.subtract(terms, of_theta);
        let of_ridge = e.total(terms);
        e.add(half, of_ridge);
    }
    e.map(out, Rule::Scale(2.0), half, half);
    let (rank, singular) = (reported_rank(e, &reduction), e.constant(f64::NEG_INFINITY));
    e.is_under(rank, n).select(e, out, singular);
    spoil_if_invalid(e, &reduction, out);
}
