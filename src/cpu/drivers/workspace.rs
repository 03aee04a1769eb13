//! Where a Householder factorisation is carried out, and how its columns get in and out.

use core::ops::Range;

use crate::cpu::kernels::{columns::scalar, householder::Reflect};
use crate::cpu::{Element, state::Cpu};
use crate::engine::{Engine, Factorization, Mat, Rule};

/// A job, with the matrix that it is carried out in.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Workspace {
    pub job: Factorization,
    /// A and then the carried columns. In dense mode each column is contiguous.
    pub columns: Mat,
    /// The same, with the zeros that pad each column to a whole vector.
    pub padded: Mat,
    /// A column of [`scalar`]s for each reflector.
    pub scalars: Mat,
}

impl Workspace {
    /// Visits the parts of `cols` in A and in the carried matrix: the work's columns, input and result.
    fn pieces(&self, cols: Range<usize>, mut each: impl FnMut(Range<usize>, Mat, Mat)) {
        let mut piece = |first: usize, input: &Mat, result: &Mat| {
            let shared = cols.start.max(first)..cols.end.min(first + input.cols);
            if !shared.is_empty() {
                let own = shared.start - first..shared.end - first;
                each(shared, input.col_range(own.clone()), result.col_range(own));
            }
        };
        piece(0, &self.job.a, &self.job.r);
        if let Some((input, result)) = &self.job.carried {
            piece(self.job.a.cols, input, result);
        }
    }

    pub fn load<T: Element>(&self, e: &mut Cpu<T>, cols: Range<usize>) {
        let (rows, lanes, e): (_, _, &mut dyn Engine) = (self.padded.rows, e.setting.lanes, e);
        if rows > self.columns.rows {
            // A whole vector of zeros, which the entries then partly cover.
            e.fill(self.padded.block(rows - lanes..rows, cols.clone()), 0.0);
        }
        self.pieces(cols, |cols, input, _| e.copy(self.columns.col_range(cols), input));
    }

    /// The row from which the reflectors of the columns before `end` are zero.
    pub fn reach(&self, end: usize) -> usize {
        let banded = end.saturating_add(self.job.a.band.low.min(0).unsigned_abs());
        if self.job.pivoting.is_some() { self.columns.rows } else { banded.min(self.columns.rows) }
    }

    /// Makes the reflectors of `cols`, and applies them to the columns up to `end`.
    pub fn reflect<T: Element>(&self, e: &Cpu<T>, cols: Range<usize>, end: usize) {
        let work = e.view(self.columns.block(cols.start..self.reach(cols.end), cols.start..end));
        // SAFETY: the views are the engine's; the columns are padded, or zero past their reach; and a panel starts on a vector.
        unsafe { e.run(Reflect { work, scalars: e.view(self.scalars.col_range(cols)) }) };
    }

    pub fn signs(&self) -> Mat {
        self.scalars.row_range(scalar::SIGN..scalar::SIGN + 1)
    }

    /// Writes these finished columns of R, or of `Qᴴ B`, turning the diagonal non-negative.
    pub fn store<T: Element>(&self, e: &mut Cpu<T>, cols: Range<usize>) {
        let (is_dense, e): (_, &mut dyn Engine) = (e.is_dense(), e);
        self.pieces(cols, |cols, _, result| {
            let (top, bottom) = result.split_rows(result.rows.min(cols.end));
            let mut finished = self.columns.block(0..top.rows, cols.clone());
            if is_dense {
                // Only a plain copy is fast across layouts.
                e.copy(top, finished);
                finished = top;
            }
            e.map(top, Rule::Mul, finished, self.signs().col_range(0..top.rows).t());
            e.fill(top.split_rows(cols.start.min(top.rows)).1.strictly_lower(), 0.0);
            e.fill(bottom, 0.0);
        });
    }
}
