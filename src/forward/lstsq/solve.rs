//! Applying the [`Decomposition`].

use super::decomposition::Decomposition;
use super::system::System;
use super::{Results, truncation};
use crate::engine::{Engine, Mat, Rule, Update};

impl Decomposition {
    /// A new matrix holding X. `spread` is written: where it does not hold, X is on the kept columns alone.
    pub(super) fn solve(
        &self,
        e: &mut dyn Engine,
        system: &System,
        c: Mat,
        carried: Option<Mat>,
        Results { spread, is_linear, .. }: Results,
    ) -> Mat {
        e.fill(spread.0, self.is_wide().into());
        // Z y is accurate as a whole, but misses the equations by ε κ in the small entries that go with
        // large columns. One step of refinement mends that.
        let refined = |e: &mut dyn Engine, y: Mat, turn: &dyn Fn(&mut dyn Engine, Mat) -> Mat| {
            let x = self.least_norm(e, y);
            let missed = subtracted(e, system, Some(c), x, c.cols);
            let missed = turn(e, missed);
            let correction = self.least_norm(e, missed);
            e.apply(x, Rule::Add(1.0), correction);
            x
        };
        let with_q = |e: &mut dyn Engine| {
            // Short of rank, Q is implicit only where that is known.
            let columns =
                if self.columns.is_implicit().is(e, true) { self.columns } else { self.columns.explicit() };
            let coordinates = |e: &mut dyn Engine, c| columns.coordinates(e, c);
            let y = match carried {
                Some(carried) => e.usually(columns.is_implicit(), |_| carried, |e| coordinates(e, c)),
                None => coordinates(e, c),
            };
            let x = self.columns.solve(e, y);
            self.when_short(e, |e, is_short| {
                let shortest = refined(e, y, &coordinates);
                e.copy(spread.0, is_short.0);
                if let Some(cutoff) = system.cutoff(e).filter(|cutoff| cutoff.by_unit_columns && !is_linear) {
                    let tolerance = truncation::tolerance(e, cutoff, y.rows, self.is_exact());
                    let residuals = [shortest, x].map(|x| subtracted(e, system, Some(c), x, c.cols));
                    let is_spoilt = truncation::is_spoilt(e, residuals, x, self.lengths(), tolerance);
                    let has_residual = self.has_residual(e);
                    is_spoilt.and(e, has_residual).not(e).keep(e, spread.0);
                }
                spread.select(e, x, shortest);
                self.spoil(e, x);
            });
            x
        };
        self.by_step_2(e, with_q, |e| refined(e, c, &|_, missed| missed))
    }

    /// Makes `result` NaN if a column is not finite. Such a column is dropped, and must still show.
    pub fn spoil(&self, e: &mut dyn Engine, result: Mat) {
        let zeros = e.mapped(Rule::Scale(0.0), self.lengths(), self.lengths());
        let zero_or_nan = e.length(zeros);
        e.apply(result, Rule::Add(0.0), zero_or_nan);
    }

    /// A new matrix holding `E⁺ y`.
    pub fn least_norm(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let turned = self.rows.solve_adjoint(e, y);
        self.rows.span(e, turned)
    }

    /// Returns `Qᴴ v`, and leaves what is outside Q in `v`.
    pub fn split(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let outside = e.copied(v);
        let inside = self.by_step_2(e, |e| self.columns.split(e, outside), |e| e.copied(v));
        let has_residual = self.has_residual(e);
        e.map(v, Rule::Masked, outside, has_residual.0);
        inside
    }

    /// A new matrix holding `c − S x`, for an `x` that makes it orthogonal to the kept columns. Zeros bring it to
    /// this `width`.
    pub fn residual(&self, e: &mut dyn Engine, system: &System, c: Option<Mat>, x: Mat, width: usize) -> Mat {
        let refined = |e: &mut dyn Engine| {
            let r = subtracted(e, system, c, x, width);
            self.columns.refine(e, r.col_range(0..x.cols), None);
            r
        };
        if self.height() > self.dims[1] {
            return refined(e);
        }
        let has_residual = self.has_residual(e);
        e.either(has_residual, |e| refined(e), |e| e.filled([self.dims[0], width], 0.0))
    }
}

/// A new matrix holding `c − S x`, and zeros up to this `width`. No `c` stands for zero.
fn subtracted(e: &mut dyn Engine, system: &System, c: Option<Mat>, x: Mat, width: usize) -> Mat {
    if let Some(c) = c.filter(|_| system.d.or(system.ridge).is_none()) {
        let (a, r) = (system.problem.a, e.alloc_as([c.rows, width], width > c.cols || c.is_column_major()));
        e.sweep(if a.cols < width { r } else { a }, &|e, part| {
            let (first, zeros) = part(r).split_cols(c.cols);
            e.copy(first, part(c));
            e.fill(zeros, 0.0);
            e.product(first, Update::Subtract, part(a), x);
        });
        return r;
    }
    let r = system.times(e, x);
    match c {
        Some(c) => e.map(r, Rule::Add(-1.0), c, r),
        None => e.apply(r, Rule::Scale(-1.0), r),
    }
    e.widened(r, width)
}
