//! What lies outside the span of a Q whose columns are orthonormal or zero.
//!
//! One subtraction, `v − Q Qᴴ v`, leaves an error of ε ‖v‖. That is too much for a heavy row, which lies almost
//! within the span: its true entry is tiny. But the other rows determine that entry. It is what a second
//! projection puts there in place of a zero.

use crate::engine::{Engine, Mat, Rule, Update};

/// `v ← (I − Q Qᴴ) v`, by one subtraction.
pub(crate) fn subtract_span(e: &mut dyn Engine, q: Mat, v: Mat) {
    let inside = e.times(q.adjoint(), v);
    e.product(v, Update::Subtract, q, inside);
}

/// The first half of [`outside`]: one projection, with zeros in the rows that lie within the span to rounding.
pub(crate) fn outside_in_light_rows(e: &mut dyn Engine, q: Mat, v: Mat) -> Mat {
    let rest = e.padded(v, q.rows);
    subtract_span(e, q, rest);
    let rounding = 16.0 * e.precision().epsilon() + e.precision().default_rtol(q.cols);
    let (norms, bound) = (e.row_norms(q), e.constant(1.0 - rounding));
    e.within(norms, 1.0, bound).keep(e, rest);
    rest
}

/// A new matrix holding `(I − Q Qᴴ) v`, with each row's own digits. Rows that `v` lacks count as zeros.
pub(crate) fn outside(e: &mut dyn Engine, q: Mat, v: Mat) -> Mat {
    let rest = outside_in_light_rows(e, q, v);
    subtract_span(e, q, rest);
    rest
}

/// A new column with the distance of each column eᵢ of the identity from the span.
///
/// That is `√(1 − ‖Qᵢ‖²)`, which cancels only where `‖Qᵢ‖² > 1/2`. The squares add up to the number of columns at
/// most, so at most twice as many rows do. Those rows are projected.
pub(crate) fn distances_from_span(e: &mut dyn Engine, q: Mat) -> Mat {
    let (norms, one) = (e.row_norms(q), e.constant(1.0));
    let squares = e.scaled(norms, norms);
    let is_near = e.exceeds(squares, 0.5, one);
    let distances = e.difference(one.broadcast(squares.dims()), squares);
    e.apply(distances, Rule::Root, distances);
    let any_is_near = is_near.any(e);
    e.when(any_is_near, |e| {
        let unit_vectors = e.picking(is_near, q.rows.min(2 * q.cols));
        let rest = outside(e, q, unit_vectors);
        let rest_norms = e.column_norms(rest);
        let by_row = e.times(unit_vectors, rest_norms.t());
        is_near.select(e, distances, by_row);
    });
    distances
}
