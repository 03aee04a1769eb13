//! A wide system whose rows are provably independent, with no pivoting and no Q.
//!
//! With `Aᴴ = Z T`, the shortest solution is `Aᴴ (Tᴴ T)⁻¹ B` (Paige). One step of refinement makes
//! these seminormal equations as accurate as Z would, while T's condition is well under `1 / √ε`.

use super::projection::residual;
use super::rank::{Cutoff, inverse_norms, unlike_sizes};
use crate::engine::{Engine, Mat, Rule, Update};

/// Up to this root mean square of the inverse's rows, no scaling of the columns could do better.
const WELL_CONDITIONED: f64 = 8.0;

#[derive(Clone, Copy)]
pub(crate) struct Seminormal {
    pub a: Mat,
    pub t: Mat,
}

impl Seminormal {
    /// A new flag: 1 where pivoting would surely keep every row, and would be no more accurate.
    ///
    /// With unit columns no pivot is under `1 / (√n d ‖T⁻¹‖)`, where d is the longest column of A.
    pub(super) fn suffices(self, e: &mut dyn Engine, cutoff: Cutoff) -> Mat {
        let ([m, n], precision, one) = (self.a.dims(), e.precision(), e.constant(1.0));
        let ((rows, norms), columns) = (inverse_norms(e, self.t), e.column_norms(self.a));
        let (unlike, condition) = (unlike_sizes(e, columns), e.length(norms));
        let limit = e.constant(0.25 / precision.epsilon().sqrt());
        let strict =
            e.constant((WELL_CONDITIONED * (m as f64).sqrt()).min(0.25 / precision.epsilon().sqrt()));
        e.map(limit, Rule::Where, strict, unlike);
        let sure = e.mapped(Rule::Within(1.0), condition, limit);

        e.divide(norms, rows);
        let inverse = e.length(norms);
        e.multiply(columns, inverse);
        let rtol = cutoff.rtol.max(precision.default_rtol(m));
        e.apply(columns, Rule::Within(0.5 / (rtol * (n as f64).sqrt())), one);
        // Rows that would have to be scaled into range are left to pivoting too.
        e.apply(rows, Rule::Balance, rows);
        for ones in [columns, rows] {
            e.apply(ones, Rule::Add(-1.0), one);
            let failures = e.length(ones);
            let none = e.is_zero(failures);
            e.multiply(sure, none);
        }
        sure
    }

    /// A new matrix holding `A⁺ B`.
    pub(super) fn solve(self, e: &mut dyn Engine, b: Mat) -> Mat {
        let shortest = |e: &mut dyn Engine, y: Mat| {
            // Unit columns between the two solves keep the square of A's scale out of them.
            e.solve_left(self.t.upper().adjoint(), None, y);
            let scales = e.column_norms(y);
            e.divide(y, scales);
            e.solve_left(self.t.upper(), None, y);
            let x = e.alloc(b.cols, self.a.cols).t();
            e.product(x, Update::Set, self.a.adjoint(), y);
            e.multiply(x, scales);
            x
        };
        let y = e.copied(b);
        let x = shortest(e, y);
        let missed = residual(e, self.a, b, x);
        let correction = shortest(e, missed);
        e.apply(x, Rule::Add(1.0), correction);
        x
    }

    /// Returns the `w` that minimises `‖v − Aᴴ w‖`, and leaves that residual in `v`.
    pub fn fit(self, e: &mut dyn Engine, v: Mat) -> Mat {
        let (scales, total) = (e.column_norms(v), e.filled([self.a.rows, v.cols], 0.0));
        e.divide(v, scales);
        for _ in 0..2 {
            let w = e.times(self.a, v);
            e.solve_left(self.t.upper().adjoint(), None, w);
            e.solve_left(self.t.upper(), None, w);
            e.product(v, Update::Subtract, self.a.adjoint(), w);
            e.apply(total, Rule::Add(1.0), w);
        }
        e.multiply(v, scales);
        e.multiply(total, scales);
        total
    }
}
