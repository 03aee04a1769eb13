//! The register tile of a real product.

use pulp::Simd;

use super::apart;
use crate::cpu::memory::prefetch;
use crate::cpu::{Element, plan, simd::Vector};
use crate::engine::Update;

/// The first entry of a matrix, and the distances to the next row and the next column.
#[derive(Clone, Copy)]
pub(super) struct Corner<T> {
    pub place: *mut T,
    pub down: isize,
    pub across: isize,
}

/// `count` equal tiles of a product.
///
/// In dense mode they lie one under the other, and `b` has contiguous rows, padded to whole vectors. In lanes there is
/// one for each vector of an entry.
#[derive(Clone, Copy)]
pub(super) struct Tiles<T> {
    pub count: usize,
    pub height: usize,
    pub width: usize,
    pub depth: usize,
    pub dst: Corner<T>,
    pub a: Corner<T>,
    pub b: Corner<T>,
    /// Each tile fetches a cache line from so many rows of this, and the next tile goes on from there.
    pub next_panel: Corner<T>,
    pub next_rows: usize,
    pub update: Update,
}

impl<T: Element> Tiles<T> {
    /// Computes them in `M` rows of `N` vectors. With `DENSE`, an entry of `a` is one number for all lanes.
    ///
    /// # Safety
    /// The tiles must be inside their matrices, and no larger than that.
    #[inline(always)]
    pub unsafe fn compute<S: Simd, const M: usize, const N: usize, const DENSE: bool>(&self, simd: S) {
        apart(
            simd,
            #[inline(always)]
            move || {
                // SAFETY: the contract is the same.
                unsafe { self.each::<S, M, N, DENSE>(simd) }
            },
        )
    }

    #[cfg_attr(optimized, inline(always))]
    unsafe fn each<S: Simd, const M: usize, const N: usize, const DENSE: bool>(&self, simd: S) {
        let Self { height, width, depth, mut dst, mut a, mut b, mut next_panel, .. } = *self;
        let lanes = Vector::<T, S>::LANES;
        // A ragged tile repeats its last row or column, and does not store the repeats.
        let rows: [isize; M] = core::array::from_fn(|i| i.min(height - 1) as isize * a.down);
        let cols: [isize; N] = core::array::from_fn(|j| {
            if DENSE { (j * lanes) as isize } else { j.min(width - 1) as isize * b.across }
        });
        let is_whole = height == M && if DENSE { width == N * lanes && dst.across == 1 } else { width == N };
        let zero = Vector::constant(simd, 0.0);
        for _ in 0..self.count {
            if DENSE {
                for _ in 0..self.next_rows {
                    prefetch(next_panel.place);
                    next_panel.place = next_panel.place.wrapping_offset(next_panel.down);
                }
            }
            if DENSE && depth >= plan::FETCHES_RESULT_FROM_DEPTH {
                for i in 0..M as isize {
                    prefetch(dst.place.wrapping_offset(i * dst.down + width as isize - 1));
                }
            }
            let (mut in_a, mut in_b, mut sums) = (a.place, b.place, [[zero; N]; M]);
            // SAFETY: the tile is within its matrices, and its repeats stay within the tile.
            unsafe {
                for _ in 0..depth {
                    let mut right = [zero; N];
                    for j in 0..N {
                        right[j] = Vector::read(simd, in_b.offset(cols[j]), 1, lanes);
                    }
                    for i in 0..M {
                        let left = Vector::read(simd, in_a.offset(rows[i]), if DENSE { 0 } else { 1 }, lanes);
                        for j in 0..N {
                            sums[i][j] = sums[i][j].plus_product(left, right[j]);
                        }
                    }
                    (in_a, in_b) = (in_a.wrapping_offset(a.across), in_b.wrapping_offset(b.down));
                }
                if is_whole {
                    let across = if DENSE { lanes as isize } else { dst.across };
                    self.store_whole(simd, Corner { across, ..dst }, sums);
                } else {
                    // Lending a copy keeps the sums themselves in registers.
                    let copy = core::hint::black_box(sums);
                    self.store_ragged::<S, DENSE>(simd, dst, copy.as_flattened(), N);
                }
            }
            if DENSE {
                dst.place = dst.place.wrapping_offset(height as isize * dst.down);
                a.place = a.place.wrapping_offset(height as isize * a.down);
            } else {
                for corner in [&mut dst, &mut a, &mut b] {
                    corner.place = corner.place.wrapping_add(lanes);
                }
            }
        }
    }

    /// The columns of `dst` are vectors here, and it must have one for each of the sums.
    #[inline(always)]
    unsafe fn store_whole<S: Simd, const M: usize, const N: usize>(
        &self,
        simd: S,
        dst: Corner<T>,
        sums: [[Vector<T, S>; N]; M],
    ) {
        let (lanes, zero) = (Vector::<T, S>::LANES, Vector::constant(simd, 0.0));
        let (keeps, sign) = (self.update.keeps(), self.sign(simd));
        for (i, row) in sums.iter().enumerate() {
            for (j, &sum) in row.iter().enumerate() {
                let to = dst.place.wrapping_offset(i as isize * dst.down + j as isize * dst.across);
                // SAFETY: it is a vector of `dst`.
                unsafe {
                    let old = if keeps { Vector::read(simd, to, 1, lanes) } else { zero };
                    old.plus_product(sign, sum).write(to, 1, lanes);
                }
            }
        }
    }

    /// Stores the part of the `sums`, which have `per_row` vectors in a row, that the tile at `dst` has entries for.
    #[inline(always)]
    unsafe fn store_ragged<S: Simd, const DENSE: bool>(
        &self,
        simd: S,
        dst: Corner<T>,
        sums: &[Vector<T, S>],
        per_row: usize,
    ) {
        let (lanes, zero, sign) = (Vector::<T, S>::LANES, Vector::constant(simd, 0.0), self.sign(simd));
        let (per_vector, stride) = if DENSE { (lanes, dst.across) } else { (1, 1) };
        for (i, row) in sums.chunks_exact(per_row).enumerate().take(self.height) {
            for (j, &sum) in row.iter().enumerate().take(self.width.div_ceil(per_vector)) {
                let to =
                    dst.place.wrapping_offset(i as isize * dst.down + (j * per_vector) as isize * dst.across);
                let count = if DENSE { lanes.min(self.width - j * lanes) } else { lanes };
                // SAFETY: these are entries of the tile.
                unsafe {
                    let old = if self.update.keeps() { Vector::read(simd, to, stride, count) } else { zero };
                    old.plus_product(sign, sum).write(to, stride, count);
                }
            }
        }
    }

    #[inline(always)]
    fn sign<S: Simd>(&self, simd: S) -> Vector<T, S> {
        Vector::constant(simd, if self.update.negates() { -1.0 } else { 1.0 })
    }
}
