//! Binding buffers, and launching the commands of a plan.

use std::collections::BTreeMap;

use cubecl::client::Client;
use cubecl::prelude::*;
use cubecl::server::Handle;

use super::command::{Command, Entry};
use super::dispatch::Dispatch;
use super::kernels::entry::{alone, fused, held, multiply};
use super::limits::{Limits, is_asked};
use super::pass::Planned;
use super::schedule::{ARENA, Allocation};
use super::submission::Submission;
use crate::engine::Mat;

/// The most cubes along one axis that every device has.
const CUBES_PER_AXIS: usize = 65_535;

pub(super) struct Launcher<'a> {
    client: &'a Client,
    limits: Limits,
    /// By the number of each allocation, while it lives.
    handles: Vec<Option<Handle>>,
    /// For the places of a kernel that are not needed.
    fillers: Vec<Handle>,
    /// Those that were read back, by their buffers.
    flags: BTreeMap<usize, bool>,
}

impl<'a> Launcher<'a> {
    /// The `handles` are those of the arena, the operands and the results.
    pub fn new(client: &'a Client, limits: Limits, handles: Vec<Option<Handle>>) -> Self {
        Self { client, limits, handles, fillers: Vec::new(), flags: BTreeMap::new() }
    }

    pub fn run(mut self, planned: &Planned) {
        let Planned { schedule, commands, .. } = planned;
        let allocations = &schedule.allocations;
        let count = allocations.iter().map(|own| own.number + 1).fold(self.handles.len(), usize::max);
        self.handles.resize(count, None);
        let mut submission = Submission::default();
        for (time, (launch, command)) in schedule.launches.iter().zip(commands).enumerate() {
            if launch.awaited.iter().rev().all(|&flag| self.is_raised(flag, planned)) {
                let bound = self.bind(command, allocations);
                for dispatch in &command.dispatches {
                    if submission.is_full_before(dispatch.load) {
                        self.submit();
                    }
                    match self.limits.element_bytes {
                        8 => self.launch::<f64>(command, dispatch, &bound),
                        _ => self.launch::<f32>(command, dispatch, &bound),
                    }
                }
            }
            for own in allocations.iter().filter(|own| *own.life.end() == time) {
                self.handles[own.number] = None;
            }
        }
        if submission.is_too_heavy_to_leave() {
            self.submit();
        }
    }

    /// Whether a flag holds for any matrix. The first time, this waits for the device.
    fn is_raised(&mut self, flag: Mat, planned: &Planned) -> bool {
        *self.flags.entry(flag.place.buffer).or_insert_with(|| {
            let arena = self.handles[ARENA].clone().expect("the arena lives throughout");
            let start = planned.schedule.stored[flag.place.buffer].address.start as usize;
            let [before, size] =
                [start, planned.batch].map(|count| (count * self.limits.element_bytes) as u64);
            let after = arena.size_in_used() - before - size;
            match self.client.read_one(arena.offset_start(before).offset_end(after)) {
                Ok(bytes) => bytes.iter().any(|&byte| byte != 0),
                // An earlier launch has failed. The later ones must carry that failure to the results.
                Err(_) => true,
            }
        })
    }

    /// Hands what is queued to the device, and does not wait for it.
    fn submit(&self) {
        if self.limits.gathers_dispatches && !self.client.is_capturing() {
            // A failure stays with the buffers that it spoils, and shows when one is read.
            let _ = self.client.flush();
        }
    }

    /// A handle for each of the command's bindings. Scratch is allocated when it is first bound.
    fn bind(&mut self, command: &Command, scratch: &[Allocation]) -> Vec<Handle> {
        let unneeded = command.bindings.all().filter(Option::is_none).count();
        while self.fillers.len() < unneeded {
            self.fillers.push(self.client.empty(self.limits.element_bytes));
        }
        let mut fillers = self.fillers.iter();
        let handle = |binding: Option<usize>| match binding {
            Some(number) => {
                let new = || {
                    let own = scratch.iter().find(|own| own.number == number).expect("it is scratch");
                    allocate(self.client, own.elements * self.limits.element_bytes)
                };
                self.handles[number].get_or_insert_with(new).clone()
            }
            None => fillers.next().expect("there are enough").clone(),
        };
        command.bindings.all().map(handle).collect()
    }

    fn launch<F: Float>(&self, command: &Command, dispatch: &Dispatch, bound: &[Handle]) {
        let (client, parts, blocks) = (self.client, self.limits.parts, command.blocks);
        let rows = dispatch.cubes.div_ceil(CUBES_PER_AXIS);
        let cubes = CubeCount::Static(dispatch.cubes.div_ceil(rows) as u32, rows as u32, 1);
        let units = CubeDim::new_1d(command.units);
        let (first, count) = (dispatch.items.start as u32, dispatch.items.len() as u32);
        let (written, read) = bound.split_at(command.bindings.written.len());

        macro_rules! launch {
            ($kernel:ident $(::<$float:ty>($parts:expr))?, $($argument:expr),+) => {{
                let (written, read) = (buffers(written, Some(&command.words)), buffers(read, None));
                #[cfg(all(test, cuda_source))]
                super::cuda_source::write(self.limits, &$kernel::create_dummy_kernel$(::<$float>)?(
                    client.properties_shared(), client.target_properties_shared(),
                    cubes, units, $($parts,)? written, read, first, count, blocks, $($argument),+
                ));
                #[cfg(not(all(test, cuda_source)))]
                // SAFETY: kernels touch only the entries of their views, which lie inside their buffers,
                // and clamp any index that they read from memory.
                unsafe {
                    $kernel::launch_unchecked$(::<$float>)?(
                        client, cubes, units, $($parts,)? written, read, first, count, blocks, $($argument),+
                    )
                }
            }};
        }
        match command.entry {
            Entry::Alone { guard, single } => launch!(alone::<F>(parts), guard, single),
            Entry::Multiply { guard, product } => launch!(multiply, guard, product),
            Entry::Held { guard, team, holding } => launch!(held::<F>(parts), guard, team, holding),
            Entry::Fused { length, team, spacing, arena, shape } => {
                launch!(fused::<F>(parts), length, team, spacing, arena, shape)
            }
        }
    }
}

/// Memory of unspecified content. Fresh memory is often zero, which would hide a read of it from tests.
pub(super) fn allocate(client: &Client, bytes: usize) -> Handle {
    if is_asked("poisoned") { client.create_from_slice(&vec![u8::MAX; bytes]) } else { client.empty(bytes) }
}

/// Some buffers of a launch. The first carries any [`Command::words`].
fn buffers<E: CubePrimitive>(
    handles: &[Handle],
    words: Option<&[Vec<usize>; 2]>,
) -> SequenceArg<OwnedTensor<E>> {
    let mut sequence = SequenceArg::new();
    for (position, handle) in handles.iter().enumerate() {
        let [shape, strides] = match words {
            Some(words) if position == 0 => words.clone(),
            _ => [vec![0], vec![0]],
        };
        // SAFETY: no kernel indexes a buffer by its shape or strides.
        sequence.push(unsafe { TensorArg::from_raw_parts(handle.clone(), strides.into(), shape.into()) });
    }
    sequence
}
