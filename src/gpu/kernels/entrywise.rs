//! Instructions whose items are single entries.

use cubecl::prelude::*;

use super::memory::{Buffers, Memory, get, index_under, set};
use super::number::{
    conj_if, im, is_complex, number, opposite_sign, over, re, real, rescaling, scale, size, times,
};
use super::step::{Step, constant};
use crate::gpu::instruction::{option, rule};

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

/// Between the local `x` and the global `y`, whose parts are in the buffers that the index names.
#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
pub(super) fn transfer<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    buffers: &mut Buffers<F>,
    step: &Step,
    i: u32,
    j: u32,
) {
    let (index, of_re, of_im) = (step.y.index(i, j), step.index & 15, step.index >> 4);
    if step.has(option::STORE) {
        let value = get::<F, N, M>(memory, &step.x, i, j);
        #[unroll]
        for binding in 0..buffers.len() {
            if of_re == binding as u32 {
                buffers.index_mut(binding)[index as usize] = re(value);
            }
            if is_complex::<N>() {
                if of_im == binding as u32 {
                    buffers.index_mut(binding)[(index + step.y.to_imaginary) as usize] = im(value);
                }
            }
        }
    } else {
        let mut first = F::new(0f32);
        let mut second = F::new(0f32);
        #[unroll]
        for binding in 0..buffers.len() {
            if of_re == binding as u32 {
                first = buffers.index(binding)[index as usize];
            }
            if is_complex::<N>() {
                if of_im == binding as u32 {
                    second = buffers.index(binding)[(index + step.y.to_imaginary) as usize];
                }
            }
        }
        set::<F, N, M>(memory, &step.x, i, j, conj_if(number::<F, N>(first, second), step.y.conjugate));
    }
}
