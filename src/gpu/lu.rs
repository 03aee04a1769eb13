//! Gaussian elimination: step by step for a small matrix or with complete pivoting, and else panel by panel.

use super::instruction::{Instruction, Search, lu_table};
use super::plan::{LU_PANEL, most_eliminated};
use super::recorder::Recorder;
use crate::engine::{Elimination, Engine, Mat, Measure, Update};

pub(super) fn eliminate(recorder: &mut Recorder, job: Elimination) {
    let (a, n) = (job.a.full(), job.a.rows);
    if n <= 2 * LU_PANEL || job.column_order.is_some() {
        let [row_order, column_order, signs] = by_steps(recorder, a, job.column_order.is_some());
        let e: &mut dyn Engine = recorder;
        e.copy(job.row_order, row_order);
        e.copy(job.swap_signs, signs);
        if let Some(order) = job.column_order {
            e.copy(order, column_order);
        }
        return;
    }
    recorder.raw_count(job.row_order);
    for start in (0..n).step_by(LU_PANEL) {
        let end = n.min(start + LU_PANEL);
        let panel = <dyn Engine>::copied(recorder, a.block(start..n, start..end));
        let [order, _, signs] = by_steps(recorder, panel, false);
        let e: &mut dyn Engine = recorder;
        e.copy(job.swap_signs.col_range(start..end), signs);
        for swapped in [job.row_order.col_range(start..n), a.row_range(start..n).t()] {
            let before = e.copied(swapped);
            e.permute(swapped, before, order, false);
        }
        e.copy(a.block(start..n, start..end), panel);
        let ((triangle, multipliers), u) = (panel.split_rows(end - start), a.block(start..end, end..n));
        let ones = e.constant(1.0);
        e.solve_left(triangle.lower(), Some(ones), u);
        e.product(a.block(end..n, end..n), Update::Subtract, multipliers, u);
    }
}

/// Factors a deep or square `a`. Returns the order of its rows, that of its columns, and the signs of the swaps.
fn by_steps(e: &mut Recorder, a: Mat, is_complete: bool) -> [Mat; 3] {
    // One team takes the steps, but for those that leave it too much.
    let shares_steps = is_complete && !e.is_queued_blindly();
    let shared = if shares_steps { a.cols.saturating_sub(most_eliminated()) } else { 0 };
    let last_row = if shared > 0 { lu_table::LARGEST } else { lu_table::SIGN } as usize;
    let table = e.alloc(last_row + 1, a.rows);
    e.raw_count(table);
    for j in 0..shared {
        let (left, later) = (j..a.cols, j + 1..a.cols);
        e.raw_measure(
            table.block(last_row..last_row + 1, left.clone()),
            Measure::Largest,
            a.block(left.clone(), left),
        );
        e.emit(Instruction::LuSteps { a, table, search: Search::ByColumnSizes, first: j, count: 1 });
        let (multipliers, row) = (a.block(later.clone(), j..j + 1), a.block(j..j + 1, later.clone()));
        e.raw_product(a.block(later.clone(), later), Update::Subtract, multipliers, row);
    }
    let search = if is_complete { Search::Everywhere } else { Search::Column };
    let mut first = shared;
    while first < a.cols {
        let steps = |count| Instruction::LuSteps { a, table, search, first, count };
        let count = e.limits.steps_of_one_team(&steps(1)).min(a.cols - first);
        e.emit(steps(count));
        first += count;
    }
    let row = |number: u32, len: usize| table.block(number as usize..number as usize + 1, 0..len);
    [row(lu_table::ROW_ORDER, a.rows), row(lu_table::COLUMN_ORDER, a.cols), row(lu_table::SIGN, a.cols)]
}
