//! Gaussian elimination of one matrix or group: whole, or in panels.
//!
//! A tile of columns takes the swaps and multipliers of every panel to its left while it sits in cache, and is then
//! factored itself. Tiles are tasks, so one is factored while other threads update later ones.

use core::ops::Range;

use crate::cpu::kernels::{columns::scalar, pieces, pivoted_lu::PivotedLu};
use crate::cpu::plan::{LU_PANEL, LU_TILE};
use crate::cpu::{Element, state::Cpu, threads::Signal};
use crate::engine::{Elimination, Engine, Mat, Update};

pub(in crate::cpu) fn eliminate<T: Element>(e: &mut Cpu<T>, job: Elimination) {
    let (n, is_complete) = (job.a.rows, job.column_order.is_some());
    let scalars = e.alloc(scalar::COUNT, n);
    let row = |number: usize| scalars.row_range(number..number + 1);
    e.raw_count(job.row_order);
    if e.is_dense() && n > LU_TILE && !is_complete {
        in_panels(e, job, scalars);
    } else {
        let work = if e.is_dense() { e.padded_columns(job.a.dims()) } else { job.a };
        eliminate_in(e, work, job.a, scalars, is_complete);
        e.swap_rows(job.row_order.t(), row(scalar::ROW), false);
    }
    if let Some(order) = job.column_order {
        e.raw_count(order);
        e.swap_rows(order.t(), row(scalar::COLUMN), false);
    }
    <dyn Engine>::copy(e, job.swap_signs, row(scalar::SIGN));
}

/// Factors `a` by way of `work`, which in dense mode has padded columns. In lanes it is `a` itself.
fn eliminate_in<T: Element>(e: &mut Cpu<T>, work: Mat, a: Mat, scalars: Mat, is_complete: bool) {
    if work != a {
        <dyn Engine>::copy(e, work, a);
    }
    // SAFETY: the views are the engine's, and in dense mode the columns are padded.
    unsafe { e.run(PivotedLu { work: e.view(work), scalars: e.view(scalars), is_complete }) };
    if work != a {
        <dyn Engine>::copy(e, a, work);
    }
}

struct Panel {
    cols: Range<usize>,
    /// Its columns from the diagonal down, as they were when it was factored. Later swaps do not reach this copy.
    multipliers: Mat,
    /// Counted from its first row.
    swaps: Mat,
    ready: Signal,
}

impl Panel {
    /// Swaps the rows of some whole `columns` of A.
    fn swap<T: Element>(&self, e: &mut Cpu<T>, columns: Mat) {
        self.ready.wait();
        e.swap_rows(columns.split_rows(self.cols.start).1, self.swaps, false);
    }

    /// Swaps the rows of some later `columns`, finishes their part of U, and updates the rows under that.
    fn update<T: Element>(&self, e: &mut Cpu<T>, columns: Mat) {
        self.swap(e, columns);
        let e: &mut dyn Engine = e;
        let (triangle, below) = self.multipliers.split_rows(self.cols.len());
        let (u, ones) = (columns.row_range(self.cols.clone()), e.constant(1.0));
        e.solve_left(triangle.lower(), Some(ones), u);
        e.product(columns.split_rows(self.cols.end).1, Update::Subtract, below, u);
    }
}

fn in_panels<T: Element>(e: &mut Cpu<T>, job: Elimination, scalars: Mat) {
    let (a, n) = (job.a, job.a.rows);
    let panel = |cols: Range<usize>| Panel {
        multipliers: e.padded_columns([n - cols.start, cols.len()]),
        swaps: scalars.block(scalar::ROW..scalar::ROW + 1, cols.clone()),
        ready: Signal::default(),
        cols,
    };
    let panels: Vec<_> = pieces(0..n, LU_PANEL).map(panel).collect();
    let tiles: Vec<_> = pieces(0..n, LU_TILE).collect();
    let factor_tile = |e: &mut Cpu<T>, tile: &Range<usize>| {
        let own = &panels[tile.start / LU_PANEL..tile.end.div_ceil(LU_PANEL)];
        // Each signal of the tile is raised even after a panic, so that no other task waits for ever.
        let _raised_at_last: Vec<_> = own.iter().map(|panel| panel.ready.raised_on_drop()).collect();
        for panel in &panels[..tile.start / LU_PANEL] {
            panel.update(e, a.col_range(tile.clone()));
        }
        for panel in own {
            let (cols, own_scalars) = (panel.cols.clone(), scalars.col_range(panel.cols.clone()));
            panel.ready.after(|| {
                eliminate_in(e, panel.multipliers, a.block(cols.start..n, cols), own_scalars, false)
            });
            panel.update(e, a.col_range(panel.cols.end..tile.end));
        }
    };
    e.tasks(e.threads, 2 * tiles.len(), &|e, task| match tiles.get(task) {
        Some(tile) => factor_tile(e, tile),
        None => {
            // The multipliers in A take the swaps of the panels to their right.
            let tile = &tiles[task - tiles.len()];
            panels[panels.len() - 1].ready.wait();
            for panel in panels.iter().filter(|panel| panel.cols.start > tile.start) {
                panel.swap(e, a.col_range(tile.start..tile.end.min(panel.cols.start)));
            }
        }
    });
    for panel in &panels {
        panel.swap(e, job.row_order.t());
    }
}
