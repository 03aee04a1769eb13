//! A whole Householder factorisation, held in the registers of a team.
//!
//! ```text
//!              column 0      column 1          Each column has `slices` adjacent units, and each
//!   row 0      unit 0        unit 4            of those holds every `slices`-th row. A step passes
//!   row 1      unit 1        unit 5            the pivot column through shared memory. Then all the
//!   row 2      unit 2        unit 6            columns take their inner products with it at once.
//!   row 3      unit 3        unit 7
//!   row 4      unit 0        unit 4            Nothing is swapped: any column and any row can be
//!   ⋮                                          the pivot. A row that has gone to R is set to zero.
//! ```

use cubecl::prelude::*;

use super::memory::{Memory, get, index_under, set};
use super::norm::unscaled;
use super::number::{conj_if, re, real, rescaling, scale, size, square, times, zero};
use super::product::TERMS;
use super::reflector::{capped, comparable, reflector, ties};
use super::step::{Step, constant};
use super::team::{Join, Team, over_slices, reduce, share, total};
use crate::gpu::instruction::{option, table};
use crate::gpu::plan::LINE_EXTRAS;

/// In place of a pivot row, for a vector that already has its 1.
const NO_ROW: u32 = u32::MAX;

/// A unit's rows of one column.
#[derive(CubeType)]
struct Column<F: Float, N: Size> {
    entries: Array<Vector<F, N>>,
    /// Its first row, the distance to the next, and the rows of the matrix.
    slice: u32,
    slices: u32,
    rows: u32,
    /// The team's pivot column starts here in the line. After its rows come a zero, which stands for
    /// any row past the end, and two more numbers.
    base: u32,
    /// The entries that the kernel has room for, and whether its loops are unrolled over those.
    #[cube(comptime)]
    room: u32,
    #[cube(comptime)]
    unrolled: bool,
}

#[cube]
impl<F: Float, N: Size> Column<F, N> {
    #[allow(clippy::useless_conversion, reason = "it makes a constant a value of the shader")]
    fn count(&self) -> u32 {
        if comptime!(self.unrolled) { comptime!(self.room).into() } else { self.rows.div_ceil(self.slices) }
    }

    fn row(&self, at: u32) -> u32 {
        self.slice + at * self.slices
    }

    fn in_line(&self, row: u32) -> usize {
        (self.base + min(row, self.rows)) as usize
    }

    fn extra(&self, #[comptime] which: u32) -> usize {
        (self.base + self.rows + 1 + which) as usize
    }

    /// The entry of `v` in a row, from the column in the line.
    fn v(
        &self,
        line: &mut Shared<[Vector<F, N>]>,
        row: u32,
        pivot_row: u32,
        to_vector: Vector<F, N>,
    ) -> Vector<F, N> {
        select(row == pivot_row, real::<F, N>(F::new(1f32)), times(line[self.in_line(row)], to_vector))
    }

    /// Puts the column in the line, times `factor`.
    fn publish(&self, line: &mut Shared<[Vector<F, N>]>, factor: F) {
        let unrolled = comptime!(self.unrolled);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            let row = self.row(at);
            line[self.in_line(row)] =
                select(row < self.rows, scale(self.entries[at as usize], factor), zero::<F, N>());
        }
    }

    /// This unit's part of `vᴴ` times the column.
    fn inner(
        &self,
        line: &mut Shared<[Vector<F, N>]>,
        pivot_row: u32,
        to_vector: Vector<F, N>,
    ) -> Vector<F, N> {
        let unrolled = comptime!(self.unrolled);
        let mut sum = zero::<F, N>();
        let mut part = zero::<F, N>();
        #[unroll(unrolled)]
        for at in 0..self.count() {
            part += times(
                conj_if(self.v(line, self.row(at), pivot_row, to_vector), true),
                self.entries[at as usize],
            );
            let is_full = at % TERMS == TERMS - 1;
            sum = select(is_full, sum + part, sum);
            part = select(is_full, zero::<F, N>(), part);
        }
        sum + part
    }

    /// The sum of this unit's squares, and their factor, given the size of its largest entry.
    fn squares(&self, largest: F) -> (F, F) {
        let unrolled = comptime!(self.unrolled);
        let factor = rescaling::<F>(largest, true);
        let mut sum = F::new(0f32);
        let mut part = F::new(0f32);
        #[unroll(unrolled)]
        for at in 0..self.count() {
            part += square(scale(self.entries[at as usize], factor));
            let is_full = at % TERMS == TERMS - 1;
            sum = select(is_full, sum + part, sum);
            part = select(is_full, F::new(0f32), part);
        }
        (sum + part, factor)
    }
}

/// Factors the first `depth` columns of `dst`, and carries the others. Rows of R, one for each step, and the table go to
/// `x`. Q, or else the reflectors' vectors, replace the pivot columns, in their order.
#[cube]
pub(super) fn factor<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    line: &mut Shared<[Vector<F, N>]>,
    step: &Step,
    #[comptime] room: usize,
    #[comptime] unrolled: bool,
) {
    let (col, slice) = share::<F>(team, step, 0);
    let (rows, n, steps) = (step.rows, step.depth, step.x.rows() - table::SHORT);
    let (mine, pivoted, one) = (team.busy && col < step.cols, step.has(option::COLUMNS), F::new(1f32));
    let units = team.size;
    let base = team.unit / units * (rows + comptime!(LINE_EXTRAS as u32));
    let entries = Array::<Vector<F, N>>::new(room);
    let mut own = Column::<F, N> {
        entries,
        slice,
        slices: step.slices,
        rows,
        base,
        room: comptime!(room as u32),
        unrolled,
    };

    let mut largest = F::new(0f32);
    #[unroll(unrolled)]
    for at in 0..own.count() {
        let mut entry = zero::<F, N>();
        if mine && own.row(at) < rows {
            entry = get::<F, N, M>(memory, &step.dst, own.row(at), col);
        }
        own.entries[at as usize] = entry;
        largest = max(largest, comparable::<F>(size(entry), true));
    }
    // Each column is brought into range. Where columns are compared, the caller has done that.
    let (most, _) = over_slices::<F>(team, step, largest, one, Join::Largest);
    let balance = select(pivoted || most == F::new(0f32), one, rescaling::<F>(most, false));
    let unbalance = select(
        balance == one,
        one,
        rescaling::<F>(select(balance > one, F::max_value(), F::new(0f32)), false),
    );
    largest *= balance;
    #[unroll(unrolled)]
    for at in 0..own.count() {
        own.entries[at as usize] = scale(own.entries[at as usize], balance);
    }
    let mut importance = one;
    if mine && pivoted && col < n {
        importance = re(get::<F, N, M>(memory, &step.x, steps + table::IMPORTANCE, col));
    }

    // What this column keeps of the step that chose it. `place` is past the steps until then.
    let mut place = step.cols;
    let mut own_row = 0u32;
    let mut own_tau = zero::<F, N>();
    let mut own_inverse_tau = zero::<F, N>();
    let mut own_sign = one;
    // The columns before this one that were chosen, this unit's rows that were, and the last pivot.
    let mut passed = 0u32;
    let mut taken_low = 0u32;
    let mut taken_high = 0u32;
    let mut before = F::new(0f32);
    for j in 0..steps {
        let (part, part_factor) = own.squares(largest);
        let (sum, factor) = over_slices::<F>(team, step, part, part_factor, Join::Squares);
        let (open, norm) = (place >= steps, unscaled::<F>(F::sqrt(sum), factor));
        let mut chosen = j;
        if pivoted {
            let length = comparable::<F>(norm * importance, open && col < n);
            let (longest, _) = reduce::<F>(team, length, one, step.slices, units, Join::Largest);
            let tied = ties::<F>(length, longest, constant::<F>(step));
            let (_, first) = reduce::<F>(team, tied, F::cast_from(col), step.slices, units, Join::Largest);
            chosen = index_under::<F>(first, n);
        }
        let is_pivot = col == chosen;
        let pivot = capped::<F>(norm, importance, before, j == 0 || !step.has(option::MONOTONE));
        if is_pivot {
            own.publish(line, factor);
            line[own.extra(0u32)] = real::<F, N>(F::sqrt(sum));
            line[own.extra(1u32)] = real::<F, N>(pivot * importance);
        }
        sync_cube();

        let mut pivot_row = j;
        if step.has(option::ROWS) {
            let mut best = F::new(-1f32);
            let mut best_row = 0u32;
            #[unroll(unrolled)]
            for at in 0..own.count() {
                let (row, taken) = (own.row(at), select(at < 32, taken_low, taken_high));
                let value = comparable::<F>(
                    size(line[own.in_line(row)]),
                    row < rows && (taken >> (at % 32)) & 1 == 0,
                );
                best_row = select(value > best, row, best_row);
                best = max(best, value);
            }
            let (_, first) = over_slices::<F>(team, step, best, F::cast_from(best_row), Join::Largest);
            pivot_row = index_under::<F>(first, rows);
            let at = pivot_row / step.slices;
            let bit = select(pivot_row % step.slices == slice, 1u32 << (at % 32), 0);
            taken_low |= select(at < 32, bit, 0);
            taken_high |= select(at < 32, 0, bit);
        }
        let h = reflector::<F, N>(line[own.in_line(pivot_row)], re(line[own.extra(0u32)]));
        before = re(line[own.extra(1u32)]);

        let inner = total::<F, N>(team, step, own.inner(line, pivot_row, h.to_vector));
        let weight = times(conj_if(h.tau, true), inner);
        let mut top = zero::<F, N>();
        largest = F::new(0f32);
        #[unroll(unrolled)]
        for at in 0..own.count() {
            let (row, old) = (own.row(at), own.entries[at as usize]);
            let v = own.v(line, row, pivot_row, h.to_vector);
            let new = old - times(v, weight);
            let left = select(row == pivot_row, zero::<F, N>(), new);
            top = select(row == pivot_row, new, top);
            largest = max(largest, size(left));
            own.entries[at as usize] = select(is_pivot, v, select(open, left, old));
        }
        if mine && slice == pivot_row % step.slices {
            let entry =
                select(is_pivot, real::<F, N>(pivot), select(open, scale(top, h.sign), zero::<F, N>()));
            set::<F, N, M>(memory, &step.x, j, col, scale(entry, unbalance));
        }
        place = select(is_pivot, j, place);
        own_row = select(is_pivot, pivot_row, own_row);
        own_tau = select(is_pivot, h.tau, own_tau);
        own_inverse_tau = select(is_pivot, h.inverse_tau, own_inverse_tau);
        own_sign = select(is_pivot, h.sign, own_sign);
        passed += select(chosen < col, 1u32, 0u32);
        sync_cube();
    }

    // Q is the reflectors' product with each pivot's row of I, times its sign. From the last step to
    // the first, a reflector meets only the columns of its own step and of later ones.
    let unit = real::<F, N>(one);
    for count in 0..select(step.has(option::FORM_Q), steps, 0) {
        let j = steps - 1 - count;
        if place == j {
            own.publish(line, one);
            line[own.extra(0u32)] = own_tau;
        }
        sync_cube();
        let inner = total::<F, N>(team, step, own.inner(line, NO_ROW, unit));
        let weight = times(line[own.extra(0u32)], select(place == j, real::<F, N>(own_sign), inner));
        #[unroll(unrolled)]
        for at in 0..own.count() {
            let (row, old) = (own.row(at), own.entries[at as usize]);
            let start = select(place == j, real::<F, N>(select(row == own_row, own_sign, F::new(0f32))), old);
            let new = start - times(line[own.in_line(row)], weight);
            own.entries[at as usize] = select(j <= place && place < steps, new, old);
        }
        sync_cube();
    }

    // Columns that were never chosen follow the others, in their first order.
    let last = select(place < steps, place, select(col < n, steps + col - passed, col));
    #[unroll(unrolled)]
    for at in 0..own.count() {
        if mine && own.row(at) < rows {
            set::<F, N, M>(memory, &step.dst, own.row(at), last, own.entries[at as usize]);
        }
    }
    if mine && slice == 0 {
        set::<F, N, M>(memory, &step.x, steps + table::ORDER, last, real::<F, N>(F::cast_from(col)));
        set::<F, N, M>(memory, &step.x, steps + table::INVERSE_TAU, last, own_inverse_tau);
        set::<F, N, M>(memory, &step.x, steps + table::SIGN, last, real::<F, N>(own_sign));
    }
}
