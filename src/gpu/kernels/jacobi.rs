//! Jacobi rotations of pairs of columns. [`Sweep`](crate::engine::Sweep) has the formulas.

use cubecl::prelude::*;

use super::memory::{Memory, MemoryExpand, get, set};
use super::number::{conj_if, over, power, re, real, scale, square, times, zero};
use super::step::{Step, constant};
use super::team::{Join, Team, over_slices, share, total};
use crate::engine::Precision;

/// Takes `count` rounds on `dst`, from number `index`. `x` has the scales, and `y` the marks.
///
/// A team rotates as many pairs at once as it has units for. Of those batches it takes every `spacing`th, from the
/// `first`, and leaves the others to other cubes.
#[cube]
pub(super) fn rotate<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    first: u32,
    spacing: u32,
) {
    let (k, at_once) = (step.cols, team.size / step.slices);
    let batches = (k / 2).div_ceil(at_once);
    for round in step.index..step.index + step.count {
        for batch in range_stepped(first, batches, spacing) {
            // The pairs of a round lie on both sides of `round / 2`, further and further out.
            let (number, slice) = share::<F>(team, step, batch);
            let apart = 2 * number + 2 - round % 2;
            let j = (round / 2 + 1 + number) % k;
            let i = (j + k - min(apart, k)) % k;
            let first_row = select(team.busy && apart < k, slice, step.rows);
            rotate_pair::<F, N, M>(memory, team, step, (i, j), first_row);
        }
        memory.settle();
    }
}

/// This unit takes the rows from `first_row` on. Past the last row, it only takes part in the sums.
#[cube]
fn rotate_pair<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    team: &mut Team<F>,
    step: &Step,
    pair: (u32, u32),
    first_row: u32,
) {
    let (i, j) = pair;
    let (one, two, bytes) = (F::new(1f32), F::new(2f32), F::size());
    let mut own_a = F::new(0f32);
    let mut own_b = F::new(0f32);
    let mut own_inner = zero::<F, N>();
    for row in range_stepped(first_row, step.cols, step.slices) {
        let (x, y) = (get::<F, N, M>(memory, &step.dst, row, i), get::<F, N, M>(memory, &step.dst, row, j));
        own_a += square(x);
        own_b += square(y);
        own_inner += times(conj_if(x, true), y);
    }
    let (square_a, square_b) = over_slices::<F>(team, step, own_a, own_b, Join::Sums);
    let inner = total::<F, N>(team, step, own_inner);
    let (a, b) = (F::sqrt(square_a), F::sqrt(square_b));
    let (least, tolerance) =
        (power::<F>(comptime!(Precision::of_bytes(bytes).epsilon().powi(2))), constant::<F>(step));
    let overlap = over(inner, a * b);
    if first_row < step.rows && a > least && b > least && square(overlap) > tolerance * tolerance {
        // The true lengths, in units of the larger scale. In any other, they might underflow.
        let (scale_a, scale_b) =
            (get::<F, N, M>(memory, &step.x, 0, i), get::<F, N, M>(memory, &step.x, 0, j));
        let unit = max(re(scale_a), re(scale_b));
        let (true_a, true_b) = (a * re(over(scale_a, unit)), b * re(over(scale_b, unit)));
        let share = min(min(true_a, true_b) / max(true_a, true_b), one);
        let (gap, twice, is_a_longer) = ((one - share) * (one + share), share * share, true_a > true_b);
        let root = F::sqrt(gap * gap + two * two * twice * square(overlap));
        // tan θ = share |c| factor
        let factor = select(is_a_longer, -two, two) / (gap + root);
        let cosine = one / F::sqrt(one + twice * factor * factor * square(overlap));
        let sine_over_share = scale(overlap, cosine * factor);

        // In stored units, the longer column goes into the shorter with no share, and the shorter with it twice.
        let (into_a, into_b) =
            (select(is_a_longer, twice, one) * a / b, select(is_a_longer, one, twice) * b / a);
        for row in range_stepped(first_row, step.rows, step.slices) {
            let (x, y) =
                (get::<F, N, M>(memory, &step.dst, row, i), get::<F, N, M>(memory, &step.dst, row, j));
            let from_b = scale(conj_if(sine_over_share, true), select(row < step.cols, into_a, share));
            let from_a = scale(sine_over_share, select(row < step.cols, into_b, share));
            set::<F, N, M>(memory, &step.dst, row, i, scale(x, cosine) - times(from_b, y));
            set::<F, N, M>(memory, &step.dst, row, j, scale(y, cosine) + times(from_a, x));
        }
        if first_row == 0 {
            set::<F, N, M>(memory, &step.y, 0, i, real::<F, N>(one));
            set::<F, N, M>(memory, &step.y, 0, j, real::<F, N>(one));
        }
    }
}
