//! Householder QR with pivoting, in place.
//!
//! The pass that updates a column also takes its norm afresh. Downdating would lose digits exactly
//! where the rank is decided, and after each heavy row.
//!
//! A reflection never lengthens what is left of a column, so an old norm is a bound. Within a block
//! of steps, a column is left alone for as long as that bound rules it out as the pivot:
//!
//! ```text
//!   │ earlier blocks │ pivots │ active: up to date │ waiting for the block's product │
//!                    start    j                    active
//! ```

use core::ops::Range;

use pulp::Simd;

use super::columns::{Columns, compiled_for_each_mode, group, scalar};
use super::swap::swap_in_lane;
use super::{Kernel, Mode, TERMS_PER_SUM, piece_of_kernel, pieces};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// The rows of the table that has a column for each candidate, and is swapped with them.
pub(in crate::cpu) mod ranking {
    /// Its first place.
    pub const LABEL: usize = 0;
    pub const IMPORTANCE: usize = 1;
    /// The norm of what is left of it; for the last pivot of a block, its length.
    pub const NORM: usize = 2;
    /// The first step at which it may be chosen.
    pub const NOT_BEFORE: usize = 3;
    pub const COUNT: usize = 4;
}

/// As [`Reflect`](super::householder::Reflect), choosing each column among the first ones of
/// `work`, one for each column of `ranking`. That comes with its labels and importances, and in dense
/// mode its rows are contiguous and padded to a whole vector.
pub(in crate::cpu) struct Pivot<T> {
    pub work: View<T>,
    pub scalars: View<T>,
    pub ranking: View<T>,
    pub slack: f64,
    pub monotone: bool,
    pub rows: bool,
    /// Some of the columns of `scalars`. After the first block, the norms must be up to date.
    pub steps: Range<usize>,
    /// In dense mode, where to write the end of the active columns. With none, all are active.
    pub active: Option<*mut usize>,
}
compiled_for_each_mode!(Pivot);

impl<T: Element> Pivot<T> {
    #[cfg_attr(optimized, inline(always))]
    unsafe fn all_columns<S: Simd, const C: bool, const ALONG: bool>(&self, simd: S, mode: Mode) {
        let (candidates, reflectors) = (self.ranking.cols, self.scalars.cols);
        for vector in mode.vectors::<T, S>() {
            let work = Columns::<T, S, C, ALONG>::new(simd, self.work, self.scalars, vector);
            let lazy = self.active.filter(|_| const { ALONG || Vector::<T, S>::LANES == 1 });
            let mut active = if lazy.is_some() { self.steps.start } else { candidates };
            // SAFETY: every index is under those of the views.
            unsafe {
                let mut ceiling = Vector::constant(simd, f64::INFINITY);
                match self.steps.start.checked_sub(1) {
                    Some(last) => ceiling = work.get(self.ranking, ranking::NORM, last).re,
                    None => self.note_norms(&work, 0, 0..candidates),
                }
                for j in self.steps.clone() {
                    if lazy.is_some() {
                        active = self.activate(&work, j, active);
                    }
                    self.choose_column(&work, j..active);
                    if self.rows {
                        self.choose_row(&work, j);
                    }
                    if self.monotone {
                        let importance = work.get(self.ranking, ranking::IMPORTANCE, j).re;
                        ceiling = work.make_reflector(j, ceiling / importance) * importance;
                    } else {
                        work.make_reflector(j, ceiling);
                    }
                    let mut col = j + 1;
                    while col < active && j + 1 < reflectors {
                        col += piece_of_kernel(
                            simd,
                            #[inline(always)]
                            || match active - col {
                                4.. if group(C) == 4 => self.update::<S, C, ALONG, 4>(&work, j, col),
                                2.. => self.update::<S, C, ALONG, 2>(&work, j, col),
                                _ => self.update::<S, C, ALONG, 1>(&work, j, col),
                            },
                        );
                    }
                    work.reflect(j..j + 1, true, col..if lazy.is_some() { active } else { self.work.cols });
                }
                if let Some(end) = lazy {
                    work.set(self.ranking, ranking::NORM, self.steps.end - 1, Pack::real(ceiling));
                    end.write(active);
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn note_norms<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        row: usize,
        cols: Range<usize>,
    ) {
        for col in cols {
            // SAFETY: the caller has this row, and these candidates.
            unsafe { work.set(self.ranking, ranking::NORM, col, Pack::real(work.norm(row, col).unscaled())) };
        }
    }

    /// Brings up to date each waiting column that could be pivot `j`. Returns the end of the active ones.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn activate<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        j: usize,
        mut active: usize,
    ) -> usize {
        let (table, share) = (self.ranking, T::of(1.0 - self.slack));
        // SAFETY: it is asked only for candidates, and in dense mode an entry is one number.
        let length =
            |col| unsafe { *table.at(ranking::NORM, col).re * *table.at(ranking::IMPORTANCE, col).re };
        // The longest bound goes first, in case it rules out most of the others.
        // SAFETY: these are candidates.
        let mut bound = unsafe { self.longest(work, j..table.cols) }.lanes()[0] * share;
        for _ in 0..2 {
            let first = active;
            for col in first..table.cols {
                // If every length is NaN, some column must still be the pivot.
                if length(col) >= bound || (active == j && col + 1 == table.cols) {
                    let index = Vector::constant(work.simd, 0.0);
                    // SAFETY: both are candidates.
                    unsafe { self.swap_columns(work, [active, col], [index; 2]) };
                    active += 1;
                }
            }
            if j > self.steps.start {
                // SAFETY: these are candidates, and the block's reflectors so far.
                unsafe {
                    work.reflect(self.steps.start..j, true, first..active);
                    self.note_norms(work, j, first..active);
                }
            }
            // SAFETY: these are candidates.
            let tighter = unsafe { self.longest(work, j..active) }.lanes()[0] * share;
            if tighter >= bound {
                break;
            }
            bound = tighter;
        }
        active
    }

    /// In the lanes where `a` equals `b`.
    #[inline(always)]
    unsafe fn swap_columns<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        [j, col]: [usize; 2],
        [a, b]: [Vector<T, S>; 2],
    ) {
        // SAFETY: the caller has both as columns of the table and of the work.
        unsafe {
            for row in 0..ranking::COUNT {
                let (here, there) = (work.get(self.ranking, row, j), work.get(self.ranking, row, col));
                work.set(self.ranking, row, j, there.where_equal(a, b, here));
                work.set(self.ranking, row, col, here.where_equal(a, b, there));
            }
            work.swap_where_equal([j, col], [a, b]);
        }
    }

    /// Applies reflector `j` to `N` columns, and notes their norms from row `j + 1` down.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn update<S: Simd, const C: bool, const ALONG: bool, const N: usize>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        j: usize,
        col: usize,
    ) -> usize {
        let constant = |value| Vector::<T, S>::constant(work.simd, value);
        let (zero, one, below) = (constant(0.0), constant(1.0), work.vector_of(j + 1));
        // SAFETY: the caller has a row under `j`, and `N` columns from `col`.
        unsafe {
            let weights = work.pass::<N, false, true>(j, [Pack::real(zero); N], j, true, col);
            let mut sums = [zero; N];
            for vector in work.vector_of(j)..below + 1 {
                let v = work.v(vector, j);
                for c in 0..N {
                    let entry = work.load(vector, col + c).minus_product(v, weights[c]);
                    entry.store(work.at(vector, col + c));
                    sums[c] = work.down_from(j + 1, entry, Pack::real(zero)).plus_square(zero);
                }
            }
            for terms in pieces(below + 1..work.vectors, TERMS_PER_SUM) {
                let mut parts = [zero; N];
                for vector in terms {
                    let v = work.load(vector, j);
                    for c in 0..N {
                        let entry = work.load(vector, col + c).minus_product(v, weights[c]);
                        entry.store(work.at(vector, col + c));
                        parts[c] = entry.plus_square(parts[c]);
                    }
                }
                for c in 0..N {
                    sums[c] = sums[c] + parts[c];
                }
            }
            let (least, most) =
                (Vector::splat(work.simd, T::min_positive_value() / T::epsilon()), constant(f64::INFINITY));
            for (c, &sum) in sums.iter().enumerate() {
                let sum = if ALONG { sum.total() } else { sum };
                let out_of_range = sum.if_greater(least, most.if_greater(sum, zero, one), one);
                let mut norm = sum.sqrt();
                if out_of_range.any() {
                    norm = out_of_range.if_equal(one, work.norm(j + 1, col + c).unscaled(), norm);
                }
                work.set(self.ranking, ranking::NORM, col + c, Pack::real(norm));
            }
        }
        N
    }

    /// The places, lengths and labels in one vector of the table. The length is NaN outside `cols`,
    /// which start at the step's own column.
    #[inline(always)]
    unsafe fn candidates<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        vector: usize,
        cols: &Range<usize>,
    ) -> [Vector<T, S>; 3] {
        let (simd, lanes) = (work.simd, Vector::<T, S>::LANES);
        let first = if ALONG { vector * lanes } else { vector };
        let places = work.lane_rows + Vector::constant(simd, first as f64);
        let at = |row| self.ranking.at(row, first).advance(work.offset).re;
        // SAFETY: the caller has a candidate in this vector, and padding makes it whole.
        let (norms, importances, not_before, labels) = unsafe {
            (
                Vector::read(simd, at(ranking::NORM), 1, lanes),
                Vector::read(simd, at(ranking::IMPORTANCE), 1, lanes),
                Vector::read(simd, at(ranking::NOT_BEFORE), 1, lanes),
                Vector::read(simd, at(ranking::LABEL), 1, lanes),
            )
        };
        let (step, zero) = (Vector::constant(simd, cols.start as f64), Vector::constant(simd, 0.0));
        let mut lengths = not_before.if_greater(step, zero, norms * importances);
        if ALONG {
            let (low, high) =
                (Vector::constant(simd, cols.start as f64), Vector::constant(simd, cols.end as f64));
            let none = Vector::constant(simd, f64::NAN);
            lengths = low.if_greater(places, none, high.if_greater(places, lengths, none));
        }
        [places, lengths, labels]
    }

    /// The greatest length among some candidates, or zero.
    #[inline(always)]
    unsafe fn longest<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        cols: Range<usize>,
    ) -> Vector<T, S> {
        let mut longest = Vector::constant(work.simd, 0.0);
        for vector in work.vector_of(cols.start)..work.vector_of(cols.end - 1) + 1 {
            // SAFETY: the caller has these candidates, and at least one.
            longest = longest.max(unsafe { self.candidates(work, vector, &cols) }[1]);
        }
        if ALONG { longest.largest() } else { longest }
    }

    /// Swaps the first of `cols` with the one of lowest label among those that tie for the longest.
    #[inline(always)]
    unsafe fn choose_column<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        cols: Range<usize>,
    ) {
        let (simd, j) = (work.simd, cols.start);
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        // SAFETY: these are columns of the table and of the work, and the best is clamped to them.
        unsafe {
            let bound = self.longest(work, cols.clone()) * Vector::constant(simd, 1.0 - self.slack);
            let none = Vector::constant(simd, f64::INFINITY);
            let (mut best, mut lowest) = (Vector::constant(simd, j as f64), none);
            for vector in work.vector_of(j)..work.vector_of(cols.end - 1) + 1 {
                let [places, lengths, labels] = self.candidates(work, vector, &cols);
                let tied = lengths.if_greater(bound, labels, lengths.if_equal(bound, labels, none));
                (best, lowest) =
                    (lowest.if_greater(tied, places, best), lowest.if_greater(tied, tied, lowest));
            }
            if ALONG {
                let col = best.at_largest(-lowest).lanes()[0].index_under(cols.end);
                return if col > j {
                    self.swap_columns(work, [j, col], [zero; 2])
                };
            }
            for col in j + 1..cols.end {
                let index = Vector::constant(simd, col as f64);
                if best.if_equal(index, one, zero).any() {
                    self.swap_columns(work, [j, col], [best, index]);
                }
            }
        }
    }

    /// Swaps row `j` with the first that has the largest entry of column `j`, from there down.
    #[inline(always)]
    unsafe fn choose_row<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        j: usize,
    ) {
        let matrices = if ALONG { 1 } else { Vector::<T, S>::LANES };
        // SAFETY: `j` is a row and a column of the work, and `swap_in_lane` clamps the other row.
        unsafe {
            let (_, best) = work.largest_entry(j, j);
            work.set(self.scalars, scalar::ROW, j, Pack::real(best));
            for (lane, &other) in best.lanes()[..matrices].iter().enumerate() {
                swap_in_lane::<T, C>(&self.work, work.offset + lane as isize, j, other);
            }
        }
    }
}
