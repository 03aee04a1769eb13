//! Real matrix products on a register tile, skipping what the bands rule out.

use core::ops::Range;

use pulp::{Arch, Simd};

use super::tiles::{Corner, Tiles};
use super::transpose::{self, Repeats};
use super::{Kernel, Mode, pieces};
use crate::cpu::plan::{self, DEPTH, HEIGHT, WIDTH_BYTES};
use crate::cpu::{Element, simd::Vector};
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
        // SAFETY: both need only the kernel's contract.
        unsafe { if mode == Mode::Dense { self.dense(simd) } else { self.lanes(simd, mode) } }
    }
}

#[inline(always)]
fn corner<T>(mat: &Mat<*mut T>, row: usize, col: usize) -> Corner<T> {
    Corner { place: mat.at(row, col), down: mat.row_stride, across: mat.col_stride }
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
        let count = mode.width() / Vector::<T, S>::LANES;
        for rows in even_pieces(0..self.dst.rows, 4) {
            let wanted = self.dst.band.columns(rows.clone(), self.dst.cols);
            for cols in even_pieces(wanted, 3) {
                let Some(depth) = self.depth(&rows, &cols, &(0..self.a.cols)) else { continue };
                let (height, width) = (rows.len(), cols.len());
                let tiles = Tiles {
                    count,
                    height,
                    width,
                    depth: depth.len(),
                    dst: corner(&self.dst, rows.start, cols.start),
                    a: corner(&self.a, rows.start, depth.start),
                    b: corner(&self.b, depth.start, cols.start),
                    next_panel: corner(&self.b, 0, 0),
                    next_rows: 0,
                    update: self.update,
                };
                // SAFETY: the tile is inside the views, and each entry has `count` vectors.
                unsafe {
                    match (height, width) {
                        (4, 3) => tiles.compute::<S, 4, 3, false>(simd),
                        (4, 2) => tiles.compute::<S, 4, 2, false>(simd),
                        (_, 1) => tiles.compute::<S, 4, 1, false>(simd),
                        _ => tiles.compute::<S, 3, 3, false>(simd),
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
                        let from = self.a.block(high.clone(), deep.clone());
                        // SAFETY: the scratch holds a whole block of `a`, after that of `b`.
                        unsafe { transpose::copy(self.arch, to, from, Repeats::ONCE) };
                        a = to.moved(to.place.wrapping_sub(high.start * deep.len()));
                    }
                    for cols in pieces(wide.clone(), panel) {
                        let Some(used) = self.depth(&(0..dst.rows), &cols, &deep) else { continue };
                        let mut b = b.moved(b.at(deep.start, cols.start));
                        if pack_b || !cols.len().is_multiple_of(lanes) {
                            // With one block of rows, each panel is used once, and can take the same place.
                            let slot = if dst.rows > HEIGHT { cols.start - wide.start } else { 0 };
                            b = Mat::row_major(
                                self.packed.wrapping_add(slot * deep.len()),
                                deep.len(),
                                panel,
                            );
                            if high.start == 0 && !used.is_empty() {
                                let to = b.row_range(used.start - deep.start..used.end - deep.start);
                                // SAFETY: the scratch holds a whole block of `b`.
                                unsafe { self.pack(simd, to, self.b.block(used.clone(), cols.clone())) };
                            }
                        }
                        // SAFETY: the tiles are inside the views, and a ragged panel was padded.
                        unsafe { self.panel(simd, [&high, &cols, &deep, &used], &a, &b, update) };
                    }
                }
            }
        }
    }

    /// The tiles of one panel of `b`, of which the rows `used` count. Both factors are given from the start of `deep`.
    #[cfg_attr(optimized, inline(always))]
    unsafe fn panel<S: Simd>(
        &self,
        simd: S,
        [high, cols, deep, used]: [&Range<usize>; 4],
        a: &Mat<*mut T>,
        b: &Mat<*mut T>,
        update: Update,
    ) {
        let lanes = Vector::<T, S>::LANES;
        let wanted = self.dst.band.transpose().columns(cols.clone(), self.dst.rows);
        let (mut top, end) = (high.start.max(wanted.start), high.end.min(wanted.end));
        // The first block of rows fetches the next panel of `b`, and each tile does its share.
        let fetches = self.b.col_stride == 1 && high.start == 0 && cols.end < self.b.cols;
        let share = if fetches { deep.len().div_ceil(high.len()) } else { 0 };
        let is_banded = self.a.is_banded() || self.dst.is_banded();
        while top < end {
            // Equal tiles go as one stack. The last seven or eight rows are cut at four, since a tile of one or two
            // rows has too few sums in flight.
            let (mut count, height) = match end - top {
                left @ 9.. => ((left - 3) / 6, 6),
                left @ 7.. => (left / 4, 4),
                left => (1, left),
            };
            let (mut width, mut depth) = (cols.len(), used.clone());
            if is_banded {
                let rows = top..top + height;
                let reach = self.dst.band.columns(rows.clone(), self.dst.cols).end - cols.start;
                width = width.min(reach.next_multiple_of(lanes));
                depth = self.depth(&rows, cols, used).unwrap_or(used.start..used.start);
                if width < cols.len() || self.a.is_banded() {
                    count = 1;
                }
            }
            let skipped = depth.start - deep.start;
            let unfetched = deep.len().saturating_sub(top * share);
            let tiles = Tiles {
                count,
                height,
                width,
                depth: depth.len(),
                dst: corner(&self.dst, top, cols.start),
                a: corner(a, top, skipped),
                b: corner(b, skipped, 0),
                next_panel: corner(&self.b, deep.start + top * share, cols.end + 2 * lanes - 1),
                next_rows: (share * height).min(unfetched / count),
                update,
            };
            top += count * height;
            // SAFETY: the rows and the depth of the tiles are in the views, and `b` has whole vectors.
            unsafe {
                match (height, width.div_ceil(lanes)) {
                    _ if tiles.depth == 0 && update.keeps() => {}
                    (_, 4) if const { plan::tile_vectors(S::REGISTER_COUNT) >= 4 } => {
                        tiles.compute::<S, 6, 4, true>(simd)
                    }
                    (_, 3) if const { plan::tile_vectors(S::REGISTER_COUNT) >= 3 } => {
                        tiles.compute::<S, 6, 3, true>(simd)
                    }
                    (5.., 2..) => tiles.compute::<S, 6, 2, true>(simd),
                    (3.., 2..) => tiles.compute::<S, 4, 2, true>(simd),
                    (_, 2..) => tiles.compute::<S, 2, 2, true>(simd),
                    _ => tiles.compute::<S, 6, 1, true>(simd),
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
            transpose::copy(self.arch, to.col_range(0..from.cols), from, Repeats::ONCE);
        }
    }
}

/// `range`, cut every `size`, but with no piece of 1 after a whole one: a tile that thin would wait for its loads.
#[inline(always)]
fn even_pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (mut start, end) = (range.start, range.end);
    core::iter::from_fn(
        #[inline(always)]
        move || {
            let left = end - start;
            let piece = start..start + if left == size + 1 { size - 1 } else { left.min(size) };
            start = piece.end;
            (left > 0).then_some(piece)
        },
    )
}
