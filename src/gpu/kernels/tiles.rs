//! Tiled products, of any type and layout. Each unit holds a square of the result in registers.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::number::{times, zero};
use super::product::{terms, update, updated};
use super::step::{Step, View};
use super::team::Team;
use crate::gpu::instruction::{LOADS_AHEAD, SLAB_PITCH, SPLIT_SIDE, SQUARE};

const SIDE: u32 = SQUARE as u32;
const AHEAD: u32 = LOADS_AHEAD as u32;
const PITCH: u32 = SLAB_PITCH as u32;
/// A tile adds this many terms to a part before it adds that to its sum.
const TILE_TERMS: u32 = 32;
/// The side of a split tile in entries and in squares, and the units that share each square.
const SPLIT: u32 = SPLIT_SIDE as u32;
const ACROSS: u32 = SPLIT / SIDE;
const SHARES: u32 = SIDE * SIDE;

/// A round is a tile of `x y`, `slices` units across. The factors pass through shared memory, `depth` terms
/// at a time.
#[cube]
pub(super) fn tiles<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
    #[comptime] depth: u32,
) {
    let mut slab = Shared::<[Vector<F, N>]>::new_slice(comptime!((depth * PITCH) as usize));
    let (across, down) = (step.slices, team.size / step.slices);
    let (width, height) = (across * SIDE, down * SIDE);
    let in_a_row = step.cols.div_ceil(width);
    let (top, left) = (round / in_a_row * height, round % in_a_row * width);
    let (bottom, right) = (min(top + height, step.rows), min(left + width, step.cols));
    let (start, end) = terms(step, top, bottom - 1, left, right - 1);
    let (row, col) = (team.member / across, team.member % across);
    let y = step.y.transposed(false);

    let mut sums = zeros::<F, N>();
    for first in range_stepped(start, end, TILE_TERMS) {
        let mut parts = zeros::<F, N>();
        for k in range_stepped(first, min(first + TILE_TERMS, end), depth) {
            stage::<F, N, M>(memory, team, &mut slab, &step.x, (top, bottom, height), (k, end), 0, depth);
            stage::<F, N, M>(memory, team, &mut slab, &y, (left, right, width), (k, end), height, depth);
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
    // The loads of a row wait for memory together. Moving the rows up keeps them in registers, at a quarter
    // of the code.
    for line in 0..SIDE {
        let i = top + row + line * down;
        #[unroll]
        for at in 0..SQUARE {
            let j = min(left + col + at as u32 * across, right - 1);
            sums[at] = updated(step, get::<F, N, M>(memory, &step.dst, min(i, bottom - 1), j), sums[at]);
        }
        #[unroll]
        for at in 0..SQUARE {
            let j = left + col + at as u32 * across;
            if i < bottom && j < right && step.dst.in_band(i, j) {
                set::<F, N, M>(memory, &step.dst, i, j, sums[at]);
            }
        }
        #[unroll]
        for next in SQUARE..comptime!(SQUARE * SQUARE) {
            sums[next - SQUARE] = sums[next];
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
    let shift = u32::trailing_zeros(room);
    for first in range_stepped(team.member, room * depth, team.size * AHEAD) {
        let mut values = Array::<Vector<F, N>>::new(LOADS_AHEAD);
        let mut places = Array::<u32>::new(LOADS_AHEAD);
        #[unroll]
        for next in 0..LOADS_AHEAD {
            let at = first + next as u32 * team.size;
            let row = select(along_terms, at / depth, at & (room - 1));
            let term = select(along_terms, at % depth, at >> shift);
            let (i, k) = (min(first_row + row, end_row - 1), min(first_term + term, end_term - 1));
            values[next] = get::<F, N, M>(memory, view, i, k);
            places[next] = term * PITCH + offset + row;
        }
        #[unroll]
        for next in 0..LOADS_AHEAD {
            if first + next as u32 * team.size < room * depth {
                slab[places[next] as usize] = values[next];
            }
        }
    }
}

/// A round is a small tile of `x y`, whose terms are split among the units. That spreads a deep product with
/// a small result over many cubes, and needs no second launch to add their sums.
///
/// Sixteen units hold each square, and take every sixteenth term straight from global memory. Each of them
/// then adds up one of its entries. Those pass through shared memory, `at_once` for each unit.
#[cube]
pub(super) fn split<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
    #[comptime] at_once: u32,
) {
    let mut shares = Shared::<[Vector<F, N>]>::new_slice(comptime!((at_once * SPLIT * SPLIT) as usize));
    let in_a_row = step.cols.div_ceil(SPLIT);
    let (top, left) = (round / in_a_row * SPLIT, round % in_a_row * SPLIT);
    let (bottom, right) = (min(top + SPLIT, step.rows), min(left + SPLIT, step.cols));
    let (start, end) = terms(step, top, bottom - 1, left, right - 1);
    let (square, slice) = (team.member % (ACROSS * ACROSS), team.member / (ACROSS * ACROSS));
    let (row, col) = (top + square / ACROSS, left + square % ACROSS);

    let mut sums = zeros::<F, N>();
    for first in range_stepped(start + slice, end, SHARES * AHEAD) {
        let mut parts = zeros::<F, N>();
        #[unroll]
        for next in 0..AHEAD {
            // A branch would make each load wait for the one before.
            let is_term = first + next * SHARES < end;
            let k = min(first + next * SHARES, end - 1);
            let mut others = Array::<Vector<F, N>>::new(SQUARE);
            #[unroll]
            for j in 0..SQUARE {
                let other = get::<F, N, M>(memory, &step.y, k, min(col + j as u32 * ACROSS, right - 1));
                others[j] = select(is_term, other, zero::<F, N>());
            }
            #[unroll]
            for i in 0..SQUARE {
                let entry = get::<F, N, M>(memory, &step.x, min(row + i as u32 * ACROSS, bottom - 1), k);
                let factor = select(is_term, entry, zero::<F, N>());
                #[unroll]
                for j in 0..SQUARE {
                    parts[i * SQUARE + j] += times(factor, others[j]);
                }
            }
        }
        #[unroll]
        for at in 0..comptime!(SQUARE * SQUARE) {
            sums[at] += parts[at];
        }
    }

    let mut total = zero::<F, N>();
    #[unroll]
    for pass in 0..comptime!(SHARES / at_once) {
        #[unroll]
        for at in 0..at_once {
            shares[(at * SPLIT * SPLIT + team.member) as usize] = sums[(pass * at_once + at) as usize];
        }
        sync_cube();
        for other in 0..select(slice / at_once == pass, SHARES, 0) {
            total += shares[(slice % at_once * SPLIT * SPLIT + other * ACROSS * ACROSS + square) as usize];
        }
        sync_cube();
    }
    let (i, j) = (row + slice / SIDE * ACROSS, col + slice % SIDE * ACROSS);
    if i < bottom && j < right {
        update::<F, N, M>(memory, step, i, j, total);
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
