//! Every number that decides a route or a result of least squares, but the default cut-off.
//! The tests of this module, and `tests/suite/scaling.rs`, have an input on either side of each.

use crate::engine::Precision;

/// Without pivoting, each row's error is in proportion to the whole column. A row that is this many
/// times under the others, in root mean square, loses as much, which is the most that we give away.
pub(super) const ROW_SPREAD: f64 = 32.0;

/// Rows or columns within this factor of their root mean square are of one size: rescaling them
/// would move a pivot by no more than the margin that the cut-off leaves over rounding.
pub(super) const LIKE_SIZE: f64 = 2.0;

/// A proof of full rank clears the cut-off by this factor, which covers its own rounding.
pub(super) const PROOF_MARGIN: f64 = 2.0;

/// A dropped column is left out if by itself it could spoil the fit by this many tolerances. That is
/// a worst case over all B, so what passes is checked again for each column of B.
pub(super) const LEFT_OUT_FROM: f64 = 16.0;

/// A residual that grows by this share of itself is as good as it was.
pub(super) const HARMLESS_GROWTH: f64 = 1.0 / 1024.0;

impl Precision {
    /// Pivots above this stand clear of rounding, and errors under it leave half of the digits.
    pub(super) fn half_digits(self) -> f64 {
        self.epsilon().sqrt()
    }

    /// Under this condition number κ, one correction takes an error of ε κ down to ε.
    pub(super) fn correctable_condition(self) -> f64 {
        0.25 / self.half_digits()
    }

    /// A row of a Q with `k` columns lies within their span if its norm is this near to 1.
    pub(super) fn leverage_margin(self, k: usize) -> f64 {
        16.0 * self.epsilon() + self.default_rtol(k)
    }
}
