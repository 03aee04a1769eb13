//! Jacobi rotations of pairs of columns. [`Sweep`](crate::engine::Sweep) has the formulas.
//!
//! Finding an angle is a long chain of roots and quotients. In lanes, one chain serves a vector of matrices. For a
//! single matrix, it serves a vector of pairs that share no column.

use core::ops::Range;

use pulp::Simd;

use super::{Kernel, Mode, columns::Columns, piece_of_kernel, pieces};
use crate::cpu::memory::{Ptr, View};
use crate::cpu::plan::WHOLE_VECTORS;
use crate::cpu::simd::{Element, Pack, Vector};

/// Rotates each column of one group with each of the other. The groups are either the same or apart.
///
/// `x` is square, and the others have as many columns. In dense mode each column of `x` and of `w` is contiguous,
/// and padded with zeros to a whole vector. Only the columns of the groups are touched.
pub(in crate::cpu) struct Rotations<T> {
    pub x: View<T>,
    pub w: View<T>,
    pub scales: View<T>,
    pub marks: View<T>,
    pub groups: [Range<usize>; 2],
    /// The width of the blocks whose pairs are taken together.
    pub block: usize,
}

impl<T: Element> Kernel for Rotations<T> {
    type Element = T;

    fn fits(&self, mode: Mode, lanes: usize) -> bool {
        let is_padded = |part: &View<T>| {
            part.row_stride == 1 && part.col_stride >= part.rows.next_multiple_of(lanes) as isize
        };
        let has_all_columns = [self.w, self.scales, self.marks].iter().all(|other| other.cols == self.x.cols);
        has_all_columns
            && self.groups.iter().all(|group| group.end <= self.x.cols)
            && (mode != Mode::Dense || [self.x, self.w].iter().all(|part| part.is_empty() || is_padded(part)))
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        // SAFETY: `all_pairs` needs only the kernel's contract.
        unsafe {
            if const { Vector::<T, S>::LANES > 1 } && mode == Mode::Dense {
                self.all_pairs::<S, C, true>(simd, mode)
            } else {
                self.all_pairs::<S, C, false>(simd, mode)
            }
        }
    }
}

/// What decides the rotation of two stored columns a and b.
#[derive(Clone, Copy)]
struct Sums<T: Element, S: Simd, const C: bool> {
    squares: [Vector<T, S>; 2],
    /// `aᴴ b`.
    inner: Pack<T, S, C>,
    scales: [Vector<T, S>; 2],
}

/// `a ← cosine a − sines₀ b`, and `b ← cosine b − sines₁ a`.
#[derive(Clone, Copy)]
struct Rotation<T: Element, S: Simd, const C: bool> {
    /// 1 for a pair that is to be rotated. The others get a cosine of 1 and sines of zero.
    is_needed: Vector<T, S>,
    cosine: Vector<T, S>,
    stored_sines: [Pack<T, S, C>; 2],
    /// For the rows that have no scales.
    plain_sines: [Pack<T, S, C>; 2],
}

impl<T: Element, S: Simd, const C: bool> Sums<T, S, C> {
    #[inline(always)]
    fn add(&mut self, a: Pack<T, S, C>, b: Pack<T, S, C>) {
        self.squares = [a.plus_square(self.squares[0]), b.plus_square(self.squares[1])];
        self.inner = self.inner.plus_inner(a, b);
    }

    /// `None` if no lane needs one.
    #[inline(always)]
    fn rotation(self, simd: S, tolerance: f64) -> Option<Rotation<T, S, C>> {
        let [zero, one, two] = [0.0, 1.0, 2.0].map(
            #[inline(always)]
            |value| Vector::constant(simd, value),
        );
        let (a, b) = (self.squares[0].sqrt(), self.squares[1].sqrt());
        let overlap = self.inner.over(a * b);
        let overlap_squared = overlap.plus_square(zero);
        let least = Vector::constant(simd, T::PRECISION.epsilon().powi(2));
        let is_sound = a.if_greater(least, b.if_greater(least, one, zero), zero);
        let is_needed =
            overlap_squared.if_greater(Vector::constant(simd, tolerance * tolerance), is_sound, zero);
        if !is_needed.any() {
            return None;
        }
        // The true lengths, in units of the larger scale. In any other, they might underflow.
        let unit = self.scales[0].max(self.scales[1]);
        let (true_a, true_b) = (a * (self.scales[0] / unit), b * (self.scales[1] / unit));
        let share = true_a.if_greater(true_b, true_b, true_a) / true_a.max(true_b);
        let gap = (one - share) * (one + share);
        let root = (gap * gap).plus_product((two * share) * (two * share), overlap_squared).sqrt();
        // tan θ = share |c| factor
        let factor = true_a.if_greater(true_b, -two, two) / (gap + root);
        let tangent_squared = (share * factor) * (share * factor) * overlap_squared;
        let cosine = is_needed.if_equal(one, one / (one + tangent_squared).sqrt(), one);
        let sine_over_share = overlap.scale(cosine * factor);

        // In stored units, the longer column goes into the shorter with no share, and the shorter with it twice.
        let (ratio, twice) = (a / b, share * share);
        let (into_a, into_b) =
            (true_a.if_greater(true_b, twice, one) * ratio, true_a.if_greater(true_b, one, twice) / ratio);
        let sines = [sine_over_share.conj_if(true), sine_over_share.scale(-one)];
        let nothing = Pack::constant(simd, 0.0);
        Some(Rotation {
            is_needed,
            cosine,
            stored_sines: [
                sines[0].scale(into_a).where_equal(is_needed, one, nothing),
                sines[1].scale(into_b).where_equal(is_needed, one, nothing),
            ],
            plain_sines: [
                sines[0].scale(share).where_equal(is_needed, one, nothing),
                sines[1].scale(share).where_equal(is_needed, one, nothing),
            ],
        })
    }
}

impl<T: Element, S: Simd, const C: bool> Rotation<T, S, C> {
    /// The rotation of one lane, in every lane.
    #[inline(always)]
    fn of_lane(&self, simd: S, lane: usize) -> Self {
        Self {
            is_needed: Vector::splat(simd, self.is_needed.lanes()[lane]),
            cosine: Vector::splat(simd, self.cosine.lanes()[lane]),
            stored_sines: [
                in_lane(simd, &self.stored_sines[0], lane),
                in_lane(simd, &self.stored_sines[1], lane),
            ],
            plain_sines: [
                in_lane(simd, &self.plain_sines[0], lane),
                in_lane(simd, &self.plain_sines[1], lane),
            ],
        }
    }
}

/// Moving numbers between the lanes of a vector and whole vectors of one value.
struct Lanes<T>([[T; WHOLE_VECTORS]; 2]);

impl<T: Element> Lanes<T> {
    #[inline(always)]
    fn new() -> Self {
        Self([[T::of(0.0); WHOLE_VECTORS]; 2])
    }

    #[inline(always)]
    fn set<S: Simd, const C: bool>(&mut self, lane: usize, value: Pack<T, S, C>) {
        self.0[0][lane] = value.re.lanes()[0];
        if C {
            self.0[1][lane] = value.im.lanes()[0];
        }
    }

    #[inline(always)]
    fn all<S: Simd, const C: bool>(&mut self, simd: S) -> Pack<T, S, C> {
        let [re, im] = &mut self.0;
        // SAFETY: each part holds a whole vector of any level.
        unsafe { Pack::load(simd, Ptr { re: re.as_mut_ptr(), im: im.as_mut_ptr() }) }
    }
}

#[inline(always)]
fn in_lane<T: Element, S: Simd, const C: bool>(simd: S, pack: &Pack<T, S, C>, lane: usize) -> Pack<T, S, C> {
    let im = if C { Vector::splat(simd, pack.im.lanes()[lane]) } else { pack.im };
    Pack { re: Vector::splat(simd, pack.re.lanes()[lane]), im }
}

impl<T: Element> Rotations<T> {
    #[inline(always)]
    unsafe fn all_pairs<S: Simd, const C: bool, const ALONG: bool>(&self, simd: S, mode: Mode) {
        let (mut pairs, at_once) = ([[0; 2]; WHOLE_VECTORS], if ALONG { Vector::<T, S>::LANES } else { 1 });
        for left in pieces(self.groups[0].clone(), self.block) {
            for right in pieces(self.groups[1].clone(), self.block).filter(|right| right.start >= left.start)
            {
                let rounds = left.len().max(right.len());
                for round in 0..rounds {
                    // Column number p of the left block meets number `round − p` of the right.
                    let mut count = 0;
                    for p in 0..left.len() {
                        let q = if p <= round { round - p } else { round + rounds - p };
                        if q < right.len() && left.start + p < right.start + q {
                            pairs[count] = [left.start + p, right.start + q];
                            count += 1;
                        }
                        if count == at_once || (count > 0 && p + 1 == left.len()) {
                            for offset in mode.vectors::<T, S>() {
                                // SAFETY: the pairs are columns of the groups, and no two share one.
                                piece_of_kernel(
                                    simd,
                                    #[inline(always)]
                                    || unsafe { self.rotate::<S, C, ALONG>(simd, offset, &pairs[..count]) },
                                );
                            }
                            count = 0;
                        }
                    }
                }
            }
        }
    }

    /// Rotates one pair in each lane: of that lane's matrix, or if `ALONG` the pair of that lane's number.
    #[inline(always)]
    unsafe fn rotate<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        simd: S,
        offset: isize,
        pairs: &[[usize; 2]],
    ) {
        let x = Columns::<T, S, C, ALONG>::new(simd, self.x, self.scales, offset);
        let w = Columns::<T, S, C, ALONG>::new(simd, self.w, self.scales, offset);
        // SAFETY: the pairs are columns of every view.
        unsafe {
            let sums = if ALONG { self.sums_by_lane(&x, pairs) } else { self.sums(&x, pairs[0]) };
            let Some(rotation) = sums.rotation(simd, T::PRECISION.orthogonal_cosine(self.x.cols)) else {
                return;
            };
            for (lane, &pair) in pairs.iter().enumerate() {
                if ALONG && rotation.is_needed.lanes()[lane] == T::of(0.0) {
                    continue;
                }
                let own = if ALONG { rotation.of_lane(simd, lane) } else { rotation };
                apply(&x, pair, own.cosine, own.stored_sines);
                apply(&w, pair, own.cosine, own.plain_sines);
                for col in pair {
                    let mark = x.get(self.marks, 0, col).re.max(own.is_needed);
                    x.set(self.marks, 0, col, Pack::real(mark));
                }
            }
        }
    }

    /// If `ALONG`, the lanes have yet to be added up.
    #[inline(always)]
    unsafe fn sums<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        x: &Columns<T, S, C, ALONG>,
        [i, j]: [usize; 2],
    ) -> Sums<T, S, C> {
        let zero = Pack::constant(x.simd, 0.0);
        // SAFETY: both are columns of `x` and of the scales.
        unsafe {
            let scales = [x.get(self.scales, 0, i).re, x.get(self.scales, 0, j).re];
            // Two sets of sums take turns, so that none waits for its last term.
            let mut even = Sums { squares: [zero.re; 2], inner: zero, scales };
            let mut odd = even;
            for half in 0..x.vectors / 2 {
                even.add(x.load(2 * half, i), x.load(2 * half, j));
                odd.add(x.load(2 * half + 1, i), x.load(2 * half + 1, j));
            }
            if x.vectors % 2 == 1 {
                even.add(x.load(x.vectors - 1, i), x.load(x.vectors - 1, j));
            }
            let squares = [even.squares[0] + odd.squares[0], even.squares[1] + odd.squares[1]];
            Sums { squares, inner: even.inner + odd.inner, scales }
        }
    }

    /// The lanes that have no pair get columns of zeros, which need no rotation.
    #[inline(always)]
    unsafe fn sums_by_lane<S: Simd, const C: bool, const ALONG: bool>(
        &self,
        x: &Columns<T, S, C, ALONG>,
        pairs: &[[usize; 2]],
    ) -> Sums<T, S, C> {
        let (mut squares, mut scales, mut inner) = (Lanes::new(), Lanes::new(), Lanes::new());
        for (lane, &pair) in pairs.iter().enumerate() {
            // SAFETY: as for `sums`.
            let sums = unsafe { self.sums(x, pair) };
            squares.set(lane, Pack::<T, S, true> { re: sums.squares[0], im: sums.squares[1] }.total());
            scales.set(lane, Pack::<T, S, true> { re: sums.scales[0], im: sums.scales[1] });
            inner.set(lane, sums.inner.total());
        }
        let (squares, scales) = (squares.all::<S, true>(x.simd), scales.all::<S, true>(x.simd));
        Sums { squares: [squares.re, squares.im], inner: inner.all(x.simd), scales: [scales.re, scales.im] }
    }
}

#[inline(always)]
unsafe fn apply<T: Element, S: Simd, const C: bool, const ALONG: bool>(
    columns: &Columns<T, S, C, ALONG>,
    [i, j]: [usize; 2],
    cosine: Vector<T, S>,
    sines: [Pack<T, S, C>; 2],
) {
    for vector in 0..columns.vectors {
        // SAFETY: the caller gives two of the columns.
        unsafe {
            let (a, b) = (columns.load(vector, i), columns.load(vector, j));
            a.scale(cosine).minus_product(sines[0], b).store(columns.at(vector, i));
            b.scale(cosine).minus_product(sines[1], a).store(columns.at(vector, j));
        }
    }
}
