//! The Householder factorisation of one matrix or group: whole, or in panels.

use core::ops::Range;

use super::blocked;
use crate::cpu::kernels::columns::scalar;
use crate::cpu::kernels::householder::{FormQ, Reflect};
use crate::cpu::kernels::pieces;
use crate::cpu::kernels::pivoted::{Pivot, ranking};
use crate::cpu::state::Cpu;
use crate::cpu::{Element, plan};
use crate::engine::{Engine, Factorization, Mat, Pivoting, Rule};
use crate::forward::panels::{self, Panel};

/// A job, with the matrix that it is carried out in.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Workspace {
    pub job: Factorization,
    /// A and then the carried columns. In dense mode each column is contiguous.
    pub columns: Mat,
    /// The same, with the zeros that pad each column to a whole vector.
    padded: Mat,
    /// A column of [`scalar`]s for each reflector.
    pub scalars: Mat,
}

/// The width of the panels, if all threads are to work on one panel at a time.
fn shared_panels<T: Element>(e: &Cpu<T>, job: &Factorization) -> Option<usize> {
    plan::shared_panels(job.a.dims(), e.threads).filter(|_| job.pivoting.is_none())
}

pub(in crate::cpu) fn leaf_rows<T: Element>(e: &Cpu<T>, job: &Factorization) -> Option<usize> {
    plan::leaf_rows(job.a.dims(), job.carried_cols(), e.entry_bytes(), e.threads)
        .filter(|_| e.is_dense() && shared_panels(e, job).is_none())
}

pub(in crate::cpu) fn factor<T: Element>(e: &mut Cpu<T>, job: Factorization) {
    let [m, n] = job.a.dims();
    if let Some(width) = shared_panels(e, &job) {
        return panels::factor(e, job, [width, (n - 1) / width * width], |e, a, r| Panel::by_tree(e, a, r));
    }
    let (k, all) = (job.r.rows, 0..n + job.carried_cols());
    // In lanes any strides will do, so Q can be formed where it is wanted.
    let in_q = job.q.filter(|q| !e.is_dense() && q.cols == all.end);
    let rows = e.whole_vectors(m);
    let padded = in_q.unwrap_or_else(|| e.alloc(all.end, rows).t());
    let work = Workspace { job, columns: padded.row_range(0..m), padded, scalars: e.alloc(scalar::COUNT, k) };
    let panel = plan::panel_width(k, e.threads).filter(|_| e.is_dense());
    if let Some(width) = panel.filter(|_| job.pivoting.is_none()) {
        return blocked::factor(e, work, width);
    }
    work.load(e, all.clone());
    match job.pivoting {
        Some(pivoting) => work.pivot(e, pivoting),
        None => work.reflect(e, 0..k, all.end),
    }
    work.store(e, all);
    match (job.q, panel) {
        (None, _) => {}
        (Some(_), Some(width)) => blocked::form_q(e, work, width),
        (Some(q), None) => {
            let reflectors = work.columns.col_range(0..k);
            // SAFETY: the views are the engine's, and the columns are padded.
            unsafe { e.run(FormQ { work: e.view(reflectors), scalars: e.view(work.scalars) }) };
            if in_q.is_none() {
                <dyn Engine>::copy(e, q, reflectors);
            }
        }
    }
    if let Some(q) = job.q.filter(|_| job.pivoting.is_some_and(|pivoting| pivoting.rows)) {
        e.swap_rows(q, work.scalars.row_range(scalar::ROW..scalar::ROW + 1), true);
    }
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

    /// Makes and applies every reflector, choosing its column first.
    fn pivot<T: Element>(&self, e: &mut Cpu<T>, pivoting: Pivoting) {
        let ([m, n], Pivoting { slack, monotone, rows, .. }) = (self.job.a.dims(), pivoting);
        let padded = e.whole_vectors(n);
        let table = <dyn Engine>::filled(e, [ranking::COUNT, padded], 1.0).col_range(0..n);
        let [labels, importance, not_before] = [ranking::LABEL, ranking::IMPORTANCE, ranking::NOT_BEFORE]
            .map(|row| table.row_range(row..row + 1));
        e.raw_count(labels);
        <dyn Engine>::copy_or_fill(e, importance, pivoting.importance, 1.0);
        <dyn Engine>::copy_or_fill(e, not_before, pivoting.not_before, 0.0);
        let (k, block) = (self.scalars.cols, plan::pivot_block([m, n]).filter(|_| e.is_dense()));
        for steps in pieces(0..k, block.unwrap_or(k)) {
            let [work, scalars, ranking] = [self.columns, self.scalars, table].map(|mat| e.view(mat));
            let mut end = self.columns.cols;
            let active = block.map(|_| &raw mut end);
            // SAFETY: the views are the engine's, the columns are padded, and `end` outlives the kernel.
            unsafe {
                e.run(Pivot { work, scalars, ranking, slack, monotone, rows, steps: steps.clone(), active })
            };
            let norms = table.block(ranking::NORM..ranking::NORM + 1, 0..if steps.end < k { n } else { 0 });
            blocked::catch_up(e, *self, steps, end, norms);
        }

        <dyn Engine>::copy(e, pivoting.order, labels);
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
