//! Householder QR without pivoting, from global memory to the registers of a team and back.
//!
//! Columns are held as in [`factor`](super::factor). But each step's row is known, so nothing is masked while
//! the reflectors are applied. The column of a step passes through shared memory twice:
//!
//! ```text
//!   its units ──▶ raw ──▶ all the team's units: norm, then v ──▶ line ──▶ every column: c −= v τ̄ vᴴ c
//! ```
//!
//! As in LAPACK, a column then holds R above its diagonal and `v` from there on.

use cubecl::prelude::*;

use super::column::{AT_ONCE, Column};
use super::memory::{Memory, get, set};
use super::norm::{add_square, unscaled};
use super::number::{conj_if, power_of, re, real, rescaled, scale, times, zero};
use super::product::TERMS;
use super::reflector::{Reflector, balancing, reflector};
use super::step::{Step, View, either};
use super::team::{Join, Team, join, reduce, share, total};
use crate::gpu::encoding::option;
use crate::gpu::variant::Holding;

/// Runs `Reflect`, or `Panel` if the variant has room for one. The two records of the instruction hold
/// R, A and B; and Q and `Qᴴ B`, or V, the signs and W.
#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
pub(super) fn reflect<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    more: &Step,
    #[comptime] held: Holding,
) {
    let is_panel = comptime!(held.gram_entries > 0);
    let mut raw = Shared::<[Vector<F, N>]>::new_slice(comptime!(held.line_entries));
    let mut line = Shared::<[Vector<F, N>]>::new_slice(comptime!(held.line_entries));
    let mut gram =
        Shared::<[Vector<F, N>]>::new_slice(comptime!(if is_panel { held.gram_entries } else { 1 }));
    let (col, slice) = share::<F>(team, step, 0);
    let (n, one) = (step.depth, F::new(1f32));
    let (is_of_a, rows) = (col < n, select(team.busy && col < step.cols, step.rows, 0));
    let in_operand = select(is_of_a, col, col - n);

    let mut own = Column::<F, N>::new(team, step, slice, comptime!(held.room));
    own.clear();
    load::<F, N, M>(memory, &mut own, &either(is_of_a, &step.x, &step.y), in_operand, rows);
    let (balance, unbalance) = balancing::<F>(team, step, own.largest(), false);
    own.multiply(real::<F, N>(balance));

    // What this column keeps of its own step.
    let mut tau = zero::<F, N>();
    let mut sign = one;
    let mut pivot = F::new(0f32);
    for j in 0..n {
        if col == j {
            own.put(&mut raw, j);
        }
        sync_cube();
        let (h, norm) = make_vector::<F, N>(team, step, &own, &mut raw, &mut line, j);
        sync_cube();
        let inner = total::<F, N>(team, step, own.dot(&mut line, j));
        if col > j {
            own.subtract(&mut line, j, times(conj_if(h.tau, true), inner));
        }
        if col == j {
            own.take(&mut line, j);
            tau = h.tau;
            sign = h.sign;
            pivot = norm;
        }
        if comptime!(is_panel) {
            if col < j && slice == 0 {
                gram[in_gram(col, j)] = conj_if(inner, true);
            }
        }
    }

    // Each row of R takes its pivot's sign. A panel leaves that until its rows are finished.
    if is_of_a && slice == 0 {
        raw[own.in_line(col)] = real::<F, N>(if comptime!(is_panel) { one } else { sign });
    }
    sync_cube();
    let diagonal = if comptime!(is_panel) { sign * pivot } else { pivot };
    let result = either(is_of_a, &step.dst, &more.x);
    for chunk in 0..own.chunks(min(rows, n)) {
        let entries = own.chunk(chunk);
        #[unroll]
        for at in 0..AT_ONCE {
            let i = own.row(chunk * AT_ONCE + at);
            if i < n {
                let above = scale(entries[at as usize], re(raw[own.in_line(i)]));
                let entry = select(i < col, above, real::<F, N>(select(i == col, diagonal, F::new(0f32))));
                set::<F, N, M>(memory, &result, i, in_operand, scale(entry, unbalance));
            }
        }
    }

    own.clear_above(col);
    let rows_of_a = select(is_of_a, rows, 0);
    if comptime!(is_panel) {
        if rows_of_a > 0 && slice == 0 {
            set::<F, N, M>(memory, &more.x, 0, col, real::<F, N>(sign));
        }
        store::<F, N, M>(memory, &own, &more.dst, col, rows_of_a);
        // W = V T solves W T⁻¹ = V, where T⁻¹ = striu(Vᴴ V) + diag(1/τ). Each τ is applied last.
        for j in 0..n - 1 {
            if col == j {
                own.put(&mut line, 0u32);
                line[own.extra(0u32)] = tau;
            }
            sync_cube();
            if j < col && is_of_a {
                let weight = times(line[own.extra(0u32)], gram[in_gram(j, col)]);
                own.subtract(&mut line, 0u32, weight);
            }
            sync_cube();
        }
        own.multiply(tau);
        store::<F, N, M>(memory, &own, &more.y, col, rows_of_a);
    } else if step.has(option::FORM_Q) {
        // Q is the reflectors' product with the signs. From the last to the first, a reflector meets only
        // the columns of its own step and of later ones.
        for count in 0..n {
            let j = n - 1 - count;
            if col == j {
                own.put(&mut line, j);
                own.set_unit_vector(j, sign);
                line[own.extra(0u32)] = tau;
            }
            sync_cube();
            let inner = total::<F, N>(team, step, own.dot(&mut line, j));
            if col >= j {
                let weight = times(line[own.extra(0u32)], inner);
                own.subtract(&mut line, j, weight);
            }
            sync_cube();
        }
        store::<F, N, M>(memory, &own, &more.dst, col, rows_of_a);
    }
}

/// Where `vᵢᴴ vⱼ` is kept, for i < j.
#[cube]
fn in_gram(i: u32, j: u32) -> usize {
    (j * (j - 1) / 2 + i) as usize
}

/// Makes the reflector of step `j` from the column in `raw`, and puts its vector in `line`. Returns the
/// column's norm too.
#[cube]
fn make_vector<F: Float, N: Size>(
    team: &mut Team<F>,
    step: &Step,
    own: &Column<F, N>,
    raw: &mut Shared<[Vector<F, N>]>,
    line: &mut Shared<[Vector<F, N>]>,
    j: u32,
) -> (Reflector<F, N>, F) {
    let units = team.size;
    let mut sum = F::new(0f32);
    let mut sum_factor = power_of::<F>(false);
    for first in range_stepped(j + team.member, step.rows, units * TERMS) {
        let mut part = F::new(0f32);
        let mut part_factor = power_of::<F>(false);
        for i in range_stepped(first, min(first + units * TERMS, step.rows), units) {
            let (next, next_factor) = add_square::<F, N>(part, part_factor, raw[own.in_line(i)]);
            part = next;
            part_factor = next_factor;
        }
        let (next, next_factor) = join::<F>(sum, sum_factor, part, part_factor, Join::Squares);
        sum = next;
        sum_factor = next_factor;
    }
    let (all, factor) = reduce::<F>(team, sum, sum_factor, 1, units, Join::Squares);
    let norm = F::sqrt(all);
    let h = reflector::<F, N>(rescaled(raw[own.in_line(j)], factor), norm);
    for i in range_stepped(team.member, own.padded_rows(), units) {
        let below = times(rescaled(raw[own.in_line(i)], factor), h.to_vector);
        line[own.in_line(i)] = select(i > j, below, real::<F, N>(select(i == j, F::new(1f32), F::new(0f32))));
    }
    (h, unscaled::<F>(norm, factor))
}

/// Loads a unit's part of the first `rows` of a column.
#[cube]
fn load<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    own: &mut Column<F, N>,
    view: &View,
    col: u32,
    rows: u32,
) {
    for chunk in 0..own.chunks(rows) {
        let mut entries = Array::<Vector<F, N>>::new(comptime!(AT_ONCE as usize));
        #[unroll]
        for at in 0..AT_ONCE {
            let i = own.row(chunk * AT_ONCE + at);
            let entry = get::<F, N, M>(memory, view, min(i, rows - 1), col);
            entries[at as usize] = select(i < rows, entry, zero::<F, N>());
        }
        own.set_chunk(chunk, &entries);
    }
}

#[cube]
fn store<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    own: &Column<F, N>,
    view: &View,
    col: u32,
    rows: u32,
) {
    for chunk in 0..own.chunks(rows) {
        let entries = own.chunk(chunk);
        #[unroll]
        for at in 0..AT_ONCE {
            let i = own.row(chunk * AT_ONCE + at);
            if i < rows {
                set::<F, N, M>(memory, view, i, col, entries[at as usize]);
            }
        }
    }
}
