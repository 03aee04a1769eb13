//! Householder factorisations: in one cube's registers, in panels, or a launch for each pivot.

use super::instruction::{Code, Instruction, option, table};
use super::plan::PANEL;
use super::recorder::Recorder;
use crate::engine::{Engine, Factorization, Mat, Rule};
use crate::forward::panels::{self, Panel};

pub(super) fn factor(e: &mut Recorder, job: Factorization) {
    let [m, n] = job.a.dims();
    if m <= e.limits.held_rows(m.min(n), n - m.min(n) + job.carried_cols()) {
        let work = Work::held(e, job, job.q.is_some());
        job.q.inspect(|&q| e.steps().copy(q, work.columns.col_range(0..q.cols)));
        work.finish(e, job);
    } else if job.pivoting.is_some() {
        Work::stepwise(e, job).finish(e, job);
    } else {
        let is_last = |&start: &usize| {
            let [rows, cols] = [m - start, n - start];
            rows <= e.limits.held_rows(cols, 0) || e.limits.leaf_rows([rows, cols], 0).is_some()
        };
        let last = (0..n).step_by(PANEL).find(is_last).expect("a panel fits a cube or a tree");
        panels::factor(e, job, [PANEL, last], panel);
    }
}

/// Factors a panel, and returns its reflectors with the signs of their pivots.
fn panel(e: &mut Recorder, a: Mat, r: Mat) -> (Panel, Mat) {
    if a.rows > e.limits.held_rows(a.cols, 0) {
        return Panel::by_tree(e, a, r);
    }
    e.together(|e| {
        let job = Factorization::new(a, None, r);
        let work = Work::held(e, job, false);
        work.finish(e, job);
        (Panel::from_vectors(e, work.columns, work.row(table::INVERSE_TAU)), work.row(table::SIGN))
    })
}

/// The matrices that a factorisation is carried out in.
struct Work {
    /// A and then the carried columns.
    columns: Mat,
    /// R with its columns in their first order, and `Qᴴ B`; under those, the [`table`].
    top: Mat,
    steps: usize,
}

impl Work {
    /// Loads the job, and gives the instruction that works on it.
    fn load(e: &mut dyn Engine, job: Factorization, code: Code, form_q: bool) -> (Self, Instruction) {
        let ([m, n], stepwise) = (job.a.dims(), code == Code::PivotStep);
        let (steps, all) = (job.r.rows, n + job.carried_cols());
        let top = e.alloc(steps + if stepwise { table::LONG } else { table::SHORT } as usize, all);
        let work = Self { columns: e.alloc_as([m, all], stepwise), top, steps };
        e.copy(work.columns.col_range(0..n), job.a);
        job.carried.inspect(|&(b, _)| e.copy(work.columns.col_range(n..all), b));
        let mut instruction = Instruction { depth: n, ..Instruction::new(code, [work.columns, top, top]) };
        let flag = |is_set: bool, flag: u32| if is_set { flag } else { 0 };
        instruction.option = flag(form_q, option::FORM_Q);
        if let Some(pivoting) = job.pivoting {
            let importance = work.row(table::IMPORTANCE).col_range(0..n);
            match pivoting.importance {
                Some(given) => e.copy(importance, given),
                None => e.fill(importance, 1.0),
            }
            instruction.option |= option::COLUMNS
                | flag(pivoting.rows, option::ROWS)
                | flag(pivoting.monotone, option::MONOTONE);
            instruction.constant = pivoting.slack;
        }
        (work, instruction)
    }

    fn row(&self, row: u32) -> Mat {
        let row = self.steps + row as usize;
        self.top.row_range(row..row + 1)
    }

    /// Leaves Q in the first columns, or else the reflectors' vectors.
    fn held(e: &mut Recorder, job: Factorization, form_q: bool) -> Self {
        let (work, instruction) = Self::load(e, job, Code::Factor, form_q);
        e.emit(instruction);
        work
    }

    /// Writes Q too, if it is wanted.
    fn stepwise(e: &mut Recorder, job: Factorization) -> Self {
        let (work, mut instruction) = Self::load(e, job, Code::PivotStep, job.q.is_some());
        let ([m, n], k) = (job.a.dims(), work.steps);
        // Two columns take turns to flag the rows that were pivots. The reflectors' vectors follow.
        let vectors = e.alloc(2 + job.q.map_or(0, |q| q.cols), m).t();
        e.steps().fill(vectors.col_range(0..1), 0.0);
        e.steps().fill(work.row(table::PASSED), 0.0);
        e.raw_column_norms(work.row(table::NORMS).col_range(0..n), work.columns.col_range(0..n));
        instruction.operands[2] = vectors;
        (0..k).for_each(|index| e.emit(Instruction { index, ..instruction }));

        let Some(q) = job.q else { return work };
        // Q is the reflectors' product with each pivot's row of I, times its sign.
        let (numbers, steps) = (e.alloc(1, m), e.steps());
        steps.count(numbers);
        steps.map(q, Rule::Add(-1.0), numbers.t(), work.row(table::ROW).col_range(0..k));
        steps.apply(q, Rule::Within(0.0), q);
        steps.multiply(q, work.row(table::SIGN).col_range(0..k));
        for start in (0..k).step_by(PANEL).rev() {
            let cols = start..k.min(start + PANEL);
            let inverse_taus = work.row(table::INVERSE_TAU).col_range(cols.clone());
            let panel = Panel::from_vectors(e, vectors.split_cols(2).1.col_range(cols), inverse_taus);
            panel.apply(e, q.col_range(start..k), false);
        }
        work
    }

    /// Writes every result but Q.
    fn finish(&self, e: &mut dyn Engine, job: Factorization) {
        let n = job.a.cols;
        let (r, carried) = self.top.row_range(0..self.steps).split_cols(n);
        job.carried.inspect(|&(_, result)| e.copy(result, carried));
        let Some(pivoting) = job.pivoting else { return e.copy(job.r.full(), r) };
        let order = self.row(table::ORDER).col_range(0..n);
        e.copy(pivoting.order, order);
        e.permute(job.r, r, order, false);
        if let Some(rest) = pivoting.rest {
            // Each pivot's row was cleared when it went to R.
            let norms = e.column_norms(self.columns.split_cols(n).1);
            e.copy(rest, norms);
        }
    }
}
