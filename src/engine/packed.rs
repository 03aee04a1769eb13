//! Matrices that share one row, so that a pass can keep them as one tensor.

use super::{Engine, Mat, Place, Slot};

impl Mat {
    /// A stand-in with a shape and no entries, for working out other shapes. No engine has its buffer.
    pub fn unplaced(dims: [usize; 2]) -> Self {
        Self::new(Slot::start_of(usize::MAX), dims, [0, 1])
    }

    /// The entries of a row from `start` on, as a matrix whose columns are contiguous.
    #[inline(always)]
    pub fn folded(self, start: usize, [rows, cols]: [usize; 2]) -> Self {
        assert!(self.rows == 1 && start.saturating_add(rows.saturating_mul(cols)) <= self.cols);
        let step = self.col_stride;
        let place = self.place.advance((start as isize).wrapping_mul(step));
        Self::new(place, [rows, cols], [step, (rows as isize).wrapping_mul(step)])
    }
}

/// Gives the room for the next matrix of a [`Packed`] value.
pub(crate) type Take<'a> = &'a mut dyn FnMut([usize; 2]) -> Mat;

/// Several matrices with names, which can be kept between passes as one row.
pub(crate) trait Packed: Sized {
    /// All that decides the shapes of the matrices.
    type Shape: Copy;

    /// Takes the room for each matrix in turn.
    fn laid_out(shape: Self::Shape, take: Take) -> Self;

    /// The length of the row. It saturates, and such a row then cannot be allocated.
    fn row_len(shape: Self::Shape) -> usize {
        let mut len = 0usize;
        Self::laid_out(shape, &mut |[rows, cols]| {
            len = len.saturating_add(rows.saturating_mul(cols));
            Mat::unplaced([rows, cols])
        });
        len
    }

    fn within(row: Mat, shape: Self::Shape) -> Self {
        let mut start = 0;
        Self::laid_out(shape, &mut |[rows, cols]| {
            let mat = row.folded(start, [rows, cols]);
            start += rows * cols;
            mat
        })
    }

    /// In `row` if there is one, and else in scratch.
    fn placed(e: &mut dyn Engine, row: Option<Mat>, shape: Self::Shape) -> Self {
        match row {
            Some(row) => Self::within(row, shape),
            None => Self::laid_out(shape, &mut |[rows, cols]| e.alloc_columns(rows, cols)),
        }
    }
}
