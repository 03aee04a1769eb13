//! Steps 2 and 3 with less pivoting, for a single matrix whose rank and sizes can be seen.
//!
//! Rows are pivoted for the sake of light rows beside heavy ones. Where there are none, these give the
//! same decomposition in other bases.

use super::factors::Qr;
use super::proof::has_even_columns;
use super::rank::Decision;
use crate::engine::{Engine, Factorization, Flag, Mat, Pivoting};
use crate::forward::{pivoted::at_any_scale, qr};

/// The rank, if no column of `m` is far smaller than the others.
pub(super) fn rank_if_alike(e: &mut dyn Engine, m: Mat, rank: Mat) -> Option<usize> {
    e.value(rank).filter(|_| has_even_columns(e, m).is(e, true)).map(|rank| rank as usize)
}

/// Whether the rows of `s` are known to be even, and some depend on others. If none does, the residual is
/// exactly zero, and only a stored Q shows that.
pub(super) fn suits_step_2(e: &mut dyn Engine, s: Mat, has_even_rows: Flag, rank: Mat) -> bool {
    e.value(has_even_rows.0) == Some(1.0) && {
        let sizes = e.column_norms(s.t());
        let rows = e.nonzeros_of(sizes).count(e);
        e.exceeds(rows, 1.0, rank).is(e, true)
    }
}

/// Step 2 for even rows, which leaves Q implicit and overwrites `c` with `Qᴴ c`. `m` is square or wide: S or
/// its triangle. With `is_ordered`, the decision's order of the columns will do. Returns the whole of R.
pub(super) fn step_2(
    e: &mut dyn Engine,
    columns: Qr,
    [m, c]: [Mat; 2],
    decision: Decision,
    is_ordered: bool,
) -> Mat {
    let (r, given) = (e.alloc(m.rows, m.cols), e.copied(c));
    if is_ordered {
        e.copy(columns.order(), decision.order);
        let ordered = e.permuted(m, decision.order, false);
        qr::multiply(e, [ordered, given], None, [c, r]);
    } else {
        let pivoting = Pivoting { importance: Some(decision.kept.0), ..Pivoting::columns(columns.order()) };
        at_any_scale(e, Factorization::new(m, None, r).carrying(given, c), pivoting);
    }
    columns.set_triangle(e, r);
    e.fill(columns.is_implicit().0, 1.0);
    r
}

/// Step 3 for columns of like size, on the `rank` equations that are not zero. Step 2, if any, made them a trapezoid
/// in its `order`.
///
/// With its rows and columns reversed, that trapezoid's adjoint is zero under a band as deep as there are dropped
/// columns. So the work is in proportion to those, as in LAPACK's `tzrzf`.
pub(super) fn step_3(e: &mut dyn Engine, rows: Qr, equations: Mat, rank: usize, order: Option<Mat>) {
    e.fill(rows.row, 0.0);
    let (equations, z, t) =
        (equations.row_range(0..rank), rows.q().col_range(0..rank), rows.r().block(0..rank, 0..rank));
    // A deeper band would spare less than the two permutations cost.
    match order.filter(|_| z.rows < 2 * rank) {
        None => qr::reduced(e, Factorization::new(equations.adjoint(), Some(z), t)),
        Some(order) => e.scope(|e| {
            let (backward, turned) = (e.copied(order.reverse_cols()), e.alloc_columns(z.rows, rank));
            let band =
                e.permuted(equations, backward, false).adjoint().reverse_cols().reaching(z.rows - rank);
            qr::reduced(e, Factorization::new(band, Some(turned), t));
            e.permute(z.t(), turned.t(), backward, true);
            e.count(rows.order());
            let first = e.copied(rows.order().col_range(0..rank));
            e.copy(rows.order().col_range(0..rank), first.reverse_cols());
            e.fill(rows.is_pivoted().0, 1.0);
        }),
    }
    e.copy(rows.pivots(), rows.r().diagonal());
}
