//! Instructions whose items are single entries, or pairs of them.

use cubecl::prelude::*;

use super::memory::{Memory, column_number, get, set};
use super::number::{conj_if, over, re, real, rescaling, scale, size, times};
use super::step::Step;
use crate::gpu::instruction::rule;

#[cube]
pub(super) fn map<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, item: u32) {
    let (i, j) = (item / step.cols, item % step.cols);
    if step.dst.in_band(i, j) {
        let (x, y) = (get::<F, N, M>(memory, &step.x, i, j), get::<F, N, M>(memory, &step.y, i, j));
        let (zero, one) = (F::new(0f32), F::new(1f32));
        let (code, c) = (step.option, F::cast_from(step.high) + F::cast_from(step.low));
        let mut plain = select(code == rule::FILL, c, F::cast_from(j));
        plain = select(code == rule::REAL, re(x), plain);
        plain = select(code == rule::EXCEEDS, select(size(x) > c * re(y), one, zero), plain);
        plain =
            select(code == rule::BALANCE, select(re(x) == zero, one, rescaling::<F>(re(x), false)), plain);
        plain = select(code == rule::WITHIN, select(size(x) <= c * re(y), one, zero), plain);
        plain = select(code == rule::INNER, re(times(conj_if(x, true), y)), plain);
        plain = select(code == rule::ROOT, F::sqrt(re(x)), plain);
        plain = select(code == rule::MASKED, zero, plain);
        let mut value = select(code == rule::COPY || code == rule::WHERE, x, real::<F, N>(plain));
        value = select(code == rule::SCALE, scale(x, c), value);
        value = select(code == rule::ADD, x + scale(y, c), value);
        value =
            select(code == rule::MUL || (code == rule::MASKED && !(re(y) == zero)), scale(x, re(y)), value);
        value = select(code == rule::DIV, over(x, select(re(y) == zero, one, re(y))), value);
        if code != rule::WHERE || !(re(y) == zero) {
            set::<F, N, M>(memory, &step.dst, i, j, value);
        }
    }
}

/// `y` is the order, and the option asks for its inverse.
#[cube]
pub(super) fn permute<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, item: u32) {
    let (i, j) = (item / step.cols, item % step.cols);
    let other = column_number(get::<F, N, M>(memory, &step.y, 0, j), step.cols);
    let value = get::<F, N, M>(memory, &step.x, i, select(step.option == 0, other, j));
    set::<F, N, M>(memory, &step.dst, i, select(step.option == 0, j, other), value);
}

/// In one row, swaps column `depth` with the column whose number is `x`.
#[cube]
pub(super) fn swap_columns<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, row: u32) {
    let other = column_number(get::<F, N, M>(memory, &step.x, 0, 0), step.cols);
    let here = get::<F, N, M>(memory, &step.dst, row, step.depth);
    let there = get::<F, N, M>(memory, &step.dst, row, other);
    set::<F, N, M>(memory, &step.dst, row, step.depth, there);
    set::<F, N, M>(memory, &step.dst, row, other, here);
}
