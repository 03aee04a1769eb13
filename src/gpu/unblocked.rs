//! Factorisations one column at a time.

use super::engine::Gpu;
use super::instruction::{CHUNK, Code, Instruction, scalar};
use crate::engine::{Engine, Factorization, Mat, Rule};

fn row(mat: Mat, index: usize) -> Mat {
    mat.row_range(index..index + 1)
}

fn column(mat: Mat, index: usize) -> Mat {
    mat.col_range(index..index + 1)
}

pub(super) fn factor(e: &mut Gpu, job: Factorization) {
    let [m, n] = job.a.dims();
    let k = m.min(n);
    // Each column's label and importance are two more rows of the work, so that they are swapped with it.
    let all = e.alloc(m + 2 * usize::from(job.pivoting.is_some()), n + job.carried_cols());
    let ((work, table), scalars) = (all.split_rows(m), e.alloc(scalar::COUNT, k));
    let (factored, carried) = work.split_cols(n);
    <dyn Engine>::copy(e, factored, job.a);
    if let Some((b, _)) = job.carried {
        <dyn Engine>::copy(e, carried, b);
    }
    let pivoting = job.pivoting.map(|pivoting| {
        let e: &mut dyn Engine = e;
        let (table, numbers) = (table.col_range(0..n), e.alloc(1, if pivoting.rows { m.max(n) } else { n }));
        e.count(numbers);
        e.copy(row(table, 0), numbers.col_range(0..n));
        let importance = pivoting.importance.unwrap_or_else(|| e.constant(1.0));
        e.copy(row(table, 1), importance);
        (pivoting, [row(table, 0), row(table, 1), numbers, e.alloc(1, k)])
    });
    let swap = |e: &mut Gpu, mat: Mat, j: usize, other: Mat| {
        e.emit(Instruction { depth: j, ..Instruction::new(Code::SwapColumns, [mat, other, other]) });
    };

    let reflect = |e: &mut Gpu, j: usize, end: usize, adjoint: bool| {
        let tau = Mat { conjugate: adjoint, ..column(row(scalars, scalar::TAU as usize), j) };
        e.emit(Instruction::new(
            Code::Reflect,
            [work.block(j..m, j + 1..end), work.block(j..m, j..j + 1), tau],
        ));
    };
    for j in 0..k {
        let mark = e.mark();
        let mut ceiling = None;
        if let Some((pivoting, [labels, importance, numbers, swaps])) = pivoting {
            let lengths = <dyn Engine>::column_norms(e, factored.block(j..m, j..n));
            <dyn Engine>::multiply(e, lengths, importance.col_range(j..n));
            let longest = row(largest(e, lengths, lengths), 0);
            let tied = <dyn Engine>::mapped(
                e,
                Rule::Within(1.0 / (1.0 - pivoting.slack)),
                longest.broadcast([1, n - j]),
                lengths,
            );
            let priority = <dyn Engine>::filled(e, [1, n - j], n as f64);
            <dyn Engine>::apply(e, priority, Rule::Add(-1.0), labels.col_range(j..n));
            <dyn Engine>::multiply(e, priority, tied);
            let chosen = row(largest(e, priority, numbers.col_range(j..n)), 1);
            swap(e, all.col_range(0..n), j, chosen);
            if pivoting.rows {
                let sizes = <dyn Engine>::column_norms(e, factored.block(j..m, j..j + 1).t());
                let chosen = row(largest(e, sizes, numbers.col_range(j..m)), 1);
                <dyn Engine>::copy(e, column(swaps, j), chosen);
                swap(e, work.t(), j, chosen);
            }
            if pivoting.monotone && j > 0 {
                let last = column(row(scalars, scalar::NORM as usize), j - 1);
                let last = <dyn Engine>::mapped(e, Rule::Mul, last, column(importance, j - 1));
                ceiling = Some(<dyn Engine>::mapped(e, Rule::Div, last, column(importance, j)));
            }
        }
        let own = column(scalars, j);
        let make =
            Instruction::new(Code::MakeReflector, [work.block(j..m, j..j + 1), own, ceiling.unwrap_or(own)]);
        e.emit(Instruction { option: ceiling.is_some().into(), ..make });
        e.release(mark);
        reflect(e, j, work.cols, true);
    }

    let steps: &mut dyn Engine = e;
    steps.multiply(work.row_range(0..k).upper(), row(scalars, scalar::SIGN as usize).t());
    steps.copy(job.r.upper(), factored.row_range(0..k));
    steps.fill(job.r.strictly_lower(), 0.0);
    if let Some((_, result)) = job.carried {
        steps.copy(result, carried.row_range(0..k));
    }
    if let Some((pivoting, [labels, ..])) = pivoting {
        steps.copy(pivoting.order, labels);
        if let Some(rest) = pivoting.rest {
            let norms = steps.column_norms(carried.row_range(k..m));
            steps.copy(rest, norms);
        }
    }
    let Some(q) = job.q else { return };
    for j in (0..k).rev() {
        reflect(e, j, k, false);
        let own = column(scalars, j);
        e.emit(Instruction { depth: j, ..Instruction::new(Code::FinishColumn, [column(work, j), own, own]) });
    }
    if let Some((_, [.., swaps])) = pivoting.filter(|(pivoting, _)| pivoting.rows) {
        (0..k).rev().for_each(|j| swap(e, work.col_range(0..k).t(), j, column(swaps, j)));
    }
    <dyn Engine>::copy(e, q, work.col_range(0..k));
}

/// The first of the largest `values`, over its label.
fn largest(e: &mut Gpu, values: Mat, labels: Mat) -> Mat {
    let best = e.alloc(2, values.cols.div_ceil(CHUNK));
    e.emit(Instruction { depth: values.cols, ..Instruction::new(Code::Largest, [best, values, labels]) });
    if best.cols == 1 { best } else { largest(e, row(best, 0), row(best, 1)) }
}

pub(super) fn signed_lu(e: &mut Gpu, a: Mat, signs: Mat) {
    // A fused launch would fetch a global matrix again for every column.
    let is_global = e.recorder.as_ref().is_some_and(|recorder| recorder.is_global(a));
    let work = if is_global { <dyn Engine>::copied(e, a) } else { a };
    let own_signs = e.alloc(1, a.cols);
    for j in 0..a.rows {
        let sign = column(own_signs, j);
        e.emit(Instruction::new(Code::Eliminate, [work.block(j..a.rows, j..a.cols), sign, sign]));
    }
    let e: &mut dyn Engine = e;
    e.map(work.diagonal(), Rule::Add(-1.0), work.diagonal(), own_signs);
    e.copy(signs, own_signs);
    if is_global {
        e.copy(a, work);
    }
}
