//! A whole Householder factorisation, held in the registers of a team.
//!
//! ```text
//!              column 0      column 1          Each column has `slices` adjacent units, and each
//!   row 0      unit 0        unit 4            of those holds every `slices`-th row. A step passes
//!   row 1      unit 1        unit 5            the pivot column through shared memory. Then all the
//!   row 2      unit 2        unit 6            columns take their inner products with it at once.
//!   row 3      unit 3        unit 7
//!   row 4      unit 0        unit 4            Nothing is swapped: any column and any row can be
//!   ⋮                                          the pivot. A row that has gone to R is set to zero.
//! ```
//!
//! Loops over a unit's entries follow the rule of [`column`](super::column), or they would spill.

use cubecl::prelude::*;

use super::column::{Column, ELSEWHERE};
use super::memory::{Memory, MemoryExpand, get, index_under, set};
use super::norm::unscaled;
use super::number::{conj_if, re, real, scale, size, times, zero};
use super::reflector::{balancing, capped, comparable, reflector, ties, when_due};
use super::step::{Step, constant};
use super::team::{Join, Team, over_slices, reduce, share, total};
use crate::gpu::encoding::option;
use crate::gpu::instruction::table;
use crate::gpu::variant::Room;

#[cube]
fn bits_from(first: u32) -> u32 {
    select(first < 32, u32::MAX << (first % 32), 0)
}

/// Factors the first `depth` columns of `dst`, and carries the others. Rows of R, one for each step, and the table go to
/// `x`. Q, or else the reflectors' vectors, replace the pivot columns, in their order.
#[cube]
pub(super) fn factor<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    line: &mut Shared<[Vector<F, N>]>,
    step: &Step,
    #[comptime] room: Room,
) {
    let (col, slice) = share::<F>(team, step, 0);
    let (rows, n, steps) = (step.rows, step.depth, step.x.rows() - table::SHORT);
    let (mine, pivoted, one) = (team.busy && col < step.cols, step.has(option::COLUMNS), F::new(1f32));
    let units = team.size;
    let unrolled = comptime!(room.unrolled);
    let group_size = comptime!(room.group);
    let mut own = Column::<F, N>::new(team, step, slice, 0u32, room);
    let own_rows = (rows + step.slices - 1 - slice) / step.slices;

    let mut largest = F::new(0f32);
    #[unroll(unrolled)]
    for at in 0..own.count() {
        let mut entry = zero::<F, N>();
        if mine && own.row(at) < rows {
            entry = get::<F, N, M>(memory, &step.dst, own.row(at), col);
        }
        own.entries[at as usize] = entry;
        largest = max(largest, comparable::<F>(size(entry), true));
    }
    // Each column is brought into range. Where columns are compared, the caller has done that.
    let (balance, unbalance) = balancing::<F>(team, step, largest, pivoted);
    largest *= balance;
    #[unroll(unrolled)]
    for at in 0..own.count() {
        own.entries[at as usize] = scale(own.entries[at as usize], balance);
    }
    let mut importance = one;
    let mut not_before = F::new(0f32);
    if mine && pivoted && col < n {
        importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
        not_before = re(get::<F, N, M>(memory, &step.x, steps + table::NOT_BEFORE, col));
    }

    // What this column keeps of the step that chose it. `place` is past the steps until then.
    let mut place = step.cols;
    let mut own_at = 0u32;
    let mut own_tau = zero::<F, N>();
    let mut own_sign = one;
    // The columns before this one that were chosen, this unit's rows that were or do not exist, and the last pivot.
    let mut passed = 0u32;
    let mut taken_low = bits_from(own_rows);
    let mut taken_high = bits_from(max(own_rows, 32) - 32);
    let mut before = F::new(0f32);
    for j in 0..steps {
        let (part, part_factor) = own.squares(largest, 0u32);
        let (sum, factor) = over_slices::<F>(team, step, part, part_factor, Join::Squares);
        let (open, norm) = (place >= steps, unscaled::<F>(F::sqrt(sum), factor));
        let mut chosen = j;
        if pivoted {
            let length = comparable::<F>(when_due::<F>(norm * importance, not_before, j), open && col < n);
            let (longest, _) = reduce::<F>(team, length, one, step.slices, units, Join::Largest);
            let tied = ties::<F>(length, longest, constant::<F>(step));
            let (_, first) = reduce::<F>(team, tied, F::cast_from(col), step.slices, units, Join::Largest);
            chosen = index_under::<F>(first, n);
        }
        let is_pivot = col == chosen;
        let pivot = capped::<F>(norm, importance, before, j == 0 || !step.has(option::MONOTONE));
        if is_pivot {
            own.publish(line, factor);
            line[own.extra(0u32)] = real::<F, N>(F::sqrt(sum));
            line[own.extra(1u32)] = real::<F, N>(pivot * importance);
        }
        sync_cube();

        let mut pivot_row = j;
        if step.has(option::ROWS) {
            let mut best = F::new(-1f32);
            let mut best_at = 0u32;
            #[unroll(unrolled)]
            for group in 0..own.groups() {
                if own.has(group) {
                    #[unroll]
                    for member in 0..group_size {
                        let at = group * group_size + member;
                        let is_open = (select(at < 32, taken_low, taken_high) >> (at % 32)) & 1 == 0;
                        let value = comparable::<F>(size(own.published(line, at)), is_open);
                        best_at = select(value > best, at, best_at);
                        best = max(best, value);
                    }
                }
            }
            let (_, first) =
                over_slices::<F>(team, step, best, F::cast_from(own.row(best_at)), Join::Largest);
            pivot_row = index_under::<F>(first, rows);
        }
        let pivot_at = own.place_of(pivot_row);
        if step.has(option::ROWS) {
            let bit = select(pivot_at == ELSEWHERE, 0, 1u32 << (pivot_at % 32));
            taken_low |= select(pivot_at < 32, bit, 0);
            taken_high |= select(pivot_at < 32, 0, bit);
        }
        let h = reflector::<F, N>(line[own.in_line(pivot_row)], re(line[own.extra(0u32)]));
        before = re(line[own.extra(1u32)]);

        let inner = total::<F, N>(team, step, own.inner(line, pivot_at, h.to_vector));
        let weight = times(conj_if(h.tau, true), inner);
        let mut top = zero::<F, N>();
        largest = F::new(0f32);
        #[unroll(unrolled)]
        for group in 0..own.groups() {
            if own.has(group) {
                #[unroll]
                for member in 0..group_size {
                    let at = group * group_size + member;
                    let (old, v) = (own.entries[at as usize], own.v(line, at, pivot_at, h.to_vector));
                    let new = old - times(v, weight);
                    let left = select(at == pivot_at, zero::<F, N>(), new);
                    top = select(at == pivot_at, new, top);
                    largest = max(largest, size(left));
                    own.entries[at as usize] = select(is_pivot, v, select(open, left, old));
                }
            }
        }
        if mine && pivot_at != ELSEWHERE {
            let entry =
                select(is_pivot, real::<F, N>(pivot), select(open, scale(top, h.sign), zero::<F, N>()));
            set::<F, N, M>(memory, &step.x, j, col, scale(entry, unbalance));
        }
        place = select(is_pivot, j, place);
        own_at = select(is_pivot, pivot_at, own_at);
        own_tau = select(is_pivot, h.tau, own_tau);
        own_sign = select(is_pivot, h.sign, own_sign);
        passed += select(chosen < col, 1u32, 0u32);
        sync_cube();
    }

    // Q is the reflectors' product with each pivot's row of I, times its sign. From the last step to
    // the first, a reflector meets only the columns of its own step and of later ones.
    let unit = real::<F, N>(one);
    for count in 0..select(step.has(option::FORM_Q), steps, 0) {
        let j = steps - 1 - count;
        if place == j {
            own.publish(line, one);
            line[own.extra(0u32)] = own_tau;
        }
        sync_cube();
        let inner = total::<F, N>(team, step, own.inner(line, ELSEWHERE, unit));
        let weight = times(line[own.extra(0u32)], select(place == j, real::<F, N>(own_sign), inner));
        let sign_at = select(place == j, own_at, ELSEWHERE);
        #[unroll(unrolled)]
        for group in 0..own.groups() {
            if own.has(group) {
                #[unroll]
                for member in 0..group_size {
                    let at = group * group_size + member;
                    let old = own.entries[at as usize];
                    let start = select(
                        at == sign_at,
                        real::<F, N>(own_sign),
                        select(place == j, zero::<F, N>(), old),
                    );
                    let new = start - times(own.published(line, at), weight);
                    own.entries[at as usize] = select(j <= place && place < steps, new, old);
                }
            }
        }
        sync_cube();
    }

    // Columns that were never chosen follow the others, in their first order.
    let last = select(place < steps, place, select(col < n, steps + col - passed, col));
    // The sums of the loads are not used again, or they would be kept all this while.
    let mut index = step.dst.index(slice, last);
    #[unroll(unrolled)]
    for at in 0..own.count() {
        if at < select(mine, own_rows, 0) {
            memory.put(&step.dst, index, own.entries[at as usize]);
        }
        index += step.slices * step.dst.row_stride;
    }
    if mine && slice == 0 {
        set::<F, N, M>(memory, &step.x, steps + table::ORDER, last, real::<F, N>(F::cast_from(col)));
    }
}
