//! Running many steps as one launch.

use cubecl::prelude::*;

use super::engine::Gpu;
use super::instruction::{Address, Code, DST, Instruction, WORDS};
use super::kernels::entry::{in_registers, in_shared_memory, is_run_time};
use super::launch::{Bindings, launch};
use super::plan::{self, CUBE_UNITS};
use super::recorder::Recorder;

impl Gpu {
    /// Runs `work` as one launch, or as part of the one being recorded. If it does not fit the
    /// device, nothing is run and this returns false.
    pub fn try_fused(&mut self, work: &dyn Fn(&mut Self)) -> bool {
        if self.recorder.is_some() {
            work(self);
            return true;
        }
        self.recorder = Some(Recorder::new(self.buffers.len()));
        work(self);
        self.recorder.take().is_some_and(|recorder| self.run_program(&recorder).is_some())
    }

    fn run_program(&self, recorder: &Recorder) -> Option<()> {
        let program = &recorder.program;
        if program.is_empty() {
            return Some(());
        }
        let (starts, entries) = recorder.place();
        // An odd spacing starts the matrices of a cube in different banks.
        let entries = entries | 1;
        let largest =
            |size: fn([usize; 2]) -> usize| program.iter().map(|step| size(step.operands[DST].dims())).max();
        let (longest, width) =
            (largest(|[rows, cols]| rows.max(cols))?, largest(|[rows, cols]| rows.min(cols))?);
        let teams = self.limits.teams(entries, width, self.parts)?;
        let iterations = |step: &Instruction| {
            let (items, each) = step.size();
            items.div_ceil(teams.units) * (each + 1) + plan::ITERATIONS_PER_INSTRUCTION
        };
        (program.iter().map(iterations).sum::<usize>() <= plan::MOST_ITERATIONS).then_some(())?;

        let mut bindings = Bindings::default();
        let encode = |step: &Instruction| {
            let mut step = *step;
            let addresses = step.operands.map(|mat| {
                if !recorder.is_global(mat) {
                    return Address { start: starts[mat.place.buffer] as isize, ..Address::default() };
                }
                let (address, [re, im]) = bindings.bind(self, mat);
                (step.option, step.depth) = (re as u32, im);
                address
            });
            step.encode(addresses)
        };
        let words: Vec<[u32; WORDS]> = program.iter().map(encode).collect();
        let compiled_for = self.limits.fused_bindings(bindings.0.len())?;
        let bytes = self.client.create_from_slice(u32::as_bytes(words.as_flattened()));
        // SAFETY: that is the length of the buffer.
        let stream = unsafe { BufferArg::from_raw_parts(bytes, words.len() * WORDS) };
        let (matrices, size) = (self.matrices(), self.limits.element_bytes);
        let (count, blocks) = (matrices as u32, self.blocks as u32);

        if plan::in_registers(longest, matrices, program.len()) {
            let fixed = |words: [u32; WORDS], code| {
                core::array::from_fn(|i| if is_run_time(code, i) { 0 } else { words[i] })
            };
            let steps: Vec<(Code, [u32; WORDS])> =
                program.iter().zip(words).map(|(step, words)| (step.code, fixed(words, step.code))).collect();
            let cubes = matrices.div_ceil(CUBE_UNITS);
            launch!(
                self,
                in_registers,
                cubes,
                bindings.into_argument(size),
                stream,
                count,
                blocks,
                steps,
                entries
            );
        } else {
            bindings.0.resize_with(compiled_for, || self.client.empty(size));
            let cubes = matrices.div_ceil(CUBE_UNITS / teams.units);
            let [length, units, entries] = [program.len(), teams.units, entries].map(|number| number as u32);
            let shared = teams.shared_entries;
            launch!(
                self,
                in_shared_memory,
                cubes,
                bindings.into_argument(size),
                stream,
                count,
                blocks,
                length,
                units,
                entries,
                shared
            );
        }
        Some(())
    }
}
