//! QR with column pivoting.

use super::{qr::balancing_scales, tree};
use crate::engine::{Engine, Factorization, Mat, Pivoting, Rule};

/// Under this many entries, pivoting a deep matrix directly beats reducing it first.
const REDUCE_FROM_ENTRIES: usize = 4096;
/// So does stopping early: after under one pivot for so many columns, unless the matrix is narrow.
const COLUMNS_PER_PIVOT: usize = 4;
const NARROW: usize = 64;

/// Columns whose lengths are within this many ε of each other are tied.
const TIE: f64 = 16.0;

/// `A P = Q R`, with a diagonal that does not increase, for as many pivots as R has rows.
pub(crate) fn qr_pivoted(e: &mut dyn Engine, a: Mat, q: Mat, r: Mat, order: Mat) {
    let pivoting =
        Pivoting { slack: TIE * e.precision().epsilon(), monotone: true, ..Pivoting::columns(order) };
    at_any_scale(e, Factorization::new(a, Some(q), r), pivoting);
}

/// Factors with each column scaled into range, and compared at its own scale times any importance.
pub(crate) fn at_any_scale(e: &mut dyn Engine, job: Factorization, pivoting: Pivoting) {
    let [m, n] = job.a.dims();
    let has_many_steps = job.r.rows * COLUMNS_PER_PIVOT >= n || n <= NARROW;
    let reduces_first = m >= 2 * n && m * n >= REDUCE_FROM_ENTRIES && has_many_steps;
    let factor = |e: &mut dyn Engine, job| {
        if pivoting.rows {
            tree::factor(e, job);
        } else if reduces_first {
            tree::reduce_then_factor(e, job);
        } else {
            e.factor(job);
        }
    };
    e.scope(|e| {
        let scales = balancing_scales(e, job.a);
        if e.known_to_be(scales, 1.0) {
            return factor(e, job.pivoted(pivoting));
        }
        let (a, importance) = (e.mapped(Rule::Mul, job.a, scales), e.alloc(1, n));
        e.copy_or_fill(importance, pivoting.importance, 1.0);
        e.divide(importance, scales);
        factor(e, Factorization { a, ..job }.pivoted(Pivoting { importance: Some(importance), ..pivoting }));
        let scales = e.permuted(scales, pivoting.order, false);
        e.divide(job.r.upper(), scales);
    });
}

/// A new 1×1 matrix with the number of pivots of `r` that exceed `rtol` times the first.
pub(crate) fn count_pivots(e: &mut dyn Engine, r: Mat, rtol: f64) -> Mat {
    let pivots = r.diagonal();
    e.exceeds(pivots, rtol, pivots.col_range(0..pivots.cols.min(1))).count(e)
}
