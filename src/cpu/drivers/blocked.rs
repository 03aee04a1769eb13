//! Blocked Householder QR in compact WY form, as tasks on tiles of columns.
//!
//! A tile takes the reflectors of every panel to its left while it sits in cache, and then becomes
//! a panel itself. So a panel is factored while other threads update later tiles, and no thread
//! waits at a barrier. Each tile of Q is one more task.

use core::ops::Range;

use super::workspace::Workspace;
use crate::cpu::kernels::{columns::scalar, pieces};
use crate::cpu::plan::{self, STRIP_UNIT};
use crate::cpu::{Element, state::Cpu, threads::Signal};
use crate::engine::{Engine, Mat, Measure, Update};

/// `H₁ H₂ ⋯ = I − V T Vᴴ`, for the reflectors of some columns.
struct Panel {
    cols: Range<usize>,
    /// V in both layouts, so that neither product with it has to transpose.
    v_by_columns: Mat,
    v_by_rows: Mat,
    t: Mat,
    ready: Signal,
}

impl Panel {
    fn all(e: &mut dyn Engine, work: Workspace, width: usize) -> Vec<Self> {
        let k = work.scalars.cols;
        let heights = pieces(0..k, width).map(|cols| work.reach(cols.end) - cols.start);
        let (mut stack, triangles) = (e.alloc(heights.sum(), width), e.alloc(k, width));
        let panel = |cols: Range<usize>| {
            let rows = cols.start..work.reach(cols.end);
            let (v_by_rows, rest) = stack.split_rows(rows.len());
            stack = rest;
            Self {
                v_by_columns: work.columns.block(rows, cols.clone()),
                v_by_rows: v_by_rows.col_range(0..cols.len()),
                t: triangles.block(cols.clone(), 0..cols.len()),
                ready: Signal::default(),
                cols,
            }
        };
        pieces(0..k, width).map(panel).collect()
    }

    /// Makes V explicit, over the panel's part of R, and T from `T⁻¹ = striu(Vᴴ V) + diag(1/τ)`.
    fn build(&self, e: &mut dyn Engine, scalars: Mat) {
        let (v, width) = (self.v_by_columns, self.cols.len());
        e.fill(v.row_range(0..width).strictly_upper(), 0.0);
        e.fill(v.diagonal(), 1.0);
        e.copy(self.v_by_rows, v);
        let inverse = e.alloc(width, width).upper();
        e.product(inverse, Update::Set, v.adjoint(), self.v_by_rows);
        e.copy(
            inverse.diagonal(),
            scalars.block(scalar::INVERSE_TAU..scalar::INVERSE_TAU + 1, self.cols.clone()),
        );
        e.set_identity(self.t);
        e.solve_left(inverse, None, self.t);
    }

    /// `tile ← (I − V T Vᴴ) tile`, or the adjoint of that; rows from `zero_from` down are zero.
    fn apply(&self, e: &mut dyn Engine, tile: Mat, adjoint: bool, zero_from: usize) {
        self.ready.wait();
        e.scope(|e| {
            let c = tile.row_range(self.cols.start..self.cols.start + self.v_by_rows.rows);
            let live = 0..c.rows.min(zero_from - self.cols.start);
            let (w, tw) = (e.alloc(c.cols, self.cols.len()).t(), e.alloc(c.cols, self.cols.len()).t());
            e.product(w, Update::Set, self.v_by_rows.row_range(live.clone()).adjoint(), c.row_range(live));
            e.product(tw, Update::Set, if adjoint { self.t.upper().adjoint() } else { self.t.upper() }, w);
            e.product(c, Update::Subtract, self.v_by_columns, tw);
        });
    }
}

pub(in crate::cpu) fn factor<T: Element>(e: &mut Cpu<T>, work: Workspace, width: usize) {
    let panels = Panel::all(e, work, width);
    let [m, all] = work.columns.dims();
    let carried: Vec<_> = pieces(work.scalars.cols..all, 2 * width).collect();
    let tiles = panels.len() + carried.len();
    let update = |e: &mut Cpu<T>, cols: &Range<usize>, earlier: &[Panel]| {
        work.load(e, cols.clone());
        earlier.iter().for_each(|panel| panel.apply(e, work.columns.col_range(cols.clone()), true, m));
    };
    let q_tiles = if work.job.q.is_some() { panels.len() } else { 0 };
    e.tasks(e.threads, tiles + q_tiles, &|e, task| {
        if let Some(panel) = panels.get(task) {
            panel.ready.after(|| {
                update(e, &panel.cols, &panels[..task]);
                work.reflect(e, panel.cols.clone(), panel.cols.end);
                work.store(e, panel.cols.clone());
                panel.build(e, work.scalars);
            });
        } else if let Some(cols) = carried.get(task - panels.len()) {
            update(e, cols, &panels);
            work.store(e, cols.clone());
        } else {
            q_tile(e, work, &panels, task - tiles);
        }
    });
}

/// Applies the reflectors `cols` to the columns from `first` on. `norms` gets what is then left of
/// each, for as many columns as it has.
pub(super) fn catch_up<T: Element>(
    e: &mut Cpu<T>,
    work: Workspace,
    cols: Range<usize>,
    first: usize,
    norms: Mat,
) {
    let ([m, all], mark) = (work.columns.dims(), e.mark());
    if first == all {
        return;
    }
    // R is still in the work, so V is made in a copy.
    let v_by_columns = <dyn Engine>::copied(e, work.columns.block(cols.start..m, cols.clone()));
    let (v_by_rows, t) = (e.alloc(m - cols.start, cols.len()), e.alloc(cols.len(), cols.len()));
    let panel = Panel { cols: cols.clone(), v_by_columns, v_by_rows, t, ready: Signal::default() };
    panel.ready.after(|| panel.build(e, work.scalars));
    let threads = e.threads.min(plan::product_threads((m - cols.start) * (all - first), 2 * cols.len()));
    e.tasks(threads, (all - first).div_ceil(STRIP_UNIT), &|e, task| {
        let tile = first + task * STRIP_UNIT..all.min(first + (task + 1) * STRIP_UNIT);
        panel.apply(e, work.columns.col_range(tile.clone()), true, m);
        let measured = tile.start..tile.end.min(norms.cols);
        if !measured.is_empty() {
            e.raw_measure(
                norms.col_range(measured.clone()),
                Measure::Norm,
                work.columns.block(cols.end..m, measured),
            );
        }
    });
    e.release(mark);
}

/// Forms Q from reflectors that were made without panels.
pub(in crate::cpu) fn form_q<T: Element>(e: &mut Cpu<T>, work: Workspace, width: usize) {
    let panels = Panel::all(e, work, width);
    e.tasks(e.threads, 2 * panels.len(), &|e, task| match panels.get(task) {
        Some(panel) => panel.ready.after(|| panel.build(e, work.scalars)),
        None => q_tile(e, work, &panels, task - panels.len()),
    });
}

/// Tiles further right cost more, so they go first; but the last waits for the last panel.
fn q_tile(e: &mut dyn Engine, work: Workspace, panels: &[Panel], turn: usize) {
    let turn = if turn < 2 && panels.len() > 1 { 1 - turn } else { turn };
    let (Some(q), [earlier @ .., own]) = (work.job.q, &panels[..panels.len() - turn]) else { return };
    let tile = e.alloc(own.cols.len(), q.rows.next_multiple_of(plan::WHOLE_VECTORS)).t().row_range(0..q.rows);
    e.fill(tile, 0.0);
    own.ready.wait();
    e.copy(tile.row_range(own.cols.clone()).diagonal(), work.signs().col_range(own.cols.clone()));
    own.apply(e, tile, false, own.cols.end);
    earlier.iter().rev().for_each(|panel| panel.apply(e, tile, false, q.rows));
    e.copy(q.col_range(own.cols.clone()), tile);
}
