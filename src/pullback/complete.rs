//! The columns that complete a Q: the derivative of the very basis that is returned.

use super::{QrFactors, deep};
use crate::engine::{Engine, Mat, Pivots, Rule, Update};
use crate::forward::{
    basis::Reflectors,
    null::{NullFactors, orient},
};

/// `Q₂ = I[:, n:] + W Zᴴ` is a function of `Q₁`. Returns what Q̄₂ adds to Q̄₁:
///
/// ```text
/// G = Q̄₂ᴴ W W₁⁻ᴴ,   Q̄₁ += (Q̄₂ Z + [−Zᴴ G; G]) S
/// ```
fn fold(e: &mut dyn Engine, reflectors: &Reflectors, q2_bar: Mat) -> Mat {
    let (w, z) = (reflectors.w(e), reflectors.z(e));
    let total = e.times(q2_bar, z);
    e.multiply(total, reflectors.signs);
    let g_signed = e.times(q2_bar.adjoint(), w);
    reflectors.solve_adjoint(e, g_signed);
    let (top, bottom) = total.split_rows(w.cols);
    e.product(top, Update::Subtract, z.adjoint(), g_signed);
    e.map(bottom, Rule::Add(1.0), bottom, g_signed);
    total
}

/// For the complete QR of a deep matrix.
pub(super) fn pullback(e: &mut dyn Engine, factors: QrFactors, lapack_signs: bool, a_bar: Mat) {
    let n = a_bar.cols;
    let q = factors.q.col_range(0..n);
    let q_bar = factors.q_bar.map(|q_bar| {
        let (q1_bar, q2_bar) = q_bar.split_cols(n);
        let orientation = Reflectors::orientation(lapack_signs);
        let reflectors = Reflectors::recover(e, q, orientation);
        let total = fold(e, &reflectors, q2_bar);
        e.map(total, Rule::Add(orientation), q1_bar, total);
        total
    });
    let top = |r: Mat| r.row_range(0..n);
    deep::pullback(e, QrFactors { q, r: top(factors.r), q_bar, r_bar: factors.r_bar.map(top) }, a_bar);
}

/// For a [null space](crate::forward::null) N, which only the rows that were picked can move.
///
/// The span moves by `−A⁺ dA N`, so its part of the gradient is `−N N̄ᴴ Q R⁻ᴴ` for Aᴴ. That keeps the digits of light
/// rows. Only what turns N within its span, `N skew(Nᴴ N̄)`, goes through the reflectors.
pub(crate) fn null_space(e: &mut dyn Engine, factors: NullFactors, [basis, basis_bar]: [Mat; 2], a_bar: Mat) {
    let NullFactors { q, r, order, places } = factors;
    if basis_bar.is_empty() {
        return e.fill(a_bar, 0.0);
    }
    let [basis, basis_bar] = [basis, basis_bar].map(|mat| e.permuted(mat.t(), places, true).t());
    let pivoted = e.zeros([a_bar.cols, a_bar.rows]);
    let picked = pivoted.col_range(0..q.cols);
    if basis.cols > 1 || e.is_complex() {
        let within = e.times(basis.adjoint(), basis_bar);
        let skew = e.difference(within, within.adjoint());
        e.apply(skew, Rule::Scale(0.5), skew);
        let (turning, reflectors) = (e.times(basis, skew), Reflectors::recover(e, q, 1.0));
        orient(e, &reflectors, factors, turning);
        // The solve with R comes below, for both parts.
        let (q_bar, identity) = (fold(e, &reflectors, turning), e.identity(q.cols));
        deep::pullback(e, QrFactors { q, r: identity, q_bar: Some(q_bar), r_bar: None }, picked);
    }
    let (across, r) = (e.times(basis_bar.adjoint(), q), r.col_range(0..q.cols).upper());
    e.product(picked, Update::Subtract, basis, across);
    let pivots = Pivots::of_sorted_rows(e, q, r);
    e.solve_right(picked, r.adjoint(), Some(pivots.values));
    let sorted_bar = e.permuted(pivoted, order, true);
    e.permute(a_bar, sorted_bar.adjoint(), places, false);
}
