//! How the units of a team share an instruction.

use super::{LEAST_SLICES, ROWS_PER_UNIT, SLICES, TERMS_PER_UNIT, floor_power};
use crate::gpu::instruction::{
    CHUNK, Instruction, LARGE_SIDE, Method, SOLVED_AT_ONCE, SPLIT_SIDE, SQUARE, Spread,
};
use crate::gpu::limits::UNITS;

impl Instruction {
    /// The number of items, and of the terms in each.
    pub(super) fn items(&self) -> (usize, usize) {
        let [rows, cols] = self.dims();
        match self {
            Self::Norms { a, .. } => (rows * cols, a.rows.min(CHUNK)),
            Self::Product { a, .. } => (rows * cols, a.cols),
            Self::Solve { .. } => (cols, rows.div_ceil(SOLVED_AT_ONCE)),
            Self::Eliminate { .. } | Self::PivotSteps { .. } | Self::FormQ { .. } => (cols, rows),
            Self::LuSteps { .. } => (1, rows * cols),
            Self::Rotate { .. } => ((cols / 2).max(1), rows),
            _ if self.held_steps().is_some() => (cols, rows),
            _ => (rows * cols, 1),
        }
    }

    /// How a team of this size shares it. One that is `alone` has as many teams as rounds.
    pub fn spread(&self, team: usize, alone: bool) -> Spread {
        let (items, terms) = self.items();
        match self {
            Self::Product { dst, method: Method::Tiles, .. } => return tile(dst.dims()),
            Self::Product { dst, method: Method::LargeTiles, .. } => {
                return Spread { rounds: large_tiles(dst.dims()), slices: 1, stride: 1 };
            }
            Self::Product { dst, method: Method::Split, .. } => {
                let rounds = dst.rows.div_ceil(SPLIT_SIDE) * dst.cols.div_ceil(SPLIT_SIDE);
                return Spread { rounds, slices: SQUARE * SQUARE, stride: 1 };
            }
            _ => {}
        }
        let spare = team / items.next_power_of_two();
        let is_looped = matches!(self, Self::PivotSteps { count: 2.., .. });
        let wanted = match self {
            _ if is_looped => floor_power(terms / ROWS_PER_UNIT).clamp(LEAST_SLICES, SLICES),
            // No unit may outrun the bound on loops, however long a column is.
            Self::PivotSteps { .. } | Self::FormQ { .. } if terms > SLICES * CHUNK => {
                floor_power(terms / CHUNK).min(team)
            }
            Self::Rotate { count: 2.., .. } => 1,
            Self::Solve { .. } if alone => SLICES,
            _ if alone => floor_power(terms / TERMS_PER_UNIT).min(SLICES),
            _ => 1,
        };
        let mut slices = spare.max(wanted).min(terms.next_power_of_two());
        // The slices of a solve pass two blocks of unknowns through their places in shared memory.
        if matches!(self, Self::Solve { .. }) && slices < 2 * SOLVED_AT_ONCE {
            slices = 1;
        }
        // Adjacent units take whichever of the terms and the items are adjacent in memory.
        let terms_are_adjacent = match self {
            Self::Norms { a, .. } | Self::Eliminate { a } => a.is_column_major(),
            // Units in one row read the same entries of the triangle.
            Self::Solve { .. } => false,
            Self::Product { dst, a, b, .. } => !a.is_column_major() && (dst.cols == 1 || b.is_column_major()),
            _ => true,
        };
        let stride = if terms_are_adjacent { 1 } else { team / slices };
        let is_on_one_cube = is_looped || (alone && matches!(self, Self::Rotate { count: 2.., .. }));
        Spread { rounds: if is_on_one_cube { 1 } else { items.div_ceil(team / slices) }, slices, stride }
    }
}

/// The units across a tile. It is square, or four times as long one way.
pub(super) fn tile([rows, cols]: [usize; 2]) -> Spread {
    let side = UNITS.isqrt();
    let across = match [rows, cols].map(|length| 2 * length <= side * SQUARE) {
        [true, false] => 2 * side,
        [false, true] => side / 2,
        _ => side,
    };
    let rounds = rows.div_ceil(UNITS / across * SQUARE) * cols.div_ceil(across * SQUARE);
    Spread { rounds, slices: across, stride: 1 }
}

/// The number of large tiles that cover a matrix.
pub(super) fn large_tiles([rows, cols]: [usize; 2]) -> usize {
    rows.div_ceil(LARGE_SIDE) * cols.div_ceil(LARGE_SIDE)
}
