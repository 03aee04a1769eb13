//! Turns the engine's steps into instructions.

use cubecl::client::Client;
use cubecl::server::Handle;

use super::fused::Room;
use super::instruction::{CHUNK, Code, Instruction, rule};
use super::plan::{self, Limits};
use super::recorder::Recorder;
use super::{blocked, unblocked};
use crate::engine::{Block, BlockWork, Engine, Factorization, Mat, Precision, Rule, Slot, Update, recursive};

/// One part of a batch of matrices in global memory.
#[derive(Clone)]
pub(crate) struct Plane {
    /// A whole allocation, so that no two bindings overlap.
    pub handle: Handle,
    /// The first element.
    pub start: usize,
}

/// A batch of real or complex matrices in global memory.
#[derive(Clone)]
pub(super) struct Buffer {
    pub planes: Vec<Plane>,
    pub batch_stride: isize,
}

pub(super) struct Gpu {
    pub client: Client,
    pub limits: Limits,
    /// 1 for real matrices, 2 for complex ones.
    pub parts: usize,
    pub batch: usize,
    /// The row blocks that each step works on at once.
    pub blocks: usize,
    pub buffers: Vec<Buffer>,
    /// While there is one, instructions go to it and allocations are its own.
    pub recorder: Option<Recorder>,
}

impl Gpu {
    pub fn register(&mut self, buffer: Buffer) -> Slot {
        self.buffers.push(buffer);
        Slot::start_of(self.buffers.len() - 1)
    }

    pub fn matrices(&self) -> usize {
        self.batch * self.blocks
    }

    pub fn emit(&mut self, instruction: Instruction) {
        match &mut self.recorder {
            _ if instruction.size().0 == 0 => {}
            Some(recorder) => recorder.push(instruction),
            None => self.launch(instruction),
        }
    }

    /// Runs `work` as one launch if it fits one, and otherwise step by step.
    pub fn preferably_fused(&mut self, work: impl Fn(&mut Self)) {
        if !self.try_fused(Room::OnChip, &work) {
            work(self);
        }
    }
}

impl Engine for Gpu {
    fn precision(&self) -> Precision {
        if self.limits.element_bytes == 8 { Precision::Double } else { Precision::Single }
    }

    fn is_complex(&self) -> bool {
        self.parts == 2
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        if let Some(recorder) = &mut self.recorder {
            return recorder.alloc(rows, cols);
        }
        let (each, most) = (rows * cols, self.limits.buffer_elements());
        let len = each * self.matrices();
        assert!(
            len <= most,
            "burn-qr: a step needs a buffer of {len} numbers, and this device holds at most {most} in one"
        );
        let plane = |_| Plane { handle: self.client.empty(len.max(1) * self.limits.element_bytes), start: 0 };
        let buffer = Buffer {
            planes: (0..self.parts).map(plane).collect(),
            batch_stride: (each * self.blocks) as isize,
        };
        let block_stride = if self.blocks > 1 { each as isize } else { 0 };
        Mat::row_major(Slot { block_stride, ..self.register(buffer) }, rows, cols)
    }

    fn mark(&self) -> usize {
        self.buffers.len()
    }

    fn release(&mut self, mark: usize) {
        // A recording allocates no buffer, and works out the lifetimes of its own matrices.
        self.buffers.truncate(mark);
    }

    fn raw_map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat) {
        // Adjacent units take adjacent columns, so those should be adjacent in memory.
        let [dst, x, y] = [dst, x, y].map(|mat| if dst.is_column_major() { mat.t() } else { mat });
        self.emit(Instruction::map(dst, rule, x, y));
    }

    fn raw_product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat) {
        if self.recorder.is_some() {
            return self.emit(Instruction::product(Code::FUSED_PRODUCT, dst, update, a, b));
        }
        if let Some(length) = plan::long_product(dst.dims(), a.cols, self.batch).filter(|_| self.blocks == 1)
        {
            return recursive::long_product(self, dst, update, a, b, length);
        }
        let (dst, a, b) = if dst.is_column_major() { (dst.t(), b.t(), a.t()) } else { (dst, a, b) };
        self.emit(Instruction::product(Code::Product(plan::product_tile(dst.dims())), dst, update, a, b));
    }

    fn raw_solve(&mut self, t: Mat, pivots: Option<Mat>, b: Mat) {
        if self.recorder.is_none() && t.rows > plan::TRIANGLE_BASE {
            return recursive::solve(self, t, pivots, b, plan::TRIANGLE_BASE);
        }
        // With its rows and columns reversed, an upper triangle is a lower one.
        let reverse_rows = |mat: Mat| mat.t().reverse_cols().t();
        let (t, pivots, b) = match t.is_upper() {
            true => (reverse_rows(t.reverse_cols()), pivots.map(Mat::reverse_cols), reverse_rows(b)),
            false => (t, pivots, b),
        };
        let solve = Instruction::new(Code::Solve, [b, t, pivots.unwrap_or(t)]);
        self.emit(Instruction { option: pivots.is_some().into(), ..solve });
    }

    fn raw_column_norms(&mut self, dst: Mat, a: Mat) {
        let mark = self.mark();
        let partial = if a.rows > CHUNK { self.alloc(a.rows.div_ceil(CHUNK), a.cols) } else { dst };
        self.emit(Instruction { depth: a.rows, ..Instruction::new(Code::Norms, [partial, a, a]) });
        if a.rows > CHUNK {
            self.raw_column_norms(dst, partial);
        }
        self.release(mark);
    }

    fn raw_count(&mut self, dst: Mat) {
        self.emit(Instruction { option: rule::COLUMN_NUMBER, ..Instruction::new(Code::Map, [dst; 3]) });
    }

    fn raw_permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool) {
        self.emit(Instruction {
            option: inverse.into(),
            ..Instruction::new(Code::Permute, [dst, src, order])
        });
    }

    fn raw_factor(&mut self, job: Factorization) {
        let mark = self.mark();
        let ([m, n], cols) = (job.a.dims(), job.a.cols + job.carried_cols());
        let pivots_fused =
            job.pivoting.is_some() && m <= plan::FUSED_PIVOTING[0] && cols <= plan::FUSED_PIVOTING[1];
        let room = if pivots_fused { Room::Anywhere } else { Room::OnChip };
        let worth_trying = self.recorder.is_some() || pivots_fused || m.max(n) <= plan::LONGEST_FUSED_SIDE;
        if !(worth_trying && self.try_fused(room, &|e| unblocked::factor(e, job))) {
            match job.pivoting {
                None if cols > self.limits.panel_width(self.parts) => blocked::factor(self, job),
                Some(pivoting) if job.a.rows > plan::TALLEST_PIVOTED && !pivoting.rows => {
                    crate::forward::tree::reduce_then_factor(self, job)
                }
                _ => unblocked::factor(self, job),
            }
        }
        self.release(mark);
    }

    fn raw_signed_lu(&mut self, a: Mat, signs: Mat) {
        if self.recorder.is_none() && a.rows > plan::TRIANGLE_BASE {
            return recursive::signed_lu(self, a, signs, plan::TRIANGLE_BASE);
        }
        self.preferably_fused(|e| unblocked::signed_lu(e, a, signs));
    }

    fn leaf_rows(&self, job: &Factorization) -> Option<usize> {
        self.limits
            .leaf_rows(job.a.dims(), job.carried_cols(), self.parts)
            .filter(|_| self.recorder.is_none())
    }

    fn each_block(&mut self, count: usize, work: BlockWork) {
        let mark = self.mark();
        if count <= 1 {
            (0..count).for_each(|index| work(self, Block::Index(index)));
        } else {
            assert!(self.blocks == 1 && self.recorder.is_none(), "row blocks do not nest");
            self.blocks = count;
            work(self, Block::All);
            self.blocks = 1;
        }
        self.release(mark);
    }
}
