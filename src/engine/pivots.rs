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
        let kept = e.column_norms(r.upper());
        e.map(kept, Rule::Exceeds(e.precision().negligible_pivot()), r.diagonal(), kept);
        Self { values: e.mapped(Rule::Mul, r.diagonal(), kept), kept: Mask(kept) }
    }
}
