//! Choosing kernels and sizes from shapes and the device's limits. Every threshold is here.

use core::ops::Range;

use cubecl::client::Client;

use super::instruction::Instruction;
use crate::ops::{Dims, Operation};

/// Lavapipe ends all loops after 65,535 iterations in one invocation, and watchdogs want short
/// invocations too.
pub(super) const MOST_ITERATIONS: usize = 56_000;
/// What one instruction of a program costs beside its items, on a device that masks every branch.
const ITERATIONS_PER_INSTRUCTION: usize = 48;
/// What a factorisation with Q costs for each entry of its matrix, with room to spare.
const ITERATIONS_PER_ENTRY: usize = 10;
/// Units in a cube: a quarter of what WebGPU guarantees, which leaves each more shared memory.
pub(super) const CUBE_UNITS: usize = 64;
/// Longer matrices are not fused: too few units would share each one.
pub(super) const LONGEST_FUSED_SIDE: usize = 256;
/// Passes up to this side, and pivoted factorisations up to this shape, are fused even if that takes
/// global memory: launches would cost more than it does.
pub(super) const ALWAYS_FUSED_SIDE: usize = 32;
pub(super) const FUSED_PIVOTING: [usize; 2] = [512, 192];
/// The shared memory that fused launches are compiled for.
const SHARED_BYTES: [usize; 3] = [4 << 10, 16 << 10, 32 << 10];
/// The buffers that fused launches are compiled for. The first, with the program and the
/// scalars, makes WebGPU's eight.
const BINDINGS: [usize; 2] = [6, 16];
/// A kernel in registers is compiled for each shape, which pays for a large batch of tiny ones.
const REGISTERS_UP_TO_SIDE: usize = 4;
const REGISTERS_FROM_BATCH: usize = 2048;
const REGISTERS_UP_TO_INSTRUCTIONS: usize = 96;
/// From this many matrices and loop iterations in a launch, a kernel is compiled for its operation.
const COMPILED_FROM_BATCH: usize = 32;
const COMPILED_FROM_ITERATIONS: usize = 1 << 20;
/// Compiling takes more than linear time: on lavapipe 7 s for 40 real instructions, and a minute
/// for 90 complex ones.
const COMPILED_UP_TO_INSTRUCTIONS: usize = 48;
/// Larger triangles are solved, and larger squares LU-factored, by halves.
pub(super) const TRIANGLE_BASE: usize = 32;
/// One unit walks a column of a pivoted factorisation three times; taller ones are reduced first.
pub(super) const TALLEST_PIVOTED: usize = 16_384;
/// A device whose planes are no wider than this is a CPU. It needs only this many cubes.
const NARROW_PLANE: u32 = 8;
const CUBES_ON_NARROW: usize = 16;
/// Units that fill a large device.
const MANY_UNITS: usize = 1 << 14;
/// The depths of the pieces of a product that is cut.
const PRODUCT_DEPTHS: [usize; 2] = [512, 16_384];

/// What a device can hold, for elements of one size.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(super) element_bytes: usize,
    pub(super) shared_bytes: usize,
    /// Beside the one for scalars.
    pub(super) bindings: usize,
    pub(super) buffer_bytes: u64,
    pub(super) alignment: usize,
    /// Whether it runs so few units at a time that idle ones cost as much as busy ones.
    pub(super) narrow: bool,
}

/// The shape of a fused launch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Teams {
    /// The units that share a matrix.
    pub units: usize,
    /// The entries of shared memory in a cube.
    pub shared_entries: usize,
}

impl Limits {
    pub fn of(client: &Client, element_bytes: usize) -> Self {
        let properties = client.properties();
        let limits = Self {
            element_bytes,
            shared_bytes: properties.hardware.max_shared_memory_size,
            bindings: properties.hardware.max_bindings as usize,
            buffer_bytes: properties.memory.max_page_size,
            alignment: properties.memory.alignment as usize,
            narrow: properties.hardware.plane_size_max <= NARROW_PLANE,
        };
        #[cfg(test)]
        let limits = super::tests::restricted(limits);
        limits
    }

    /// The most elements in one buffer; kernels index with 31 bits.
    pub(super) fn buffer_elements(&self) -> usize {
        (self.buffer_bytes / self.element_bytes as u64).min(i32::MAX as u64) as usize
    }

    /// Says what the device lacks for a pass, if anything.
    pub fn admit(&self, operation: &Operation, batch: usize, dims: &[Dims]) -> Result<(), String> {
        let scratch = operation.kind.rules().scratch(operation.given, dims);
        // Only pivoting needs scratch of its own size.
        if scratch != [0, 0] && 2 * dims[0][0].min(dims[0][1]) > TALLEST_PIVOTED {
            return Err(format!("a GPU pivots at most {} columns", TALLEST_PIVOTED / 2));
        }
        let largest =
            dims.iter().chain([&scratch]).map(|[rows, cols]| rows.saturating_mul(*cols)).fold(0, usize::max);
        let (needed, most) = (largest.saturating_mul(batch), self.buffer_elements());
        if needed > most {
            return Err(format!(
                "that needs a buffer of {needed} numbers, and this device holds at most {most} in one"
            ));
        }
        Ok(())
    }

    /// The entries that shared memory holds, in each size that is compiled.
    fn shared_entries(&self, parts: usize) -> impl Iterator<Item = usize> + use<> {
        let (most, entry) = (self.shared_bytes, self.element_bytes * parts);
        SHARED_BYTES.into_iter().filter(move |&bytes| bytes <= most).map(move |bytes| bytes / entry)
    }

    /// How to run a program that needs `entries` for each matrix, and has work for `width` units.
    pub(super) fn teams(&self, entries: usize, width: usize, parts: usize) -> Option<Teams> {
        let wanted = CUBE_UNITS / width.next_power_of_two().min(CUBE_UNITS);
        // The largest size costs occupancy, so it is taken only where one matrix needs it.
        let roomy = self.shared_entries(parts).take(2).find(|&size| size >= wanted * entries);
        let enough = || self.shared_entries(parts).skip(1).find(|&size| size >= entries);
        let shared_entries = roomy.or_else(enough)?;
        let matrices = 1 << (shared_entries / entries).min(wanted).ilog2();
        Some(Teams { units: CUBE_UNITS / matrices, shared_entries })
    }

    /// On a narrow device, the smallest teams that memory allows, if they are smaller than `usual`.
    pub(super) fn packed_teams(
        &self,
        usual: Teams,
        entries: usize,
        matrices: usize,
        parts: usize,
    ) -> Option<Teams> {
        let shared_entries = self.shared_entries(parts).last().filter(|_| self.narrow)?;
        let per_cube = (shared_entries / entries).min(matrices / CUBES_ON_NARROW).min(CUBE_UNITS);
        let units = CUBE_UNITS >> per_cube.checked_ilog2()?;
        (units < usual.units).then_some(Teams { units, shared_entries })
    }

    /// The number of buffers to compile a fused launch for, if it may have `used` and its program.
    pub(super) fn fused_bindings(&self, used: usize) -> Option<usize> {
        BINDINGS.into_iter().find(|&count| used <= count && count < self.bindings)
    }

    /// The most rows of a matrix this wide that one launch factors.
    fn fused_rows(&self, cols: usize, parts: usize) -> usize {
        let entries = self.shared_entries(parts).last().unwrap_or(0);
        // Six rows' worth is left for the reflectors' scalars.
        let held = (entries / (cols | 1)).saturating_sub(6);
        held.min(LONGEST_FUSED_SIDE).min(MOST_ITERATIONS / (ITERATIONS_PER_ENTRY * cols))
    }

    /// The height of the leaves for an m×n matrix that one launch cannot factor, if a tree can.
    pub(super) fn leaf_rows(&self, [m, n]: [usize; 2], carried: usize, parts: usize) -> Option<usize> {
        let most = self.fused_rows(n + carried, parts);
        let leaf = (8 * n).max(32).min(most) / n * n;
        (m > most && leaf >= 2 * n && n <= self.panel_width(parts)).then_some(leaf)
    }

    /// The widest panel whose tree shrinks it at least threefold at each level.
    pub(super) fn panel_width(&self, parts: usize) -> usize {
        [32, 16, 8].into_iter().find(|&width| self.fused_rows(width, parts) >= 3 * width).unwrap_or(4)
    }
}

/// Cuts a program into launches that are each short enough, if no one instruction is too long.
pub(super) fn launches(program: &[Instruction], team: usize) -> Option<Vec<Range<usize>>> {
    let (mut launches, mut start, mut spent) = (Vec::new(), 0, 0);
    for (index, step) in program.iter().enumerate() {
        let cost = step.iterations(team) + ITERATIONS_PER_INSTRUCTION;
        (cost <= MOST_ITERATIONS).then_some(())?;
        if spent + cost > MOST_ITERATIONS {
            launches.push(start..index);
            (start, spent) = (index, 0);
        }
        spent += cost;
    }
    launches.push(start..program.len());
    Some(launches)
}

pub(super) fn repays_compiling(program: &[Instruction], matrices: usize) -> bool {
    let each: usize = program.iter().map(|step| step.iterations(1)).sum();
    matrices >= COMPILED_FROM_BATCH && each.saturating_mul(matrices) >= COMPILED_FROM_ITERATIONS
}

pub(super) fn compiles_quickly(instructions: usize, parts: usize) -> bool {
    instructions * parts <= COMPILED_UP_TO_INSTRUCTIONS
}

/// Whether a pass's results must share an allocation, so that it can be fused on any device.
pub(super) fn shares_results(operation: &Operation) -> bool {
    let tensors = [operation.given, operation.wanted].map(|roles| roles.len() * operation.parts());
    // One more buffer holds the scratch of a pass that outgrows shared memory.
    tensors[0] + tensors[1] + 1 > BINDINGS[0] && tensors[1] > 1
}

pub(super) fn in_registers(longest_side: usize, matrices: usize, instructions: usize) -> bool {
    longest_side <= REGISTERS_UP_TO_SIDE
        && matrices >= REGISTERS_FROM_BATCH
        && instructions <= REGISTERS_UP_TO_INSTRUCTIONS
}

/// The side of the tiles of a product that is launched alone.
pub(super) fn product_tile([rows, cols]: [usize; 2]) -> usize {
    if rows.min(cols) >= 4 { 4 } else { 1 }
}

/// The depth of the pieces of a product, if it is to be cut: to fill the device, or to bound loops.
pub(super) fn long_product([rows, cols]: [usize; 2], depth: usize, matrices: usize) -> Option<usize> {
    let [shortest, longest] = PRODUCT_DEPTHS;
    let units = matrices * rows * cols / product_tile([rows, cols]).pow(2);
    // Pieces this deep keep the partial sums smaller than the larger factor.
    let piece = if units < MANY_UNITS { (2 * rows.min(cols)).clamp(shortest, longest) } else { longest };
    (depth >= 2 * piece).then_some(piece)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::tests::WEBGPU;

    #[test]
    fn teams_fit_their_shared_memory() {
        for entries in [1, 30, 500, 1024, 1025, 4096] {
            for width in [1, 3, 8, 32, 200] {
                let teams = WEBGPU.teams(entries, width, 1).unwrap();
                assert!(CUBE_UNITS / teams.units * entries <= teams.shared_entries);
                assert!(teams.shared_entries * 4 <= WEBGPU.shared_bytes);
            }
        }
        assert_eq!(WEBGPU.teams(4097, 32, 1), None);
    }

    #[test]
    fn only_narrow_devices_pack_large_batches() {
        let (usual, narrow) = (WEBGPU.teams(250, 8, 1).unwrap(), Limits { narrow: true, ..WEBGPU });
        assert_eq!(narrow.packed_teams(usual, 250, 1000, 1), Some(Teams { units: 4, shared_entries: 4096 }));
        assert_eq!(narrow.packed_teams(usual, 250, 9, 1), None);
        assert_eq!(WEBGPU.packed_teams(usual, 250, 1000, 1), None);
    }

    #[test]
    fn every_panel_has_a_tree() {
        for (element_bytes, parts) in [(4, 1), (4, 2), (8, 1), (8, 2)] {
            let limits = Limits { element_bytes, ..WEBGPU };
            for n in 1..=limits.panel_width(parts) {
                let leaf = limits.leaf_rows([100_000, n], 0, parts).unwrap();
                assert!(leaf >= 3 * n && leaf.is_multiple_of(n) && leaf <= limits.fused_rows(n, parts));
            }
        }
    }

    #[test]
    fn no_product_outruns_the_loop_bound() {
        for (dims, depth) in [([1, 1], 1 << 30), ([4096, 4096], 40_000), ([20_000, 20_000], 1 << 20)] {
            assert!(long_product(dims, depth, 1).is_some_and(|piece| 3 * piece < MOST_ITERATIONS));
        }
        assert_eq!(long_product([1024, 1024], 1024, 1), None);
    }
}
