//! Strided matrix views. A view owns nothing, and making one moves no data.

use core::ops::{Deref, Range};

/// Where the first entry of a view is.
pub(crate) trait Place: Copy {
    /// The place `distance` elements further on.
    fn advance(self, distance: isize) -> Self;
}

/// A place in memory. Reading through one is unsafe, so its views may have any layout.
#[cfg(cpu)]
pub(crate) trait Pointer: Place {}

/// A position in one of an engine's buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slot {
    pub buffer: usize,
    pub offset: isize,
    /// The distance between row blocks that are worked on at once; see [`Block`](super::Block).
    pub block_stride: isize,
}

impl Slot {
    pub fn start_of(buffer: usize) -> Self {
        Self { buffer, offset: 0, block_stride: 0 }
    }
}

impl Place for Slot {
    #[inline]
    fn advance(self, distance: isize) -> Self {
        Self { offset: self.offset + distance, ..self }
    }
}

/// The entries (i, j) with `low ≤ j − i ≤ high`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Band {
    pub low: isize,
    pub high: isize,
}

impl Band {
    /// Far enough to hold every entry, near enough that shifting it cannot overflow.
    const FAR: isize = isize::MAX / 2;
    pub const ALL: Self = Self { low: -Self::FAR, high: Self::FAR };

    /// The columns, out of `0..cols`, in which any of `rows` meets the band.
    #[inline(always)]
    #[cfg(cpu)]
    pub fn columns(self, rows: Range<usize>, cols: usize) -> Range<usize> {
        let start = (rows.start as isize + self.low).max(0).min(cols as isize);
        let end = (rows.end as isize + self.high).max(start).min(cols as isize);
        start as usize..end as usize
    }

    #[inline(always)]
    pub fn transpose(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

/// One matrix of the batch that an engine is working on; every step acts on the whole batch.
///
/// The band of a destination is the part that is wanted. The band of a factor of a product
/// promises zeros outside it, and that of a triangular system names the triangle.
///
/// Its [`Layout`] can be read but not written, and each safe method gives a view of entries that it
/// had. So a view of an engine's buffer stays inside that buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mat<P = Slot>(Layout<P>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Layout<P> {
    pub place: P,
    pub rows: usize,
    pub cols: usize,
    pub row_stride: isize,
    pub col_stride: isize,
    pub band: Band,
    /// Whether entries are conjugated as they are read. Never set on a destination.
    pub conjugate: bool,
}

impl<P> Deref for Mat<P> {
    type Target = Layout<P>;

    #[inline(always)]
    fn deref(&self) -> &Layout<P> {
        &self.0
    }
}

impl Mat {
    /// All of one of an engine's buffers.
    ///
    /// # Safety
    /// The buffer must hold every entry of this layout.
    #[inline(always)]
    pub unsafe fn of_buffer(buffer: usize, dims: [usize; 2], strides: [isize; 2]) -> Self {
        Self::new(Slot::start_of(buffer), dims, strides)
    }

    /// The row block after this one, which may not exist. It is for comparing, never for a step.
    #[cfg(gpu)]
    pub fn next_block(self) -> Self {
        Self(Layout { place: self.place.advance(self.place.block_stride), ..self.0 })
    }

    /// Its first `rows` rows, standing for each block of so many.
    #[cfg(gpu)]
    pub(super) fn every(self, rows: usize) -> Self {
        let mut first = self.row_range(0..rows);
        first.0.place.block_stride = rows as isize * self.row_stride;
        first
    }
}

#[cfg(cpu)]
impl<P: Pointer> Mat<P> {
    #[inline(always)]
    pub fn strided(place: P, dims: [usize; 2], strides: [isize; 2]) -> Self {
        Self::new(place, dims, strides)
    }

    #[inline(always)]
    pub fn row_major(place: P, rows: usize, cols: usize) -> Self {
        Self::new(place, [rows, cols], [cols as isize, 1])
    }

    #[inline(always)]
    pub fn with_strides(self, [row_stride, col_stride]: [isize; 2]) -> Self {
        Self(Layout { row_stride, col_stride, ..self.0 })
    }
}

impl<P: Place> Mat<P> {
    #[inline(always)]
    pub(super) fn new(place: P, [rows, cols]: [usize; 2], [row_stride, col_stride]: [isize; 2]) -> Self {
        Self(Layout { place, rows, cols, row_stride, col_stride, band: Band::ALL, conjugate: false })
    }

    /// The same layout at another place.
    #[inline(always)]
    #[cfg(cpu)]
    pub fn moved<Q: Pointer>(self, place: Q) -> Mat<Q> {
        let Layout { rows, cols, row_stride, col_stride, band, conjugate, .. } = self.0;
        Mat(Layout { place, rows, cols, row_stride, col_stride, band, conjugate })
    }

    /// The same memory with contiguous columns, if its rows form one run. Otherwise itself.
    #[cfg(cpu)]
    pub fn relaid(self) -> Self {
        let is_one_run = (self.row_stride, self.col_stride) == (self.cols as isize, 1);
        if is_one_run { Self::new(self.place, self.dims(), [1, self.rows as isize]) } else { self }
    }

    #[inline(always)]
    pub fn banded(self, band: Band) -> Self {
        Self(Layout { band, ..self.0 })
    }

    #[inline(always)]
    pub fn conjugated(self, conjugate: bool) -> Self {
        Self(Layout { conjugate, ..self.0 })
    }

    #[inline(always)]
    pub fn dims(self) -> [usize; 2] {
        [self.rows, self.cols]
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.rows == 0 || self.cols == 0
    }

    #[inline(always)]
    pub fn at(self, row: usize, col: usize) -> P {
        let [down, across] =
            [(row as isize).wrapping_mul(self.row_stride), (col as isize).wrapping_mul(self.col_stride)];
        self.place.advance(down.wrapping_add(across))
    }

    #[inline(always)]
    pub fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.rows);
        assert!(cols.start <= cols.end && cols.end <= self.cols);
        let shift = cols.start as isize - rows.start as isize;
        Self(Layout {
            place: self.at(rows.start, cols.start),
            rows: rows.len(),
            cols: cols.len(),
            band: Band { low: self.band.low - shift, high: self.band.high - shift },
            ..self.0
        })
    }

    #[inline(always)]
    pub fn row_range(self, rows: Range<usize>) -> Self {
        self.block(rows, 0..self.cols)
    }

    #[inline(always)]
    pub fn col_range(self, cols: Range<usize>) -> Self {
        self.block(0..self.rows, cols)
    }

    #[inline(always)]
    pub fn split_rows(self, at: usize) -> (Self, Self) {
        (self.row_range(0..at), self.row_range(at..self.rows))
    }

    #[inline(always)]
    pub fn split_cols(self, at: usize) -> (Self, Self) {
        (self.col_range(0..at), self.col_range(at..self.cols))
    }

    /// The plain transpose, with no conjugation.
    #[inline(always)]
    pub fn t(self) -> Self {
        Self(Layout {
            rows: self.cols,
            cols: self.rows,
            row_stride: self.col_stride,
            col_stride: self.row_stride,
            band: self.band.transpose(),
            ..self.0
        })
    }

    #[inline(always)]
    pub fn t_if(self, transposed: bool) -> Self {
        if transposed { self.t() } else { self }
    }

    #[inline(always)]
    pub fn adjoint(self) -> Self {
        self.t().conjugated(!self.conjugate)
    }

    /// The diagonal, as one row.
    #[inline(always)]
    pub fn diagonal(self) -> Self {
        let dims = [1, self.rows.min(self.cols)];
        let strides = [0, self.row_stride + self.col_stride];
        Self::new(self.place, dims, strides).conjugated(self.conjugate)
    }

    /// The columns from last to first.
    #[cfg(gpu)]
    pub fn reverse_cols(self) -> Self {
        let place = self.at(0, self.cols.saturating_sub(1));
        Self(Layout { place, col_stride: -self.col_stride, ..self.full().0 })
    }

    /// Repeats a single row, a single column, or both, to reach `dims`.
    #[inline(always)]
    pub fn broadcast(self, [rows, cols]: [usize; 2]) -> Self {
        assert!((self.rows == rows || self.rows == 1) && (self.cols == cols || self.cols == 1));
        let row_stride = if self.rows == rows { self.row_stride } else { 0 };
        let col_stride = if self.cols == cols { self.col_stride } else { 0 };
        Self(Layout { rows, cols, row_stride, col_stride, ..self.0 })
    }

    #[inline(always)]
    pub fn full(self) -> Self {
        self.banded(Band::ALL)
    }

    #[inline(always)]
    pub fn upper(self) -> Self {
        self.banded(Band { low: 0, ..Band::ALL })
    }

    #[inline(always)]
    pub fn lower(self) -> Self {
        self.banded(Band { high: 0, ..Band::ALL })
    }

    #[inline(always)]
    pub fn strictly_upper(self) -> Self {
        self.banded(Band { low: 1, ..Band::ALL })
    }

    #[inline(always)]
    pub fn strictly_lower(self) -> Self {
        self.banded(Band { high: -1, ..Band::ALL })
    }

    /// With this many diagonals under the main one.
    #[inline(always)]
    pub fn reaching(self, diagonals: usize) -> Self {
        self.banded(Band { low: -(diagonals as isize), ..Band::ALL })
    }

    /// For a triangular system: whether it is the upper triangle that counts.
    #[inline(always)]
    pub fn is_upper(self) -> bool {
        self.band.low == 0
    }

    /// Whether a step down a column is the shorter one in memory.
    #[inline(always)]
    pub fn is_column_major(self) -> bool {
        self.rows > 1 && (self.cols == 1 || self.row_stride.abs() < self.col_stride.abs())
    }

    /// Whether the band leaves any entry out.
    #[inline(always)]
    #[cfg(cpu)]
    pub fn is_banded(self) -> bool {
        self.band.low > 1 - self.rows as isize || self.band.high < self.cols as isize - 1
    }
}

/// The one stride that steps through all the batch axes in order, if there is one.
pub(crate) fn batch_stride(lengths: &[usize], strides: &[isize]) -> Option<isize> {
    let mut axes = lengths.iter().zip(strides).rev().filter(|&(&length, _)| length > 1);
    let Some((&length, &stride)) = axes.next() else { return Some(0) };
    let span = (length as isize).wrapping_mul(stride);
    axes.try_fold(span, |span, (&length, &outer)| (outer == span).then(|| span.wrapping_mul(length as isize)))
        .map(|_| stride)
}
