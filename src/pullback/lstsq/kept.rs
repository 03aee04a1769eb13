//! The kept columns of a system, as its backward pass uses them.

use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lstsq::projection::project_out;
use crate::forward::lstsq::saved::Choices;

pub(super) struct Kept {
    pub choices: Choices,
    /// Whether the columns may be out of their order.
    pub pivoted: bool,
}

/// `G diag(scales) = (SᴴS)⁻¹ h` on the kept columns, and zero on the others.
pub(super) struct Dual {
    pub g: Mat,
    pub scales: Mat,
    /// `S G = Q y`.
    pub y: Mat,
}

impl Kept {
    pub fn dual(&self, e: &mut dyn Engine, h: Mat) -> Dual {
        let Choices { u, order, .. } = self.choices;
        let g = if self.pivoted { e.permuted(h.t(), order, false).t() } else { e.copied(h) };
        let (top, bottom) = g.split_rows(u.rows);
        e.fill(bottom, 0.0);
        e.solve_left(u.upper().adjoint(), Some(u.diagonal()), top);
        let (y, scales) = (e.copied(top), e.column_norms(top));
        e.divide(top, scales);
        e.solve_left(u.upper(), Some(u.diagonal()), top);
        Dual { g: if self.pivoted { e.permuted(g.t(), order, true).t() } else { g }, scales, y }
    }

    /// Splits X̄: its part `Z Zᴴ X̄` stays, and minus the rest goes to `second_x`.
    pub fn split(&self, e: &mut dyn Engine, x_bar: Mat, second_x: Mat) {
        let Choices { z, allowed, spread, .. } = self.choices;
        e.map(second_x, Rule::Scale(-1.0), x_bar, x_bar);
        project_out(e, z, second_x);
        e.apply(second_x, Rule::Masked, allowed.t());
        e.apply(second_x, Rule::Masked, spread);
        let inside = e.times(z.adjoint(), x_bar);
        let projected = e.times(z, inside);
        e.map(x_bar, Rule::Where, projected, spread);
    }

    /// The dual of the second term.
    pub fn second_dual(&self, e: &mut dyn Engine, x: Mat) -> Dual {
        let spread = e.mapped(Rule::Masked, x, self.choices.spread);
        self.dual(e, spread)
    }

    /// Adds to X̄ what a loss on `‖r‖²` gives it: `−2 Sᴴ r`, which only dropped columns can see.
    pub fn add_slope(&self, e: &mut dyn Engine, x_bar: Mat, [s, r]: [Mat; 2], residuals_bar: Mat) {
        let slope = e.alloc(x_bar.rows, x_bar.cols);
        e.product(slope, Update::Set, s.adjoint(), r);
        self.add_to_dropped(e, x_bar, slope, residuals_bar);
    }

    /// The same, from `Sᴴ r`, which is overwritten.
    pub fn add_to_dropped(&self, e: &mut dyn Engine, x_bar: Mat, slope: Mat, residuals_bar: Mat) {
        e.multiply(slope, residuals_bar);
        e.apply(slope, Rule::Masked, self.choices.dropped.t());
        e.apply(x_bar, Rule::Add(-2.0), slope);
    }
}
