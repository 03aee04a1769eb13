//! Norms that neither overflow nor underflow, in one pass.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::number::{power_of, real, rescaled, rescaling, size, square};
use super::reflector::comparable;
use super::step::Step;
use super::team::{Join, Team, join, over_slices, share};
use crate::gpu::{encoding::option, instruction};

const CHUNK: u32 = instruction::CHUNK as u32;

/// Adds an entry to a sum of squares, whose terms were multiplied by `factor`. An empty sum has the
/// largest factor.
#[cube]
pub(super) fn add_square<F: Float, N: Size>(sum: F, factor: F, entry: Vector<F, N>) -> (F, F) {
    let own = rescaling::<F>(size(entry), true);
    join::<F>(sum, factor, square(rescaled(entry, own)), own, Join::Squares)
}

/// Entry (c, j) gets the norm, or the largest size, of chunk c of column j of `x`, which is `depth` long.
#[cube]
pub(super) fn norms<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (item, slice) = share::<F>(team, step, round);
    let (chunk, j) = (item / step.cols, item % step.cols);
    let mine = team.busy && chunk < step.rows;
    let end = select(mine, min((chunk + 1) * CHUNK, step.depth), 0);
    let mut sum = F::new(0f32);
    let mut factor = power_of::<F>(false);
    let mut largest = F::new(0f32);
    for i in range_stepped(chunk * CHUNK + slice, end, step.slices) {
        let entry = get::<F, N, M>(memory, &step.x, i, j);
        let (next, next_factor) = add_square::<F, N>(sum, factor, entry);
        sum = next;
        factor = next_factor;
        largest = max(largest, comparable::<F>(size(entry), true));
    }
    let found = if step.has(option::LARGEST) {
        let (most, _) = over_slices::<F>(team, step, largest, factor, Join::Largest);
        most
    } else {
        let (all, all_factor) = over_slices::<F>(team, step, sum, factor, Join::Squares);
        unscaled::<F>(F::sqrt(all), all_factor)
    };
    if mine && slice == 0 {
        set::<F, N, M>(memory, &step.dst, chunk, j, real::<F, N>(found));
    }
}

/// Undoes a factor for squares. A product is exact, which a GPU's quotient need not be.
#[cube]
pub(super) fn unscaled<F: Float>(value: F, factor: F) -> F {
    let one = F::new(1f32);
    value * select(factor == one, one, select(factor > one, power_of::<F>(true), power_of::<F>(false)))
}
