//! Instructions whose items are single entries.

use cubecl::prelude::*;

use super::logarithm::{logarithm, split};
use super::memory::{Bound, Memory, get, index_under, set};
use super::number::{conj_if, im, opposite_sign, over, phase, power, re, real, rescaling, scale, times};
use super::step::{Step, constant};
use crate::gpu::encoding::{CONSTANT_FACTOR, MOST_FACTORS, SMALL_FACTORS, option, rule};

#[cube]
pub(super) fn map<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, i: u32, j: u32) {
    let (x, y) = (get::<F, N, M>(memory, &step.x, i, j), get::<F, N, M>(memory, &step.y, i, j));
    let (zero, one) = (F::new(0f32), F::new(1f32));
    let (code, c, y_is_zero) = (step.option, map_constant::<F>(step), re(y) == zero);
    let mut plain = select(code == rule::FILL, c, zero);
    plain = select(code == rule::COLUMN_NUMBER, F::cast_from(j), plain);
    plain = select(code == rule::OPPOSITE_SIGN, opposite_sign::<F>(re(x)), plain);
    plain = select(code == rule::REAL, re(x), plain);
    plain = select(code == rule::INNER, re(times(conj_if(x, true), y)), plain);
    plain = select(code == rule::ROOT, select(re(x) >= zero, F::sqrt(re(x)), c), plain);
    // Each part is compared by itself, since `max` may pass over a NaN.
    let (bound, of_re, of_im) = (c * re(y), F::abs(re(x)), F::abs(im(x)));
    plain = select(code == rule::EXCEEDS, select(of_re > bound || of_im > bound, one, zero), plain);
    plain = select(code == rule::WITHIN, select(of_re <= bound && of_im <= bound, one, zero), plain);
    plain = select(code == rule::BALANCE, select(re(x) == zero, one, rescaling::<F>(re(x), false)), plain);
    let mut value = select(code == rule::COPY || code == rule::WHERE, x, real::<F, N>(plain));
    value = select(code == rule::SCALE, scale(x, c), value);
    value = select(code == rule::ADD, x + scale(y, c), value);
    value = select(code == rule::MUL || (code == rule::MASKED && !y_is_zero), scale(x, re(y)), value);
    value = select(code == rule::DIV, select(y_is_zero, x, over(x, re(y))), value);
    value = select(code == rule::TIMES, times(x, y), value);
    if code >= rule::PHASE {
        let (fraction, whole, exponent) = split::<F>(re(x));
        let of_zero = select(code == rule::LOG, c, one);
        let of_others = select(code == rule::LOG, logarithm::<F>(fraction, exponent), whole);
        value =
            select(code == rule::PHASE, phase(x), real::<F, N>(select(re(x) == zero, of_zero, of_others)));
    }
    if code != rule::WHERE || !y_is_zero {
        set::<F, N, M>(memory, &step.dst, i, j, value);
    }
}

/// The constant of a rule, with the factors that did not fit an f32.
#[cube]
fn map_constant<F: Float>(step: &Step) -> F {
    let mut value = constant::<F>(step);
    if step.count != 0 {
        let (up, down) = (power::<F>(CONSTANT_FACTOR), power::<F>(comptime!(1.0 / CONSTANT_FACTOR)));
        let factor = select(step.count >= SMALL_FACTORS, down, up);
        // A loop here would count against lavapipe's bound for every entry, even if it was never entered.
        #[unroll]
        for taken in 0..MOST_FACTORS {
            value *= select(taken < step.count % SMALL_FACTORS, factor, F::new(1f32));
        }
    }
    value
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
