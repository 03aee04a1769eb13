//! Taking the long side out of S, so that the four steps work on `k = min(m, n)` rows:
//!
//! ```text
//! S = Q₀ S₀
//! ```
//!
//! This depends on A and the weights alone, so a path of ridges shares it.

use super::problem::Problem;
use crate::engine::{Engine, Flag, Mask, Mat, Packed, Rule, Take, Update};
use crate::forward::rowwise;

#[derive(Clone, Copy)]
pub(crate) struct Compression {
    /// Q₀, m×k. Its columns are orthonormal, and zero past the live count.
    pub basis: Mat,
    /// S₀, k×n. Its rows are zero past the live count.
    pub rows: Mat,
    /// The number of rows of S that are not zero, or k if that is less.
    pub live_count: Mat,
    /// Whether at most n rows of S are not zero. S₀ then holds those very rows.
    pub has_few_rows: Flag,
    /// Whether the fast route has proved that steps 1 and 4 would drop nothing that matters.
    pub is_proved: Flag,
    /// Zero, or NaN if S is not finite.
    pub nan_if_not_finite: Mat,
}

impl Packed for Compression {
    type Shape = [usize; 2];

    fn laid_out([m, n]: [usize; 2], take: Take) -> Self {
        Self {
            basis: take([m, m.min(n)]),
            rows: take([m.min(n), n]),
            live_count: take([1, 1]),
            has_few_rows: Mask(take([1, 1])),
            is_proved: Mask(take([1, 1])),
            nan_if_not_finite: take([1, 1]),
        }
    }
}

impl Compression {
    pub fn compute(&self, e: &mut dyn Engine, problem: Problem, is_proved: Flag) {
        let (s, [m, n]) = (problem.weigh(e, problem.a), problem.a.dims());
        let sizes = e.row_norms(s);
        let is_live = e.nonzeros_of(sizes);
        let (live_count, columns) = (is_live.count(e), e.constant(n as f64));
        let (at_most_k, nan_if_not_finite) = (e.lesser(live_count, columns), e.nan_if_not_finite(sizes));
        e.copy(self.live_count, at_most_k);
        e.map(self.has_few_rows.0, Rule::Within(1.0), live_count, columns);
        e.copy(self.is_proved.0, is_proved.0);
        e.copy(self.nan_if_not_finite, nan_if_not_finite);

        // Few rows take no reflections, which would only mix the heavy ones into the light ones.
        // The live ones move to the front, so that rows of zeros change no result.
        let needs_moving = if m > n {
            let has_many_rows = self.has_few_rows.not(e);
            e.when(has_many_rows, |e| rowwise::compress(e, s, Some(self.basis), self.rows));
            self.has_few_rows
        } else {
            e.set_identity(self.basis);
            e.copy(self.rows, s);
            e.is_under(live_count, m)
        };
        needs_moving.redo(e, [self.basis, self.rows], |e, [basis, rows]| {
            let picks = e.picking(is_live, basis.cols);
            e.copy(basis, picks);
            e.product(rows, Update::Set, picks.t(), s);
        });
    }

    /// The cut-off that drops only rounding: `ε (16 + 4 √min(live rows, n))`.
    pub fn rtol_rounding(&self, e: &mut dyn Engine, problem: Problem) -> Mat {
        let (root, rtol) = (e.each(Rule::Root, self.live_count), e.constant(16.0 * e.precision().epsilon()));
        e.apply(rtol, Rule::Add(4.0 * e.precision().epsilon()), root);
        let of_input = e.constant(problem.rule.input_rounding);
        e.greater(rtol, of_input)
    }

    /// The cut-off for the free columns.
    pub fn rtol(&self, e: &mut dyn Engine, problem: Problem) -> Mat {
        if let Some(rtol) = problem.rule.rtol {
            return e.constant(rtol);
        }
        if !problem.rule.is_numpy {
            return self.rtol_rounding(e, problem);
        }
        let rows = problem.present_rows(e);
        let by_rows = e.each(Rule::Scale(e.precision().epsilon()), rows);
        let by_columns = e.constant(problem.rule.cutoff(e.precision(), [0, problem.a.cols]));
        e.greater(by_rows, by_columns)
    }
}
