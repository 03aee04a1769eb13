//! Solving with the triangle of `M = Q R` alone: the corrected seminormal equations (Björck).
//!
//! Least squares and the shortest solution are both the system
//!
//! ```text
//! p + M g = v,   Mᴴ p = t
//! ```
//!
//! Solving for g with `Rᴴ R` in place of `Mᴴ M` misses the second equation by ε κ ‖M‖ ‖p‖. One correction multiplies
//! that by ε κ again. So while ε κ² ≤ 1, it is met as closely as by Q's reflectors. The caller must know that.

use crate::engine::{Engine, Mat, Rule, Update};

#[derive(Clone, Copy)]
pub(crate) struct Seminormal {
    /// Deep or square, and of full rank.
    pub m: Mat,
    pub r: Mat,
}

/// The true p and g are these times `scales`. In one piece, g would hold the square of M's scale, and overflow.
#[derive(Clone, Copy)]
pub(crate) struct Solution {
    /// p, with a row for each row of M.
    pub long: Mat,
    /// g, with a row for each column of M.
    pub short: Mat,
    /// A power of two for each column.
    pub scales: Mat,
}

impl Seminormal {
    /// The shortest p with `Mᴴ p = t`. It is `−M g`.
    pub fn shortest(&self, e: &mut dyn Engine, t: Mat) -> Solution {
        let [_, shortest] = self.fit_and_shortest(e, t.col_range(0..0), Some(t.col_range(0..0)), t);
        shortest
    }

    /// The g that minimises `‖v − M g‖`, with its residual p; and the [`shortest`](Self::shortest) solution for `t`.
    /// They go through M together. Rows that `v` lacks count as zeros. `known` is that g, if it is at hand.
    pub fn fit_and_shortest(&self, e: &mut dyn Engine, v: Mat, known: Option<Mat>, t: Mat) -> [Solution; 2] {
        let (width, r) = (v.cols + t.cols, self.r.upper());
        if v.cols.min(t.cols) > 0 && width > self.m.cols {
            // Together they would be larger than M, which may be all that a device's buffer holds.
            let [fit, _] = self.fit_and_shortest(e, v, known, t.col_range(0..0));
            return [fit, self.shortest(e, t)];
        }
        let (long, short, scales) =
            (e.alloc_columns(self.m.rows, width), e.alloc_columns(r.rows, width), e.alloc(1, width));
        let [fit, shortest] = [0..v.cols, v.cols..width].map(|cols| Solution {
            long: long.col_range(cols.clone()),
            short: short.col_range(cols.clone()),
            scales: scales.col_range(cols),
        });

        let (v_scaled, v_norms) = (fit.long.row_range(0..v.rows), e.column_norms(v));
        e.map(fit.scales, Rule::PowerOfTwo, v_norms, v_norms);
        e.map(v_scaled, Rule::Div, v, fit.scales);
        e.fill(fit.long.split_rows(v.rows).1, 0.0);
        if let Some(known) = known {
            e.map(fit.short, Rule::Div, known, fit.scales);
        } else {
            e.product(fit.short, Update::Set, self.m.row_range(0..v.rows).adjoint(), v_scaled);
            self.solve_gram(e, fit.short);
        }

        e.map(shortest.short, Rule::Scale(-1.0), t, t);
        e.solve_left(r.adjoint(), None, shortest.short);
        let p_norms = e.column_norms(shortest.short);
        e.map(shortest.scales, Rule::PowerOfTwo, p_norms, p_norms);
        e.divide(shortest.short, shortest.scales);
        e.solve_left(r, None, shortest.short);
        e.fill(shortest.long, 0.0);
        e.product(long, Update::Subtract, self.m, short);

        // δ = (Rᴴ R)⁻¹ (Mᴴ p − t),   g += δ,   p −= M δ
        let (correction, t_scaled) = (e.times_in_columns(self.m.adjoint(), long), e.over(t, shortest.scales));
        e.subtract(correction.col_range(v.cols..width), t_scaled);
        self.solve_gram(e, correction);
        e.add(short, correction);
        e.product(long, Update::Subtract, self.m, correction);
        [fit, shortest]
    }

    /// `h ← (Rᴴ R)⁻¹ h`.
    fn solve_gram(&self, e: &mut dyn Engine, h: Mat) {
        e.solve_left(self.r.upper().adjoint(), None, h);
        e.solve_left(self.r.upper(), None, h);
    }
}
