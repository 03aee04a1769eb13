//! Euclidean norms that neither overflow nor underflow, and largest entries.

use pulp::Simd;

use super::{Kernel, Mode, TERMS_PER_SUM, pieces};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::plan::WHOLE_VECTORS;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::{Measure, Place};

/// So few squares are summed plainly.
const FEW_TERMS: usize = 4;
/// A column of up to so many vectors is short.
const SHORT_VECTORS: usize = 8;

/// The norm of `factor · x`, where the factor is a power of two that keeps the squares in range.
#[derive(Clone, Copy)]
pub(super) struct Scaled<T: Element, S: Simd> {
    pub norm: Vector<T, S>,
    /// `None` where every lane's is 1.
    pub factor: Option<Vector<T, S>>,
}

impl<T: Element, S: Simd> Scaled<T, S> {
    /// The norm of `first` followed by `rest(0..len)`: one for each lane, or if `along`, of all lanes.
    #[inline(always)]
    pub fn of<const C: bool>(
        first: Pack<T, S, C>,
        len: usize,
        rest: impl Fn(usize) -> Pack<T, S, C> + Copy,
        along: bool,
    ) -> Self {
        let (simd, rule) = (first.re.simd, T::PRECISION.for_squares());
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        let plain = sum_of_squares(first, len, rest, along).sqrt();
        if !plain.rescaling(rule).if_equal(one, zero, one).any() {
            return Self { norm: plain, factor: None };
        }
        let mut size = first.size();
        for i in 0..len {
            size = size.max(rest(i).size());
        }
        // The sum over the lanes is near enough to their maximum.
        let factor = if along { size.total() } else { size }.rescaling(rule);
        let squares = sum_of_squares(
            first.scale(factor),
            len,
            #[inline(always)]
            |i| rest(i).scale(factor),
            along,
        );
        Self { norm: squares.sqrt(), factor: Some(factor) }
    }

    #[inline(always)]
    pub fn unscaled(self) -> Vector<T, S> {
        match self.factor {
            Some(factor) => self.norm / factor,
            None => self.norm,
        }
    }
}

#[inline(always)]
fn sum_of_squares<T: Element, S: Simd, const C: bool>(
    first: Pack<T, S, C>,
    len: usize,
    rest: impl Fn(usize) -> Pack<T, S, C>,
    along: bool,
) -> Vector<T, S> {
    let zero = Vector::constant(first.re.simd, 0.0);
    let (mut sum, mut lost) = (first.plus_square(zero), zero);
    if len < FEW_TERMS {
        for i in 0..len {
            sum = rest(i).plus_square(sum);
        }
        return if along { sum.total() } else { sum };
    }
    for terms in pieces(0..len, TERMS_PER_SUM) {
        let (mut even, mut odd, mut i) = (lost, zero, terms.start);
        while i + 1 < terms.end {
            (even, odd) = (rest(i).plus_square(even), rest(i + 1).plus_square(odd));
            i += 2;
        }
        let part = if i < terms.end { rest(i).plus_square(odd) } else { odd } + even;
        // Kahan's compensation, once for each part.
        let next = sum + part;
        (sum, lost) = (next, part - (next - sum));
    }
    if along { sum.total() } else { sum }
}

/// `dst` has an entry for each column of `a`. Both may have any strides.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct ColumnNorms<T> {
    pub dst: View<T>,
    pub measure: Measure,
    pub a: View<T>,
}

impl<T: Element> Kernel for ColumnNorms<T> {
    type Element = T;

    fn fits(&self, _: Mode, _: usize) -> bool {
        self.dst.dims() == [1, self.a.cols]
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        // SAFETY: each needs only the kernel's contract.
        unsafe {
            if self.side_by_side::<S, C>(simd, mode) {
                return;
            }
            // Each mode is compiled by itself, with no branch in its loops.
            match mode {
                Mode::Dense => {
                    let done = self.short_columns::<S, C>(simd);
                    let (dst, a) = (self.dst.split_cols(done).1, self.a.split_cols(done).1);
                    Self { dst, a, ..*self }.columns::<S, C>(simd, Mode::Dense)
                }
                Mode::Lanes(width) => self.columns::<S, C>(simd, Mode::Lanes(width)),
            }
        }
    }
}

impl<T: Element> ColumnNorms<T> {
    /// Takes the norms of short columns that each have a lane, with one test of range for them all. It returns
    /// whether that held, and the norms are done.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn side_by_side<S: Simd, const C: bool>(&self, simd: S, mode: Mode) -> bool {
        let (Self { dst, measure, a }, lanes) = (*self, Vector::<T, S>::LANES);
        let per_vector = if mode == Mode::Dense { lanes } else { 1 };
        let has_vectors = mode != Mode::Dense || (a.col_stride, dst.col_stride, a.cols % lanes) == (1, 1, 0);
        if measure != Measure::Norm || a.rows > TERMS_PER_SUM || !has_vectors {
            return false;
        }
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        let mut is_out_of_range = zero;
        for cols in pieces(0..a.cols, per_vector) {
            let rows = a.band.transpose().columns(cols.clone(), a.rows);
            for vector in mode.vectors::<T, S>() {
                let top = a.at(rows.start, cols.start).advance(vector);
                let squares = sum_of_squares(
                    Pack::<T, S, C>::real(zero),
                    rows.len(),
                    #[inline(always)]
                    |i| {
                        // SAFETY: it is a vector of an entry of `a`, or of adjacent entries.
                        unsafe { Pack::load(simd, top.advance(i as isize * a.row_stride)) }
                    },
                    false,
                );
                let norms = squares.sqrt();
                is_out_of_range =
                    norms.rescaling(T::PRECISION.for_squares()).if_equal(one, is_out_of_range, one);
                // SAFETY: `dst` has the same columns, laid out in the same way.
                unsafe { Pack::<T, S, C>::real(norms).store(dst.at(0, cols.start).advance(vector)) };
            }
        }
        !is_out_of_range.any()
    }

    /// Takes the norms of short, contiguous columns, with one root and one test of range for a vector of them.
    /// It stops where that test fails, and returns the number of columns that are done.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn short_columns<S: Simd, const C: bool>(&self, simd: S) -> usize {
        let (Self { dst, measure, a }, lanes) = (*self, Vector::<T, S>::LANES);
        if measure != Measure::Norm || a.row_stride != 1 || a.is_banded() || a.rows > SHORT_VECTORS * lanes {
            return 0;
        }
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        let mut squares = [T::of(0.0); WHOLE_VECTORS];
        for first in (0..a.cols / lanes).map(|group| group * lanes) {
            for (lane, square) in squares[..lanes].iter_mut().enumerate() {
                let mut sum = zero;
                for rows in pieces(0..a.rows, lanes) {
                    // SAFETY: these are entries of `a`.
                    let entries =
                        unsafe { Pack::<T, S, C>::read(simd, a.at(rows.start, first + lane), 1, rows.len()) };
                    sum = entries.plus_square(sum);
                }
                *square = sum.total().lanes()[0];
            }
            // SAFETY: the array holds a whole vector of any level.
            let norms = unsafe { Vector::<T, S>::read(simd, squares.as_ptr(), 1, lanes) }.sqrt();
            if norms.rescaling(T::PRECISION.for_squares()).if_equal(one, zero, one).any() {
                return first;
            }
            // SAFETY: `dst` has an entry for each column.
            unsafe { Pack::<T, S, C>::real(norms).write(dst.at(0, first), dst.col_stride, lanes) };
        }
        a.cols / lanes * lanes
    }

    #[cfg_attr(optimized, inline(always))]
    unsafe fn columns<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let (Self { dst, measure, a }, lanes) = (*self, Vector::<T, S>::LANES);
        let along = mode == Mode::Dense && (a.row_stride == 1 || a.cols < lanes / 2) && a.row_stride != 0;
        // The lanes hold the matrices of a group, adjacent columns, or adjacent rows.
        let (columns_at_once, lane_stride) = match mode {
            Mode::Lanes(_) => (1, 1),
            Mode::Dense if along => (1, a.row_stride),
            Mode::Dense => (lanes, a.col_stride),
        };
        for cols in pieces(0..a.cols, columns_at_once) {
            let rows = a.band.transpose().columns(cols.clone(), a.rows);
            let (count, dst_stride) =
                if mode == Mode::Dense { (cols.len(), dst.col_stride) } else { (lanes, 1) };
            let (len, step) = if along { (rows.len().div_ceil(lanes), lanes) } else { (rows.len(), 1) };
            for vector in mode.vectors::<T, S>() {
                let (top, height) = (a.at(rows.start, cols.start).advance(vector), rows.len());
                let column = Entries {
                    simd,
                    top,
                    step: step as isize * a.row_stride,
                    lane_stride,
                    count,
                    height,
                    along,
                };
                // SAFETY: these are entries of `a`.
                let found = unsafe { column.measured::<C>(measure, len) };
                let to = dst.at(0, cols.start).advance(vector);
                // SAFETY: `dst` has an entry for each column.
                unsafe { Pack::<T, S, C>::real(found).write(to, dst_stride, count) };
            }
        }
    }
}

/// The vectors that hold one column `along` their lanes, or else one column in each lane.
#[derive(Clone, Copy)]
struct Entries<T, S> {
    simd: S,
    top: Ptr<T>,
    /// The distance from one vector to the next, and from one lane to the next.
    step: isize,
    lane_stride: isize,
    /// The lanes that are used, unless it is `along`. Then the `height` of the column says.
    count: usize,
    height: usize,
    along: bool,
}

impl<T: Element, S: Simd> Entries<T, S> {
    #[inline(always)]
    unsafe fn vector<const C: bool>(&self, i: usize) -> Pack<T, S, C> {
        let lanes = Vector::<T, S>::LANES;
        let count = if self.along { lanes.min(self.height - i * lanes) } else { self.count };
        // SAFETY: the caller has this vector.
        unsafe { Pack::read(self.simd, self.top.advance(i as isize * self.step), self.lane_stride, count) }
    }

    /// The measure of the first `len` vectors, which must exist.
    #[inline(always)]
    unsafe fn measured<const C: bool>(self, measure: Measure, len: usize) -> Vector<T, S> {
        let nothing = Pack::<T, S, C>::constant(self.simd, 0.0);
        // SAFETY: only vectors under `len` are read.
        unsafe {
            if measure == Measure::Norm {
                let norm = Scaled::of(
                    nothing,
                    len,
                    #[inline(always)]
                    |i| self.vector(i),
                    self.along,
                );
                return norm.unscaled();
            }
            let mut largest = nothing.re;
            for i in 0..len {
                largest = largest.max(self.vector::<C>(i).size());
            }
            if self.along { largest.largest() } else { largest }
        }
    }
}
