//! The gradients of the leverages and of the determinant. `Π = I − S M` takes C to the residual of the fit on the kept columns.

use super::{general::Backward, inputs::Gradients};
use crate::engine::{Engine, Mat, Rule};
use crate::forward::{lstsq::solver::Solver, projection::distances_from_span};

/// A new m×n matrix holding Mᴴ. The `basic` one is that of the fit with no share for the dropped free columns.
pub(super) fn map_adjoint(e: &mut dyn Engine, solver: Solver, is_basic: bool) -> Mat {
    let identity = e.identity(solver.factors.z.cols);
    let mut on_equations = solver.solve(e, identity);
    if is_basic {
        on_equations = solver.fill(e, on_equations, identity);
    }
    solver.reduction.times_q(e, on_equations.adjoint())
}

/// A new matrix holding `Π c = r⊥ + ω Q_E Z₂ z`.
fn kept_residual(e: &mut dyn Engine, solver: Solver, c: Mat) -> Mat {
    let qh_c = solver.reduction.times_q_adjoint(e, c);
    let residual = solver.reduction.r_perp(e, c, qh_c);
    if solver.reduction.problem.ridge.is_some() {
        // Z₂ meets only the ridged rows of z, which the first solve gives.
        let z = solver.factors.t.solve_adjoint(e, qh_c);
        let missed = solver.left_by_ridge(e, z);
        let within_q = solver.reduction.times_q(e, missed);
        e.add(residual, within_q);
    }
    residual
}

/// A new row holding `Σᵢ factorsᵢ |Mⱼᵢ|²` for each column j.
pub(super) fn weighted_squares_of_map(e: &mut dyn Engine, solver: Solver, factors: Mat) -> Mat {
    let map_adjoint = map_adjoint(e, solver, false);
    let weighted = e.scaled(map_adjoint, factors);
    e.row_dots(weighted.t(), map_adjoint.t()).t()
}

/// Writes the gradient of a ridge from that of each column's, which one ridge for all adds up.
pub(super) fn write_ridge(e: &mut dyn Engine, ridge_bar: Mat, by_column: Mat) {
    let gradient = if ridge_bar.cols == 1 { e.total(by_column) } else { by_column };
    e.copy(ridge_bar, gradient);
}

/// `S̄ = 2 Π diag(h̄) Mᴴ`, and `λ̄ⱼ = −Σᵢ h̄ᵢ |Mⱼᵢ|²`.
pub(crate) fn leverages(e: &mut dyn Engine, solver: Solver, h_bar: Mat, out: Gradients) {
    if let Some(a_bar) = out.a {
        let weighted = map_adjoint(e, solver, true);
        e.multiply(weighted, h_bar);
        let half = kept_residual(e, solver, weighted);
        e.map(a_bar, Rule::Scale(2.0), half, half);
    }
    if let Some(ridge_bar) = out.ridge {
        let negated = e.negated(h_bar);
        let by_column = weighted_squares_of_map(e, solver, negated);
        write_ridge(e, ridge_bar, by_column);
    }
}

/// With `G = AᴴA + Λ`: `Ā = 2 l̄ A G⁻¹ = 2 l̄ Mᴴ`, and `λ̄ⱼ = l̄ (G⁻¹)ⱼⱼ`.
pub(crate) fn gram_logdet(e: &mut dyn Engine, solver: Solver, l_bar: Mat, out: Gradients) {
    let (reduction, z) = (solver.reduction, solver.factors.z);
    if let Some(a_bar) = out.a {
        let (map_adjoint, twice) = (map_adjoint(e, solver, false), e.each(Rule::Scale(2.0), l_bar));
        e.map(a_bar, Rule::Mul, map_adjoint, twice);
    }
    let Some((ridge_bar, ridge)) = out.ridge.zip(reduction.problem.ridge) else { return };
    // For a ridged column, κⱼ √(G⁻¹)ⱼⱼ is the distance of eⱼ from the span of Z.
    let roots = distances_from_span(e, z).row_range(0..ridge.kappa.cols);
    e.divide(roots, ridge.kappa.t());
    let (diagonal, any_is_free) = (e.scaled(roots, roots), reduction.is_free.any(e));
    e.when(any_is_free, |e| {
        let unit_vectors = e.picking(reduction.is_free, z.cols);
        let Backward { g_gram, scales, .. } = Backward::of(e, solver, unit_vectors);
        e.multiply(g_gram, scales);
        let of_free = e.row_dots(unit_vectors, g_gram);
        reduction.is_free.select(e, diagonal, of_free);
    });
    e.multiply(diagonal, l_bar);
    write_ridge(e, ridge_bar, diagonal.t());
}
