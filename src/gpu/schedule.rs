//! From a recording to launches, and to a place in memory for all that passes between them.

use core::ops::RangeInclusive;
use std::collections::BTreeSet;

use super::bindings::allocations;
use super::dispatch::{Kernel, Launch};
use super::encoding::Address;
use super::instruction::{Instruction, QUAD};
use super::placement::{place, touch};
use super::plan::{BINDINGS, FUSED_ENTRIES, MOST_ON_ONE_CUBE, OWN_BUFFER_SHARE};
use super::program::Program;
use super::recorder::{Home, Recorded, Recorder, is_mixed};
use crate::engine::Mat;

/// The allocation that holds the small scratch matrices. Every launch binds it first.
pub(super) const ARENA: usize = 0;

/// A batch of real or complex matrices in global memory.
#[derive(Clone, Copy, Default)]
pub(super) struct Stored {
    /// The numbers of the allocations of its two parts.
    pub allocations: [usize; 2],
    pub address: Address,
}

/// Scratch that has an allocation to itself.
pub(super) struct Allocation {
    pub number: usize,
    pub elements: usize,
    /// The launches that use it.
    pub life: RangeInclusive<usize>,
}

pub(super) struct Schedule {
    pub launches: Vec<Launch>,
    /// By the number of each buffer that is not local.
    pub stored: Vec<Stored>,
    pub allocations: Vec<Allocation>,
    /// The end of the scratch in the arena. Programs that outgrow shared memory work behind it.
    pub arena: usize,
    /// The elements that they have there.
    pub spill: usize,
}

struct Scheduler<'a> {
    recorder: &'a Recorder,
    /// The instructions that use each buffer.
    lives: Vec<Option<RangeInclusive<usize>>>,
    stored: Vec<Stored>,
    launches: Vec<Launch>,
}

impl Schedule {
    /// `tensors` are in allocations numbered under `first_free`, and take the arena up to `reserved`.
    /// An error is the size of a buffer that the device cannot have.
    pub fn of(
        recorder: &Recorder,
        tensors: &[Stored],
        first_free: usize,
        reserved: usize,
    ) -> Result<Self, usize> {
        let (limits, parts) = (recorder.limits, recorder.limits.parts);
        let elements = |at: usize| {
            recorder.scratch[at]
                .entries
                .saturating_mul(recorder.scratch[at].region.blocks)
                .saturating_mul(recorder.batch)
        };
        let mut stored = tensors.to_vec();
        stored.extend(recorder.scratch.iter().enumerate().map(|(at, scratch)| {
            let (entries, blocks) = (scratch.entries as isize, scratch.region.blocks as isize);
            let block_stride = if blocks > 1 { entries } else { 0 };
            let address =
                Address { batch_stride: entries.wrapping_mul(blocks), block_stride, ..Address::default() };
            let is_large = elements(at) > limits.elements / OWN_BUFFER_SHARE;
            let has_own = scratch.home == Home::Own || (scratch.home == Home::BySize && is_large);
            let own = [0, parts - 1].map(|part| first_free + 2 * at + part);
            Stored { allocations: if has_own { own } else { [ARENA; 2] }, address }
        }));
        let mut lives = vec![None; stored.len()];
        for (time, recorded) in recorder.recorded.iter().enumerate() {
            recorded.operands().for_each(|mat| touch(&mut lives[mat.place.buffer], time));
        }
        let (mut scheduler, mut start) = (Scheduler { recorder, lives, stored, launches: Vec::new() }, 0);
        for run in recorder.recorded.chunk_by(Recorded::may_join) {
            scheduler.add(start, run);
            start += run.len();
        }

        let Scheduler { mut stored, launches, .. } = scheduler;
        let mut lives = vec![None; stored.len()];
        for (time, launch) in launches.iter().enumerate() {
            launch.globals().into_iter().for_each(|mat| touch(&mut lives[mat.place.buffer], time));
        }
        let (scratch, mut own) = (&mut stored[tensors.len()..], Vec::new());
        let mut in_arena = vec![None; scratch.len()];
        for (at, life) in lives.drain(tensors.len()..).enumerate().filter_map(|(at, life)| Some((at, life?)))
        {
            if scratch[at].allocations[0] == ARENA {
                // Each then starts at a quad.
                in_arena[at] = Some(((elements(at) * parts).next_multiple_of(QUAD), life));
            } else {
                let each = |&number| Allocation { number, elements: elements(at), life: life.clone() };
                own.extend(scratch[at].allocations[..parts].iter().map(each));
            }
        }
        let (starts, total) = place(&in_arena);
        for (at, stored) in scratch.iter_mut().enumerate().filter(|&(at, _)| in_arena[at].is_some()) {
            stored.address.start = (reserved + starts[at]) as isize;
            stored.address.to_imaginary = elements(at) as isize;
        }

        // If the programs' matrices do not fit all at once, a launch is made in several parts.
        let arena = reserved + total;
        let spills =
            launches.iter().filter_map(|launch| Some((launch.spill(parts)?, launch.blocks * recorder.batch)));
        let room = limits.elements.saturating_sub(arena) / 2;
        let spill =
            spills.map(|(each, matrices)| each * matrices.min((room / each).max(1))).max().unwrap_or(0);
        match own.iter().map(|allocation| allocation.elements).fold(arena + spill, usize::max) {
            largest if largest > limits.elements => Err(largest),
            _ => Ok(Self { launches, stored, allocations: own, arena, spill }),
        }
    }
}

impl Scheduler<'_> {
    fn can_bind(&self, mats: impl IntoIterator<Item = Mat>) -> bool {
        allocations(&self.stored, mats).len() <= BINDINGS.min(self.recorder.limits.bindings)
    }

    /// The first shortcut in a run that is worth a launch, and its place: one that is the whole run, or large.
    fn shortcut(&self, run: &[Recorded]) -> Option<(usize, (Instruction, usize))> {
        let mut all =
            run.iter().enumerate().filter_map(|(at, recorded)| Some((at, **recorded.shortcut.as_ref()?)));
        all.find(|(at, (instruction, covered))| {
            let pays = *covered == run.len() || instruction.dims().iter().product::<usize>() > FUSED_ENTRIES;
            pays && at + covered <= run.len() && self.can_bind(instruction.mats())
        })
    }

    /// Adds a factorisation in the region, and under the guard, of `like`.
    fn add_held(&mut self, instruction: Instruction, like: &Recorded) {
        let (limits, blocks) = (self.recorder.limits, like.region.blocks);
        let team = limits.team(&[instruction], self.recorder.batch * blocks, 1).unwrap_or(limits.units);
        self.push(Kernel::Held { instruction, guard: like.guard, team }, blocks, like);
    }

    /// Adds a large instruction, or a run of small ones, that begins at number `start`.
    fn add(&mut self, start: usize, run: &[Recorded]) {
        let Some(first @ Recorded { instruction, .. }) = run.first() else { return };
        if let Instruction::Panel { .. } = instruction {
            self.add_held(*instruction, first);
        } else if !first.is_small {
            self.add_alone(first);
        } else if let Some((at, (shortcut, covered))) = self.shortcut(run) {
            self.add(start, &run[..at]);
            self.add_held(shortcut, &run[at]);
            self.add(start + at + covered, &run[at + covered..]);
        } else if let Err(cut) = self.add_program(start, run) {
            self.add(start, &run[..cut]);
            self.add(start + cut, &run[cut..]);
        }
    }

    fn add_alone(&mut self, recorded: &Recorded) {
        let kernel = Kernel::Alone { instruction: recorded.instruction, guard: recorded.guard };
        self.push(kernel, recorded.region.blocks, recorded);
    }

    fn push(&mut self, kernel: Kernel, blocks: usize, first: &Recorded) {
        self.launches.push(Launch { kernel, blocks, awaited: first.awaited.clone() });
    }

    /// Adds a run as one launch. An error is where to cut one that a launch cannot take.
    fn add_program(&mut self, start: usize, run: &[Recorded]) -> Result<(), usize> {
        let (recorder, limits, is_mixed) = (self.recorder, self.recorder.limits, is_mixed(run));
        let region_of = |buffer: usize| Some(recorder.scratch[buffer.checked_sub(recorder.tensors)?].region);
        let mut shared = BTreeSet::new();
        for recorded in run {
            let buffers = recorded.operands().map(|mat| mat.place.buffer);
            shared.extend(buffers.filter(|&buffer| region_of(buffer) != Some(recorded.region)));
        }
        let is_local = |buffer: usize| {
            let within =
                |life: &RangeInclusive<usize>| start <= *life.start() && *life.end() < start + run.len();
            !shared.contains(&buffer) && self.lives[buffer].as_ref().is_some_and(within)
        };
        let (program, blocks) =
            (Program::of(recorder, run, &is_local), if is_mixed { 1 } else { run[0].region.blocks });
        let least = limits.team_on_chip(program.entries, program.factors());
        let team = limits.team(&program.instructions, recorder.batch * blocks, least);

        let can_bind = self.can_bind(program.globals());
        let turns = |recorded: &Recorded| (recorded.region.blocks / blocks) as u64;
        let work: u64 = run.iter().map(|recorded| recorded.instruction.work() * turns(recorded)).sum();
        let suits_one_cube = |recorded: &Recorded| {
            turns(recorded) == 1 || recorded.instruction.multiply_adds() * turns(recorded) <= MOST_ON_ONE_CUBE
        };
        let is_short = work <= limits.most_program_work() && run.iter().all(suits_one_cube);
        if run.len() > 1 && !(can_bind && team.is_some() && is_short) {
            let (middle, edges) =
                (run.len() / 2, (1..run.len()).filter(|&at| run[at - 1].region != run[at].region));
            let fits = |len: &usize| {
                self.can_bind(
                    run[..*len].iter().flat_map(Recorded::operands).filter(|mat| !is_local(mat.place.buffer)),
                )
            };
            return Err(match edges.min_by_key(|edge| edge.abs_diff(middle)) {
                Some(edge) => edge,
                None if can_bind => middle,
                None => (1..run.len()).take_while(fits).last().unwrap_or(1),
            });
        }
        let team = team.unwrap_or(limits.units);
        let units = limits.cube(team);
        let in_shared_memory =
            units / team * program.entries <= limits.local_entries(units, program.factors());
        // A program in global memory copies its operands first, which one instruction need not.
        let needs_a_team =
            matches!(run[0].instruction, Instruction::Factor { .. } | Instruction::Eliminate { .. });
        if run.len() == 1 && !in_shared_memory && !needs_a_team {
            self.add_alone(&run[0]);
        } else {
            self.push(Kernel::Fused { program, team, in_shared_memory }, blocks, &run[0]);
        }
        Ok(())
    }
}
