//! What the factorisation kernels do to columns: find a pivot, make a reflector, and apply some.

use core::ops::Range;

use pulp::Simd;

use super::{TERMS_PER_SUM, norm::Scaled, piece_of_kernel, pieces};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// The rows of the table that has a column for each reflector.
pub(in crate::cpu) mod scalar {
    pub const TAU: usize = 0;
    pub const INVERSE_TAU: usize = 1;
    /// The sign of `β`; in Gaussian elimination, that of the swaps.
    pub const SIGN: usize = 2;
    /// The row that was swapped with the reflector's own, where rows are pivoted.
    pub const ROW: usize = 3;
    /// The same for the columns, in Gaussian elimination with complete pivoting.
    pub const COLUMN: usize = 4;
    pub const COUNT: usize = 5;
}

/// The columns that are updated together. Their sums and weights fill the registers.
pub(super) const fn group(complex: bool) -> usize {
    if complex { 2 } else { 4 }
}

/// Makes a kernel of a type whose `all_columns` takes the `ALONG` of [`Columns`].
///
/// Its `scalars` have a column for each reflector, and its `work` at least as many rows and columns.
/// In dense mode each column of the work is contiguous, and padded with zeros to a whole vector.
macro_rules! compiled_for_each_mode {
    ($($kernel:ident),+) => {$(
        impl<T: Element> Kernel for $kernel<T> {
            type Element = T;

            fn fits(&self, mode: Mode, lanes: usize) -> bool {
                let (work, scalars) = (self.work, self.scalars);
                let is_padded =
                    work.row_stride == 1 && work.col_stride >= work.rows.next_multiple_of(lanes) as isize;
                scalars.rows == $crate::cpu::kernels::columns::scalar::COUNT
                    && scalars.cols <= work.rows.min(work.cols)
                    && (mode != Mode::Dense || is_padded)
            }

            #[inline(always)]
            unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
                // SAFETY: `all_columns` needs only the kernel's contract.
                unsafe {
                    // With one lane the two are the same.
                    if const { Vector::<T, S>::LANES > 1 } && mode == Mode::Dense {
                        self.all_columns::<S, C, true>(simd, mode)
                    } else {
                        self.all_columns::<S, C, false>(simd, mode)
                    }
                }
            }
        }
    )+};
}
pub(super) use compiled_for_each_mode;

/// Columns as sequences of vectors. A vector holds adjacent rows if `ALONG`, and otherwise one
/// row of several matrices. Every `unsafe` method needs its indices to be in range.
#[derive(Clone, Copy)]
pub(super) struct Columns<T: Element, S: Simd, const C: bool, const ALONG: bool> {
    pub simd: S,
    first: Ptr<T>,
    step: isize,
    col_stride: isize,
    pub vectors: usize,
    pub scalars: View<T>,
    /// The offset of these matrices within an entry of a group.
    pub offset: isize,
    /// For each lane, its row less the vector's first, if `ALONG`.
    pub lane_rows: Vector<T, S>,
}

impl<T: Element, S: Simd, const C: bool, const ALONG: bool> Columns<T, S, C, ALONG> {
    pub const LANES: usize = Vector::<T, S>::LANES;

    #[inline(always)]
    pub fn new(simd: S, work: View<T>, scalars: View<T>, offset: isize) -> Self {
        let (step, vectors, lane_rows) = if ALONG {
            (Self::LANES as isize, work.rows.div_ceil(Self::LANES), Vector::lane_numbers(simd))
        } else {
            (work.row_stride, work.rows, Vector::constant(simd, 0.0))
        };
        let first = work.place.advance(offset);
        Self { simd, first, step, col_stride: work.col_stride, vectors, scalars, offset, lane_rows }
    }

    #[inline(always)]
    pub fn at(&self, vector: usize, col: usize) -> Ptr<T> {
        self.first.advance(
            (vector as isize)
                .wrapping_mul(self.step)
                .wrapping_add((col as isize).wrapping_mul(self.col_stride)),
        )
    }

    #[inline(always)]
    pub fn vector_of(&self, row: usize) -> usize {
        if ALONG { row / Self::LANES } else { row }
    }

    #[inline(always)]
    fn lane_of(&self, row: usize) -> usize {
        if ALONG { row % Self::LANES } else { 0 }
    }

    #[inline(always)]
    fn number_of_lane(&self, row: usize) -> Vector<T, S> {
        Vector::constant(self.simd, self.lane_of(row) as f64)
    }

    /// Within the vector that holds `row`: `yes` on that row, and `no` on the others.
    #[inline(always)]
    fn on_row(&self, row: usize, yes: Pack<T, S, C>, no: Pack<T, S, C>) -> Pack<T, S, C> {
        if ALONG { yes.where_equal(self.lane_rows, self.number_of_lane(row), no) } else { yes }
    }

    /// Within the vector that holds `row`: `yes` from that row down, and `no` above it.
    #[inline(always)]
    pub fn down_from(&self, row: usize, yes: Pack<T, S, C>, no: Pack<T, S, C>) -> Pack<T, S, C> {
        if ALONG { no.where_greater(self.number_of_lane(row), self.lane_rows, yes) } else { yes }
    }

    #[inline(always)]
    pub unsafe fn load(&self, vector: usize, col: usize) -> Pack<T, S, C> {
        // SAFETY: the vector and the column are in range, and padding makes each vector whole.
        unsafe { Pack::load(self.simd, self.at(vector, col)) }
    }

    /// Reads one number for each matrix.
    #[inline(always)]
    unsafe fn number(&self, place: Ptr<T>) -> Pack<T, S, C> {
        // SAFETY: `place` is an entry: one number if `ALONG`, and else a whole vector.
        unsafe { if ALONG { Pack::read(self.simd, place, 0, 1) } else { Pack::load(self.simd, place) } }
    }

    #[inline(always)]
    pub unsafe fn get(&self, table: View<T>, row: usize, col: usize) -> Pack<T, S, C> {
        // SAFETY: the entry is in the table, and `offset` in the entry.
        unsafe { self.number(table.at(row, col).advance(self.offset)) }
    }

    #[inline(always)]
    pub unsafe fn set(&self, table: View<T>, row: usize, col: usize, value: Pack<T, S, C>) {
        let place = table.at(row, col).advance(self.offset);
        // SAFETY: as for `get`.
        unsafe { if ALONG { value.write(place, 1, 1) } else { value.store(place) } }
    }

    /// The entry of each matrix in this row and column.
    #[inline(always)]
    pub unsafe fn entry(&self, row: usize, col: usize) -> Pack<T, S, C> {
        // SAFETY: the row and the column are in the work.
        unsafe { self.number(self.at(self.vector_of(row), col).advance(self.lane_of(row) as isize)) }
    }

    /// The size of the largest entry of column `col` from `row` down, and the first row that has it.
    #[inline(always)]
    pub unsafe fn largest_entry(&self, row: usize, col: usize) -> (Vector<T, S>, Vector<T, S>) {
        let (simd, head) = (self.simd, self.vector_of(row));
        let (zero, step) = (Pack::constant(simd, 0.0), if ALONG { Self::LANES } else { 1 });
        let mut rows = self.lane_rows + Vector::constant(simd, (head * step) as f64);
        let (mut best, mut largest) = (Vector::constant(simd, row as f64), zero.re);
        for vector in head..self.vectors {
            // SAFETY: `row` and `col` are in the work, so these vectors are.
            let entry = unsafe { self.load(vector, col) };
            let size = if vector == head { self.down_from(row, entry, zero) } else { entry }.size();
            (best, largest) = (size.if_greater(largest, rows, best), largest.max(size));
            rows = rows + Vector::constant(simd, step as f64);
        }
        if ALONG { (largest.largest(), best.at_largest(largest)) } else { (largest, best) }
    }

    /// Swaps two columns, in the lanes where `a` equals `b`.
    #[inline(always)]
    pub unsafe fn swap_where_equal(&self, [first, second]: [usize; 2], [a, b]: [Vector<T, S>; 2]) {
        for i in 0..self.vectors {
            // SAFETY: both are columns of the work.
            unsafe {
                let (here, there) = (self.load(i, first), self.load(i, second));
                there.where_equal(a, b, here).store(self.at(i, first));
                here.where_equal(a, b, there).store(self.at(i, second));
            }
        }
    }

    /// The norm of column `col` from `row` down.
    #[cfg_attr(optimized, inline(always))]
    pub unsafe fn norm(&self, row: usize, col: usize) -> Scaled<T, S> {
        let head = self.vector_of(row);
        // SAFETY: `row` and `col` are in the work, so these vectors are.
        unsafe {
            piece_of_kernel(
                self.simd,
                #[inline(always)]
                || {
                    Scaled::of(
                        self.down_from(row, self.load(head, col), Pack::constant(self.simd, 0.0)),
                        self.vectors - head - 1,
                        #[inline(always)]
                        |i| self.load(head + 1 + i, col),
                        ALONG,
                    )
                },
            )
        }
    }

    /// Makes the reflector of column `j`, and returns `|β|`, which is at most `ceiling`.
    #[cfg_attr(optimized, inline(always))]
    pub unsafe fn make_reflector(&self, j: usize, ceiling: Vector<T, S>) -> Vector<T, S> {
        let (head, simd) = (self.vector_of(j), self.simd);
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        // SAFETY: `j` is a row and a column of the work, and a column of the scalars.
        unsafe {
            let scaled = self.norm(j, j);
            let factor = scaled.factor.unwrap_or(one);
            let alpha = self.entry(j, j).scale(factor);
            // A zero column is reflected as if it were e: τ = 2, v = e.
            let alpha = Pack::real(one).where_equal(scaled.norm, zero, alpha);
            let sign = zero.if_greater(alpha.re, one, -one);
            let beta = sign * scaled.norm.if_equal(zero, one, scaled.norm);
            let gap = alpha - Pack::real(beta);
            let (tau, inverse_gap) = (gap.over(-beta), Pack::real(one).quotient(gap));
            self.set(self.scalars, scalar::TAU, j, tau);
            self.set(self.scalars, scalar::INVERSE_TAU, j, inverse_gap.scale(-beta));
            self.set(self.scalars, scalar::SIGN, j, Pack::real(sign));

            // Rounding must not let a pivot outgrow the one before.
            let norm = scaled.unscaled().if_greater(ceiling, ceiling, scaled.unscaled());
            let top = self.load(head, j);
            let below = self.on_row(j, Pack::real(sign * norm), top.scale(factor) * inverse_gap);
            self.down_from(j, below, top).store(self.at(head, j));
            for i in head + 1..self.vectors {
                (self.load(i, j).scale(factor) * inverse_gap).store(self.at(i, j));
            }
            norm
        }
    }

    /// Turns the reflector of column `j` into `sign · (e − τ v)`.
    #[inline(always)]
    pub unsafe fn finish_column(&self, j: usize) {
        let (head, zero) = (self.vector_of(j), Pack::constant(self.simd, 0.0));
        // SAFETY: as for `make_reflector`.
        unsafe {
            let sign = self.get(self.scalars, scalar::SIGN, j);
            let factor = self.get(self.scalars, scalar::TAU, j).scale(sign.re);
            self.on_row(j, sign, zero).minus_product(self.v(head, j), factor).store(self.at(head, j));
            for i in 0..head {
                zero.store(self.at(i, j));
            }
            for i in head + 1..self.vectors {
                zero.minus_product(self.load(i, j), factor).store(self.at(i, j));
            }
        }
    }

    /// A vector of the `v` of column `j`, with its one and the zeros above it.
    #[inline(always)]
    pub unsafe fn v(&self, vector: usize, j: usize) -> Pack<T, S, C> {
        let (zero, one) = (Pack::constant(self.simd, 0.0), Pack::constant(self.simd, 1.0));
        if !ALONG && vector <= j {
            return if vector == j { one } else { zero };
        }
        // SAFETY: the vector and the column are in range.
        let stored = unsafe { self.load(vector, j) };
        if !ALONG {
            return stored;
        }
        let pivot = Vector::constant(self.simd, (j as isize - (vector * Self::LANES) as isize) as f64);
        stored.where_greater(self.lane_rows, pivot, one.where_equal(self.lane_rows, pivot, zero))
    }

    /// Multiplies `cols` by the product of `reflectors`, or by its adjoint.
    #[inline(always)]
    pub unsafe fn reflect(&self, reflectors: Range<usize>, adjoint: bool, cols: Range<usize>) {
        let mut col = cols.start;
        while col < cols.end && !reflectors.is_empty() {
            // SAFETY: the group ends within `cols`, which are in the work.
            col += unsafe {
                piece_of_kernel(
                    self.simd,
                    #[inline(always)]
                    || match cols.end - col {
                        4.. if group(C) == 4 => self.reflect_group::<4>(&reflectors, adjoint, col),
                        2.. => self.reflect_group::<2>(&reflectors, adjoint, col),
                        _ => self.reflect_group::<1>(&reflectors, adjoint, col),
                    },
                )
            };
        }
    }

    /// One pass subtracts a reflector's multiple, and takes the inner products for the next.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn reflect_group<const N: usize>(
        &self,
        reflectors: &Range<usize>,
        adjoint: bool,
        col: usize,
    ) -> usize {
        let mut j = if adjoint { reflectors.start } else { reflectors.end - 1 };
        // SAFETY: the caller has `N` columns from `col`, and each reflector.
        unsafe {
            let mut weights =
                self.pass::<N, false, true>(j, [Pack::constant(self.simd, 0.0); N], j, adjoint, col);
            for _ in 1..reflectors.len() {
                let next = if adjoint { j + 1 } else { j - 1 };
                (weights, j) = (self.pass::<N, true, true>(j, weights, next, adjoint, col), next);
            }
            self.pass::<N, true, false>(j, weights, j, adjoint, col);
        }
        N
    }

    /// With `UPDATE`, subtracts `weights` times reflector `j` from `N` columns. With `WEIGH`,
    /// then returns their weights `τ vᴴ c` for reflector `next`.
    #[cfg_attr(optimized, inline(always))]
    pub unsafe fn pass<const N: usize, const UPDATE: bool, const WEIGH: bool>(
        &self,
        j: usize,
        weights: [Pack<T, S, C>; N],
        next: usize,
        adjoint: bool,
        col: usize,
    ) -> [Pack<T, S, C>; N] {
        let zeros = [Pack::constant(self.simd, 0.0); N];
        let (heads, mut sums) = (self.vector_of(j.min(next))..self.vector_of(j.max(next)) + 1, zeros);
        // SAFETY: the caller has `N` columns from `col`, and reflectors `j` and `next`.
        unsafe {
            macro_rules! step {
                ($sums:ident, $vector:ident, $read:ident) => {
                    let (v, next_v) = (self.$read($vector, j), self.$read($vector, next));
                    for c in 0..N {
                        let mut entry = self.load($vector, col + c);
                        if UPDATE {
                            entry = entry.minus_product(v, weights[c]);
                            entry.store(self.at($vector, col + c));
                        }
                        $sums[c] = $sums[c].plus_inner(next_v, entry);
                    }
                };
            }
            for vector in heads.clone() {
                step!(sums, vector, v);
            }
            for terms in pieces(heads.end..self.vectors, TERMS_PER_SUM) {
                let mut parts = zeros;
                for vector in terms {
                    step!(parts, vector, load);
                }
                for c in 0..N {
                    sums[c] = sums[c] + parts[c];
                }
            }
            if !WEIGH {
                return zeros;
            }
            let tau = self.get(self.scalars, scalar::TAU, next).conj_if(adjoint);
            for sum in &mut sums {
                *sum = tau * if ALONG { sum.total() } else { *sum };
            }
        }
        sums
    }
}
