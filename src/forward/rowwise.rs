//! QR that keeps the digits of light rows beside heavy ones.
//!
//! Without pivoting, the error in a row is in proportion to the whole column, so a light row can lose all its
//! digits. Taking the longest column at each step, and then the row of its largest entry, makes each row's error
//! proportional to that row (Powell and Reid; Cox and Higham). That is slower, and rows of like size do not need it.

use super::{pivoted::at_any_scale, qr};
use crate::engine::{Engine, Factorization, Flag, Mat, Pivoting};

/// A row that is this many times under the others loses as much without pivoting. That is the most that we give away.
pub(crate) const ROW_SPREAD: f64 = 32.0;

/// Whether the size of each row is zero, or within [`ROW_SPREAD`] of the root mean square of those sizes.
pub(crate) fn has_even_rows(e: &mut dyn Engine, a: Mat) -> Flag {
    let sizes = e.row_norms(a);
    are_even(e, sizes)
}

/// The same, for a column that has those sizes.
pub(crate) fn are_even(e: &mut dyn Engine, sizes: Mat) -> Flag {
    if is_general_route_forced() {
        return e.flag(false);
    }
    let all = e.length(sizes);
    let is_light = e.within(sizes, 1.0 / (ROW_SPREAD * (sizes.rows as f64).sqrt()), all);
    let light_sizes = e.scaled(sizes, is_light.0);
    e.is_zero(light_sizes)
}

/// In a debug build, `BURN_QR_ROUTE=general` treats all rows as uneven, which closes every fast route.
pub(crate) fn is_general_route_forced() -> bool {
    static FORCED: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    cfg!(debug_assertions)
        && *FORCED.get_or_init(|| std::env::var("BURN_QR_ROUTE").is_ok_and(|route| route == "general"))
}

/// `A P = Q R` for a deep or square A, where `order` gets P. It pivots unless `is_even` holds.
pub(crate) fn factor(e: &mut dyn Engine, job: Factorization, order: Mat, is_even: Flag) {
    let pivoted = |e: &mut dyn Engine, q, r, order| {
        at_any_scale(e, Factorization::new(job.a.full(), q, r), Pivoting::rows_and_columns(order));
    };
    if e.pays_for_skipped_steps() {
        return pivoted(e, job.q, job.r, order);
    }
    e.when(is_even, |e| {
        qr::reduced(e, job);
        e.count(order);
    });
    is_even.not(e).redo_any(e, [job.q, Some(job.r), Some(order)], |e, [q, r, order]| {
        pivoted(e, q, r.expect("R is wanted"), order.expect("the order is wanted"));
    });
}

/// Writes a square `t` with `A = Q t`, for a deep A. It is R with its columns in their first order.
pub(crate) fn compress(e: &mut dyn Engine, a: Mat, q: Option<Mat>, t: Mat) {
    e.scope(|e| {
        let (r, order, is_even) = (e.alloc(a.cols, a.cols), e.alloc(1, a.cols), has_even_rows(e, a));
        factor(e, Factorization::new(a, q, r), order, is_even);
        e.permute(t, r, order, true);
    });
}
