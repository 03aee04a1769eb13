//! A run of small instructions, rewritten to work in a small memory of their own.

use super::instruction::{Code, DST, Instruction, X, Y, option, rule};
use super::placement::{place, touch};
use super::recorder::{Recorded, Recorder};
use crate::engine::{Mat, Slot};

/// A transfer has its shape in `DST`, its local matrix in `X` and its global one in `Y`. Every other
/// operand is local.
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// By the number of a local buffer.
    pub starts: Vec<usize>,
    /// The local entries that one matrix needs.
    pub entries: usize,
}

struct Builder<'a> {
    /// The entries of each local buffer.
    sizes: Vec<Option<usize>>,
    /// Whether a buffer of the recording is local, and its number here once it has one.
    is_local: &'a dyn Fn(usize) -> bool,
    renumbered: std::collections::HashMap<usize, usize>,
    recorder: &'a Recorder,
    instructions: Vec<Instruction>,
}

/// An operand, and whether it is in global memory.
type Operand = (Mat, bool);

impl Program {
    /// `is_local` names the buffers that no other launch uses.
    pub fn of(recorder: &Recorder, run: &[Recorded], is_local: &dyn Fn(usize) -> bool) -> Self {
        let (sizes, renumbered, instructions) = Default::default();
        let mut builder = Builder { sizes, is_local, renumbered, recorder, instructions };
        for stretch in run.chunk_by(|a, b| a.guard == b.guard) {
            builder.guarded(stretch);
        }
        let Builder { sizes, instructions, .. } = builder;
        let mut lives = vec![None; sizes.len()];
        for (time, instruction) in instructions.iter().enumerate() {
            let local = if instruction.code == Code::Transfer { X..=X } else { DST..=Y };
            instruction.operands[local].iter().for_each(|mat| touch(&mut lives[mat.place.buffer], time));
        }
        let (starts, entries) =
            place(&sizes.into_iter().zip(lives).map(|(size, life)| size.zip(life)).collect::<Vec<_>>());
        // An odd spacing starts the matrices of a cube in different banks.
        Self { instructions, starts, entries: entries | 1 }
    }

    /// The matrices in global memory.
    pub fn globals(&self) -> impl Iterator<Item = Mat> {
        self.instructions.iter().filter(|step| step.code == Code::Transfer).map(|step| step.operands[Y])
    }
}

impl Builder<'_> {
    /// Adds instructions that share a guard, between one that tests it and one that ends it.
    fn guarded(&mut self, stretch: &[Recorded]) {
        let Some(guard) = stretch[0].guard else {
            return stretch.iter().for_each(|recorded| self.push(recorded.instruction));
        };
        let flag = match self.operand(guard) {
            (global, true) => self.mirror(global, true),
            (local, false) => local,
        };
        let (start, guard) = (self.instructions.len(), Instruction::new(Code::Guard, [flag; 3]));
        self.instructions.push(guard.with_option(option::FLAGGED));
        stretch.iter().for_each(|recorded| self.push(recorded.instruction));
        self.instructions[start].index = self.instructions.len() - start - 1;
        self.instructions.push(guard);
    }

    fn operand(&mut self, mat: Mat) -> Operand {
        let buffer = mat.place.buffer;
        if !(self.is_local)(buffer) {
            return (mat, true);
        }
        let local = *self.renumbered.entry(buffer).or_insert_with(|| {
            self.sizes.push(Some(self.recorder.scratch[buffer - self.recorder.tensors].entries));
            self.sizes.len() - 1
        });
        (Mat { place: Slot { buffer: local, ..mat.place }, ..mat }, false)
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        let stride = if rows > 1 { cols | 1 } else { cols };
        self.sizes.push(Some(rows * stride));
        Mat::strided(Slot::start_of(self.sizes.len() - 1), [rows, cols], [stride as isize, 1])
    }

    /// Adds an instruction, with global operands loaded before it and stored after it.
    ///
    /// Loading for each use keeps few matrices alive at once, and later loads hit the cache.
    fn push(&mut self, mut instruction: Instruction) {
        let (given, operands) = (instruction.operands, instruction.operands.map(|mat| self.operand(mat)));
        let [(dst, dst_is_global), (x, x_is_global), _] = operands;
        if instruction.is_map(rule::COPY) && (dst_is_global || x_is_global) {
            let x = if dst_is_global && x_is_global { self.mirror(x, true) } else { x };
            return self.transfer(dst, x, dst_is_global);
        } else if instruction.is_map(rule::FILL) && dst_is_global {
            let value = self.alloc(1, 1);
            self.instructions.push(Instruction { operands: [value; 3], ..instruction });
            return self.transfer(dst, value.broadcast(dst.dims()), true);
        }
        let plain = |mat: Mat| Mat { conjugate: false, ..mat.full() };
        let earlier =
            |position: usize| (0..position).find(|&other| plain(given[other]) == plain(given[position]));
        let dst_is_read = instruction.reads_destination() || [X, Y].map(earlier).contains(&Some(DST));
        for (position, (mat, is_global)) in operands.into_iter().enumerate() {
            let local = match earlier(position) {
                _ if !is_global => mat,
                Some(other) => instruction.operands[other],
                None => self.mirror(plain(mat), position != DST || dst_is_read),
            };
            instruction.operands[position] = Mat { band: mat.band, conjugate: mat.conjugate, ..local };
        }
        self.instructions.push(instruction);
        let written = if instruction.code == Code::Factor { DST..=X } else { DST..=DST };
        for position in written.filter(|&position| operands[position].1) {
            self.transfer(given[position], instruction.operands[position], true);
        }
    }

    /// A local stand-in for `global`, in which a repeated row or column is held once.
    fn mirror(&mut self, global: Mat, load: bool) -> Mat {
        let length = |len: usize, stride| if stride == 0 { len.min(1) } else { len };
        let distinct = global
            .block(0..length(global.rows, global.row_stride), 0..length(global.cols, global.col_stride));
        let local = self.alloc(distinct.rows, distinct.cols);
        if load {
            self.transfer(local, distinct, false);
        }
        local.broadcast(global.dims())
    }

    fn transfer(&mut self, dst: Mat, src: Mat, store: bool) {
        let [local, global] = if store { [src, dst] } else { [dst, src] };
        let operands = [dst, local, global].map(|mat| mat.t_if(global.is_column_major()));
        self.instructions.push(Instruction::new(Code::Transfer, operands).with_option(if store {
            option::STORE
        } else {
            0
        }));
    }
}
