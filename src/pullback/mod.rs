//! The closed-form backward passes of Roberts and Roberts, and those that build on them.
//!
//! `x_bar` is the gradient X̄ of the loss with respect to X, and `None` where the loss does not
//! use X. The formulas are in `docs/mathematics.md`.

mod complete;
mod deep;
pub(crate) mod linear;
pub(crate) mod lstsq;
pub(crate) mod lu;
pub(crate) mod multiply;
mod rotation;
pub(crate) mod svd;
pub(crate) mod tangent;
mod wide;

pub(crate) use complete::null_space;

use crate::engine::{Engine, Mat};
use crate::forward::qr::Signs;

/// The factors of `A = Q R`, with their gradients.
#[derive(Clone, Copy)]
pub(crate) struct QrFactors {
    pub q: Mat,
    pub r: Mat,
    pub q_bar: Option<Mat>,
    pub r_bar: Option<Mat>,
}

/// Ā for QR, by the case that the shapes call for.
pub(crate) fn qr(e: &mut dyn Engine, factors: QrFactors, signs: Signs, a_bar: Mat) {
    let [m, n] = a_bar.dims();
    if signs.rotates(factors.q) {
        rotation::pullback(e, factors, signs.lapack, a_bar);
    } else if m < n {
        wide::pullback(e, factors, None, a_bar); // Proposition 2
    } else if factors.q.cols > n {
        complete::pullback(e, factors, signs.lapack, a_bar);
    } else {
        deep::pullback(e, factors, a_bar); // Proposition 1
    }
}

/// Ā for `A = L Q`, with L in the place of R.
///
/// `Aᵀ = Qᵀ Lᵀ` is a QR factorisation. So the square and wide LQ of the paper is Proposition 1 on
/// transposed views, and its deep LQ, Proposition 3, is Proposition 2 on them.
pub(crate) fn lq(e: &mut dyn Engine, factors: QrFactors, signs: Signs, a_bar: Mat) {
    let QrFactors { q, r: l, q_bar, r_bar: l_bar } = factors;
    let transposed = QrFactors { q: q.t(), r: l.t(), q_bar: q_bar.map(Mat::t), r_bar: l_bar.map(Mat::t) };
    qr(e, transposed, signs, a_bar.t());
}

/// Ā for `A P = Q R`: with B̄ the gradient of `B = A P`, it is `B̄ Pᵀ`. The paper prints `B̄ P`.
///
/// A is given if the factorisation stopped early.
pub(crate) fn pivoted(e: &mut dyn Engine, factors: QrFactors, order: Mat, a: Option<Mat>, a_bar: Mat) {
    let b_bar = e.alloc_as(a_bar.dims(), a_bar.is_column_major());
    match a {
        Some(a) => {
            let y = factors.r_bar.map(|_| e.permuted(a, order, false).split_cols(factors.q.cols).1);
            wide::pullback(e, factors, y, b_bar);
        }
        None => qr(e, factors, Signs::default(), b_bar),
    }
    e.permute(a_bar, b_bar, order, true);
}
