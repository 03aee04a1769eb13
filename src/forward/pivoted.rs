//! QR with column pivoting.

use super::{qr::balancing_scales, tree};
use crate::engine::{Engine, Factorization, Mat, Rule, Update};

/// Under this many entries, pivoting a deep matrix directly beats reducing it first.
const REDUCE_FROM_ENTRIES: usize = 4096;

/// `A P = Q R` at any scale.
pub(crate) fn qr_pivoted(e: &mut dyn Engine, a: Mat, q: Mat, r: Mat, order: Mat) {
    // One scale for the whole matrix: one for each column would change the pivots.
    let norms = e.column_norms(a);
    let scale = balancing_scales(e, norms.t());
    let balanced = e.known_to_be(scale, 1.0);
    let a = if balanced { a } else { e.mapped(Rule::Mul, a, scale) };

    let [m, n] = a.dims();
    let job = Factorization { order: Some(order), ..Factorization::new(a, Some(q), r) };
    if m >= 2 * n && m * n >= REDUCE_FROM_ENTRIES {
        tree::reduce_then_factor(e, job);
    } else {
        e.factor(job);
    }
    if !balanced {
        e.divide(r.upper(), scale);
    }
}

/// A row with 1 for each pivot of `r` that exceeds `rtol` times the first; `rank` gets their count.
pub(crate) fn kept_pivots(e: &mut dyn Engine, r: Mat, rtol: Option<f64>, rank: Option<Mat>) -> Mat {
    let pivots = r.diagonal();
    let k = pivots.cols;
    let rtol = rtol.unwrap_or(e.precision().default_rtol(k));
    let kept = e.mapped(Rule::Exceeds(rtol), pivots, pivots.col_range(0..k.min(1)));
    if let Some(rank) = rank {
        let ones = e.constant(1.0).broadcast([k, 1]);
        e.product(rank, Update::Set, kept, ones);
    }
    kept
}
