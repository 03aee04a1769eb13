//! The Q of a pivoted factorisation in global memory, by one reflector after another.
//!
//! No column depends on another, and each entry stays with one unit. So a launch takes many reflectors over many
//! cubes, with no fence. Joining them into blocks would take several launches for each.

use cubecl::prelude::*;

use super::memory::{Memory, get, index_under, set};
use super::number::{re, times, zero};
use super::pivot_steps::next_entries;
use super::product::{TERMS, inner_product};
use super::step::Step;
use super::team::{Team, share, total};
use crate::gpu::instruction::{TERMS_PER_SUM, table};

/// Applies `count` reflectors, down to number `index`. `x` is the table and `y` their vectors; an item is a column.
///
/// A column starts as its pivot's row of I, times its sign. It meets its own reflector and the earlier ones.
#[cube]
pub(super) fn form_q<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
) {
    let (col, slice) = share::<F>(team, step, round);
    let (first, end) = (step.index, min(step.index + step.count, (round + 1) * (team.size / step.slices)));
    if first <= col && col < end {
        let row = index_under::<F>(re(get::<F, N, M>(memory, &step.x, table::ROW, col)), step.rows);
        let sign = get::<F, N, M>(memory, &step.x, table::SIGN, col);
        for i in range_stepped(slice, step.rows, step.slices) {
            set::<F, N, M>(memory, &step.dst, i, col, select(i == row, sign, zero::<F, N>()));
        }
    }
    let adjoint = step.y.transposed(true);
    for count in 0..max(end, first) - first {
        let j = end - 1 - count;
        let rows = select(j <= col && col < step.cols, step.rows, 0);
        let tau = get::<F, N, M>(memory, &step.x, table::TAU, j);
        let part = inner_product::<F, N, M>(
            memory,
            &adjoint,
            &step.dst,
            (j, col),
            (slice, rows, step.slices),
            TERMS,
        );
        let weight = times(tau, total::<F, N>(team, step, part));
        for top in range_stepped(slice, rows, step.slices * TERMS) {
            let v = next_entries::<F, N, M>(memory, step, &step.y, j, top, rows);
            let own = next_entries::<F, N, M>(memory, step, &step.dst, col, top, rows);
            #[unroll]
            for at in 0..TERMS_PER_SUM {
                let i = top + at as u32 * step.slices;
                if i < rows {
                    set::<F, N, M>(memory, &step.dst, i, col, own[at] - times(v[at], weight));
                }
            }
        }
    }
}
