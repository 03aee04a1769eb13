//! The engine: it writes each step down as instructions, and runs nothing.

use super::instruction::{CHUNK, Code, Instruction, option, rule};
use super::{Limits, factor, plan};
use crate::engine::{Block, BlockWork, Engine, Factorization, Mat, Precision, Rule, Slot, Update, recursive};

/// A stretch of instructions that work on the same row blocks. Blocks may depend on each other
/// between one region and the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Region {
    /// Zero for work on whole matrices.
    number: usize,
    pub blocks: usize,
}

const WHOLE: Region = Region { number: 0, blocks: 1 };

pub(super) struct Recorded {
    pub instruction: Instruction,
    pub region: Region,
    /// It is left out for each matrix whose flag is zero.
    pub guard: Option<Mat>,
    /// Whether one cube should do it for each matrix.
    pub is_small: bool,
}

/// A matrix of the pass's own, for each matrix of the batch and each block of its region.
#[derive(Clone, Copy)]
pub(super) struct Scratch {
    pub entries: usize,
    pub region: Region,
    pub is_guard: bool,
}

pub(super) struct Recorder {
    pub limits: Limits,
    pub batch: usize,
    /// Buffers under this number are the operands and results. The scratch follows.
    pub tensors: usize,
    pub scratch: Vec<Scratch>,
    pub recorded: Vec<Recorded>,
    region: Region,
    guards: Vec<Mat>,
    /// The most work in an instruction that counts as small.
    small_work: usize,
}

impl Recorder {
    pub fn new(limits: Limits, batch: usize, tensors: usize) -> Self {
        let (scratch, recorded, guards) = Default::default();
        Self {
            limits,
            batch,
            tensors,
            scratch,
            recorded,
            region: WHOLE,
            guards,
            small_work: plan::SMALL_WORK,
        }
    }

    pub fn emit(&mut self, instruction: Instruction) {
        let (region, guard) = (self.region, self.guards.last().copied());
        self.recorded.push(Recorded {
            instruction,
            region,
            guard,
            is_small: instruction.work() <= self.small_work,
        });
    }

    /// Records `work` for one launch, though some of its steps could fill several cubes.
    pub fn together<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let usual = core::mem::replace(&mut self.small_work, usize::MAX - 1);
        let result = work(self);
        self.small_work = usual;
        result
    }

    pub fn steps(&mut self) -> &mut dyn Engine {
        self
    }
}

impl Engine for Recorder {
    fn precision(&self) -> Precision {
        if self.limits.element_bytes == 8 { Precision::Double } else { Precision::Single }
    }

    fn is_complex(&self) -> bool {
        self.limits.parts == 2
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        // An odd stride spreads a column over all the banks of shared memory.
        let stride = if rows.saturating_mul(cols) <= plan::SHARED_RESULT_ENTRIES { cols | 1 } else { cols };
        self.scratch.push(Scratch {
            entries: rows.saturating_mul(stride),
            region: self.region,
            is_guard: false,
        });
        Mat::strided(
            Slot::start_of(self.tensors + self.scratch.len() - 1),
            [rows, cols],
            [stride as isize, 1],
        )
    }

    // A matrix lives from the first instruction that uses it to the last.
    fn mark(&self) -> usize {
        0
    }

    fn release(&mut self, _: usize) {}

    fn raw_map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat) {
        // Adjacent units take adjacent columns, so those should be adjacent in memory.
        let [dst, x, y] = [dst, x, y].map(|mat| mat.t_if(dst.is_column_major()));
        self.emit(Instruction::map(dst, rule, x, y));
    }

    fn raw_product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat) {
        let mut product = match dst.is_column_major() && dst.cols > 1 {
            true => Instruction::product(Code::Dots, dst.t(), update, b.t(), a.t()),
            false => Instruction::product(Code::Dots, dst, update, a, b),
        };
        if product.work() > self.small_work {
            if let Some(length) =
                plan::long_product(dst.dims(), a.cols, self.batch).filter(|_| self.region == WHOLE)
            {
                return recursive::long_product(self, dst, update, a, b, length);
            }
            product.code = product.product_code();
        }
        self.emit(product);
    }

    fn raw_solve(&mut self, t: Mat, pivots: Option<Mat>, b: Mat) {
        if t.rows > plan::SOLVE_BASE {
            return recursive::solve(self, t, pivots, b, plan::SOLVE_BASE);
        }
        // With its rows and columns reversed, an upper triangle is a lower one.
        let reverse_rows = |mat: Mat| mat.t().reverse_cols().t();
        let (t, pivots, b) = match t.is_upper() {
            true => (reverse_rows(t.reverse_cols()), pivots.map(Mat::reverse_cols), reverse_rows(b)),
            false => (t, pivots, b.full()),
        };
        let solve = Instruction::new(Code::Solve, [b, t, pivots.unwrap_or(t)]);
        self.emit(solve.with_option(pivots.map_or(0, |_| option::PIVOTS)));
    }

    fn raw_column_norms(&mut self, dst: Mat, a: Mat) {
        let partial = if a.rows > CHUNK { self.alloc(a.rows.div_ceil(CHUNK), a.cols) } else { dst };
        self.emit(Instruction { depth: a.rows, ..Instruction::new(Code::Norms, [partial, a, a]) });
        if a.rows > CHUNK {
            self.raw_column_norms(dst, partial);
        }
    }

    fn raw_count(&mut self, dst: Mat) {
        self.emit(Instruction::new(Code::Map, [dst; 3]).with_option(rule::COLUMN_NUMBER));
    }

    fn raw_permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool) {
        let permute = Instruction::new(Code::Permute, [dst.full(), src, order]);
        self.emit(permute.with_option(if inverse { option::INVERSE } else { 0 }));
    }

    fn raw_factor(&mut self, job: Factorization) {
        factor::factor(self, job);
    }

    fn raw_signed_lu(&mut self, a: Mat, signs: Mat) {
        if a.rows > plan::LU_BASE {
            return recursive::signed_lu(self, a, signs, plan::LU_BASE);
        }
        // The kernel divides rows by their pivots, and L needs that of columns.
        let (diagonal, a) = (a.diagonal(), a.full().t());
        self.emit(Instruction::new(Code::Solve, [a; 3]).with_option(option::LU));
        self.emit(Instruction::new(Code::Map, [signs, diagonal, diagonal]).with_option(rule::OPPOSITE_SIGN));
        self.steps().apply(diagonal, Rule::Add(-1.0), signs);
    }

    fn enter(&mut self, flag: Mat) {
        // The work may change the flag, and an outer guard may have left it unwritten.
        let (guard, outer) = (self.alloc(1, 1), core::mem::take(&mut self.guards));
        self.scratch[guard.place.buffer - self.tensors].is_guard = true;
        match outer.last() {
            Some(&outer) => self.raw_map(guard, Rule::Masked, flag, outer),
            None => self.raw_map(guard, Rule::Copy, flag, flag),
        }
        self.guards = outer;
        self.guards.push(guard);
    }

    fn leave(&mut self) {
        self.guards.pop();
    }

    fn leaf_rows(&self, job: &Factorization) -> Option<usize> {
        self.limits.leaf_rows(job.a.dims(), job.carried_cols())
    }

    fn sweep_rows(&self, rows: usize, cols: usize) -> usize {
        plan::sweep_rows([rows, cols])
    }

    fn each_block(&mut self, count: usize, last_is_short: bool, work: BlockWork) {
        let alike = count - usize::from(last_is_short);
        if alike > 1 {
            assert!(self.region == WHOLE, "row blocks do not nest");
            self.region = Region { number: self.recorded.len() + 1, blocks: alike };
            work(self, Block::All);
            self.region = WHOLE;
        }
        (if alike > 1 { alike } else { 0 }..count).for_each(|index| work(self, Block::Index(index)));
    }
}
