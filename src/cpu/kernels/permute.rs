//! Column permutations, each matrix of a group by its own order.

use pulp::Simd;

use super::{Kernel, Mode, pieces};
use crate::cpu::{Element, memory::View};
use crate::engine::Place;

/// `dst` and `src` are apart and of one shape. `order` has an entry for each column, of any value.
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
    unsafe fn run<S: Simd, const C: bool>(&self, _: S, mode: Mode) {
        let Self { dst, src, order, inverse } = *self;
        // A few rows at a time, which stay in cache while every column passes.
        for rows in pieces(0..dst.rows, 8) {
            for j in 0..dst.cols {
                for lane in 0..mode.width() as isize {
                    // SAFETY: the index read from `order` is clamped to the views' columns.
                    unsafe {
                        let other =
                            (*order.at(0, j).re.offset(lane)).to_usize().unwrap_or(0).min(dst.cols - 1);
                        let (to, from) = if inverse { (other, j) } else { (j, other) };
                        for i in rows.clone() {
                            let (to, from) = (dst.at(i, to).advance(lane), src.at(i, from).advance(lane));
                            to.re.write(*from.re);
                            if C {
                                to.im.write(if src.conjugate { -*from.im } else { *from.im });
                            }
                        }
                    }
                }
            }
        }
    }
}
