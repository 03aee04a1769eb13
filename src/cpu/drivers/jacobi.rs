//! One sweep of Jacobi rotations, for one matrix or group.
//!
//! The columns of a large matrix are cut into groups. In round r, groups i and j meet if `i + j` is r modulo their
//! number. So no group has two meetings in a round, and each meeting is a task.

use crate::cpu::kernels::{jacobi::Rotations, pieces};
use crate::cpu::{Element, plan, state::Cpu};
use crate::engine::{Engine, Mat, Sweep};

pub(in crate::cpu) fn sweep<T: Element>(e: &mut Cpu<T>, job: Sweep) {
    let k = job.work.cols;
    let (x, w) = job.work.split_rows(k);
    if !e.is_dense() {
        return rotate(e, job, [x, w], [0..k, 0..k]);
    }
    let padded = [x, w].map(|part| e.padded_columns(part.dims()));
    <dyn Engine>::copy(e, padded[0], x);
    <dyn Engine>::copy(e, padded[1], w);
    let threads = e.threads.min(plan::useful_threads(k * k * job.work.rows));
    let group_count = if threads > 1 { 2 * threads } else { 1 };
    let groups: Vec<_> =
        pieces(0..k, k.div_ceil(group_count).next_multiple_of(plan::WHOLE_VECTORS)).collect();
    let count = groups.len();
    for round in 0..count {
        let partners = (0..count).map(|i| (i, (round + count - i) % count));
        let mut meetings: Vec<_> = partners.filter(|(i, j)| i <= j).collect();
        // A group that meets itself has half the work, so it goes last.
        meetings.sort_by_key(|(i, j)| i == j);
        e.tasks(threads, meetings.len(), &|e, task| {
            let (i, j) = meetings[task];
            rotate(e, job, padded, [groups[i].clone(), groups[j].clone()]);
        });
    }
    <dyn Engine>::copy(e, x, padded[0]);
    <dyn Engine>::copy(e, w, padded[1]);
}

fn rotate<T: Element>(e: &Cpu<T>, job: Sweep, [x, w]: [Mat; 2], groups: [core::ops::Range<usize>; 2]) {
    let fitting = plan::ROTATED_BYTES / (job.work.rows * e.entry_bytes());
    let block = if e.is_dense() { 1 << fitting.clamp(2, plan::WHOLE_VECTORS).ilog2() } else { x.cols };
    let [x, w, scales, marks] = [x, w, job.scales, job.marks].map(|mat| e.view(mat));
    // SAFETY: the views are the engine's, in dense mode the columns are padded, and no other task has these groups.
    unsafe { e.run(Rotations { x, w, scales, marks, groups, block }) };
}
