//! Making the [`Decomposition`]: the fast route, and where that is not proved safe, the general one.

use super::decomposition::Decomposition;
use super::factors::{Keeping, Qr};
use super::proof::{self, Verdict};
use super::rank::{Cutoff, Decision, Rank};
use super::shortcut;
use super::system::System;
use super::truncation::{self, Truncated};
use crate::engine::{Engine, Mask, Mat, Rule};

impl Decomposition {
    /// Makes the factors. Returns `Qᴴ c` for the matrices whose Q is implicit.
    pub(super) fn compute(
        &mut self,
        e: &mut dyn Engine,
        system: &System,
        c: Mat,
        keeping: Keeping,
    ) -> Option<Mat> {
        let (s, [m, n], is_wide) = (system.reduced_matrix(e), self.dims, self.is_wide());
        let is_implicit = keeping != Keeping::ForSolves;
        let y = e.alloc(m.min(n), c.cols);
        let long = if is_wide { &mut self.rows } else { &mut self.columns };
        long.factor(
            e,
            if is_wide { s.adjoint() } else { s.reaching(system.body(s).rows) },
            is_implicit,
            (is_implicit && !is_wide).then_some((c, y)),
        );
        long.is_corrected = false;
        let long = *long;
        e.fill(self.rank(), m.min(n) as f64);
        if !system.problem.rank.cuts_off() {
            require_pivots(e, long, self.rank());
        }
        let verdict = Verdict::of(e, system, s, long.r());
        e.map(self.is_fast().0, Rule::Masked, verdict.is_stable.0, verdict.is_full.0);
        let is_general = self.is_fast().not(e);
        proof::clear_unused(e, is_general, keeping, self.unused(is_implicit), long.q());

        is_general.redo(e, [self.row], |e, [row]| {
            if row != self.row {
                e.fill(row, 0.0);
            }
            let (decision, square) = (Decision::highest(e, system), if is_wide { s } else { long.r() });
            if let Some(cutoff) = system.cutoff(e) {
                let in_doubt = verdict.is_full.not(e);
                e.when(in_doubt, |e| {
                    let found = Decision::of(e, system, square, cutoff);
                    in_doubt.select(e, decision.row, found.row);
                });
            }
            let has_even_rows =
                if is_wide { proof::has_even_columns(e, long.r()) } else { verdict.is_stable };
            let even = (is_implicit && shortcut::suits_step_2(e, s, has_even_rows, decision.rank))
                .then_some([square, y]);
            if is_wide && even.is_some() {
                e.copy(y, c);
            }
            let mut own = Self::within(row, self.dims, self.may_be_short());
            own.columns.outer = self.columns.outer;
            own.general(e, system, s, even, decision);
        });
        self.columns.source = (is_implicit && self.may_be_implicit(e)).then_some(s);
        is_implicit.then_some(y)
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
                self.when_short(e, |e, _| {
                    let uneven =
                        even.is_none().then(|| if columns.outer.is_some() { system.matrix(e) } else { s });
                    // Among columns of like size, an exact dependence amplifies nothing.
                    let may_harm = alike.is_none() || !decision.is_exact.is(e, true);
                    let cutoff = system.cutoff(e).filter(|_| may_harm);
                    self.truncate(e, cutoff, uneven, [r, equations], decision);
                });
            }
            equations
        };
        let equations = self.by_step_2(e, step_2, |e| e.copied(s));
        self.when_short(e, |e, _| {
            match alike {
                Some(rank) => {
                    let has_step_2 = !self.is_wide() || (may_pivot && self.has_residual(e).is(e, true));
                    shortcut::step_3(e, rows, equations, rank, has_step_2.then_some(columns.order()));
                }
                None => _ = factor(e, rows, equations.adjoint(), None),
            }
            count_pivots(e, rows);
        });
    }

    /// Writes E, from the whole of R, and guards it if there is a `cutoff`. S is given if its rows may be `uneven`.
    fn truncate(
        &self,
        e: &mut dyn Engine,
        cutoff: Option<Cutoff>,
        uneven: Option<Mat>,
        [r, equations]: [Mat; 2],
        decision: Decision,
    ) {
        let (columns, rank, [k, n]) = (self.columns, self.rank(), r.dims());
        let (lengths, kept_rows) = (e.column_norms(r), e.leading(rank, k).t());
        e.permute(self.lengths(), lengths, columns.order(), true);
        e.copy(self.is_exact().0, decision.is_exact.0);

        if let Some(cutoff) = cutoff {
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
}

/// With no cut-off, a zero among the first `rank` pivots must spoil X, and not drop its column.
fn require_pivots(e: &mut dyn Engine, qr: Qr, rank: Mat) {
    let is_zero = e.zeros_of(qr.pivots());
    if !is_zero.is(e, false) {
        let (counted, nan) = (e.leading(rank, qr.pivots().cols), e.constant(f64::NAN));
        is_zero.and(e, counted).select(e, qr.pivots(), nan);
    }
}
