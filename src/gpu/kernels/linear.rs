//! Products, substitution and elimination. Plain multiply-adds, so never a reduced precision.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::norm::TERMS;
use super::number::{opposite_sign, quotient, re, real, times, zero};
use super::step::Step;
use crate::gpu::instruction::{KEEP, NEGATE};

/// One `side`×`side` tile of `x y`, held in registers, skipping what the bands rule out.
#[cube]
pub(super) fn product<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    item: u32,
    #[comptime] side: usize,
) {
    let span = comptime!(side as u32);
    let across = step.cols.div_ceil(span);
    let (top, left) = (item / across * span, item % across * span);
    let (bottom, right) = (min(top + span, step.rows) - 1, min(left + span, step.cols) - 1);
    if right as i32 - top as i32 >= step.dst.low && left as i32 - bottom as i32 <= step.dst.high {
        let start = max(max(top as i32 + step.x.low, left as i32 - step.y.high), 0) as u32;
        let last = min(min(bottom as i32 + step.x.high, right as i32 - step.y.low), step.depth as i32 - 1);
        let end = max(last + 1, 0) as u32;
        let mut sums = zeros::<F, N>(comptime!(side * side));
        for first in range_stepped(start, end, TERMS) {
            let mut parts = zeros::<F, N>(comptime!(side * side));
            for k in first..min(first + TERMS, end) {
                let mut row = Array::<Vector<F, N>>::new(side);
                #[unroll]
                for j in 0..side {
                    row[j] = get::<F, N, M>(memory, &step.y, k, min(left + j as u32, right));
                }
                #[unroll]
                for i in 0..side {
                    let factor = get::<F, N, M>(memory, &step.x, min(top + i as u32, bottom), k);
                    #[unroll]
                    for j in 0..side {
                        parts[i * side + j] += times(factor, row[j]);
                    }
                }
            }
            #[unroll]
            for index in 0..comptime!(side * side) {
                sums[index] += parts[index];
            }
        }
        #[unroll]
        for index in 0..comptime!(side * side) {
            let (i, j) = (top + (index / side) as u32, left + (index % side) as u32);
            if i <= bottom && j <= right {
                let old =
                    select(step.option & KEEP != 0, get::<F, N, M>(memory, &step.dst, i, j), zero::<F, N>());
                let value = select(step.option & NEGATE != 0, old - sums[index], old + sums[index]);
                set::<F, N, M>(memory, &step.dst, i, j, value);
            }
        }
    }
}

#[cube]
fn zeros<F: Float, N: Size>(#[comptime] len: usize) -> Array<Vector<F, N>> {
    let mut array = Array::<Vector<F, N>>::new(len);
    #[unroll]
    for index in 0..len {
        array[index] = zero::<F, N>();
    }
    array
}

/// Solves the lower triangle `x` for one column. With the option, the row `y` stands in for the
/// diagonal, and a zero in it sets that unknown to zero.
#[cube]
pub(super) fn solve<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, col: u32) {
    let guarded = step.option != 0;
    for i in 0..step.rows {
        let mut rest = get::<F, N, M>(memory, &step.dst, i, col);
        for k in 0..i {
            rest -= times(get::<F, N, M>(memory, &step.x, i, k), get::<F, N, M>(memory, &step.dst, k, col));
        }
        let pivot = get::<F, N, M>(memory, &step.y, select(guarded, 0, i), i);
        let unknown = select(guarded && re(pivot) == F::new(0f32), zero::<F, N>(), quotient(rest, pivot));
        set::<F, N, M>(memory, &step.dst, i, col, unknown);
    }
}

/// One row of one step of LU on `dst − sign`. The first row's item writes the sign to `x`, and
/// leaves the pivot for a later instruction, since the other items are reading it.
#[cube]
pub(super) fn eliminate<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, row: u32) {
    let corner = get::<F, N, M>(memory, &step.dst, 0, 0);
    let sign = real::<F, N>(opposite_sign::<F>(re(corner)));
    if row == 0 {
        set::<F, N, M>(memory, &step.x, 0, 0, sign);
    } else {
        let multiplier = quotient(get::<F, N, M>(memory, &step.dst, row, 0), corner - sign);
        set::<F, N, M>(memory, &step.dst, row, 0, multiplier);
        for j in 1..step.cols {
            let change = times(multiplier, get::<F, N, M>(memory, &step.dst, 0, j));
            let entry = get::<F, N, M>(memory, &step.dst, row, j) - change;
            set::<F, N, M>(memory, &step.dst, row, j, entry);
        }
    }
}
