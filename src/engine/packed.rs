//! Matrices that share one row, so that a pass can keep them as one tensor.

use super::{Mat, Place, Slot};

/// The entries of all of these matrices. It saturates, and such a row then cannot be allocated.
#[inline(always)]
pub(crate) fn total_entries(shapes: &[[usize; 2]]) -> usize {
    shapes.iter().fold(0, |total, [rows, cols]| total.saturating_add(rows.saturating_mul(*cols)))
}

impl Mat {
    /// A stand-in with a shape and no entries, for working out other shapes. No engine has its buffer.
    pub fn unplaced(dims: [usize; 2]) -> Self {
        Self::new(Slot::start_of(usize::MAX), dims, [0, 1])
    }

    /// Number `index` of the matrices that this row holds in turn. Its columns are contiguous, as those
    /// of a factorisation are.
    #[inline(always)]
    pub fn packed(self, shapes: &[[usize; 2]], index: usize) -> Self {
        let (start, [rows, cols], step) = (total_entries(&shapes[..index]), shapes[index], self.col_stride);
        assert!(self.rows == 1 && start.saturating_add(rows.saturating_mul(cols)) <= self.cols);
        let place = self.place.advance((start as isize).wrapping_mul(step));
        Self::new(place, [rows, cols], [step, (rows as isize).wrapping_mul(step)])
    }
}
