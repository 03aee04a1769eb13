//! Running one pass over a batch: in groups of lanes or matrix by matrix, on threads.

use pulp::Arch;

use super::engine::{Cpu, Setting};
use super::kernels::{self, Mode, transpose};
use super::memory::{Ptr, View, result_buffer};
use super::plan::{self, Workload};
use super::{Element, Source, threads};
use crate::engine::{Engine, Mat, Place};
use crate::ops::{Operation, Table};

/// Each thread takes about this many runs of the batch, to even out their speeds.
const RUNS_PER_THREAD: usize = 8;

/// The matrices of one role.
#[derive(Clone, Copy)]
struct Batch<T> {
    first: View<T>,
    stride: isize,
}

impl<T: Element> Batch<T> {
    fn matrix(&self, index: usize) -> View<T> {
        self.first.moved(self.first.place.advance(index as isize * self.stride))
    }
}

/// Returns the contiguous results of `operation`, whose matrices have the shapes `dims`.
pub(crate) fn execute<T: Element>(
    operation: Operation,
    batch: usize,
    dims: &Table<[usize; 2]>,
    sources: Vec<Source<T>>,
) -> Vec<Vec<T>> {
    execute_on(Arch::new(), operation, batch, dims, sources)
}

pub(super) fn execute_on<T: Element>(
    arch: Arch,
    operation: Operation,
    batch: usize,
    dims: &Table<[usize; 2]>,
    mut sources: Vec<Source<T>>,
) -> Vec<Vec<T>> {
    let (parts, dims_of) = (operation.parts(), |role: usize| dims[role].expect("the role takes part"));
    if sources.chunks(parts).any(|both| both[0].strides != both[parts - 1].strides) {
        sources = sources.into_iter().map(Source::into_contiguous).collect();
    }
    let len = |role| batch * dims_of(role)[0] * dims_of(role)[1];
    let mut results: Vec<Vec<T>> =
        operation.each_tensor(operation.wanted).map(|role| result_buffer(len(role))).collect();

    let mut table: Table<Batch<T>> = [None; _];
    for (role, both) in operation.given.iter().zip(sources.chunks(parts)) {
        let place = Ptr { re: both[0].first.cast_mut(), im: both[parts - 1].first.cast_mut() };
        let [stride, row_stride, col_stride] = both[0].strides;
        table[role] =
            Some(Batch { first: Mat::strided(place, dims_of(role), [row_stride, col_stride]), stride });
    }
    for (role, both) in operation.wanted.iter().zip(results.chunks_mut(parts)) {
        let (place, [rows, cols]) =
            (Ptr { re: both[0].as_mut_ptr(), im: both[parts - 1].as_mut_ptr() }, dims_of(role));
        table[role] =
            Some(Batch { first: Mat::row_major(place, rows, cols), stride: (rows * cols) as isize });
        if cfg!(debug_assertions) {
            // An entry that a pass forgot to write then fails the tests.
            both.iter_mut()
                .for_each(|part| part.spare_capacity_mut().fill(core::mem::MaybeUninit::new(T::nan())));
        }
    }
    if batch > 0 {
        spread(arch, operation, batch, &table);
    }
    for (values, role) in results.iter_mut().zip(operation.each_tensor(operation.wanted)) {
        // SAFETY: the capacity is this length, and a pass writes every entry of its results.
        unsafe { values.set_len(len(role)) };
    }
    results
}

fn spread<T: Element>(arch: Arch, operation: Operation, batch: usize, table: &Table<Batch<T>>) {
    let largest =
        |size: fn(&View<T>) -> usize| table.iter().flatten().map(|all| size(&all.first)).max().unwrap_or(0);
    let load = Workload {
        batch,
        entries: largest(|mat| mat.rows * mat.cols),
        depth: largest(|mat| mat.rows.min(mat.cols)),
        entry_bytes: size_of::<T>() * operation.parts(),
    };
    let plan = plan::batch(load, kernels::lane_count::<T>(arch), threads::available);
    let (setting, width) = (Setting { arch, mode: plan.mode, complex: operation.complex }, plan.mode.width());
    let run = batch.div_ceil(plan.over_batch * RUNS_PER_THREAD).next_multiple_of(width);
    threads::share(plan.over_batch, batch.div_ceil(run), |tasks| {
        let (mut e, mut mats): (_, Table<Mat>) = (Cpu::new(setting, plan.within_matrix), [None; _]);
        for group in tasks.flat_map(|task| kernels::pieces(task * run..batch.min((task + 1) * run), width)) {
            for (mat, all) in mats.iter_mut().zip(table).filter_map(|(mat, all)| Some((mat, all.as_ref()?))) {
                let first = &all.first;
                *mat = Some(match plan.mode {
                    // SAFETY: operands and results outlive the pass, which writes only the results.
                    Mode::Dense => unsafe { e.register(all.matrix(group.start)) },
                    // A group keeps its operand's orientation, so that it is gathered in long runs.
                    Mode::Lanes(_) if first.col_stride.abs() > first.row_stride.abs() => e.alloc(first.cols, first.rows).t(),
                    Mode::Lanes(_) => e.alloc(first.rows, first.cols),
                });
            }
            match plan.mode {
                Mode::Dense => operation.evaluate(&mut e, &mats),
                Mode::Lanes(_) => in_lanes(&mut e, operation, table, &mats, group),
            }
            e.release(0);
        }
    });
}

/// Gathers the matrices of `group` into lanes, runs the pass, and scatters its results.
fn in_lanes<T: Element>(
    e: &mut Cpu<T>,
    operation: Operation,
    table: &Table<Batch<T>>,
    mats: &Table<Mat>,
    group: core::ops::Range<usize>,
) {
    let exchange = |e: &Cpu<T>, role: usize, gather: bool| {
        let (Some(all), Some(mat)) = (table[role], mats[role]) else { return };
        let (outside, inside) = (all.matrix(group.start), e.view(mat));
        let (outside, inside) =
            if mat.col_stride == 1 { (outside, inside) } else { (outside.t(), inside.t()) };
        let is_run = |view: View<T>| view.row_stride == view.cols as isize * view.col_stride;
        let (runs, len) =
            if is_run(outside) && is_run(inside) { (1, mat.rows * mat.cols) } else { outside.dims().into() };
        let width = e.setting.mode.width();
        for (outside, inside) in e.parts(outside).zip(e.parts(inside)) {
            for run in 0..runs {
                let matrices =
                    Mat::strided(outside.at(run, 0), [group.len(), len], [all.stride, outside.col_stride]);
                let lanes = Mat::strided(inside.at(run, 0), [width, len], [1, inside.col_stride]);
                let (used, spare) = lanes.split_rows(group.len());
                // SAFETY: these are the entries of the group's matrices, and of their buffer.
                unsafe {
                    if !gather {
                        transpose::copy(e.setting.arch, matrices, used);
                        continue;
                    }
                    transpose::copy(e.setting.arch, used, matrices);
                    // Spare lanes repeat a matrix: zeros would send the group down the singular paths.
                    transpose::copy(e.setting.arch, spare, matrices.row_range(0..1).broadcast(spare.dims()));
                }
            }
        }
    };
    operation.given.iter().for_each(|role| exchange(e, role, true));
    operation.evaluate(e, mats);
    operation.wanted.iter().for_each(|role| exchange(e, role, false));
}
