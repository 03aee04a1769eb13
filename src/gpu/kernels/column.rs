//! A unit's rows of one column, and the line in shared memory through which a pivot column passes.
//!
//! A unit's entries are adjacent in the line, and the loops here name them by their place alone. So
//! unrolled code has constant offsets. Any sum with a row number in it would be worked out before
//! the first step and kept, at a register for each entry.

#![allow(clippy::useless_conversion, reason = "it makes a constant a value of the shader")]

use cubecl::prelude::*;

use super::number::{conj_if, real, rescaled, rescaling, scale, square, times, zero};
use super::product::TERMS;
use super::step::Step;
use super::team::Team;
use crate::gpu::plan::{BANKS, LINE_EXTRAS};
use crate::gpu::variant::Room;

/// The place of a row that another unit holds.
pub(super) const ELSEWHERE: u32 = u32::MAX;

#[derive(CubeType)]
pub(super) struct Column<F: Float, N: Size> {
    /// Zero past the last row.
    pub entries: Array<Vector<F, N>>,
    /// Its first row, and the distance to the next.
    slice: u32,
    slices: u32,
    /// The entries that each unit has in the line, where its team's start, and where its own do.
    pitch: u32,
    base: u32,
    start: u32,
    #[cube(comptime)]
    room: Room,
}

/// Skips a place after each round of the banks, so that units a power of two apart do not collide.
#[cube]
fn skewed(place: u32) -> u32 {
    place + place / comptime!(BANKS as u32)
}

#[cube]
impl<F: Float, N: Size> Column<F, N> {
    pub fn new(team: &mut Team<F>, step: &Step, slice: u32, #[comptime] room: Room) -> Column<F, N> {
        let slices = step.slices;
        let group = comptime!(room.group);
        let pitch = step.rows.div_ceil(slices * group) * group;
        let base = team.unit / team.size * (skewed(slices * pitch) + comptime!(LINE_EXTRAS as u32));
        // The mask changes nothing, but shows a compiler that adding an offset cannot wrap.
        let start = (base + skewed(slice * pitch)) & 0xffff;
        let entries = Array::<Vector<F, N>>::new(comptime!(room.entries as usize));
        Column::<F, N> { entries, slice, slices, pitch, base, start, room }
    }

    pub fn count(&self) -> u32 {
        if comptime!(self.room.unrolled) { comptime!(self.room.entries).into() } else { self.pitch }
    }

    pub fn groups(&self) -> u32 {
        if comptime!(self.room.unrolled) {
            comptime!(self.room.entries / self.room.group).into()
        } else {
            self.pitch
        }
    }

    pub fn has(&self, group: u32) -> bool {
        if comptime!(self.room.unrolled) {
            group * comptime!(self.room.group) < self.pitch
        } else {
            true.into()
        }
    }

    pub fn row(&self, at: u32) -> u32 {
        self.slice + at * self.slices
    }

    /// The inverse of [`row`](Self::row), or [`ELSEWHERE`].
    pub fn place_of(&self, row: u32) -> u32 {
        select(row % self.slices == self.slice, row / self.slices, ELSEWHERE)
    }

    /// Where any unit's row is in the line.
    pub fn in_line(&self, row: u32) -> usize {
        (self.base + skewed(row % self.slices * self.pitch) + row / self.slices) as usize
    }

    /// Where a number is that follows the column.
    pub fn extra(&self, #[comptime] which: u32) -> usize {
        (self.base + skewed(self.slices * self.pitch) + which) as usize
    }

    /// The pivot column's entry in one of this unit's rows.
    pub fn published(&self, line: &mut Shared<[Vector<F, N>]>, at: u32) -> Vector<F, N> {
        line[(self.start + at) as usize]
    }

    /// The same of `v`, which is 1 at `pivot_at`.
    pub fn v(
        &self,
        line: &mut Shared<[Vector<F, N>]>,
        at: u32,
        pivot_at: u32,
        to_vector: Vector<F, N>,
    ) -> Vector<F, N> {
        select(at == pivot_at, real::<F, N>(F::new(1f32)), times(self.published(line, at), to_vector))
    }

    /// Puts the column in the line, times `factor`.
    pub fn publish(&self, line: &mut Shared<[Vector<F, N>]>, factor: F) {
        let unrolled = comptime!(self.room.unrolled);
        let size = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..size {
                    let at = group * size + member;
                    line[(self.start + at) as usize] = scale(self.entries[at as usize], factor);
                }
            }
        }
    }

    /// This unit's part of `vᴴ` times the column.
    pub fn inner(
        &self,
        line: &mut Shared<[Vector<F, N>]>,
        pivot_at: u32,
        to_vector: Vector<F, N>,
    ) -> Vector<F, N> {
        let unrolled = comptime!(self.room.unrolled);
        let size = comptime!(self.room.group);
        let mut sum = zero::<F, N>();
        let mut part = zero::<F, N>();
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..size {
                    let at = group * size + member;
                    part += times(
                        conj_if(self.v(line, at, pivot_at, to_vector), true),
                        self.entries[at as usize],
                    );
                }
                let is_full = (group + 1) * size % TERMS == 0;
                sum = select(is_full, sum + part, sum);
                part = select(is_full, zero::<F, N>(), part);
            }
        }
        sum + part
    }

    /// The sum of this unit's squares, and their factor, given the size of its largest entry.
    pub fn squares(&self, largest: F) -> (F, F) {
        let unrolled = comptime!(self.room.unrolled);
        let size = comptime!(self.room.group);
        let factor = rescaling::<F>(largest, true);
        let mut sum = F::new(0f32);
        let mut part = F::new(0f32);
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..size {
                    part += square(rescaled(self.entries[(group * size + member) as usize], factor));
                }
                let is_full = (group + 1) * size % TERMS == 0;
                sum = select(is_full, sum + part, sum);
                part = select(is_full, F::new(0f32), part);
            }
        }
        (sum + part, factor)
    }
}
