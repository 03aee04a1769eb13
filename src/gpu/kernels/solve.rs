//! Substitution, with the rows of each column spread over its slices.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, set};
use super::number::{opposite_sign, quotient, re, real, times, zero};
use super::step::Step;
use super::team::{Team, share};
use crate::gpu::encoding::option;

/// Solves the lower triangle `x`; an item is a column. With pivots, the row `y` stands in for the
/// diagonal, and a zero in it sets that unknown to zero.
///
/// For LU all three operands are one square, in one round. Each pivot then first loses the sign
/// opposite to its own, and eliminates only the columns to its right.
#[cube]
pub(super) fn solve<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (col, slice) = share::<F>(team, step, round);
    let (guarded, is_lu) = (step.has(option::PIVOTS), step.has(option::LU));
    for j in 0..step.rows {
        let mine = team.busy && col < step.cols && (!is_lu || col > j);
        let mut unknown = zero::<F, N>();
        if mine {
            let given = get::<F, N, M>(memory, &step.y, select(guarded, 0, j), j);
            let pivot = select(is_lu, given - real::<F, N>(opposite_sign::<F>(re(given))), given);
            let value = quotient(get::<F, N, M>(memory, &step.dst, j, col), pivot);
            unknown = select(guarded && re(pivot) == F::new(0f32), zero::<F, N>(), value);
            for i in range_stepped(j + 1 + slice, step.rows, step.slices) {
                let change = times(get::<F, N, M>(memory, &step.x, i, j), unknown);
                let rest = get::<F, N, M>(memory, &step.dst, i, col) - change;
                set::<F, N, M>(memory, &step.dst, i, col, rest);
            }
        }
        memory.settle();
        // No unit reads this row again.
        if mine && slice == 0 {
            set::<F, N, M>(memory, &step.dst, j, col, unknown);
        }
    }
}
