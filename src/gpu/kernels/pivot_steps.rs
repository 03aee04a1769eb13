//! Steps of a pivoted factorisation in global memory: one step over many cubes, or many steps on one.
//!
//! Every cube makes the same choice of pivot, and the same reflector, from what the last step left. It
//! then updates its own columns and takes their norms. Nothing that it reads of another column is written
//! in the same step.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, index_under, set};
use super::norm::{add_square, unscaled};
use super::number::{conj_if, power_of, re, real, rescaled, rescaling, scale, size, square, times, zero};
use super::product::TERMS;
use super::reflector::{Reflector, capped, comparable, reflector, ties, when_due};
use super::step::{Step, View, constant};
use super::team::{Join, Team, join, over_slices, reduce, share, total};
use crate::gpu::encoding::option;
use crate::gpu::instruction::{TERMS_PER_SUM, table};

/// What all the columns share in one step.
#[derive(CubeType)]
struct Pivot<F: Float, N: Size> {
    /// The step's number, and the pivot's place.
    number: u32,
    row: u32,
    col: u32,
    /// The norm of the column, after it is multiplied by `factor`. So is `h` for that column.
    norm: F,
    factor: F,
    h: Reflector<F, N>,
}

/// `count` steps from number `index`, on operands as for [`factor`](super::factor::factor). An item is a
/// column, and this cube takes every `rounds`-th round from `cube` on.
#[cube]
pub(super) fn pivot_steps<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    cube: u32,
) {
    let rounds = step.cols.div_ceil(team.size / step.slices);
    for number in step.index..step.index + step.count {
        let pivot = choose::<F, N, M>(memory, team, step, number);
        let turn = number % 2;
        for i in range_stepped(team.member, select(cube == 0, step.rows, 0), team.size) {
            let entry = get::<F, N, M>(memory, &step.dst, i, pivot.col);
            let taken = get::<F, N, M>(memory, &step.y, i, turn);
            let flag = select(i == pivot.row, real::<F, N>(F::new(1f32)), taken);
            set::<F, N, M>(memory, &step.y, i, 1 - turn, flag);
            if step.has(option::FORM_Q) {
                set::<F, N, M>(memory, &step.y, i, 2 + number, vector::<F, N>(&pivot, entry, i));
            }
        }
        for round in range_stepped(cube, rounds, step.rounds) {
            reflect_columns::<F, N, M>(memory, team, step, &pivot, round);
        }
        memory.settle();
    }
}

/// Row `i` of the reflector's vector, from that `entry` of the pivot column.
#[cube]
fn vector<F: Float, N: Size>(pivot: &Pivot<F, N>, entry: Vector<F, N>, i: u32) -> Vector<F, N> {
    select(
        i == pivot.row,
        real::<F, N>(F::new(1f32)),
        times(rescaled(entry, pivot.factor), pivot.h.to_vector),
    )
}

/// A unit's next entries of a column, and zeros from the row `end` on. Their loads wait for memory together.
#[cube]
pub(super) fn next_entries<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    view: &View,
    col: u32,
    first: u32,
    end: u32,
) -> Array<Vector<F, N>> {
    let mut entries = Array::<Vector<F, N>>::new(TERMS_PER_SUM);
    #[unroll]
    for at in 0..TERMS_PER_SUM {
        let i = first + at as u32 * step.slices;
        entries[at] = select(i < end, get::<F, N, M>(memory, view, min(i, end - 1), col), zero::<F, N>());
    }
    entries
}

/// Applies the reflector to the columns of one round, and writes their part of R and of the table.
#[cube]
fn reflect_columns<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    pivot: &Pivot<F, N>,
    round: u32,
) {
    let (j, n, steps) = (pivot.number, step.depth, step.x.rows() - table::LONG);
    let (turn, one) = (j % 2, F::new(1f32));
    let (col, slice) = share::<F>(team, step, round);
    let (mine, is_pivot) = (col < step.cols, col == pivot.col);
    let mut open = mine;
    if col < n {
        open = !(re(get::<F, N, M>(memory, &step.x, steps + table::NORMS + turn, col)) < F::new(0f32));
    }
    let end = select(open && !is_pivot, step.rows, 0);

    // Two levels of parts keep the rounding of a long sum from growing with its length.
    let mut inner = zero::<F, N>();
    let mut parts = zero::<F, N>();
    let mut count = 0u32;
    for first in range_stepped(slice, end, step.slices * TERMS) {
        let x = next_entries::<F, N, M>(memory, step, &step.dst, pivot.col, first, end);
        let own = next_entries::<F, N, M>(memory, step, &step.dst, col, first, end);
        let mut part = zero::<F, N>();
        #[unroll]
        for at in 0..TERMS_PER_SUM {
            let v = vector::<F, N>(pivot, x[at], first + at as u32 * step.slices);
            part += times(conj_if(v, true), own[at]);
        }
        count += 1;
        let is_full = count % TERMS == 0;
        inner = select(is_full, inner + (parts + part), inner);
        parts = select(is_full, zero::<F, N>(), parts + part);
    }
    let weight = times(conj_if(pivot.h.tau, true), total::<F, N>(team, step, inner + parts));

    let mut top = zero::<F, N>();
    let mut sum = F::new(0f32);
    let mut factor = power_of::<F>(false);
    for first in range_stepped(slice, end, step.slices * TERMS) {
        let x = next_entries::<F, N, M>(memory, step, &step.dst, pivot.col, first, end);
        let mut own = next_entries::<F, N, M>(memory, step, &step.dst, col, first, end);
        let mut largest = F::new(0f32);
        #[unroll]
        for at in 0..TERMS_PER_SUM {
            let i = first + at as u32 * step.slices;
            let new = own[at] - times(vector::<F, N>(pivot, x[at], i), weight);
            let left = select(i == pivot.row, zero::<F, N>(), new);
            if i < end {
                set::<F, N, M>(memory, &step.dst, i, col, left);
            }
            top = select(i == pivot.row, new, top);
            largest = max(largest, size(left));
            own[at] = left;
        }
        let part_factor = rescaling::<F>(largest, true);
        let mut part = F::new(0f32);
        #[unroll]
        for at in 0..TERMS_PER_SUM {
            part += square(rescaled(own[at], part_factor));
        }
        let (next, next_factor) = join::<F>(sum, factor, part, part_factor, Join::Squares);
        sum = next;
        factor = next_factor;
    }
    let (left_sum, left_factor) = over_slices::<F>(team, step, sum, factor, Join::Squares);

    if mine && slice == pivot.row % step.slices {
        // Columns that were never chosen follow the others, in their first order.
        let passed = re(get::<F, N, M>(memory, &step.x, steps + table::PASSED, col))
            + select(pivot.col < col, one, F::new(0f32));
        let stays = open && !is_pivot;
        let mut entry = scale(top, pivot.h.sign);
        let mut place =
            select(stays && col < n && j + 1 == steps, steps + col - u32::cast_from(passed), step.cols);
        if is_pivot {
            let importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
            let before = re(get::<F, N, M>(memory, &step.x, steps + table::LENGTH, max(j, 1) - 1));
            let norm = unscaled::<F>(pivot.norm, pivot.factor);
            let length = capped::<F>(norm, importance, before, j == 0 || !step.has(option::MONOTONE));
            set::<F, N, M>(memory, &step.x, steps + table::LENGTH, j, real::<F, N>(length * importance));
            set::<F, N, M>(memory, &step.x, steps + table::TAU, j, pivot.h.tau);
            set::<F, N, M>(memory, &step.x, steps + table::SIGN, j, real::<F, N>(pivot.h.sign));
            set::<F, N, M>(memory, &step.x, steps + table::ROW, j, real::<F, N>(F::cast_from(pivot.row)));
            entry = real::<F, N>(length);
            place = j;
        }
        set::<F, N, M>(memory, &step.x, j, col, select(open, entry, zero::<F, N>()));
        let norm = select(stays, unscaled::<F>(F::sqrt(left_sum), left_factor), F::new(-1f32));
        set::<F, N, M>(memory, &step.x, steps + table::NORMS + 1 - turn, col, real::<F, N>(norm));
        set::<F, N, M>(memory, &step.x, steps + table::PASSED, col, real::<F, N>(passed));
        if place < n {
            set::<F, N, M>(memory, &step.x, steps + table::ORDER, place, real::<F, N>(F::cast_from(col)));
        }
    }
}

/// The pivot of step `number`, and its reflector.
#[cube]
fn choose<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    number: u32,
) -> Pivot<F, N> {
    let (units, turn) = (team.size, number % 2);
    let col = choose_column::<F, N, M>(memory, team, step, number);
    // The column's norm, and its largest entry.
    let mut sum = F::new(0f32);
    let mut part_factor = power_of::<F>(false);
    let mut best = F::new(-1f32);
    let mut best_row = 0u32;
    for i in range_stepped(team.member, step.rows, units) {
        let entry = get::<F, N, M>(memory, &step.dst, i, col);
        let (next, next_factor) = add_square::<F, N>(sum, part_factor, entry);
        let value =
            comparable::<F>(size(entry), re(get::<F, N, M>(memory, &step.y, i, turn)) == F::new(0f32));
        sum = next;
        part_factor = next_factor;
        best_row = select(value > best, i, best_row);
        best = max(best, value);
    }
    let (all, factor) = reduce::<F>(team, sum, part_factor, 1, units, Join::Squares);
    let (_, first) = reduce::<F>(team, best, F::cast_from(best_row), 1, units, Join::Largest);
    let row = select(step.has(option::ROWS), index_under::<F>(first, step.rows), number);
    let norm = F::sqrt(all);
    let h = reflector::<F, N>(rescaled(get::<F, N, M>(memory, &step.dst, row, col), factor), norm);
    Pivot::<F, N> { number, row, col, norm, factor, h }
}

/// The first of the columns that tie for the longest.
#[cube]
fn choose_column<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    number: u32,
) -> u32 {
    let (n, steps, turn) = (step.depth, step.x.rows() - table::LONG, number % 2);
    let units = team.size;
    let mut longest = F::new(0f32);
    let mut first = F::new(0f32);
    // The first pass finds the length, and the second the column.
    for pass in 0..2u32 {
        let mut best = F::new(-1f32);
        let mut best_col = F::new(0f32);
        for col in range_stepped(team.member, n, units) {
            let norm = re(get::<F, N, M>(memory, &step.x, steps + table::NORMS + turn, col));
            let importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
            let not_before = re(get::<F, N, M>(memory, &step.x, steps + table::NOT_BEFORE, col));
            let length =
                comparable::<F>(when_due::<F>(norm * importance, not_before, number), !(norm < F::new(0f32)));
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
