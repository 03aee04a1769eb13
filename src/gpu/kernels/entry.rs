//! The three kernels: one instruction alone, a program in teams, a program in registers.

use cubecl::prelude::*;

use super::memory::{Global, Memory, Registers, SharedMemory, get, set};
use super::number::{conj_if, is_complex, number, re};
use super::step::{Position, Step, decode};
use super::{entrywise, householder, linear, norm};
use crate::gpu::instruction::{Code, WORDS, header};
use crate::gpu::outline::Known;
use crate::gpu::plan::CUBE_UNITS;

/// One instruction on global memory, one unit to an item.
#[cube(launch_unchecked)]
pub(in crate::gpu) fn alone<F: Float, N: Size>(
    buffers: Sequence<Box<[F]>>,
    words: Sequence<u32>,
    units: u32,
    blocks: u32,
    #[comptime] code: Code,
    #[comptime] bindings: [[usize; 2]; 3],
) {
    let unit = unit_number();
    if unit < units {
        let items = words[comptime!(header::ITEMS)];
        let (matrix, item) = (unit / items, unit % items);
        let step = decode(&words, &Position { batch: matrix / blocks, block: matrix % blocks, local: 0 });
        let mut memory = Global::<F> { buffers, bindings };
        run_item::<F, N, Global<F>>(&mut memory, &step, item, code);
    }
}

/// Runs `program` with a team of units and a slice of memory for each matrix. That is shared
/// memory, or with no `shared_entries`, the first buffer.
///
/// Its barriers are in loops whose lengths are scalars, which is the uniform control flow that
/// WebGPU demands.
#[cube(launch_unchecked)]
#[allow(clippy::too_many_arguments, reason = "they are the launch's scalars")]
pub(in crate::gpu) fn in_teams<F: Float, N: Size>(
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    rounds: Sequence<u32>,
    matrices: u32,
    blocks: u32,
    team: u32,
    spacing: u32,
    #[comptime] stages: Vec<Vec<Known>>,
    #[comptime] shared_entries: usize,
) {
    let matrix = unit_number() / team;
    let slot = if comptime!(shared_entries == 0) { matrix } else { UNIT_POS / team };
    let member = Member {
        position: Position { batch: matrix / blocks, block: matrix % blocks, local: slot * spacing },
        first_item: UNIT_POS % team,
        team,
        busy: matrix < matrices,
    };
    if comptime!(shared_entries == 0) {
        let mut memory = Global::<F> { buffers: buffers.clone(), bindings: comptime!([[0; 2]; 3]) };
        run_stages::<F, N, Global<F>>(&mut memory, buffers, program, &rounds, &member, stages);
    } else {
        let mut memory =
            SharedMemory::<F, N> { entries: Shared::<[Vector<F, N>]>::new_slice(shared_entries) };
        run_stages::<F, N, SharedMemory<F, N>>(&mut memory, buffers, program, &rounds, &member, stages);
    }
}

/// Runs `steps` with one unit to a matrix. Their shapes are constants, so the shader compiler
/// unrolls every loop and keeps the matrices in registers.
#[cube(launch_unchecked)]
#[allow(clippy::needless_range_loop, reason = "only a range can be unrolled")]
pub(in crate::gpu) fn in_registers<F: Float, N: Size>(
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    matrices: u32,
    blocks: u32,
    #[comptime] steps: Vec<Known>,
    #[comptime] entries: usize,
) {
    let matrix = unit_number();
    if matrix < matrices {
        let mut memory = Registers::<F, N> { entries: Array::<Vector<F, N>>::new(entries) };
        let position = Position { batch: matrix / blocks, block: matrix % blocks, local: 0 };
        #[unroll]
        for counter in 0..comptime!(steps.len()) {
            let known = comptime!(steps[counter]);
            let words = fetch(program, counter * WORDS, known);
            let step = decode(&words, &position);
            for item in 0..words[comptime!(header::ITEMS)] {
                let code = comptime!(known.code().expect("the shape is known"));
                run_fused_item::<F, N, Registers<F, N>>(&mut memory, buffers, &step, 0, item, code);
            }
        }
    }
}

/// A unit's part in the work on one matrix.
#[derive(CubeType)]
struct Member {
    position: Position,
    first_item: u32,
    team: u32,
    /// False past the end of the batch.
    busy: bool,
}

#[cube]
#[allow(clippy::needless_range_loop, reason = "only a range can be unrolled")]
fn run_stages<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    rounds: &Sequence<u32>,
    member: &Member,
    #[comptime] stages: Vec<Vec<Known>>,
) {
    let mut first = 0usize;
    #[unroll]
    for stage in 0..comptime!(stages.len()) {
        for _round in 0..rounds[stage] {
            #[unroll]
            for turn in 0..comptime!(stages[stage].len()) {
                let known = comptime!(stages[stage][turn]);
                run_instruction::<F, N, M>(memory, buffers, program, first, member, known);
                // A result that one unit stored may be loaded again by another.
                if comptime!(known.code().is_none_or(Code::is_transfer)) {
                    sync_storage();
                }
                sync_cube();
                first += WORDS;
            }
        }
    }
}

#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
fn run_instruction<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    first: usize,
    member: &Member,
    #[comptime] known: Known,
) {
    let items = program[first + comptime!(header::ITEMS)];
    if member.busy && member.first_item < items {
        let words = fetch(program, first, known);
        let step = decode(&words, &member.position);
        #[unroll]
        for number in 0..comptime!(Code::FUSED.len()) {
            let code = comptime!(Code::FUSED[number]);
            if comptime!(known.code().is_none_or(|known| known == code)) {
                if words[comptime!(header::CODE)] == number as u32 {
                    for item in range_stepped(member.first_item, items, member.team) {
                        run_fused_item::<F, N, M>(memory, buffers, &step, member.position.local, item, code);
                    }
                }
            }
        }
    }
}

/// The words of the instruction that starts at `first`.
#[cube]
fn fetch(program: &[u32], first: usize, #[comptime] known: Known) -> Sequence<u32> {
    let mut words = Sequence::<u32>::new();
    #[unroll]
    for index in 0..WORDS {
        if comptime!(known.0[index].is_some()) {
            words.push(comptime!(known.0[index].unwrap_or(0)).runtime());
        } else {
            words.push(program[first + index]);
        }
    }
    words
}

#[cube]
fn unit_number() -> u32 {
    (CUBE_POS_Y * CUBE_COUNT_X + CUBE_POS_X) * comptime!(CUBE_UNITS as u32) + UNIT_POS
}

#[cube]
fn run_item<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    step: &Step,
    item: u32,
    #[comptime] code: Code,
) {
    match code {
        Code::Map => entrywise::map::<F, N, M>(memory, step, item),
        Code::Product(side) => linear::product::<F, N, M>(memory, step, item, side),
        Code::Solve => linear::solve::<F, N, M>(memory, step, item),
        Code::Norms => norm::norms::<F, N, M>(memory, step, item),
        Code::Permute => entrywise::permute::<F, N, M>(memory, step, item),
        Code::MakeReflector => householder::make_reflector::<F, N, M>(memory, step),
        Code::Reflect => householder::reflect::<F, N, M>(memory, step, item),
        Code::FinishColumn => householder::finish_column::<F, N, M>(memory, step, item),
        Code::Largest => norm::largest::<F, N, M>(memory, step, item),
        Code::SwapColumns => entrywise::swap_columns::<F, N, M>(memory, step, item),
        Code::Eliminate => linear::eliminate::<F, N, M>(memory, step, item),
        Code::Load | Code::Store => {}
    }
}

#[cube]
fn run_fused_item<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    buffers: &mut Sequence<Box<[F]>>,
    step: &Step,
    local: u32,
    item: u32,
    #[comptime] code: Code,
) {
    if comptime!(code.is_transfer()) {
        let (i, j) = (item / step.cols, item % step.cols);
        if step.dst.in_band(i, j) {
            if comptime!(code == Code::Load) {
                let value = load::<F, N>(buffers, step, step.x.index(i, j) - local);
                set::<F, N, M>(memory, &step.dst, i, j, value);
            } else {
                store::<F, N>(
                    buffers,
                    step,
                    step.dst.index(i, j) - local,
                    get::<F, N, M>(memory, &step.x, i, j),
                );
            }
        }
    } else {
        run_item::<F, N, M>(memory, step, item, code);
    }
}

/// In a load or a store, the option and the depth are the buffers of the two parts.
#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
fn load<F: Float, N: Size>(buffers: &mut Sequence<Box<[F]>>, step: &Step, index: u32) -> Vector<F, N> {
    let mut first = F::new(0f32);
    let mut second = F::new(0f32);
    #[unroll]
    for binding in 0..buffers.len() {
        if step.option == binding as u32 {
            first = buffers.index(binding)[index as usize];
        }
        if is_complex::<N>() {
            if step.depth == binding as u32 {
                second = buffers.index(binding)[(index + step.x.to_imaginary) as usize];
            }
        }
    }
    conj_if(number::<F, N>(first, second), step.x.conjugate)
}

#[cube]
#[allow(clippy::collapsible_if, reason = "the outer condition is decided at compile time")]
fn store<F: Float, N: Size>(buffers: &mut Sequence<Box<[F]>>, step: &Step, index: u32, value: Vector<F, N>) {
    #[unroll]
    for binding in 0..buffers.len() {
        if step.option == binding as u32 {
            buffers.index_mut(binding)[index as usize] = re(value);
        }
        if is_complex::<N>() {
            if step.depth == binding as u32 {
                buffers.index_mut(binding)[(index + step.dst.to_imaginary) as usize] = value.extract(1usize);
            }
        }
    }
}
