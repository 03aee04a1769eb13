//! An instruction as a unit sees it, for its own matrix.

use cubecl::prelude::*;

use crate::gpu::encoding::{DST, FIELDS, WORDS, X, Y, header};

#[derive(CubeType, Clone, Copy)]
#[expand(derive(Clone, Copy))]
pub(in crate::gpu) struct View {
    pub first: u32,
    pub to_imaginary: u32,
    pub row_stride: u32,
    pub col_stride: u32,
    /// The band: `low ≤ j − i ≤ high`.
    pub low: i32,
    pub high: i32,
    pub conjugate: bool,
    /// The buffers of its two parts, where a kernel picks them as it runs.
    pub bindings: u32,
    /// Its position among the operands.
    #[cube(comptime)]
    pub operand: usize,
}

#[cube]
impl View {
    pub fn index(&self, row: u32, col: u32) -> u32 {
        self.first + row * self.row_stride + col * self.col_stride
    }

    /// The transpose, or the adjoint if it is `conjugated`.
    pub fn transposed(&self, conjugated: bool) -> View {
        View {
            first: self.first,
            to_imaginary: self.to_imaginary,
            row_stride: self.col_stride,
            col_stride: self.row_stride,
            low: -self.high,
            high: -self.low,
            // CubeCL cannot write a comparison of two truth values as C++.
            conjugate: select(conjugated, !self.conjugate, self.conjugate),
            bindings: self.bindings,
            operand: self.operand,
        }
    }

    /// Of a view that has no band.
    pub fn rows(&self) -> u32 {
        (-self.low) as u32
    }

    pub fn in_band(&self, row: u32, col: u32) -> bool {
        let diagonal = col as i32 - row as i32;
        self.low <= diagonal && diagonal <= self.high
    }
}

/// The matrix that a unit works on.
#[derive(CubeType)]
pub(super) struct Position {
    pub batch: u32,
    pub block: u32,
}

#[derive(CubeType)]
pub(super) struct Step {
    pub code: u32,
    pub option: u32,
    pub index: u32,
    pub count: u32,
    pub rounds: u32,
    /// The shape of the destination.
    pub rows: u32,
    pub cols: u32,
    pub depth: u32,
    pub slices: u32,
    pub stride: u32,
    pub high: f32,
    pub low: f32,
    pub dst: View,
    pub x: View,
    pub y: View,
}

#[cube]
impl Step {
    pub fn has(&self, #[comptime] flag: u32) -> bool {
        self.option & flag != 0
    }
}

#[cube]
pub(super) fn constant<F: Float>(step: &Step) -> F {
    F::cast_from(step.high) + F::cast_from(step.low)
}

/// A word of the instruction numbered `counter`. The first buffer's shape and strides hold them.
#[cube]
pub(super) fn word<E: CubePrimitive>(holder: &OwnedTensor<E>, counter: u32, #[comptime] at: usize) -> u32 {
    let index = counter as usize * comptime!(WORDS / 2) + comptime!(1 + at % (WORDS / 2));
    if comptime!(at < WORDS / 2) { holder.shape(index) as u32 } else { holder.stride(index) as u32 }
}

/// The inverse of `Instruction::encode`. In a `fused` launch only `Y` can be in global memory.
#[cube]
pub(super) fn decode<E: CubePrimitive>(
    holder: &OwnedTensor<E>,
    counter: u32,
    position: &Position,
    #[comptime] fused: bool,
) -> Step {
    let kind = word::<E>(holder, counter, header::KIND);
    let spread = word::<E>(holder, counter, header::SPREAD);
    Step {
        code: kind & 31,
        option: (kind >> 7) & 31,
        index: kind >> 12,
        count: spread >> 20,
        rounds: word::<E>(holder, counter, header::ROUNDS),
        rows: word::<E>(holder, counter, header::ROWS),
        cols: word::<E>(holder, counter, header::COLS),
        depth: word::<E>(holder, counter, header::DEPTH),
        slices: (spread >> 10) & 1023,
        stride: spread & 1023,
        high: f32::reinterpret(word::<E>(holder, counter, header::HIGH)),
        low: f32::reinterpret(word::<E>(holder, counter, header::LOW)),
        dst: view::<E>(holder, counter, position, false, DST, fused),
        x: view::<E>(holder, counter, position, kind & 32 != 0, X, fused),
        y: view::<E>(holder, counter, position, kind & 64 != 0, Y, false),
    }
}

#[cube]
fn view<E: CubePrimitive>(
    holder: &OwnedTensor<E>,
    counter: u32,
    position: &Position,
    conjugate: bool,
    #[comptime] operand: usize,
    #[comptime] local: bool,
) -> View {
    let at = comptime!((operand + 1) * FIELDS);
    let mut first = word::<E>(holder, counter, at);
    if comptime!(!local) {
        first += position.batch * word::<E>(holder, counter, comptime!(at + 1))
            + position.block * word::<E>(holder, counter, comptime!(at + 2));
    }
    View {
        first,
        to_imaginary: word::<E>(holder, counter, comptime!(at + 3)),
        row_stride: word::<E>(holder, counter, comptime!(at + 4)),
        col_stride: word::<E>(holder, counter, comptime!(at + 5)),
        low: i32::reinterpret(word::<E>(holder, counter, comptime!(at + 6))),
        high: i32::reinterpret(word::<E>(holder, counter, comptime!(at + 7))),
        conjugate,
        bindings: (word::<E>(holder, counter, header::KIND) >> comptime!(12 + 6 * operand as u32)) & 63,
        operand,
    }
}

/// One view or the other, for memory that picks its buffers as it runs. The band means nothing.
#[cube]
pub(super) fn either(first: bool, a: &View, b: &View) -> View {
    View {
        first: select(first, a.first, b.first),
        to_imaginary: select(first, a.to_imaginary, b.to_imaginary),
        row_stride: select(first, a.row_stride, b.row_stride),
        col_stride: select(first, a.col_stride, b.col_stride),
        low: a.low,
        high: a.high,
        conjugate: select(first, a.conjugate, b.conjugate),
        bindings: select(first, a.bindings, b.bindings),
        operand: a.operand,
    }
}
