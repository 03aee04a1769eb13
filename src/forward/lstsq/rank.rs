//! Deciding which columns to keep. This chooses no pivot of the solve: with unit columns, a tiny one
//! could become a heavy row's.

use super::proof::are_alike;
use super::system::System;
use super::thresholds::LIKE_SIZE;
use crate::engine::{Engine, Factorization, Flag, Mask, Mat, Pivoting, Precision, Rule};
use crate::forward::pivoted::{at_any_scale, kept_pivots};

/// How the rank is decided. `None` is the rule's default cut-off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rank {
    /// It is as high as the shape allows. Only weights or a ridge can call for pivoting.
    Assumed,
    /// The same, for a square A whose rows may call for pivoting.
    Nonsingular,
    /// By the pivots of A with unit columns.
    UnitColumns(Option<f64>),
    /// By the pivots of A as it is, as NumPy does with singular values.
    OwnScale(Option<f64>),
}

/// A [`Rank`] that cuts off, for one shape and type.
#[derive(Clone, Copy)]
pub(crate) struct Cutoff {
    pub by_unit_columns: bool,
    pub rtol: f64,
}

impl Rank {
    pub fn cuts_off(self) -> bool {
        matches!(self, Self::UnitColumns(_) | Self::OwnScale(_))
    }

    pub fn cutoff(self, precision: Precision, [m, n]: [usize; 2]) -> Option<Cutoff> {
        let rtol = match self {
            Self::Assumed | Self::Nonsingular => return None,
            Self::UnitColumns(rtol) => rtol.unwrap_or(precision.default_rtol(m.min(n))),
            Self::OwnScale(rtol) => rtol.unwrap_or(precision.epsilon() * m.max(n) as f64),
        };
        Some(Cutoff { by_unit_columns: matches!(self, Self::UnitColumns(_)), rtol })
    }
}

/// Which columns of S are kept.
#[derive(Clone, Copy)]
pub(super) struct Decision {
    /// All of the others.
    pub row: Mat,
    pub kept: Mask,
    /// The order of the pivots that decided, if any did.
    pub order: Mat,
    pub rank: Mat,
    /// Whether the kept pivots stand clear of rounding, and the others are nothing but rounding.
    pub is_exact: Flag,
}

impl Decision {
    fn within(row: Mat) -> Self {
        let (columns, numbers) = row.split_cols(row.cols - 2);
        let ((kept, order), (rank, is_exact)) = (columns.split_cols(columns.cols / 2), numbers.split_cols(1));
        Self { row, kept: Mask(kept), order, rank, is_exact: Mask(is_exact) }
    }

    /// The highest rank that the shape, the zero weights and the ridge allow.
    pub fn highest(e: &mut dyn Engine, system: &System) -> Self {
        let [m, n] = system.problem.a.dims();
        let (all, free) = (Self::within(e.filled([1, 2 * n + 2], 1.0)), system.free(e));
        let rows = system.d.map(|d| e.nonzeros_of(d).count(e)).unwrap_or_else(|| e.constant(m as f64));
        let columns = free.map(|free| free.count(e)).unwrap_or_else(|| e.constant(n as f64));
        e.count(all.order);
        e.copy(all.rank, columns);
        e.exceeds(columns, 1.0, rows).select(e, all.rank, rows);
        if system.problem.ridge_rows() > 0 {
            // Each of the other columns has a row of its own.
            e.apply(all.rank, Rule::Add(-1.0), columns);
            let n = e.constant(n as f64);
            e.apply(all.rank, Rule::Add(1.0), n);
        }
        all
    }

    /// The first pivots of `m` that pass the cut-off, and any `sure` columns, which `m` has as zeros.
    pub fn by_pivots(e: &mut dyn Engine, m: Mat, cutoff: Cutoff, sure: Option<Mask>) -> Self {
        let (k, n, precision) = (m.rows.min(m.cols), m.cols, e.precision());
        let found = Self::within(e.alloc(1, 2 * n + 2));
        e.scope(|e| {
            let lengths = cutoff.by_unit_columns.then(|| e.column_norms(m));
            let m = lengths.map_or(m, |lengths| e.mapped(Rule::Div, m, lengths));
            let (r, order) = (e.alloc(k, n), found.order);
            at_any_scale(e, Factorization::new(m, None, r), Pivoting::columns(order));
            kept_pivots(e, r, Some(cutoff.rtol), Some(found.rank));
            let first = e.leading(found.rank, n);
            e.permute(found.kept.0, first.0, order, true);
            if let Some(sure) = sure {
                sure.select(e, found.kept.0, sure.0);
                let count = sure.count(e);
                e.apply(found.rank, Rule::Add(1.0), count);
            }
            let (pivots, first) = (r.diagonal(), r.diagonal().col_range(0..k.min(1)));
            let is_clear = e.exceeds(pivots, cutoff.rtol.max(precision.half_digits()), first);
            let is_noise = e.within(pivots, cutoff.rtol.min(precision.default_rtol(k)), first);
            let is_exact = is_clear.or(e, is_noise).all(e);
            e.copy(found.is_exact.0, is_exact.0);
        });
        found
    }

    /// `s` has the Gram matrix of the system.
    ///
    /// Heavy rows make columns look parallel, but no scaling of rows changes the true rank. So where it is
    /// short, A is also judged without its weights, and with unit rows if it is not deep. The highest
    /// rank stands. A cut-off that the user sets says what is small in the rows as they are.
    pub fn of(e: &mut dyn Engine, system: &System, s: Mat, cutoff: Cutoff) -> Self {
        let (a, free, sure) = (system.problem.a, system.free(e), system.sure_columns(e));
        let s = sure.and(free).map_or(s, |free| free.of(e, s));
        let best = Self::by_pivots(e, s, cutoff, sure);
        let is_weighted = cutoff.by_unit_columns && (system.d.is_some() || system.whitening.is_some());
        let has_unit_rows = system.problem.rank == Rank::UnitColumns(None) && a.rows <= a.cols;
        if !is_weighted && !has_unit_rows {
            return best;
        }
        let highest = Self::highest(e, system).rank;
        let judge = |e: &mut dyn Engine, is_wanted: Flag, rows: &dyn Fn(&mut dyn Engine) -> Mat| {
            let is_wanted = e.exceeds(highest, 1.0, best.rank).flag().and(e, is_wanted);
            e.when(is_wanted, |e| {
                let m = rows(e);
                let other = Self::by_pivots(e, m, cutoff, sure);
                e.exceeds(other.rank, 1.0, best.rank).and(e, is_wanted).select(e, best.row, other.row);
            });
        };
        let is_short = e.exceeds(highest, 1.0, best.rank).flag();
        e.when(is_short, |e| {
            let live = system.d.map(|d| e.nonzeros_of(d));
            let a = [live, free].into_iter().flatten().fold(a, |a, mask| mask.of(e, a));
            if is_weighted {
                judge(e, is_short, &|_| a);
            }
            if has_unit_rows {
                let sizes = e.column_norms(a.t());
                let differ = are_alike(e, sizes, LIKE_SIZE).not(e);
                judge(e, differ, &|e| e.mapped(Rule::Div, a, sizes.t()));
            }
        });
        best
    }
}
