//! Products. Plain multiply-adds, so never a reduced precision. All skip what the bands rule out.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::number::{times, zero};
use super::step::{Step, View};
use super::team::{Team, share, total};
use crate::gpu::encoding::option;
use crate::gpu::instruction;

pub(super) const TERMS: u32 = instruction::TERMS_PER_SUM as u32;

/// The terms that may not be zero for the rows `top..=bottom` and the columns `left..=right`.
#[cube]
pub(super) fn terms(step: &Step, top: u32, bottom: u32, left: u32, right: u32) -> (u32, u32) {
    let wanted = right as i32 - top as i32 >= step.dst.low && left as i32 - bottom as i32 <= step.dst.high;
    let start = max(max(top as i32 + step.x.low, left as i32 - step.y.high), 0);
    let last = min(min(bottom as i32 + step.x.high, right as i32 - step.y.low), step.depth as i32 - 1);
    (start as u32, select(wanted, max(last + 1, 0), 0) as u32)
}

/// What an entry of the destination becomes.
#[cube]
pub(super) fn updated<F: Float, N: Size>(
    step: &Step,
    entry: Vector<F, N>,
    sum: Vector<F, N>,
) -> Vector<F, N> {
    let old = select(step.has(option::KEEP), entry, zero::<F, N>());
    select(step.has(option::NEGATE), old - sum, old + sum)
}

#[cube]
pub(super) fn update<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    i: u32,
    j: u32,
    sum: Vector<F, N>,
) {
    if step.dst.in_band(i, j) {
        let new = updated(step, get::<F, N, M>(memory, &step.dst, i, j), sum);
        set::<F, N, M>(memory, &step.dst, i, j, new);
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
