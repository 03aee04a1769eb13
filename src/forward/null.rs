//! An orthonormal basis of what is orthogonal to some rows of A.

use super::{basis::Reflectors, pivoted::qr_pivoted, qr};
use crate::engine::{Engine, Factorization, Mat, Rule};

/// With `Aᴴ P = Q R` for as many pivots as R has rows, `basis` completes Q.
///
/// Its last column has the sign that makes `det [Q basis]` positive, if that is real. So a single
/// real null vector does not jump where a Householder reflection changes its sign.
pub(crate) fn null_space(e: &mut dyn Engine, a: Mat, [q, r, order]: [Mat; 3], basis: Mat) {
    if r.rows == a.rows {
        qr::reduced(e, Factorization::new(a.adjoint(), Some(q), r));
        e.count(order);
    } else {
        qr_pivoted(e, a.adjoint(), q, r, order);
    }
    if !basis.is_empty() {
        let reflectors = Reflectors::recover(e, q, 1.0);
        reflectors.complete(e, basis);
        orient(e, &reflectors, basis);
    }
    if r.rows < a.rows {
        // Pivoting passes over a row that is not finite, which must still show.
        let zeros = e.mapped(Rule::Scale(0.0), a, a);
        let norms = e.column_norms(zeros);
        let zero_or_nan = e.length(norms);
        e.apply(basis, Rule::Add(1.0), zero_or_nan);
    }
}

/// Multiplies the last column by `∏ (−s)`, over the signs of the reflectors.
pub(crate) fn orient(e: &mut dyn Engine, reflectors: &Reflectors, basis: Mat) {
    let parity = reflectors.parity(e);
    e.multiply(basis.split_cols(basis.cols - 1).1, parity);
}
