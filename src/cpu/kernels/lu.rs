//! LU with a sign chosen at each pivot. Dense mode runs it on scalars, as a group of one.

use pulp::Simd;

use super::{Kernel, Mode};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// `a` is square, and `signs` has an entry for each column. An entry is a whole number of vectors.
pub(in crate::cpu) struct SignedLu<T> {
    pub a: View<T>,
    pub signs: View<T>,
}

impl<T: Element> Kernel for SignedLu<T> {
    type Element = T;

    fn fits(&self, mode: Mode, lanes: usize) -> bool {
        self.a.rows == self.a.cols
            && self.signs.dims() == [1, self.a.cols]
            && mode.width().is_multiple_of(lanes)
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        for vector in mode.vectors::<T, S>() {
            let a = self.a.moved(self.a.place.advance(vector));
            for j in 0..a.rows {
                // SAFETY: every index is under the size of the square.
                unsafe {
                    let entry = Pack::<T, S, C>::load(simd, a.at(j, j));
                    let sign = Pack::real(zero.if_greater(entry.re, one, -one));
                    let pivot = entry - sign;
                    sign.store(self.signs.at(0, j).advance(vector));
                    pivot.store(a.at(j, j));
                    for i in j + 1..a.rows {
                        let multiplier = Pack::load(simd, a.at(i, j)).quotient(pivot);
                        multiplier.store(a.at(i, j));
                        for col in j + 1..a.cols {
                            let above = Pack::load(simd, a.at(j, col));
                            Pack::load(simd, a.at(i, col))
                                .minus_product(multiplier, above)
                                .store(a.at(i, col));
                        }
                    }
                }
            }
        }
    }
}
