//! `C = Qᴴ B` and R.

use super::QrFactors;
use crate::engine::{Engine, Mat, Update};

/// `B̄ = Q C̄`, and Ā is that of QR for `Q̄ = B C̄ᴴ`.
pub(crate) fn pullback(
    e: &mut dyn Engine,
    [q, r, b]: [Mat; 3],
    [c_bar, r_bar]: [Option<Mat>; 2],
    [a_bar, b_bar]: [Option<Mat>; 2],
) {
    match (b_bar, c_bar) {
        (Some(b_bar), Some(c_bar)) => e.product(b_bar, Update::Set, q, c_bar),
        (Some(b_bar), None) => e.fill(b_bar, 0.0),
        (None, _) => {}
    }
    let Some(a_bar) = a_bar else { return };
    let q_bar = c_bar.map(|c_bar| {
        let q_bar = e.alloc_as(q.dims(), q.is_column_major());
        e.product(q_bar, Update::Set, b, c_bar.adjoint());
        q_bar
    });
    super::qr(e, QrFactors { q, r, q_bar, r_bar }, Default::default(), a_bar);
}
