//! The columns that complete a Q: the derivative of the very basis that is returned.

use super::{Factors, deep};
use crate::engine::{Engine, Mat, Rule, Update};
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
pub(super) fn pullback(e: &mut dyn Engine, factors: Factors, lapack_signs: bool, a_bar: Mat) {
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
    deep::pullback(e, Factors { q, r: top(factors.r), q_bar, r_bar: factors.r_bar.map(top) }, a_bar);
}

/// For a [null space](crate::forward::null), which only the rows that were picked can move.
pub(crate) fn null_space(e: &mut dyn Engine, factors: NullFactors, basis_bar: Mat, a_bar: Mat) {
    let NullFactors { q, r, order, places } = factors;
    if basis_bar.is_empty() {
        return e.fill(a_bar, 0.0);
    }
    let (reflectors, basis_bar) =
        (Reflectors::recover(e, q, 1.0), e.permuted(basis_bar.t(), places, true).t());
    orient(e, &reflectors, places, basis_bar);
    let (q_bar, pivoted) = (fold(e, &reflectors, basis_bar), e.alloc(a_bar.cols, a_bar.rows));
    let (picked, others) = pivoted.split_cols(q.cols);
    deep::pullback(e, Factors { q, r: r.col_range(0..q.cols), q_bar: Some(q_bar), r_bar: None }, picked);
    e.fill(others, 0.0);
    let sorted_bar = e.permuted(pivoted, order, true);
    e.permute(a_bar, sorted_bar.adjoint(), places, false);
}
