//! What is compiled into each kernel. No shape is, so a few variants serve every call.

use super::encoding::Code;
use super::instruction::Instruction;
use super::limits::{Limits, Style};
use super::plan::gram_entries;
use super::program::Program;

/// Of `alone`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Single {
    pub code: Code,
    pub units: usize,
    /// For each operand, the buffers of its real and imaginary parts.
    pub bindings: [[usize; 2]; 3],
    pub slab_depth: usize,
    pub style: Style,
}

/// Of `multiply`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct LargeProduct {
    /// The buffer of each operand.
    pub bindings: [usize; 3],
    pub style: Style,
}

/// Of `fused`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub units: usize,
    /// The shared memory for the program's matrices. With none they are in the first buffer.
    pub local_entries: usize,
    pub held: Room,
    pub line_entries: usize,
    /// Whether there are products, solves, norms or permutations.
    pub linear: bool,
    pub has_lu: bool,
    pub has_rotations: bool,
    pub style: Style,
}

/// Of `held`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Holding {
    pub units: usize,
    pub room: Room,
    pub line_entries: usize,
    /// The room for a panel's `Vᴴ V`; none if it is no panel.
    pub gram_entries: usize,
    pub style: Style,
}

/// Of a factorisation in registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Room {
    /// The entries that a unit can hold; none if there is no factorisation.
    pub entries: u32,
    /// They are skipped in groups of this many, where a matrix needs fewer.
    pub group: u32,
    pub unrolled: bool,
}

impl Room {
    /// For the largest of some factorisations.
    fn of<'a>(limits: Limits, factors: impl Iterator<Item = &'a Instruction>, team: usize) -> Self {
        let needed = factors.map(|step| step.dims()[0].div_ceil(step.spread(team, false).slices)).max();
        let entries = needed.map_or(0, |needed| limits.held(needed)) as u32;
        Self { entries, group: limits.group() as u32, unrolled: limits.style.unrolled }
    }
}

impl Holding {
    pub fn of(limits: Limits, instruction: &Instruction, team: usize) -> Self {
        let is_panel = matches!(instruction, Instruction::Panel { .. });
        Self {
            units: limits.cube(team),
            room: Room::of(limits, [instruction].into_iter(), team),
            line_entries: limits.line_entries(),
            gram_entries: if is_panel { gram_entries(instruction.dims()[1]) } else { 0 },
            style: limits.style,
        }
    }
}

impl Shape {
    pub fn of(limits: Limits, program: &Program, team: usize, in_shared_memory: bool) -> Self {
        let (units, factors, steps) = (limits.cube(team), program.factors(), program.instructions.iter());
        let is_linear = |step: &Instruction| {
            !matches!(step.code(), Code::Transfer | Code::Guard | Code::NextBlock | Code::Map | Code::Factor)
        };
        let declared = || limits.declared_entries(units / team * program.entries, units, factors);
        Self {
            units,
            local_entries: if in_shared_memory { declared() } else { 0 },
            held: Room::of(limits, steps.clone().filter(|step| step.code() == Code::Factor), team),
            line_entries: limits.line_entries(),
            // Beside unrolled loops that code is small, and not worth another variant.
            linear: steps.clone().any(is_linear) || (factors && limits.style.unrolled),
            has_lu: steps.clone().any(|step| step.code() == Code::LuSteps),
            has_rotations: steps.clone().any(|step| step.code() == Code::Rotate),
            style: limits.style,
        }
    }
}
