//! Matrices that share one row, so that a pass can keep them as one tensor.

use super::{Mat, Place, Slot};

/// Cuts matrices off the front of a row.
pub(crate) struct Room {
    row: Mat,
    used: usize,
}

impl Room {
    /// The length of the row that `cut` needs.
    pub fn needed<T>(cut: impl FnOnce(&mut Self) -> T) -> usize {
        let mut room = Self { row: Mat::unplaced([1, usize::MAX]), used: 0 };
        cut(&mut room);
        room.used
    }

    pub fn new(row: Mat) -> Self {
        Self { row, used: 0 }
    }

    /// Its columns are contiguous, as those of a factorisation are.
    pub fn take(&mut self, [rows, cols]: [usize; 2]) -> Mat {
        let step = self.row.col_stride;
        let place = self.row.place.advance((self.used as isize).wrapping_mul(step));
        self.used = self.used.saturating_add(rows.saturating_mul(cols));
        assert!(self.used <= self.row.cols);
        Mat::strided(place, [rows, cols], [step, (rows as isize).wrapping_mul(step)])
    }

    /// What `cut` takes, and the part of the row that holds it.
    pub fn part<T>(&mut self, cut: impl FnOnce(&mut Self) -> T) -> (T, Mat) {
        let (start, first) = (self.used, self.take([1, 0]));
        let taken = cut(self);
        (taken, Mat { cols: self.used - start, ..first })
    }
}

impl Mat {
    /// A stand-in with a shape and no entries, for working out other shapes.
    pub fn unplaced(dims: [usize; 2]) -> Self {
        Self::strided(Slot::start_of(0), dims, [0, 0])
    }
}
