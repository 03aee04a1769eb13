//! A run of small instructions, rewritten to work in a small memory of their own.

use core::ops::Range;
use std::collections::BTreeMap;

use super::instruction::{Access, Instruction};
use super::placement::{place, touch};
use super::recorder::{Recorded, Recorder, is_mixed};
use crate::engine::{Mat, Rule};

/// Only its loads and stores reach global memory.
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// Where each local buffer is, by its number.
    pub places: BTreeMap<usize, Range<usize>>,
    /// The local entries that one matrix needs.
    pub entries: usize,
}

struct Builder<'a> {
    recorder: &'a Recorder,
    /// Whether a buffer of the recording is local.
    is_local: &'a dyn Fn(usize) -> bool,
    /// The entries of the program's own buffers, which are numbered after those of the recording.
    mirrors: Vec<usize>,
    instructions: Vec<Instruction>,
}

impl Program {
    /// `is_local` names the buffers that no other launch or region uses. A run of several regions loops over their
    /// row blocks.
    pub fn of(recorder: &Recorder, run: &[Recorded], is_local: &dyn Fn(usize) -> bool) -> Self {
        let mut builder = Builder { recorder, is_local, mirrors: Vec::new(), instructions: Vec::new() };
        let loops = is_mixed(run);
        for stretch in run.chunk_by(|a, b| a.guard == b.guard) {
            builder.guarded(stretch, loops);
        }
        builder.add_fences();
        let mut lives = BTreeMap::new();
        for (time, instruction) in builder.instructions.iter().enumerate() {
            for mat in instruction.mats().filter(|&mat| !builder.is_global(mat)) {
                touch(lives.entry(mat.place.buffer).or_default(), time);
            }
        }
        let buffers: Vec<_> =
            lives.iter().map(|(&buffer, life)| Some((builder.entries(buffer), life.clone()?))).collect();
        let (starts, entries) = place(&buffers);
        let placed = |(buffer, start)| (buffer, start..start + builder.entries(buffer));
        let places = lives.into_keys().zip(starts).map(placed).collect();
        // An odd spacing starts the matrices of a cube in different banks.
        Self { instructions: builder.instructions, places, entries: entries | 1 }
    }

    /// The matrices in global memory.
    pub fn globals(&self) -> impl Iterator<Item = Mat> {
        self.instructions.iter().filter_map(Instruction::transferred)
    }

    pub fn factors(&self) -> bool {
        self.instructions.iter().any(|step| matches!(step, Instruction::Factor { .. }))
    }
}

impl Builder<'_> {
    fn is_global(&self, mat: Mat) -> bool {
        mat.place.buffer < self.recorder.buffers() && !(self.is_local)(mat.place.buffer)
    }

    fn entries(&self, buffer: usize) -> usize {
        match buffer.checked_sub(self.recorder.buffers()) {
            Some(own) => self.mirrors[own],
            None => self.recorder.scratch[buffer - self.recorder.tensors].entries,
        }
    }

    /// Adds instructions that share a guard, between one that tests it and one that ends it.
    fn guarded(&mut self, stretch: &[Recorded], loops: bool) {
        let Some(guard) = stretch[0].guard else {
            return self.extend(stretch, loops);
        };
        let flag = if self.is_global(guard) { self.mirror(guard, true) } else { guard };
        let start = self.instructions.len();
        self.extend(stretch, loops);
        self.instructions.insert(start, Instruction::Guard { flag, covers: self.instructions.len() - start });
        self.instructions.push(Instruction::EndGuard);
    }

    fn extend(&mut self, stretch: &[Recorded], loops: bool) {
        for alike in stretch.chunk_by(|a, b| a.region == b.region) {
            let (start, blocks) = (self.instructions.len(), alike[0].region.blocks);
            alike.iter().for_each(|recorded| self.push(recorded.instruction));
            if loops && blocks > 1 {
                self.instructions
                    .push(Instruction::NextBlock { covers: self.instructions.len() - start, blocks });
            }
        }
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        let stride = if rows > 1 { cols | 1 } else { cols };
        let buffer = self.recorder.buffers() + self.mirrors.len();
        self.mirrors.push(rows * stride);
        // SAFETY: the mirror gets that many entries.
        unsafe { Mat::of_buffer(buffer, [rows, cols], [stride as isize, 1]) }
    }

    /// Adds an instruction, with global operands loaded before it and stored after it.
    ///
    /// Loading for each use keeps few matrices alive at once, and later loads hit the cache.
    fn push(&mut self, mut instruction: Instruction) {
        match instruction {
            Instruction::Map { dst, rule: Rule::Copy, x, .. } if self.is_global(dst) => {
                let local = if self.is_global(x) { self.mirror(x, true) } else { x };
                return self.store(dst, local);
            }
            Instruction::Map { dst, rule: Rule::Copy, x, .. } if self.is_global(x) => {
                return self.load(dst, x);
            }
            Instruction::Map { dst, rule: rule @ Rule::Fill(_), .. } if self.is_global(dst) => {
                let value = self.alloc(1, 1);
                self.instructions.push(Instruction::Map { dst: value, rule, x: value, y: value });
                return self.store(dst, value.broadcast(dst.dims()));
            }
            _ => {}
        }
        // Operands that differ only in band or conjugation share a mirror.
        let plain = |mat: Mat| mat.full().conjugated(false);
        let (given, mut mirrors, mut stores) = (instruction.operands(), Vec::<[Mat; 2]>::new(), Vec::new());
        instruction.visit(|mat, access| {
            if !self.is_global(*mat) {
                return;
            }
            let global = plain(*mat);
            let local = mirrors.iter().find(|[other, _]| *other == global).map(|&[_, local]| local);
            let local = local.unwrap_or_else(|| {
                let is_read =
                    given.clone().any(|(other, how)| plain(other) == global && how != Access::Write);
                self.mirror(global, is_read)
            });
            mirrors.push([global, local]);
            let local = local.banded(mat.band).conjugated(mat.conjugate);
            stores.extend((access != Access::Read).then_some([*mat, local]));
            *mat = local;
        });
        self.instructions.push(instruction);
        stores.into_iter().for_each(|[global, local]| self.store(global, local));
    }

    /// A local stand-in for `global`, in which a repeated row or column is held once.
    fn mirror(&mut self, global: Mat, load: bool) -> Mat {
        let length = |len: usize, stride| if stride == 0 { len.min(1) } else { len };
        let distinct = global
            .block(0..length(global.rows, global.row_stride), 0..length(global.cols, global.col_stride));
        let local = self.alloc(distinct.rows, distinct.cols);
        if load {
            self.load(local, distinct);
        }
        local.broadcast(global.dims())
    }

    // Adjacent units take adjacent columns, so those should be adjacent in global memory.
    fn load(&mut self, local: Mat, global: Mat) {
        let [local, global] = [local, global].map(|mat| mat.t_if(global.is_column_major()));
        self.instructions.push(Instruction::Load { local, global });
    }

    fn store(&mut self, global: Mat, local: Mat) {
        let [local, global] = [local, global].map(|mat| mat.t_if(global.is_column_major()));
        self.instructions.push(Instruction::Store { global, local, fence: false });
    }

    /// A fence is slow, so a store has one only if its buffer is loaded or stored again.
    fn add_fences(&mut self) {
        let mut later = Vec::new();
        for instruction in self.instructions.iter_mut().rev() {
            if let Instruction::Store { global, fence, .. } = instruction {
                *fence = later.contains(&global.place.buffer);
            }
            later.extend(instruction.transferred().map(|global| global.place.buffer));
        }
    }
}
