//! The pivots of a triangle that may be singular.

use super::{Engine, Mat, Rule};

/// The diagonal of R, as the solve `R⁺` sees it.
#[derive(Clone, Copy)]
pub(crate) struct Pivots {
    /// Each pivot, or zero where it is negligible beside its own column.
    pub values: Mat,
    /// 1 where the pivot counts, else 0.
    pub kept: Mat,
}

impl Pivots {
    pub fn of(e: &mut dyn Engine, r: Mat) -> Self {
        let kept = e.column_norms(r.upper());
        e.map(kept, Rule::Exceeds(e.precision().negligible_pivot()), r.diagonal(), kept);
        Self { values: e.mapped(Rule::Mul, r.diagonal(), kept), kept }
    }
}
