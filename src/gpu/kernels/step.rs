//! An instruction as a unit sees it, for its own matrix.

use cubecl::prelude::*;

use crate::gpu::instruction::{DST, FIELDS, X, Y, header};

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
    /// Its position among the operands.
    #[cube(comptime)]
    pub operand: usize,
}

#[cube]
impl View {
    pub fn index(&self, row: u32, col: u32) -> u32 {
        self.first + row * self.row_stride + col * self.col_stride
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
    /// The start of its local memory.
    pub local: u32,
}

#[derive(CubeType)]
pub(super) struct Step {
    /// The shape of the destination.
    pub rows: u32,
    pub cols: u32,
    pub depth: u32,
    pub option: u32,
    pub high: f32,
    pub low: f32,
    pub dst: View,
    pub x: View,
    pub y: View,
}

/// The inverse of `Instruction::encode`.
#[cube]
pub(super) fn decode(words: &Sequence<u32>, position: &Position) -> Step {
    let flags = words[comptime!(header::FLAGS)];
    Step {
        rows: words[comptime!(header::ROWS)],
        cols: words[comptime!(header::COLS)],
        depth: words[comptime!(header::DEPTH)],
        option: flags >> 2,
        high: f32::reinterpret(words[comptime!(header::HIGH)]),
        low: f32::reinterpret(words[comptime!(header::LOW)]),
        dst: view(words, position, false, DST),
        x: view(words, position, flags & 1 != 0, X),
        y: view(words, position, flags & 2 != 0, Y),
    }
}

#[cube]
fn view(words: &Sequence<u32>, position: &Position, conjugate: bool, #[comptime] operand: usize) -> View {
    let at = comptime!((operand + 1) * FIELDS);
    let matrix = position.batch * words[comptime!(at + 1)] + position.block * words[comptime!(at + 2)];
    View {
        first: words[at] + matrix + position.local,
        to_imaginary: words[comptime!(at + 3)],
        row_stride: words[comptime!(at + 4)],
        col_stride: words[comptime!(at + 5)],
        low: i32::reinterpret(words[comptime!(at + 6)]),
        high: i32::reinterpret(words[comptime!(at + 7)]),
        conjugate,
        operand,
    }
}
