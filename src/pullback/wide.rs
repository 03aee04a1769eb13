//! Wide QR: Proposition 2.

use super::{QrFactors, deep};
use crate::engine::{Engine, Mat, Rule, Update};

/// With `A = [X | Y]` and `R = [U | V]`: `Ȳ = Q V̄`, and X̄ is Proposition 1 on `X = Q U` with
/// `Q̄ + Y V̄ᴴ` for Q̄. Y is needed only if the factorisation stopped early; else it is `Q V`.
pub(super) fn pullback(e: &mut dyn Engine, factors: QrFactors, y: Option<Mat>, a_bar: Mat) {
    let QrFactors { q, r, q_bar, r_bar } = factors;
    let k = q.cols;
    let ((u, v), (x_bar, y_bar)) = (r.split_cols(k), a_bar.split_cols(k));
    let Some((u_bar, v_bar)) = r_bar.map(|r_bar| r_bar.split_cols(k)) else {
        e.fill(y_bar, 0.0);
        return deep::pullback(e, QrFactors { r: u, ..factors }, x_bar);
    };
    e.product(y_bar, Update::Set, q, v_bar);
    let [left, right] = y.map_or_else(|| [q, e.times(v, v_bar.adjoint())], |y| [y, v_bar.adjoint()]);
    let total = e.times(left, right);
    if let Some(q_bar) = q_bar {
        e.map(total, Rule::Add(1.0), total, q_bar);
    }
    deep::pullback(e, QrFactors { q, r: u, q_bar: Some(total), r_bar: Some(u_bar) }, x_bar);
}
