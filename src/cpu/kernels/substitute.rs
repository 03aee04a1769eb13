//! A triangular solve for one column, with vectors along the triangle (`trsv`).
//!
//! It is bound by memory, so it reads the triangle once, a few lines side by side.

use core::ops::Range;

use pulp::{Scalar, Simd};

use super::{Kernel, Mode, pieces, solve::unknowns};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::simd::{Element, Pack, Vector};

/// The unknowns that are found together.
const BLOCK: usize = 8;

/// In dense mode. `t` is square, with contiguous rows or columns. `x` is one contiguous column with
/// an entry for each row of `t`, as any `pivots` have.
pub(in crate::cpu) struct Substitute<T> {
    pub t: View<T>,
    pub pivots: Option<View<T>>,
    pub x: View<T>,
}

impl<T: Element> Kernel for Substitute<T> {
    type Element = T;

    fn fits(&self, mode: Mode, _: usize) -> bool {
        let Self { t, pivots, x } = self;
        t.dims() == [x.rows; 2]
            && (t.col_stride == 1 || t.row_stride == 1)
            && (x.cols, x.row_stride, mode) == (1, 1, Mode::Dense)
            && pivots.is_none_or(|row| row.dims() == [1, x.rows])
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, _: Mode) {
        let (n, by_rows) = (self.x.rows, self.t.col_stride == 1);
        let in_order =
            |steps: Range<usize>| if self.t.is_upper() { n - steps.end..n - steps.start } else { steps };
        // The short block goes where it leaves whole vectors to the others.
        let short = if by_rows { 0 } else { n % BLOCK };
        for steps in pieces(0..short, BLOCK).chain(pieces(short..n, BLOCK)) {
            let (own, others) =
                (in_order(steps.clone()), in_order(if by_rows { 0..steps.start } else { steps.end..n }));
            let whole = others.start..others.end - others.len() % Vector::<T, S>::LANES;
            let rest = whole.end..others.end;
            // SAFETY: every range is within `0..n`, and `whole` is a multiple of a vector.
            unsafe {
                if by_rows {
                    self.subtract_rows::<S, C>(simd, own.clone(), whole);
                    self.subtract_rows::<Scalar, C>(Scalar, own.clone(), rest);
                    self.triangle::<C>(own);
                } else {
                    self.triangle::<C>(own.clone());
                    self.subtract_columns::<S, C>(simd, whole, own.clone());
                    self.subtract_columns::<Scalar, C>(Scalar, rest, own);
                }
            }
        }
    }
}

impl<T: Element> Substitute<T> {
    #[inline(always)]
    fn entry(&self, row: usize) -> Ptr<T> {
        self.x.with_strides([1, self.x.col_stride]).at(row, 0)
    }

    /// `x[rows] −= t[rows, known] x[known]`, for up to a block of contiguous rows.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn subtract_rows<S: Simd, const C: bool>(&self, simd: S, rows: Range<usize>, known: Range<usize>) {
        if known.is_empty() {
            return;
        }
        let (t, mut sums) =
            (self.t.with_strides([self.t.row_stride, 1]), [Pack::<T, S, C>::constant(simd, 0.0); BLOCK]);
        // SAFETY: the caller has these rows, and whole vectors of columns.
        unsafe {
            for k in known.step_by(Vector::<T, S>::LANES) {
                let x = Pack::load(simd, self.entry(k));
                for (index, sum) in sums.iter_mut().enumerate() {
                    // A short block repeats its last row.
                    let row = (rows.start + index).min(rows.end - 1);
                    *sum = sum.minus_product(Pack::load(simd, t.at(row, k)).conj_if(t.conjugate), x);
                }
            }
            for (row, sum) in rows.zip(sums) {
                (Pack::read(simd, self.entry(row), 0, 1) + sum.total()).write(self.entry(row), 1, 1);
            }
        }
    }

    /// The same for whole vectors of rows, where the columns are contiguous.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn subtract_columns<S: Simd, const C: bool>(
        &self,
        simd: S,
        rows: Range<usize>,
        known: Range<usize>,
    ) {
        let t = self.t.with_strides([1, self.t.col_stride]);
        for row in rows.step_by(Vector::<T, S>::LANES) {
            // SAFETY: the caller has these columns, and whole vectors of rows.
            unsafe {
                let mut sum = Pack::<T, S, C>::constant(simd, 0.0);
                for k in known.clone() {
                    let x = Pack::read(simd, self.entry(k), 0, 1);
                    sum = sum.minus_product(Pack::load(simd, t.at(row, k)).conj_if(t.conjugate), x);
                }
                (Pack::load(simd, self.entry(row)) + sum).store(self.entry(row));
            }
        }
    }

    /// Solves for the unknowns `own`, from which all the others have been subtracted.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn triangle<const C: bool>(&self, own: Range<usize>) {
        let (t, is_upper) = (self.t, self.t.is_upper());
        let row = |step: usize| if is_upper { own.end - 1 - step } else { own.start + step };
        for step in 0..own.len() {
            let i = row(step);
            // SAFETY: the caller has these rows and columns.
            unsafe {
                let mut x = Pack::<T, Scalar, C>::load(Scalar, self.entry(i));
                for k in (0..step).map(row) {
                    x = x.minus_product(
                        Pack::load(Scalar, t.at(i, k)).conj_if(t.conjugate),
                        Pack::load(Scalar, self.entry(k)),
                    );
                }
                let pivot = Pack::load(Scalar, self.pivots.map_or(t.at(i, i), |pivots| pivots.at(0, i)));
                let [unknown] = unknowns([x], pivot.conj_if(t.conjugate), self.pivots.is_some());
                unknown.store(self.entry(i));
            }
        }
    }
}
