//! The gradients of leverages and of determinants.

use super::Gradients;
use crate::engine::{Engine, Mat, Rule};
use crate::forward::lstsq::Solver;

/// With `G = diag(h̄) Q` on the rows of A, and `C = Qᴴ G`:
///
/// ```text
/// S̄ = 2 (G − Q C) R⁻ᴴ Pᵀ,   λ̄ = −diag(P R⁻¹ C R⁻ᴴ Pᵀ)
/// ```
pub(crate) fn leverages(
    e: &mut dyn Engine,
    Solver { system, decomposition }: Solver,
    h_bar: Mat,
    out: Gradients,
) {
    let (columns, has_residual) = (decomposition.columns, decomposition.has_residual(e));
    let g = columns.basis(e);
    let (body, ridge_rows) = g.split_rows(h_bar.rows);
    e.multiply(body, h_bar);
    e.fill(ridge_rows, 0.0);
    let c = columns.split(e, g);
    if let Some(a_bar) = out.a {
        let half = columns.solve(e, body.adjoint());
        e.map(a_bar, Rule::Scale(2.0), half.adjoint(), half.adjoint());
        has_residual.keep(e, a_bar);
    }
    if let Some(ridge_bar) = out.ridge {
        let identity = e.alloc(c.rows, c.cols);
        e.set_identity(identity);
        let [left, right] = [c, identity].map(|part| columns.solve(e, part));
        e.apply(left, Rule::Inner, right);
        let sums = e.row_sums(left).t();
        let sums = if ridge_bar.cols == 1 { e.row_sums(sums) } else { sums };
        e.map(ridge_bar, Rule::Scale(-1.0), sums, sums);
        system.validate(e, ridge_bar);
    }
}
