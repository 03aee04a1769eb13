//! Real products in dense mode whose shapes would leave most of a register tile empty.

use pulp::Simd;

use super::{Kernel, Mode, TERMS_PER_SUM, pieces};
use crate::cpu::{Element, plan::ThinForm, simd::Vector};
use crate::engine::{Mat, Update};

/// Vectors that are in flight at once, to hide the latency of a multiply-add.
const CHAINS: usize = 4;

/// `dst` has the shape of `a b`, and is apart from both. The strides are those that `form` names.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Thin<T> {
    pub dst: Mat<*mut T>,
    pub update: Update,
    pub a: Mat<*mut T>,
    pub b: Mat<*mut T>,
    pub form: ThinForm,
}

impl<T: Element> Kernel for Thin<T> {
    type Element = T;

    fn fits(&self, mode: Mode, _: usize) -> bool {
        let Self { dst, a, b, .. } = self;
        let strides = match self.form {
            ThinForm::Rows => [dst.col_stride, b.col_stride],
            ThinForm::InnerProducts => [a.col_stride, b.row_stride],
        };
        [a.rows, b.cols] == dst.dims() && a.cols == b.rows && strides == [1, 1] && mode == Mode::Dense
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, _: Mode) {
        let (this, lanes) = (*self, Vector::<T, S>::LANES);
        for i in 0..this.dst.rows {
            let cols = this.dst.band.columns(i..i + 1, this.dst.cols);
            // SAFETY: the entries are inside the views.
            unsafe {
                if this.form == ThinForm::InnerProducts {
                    for j in cols {
                        this.store(this.inner_product(simd, i, j), i, j, 1);
                    }
                    continue;
                }
                let whole = cols.start + cols.len() / (CHAINS * lanes) * (CHAINS * lanes);
                for part in pieces(cols.start..whole, CHAINS * lanes) {
                    this.combine::<S, CHAINS>(simd, i, part.start, lanes);
                }
                for part in pieces(whole..cols.end, lanes) {
                    this.combine::<S, 1>(simd, i, part.start, part.len());
                }
            }
        }
    }
}

impl<T: Element> Thin<T> {
    #[inline(always)]
    unsafe fn store<S: Simd>(&self, sum: Vector<T, S>, i: usize, j: usize, count: usize) {
        let (to, sum) = (self.dst.at(i, j), if self.update.negates() { -sum } else { sum });
        // SAFETY: the caller has `count` entries from (i, j), contiguous if there are several.
        unsafe {
            if self.update.keeps() { Vector::read(sum.simd, to, 1, count) + sum } else { sum }
                .write(to, 1, count)
        }
    }

    /// `N` vectors of row `i`, of `count` entries each, from column `j`.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn combine<S: Simd, const N: usize>(&self, simd: S, i: usize, j: usize, count: usize) {
        let mut sums = [Vector::constant(simd, 0.0); N];
        // SAFETY: the caller has those entries, and this form has contiguous rows.
        unsafe {
            for k in 0..self.a.cols {
                let (factor, row) = (Vector::splat(simd, *self.a.at(i, k)), self.b.at(k, j));
                for (index, sum) in sums.iter_mut().enumerate() {
                    *sum = sum.plus_product(factor, Vector::read(simd, row.add(index * count), 1, count));
                }
            }
            for (index, &sum) in sums.iter().enumerate() {
                self.store(sum, i, j + index * count, count);
            }
        }
    }

    #[inline(always)]
    unsafe fn inner_product<S: Simd>(&self, simd: S, i: usize, j: usize) -> Vector<T, S> {
        let (row, column, lanes) = (self.a.at(i, 0), self.b.at(0, j), Vector::<T, S>::LANES);
        let (zero, step) = (Vector::constant(simd, 0.0), CHAINS * lanes);
        let (whole, mut sum) = (self.a.cols / step * step, zero);
        // SAFETY: (i, j) is in the result, and this form has both factors contiguous in `k`.
        unsafe {
            for terms in pieces(0..whole, TERMS_PER_SUM * step) {
                let mut parts = [zero; CHAINS];
                for first in pieces(terms, step) {
                    for (index, part) in parts.iter_mut().enumerate() {
                        let k = first.start + index * lanes;
                        *part = part.plus_product(
                            Vector::read(simd, row.add(k), 1, lanes),
                            Vector::read(simd, column.add(k), 1, lanes),
                        );
                    }
                }
                sum = sum + ((parts[0] + parts[1]) + (parts[2] + parts[3]));
            }
            for part in pieces(whole..self.a.cols, lanes) {
                let (k, count) = (part.start, part.len());
                sum = sum.plus_product(
                    Vector::read(simd, row.add(k), 1, count),
                    Vector::read(simd, column.add(k), 1, count),
                );
            }
        }
        sum.total()
    }
}
