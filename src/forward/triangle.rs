//! The triangle of a pivoted QR factorisation, kept so that later steps can solve with it.

use crate::engine::{Engine, Mat, Packed, Take};

/// From `M P = Q R`, where M has n columns and k steps were taken. Only some of the first steps need count.
#[derive(Clone, Copy)]
pub(crate) struct PivotedTriangle {
    /// k×k: the first columns of R.
    pub r: Mat,
    /// 1×n: column j of `Q R` is column `order[j]` of M.
    pub order: Mat,
    /// 1×k: the diagonal of R, and zero for each step that does not count.
    pub pivots: Mat,
}

impl Packed for PivotedTriangle {
    type Shape = [usize; 2];

    fn laid_out([k, n]: [usize; 2], take: Take) -> Self {
        Self { r: take([k, k]).t(), order: take([n, 1]).t(), pivots: take([k, 1]).t() }
    }
}

impl PivotedTriangle {
    /// Lets the first `count` steps count, once R has been written.
    pub fn count_first(&self, e: &mut dyn Engine, count: Mat) {
        e.copy(self.pivots, self.r.diagonal());
        e.leading(count, self.pivots.cols).keep(e, self.pivots);
    }

    /// A new matrix holding `P R⁻¹ y`, on the steps that count. The other columns of M get zeros.
    pub fn solve(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let x = e.padded(y, self.order.cols);
        e.solve_left(self.r.upper(), Some(self.pivots), x.row_range(0..y.rows));
        e.permuted(x.t(), self.order, true).t()
    }

    /// A new matrix holding `R⁻ᴴ Pᵀ h`, on the steps that count. The other steps get zeros.
    pub fn solve_adjoint(&self, e: &mut dyn Engine, h: Mat) -> Mat {
        let y = e.permuted(h.t(), self.order, false).t().row_range(0..self.r.rows);
        e.solve_left(self.r.upper().adjoint(), Some(self.pivots), y);
        y
    }
}
