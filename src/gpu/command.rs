//! A launch with its arguments worked out. That is done once for each plan, so a call has only to bind its buffers.

use super::bindings::Bindings;
use super::dispatch::{Dispatch, Kernel, Launch};
use super::encoding::{Address, Code, Record, WORDS};
use super::limits::Limits;
use super::schedule::Schedule;
use super::variant::{Holding, LargeProduct, Shape, Single};
use crate::engine::Mat;

pub(super) struct Command {
    pub entry: Entry,
    /// The units of each cube, and the row blocks of each matrix.
    pub units: u32,
    pub blocks: u32,
    pub bindings: Bindings,
    /// The instructions, as the shape and the strides of the first buffer.
    ///
    /// Those travel with the launch's scalars. So they need no upload, which would cost a capture its graph, and take no
    /// binding; and WGSL knows them to be the same for every unit.
    pub words: [Vec<usize>; 2],
    pub dispatches: Vec<Dispatch>,
}

/// A kernel of [`entry`](super::kernels::entry), with the arguments that it alone has.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    Alone { guard: u32, single: Single },
    Multiply { guard: u32, product: LargeProduct },
    Held { guard: u32, team: u32, holding: Holding },
    Fused { length: u32, team: u32, spacing: u32, arena: u32, shape: Shape },
}

impl Command {
    pub fn of(launch: &Launch, schedule: &Schedule, limits: Limits, batch: usize) -> Self {
        let is_alone = matches!(launch.kernel, Kernel::Alone { .. });
        let mut bindings = launch.bindings(&schedule.stored);
        if !is_alone {
            bindings = bindings.filled(limits.bindings);
        }
        let locate = |mat: Mat| {
            if let Kernel::Fused { program, .. } = &launch.kernel
                && let Some(place) = program.places.get(&mat.place.buffer)
            {
                return (Address { start: place.start as isize, ..Address::default() }, [0; 2]);
            }
            let stored = schedule.stored[mat.place.buffer];
            (stored.address, stored.allocations.map(|allocation| bindings.position(allocation)))
        };
        let ([team, units], mut records) = (launch.units(limits), Vec::new());
        for step in launch.instructions() {
            step.encode(step.spread(team, is_alone), &locate, &mut records);
        }

        // A guard has one entry for each matrix, in the arena.
        let flags = |guard: Option<Mat>| guard.map_or(u32::MAX, |guard| locate(guard).0.start as u32);
        let entry = match &launch.kernel {
            Kernel::Alone { instruction, guard } if instruction.code() == Code::LargeTiles => {
                let bindings = instruction.bindings(&locate).map(|[real, _]| real);
                Entry::Multiply {
                    guard: flags(*guard),
                    product: LargeProduct { bindings, style: limits.style },
                }
            }
            Kernel::Alone { instruction, guard } => {
                let single = Single {
                    code: instruction.code(),
                    units,
                    bindings: instruction.bindings(&locate),
                    slab_depth: limits.slab_depth(),
                    style: limits.style,
                };
                Entry::Alone { guard: flags(*guard), single }
            }
            Kernel::Held { instruction, guard, .. } => {
                let holding = Holding::of(limits, instruction, team);
                Entry::Held { guard: flags(*guard), team: team as u32, holding }
            }
            Kernel::Fused { program, in_shared_memory, .. } => Entry::Fused {
                length: records.len() as u32,
                team: team as u32,
                spacing: program.entries as u32,
                arena: schedule.arena as u32,
                shape: Shape::of(limits, program, team, *in_shared_memory),
            },
        };
        Self {
            entry,
            units: units as u32,
            blocks: launch.blocks as u32,
            bindings,
            words: [0, 1].map(|which| half(&records, which)),
            dispatches: launch.dispatches(limits, batch, schedule.spill).collect(),
        }
    }
}

/// The first or the second half of each record. CubeCL multiplies a shape out, which a leading zero keeps from
/// overflowing.
fn half(records: &[Record], which: usize) -> Vec<usize> {
    let words = records.iter().flat_map(|words| &words[which * WORDS / 2..][..WORDS / 2]);
    [0].iter().chain(words).map(|&word| word as usize).collect()
}
