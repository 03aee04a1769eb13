//! Substitution and elimination, with the rows of each column spread over its slices.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, set};
use super::number::{opposite_sign, quotient, re, real, times, zero};
use super::product::inner_product;
use super::step::Step;
use super::team::{Team, offer, offered, share};
use crate::gpu::encoding::option;

/// Solves the lower triangle `x`; an item is a column. With pivots, the row `y` stands in for the
/// diagonal, and a zero in it sets that unknown to zero.
///
/// The slices take a block of rows, one each. They subtract what the blocks above contribute, and then pass
/// their unknowns to each other on chip. So each entry is stored once, and each block needs one fence.
#[cube]
pub(super) fn solve<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (col, slice) = share::<F>(team, step, round);
    let (guarded, first_slice) = (step.has(option::PIVOTS), team.unit - slice * step.stride);
    let ahead = comptime!(team.loads_ahead);
    for top in range_stepped(0, step.rows, step.slices) {
        let i = top + slice;
        let mine = team.busy && col < step.cols && i < step.rows;
        let mut rest = zero::<F, N>();
        let mut pivot = real::<F, N>(F::new(1f32));
        if mine {
            pivot = get::<F, N, M>(memory, &step.y, select(guarded, 0, i), i);
            rest = get::<F, N, M>(memory, &step.dst, i, col);
            rest -= inner_product::<F, N, M>(memory, &step.x, &step.dst, (i, col), (0u32, top, 1u32), ahead);
        }
        for turn in 0..min(step.slices, step.rows - top) {
            let mut coupling = zero::<F, N>();
            if mine && turn < slice {
                coupling = get::<F, N, M>(memory, &step.x, i, top + turn);
            }
            if turn == slice {
                let unknown =
                    select(guarded && re(pivot) == F::new(0f32), zero::<F, N>(), quotient(rest, pivot));
                offer::<F, N>(team, unknown);
                if mine {
                    set::<F, N, M>(memory, &step.dst, i, col, unknown);
                }
            }
            sync_cube();
            rest -= times(coupling, offered::<F, N>(team, first_slice + turn * step.stride));
        }
        memory.settle();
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
