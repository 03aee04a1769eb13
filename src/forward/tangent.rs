//! Forward-mode derivatives of the reduced QR factors.

use crate::engine::{Engine, Mat, Pivots, Rule, Update};

/// With X and U the first k columns of A and R:
///
/// ```text
/// B = dX U⁻¹,   C = Qᴴ B,   Ω = low(C) − low(C)ᴴ + i Im diag(C)
/// dQ = B − Q (C − Ω),   dR = Qᴴ dA − Ω R
/// ```
pub(crate) fn tangent(e: &mut dyn Engine, q: Mat, r: Mat, da: Mat, dq: Mat, dr: Mat) {
    let k = q.cols;
    let u = r.col_range(0..k).upper();
    let pivots = Pivots::of(e, u);
    e.copy(dq, da.col_range(0..k));
    e.solve_right(dq, u, Some(pivots.values));
    let c = e.times(q.adjoint(), dq);

    // C − Ω is upper triangular with a real diagonal.
    let triangle = e.mapped(Rule::Add(1.0), c, c.adjoint());
    e.fill(triangle.strictly_lower(), 0.0);
    e.map(triangle.diagonal(), Rule::Real, c.diagonal(), c.diagonal());
    e.product(dq, Update::Subtract, q, triangle.upper());

    let omega = c;
    e.map(omega, Rule::Add(-1.0), c, triangle);
    e.product(dr.upper(), Update::Set, q.adjoint(), da);
    e.product(dr.upper(), Update::Subtract, omega, r.upper());
    e.fill(dr.strictly_lower(), 0.0);
    e.map(dr.diagonal(), Rule::Real, dr.diagonal(), dr.diagonal());
}
