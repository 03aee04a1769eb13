//! Running many steps as one launch.

use cubecl::prelude::*;

use super::engine::Gpu;
use super::instruction::{Address, DST, Instruction, WORDS};
use super::kernels::entry::{in_registers, in_teams};
use super::launch::{Bindings, launch, scalars};
use super::outline::{Known, Outline};
use super::plan::{self, CUBE_UNITS, Teams};
use super::recorder::Recorder;

/// Where the matrices of a fused launch may live.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Room {
    /// In registers or shared memory.
    OnChip,
    /// Failing those, in global memory with a cube to a matrix. A long program is then cut up.
    Anywhere,
}

/// A recording, with its local buffers laid out.
struct Program<'a> {
    recorder: &'a Recorder,
    starts: Vec<usize>,
    /// The entries that one matrix needs.
    entries: usize,
}

impl Gpu {
    /// Runs `work` fused, or as part of what is being recorded. If it does not fit the device,
    /// nothing is run and this returns false.
    pub fn try_fused(&mut self, room: Room, work: &dyn Fn(&mut Self)) -> bool {
        if self.recorder.is_some() {
            work(self);
            return true;
        }
        self.recorder = Some(Recorder::new(self.buffers.len()));
        work(self);
        let recorder = self.recorder.take().expect("only this function ends a recording");
        let (starts, entries) = recorder.place();
        // An odd spacing starts the matrices of a cube in different banks.
        let program = Program { recorder: &recorder, starts, entries: entries | 1 };
        recorder.program.is_empty()
            || self.run_on_chip(&program).is_some()
            || (room == Room::Anywhere && self.run_in_global_memory(&program).is_some())
    }

    fn run_on_chip(&self, program: &Program) -> Option<()> {
        let steps = &program.recorder.program;
        let largest =
            |size: fn([usize; 2]) -> usize| steps.iter().map(|step| size(step.operands[DST].dims())).max();
        let (longest, width) =
            (largest(|[rows, cols]| rows.max(cols))?, largest(|[rows, cols]| rows.min(cols))?);
        let usual = self.limits.teams(program.entries, width, self.parts)?;
        let packed = self.limits.packed_teams(usual, program.entries, self.matrices(), self.parts);
        let is_one_launch =
            |teams: &Teams| plan::launches(steps, teams.units).is_some_and(|all| all.len() == 1);
        let teams = packed.into_iter().chain([usual]).find(is_one_launch)?;
        let mut bindings = Bindings::default();
        let words = self.encode(program, &mut bindings);
        let compiled_for = self.limits.fused_bindings(bindings.0.len())?;
        if plan::in_registers(longest, self.matrices(), steps.len()) {
            self.run_in_registers(&words, bindings, program.entries);
            return Some(());
        }
        let outline = plan::repays_compiling(steps, self.matrices()).then(|| Outline::of(&words));
        let (outline, bindings) =
            match outline.filter(|outline| plan::compiles_quickly(outline.size(), self.parts)) {
                Some(outline) => (outline, bindings),
                None => (Outline::unknown(words.len()), bindings.padded(self, compiled_for)),
            };
        self.run_in_teams(&words, outline, bindings, teams, program.entries);
        Some(())
    }

    fn run_in_global_memory(&self, program: &Program) -> Option<()> {
        let (entries, teams) = (program.entries * self.parts, Teams { units: CUBE_UNITS, shared_entries: 0 });
        let len = entries.checked_mul(self.matrices()).filter(|&len| len <= self.limits.buffer_elements())?;
        let launches = plan::launches(&program.recorder.program, teams.units)?;
        let mut bindings = Bindings(vec![self.client.empty(len * self.limits.element_bytes)]);
        let words = self.encode(program, &mut bindings);
        let compiled_for = self.limits.fused_bindings(bindings.0.len())?;
        let bindings = bindings.padded(self, compiled_for);
        for steps in launches {
            let outline = Outline::unknown(steps.len());
            self.run_in_teams(&words[steps], outline, bindings.clone(), teams, entries);
        }
        Some(())
    }

    fn encode(&self, program: &Program, bindings: &mut Bindings) -> Vec<[u32; WORDS]> {
        let encode = |step: &Instruction| {
            let mut step = *step;
            let addresses = step.operands.map(|mat| {
                if !program.recorder.is_global(mat) {
                    let (start, to_imaginary) =
                        (program.starts[mat.place.buffer] as isize, program.entries as isize);
                    return Address { start, to_imaginary, batch_stride: 0 };
                }
                let (address, [re, im]) = bindings.bind(self, mat);
                (step.option, step.depth) = (re as u32, im);
                address
            });
            step.encode(addresses)
        };
        program.recorder.program.iter().map(encode).collect()
    }

    fn upload(&self, words: &[[u32; WORDS]]) -> BufferArg {
        let bytes = self.client.create_from_slice(u32::as_bytes(words.as_flattened()));
        // SAFETY: that is the length of the buffer.
        unsafe { BufferArg::from_raw_parts(bytes, words.len() * WORDS) }
    }

    fn run_in_registers(&self, words: &[[u32; WORDS]], bindings: Bindings, entries: usize) {
        launch!(
            self,
            in_registers,
            self.matrices().div_ceil(CUBE_UNITS),
            bindings.into_argument(self.limits.element_bytes),
            self.upload(words),
            self.matrices() as u32,
            self.blocks as u32,
            words.iter().map(Known::shape).collect(),
            entries
        );
    }

    /// `spacing` is the distance between the local memories of two matrices.
    fn run_in_teams(
        &self,
        words: &[[u32; WORDS]],
        outline: Outline,
        bindings: Bindings,
        teams: Teams,
        spacing: usize,
    ) {
        launch!(
            self,
            in_teams,
            self.matrices().div_ceil(CUBE_UNITS / teams.units),
            bindings.into_argument(self.limits.element_bytes),
            self.upload(words),
            scalars(outline.rounds),
            self.matrices() as u32,
            self.blocks as u32,
            teams.units as u32,
            spacing as u32,
            outline.stages,
            teams.shared_entries
        );
    }
}
