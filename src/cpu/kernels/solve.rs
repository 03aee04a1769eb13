//! Triangular solves by substitution, several right-hand sides at a time.

use pulp::Simd;

use super::{Kernel, Mode, pieces};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// The vectors of right-hand sides that are solved together.
pub(in crate::cpu) const STRIP: usize = 4;
/// The strips that take each step in turn. One's divisions then overlap the next one's sums.
pub(in crate::cpu) const STRIPS_IN_TURN: usize = 4;

/// `t` is square, with a row, and any pivot, for each row of `b`.
///
/// In dense mode the rows of `b` are contiguous, and may be overwritten up to a whole vector.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Solve<T> {
    pub t: View<T>,
    pub pivots: Option<View<T>>,
    pub b: View<T>,
}

impl<T: Element> Kernel for Solve<T> {
    type Element = T;

    fn fits(&self, mode: Mode, lanes: usize) -> bool {
        let Self { t, pivots, b } = self;
        let is_padded = b.col_stride == 1
            && (b.rows == 1 || b.row_stride.unsigned_abs() >= b.cols.next_multiple_of(lanes));
        t.dims() == [b.rows; 2]
            && pivots.is_none_or(|row| row.dims() == [1, b.rows])
            && (mode != Mode::Dense || is_padded)
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let (lanes, lower) = (Vector::<T, S>::LANES, self.as_lower());
        // SAFETY: the views have the entries that they had, and in dense mode `b` is padded to whole vectors.
        unsafe {
            if mode == Mode::Dense {
                let b = lower.b.with_strides([lower.b.row_stride, lanes as isize]);
                let vectors = b.col_range(0..b.cols.div_ceil(lanes));
                return Self { b: vectors, ..lower }.all::<S, C, true>(simd, 0);
            }
            for vector in mode.vectors::<T, S>() {
                lower.all::<S, C, false>(simd, vector);
            }
        }
    }
}

impl<T: Element> Solve<T> {
    /// An upper triangle is a lower one, if the unknowns are numbered from the last.
    #[inline(always)]
    fn as_lower(&self) -> Self {
        let Self { t, pivots, b } = *self;
        if !t.is_upper() {
            return *self;
        }
        let last = t.rows - 1;
        Self {
            t: t.moved(t.at(last, last)).with_strides([-t.row_stride, -t.col_stride]).lower(),
            pivots: pivots.map(|row| row.moved(row.at(0, last)).with_strides([0, -row.col_stride])),
            b: b.moved(b.at(last, 0)).with_strides([-b.row_stride, b.col_stride]),
        }
    }

    /// Solves with a lower triangle, for a `b` whose entries are vectors. With `SHARED` all lanes have the same
    /// triangle. Otherwise `offset` is that of a vector within each entry.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn all<S: Simd, const C: bool, const SHARED: bool>(&self, simd: S, offset: isize) {
        let n = self.t.rows;
        for cols in pieces(0..self.b.cols, STRIPS_IN_TURN * STRIP) {
            let b = self.b.moved(self.b.place.advance(offset)).col_range(cols);
            // Two real unknowns share each load of `b`. The sums of one complex unknown fill the registers.
            let singles = if C { n } else { n % 2 };
            // SAFETY: these rows are under `n`.
            unsafe {
                for row in 0..singles {
                    self.step::<S, C, SHARED, 1>(simd, &b, offset, row);
                }
                for pair in 0..(n - singles) / 2 {
                    self.step::<S, C, SHARED, 2>(simd, &b, offset, singles + 2 * pair);
                }
            }
        }
    }

    /// Finds the `N` unknowns from row `first` of `b` on, which must exist. Those before them are known.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn step<S: Simd, const C: bool, const SHARED: bool, const N: usize>(
        &self,
        simd: S,
        b: &View<T>,
        offset: isize,
        first: usize,
    ) {
        let (t, zero) = (self.t, Pack::<T, S, C>::constant(simd, 0.0));
        // SAFETY: all rows are under `first + N`, and all columns are those of `b`.
        unsafe {
            let mut pivots = [zero; N];
            for (i, pivot) in pivots.iter_mut().enumerate() {
                let place = self.pivots.map_or(t.at(first + i, first + i), |row| row.at(0, first + i));
                *pivot = self.coefficient::<S, C, SHARED>(simd, place, offset);
            }
            for strip in pieces(0..b.cols, STRIP) {
                // A narrow strip repeats its last column, and stores the same values again.
                let columns: [isize; STRIP] =
                    core::array::from_fn(|c| (strip.start + c).min(strip.end - 1) as isize * b.col_stride);
                let mut x = [[zero; STRIP]; N];
                for (i, row) in x.iter_mut().enumerate() {
                    for c in 0..STRIP {
                        row[c] = Pack::load(simd, b.at(first + i, 0).advance(columns[c]));
                    }
                }
                for k in 0..first {
                    let mut factors = [zero; N];
                    for (i, factor) in factors.iter_mut().enumerate() {
                        *factor = self.coefficient::<S, C, SHARED>(simd, t.at(first + i, k), offset);
                    }
                    for c in 0..STRIP {
                        let known = Pack::load(simd, b.at(k, 0).advance(columns[c]));
                        for i in 0..N {
                            x[i][c] = x[i][c].minus_product(factors[i], known);
                        }
                    }
                }
                for i in 0..N {
                    for k in 0..i {
                        let factor =
                            self.coefficient::<S, C, SHARED>(simd, t.at(first + i, first + k), offset);
                        let found = x[k];
                        for (sum, known) in x[i].iter_mut().zip(found) {
                            *sum = sum.minus_product(factor, known);
                        }
                    }
                    x[i] = unknowns(x[i], pivots[i], self.pivots.is_some());
                    for c in 0..STRIP {
                        x[i][c].store(b.at(first + i, 0).advance(columns[c]));
                    }
                }
            }
        }
    }

    /// Reads an entry of the triangle or of the pivots.
    #[inline(always)]
    unsafe fn coefficient<S: Simd, const C: bool, const SHARED: bool>(
        &self,
        simd: S,
        place: Ptr<T>,
        offset: isize,
    ) -> Pack<T, S, C> {
        // SAFETY: an entry is one number if it is `SHARED`, and else has a vector at this offset.
        let value = unsafe {
            if SHARED { Pack::read(simd, place, 0, 1) } else { Pack::load(simd, place.advance(offset)) }
        };
        value.conj_if(self.t.conjugate)
    }
}

/// Each `x / pivot`. A pivot that is `given` apart from the triangle is real, and a zero there gives zero.
#[inline(always)]
pub(super) fn unknowns<T: Element, S: Simd, const C: bool, const N: usize>(
    mut x: [Pack<T, S, C>; N],
    pivot: Pack<T, S, C>,
    given: bool,
) -> [Pack<T, S, C>; N] {
    let zero = Pack::constant(pivot.re.simd, 0.0);
    if given {
        for x in &mut x {
            *x = zero.where_equal(pivot.re, zero.re, x.over(pivot.re));
        }
    } else {
        for x in &mut x {
            *x = x.quotient(pivot);
        }
    }
    x
}
