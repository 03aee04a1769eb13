//! Adding rows to a triangle, in O(n²) for each.
//!
//! ```text
//!   │ ╲ ▒▒▒▒▒▒▒▒ │   A strip of the triangle and the new rows make a short matrix. The Q of its
//!   │   ╲ ░░░░░░ │   leading square finishes the strip, and clears as many columns of the new rows.
//!   │     ╲      │
//!   │     ░░░░░░ │
//! ```

use super::qr;
use crate::engine::{Engine, Factorization, Mat, Update};

/// With a new row for every so many columns, the zeros of the triangle are not worth skipping.
const COLUMNS_PER_ROW: usize = 12;

/// `[triangle; rows] = Q R`. Only the upper triangle is read.
pub(crate) fn update(e: &mut dyn Engine, [triangle, rows]: [Mat; 2], q: Option<Mat>, r: Mat) {
    let [p, n] = rows.dims();
    if p < n / COLUMNS_PER_ROW {
        return by_strips(e, [triangle, rows], q, r);
    }
    let stack = e.alloc(n.saturating_add(p), n);
    let (top, bottom) = stack.split_rows(n);
    e.fill(top.strictly_lower(), 0.0);
    e.copy(top.upper(), triangle);
    e.copy(bottom, rows);
    qr::reduced(e, Factorization::new(stack, q, r));
}

fn by_strips(e: &mut dyn Engine, [triangle, rows]: [Mat; 2], q: Option<Mat>, r: Mat) {
    let [p, n] = rows.dims();
    let step = p.max(e.preferences().least_strip_rows.saturating_sub(p));
    // Qᴴ is what the same steps make of an identity on the right.
    let extra = q.map_or(0, |_| n + p);
    let (work, q_adjoint) = (e.filled([n.min(step + p) + p, n + extra], 0.0), e.alloc(n, extra));
    let new = work.split_rows(work.rows - p).1;
    e.copy(new.col_range(0..n), rows);
    e.fill(new.split_cols(n + extra.saturating_sub(p)).1.diagonal(), 1.0);

    let mut start = 0;
    while start < n {
        let end = if n - start <= step + p { n } else { start + step };
        let (height, strip) = (end - start, start..end);
        let both = work.block(work.rows - p - height..work.rows, start..work.cols);
        let ((a, identity), top) = (both.split_cols(n - start), 0..height);
        e.fill(a.block(top.clone(), top.clone()), 0.0);
        e.copy(a.row_range(top.clone()).upper(), triangle.block(strip.clone(), start..n));
        e.fill(identity.row_range(top.clone()), 0.0);
        e.fill(identity.block(top.clone(), start.min(extra)..extra).diagonal(), 1.0);
        e.scope(|e| {
            let side = a.rows.min(a.cols);
            let (turn, leading) = (e.alloc(a.rows, side), e.alloc(side, side));
            qr::reduced(e, Factorization::new(a.col_range(0..side), Some(turn), leading));
            let ((finishing, clearing), (before, after)) =
                (turn.split_cols(height), r.row_range(strip.clone()).split_cols(end));
            e.fill(before.col_range(0..start), 0.0);
            e.copy(before.split_cols(start).1, leading.block(top.clone(), top));
            e.product(after, Update::Set, finishing.adjoint(), a.split_cols(height).1);
            e.product(q_adjoint.row_range(strip), Update::Set, finishing.adjoint(), identity);
            if end < n {
                let left = e.times(clearing.adjoint(), both.split_cols(height).1);
                e.copy(new.split_cols(end).1, left);
            }
        });
        start = end;
    }
    if let Some(q) = q {
        e.copy(q, q_adjoint.adjoint());
    }
}
