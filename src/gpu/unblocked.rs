//! Factorisations one column at a time.

use super::engine::Gpu;
use super::instruction::{CHUNK, Code, Instruction, rule, scalar};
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
    // The order is one more row of the work, so that it is swapped with the columns.
    let all = e.alloc(m + usize::from(job.order.is_some()), n + job.carried_cols());
    let ((work, order), scalars) = (all.split_rows(m), e.alloc(scalar::COUNT, k));
    let (factored, carried) = work.split_cols(n);
    let order = order.col_range(0..n);
    <dyn Engine>::copy(e, factored, job.a);
    if let Some((b, _)) = job.carried {
        <dyn Engine>::copy(e, carried, b);
    }
    let numbers = job.order.map(|_| e.alloc(1, n));
    for dst in numbers.into_iter().flat_map(|numbers| [numbers, order]) {
        e.emit(Instruction { option: rule::COLUMN_NUMBER, ..Instruction::new(Code::Map, [dst; 3]) });
    }

    let reflect = |e: &mut Gpu, j: usize, end: usize, adjoint: bool| {
        let tau = Mat { conjugate: adjoint, ..column(row(scalars, scalar::TAU as usize), j) };
        e.emit(Instruction::new(
            Code::Reflect,
            [work.block(j..m, j + 1..end), work.block(j..m, j..j + 1), tau],
        ));
    };
    for j in 0..k {
        if let Some(numbers) = numbers.filter(|_| j + 1 < n) {
            let mark = e.mark();
            let norms = <dyn Engine>::column_norms(e, factored.block(j..m, j..n));
            let longest = largest(e, norms, numbers.col_range(j..n));
            e.emit(Instruction {
                depth: j,
                ..Instruction::new(Code::SwapColumns, [all.col_range(0..n), longest, longest])
            });
            e.release(mark);
        }
        let ceiling = column(row(scalars, scalar::NORM as usize), j.saturating_sub(1));
        let make =
            Instruction::new(Code::MakeReflector, [work.block(j..m, j..j + 1), column(scalars, j), ceiling]);
        e.emit(Instruction { option: (numbers.is_some() && j > 0).into(), ..make });
        reflect(e, j, work.cols, true);
    }

    let steps: &mut dyn Engine = e;
    steps.multiply(work.row_range(0..k).upper(), row(scalars, scalar::SIGN as usize).t());
    steps.copy(job.r.upper(), factored.row_range(0..k));
    steps.fill(job.r.strictly_lower(), 0.0);
    if let Some((_, result)) = job.carried {
        steps.copy(result, carried.row_range(0..k));
    }
    if let Some(result) = job.order {
        steps.copy(result, order);
    }
    let Some(q) = job.q else { return };
    for j in (0..k).rev() {
        reflect(e, j, k, false);
        let own = column(scalars, j);
        e.emit(Instruction { depth: j, ..Instruction::new(Code::FinishColumn, [column(work, j), own, own]) });
    }
    <dyn Engine>::copy(e, q, work.col_range(0..k));
}

/// The label of the first of the largest `values`.
fn largest(e: &mut Gpu, values: Mat, labels: Mat) -> Mat {
    let best = e.alloc(2, values.cols.div_ceil(CHUNK));
    e.emit(Instruction { depth: values.cols, ..Instruction::new(Code::Largest, [best, values, labels]) });
    if best.cols == 1 { row(best, 1) } else { largest(e, row(best, 0), row(best, 1)) }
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
