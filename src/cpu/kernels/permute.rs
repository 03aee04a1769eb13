//! Column permutations, each matrix of a group by its own order.

use pulp::Simd;

use super::{Kernel, Mode};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

const ROWS_AT_ONCE: usize = 4;

/// `dst` and `src` are apart and of one shape. `order` has an entry for each column, of any value.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Permute<T> {
    pub dst: View<T>,
    pub src: View<T>,
    pub order: View<T>,
    pub inverse: bool,
}

impl<T: Element> Kernel for Permute<T> {
    type Element = T;

    fn fits(&self, _: Mode, _: usize) -> bool {
        self.dst.dims() == self.src.dims() && self.order.dims() == [1, self.dst.cols]
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let Self { dst, src, .. } = *self;
        // SAFETY: every column is in the views, and each run is contiguous where it is copied whole.
        unsafe {
            let has_runs = (dst.row_stride, src.row_stride) == (1, 1) && !(C && src.conjugate);
            match mode {
                Mode::Lanes(_) if dst.cols < Vector::<T, S>::LANES => {
                    return self.by_selection::<S, C>(simd, mode);
                }
                Mode::Dense if dst.rows < ROWS_AT_ONCE => return self.entries::<C, 1>(1),
                Mode::Lanes(width) if dst.rows < ROWS_AT_ONCE => return self.entries::<C, 1>(width),
                Mode::Dense if has_runs => {}
                _ => return self.entries::<C, ROWS_AT_ONCE>(mode.width()),
            }
            for (to, from) in (0..dst.cols).map(|j| self.columns(j, 0)) {
                let (to, from) = (dst.at(0, to), src.at(0, from));
                to.re.copy_from_nonoverlapping(from.re, dst.rows);
                if C {
                    to.im.copy_from_nonoverlapping(from.im, dst.rows);
                }
            }
        }
    }
}

impl<T: Element> Permute<T> {
    /// With fewer columns than lanes, it costs less to offer each column to a whole vector than to move each lane.
    #[inline(always)]
    unsafe fn by_selection<S: Simd, const C: bool>(self, simd: S, mode: Mode) {
        let Self { dst, src, order, inverse } = self;
        for to in 0..dst.cols {
            for i in 0..dst.rows {
                for offset in mode.vectors::<T, S>() {
                    let mut chosen = Pack::<T, S, C>::constant(simd, 0.0);
                    // SAFETY: all are entries of the views, which have this vector.
                    unsafe {
                        for from in 0..dst.cols {
                            let (place, wanted) = if inverse { (from, to) } else { (to, from) };
                            let number =
                                Pack::<T, S, false>::load(simd, order.at(0, place).advance(offset)).re;
                            let entry = Pack::load(simd, src.at(i, from).advance(offset));
                            chosen = entry.where_equal(number, Vector::constant(simd, wanted as f64), chosen);
                        }
                        chosen.conj_if(src.conjugate).store(dst.at(i, to).advance(offset));
                    }
                }
            }
        }
    }

    /// The columns of `dst` and `src` that entry `j` of the order pairs, clamped to the views.
    #[inline(always)]
    unsafe fn columns(&self, j: usize, lane: isize) -> (usize, usize) {
        // SAFETY: the caller has this entry of the order.
        let other = unsafe { *self.order.at(0, j).re.offset(lane) }.index_under(self.dst.cols);
        if self.inverse { (other, j) } else { (j, other) }
    }

    /// Each index that is read serves `ROWS` rows.
    #[inline(always)]
    unsafe fn entries<const C: bool, const ROWS: usize>(self, width: usize) {
        for i in (0..self.dst.rows).step_by(ROWS) {
            for j in 0..self.dst.cols {
                for lane in 0..width as isize {
                    // SAFETY: the order has this entry and lane.
                    let (to, from) = unsafe { self.columns(j, lane) };
                    // A short block repeats its last row.
                    // SAFETY: both are entries of the views, which have this lane.
                    (i..i + ROWS).map(|i| i.min(self.dst.rows - 1)).for_each(|i| unsafe {
                        let (to, from) =
                            (self.dst.at(i, to).advance(lane), self.src.at(i, from).advance(lane));
                        to.re.write(*from.re);
                        if C {
                            to.im.write(if self.src.conjugate { -*from.im } else { *from.im });
                        }
                    });
                }
            }
        }
    }
}
