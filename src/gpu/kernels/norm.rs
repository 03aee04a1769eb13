//! Reductions: norms that neither overflow nor underflow, and maxima.

use cubecl::prelude::*;

use super::memory::{Memory, get, set};
use super::number::{re, real, rescaling, scale, size, square};
use super::step::{Step, View};
use crate::gpu::instruction;

const CHUNK: u32 = instruction::CHUNK as u32;
pub(super) const TERMS: u32 = instruction::TERMS_PER_SUM as u32;

/// For rows `start..end` of a column: a power of two, and the norm of those rows times it.
#[cube]
pub(super) fn scaled_norm<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    view: &View,
    start: u32,
    end: u32,
    col: u32,
) -> (F, F) {
    let mut largest = F::new(0f32);
    for i in start..end {
        largest = max(largest, size(get::<F, N, M>(memory, view, i, col)));
    }
    let factor = rescaling::<F>(largest, true);
    let mut sum = F::new(0f32);
    for first in range_stepped(start, end, TERMS) {
        let mut part = F::new(0f32);
        for i in first..min(first + TERMS, end) {
            part += square(scale(get::<F, N, M>(memory, view, i, col), factor));
        }
        sum += part;
    }
    (factor, F::sqrt(sum))
}

/// Entry (c, j) gets the norm of chunk c of column j of `x`, which is `depth` long.
#[cube]
pub(super) fn norms<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, item: u32) {
    let (chunk, j) = (item / step.cols, item % step.cols);
    let end = min((chunk + 1) * CHUNK, step.depth);
    let (factor, norm) = scaled_norm::<F, N, M>(memory, &step.x, chunk * CHUNK, end, j);
    set::<F, N, M>(memory, &step.dst, chunk, j, real::<F, N>(norm / factor));
}

/// Column c gets the first largest value in chunk c of the row `x`, over its label from `y`.
#[cube]
pub(super) fn largest<F: Float, N: Size, M: Memory<F, N>>(memory: &mut M, step: &Step, chunk: u32) {
    let mut best = chunk * CHUNK;
    let mut most = F::new(-1f32);
    for j in chunk * CHUNK..min((chunk + 1) * CHUNK, step.depth) {
        let value = re(get::<F, N, M>(memory, &step.x, 0, j));
        best = select(value > most, j, best);
        most = select(value > most, value, most);
    }
    let label = get::<F, N, M>(memory, &step.y, 0, best);
    set::<F, N, M>(memory, &step.dst, 0, chunk, real::<F, N>(most));
    set::<F, N, M>(memory, &step.dst, 1, chunk, label);
}
