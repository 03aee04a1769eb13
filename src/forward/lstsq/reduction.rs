//! Taking the long side out of a problem, once for any number of ridges.

use super::proof::has_no_light_rows;
use super::{Problem, System};
use crate::engine::{Engine, Factorization, Mat, Pivoting};
use crate::forward::{pivoted::at_any_scale, qr};

/// Writes `[Q; T]`, where `Q T` is `D A`, or its adjoint if that is wide. Q has orthonormal columns, and T
/// is square. No rank is decided, so it serves a ridge of any size.
pub(crate) fn reduce(e: &mut dyn Engine, problem: Problem, both: Mat) {
    let (a, system) = (problem.a, System::of(e, problem, None));
    let weighted = system.right_side(e, a);
    let long = if a.rows < a.cols { weighted.adjoint() } else { weighted };
    let (sizes, k) = (e.column_norms(long.t()), long.cols);
    let is_even = has_no_light_rows(e, sizes, k);
    e.when(is_even, |e| {
        let (q, t) = both.split_rows(long.rows);
        qr::reduced(e, Factorization::new(long, Some(q), t));
    });
    is_even.not(e).redo(e, [both], |e, [both]| {
        let ((q, t), r, order) = (both.split_rows(long.rows), e.alloc(k, k), e.alloc(1, k));
        at_any_scale(e, Factorization::new(long, Some(q), r), Pivoting::rows_and_columns(order));
        e.permute(t, r, order, true);
    });
}
