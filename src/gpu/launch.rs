//! Binding buffers, and launching a schedule.

use cubecl::client::Client;
use cubecl::prelude::*;
use cubecl::server::Handle;

use super::dispatch::{Dispatch, Kernel, Launch};
use super::encoding::{Address, Record, WORDS};
use super::kernels::entry::{alone, fused, held};
use super::limits::{Limits, is_asked};
use super::plan::BINDINGS;
use super::schedule::{Schedule, bindings};
use super::variant::{Holding, Shape, Single};
use crate::engine::Mat;

/// The most cubes along one axis that every device has.
const CUBES_PER_AXIS: usize = 65_535;

/// Calls `kernel::launch_unchecked` for the element type, on at least `cubes` cubes of `units`.
macro_rules! launch {
    ($launcher:expr, $kernel:ident, $grid:expr, $memory:expr, [$($scalar:expr),+], $variant:expr) => {{
        let (client, limits, [cubes, units], (handles, records)) = ($launcher.client, $launcher.limits, $grid, $memory);
        let rows = cubes.div_ceil(CUBES_PER_AXIS);
        let (count, size) = (CubeCount::Static(cubes.div_ceil(rows) as u32, rows as u32, 1), CubeDim::new_1d(units as u32));
        #[cfg(all(test, cuda_source))]
        super::cuda_source::print!(client, limits, $kernel, count, size, buffers(handles, records), $($scalar),+, $variant);
        #[cfg(not(all(test, cuda_source)))]
        // SAFETY: kernels touch only the entries of their views, which lie inside their buffers,
        // and clamp any index that they read from memory.
        unsafe {
            match limits.element_bytes {
                8 => $kernel::launch_unchecked::<f64>(client, count, size, limits.parts, buffers(handles, records), $($scalar),+, $variant),
                _ => $kernel::launch_unchecked::<f32>(client, count, size, limits.parts, buffers(handles, records), $($scalar),+, $variant),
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
                    Some(allocate(self.client, allocation.elements * self.limits.element_bytes));
            }
            let bound = bindings(&self.schedule.stored, launch.globals());
            let mut handles: Vec<_> =
                bound.iter().map(|&number| self.handles[number].clone().expect("it is alive")).collect();
            if !matches!(launch.kernel, Kernel::Alone { .. }) {
                // One kernel serves any number of buffers.
                let missing = BINDINGS.min(self.limits.bindings) - handles.len();
                fillers
                    .resize_with(fillers.len().max(missing), || self.client.empty(self.limits.element_bytes));
                handles.extend_from_slice(&fillers[..missing]);
            }
            self.launch(launch, &bound, &handles);
            for allocation in allocations.iter().filter(|allocation| *allocation.life.end() == time) {
                self.handles[allocation.number] = None;
            }
        }
    }

    /// `handles` start with those of the allocations that are `bound`.
    fn launch(&self, launch: &Launch, bound: &[usize], handles: &[Handle]) {
        let locate = |mat: Mat| {
            if let Kernel::Fused { program, .. } = &launch.kernel
                && let Some(place) = program.places.get(&mat.place.buffer)
            {
                return (Address { start: place.start as isize, ..Address::default() }, [0; 2]);
            }
            let stored = self.schedule.stored[mat.place.buffer];
            let binding = |number| bound.iter().position(|&other| other == number).expect("it is bound");
            (stored.address, stored.allocations.map(binding))
        };
        // A guard has one entry for each matrix, in the arena.
        let flags = |guard: Option<Mat>| guard.map_or(u32::MAX, |guard| locate(guard).0.start as u32);
        let (limits, blocks, mut records) = (self.limits, launch.blocks as u32, Vec::new());
        let ([team, units], is_alone) = (launch.units(limits), matches!(launch.kernel, Kernel::Alone { .. }));
        for step in launch.instructions() {
            step.encode(step.spread(team, is_alone), &locate, &mut records);
        }

        for Dispatch { items, cubes } in launch.dispatches(limits, self.batch, self.schedule.spill) {
            let (first, count) = (items.start as u32, items.len() as u32);
            let (grid, memory) = ([cubes, units], (handles, &records[..]));
            match &launch.kernel {
                Kernel::Alone { instruction, guard } => {
                    let (code, bindings) = (instruction.code(), instruction.bindings(&locate));
                    let single = Single {
                        code,
                        units,
                        bindings,
                        slab_depth: limits.slab_depth(),
                        style: limits.style,
                    };
                    launch!(self, alone, grid, memory, [first, count, blocks, flags(*guard)], single);
                }
                Kernel::Held { instruction, guard, .. } => {
                    let (guard, variant) = (flags(*guard), Holding::of(limits, instruction, team));
                    launch!(self, held, grid, memory, [first, count, blocks, guard, team as u32], variant);
                }
                Kernel::Fused { program, in_shared_memory, .. } => {
                    let shape = Shape::of(limits, program, team, *in_shared_memory);
                    let [length, team, spacing, arena] =
                        [records.len(), team, program.entries, self.schedule.arena]
                            .map(|number| number as u32);
                    launch!(
                        self,
                        fused,
                        grid,
                        memory,
                        [length, first, count, blocks, team, spacing, arena],
                        shape
                    );
                }
            }
        }
    }
}

/// Memory of unspecified content. Fresh memory is often zero, which would hide a read of it from tests.
pub(super) fn allocate(client: &Client, bytes: usize) -> Handle {
    if is_asked("poisoned") { client.create_from_slice(&vec![u8::MAX; bytes]) } else { client.empty(bytes) }
}

/// The buffers of a launch, with its instructions as the shape and strides of the first.
///
/// Those travel with the launch's scalars. So they need no upload, which would cost a capture its
/// graph, and take no binding; and WGSL knows them to be the same for every unit.
fn buffers<F: Float>(handles: &[Handle], records: &[Record]) -> SequenceArg<OwnedTensor<F>> {
    let mut sequence = SequenceArg::new();
    for (binding, handle) in handles.iter().enumerate() {
        let [shape, strides] = [0, 1].map(|which| {
            let words = half(if binding == 0 { records } else { &[] }, which);
            words.into_iter().map(|word| word as usize).collect::<Vec<_>>()
        });
        // SAFETY: no kernel indexes a buffer by its shape or strides.
        sequence.push(unsafe { TensorArg::from_raw_parts(handle.clone(), strides.into(), shape.into()) });
    }
    sequence
}

/// The first or the second half of each record. CubeCL multiplies a shape out, which a leading zero keeps from
/// overflowing.
fn half(records: &[Record], which: usize) -> Vec<u32> {
    let words = records.iter().flat_map(|words| &words[which * WORDS / 2..][..WORDS / 2]);
    [0].iter().chain(words).copied().collect()
}
