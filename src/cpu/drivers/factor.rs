//! The Householder factorisation of one matrix or group: whole, or in panels.

use super::{blocked, workspace::Workspace};
use crate::cpu::kernels::columns::scalar;
use crate::cpu::kernels::householder::FormQ;
use crate::cpu::kernels::pieces;
use crate::cpu::kernels::pivoted::{Pivot, ranking};
use crate::cpu::state::Cpu;
use crate::cpu::{Element, plan};
use crate::engine::{Engine, Factorization, Pivoting};
use crate::forward::panels::{self, Panel};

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
        Some(pivoting) => pivot(e, work, pivoting),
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

/// Makes and applies every reflector, choosing its column first.
fn pivot<T: Element>(e: &mut Cpu<T>, space: Workspace, pivoting: Pivoting) {
    let ([m, n], Pivoting { slack, monotone, rows, .. }) = (space.job.a.dims(), pivoting);
    let padded = e.whole_vectors(n);
    let table = <dyn Engine>::filled(e, [ranking::COUNT, padded], 1.0).col_range(0..n);
    let [labels, importance, not_before] =
        [ranking::LABEL, ranking::IMPORTANCE, ranking::NOT_BEFORE].map(|row| table.row_range(row..row + 1));
    e.raw_count(labels);
    <dyn Engine>::copy_or_fill(e, importance, pivoting.importance, 1.0);
    <dyn Engine>::copy_or_fill(e, not_before, pivoting.not_before, 0.0);
    let (k, block) = (space.scalars.cols, plan::pivot_block([m, n]).filter(|_| e.is_dense()));
    for steps in pieces(0..k, block.unwrap_or(k)) {
        let [work, scalars, ranking] = [space.columns, space.scalars, table].map(|mat| e.view(mat));
        let mut end = space.columns.cols;
        let active = block.map(|_| &raw mut end);
        // SAFETY: the views are the engine's, the columns are padded, and `end` outlives the kernel.
        unsafe {
            e.run(Pivot { work, scalars, ranking, slack, monotone, rows, steps: steps.clone(), active })
        };
        let norms = table.block(ranking::NORM..ranking::NORM + 1, 0..if steps.end < k { n } else { 0 });
        blocked::catch_up(e, space, steps, end, norms);
    }

    <dyn Engine>::copy(e, pivoting.order, labels);
}
