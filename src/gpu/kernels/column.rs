//! A unit's rows of one column, and the line in shared memory through which a pivot column passes.
//!
//! A unit's entries are adjacent in the line, and the loops here name them by their place alone. So
//! unrolled code has constant offsets. Any sum with a row number in it would be worked out before
//! the first step and kept, at a register for each entry.

#![allow(clippy::useless_conversion, reason = "it makes a constant a value of the shader")]

use cubecl::prelude::*;

use super::number::{conj_if, real, rescaled, rescaling, scale, size, square, times, zero};
use super::product::TERMS;
use super::reflector::comparable;
use super::step::Step;
use super::team::Team;
use crate::gpu::plan::{BANKS, HELD_CHUNK, LINE_EXTRAS};
use crate::gpu::variant::Room;

/// Entries move to and from global memory in chunks of this many, so that one copy of that code serves all.
pub(super) const AT_ONCE: u32 = HELD_CHUNK as u32;
/// The place of a row that another unit holds.
pub(super) const ELSEWHERE: u32 = u32::MAX;

#[derive(CubeType)]
pub(super) struct Column<F: Float, N: Size> {
    /// Zero past the last row.
    pub entries: Array<Vector<F, N>>,
    /// Its first row, and the distance to the next.
    slice: u32,
    slices: u32,
    /// Its logarithm, since a quotient takes many instructions.
    shift: u32,
    /// The entries that each unit has in the line, where its team's start, and where its own do.
    pitch: u32,
    base: u32,
    start: u32,
    /// The distance from there to the other line, where two take turns. It wraps to lead back.
    to_other: u32,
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
    pub fn new(
        team: &mut Team<F>,
        step: &Step,
        slice: u32,
        to_other: u32,
        #[comptime] room: Room,
    ) -> Column<F, N> {
        let slices = step.slices;
        let group = comptime!(room.group);
        let pitch = step.rows.div_ceil(slices * group) * group;
        let base = team.unit / team.size * (skewed(slices * pitch) + comptime!(LINE_EXTRAS as u32));
        // The mask changes nothing, but shows a compiler that adding an offset cannot wrap.
        let start = (base + skewed(slice * pitch)) & 0xffff;
        let entries = Array::<Vector<F, N>>::new(comptime!(room.entries as usize));
        Column::<F, N> {
            entries,
            slice,
            slices,
            shift: u32::trailing_zeros(slices),
            pitch,
            base,
            start,
            to_other,
            room,
        }
    }

    /// Goes over to the other line. That may be written while slower units still read this one.
    pub fn switch_lines(&mut self) {
        self.base += self.to_other;
        self.start = (self.start + self.to_other) & 0xffff;
        self.to_other = 0 - self.to_other;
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
        select(row & (self.slices - 1) == self.slice, row >> self.shift, ELSEWHERE)
    }

    /// Where any unit's row is in the line.
    pub fn in_line(&self, row: u32) -> usize {
        (self.base + skewed((row & (self.slices - 1)) * self.pitch) + (row >> self.shift)) as usize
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
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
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
        let members = comptime!(self.room.group);
        let mut sum = zero::<F, N>();
        let mut part = zero::<F, N>();
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    part += times(
                        conj_if(self.v(line, at, pivot_at, to_vector), true),
                        self.entries[at as usize],
                    );
                }
                let is_full = (group + 1) * members % TERMS == 0;
                sum = select(is_full, sum + part, sum);
                part = select(is_full, zero::<F, N>(), part);
            }
        }
        sum + part
    }

    /// The sum of this unit's squares, and their factor, given the size of the largest. It leaves out so many entries
    /// at the top.
    pub fn squares(&self, largest: F, left_out: u32) -> (F, F) {
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        let factor = rescaling::<F>(largest, true);
        let mut sum = F::new(0f32);
        let mut part = F::new(0f32);
        #[unroll(unrolled)]
        for group in 0..self.groups() {
            if self.has(group) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    let entry = select(at < left_out, zero::<F, N>(), self.entries[at as usize]);
                    part += square(rescaled(entry, factor));
                }
                let is_full = (group + 1) * members % TERMS == 0;
                sum = select(is_full, sum + part, sum);
                part = select(is_full, F::new(0f32), part);
            }
        }
        (sum + part, factor)
    }

    /// How many of this unit's rows are above `row`.
    pub fn above(&self, row: u32) -> u32 {
        (row + self.slices - 1 - self.slice) >> self.shift
    }

    /// Where a loop over the groups that [reach](Self::reaches) `row` can start.
    fn first_group(&self, row: u32) -> u32 {
        if comptime!(self.room.unrolled) { 0u32.into() } else { row >> self.shift }
    }

    /// Whether any unit has `row`, or a later one, in this group. The methods that take a row skip the others.
    fn reaches(&self, group: u32, row: u32) -> bool {
        if comptime!(self.room.unrolled) {
            let members = comptime!(self.room.group);
            group * members < self.pitch && (group + 1) * members > row >> self.shift
        } else {
            true.into()
        }
    }

    /// This unit's first entry from exactly `row` on, and the size of the largest from there that is not NaN.
    pub fn first_and_largest(&self, row: u32) -> (Vector<F, N>, F) {
        let kept = self.above(row);
        let mut first = zero::<F, N>();
        let mut largest = F::new(0f32);
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in self.first_group(row)..self.groups() {
            if self.reaches(group, row) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    let entry = self.entries[at as usize];
                    first = select(at == kept, entry, first);
                    largest = select(at >= kept && size(entry) > largest, size(entry), largest);
                }
            }
        }
        (first, largest)
    }

    /// Turns the column, from exactly `row` on, into the vector of a reflector, and puts that in the line.
    pub fn make_vector(
        &mut self,
        line: &mut Shared<[Vector<F, N>]>,
        row: u32,
        factor: F,
        to_vector: Vector<F, N>,
    ) {
        let (kept, place) = (self.above(row), self.place_of(row));
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in self.first_group(row)..self.groups() {
            if self.reaches(group, row) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    let entry = self.entries[at as usize];
                    let below = times(rescaled(entry, factor), to_vector);
                    let v = select(at == place, real::<F, N>(F::new(1f32)), below);
                    line[(self.start + at) as usize] = select(at < kept, zero::<F, N>(), v);
                    self.entries[at as usize] = select(at < kept, entry, v);
                }
            }
        }
    }

    /// This unit's part of the line's adjoint times the column.
    pub fn dot(&self, line: &mut Shared<[Vector<F, N>]>, row: u32) -> Vector<F, N> {
        let mut sum = zero::<F, N>();
        let mut part = zero::<F, N>();
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in self.first_group(row)..self.groups() {
            if self.reaches(group, row) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    part += times(conj_if(self.published(line, at), true), self.entries[at as usize]);
                }
                let is_full = (group + 1) * members % TERMS == 0;
                sum = select(is_full, sum + part, sum);
                part = select(is_full, zero::<F, N>(), part);
            }
        }
        sum + part
    }

    /// Subtracts the line times `weight`.
    pub fn subtract(&mut self, line: &mut Shared<[Vector<F, N>]>, row: u32, weight: Vector<F, N>) {
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in self.first_group(row)..self.groups() {
            if self.reaches(group, row) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    let change = times(self.published(line, at), weight);
                    self.entries[at as usize] -= change;
                }
            }
        }
    }

    /// Puts the vector of step `row` in the line. It is 1 there and zero above, and becomes that column of I, times
    /// `sign`.
    ///
    /// The result must depend on the entries. Otherwise a compiler works it out before the loop over the steps, at a
    /// register for each entry.
    pub fn swap_for_unit_vector(&mut self, line: &mut Shared<[Vector<F, N>]>, row: u32, sign: F) {
        let place = self.place_of(row);
        let unrolled = comptime!(self.room.unrolled);
        let members = comptime!(self.room.group);
        #[unroll(unrolled)]
        for group in self.first_group(row)..self.groups() {
            if self.reaches(group, row) {
                #[unroll]
                for member in 0..members {
                    let at = group * members + member;
                    let entry = self.entries[at as usize];
                    line[(self.start + at) as usize] = entry;
                    self.entries[at as usize] = select(at == place, scale(entry, sign), zero::<F, N>());
                }
            }
        }
    }

    pub fn clear(&mut self) {
        let unrolled = comptime!(self.room.unrolled);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            self.entries[at as usize] = zero::<F, N>();
        }
    }

    pub fn clear_above(&mut self, row: u32) {
        let cleared = self.above(row);
        let unrolled = comptime!(self.room.unrolled);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            self.entries[at as usize] = select(at < cleared, zero::<F, N>(), self.entries[at as usize]);
        }
    }

    pub fn multiply(&mut self, factor: Vector<F, N>) {
        let unrolled = comptime!(self.room.unrolled);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            self.entries[at as usize] = times(self.entries[at as usize], factor);
        }
    }

    /// The size of this unit's largest entry that is not NaN.
    pub fn largest(&self) -> F {
        let mut largest = F::new(0f32);
        let unrolled = comptime!(self.room.unrolled);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            largest = max(largest, comparable::<F>(size(self.entries[at as usize]), true));
        }
        largest
    }

    /// The chunks that hold this unit's part of the first `rows`.
    pub fn chunks(&self, rows: u32) -> u32 {
        self.above(rows).div_ceil(AT_ONCE)
    }

    /// Unrolled, a register can be named only by a constant, so each chunk is tried.
    pub fn chunk(&self, chunk: u32) -> Array<Vector<F, N>> {
        let mut entries = Array::<Vector<F, N>>::new(HELD_CHUNK);
        if comptime!(self.room.unrolled) {
            #[unroll]
            for other in 0..comptime!(self.room.entries / AT_ONCE) {
                if other == 0 || other == chunk {
                    #[unroll]
                    for at in 0..AT_ONCE {
                        entries[at as usize] = self.entries[(other * AT_ONCE + at) as usize];
                    }
                }
            }
        } else {
            #[unroll]
            for at in 0..AT_ONCE {
                entries[at as usize] = self.entries[(chunk * AT_ONCE + at) as usize];
            }
        }
        entries
    }

    pub fn set_chunk(&mut self, chunk: u32, entries: &Array<Vector<F, N>>) {
        if comptime!(self.room.unrolled) {
            #[unroll]
            for other in 0..comptime!(self.room.entries / AT_ONCE) {
                if other == chunk {
                    #[unroll]
                    for at in 0..AT_ONCE {
                        self.entries[(other * AT_ONCE + at) as usize] = entries[at as usize];
                    }
                }
            }
        } else {
            #[unroll]
            for at in 0..AT_ONCE {
                self.entries[(chunk * AT_ONCE + at) as usize] = entries[at as usize];
            }
        }
    }
}
