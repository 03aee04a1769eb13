//! An orthonormal basis of what is orthogonal to some rows of A.

use super::{basis::Reflectors, pivoted::qr_pivoted, rowwise};
use crate::engine::{Engine, Factorization, Mat, Rule};

/// Sizes are sorted by their power of two, once they have been multiplied by this. It is far from any simple
/// ratio, so that rounding does not decide the order of columns that are equal or round.
const OFF_ROUND_NUMBERS: f64 = 0.8273;

/// `Π Aᴴ P = Q R`, for as many pivots as R has rows. Π puts the heavy rows first, so that the light ones keep their
/// digits, and with them the small entries of the basis.
#[derive(Clone, Copy)]
pub(crate) struct NullFactors {
    pub q: Mat,
    pub r: Mat,
    pub order: Mat,
    /// Row j of Aᴴ is row `places[j]` of `Π Aᴴ`.
    pub places: Mat,
}

/// Writes the columns that complete `Πᵀ Q` to `basis`.
///
/// Its last column has the sign that makes the determinant of both positive, if that is real. So a single real null
/// vector does not jump where a Householder reflection changes its sign, or where two rows trade places.
pub(crate) fn null_space(e: &mut dyn Engine, a: Mat, factors: NullFactors, basis: Mat) {
    let NullFactors { q, r, order, places } = factors;
    let sizes = e.column_maxima(a);
    e.apply(sizes, Rule::Scale(OFF_ROUND_NUMBERS), sizes);
    let keys = e.each(Rule::PowerOfTwo, sizes);
    e.nonzeros_of(sizes).keep(e, keys);
    let sorted_places = e.sorted_places(keys);
    e.copy(places, sorted_places);
    let sorted = e.permuted(a, places, true).adjoint();
    if r.rows == a.rows {
        let is_even = rowwise::has_even_rows(e, sorted);
        rowwise::factor(e, Factorization::new(sorted, Some(q), r), order, is_even);
    } else {
        qr_pivoted(e, sorted, q, r, order);
    }
    if !basis.is_empty() {
        let (reflectors, of_sorted) = (Reflectors::recover(e, q, 1.0), e.alloc(basis.rows, basis.cols));
        reflectors.complete(e, of_sorted);
        orient(e, &reflectors, factors, of_sorted);
        e.permute(basis.t(), of_sorted.t(), places, false);
    }
    if r.rows < a.rows {
        // Pivoting passes over a row that is not finite, which must still show.
        let zero_or_nan = e.nan_if_not_finite(a);
        e.add(basis, zero_or_nan);
    }
}

/// Multiplies the last column by `∏ (−s)` over the signs of the reflectors, and by `det Π`. If every row of A is
/// picked, their order must not matter, so it takes `det P` too.
pub(crate) fn orient(e: &mut dyn Engine, reflectors: &Reflectors, factors: NullFactors, basis: Mat) {
    let last = basis.split_cols(basis.cols - 1).1;
    for sign in [reflectors.parity(e), e.permutation_sign(factors.places)] {
        e.multiply(last, sign);
    }
    if factors.r.rows == factors.r.cols {
        let sign = e.permutation_sign(factors.order);
        e.multiply(last, sign);
    }
}
