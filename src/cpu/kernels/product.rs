//! Real matrix products on a register tile, skipping what the bands rule out.

use core::ops::Range;

use pulp::{Arch, Simd};

use super::{Kernel, Mode, pieces, transpose};
use crate::cpu::plan::{self, DEPTH, HEIGHT, WIDTH_BYTES};
use crate::cpu::{Element, memory::prefetch, simd::Vector};
use crate::engine::{Mat, Update};

/// The elements that [`Product::packed`] must have room for.
pub(in crate::cpu) const fn packed_len<T>() -> usize {
    DEPTH * (WIDTH_BYTES / size_of::<T>() + HEIGHT)
}

/// `dst` has the shape of `a b`, and is apart from both. All may have any strides.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Product<T> {
    pub dst: Mat<*mut T>,
    pub update: Update,
    pub a: Mat<*mut T>,
    pub b: Mat<*mut T>,
    /// Scratch of [`packed_len`] elements, in dense mode.
    pub packed: *mut T,
    pub arch: Arch,
}

impl<T: Element> Kernel for Product<T> {
    type Element = T;

    fn fits(&self, _: Mode, _: usize) -> bool {
        let Self { dst, a, b, .. } = self;
        [a.rows, b.cols] == dst.dims() && a.cols == b.rows
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        // A copy, which the compiler can see that no store changes.
        let this = *self;
        // SAFETY: both need only the kernel's contract.
        unsafe { if mode == Mode::Dense { this.dense(simd) } else { this.lanes(simd, mode) } }
    }
}

/// A tile of the result, and where its factors are.
struct Tile<T> {
    rows: Range<usize>,
    cols: Range<usize>,
    depth: usize,
    a: Mat<*mut T>,
    /// Its columns are vectors.
    b: Mat<*mut T>,
    update: Update,
    /// The offset of these matrices within an entry of a group.
    offset: isize,
}

impl<T: Element> Product<T> {
    /// The part of `within` where the factors of this tile may be non-zero, if the tile is wanted.
    #[inline(always)]
    fn depth(&self, rows: &Range<usize>, cols: &Range<usize>, within: &Range<usize>) -> Option<Range<usize>> {
        let wanted = self.dst.band.columns(rows.clone(), self.dst.cols);
        let in_a = self.a.band.columns(rows.clone(), self.a.cols);
        let in_b = self.b.band.transpose().columns(cols.clone(), self.a.cols);
        let start = within.start.max(in_a.start).max(in_b.start);
        let end = within.end.min(in_a.end).min(in_b.end).max(start);
        (wanted.start < cols.end && cols.start < wanted.end).then_some(start..end)
    }

    #[inline(always)]
    unsafe fn lanes<S: Simd>(&self, simd: S, mode: Mode) {
        for rows in pieces(0..self.dst.rows, 3) {
            for cols in pieces(0..self.dst.cols, 3) {
                let Some(depth) = self.depth(&rows, &cols, &(0..self.a.cols)) else { continue };
                for offset in mode.vectors::<T, S>() {
                    let a = self.a.moved(self.a.at(rows.start, depth.start).wrapping_offset(offset));
                    let b = self.b.moved(self.b.at(depth.start, cols.start).wrapping_offset(offset));
                    let (rows, cols) = (rows.clone(), cols.clone());
                    let tile = Tile { rows, cols, depth: depth.len(), a, b, update: self.update, offset };
                    // SAFETY: the tile is inside the views.
                    unsafe {
                        match tile.cols.len() {
                            1 => self.tile::<S, 3, 1, false>(simd, &tile),
                            _ => self.tile::<S, 3, 3, false>(simd, &tile),
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn dense<S: Simd>(&self, simd: S) {
        let (Self { dst, a, b, .. }, lanes) = (self, Vector::<T, S>::LANES);
        let (panel, width) = (plan::tile_vectors(S::REGISTER_COUNT) * lanes, WIDTH_BYTES / size_of::<T>());
        let [pack_a, pack_b] = plan::packs(dst, a, b, lanes);
        for deep in pieces(0..a.cols, DEPTH) {
            let update = Update::new(self.update.keeps() || deep.start > 0, self.update.negates());
            for wide in pieces(0..dst.cols, width) {
                for high in pieces(0..dst.rows, HEIGHT) {
                    // Row `i` and column `k − deep.start` of this view are those of `a`.
                    let mut a = a.moved(a.at(0, deep.start));
                    let needed = self.depth(&high, &wide, &deep).is_some_and(|depth| !depth.is_empty());
                    if pack_a && needed {
                        let to =
                            Mat::row_major(self.packed.wrapping_add(DEPTH * width), high.len(), deep.len());
                        // SAFETY: the scratch holds a whole block of `a`, after that of `b`.
                        unsafe {
                            transpose::copy(
                                self.arch,
                                to,
                                self.a.block(high.clone(), deep.clone()),
                                transpose::Repeats::ONCE,
                            )
                        };
                        a = to.moved(to.place.wrapping_sub(high.start * deep.len()));
                    }
                    for cols in pieces(wide.clone(), panel) {
                        let mut b = b.moved(b.at(deep.start, cols.start));
                        if pack_b || !cols.len().is_multiple_of(lanes) {
                            // With one block of rows, each panel is used once, and can take the same place.
                            let slot = if dst.rows > HEIGHT { cols.start - wide.start } else { 0 };
                            b = Mat::row_major(
                                self.packed.wrapping_add(slot * deep.len()),
                                deep.len(),
                                panel,
                            );
                            if high.start == 0 {
                                // SAFETY: the scratch holds a whole block of `b`.
                                unsafe { self.pack(simd, b, self.b.block(deep.clone(), cols.clone())) };
                            }
                        }
                        // SAFETY: the tiles are inside the views, and a ragged panel was padded.
                        unsafe { self.panel(simd, [&high, &cols, &deep], &a, &b, update) };
                    }
                }
            }
        }
    }

    /// The tiles of one panel of `b`. Both factors are given from the start of `deep`.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn panel<S: Simd>(
        &self,
        simd: S,
        [high, cols, deep]: [&Range<usize>; 3],
        a: &Mat<*mut T>,
        b: &Mat<*mut T>,
        update: Update,
    ) {
        let (lanes, mut top) = (Vector::<T, S>::LANES, high.start);
        while top < high.end {
            let left = high.end - top;
            let rows = top..top + if left == 7 || left == 8 { 4 } else { left.min(6) };
            top = rows.end;
            let Some(depth) = self.depth(&rows, cols, deep) else { continue };
            let skipped = depth.start - deep.start;
            // Each tile fetches its share of the next panel.
            if self.b.col_stride == 1 && high.start == 0 {
                let share = deep.len().div_ceil(high.len());
                for k in rows.start * share..(rows.end * share).min(deep.len()) {
                    prefetch(self.b.at(deep.start + k, cols.end + 2 * lanes - 1));
                }
            }
            let (a, b) = (
                a.moved(a.at(rows.start, skipped)),
                b.moved(b.at(skipped, 0)).with_strides([b.row_stride, lanes as isize]),
            );
            let tile = Tile { rows, cols: cols.clone(), depth: depth.len(), a, b, update, offset: 0 };
            // SAFETY: the tile's rows and depth are in the views, and `b` has whole vectors.
            unsafe {
                match (tile.rows.len(), cols.len().div_ceil(lanes)) {
                    _ if tile.depth == 0 && update.keeps() => {}
                    (_, 4) if const { plan::tile_vectors(S::REGISTER_COUNT) >= 4 } => {
                        self.tile::<S, 6, 4, true>(simd, &tile)
                    }
                    (_, 3) if const { plan::tile_vectors(S::REGISTER_COUNT) >= 3 } => {
                        self.tile::<S, 6, 3, true>(simd, &tile)
                    }
                    (5.., 2..) => self.tile::<S, 6, 2, true>(simd, &tile),
                    (3.., 2..) => self.tile::<S, 4, 2, true>(simd, &tile),
                    (_, 2..) => self.tile::<S, 2, 2, true>(simd, &tile),
                    _ => self.tile::<S, 6, 1, true>(simd, &tile),
                }
            }
        }
    }

    /// Copies a panel of `b` to the vectors of each row of `to`, padded with zeros.
    #[inline(always)]
    unsafe fn pack<S: Simd>(&self, simd: S, to: Mat<*mut T>, from: Mat<*mut T>) {
        let lanes = Vector::<T, S>::LANES;
        // SAFETY: `to` is scratch with a tile's width for each row of `from`, which is part of `b`.
        unsafe {
            if from.cols == to.cols && from.col_stride == 1 {
                for k in 0..from.rows {
                    for j in (0..plan::tile_vectors(S::REGISTER_COUNT)).map(|vector| vector * lanes) {
                        Vector::read(simd, from.at(k, j), 1, lanes).write(to.at(k, j), 1, lanes);
                    }
                }
                return;
            } else if from.cols < to.cols {
                to.place.write_bytes(0, to.rows * to.cols);
            }
            transpose::copy(self.arch, to.col_range(0..from.cols), from, transpose::Repeats::ONCE);
        }
    }

    /// Computes `M` rows by `N` vectors. With `DENSE`, an entry of `a` is one number for all lanes.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn tile<S: Simd, const M: usize, const N: usize, const DENSE: bool>(
        &self,
        simd: S,
        tile: &Tile<T>,
    ) {
        let lanes = Vector::<T, S>::LANES;
        let (height, width) = (tile.rows.len(), tile.cols.len());
        // A ragged tile repeats its last row or column, and does not store the repeats.
        let rows: [isize; M] = core::array::from_fn(|i| i.min(height - 1) as isize * tile.a.row_stride);
        let cols: [isize; N] = core::array::from_fn(|j| {
            if DENSE { (j * lanes) as isize } else { j.min(width - 1) as isize * tile.b.col_stride }
        });
        let zero = Vector::constant(simd, 0.0);
        let (mut a, mut b, mut sums) = (tile.a.place, tile.b.place, [[zero; N]; M]);
        if DENSE {
            for i in 0..M {
                prefetch(self.dst.at(tile.rows.start + i, tile.cols.end - 1));
            }
        }
        // SAFETY: `tile` is within the views, and its repeats stay within the tile.
        unsafe {
            for _ in 0..tile.depth {
                let mut right = [zero; N];
                for j in 0..N {
                    right[j] = Vector::read(simd, b.offset(cols[j]), 1, lanes);
                }
                for i in 0..M {
                    let left = Vector::read(simd, a.offset(rows[i]), isize::from(!DENSE), lanes);
                    for j in 0..N {
                        sums[i][j] = sums[i][j].plus_product(left, right[j]);
                    }
                }
                (a, b) = (a.wrapping_offset(tile.a.col_stride), b.wrapping_offset(tile.b.row_stride));
            }
            let corner = self.dst.at(tile.rows.start, tile.cols.start).wrapping_offset(tile.offset);
            let dst = self.dst.moved(corner);
            let sign = Vector::constant(simd, if tile.update.negates() { -1.0 } else { 1.0 });
            let (per_vector, stride) = if DENSE { (lanes, dst.col_stride) } else { (1, 1) };
            macro_rules! store {
                ($sums:expr, $height:expr, $width:expr, $stride:expr) => {
                    for (i, row) in $sums.iter().enumerate().take($height) {
                        for (j, &sum) in row.iter().enumerate().take($width.div_ceil(per_vector)) {
                            let to = dst.at(i, j * per_vector);
                            let count = if DENSE { lanes.min($width - j * lanes) } else { lanes };
                            let old = if tile.update.keeps() {
                                Vector::read(simd, to, $stride, count)
                            } else {
                                zero
                            };
                            old.plus_product(sign, sum).write(to, $stride, count);
                        }
                    }
                };
            }
            if (height, width, stride) == (M, N * per_vector, 1) {
                store!(sums, M, (N * per_vector), 1);
            } else {
                // Indexing a copy keeps the sums themselves in registers.
                store!(core::hint::black_box(sums), height, width, stride);
            }
        }
    }
}
