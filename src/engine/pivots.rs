//! The pivots of a triangle that may be singular.

use super::{Engine, Mask, Mat, Rule};

/// The diagonal of R, as the solve `R⁺` sees it.
#[derive(Clone, Copy)]
pub(crate) struct Pivots {
    /// Each pivot, or zero where it is negligible beside its own column.
    pub values: Mat,
    /// Where the pivot counts.
    pub kept: Mask,
}

impl Pivots {
    pub fn of(e: &mut dyn Engine, r: Mat) -> Self {
        let sizes = e.column_norms(r.upper());
        Self::beside(e, r, sizes)
    }

    /// For `A = Q R`, where each row's error is in proportion to that row. A pivot that comes from light rows is then
    /// compared with those, and not with the heavy rows of its column.
    pub fn of_sorted_rows(e: &mut dyn Engine, q: Mat, r: Mat) -> Self {
        let (a, lengths) = (e.times(q, r), e.column_norms(r.upper()));
        e.divide(a, lengths);
        let row_sizes = e.row_norms(a);
        let (weighted, one) = (e.scaled(q, row_sizes), e.constant(1.0));
        let shares = e.column_norms(weighted);
        let sizes = e.lesser(shares, one);
        e.multiply(sizes, lengths);
        Self::beside(e, r, sizes)
    }

    /// It overwrites the `sizes`.
    fn beside(e: &mut dyn Engine, r: Mat, sizes: Mat) -> Self {
        e.map(sizes, Rule::Exceeds(e.precision().negligible_pivot()), r.diagonal(), sizes);
        Self { values: e.mapped(Rule::Mul, r.diagonal(), sizes), kept: Mask(sizes) }
    }
}
