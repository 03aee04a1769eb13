//! Instructions whose items are single entries.

use cubecl::prelude::*;

use super::memory::{Bound, Memory, get, index_under, set};
use super::number::{conj_if, opposite_sign, over, re, real, rescaling, scale, size, times};
use super::step::{Step, constant};
use crate::gpu::encoding::{option, rule};

#[cube]
pub(super) fn map<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, i: u32, j: u32) {
    let (x, y) = (get::<F, N, M>(memory, &step.x, i, j), get::<F, N, M>(memory, &step.y, i, j));
    let (zero, one) = (F::new(0f32), F::new(1f32));
    let (code, c, y_is_zero) = (step.option, constant::<F>(step), re(y) == zero);
    let mut plain = select(code == rule::FILL, c, zero);
    plain = select(code == rule::COLUMN_NUMBER, F::cast_from(j), plain);
    plain = select(code == rule::OPPOSITE_SIGN, opposite_sign::<F>(re(x)), plain);
    plain = select(code == rule::REAL, re(x), plain);
    plain = select(code == rule::INNER, re(times(conj_if(x, true), y)), plain);
    plain = select(code == rule::ROOT, select(re(x) >= zero, F::sqrt(re(x)), c), plain);
    plain = select(code == rule::EXCEEDS, select(size(x) > c * re(y), one, zero), plain);
    plain = select(code == rule::WITHIN, select(size(x) <= c * re(y), one, zero), plain);
    plain = select(code == rule::BALANCE, select(re(x) == zero, one, rescaling::<F>(re(x), false)), plain);
    let mut value = select(code == rule::COPY || code == rule::WHERE, x, real::<F, N>(plain));
    value = select(code == rule::SCALE, scale(x, c), value);
    value = select(code == rule::ADD, x + scale(y, c), value);
    value = select(code == rule::MUL || (code == rule::MASKED && !y_is_zero), scale(x, re(y)), value);
    value = select(code == rule::DIV, select(y_is_zero, x, over(x, re(y))), value);
    if code != rule::WHERE || !y_is_zero {
        set::<F, N, M>(memory, &step.dst, i, j, value);
    }
}

/// `y` is the order.
#[cube]
pub(super) fn permute<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, i: u32, j: u32) {
    let other = index_under::<F>(re(get::<F, N, M>(memory, &step.y, 0, j)), step.cols);
    let inverse = step.has(option::INVERSE);
    let value = get::<F, N, M>(memory, &step.x, i, select(inverse, j, other));
    set::<F, N, M>(memory, &step.dst, i, select(inverse, other, j), value);
}

/// Between the local `x` and the global `y`.
#[cube]
pub(super) fn transfer<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    global: &mut Bound<F>,
    step: &Step,
    i: u32,
    j: u32,
) {
    if step.has(option::STORE) {
        set::<F, N, Bound<F>>(global, &step.y, i, j, get::<F, N, M>(memory, &step.x, i, j));
    } else {
        set::<F, N, M>(memory, &step.x, i, j, get::<F, N, Bound<F>>(global, &step.y, i, j));
    }
}
