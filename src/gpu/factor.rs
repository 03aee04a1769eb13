//! Householder factorisations: in one cube's registers, in panels, or by steps in global memory.

use super::instruction::{Instruction, PivotRule, Work, table};
use super::plan;
use super::recorder::{Home, Recorder};
use crate::engine::{Engine, Factorization, Mat, Measure, Pivoting};
use crate::forward::panels::{self, Panel, Wy};

pub(super) fn factor(e: &mut Recorder, job: Factorization) {
    let ([m, n], limits) = (job.a.dims(), e.limits);
    let is_held = m <= limits.held_rows(m.min(n), n - m.min(n) + job.carried_cols());
    match job.pivoting {
        Some(_) if is_held => held(e, job),
        Some(pivoting) => stepwise(e, job, pivoting),
        None if is_held => {
            let carried = job.carried.map(<[Mat; 2]>::from);
            e.emit_either(Instruction::Reflect { a: job.a, r: job.r, q: job.q, carried }, |e| held(e, job));
        }
        None => {
            let is_last = |&start: &usize| {
                let [rows, cols] = [m - start, n - start];
                rows <= limits.held_rows(cols, 0) || limits.leaf_rows([rows, cols], 0).is_some()
            };
            let [width, block] = limits.panel_widths([m, n], e.matrices());
            let last = (0..n).step_by(width).find(is_last).expect("a panel fits a cube or a tree");
            panels::factor_in_blocks(e, job, [width, block, last], panel);
        }
    }
}

fn panel(e: &mut Recorder, a: Mat, panel: Panel) {
    let Panel { reflectors: Wy { v, w }, signs } = panel;
    if a.rows > e.limits.held_rows(a.cols, 0) {
        return Panel::by_tree(e, a, panel);
    }
    // The parts of the other three may take six bindings.
    e.set_home(signs, Home::Arena);
    e.emit(Instruction::Panel { a, v, w, signs });
}

fn choice(Pivoting { slack, rows, monotone, .. }: Pivoting) -> PivotRule {
    PivotRule { slack, rows, monotone }
}

/// Factors a matrix that one cube holds, by steps that can join a program.
fn held(e: &mut Recorder, job: Factorization) {
    let work = Work::load(e, job, table::SHORT, false);
    e.emit(Instruction::Factor { work, choice: job.pivoting.map(choice), form_q: job.q.is_some() });
    work.finish(e, job);
}

/// Pivots a matrix that no cube can hold.
fn stepwise(e: &mut Recorder, job: Factorization, pivoting: Pivoting) {
    let (work, [m, n], k) = (Work::load(e, job, table::LONG, true), job.a.dims(), job.r.rows);
    let (vectors, row) = (e.alloc(2 + job.q.map_or(0, |q| q.cols), m).t(), |row| work.row(job, row));
    <dyn Engine>::fill(e, vectors.col_range(0..1), 0.0);
    <dyn Engine>::fill(e, row(table::PASSED), 0.0);
    e.raw_measure(row(table::NORMS).col_range(0..n), Measure::Norm, work.columns.col_range(0..n));
    let steps =
        |first, count| Instruction::PivotSteps { work, choice: choice(pivoting), vectors, first, count };
    let is_looped = plan::loops_over_pivots(work.columns.dims(), k, e.matrices(), e.is_queued_blindly());
    let at_once = if is_looped { e.limits.steps_at_once(&steps(0, k)) } else { 1 };
    (0..k).step_by(at_once).for_each(|first| e.emit(steps(first, at_once.min(k - first))));

    if job.q.is_some() {
        let (q, table, vectors) =
            (work.columns.col_range(0..k), work.top.split_rows(k).1, vectors.split_cols(2).1);
        let steps = |first, count| Instruction::FormQ { q, table, vectors, first, count };
        let at_once = e.limits.steps_at_once(&steps(0, k));
        (0..k).step_by(at_once).rev().for_each(|first| e.emit(steps(first, at_once.min(k - first))));
    }
    work.finish(e, job);
}

impl Work {
    /// Copies the job in, with so many rows for the table.
    fn load(e: &mut dyn Engine, job: Factorization, table_rows: u32, column_major: bool) -> Self {
        let ([m, n], all) = (job.a.dims(), job.a.cols + job.carried_cols());
        let top = e.alloc(job.r.rows + table_rows as usize, all);
        let work = Self { columns: e.alloc_as([m, all], column_major), n, top };
        e.copy(work.columns.col_range(0..n), job.a);
        if let Some((b, _)) = job.carried {
            e.copy(work.columns.col_range(n..all), b);
        }
        if let Some(pivoting) = job.pivoting {
            e.copy_or_fill(work.row(job, table::IMPORTANCE).col_range(0..n), pivoting.importance, 1.0);
            e.copy_or_fill(work.row(job, table::NOT_BEFORE).col_range(0..n), pivoting.not_before, 0.0);
        }
        work
    }

    /// A row of the table.
    fn row(&self, job: Factorization, row: u32) -> Mat {
        let row = job.r.rows + row as usize;
        self.top.row_range(row..row + 1)
    }

    /// Writes every result. Q is in the first columns.
    fn finish(&self, e: &mut dyn Engine, job: Factorization) {
        if let Some(q) = job.q {
            e.copy(q, self.columns.col_range(0..q.cols));
        }
        let (r, carried) = self.top.row_range(0..job.r.rows).split_cols(self.n);
        if let Some((_, result)) = job.carried {
            e.copy(result, carried);
        }
        let Some(pivoting) = job.pivoting else { return e.copy(job.r.full(), r) };
        let order = self.row(job, table::ORDER).col_range(0..self.n);
        e.copy(pivoting.order, order);
        e.permute(job.r, r, order, false);
    }
}
