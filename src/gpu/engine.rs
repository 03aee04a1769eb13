//! The engine: it records each step as instructions, and runs nothing.

use super::instruction::{CHUNK, Instruction, Method};
use super::recorder::{Home, Recorder};
use super::{factor, lu, plan};
use crate::engine::{
    Block, BlockWork, Elimination, Engine, Factorization, Mat, Measure, Precision, Preferences, Rule, Sweep,
    Update, recursive,
};

impl Engine for Recorder {
    fn precision(&self) -> Precision {
        Precision::of_bytes(self.limits.element_bytes)
    }

    fn is_complex(&self) -> bool {
        self.limits.parts == 2
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        self.new_scratch(rows, cols)
    }

    fn mark(&self) -> usize {
        0
    }

    fn release(&mut self, _: usize) {}

    fn raw_map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat) {
        // Adjacent units take adjacent columns, so those should be adjacent in memory.
        let [dst, x, y] = [dst, x, y].map(|mat| mat.t_if(dst.is_column_major()));
        self.emit(Instruction::Map { dst, rule, x, y });
    }

    fn raw_product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat) {
        let product = |method| {
            if dst.is_column_major() && dst.cols > 1 {
                Instruction::Product { dst: dst.t(), update, a: b.t(), b: a.t(), method }
            } else {
                Instruction::Product { dst, update, a, b, method }
            }
        };
        if self.is_small(&product(Method::Dots)) {
            return self.emit(product(Method::Dots));
        }
        if let Some(length) =
            self.limits.long_product(dst.dims(), a.cols, self.batch).filter(|_| !self.is_in_blocks())
        {
            return recursive::long_product(self, dst, update, a, b, length);
        }
        let is_large = self.limits.takes_large_tiles(dst.dims(), a.cols, self.matrices());
        if is_large && [dst, a, b].into_iter().all(|mat| self.is_in_quads(mat)) {
            // The buffers of the factors are then only read, which lets a card cache them.
            self.set_home(dst, Home::Own);
            return self.emit(product(Method::LargeTiles));
        }
        self.emit(product(plan::product_method(dst.dims(), a.cols, self.matrices())));
    }

    fn raw_solve(&mut self, t: Mat, pivots: Option<Mat>, b: Mat) {
        if let Some(base) = self.limits.solve_base(b.dims(), self.matrices()) {
            return recursive::solve(self, t, pivots, b, base);
        }
        // With its rows and columns reversed, an upper triangle is a lower one.
        let reverse_rows = |mat: Mat| mat.t().reverse_cols().t();
        let (t, pivots, b) = if t.is_upper() {
            (reverse_rows(t.reverse_cols()), pivots.map(Mat::reverse_cols), reverse_rows(b))
        } else {
            (t, pivots, b.full())
        };
        self.emit(Instruction::Solve { b, t: t.lower(), pivots });
    }

    fn raw_measure(&mut self, dst: Mat, measure: Measure, a: Mat) {
        let partial = if a.rows > CHUNK { self.alloc(a.rows.div_ceil(CHUNK), a.cols) } else { dst };
        self.emit(Instruction::Norms { dst: partial, measure, a });
        if a.rows > CHUNK {
            self.raw_measure(dst, measure, partial);
        }
    }

    fn raw_count(&mut self, dst: Mat) {
        self.emit(Instruction::Count { dst });
    }

    fn raw_permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool) {
        self.emit(Instruction::Permute { dst: dst.full(), src, order, inverse });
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
        self.emit(Instruction::Eliminate { a });
        self.emit(Instruction::OppositeSigns { dst: signs, x: diagonal });
        <dyn Engine>::apply(self, diagonal, Rule::Add(-1.0), signs);
    }

    fn raw_eliminate(&mut self, job: Elimination) {
        lu::eliminate(self, job);
    }

    fn raw_rotate(&mut self, sweep: Sweep) {
        let (rounds, tolerance) = (sweep.work.cols, self.precision().orthogonal_cosine(sweep.work.cols));
        let steps = |first, count| Instruction::Rotate { sweep, tolerance, first, count };
        let is_shared = sweep.work.rows * rounds > plan::ROTATED_BY_ONE_TEAM;
        let at_once = if is_shared { 1 } else { self.limits.steps_of_one_team(&steps(0, 1)) };
        for first in (0..rounds).step_by(at_once) {
            self.emit(steps(first, at_once.min(rounds - first)));
        }
    }

    fn preferences(&self) -> Preferences {
        Preferences {
            scales_for_itself: true,
            reflectors_by_columns: true,
            leaves_go_at_once: true,
            inverts_by_halves: false,
            least_strip_rows: 32,
        }
    }

    fn known_to_be(&mut self, x: Mat, value: f64) -> bool {
        value == 1.0 && self.guards.iter().any(|guard| guard.flag == Some(x))
    }

    fn enter(&mut self, flag: Mat, is_seldom: bool) {
        assert!(!self.is_in_blocks(), "a flag is for a whole matrix");
        // The work may change the flag, and an outer guard may have left it unwritten.
        let (copy, outer) = (self.alloc(1, 1), core::mem::take(&mut self.guards));
        self.set_home(copy, Home::Arena);
        match outer.last() {
            Some(outer) => self.raw_map(copy, Rule::Masked, flag, outer.copy),
            None => self.raw_map(copy, Rule::Copy, flag, flag),
        }
        self.guards = outer;
        self.push_guard(copy, flag, is_seldom);
    }

    fn leave(&mut self) {
        self.pop_guard();
    }

    fn pays_for_skipped_steps(&self) -> bool {
        self.small_work == plan::SELDOM_WORK
    }

    fn leaf_rows(&self, job: &Factorization) -> Option<usize> {
        self.limits.leaf_rows(job.a.dims(), job.carried_cols())
    }

    fn block_rows(&self, rows: usize, cols: usize) -> usize {
        self.limits.block_rows([rows, cols], self.small_work)
    }

    fn each_block(&mut self, count: usize, last_is_short: bool, work: BlockWork) {
        let alike = if last_is_short { count - 1 } else { count };
        let singly = |e: &mut Self, first| (first..count).for_each(|index| work(e, Block::Index(index)));
        match alike {
            0 | 1 => singly(self, 0),
            _ => self.in_blocks(alike, |e| work(e, Block::All), |e| singly(e, alike)),
        }
    }
}
