//! The steps as algorithms call them: shapes checked, empty operands settled.

use super::{Block, Elimination, Engine, Factorization, Mat, Measure, Rule, Update};

type RowWork<'a> = &'a (dyn Fn(&mut dyn Engine, &dyn Fn(Mat) -> Mat) + Sync);

impl dyn Engine + '_ {
    /// Runs `work`, then frees what it allocated.
    pub fn scope(&mut self, work: impl FnOnce(&mut Self)) {
        let mark = self.mark();
        work(self);
        self.release(mark);
    }

    /// Runs `work` on the row blocks of matrices about the size of `like`, which it cuts with its
    /// second argument. Each block goes through all the steps while it is in cache, or in one launch.
    pub fn by_row_blocks(&mut self, like: Mat, work: RowWork) {
        // With no columns, the rows may be far more than could be counted off in blocks.
        let rows = if like.cols == 0 { like.rows } else { self.block_rows(like.rows, like.cols) }.max(1);
        let each = |e: &mut dyn Engine, block: Block| work(e, &|mat| block.of(mat, rows));
        self.each_block(like.rows.div_ceil(rows), !like.rows.is_multiple_of(rows), &each);
    }

    pub fn alloc_as(&mut self, [rows, cols]: [usize; 2], column_major: bool) -> Mat {
        if column_major { self.alloc(cols, rows).t() } else { self.alloc(rows, cols) }
    }

    /// A new matrix whose columns are contiguous.
    pub fn alloc_columns(&mut self, rows: usize, cols: usize) -> Mat {
        self.alloc_as([rows, cols], true)
    }

    /// `dst = rule(x, y)` in the band of `dst`; a single row or column is repeated.
    pub fn map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat) {
        if !dst.is_empty() {
            self.raw_map(dst, rule, x.broadcast(dst.dims()).full(), y.broadcast(dst.dims()).full());
        }
    }

    /// A new matrix of the shape and orientation of `x`, holding `rule(x, y)`.
    pub fn mapped(&mut self, rule: Rule, x: Mat, y: Mat) -> Mat {
        let dst = self.alloc_as(x.dims(), x.is_column_major());
        self.map(dst, rule, x, y);
        dst
    }

    /// `dst = rule(dst, y)`.
    pub fn apply(&mut self, dst: Mat, rule: Rule, y: Mat) {
        self.map(dst, rule, dst, y);
    }

    pub fn copy(&mut self, dst: Mat, src: Mat) {
        self.map(dst, Rule::Copy, src, src);
    }

    pub fn copied(&mut self, src: Mat) -> Mat {
        self.mapped(Rule::Copy, src, src)
    }

    pub fn fill(&mut self, dst: Mat, value: f64) {
        self.map(dst, Rule::Fill(value), dst, dst);
    }

    /// Copies `src` if there is one, and else fills `dst` with `value`.
    pub fn copy_or_fill(&mut self, dst: Mat, src: Option<Mat>, value: f64) {
        match src {
            Some(src) => self.copy(dst, src),
            None => self.fill(dst, value),
        }
    }

    /// A 1×1 matrix, to be broadcast.
    pub fn constant(&mut self, value: f64) -> Mat {
        self.filled([1, 1], value)
    }

    pub fn filled(&mut self, [rows, cols]: [usize; 2], value: f64) -> Mat {
        let dst = self.alloc(rows, cols);
        self.fill(dst, value);
        dst
    }

    /// See [`Engine::raw_count`].
    pub fn count(&mut self, dst: Mat) {
        if !dst.is_empty() {
            self.raw_count(dst);
        }
    }

    pub fn set_identity(&mut self, dst: Mat) {
        self.fill(dst, 0.0);
        self.fill(dst.diagonal(), 1.0);
    }

    /// Multiplies by the real `factors`: a row scales columns, a column scales rows.
    pub fn multiply(&mut self, dst: Mat, factors: Mat) {
        self.map(dst, Rule::Mul, dst, factors);
    }

    /// Undoes [`multiply`](Self::multiply), wherever the factor is not zero.
    pub fn divide(&mut self, dst: Mat, factors: Mat) {
        self.map(dst, Rule::Div, dst, factors);
    }

    pub fn product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat) {
        assert!(dst.rows == a.rows && a.cols == b.rows && b.cols == dst.cols);
        if a.cols == 0 && !update.keeps() {
            self.fill(dst, 0.0);
        } else if a.cols > 0 && !dst.is_empty() {
            self.raw_product(dst, update, a, b);
        }
    }

    /// A new matrix holding `a b`.
    pub fn times(&mut self, a: Mat, b: Mat) -> Mat {
        let dst = self.alloc(a.rows, b.cols);
        self.product(dst, Update::Set, a, b);
        dst
    }

    /// A new column holding the sum of each row.
    pub fn row_sums(&mut self, a: Mat) -> Mat {
        let ones = self.constant(1.0).broadcast([a.cols, 1]);
        self.times(a, ones)
    }

    /// `b ← t⁻¹ b`; see [`Engine::raw_solve`].
    pub fn solve_left(&mut self, t: Mat, pivots: Option<Mat>, b: Mat) {
        assert!(t.rows == t.cols && t.cols == b.rows);
        if !b.is_empty() {
            self.raw_solve(t, pivots.map(|row| row.broadcast([1, t.cols])), b);
        }
    }

    /// `b ← b t⁻¹`; see [`Engine::raw_solve`].
    pub fn solve_right(&mut self, b: Mat, t: Mat, pivots: Option<Mat>) {
        self.solve_left(t.t(), pivots, b.t());
    }

    /// A new row holding the norm of each column.
    pub fn column_norms(&mut self, a: Mat) -> Mat {
        self.measured(Measure::Norm, a)
    }

    /// A new row holding the `measure` of each column.
    pub fn measured(&mut self, measure: Measure, a: Mat) -> Mat {
        let dst = self.alloc(1, a.cols);
        if a.is_empty() {
            self.fill(dst, 0.0);
        } else {
            self.raw_measure(dst, measure, a);
        }
        dst
    }

    /// A new 1×1 matrix holding the norm of a row or a column.
    pub fn length(&mut self, vector: Mat) -> Mat {
        self.column_norms(vector.t_if(vector.cols != 1))
    }

    /// A new matrix holding `src P` or `src Pᵀ`; see [`permute`](Self::permute).
    pub fn permuted(&mut self, src: Mat, order: Mat, inverse: bool) -> Mat {
        let dst = self.alloc_as(src.dims(), src.is_column_major());
        self.permute(dst, src, order, inverse);
        dst
    }

    /// `dst = src P`, or `src Pᵀ` for the inverse, where column `j` of `P` is `e[order[j]]`.
    pub fn permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool) {
        assert!(dst.dims() == src.dims() && order.dims() == [1, src.cols]);
        if inverse {
            // An order that came from outside may miss columns.
            self.fill(dst, 0.0);
        }
        if !dst.is_empty() {
            self.raw_permute(dst, src, order, inverse);
        }
    }

    /// See [`Engine::raw_factor`].
    pub fn factor(&mut self, job: Factorization) {
        if !job.r.is_empty() {
            let carried = job.carried.filter(|(b, _)| b.cols > 0);
            self.raw_factor(Factorization { carried, ..job });
        } else if let Some(pivoting) = job.pivoting {
            self.count(pivoting.order);
        }
    }

    /// See [`Engine::raw_eliminate`].
    pub fn eliminate(&mut self, job: Elimination) {
        if !job.a.is_empty() {
            self.raw_eliminate(job);
        }
    }

    /// See [`Engine::raw_signed_lu`].
    pub fn signed_lu(&mut self, a: Mat, signs: Mat) {
        if !a.is_empty() {
            self.raw_signed_lu(a, signs);
        }
    }
}
