//! A pass, written down as instructions and the scratch that they need.

use super::instruction::{Instruction, QUAD, Search};
use super::{Limits, plan};
use crate::engine::Mat;

/// A stretch of instructions that work on the same row blocks. Blocks may depend on each other
/// between one region and the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Region {
    /// Zero for work on whole matrices.
    number: usize,
    pub blocks: usize,
    /// Whether one team may take the blocks in turn, amid other small steps. That spares seldom work two launches.
    pub may_loop: bool,
}

const WHOLE: Region = Region { number: 0, blocks: 1, may_loop: true };

pub(super) struct Recorded {
    pub instruction: Instruction,
    pub region: Region,
    /// It is left out for each matrix whose flag is zero.
    pub guard: Option<Mat>,
    /// The guards around it whose flags the host waits for, from the innermost out. If one is zero for every matrix,
    /// the instruction is not even launched.
    pub awaited: Vec<Mat>,
    /// Whether one cube should do it for each matrix.
    pub is_small: bool,
    /// One factorisation that does the work of so many instructions, from this one on. No program can run it.
    pub shortcut: Option<Box<(Instruction, usize)>>,
}

impl Recorded {
    pub fn operands(&self) -> impl Iterator<Item = Mat> {
        self.instruction.mats().chain(self.guard)
    }

    /// Whether it can be in one program with the `next`.
    pub fn may_join(&self, next: &Self) -> bool {
        let may_loop = self.region.may_loop && next.region.may_loop;
        let are_small = self.is_small && next.is_small;
        are_small && self.awaited == next.awaited && (self.region == next.region || may_loop)
    }

    /// Whether it writes a buffer that the `other` uses.
    fn reaches(&self, other: &Self) -> bool {
        other.operands().any(|mat| self.instruction.writes_to(mat))
    }
}

/// Whether a run has more than one region.
pub(super) fn is_mixed(run: &[Recorded]) -> bool {
    run.iter().any(|recorded| recorded.region != run[0].region)
}

/// A matrix of the pass's own, for each matrix of the batch and each block of its region.
#[derive(Clone, Copy)]
pub(super) struct Scratch {
    pub entries: usize,
    pub region: Region,
    pub home: Home,
}

/// Where scratch is kept, if it is in global memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    /// In the arena, unless it is large.
    BySize,
    /// In the arena, so that it takes no binding.
    Arena,
    /// In an allocation of its own.
    Own,
}

/// A flag that the instructions are under.
pub(super) struct Guard {
    /// What kernels test: the flag as it was, and zero where an outer one is.
    pub copy: Mat,
    /// The flag itself, until its buffer is written. So long, it holds for every matrix that the steps reach.
    pub flag: Option<Mat>,
    /// Whether it, or an outer one, is seldom true.
    pub is_seldom: bool,
    /// The number of its first instruction.
    pub start: usize,
}

pub(super) struct Recorder {
    pub limits: Limits,
    pub batch: usize,
    /// Buffers under this number are the operands and results. The scratch follows.
    pub tensors: usize,
    /// The numbers of those whose matrices each start at a quad.
    pub aligned_tensors: Vec<usize>,
    pub scratch: Vec<Scratch>,
    pub recorded: Vec<Recorded>,
    region: Region,
    pub guards: Vec<Guard>,
    /// The most work in an instruction that counts as small.
    pub small_work: u64,
    /// Whether the host will wait for the flags of long work that is seldom needed. That work is then recorded to run
    /// quickly, like any other, rather than to be skipped cheaply.
    pub awaits_flags: bool,
    /// The large instructions that are seldom needed.
    pub seldom_steps: usize,
}

impl Recorder {
    pub fn new(limits: Limits, batch: usize, tensors: usize) -> Self {
        let (scratch, recorded, guards) = Default::default();
        Self {
            limits,
            batch,
            tensors,
            aligned_tensors: Vec::new(),
            scratch,
            recorded,
            region: WHOLE,
            guards,
            small_work: plan::SMALL_WORK,
            awaits_flags: false,
            seldom_steps: 0,
        }
    }

    pub fn emit(&mut self, instruction: Instruction) {
        for guard in &mut self.guards {
            guard.flag = guard.flag.filter(|&flag| !instruction.writes_to(flag));
        }
        let (region, guard) = (self.region, self.guards.last().map(|guard| guard.copy));
        let is_small = self.is_small(&instruction);
        self.recorded.push(Recorded {
            instruction,
            region,
            guard,
            awaited: Vec::new(),
            is_small,
            shortcut: None,
        });
        if self.is_seldom() && !is_small {
            self.seldom_steps += 1;
        }
        if region == WHOLE && !is_small {
            self.go_ahead(self.recorded.len() - 1);
        }
    }

    fn is_seldom(&self) -> bool {
        self.guards.last().is_some_and(|guard| guard.is_seldom)
    }

    /// Whether what is recorded now is under a flag, and will be launched whatever that holds.
    pub fn is_queued_blindly(&self) -> bool {
        !self.guards.is_empty() && !self.limits.can_wait
    }

    /// Puts the instructions from here on under a flag, whose `copy` has been written.
    pub fn push_guard(&mut self, copy: Mat, flag: Mat, is_seldom: bool) {
        let (is_seldom, start) = (is_seldom || self.is_seldom(), self.recorded.len());
        self.guards.push(Guard { copy, flag: Some(flag), is_seldom, start });
        self.choose_small_work();
    }

    pub fn pop_guard(&mut self) {
        let guard = self.guards.pop().expect("a guard was entered");
        // No instruction goes ahead of the flag that it reads, so these are all of the guard's.
        let covered = &mut self.recorded[guard.start..];
        let large_steps = covered.iter().filter(|recorded| !recorded.is_small).count();
        if self.awaits_flags && guard.is_seldom && large_steps >= plan::STEPS_WORTH_A_WAIT {
            covered.iter_mut().for_each(|recorded| recorded.awaited.push(guard.copy));
        }
        self.choose_small_work();
    }

    fn choose_small_work(&mut self) {
        let spares_launches = self.is_seldom() && !self.awaits_flags;
        self.small_work = if spares_launches { plan::SELDOM_WORK } else { plan::SMALL_WORK };
    }

    /// Moves the instructions from `start` on, which take launches of their own, ahead of the small ones before
    /// them if that changes nothing. Those then share a launch with the next small ones.
    fn go_ahead(&mut self, start: usize) -> bool {
        let (earlier, moved) = self.recorded.split_at(start);
        let run = || earlier.iter().rev().take_while(|other| other.is_small && other.region == WHOLE);
        let is_free = !run().any(|other| moved.iter().any(|own| own.reaches(other) || other.reaches(own)));
        if is_free {
            let passed = run().count();
            self.recorded[start - passed..].rotate_left(passed);
        }
        is_free
    }

    /// Records `work` for one program, however large its steps, and the `shortcut` that may replace it.
    pub fn emit_either(&mut self, shortcut: Instruction, work: impl FnOnce(&mut Self)) {
        let (start, usual) = (self.recorded.len(), core::mem::replace(&mut self.small_work, u64::MAX));
        work(self);
        self.small_work = usual;
        self.recorded[start].shortcut = Some(Box::new((shortcut, self.recorded.len() - start)));
    }

    pub fn is_small(&self, instruction: &Instruction) -> bool {
        match instruction {
            Instruction::Factor { .. } => true,
            Instruction::PivotSteps { .. }
            | Instruction::FormQ { .. }
            | Instruction::Panel { .. }
            | Instruction::LuSteps { search: Search::ByColumnSizes, .. } => false,
            _ => instruction.work() <= self.small_work,
        }
    }

    /// The matrices, or their row blocks, that an instruction is for.
    pub fn matrices(&self) -> usize {
        self.batch.saturating_mul(self.region.blocks)
    }

    /// The number of operands, results and scratch matrices.
    pub fn buffers(&self) -> usize {
        self.tensors + self.scratch.len()
    }

    /// It lives from the first instruction that uses it to the last.
    pub fn new_scratch(&mut self, rows: usize, cols: usize) -> Mat {
        let stride = self.limits.row_stride([rows, cols], self.matrices());
        let (entries, buffer) = (rows.saturating_mul(stride), self.buffers());
        self.scratch.push(Scratch { entries, region: self.region, home: Home::BySize });
        // SAFETY: the scratch gets that many entries.
        unsafe { Mat::of_buffer(buffer, [rows, cols], [stride as isize, 1]) }
    }

    /// It does nothing to an operand or a result.
    pub fn set_home(&mut self, mat: Mat, home: Home) {
        if let Some(number) = mat.place.buffer.checked_sub(self.tensors) {
            self.scratch[number].home = home;
        }
    }

    /// Whether the rows or the columns of `mat` are contiguous, start at a quad, and end within a quad of its buffer.
    pub fn is_in_quads(&self, mat: Mat) -> bool {
        let by_rows = mat.t_if(mat.is_column_major());
        let distances = [by_rows.row_stride, mat.place.offset, mat.place.block_stride];
        let are_aligned =
            by_rows.col_stride == 1 && distances.iter().all(|distance| distance % QUAD as isize == 0);
        let has_whole_quads = match mat.place.buffer.checked_sub(self.tensors) {
            Some(number) => self.scratch[number].entries.is_multiple_of(QUAD),
            None => self.aligned_tensors.contains(&mat.place.buffer) && by_rows.cols.is_multiple_of(QUAD),
        };
        are_aligned && has_whole_quads
    }

    /// Whether what is recorded now is for all the row blocks of a matrix at once.
    pub fn is_in_blocks(&self) -> bool {
        self.region != WHOLE
    }

    /// Records `work` for so many row blocks at once, and the `rest` of the rows, which are independent of them.
    pub fn in_blocks(&mut self, blocks: usize, work: impl FnOnce(&mut Self), rest: impl FnOnce(&mut Self)) {
        assert!(!self.is_in_blocks(), "row blocks do not nest");
        let start = self.recorded.len();
        self.region = Region { number: start + 1, blocks, may_loop: self.small_work > plan::SMALL_WORK };
        work(self);
        self.region = WHOLE;
        let (count, is_ahead) = (self.recorded.len() - start, self.go_ahead(start));
        rest(self);
        if !is_ahead {
            // The launch that the blocks wait for takes the rest too.
            self.recorded[start..].rotate_left(count);
        }
    }
}
