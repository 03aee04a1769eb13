//! When an unpivoted triangle shows that pivoting would change nothing.

use super::factors::Keeping;
use super::rank::{Cutoff, Decision};
use super::system::System;
use super::thresholds::{PROOF_MARGIN, ROW_SPREAD};
use crate::engine::{Engine, Flag, Mask, Mat, Rule, recursive};

/// The fast route stands where both hold.
pub(super) struct Verdict {
    /// Whether the rank is that of the shorter side.
    pub is_full: Flag,
    /// Whether pivoting, or a stored Q, would be no more accurate.
    pub is_stable: Flag,
}

impl Verdict {
    /// `r` is the unpivoted triangle of `s`, or of its adjoint if that is wide.
    pub fn of(e: &mut dyn Engine, system: &System, s: Mat, r: Mat) -> Self {
        let (is_wide, cutoff, body) = (s.rows < s.cols, system.cutoff(e), system.body(s));
        let is_assumed = |e: &mut dyn Engine| {
            let highest = Decision::highest(e, system).rank;
            e.is_under(highest, r.rows).not(e)
        };
        if cutoff.is_none() && s.rows == s.cols {
            // With no rank to prove, a pass over a square costs less than its inverse.
            let sizes = e.column_norms(s.t());
            return Self { is_full: is_assumed(e), is_stable: has_no_light_rows(e, sizes, r.rows) };
        }
        let condition = Condition::of(e, r);
        let is_full = match cutoff {
            Some(cutoff) if is_wide => condition.keeps_rows(e, cutoff, s.adjoint()),
            Some(cutoff) => {
                let sure = system.sure_columns(e);
                condition.keeps_columns(e, cutoff, sure)
            }
            None => is_assumed(e),
        };
        let is_even = condition.is_even(e, if is_wide { s.adjoint() } else { body });
        let is_stable = match system.ridge {
            _ if is_wide => condition.is_correctable(e).and(e, is_even),
            Some(ridge) => condition.is_light(e, body, ridge).and(e, is_even),
            None => is_even,
        };
        Self { is_full, is_stable }
    }
}

/// The sizes of the triangle in `M = Q R`, and of its inverse. Every test here fails on NaN.
pub(super) struct Condition {
    /// The length of each column of M.
    lengths: Mat,
    /// For each column, one over its distance from the span of the others, with unit columns.
    closeness: Mat,
    /// The Frobenius norms of R and of R⁻¹.
    size: Mat,
    inverse: Mat,
    one: Mat,
}

impl Condition {
    pub fn of(e: &mut dyn Engine, r: Mat) -> Self {
        let lengths = e.column_norms(r.upper());
        let (unit, inverse) = (e.mapped(Rule::Div, r, lengths), e.alloc(r.rows, r.cols));
        recursive::invert(e, unit.upper().t(), inverse);
        let closeness = e.column_norms(inverse.lower());
        let inverse_rows = e.mapped(Rule::Div, closeness, lengths);
        Self {
            lengths,
            closeness,
            size: e.length(lengths),
            inverse: e.length(inverse_rows),
            one: e.constant(1.0),
        }
    }

    /// Whether the `rows` of M need no pivoting. They do if some are light while others are heavy, which
    /// is large beside the least singular value. A small condition number spares the pass over them.
    pub fn is_even(&self, e: &mut dyn Engine, rows: Mat) -> Flag {
        if is_general_forced() {
            return e.flag(false);
        }
        let (k, one) = (self.lengths.cols as f64, self.one);
        let condition = e.mapped(Rule::Mul, self.size, self.inverse);
        let is_even = e.within(condition, ROW_SPREAD * k, one).flag();
        or_else(e, is_even, |e| {
            let sizes = e.column_norms(rows.t());
            let none_light = has_no_light_rows(e, sizes, self.lengths.cols);
            e.multiply(sizes, self.inverse);
            e.within(sizes, ROW_SPREAD * k.sqrt(), one).all(e).or(e, none_light)
        })
    }

    /// Whether a ridge's `diagonal` is light enough in each column to stay under the other `rows`.
    /// A column of zeros only trades places with it, which is exact.
    pub fn is_light(&self, e: &mut dyn Engine, rows: Mat, diagonal: Mat) -> Flag {
        let is_light = e.within(diagonal, ROW_SPREAD / ROW_SPREAD.hypot(1.0), self.lengths);
        let quickly = is_light.all(e);
        or_else(e, quickly, |e| {
            let lengths = e.column_norms(rows);
            e.zeros_of(lengths).or(e, is_light).all(e)
        })
    }

    /// Whether an implicit Q gives a shortest solution as well as a stored one (Paige).
    pub fn is_correctable(&self, e: &mut dyn Engine) -> Flag {
        let condition = e.length(self.closeness);
        e.within(condition, e.precision().correctable_condition(), self.one).flag()
    }

    /// Whether pivoting would keep every column of M, of which the `sure` ones need no proof.
    ///
    /// No pivot is under its column's distance from the span of all the others.
    pub fn keeps_columns(&self, e: &mut dyn Engine, cutoff: Cutoff, sure: Option<Mask>) -> Flag {
        let shares = match cutoff.by_unit_columns {
            true => self.one.broadcast(self.lengths.dims()),
            false => e.mapped(Rule::Div, self.lengths, self.size),
        };
        let is_clear = e.exceeds(shares, PROOF_MARGIN * cutoff.rtol, self.closeness);
        sure.map_or(is_clear, |sure| is_clear.or(e, sure)).all(e)
    }

    /// Whether pivoting the columns of `mᴴ` would keep as many as it has rows.
    ///
    /// No pivot is under `1 / (√n d ‖R⁻¹‖)` of the first, where d is the longest of those n columns.
    /// The norm of all of them is tried for d first, which spares a pass.
    pub fn keeps_rows(&self, e: &mut dyn Engine, cutoff: Cutoff, m: Mat) -> Flag {
        let is_clear = |e: &mut dyn Engine, sizes| {
            let (condition, one) = (e.mapped(Rule::Mul, sizes, self.inverse), self.one);
            e.exceeds(
                one.broadcast(sizes.dims()),
                PROOF_MARGIN * cutoff.rtol * (m.rows as f64).sqrt(),
                condition,
            )
            .all(e)
        };
        let is_proved = is_clear(e, self.size);
        or_else(e, is_proved, |e| {
            let sizes = e.column_norms(m.t());
            is_clear(e, sizes)
        })
    }
}

/// `first`, or else a test that costs more.
fn or_else(e: &mut dyn Engine, first: Flag, second: impl FnOnce(&mut dyn Engine) -> Flag) -> Flag {
    if first.is(e, true) {
        return first;
    }
    Mask(e.usually(first, |e| e.flag(true).0, |e| second(e).0))
}

/// For the `sizes` of the rows of a matrix with `cols` columns. Too few rows leave some direction to a
/// ridge, whose rows are then the light ones.
pub(super) fn has_no_light_rows(e: &mut dyn Engine, sizes: Mat, cols: usize) -> Flag {
    if is_general_forced() {
        return e.flag(false);
    }
    let count = e.nonzeros_of(sizes).count(e);
    let are_enough = e.is_under(count, cols).not(e);
    are_alike(e, sizes, ROW_SPREAD).and(e, are_enough)
}

/// Whether no column of `m` is far smaller than the others.
pub(super) fn has_even_columns(e: &mut dyn Engine, m: Mat) -> Flag {
    if is_general_forced() {
        return e.flag(false);
    }
    let lengths = e.column_norms(m);
    are_alike(e, lengths, ROW_SPREAD)
}

/// Whether each of `sizes` is zero, or within `factor` of their root mean square.
pub(super) fn are_alike(e: &mut dyn Engine, sizes: Mat, factor: f64) -> Flag {
    let all = e.length(sizes);
    let light = e.within(sizes, 1.0 / (factor * (sizes.cols as f64).sqrt()), all);
    e.apply(light.0, Rule::Mul, sizes);
    e.is_zero(light.0)
}

/// Zeroes what the fast route left `unused`, if anything could read it: a later pass, or the general route.
///
/// It starts with the place for an implicit `q`. Only a matrix that shares its steps with a neighbour on the
/// general route reads that, and on a GPU none does.
pub(super) fn clear_unused(e: &mut dyn Engine, is_general: Flag, keeping: Keeping, unused: Mat, q: Mat) {
    let is_unread = keeping != Keeping::ForSolves && !e.sees_values();
    let unused = unused.split_cols(if is_unread { q.rows * q.cols } else { 0 }).1;
    match keeping {
        Keeping::Nothing => e.in_case(is_general, |e| e.fill(unused, 0.0)),
        _ => e.fill(unused, 0.0),
    }
}

/// In a debug build, `BURN_QR_ROUTE=general` closes the fast route and the shortcuts.
fn is_general_forced() -> bool {
    static FORCED: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    cfg!(debug_assertions)
        && *FORCED.get_or_init(|| std::env::var("BURN_QR_ROUTE").is_ok_and(|route| route == "general"))
}
