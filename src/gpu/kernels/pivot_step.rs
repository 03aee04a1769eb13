//! One step of a pivoted factorisation in global memory.
//!
//! Every cube makes the same choice of pivot, and the same reflector, from what the last launch
//! left. It then updates its own columns and takes their norms. Nothing that it reads of another
//! cube's is written in this launch.

use cubecl::prelude::*;

use super::memory::{Memory, get, index_under, set};
use super::norm::{add_square, unscaled};
use super::number::{conj_if, power_of, re, real, rescaled, scale, size, times, zero};
use super::product::TERMS;
use super::reflector::{capped, comparable, reflector, ties};
use super::step::{Step, constant};
use super::team::{Join, Team, join, over_slices, reduce, share, total};
use crate::gpu::encoding::option;
use crate::gpu::instruction::table;

/// Step number `index`, on operands as for [`factor`](super::factor::factor). An item is a column.
/// `y` has two columns that take turns to flag the pivots' rows, and then the reflectors' vectors.
#[cube]
pub(super) fn pivot_step<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (j, rows, n, steps) = (step.index, step.rows, step.depth, step.x.rows() - table::LONG);
    let units = team.size;
    let (turn, one) = (j % 2, F::new(1f32));
    let chosen = choose_column::<F, N, M>(memory, team, step);

    // The pivot column's norm, and its largest entry.
    let mut sum = F::new(0f32);
    let mut factor = power_of::<F>(false);
    let mut best = F::new(-1f32);
    let mut best_row = 0u32;
    for i in range_stepped(team.member, rows, units) {
        let entry = get::<F, N, M>(memory, &step.dst, i, chosen);
        let (next, next_factor) = add_square::<F, N>(sum, factor, entry);
        let value =
            comparable::<F>(size(entry), re(get::<F, N, M>(memory, &step.y, i, turn)) == F::new(0f32));
        sum = next;
        factor = next_factor;
        best_row = select(value > best, i, best_row);
        best = max(best, value);
    }
    let (all, all_factor) = reduce::<F>(team, sum, factor, 1, units, Join::Squares);
    let (_, first) = reduce::<F>(team, best, F::cast_from(best_row), 1, units, Join::Largest);
    let pivot_row = select(step.has(option::ROWS), index_under::<F>(first, rows), j);
    let h = reflector::<F, N>(
        rescaled(get::<F, N, M>(memory, &step.dst, pivot_row, chosen), all_factor),
        F::sqrt(all),
    );

    let (col, slice) = share::<F>(team, step, round);
    let (mine, is_pivot) = (col < step.cols, col == chosen);
    let mut open = mine;
    if col < n {
        open = !(re(get::<F, N, M>(memory, &step.x, steps + table::NORMS + turn, col)) < F::new(0f32));
    }
    let end = select(open, rows, 0);
    let mut inner = zero::<F, N>();
    let mut part = zero::<F, N>();
    for i in range_stepped(slice, end, step.slices) {
        let entry = times(rescaled(get::<F, N, M>(memory, &step.dst, i, chosen), all_factor), h.to_vector);
        let v = select(i == pivot_row, real::<F, N>(one), entry);
        part += times(conj_if(v, true), get::<F, N, M>(memory, &step.dst, i, col));
        let is_full = i / step.slices % (2 * TERMS) == 0;
        inner = select(is_full, inner + part, inner);
        part = select(is_full, zero::<F, N>(), part);
    }
    let weight = times(conj_if(h.tau, true), total::<F, N>(team, step, inner + part));

    let mut top = zero::<F, N>();
    sum = F::new(0f32);
    factor = power_of::<F>(false);
    for i in range_stepped(slice, end, step.slices) {
        let entry = times(rescaled(get::<F, N, M>(memory, &step.dst, i, chosen), all_factor), h.to_vector);
        let v = select(i == pivot_row, real::<F, N>(one), entry);
        if is_pivot {
            let taken = select(i == pivot_row, real::<F, N>(one), get::<F, N, M>(memory, &step.y, i, turn));
            set::<F, N, M>(memory, &step.y, i, 1 - turn, taken);
            if step.has(option::FORM_Q) {
                set::<F, N, M>(memory, &step.y, i, 2 + j, v);
            }
        } else {
            let new = get::<F, N, M>(memory, &step.dst, i, col) - times(v, weight);
            let left = select(i == pivot_row, zero::<F, N>(), new);
            let (next, next_factor) = add_square::<F, N>(sum, factor, left);
            set::<F, N, M>(memory, &step.dst, i, col, left);
            top = select(i == pivot_row, new, top);
            sum = next;
            factor = next_factor;
        }
    }
    let (left_sum, left_factor) = over_slices::<F>(team, step, sum, factor, Join::Squares);

    if mine && slice == pivot_row % step.slices {
        let mut entry = scale(top, h.sign);
        let mut place = step.cols;
        if is_pivot {
            let importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
            let before = re(get::<F, N, M>(memory, &step.x, steps + table::LENGTH, max(j, 1) - 1));
            let norm = unscaled::<F>(F::sqrt(all), all_factor);
            let pivot = capped::<F>(norm, importance, before, j == 0 || !step.has(option::MONOTONE));
            set::<F, N, M>(memory, &step.x, steps + table::LENGTH, j, real::<F, N>(pivot * importance));
            set::<F, N, M>(memory, &step.x, steps + table::INVERSE_TAU, j, h.inverse_tau);
            set::<F, N, M>(memory, &step.x, steps + table::SIGN, j, real::<F, N>(h.sign));
            set::<F, N, M>(memory, &step.x, steps + table::ROW, j, real::<F, N>(F::cast_from(pivot_row)));
            entry = real::<F, N>(pivot);
            place = j;
        }
        set::<F, N, M>(memory, &step.x, j, col, select(open, entry, zero::<F, N>()));
        let stays = open && !is_pivot;
        let norm = select(stays, unscaled::<F>(F::sqrt(left_sum), left_factor), F::new(-1f32));
        set::<F, N, M>(memory, &step.x, steps + table::NORMS + 1 - turn, col, real::<F, N>(norm));

        // Columns that were never chosen follow the others, in their first order.
        let passed = re(get::<F, N, M>(memory, &step.x, steps + table::PASSED, col))
            + select(chosen < col, one, F::new(0f32));
        set::<F, N, M>(memory, &step.x, steps + table::PASSED, col, real::<F, N>(passed));
        place = select(stays && col < n && j + 1 == steps, steps + col - u32::cast_from(passed), place);
        if place < n {
            set::<F, N, M>(memory, &step.x, steps + table::ORDER, place, real::<F, N>(F::cast_from(col)));
        }
    }
}

/// The first of the columns that tie for the longest.
#[cube]
fn choose_column<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, team: &mut Team<F>, step: &Step) -> u32 {
    let (n, steps) = (step.depth, step.x.rows() - table::LONG);
    let units = team.size;
    let mut longest = F::new(0f32);
    let mut first = F::new(0f32);
    // The first pass finds the length, and the second the column.
    for pass in 0..2u32 {
        let mut best = F::new(-1f32);
        let mut best_col = F::new(0f32);
        for col in range_stepped(team.member, n, units) {
            let norm = re(get::<F, N, M>(memory, &step.x, steps + table::NORMS + step.index % 2, col));
            let importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
            let length = comparable::<F>(norm * importance, !(norm < F::new(0f32)));
            let value = select(pass == 0, length, ties::<F>(length, longest, constant::<F>(step)));
            let (joined, joined_col) = join::<F>(best, best_col, value, F::cast_from(col), Join::Largest);
            best = joined;
            best_col = joined_col;
        }
        let (most, at) = reduce::<F>(team, best, best_col, 1, units, Join::Largest);
        longest = most;
        first = at;
    }
    index_under::<F>(first, n)
}
