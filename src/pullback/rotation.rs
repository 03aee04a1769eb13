//! A square Q of determinant 1, whose last column follows from the others.

use super::{QrFactors, complete, deep};
use crate::engine::{Engine, Mat, Pivots, Rule, Update};
use crate::forward::determinant::before_rotation;

/// The last column q turns against the phases of the others, which adds `−i Im(qᴴ q̄) Q` to their gradient.
fn add_phase(e: &mut dyn Engine, q_bar: Mat, q: Mat, [last, last_bar]: [Mat; 2]) {
    if e.is_complex() {
        let inner = e.times(last.adjoint(), last_bar);
        let turn = e.imaginary_part(inner);
        let term = e.mapped(Rule::Times, q, turn);
        e.subtract(q_bar, term);
    }
}

pub(super) fn pullback(e: &mut dyn Engine, factors: QrFactors, lapack_signs: bool, a_bar: Mat) {
    if a_bar.rows <= a_bar.cols {
        return without_last_pivot(e, factors, a_bar);
    }
    // The last column is one that completes Q, and the rotation is undone.
    let (q, m) = (e.copied(factors.q), a_bar.rows);
    let q_bar = factors.q_bar.map(|given| {
        let (q_bar, determinant) =
            (e.copied(given), before_rotation(e, q.col_range(0..a_bar.cols), lapack_signs));
        let last = [q, q_bar].map(|mat| mat.split_cols(m - 1).1);
        for column in last {
            e.apply(column, Rule::Times, determinant);
        }
        add_phase(e, q_bar, q, last);
        q_bar
    });
    complete::pullback(e, QrFactors { q, q_bar, ..factors }, lapack_signs, a_bar);
}

/// As the wide case, with `A = [X | Y]` split after m − 1 columns: `X = Q₁ U`, and `V = Qᴴ Y`. No step
/// divides by the last pivot, so the determinant of A may be zero.
///
/// ```text
/// Ȳ = Q V̄,   [T t] = Q̄ + Q V V̄ᴴ,   Q̄₁ = T − q tᴴ Q₁ − i Im(qᴴ t) Q₁
/// ```
fn without_last_pivot(e: &mut dyn Engine, QrFactors { q, r, q_bar, r_bar }: QrFactors, a_bar: Mat) {
    let k = q.cols - 1;
    let ((q1, last), (u, v), (x_bar, y_bar)) = (q.split_cols(k), r.split_cols(k), a_bar.split_cols(k));
    let (u, total) =
        (u.row_range(0..k), q_bar.map(|q_bar| e.copied(q_bar)).unwrap_or_else(|| e.filled(q.dims(), 0.0)));
    let (q1_bar, last_bar) = total.split_cols(k);
    let (u_bar, v_bar) = r_bar.unwrap_or_else(|| e.filled(r.dims(), 0.0)).split_cols(k);
    e.product(y_bar, Update::Set, q, v_bar);
    let inner = e.times(v, v_bar.adjoint());
    e.product(total, Update::Add, q, inner);
    let row = e.times(last_bar.adjoint(), q1);
    e.product(q1_bar, Update::Subtract, last, row);
    add_phase(e, q1_bar, q1, [last, last_bar]);

    // The columns of negligible pivots have a last row in R̄₀ too; see `deep`.
    let (u_bar, under) = u_bar.split_rows(k);
    let singular = Pivots::of(e, u).kept.not(e).of(e, under);
    let through_u = e.times(singular, u.upper().adjoint());
    e.product(q1_bar, Update::Subtract, last, through_u);
    deep::pullback(e, QrFactors { q: q1, r: u, q_bar: Some(q1_bar), r_bar: Some(u_bar) }, x_bar);
    e.product(x_bar, Update::Add, last, singular);
}
