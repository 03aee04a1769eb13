//! The engine for one matrix, or for one group of matrices in lanes.

use core::ops::Range;

use pulp::Arch;

use super::drivers::{factor, jacobi, lu, products};
use super::kernels::{self, lu::SignedLu, map::Map, norm::ColumnNorms, permute::Permute, transpose::Repeats};
use super::memory::View;
use super::plan::{self, MapForm};
use super::simd::Element;
use super::state::Cpu;
use crate::engine::{
    Block, BlockWork, Elimination, Engine, Factorization, Mat, Measure, Precision, Preferences, Rule, Sweep,
    Update, recursive,
};

impl<T: Element> Cpu<T> {
    /// Whether a step that reads all of `mat` once is worth several threads.
    #[inline(always)]
    fn is_shared(&self, mat: &Mat) -> bool {
        self.threads > 1 && plan::entrywise_threads(mat) > 1
    }

    /// Shares such a step among threads, in strips of the rows of `mat`.
    #[inline(never)]
    fn in_strips(&mut self, mat: Mat, step: &(dyn Fn(&mut Self, Range<usize>) + Sync)) {
        let threads = self.threads.min(plan::entrywise_threads(&mat));
        let height = mat.rows.div_ceil(threads).next_multiple_of(plan::BAND_STRIP);
        let strips: Vec<_> = kernels::pieces(0..mat.rows, height).collect();
        // One strip would run on this engine, which would cut it again.
        let all = core::mem::replace(&mut self.threads, 1);
        self.tasks(threads, strips.len(), &|e, index| step(e, strips[index].clone()));
        self.threads = all;
    }

    fn map_rows(&mut self, dst: &Mat, rule: Rule, x: &Mat, y: &Mat) {
        match if self.is_dense() { plan::map_form(dst, rule, x) } else { MapForm::Rows } {
            MapForm::Rows => self.entrywise(self.view(*dst), rule, self.view(*x), self.view(*y)),
            MapForm::Columns => self.entrywise(self.view(dst.t()), rule, self.view(x.t()), self.view(y.t())),
            MapForm::Tiles if dst.is_banded() => self.copy_band_by_tiles(dst, x),
            MapForm::Tiles => self.copy_by_tiles(dst, x),
        }
    }

    /// Copies all of `src` across layouts, whatever the band.
    fn copy_by_tiles(&self, dst: &Mat, src: &Mat) {
        let (to, from) = (self.view(*dst), self.view(*src));
        // SAFETY: the views are this engine's, and the plan has checked that they are apart.
        unsafe { self.transpose(&to, &from, Repeats::ONCE) };
        if src.conjugate && self.setting.complex {
            self.entrywise(to, Rule::Copy, to.conjugated(true), to);
        }
    }

    /// Leaves the edges of the band to plain loops.
    #[inline(never)]
    fn copy_band_by_tiles(&self, dst: &Mat, src: &Mat) {
        if dst.rows <= plan::BAND_STRIP {
            return self.copy_band_by_entries(dst, src);
        }
        for rows in kernels::pieces(0..dst.rows, plan::BAND_STRIP) {
            let (dst, src) = (dst.row_range(rows.clone()), src.row_range(rows));
            let (first, last) =
                (dst.band.columns(0..1, dst.cols), dst.band.columns(dst.rows - 1..dst.rows, dst.cols));
            let inner = last.start..first.end.max(last.start);
            self.copy_by_tiles(&dst.col_range(inner.clone()), &src.col_range(inner.clone()));
            for edge in [0..inner.start, inner.end..dst.cols].into_iter().filter(|edge| !edge.is_empty()) {
                self.copy_band_by_entries(&dst.col_range(edge.clone()), &src.col_range(edge));
            }
        }
    }

    fn copy_band_by_entries(&self, dst: &Mat, src: &Mat) {
        let (to, from) = (self.view(*dst), self.view(*src));
        for ((to, from), negates) in self.parts(to).zip(self.parts(from)).zip([false, src.conjugate]) {
            // SAFETY: the views are this engine's.
            unsafe { kernels::transpose::copy_band(to, from, negates) };
        }
    }

    #[inline(always)]
    fn entrywise(&self, dst: View<T>, rule: Rule, x: View<T>, y: View<T>) {
        // SAFETY: the views are this engine's.
        unsafe { self.run(Map { dst, rule, x, y }) }
    }
}

impl<T: Element> Engine for Cpu<T> {
    fn precision(&self) -> Precision {
        T::PRECISION
    }

    fn is_complex(&self) -> bool {
        self.setting.complex
    }

    fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        let stride = plan::row_stride(cols, size_of::<T>() * self.setting.mode.width());
        self.alloc_entries(rows, stride).col_range(0..cols)
    }

    fn mark(&self) -> usize {
        self.depth()
    }

    fn release(&mut self, mark: usize) {
        self.unwind(mark);
    }

    fn raw_map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat) {
        if self.is_shared(&dst) {
            let turn = plan::is_cut_into_columns(&dst);
            return self.in_strips(dst.t_if(turn), &|e, rows| {
                let [dst, x, y] = [dst, x, y].map(|mat| mat.t_if(turn).row_range(rows.clone()).t_if(turn));
                e.raw_map(dst, rule, x, y)
            });
        }
        // The kernel's runs are rows, so those should be the contiguous side.
        if dst.is_column_major() {
            self.map_rows(&dst.t(), rule, &x.t(), &y.t())
        } else {
            self.map_rows(&dst, rule, &x, &y)
        }
    }

    fn raw_product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat) {
        products::product(self, dst, update, a, b);
    }

    fn raw_solve(&mut self, t: Mat, pivots: Option<Mat>, b: Mat) {
        products::solve(self, t, pivots, b);
    }

    fn raw_measure(&mut self, dst: Mat, measure: Measure, a: Mat) {
        if self.is_shared(&a) {
            return self.in_strips(a.t(), &|e, cols| {
                e.raw_measure(dst.col_range(cols.clone()), measure, a.col_range(cols))
            });
        }
        // SAFETY: the views are this engine's.
        unsafe { self.run(ColumnNorms { dst: self.view(dst), measure, a: self.view(a) }) }
    }

    fn raw_count(&mut self, dst: Mat) {
        let (dst, width) = (self.view(dst), self.setting.mode.width());
        for (part, step) in self.parts(dst).zip([1.0, 0.0]) {
            for j in 0..part.cols {
                // SAFETY: the view is this engine's, and an entry is `width` scalars.
                (0..width).for_each(|lane| unsafe { part.at(0, j).add(lane).write(T::of(j as f64 * step)) });
            }
        }
    }

    fn raw_permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool) {
        if self.is_shared(&dst) {
            return self.in_strips(dst, &|e, rows| {
                e.raw_permute(dst.row_range(rows.clone()), src.row_range(rows), order, inverse)
            });
        }
        let [dst, src, order] = [dst, src, order].map(|mat| self.view(mat));
        // SAFETY: the views are this engine's.
        unsafe { self.run(Permute { dst, src, order, inverse }) }
    }

    fn raw_factor(&mut self, job: Factorization) {
        let mark = self.mark();
        factor::factor(self, job);
        self.release(mark);
    }

    fn raw_signed_lu(&mut self, a: Mat, signs: Mat) {
        if self.is_dense() && a.rows > plan::LU_BASE {
            return recursive::signed_lu(self, a, signs, plan::LU_BASE);
        }
        let arch = if self.is_dense() { Arch::Scalar } else { self.setting.arch };
        // SAFETY: the views are this engine's, and in dense mode a vector is one scalar.
        unsafe { self.run_on(arch, SignedLu { a: self.view(a), signs: self.view(signs) }) }
    }

    fn raw_eliminate(&mut self, job: Elimination) {
        let mark = self.mark();
        lu::eliminate(self, job);
        self.release(mark);
    }

    fn raw_rotate(&mut self, job: Sweep) {
        let mark = self.mark();
        jacobi::sweep(self, job);
        self.release(mark);
    }

    fn preferences(&self) -> Preferences {
        Preferences {
            scales_for_itself: false,
            reflectors_by_columns: false,
            leaves_go_at_once: false,
            inverts_by_halves: true,
            least_strip_rows: 8,
        }
    }

    fn known_to_be(&mut self, x: Mat, value: f64) -> bool {
        let (x, width) = (self.view(x.t_if(x.is_column_major())), self.setting.mode.width());
        let (value, together) =
            (T::of(value), if x.col_stride == width as isize { x.cols.max(1) } else { 1 });
        // SAFETY: the view is this engine's, and an entry is `width` scalars.
        let run = |i, j| unsafe { core::slice::from_raw_parts(x.at(i, j).re, together * width) };
        let holds = |run: &[T]| run.iter().fold(true, |all, &scalar| all & (scalar == value));
        (0..x.rows).all(|i| (0..x.cols).step_by(together).all(|j| holds(run(i, j))))
    }

    fn leaf_rows(&self, job: &Factorization) -> Option<usize> {
        factor::leaf_rows(self, job)
    }

    fn leaf_layout(&self, q: Mat) -> Mat {
        // Columns are what the kernels make, and a product reads them as fast as rows.
        q.relaid()
    }

    fn block_rows(&self, rows: usize, cols: usize) -> usize {
        if self.is_dense() { plan::block_rows([rows, cols], self.entry_bytes(), self.threads) } else { rows }
    }

    fn each_block(&mut self, count: usize, _: bool, work: BlockWork) {
        self.tasks(self.threads, count, &|e, index| work(e, Block::Index(index)));
    }
}
