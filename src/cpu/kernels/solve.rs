//! Triangular solves by substitution, several right-hand sides at a time.

use pulp::Simd;

use super::{Kernel, Mode, pieces};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// The vectors of right-hand sides that are solved together.
pub(in crate::cpu) const STRIP: usize = 4;

/// `t` is square, with a row, and any pivot, for each row of `b`.
///
/// In dense mode the rows of `b` are contiguous, and may be overwritten up to a whole vector.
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
        let lanes = Vector::<T, S>::LANES;
        // SAFETY: every strip is inside `b`.
        unsafe {
            if mode == Mode::Dense {
                for strip in pieces(0..self.b.cols.div_ceil(lanes), STRIP) {
                    let b = self.b.with_strides([self.b.row_stride, lanes as isize]).col_range(strip);
                    self.strip::<S, C, true>(simd, b, 0);
                }
                return;
            }
            for vector in mode.vectors::<T, S>() {
                for strip in pieces(0..self.b.cols, STRIP) {
                    let b = self.b.col_range(strip);
                    self.strip::<S, C, false>(simd, b.moved(b.place.advance(vector)), vector);
                }
            }
        }
    }
}

impl<T: Element> Solve<T> {
    /// Solves for `b`, whose entries are vectors. With `SHARED` all lanes have the same triangle.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn strip<S: Simd, const C: bool, const SHARED: bool>(&self, simd: S, b: View<T>, offset: isize) {
        let (t, n, lanes) = (self.t.moved(self.t.place.advance(offset)), self.t.rows, Vector::<T, S>::LANES);
        let (zero, stride) = (Pack::<T, S, C>::constant(simd, 0.0), isize::from(!SHARED));
        // A narrow strip repeats its last column, and stores the same values again.
        let columns: [isize; STRIP] = core::array::from_fn(|c| c.min(b.cols - 1) as isize * b.col_stride);
        for step in 0..n {
            let (i, known) = if t.is_upper() { (n - 1 - step, n - step..n) } else { (step, 0..step) };
            // SAFETY: all indices are under `n`, and the caller vouches for the strip.
            unsafe {
                let mut x = [zero; STRIP];
                for c in 0..STRIP {
                    x[c] = Pack::load(simd, b.at(i, 0).advance(columns[c]));
                }
                // The newest unknown comes last, so that the sum need not wait for it.
                for count in 0..known.len() {
                    let k = if t.is_upper() { known.end - 1 - count } else { count };
                    let coefficient = Pack::read(simd, t.at(i, k), stride, lanes).conj_if(t.conjugate);
                    for c in 0..STRIP {
                        x[c] =
                            x[c].minus_product(coefficient, Pack::load(simd, b.at(k, 0).advance(columns[c])));
                    }
                }
                let place = self.pivots.map_or(t.at(i, i), |pivots| pivots.at(0, i).advance(offset));
                let pivot = Pack::read(simd, place, stride, lanes).conj_if(t.conjugate);
                for c in 0..STRIP {
                    unknown(x[c], pivot, self.pivots.is_some()).store(b.at(i, 0).advance(columns[c]));
                }
            }
        }
    }
}

/// `x / pivot`. A pivot that is `given` apart from the triangle is real, and a zero there gives zero.
#[inline(always)]
pub(super) fn unknown<T: Element, S: Simd, const C: bool>(
    x: Pack<T, S, C>,
    pivot: Pack<T, S, C>,
    given: bool,
) -> Pack<T, S, C> {
    let zero = Pack::constant(x.re.simd, 0.0);
    if given { zero.where_equal(pivot.re, zero.re, x.over(pivot.re)) } else { x.quotient(pivot) }
}
