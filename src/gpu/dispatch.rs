//! A launch, and the dispatches that it is cut into so that none runs for long.

use core::ops::Range;

use super::bindings::Bindings;
use super::instruction::{Instruction, LARGE_DEPTH, LARGE_SIDE, Method, SLAB_PITCH, turns};
use super::limits::Limits;
use super::plan::WORK_PER_UNIT;
use super::program::Program;
use super::schedule::Stored;
use super::variant::{Holding, Shape};
use crate::engine::Mat;

#[allow(clippy::large_enum_variant, reason = "a program holds many instructions, only elsewhere")]
pub(super) enum Kernel {
    /// One instruction, over as many cubes as it has rounds.
    Alone { instruction: Instruction, guard: Option<Mat> },
    /// A team of this many units factors each matrix, straight from global memory.
    Held { instruction: Instruction, guard: Option<Mat>, team: usize },
    /// A team of this many units takes each matrix through a program.
    Fused { program: Program, team: usize, in_shared_memory: bool },
}

pub(super) struct Launch {
    pub kernel: Kernel,
    /// The row blocks of each matrix.
    pub blocks: usize,
    /// See [`Recorded::awaited`](super::recorder::Recorded::awaited).
    pub awaited: Vec<Mat>,
}

/// One part of a launch. Parts do not depend on each other.
pub(super) struct Dispatch {
    /// Its share of the rounds of an instruction that is alone, or else of the matrices.
    pub items: Range<usize>,
    pub cubes: usize,
    /// The time that it may take on a slow GPU, in fifths of a second.
    pub load: f64,
}

impl Launch {
    pub fn instructions(&self) -> &[Instruction] {
        match &self.kernel {
            Kernel::Alone { instruction, .. } | Kernel::Held { instruction, .. } => {
                core::slice::from_ref(instruction)
            }
            Kernel::Fused { program, .. } => &program.instructions,
        }
    }

    /// Its matrices in global memory.
    pub fn globals(&self) -> Vec<Mat> {
        match &self.kernel {
            Kernel::Alone { instruction, guard } | Kernel::Held { instruction, guard, .. } => {
                instruction.mats().chain(*guard).collect()
            }
            Kernel::Fused { program, .. } => program.globals().collect(),
        }
    }

    pub fn bindings(&self, stored: &[Stored]) -> Bindings {
        let is_written = |mat| self.instructions().iter().any(|step| step.writes_to(mat));
        Bindings::of(stored, &self.globals(), is_written)
    }

    /// The elements of the arena that it needs for each matrix, if any.
    pub fn spill(&self, parts: usize) -> Option<usize> {
        match &self.kernel {
            Kernel::Fused { program, in_shared_memory: false, .. } => Some(program.entries * parts),
            _ => None,
        }
    }

    /// The units of a team, and of a cube.
    pub fn units(&self, limits: Limits) -> [usize; 2] {
        match self.kernel {
            Kernel::Alone { ref instruction, .. } => [limits.units_alone(instruction); 2],
            Kernel::Held { team, .. } | Kernel::Fused { team, .. } => [team, limits.cube(team)],
        }
    }

    /// The shared memory that its kernel declares, at most.
    pub fn shared_bytes(&self, limits: Limits) -> usize {
        let entries = match &self.kernel {
            Kernel::Alone {
                instruction: Instruction::Product { method: Method::Tiles | Method::Split, .. },
                ..
            } => limits.slab_depth() * SLAB_PITCH,
            Kernel::Alone {
                instruction: Instruction::Product { method: Method::LargeTiles, .. }, ..
            } => 2 * LARGE_DEPTH * LARGE_SIDE,
            Kernel::Alone { .. } => 0,
            Kernel::Held { instruction, team, .. } => {
                let variant = Holding::of(limits, instruction, *team);
                2 * variant.line_entries + variant.gram_entries
            }
            Kernel::Fused { program, team, in_shared_memory } => {
                let shape = Shape::of(limits, program, *team, *in_shared_memory);
                shape.local_entries + if program.factors() { shape.line_entries } else { 0 }
            }
        };
        limits.reserved_bytes(self.units(limits)[1]) + entries * limits.entry_bytes()
    }

    /// The teams that share a matrix.
    pub fn teams(&self, limits: Limits) -> usize {
        match &self.kernel {
            Kernel::Alone { instruction, .. } => instruction.spread(self.units(limits)[0], true).rounds,
            _ => 1,
        }
    }

    /// The work of one team; see [`Instruction::work`].
    pub fn work(&self, limits: Limits) -> u64 {
        let ([team, _], teams) = (self.units(limits), self.teams(limits));
        let each = |(step, turns): (&Instruction, usize)| {
            turns as u64 * (step.work() / teams as u64 + team as u64 * WORK_PER_UNIT)
        };
        self.instructions().iter().zip(turns(self.instructions())).map(each).sum()
    }

    /// The loop iterations of each unit that count against the device's bound.
    pub fn iterations(&self, limits: Limits) -> usize {
        match (&self.kernel, self.instructions()) {
            (_, [step @ (Instruction::PivotSteps { count, .. } | Instruction::FormQ { count, .. })]) => {
                let [before, each] = limits.step_iterations(step);
                before + count * each
            }
            (Kernel::Alone { .. }, _) => 0,
            (_, steps) => limits.program_iterations(steps, self.units(limits)[0]),
        }
    }

    /// For a batch of this size, where the arena has `spill` elements for programs that need it.
    pub fn dispatches(&self, limits: Limits, batch: usize, spill: usize) -> impl Iterator<Item = Dispatch> {
        let ([team, units], all) = (self.units(limits), batch * self.blocks * self.teams(limits));
        let with_room = self.spill(limits.parts).map_or(all, |each| spill / each);
        let work = self.work(limits);
        let most = (limits.most_work() / work).min(with_room as u64).max(1) as usize;
        // However few the teams are, a dispatch lasts as long as one of them.
        let by_iterations = self.iterations(limits) as f64 / limits.most_iterations() as f64;
        let of_one_team = by_iterations.max(work as f64 / limits.most_program_work() as f64);
        let at_once = all.div_ceil(all.div_ceil(most));
        (0..all).step_by(at_once).map(move |first| {
            let items = first..all.min(first + at_once);
            let load = of_one_team.max(items.len() as f64 * work as f64 / limits.most_work() as f64);
            Dispatch { cubes: items.len().div_ceil(units / team), items, load }
        })
    }
}
