//! Running one pass over a batch: in groups of lanes or matrix by matrix, on threads.

use core::mem::MaybeUninit;
use core::ops::Range;

use pulp::Arch;

use crate::cpu::kernels::transpose::Repeats;
use crate::cpu::memory::{Ptr, View, debug};
use crate::cpu::plan::{self, Workload};
use crate::cpu::simd::Mode;
use crate::cpu::state::{Cpu, Setting};
use crate::cpu::{Element, Source, kernels, threads};
use crate::engine::{Engine, Mat, Place};
use crate::ops::{Dims, Operation, checked_bytes};

/// The matrices of one operand or result.
#[derive(Clone, Copy)]
struct Batch<T> {
    first: View<T>,
    stride: isize,
}

impl<T: Element> Batch<T> {
    fn matrix(&self, index: usize) -> View<T> {
        self.first.moved(self.first.place.advance((index as isize).wrapping_mul(self.stride)))
    }
}

/// Runs `operation`, whose matrices have the shapes `dims`, and writes every entry of `results`.
pub(crate) fn execute<T: Element>(
    arch: Arch,
    operation: Operation,
    batch: usize,
    dims: &[Dims],
    mut sources: Vec<Source<T>>,
    mut results: Vec<&mut [MaybeUninit<T>]>,
) {
    let (parts, (given, wanted)) = (operation.parts(), dims.split_at(operation.given.len()));
    if results.iter().all(|part| part.is_empty()) {
        return;
    }
    // After this no size or offset within a matrix can wrap.
    for &[rows, cols] in dims {
        checked_bytes(operation.call, &[rows.max(1), cols.max(1), size_of::<T>()]);
    }
    if sources.chunks(parts).any(|both| both[0].strides != both[parts - 1].strides) {
        sources = sources.into_iter().map(|source| source.into_contiguous(operation.call)).collect();
    }
    let mut table = Vec::with_capacity(dims.len());
    for (&dims, both) in given.iter().zip(sources.chunks(parts)) {
        let place = Ptr { re: both[0].first.cast_mut(), im: both[parts - 1].first.cast_mut() };
        let [stride, row_stride, col_stride] = both[0].strides;
        table.push(Batch { first: Mat::strided(place, dims, [row_stride, col_stride]), stride });
    }
    for (&[rows, cols], both) in wanted.iter().zip(results.chunks_mut(parts)) {
        assert!(both.iter().all(|part| Some(part.len()) == batch.checked_mul(rows * cols)));
        // SAFETY: each is a whole slice.
        both.iter_mut().for_each(|part| unsafe { debug::poison::<T>(part.as_mut_ptr().cast(), part.len()) });
        let re = both[0].as_mut_ptr().cast();
        let place = Ptr { re, im: both.get_mut(1).map_or(re, |im| im.as_mut_ptr().cast()) };
        table.push(Batch { first: Mat::row_major(place, rows, cols), stride: (rows * cols) as isize });
    }
    spread(arch, operation, batch, &table);
}

fn spread<T: Element>(arch: Arch, operation: Operation, batch: usize, table: &[Batch<T>]) {
    let largest = |size: fn(&View<T>) -> usize| {
        operation.matrices(table).map(|all| size(&all.first)).max().unwrap_or(0)
    };
    let load = Workload {
        batch,
        entries: largest(|mat| mat.rows * mat.cols),
        depth: largest(|mat| mat.rows.min(mat.cols)),
        entry_bytes: size_of::<T>() * operation.parts(),
        precision: T::PRECISION,
        reflects_columns: operation.kind.rules().reflects_columns(),
    };
    let lanes = kernels::lane_count::<T>(arch);
    let plan = plan::batch(load, lanes, threads::available);
    let (setting, width) = (
        Setting { call: operation.call, arch, lanes, mode: plan.mode, complex: operation.complex },
        plan.mode.width(),
    );
    let run = batch.div_ceil(plan.over_batch * plan::RUNS_PER_THREAD).next_multiple_of(width);
    threads::share(plan.over_batch, batch.div_ceil(run), |tasks| {
        let (mut e, mut mats) = (Cpu::new(setting, plan.within_matrix), Vec::with_capacity(table.len()));
        for group in tasks.flat_map(|task| kernels::pieces(task * run..batch.min((task + 1) * run), width)) {
            mats.clear();
            for all in table {
                let first = &all.first;
                mats.push(match plan.mode {
                    // SAFETY: operands and results outlive the pass, which writes only the results.
                    Mode::Dense => unsafe { e.register(all.matrix(group.start)) },
                    // A group keeps its operand's orientation, so that it is gathered in long runs.
                    Mode::Lanes(_) => <dyn Engine>::alloc_as(&mut e, first.dims(), first.is_column_major()),
                });
            }
            match plan.mode {
                Mode::Dense => alone(&mut e, operation, &mut mats),
                Mode::Lanes(_) => in_lanes(&mut e, operation, table, &mats, group),
            }
            e.release(0);
        }
    });
}

/// Runs the pass on one matrix. Thin operands are copied so that vectors run along their long side.
fn alone(e: &mut dyn Engine, operation: Operation, mats: &mut [Mat]) {
    if !mats.iter().any(plan::wants_turning) || operation.only_factors(mats) {
        return operation.evaluate(e, mats);
    }
    let mut results = Vec::new();
    for (index, mat) in mats.iter_mut().enumerate().filter(|(_, mat)| plan::wants_turning(mat)) {
        let turned = e.alloc_as(mat.dims(), mat.rows > mat.cols);
        let original = core::mem::replace(mat, turned);
        if index < operation.given.len() {
            e.copy(turned, original)
        } else {
            results.push((original, turned))
        }
    }
    operation.evaluate(e, mats);
    results.into_iter().for_each(|(original, turned)| e.copy(original, turned));
}

/// Gathers the matrices of `group` into lanes, runs the pass, and scatters its results.
fn in_lanes<T: Element>(
    e: &mut Cpu<T>,
    operation: Operation,
    table: &[Batch<T>],
    mats: &[Mat],
    group: Range<usize>,
) {
    let exchange = |e: &Cpu<T>, index: usize, gather: bool| {
        let (all, mat) = (table[index], mats[index]);
        let (outside, inside) = (all.matrix(group.start), e.view(mat));
        let (outside, inside) =
            if outside.is_column_major() { (outside.t(), inside.t()) } else { (outside, inside) };
        let is_run = |view: View<T>| view.row_stride == view.cols as isize * view.col_stride;
        let (runs, len) =
            if is_run(outside) && is_run(inside) { (1, mat.rows * mat.cols) } else { outside.dims().into() };
        let width = e.setting.mode.width();
        let matrices = Mat::strided(outside.place, [group.len(), len], [all.stride, outside.col_stride]);
        let lanes = Mat::strided(inside.place, [width, len], [1, inside.col_stride]);
        let (used, spare) = lanes.split_rows(group.len());
        let inward = Repeats { count: runs, dst_step: inside.row_stride, src_step: outside.row_stride };
        let outward = Repeats { count: runs, dst_step: outside.row_stride, src_step: inside.row_stride };
        // SAFETY: these are the entries of the group's matrices, and of their buffer.
        unsafe {
            if !gather {
                return e.transpose(&matrices, &used, outward);
            }
            e.transpose(&used, &matrices, inward);
            // Spare lanes repeat a matrix: zeros would send the group down the singular paths.
            if spare.rows > 0 {
                e.transpose(&spare, &matrices.row_range(0..1).broadcast(spare.dims()), inward);
            }
        }
    };
    let operands = operation.given.len();
    (0..operands).for_each(|index| exchange(e, index, true));
    operation.evaluate(e, mats);
    (operands..mats.len()).for_each(|index| exchange(e, index, false));
}
