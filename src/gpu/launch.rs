//! Binding buffers, and launching a schedule.

use cubecl::client::Client;
use cubecl::prelude::*;
use cubecl::server::Handle;

use super::encoding::{Address, Code, Record, WORDS};
use super::instruction::Instruction;
use super::kernels::column::Room;
use super::kernels::entry::{Shape, Single, alone, fused};
use super::limits::{Limits, UNITS};
use super::plan::BINDINGS;
use super::program::Program;
use super::schedule::{Launch, Schedule, Work, bindings};
use crate::engine::Mat;

/// The most cubes along one axis that every device has.
const CUBES_PER_AXIS: usize = 65_535;

/// Calls `kernel::launch_unchecked` for the element type, on at least `cubes` cubes of `units`.
macro_rules! launch {
    ($launcher:expr, $kernel:ident, $cubes:expr, $units:expr, $($argument:expr),+) => {{
        let (client, limits, rows) = ($launcher.client, $launcher.limits, $cubes.div_ceil(CUBES_PER_AXIS));
        let cubes = CubeCount::Static($cubes.div_ceil(rows) as u32, rows as u32, 1);
        let units = CubeDim::new_1d($units as u32);
        #[cfg(all(test, cuda_source))]
        super::cuda_source::print!(client, limits, $kernel, cubes, units, $($argument),+);
        #[cfg(not(all(test, cuda_source)))]
        // SAFETY: kernels touch only the entries of their views, which lie inside their buffers,
        // and clamp any index that they read from memory.
        unsafe {
            match limits.element_bytes {
                8 => $kernel::launch_unchecked::<f64>(client, cubes, units, limits.parts, $($argument),+),
                _ => $kernel::launch_unchecked::<f32>(client, cubes, units, limits.parts, $($argument),+),
            }
        }
    }};
}

pub(super) struct Launcher<'a> {
    pub client: &'a Client,
    pub limits: Limits,
    pub batch: usize,
    pub schedule: &'a Schedule,
    /// By the number of each allocation, while it lives.
    pub handles: Vec<Option<Handle>>,
}

impl Launcher<'_> {
    pub fn run(mut self) {
        let (allocations, mut fillers) = (&self.schedule.allocations, Vec::new());
        let count =
            allocations.iter().map(|allocation| allocation.number + 1).fold(self.handles.len(), usize::max);
        self.handles.resize(count, None);
        for (time, launch) in self.schedule.launches.iter().enumerate() {
            for allocation in allocations.iter().filter(|allocation| *allocation.life.start() == time) {
                self.handles[allocation.number] =
                    Some(self.client.empty(allocation.elements * self.limits.element_bytes));
            }
            let bound = bindings(&self.schedule.stored, launch.globals());
            let mut handles: Vec<_> =
                bound.iter().map(|&number| self.handles[number].clone().expect("it is alive")).collect();
            match &launch.work {
                Work::Alone { instruction, guard } => {
                    self.alone(launch, *instruction, *guard, &bound, &handles)
                }
                Work::Fused { program, team, .. } => {
                    // One kernel serves any number of buffers.
                    let missing = BINDINGS.min(self.limits.bindings) - handles.len();
                    fillers.resize_with(fillers.len().max(missing), || {
                        self.client.empty(self.limits.element_bytes)
                    });
                    handles.extend_from_slice(&fillers[..missing]);
                    self.fused(launch, program, *team, &bound, &handles);
                }
            }
            for allocation in allocations.iter().filter(|allocation| *allocation.life.end() == time) {
                self.handles[allocation.number] = None;
            }
        }
    }

    /// The address of a global matrix, and the bindings of its two parts.
    fn locate(&self, mat: Mat, bound: &[usize]) -> (Address, [usize; 2]) {
        let stored = self.schedule.stored[mat.place.buffer];
        let binding = |number| bound.iter().position(|&other| other == number).expect("it is bound");
        (stored.address, stored.allocations.map(binding))
    }

    fn alone(
        &self,
        launch: &Launch,
        instruction: Instruction,
        guard: Option<Mat>,
        bound: &[usize],
        handles: &[Handle],
    ) {
        let (locate, spread) = (|mat| self.locate(mat, bound), instruction.spread(UNITS, true));
        let mut words = Vec::new();
        instruction.encode(spread, &locate, &mut words);
        let matrices = self.batch * launch.blocks;
        let (code, bindings) = (instruction.code(), instruction.bindings(&locate));
        let single =
            Single { code, bindings, slab_depth: self.limits.slab_depth(), style: self.limits.style };
        // A guard has one entry for each matrix, in the arena.
        let guard = guard.map_or(u32::MAX, |guard| self.locate(guard, bound).0.start as u32);
        let cubes = matrices * spread.rounds;
        launch!(
            self,
            alone,
            cubes,
            UNITS,
            buffers(handles, &words),
            matrices as u32,
            launch.blocks as u32,
            guard,
            single
        );
    }

    fn fused(&self, launch: &Launch, program: &Program, team: usize, bound: &[usize], handles: &[Handle]) {
        let locate = |mat: Mat| match program.starts.get(&mat.place.buffer) {
            Some(&start) => (Address { start: start as isize, ..Address::default() }, [0; 2]),
            None => self.locate(mat, bound),
        };
        let mut words = Vec::new();
        program
            .instructions
            .iter()
            .for_each(|step| step.encode(step.spread(team, false), &locate, &mut words));
        let (limits, units, spill) = (self.limits, self.limits.cube(team), launch.spill(self.limits.parts));
        let factors = program.instructions.iter().filter(|step| step.code() == Code::Factor);
        let held = factors.map(|step| step.dims()[0].div_ceil(step.spread(team, false).slices)).max();
        let is_linear = |step: &Instruction| {
            matches!(step.code(), Code::Permute | Code::Norms | Code::Dots | Code::Solve)
        };
        let shape = Shape {
            units,
            local_entries: if spill.is_some() { 0 } else { limits.local_entries(units, held.is_some()) },
            held: Room {
                entries: held.map_or(0, |needed| limits.held(needed)) as u32,
                group: limits.group() as u32,
                unrolled: limits.style.unrolled,
            },
            line_entries: limits.line_entries(),
            // Beside unrolled loops that code is small, and not worth another variant.
            linear: program.instructions.iter().any(is_linear) || (held.is_some() && limits.style.unrolled),
            style: limits.style,
        };
        let matrices = self.batch * launch.blocks;
        let at_once = spill.map_or(matrices, |each| self.schedule.spill / each);
        for first in (0..matrices).step_by(at_once) {
            let count = at_once.min(matrices - first);
            let numbers =
                [words.len(), first, count, launch.blocks, team, program.entries, self.schedule.arena];
            let [length, first, count_arg, blocks, team_arg, spacing, arena] =
                numbers.map(|number| number as u32);
            let cubes = count.div_ceil(units / team);
            launch!(
                self,
                fused,
                cubes,
                units,
                buffers(handles, &words),
                length,
                first,
                count_arg,
                blocks,
                team_arg,
                spacing,
                arena,
                shape
            );
        }
    }
}

/// The buffers of a launch, with its instructions as the shape and strides of the first.
///
/// Those travel with the launch's scalars. So they need no upload, which would cost a capture its
/// graph, and take no binding; and WGSL knows them to be the same for every unit.
fn buffers<F: Float>(handles: &[Handle], words: &[Record]) -> SequenceArg<OwnedTensor<F>> {
    let mut sequence = SequenceArg::new();
    for (binding, handle) in handles.iter().enumerate() {
        // CubeCL multiplies the shape out, which a leading zero keeps from overflowing.
        let half = |half: usize| -> Vec<usize> {
            let words = words
                .iter()
                .filter(|_| binding == 0)
                .flat_map(|words| &words[half * WORDS / 2..][..WORDS / 2]);
            [0].into_iter().chain(words.map(|&word| word as usize)).collect()
        };
        // SAFETY: no kernel indexes a buffer by its shape or strides.
        sequence.push(unsafe { TensorArg::from_raw_parts(handle.clone(), half(1).into(), half(0).into()) });
    }
    sequence
}
