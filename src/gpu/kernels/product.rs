//! Products. Plain multiply-adds, so never a reduced precision. Both skip what the bands rule out.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::number::{times, zero};
use super::step::{Step, View};
use super::team::{Team, share, total};
use crate::gpu::encoding::option;
use crate::gpu::instruction::{self, SQUARE};

pub(super) const TERMS: u32 = instruction::TERMS_PER_SUM as u32;
const SIDE: u32 = SQUARE as u32;
/// The distance between the rows of a slab: the longest two sides of a tile, and odd, so that no
/// way of filling it meets one bank twice.
pub(super) const PITCH: u32 = 161;
/// A tiled product adds this many terms to a part before it adds that to its sum.
const TILE_TERMS: u32 = 32;

/// The terms that may not be zero for the rows `top..=bottom` and the columns `left..=right`.
#[cube]
fn terms(step: &Step, top: u32, bottom: u32, left: u32, right: u32) -> (u32, u32) {
    let wanted = right as i32 - top as i32 >= step.dst.low && left as i32 - bottom as i32 <= step.dst.high;
    let start = max(max(top as i32 + step.x.low, left as i32 - step.y.high), 0);
    let last = min(min(bottom as i32 + step.x.high, right as i32 - step.y.low), step.depth as i32 - 1);
    (start as u32, select(wanted, max(last + 1, 0), 0) as u32)
}

#[cube]
fn update<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    i: u32,
    j: u32,
    sum: Vector<F, N>,
) {
    if step.dst.in_band(i, j) {
        let old = select(step.has(option::KEEP), get::<F, N, M>(memory, &step.dst, i, j), zero::<F, N>());
        set::<F, N, M>(memory, &step.dst, i, j, select(step.has(option::NEGATE), old - sum, old + sum));
    }
}

/// Entry `at` of `x y`, from some `terms` (first, end, step), of which it loads so many `ahead`.
#[cube]
pub(super) fn inner_product<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    x: &View,
    y: &View,
    at: (u32, u32),
    terms: (u32, u32, u32),
    #[comptime] ahead: u32,
) -> Vector<F, N> {
    let (i, j) = at;
    let (start, end, stride) = terms;
    let mut sum = zero::<F, N>();
    let mut part = zero::<F, N>();
    let mut count = 0u32;
    for first in range_stepped(start, end, stride * ahead) {
        #[unroll]
        for next in 0..ahead {
            // A branch would make each load wait for the one before.
            let k = first + next * stride;
            let nearest = min(k, end - 1);
            let term = times(get::<F, N, M>(memory, x, i, nearest), get::<F, N, M>(memory, y, nearest, j));
            part += select(k < end, term, zero::<F, N>());
        }
        count += ahead;
        let is_full = count % (2 * TERMS) == 0;
        sum = select(is_full, sum + part, sum);
        part = select(is_full, zero::<F, N>(), part);
    }
    sum + part
}

/// An item is an entry of `x y`, and its slices share the terms.
#[cube]
pub(super) fn dots<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (item, slice) = share::<F>(team, step, round);
    let (i, j) = (item / step.cols, item % step.cols);
    let (start, end) = terms(step, i, i, j, j);
    let mine = team.busy && i < step.rows;
    let own = (start + slice, select(mine, end, 0), step.slices);
    let part = inner_product::<F, N, M>(memory, &step.x, &step.y, (i, j), own, comptime!(team.loads_ahead));
    let all = total::<F, N>(team, step, part);
    if mine && slice == 0 {
        update::<F, N, M>(memory, step, i, j, all);
    }
}

/// A round is a tile of `x y`, `slices` units across. Each unit holds a square of it in registers,
/// and the factors pass through `slab`, `depth` terms at a time.
#[cube]
pub(super) fn tiles<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    slab: &mut Shared<[Vector<F, N>]>,
    step: &Step,
    round: u32,
    #[comptime] depth: u32,
) {
    let (across, down) = (step.slices, team.size / step.slices);
    let (width, height) = (across * SIDE, down * SIDE);
    let in_a_row = step.cols.div_ceil(width);
    let (top, left) = (round / in_a_row * height, round % in_a_row * width);
    let (bottom, right) = (min(top + height, step.rows), min(left + width, step.cols));
    let (start, end) = terms(step, top, bottom - 1, left, right - 1);
    let (row, col) = (team.member / across, team.member % across);
    let y = step.y.transposed();

    let mut sums = zeros::<F, N>();
    for first in range_stepped(start, end, TILE_TERMS) {
        let mut parts = zeros::<F, N>();
        for k in range_stepped(first, min(first + TILE_TERMS, end), depth) {
            stage::<F, N, M>(memory, team, slab, &step.x, (top, bottom, height), (k, end), 0, depth);
            stage::<F, N, M>(memory, team, slab, &y, (left, right, width), (k, end), height, depth);
            sync_cube();
            for term in 0..min(depth, end - k) {
                let mut others = Array::<Vector<F, N>>::new(SQUARE);
                #[unroll]
                for j in 0..SQUARE {
                    others[j] = slab[(term * PITCH + height + col + j as u32 * across) as usize];
                }
                #[unroll]
                for i in 0..SQUARE {
                    let factor = slab[(term * PITCH + row + i as u32 * down) as usize];
                    #[unroll]
                    for j in 0..SQUARE {
                        parts[i * SQUARE + j] += times(factor, others[j]);
                    }
                }
            }
            sync_cube();
        }
        #[unroll]
        for at in 0..comptime!(SQUARE * SQUARE) {
            sums[at] += parts[at];
        }
    }
    // One loop that moves the sums down keeps them in registers, at a sixteenth of the code.
    for at in 0..SIDE * SIDE {
        let (i, j) = (top + row + at / SIDE * down, left + col + at % SIDE * across);
        if i < bottom && j < right {
            update::<F, N, M>(memory, step, i, j, sums[0]);
        }
        #[unroll]
        for next in 1..comptime!(SQUARE * SQUARE) {
            sums[next - 1] = sums[next];
        }
    }
}

/// Copies some `rows` (first, end, room) and `terms` (first, end) of a factor to the slab, from
/// `offset` on in each of its rows. Adjacent units read whichever way is adjacent in memory.
#[cube]
#[allow(clippy::too_many_arguments, reason = "they are the two ends of one copy")]
fn stage<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    slab: &mut Shared<[Vector<F, N>]>,
    view: &View,
    rows: (u32, u32, u32),
    terms: (u32, u32),
    offset: u32,
    #[comptime] depth: u32,
) {
    let (first_row, end_row, room) = rows;
    let (first_term, end_term) = terms;
    let along_terms =
        i32::abs(i32::reinterpret(view.col_stride)) <= i32::abs(i32::reinterpret(view.row_stride));
    for at in range_stepped(team.member, room * depth, team.size) {
        let (row, term) =
            (select(along_terms, at / depth, at % room), select(along_terms, at % depth, at / room));
        if first_row + row < end_row && first_term + term < end_term {
            slab[(term * PITCH + offset + row) as usize] =
                get::<F, N, M>(memory, view, first_row + row, first_term + term);
        }
    }
}

#[cube]
fn zeros<F: Float, N: Size>() -> Array<Vector<F, N>> {
    let mut array = Array::<Vector<F, N>>::new(comptime!(SQUARE * SQUARE));
    #[unroll]
    for at in 0..comptime!(SQUARE * SQUARE) {
        array[at] = zero::<F, N>();
    }
    array
}
