//! The units that share a matrix, and the sums that they take together.

use cubecl::prelude::*;

use super::number::{flushed, im, is_complex, number, power_of, re, real};
use super::step::Step;

/// A step of a sum through shared memory joins this many units.
const RADIX: u32 = 8;

/// A power of two of adjacent units.
#[derive(CubeType)]
pub(super) struct Team<F: Float> {
    /// This unit's number in its cube, and in its team.
    pub unit: u32,
    pub member: u32,
    pub size: u32,
    /// False past the end of the batch, and where a guard leaves this matrix out.
    pub busy: bool,
    /// Two numbers for each unit of the cube.
    pub pairs: Shared<[F]>,
    /// The adjacent units that surely share a plane.
    #[cube(comptime)]
    pub lanes: u32,
    /// The terms of a sum that a unit loads before it waits for any.
    #[cube(comptime)]
    pub loads_ahead: u32,
}

/// This unit's item in a round, and which of that item's slices it is.
#[cube]
pub(super) fn share<F: Float>(team: &mut Team<F>, step: &Step, round: u32) -> (u32, u32) {
    let (member, stride) = (team.member, step.stride);
    let item = member % stride + member / (stride * step.slices) * stride;
    (round * (team.size / step.slices) + item, member / stride % step.slices)
}

/// How two pairs of numbers become one. Their order changes no bit of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Join {
    /// The sum of the first numbers.
    Sum,
    /// Both sums.
    Sums,
    /// A sum of squares, and the factor that its terms were scaled by.
    Squares,
    /// The larger value, and its index; the lower index on a tie. No value is NaN.
    Largest,
}

#[cube]
pub(super) fn join<F: Float>(a: F, a_tag: F, b: F, b_tag: F, #[comptime] how: Join) -> (F, F) {
    let mut value = a + b;
    let mut tag = a_tag + b_tag;
    if comptime!(how == Join::Squares) {
        // The smaller factor stands. A sum two steps of scale under the other is nothing beside it.
        let (one, first) = (F::new(1f32), a_tag <= b_tag);
        let apart = select(a_tag == one || b_tag == one, power_of::<F>(true), F::new(0f32));
        let ratio = select(a_tag == b_tag, one, apart);
        value = select(first, a, b) + flushed::<F>(select(first, b, a) * ratio) * ratio;
        tag = select(first, a_tag, b_tag);
    }
    if comptime!(how == Join::Largest) {
        let first = a > b || (a == b && a_tag <= b_tag);
        value = select(first, a, b);
        tag = select(first, a_tag, b_tag);
    }
    (value, tag)
}

/// Joins the pairs of the units that differ only in the bits from `from` up to `to`, two powers of
/// two. Each of them gets the result: by plane operations as far as a plane surely reaches, and then by a
/// tree in shared memory.
///
/// It is a barrier for those units, so each then sees what the others have put in shared memory.
#[cube]
pub(super) fn reduce<F: Float>(
    team: &mut Team<F>,
    first: F,
    second: F,
    from: u32,
    to: u32,
    #[comptime] how: Join,
) -> (F, F) {
    let mut value = first;
    let mut tag = second;
    let mut stride = from;
    let lanes = comptime!(team.lanes);
    if comptime!(lanes > 1) {
        // A shuffle reaches only the units that run together, and loops of unequal length may have parted them.
        if stride < min(to, lanes) {
            sync_plane();
        }
        while stride < min(to, lanes) {
            let mut other_tag = tag;
            if comptime!(how != Join::Sum) {
                other_tag = plane_shuffle_xor(tag, stride);
            }
            let (joined, joined_tag) =
                join::<F>(value, tag, plane_shuffle_xor(value, stride), other_tag, how);
            value = joined;
            tag = joined_tag;
            stride *= 2;
        }
    }
    while stride < to {
        let count = min(to / stride, RADIX);
        team.pairs[team.unit as usize] = value;
        if comptime!(how != Join::Sum) {
            team.pairs[(team.unit + CUBE_DIM) as usize] = tag;
        }
        sync_cube();
        let lowest = team.unit - (team.unit & (stride * (count - 1)));
        for other in 0..count {
            let at = lowest + other * stride;
            let next = team.pairs[at as usize];
            let mut next_tag = tag;
            if comptime!(how != Join::Sum) {
                next_tag = team.pairs[(at + CUBE_DIM) as usize];
            }
            let (joined, joined_tag) = join::<F>(value, tag, next, next_tag, how);
            value = select(other == 0, next, joined);
            tag = select(other == 0, next_tag, joined_tag);
        }
        sync_cube();
        stride *= count;
    }
    (value, tag)
}

/// Joins the pairs of an item's slices.
#[cube]
pub(super) fn over_slices<F: Float>(
    team: &mut Team<F>,
    step: &Step,
    first: F,
    second: F,
    #[comptime] how: Join,
) -> (F, F) {
    reduce::<F>(team, first, second, step.stride, step.stride * step.slices, how)
}

/// The sum over an item's slices.
#[cube]
pub(super) fn total<F: Float, N: Size>(team: &mut Team<F>, step: &Step, part: Vector<F, N>) -> Vector<F, N> {
    let complex = is_complex::<N>();
    let (first, second) = over_slices::<F>(
        team,
        step,
        re(part),
        im(part),
        comptime!(if complex { Join::Sums } else { Join::Sum }),
    );
    number::<F, N>(first, second)
}

/// Leaves a number in the place of some `unit`, for others to read after a barrier.
#[cube]
pub(super) fn offer<F: Float, N: Size>(team: &mut Team<F>, unit: u32, value: Vector<F, N>) {
    team.pairs[unit as usize] = re(value);
    if is_complex::<N>() {
        team.pairs[(unit + CUBE_DIM) as usize] = im(value);
    }
}

#[cube]
pub(super) fn offered<F: Float, N: Size>(team: &mut Team<F>, unit: u32) -> Vector<F, N> {
    let first = team.pairs[unit as usize];
    if is_complex::<N>() {
        number::<F, N>(first, team.pairs[(unit + CUBE_DIM) as usize])
    } else {
        real::<F, N>(first)
    }
}

/// Whether any unit of the cube is `busy`, in a form that WebGPU lets barriers depend on.
#[cube]
pub(super) fn any(flag: &mut Shared<[u32]>, unit: u32, busy: bool) -> bool {
    if unit == 0 {
        flag[0] = 0;
    }
    sync_cube();
    if busy {
        flag[0] = 1;
    }
    workgroup_uniform_load(&flag[0]) != 0
}
