//! Gaussian elimination with pivoting, in place and unblocked.

use pulp::Simd;

use super::columns::{Columns, compiled_for_each_mode, scalar};
use super::swap::{swap_by_selection, swap_in_lane};
use super::{Kernel, Mode};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};

/// Overwrites `work` with L and U. `scalars` has a column for each of its columns, and gets each step's swaps and
/// their sign. [`compiled_for_each_mode`] has the rest of the contract.
pub(in crate::cpu) struct PivotedLu<T> {
    pub work: View<T>,
    pub scalars: View<T>,
    /// Whether a pivot is sought in all the columns that are left, and not only in the next.
    pub is_complete: bool,
}
compiled_for_each_mode!(PivotedLu);

impl<T: Element> PivotedLu<T> {
    #[cfg_attr(optimized, inline(always))]
    unsafe fn all_columns<S: Simd, const C: bool, const ALONG: bool>(&self, simd: S, mode: Mode) {
        let width = self.scalars.cols;
        for j in 0..width {
            for vector in mode.vectors::<T, S>() {
                let work = Columns::<T, S, C, ALONG>::new(simd, self.work, self.scalars, vector);
                // SAFETY: `j` is a row and a column of the work, and a column of the scalars.
                unsafe {
                    self.bring_pivot(&work, j);
                    Self::eliminate(&work, j, width);
                }
            }
        }
    }

    /// Swaps the largest candidate to row and column `j`.
    #[inline(always)]
    unsafe fn bring_pivot<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        work: &Columns<T, S, C, ALONG>,
        j: usize,
    ) {
        let (simd, width) = (work.simd, self.scalars.cols);
        let (here, one) = (Vector::constant(simd, j as f64), Vector::constant(simd, 1.0));
        let later_columns = j + 1..if self.is_complete { width } else { j + 1 };
        // SAFETY: every index is under those of the views, and `swap_in_lane` clamps the other row.
        unsafe {
            let (mut largest, mut best_row) = work.largest_entry(j, j);
            let mut best_col = here;
            for col in later_columns.clone() {
                let (size, row) = work.largest_entry(j, col);
                best_row = size.if_greater(largest, row, best_row);
                best_col = size.if_greater(largest, Vector::constant(simd, col as f64), best_col);
                largest = largest.max(size);
            }
            let sign = best_row.if_equal(here, one, -one) * best_col.if_equal(here, one, -one);
            work.set(self.scalars, scalar::ROW, j, Pack::real(best_row));
            work.set(self.scalars, scalar::COLUMN, j, Pack::real(best_col));
            work.set(self.scalars, scalar::SIGN, j, Pack::real(sign));

            for col in later_columns {
                work.swap_where_equal([j, col], [best_col, Vector::constant(simd, col as f64)]);
            }
            if ALONG || Vector::<T, S>::LANES == 1 {
                return swap_in_lane::<T, C>(&self.work, work.offset, j, best_row.lanes()[0]);
            }
            swap_by_selection::<T, S, C>(simd, &self.work, work.offset, j, best_row);
        }
    }

    /// Turns column `j` into multipliers, and subtracts those multiples of row `j`. A pivot of zero gives zeros.
    #[inline(always)]
    unsafe fn eliminate<S: Simd, const C: bool, const ALONG: bool>(
        work: &Columns<T, S, C, ALONG>,
        j: usize,
        width: usize,
    ) {
        let (zero, first) = (Pack::constant(work.simd, 0.0), work.vector_of(j + 1));
        if first == work.vectors {
            return;
        }
        // SAFETY: `j` is a row and a column of the work, which has the vectors from `first` on.
        unsafe {
            let pivot = work.entry(j, j);
            let divisor = Pack::constant(work.simd, 1.0).where_equal(pivot.size(), zero.re, pivot);
            let top = work.load(first, j);
            let top_multipliers = work.down_from(j + 1, top.quotient(divisor), zero);
            work.down_from(j + 1, top_multipliers, top).store(work.at(first, j));
            for vector in first + 1..work.vectors {
                work.load(vector, j).quotient(divisor).store(work.at(vector, j));
            }
            for col in j + 1..width {
                let above = work.entry(j, col);
                work.load(first, col).minus_product(top_multipliers, above).store(work.at(first, col));
                for vector in first + 1..work.vectors {
                    work.load(vector, col)
                        .minus_product(work.load(vector, j), above)
                        .store(work.at(vector, col));
                }
            }
        }
    }
}
