//! Substitution and elimination, with the rows of each column spread over its slices.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, set};
use super::number::{opposite_sign, quotient, re, real, times, zero};
use super::product::TERMS;
use super::step::Step;
use super::team::{Team, offer, offered, share};
use crate::gpu::encoding::option;
use crate::gpu::instruction::SOLVED_AT_ONCE;

const AT_ONCE: u32 = SOLVED_AT_ONCE as u32;

/// Solves the lower triangle `x`; an item is a column. With pivots, the row `y` stands in for the
/// diagonal, and a zero in it sets that unknown to zero.
///
/// Each slice takes a block of [`SOLVED_AT_ONCE`] rows, and subtracts what the finished rows contribute. The slices
/// then take turns: one solves its block in registers, and passes the unknowns to the later ones on chip. So there is
/// one barrier for each block, and none if a column has a single slice.
#[cube]
pub(super) fn solve<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (col, slice) = share::<F>(team, step, round);
    let (first_slice, is_shared) = (team.unit - slice * step.stride, step.slices > 1);
    for top in range_stepped(0, step.rows, step.slices * AT_ONCE) {
        let first = top + slice * AT_ONCE;
        let mine = team.busy && col < step.cols && first < step.rows;
        let mut rests = Array::<Vector<F, N>>::new(SOLVED_AT_ONCE);
        let mut block = Array::<Vector<F, N>>::new(comptime!(SOLVED_AT_ONCE * SOLVED_AT_ONCE));
        if mine {
            load_block::<F, N, M>(memory, step, &mut block, first);
            load_rests::<F, N, M>(memory, step, &mut rests, (first, col), top, comptime!(team.loads_ahead));
        }
        for turn in 0..min(step.slices, (step.rows - top).div_ceil(AT_ONCE)) {
            // Turns alternate between two places, so that one may be written while the other is still read.
            let place = first_slice + turn % 2 * AT_ONCE * step.stride;
            if mine && turn == slice {
                substitute::<F, N>(&block, &mut rests, step.has(option::PIVOTS));
                #[unroll]
                for at in 0..AT_ONCE {
                    if is_shared {
                        offer::<F, N>(team, place + at * step.stride, rests[at as usize]);
                    }
                    if first + at < step.rows {
                        set::<F, N, M>(memory, &step.dst, first + at, col, rests[at as usize]);
                    }
                }
            }
            if is_shared {
                sync_cube();
            }
            if mine && turn < slice {
                #[unroll]
                for at in 0..AT_ONCE {
                    let unknown = offered::<F, N>(team, place + at * step.stride);
                    subtract::<F, N, M>(
                        memory,
                        step,
                        &mut rests,
                        (first, top + turn * AT_ONCE + at),
                        unknown,
                    );
                }
            }
        }
        if is_shared {
            memory.settle();
        }
    }
}

/// Row `at` of the block from `first` on. Past the end the last row stands in, and its result is not used.
#[cube]
fn row_of(step: &Step, first: u32, at: u32) -> u32 {
    min(first + at, step.rows - 1)
}

/// Loads the triangle's block on the diagonal, with the pivots in their places.
#[cube]
fn load_block<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    block: &mut Array<Vector<F, N>>,
    first: u32,
) {
    #[unroll]
    for at in 0..AT_ONCE {
        let i = row_of(step, first, at);
        #[unroll]
        for other in 0..at {
            block[(at * AT_ONCE + other) as usize] =
                get::<F, N, M>(memory, &step.x, i, row_of(step, first, other));
        }
        block[(at * AT_ONCE + at) as usize] =
            get::<F, N, M>(memory, &step.y, select(step.has(option::PIVOTS), 0, i), i);
    }
}

/// Loads the right-hand sides from a `corner` down, less what the rows above `finished` contribute. That is a multiple
/// of the terms that are loaded `ahead`.
#[cube]
fn load_rests<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    rests: &mut Array<Vector<F, N>>,
    corner: (u32, u32),
    finished: u32,
    #[comptime] ahead: u32,
) {
    let (first, col) = corner;
    let mut parts = Array::<Vector<F, N>>::new(SOLVED_AT_ONCE);
    #[unroll]
    for at in 0..SOLVED_AT_ONCE {
        rests[at] = zero::<F, N>();
        parts[at] = zero::<F, N>();
    }
    for k in range_stepped(0, finished, ahead) {
        #[unroll]
        for next in 0..ahead {
            let unknown = get::<F, N, M>(memory, &step.dst, k + next, col);
            subtract::<F, N, M>(memory, step, &mut parts, (first, k + next), unknown);
        }
        if (k + ahead) % (2 * TERMS) == 0 {
            #[unroll]
            for at in 0..SOLVED_AT_ONCE {
                rests[at] += parts[at];
                parts[at] = zero::<F, N>();
            }
        }
    }
    #[unroll]
    for at in 0..SOLVED_AT_ONCE {
        let given = get::<F, N, M>(memory, &step.dst, row_of(step, first, at as u32), col);
        rests[at] = given + (rests[at] + parts[at]);
    }
}

/// Subtracts the triangle's entries from a `corner` down, times an `unknown`.
#[cube]
fn subtract<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    rests: &mut Array<Vector<F, N>>,
    corner: (u32, u32),
    unknown: Vector<F, N>,
) {
    let (first, k) = corner;
    #[unroll]
    for at in 0..AT_ONCE {
        rests[at as usize] -= times(get::<F, N, M>(memory, &step.x, row_of(step, first, at), k), unknown);
    }
}

/// Turns the `rests` into the unknowns of a block.
#[cube]
fn substitute<F: Float, N: Size>(
    block: &Array<Vector<F, N>>,
    rests: &mut Array<Vector<F, N>>,
    has_pivots: bool,
) {
    #[unroll]
    for at in 0..SOLVED_AT_ONCE {
        let mut rest = rests[at];
        #[unroll]
        for other in 0..at {
            rest -= times(block[at * SOLVED_AT_ONCE + other], rests[other]);
        }
        let pivot = block[at * SOLVED_AT_ONCE + at];
        rests[at] = select(has_pivots && re(pivot) == F::new(0f32), zero::<F, N>(), quotient(rest, pivot));
    }
}

/// Eliminates the square `dst`, in one round; an item is a column. Each pivot first loses the sign opposite
/// to its own, and then divides the rest of its row.
#[cube]
pub(super) fn eliminate<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, team: &mut Team<F>, step: &Step) {
    let (col, slice) = share::<F>(team, step, 0);
    for j in 0..step.rows {
        let mine = team.busy && col < step.cols && col > j;
        let mut ratio = zero::<F, N>();
        if mine {
            let given = get::<F, N, M>(memory, &step.dst, j, j);
            let pivot = given - real::<F, N>(opposite_sign::<F>(re(given)));
            ratio = quotient(get::<F, N, M>(memory, &step.dst, j, col), pivot);
            for i in range_stepped(j + 1 + slice, step.rows, step.slices) {
                let change = times(get::<F, N, M>(memory, &step.dst, i, j), ratio);
                let rest = get::<F, N, M>(memory, &step.dst, i, col) - change;
                set::<F, N, M>(memory, &step.dst, i, col, rest);
            }
        }
        memory.settle();
        // No unit reads this row again.
        if mine && slice == 0 {
            set::<F, N, M>(memory, &step.dst, j, col, ratio);
        }
    }
}
