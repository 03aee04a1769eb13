//! Keeping the step to the least norm from doing harm where columns were dropped.
//!
//! That step puts large coefficients on large columns, and with them on their rounding errors and on
//! whatever the cut-off dropped.

use super::factors::Qr;
use super::rank::Cutoff;
use super::thresholds::{HARMLESS_GROWTH, LEFT_OUT_FROM};
use crate::engine::{Engine, Flag, Mask, Mat, Rule};

/// A new 1×1 matrix: what the least norm may add to the residual, as a share of the solution's size.
///
/// That is the cut-off. An exact dependence is worth the rounding that it amplifies, up to half of the digits.
pub(super) fn tolerance(e: &mut dyn Engine, cutoff: Cutoff, k: usize, is_exact: Flag) -> Mat {
    let floors = [e.precision().default_rtol(k), e.precision().half_digits()];
    let [tolerance, generous] = floors.map(|floor| e.constant(cutoff.rtol.max(floor)));
    is_exact.select(e, tolerance, generous);
    tolerance
}

/// `S P = Q [R₁₁ R₁₂; 0 R₂₂]`, with everything in its pivot order.
pub(super) struct Truncated {
    pub columns: Qr,
    /// `[R₁₂; R₂₂]`, and perhaps some kept columns before it. No step here changes those.
    pub dropped: Mat,
    /// 1×n: the length of each column.
    pub lengths: Mat,
    /// k×1: the rows of R₁₁.
    pub kept_rows: Mask,
}

impl Truncated {
    fn dropped_lengths(&self) -> Mat {
        self.lengths.split_cols(self.lengths.cols - self.dropped.cols).1
    }

    /// A column that depends on the first pivots has only rounding errors in the later rows of R₁₂. They
    /// would let a large dependent column stand in for a small independent one, so they are cleared.
    ///
    /// A row of R has errors in proportion to the rows of `s` that it was made from, where those are light.
    /// With no `s`, the rows are even.
    pub fn clear_noise(&self, e: &mut dyn Engine, s: Option<Mat>, lengths: Mat, is_dropped: Mask) {
        let k = self.dropped.rows;
        let noise = s.map(|s| self.noise(e, s, lengths)).unwrap_or_else(|| e.constant(1.0));
        // An entry stays if it or any under it in R₁₂ is more than noise.
        let relative = e.mapped(Rule::Div, self.dropped, self.dropped_lengths());
        let is_signal = e.exceeds(relative, e.precision().default_rtol(k), noise.t()).and(e, self.kept_rows);
        let ones = e.filled([k, k], 1.0);
        e.fill(ones.strictly_lower(), 0.0);
        let signals_below = e.times(ones.upper(), is_signal.0);
        let is_noise = e.zeros_of(signals_below).and(e, self.kept_rows).and(e, is_dropped);
        let zero = e.constant(0.0);
        is_noise.select(e, self.dropped, zero);
    }

    /// `min(1, ‖diag(ρ) qᵢ‖)` for each row of R, where ρ is the sizes of the rows of `s` in unit columns,
    /// over their root mean square.
    fn noise(&self, e: &mut dyn Engine, s: Mat, lengths: Mat) -> Mat {
        let one = e.constant(1.0);
        let unit = e.mapped(Rule::Div, s, lengths);
        let sizes = e.column_norms(unit.t());
        let mean = e.length(sizes);
        e.apply(mean, Rule::Scale((s.rows as f64).sqrt().recip()), mean);
        e.divide(sizes, mean);
        let weighted = self.columns.basis(e);
        e.multiply(weighted, sizes.t());
        let noise = e.column_norms(weighted);
        e.exceeds(noise, 1.0, one).select(e, noise, one);
        noise
    }

    /// The columns that must take no share of the solution, whatever B is.
    ///
    /// With `t = R₁₁⁻¹ R₁₂[:, d]` and h the fit on the kept columns, column d alone would get
    /// `tᴴ h / (1 + ‖t‖²)`, and add that many times `‖R₂₂[:, d]‖` to the residual.
    pub fn harmful_columns(&self, e: &mut dyn Engine, tolerance: Mat) -> Mask {
        let [k, width] = self.dropped.dims();
        let r22 = self.kept_rows.not(e).of(e, self.dropped);
        let (lost, t_over_one) = (e.column_norms(r22), e.filled([k + 1, width], 1.0));
        let t = t_over_one.row_range(0..k);
        e.copy(t, self.dropped);
        e.solve_left(self.columns.r().upper(), Some(self.columns.pivots()), t);
        // harm = lost ‖t / lengths‖ / (1 + ‖t‖²), for an h of size 1 in unit columns.
        let hypotenuse = e.column_norms(t_over_one);
        e.divide(t, hypotenuse);
        e.divide(t, self.lengths.col_range(0..k).t());
        let harm = e.column_norms(t);
        e.divide(lost, hypotenuse);
        e.multiply(harm, lost);
        e.exceeds(harm, LEFT_OUT_FROM, tolerance)
    }
}

/// The columns of B whose residual the least norm makes worse than it may. `basic` is the fit on the
/// kept columns, and the residuals are those of the least norm and of that fit.
pub(super) fn is_spoilt(
    e: &mut dyn Engine,
    residuals: [Mat; 2],
    basic: Mat,
    lengths: Mat,
    tolerance: Mat,
) -> Mask {
    let in_unit_columns = e.mapped(Rule::Mul, basic, lengths.t());
    let [after, before, bound] = [residuals[0], residuals[1], in_unit_columns].map(|mat| e.column_norms(mat));
    e.multiply(bound, tolerance);
    e.apply(bound, Rule::Add(1.0 + HARMLESS_GROWTH), before);
    e.exceeds(after, 1.0, bound)
}
