//! The three kernels: one instruction alone, an interpreted program, a program in registers.

use cubecl::prelude::*;

use super::memory::{Global, Memory, Registers, SharedMemory, get, set};
use super::number::{conj_if, is_complex, number, re};
use super::step::{Position, Step, decode};
use super::{entrywise, householder, linear, norm};
use crate::gpu::instruction::{Code, FIELDS, WORDS};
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
        let (matrix, item) = (unit / words[1], unit % words[1]);
        let step = decode(&words, &Position { batch: matrix / blocks, block: matrix % blocks, local: 0 });
        let mut memory = Global::<F> { buffers, bindings };
        run_item::<F, N, Global<F>>(&mut memory, &step, item, code);
    }
}

/// Interprets `program`, with a team of units and a slice of memory for each matrix. That is shared
/// memory, or with no `shared_entries`, the first buffer.
///
/// One compiled kernel serves every shape and operation. Its only barrier is in a loop whose
/// length is a scalar, which is the uniform control flow that WebGPU demands.
#[cube(launch_unchecked)]
#[allow(clippy::too_many_arguments, reason = "they are the launch's scalars")]
pub(in crate::gpu) fn interpret<F: Float, N: Size>(
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    matrices: u32,
    blocks: u32,
    length: u32,
    team: u32,
    spacing: u32,
    #[comptime] shared_entries: usize,
) {
    let matrix = unit_number() / team;
    let slot = if comptime!(shared_entries == 0) { matrix } else { UNIT_POS / team };
    let position = Position { batch: matrix / blocks, block: matrix % blocks, local: slot * spacing };
    let busy = matrix < matrices;
    if comptime!(shared_entries == 0) {
        let mut memory = Global::<F> { buffers: buffers.clone(), bindings: comptime!([[0; 2]; 3]) };
        run_program::<F, N, Global<F>>(&mut memory, buffers, program, length, &position, team, busy);
    } else {
        let mut memory =
            SharedMemory::<F, N> { entries: Shared::<[Vector<F, N>]>::new_slice(shared_entries) };
        run_program::<F, N, SharedMemory<F, N>>(&mut memory, buffers, program, length, &position, team, busy);
    }
}

#[cube]
fn run_program<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    length: u32,
    position: &Position,
    team: u32,
    busy: bool,
) {
    for counter in 0..length {
        let first = counter as usize * WORDS;
        let items = program[first + 1];
        if busy && UNIT_POS % team < items {
            let mut words = Sequence::<u32>::new();
            #[unroll]
            for index in 0..WORDS {
                words.push(program[first + index]);
            }
            let step = decode(&words, position);
            #[unroll]
            for number in 0..comptime!(Code::FUSED.len()) {
                if words[0] == number as u32 {
                    for item in range_stepped(UNIT_POS % team, items, team) {
                        let code = comptime!(Code::FUSED[number]);
                        run_fused_item::<F, N, M>(memory, buffers, &step, position.local, item, code);
                    }
                }
            }
        }
        // A result that one unit stored may be loaded again by another.
        sync_storage();
        sync_cube();
    }
}

/// Whether a word of an instruction depends on the batch, and so is not compiled in.
pub(in crate::gpu) fn is_run_time(code: Code, index: usize) -> bool {
    let global = match code {
        Code::Store => 1..2,
        Code::Load => 2..4,
        _ => 0..0,
    };
    global.contains(&(index / FIELDS)) && index % FIELDS < 4
}

/// Runs `steps` with one unit to a matrix. Their shapes are constants, so the shader compiler
/// unrolls every loop and keeps the matrices in registers.
#[cube(launch_unchecked)]
pub(in crate::gpu) fn in_registers<F: Float, N: Size>(
    buffers: &mut Sequence<Box<[F]>>,
    program: &[u32],
    matrices: u32,
    blocks: u32,
    #[comptime] steps: Vec<(Code, [u32; WORDS])>,
    #[comptime] entries: usize,
) {
    let matrix = unit_number();
    if matrix < matrices {
        let mut memory = Registers::<F, N> { entries: Array::<Vector<F, N>>::new(entries) };
        let position = Position { batch: matrix / blocks, block: matrix % blocks, local: 0 };
        #[unroll]
        for counter in 0..comptime!(steps.len()) {
            let code = comptime!(steps[counter].0);
            let mut words = Sequence::<u32>::new();
            #[unroll]
            for index in 0..WORDS {
                if comptime!(is_run_time(code, index)) {
                    words.push(program[comptime!(counter * WORDS + index)]);
                } else {
                    words.push(comptime!(steps[counter].1[index]).runtime());
                }
            }
            let step = decode(&words, &position);
            for item in 0..words[1] {
                run_fused_item::<F, N, Registers<F, N>>(&mut memory, buffers, &step, 0, item, code);
            }
        }
    }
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
    if comptime!(code == Code::Load || code == Code::Store) {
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
