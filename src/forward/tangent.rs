//! Forward-mode derivatives of the reduced QR factors.

use crate::engine::{Engine, Mat, Pivots, Rule, Update};

/// With X and U the first k columns of A and R:
///
/// ```text
/// B = dX U⁻¹,   C = Qᴴ B,   Ω = low(C) − low(C)ᴴ + i Im diag(C)
/// dQ = B − Q (C − Ω),   dR = Qᴴ dA − Ω R
/// ```
///
/// A column of dR whose pivot is negligible is not triangular. It keeps `d(Q R) = dA`.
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
    e.product(dr, Update::Set, q.adjoint(), da);
    e.product(dr, Update::Subtract, omega, r.upper());

    // Where the pivot counts, what lies under it or is imaginary in it is rounding noise.
    let (singular, diagonal) = (e.is_zero(pivots.kept), dr.diagonal());
    e.apply(dr.col_range(0..k).strictly_lower(), Rule::Masked, singular);
    if e.is_complex() {
        let real = e.mapped(Rule::Real, diagonal, diagonal);
        e.map(diagonal, Rule::Where, real, pivots.kept);
    }
}
