//! Entrywise rules.

use pulp::Simd;

use super::{Kernel, Mode, piece_of_kernel, pieces};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::{Mat, Place, Rule};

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
        // A copy, which the compiler can see that no store changes.
        let (this, lanes) = (self.flattened(), Vector::<T, S>::LANES);
        let strides @ [_, _, y_stride] = this.strides();
        let has_runs = this.dst.cols >= lanes && matches!(strides, [1, 1, 0 | 1]);
        // Each rule gets loops of its own, with no branch in them. A debug build would rather compile quickly.
        macro_rules! spelt_out {
            ($loops:ident, $argument:expr) => {
                spelt_out!($loops, $argument; Fill(c), Copy, Scale(c), Add(c), Mul, Masked, Div, Real, Inner, Root,
                    Exceeds(c), Within(c), Balance, Where, Times, Phase, PowerOfTwo, Log)
            };
            ($loops:ident, $argument:expr; $($rule:ident $(($c:ident))?),+) => {
                match this.rule {
                    rule if cfg!(debug_assertions) => this.$loops::<S, C>(simd, rule, $argument),
                    $(Rule::$rule $(($c))? => this.$loops::<S, C>(simd, Rule::$rule $(($c))?, $argument),)+
                }
            };
        }
        // SAFETY: each needs only the kernel's contract, and the mode and strides that are checked here.
        unsafe {
            if let Mode::Lanes(width) = mode {
                return spelt_out!(in_lanes, width);
            }
            if !has_runs || this.dst.is_banded() {
                this.scattered::<S, C>(simd, if has_runs { lanes } else { usize::MAX });
            }
            match y_stride {
                _ if !has_runs => {}
                0 => spelt_out!(runs, 0),
                _ => spelt_out!(runs, 1),
            }
        }
    }
}

impl<T: Element> Map<T> {
    /// The same entries as one row, if in each view the rows follow each other evenly.
    #[inline(always)]
    fn flattened(&self) -> Self {
        let Self { dst, rule, x, y } = *self;
        let is_run = |view: &View<T>| view.row_stride == view.cols as isize * view.col_stride;
        if dst.is_banded() || !(is_run(&dst) && is_run(&x) && is_run(&y)) {
            return *self;
        }
        let flat = |view: View<T>| {
            Mat::strided(view.place, [1, dst.rows * dst.cols], [0, view.col_stride])
                .conjugated(view.conjugate)
        };
        Self { dst: flat(dst), rule, x: flat(x), y: flat(y) }
    }

    #[inline(always)]
    fn strides(&self) -> [isize; 3] {
        [self.dst.col_stride, self.x.col_stride, self.y.col_stride]
    }

    #[inline(always)]
    fn at(&self, row: usize, col: usize) -> [Ptr<T>; 3] {
        [self.dst.at(row, col), self.x.at(row, col), self.y.at(row, col)]
    }

    /// In dense mode, does the rows that have under `limit` entries in the band.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn scattered<S: Simd, const C: bool>(&self, simd: S, limit: usize) {
        for i in 0..self.dst.rows {
            let cols = self.dst.band.columns(i..i + 1, self.dst.cols);
            for part in pieces(if cols.len() < limit { cols } else { 0..0 }, Vector::<T, S>::LANES) {
                let (places, count) = (self.at(i, part.start), part.len());
                // SAFETY: the entries are inside all three views.
                unsafe {
                    let value = self.value::<S, C>(simd, self.rule, places, self.strides(), count);
                    value.write(places[0], self.dst.col_stride, count);
                }
            }
        }
    }

    /// In dense mode, does the rows that fill a vector. Those of `dst` and `x` must be contiguous.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn runs<S: Simd, const C: bool>(&self, simd: S, rule: Rule, y_stride: isize) {
        let (lanes, strides) = (Vector::<T, S>::LANES, [1, 1, y_stride]);
        for i in 0..self.dst.rows {
            let (cols, [dst, x, y]) = (self.dst.band.columns(i..i + 1, self.dst.cols), self.at(i, 0));
            if cols.len() < lanes {
                continue;
            }
            let at =
                |j: usize| [dst.advance(j as isize), x.advance(j as isize), y.advance(j as isize * y_stride)];
            let (mut j, last) = (cols.start, cols.end - lanes);
            // SAFETY: these are whole vectors of all three views.
            unsafe {
                // The last may overlap the one before, so it is read before that is written.
                let end = self.value::<S, C>(simd, rule, at(last), strides, lanes);
                while j < last {
                    self.value::<S, C>(simd, rule, at(j), strides, lanes).store(at(j)[0]);
                    j += lanes;
                }
                end.store(at(last)[0]);
            }
        }
    }

    #[cfg_attr(optimized, inline(always))]
    unsafe fn in_lanes<S: Simd, const C: bool>(&self, simd: S, rule: Rule, width: usize) {
        let lanes = Vector::<T, S>::LANES;
        for i in 0..self.dst.rows {
            let cols = self.dst.band.columns(i..i + 1, self.dst.cols);
            // The inner loop takes the vectors of an entry, or if that is one, the row.
            let (firsts, count, steps) = if width > lanes {
                (cols.clone(), width / lanes, [lanes as isize; 3])
            } else {
                (cols.start..cols.start + 1, cols.len(), self.strides())
            };
            for j in firsts {
                let mut places = self.at(i, j);
                for _ in 0..count {
                    // SAFETY: it is a vector of an entry of each view.
                    unsafe { self.value::<S, C>(simd, rule, places, [1; 3], lanes).store(places[0]) };
                    for (place, step) in places.iter_mut().zip(steps) {
                        *place = place.advance(step);
                    }
                }
            }
        }
    }

    /// The rule's result for `count` entries, which are `strides` apart.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn value<S: Simd, const C: bool>(
        &self,
        simd: S,
        rule: Rule,
        [dst, x, y]: [Ptr<T>; 3],
        [dst_stride, x_stride, y_stride]: [isize; 3],
        count: usize,
    ) -> Pack<T, S, C> {
        let (zero, one) = (Vector::constant(simd, 0.0), Vector::constant(simd, 1.0));
        // SAFETY: the caller vouches for these entries.
        unsafe {
            if let Rule::Fill(c) = rule {
                return Pack::constant(simd, c);
            }
            let x = Pack::<T, S, C>::read(simd, x, x_stride, count).conj_if(self.x.conjugate);
            let y = match rule {
                Rule::Copy | Rule::Scale(_) | Rule::Real | Rule::Root | Rule::Balance => x,
                Rule::Phase | Rule::PowerOfTwo | Rule::Log => x,
                _ => Pack::read(simd, y, y_stride, count).conj_if(self.y.conjugate),
            };
            match rule {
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
                Rule::Times => x * y,
                Rule::Phase => x.phase(),
                Rule::PowerOfTwo => Pack::real(x.re.power_of_two()),
                Rule::Log => Pack::real(piece_of_kernel(
                    simd,
                    #[inline(always)]
                    || x.re.ln(),
                )),
            }
        }
    }
}
