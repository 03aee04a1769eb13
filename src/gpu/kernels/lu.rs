//! Gaussian elimination with pivoting, by one team, in whichever memory holds the matrix.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, index_under, set};
use super::number::{quotient, re, real, size, times};
use super::reflector::comparable;
use super::step::{Step, View};
use super::team::{Join, Team, reduce};
use crate::gpu::encoding::option;
use crate::gpu::instruction::lu_table;

/// Takes `count` steps on `dst`, from number `index`. `x` is the table.
#[cube]
pub(super) fn lu_steps<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, team: &mut Team<F>, step: &Step) {
    // A unit with nothing to do starts each loop past its end.
    let first = select(team.busy, team.member, step.rows * step.cols);
    for j in step.index..step.index + step.count {
        let (row, col) = find_pivot::<F, N, M>(memory, team, step, first, j);
        memory.settle();
        for other in range_stepped(first, step.cols, team.size) {
            swap::<F, N, M>(memory, &step.dst, (j, other), (row, other));
        }
        if first == 0 {
            swap::<F, N, M>(
                memory,
                &step.x,
                (lu_table::ROW_ORDER.runtime(), j),
                (lu_table::ROW_ORDER.runtime(), row),
            );
            swap::<F, N, M>(
                memory,
                &step.x,
                (lu_table::COLUMN_ORDER.runtime(), j),
                (lu_table::COLUMN_ORDER.runtime(), col),
            );
            let (one, minus_one) = (F::new(1f32), F::new(-1f32));
            let sign = select(row == j, one, minus_one) * select(col == j, one, minus_one);
            set::<F, N, M>(memory, &step.x, lu_table::SIGN, j, real::<F, N>(sign));
        }
        memory.settle();
        if step.has(option::COLUMNS) {
            for other in range_stepped(first, step.rows, team.size) {
                swap::<F, N, M>(memory, &step.dst, (other, j), (other, col));
            }
            memory.settle();
        }

        // A pivot of zero has only zeros under it, which stay.
        for i in range_stepped(j + 1 + first, step.rows, team.size) {
            let pivot = get::<F, N, M>(memory, &step.dst, j, j);
            let divisor = select(size(pivot) == F::new(0f32), real::<F, N>(F::new(1f32)), pivot);
            let multiplier = quotient(get::<F, N, M>(memory, &step.dst, i, j), divisor);
            set::<F, N, M>(memory, &step.dst, i, j, multiplier);
        }
        memory.settle();
        let width = select(step.has(option::BY_SIZES), 0, step.cols - j - 1);
        for item in range_stepped(first, (step.rows - j - 1) * width, team.size) {
            let (i, other) = (j + 1 + item / width, j + 1 + item % width);
            let change =
                times(get::<F, N, M>(memory, &step.dst, i, j), get::<F, N, M>(memory, &step.dst, j, other));
            let rest = get::<F, N, M>(memory, &step.dst, i, other) - change;
            set::<F, N, M>(memory, &step.dst, i, other, rest);
        }
        memory.settle();
    }
}

/// The row and the column of the largest candidate for pivot `j`. This unit looks at those from number `first` on.
#[cube]
fn find_pivot<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    first: u32,
    j: u32,
) -> (u32, u32) {
    let units = team.size;
    // The candidates are in so many columns from the `left`.
    let mut left = j;
    let mut width = select(step.has(option::COLUMNS), step.cols - j, 1);
    if step.has(option::BY_SIZES) {
        left = largest_column::<F, N, M>(memory, team, step, first, j);
        width = 1;
    }
    let mut best = F::new(-1f32);
    let mut best_item = 0u32;
    for item in range_stepped(first, (step.rows - j) * width, units) {
        let value = comparable::<F>(
            size(get::<F, N, M>(memory, &step.dst, j + item / width, left + item % width)),
            true,
        );
        best_item = select(value > best, item, best_item);
        best = max(best, value);
    }
    let own_row = F::cast_from(best_item / width);
    let (largest, row) = reduce::<F>(team, best, own_row, 1, units, Join::Largest);
    let mut col = 0u32;
    if step.has(option::COLUMNS) {
        let is_winner = select(best == largest && own_row == row, F::new(1f32), F::new(0f32));
        let (_, own_col) =
            reduce::<F>(team, is_winner, F::cast_from(best_item % width), 1, units, Join::Largest);
        col = index_under::<F>(own_col, width);
    }
    (j + index_under::<F>(row, step.rows - j), left + col)
}

/// The column, from `j` on, that has the largest size in the table.
#[cube]
fn largest_column<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    first: u32,
    j: u32,
) -> u32 {
    let units = team.size;
    let mut best = F::new(-1f32);
    let mut best_col = j;
    for col in range_stepped(j + first, step.cols, units) {
        let value = comparable::<F>(re(get::<F, N, M>(memory, &step.x, lu_table::LARGEST, col)), true);
        best_col = select(value > best, col, best_col);
        best = max(best, value);
    }
    let (_, col) = reduce::<F>(team, best, F::cast_from(best_col - j), 1, units, Join::Largest);
    j + index_under::<F>(col, step.cols - j)
}

#[cube]
fn swap<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    view: &View,
    here: (u32, u32),
    there: (u32, u32),
) {
    let (i, j) = here;
    let (k, l) = there;
    let (first, second) = (get::<F, N, M>(memory, view, i, j), get::<F, N, M>(memory, view, k, l));
    set::<F, N, M>(memory, view, i, j, second);
    set::<F, N, M>(memory, view, k, l, first);
}
