//! The complete orthogonal decomposition of S, and the solve that it gives.
//!
//! ```text
//! 1. the rank, and the columns to keep
//! 2. S P = Q [R₁₁ R₁₂; 0 R₂₂],  kept columns first    E = [R₁₁ R₁₂] Pᵀ    (at full row rank, Q = I and E = S)
//! 3. Eᴴ P₂ = Z T                                      X = Z T⁻ᴴ P₂ᵀ Qᴴ c  (at full column rank, X = P R₁₁⁻¹ Qᴴ c)
//! ```
//!
//! At full rank that is one factorisation, of S or of Sᴴ. The fast route makes it without pivoting and
//! without its Q, and stands where its triangle proves that to be safe.

use super::factors::{Keeping, Qr};
use super::proof::{self, Condition, are_alike};
use super::rank::{Decision, Rank};
use super::shortcut;
use super::system::System;
use super::thresholds::ROW_SPREAD;
use super::truncation::{self, Truncated};
use crate::engine::{Engine, Flag, Mask, Mat, Rule, Update, total_entries};

#[derive(Clone, Copy)]
pub(crate) struct Decomposition {
    /// All that is stored.
    pub row: Mat,
    dims: [usize; 2],
    /// `S P = Q R`. It is unused at full row rank, if S is wide.
    pub columns: Qr,
    /// `Eᴴ P₂ = Z T`. It is unused at full column rank, and empty if the rank cannot be short.
    pub rows: Qr,
}

/// What is stored. The one factorisation of the fast route comes first.
impl Decomposition {
    #[inline(always)]
    fn shapes([m, n]: [usize; 2], may_be_short: bool) -> [[usize; 2]; 7] {
        let short = if may_be_short { n } else { 0 };
        let lens = [Qr::len([m, n]), Qr::len([short, m.min(short)])];
        [1, 1, lens[usize::from(m < n)], lens[usize::from(m >= n)], short, short, 1].map(|len| [1, len])
    }

    /// The length of the row, for an S of these dimensions.
    pub fn len(dims: [usize; 2], may_be_short: bool) -> usize {
        total_entries(&Self::shapes(dims, may_be_short))
    }

    pub fn within(row: Mat, dims @ [m, n]: [usize; 2], may_be_short: bool) -> Self {
        let (shapes, short) = (Self::shapes(dims, may_be_short), if may_be_short { n } else { 0 });
        let [columns, rows] =
            [m < n, m >= n].map(|is_second| row.packed(&shapes, 2 + usize::from(is_second)));
        Self { row, dims, columns: Qr::within(columns, dims), rows: Qr::within(rows, [short, m.min(short)]) }
    }

    fn may_be_short(&self) -> bool {
        self.rows.q().rows > 0
    }

    fn part(&self, index: usize) -> Mat {
        self.row.packed(&Self::shapes(self.dims, self.may_be_short()), index)
    }

    /// Where it holds, the [`unused`](Self::unused) end of the row is zero.
    pub fn is_fast(&self) -> Flag {
        Mask(self.row.col_range(0..1))
    }

    pub fn rank(&self) -> Mat {
        self.row.col_range(1..2)
    }

    pub fn unused(&self) -> Mat {
        self.row.split_cols(2 + if self.is_wide() { &self.rows } else { &self.columns }.fast_len()).1
    }

    /// The length of each column of S. It and the next two are written only if step 2 dropped columns.
    fn lengths(&self) -> Mat {
        self.part(4)
    }

    /// The dropped columns that take no share of X.
    pub fn left_out(&self) -> Mask {
        Mask(self.part(5))
    }

    fn is_exact(&self) -> Flag {
        Mask(self.part(6))
    }
}

impl Decomposition {
    pub fn is_wide(&self) -> bool {
        self.dims[0] < self.dims[1]
    }

    /// Whether R₂₂ holds more than rounding. If not, it counts as zero in a gradient, where a small kept
    /// column would amplify it.
    pub fn is_inexact(&self, e: &mut dyn Engine) -> Flag {
        let has_residual = self.has_residual(e);
        self.is_exact().not(e).and(e, has_residual)
    }

    /// 1×n: the columns that step 2 kept.
    pub fn kept(&self, e: &mut dyn Engine) -> Mask {
        let first = e.leading(self.rank(), self.dims[1]);
        Mask(e.permuted(first.0, self.columns.order(), true))
    }

    /// Whether the rank is under the number of columns, if it can be.
    pub fn is_short(&self, e: &mut dyn Engine) -> Option<Flag> {
        let may_be = self.may_be_short() && (self.is_wide() || !self.is_fast().is(e, true));
        may_be.then(|| e.is_under(self.rank(), self.dims[1]))
    }

    pub fn when_short(&self, e: &mut dyn Engine, work: impl FnOnce(&mut dyn Engine, Flag)) {
        self.is_short(e).inspect(|&is_short| e.when(is_short, |e| work(e, is_short)));
    }

    /// Whether the rank is under the number of rows. If not, every residual is exactly zero.
    pub fn has_residual(&self, e: &mut dyn Engine) -> Flag {
        e.is_under(self.rank(), self.dims[0])
    }

    /// `with_q`, or `without` where step 2 is skipped.
    pub fn by_step_2(
        &self,
        e: &mut dyn Engine,
        with_q: impl FnOnce(&mut dyn Engine) -> Mat,
        without: impl FnOnce(&mut dyn Engine) -> Mat,
    ) -> Mat {
        if !self.is_wide() {
            return with_q(e);
        }
        let is_skipped = self.has_residual(e).not(e);
        e.either(is_skipped, |e| without(e), |e| with_q(e))
    }

    /// Whether step 2 can leave Q implicit. In a wide system, only a shortcut does.
    fn may_be_implicit(&self, e: &dyn Engine) -> bool {
        !self.is_wide() || e.sees_values()
    }

    /// Lets an implicit Q be applied in a later pass.
    pub fn restore_source(&mut self, e: &mut dyn Engine, system: &System) {
        if [self.columns, self.rows].iter().any(|qr| !qr.is_implicit().is(e, false)) {
            let s = system.matrix(e);
            // Only weights give the small errors of a heavy row a large factor.
            self.columns.is_corrected = system.d.is_some();
            self.columns.source = self.may_be_implicit(e).then_some(s);
            self.rows.source = self.is_wide().then_some(s.adjoint());
        }
    }

    /// Makes the factors. Returns `Qᴴ c` for the matrices whose Q is implicit.
    pub(super) fn compute(&mut self, e: &mut dyn Engine, system: &System, c: Mat, keeping: Keeping) -> Mat {
        let (s, [m, n], is_wide) = (system.matrix(e), self.dims, self.is_wide());
        let (cutoff, y) = (system.cutoff(e), e.alloc(m.min(n), c.cols));
        let long = if is_wide { &mut self.rows } else { &mut self.columns };
        long.factor(e, if is_wide { s.adjoint() } else { s }, true, (!is_wide).then_some((c, y)));
        long.is_corrected = false;
        let (long, condition) = (*long, Condition::of(e, long.r()));
        e.fill(self.rank(), m.min(n) as f64);

        // A positive ridge keeps its column, but for NumPy's rule, which sees only the numbers.
        let sure = system.ridge.filter(|_| !is_wide && cutoff.is_some_and(|cutoff| cutoff.by_unit_columns));
        let sure = sure.map(|ridge| e.nonzeros_of(ridge));
        let is_full = match cutoff {
            Some(cutoff) if is_wide => condition.keeps_rows(e, cutoff, s.adjoint()),
            Some(cutoff) => condition.keeps_columns(e, cutoff, sure),
            None => {
                require_pivots(e, long, self.rank());
                let highest = Decision::highest(e, system).rank;
                e.is_under(highest, m.min(n)).not(e)
            }
        };
        let is_even = condition.is_even(e, if is_wide { s.adjoint() } else { system.body(s) });
        let is_stable = match system.ridge {
            _ if is_wide => condition.is_correctable(e).and(e, is_even),
            Some(ridge) => condition.is_light(e, system.body(s), ridge).and(e, is_even),
            None => is_even,
        };
        e.map(self.is_fast().0, Rule::Masked, is_stable.0, is_full.0);
        let is_general = self.is_fast().not(e);
        proof::clear_unused(e, is_general, keeping, self.unused());

        is_general.redo(e, self.row, |e, row| {
            let (decision, square) = (Decision::highest(e, system), if is_wide { s } else { long.r() });
            if let Some(cutoff) = cutoff {
                let in_doubt = is_full.not(e);
                e.when(in_doubt, |e| {
                    let found = Decision::of(e, system, square, cutoff, sure);
                    in_doubt.select(e, decision.row, found.row);
                });
            }
            let has_even_rows = if is_wide { are_alike(e, condition.lengths, ROW_SPREAD) } else { is_stable };
            let even = shortcut::suits_step_2(e, s, has_even_rows, decision.rank).then_some([square, y]);
            if is_wide && even.is_some() {
                e.copy(y, c);
            }
            let own = Self::within(row, self.dims, self.may_be_short());
            own.general(e, system, s, even, decision);
        });
        self.columns.source = self.may_be_implicit(e).then_some(s);
        y
    }

    /// Steps 2 and 3. If the rows are known to be `even`, step 2 takes that matrix and right side for S and c.
    fn general(
        &self,
        e: &mut dyn Engine,
        system: &System,
        s: Mat,
        even: Option<[Mat; 2]>,
        decision: Decision,
    ) {
        let (Self { columns, rows, .. }, rank, problem) = (*self, self.rank(), system.problem);
        let may_pivot = problem.rank != Rank::Assumed || problem.weights.or(problem.ridge).is_some();
        let alike = shortcut::rank_if_alike(e, even.map_or(s, |[square, _]| square), decision.rank);
        let factor = |e: &mut dyn Engine, mut qr: Qr, m, preferred| match may_pivot {
            true => qr.factor_pivoted(e, m, preferred),
            false => (qr.factor(e, m, false, None), qr.r()).1,
        };
        let count_pivots = |e: &mut dyn Engine, qr: Qr| {
            e.leading(rank, qr.pivots().cols).keep(e, qr.pivots());
            if !problem.rank.cuts_off() {
                require_pivots(e, qr, rank);
            }
        };
        e.copy(rank, decision.rank);
        let step_2 = |e: &mut dyn Engine| {
            let equations = e.alloc(columns.r().rows, rows.q().rows);
            // Without pivoting, a wide system has full row rank.
            if may_pivot || !self.is_wide() {
                let is_ordered = alike.is_some() && problem.ridge.is_none() && problem.rank.cuts_off();
                let r = match even {
                    Some(system) => shortcut::step_2(e, columns, system, decision, is_ordered),
                    None => factor(e, columns, s, Some(decision.kept)),
                };
                count_pivots(e, columns);
                let uneven = even.is_none().then_some(s);
                self.when_short(e, |e, _| self.truncate(e, system, uneven, [r, equations], decision));
            }
            equations
        };
        let equations = self.by_step_2(e, step_2, |e| e.copied(s));
        self.when_short(e, |e, _| {
            match alike {
                Some(rank) => shortcut::step_3(e, rows, equations, rank),
                None => _ = factor(e, rows, equations.adjoint(), None),
            }
            count_pivots(e, rows);
        });
    }

    /// Writes E, from the whole of R. S is given if its rows may be `uneven`.
    fn truncate(
        &self,
        e: &mut dyn Engine,
        system: &System,
        uneven: Option<Mat>,
        [r, equations]: [Mat; 2],
        decision: Decision,
    ) {
        let (columns, rank, [k, n]) = (self.columns, self.rank(), r.dims());
        let (lengths, kept_rows) = (e.column_norms(r), e.leading(rank, k).t());
        e.permute(self.lengths(), lengths, columns.order(), true);
        e.copy(self.is_exact().0, decision.is_exact.0);

        if let Some(cutoff) = system.cutoff(e) {
            let first = e.value(rank).map_or(0, |rank| (rank as usize).min(n));
            let (dropped, is_dropped) = (r.col_range(first..n), e.leading(rank, n).not(e));
            let truncated = Truncated { columns, dropped, lengths, kept_rows };
            truncated.clear_noise(e, uneven, self.lengths(), Mask(is_dropped.0.col_range(first..n)));
            if cutoff.by_unit_columns {
                let tolerance = truncation::tolerance(e, cutoff, k, decision.is_exact);
                let (is_harmful, left_out) = (truncated.harmful_columns(e, tolerance), e.filled([1, n], 0.0));
                is_harmful.not(e).keep(e, dropped);
                e.copy(left_out.col_range(first..n), is_harmful.0);
                e.permute(self.left_out().0, left_out, columns.order(), true);
            }
        }
        kept_rows.keep(e, r);
        e.permute(equations, r, columns.order(), true);
    }

    /// A new matrix holding X. `spread` is written: where it does not hold, X is on the kept columns alone.
    pub(super) fn solve(
        &self,
        e: &mut dyn Engine,
        system: &System,
        c: Mat,
        carried: Mat,
        spread: Mask,
    ) -> Mat {
        e.fill(spread.0, self.is_wide().into());
        // Short of rank, Q is implicit only where that is known.
        let columns =
            if self.columns.is_implicit().is(e, true) { self.columns } else { self.columns.explicit() };
        let coordinates = |e: &mut dyn Engine, c| columns.coordinates(e, c);
        // Z y is accurate as a whole, but misses the equations by ε κ in the small entries that go with
        // large columns. One step of refinement mends that.
        let refined = |e: &mut dyn Engine, y: Mat, turn: &dyn Fn(&mut dyn Engine, Mat) -> Mat| {
            let x = self.least_norm(e, y);
            let missed = subtracted(e, system, Some(c), x);
            let missed = turn(e, missed);
            let correction = self.least_norm(e, missed);
            e.apply(x, Rule::Add(1.0), correction);
            x
        };
        let with_q = |e: &mut dyn Engine| {
            let y = e.either(columns.is_implicit(), |_| carried, |e| coordinates(e, c));
            let x = self.columns.solve(e, y);
            self.when_short(e, |e, is_short| {
                let shortest = refined(e, y, &coordinates);
                e.copy(spread.0, is_short.0);
                if let Some(cutoff) = system.cutoff(e).filter(|cutoff| cutoff.by_unit_columns) {
                    let tolerance = truncation::tolerance(e, cutoff, y.rows, self.is_exact());
                    let residuals = [shortest, x].map(|x| subtracted(e, system, Some(c), x));
                    let is_spoilt = truncation::is_spoilt(e, residuals, x, self.lengths(), tolerance);
                    let has_residual = self.has_residual(e);
                    is_spoilt.and(e, has_residual).not(e).keep(e, spread.0);
                }
                spread.select(e, x, shortest);
                // A column that is not finite was dropped, and must still show.
                let zeros = e.mapped(Rule::Scale(0.0), self.lengths(), self.lengths());
                let zero_or_nan = e.length(zeros);
                e.apply(x, Rule::Add(0.0), zero_or_nan);
            });
            x
        };
        self.by_step_2(e, with_q, |e| refined(e, c, &|_, missed| missed))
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

    /// A new matrix holding `c − S x`, for an `x` that makes it orthogonal to the kept columns.
    pub fn residual(&self, e: &mut dyn Engine, system: &System, c: Option<Mat>, x: Mat) -> Mat {
        let refined = |e: &mut dyn Engine| {
            let r = subtracted(e, system, c, x);
            self.columns.refine(e, r, None);
            r
        };
        if self.dims[0] > self.dims[1] {
            return refined(e);
        }
        let has_residual = self.has_residual(e);
        e.either(has_residual, |e| refined(e), |e| e.filled([self.dims[0], x.cols], 0.0))
    }
}

/// A new matrix holding `c − S x`. No `c` stands for zero.
fn subtracted(e: &mut dyn Engine, system: &System, c: Option<Mat>, x: Mat) -> Mat {
    if let Some(c) = c.filter(|_| system.d.or(system.ridge).is_none()) {
        let r = e.copied(c);
        e.product(r, Update::Subtract, system.problem.a, x);
        return r;
    }
    let r = system.times(e, x);
    match c {
        Some(c) => e.map(r, Rule::Add(-1.0), c, r),
        None => e.apply(r, Rule::Scale(-1.0), r),
    }
    r
}

/// With no cut-off, a zero among the first `rank` pivots must spoil X, and not drop its column.
fn require_pivots(e: &mut dyn Engine, qr: Qr, rank: Mat) {
    let is_zero = e.zeros_of(qr.pivots());
    if !is_zero.is(e, false) {
        let (counted, nan) = (e.leading(rank, qr.pivots().cols), e.constant(f64::NAN));
        is_zero.and(e, counted).select(e, qr.pivots(), nan);
    }
}
