//! The complete orthogonal decomposition of S.
//!
//! ```text
//! 1. the rank, and the columns to keep
//! 2. S P = Q [R₁₁ R₁₂; 0 R₂₂],  kept columns first    E = [R₁₁ R₁₂] Pᵀ    (at full row rank, Q = I and E = S)
//! 3. Eᴴ P₂ = Z T                                      X = Z T⁻ᴴ P₂ᵀ Qᴴ c  (at full column rank, X = P R₁₁⁻¹ Qᴴ c)
//! ```
//!
//! At full rank that is one factorisation, of S or of Sᴴ. The fast route makes it without pivoting and
//! without its Q, and stands where its triangle proves that to be safe.
//!
//! This file says what is stored. [`steps`](super::steps) makes it, and [`solve`](super::solve) applies it.

use super::factors::Qr;
use super::system::System;
use crate::engine::{Engine, Flag, Mask, Mat, total_entries};

#[derive(Clone, Copy)]
pub(crate) struct Decomposition {
    /// All that is stored.
    pub row: Mat,
    pub(super) dims: [usize; 2],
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

    pub(super) fn may_be_short(&self) -> bool {
        self.rows.q().rows > 0
    }

    fn part(&self, index: usize) -> Mat {
        self.row.packed(&Self::shapes(self.dims, self.may_be_short()), index)
    }

    /// Where it holds, the [`unused`](Self::unused) end of the row is zero, as far as it is read.
    pub fn is_fast(&self) -> Flag {
        Mask(self.row.col_range(0..1))
    }

    pub fn rank(&self) -> Mat {
        self.row.col_range(1..2)
    }

    pub fn unused(&self, is_implicit: bool) -> Mat {
        self.row
            .split_cols(2 + if self.is_wide() { &self.rows } else { &self.columns }.written(is_implicit))
            .1
    }

    /// The length of each column of S. It and the next two are written only if step 2 dropped columns.
    pub(super) fn lengths(&self) -> Mat {
        self.part(4)
    }

    /// The dropped columns that take no share of X.
    pub fn left_out(&self) -> Mask {
        Mask(self.part(5))
    }

    pub(super) fn is_exact(&self) -> Flag {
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
        if let Some(is_short) = self.is_short(e) {
            e.guarded(is_short, !self.is_wide(), |e| work(e, is_short));
        }
    }

    /// Whether the rank is under the number of rows. If not, every residual is exactly zero.
    pub fn has_residual(&self, e: &mut dyn Engine) -> Flag {
        e.is_under(self.rank(), self.height())
    }

    /// The rows of S before any reduction.
    pub fn height(&self) -> usize {
        self.dims[0] + self.columns.outer.map_or(0, |outer| outer.rows - outer.cols)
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
        e.usually(is_skipped, |e| without(e), |e| with_q(e))
    }

    /// Whether step 2 can leave Q implicit. In a wide system, only a shortcut does.
    pub(super) fn may_be_implicit(&self, e: &dyn Engine) -> bool {
        !self.is_wide() || e.sees_values()
    }

    /// Lets an implicit Q be applied in a later pass.
    pub fn restore_source(&mut self, e: &mut dyn Engine, system: &System) {
        if [self.columns, self.rows].iter().any(|qr| !qr.is_implicit().is(e, false)) {
            let s = system.matrix(e);
            // Only weights give the small errors of a heavy row a large factor.
            self.columns.is_corrected = system.d.is_some();
            self.columns.set_source(self.may_be_implicit(e).then_some(s));
            self.rows.set_source(self.is_wide().then_some(s.adjoint()));
        }
    }
}
