//! The four kernels. Over many cubes: one instruction, or a large product. With a team for each matrix: a factorisation,
//! or a program.

#![allow(clippy::too_many_arguments, reason = "they are the launch's buffers and scalars")]

use cubecl::prelude::*;

use super::large_product::{self, Quad};
use super::memory::{Bound, Buffers, Global, Memory, MemoryExpand, OnChip, Spilled, get, set};
use super::number::re;
use super::step::{Position, Step, decode, word};
use super::team::{Team, any};
use super::{entrywise, factor, form_q, jacobi, lu, norm, pivot_steps, product, reflect, solve, tiles};
use crate::gpu::encoding::{Code, header, option};
use crate::gpu::instruction::{LOADS_AHEAD, QUAD};
use crate::gpu::limits::Style;
use crate::gpu::variant::{Holding, LargeProduct, Shape, Single};

#[cube]
fn unit_number(#[comptime] style: Style) -> u32 {
    if comptime!(style.reversed) { UNIT_POS ^ (CUBE_DIM - 1) } else { UNIT_POS }
}

#[cube]
fn cube_number() -> u32 {
    CUBE_POS_Y * CUBE_COUNT_X + CUBE_POS_X
}

/// Whether `guard` lets a matrix that exists through.
#[cube]
fn is_flagged<F: Float>(arena: &OwnedTensor<F>, guard: u32, position: &Position) -> bool {
    // A driver may load ahead of a branch, as Mesa 26 does. So the flag has an address even where it is unused.
    let is_guarded = guard != u32::MAX;
    let flag = arena[select(is_guarded, guard + position.batch, 0) as usize];
    !(is_guarded && flag == F::new(0f32))
}

/// The matrix and the round that are this cube's, out of `count` from the `first`.
#[cube]
fn round_of<E: CubePrimitive>(
    holder: &OwnedTensor<E>,
    first: u32,
    count: u32,
    blocks: u32,
) -> (Position, u32) {
    let rounds = word::<E>(holder, 0, header::ROUNDS);
    let number = first + min(cube_number(), count - 1);
    let matrix = number / rounds;
    (Position { batch: matrix / blocks, block: matrix % blocks }, number % rounds)
}

/// One instruction on global memory, with a cube for each round of each matrix: `count` of those, from the
/// `first`. Unless it is the largest number, `guard` is where the first buffer has a flag for each matrix.
#[cfg_attr(not(all(test, cuda_source)), cube(launch_unchecked))]
#[cfg_attr(all(test, cuda_source), cube(launch_unchecked, create_dummy_kernel))]
pub(in crate::gpu) fn alone<F: Float, N: Size>(
    written: &mut Sequence<OwnedTensor<F>>,
    read: &Sequence<OwnedTensor<F>>,
    first: u32,
    count: u32,
    blocks: u32,
    guard: u32,
    #[comptime] single: Single,
) {
    let (code, unit) = (comptime!(single.code), unit_number(comptime!(single.style)));
    let (position, round) = round_of::<F>(written.index(0usize), first, count, blocks);
    let step = decode::<F>(written.index(0usize), 0, &position, false);
    let is_wanted = is_flagged::<F>(written.index(0usize), guard, &position);
    let busy = cube_number() < count && is_wanted;
    let mut memory =
        Global::<F> { buffers: Buffers::<F>::new(written, read), bindings: comptime!(single.bindings) };
    // This never runs. But CubeCL takes a buffer that a kernel does not read to be written anew, and would forget that
    // an earlier launch has failed to write another part of it.
    if count == 0 {
        let entry = get::<F, N, Global<F>>(&mut memory, &step.dst, 0, 0);
        set::<F, N, Global<F>>(&mut memory, &step.dst, 0, 1, entry);
    }
    if comptime!(matches!(code, Code::Map | Code::Permute)) {
        let item = round * CUBE_DIM + unit;
        let (i, j) = (item / step.cols, item % step.cols);
        if busy && i < step.rows && step.dst.in_band(i, j) {
            if comptime!(code == Code::Map) {
                entrywise::map::<F, N, Global<F>>(&mut memory, &step, i, j);
            } else {
                entrywise::permute::<F, N, Global<F>>(&mut memory, &step, i, j);
            }
        }
    } else {
        let mut flag = Shared::<[u32]>::new_slice(1usize);
        let pairs = Shared::<[F]>::new_slice(comptime!(2 * single.units));
        let mut team = Team::<F> {
            unit,
            member: unit,
            size: CUBE_DIM,
            busy,
            pairs,
            lanes: comptime!(single.style.lanes),
            loads_ahead: comptime!(LOADS_AHEAD as u32),
        };
        if any(&mut flag, unit, busy && unit == 0) {
            cooperate::<F, N>(
                &mut memory,
                &mut team,
                &step,
                round,
                code,
                comptime!(single.slab_depth as u32),
            );
        }
    }
}

#[cube]
fn cooperate<F: Float, N: Size>(
    memory: &mut Global<F>,
    team: &mut Team<F>,
    step: &Step,
    round: u32,
    #[comptime] code: Code,
    #[comptime] depth: u32,
) {
    match code {
        Code::Norms => norm::norms::<F, N, Global<F>>(memory, team, step, round),
        Code::Dots => product::dots::<F, N, Global<F>>(memory, team, step, round),
        Code::Solve => solve::solve::<F, N, Global<F>>(memory, team, step, round),
        Code::PivotSteps => pivot_steps::pivot_steps::<F, N, Global<F>>(memory, team, step, round),
        Code::FormQ => form_q::form_q::<F, N, Global<F>>(memory, team, step, round),
        Code::LuSteps => lu::lu_steps::<F, N, Global<F>>(memory, team, step),
        Code::Rotate => jacobi::rotate::<F, N, Global<F>>(memory, team, step, round, step.rounds),
        Code::Tiles => tiles::tiles::<F, N, Global<F>>(memory, team, step, round, depth),
        Code::Split => tiles::split::<F, N, Global<F>>(memory, team, step, round, comptime!(depth / 4)),
        Code::Transfer
        | Code::Guard
        | Code::NextBlock
        | Code::Map
        | Code::Permute
        | Code::LargeTiles
        | Code::Eliminate
        | Code::Factor
        | Code::Reflect => {}
    }
}

/// As [`alone`], for a product by large tiles.
#[cfg_attr(not(all(test, cuda_source)), cube(launch_unchecked))]
#[cfg_attr(all(test, cuda_source), cube(launch_unchecked, create_dummy_kernel))]
pub(in crate::gpu) fn multiply(
    written: &mut Sequence<OwnedTensor<Quad>>,
    read: &Sequence<OwnedTensor<Quad>>,
    first: u32,
    count: u32,
    blocks: u32,
    guard: u32,
    #[comptime] variant: LargeProduct,
) {
    let unit = unit_number(comptime!(variant.style));
    let (position, round) = round_of::<Quad>(written.index(0usize), first, count, blocks);
    let step = decode::<Quad>(written.index(0usize), 0, &position, false);
    let mut buffers = Buffers::<Quad>::new(written, read);
    let (is_guarded, quad) = (guard != u32::MAX, comptime!(QUAD as u32));
    let at = select(is_guarded, guard + position.batch, 0);
    let is_left_out = buffers.load(0usize, at / quad).extract_dynamic((at % quad) as usize) == 0f32;
    let busy = cube_number() < count && !(is_guarded && is_left_out);
    let mut flag = Shared::<[u32]>::new_slice(1usize);
    if any(&mut flag, unit, busy && unit == 0) {
        large_product::tile(&mut buffers, &step, unit, round, variant);
    }
}

/// Factors `count` matrices from the `first`, with `team` units for each. `guard` is as for [`alone`].
#[cfg_attr(not(all(test, cuda_source)), cube(launch_unchecked))]
#[cfg_attr(all(test, cuda_source), cube(launch_unchecked, create_dummy_kernel))]
pub(in crate::gpu) fn held<F: Float, N: Size>(
    written: &mut Sequence<OwnedTensor<F>>,
    read: &Sequence<OwnedTensor<F>>,
    first: u32,
    count: u32,
    blocks: u32,
    guard: u32,
    team: u32,
    #[comptime] variant: Holding,
) {
    let unit = unit_number(comptime!(variant.style));
    let number = cube_number() * (CUBE_DIM / team) + unit / team;
    let matrix = first + min(number, count - 1);
    let position = Position { batch: matrix / blocks, block: matrix % blocks };
    let step = decode::<F>(written.index(0usize), 0, &position, false);
    let more = decode::<F>(written.index(0usize), 1, &position, false);
    let is_wanted = is_flagged::<F>(written.index(0usize), guard, &position);
    let busy = number < count && is_wanted;
    let mut flag = Shared::<[u32]>::new_slice(1usize);
    let mut memory = Bound::<F> { buffers: Buffers::<F>::new(written, read) };
    let mut own = Team::<F> {
        unit,
        member: unit % team,
        size: team,
        busy,
        pairs: Shared::<[F]>::new_slice(comptime!(2 * variant.units)),
        lanes: comptime!(variant.style.lanes),
        loads_ahead: comptime!(1u32),
    };
    if any(&mut flag, unit, busy && unit % team == 0) {
        reflect::reflect::<F, N, Bound<F>>(&mut memory, &mut own, &step, &more, variant);
    }
}

/// A unit's part in a program.
#[derive(CubeType)]
struct Member {
    position: Position,
    unit: u32,
    team: u32,
    /// False past the end of the batch.
    exists: bool,
}

/// Runs `length` instructions on `count` matrices from the `first`, with `team` units for each.
/// Each matrix has `spacing` entries of its own: in shared memory, or from `arena` on in the first buffer.
#[cfg_attr(not(all(test, cuda_source)), cube(launch_unchecked))]
#[cfg_attr(all(test, cuda_source), cube(launch_unchecked, create_dummy_kernel))]
pub(in crate::gpu) fn fused<F: Float, N: Size>(
    written: &mut Sequence<OwnedTensor<F>>,
    read: &Sequence<OwnedTensor<F>>,
    first: u32,
    count: u32,
    blocks: u32,
    length: u32,
    team: u32,
    spacing: u32,
    arena: u32,
    #[comptime] shape: Shape,
) {
    let unit = unit_number(comptime!(shape.style));
    let number = cube_number() * (CUBE_DIM / team) + unit / team;
    let position = Position { batch: (first + number) / blocks, block: (first + number) % blocks };
    let member = Member { position, unit, team, exists: number < count };
    if comptime!(shape.local_entries == 0) {
        let parts = N::value();
        let base = arena + number * spacing * comptime!(parts as u32);
        let mut memory =
            Spilled::<F> { buffers: Buffers::<F>::new(written, read), base, to_imaginary: spacing };
        interpret::<F, N, Spilled<F>>(&mut memory, written, read, length, &member, shape);
    } else {
        let entries = Shared::<[Vector<F, N>]>::new_slice(comptime!(shape.local_entries));
        let mut memory = OnChip::<F, N> { entries, base: unit / team * spacing };
        interpret::<F, N, OnChip<F, N>>(&mut memory, written, read, length, &member, shape);
    }
}

#[cube]
fn is(step: &Step, #[comptime] code: Code) -> bool {
    step.code == comptime!(code as u32)
}

#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
fn interpret<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    written: &mut Sequence<OwnedTensor<F>>,
    read: &Sequence<OwnedTensor<F>>,
    length: u32,
    member: &Member,
    #[comptime] shape: Shape,
) {
    let mut flag = Shared::<[u32]>::new_slice(1usize);
    let pairs = Shared::<[F]>::new_slice(comptime!(2 * shape.units));
    let mut line = Shared::<[Vector<F, N>]>::new_slice(comptime!(if shape.held.entries > 0 {
        shape.line_entries
    } else {
        1
    }));
    let (unit, size) = (member.unit, member.team);
    let mut global = Bound::<F> { buffers: Buffers::<F>::new(written, read) };
    let mut busy = member.exists;
    let mut counter = 0u32;
    let mut turn = 0u32;
    while counter < length {
        let position = Position { batch: member.position.batch, block: member.position.block + turn };
        // Mesa 26 loads the instruction after the last too, which may be past the end of its memory.
        let step = decode::<F>(written.index(0usize), min(counter, length - 1), &position, true);
        let mut team = Team::<F> {
            unit,
            member: unit % size,
            size,
            busy,
            pairs: pairs.clone(),
            lanes: comptime!(shape.style.lanes),
            loads_ahead: comptime!(1u32),
        };
        let is_entrywise = is(&step, Code::Transfer) || is(&step, Code::Map) || is(&step, Code::Permute);
        for item in range_stepped(team.member, select(is_entrywise && busy, step.rows * step.cols, 0), size) {
            let (i, j) = (item / step.cols, item % step.cols);
            if step.dst.in_band(i, j) {
                if is(&step, Code::Transfer) {
                    entrywise::transfer::<F, N, M>(memory, &mut global, &step, i, j);
                } else if is(&step, Code::Map) {
                    entrywise::map::<F, N, M>(memory, &step, i, j);
                } else if comptime!(shape.linear) {
                    entrywise::permute::<F, N, M>(memory, &step, i, j);
                }
            }
        }
        if comptime!(shape.linear) {
            for round in 0..select(is(&step, Code::Norms), step.rounds, 0) {
                norm::norms::<F, N, M>(memory, &mut team, &step, round);
            }
            for round in 0..select(is(&step, Code::Dots), step.rounds, 0) {
                product::dots::<F, N, M>(memory, &mut team, &step, round);
            }
            for round in 0..select(is(&step, Code::Solve), step.rounds, 0) {
                solve::solve::<F, N, M>(memory, &mut team, &step, round);
            }
            if is(&step, Code::Eliminate) {
                solve::eliminate::<F, N, M>(memory, &mut team, &step);
            }
        }
        if comptime!(shape.has_lu) {
            if is(&step, Code::LuSteps) {
                lu::lu_steps::<F, N, M>(memory, &mut team, &step);
            }
        }
        if comptime!(shape.has_rotations) {
            if is(&step, Code::Rotate) {
                jacobi::rotate::<F, N, M>(memory, &mut team, &step, 0u32, 1u32);
            }
        }
        if comptime!(shape.held.entries > 0) {
            if is(&step, Code::Factor) {
                factor::factor::<F, N, M>(memory, &mut team, &mut line, &step, comptime!(shape.held));
            }
        }
        if is(&step, Code::Guard) {
            busy = member.exists;
            if busy && step.has(option::FLAGGED) {
                busy = !(re(get::<F, N, M>(memory, &step.x, 0, 0)) == F::new(0f32));
            }
            counter += select(any(&mut flag, unit, busy && team.member == 0), 0, step.index);
        }
        if is(&step, Code::Transfer) && step.has(option::FENCE) {
            sync_storage();
        } else {
            memory.settle();
        }
        counter += 1;
        if is(&step, Code::NextBlock) {
            turn = (turn + 1) % step.depth;
            counter -= select(turn == 0, 0, step.index + 1);
        }
    }
}
