//! Unblocked Householder QR, in place.
//!
//! Column `j` gets `H = I − τ v vᴴ` with `v[j] = 1`, such that `Hᴴ x = β e` and `β` is real, with
//! the sign that avoids cancellation. The rest of `v` is kept below the diagonal, and `β` on it.

use pulp::Simd;

use super::columns::{Columns, compiled_for_each_mode, group};
use super::{Kernel, Mode, pieces};
use crate::cpu::{Element, memory::View, simd::Vector};

/// Reflects the first columns of `work`, one for each column of `scalars`, and updates the rest.
/// [`compiled_for_each_mode`] has the contract of both kernels here.
pub(in crate::cpu) struct Reflect<T> {
    pub work: View<T>,
    pub scalars: View<T>,
}

/// Turns the reflectors in `work` into Q, each column times its sign.
pub(in crate::cpu) struct FormQ<T> {
    pub work: View<T>,
    pub scalars: View<T>,
}

compiled_for_each_mode!(Reflect, FormQ);

// Both kernels finish one group of columns at a time, which stays in the first-level cache while
// the reflectors stream past.
impl<T: Element> Reflect<T> {
    #[cfg_attr(optimized, inline(always))]
    unsafe fn all_columns<S: Simd, const C: bool, const ALONG: bool>(&self, simd: S, mode: Mode) {
        let (cols, reflectors) = (self.work.cols, self.scalars.cols);
        for vector in mode.vectors::<T, S>() {
            let work = Columns::<T, S, C, ALONG>::new(simd, self.work, self.scalars, vector);
            let ceiling = Vector::constant(simd, f64::INFINITY);
            for group in pieces(0..cols, group(C)) {
                // SAFETY: every column index is under those of the views.
                unsafe {
                    work.reflect(0..group.start.min(reflectors), true, group.clone());
                    for j in group.start..group.end.min(reflectors) {
                        work.make_reflector(j, ceiling);
                        work.reflect(j..j + 1, true, j + 1..group.end);
                    }
                }
            }
        }
    }
}

impl<T: Element> FormQ<T> {
    #[cfg_attr(optimized, inline(always))]
    unsafe fn all_columns<S: Simd, const C: bool, const ALONG: bool>(&self, simd: S, mode: Mode) {
        for vector in mode.vectors::<T, S>() {
            let work = Columns::<T, S, C, ALONG>::new(simd, self.work, self.scalars, vector);
            let mut end = self.work.cols;
            while end > 0 {
                let start = end.saturating_sub(group(C));
                // SAFETY: every column index is under those of the views.
                unsafe {
                    for j in (start..end).rev() {
                        work.reflect(j..j + 1, false, j + 1..end);
                        work.finish_column(j);
                    }
                    work.reflect(0..start, false, start..end);
                }
                end = start;
            }
        }
    }
}
