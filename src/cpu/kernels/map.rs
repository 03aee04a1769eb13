//! Entrywise rules.

use pulp::Simd;

use super::{Kernel, Mode};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::{Place, Rule};

/// The views have one shape, and any strides. `x` and `y` may hold the very entry that is written.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Map<T> {
    pub dst: View<T>,
    pub rule: Rule,
    pub x: View<T>,
    pub y: View<T>,
}

impl<T: Element> Kernel for Map<T> {
    type Element = T;

    fn fits(&self, _: Mode, _: usize) -> bool {
        self.x.dims() == self.dst.dims() && self.y.dims() == self.dst.dims()
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let strides = match mode {
            Mode::Dense => [self.dst.col_stride, self.x.col_stride, self.y.col_stride],
            Mode::Lanes(_) => [1; 3],
        };
        // A copy, which the compiler can see that no store changes.
        let this = *self;
        // SAFETY: the strides that are passed on are those of the views.
        unsafe {
            if cfg!(debug_assertions) {
                return this.entries::<S, C>(simd, mode, self.rule, strides);
            }
            // The commonest cases are spelt out, to be compiled with no branch in their loops. A debug
            // build would rather compile quickly.
            match (self.rule, strides) {
                (Rule::Fill(c), [1, ..]) => this.entries::<S, C>(simd, mode, Rule::Fill(c), [1; 3]),
                (Rule::Copy, [1, 1, _]) => this.entries::<S, C>(simd, mode, Rule::Copy, [1; 3]),
                (Rule::Mul, [1, 1, 1]) => this.entries::<S, C>(simd, mode, Rule::Mul, [1; 3]),
                (Rule::Mul, [1, 1, 0]) => this.entries::<S, C>(simd, mode, Rule::Mul, [1, 1, 0]),
                (Rule::Div, [1, 1, 1]) => this.entries::<S, C>(simd, mode, Rule::Div, [1; 3]),
                (Rule::Masked, [1, 1, 0]) => this.entries::<S, C>(simd, mode, Rule::Masked, [1, 1, 0]),
                (rule, [1, 1, 0]) => this.entries::<S, C>(simd, mode, rule, [1, 1, 0]),
                (rule, [1, 1, 1]) => this.entries::<S, C>(simd, mode, rule, [1; 3]),
                (rule, _) => this.entries::<S, C>(simd, mode, rule, strides),
            }
        }
    }
}

impl<T: Element> Map<T> {
    /// `strides` are those between the lanes of a vector.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn entries<S: Simd, const C: bool>(&self, simd: S, mode: Mode, rule: Rule, strides: [isize; 3]) {
        let (Self { dst, x, y, .. }, lanes) = (self, Vector::<T, S>::LANES);
        for i in 0..dst.rows {
            let cols = dst.band.columns(i..i + 1, dst.cols);
            // SAFETY: the entries are inside all three views.
            unsafe {
                if let Mode::Lanes(width) = mode {
                    // The inner loop takes the vectors of an entry, or if that is one, the row.
                    let (firsts, count, steps) = match width > lanes {
                        true => (cols.clone(), width / lanes, [lanes as isize; 3]),
                        false => {
                            (cols.start..cols.start + 1, cols.len(), [dst, x, y].map(|view| view.col_stride))
                        }
                    };
                    for j in firsts {
                        let mut places = [dst.at(i, j), x.at(i, j), y.at(i, j)];
                        for _ in 0..count {
                            self.vector::<S, C>(simd, rule, places, [1; 3], 0, lanes);
                            for (place, step) in places.iter_mut().zip(steps) {
                                *place = place.advance(step);
                            }
                        }
                    }
                    continue;
                }
                let (places, mut done) = ([dst.at(i, 0), x.at(i, 0), y.at(i, 0)], cols.start);
                while done + lanes <= cols.end {
                    self.vector::<S, C>(simd, rule, places, strides, done, lanes);
                    done += lanes;
                }
                if done < cols.end {
                    self.vector::<S, C>(simd, rule, places, strides, done, cols.end - done);
                }
            }
        }
    }

    /// Does `count` entries of a run, after the first `skip`.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn vector<S: Simd, const C: bool>(
        &self,
        simd: S,
        rule: Rule,
        [dst, x, y]: [Ptr<T>; 3],
        [dst_stride, x_stride, y_stride]: [isize; 3],
        skip: usize,
        count: usize,
    ) {
        let skip = skip as isize;
        let (dst, x, y) =
            (dst.advance(skip * dst_stride), x.advance(skip * x_stride), y.advance(skip * y_stride));
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        // SAFETY: the caller vouches for these entries.
        unsafe {
            if let Rule::Fill(c) = rule {
                return Pack::<T, S, C>::constant(simd, c).write(dst, dst_stride, count);
            }
            let x = Pack::<T, S, C>::read(simd, x, x_stride, count).conj_if(self.x.conjugate);
            let y = match rule {
                Rule::Copy | Rule::Scale(_) | Rule::Real | Rule::Root | Rule::Balance => x,
                _ => Pack::read(simd, y, y_stride, count).conj_if(self.y.conjugate),
            };
            let value = match rule {
                Rule::Fill(_) | Rule::Copy => x,
                Rule::Scale(c) => x.scale(Vector::constant(simd, c)),
                Rule::Add(c) => x + y.scale(Vector::constant(simd, c)),
                Rule::Mul => x.scale(y.re),
                Rule::Masked => Pack::real(zero).where_equal(y.re, zero, x.scale(y.re)),
                Rule::Div => x.over(y.re.if_equal(zero, one, y.re)),
                Rule::Real => Pack::real(x.re),
                Rule::Exceeds(c) => {
                    Pack::real(x.size().if_greater(y.re * Vector::constant(simd, c), one, zero))
                }
                Rule::Within(c) => {
                    let (size, bound) = (x.size(), y.re * Vector::constant(simd, c));
                    Pack::real(bound.if_greater(size, one, size.if_equal(bound, one, zero)))
                }
                Rule::Inner => Pack::real(Pack::real(zero).plus_inner(x, y).re),
                Rule::Root => Pack::real(x.re.sqrt()),
                Rule::Balance => {
                    Pack::real(x.re.if_equal(zero, one, x.re.rescaling(T::PRECISION.for_sums())))
                }
                Rule::Where => Pack::read(simd, dst, dst_stride, count).where_equal(y.re, zero, x),
            };
            value.write(dst, dst_stride, count);
        }
    }
}
