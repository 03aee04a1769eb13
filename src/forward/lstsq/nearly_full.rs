//! A large triangle with a few exactly dependent columns, with no second factorisation.
//!
//! Those columns have pivots that are rounding noise. Moving d of them to the end leaves d diagonals
//! under the main one, and clearing these takes O(d n²). The result stands in for the pivoted one
//! only if it proves that pivoting would find the same rank and the same solution, and no better basis.

use super::rank::{Cutoff, Pivoted, are_known_alike};
use crate::engine::{Engine, Factorization, Mat, Rule};
use crate::forward::qr;

/// From this many columns on, a system that drops at most one in so many has nearly full rank.
pub(super) const FROM_COLUMNS: usize = 64;
pub(super) const COLUMNS_PER_DROPPED: usize = 8;
/// The diagonals are cleared for at least this many columns at a time.
const BLOCK: usize = 16;
/// No dropped column may need a larger multiple of a kept one, or it would be the better one to keep.
const LARGEST_MULTIPLE: f64 = 4.0;

/// As [`Cutoff::decide`], for the triangle `r` and `c = Qᴴ B`, on an engine that sees values.
pub(super) fn decide(e: &mut dyn Engine, cutoff: Cutoff, r: Mat, c: Mat) -> Option<Pivoted> {
    let n = r.cols;
    if !e.sees_values() || n < FROM_COLUMNS || !cutoff.by_unit_columns() {
        return None;
    }
    let (lengths, noise) = (e.column_norms(r.upper()), cutoff.rtol.min(e.precision().default_rtol(n)) / 2.0);
    let is_noise = e.mapped(Rule::Within(noise), r.diagonal(), lengths);
    let (dropped, kept): (Vec<_>, Vec<_>) =
        (0..n).partition(|&j| e.known_to_be(is_noise.col_range(j..j + 1), 1.0));
    if !(1..=n / COLUMNS_PER_DROPPED).contains(&dropped.len()) || !are_known_alike(e, lengths) {
        return None;
    }

    let (order, both) = (e.alloc(1, n), e.alloc(n, n + c.cols));
    for (place, &j) in kept.iter().chain(&dropped).enumerate() {
        e.fill(order.col_range(place..place + 1), j as f64);
    }
    let (ordered, (unit, carried)) = (e.permuted(lengths, order, false), both.split_cols(n));
    e.permute(unit, r, order, false);
    e.divide(unit, ordered);
    e.copy(carried, c);
    clear_diagonals(e, both.block(dropped[0]..n, dropped[0]..both.cols), dropped.len());

    let k = kept.len();
    let is_proved = are_dependent(e, unit, k, ordered, noise)
        && are_independent(e, unit.block(0..k, 0..k), cutoff, n - k);
    is_proved.then(|| Pivoted { r: unit, c: carried, order, lengths, rank: e.constant(k as f64) })
}

/// Makes `a` triangular by reflections, where it has `diagonals` under the main one.
fn clear_diagonals(e: &mut dyn Engine, a: Mat, diagonals: usize) {
    let step = BLOCK.max(diagonals);
    for start in (0..a.rows).step_by(step) {
        let rows = a.block(start..a.rows.min(start + step + diagonals), start..a.cols);
        e.scope(|e| {
            let before = e.copied(rows);
            qr::reduced(e, Factorization::new(before, None, rows));
        });
    }
}

/// Whether the columns of `r` after the first `k` are modest combinations of those, but for `noise`.
fn are_dependent(e: &mut dyn Engine, r: Mat, k: usize, lengths: Mat, noise: f64) -> bool {
    let ((top, bottom), (kept_lengths, dropped_lengths)) = (r.split_rows(k), lengths.split_cols(k));
    let ((triangle, inside), one) = (top.split_cols(k), e.constant(1.0));
    let (outside, w) = (e.column_norms(bottom.split_cols(k).1), e.copied(inside));
    e.solve_left(triangle.upper(), None, w);
    // The noise is small beside each kept column too, so the least norm cannot spoil the fit.
    let lost = e.mapped(Rule::Mul, outside, dropped_lengths);
    let lost = e.length(lost).broadcast([1, k]);
    [(outside, noise, one), (lost, noise, kept_lengths), (w, LARGEST_MULTIPLE, one)].into_iter().all(
        |(x, share, of)| {
            let is_small = e.mapped(Rule::Within(share), x, of);
            e.known_to_be(is_small, 1.0)
        },
    )
}

/// Whether pivoting would surely keep as many columns as `triangle` has, given `others` to choose from.
///
/// Before the last of those steps, at most `others + 1` of the triangle's columns are left. So that pivot
/// is at least the least distance of one such column from the rest, divided by their number.
fn are_independent(e: &mut dyn Engine, triangle: Mat, cutoff: Cutoff, others: usize) -> bool {
    let doubt = e.constant(1.0);
    Cutoff { rtol: cutoff.rtol * (others + 1) as f64, ..cutoff }.prove_full_rank(e, triangle, None, doubt);
    e.known_to_be(doubt, 0.0)
}
