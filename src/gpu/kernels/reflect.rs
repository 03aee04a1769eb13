//! Householder QR without pivoting, from global memory to the registers of a team and back.
//!
//! Columns are held as in [`factor`](super::factor). But each step's row is known, so nothing is masked while
//! the reflectors are applied:
//!
//! ```text
//!   the step's own units: norm, then v ──▶ line ──▶ barrier ──▶ every column: c −= v τ̄ vᴴ c
//! ```
//!
//! Both sums stay among the units of one column. Where a plane holds those, that barrier is the step's only one, since
//! two lines take turns.
//!
//! As in LAPACK, a column then holds R above its diagonal and `v` from there on.

use cubecl::prelude::*;

use super::column::{AT_ONCE, Column, ELSEWHERE};
use super::memory::{Memory, get, set};
use super::norm::unscaled;
use super::number::{conj_if, re, real, rescaled, scale, times, zero};
use super::reflector::{balancing, reflector};
use super::step::{Step, View, either};
use super::team::{Join, Team, over_slices, share, total};
use crate::gpu::encoding::option;
use crate::gpu::variant::Holding;

/// The numbers that follow a column in its line.
const TAU: u32 = 0;
const PIVOT: u32 = 1;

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
    let mut line = Shared::<[Vector<F, N>]>::new_slice(comptime!(2 * held.line_entries));
    let mut gram =
        Shared::<[Vector<F, N>]>::new_slice(comptime!(if is_panel { held.gram_entries } else { 1 }));
    let (col, slice) = share::<F>(team, step, 0);
    let (n, one) = (step.depth, F::new(1f32));
    let (is_of_a, rows) = (col < n, select(team.busy && col < step.cols, step.rows, 0));
    let in_operand = select(is_of_a, col, col - n);

    let mut own =
        Column::<F, N>::new(team, step, slice, comptime!(held.line_entries as u32), comptime!(held.room));
    own.clear();
    load::<F, N, M>(memory, &mut own, &either(is_of_a, &step.x, &step.y), in_operand, rows);
    let (balance, unbalance) = balancing::<F>(team, step, own.largest(), false);
    own.multiply(real::<F, N>(balance));

    // What this column keeps of its own step.
    let mut tau = zero::<F, N>();
    let mut sign = one;
    let mut pivot = F::new(0f32);
    for j in 0..n {
        let (sum, factor) = measure::<F, N>(team, step, &own, &mut line, j, col == j);
        if col == j {
            let h = reflector::<F, N>(rescaled(line[own.extra(PIVOT)], factor), F::sqrt(sum));
            own.make_vector(&mut line, j, factor, h.to_vector);
            if slice == 0 {
                line[own.extra(TAU)] = h.tau;
            }
            tau = h.tau;
            sign = h.sign;
            pivot = unscaled::<F>(F::sqrt(sum), factor);
        }
        sync_cube();
        let inner = total::<F, N>(team, step, own.dot(&mut line, j));
        if col > j {
            let weight = times(conj_if(line[own.extra(TAU)], true), inner);
            own.subtract(&mut line, j, weight);
        }
        if comptime!(is_panel) {
            if col < j && slice == 0 {
                gram[in_gram(col, j)] = conj_if(inner, true);
            }
        }
        own.switch_lines();
    }

    // Each row of R takes its pivot's sign. A panel leaves that until its rows are finished.
    if is_of_a && slice == 0 {
        line[own.in_line(col)] = real::<F, N>(if comptime!(is_panel) { one } else { sign });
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
                let above = scale(entries[at as usize], re(line[own.in_line(i)]));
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
            own.switch_lines();
            if col == j {
                own.publish(&mut line, one);
            }
            if col == j && slice == 0 {
                line[own.extra(TAU)] = tau;
            }
            sync_cube();
            if j < col && is_of_a {
                let weight = times(line[own.extra(TAU)], gram[in_gram(j, col)]);
                own.subtract(&mut line, 0u32, weight);
            }
        }
        own.multiply(tau);
        store::<F, N, M>(memory, &own, &more.y, col, rows_of_a);
    } else if step.has(option::FORM_Q) {
        // Q is the reflectors' product with the signs. From the last to the first, a reflector meets only
        // the columns of its own step and of later ones.
        for count in 0..n {
            let j = n - 1 - count;
            own.switch_lines();
            if col == j {
                own.swap_for_unit_vector(&mut line, j, sign);
            }
            if col == j && slice == 0 {
                line[own.extra(TAU)] = tau;
            }
            sync_cube();
            let inner = total::<F, N>(team, step, own.dot(&mut line, j));
            if col >= j {
                let weight = times(line[own.extra(TAU)], inner);
                own.subtract(&mut line, j, weight);
            }
        }
        store::<F, N, M>(memory, &own, &more.dst, col, rows_of_a);
    }
}

/// Where `vᵢᴴ vⱼ` is kept, for i < j.
#[cube]
fn in_gram(i: u32, j: u32) -> usize {
    (j * (j - 1) / 2 + i) as usize
}

/// For the column whose turn it is: the sum of its squares from row `j` on, and their factor. Its units then find its
/// entry in that row in the line.
#[cube]
fn measure<F: Float, N: Size>(
    team: &mut Team<F>,
    step: &Step,
    own: &Column<F, N>,
    line: &mut Shared<[Vector<F, N>]>,
    j: u32,
    has_turn: bool,
) -> (F, F) {
    let mut part = F::new(0f32);
    let mut part_factor = F::new(1f32);
    if has_turn {
        let (first, largest) = own.first_and_largest(j);
        let (sum, factor) = own.squares(largest, own.above(j));
        part = sum;
        part_factor = factor;
        if own.place_of(j) != ELSEWHERE {
            line[own.extra(PIVOT)] = first;
        }
    }
    over_slices::<F>(team, step, part, part_factor, Join::Squares)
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
