//! Reflectors `H = I − τ v vᴴ` with `v[0] = 1`, such that `Hᴴ x = β e` and `β` is real.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::norm::{TERMS, scaled_norm};
use super::number::{conj_if, opposite_sign, over, quotient, re, real, scale, times, zero};
use super::step::Step;
use crate::gpu::instruction::scalar;

/// Turns the column `dst` into β over the rest of v, and writes its scalars to `x`.
/// With the option, `|β|` is at most `y`: rounding must not let a pivot outgrow the one before.
#[cube]
pub(super) fn make_reflector<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step) {
    let one = F::new(1f32);
    let (factor, scaled) = scaled_norm::<F, N, M>(memory, &step.dst, 0, step.rows, 0);
    // A zero column is reflected as if it were e: τ = 2, v = e.
    let is_zero = scaled == F::new(0f32);
    let alpha = select(is_zero, real::<F, N>(one), scale(get::<F, N, M>(memory, &step.dst, 0, 0), factor));
    let sign = opposite_sign::<F>(re(alpha));
    let beta = sign * select(is_zero, one, scaled);
    let gap = alpha - real::<F, N>(beta);
    for i in 1..step.rows {
        let entry = scale(get::<F, N, M>(memory, &step.dst, i, 0), factor);
        set::<F, N, M>(memory, &step.dst, i, 0, quotient(entry, gap));
    }
    let ceiling = re(get::<F, N, M>(memory, &step.y, 0, 0));
    let norm = select(step.option != 0 && scaled / factor > ceiling, ceiling, scaled / factor);
    set::<F, N, M>(memory, &step.dst, 0, 0, real::<F, N>(sign * norm));
    set::<F, N, M>(memory, &step.x, scalar::TAU, 0, over(gap, -beta));
    set::<F, N, M>(memory, &step.x, scalar::SIGN, 0, real::<F, N>(sign));
    set::<F, N, M>(memory, &step.x, scalar::NORM, 0, real::<F, N>(norm));
}

/// Applies the reflector with v in `x` and τ in `y` to one column.
#[cube]
pub(super) fn reflect<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, col: u32) {
    let top = get::<F, N, M>(memory, &step.dst, 0, col);
    let mut sum = zero::<F, N>();
    for first in range_stepped(1u32, step.rows, TERMS) {
        let mut part = zero::<F, N>();
        for i in first..min(first + TERMS, step.rows) {
            let v = conj_if(get::<F, N, M>(memory, &step.x, i, 0), true);
            part += times(v, get::<F, N, M>(memory, &step.dst, i, col));
        }
        sum += part;
    }
    let weight = times(get::<F, N, M>(memory, &step.y, 0, 0), top + sum);
    set::<F, N, M>(memory, &step.dst, 0, col, top - weight);
    for i in 1..step.rows {
        let change = times(get::<F, N, M>(memory, &step.x, i, 0), weight);
        let entry = get::<F, N, M>(memory, &step.dst, i, col) - change;
        set::<F, N, M>(memory, &step.dst, i, col, entry);
    }
}

/// One entry of `sign · (e − τ v)`, over the reflector of column `depth`, whose scalars are `x`.
#[cube]
pub(super) fn finish_column<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, row: u32) {
    let sign = get::<F, N, M>(memory, &step.x, scalar::SIGN, 0);
    let factor = scale(get::<F, N, M>(memory, &step.x, scalar::TAU, 0), re(sign));
    let below = zero::<F, N>() - times(get::<F, N, M>(memory, &step.dst, row, 0), factor);
    let entry = select(row > step.depth, below, select(row == step.depth, sign - factor, zero::<F, N>()));
    set::<F, N, M>(memory, &step.dst, row, 0, entry);
}
